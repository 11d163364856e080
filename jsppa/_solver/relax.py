"""The upper bound on a box. The proofs are in docs/method.md, under "Bounding".

A cell that is surely on has its rate replaced by a chord in ln SINR, which makes the objective
concave in ln p. A cell that may be off is held at its least power, and counts the most that it can
gain by sending more, less the harm that this surely does.
"""

from jsppa._checks import Floats
from jsppa._jit import hot_step
from jsppa._solver.box import (
    BULGE,
    FREE,
    GAIN,
    HEARD,
    HUGE,
    J_HI,
    J_LO,
    NEXT,
    OFFSET,
    P_HI,
    P_LO,
    PAIN,
    PLANE,
    POINT,
    S_HI,
    S_LO,
    SLOPE,
    SPARE,
    TINY,
    TOP,
    Channel,
    Rival,
    product,
)
from jsppa._solver.lanes import (
    WIDTH,
    Block,
    block,
    clip,
    expm1,
    full,
    log,
    log1p,
    some,
    total,
    where,
)

_ITERATIONS = 16

# Where the relaxation is over the cutoff, it is solved only to this share of its excess.
_ACCURACY = 0.5


@hot_step
def draw_chords(box: Floats, rival: Rival, work: Floats, ks: Block) -> None:
    """Put a chord over each rate, or hold the cell at its least power."""
    p_lo, p_hi, s_lo, s_hi = box[P_LO, ks], box[P_HI, ks], box[S_LO, ks], box[S_HI, ks]
    # A chord is of no use down to a SINR near 0, nor where the rate is all but linear in it.
    held = (s_lo <= min(s_hi * 1e-3, 1e-2)) | (s_hi < 1e-7)
    work[TOP, ks], work[SPARE, ks] = where(held, p_lo, p_hi), where(held, p_hi - p_lo, 0.0)
    box[POINT, ks] = clip(box[POINT, ks], p_lo, work[TOP, ks])
    u_lo, u_hi, r_lo, r_hi = log(s_lo), log(s_hi), log1p(s_lo), log1p(s_hi)
    slope = where(u_hi - u_lo > 1e-6, (r_hi - r_lo) / (u_hi - u_lo), s_lo / (1.0 + s_lo))
    weight = where(held, 0.0, rival.weight[ks])
    work[SLOPE, ks] = weight * slope
    work[OFFSET, ks] = weight * max(r_lo - slope * u_lo, r_hi - slope * u_hi)
    work[BULGE, ks] = weight * (u_hi - u_lo) * (s_hi / (1.0 + s_hi) - s_lo / (1.0 + s_lo))


@hot_step
def charge_held_cells(channel: Channel, box: Floats, rival: Rival, work: Floats) -> None:
    """Give each held cell, as its offset, the most that it can gain net of price and harm."""
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        j_hi = work[J_HI, ks]
        base = min(rival.floor[ks] + product(rival.hear, work[TOP], ks), j_hi)
        extra = max(min(product(rival.hear, work[SPARE], ks), j_hi), 1e-100 * base)
        work[PAIN, ks] = work[SLOPE, ks] * log1p(extra / base) / extra
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        toll = channel.price[ks] + product(rival.harm, work[PAIN], ks) + TINY
        weight, j_lo, p_lo, s_hi = rival.weight[ks], work[J_LO, ks], box[P_LO, ks], box[S_HI, ks]
        power = max(p_lo, min(min(box[P_HI, ks], s_hi * j_lo), weight / toll - j_lo))
        worth = weight * log1p(min(power / j_lo, s_hi)) - toll * (power - p_lo)
        work[OFFSET, ks] = where(work[SLOPE, ks] > 0.0, work[OFFSET, ks], worth)


@hot_step
def listen(channel: Channel, box: Floats, rival: Rival, work: Floats) -> float:
    """Set J at the point, and return the factor by which to scale all free powers.

    Where interference swamps noise, the objective is nearly flat along that scaling, and the
    plain iteration crawls. The factor is Newton's step, less the part that the iteration takes.
    """
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        power = box[POINT, ks]
        work[FREE, ks] = where((power > box[P_LO, ks]) & (power < work[TOP, ks]), power, 0.0)
    ascent = curvature = weight = full(0.0)
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        heard = rival.floor[ks] + product(rival.hear, box[POINT], ks)
        slope, inverse, cost = work[SLOPE, ks], 1.0 / heard, channel.price[ks] * work[FREE, ks]
        work[HEARD, ks], work[PAIN, ks] = heard, slope * inverse
        share = product(rival.hear, work[FREE], ks) * inverse
        own = where(work[FREE, ks] > 0.0, slope, 0.0)
        weight += own
        ascent += own - slope * share - cost
        curvature += slope * share * (1.0 - share) + cost
    half = 0.5 * total(ascent) * (1 / (total(curvature) + TINY) - 1 / (total(weight) + TINY))
    half = max(-0.4, min(0.4, half))
    return (1 + half) / (1 - half)


@hot_step
def tangent_bound(
    channel: Channel, box: Floats, rival: Rival, work: Floats, scale: float
) -> tuple[float, float]:
    """The relaxation at the point, and the most that it can be higher elsewhere in the box."""
    value = gain = full(0.0)
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        power, price, slope = box[POINT, ks], channel.price[ks], work[SLOPE, ks]
        p_lo, top = box[P_LO, ks], work[TOP, ks]
        harm = product(rival.harm, work[PAIN], ks)
        net_slope = slope - power * harm
        best = clip(net_slope / price, p_lo, top)
        rise = net_slope * log(best / power) - price * (best - power)
        work[GAIN, ks] = where(slope > 0.0, rise, 0.0)
        work[PLANE, ks] = slope * log(power / work[HEARD, ks]) + work[OFFSET, ks]
        push = where(work[FREE, ks] > 0.0, scale, 1.0)
        work[NEXT, ks] = clip(slope / (price + harm) * push, p_lo, top)
        value += work[PLANE, ks] - price * power
        gain += work[GAIN, ks]
    return total(value), total(gain)


@hot_step
def chord_bound(channel: Channel, box: Floats, rival: Rival, work: Floats, cutoff: float) -> float:
    """Bound the objective on `box`, as tightly as it takes to compare it with `cutoff`."""
    held = False
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        draw_chords(box, rival, work, ks)
        held |= some((work[SLOPE, ks] <= 0.0) & (box[P_HI, ks] > 0.0))
    if held:
        charge_held_cells(channel, box, rival, work)
    bound = HUGE
    for iteration in range(_ITERATIONS):
        if iteration:
            for k in range(0, box.shape[1], WIDTH):
                box[POINT, block(k)] = work[NEXT, block(k)]
        scale = listen(channel, box, rival, work)
        value, gain = tangent_bound(channel, box, rival, work, scale if iteration else 1.0)
        if value + gain < bound:
            bound = value + gain
        if bound <= cutoff or gain < _ACCURACY * (value - cutoff):
            break
    return bound


@hot_step
def switch_on(box: Floats, rival: Rival, work: Floats, excess: float) -> bool:
    """Raise the least SINR of held cells without which the bound would fall by `excess`."""
    raised = False
    for k in range(0, box.shape[1], WIDTH):
        ks = block(k)
        needed = (work[OFFSET, ks] - excess) / rival.weight[ks]
        must = (work[SLOPE, ks] <= 0.0) & (needed > 0.02)
        if some(must):
            raised = True
            least = max(box[S_LO, ks], expm1(min(needed, 80.0)) * (1 - 1e-12))
            box[S_LO, ks] = where(must, least, box[S_LO, ks])
            box[POINT, ks] = where(must, box[P_HI, ks], box[POINT, ks])
    return raised
