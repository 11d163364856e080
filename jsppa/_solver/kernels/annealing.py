"""Simulated annealing over one candidate for each subchannel, to round a time-shared solution.

A choice falls short of the dual bound in two ways. Each candidate has a reduced cost. And a user
whose rate is off its target must move its water level, which costs more than the prices say: with
n links and a shortfall of n·z nats, w·n·(e^z - 1 - z). No bound rests on this estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel
from jsppa._solver.kernels.multistart import uniform

# The rows of the running sums for each user.
RATE, FREEDOM, LINKS, LOSS, ROWS = range(5)

# The draws in search of a swap. The later half accept any user as the one who gains by it.
_TRIES = 40


class Candidates(NamedTuple):
    """``[candidate, cell]``, but for the first two. Users are numbered through all cells."""

    subchannel: Ints
    reduced_cost: Floats
    user: Ints
    rate: Floats
    freedom: Floats  # 1 for a link whose rate follows the water level; 0 if it is off or capped


class Targets(NamedTuple):
    """``[user]``. Weights are in units of utility."""

    rate: Floats
    min_rate: Floats
    weight: Floats
    give: Floats  # how far the target itself falls as ln(weight) rises
    lowest: Floats  # ln(weight) falls by no more than this: past it, spare rate is simply kept
    starved: Floats  # the loss if the user gets nothing


@hot_step
def level_loss(shortfall: float, freedom: float, lowest: float) -> float:
    """The loss of making up a shortfall, for a weight of 1."""
    z = shortfall / freedom
    moved = min(max(z, lowest), 8.0)
    return freedom * ((math.exp(moved) - 1) * (1 + z - moved) - moved)


@hot_step
def update_loss(targets: Targets, sums: Floats, u: int) -> float:
    """Work out a user's loss anew, and return its change."""
    rate, freedom = sums[RATE, u], sums[FREEDOM, u] + 0.02
    loss = level_loss(targets.rate[u] - rate, freedom + targets.give[u], targets.lowest[u])
    if targets.give[u] > 0 and rate < targets.min_rate[u]:
        loss += level_loss(targets.min_rate[u] - rate, freedom, 0.0)
    loss = loss * targets.weight[u] + (targets.starved[u] if sums[LINKS, u] < 0.5 else 0.0)
    change, sums[LOSS, u] = loss - sums[LOSS, u], loss
    return float(change)


@hot_step
def count_in(candidates: Candidates, sums: Floats, j: int, sign: float) -> None:
    """Add a candidate to the sums, or take it out."""
    for k in range(candidates.user.shape[1]):
        u = candidates.user[j, k]
        sums[RATE, u] += sign * candidates.rate[j, k]
        sums[FREEDOM, u] += sign * candidates.freedom[j, k]
        sums[LINKS, u] += sign * (candidates.rate[j, k] > 0)


@hot_step
def switch(candidates: Candidates, targets: Targets, sums: Floats, choice: Ints, j: int) -> float:
    """Give candidate j its subchannel, and return the change in the loss."""
    old, choice[candidates.subchannel[j]] = choice[candidates.subchannel[j]], j
    count_in(candidates, sums, old, -1.0)
    count_in(candidates, sums, j, 1.0)
    change = candidates.reduced_cost[j] - candidates.reduced_cost[old]
    for k in range(candidates.user.shape[1]):
        change += update_loss(targets, sums, candidates.user[j, k])
        if candidates.user[old, k] != candidates.user[j, k]:
            change += update_loss(targets, sums, candidates.user[old, k])
    return float(change)


@hot_step
def partner(candidates: Candidates, choice: Ints, j: int, state: Ints) -> int:
    """A candidate that takes another subchannel from a user to whom j gives one; or j itself."""
    old, (count, cells) = choice[candidates.subchannel[j]], candidates.user.shape
    first = int(uniform(state, 0) * cells)
    for turn in range(cells):
        k = (first + turn) % cells
        gains, loses = candidates.user[j, k], candidates.user[old, k]
        if gains != loses:
            for attempt in range(_TRIES):
                other = int(uniform(state, 0) * count)
                holder = candidates.user[choice[candidates.subchannel[other]], k]
                taker = candidates.user[other, k]
                if holder == gains != taker and (taker == loses or attempt > _TRIES // 2):
                    return other
            break
    return j


@kernel
def anneal(
    candidates: Candidates, targets: Targets, best: Ints, temperatures: Floats, seed: int
) -> float:
    """Improve the choice `best` in place, with one move at each temperature. Returns its loss."""
    choice, state = best.copy(), np.full(1, seed)
    sums, loss = np.zeros((ROWS, len(targets.rate))), 0.0
    for j in choice:
        count_in(candidates, sums, j, 1.0)
        loss += candidates.reduced_cost[j]
    for u in range(len(targets.rate)):
        loss += update_loss(targets, sums, u)
    least = loss
    for temperature in temperatures:
        j = int(uniform(state, 0) * len(candidates.subchannel))
        old, allowed = choice[candidates.subchannel[j]], -temperature * math.log(uniform(state, 0))
        if j == old:
            continue
        other = partner(candidates, choice, j, state)
        change = switch(candidates, targets, sums, choice, j)
        if change > allowed:
            other_old = choice[candidates.subchannel[other]]
            change += switch(candidates, targets, sums, choice, other)
            if change > allowed:
                switch(candidates, targets, sums, choice, other_old)
                switch(candidates, targets, sums, choice, old)
                continue
        loss += change
        if loss < least:
            least = loss
            for sub in range(len(choice)):
                best[sub] = choice[sub]
    return least
