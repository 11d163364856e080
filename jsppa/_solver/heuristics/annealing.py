"""Simulated annealing that chooses one candidate for each subchannel. It is how users are assigned.

A candidate names a user and a rate in each cell. A choice of candidates has two kinds of loss. Each
candidate has a cost, which values its rates at fixed weights. And each user has a loss for being
off its target rate, which is what those fixed weights miss. No bound rests on this estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel
from jsppa._solver.kernels.random import uniform

# The rows of the running sums for each user.
RATE, ADJUSTABLE, LINKS, LOSS, ROWS = range(5)

# Past a rise of this much in ln(water level), the loss grows only linearly, and cannot overflow.
_STEEPEST = 8.0


class Candidates(NamedTuple):
    """The candidates, in the order of their subchannels.

    Attributes:
        first: ``[subchannel + 1]`` where each subchannel's candidates begin.
        subchannel, cost: ``[candidate]``.
        user: ``[candidate, cell]``, numbered through all cells.
        rate: ``[candidate, cell]``.
        adjustable: ``[candidate, cell]`` 1 for a link whose rate follows its user's water level.
            It is 0 for one that is off or capped, or whose power is fixed.
    """

    first: Ints
    subchannel: Ints
    cost: Floats
    user: Ints
    rate: Floats
    adjustable: Floats


class Targets(NamedTuple):
    """``[user]`` what it loses with a rate other than its target.

    Attributes:
        rate: The target.
        weight: What its rate is worth there.
        logarithmic: 1 if its utility is the logarithm of its rate. If 0, it must make up a
            shortfall by raising its water level.
        least_change: ln(water level) changes by no less than this. Past it, spare rate is kept.
        min_rate: A shortfall from this rate must be made up as well.
        softness: Counts as so many more adjustable links. It is positive.
        miss: Its loss for being under `min_rate` at all.
        starvation: Its loss if it gets nothing.
    """

    rate: Floats
    weight: Floats
    logarithmic: Floats
    least_change: Floats
    min_rate: Floats
    softness: Floats
    miss: Floats
    starvation: Floats


@hot_step
def filling_loss(shortfall: float, links: float, least_change: float) -> float:
    """The loss of making up a shortfall of n·z nats on n links: n·(e^z - 1 - z)."""
    z = shortfall / links
    moved = min(max(z, least_change), _STEEPEST)
    return links * ((math.exp(moved) - 1) * (1 + z - moved) - moved)


@hot_step
def user_loss(targets: Targets, sums: Floats, u: int) -> float:
    """The loss of user u."""
    if sums[LINKS, u] < 0.5 and targets.starvation[u] > 0:
        return float(targets.starvation[u])
    rate = max(sums[RATE, u], 0.0)
    links = sums[ADJUSTABLE, u] + targets.softness[u]
    if targets.logarithmic[u]:
        scale = targets.rate[u] + links
        loss = rate - targets.rate[u] - scale * math.log((rate + links) / scale)
    else:
        loss = filling_loss(targets.rate[u] - rate, links, targets.least_change[u])
    if rate >= targets.min_rate[u]:
        return float(loss * targets.weight[u])
    loss += filling_loss(targets.min_rate[u] - rate, links, 0.0)
    return float(loss * targets.weight[u] + targets.miss[u])


@hot_step
def update_loss(targets: Targets, sums: Floats, u: int) -> float:
    """Work out a user's loss anew, and return its change."""
    before = sums[LOSS, u]
    sums[LOSS, u] = user_loss(targets, sums, u)
    return float(sums[LOSS, u] - before)


@hot_step
def count_in(candidates: Candidates, sums: Floats, j: int, sign: float) -> None:
    """Add a candidate to the sums, or take it out."""
    for k in range(candidates.user.shape[1]):
        u = candidates.user[j, k]
        sums[RATE, u] += sign * candidates.rate[j, k]
        sums[ADJUSTABLE, u] += sign * candidates.adjustable[j, k]
        sums[LINKS, u] += sign * (candidates.rate[j, k] > 0)


@hot_step
def move(candidates: Candidates, targets: Targets, sums: Floats, choice: Ints, j: int) -> float:
    """Give candidate j its subchannel, and return the change in the loss."""
    old = choice[candidates.subchannel[j]]
    choice[candidates.subchannel[j]] = j
    count_in(candidates, sums, old, -1.0)
    count_in(candidates, sums, j, 1.0)
    change = candidates.cost[j] - candidates.cost[old]
    for k in range(candidates.user.shape[1]):
        change += update_loss(targets, sums, candidates.user[j, k])
        if candidates.user[old, k] != candidates.user[j, k]:
            change += update_loss(targets, sums, candidates.user[old, k])
    return float(change)


@hot_step
def draw(state: Ints, count: int) -> int:
    """A whole number under `count`."""
    return int(uniform(state, 0) * count)


@hot_step
def swap_partner(candidates: Candidates, choice: Ints, old: int, new: int, state: Ints) -> int:
    """A second move, which turns the one from `old` to `new` into a swap; or `new` if none does.

    It takes another subchannel from a user who has just gained one. If it can, it gives that to the
    user who has just lost one.
    """
    cells = candidates.user.shape[1]
    k = draw(state, cells)
    for _ in range(cells):
        if candidates.user[old, k] == candidates.user[new, k]:
            k = (k + 1) % cells
    gainer, loser = candidates.user[new, k], candidates.user[old, k]
    partner, start = new, draw(state, len(choice))
    for turn in range(len(choice) if gainer != loser else 0):
        sub = (start + turn) % len(choice)
        if choice[sub] == new or candidates.user[choice[sub], k] != gainer:
            continue
        first = candidates.first[sub]
        count = candidates.first[sub + 1] - first
        offset = draw(state, count)
        for place in range(count):
            other = first + (offset + place) % count
            if candidates.user[other, k] == loser:
                return int(other)
            if partner == new and candidates.user[other, k] != gainer:
                partner = other
    return partner


@kernel
def anneal(
    candidates: Candidates, targets: Targets, best: Ints, temperatures: Floats, seed: int
) -> float:
    """Improve the choice `best` in place, with one move at each temperature. Returns its loss."""
    choice, state = best.copy(), np.full(1, seed)
    sums, loss = np.zeros((ROWS, len(targets.rate))), 0.0
    for j in choice:
        count_in(candidates, sums, j, 1.0)
        loss += candidates.cost[j]
    for u in range(len(targets.rate)):
        loss += update_loss(targets, sums, u)
    least = loss
    for temperature in temperatures:
        new = draw(state, len(candidates.subchannel))
        old = choice[candidates.subchannel[new]]
        if new == old:
            continue
        allowed = -temperature * math.log(uniform(state, 0))
        change = move(candidates, targets, sums, choice, new)
        if change > allowed:
            partner = swap_partner(candidates, choice, old, new, state)
            displaced = choice[candidates.subchannel[partner]]
            change += move(candidates, targets, sums, choice, partner)
            if change > allowed:
                move(candidates, targets, sums, choice, displaced)
                move(candidates, targets, sums, choice, old)
                continue
        loss += change
        if loss < least:
            least = loss
            for sub in range(len(choice)):
                best[sub] = choice[sub]
    return least
