"""Cut from a box what holds no maximiser. The proofs are in docs/method.md, under "Shrinking".

At a maximiser every cell water-fills, p = clip(weight / t - J), where t is the marginal cost of its
power: its price, its charge, and the rate that it takes from the others. That condition and
p = SINR J are evaluated on intervals, user by user.
"""

from jsppa._solver.kernels.box import (
    BEND_HI,
    BEND_LO,
    CANDIDATE,
    COST_LO,
    DOWN,
    HUGE,
    J_HI,
    J_LO,
    MUTUAL,
    P_HI,
    P_LO,
    PI_HI,
    PI_LO,
    ROOT,
    S_HI,
    S_LO,
    SEAT,
    SHARE_HI,
    SHARE_LO,
    TINY,
    UP,
    seats,
)
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import WIDTH, Block, Lanes, block, clip, full, some, sqrt, where
from jsppa._solver.kernels.subproblem import (
    LEAST,
    MIN_SINR,
    MOST,
    PAYMENT,
    PRICE,
    SHIFT,
    Subproblem,
    outside_blocks,
    received,
    weighted_sum,
)
from jsppa._solver.kernels.tables import Table
from jsppa._solver.kernels.users import seat_candidates

EMPTY, SETTLED, SHRUNK = range(3)

# Another pass pays while some end of an interval moves by this factor; or by the second,
# where it may drop candidates too.
_PROGRESS, _SHARED_PROGRESS = 0.6, 0.75
_PASSES = 8


@hot_step
def is_forced(sub: Subproblem, box: Table, ks: Block) -> Lanes:
    """Where a cell may be sending only because its limits force it to."""
    return (sub.terms[LEAST, ks] > 0.0) & (box[P_LO, ks] <= sub.terms[LEAST, ks])


@hot_step
def limit_sinrs(sub: Subproblem, box: Table, each: Table, work: Table) -> None:
    """Bound each user's SINR by the others' least SINRs, whatever the scale of the powers.

    A neighbour that sends more raises J, and one that sends less is hurt more, which raises the
    marginal cost t. So t J has a floor, and a cell that water-fills has 1 + SINR = weight / (t J).
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        work[COST_LO, ks] = sub.terms[PRICE, ks]
        for m in range(seats(box)):
            s_lo, s_hi = box[S_LO + SEAT * m, ks], box[S_HI + SEAT * m, ks]
            mutual = s_lo * sqrt(sub.weight[m, ks] / (1.0 + s_lo))
            each[m, MUTUAL, ks] = where(s_hi < sub.max_sinr, mutual, 0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        for m in range(seats(box)):
            each[m, ROOT, ks] = sqrt(sub.terms[PRICE, ks] * sub.noise[m, ks])
        for j in range(sub.cells):
            harm = sub.root_outgoing[0, j, ks] * each[0, MUTUAL, j]
            for m in range(1, seats(box)):
                if box[CANDIDATE + SEAT * m, j] < 0.0:
                    break
                harm = min(harm, sub.root_outgoing[m, j, ks] * each[m, MUTUAL, j])
            for m in range(seats(box)):
                each[m, ROOT, ks] += sub.root_incoming[m, j, ks] * harm
        forced = is_forced(sub, box, ks)
        for m in range(seats(box)):
            root, s_hi = each[m, ROOT, ks], box[S_HI + SEAT * m, ks]
            limit = min(max(0.0, sub.weight[m, ks] * UP / (root * root) - 1.0), sub.max_sinr * UP)
            limit = max(limit, sub.terms[MIN_SINR, ks] * UP)
            box[S_HI + SEAT * m, ks] = where(forced, s_hi, min(s_hi, limit))


@hot_step
def at_floor(sub: Subproblem, s_lo: Lanes, ks: Block) -> Lanes:
    """Where an interval of SINR touches its floor."""
    return (sub.terms[MIN_SINR, ks] > 0.0) & (s_lo <= sub.terms[MIN_SINR, ks] * UP)


@hot_step
def is_smooth(sub: Subproblem, box: Table, floors: bool) -> bool:
    """Whether no candidate's interval touches the cap, nor, if asked, a floor."""
    for k in range(0, sub.cells if floors or sub.max_sinr < HUGE else 0, WIDTH):
        ks = block(k)
        if floors and some(at_floor(sub, box[S_LO, ks], ks)):
            return False
        for at in range(0, SEAT * seats(box), SEAT):
            if some((box[CANDIDATE + at, ks] >= 0.0) & (box[S_HI + at, ks] >= sub.max_sinr)):
                return False
    return True


@hot_step
def bound_interference(sub: Subproblem, box: Table, each: Table, work: Table, ks: Block) -> None:
    """Bound each user's J and its interference price, should it be served."""
    p_lo, p_hi = box[P_LO, ks], box[P_HI, ks]
    # At the cap, interference costs only the power that makes up for it; at a floor, any amount.
    at_cap = where(is_forced(sub, box, ks), 0.0, sub.max_sinr * work[COST_LO, ks])
    for m in range(seats(box)):
        at = SEAT * m
        s_lo, s_hi, weight = box[S_LO + at, ks], box[S_HI + at, ks], sub.weight[m, ks]
        j_lo = sub.noise[m, ks] + received(sub, m, box[P_LO], ks)
        j_hi = sub.noise[m, ks] + received(sub, m, box[P_HI], ks)
        j_lo, j_hi = max(j_lo, p_lo / s_hi) * DOWN, min(j_hi, p_hi / s_lo) * UP
        allowed = (box[CANDIDATE + at, ks] >= 0.0) & (j_lo <= j_hi) & (s_lo <= s_hi)
        weak, strong = max(p_lo, s_lo * j_hi), min(p_hi, s_hi * j_lo)
        pi_lo = weight * weak / (j_hi * (j_hi + weak))
        pi_lo = where(s_hi < sub.max_sinr, pi_lo, min(pi_lo, at_cap))
        pi_hi = where(at_floor(sub, s_lo, ks), HUGE, weight * strong / (j_lo * (j_lo + strong)))
        box[CANDIDATE + at, ks] = where(allowed, box[CANDIDATE + at, ks], -1.0)
        box[J_LO + at, ks], each[m, J_HI, ks] = j_lo, j_hi
        each[m, PI_LO, ks], each[m, PI_HI, ks] = (
            where(allowed, pi_lo, HUGE),
            where(allowed, pi_hi, 0.0),
        )


@hot_step
def bound_costs(sub: Subproblem, box: Table, each: Table, ks: Block) -> tuple[Lanes, Lanes]:
    """Bound each cell's price plus the rate that it takes, whichever users the others serve."""
    cost_lo = cost_hi = sub.terms[PRICE, ks] + TINY
    if seats(box) == 1:
        cost_lo += weighted_sum(sub.outgoing[0], each[0, PI_LO], sub.cells, ks)
        return cost_lo, cost_hi + weighted_sum(sub.outgoing[0], each[0, PI_HI], sub.cells, ks)
    for j in range(sub.cells):
        taken_lo = sub.outgoing[0, j, ks] * each[0, PI_LO, j]
        taken_hi = sub.outgoing[0, j, ks] * each[0, PI_HI, j]
        for m in range(1, seats(box)):
            taken_lo = min(taken_lo, sub.outgoing[m, j, ks] * each[m, PI_LO, j])
            taken_hi = max(taken_hi, sub.outgoing[m, j, ks] * each[m, PI_HI, j])
        cost_lo += taken_lo
        cost_hi += taken_hi
    return cost_lo, cost_hi


@hot_step
def water_fill(sub: Subproblem, box: Table, each: Table, work: Table, ks: Block) -> int:
    """Narrow a block's SINRs, and its powers to those that some candidate allows."""
    cost_lo, cost_hi = bound_costs(sub, box, each, ks)
    p_lo, p_hi = box[P_LO, ks], box[P_HI, ks]
    level_lo = scale_lo = DOWN / cost_hi
    level_hi = scale_hi = UP / cost_lo
    paid_lo = paid_hi = full(0.0)
    if sub.outside:
        charge, shift = 0.0 - sub.terms[PAYMENT, ks], sub.terms[SHIFT, ks]
        flattest, steepest = charge / (shift + p_hi), charge / (shift + p_lo)
        paid_lo, paid_hi = steepest * p_lo * DOWN * DOWN, flattest * p_hi * UP * UP
        cost_lo += flattest
        level_lo, level_hi = DOWN / (cost_hi + steepest), UP / cost_lo
    new_lo, new_hi, moved = full(HUGE), full(-1.0), False
    for m in range(seats(box)):
        at = SEAT * m
        s_lo, s_hi, weight = box[S_LO + at, ks], box[S_HI + at, ks], sub.weight[m, ks]
        j_lo, j_hi = box[J_LO + at, ks], each[m, J_HI, ks]
        share_lo, share_hi = s_lo / (1.0 + s_lo), s_hi / (1.0 + s_hi)
        lo = max(weight * level_lo - j_hi, (weight * share_lo * DOWN - paid_hi) * scale_lo)
        hi = min(weight * level_hi - j_lo, (weight * share_hi * UP - paid_lo) * scale_hi)
        lo = min(min(sub.terms[MOST, ks], sub.max_sinr * j_lo), lo)
        hi = max(max(sub.terms[LEAST, ks], sub.terms[MIN_SINR, ks] * j_hi), hi)
        lo, hi = max(max(p_lo, s_lo * j_lo), lo), min(min(p_hi, s_hi * j_hi), hi)
        allowed = (box[CANDIDATE + at, ks] >= 0.0) & (lo <= hi)
        box[CANDIDATE + at, ks] = where(allowed, box[CANDIDATE + at, ks], -1.0)
        new_lo, new_hi = (
            where(allowed, min(new_lo, lo), new_lo),
            where(allowed, max(new_hi, hi), new_hi),
        )
        lo, hi = max(s_lo, lo / j_hi), min(s_hi, hi / j_lo)
        box[S_LO + at, ks], box[S_HI + at, ks] = where(allowed, lo, 1.0), where(allowed, hi, 1.0)
        if seats(box) == 1:
            moved = some((_PROGRESS * lo > s_lo) | (hi < _PROGRESS * s_hi))
    box[P_LO, ks], box[P_HI, ks], work[COST_LO, ks] = new_lo, new_hi, cost_lo * DOWN
    if some(new_hi < 0.0):
        return EMPTY
    progress = _PROGRESS if seats(box) == 1 else _SHARED_PROGRESS
    moved |= some((progress * new_lo > p_lo) | (new_hi < progress * p_hi))
    return SHRUNK if moved else SETTLED


@hot_step
def balance_payments(sub: Subproblem, box: Table, each: Table, ks: Block) -> int:
    """Narrow a block of outside cells: each sends p = clip(payment / t - shift)."""
    cost_lo, cost_hi = bound_costs(sub, box, each, ks)
    payment, shift = sub.terms[PAYMENT, ks], sub.terms[SHIFT, ks]
    p_lo, p_hi = box[P_LO, ks], box[P_HI, ks]
    lo = max(p_lo, min(sub.terms[MOST, ks], payment * DOWN / cost_hi - shift))
    hi = min(p_hi, max(sub.terms[LEAST, ks], payment * UP / cost_lo - shift))
    box[P_LO, ks], box[P_HI, ks] = lo, hi
    if some(lo > hi):
        return EMPTY
    return SETTLED


@hot_step
def push_to_limits(sub: Subproblem, box: Table, each: Table, work: Table) -> int:
    """Put at a limit each power that could only be a minimum between them. One user a cell.

    At a maximum between the limits, Σ c r (2 - r) + 2 price (J + p) >= weight. The sum is over the
    victims, with c = weight s / (2 + s) and r = gain (1 / J + 1 / (J + p)) times the cell's J + p.
    """
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        j_lo, j_hi, s_lo, s_hi = (
            box[J_LO, ks],
            each[0, J_HI, ks],
            box[S_LO, ks],
            box[S_HI, ks],
        )
        work[BEND_LO, ks] = (2.0 + s_hi) / ((1.0 + s_hi) * j_hi)
        work[BEND_HI, ks] = (2.0 + s_lo) / ((1.0 + s_lo) * j_lo)
        work[SHARE_LO, ks] = sub.weight[0, ks] * s_lo / (2.0 + s_lo) * DOWN
        work[SHARE_HI, ks] = sub.weight[0, ks] * s_hi / (2.0 + s_hi) * UP
    state = SETTLED
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        p_lo, p_hi, least, most = (
            box[P_LO, ks],
            box[P_HI, ks],
            sub.terms[LEAST, ks],
            sub.terms[MOST, ks],
        )
        low, high = box[J_LO, ks] + p_lo, each[0, J_HI, ks] + p_hi
        shift = sub.terms[SHIFT, ks]
        r = clip(full(1.0), low / (shift + p_hi), high / (shift + p_lo))
        support = 2.0 * sub.terms[PRICE, ks] * high - sub.terms[PAYMENT, ks] * r * (2.0 - r)
        for j in range(sub.cells):
            gain = sub.outgoing[0, j, ks]
            r = clip(full(1.0), gain * work[BEND_LO, j] * low, gain * work[BEND_HI, j] * high)
            support += where(r > 2.0, work[SHARE_LO, j], work[SHARE_HI, j]) * r * (2.0 - r)
        at_limit = support < sub.weight[0, ks] * (1 - 1e-6)
        new_lo, new_hi = (
            where(at_limit & (p_lo > least), most, p_lo),
            where(at_limit & (p_hi < most), least, p_hi),
        )
        if some(new_lo > new_hi):
            return EMPTY
        if some((new_lo > p_lo) | (new_hi < p_hi)):
            box[P_LO, ks], box[P_HI, ks], state = new_lo, new_hi, SHRUNK
    return state


@hot_step
def pin_scale(sub: Subproblem, box: Table) -> int:
    """Where power is free, some cell sends all that it may: more of everything never hurts."""
    if sub.outside or not is_smooth(sub, box, False):
        return SETTLED
    candidates, last = 0, 0
    for k in range(sub.cells):
        if sub.terms[PRICE, k] > 0.0:
            return SETTLED
        if box[P_HI, k] >= sub.terms[MOST, k] > 0.0:
            candidates, last = candidates + 1, k
    if candidates == 1 and box[P_LO, last] < sub.terms[MOST, last]:
        box[P_LO, last] = sub.terms[MOST, last]
        return SHRUNK
    return SETTLED if candidates else EMPTY


@hot_step
def shrink_box(sub: Subproblem, box: Table, each: Table, work: Table) -> bool:
    """Shrink `box` in place. Returns whether anything is left of it."""
    limit_sinrs(sub, box, each, work)
    for turn in range(_PASSES):
        for k in range(0, sub.cells, WIDTH):
            bound_interference(sub, box, each, work, block(k))
        again = False
        for k in range(0, sub.cells, WIDTH):
            state = water_fill(sub, box, each, work, block(k))
            if state == EMPTY:
                return False
            again |= state == SHRUNK
        for k in outside_blocks(sub):
            if balance_payments(sub, box, each, block(k)) == EMPTY:
                return False
        if seats(box) > 1:
            seat_candidates(sub, box)
        state = pin_scale(sub, box)
        settled = state == SETTLED and not again
        if settled and sub.users == 1 and turn < _PASSES - 1 and is_smooth(sub, box, sub.floors):
            state = push_to_limits(sub, box, each, work)
        if state == EMPTY:
            return False
        if not again and state == SETTLED:
            break
    return True
