"""Where the relaxation of a box is evaluated next: its point, its slopes and its θ.

The bound of relax.py is valid for any of these, so a mistake here costs nodes, and never truth.
"""

from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, Block, Lanes, block, clip, exp, full, total, where
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, received

# A tilted slope stays over this share of its chord's. At a cap, the others' weights may be as low.
_FLATTEST = 1e-9

# It stays under this many times the greatest weight, which minimum SINRs at the edge come near.
_STEEPEST = 1e4

# A slope jumps to within this factor of leaving a limit. All the way, the iteration would swing.
_NEAR_LIMIT = 2.0

# Interference counts as at least this share of J, so that no step is endless.
_LEAST_INTERFERENCE = 1e-4

# A charge leaves at least this share of a slope to the power, or the iteration would swing.
_UNCHARGED = 0.2

# Newton's step scales the powers by at most e to about this.
_LONGEST_SCALING = 0.8

# No ln θ falls by more than this at once, or the envelope user would swing.
_LONGEST_THETA_STEP = 3.0

# No θ falls under this, so that a candidate can soon come back.
_LEAST_THETA = 0.01


@hot_step
def common_scale(sub: Subproblem, box: Box, work: Work) -> float:
    """The factor by which to scale all the powers that are between their limits.

    Where interference swamps noise, the objective is nearly flat along that scaling, and the
    plain iteration crawls. The factor is Newton's step, less the part that the iteration takes.
    """
    own_slopes = losses = curvature = full(0.0)
    for k in outside_blocks(sub):
        own_slopes += where(work.free[block(k)] > 0.0, work.slope[block(k)], 0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        slope, cost = work.slope[ks], sub.terms.price[ks] * work.free[ks]
        share = received(sub, box.envelope, work.free, ks) / work.j_at[ks]
        own_slopes += where(work.free[ks] > 0.0, slope, 0.0)
        losses += slope * share + cost
        curvature += slope * share * (1.0 - share) + cost
        if sub.outside:
            share = work.free[ks] / (work.free[ks] + sub.terms.shift[ks])
            losses -= sub.terms.payment[ks] * share
            curvature -= sub.terms.payment[ks] * share * (1.0 - share)
    step_length = 1 / (total(curvature) + TINY) - 1 / (total(own_slopes) + TINY)
    step = max(-_LONGEST_SCALING, min(_LONGEST_SCALING, total(own_slopes - losses) * step_length))
    return (2 + step) / (2 - step)  # about e to that step


@hot_step
def net_slope(work: Work, slope: Lanes, ks: Block) -> Lanes:
    """The part of a slope that the cell's charge leaves to its power."""
    return max(slope - work.charged[ks], _UNCHARGED * slope)


@hot_step
def interference_share(work: Work, ks: Block) -> Lanes:
    """The share of each J that is not noise."""
    return max(full(_LEAST_INTERFERENCE), 1.0 - work.noise[ks] / work.j_at[ks])


@hot_step
def least_sinr_price(box: Box, work: Work, ks: Block) -> Lanes:
    """About the slope that would raise each SINR. At its top power, the interferers must yield."""
    share = where(box.point[ks] < work.p_top[ks], 1.0, interference_share(work, ks))
    return max(work.slope[ks], 1.0 / share)


@hot_step
def slope_for(box: Box, work: Work, net: Lanes, sinr: Lanes, ks: Block) -> Lanes:
    """The net slope that gives each cell this SINR, where `net` is its present one.

    A cell answers a net slope a with the power a / t, where t is its marginal cost, and its SINR is
    proportional to that. While a limit holds the power, the slope acts only on the interferers, and
    must move further. Where the power should leave that limit, it jumps to near where it does.
    """
    wanted, free = sinr * work.j_at[ks], net * work.power_per_slope[ks]
    answer = clip(free, box.p_lo[ks], work.p_top[ks])
    answer = where(wanted < work.p_top[ks], max(answer, free / _NEAR_LIMIT), answer)
    answer = where(wanted > box.p_lo[ks], min(answer, free * _NEAR_LIMIT), answer)
    factor = wanted / answer
    further = 1.0 + (factor - 1.0) / interference_share(work, ks)
    further = clip(further, min(factor, 1 / _NEAR_LIMIT), max(factor, _NEAR_LIMIT))
    return net * where(free > work.p_top[ks], further, factor)


@hot_step
def next_slope(box: Box, work: Work, ks: Block) -> Lanes:
    """The chord's slope; or, if the SINR would then leave its interval, one that holds it there."""
    slope, chord = work.slope[ks], work.chord[box.envelope, ks]
    net = net_slope(work, slope, ks)
    to_greatest = slope_for(box, work, net, work.sinr_hi[ks], ks) + (slope - net)
    to_least = min(slope_for(box, work, net, work.sinr_lo[ks], ks) + (slope - net), _STEEPEST)
    too_flat = (to_least > chord) & (chord > 0.0)
    return where(too_flat, to_least, clip(to_greatest, _FLATTEST * chord, chord))


@hot_step
def next_power(work: Work, scale: float, ks: Block) -> Lanes:
    """The power with which each cell of a block answers its slope."""
    answer = net_slope(work, work.slope[ks], ks) * work.power_per_slope[ks]
    return answer * where(work.free[ks] > 0.0, scale, 1.0)


@hot_step
def next_theta(box: Box, work: Work, m: int, move: bool, ks: Block) -> Lanes:
    """A candidate's θ, before all are scaled to a sum of 1. A move lowers it by its deficit."""
    theta = box.theta[m, ks]
    if move:
        step = where(work.slope[ks] > 0.0, work.deficit[m, ks] / work.slope[ks], 0.0)
        theta *= exp(clip(0.0 - step, full(-_LONGEST_THETA_STEP), full(0.0)))
    return max(full(_LEAST_THETA), theta)
