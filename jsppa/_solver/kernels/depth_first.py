"""Depth-first branch and bound on one subproblem, for a fixed number of nodes at a time."""

from typing import NamedTuple

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.box import Box, Work, as_box, copy_box, whole_box, workspace
from jsppa._solver.kernels.branch import branch
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, log1p, some, take_ticket, total
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.mixture import drop_candidates
from jsppa._solver.kernels.relax import chord_bound, switch_on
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
from jsppa._solver.kernels.users import beat_rival, evaluate, seat_candidates


class Batch(NamedTuple):
    """Depth-first searches that threads share. The first axis of each array is the search."""

    quota: int  # nodes for each
    floors: bool  # whether any subproblem has a least SINR
    cluster: Ints
    slack: Floats
    boxes: Floats  # [search, level] each one's stack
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
    return 1e-12 * max(1.0, (sub.cells + sub.outside) / 16) * total(size)


@step
def meet_floors(sub: Subproblem, power: Table) -> bool:
    """Raise powers to their floors, scale all back into their limits, and say if that settled."""
    for _ in range(200):
        short = False
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            j = sub.noise[0, ks] + received(sub, 0, power, ks)
            short |= some(power[ks] < sub.terms.min_sinr[ks] * j * (1 - 1e-10))
            power[ks] = max(power[ks], sub.terms.min_sinr[ks] * j)
        scale = 1.0
        for k in range(sub.cells):
            if power[k] * scale > sub.terms.most[k]:
                scale = sub.terms.most[k] / power[k]
        for k in range(sub.cells):
            power[k] = min(power[k] * scale, sub.terms.most[k])
        if not short:
            return True
    return False


@hot_step
def try_point(
    sub: Subproblem, box: Box, spare: Box, work: Work, best: float, point: Floats
) -> float:
    """Keep the box's point in `point` if it beats `best`, and return the higher value."""
    value, found = evaluate(sub, box, work), box
    if sub.floors and value > best:
        copy_box(sub, box, spare)
        value = evaluate(sub, spare, work) if meet_floors(sub, spare.point) else -HUGE
        found = spare
        evaluate(sub, box, work)  # The choice of a split reads the rates at the box's own point.
    if not value > best:
        return best
    for k in range(len(point)):
        point[k] = found.point[k]
    return value


@hot_step
def search_box(sub: Subproblem, work: Work, stack: Table, batch: Batch, i: int) -> None:
    """Run search i of the batch from the first box of `stack`, and leave its open boxes there."""
    rounding, best, point = rounding_error(sub), batch.value[i], batch.point[i]
    slack, closed, left, nodes = max(batch.slack[i], rounding), -HUGE, 1, 0
    seat_candidates(sub, as_box(stack[0]))
    best = try_point(sub, as_box(stack[0]), as_box(stack[1]), work, best, point)
    while 0 < left < batch.boxes.shape[1] and nodes < batch.quota:
        left -= 1
        box, spare = as_box(stack[left]), as_box(stack[left + 1])
        if box.bound > best + slack:
            nodes += 1
            if sub.users > 1:
                seat_candidates(sub, box)
                for k in range(0, sub.cells, WIDTH):
                    beat_rival(sub, box, block(k))
                seat_candidates(sub, box)
            if not shrink_box(sub, box, work):
                continue
            bound = chord_bound(sub, box, work, best + slack, is_smooth(sub, box, sub.floors))
            box.bound = min(box.bound, bound + rounding)
            if bound > best:
                best = try_point(sub, box, spare, work, best, point)
            if bound > best + slack:
                cut = switch_on(sub, box, work, bound, best + slack)
                if (box.mixed and drop_candidates(sub, box, work, best + slack)) or cut:
                    closed = max(closed, best + slack + rounding)
                if not cut:
                    branch(sub, box, spare, work)
                left += 1 if cut else 2
                continue
        closed = max(closed, box.bound)
    batch.value[i], batch.closed[i], batch.left[i], batch.nodes[i] = best, closed, left, nodes


@kernel
def run_batch(gains: Gains, clusters: Clusters, batch: Batch, tickets: Ints) -> None:
    """Take searches from the batch until none is left. Any number of threads may do so at once."""
    depth, rows, width = batch.boxes.shape[1:]
    sub = new_subproblem(gains, clusters.cells, clusters.outside, batch.floors)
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
        for level in range(batch.left[i]):
            copy_box(sub, stack[level], batch.boxes[i, level])
