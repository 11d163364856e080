"""Depth-first search over discrete powers, with Russian dolls. The proofs are in docs/discrete.md.

Switching on never helps another cell. So the options from `a` to the end of its part add no more
to a node than they are worth by themselves, which is the *doll* of `a`. Each doll is found by a
search that the later ones bound. Where a search proves long, they are found anew under its root.
"""

from typing import NamedTuple

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import take_ticket
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.options import (
    Row,
    Rows,
    Stack,
    bound_part,
    convex_excess,
    load,
    new_stack,
    switch_on,
)
from jsppa._solver.kernels.subproblem import Gains

# What a dive maximises: a doll; what the right side can add, with its share of the strip; or F.
DOLL, RIGHT_SIDE, WHOLE = range(3)


class Tasks(NamedTuple):
    """Nodes to search, which threads share. The first axis of each array is the task."""

    row: Ints
    path: Ints  # [task, depth] its options, and then -1. Out: those of a better incumbent
    dolls: Floats  # [task, option] in and out
    doll_nodes: Ints  # in and out: what finding them took
    right_side: Floats  # in and out: a bound on the RIGHT_SIDE under its strip, or HUGE
    slack: Floats
    value: Floats  # in and out: the incumbent's
    closed: Floats  # out: a bound on all but the children that are left open
    children: Floats  # [task, option] out: a bound on each open child, or -HUGE
    nodes: Ints  # out


class Root(NamedTuple):
    """The node of task `i`, on the stack."""

    i: int
    depth: int
    strip_depth: int  # how many of its options are the strip's
    first: int  # its first child
    last_forced: int  # a path is a solution once it is past this option


@hot_step
def look_ahead(
    row: Row,
    stack: Stack,
    tasks: Tasks,
    root: Root,
    depth: int,
    first: int,
    last: int,
    convex: bool,
) -> None:
    """Open the node at this depth, whose children are the options from `first` to `last`."""
    dolls = tasks.dolls[root.i]
    stack.rest[depth, last], stack.next[depth] = 0.0, first
    bound_part(row, stack, dolls, depth, max(first, row.right), last)
    if first > row.right:
        return
    if convex:
        by_convexity = tasks.right_side[root.i] + convex_excess(
            row, stack, root.strip_depth, depth, True
        )
        stack.rest[depth, row.right] = min(stack.rest[depth, row.right], by_convexity)
    bound_part(row, stack, dolls, depth, max(first, row.left), min(last, row.right))
    bound_part(row, stack, dolls, depth, first, min(last, row.left))


@hot_step
def is_convex(row: Row, tasks: Tasks, root: Root) -> bool:
    """Whether the bound by convexity holds at the root, and on the left side under it."""
    return bool(tasks.right_side[root.i] < HUGE and root.first <= row.right)


@hot_step
def next_child(row: Row, a: int) -> int:
    """The child after this one. None passes over a cell that is forced."""
    return row.end if row.forced[a] and row.after[a] == a + 1 else a + 1


@hot_step
def try_path(stack: Stack, tasks: Tasks, i: int, depth: int, value: float) -> None:
    """Make the path up to this depth the incumbent, if it is better."""
    if value > tasks.value[i]:
        tasks.value[i] = value
        for place in range(tasks.path.shape[1]):
            tasks.path[i, place] = stack.path[place] if place < depth else -1


@step
def dive(
    row: Row,
    stack: Stack,
    tasks: Tasks,
    root: Root,
    aim: int,
    children: range,
    best: float,
    quota: int,
) -> tuple[int, float]:
    """Search these children of the root for more than `best`, until the task has `quota` nodes.

    Returns the first child that is unfinished, or else the end; and a bound on those before it.
    """
    i, depth, last = root.i, root.depth, children.stop
    nodes, closed = tasks.nodes[i], -HUGE
    slack = tasks.slack[i] * (1.0 if aim == WHOLE else tuning.DOLL_SLACK)
    skip = range(row.left if aim == RIGHT_SIDE else 0, 0 if aim == WHOLE else children.start)
    convex = aim == WHOLE and is_convex(row, tasks, root)
    look_ahead(row, stack, tasks, root, depth, children.start, last, convex)
    while depth >= root.depth:
        a = stack.next[depth]
        bound = stack.value[depth] + stack.rest[depth, a] if a < last else -HUGE
        if bound <= best + slack or a >= last:
            closed, depth = max(closed, bound), depth - 1
            continue
        after = row.after[a]
        stack.next[depth] = next_child(row, a) if aim == WHOLE else a + 1
        bound = stack.value[depth] + stack.own[depth, a] + stack.rest[depth, after]
        if bound <= best + slack:
            closed = max(closed, bound)
            continue
        if nodes >= quota:
            stack.path[depth] = a
            break
        nodes += 1
        value = switch_on(row, stack, depth, a, skip, last)
        if aim == RIGHT_SIDE:
            value += convex_excess(row, stack, root.depth, depth + 1, False)
        if aim != WHOLE or after > root.last_forced:
            closed, best = max(closed, value), max(best, value)
            if aim == WHOLE:
                try_path(stack, tasks, i, depth + 1, value)
        # A bound by convexity is on what is added to its own node's value, and not to a child's.
        is_left = convex and a < row.right
        bound = HUGE if is_left else value + stack.rest[depth, after]
        if bound <= best + slack:
            closed = max(closed, bound)
            continue
        depth += 1
        stack.value[depth] = value
        look_ahead(row, stack, tasks, root, depth, after, last, is_left)
    tasks.nodes[i] = nodes
    return last if depth < root.depth else stack.path[root.depth], closed


@hot_step
def enter(row: Row, stack: Stack, tasks: Tasks, i: int) -> Root:
    """Put the path of a task on the stack."""
    depth = strip_depth = first = 0
    for a in tasks.path[i]:
        if a >= 0:
            stack.value[depth + 1] = switch_on(row, stack, depth, a, range(0), row.end)
            depth, strip_depth, first = depth + 1, strip_depth + (a < row.left), row.after[a]
    last_forced = -1
    for a in range(first, row.end):
        last_forced = a if row.forced[a] else last_forced
    return Root(i, depth, strip_depth, first, last_forced)


@hot_step
def find_dolls(row: Row, stack: Stack, tasks: Tasks, root: Root, first: int, most: int) -> None:
    """Lower the dolls from `first` to those under the root's interference, in `most` nodes."""
    dolls, before, value = tasks.dolls[root.i], tasks.nodes[root.i], stack.value[root.depth]
    stack.value[root.depth] = 0.0
    for a in stack.path[: root.depth]:
        stack.on[root.depth, a] = 0.0
    for a in range(row.end - 1, first - 1, -1):
        last = row.left if a < row.left else row.right if a < row.right else row.end
        without = dolls[a + 1] if a + 1 < last else 0.0
        done, with_it = dive(row, stack, tasks, root, DOLL, range(a, last), without, before + most)
        dolls[a] = min(
            dolls[a], max(without, with_it) if done == last else stack.rest[root.depth, a]
        )
    for a in stack.path[: root.depth]:
        stack.on[root.depth, a] = 1.0
    stack.value[root.depth], tasks.doll_nodes[root.i] = value, tasks.nodes[root.i] - before


@hot_step
def bound_right_side(row: Row, stack: Stack, tasks: Tasks, root: Root, quota: int) -> None:
    """Bound what the right side can add to a root that has only options of the strip.

    That need not be tight where it is low enough to close the task, whatever the left side adds.
    """
    i, value, rest = root.i, stack.value[root.depth], stack.rest[root.depth]
    look_ahead(row, stack, tasks, root, root.depth, row.left, row.end, False)
    if value + rest[row.left] <= tasks.value[i] + tasks.slack[i]:
        return
    enough = max(value, tasks.value[i] - (rest[row.left] - rest[row.right]))
    side = range(row.right, row.end)
    done, closed = dive(row, stack, tasks, root, RIGHT_SIDE, side, enough, quota)
    if done == row.end:
        tasks.right_side[i] = max(closed - value, 0.0)


@hot_step
def search_sides(row: Row, stack: Stack, tasks: Tasks, root: Root, first: int, most: int) -> int:
    """Search the children from `first`: with the parent's dolls, and if need be with new ones.

    Returns the first that is unfinished.
    """
    i, only_strip = root.i, 0 < root.depth == root.strip_depth
    quota = tuning.LEAST_DIVE + int(tuning.OLD_DOLLS * tasks.doll_nodes[i])
    for has_new_dolls in False, True:
        if has_new_dolls:
            lowest = root.first if root.first < row.left else row.after[first]
            find_dolls(row, stack, tasks, root, lowest, most)
            quota = tasks.nodes[i] + most
        if only_strip and tasks.right_side[i] == HUGE:
            bound_right_side(row, stack, tasks, root, quota)
        if has_new_dolls:
            quota = tasks.nodes[i] + min(nodes_before_split(row, stack, tasks, root, first), most)
        children, best = range(first, row.end), tasks.value[i]
        first, closed = dive(row, stack, tasks, root, WHOLE, children, best, quota)
        tasks.closed[i] = max(tasks.closed[i], closed)
        if first == row.end:
            break
    return first


@step
def nodes_before_split(row: Row, stack: Stack, tasks: Tasks, root: Root, first: int) -> int:
    """A split brings new dolls, which are of little use where the bound is already close."""
    i, depth = root.i, root.depth
    look_ahead(row, stack, tasks, root, depth, first, row.end, is_convex(row, tasks, root))
    is_close = stack.value[depth] + stack.rest[depth, first] < tuning.CLOSE_BOUND * tasks.value[i]
    share = tuning.CLOSE_DOLLS if is_close else tuning.NEW_DOLLS
    return tuning.LEAST_DIVE + int(share * tasks.doll_nodes[i])


@hot_step
def run_task(row: Row, stack: Stack, tasks: Tasks, i: int, most: int) -> None:
    """Search past the strip. The children in the strip, and any that are unfinished, stay open."""
    root = enter(row, stack, tasks, i)
    if root.last_forced < 0:
        try_path(stack, tasks, i, root.depth, stack.value[root.depth])
        tasks.closed[i] = stack.value[root.depth]
    past_strip = root.first
    while past_strip < row.left:
        past_strip = next_child(row, past_strip)
    unfinished = past_strip
    if past_strip < row.end:
        unfinished = search_sides(row, stack, tasks, root, past_strip, most)
    look_ahead(row, stack, tasks, root, root.depth, root.first, row.end, False)
    a = root.first
    while a < row.end:
        if not past_strip <= a < unfinished:
            value = switch_on(row, stack, root.depth, a, range(0), row.end)
            tasks.children[i, a] = value + stack.rest[root.depth, row.after[a]]
        a = next_child(row, a)


@kernel
def run_tasks(gains: Gains, rows: Rows, tasks: Tasks, most: int, tickets: Ints) -> None:
    """Take tasks until none is left. Any number of threads may do so at once.

    No task spends more than `most` nodes on its dolls.
    """
    stack = new_stack(gains.weights.shape[1], tasks.path.shape[1] + 2, rows.cell.shape[1])
    i = take_ticket(tickets)
    while i < len(tasks.row):
        r = tasks.row[i]
        row = load(gains, rows, r, stack)
        while i < len(tasks.row) and tasks.row[i] == r:
            run_task(row, stack, tasks, i, most)
            i = take_ticket(tickets)
