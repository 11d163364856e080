"""Depth-first search over discrete powers, with Russian dolls. The proofs are in docs/discrete.md.

An *option* is one cell at one of its positive levels. A subchannel's options stand in a row, each
cell's together. A node is a *path* of options that are on, and its children add one later option.
Switching on never helps another cell. So the options from j onwards add no more to a node than
they are worth by themselves, which is the j-th *doll*. Dolls are found for each *part* of the row
as if the other parts were silent, and found anew under a path whose search proves long.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    block,
    full,
    log1p,
    take_ticket,
    where,
)
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Gains

# No SNR is over 1e30, so a product of this many factors 1 + SINR is finite.
_FACTORS = 9


class Rows(NamedTuple):
    """One for each subchannel. Arrays are ``[row, option]``, with a block of padding."""

    count: Ints  # [row] of its options
    strip: Ints  # [row] the children among this many first options become tasks of their own
    cell: Ints
    after: Ints  # the first option of the next cell
    part_end: Ints  # the first option of the next part
    forced: Ints  # 1 if the cell may not be off
    power: Floats
    cost: Floats
    min_sinr: Floats


class Tasks(NamedTuple):
    """Nodes to search, which threads share. The first axis of each array is the task."""

    row: Ints
    path: Ints  # [task, depth] its options, and then -1. Out: those of a better incumbent
    dolls: Floats  # [task, option] in and out
    doll_nodes: Ints  # in and out: what finding them took
    slack: Floats
    value: Floats  # in and out: the incumbent's
    closed: Floats  # out: a bound on all but the children that are left open
    children: Floats  # [task, option] out: a bound on each open child, or -HUGE
    nodes: Ints  # out


class Row(NamedTuple):
    """One row, laid out for the search. User m of option a has the SINR power[a] / J[m, a]."""

    users: int
    max_sinr: float
    after: Ints
    part_end: Ints
    forced: Ints
    power: Floats
    cost: Floats
    min_sinr: Floats
    unweighted: Ints  # [option] 1 if all its users have the weight 1
    weight: Floats  # [user, option]
    outgoing: Floats  # [option, user, victim] what it adds to each J
    incoming: Floats  # [victim, user, option] the same numbers


class Stack(NamedTuple):
    """The nodes along a path. The first axis of each array is the depth."""

    path: Ints
    j: Floats  # [depth, user, option]
    value: Floats
    spent: Floats  # the cost of the path
    own: Floats  # [depth, option] what the option itself would add
    rest: Floats  # [depth, option] a bound on what the options from there onwards can add
    others: Floats  # [depth, option] the path's rates, if that option were on too
    ready: Ints  # `others` is filled in up to this option
    next: Ints  # the next child


class Dive(NamedTuple):
    """One depth-first search: of the options from `first` to `last`, under the node at `root`."""

    root: int
    first: int
    last: int
    is_doll: bool  # if so, the root's own rates do not count, and no cell is forced
    last_forced: int  # a path is a solution once it is past this option
    quota: int  # it stops once the task has taken this many nodes


@step
def load(gains: Gains, rows: Rows, r: int, row: Row, stack: Stack) -> None:
    """Fill `row` with row r, and the stack with its empty path."""
    gain, count = gains.gain[r], rows.count[r]
    for a in range(count):
        cell = rows.cell[r, a]
        row.after[a], row.forced[a] = rows.after[r, a], rows.forced[r, a]
        row.part_end[a] = rows.part_end[r, a]
        row.power[a], row.cost[a] = rows.power[r, a], rows.cost[r, a]
        row.min_sinr[a], row.unweighted[a] = rows.min_sinr[r, a], 1
        for m in range(row.users):
            reached = gain[cell, m, cell] > 0.0
            noise = 1.0 / gain[cell, m, cell] if reached else HUGE
            stack.j[0, m, a], row.weight[m, a] = noise, gains.weights[cell, m] * reached
            if reached and gains.weights[cell, m] != 1.0:
                row.unweighted[a] = 0
            for b in range(count):
                counts = reached and rows.cell[r, b] != cell
                heard = gain[cell, m, rows.cell[r, b]] * rows.power[r, b] * noise if counts else 0.0
                row.outgoing[b, m, a] = row.incoming[a, m, b] = heard


@hot_step
def own_worth(row: Row, stack: Stack, depth: int, ks: Block) -> Lanes:
    """The rate less the cost of each option of a block, under the interference of the path."""
    rate = best_sinr = full(0.0)
    for m in range(row.users):
        sinr = min(row.power[ks] / stack.j[depth, m, ks], row.max_sinr)
        rate, best_sinr = max(rate, row.weight[m, ks] * log1p(sinr)), max(best_sinr, sinr)
    return where(best_sinr < row.min_sinr[ks], -HUGE, rate - row.cost[ks])


@hot_step
def path_rates(row: Row, stack: Stack, first: int, depth: int, ks: Block) -> Lanes:
    """The rates of the path's options from `first`, if one option of a block were on too."""
    rates = excess = full(0.0)  # Unweighted rates share one logarithm, of 1 + excess.
    factors = 0
    for place in range(first, depth):
        a = stack.path[place]
        rate = best_sinr = full(0.0)
        for m in range(row.users):
            j = row.incoming[a, m, ks] + stack.j[depth, m, a]
            sinr = min(row.power[a] / j, row.max_sinr)
            best_sinr = max(best_sinr, sinr)
            if not row.unweighted[a]:
                rate = max(rate, log1p(sinr) * row.weight[m, a])
        rates = where(best_sinr < row.min_sinr[a], -HUGE, rates + rate)
        if row.unweighted[a]:
            if factors == _FACTORS:
                rates, excess, factors = rates + log1p(excess), full(0.0), 0
            excess, factors = excess * (1.0 + best_sinr) + best_sinr, factors + 1
    return rates + log1p(excess)


@hot_step
def look_ahead(row: Row, stack: Stack, dolls: Floats, depth: int, first: int, last: int) -> None:
    """Open the node at this depth, whose children are the options from `first` to `last`."""
    for k in range(first - first % WIDTH, last, WIDTH):
        stack.own[depth, block(k)] = own_worth(row, stack, depth, block(k))
    rest = stack.rest[depth, last] = dolls[last]
    for a in range(last - 1, first - 1, -1):
        with_it = stack.own[depth, a] + stack.rest[depth, row.after[a]]
        rest = stack.rest[depth, a] = min(dolls[a], max(rest, with_it))
    stack.next[depth] = stack.ready[depth] = first


@hot_step
def child_value(row: Row, stack: Stack, counted: int, depth: int, a: int) -> float:
    """The objective of the path's options from `counted`, with the option `a`."""
    if a >= stack.ready[depth]:
        stack.others[depth, block(a)] = path_rates(row, stack, counted, depth, block(a))
        stack.ready[depth] = a + WIDTH
    return float(stack.others[depth, a] - stack.spent[depth] + stack.own[depth, a])


@hot_step
def switch_on(row: Row, stack: Stack, depth: int, a: int, first: int, last: int) -> None:
    """Make the next node's interference, on the options from `first` to `last`, and its cost."""
    for m in range(row.users):
        for k in range(first - first % WIDTH, last, WIDTH):
            ks = block(k)
            stack.j[depth + 1, m, ks] = stack.j[depth, m, ks] + row.outgoing[a, m, ks]
    stack.spent[depth + 1] = stack.spent[depth] + row.cost[a]


@hot_step
def next_child(row: Row, a: int, last: int) -> int:
    """The child after this one. None passes over a cell that is forced."""
    return last if row.forced[a] and row.after[a] == a + 1 else a + 1


@hot_step
def try_path(stack: Stack, tasks: Tasks, i: int, depth: int, value: float) -> None:
    """Make the path up to this depth the incumbent, if it is better."""
    if value > tasks.value[i]:
        tasks.value[i] = value
        for place in range(tasks.path.shape[1]):
            tasks.path[i, place] = stack.path[place] if place < depth else -1


@step
def search(row: Row, stack: Stack, tasks: Tasks, i: int, dive: Dive) -> tuple[int, float]:
    """Returns the root's first unfinished child, or `last`; and a bound on those before it."""
    dolls, depth, last, nodes = tasks.dolls[i], dive.root, dive.last, tasks.nodes[i]
    counted, low = (dive.root, dive.first) if dive.is_doll else (0, 0)
    closed = dolls[dive.first + 1] if dive.is_doll else -HUGE
    slack = tasks.slack[i] * (tuning.DOLL_SLACK if dive.is_doll else 1.0)
    cutoff = (closed if dive.is_doll else tasks.value[i]) + slack
    look_ahead(row, stack, dolls, depth, dive.first, last)
    while depth >= dive.root:
        a = stack.next[depth]
        remaining = stack.value[depth] + stack.rest[depth, a] if a < last else -HUGE
        if remaining <= cutoff:
            closed, depth = max(closed, remaining), depth - 1
            continue
        stack.path[depth], after = a, row.after[a]
        stack.next[depth] = a + 1 if dive.is_doll else next_child(row, a, last)
        value = child_value(row, stack, counted, depth, a)
        if dive.is_doll:
            closed, cutoff = max(closed, value + dolls[last]), max(cutoff, value + dolls[last] + slack)
        elif after > dive.last_forced:
            try_path(stack, tasks, i, depth + 1, value)
            closed, cutoff = max(closed, value), tasks.value[i] + slack
        bound = value + stack.rest[depth, after]
        if bound <= cutoff or after == last:
            closed = max(closed, bound)
            continue
        if nodes >= dive.quota:
            break
        switch_on(row, stack, depth, a, low, last)
        depth, nodes = depth + 1, nodes + 1
        stack.value[depth] = value
        look_ahead(row, stack, dolls, depth, after, last)
    tasks.nodes[i] = nodes
    return last if depth < dive.root else stack.path[dive.root], closed


@hot_step
def enter(row: Row, stack: Stack, path: Ints, count: int) -> int:
    """Put a path on the stack, and return its length."""
    depth = 0
    while depth < len(path) and path[depth] >= 0:
        a = stack.path[depth] = path[depth]
        stack.own[depth, block(a)], stack.ready[depth] = own_worth(row, stack, depth, block(a)), a
        stack.value[depth + 1] = child_value(row, stack, 0, depth, a)
        switch_on(row, stack, depth, a, 0, count)
        depth += 1
    return depth


@hot_step
def find_dolls(row: Row, stack: Stack, tasks: Tasks, i: int, scope: Dive) -> None:
    """Lower the dolls of these options to those under the root's interference, the last first."""
    root, before = scope.root, tasks.nodes[i]
    value, spent = stack.value[root], stack.spent[root]
    stack.value[root] = stack.spent[root] = 0.0
    for a in range(scope.last - 1, scope.first - 1, -1):
        dive = Dive(root, a, row.part_end[a], np.bool_(True), scope.last_forced, scope.quota)
        unfinished, doll = search(row, stack, tasks, i, dive)
        if unfinished == dive.last:
            tasks.dolls[i, a] = min(tasks.dolls[i, a], doll)
        else:
            tasks.dolls[i, a] = stack.rest[root, a]
    stack.value[root], stack.spent[root] = value, spent
    tasks.doll_nodes[i] = tasks.nodes[i] - before


@hot_step
def leave_open(row: Row, stack: Stack, tasks: Tasks, i: int, scope: Dive, skip: range) -> None:
    """Bound each child of the root, but for those to `skip`."""
    root, a = scope.root, scope.first
    look_ahead(row, stack, tasks.dolls[i], root, a, scope.last)
    while a < scope.last:
        if not skip.start <= a < skip.stop:
            value = child_value(row, stack, 0, root, a)
            tasks.children[i, a] = value + stack.rest[root, row.after[a]]
        a = next_child(row, a, scope.last)


@hot_step
def run_task(
    row: Row, stack: Stack, tasks: Tasks, i: int, count: int, strip: int, most: int
) -> None:
    """Search past the strip for a while. If that does not finish, find new dolls and go on."""
    root, no = enter(row, stack, tasks.path[i], count), np.bool_(False)
    first = row.after[stack.path[root - 1]] if root else 0
    first_forced, last_forced = count, -1
    for a in range(first, count):
        if row.forced[a]:
            first_forced, last_forced = min(first_forced, a), a
    if last_forced < 0:
        try_path(stack, tasks, i, root, stack.value[root])
        tasks.closed[i] = stack.value[root]
    start = done = max(first, strip)
    for turn in range(2 if start <= first_forced and start < count else 0):
        if turn:
            lowest = first if first < strip else row.after[done]
            quota = tasks.nodes[i] + most
            find_dolls(row, stack, tasks, i, Dive(root, lowest, count, no, last_forced, quota))
        share = tuning.NEW_DOLLS if turn else tuning.OLD_DOLLS
        nodes = tuning.LEAST_DIVE + int(share * tasks.doll_nodes[i])
        dive = Dive(root, done, count, no, last_forced, tasks.nodes[i] + nodes)
        done, closed = search(row, stack, tasks, i, dive)
        tasks.closed[i] = max(tasks.closed[i], closed)
        if done == count:
            break
    if first < strip or done < count:
        leave_open(
            row, stack, tasks, i, Dive(root, first, count, no, last_forced, 0), range(start, done)
        )


@step
def new_row(gains: Gains, width: int) -> Row:
    """Room for any row of that width."""
    users = gains.weights.shape[1]
    return Row(
        users=users,
        max_sinr=gains.max_sinr,
        after=np.zeros(width, np.int64),
        part_end=np.zeros(width, np.int64),
        forced=np.zeros(width, np.int64),
        power=np.zeros(width),
        cost=np.zeros(width),
        min_sinr=np.zeros(width),
        unweighted=np.zeros(width, np.int64),
        weight=np.zeros((users, width)),
        outgoing=np.zeros((width, users, width)),
        incoming=np.zeros((width, users, width)),
    )


@step
def new_stack(users: int, depth: int, width: int) -> Stack:
    """Room for that many nodes."""
    return Stack(
        path=np.zeros(depth, np.int64),
        j=np.zeros((depth, users, width)),
        value=np.zeros(depth),
        spent=np.zeros(depth),
        own=np.zeros((depth, width)),
        rest=np.zeros((depth, width)),
        others=np.zeros((depth, width)),
        ready=np.zeros(depth, np.int64),
        next=np.zeros(depth, np.int64),
    )


@kernel
def run_tasks(gains: Gains, rows: Rows, tasks: Tasks, most: int, tickets: Ints) -> None:
    """Take tasks until none is left. Any number of threads may do so at once.

    No task spends more than `most` nodes on its dolls.
    """
    row = new_row(gains, rows.cell.shape[1])
    stack = new_stack(row.users, tasks.path.shape[1] + 1, rows.cell.shape[1])
    r = -1
    while True:
        i = take_ticket(tickets)
        if i >= len(tasks.row):
            return
        if tasks.row[i] != r:
            r = tasks.row[i]
            load(gains, rows, r, row, stack)
        run_task(row, stack, tasks, i, rows.count[r], rows.strip[r], most)
