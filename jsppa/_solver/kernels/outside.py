"""The relaxation of the cells outside a cluster. See "Bounding one cluster" in docs/clusters.md.

Each one's payment is replaced by a line in ln(p + offset).
"""

from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, Block, Lanes, block, clip, full, log1p, where
from jsppa._solver.kernels.margins import HUGE, OFFSET_SHARE, TINY
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, weighted_sum


@hot_step
def term_limit(sub: Subproblem, work: Work, m: int, ks: Block) -> Lanes:
    """A τ with Σ min(gain · shift, τ) within the noise of the users in slot m.

    The sum is concave in τ, so Newton's steps from below stay within the noise.
    """
    noise = sub.noise[m, ks]
    for n in range(sub.cells):
        noise += sub.incoming[m, n, ks] * work.fixed[n]
    noise *= OFFSET_SHARE
    limit = noise / sub.outside
    for _ in range(tuning.OFFSET_STEPS):
        below = limited = full(0.0)
        for n in range(sub.first_outside, sub.first_outside + sub.outside):
            term = sub.incoming[m, n, ks] * sub.terms.shift[n]
            below += where(term <= limit, term, 0.0)
            limited += where(term <= limit, 0.0, 1.0)
        limit = where(limited > 0.0, (noise - below) / limited, HUGE)
    return limit


@hot_step
def choose_offsets(sub: Subproblem, box: Box, work: Work) -> None:
    """Find offsets, up to the shifts, whose interference is within each decided user's noise.

    Cells whose power the relaxation cannot move count as noise.
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work.fixed[ks] = where(work.p_top[ks] <= box.p_lo[ks], box.p_lo[ks], 0.0)
    for n in outside_blocks(sub):
        work.inverse_offset[block(n)] = 1.0 / sub.terms.shift[block(n)]
    for m in range(box.slots if box.envelope else 1):
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            decided = (work.chord[m, ks] > 0.0) & (box.candidate[m, ks] >= 0.0)
            limit = max(term_limit(sub, work, m, ks), TINY)
            work.inverse_limit[ks] = where(decided, 1.0 / limit, 0.0)
        for n in outside_blocks(sub):
            ns = block(n)
            inverse = work.inverse_offset[ns]
            for k in range(sub.cells):
                inverse = max(inverse, sub.outgoing[m, k, ns] * work.inverse_limit[k])
            work.inverse_offset[ns] = inverse
    for n in outside_blocks(sub):
        ns = block(n)
        work.offset[ns] = min(1.0 / work.inverse_offset[ns], sub.terms.shift[ns])
        work.fixed[ns] = 0.0 - work.offset[ns]


@hot_step
def draw_payments(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Put a chord over each payment of a block of outside cells. It is exact at a full offset."""
    p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
    payment, shift = sub.terms.payment[ks], sub.terms.shift[ks]
    work.span[ks] = span = log1p((p_hi - p_lo) / (p_lo + work.offset[ks]))
    rise = log1p((p_hi - p_lo) / (p_lo + shift))
    work.slope[ks] = payment * where(span > 0.0, rise / span, 0.0)
    work.top_payment[ks] = payment * log1p(p_hi / shift)
    work.p_top[ks] = p_hi
    box.point[ks] = clip(box.point[ks], p_lo, p_hi)


@hot_step
def outside_tangents(sub: Subproblem, box: Box, work: Work, ks: Block) -> tuple[Lanes, Lanes]:
    """A block's part of the relaxation at the point, and the most that it can add elsewhere."""
    slope, variable = work.slope[ks], box.point[ks] + work.offset[ks]
    taken = weighted_sum(sub.outgoing[box.envelope], work.pi_at, sub.cells, ks)
    below_top = log1p((box.p_hi[ks] - box.point[ks]) / variable)
    beta = slope - variable * taken
    work.rise[ks] = beta * where(beta > 0.0, below_top, below_top - work.span[ks])
    work.bound_at[ks] = work.top_payment[ks] - slope * below_top
    work.power_per_slope[ks] = 1.0 / (taken + TINY)
    return work.bound_at[ks], work.rise[ks]
