"""One line over all the candidates of a cell. The proof is in docs/subchannel.md, under "Bounding".

The envelope user is a made-up one, whose gains and noise are the candidates' geometric means, with
the weights θ. The relaxation is solved for it. By the AM-GM inequality, its tangent to ln J, moved
by a constant, lies under each candidate's ln J too. So any θ gives a valid bound.
"""

from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    exp,
    full,
    smallest,
    some,
    where,
)
from jsppa._solver.kernels.margins import ENVELOPE_ROUNDING, HUGE
from jsppa._solver.kernels.steering import next_theta
from jsppa._solver.kernels.subproblem import Subproblem


@hot_step
def make_envelope_user(sub: Subproblem, box: Box, work: Work, first: int, move: bool) -> None:
    """That of each cell of a block. If asked, first move θ towards those that set the bound."""
    ks, envelope, mass = block(first), sub.users, full(0.0)
    for m in range(box.slots):
        theta = where(box.candidate[m, ks] >= 0.0, next_theta(box, work, m, move, ks), 0.0)
        box.theta[m, ks] = theta
        mass += theta
    inverse = 1.0 / mass
    for m in range(box.slots):
        box.theta[m, ks] *= inverse
    for row in work.u_lo, work.u_hi, work.r_lo, work.r_hi, work.chord, work.log_noise:
        mean = full(0.0)
        for m in range(box.slots):
            mean += box.theta[m, ks] * row[m, ks]
        row[envelope, ks] = mean
    for n in range(sub.columns):
        mean = full(0.0)
        for m in range(box.slots):
            mean += box.theta[m, ks] * sub.logs[m, n, ks]
        sub.logs[envelope, n, ks], sub.incoming[envelope, n, ks] = mean, exp(mean)
        for k in range(first, first + WIDTH):
            sub.outgoing[envelope, k, n] = sub.incoming[envelope, n, k]
    work.noise[ks] = exp(work.log_noise[envelope, ks])
    work.sinr_lo[ks], work.sinr_hi[ks] = exp(work.u_lo[envelope, ks]), exp(work.u_hi[envelope, ks])


@hot_step
def mean_log(sub: Subproblem, work: Work, m: int, ks: Block) -> Lanes:
    """Slot m's logarithms of noise and gains, weighted by the envelope user's terms of J."""
    envelope = sub.users
    mean = work.noise[ks] * work.log_noise[m, ks]
    for n in range(sub.columns):
        mean += sub.incoming[envelope, n, ks] * work.variable[n] * sub.logs[m, n, ks]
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
    """The greatest and the mean of the candidates' lines, at the envelope user's ln SINR u."""
    own, inverse = mean_log(sub, work, sub.users, ks), 1.0 / work.j_at[ks]
    u += ENVELOPE_ROUNDING * (10 + sub.cells + sub.outside)
    top, mean = full(-HUGE), full(0.0)
    for m in range(box.slots):
        behind = (mean_log(sub, work, m, ks) - own) * inverse
        work.line[m, ks] = line = line_at(work, m, work.slope[ks], u - behind, ks)
        top = where(box.candidate[m, ks] >= 0.0, max(top, line), top)
        mean += box.theta[m, ks] * line  # Through this, a NaN voids the bound.
    for m in range(box.slots):
        work.deficit[m, ks] = top - work.line[m, ks]
    return top, mean


@hot_step
def bound_candidates(sub: Subproblem, box: Box, work: Work, bound: float) -> float:
    """Note what a bound says of each candidate. Returns the least bound that all notes give."""
    least = full(HUGE)
    for k in range(0, sub.cells, WIDTH):
        ks, greatest = block(k), full(-HUGE)
        for m in range(box.slots):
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
        for m in range(box.slots):
            beaten = (box.candidate[m, ks] >= 0.0) & (work.if_served[m, ks] <= cutoff)
            box.candidate[m, ks] = where(beaten, -1.0, box.candidate[m, ks])
            dropped |= some(beaten)
    return dropped
