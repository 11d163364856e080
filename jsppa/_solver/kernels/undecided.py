"""The cells of a box that may be off. The proofs are in docs/subchannel.md, under "Bounding".

The relaxation holds such a cell at its least power, and counts its best case: the most that any
candidate could gain by more.
"""

from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    clip,
    expm1,
    full,
    log1p,
    some,
    sqrt,
    total,
    where,
)
from jsppa._solver.kernels.margins import DOWN, GREATEST_RATE, HUGE, OFF, TINY
from jsppa._solver.kernels.subproblem import Subproblem, received


@hot_step
def undecided_gain(sub: Subproblem, box: Box, m: int, price: Lanes, ks: Block) -> Lanes:
    """The greatest rate less the cost of going above the least power, were J at its least."""
    weight, p_lo, j_lo = sub.weight[m, ks], box.p_lo[ks], box.j_lo[m, ks]
    s_hi = min(box.s_hi[m, ks], sub.terms.max_sinr[ks])
    p_hi = max(p_lo, min(box.p_hi[ks], s_hi * j_lo))
    if not sub.outside:
        best = clip(weight / (price + TINY) - j_lo, p_lo, p_hi)
        return weight * log1p(min(best / j_lo, s_hi)) - price * (best - p_lo)
    # The derivative has the sign of -(price p² + b p + c), so the best is p_lo or the upper root.
    charge, shift = 0.0 - sub.terms.payment[ks], sub.terms.shift[ks]
    b = price * (j_lo + shift) - weight + charge
    c = (price * j_lo - weight) * shift + charge * j_lo
    radical = sqrt(max(full(0.0), b * b - 4.0 * price * c))
    root = where(b < 0.0, (radical - b) / (2.0 * price + TINY), -2.0 * c / (radical + b + TINY))
    best = clip(root, p_lo, p_hi)
    cost = price * (best - p_lo) + charge * log1p((best - p_lo) / (p_lo + shift))
    at_best = weight * log1p(min(best / j_lo, s_hi)) - cost
    return max(at_best, weight * log1p(min(p_lo / j_lo, s_hi)))


@hot_step
def is_undecided(sub: Subproblem, box: Box, ks: Block) -> Lanes:
    """Where a candidate may be off, so that no chord exists; or where one would be of no use."""
    least, surest, most = full(HUGE), full(0.0), full(0.0)
    for m in range(box.slots):
        allowed, s_lo = box.candidate[m, ks] >= 0.0, box.s_lo[m, ks]
        least = where(allowed, min(least, s_lo), least)
        surest = where(allowed, max(surest, s_lo), surest)
        most = where(allowed, max(most, box.s_hi[m, ks]), most)
    most = min(most, sub.terms.max_sinr[ks])
    nearly_off = surest <= min(most * tuning.WIDE_INTERVAL, tuning.NEARLY_OFF)
    return (least < OFF) | nearly_off | (most < tuning.LINEAR_SINR)


@hot_step
def bound_undecided(sub: Subproblem, box: Box, work: Work, price: Lanes, ks: Block) -> Lanes:
    """Note each candidate's `undecided_gain`, and return the greatest; 0 for a decided cell."""
    greatest, undecided = full(0.0), work.undecided[ks] > 0.0
    for m in range(box.slots):
        counts = undecided & (box.candidate[m, ks] >= 0.0)
        work.most_gain[m, ks] = -1.0
        if some(counts):
            gain = undecided_gain(sub, box, m, price, ks)
            # In this order, a NaN counts as HUGE.
            work.most_gain[m, ks] = gain = where(counts, min(HUGE, gain), -1.0)
            greatest = max(greatest, gain)
    return greatest


@hot_step
def harm_matters(sub: Subproblem, box: Box, work: Work) -> bool:
    """Whether some cell is undecided, and some decided cell hears little but noise."""
    undecided = noisy = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        undecided |= some(work.held_back[ks] > 0.0)
        mostly_noise = sub.noise[0, ks] > tuning.NOISE_FOR_HARM * work.j_hi[0, ks]
        noisy |= some(mostly_noise & (work.slope[ks] > 0.0))
    return undecided and noisy


@hot_step
def draw_secants(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Note the least that each unit of the undecided cells' interference adds to each ln J."""
    for m in range(box.slots):
        loudest = sub.noise[m, ks] + received(sub, m, work.p_top, ks)
        growth = received(sub, m, work.held_back, ks) / loudest + OFF
        secant = log1p(growth) / (growth * loudest) * DOWN
        work.secant[m, ks] = where(box.candidate[m, ks] >= 0.0, secant, HUGE)


@hot_step
def price_harm(sub: Subproblem, box: Box, work: Work) -> float:
    """Charge each best case what its power takes off the others' lines. Returns what they lose."""
    for k in range(0, sub.cells, WIDTH):
        draw_secants(sub, box, work, block(k))
    lost = full(0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        price = sub.terms.price[ks]
        for j in range(sub.cells):
            harm = sub.outgoing[0, j, ks] * work.secant[0, j]
            for m in range(1, box.slots):
                harm = min(harm, sub.outgoing[m, j, ks] * work.secant[m, j])
            price += work.slope[j] * harm
        lost += work.best_case[ks] - bound_undecided(sub, box, work, price, ks)
    return total(lost)


@hot_step
def switch_on(sub: Subproblem, box: Box, work: Work, bound: float, cutoff: float) -> bool:
    """Raise the least SINR of undecided cells without which the bound would fall to `cutoff`."""
    raised = False
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        most, weight = full(-1.0), full(0.0)
        for m in range(box.slots):
            weight = where(work.most_gain[m, ks] > most, sub.weight[m, ks], weight)
            most = max(most, work.most_gain[m, ks])
        needed = most - (bound - cutoff)
        must = needed > max(tuning.ON_RATE * weight, 2.0 * OFF)
        if some(must):
            raised = True
            for m in range(box.slots):
                s_lo, rate = box.s_lo[m, ks], needed * DOWN / sub.weight[m, ks]
                least = expm1(clip(rate, full(0.0), full(GREATEST_RATE))) * DOWN
                box.s_lo[m, ks] = where(must, max(s_lo, least), s_lo)
                short = must & (work.most_gain[m, ks] < needed)
                box.candidate[m, ks] = where(short, -1.0, box.candidate[m, ks])
            box.point[ks] = where(must, box.p_hi[ks], box.point[ks])
    return raised
