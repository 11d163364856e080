"""Cut from a box what holds no maximiser. The proofs are in docs/subchannel.md, under "Shrinking".

At a maximiser every cell water-fills, p = clip(weight / t - J), where t is the marginal cost of its
power: its price, its charge, and the rate that it takes from the others. That condition and
p = SINR J are evaluated on intervals, user by user.

A NaN cuts nothing. Every test that drops something is one that a NaN fails, and `min` and `max`
pass over a NaN in the second place, so that is where each new limit stands.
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
    full,
    some,
    sqrt,
    total,
    where,
)
from jsppa._solver.kernels.margins import CURVATURE_ROUNDING, DOWN, HUGE, TINY, UP
from jsppa._solver.kernels.subproblem import Subproblem, outside_blocks, received
from jsppa._solver.kernels.users import pack_candidates

# What a pass can do to a box.
EMPTY, SETTLED, SHRUNK = range(3)


@hot_step
def is_forced(sub: Subproblem, box: Box, ks: Block) -> Lanes:
    """Where a cell may be sending only because its limits force it to."""
    return (sub.terms.least[ks] > 0.0) & (box.p_lo[ks] <= sub.terms.least[ks])


@hot_step
def widen_unknown_limits(sub: Subproblem, box: Box) -> None:
    """Replace each limit that is NaN by the widest."""
    for k in range(0, sub.columns, WIDTH):
        ks = block(k)
        box.p_lo[ks] = max(sub.terms.least[ks], box.p_lo[ks])
        box.p_hi[ks] = min(sub.terms.most[ks], box.p_hi[ks])
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(box.slots):
            box.s_lo[m, ks] = max(0.0, box.s_lo[m, ks])
            box.s_hi[m, ks] = min(HUGE, box.s_hi[m, ks])


@hot_step
def limit_sinrs(sub: Subproblem, box: Box, work: Work) -> None:
    """Bound each user's SINR by the others' least SINRs, whatever the scale of the powers.

    A neighbour that sends more raises J, and one that sends less is hurt more, which raises the
    marginal cost t. So t J has a lower bound, and water-filling has 1 + SINR = weight / (t J).
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work.cost_lo[ks] = sub.terms.price[ks]
        for m in range(box.slots):
            s_lo, s_hi = box.s_lo[m, ks], box.s_hi[m, ks]
            mutual = s_lo * sqrt(sub.weight[m, ks] / (1.0 + s_lo))
            work.mutual[m, ks] = where(s_hi < sub.terms.max_sinr[ks], mutual, 0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(box.slots):
            work.root[m, ks] = sqrt(sub.terms.price[ks] * sub.noise[m, ks])
        for j in range(sub.cells):
            harm = sub.root_outgoing[0, j, ks] * work.mutual[0, j]
            for m in range(1, box.slots):
                if box.candidate[m, j] < 0.0:
                    break
                harm = min(harm, sub.root_outgoing[m, j, ks] * work.mutual[m, j])
            for m in range(box.slots):
                work.root[m, ks] += sub.root_incoming[m, j, ks] * harm
        forced = is_forced(sub, box, ks)
        for m in range(box.slots):
            root, s_hi = work.root[m, ks], box.s_hi[m, ks]
            limit = min(sub.terms.max_sinr[ks] * UP, sub.weight[m, ks] * UP / (root * root) - 1.0)
            limit = max(limit, sub.terms.min_sinr[ks] * UP)
            box.s_hi[m, ks] = where(forced, s_hi, min(s_hi, limit))


@hot_step
def at_minimum(sub: Subproblem, s_lo: Lanes, ks: Block) -> Lanes:
    """Where an interval of SINR touches its minimum."""
    return (sub.terms.min_sinr[ks] > 0.0) & (s_lo <= sub.terms.min_sinr[ks] * UP)


@hot_step
def is_smooth(sub: Subproblem, box: Box, minimums: bool) -> bool:
    """Whether no candidate's interval touches the cap, nor, if asked, a minimum."""
    for k in range(0, sub.cells if minimums or sub.capped else 0, WIDTH):
        ks = block(k)
        if minimums and some(at_minimum(sub, box.s_lo[0, ks], ks)):
            return False
        for m in range(box.slots):
            if some((box.candidate[m, ks] >= 0.0) & (box.s_hi[m, ks] >= sub.terms.max_sinr[ks])):
                return False
    return True


@hot_step
def bound_interference(sub: Subproblem, box: Box, work: Work, ks: Block) -> None:
    """Bound each user's J and its interference price, should it be served."""
    p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
    # At the cap, interference costs only the power that makes up for it; at a minimum, anything.
    at_cap = where(is_forced(sub, box, ks), 0.0, sub.terms.max_sinr[ks] * work.cost_lo[ks])
    for m in range(box.slots):
        s_lo, s_hi, weight = box.s_lo[m, ks], box.s_hi[m, ks], sub.weight[m, ks]
        j_lo = sub.noise[m, ks] + received(sub, m, box.p_lo, ks)
        j_hi = sub.noise[m, ks] + received(sub, m, box.p_hi, ks)
        j_lo, j_hi = max(j_lo, p_lo / s_hi) * DOWN, min(j_hi, p_hi / s_lo) * UP
        box.candidate[m, ks] = where((j_lo > j_hi) | (s_lo > s_hi), -1.0, box.candidate[m, ks])
        allowed = box.candidate[m, ks] >= 0.0
        weak, strong = max(p_lo, s_lo * j_hi), min(p_hi, s_hi * j_lo)
        pi_lo = weight * weak / (j_hi * (j_hi + weak))
        pi_lo = where(s_hi < sub.terms.max_sinr[ks], pi_lo, min(pi_lo, at_cap))
        pi_hi = where(at_minimum(sub, s_lo, ks), HUGE, weight * strong / (j_lo * (j_lo + strong)))
        box.j_lo[m, ks], work.j_hi[m, ks] = j_lo, j_hi
        work.pi_lo[m, ks] = where(allowed, max(0.0, pi_lo), HUGE)
        work.pi_hi[m, ks] = where(allowed, min(HUGE, pi_hi), 0.0)


@hot_step
def bound_costs(sub: Subproblem, box: Box, work: Work, ks: Block) -> tuple[Lanes, Lanes]:
    """Bound each cell's price plus the rate that it takes, whichever users the others serve."""
    cost_lo = cost_hi = sub.terms.price[ks] + TINY
    for j in range(sub.cells):
        taken_lo = sub.outgoing[0, j, ks] * work.pi_lo[0, j]
        taken_hi = sub.outgoing[0, j, ks] * work.pi_hi[0, j]
        for m in range(1, box.slots):
            taken_lo = min(taken_lo, sub.outgoing[m, j, ks] * work.pi_lo[m, j])
            taken_hi = max(taken_hi, sub.outgoing[m, j, ks] * work.pi_hi[m, j])
        cost_lo += taken_lo
        cost_hi += taken_hi
    return cost_lo, cost_hi


@hot_step
def water_fill(sub: Subproblem, box: Box, work: Work, ks: Block) -> int:
    """Narrow a block's SINRs, and its powers to those that some candidate allows."""
    cost_lo, cost_hi = bound_costs(sub, box, work, ks)
    p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
    level_lo = scale_lo = DOWN / cost_hi
    level_hi = scale_hi = UP / cost_lo
    paid_lo = paid_hi = full(0.0)
    if sub.outside:
        charge, shift = 0.0 - sub.terms.payment[ks], sub.terms.shift[ks]
        flattest, steepest = charge / (shift + p_hi), charge / (shift + p_lo)
        paid_lo, paid_hi = steepest * p_lo * DOWN * DOWN, flattest * p_hi * UP * UP
        cost_lo += flattest
        level_lo, level_hi = DOWN / (cost_hi + steepest), UP / cost_lo
    new_lo, new_hi = full(HUGE), full(-1.0)
    for m in range(box.slots):
        s_lo, s_hi, weight = box.s_lo[m, ks], box.s_hi[m, ks], sub.weight[m, ks]
        j_lo, j_hi = box.j_lo[m, ks], work.j_hi[m, ks]
        share_lo, share_hi = s_lo / (1.0 + s_lo), s_hi / (1.0 + s_hi)
        lo = max(weight * level_lo - j_hi, (weight * share_lo * DOWN - paid_hi) * scale_lo)
        hi = min(weight * level_hi - j_lo, (weight * share_hi * UP - paid_lo) * scale_hi)
        lo = min(lo, min(sub.terms.most[ks], sub.terms.max_sinr[ks] * j_lo))
        hi = max(hi, max(sub.terms.least[ks], sub.terms.min_sinr[ks] * j_hi))
        lo, hi = max(max(p_lo, s_lo * j_lo), lo), min(min(p_hi, s_hi * j_hi), hi)
        box.candidate[m, ks] = where(lo > hi, -1.0, box.candidate[m, ks])
        allowed = box.candidate[m, ks] >= 0.0
        new_lo = where(allowed, min(new_lo, lo), new_lo)
        new_hi = where(allowed, max(new_hi, hi), new_hi)
        lo, hi = max(s_lo, lo / j_hi), min(s_hi, hi / j_lo)
        box.s_lo[m, ks], box.s_hi[m, ks] = where(allowed, lo, 1.0), where(allowed, hi, 1.0)
    box.p_lo[ks], box.p_hi[ks], work.cost_lo[ks] = new_lo, new_hi, cost_lo * DOWN
    if some(new_hi < 0.0):
        return EMPTY
    has_choices = box.slots > 1 or some((new_lo == 0.0) & (new_hi > 0.0))
    progress = tuning.SHRINK_PROGRESS if has_choices else tuning.FINE_PROGRESS
    moved = some((progress * new_lo > p_lo) | (new_hi < progress * p_hi))
    return SHRUNK if moved else SETTLED


@hot_step
def balance_payments(sub: Subproblem, box: Box, work: Work, ks: Block) -> bool:
    """Narrow a block of outside cells, which send clip(payment / t - shift). False if empty."""
    cost_lo, cost_hi = bound_costs(sub, box, work, ks)
    payment, shift = sub.terms.payment[ks], sub.terms.shift[ks]
    p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
    lo = max(p_lo, min(payment * DOWN / cost_hi - shift, sub.terms.most[ks]))
    hi = min(p_hi, max(payment * UP / cost_lo - shift, sub.terms.least[ks]))
    box.p_lo[ks], box.p_hi[ks] = lo, hi
    return not some(lo > hi)


@hot_step
def push_to_limits(sub: Subproblem, box: Box, work: Work) -> int:
    """Put at a limit each power that could only be a minimum between them. One user a cell.

    At a maximum between the limits, Σ e r (2 - r) + 2 price (J + p) >= weight. The sum is over the
    victims, with e = weight s / (2 + s) and r = gain (1 / J + 1 / (J + p)) times the cell's J + p.
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        j_lo, j_hi = box.j_lo[0, ks], work.j_hi[0, ks]
        s_lo, s_hi = box.s_lo[0, ks], box.s_hi[0, ks]
        work.bend_lo[ks] = (2.0 + s_hi) / ((1.0 + s_hi) * j_hi)
        work.bend_hi[ks] = (2.0 + s_lo) / ((1.0 + s_lo) * j_lo)
        work.share_lo[ks] = sub.weight[0, ks] * s_lo / (2.0 + s_lo) * DOWN
        work.share_hi[ks] = sub.weight[0, ks] * s_hi / (2.0 + s_hi) * UP
    state = SETTLED
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        p_lo, p_hi = box.p_lo[ks], box.p_hi[ks]
        least, most = sub.terms.least[ks], sub.terms.most[ks]
        low, high = box.j_lo[0, ks] + p_lo, work.j_hi[0, ks] + p_hi
        shift = sub.terms.shift[ks]
        r = clip(full(1.0), low / (shift + p_hi), high / (shift + p_lo))
        support = 2.0 * sub.terms.price[ks] * high - sub.terms.payment[ks] * r * (2.0 - r)
        for j in range(sub.cells):
            gain = sub.outgoing[0, j, ks]
            r = clip(full(1.0), gain * work.bend_lo[j] * low, gain * work.bend_hi[j] * high)
            support += where(r > 2.0, work.share_lo[j], work.share_hi[j]) * r * (2.0 - r)
        at_limit = support < sub.weight[0, ks] * (1 - CURVATURE_ROUNDING)
        new_lo = where(at_limit & (p_lo > least), most, p_lo)
        new_hi = where(at_limit & (p_hi < most), least, p_hi)
        if some(new_lo > new_hi):
            return EMPTY
        if some((new_lo > p_lo) | (new_hi < p_hi)):
            box.p_lo[ks], box.p_hi[ks], state = new_lo, new_hi, SHRUNK
    return state


@hot_step
def pin_scale(sub: Subproblem, box: Box) -> int:
    """Where power is free, some cell sends all that it may: more of everything never hurts."""
    if sub.outside or not is_smooth(sub, box, False):
        return SETTLED
    sends, may_be_loudest = False, full(0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        if some(sub.terms.price[ks] > 0.0):
            return SETTLED
        most = sub.terms.most[ks]
        sends |= some(most > 0.0)
        may_be_loudest += where((box.p_hi[ks] >= most) & (most > 0.0), 1.0, 0.0)
    count = total(may_be_loudest)
    if count == 1.0:
        for k in range(sub.cells):
            if box.p_lo[k] < sub.terms.most[k] <= box.p_hi[k]:
                box.p_lo[k] = sub.terms.most[k]
                return SHRUNK
    return EMPTY if sends and count == 0.0 else SETTLED


@hot_step
def shrink_box(sub: Subproblem, box: Box, work: Work) -> bool:
    """Shrink `box` in place. Returns whether anything is left of it."""
    widen_unknown_limits(sub, box)
    limit_sinrs(sub, box, work)
    for turn in range(tuning.SHRINK_PASSES):
        for k in range(0, sub.cells, WIDTH):
            bound_interference(sub, box, work, block(k))
        again = False
        for k in range(0, sub.cells, WIDTH):
            state = water_fill(sub, box, work, block(k))
            if state == EMPTY:
                return False
            again |= state == SHRUNK
        for k in outside_blocks(sub):
            if not balance_payments(sub, box, work, block(k)):
                return False
        if box.slots > 1:
            pack_candidates(sub, box)
        state = pin_scale(sub, box)
        settled = state == SETTLED and not again
        last_pass = turn == tuning.SHRINK_PASSES - 1
        if settled and sub.users == 1 and not last_pass and is_smooth(sub, box, sub.minimums):
            state = push_to_limits(sub, box, work)
        if state == EMPTY:
            return False
        if not again and state == SETTLED:
            break
    return True
