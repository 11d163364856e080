"""The users for fixed powers, under a fair objective or minimum rates.

Fixed powers fix the interference, so each cell is scheduled on its own. Users first share the
subchannels in time, which gives each a weight and a target rate. Annealing then rounds that. A
minimum rate, and the common rate of max-min, are soft at first and harden from pass to pass.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.annealing import Candidates, Targets, anneal
from jsppa._solver.heuristics.steps import SignSteps
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.utility import Utility

# A cell with at most this many schedules tries them all, which is as quick and is exact.
_MOST_ENUMERATED = 5000

# Users share a subchannel if its worth to them differs by about this share, at each step in turn.
_BLURS = np.geomspace(0.1, 0.003, 40)

# The first and the longest of those steps, in ln weight.
_WEIGHT_STEPS = {"first": 0.2, "longest": 0.7}

# The softness of each pass, in links.
_SOFTNESS = (0.5, 0.15, 0.05, 0.015, 0.005)

# A pass cools between these shares of the worth of its softness.
_COOLING = (0.6, 0.03)

# Each subchannel is offered to this many users.
_USERS_OFFERED = 4

# Each user is offered this many subchannels.
_SUBCHANNELS_OFFERED = 8

# The moves of a pass, for each of those candidates.
_MOVES = 12

# The fewest moves of a pass, which take no longer than Python takes to set it up.
_FEWEST_MOVES = 2000

# The most, which take some hundredths of a second.
_MOST_MOVES = 200_000

# A missed minimum rate costs this many links, over the root of the softness.
_MISS = 0.2

# Max-min aims at most this many times the softness over the value that it has reached.
_LEAD = 2.0

# A user that gets nothing loses this many times the worth of the whole cell.
_STARVATION = 1e6

# A schedule that meets the minimums is sought at most this many times.
_TRIES = 8

# Each try is hotter than the last by this factor, so that it leaves the last one's trap.
_HOTTER = 1.5

# Stands in for a rate or a weight of 0, in a quotient that is then multiplied by another.
_TRACE = 1e-100


class _Demands(NamedTuple):
    """The links' rates, and what the `Utility` asks of each user: in all cells, or in one."""

    rates: Floats
    linear: Floats
    logarithmic: Floats
    maximin: Floats
    min_rate: Floats


def schedule_users(rates: Floats, utility: Utility, clock: Clock) -> Ints:
    """``[subchannel, cell]`` users for these ``[subchannel, cell, user]`` rates, and -1 for none.

    That is the best schedule found, which may miss a minimum rate.
    """
    wanted = (utility.needy | (utility.weights > 0)) & rates.any(axis=0)
    terms = utility.linear, utility.logarithmic, utility.maximin, utility.min_rate
    demands = _Demands(*(wanted * values for values in (rates, *terms)))
    user, shared = np.full(rates.shape[:2], -1), None
    for k in np.flatnonzero(wanted.any(axis=1)):
        if clock.expired:
            break
        users = np.flatnonzero(wanted[k])
        on = np.flatnonzero(rates[:, k, users].any(axis=1))
        cell = _Demands(rates[on, k][:, users], *(term[k, users] for term in terms))
        if len(on) * np.log(len(users)) <= np.log(_MOST_ENUMERATED):
            every = np.array(list(itertools.product(range(len(users)), repeat=len(on))))
            user[on, k] = users[_best(cell, every)]
        else:
            weights, targets = shared = shared or _share_in_time(demands, clock)
            user[on, k] = users[_schedule_cell(cell, weights[k, users], targets[k, users], clock)]
    return user


def _totals(cell: _Demands, user: Ints) -> Floats:
    """``[..., user]`` rates of ``[..., subchannel]`` schedules."""
    served = user[..., None] == np.arange(len(cell.min_rate))
    return np.asarray((cell.rates * served).sum(axis=-2))


def _max_min(cell: _Demands, totals: Floats) -> Floats:
    """``[...]`` the max-min utility of the users that are served; 0 for another objective."""
    counts = (totals > 0) & (cell.maximin > 0)
    least = np.where(counts, totals / (cell.maximin + _TRACE), np.inf).min(axis=-1)
    return np.where(least < np.inf, least, 0.0)


def _best(cell: _Demands, schedules: Ints) -> Ints:
    """The schedule that misses the minimums least, starves fewest, and is then worth most."""
    totals = _totals(cell, schedules)
    missed = np.maximum(1 - totals / (cell.min_rate + TINY), 0) @ (cell.min_rate > 0)
    starved = ((totals == 0) & (cell.logarithmic + cell.maximin > 0)).sum(axis=1)
    logs = np.log(np.where(totals > 0, totals, 1.0))
    value = totals @ cell.linear + logs @ cell.logarithmic + _max_min(cell, totals)
    return np.asarray(schedules[np.lexsort((-value, starved, missed))[0]])


def _share_in_time(demands: _Demands, clock: Clock) -> tuple[Floats, Floats]:
    """``[..., user]`` about the weights and the rates of the optimum, if users could share.

    A user's weight rises while its rate is under the target that the weights imply.
    """
    rates, linear, logarithmic, maximin, min_rate = demands
    importance = np.where(logarithmic > 0, logarithmic * rates.shape[-1], 1.0)
    weights = np.where(linear > 0, linear, importance / (rates.sum(axis=0) + _TRACE))
    steps = SignSteps(**_WEIGHT_STEPS)
    for blur in _BLURS:
        worth = weights * rates
        shares = np.exp((worth / (worth.max(axis=-1, keepdims=True) + TINY) - 1) / blur)
        totals = (shares * rates / (shares.sum(axis=-1, keepdims=True) + TINY)).sum(axis=0)
        pooled = (weights * totals * (maximin > 0)).sum(axis=-1, keepdims=True)
        least = pooled / ((weights * maximin).sum(axis=-1, keepdims=True) + TINY)
        targets = np.maximum(logarithmic / weights + least * maximin, min_rate)
        if clock.expired:
            break
        short = targets - totals
        short *= (short > 0) | (weights > linear)
        weights = np.maximum(weights * np.exp(steps.along(short)), linear)
    return weights, targets


def _schedule_cell(cell: _Demands, weights: Floats, targets: Floats, clock: Clock) -> Ints:
    """A schedule with about these rates. If it misses a minimum, the minimums come first."""
    best = _anneal(cell, weights, targets)
    if _meets(cell, best):
        return best
    nothing = np.zeros(len(weights))
    minimums = _Demands(cell.rates, nothing, nothing, cell.min_rate, nothing)
    shared = _share_in_time(minimums, clock)
    for retry in range(_TRIES):
        best = _best(cell, np.array([best, _anneal(minimums, *shared, retry=retry)]))
        if _meets(cell, best) or clock.expired:
            break
    return _anneal(cell, weights, targets, feasible=best) if _meets(cell, best) else best


def _meets(cell: _Demands, user: Ints) -> bool:
    return bool((_totals(cell, user) >= cell.min_rate).all())


def _anneal(
    cell: _Demands, weights: Floats, targets: Floats, feasible: Ints | None = None, retry: int = 0
) -> Ints:
    """The best schedule of all passes. From a `feasible` one, no move may miss a minimum."""
    worth = weights * cell.rates
    link_worth = float(worth.max(axis=1).mean())
    schedules = [worth.argmax(axis=1) if feasible is None else feasible]
    # The worth of rate that is not owed to a minimum. Annealing adds the rest as a loss.
    slopes = cell.linear + cell.logarithmic / (targets + _TRACE) + weights * (cell.maximin > 0)
    candidates = _candidates(cell, worth, slopes, schedules[0])
    users = candidates.user[:, 0]
    choice = np.flatnonzero(users == schedules[0][candidates.subchannel])
    moves = min(max(_MOVES * len(users), _FEWEST_MOVES), _MOST_MOVES)
    temperatures = link_worth * np.geomspace(*_COOLING, moves)
    reached = np.inf
    # Without a minimum or max-min nothing is soft, and only the cooling is left.
    for softness in _SOFTNESS if (cell.min_rate + cell.maximin).any() else _SOFTNESS[1:2]:
        aims = _targets(cell, weights, targets, link_worth, softness, reached)
        if feasible is not None:
            aims.miss[:] = aims.starvation
        anneal(candidates, aims, choice, softness * temperatures * _HOTTER**retry, retry)
        schedules.append(users[choice])
        reached = float(_max_min(cell, _totals(cell, schedules[-1])))
    return _best(cell, np.array(schedules))


def _candidates(cell: _Demands, worth: Floats, slopes: Floats, start: Ints) -> Candidates:
    """The links of `start`, and those near the best of their subchannel or of their user."""
    regret = worth.max(axis=1, keepdims=True) - worth
    offered = regret <= np.sort(regret, axis=1)[:, :_USERS_OFFERED][:, -1:]
    offered |= regret <= np.sort(regret, axis=0)[:_SUBCHANNELS_OFFERED][-1]
    offered[np.arange(len(start)), start] = True
    subchannel, user = np.divmod(np.flatnonzero(offered), worth.shape[1])
    first = np.searchsorted(subchannel, np.arange(len(worth) + 1))
    rate = cell.rates[offered].reshape(-1, 1)
    cost = -slopes[user] * rate[:, 0]
    return Candidates(first, subchannel, cost, user.reshape(-1, 1), rate, np.zeros(rate.shape))


def _targets(
    cell: _Demands,
    weights: Floats,
    targets: Floats,
    link_worth: float,
    softness: float,
    reached: float,
) -> Targets:
    """The users' losses in one pass. Max-min has `reached` a value so far."""
    logarithmic, maximin = cell.logarithmic > 0, cell.maximin > 0
    weight = np.where(logarithmic, cell.logarithmic / (targets + _TRACE), weights)
    soft, rate = softness * link_worth / weights, targets * logarithmic
    if maximin.any():
        # These users share one softness, in units of the utility.
        step = softness * link_worth / (weights * cell.maximin)[maximin].mean()
        least = min(float(_max_min(cell, targets)), reached + _LEAD * step)
        soft, rate = np.where(maximin, step * cell.maximin, soft), least * cell.maximin
    needy = logarithmic | maximin | (cell.min_rate > 0)
    return Targets(
        rate=rate,
        weight=weight,
        logarithmic=logarithmic.astype(float),
        least_change=np.where(maximin, -np.inf, 0.0),
        min_rate=cell.min_rate,
        softness=soft,
        miss=np.full(len(weight), _MISS * link_worth / softness**0.5),
        starvation=np.where(needy, _STARVATION * link_worth * len(cell.rates), 0.0),
    )
