"""Depth-first branch and bound on one subproblem, for a fixed number of nodes at a time."""

from typing import NamedTuple

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.box import Box, Work, as_box, copy_box, whole_box, workspace
from jsppa._solver.kernels.branch import branch
from jsppa._solver.kernels.envelope import drop_candidates
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, log1p, some, take_ticket, total
from jsppa._solver.kernels.margins import BOX_ROUNDING, HUGE
from jsppa._solver.kernels.relax import chord_bound, tighten_powers
from jsppa._solver.kernels.shrink import is_smooth, shrink_box
from jsppa._solver.kernels.subproblem import (
    Clusters,
    Gains,
    Subproblem,
    load,
    new_subproblem,
    received,
)
from jsppa._solver.kernels.tables import Table, tables
from jsppa._solver.kernels.undecided import harm_matters, price_harm, switch_on
from jsppa._solver.kernels.users import drop_dominated, evaluate, pack_candidates


class Batch(NamedTuple):
    """Depth-first searches that threads share. The first axis of each array is the search."""

    quota: int  # nodes for each
    capped: bool  # whether any subproblem has a cap on an SINR
    minimums: bool  # or a least SINR
    cluster: Ints
    slack: Floats
    boxes: Floats  # [search, depth] each one's stack
    left: Ints  # in and out: the boxes on it. With none, a search starts from the whole domain
    value: Floats  # in and out: the incumbent's
    point: Floats  # and where that is
    closed: Floats  # out: a bound on all that is not in the boxes left
    nodes: Ints


@hot_step
def rounding_error(sub: Subproblem) -> float:
    """A bound on the floating-point error of any bound on this subproblem."""
    size = full(0.0)
    for k in range(0, sub.cells, WIDTH):
        ks = block(k)
        rate = full(0.0)
        for m in range(sub.users):
            rate = max(rate, sub.weight[m, ks] * log1p(sub.terms.most[ks] / sub.noise[m, ks]))
        size += rate + sub.terms.price[ks] * sub.terms.most[ks]
    for k in range(0, sub.width if sub.outside else 0, WIDTH):
        ks = block(k)
        payment = max(sub.terms.payment[ks], 0.0 - sub.terms.payment[ks])
        size += payment * (1.0 + log1p(sub.terms.most[ks] / sub.terms.shift[ks]))
    return BOX_ROUNDING * max(1.0, (sub.cells + sub.outside) / 16) * total(size)


@step
def meet_minimums(sub: Subproblem, power: Table) -> bool:
    """Raise powers to their minimum SINRs, scale all into their limits, and say if that settled."""
    overshoot = tuning.FIRST_OVERSHOOT
    while overshoot < 1.0:
        short = False
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            needed = sub.terms.min_sinr[ks] * (sub.noise[0, ks] + received(sub, 0, power, ks))
            if some(power[ks] < needed * (1 - 1e-10)):
                power[ks], short = max(power[ks], needed * (1.0 + overshoot)), True
        if not short:
            return True
        scale = 1.0
        for k in range(sub.cells):
            if power[k] * scale > sub.terms.most[k]:
                scale = sub.terms.most[k] / power[k]
        for k in range(sub.cells):
            power[k] = max(sub.terms.least[k], min(power[k] * scale, sub.terms.most[k]))
        overshoot *= tuning.OVERSHOOT_GROWTH
    return False


@hot_step
def try_point(
    sub: Subproblem, box: Box, spare: Box, work: Work, best: float, point: Floats
) -> float:
    """Keep the box's point in `point` if it beats `best`, and return the higher value."""
    value, found = evaluate(sub, box, work), box
    if sub.minimums and value > best:
        copy_box(sub, box, spare)
        value = evaluate(sub, spare, work) if meet_minimums(sub, spare.point) else -HUGE
        found = spare
        evaluate(sub, box, work)  # The choice of a split reads the rates at the box's own point.
    if not value > best:
        return best
    for k in range(len(point)):
        point[k] = found.point[k]
    return value


@hot_step
def narrow_box(sub: Subproblem, box: Box, work: Work) -> bool:
    """Drop the users and the powers that no maximiser has. Returns whether anything is left."""
    if sub.users > 1:
        pack_candidates(sub, box)
        for k in range(0, sub.cells, WIDTH):
            drop_dominated(sub, box, block(k))
        pack_candidates(sub, box)
    return shrink_box(sub, box, work)


@hot_step
def bound_box(sub: Subproblem, box: Box, work: Work, cutoff: float) -> tuple[float, float]:
    """The least bound that was found, and the one that `work` describes."""
    bound, last = chord_bound(sub, box, work, cutoff, is_smooth(sub, box, sub.minimums))
    if bound > cutoff and last < HUGE and harm_matters(sub, box, work):
        last -= price_harm(sub, box, work)
    return min(bound, last), last


@hot_step
def cut_box(sub: Subproblem, box: Box, work: Work, last: float, cutoff: float) -> tuple[bool, bool]:
    """Cut off what cannot beat `cutoff`. Returns whether any went, and whether a cell came on."""
    switched = switch_on(sub, box, work, last, cutoff)
    tightened = last < HUGE and tighten_powers(sub, box, work, last - cutoff)
    dropped = box.envelope > 0 and drop_candidates(sub, box, work, cutoff)
    return switched or tightened or dropped, switched


@hot_step
def search_box(sub: Subproblem, work: Work, stack: Table, batch: Batch, i: int) -> None:
    """Run search i of the batch from the first box of `stack`, and leave its open boxes there."""
    rounding = rounding_error(sub)
    slack, point = max(batch.slack[i], rounding), batch.point[i]
    closed, left, nodes = -HUGE, 1, 0
    pack_candidates(sub, as_box(stack[0]))
    best = try_point(sub, as_box(stack[0]), as_box(stack[1]), work, batch.value[i], point)
    while 0 < left < batch.boxes.shape[1] and nodes < batch.quota:
        left -= 1
        box, spare = as_box(stack[left]), as_box(stack[left + 1])
        if box.bound <= best + slack:
            closed = max(closed, box.bound)
            continue
        nodes += 1
        if not narrow_box(sub, box, work):
            continue
        bound, last = bound_box(sub, box, work, best + slack)
        box.bound = min(box.bound, bound + rounding)
        if bound > best:
            best = try_point(sub, box, spare, work, best, point)
        cutoff = best + slack
        if not bound > cutoff:
            closed = max(closed, box.bound)
            continue
        cut, switched = cut_box(sub, box, work, last, cutoff)
        if cut:
            closed = max(closed, cutoff + rounding)
        left += 1
        if not switched:
            copy_box(sub, box, spare)
            branch(sub, box, spare, work, point)
            left += 1
    batch.value[i], batch.closed[i] = best, closed
    batch.left[i], batch.nodes[i] = left, nodes


@kernel
def run_batch(gains: Gains, clusters: Clusters, batch: Batch, tickets: Ints) -> None:
    """Take searches from the batch until none is left. Any number of threads may do so at once."""
    depth, rows, width = batch.boxes.shape[1:]
    sub = new_subproblem(gains, clusters, batch.capped, batch.minimums)
    work, stack = workspace(sub), tables(depth, rows, width)
    while True:
        i = take_ticket(tickets)
        if i >= len(batch.cluster):
            return
        load(sub, gains, clusters, batch.cluster[i])
        if batch.left[i]:
            copy_box(sub, batch.boxes[i, 0], stack[0])
        else:
            whole_box(sub, as_box(stack[0]), batch.point[i])
        search_box(sub, work, stack, batch, i)
        for place in range(batch.left[i]):
            copy_box(sub, stack[place], batch.boxes[i, place])
