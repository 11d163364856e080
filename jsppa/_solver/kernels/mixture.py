"""One line over all the candidates of a cell. The proof is in docs/method.md, under "Bounding".

The mixture is a made-up user whose gains and noise are the candidates' geometric means, with the
weights θ. The relaxation is solved for it. By the AM-GM inequality, its tangent to ln J, moved by a
constant, lies under each candidate's ln J too. So any θ gives a valid bound.
"""

from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    clip,
    exp,
    full,
    smallest,
    some,
    where,
)
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Subproblem

# No ln θ falls by more than this at once, and no θ under the floor: else the mixture swings.
_LONGEST_STEP, _LEAST_THETA = 3.0, 0.01


@hot_step
def mix(sub: Subproblem, box: Box, work: Work, first: int, move: bool) -> None:
    """Mix a block's candidates. If asked, first move θ towards those that set the bound."""
    ks, mixed, mass = block(first), sub.users, full(0.0)
    pace = where(work.slope[ks] > 0.0, 1.0 / work.slope[ks], 0.0)
    for m in range(box.seats):
        theta = box.theta[m, ks]
        if move:
            theta *= exp(clip(0.0 - pace * work.deficit[m, ks], full(-_LONGEST_STEP), full(0.0)))
        theta = where(box.candidate[m, ks] >= 0.0, max(full(_LEAST_THETA), theta), 0.0)
        box.theta[m, ks], mass = theta, mass + theta
    inverse = 1.0 / mass
    for m in range(box.seats):
        box.theta[m, ks] *= inverse
    for row in work.u_lo, work.u_hi, work.r_lo, work.r_hi, work.chord, work.log_noise:
        mean = full(0.0)
        for m in range(box.seats):
            mean += box.theta[m, ks] * row[m, ks]
        row[mixed, ks] = mean
    for n in range(sub.columns):
        mean = full(0.0)
        for m in range(box.seats):
            mean += box.theta[m, ks] * sub.logs[m, n, ks]
        sub.logs[mixed, n, ks], sub.incoming[mixed, n, ks] = mean, exp(mean)
        for k in range(first, first + WIDTH):
            sub.outgoing[mixed, k, n] = sub.incoming[mixed, n, k]
    work.noise[ks] = exp(work.log_noise[mixed, ks])
    work.sinr_lo[ks], work.sinr_hi[ks] = exp(work.u_lo[mixed, ks]), exp(work.u_hi[mixed, ks])


@hot_step
def mean_log(sub: Subproblem, work: Work, m: int, ks: Block) -> Lanes:
    """Seat m's logarithms of noise and gains, weighted by the mixture's terms of J."""
    mixed = sub.users
    mean = work.noise[ks] * work.log_noise[m, ks]
    for n in range(sub.columns):
        mean += sub.incoming[mixed, n, ks] * work.variable[n] * sub.logs[m, n, ks]
    return mean


@hot_step
def line_at(work: Work, m: int, slope: Lanes, u: Lanes, ks: Block) -> Lanes:
    """The lowest line of this slope that lies over a rate on its interval, at ln SINR = u."""
    by_top = work.r_hi[m, ks] + slope * (u - work.u_hi[m, ks])
    return max(by_top, work.r_lo[m, ks] + slope * (u - work.u_lo[m, ks]))


@hot_step
def compare_candidates(
    sub: Subproblem, box: Box, work: Work, u: Lanes, ks: Block
) -> tuple[Lanes, Lanes]:
    """The greatest of the candidates' lines where the mixture's ln SINR is u, and their mean."""
    own, inverse = mean_log(sub, work, sub.users, ks), 1.0 / work.j_at[ks]
    u += 1e-13 * (10 + sub.cells + sub.outside)  # for the rounding of the logarithms and their sums
    top, mean = full(-HUGE), full(0.0)
    for m in range(box.seats):
        behind = (mean_log(sub, work, m, ks) - own) * inverse
        work.deficit[m, ks] = line = line_at(work, m, work.slope[ks], u - behind, ks)
        top = where(box.candidate[m, ks] >= 0.0, max(top, line), top)
        mean += box.theta[m, ks] * line  # Through this, a NaN voids the bound.
    for m in range(box.seats):
        work.deficit[m, ks] = top - work.deficit[m, ks]
    return top, mean


@hot_step
def bound_candidates(sub: Subproblem, box: Box, work: Work, bound: float) -> float:
    """Note what a bound says of each candidate. Returns the least bound that all notes give."""
    least = full(HUGE)
    for k in range(0, sub.cells, WIDTH):
        ks, greatest = block(k), full(-HUGE)
        for m in range(box.seats):
            work.if_served[m, ks] = kept = min(work.if_served[m, ks], bound - work.deficit[m, ks])
            greatest = where(box.candidate[m, ks] >= 0.0, max(greatest, kept), greatest)
        least = min(least, greatest)
    return smallest(least)


@hot_step
def drop_candidates(sub: Subproblem, box: Box, work: Work, cutoff: float) -> bool:
    """Drop the candidates whose bound is `cutoff` or less, and say if there were any."""
    dropped = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(box.seats):
            beaten = (box.candidate[m, ks] >= 0.0) & (work.if_served[m, ks] <= cutoff)
            box.candidate[m, ks] = where(beaten, -1.0, box.candidate[m, ks])
            dropped |= some(beaten)
    return dropped
