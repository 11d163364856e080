"""The nodes of the search over discrete powers, and their bounds. See docs/discrete.md.

An *option* is one cell at one of its positive levels. A subchannel's options stand in a *row*, each
cell's together. The row has three *parts*: a strip, a left side and a right side, of which any may
be empty. A node is a *path* of options that are on, and its children add one later option.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, log1p, total, where
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Gains


class Rows(NamedTuple):
    """One for each subchannel. Arrays are ``[row, option]``, with a block of padding."""

    ends: Ints  # [row, 3] where each part ends
    cell: Ints
    after: Ints  # the first option of the next cell
    forced: Ints  # 1 if the cell may not be off
    power: Floats
    cost: Floats
    min_sinr: Floats
    theta: Floats  # for the strip: the share of its rate that goes to the left side


class Row(NamedTuple):
    """One row, laid out for the search. User m of option a has the SINR power[a] / J[m, a]."""

    users: int
    max_sinr: float
    left: int  # the first option of that side
    right: int
    end: int
    place: Floats  # [option] its own index
    after: Ints
    forced: Ints
    power: Floats
    cost: Floats
    min_sinr: Floats
    theta: Floats
    weight: Floats  # [user, option]
    outgoing: Floats  # [option, user, victim] what it adds to each J


class Stack(NamedTuple):
    """The nodes along a path. The first axis of each array is the depth."""

    path: Ints
    on: Floats  # [depth, option] 1 if it is on the path, and counts in the value
    j: Floats  # [depth, user, option]
    own: Floats  # [depth, option] each option's rate less its cost, if it is on
    value: Floats
    rest: Floats  # [depth, option] a bound on what the options from there onwards can add
    next: Ints  # the next child


@step
def new_stack(users: int, depth: int, width: int) -> Stack:
    """Room for that many nodes."""
    return Stack(
        path=np.zeros(depth, np.int64),
        on=np.zeros((depth, width)),
        j=np.ones((depth, users, width)),
        own=np.zeros((depth, width)),
        value=np.zeros(depth),
        rest=np.zeros((depth, width)),
        next=np.zeros(depth, np.int64),
    )


@step
def load(gains: Gains, rows: Rows, r: int, stack: Stack) -> Row:
    """Lay out row r, and put its empty path on the stack."""
    users, width = gains.weights.shape[1], rows.cell.shape[1]
    gain, count = gains.gain[r], rows.ends[r, 2]
    row = Row(
        users=users,
        max_sinr=gains.max_sinr,
        left=rows.ends[r, 0],
        right=rows.ends[r, 1],
        end=count,
        place=np.empty(width),
        after=rows.after[r],
        forced=rows.forced[r],
        power=rows.power[r],
        cost=rows.cost[r],
        min_sinr=rows.min_sinr[r],
        theta=rows.theta[r],
        weight=np.zeros((users, width)),
        outgoing=np.zeros((count + 1, users, width)),
    )
    for a in range(width):
        row.place[a] = a
    for a in range(count):
        cell = rows.cell[r, a]
        for m in range(users):
            reached = gain[cell, m, cell] > 0.0
            noise = 1.0 / gain[cell, m, cell] if reached else HUGE
            stack.j[0, m, a], row.weight[m, a] = noise, gains.weights[cell, m] * reached
            for b in range(count if reached else 0):
                if rows.cell[r, b] != cell:
                    row.outgoing[b, m, a] = gain[cell, m, rows.cell[r, b]] * row.power[b] * noise
    # Nobody hears the padding, so switching it on gives the worths of the empty path.
    switch_on(row, stack, 0, count, range(0), count)
    for a in range(count):
        stack.own[0, a] = stack.own[1, a]
    return row


@hot_step
def switch_on(row: Row, stack: Stack, depth: int, a: int, skip: range, last: int) -> float:
    """Make the child `a` of the node at this depth, and return its value.

    That is done for the options up to `last`, but for the blocks that lie within `skip`.
    """
    stack.path[depth], value = a, full(0.0)
    for k in range(0, last, WIDTH):
        if skip.start <= k and k + WIDTH <= skip.stop:
            continue
        ks = block(k)
        rate = best_sinr = full(0.0)
        for m in range(row.users):
            stack.j[depth + 1, m, ks] = j = stack.j[depth, m, ks] + row.outgoing[a, m, ks]
            sinr = min(row.power[ks] / j, row.max_sinr)
            rate, best_sinr = max(rate, row.weight[m, ks] * log1p(sinr)), max(best_sinr, sinr)
        own = where(best_sinr < row.min_sinr[ks], -HUGE, rate - row.cost[ks])
        on = where(row.place[ks] == a, 1.0, stack.on[depth, ks])
        stack.own[depth + 1, ks], stack.on[depth + 1, ks] = own, on
        value += on * own
    return total(value)


@hot_step
def convex_excess(row: Row, stack: Stack, base: int, depth: int, is_left: bool) -> float:
    """What the strip's rates gain if only one side's share of them hears that side, but louder.

    The node at `base` has the strip's options, and that at `depth` adds some of that side.
    """
    excess = full(0.0)
    for k in range(0, row.left, WIDTH):
        ks = block(k)
        share, rate = row.theta[ks] if is_left else 1.0 - row.theta[ks], full(0.0)
        for m in range(row.users):
            quiet = stack.j[base, m, ks]
            loud = quiet + (stack.j[depth, m, ks] - quiet) / share
            # A rate that starts at the cap is not convex, so it is taken to stay there.
            sinr = where(row.power[ks] > row.max_sinr * quiet, row.max_sinr, row.power[ks] / loud)
            rate = max(rate, row.weight[m, ks] * log1p(sinr))
        mean = share * (rate - row.cost[ks]) + (1.0 - share) * stack.own[base, ks]
        excess += stack.on[base, ks] * (mean - stack.own[depth, ks])
    return total(excess)


@hot_step
def bound_part(row: Row, stack: Stack, dolls: Floats, depth: int, first: int, last: int) -> None:
    """Fill in `rest` from `first` to `last`, within one part. That at `last` is known."""
    rest = beyond = stack.rest[depth, last]
    for a in range(last - 1, first - 1, -1):
        with_it = stack.own[depth, a] + stack.rest[depth, row.after[a]]
        rest = stack.rest[depth, a] = min(dolls[a] + beyond, max(rest, with_it))
