"""Depth-first branch and bound on one subproblem, for a fixed number of nodes at a time."""

from typing import NamedTuple

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.box import BOUND, HUGE, POINT, copy_box, mixed_seat, whole_box, workspace
from jsppa._solver.kernels.branch import branch
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, log1p, some, take_ticket, total
from jsppa._solver.kernels.mixture import drop_candidates
from jsppa._solver.kernels.relax import chord_bound, switch_on
from jsppa._solver.kernels.shrink import is_smooth, shrink_box
from jsppa._solver.kernels.subproblem import (
    MIN_SINR,
    MOST,
    PAYMENT,
    PRICE,
    SHIFT,
    Clusters,
    Gains,
    Subproblem,
    load,
    new_subproblem,
    received,
    tabulate,
)
from jsppa._solver.kernels.tables import Table, tables
from jsppa._solver.kernels.users import beat_rival, evaluate, seat_candidates


class Batch(NamedTuple):
    """Depth-first searches that threads share. The first axis of each array is the search."""

    quota: int  # nodes for each
    floors: bool  # whether any subproblem has a MIN_SINR
    cluster: Ints
    slack: Floats
    # In: [search, 0] is the box to search, or has the bound HUGE for the whole domain.
    # Out: the first `left` are the boxes still to be searched.
    boxes: Floats
    left: Ints
    value: Floats  # in and out: the incumbent's
    point: Floats  # out, if the value rose: where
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
            rate = max(rate, sub.weight[m, ks] * log1p(sub.terms[MOST, ks] / sub.noise[m, ks]))
        size += rate + sub.terms[PRICE, ks] * sub.terms[MOST, ks]
    for k in range(0, sub.width if sub.outside else 0, WIDTH):
        ks = block(k)
        payment = max(sub.terms[PAYMENT, ks], 0.0 - sub.terms[PAYMENT, ks])
        size += payment * (1.0 + log1p(sub.terms[MOST, ks] / sub.terms[SHIFT, ks]))
    return 1e-12 * max(1.0, (sub.cells + sub.outside) / 16) * total(size)


@step
def meet_floors(sub: Subproblem, power: Table) -> bool:
    """Raise powers to their floors, scale all back into their limits, and say if that settled."""
    for _ in range(200):
        short = False
        for k in range(0, sub.cells, WIDTH):
            ks = block(k)
            j = sub.noise[0, ks] + received(sub, 0, power, ks)
            short |= some(power[ks] < sub.terms[MIN_SINR, ks] * j * (1 - 1e-10))
            power[ks] = max(power[ks], sub.terms[MIN_SINR, ks] * j)
        scale = 1.0
        for k in range(sub.cells):
            if power[k] * scale > sub.terms[MOST, k]:
                scale = sub.terms[MOST, k] / power[k]
        for k in range(sub.cells):
            power[k] = min(power[k] * scale, sub.terms[MOST, k])
        if not short:
            return True
    return False


@hot_step
def try_point(
    sub: Subproblem, box: Table, spare: Table, each: Table, best: float, point: Floats
) -> float:
    """Keep the box's point in `point` if it beats `best`, and return the higher value."""
    value, found = evaluate(sub, box, each), box
    if sub.floors and value > best:
        copy_box(sub, box, spare)
        value = evaluate(sub, spare, each) if meet_floors(sub, spare[POINT]) else -HUGE
        found = spare
        evaluate(sub, box, each)
    if not value > best:
        return best
    for k in range(len(point)):
        point[k] = found[POINT, k]
    return value


@hot_step
def search_box(
    sub: Subproblem,
    each: Table,
    work: Table,
    stack: Table,
    depth: int,
    best: float,
    point: Floats,
    slack: float,
    quota: int,
) -> tuple[float, float, int, int]:
    """Search ``stack[0]`` for points over `best`, leaving boxes within `slack` of it.

    Returns the best value, a bound on what was closed, the boxes left on the stack, and the nodes.
    """
    rounding = rounding_error(sub)
    slack, closed, left, nodes = max(slack, rounding), -HUGE, 1, 0
    seat_candidates(sub, stack[0])
    best = try_point(sub, stack[0], stack[1], each, best, point)
    while 0 < left < depth and nodes < quota:
        left -= 1
        box = stack[left]
        if box[BOUND] > best + slack:
            nodes += 1
            if sub.users > 1:
                seat_candidates(sub, box)
                for k in range(0, sub.cells, WIDTH):
                    beat_rival(sub, box, block(k))
                seat_candidates(sub, box)
            if not shrink_box(sub, box, each, work):
                continue
            bound = chord_bound(sub, box, each, work, best + slack, is_smooth(sub, box, sub.floors))
            box[BOUND] = min(box[BOUND], bound + rounding)
            if bound > best:
                best = try_point(sub, box, stack[left + 1], each, best, point)
            if bound > best + slack:
                cut = switch_on(sub, box, each, bound, best + slack)
                if (mixed_seat(box) and drop_candidates(sub, box, each, best + slack)) or cut:
                    closed = max(closed, best + slack + rounding)
                if not cut:
                    branch(sub, box, stack[left + 1], each, work)
                left += 1 if cut else 2
                continue
        closed = max(closed, box[BOUND])
    return best, closed, left, nodes


@kernel
def run_batch(gains: Gains, clusters: Clusters, batch: Batch, tickets: Ints) -> None:
    """Take searches from the batch until none is left. Any number of threads may do so at once."""
    depth, rows, width = batch.boxes.shape[1:]
    sub = new_subproblem(gains, clusters.cells, clusters.outside, batch.floors)
    each, work = workspace(sub)
    stack = tables(depth, rows, width)
    while True:
        i = take_ticket(tickets)
        if i >= len(batch.cluster):
            return
        c = batch.cluster[i]
        load(sub, gains, clusters.subchannel[c], clusters.members[c], clusters.terms[c])
        tabulate(sub)
        copy_box(sub, batch.boxes[i, 0], stack[0])
        if stack[0][BOUND] == HUGE:
            whole_box(sub, stack[0])
        batch.value[i], batch.closed[i], batch.left[i], batch.nodes[i] = search_box(
            sub,
            each,
            work,
            stack,
            depth,
            batch.value[i],
            batch.point[i],
            batch.slack[i],
            batch.quota,
        )
        for level in range(batch.left[i]):
            copy_box(sub, stack[level], batch.boxes[i, level])
