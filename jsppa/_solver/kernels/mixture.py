"""One line over all the candidates of a cell. The proof is in docs/method.md, under "Bounding".

The mixture is a made-up user whose gains and noise are the candidates' geometric means, with the
weights θ. The relaxation is solved for it. By the AM-GM inequality, its tangent to ln J, moved by a
constant, lies under each candidate's ln J too. So any θ gives a valid bound.
"""

from jsppa._solver.kernels.box import (
    CANDIDATE,
    DEFICIT,
    HUGE,
    IF_SERVED,
    J_AT,
    LOG_NOISE,
    NOISE,
    R_HI,
    R_LO,
    SEAT,
    SINR_HI,
    SINR_LO,
    SLOPE,
    THETA,
    U_HI,
    U_LO,
    VARIABLE,
    seats,
)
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
from jsppa._solver.kernels.subproblem import Subproblem
from jsppa._solver.kernels.tables import Table, transpose

# No ln θ falls by more than this at once, and no θ under the floor: else the mixture swings.
_LONGEST_STEP, _LEAST_THETA = 3.0, 0.01


@hot_step
def mix(sub: Subproblem, box: Table, each: Table, work: Table, first: int, move: bool) -> None:
    """Mix a block's candidates. If asked, first move θ towards those that set the bound."""
    ks, mixed, mass = block(first), sub.users, full(0.0)
    pace = where(work[SLOPE, ks] > 0.0, 1.0 / work[SLOPE, ks], 0.0)
    for m in range(seats(box)):
        theta = box[THETA + SEAT * m, ks]
        if move:
            theta *= exp(clip(0.0 - pace * each[m, DEFICIT, ks], full(-_LONGEST_STEP), full(0.0)))
        theta = where(box[CANDIDATE + SEAT * m, ks] >= 0.0, max(full(_LEAST_THETA), theta), 0.0)
        box[THETA + SEAT * m, ks], mass = theta, mass + theta
    inverse = 1.0 / mass
    for m in range(seats(box)):
        box[THETA + SEAT * m, ks] *= inverse
    for row in range(U_LO, LOG_NOISE + 1):
        mean = full(0.0)
        for m in range(seats(box)):
            mean += box[THETA + SEAT * m, ks] * each[m, row, ks]
        each[mixed, row, ks] = mean
    for n in range(sub.columns):
        mean = full(0.0)
        for m in range(seats(box)):
            mean += box[THETA + SEAT * m, ks] * sub.logs[m, n, ks]
        sub.logs[mixed, n, ks], sub.incoming[mixed, n, ks] = mean, exp(mean)
    for n in range(0, sub.columns, WIDTH):
        transpose(sub.incoming[mixed], sub.outgoing[mixed], n, first)
    work[NOISE, ks] = exp(each[mixed, LOG_NOISE, ks])
    work[SINR_LO, ks], work[SINR_HI, ks] = exp(each[mixed, U_LO, ks]), exp(each[mixed, U_HI, ks])


@hot_step
def mean_log(sub: Subproblem, each: Table, work: Table, m: int, ks: Block) -> Lanes:
    """Seat m's logarithms of noise and gains, weighted by the mixture's terms of J."""
    mixed = sub.users
    mean = work[NOISE, ks] * each[m, LOG_NOISE, ks]
    for n in range(sub.columns):
        mean += sub.incoming[mixed, n, ks] * work[VARIABLE, n] * sub.logs[m, n, ks]
    return mean


@hot_step
def line_at(each: Table, m: int, slope: Lanes, u: Lanes, ks: Block) -> Lanes:
    """The lowest line of this slope that lies over a rate on its interval, at ln SINR = u."""
    by_top = each[m, R_HI, ks] + slope * (u - each[m, U_HI, ks])
    return max(by_top, each[m, R_LO, ks] + slope * (u - each[m, U_LO, ks]))


@hot_step
def compare_candidates(
    sub: Subproblem, box: Table, each: Table, work: Table, u: Lanes, ks: Block
) -> tuple[Lanes, Lanes]:
    """The greatest of the candidates' lines where the mixture's ln SINR is u, and their mean."""
    own, inverse = mean_log(sub, each, work, sub.users, ks), 1.0 / work[J_AT, ks]
    u += 1e-13 * (10 + sub.cells + sub.outside)  # for the rounding of the logarithms and their sums
    top, mean = full(-HUGE), full(0.0)
    for m in range(seats(box)):
        behind = (mean_log(sub, each, work, m, ks) - own) * inverse
        each[m, DEFICIT, ks] = line = line_at(each, m, work[SLOPE, ks], u - behind, ks)
        top = where(box[CANDIDATE + SEAT * m, ks] >= 0.0, max(top, line), top)
        mean += box[THETA + SEAT * m, ks] * line  # Through this, a NaN voids the bound.
    for m in range(seats(box)):
        each[m, DEFICIT, ks] = top - each[m, DEFICIT, ks]
    return top, mean


@hot_step
def bound_candidates(sub: Subproblem, box: Table, each: Table, bound: float) -> float:
    """Note what a bound says of each candidate. Returns the least bound that all notes give."""
    least = full(HUGE)
    for k in range(0, sub.cells, WIDTH):
        ks, greatest = block(k), full(-HUGE)
        for m in range(seats(box)):
            each[m, IF_SERVED, ks] = kept = min(
                each[m, IF_SERVED, ks], bound - each[m, DEFICIT, ks]
            )
            greatest = where(box[CANDIDATE + SEAT * m, ks] >= 0.0, max(greatest, kept), greatest)
        least = min(least, greatest)
    return smallest(least)


@hot_step
def drop_candidates(sub: Subproblem, box: Table, each: Table, cutoff: float) -> bool:
    """Drop the candidates whose bound is `cutoff` or less, and say if there were any."""
    dropped = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(seats(box)):
            at = SEAT * m
            beaten = (box[CANDIDATE + at, ks] >= 0.0) & (each[m, IF_SERVED, ks] <= cutoff)
            box[CANDIDATE + at, ks] = where(beaten, -1.0, box[CANDIDATE + at, ks])
            dropped |= some(beaten)
    return dropped
