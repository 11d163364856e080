"""Who can be served in a box. The proofs are in docs/subchannel.md, under "Users"."""

from jsppa._solver.kernels.box import Box, Work
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    expm1,
    full,
    log1p,
    some,
    total,
    where,
)
from jsppa._solver.kernels.margins import GREATEST_RATE, HUGE, UP
from jsppa._solver.kernels.subproblem import Subproblem, received


@hot_step
def slot_of(sub: Subproblem, k: int, user: float, first: int) -> int:
    """The slot of a user of cell k, which is `first` or later."""
    while first < sub.users - 1 and sub.user[first, k] != user:
        first += 1
    return first


@hot_step
def swap_slots(sub: Subproblem, k: int, a: int, b: int) -> None:
    """Let two users of cell k change places in the subproblem."""
    for table, count in (
        (sub.incoming, sub.columns),
        (sub.logs, sub.columns),
        (sub.root_incoming, sub.cells),
    ):
        for n in range(count):
            table[a, n, k], table[b, n, k] = table[b, n, k], table[a, n, k]
    for table, count in (sub.outgoing, sub.columns), (sub.root_outgoing, sub.cells):
        for n in range(0, count, WIDTH):
            ns = block(n)
            table[a, k, ns], table[b, k, ns] = table[b, k, ns], table[a, k, ns]
    for values in sub.noise, sub.weight, sub.user:
        values[a, k], values[b, k] = values[b, k], values[a, k]


@hot_step
def fill_empty_slots(box: Box, k: int) -> None:
    """Move cell k's last candidates into the empty slots before them, in the box."""
    empty, last = 0, box.slots - 1
    while empty < last:
        if box.candidate[empty, k] >= 0.0:
            empty += 1
            continue
        if box.candidate[last, k] >= 0.0:
            for row in box.candidate, box.s_lo, box.s_hi, box.j_lo, box.theta:
                row[empty, k] = row[last, k]
            box.candidate[last, k] = -1.0
        last -= 1


@hot_step
def pack_candidates(sub: Subproblem, box: Box) -> None:
    """Put each cell's candidates in its first slots, in the box and in the subproblem alike."""
    used = 1
    for first in range(0, sub.cells, WIDTH):
        ks, cells = block(first), range(first, min(first + WIDTH, sub.cells))
        for m in range(1, box.slots):
            if some((box.candidate[m, ks] >= 0.0) & (box.candidate[m - 1, ks] < 0.0)):
                for k in cells:
                    fill_empty_slots(box, k)
                break
        for m in range(box.slots):
            user = box.candidate[m, ks]
            if not some(user >= 0.0):
                break
            used = max(used, m + 1)
            if some((user >= 0.0) & (user != sub.user[m, ks])):
                for k in cells:
                    wanted = box.candidate[m, k]
                    if wanted >= 0.0 and wanted != sub.user[m, k]:
                        swap_slots(sub, k, m, slot_of(sub, k, wanted, m))
    box.slots = used


@hot_step
def evaluate(sub: Subproblem, box: Box, work: Work) -> float:
    """The objective at the box's point. Also notes each user's rate there, and the best user."""
    value = full(0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        best, best_user = full(-1.0), full(0.0)
        for m in range(box.slots):
            j = sub.noise[m, ks] + received(sub, m, box.point, ks)
            # Where the cell is off, the best user is the one that it would serve first.
            work.sinr[m, ks] = sinr = max(box.point[ks], 1e-120) / j
            work.rate[m, ks] = rate = sub.weight[m, ks] * log1p(min(sinr, sub.terms.max_sinr[ks]))
            best_user = where(rate > best, sub.user[m, ks], best_user)
            best = max(best, rate)
        box.best_user[ks] = best_user
        value += best - sub.terms.price[ks] * box.point[ks]
    if sub.outside:
        for k in range(0, sub.width, WIDTH):
            ks = block(k)
            value += sub.terms.payment[ks] * log1p(box.point[ks] / sub.terms.shift[ks])
    return total(value)


@hot_step
def sinr_factor(ratio: Lanes, s_lo: Lanes, s_hi: Lanes, max_sinr: Lanes) -> Lanes:
    """A factor h: at h times any SINR of the interval, the rate is `ratio` times or more."""
    unequal = ratio != 1.0
    if not some(unequal):
        return full(UP)
    sinr = max(where(ratio > 1.0, s_hi, min(s_lo, max_sinr)), 1e-100)
    rate = ratio * log1p(sinr)
    needed = expm1(min(rate, GREATEST_RATE))
    within = (rate < GREATEST_RATE) & ((ratio < 1.0) | (needed * UP <= max_sinr))
    return where(unequal, where(within, needed / sinr, HUGE), 1.0) * UP


@hot_step
def copy_best_user(sub: Subproblem, box: Box, ks: Block) -> None:
    """Copy each cell's best user at the point into the last slot."""
    last = sub.users
    for m in range(sub.users):
        chosen = box.best_user[ks] == sub.user[m, ks]
        if some(chosen):
            sub.noise[last, ks] = where(chosen, sub.noise[m, ks], sub.noise[last, ks])
            sub.weight[last, ks] = where(chosen, sub.weight[m, ks], sub.weight[last, ks])
            for n in range(sub.columns):
                other = sub.incoming[last, n, ks]
                sub.incoming[last, n, ks] = where(chosen, sub.incoming[m, n, ks], other)


@hot_step
def drop_dominated(sub: Subproblem, box: Box, ks: Block) -> None:
    """Drop each candidate that the best user at the point beats on the whole box."""
    if box.slots == 1 and not some(box.candidate[0, ks] != box.best_user[ks]):
        return
    copy_best_user(sub, box, ks)
    best = sub.users
    for m in range(box.slots):
        ratio = sub.weight[m, ks] / sub.weight[best, ks]
        factor = sinr_factor(ratio, box.s_lo[m, ks], box.s_hi[m, ks], sub.terms.max_sinr[ks])
        lead = sub.noise[m, ks] - factor * sub.noise[best, ks]
        for n in range(sub.columns):
            extra = sub.incoming[m, n, ks] - factor * sub.incoming[best, n, ks]
            lead += min(extra * box.p_lo[n], extra * box.p_hi[n])
        box.candidate[m, ks] = where(lead > 0.0, -1.0, box.candidate[m, ks])
