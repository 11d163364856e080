"""The users for fixed powers, under a fair objective or minimum rates.

Fixed powers fix the interference, so each cell is scheduled on its own. A linear program lets users
share subchannels in time. Its solution is rounded, and improved by moving and swapping subchannels.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver import highs
from jsppa._solver.clock import Clock
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.pricing import by_user
from jsppa._solver.fair.utility import MaxMin, ProportionalFair, SumRate, Utility
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import Domain, Problem

_MOST_ENUMERATED = 5000

# The integer program ignores Ctrl-C, and has no clock in a baseline. It mostly ends at its root.
_MILP_NODES, _MILP_SECONDS = 200, 5.0

# Only this many subchannels are moved or swapped: those that the program is least sure about.
_MOVABLE = 64


class _Cell(NamedTuple):
    """One cell's problem, for the users that count or have a minimum rate."""

    rates: Floats  # [subchannel, user]
    objective: type[Utility]
    weights: Floats
    min_rate: Floats

    def totals(self, user: Ints) -> Floats:
        """``[..., user]`` rates of ``[..., subchannel]`` schedules."""
        served = user[..., None] == np.arange(len(self.weights))
        return np.asarray((self.rates * served).sum(axis=-2))

    def best(self, totals: Floats) -> int:
        """Which of these ``[schedule, user]`` rates misses least, and is then worth most."""
        totals, counts = totals * (totals > 1e-12 * totals.max()), self.weights > 0
        missed = np.maximum(1 - totals / np.maximum(self.min_rate, TINY), 0) @ (self.min_rate > 0)
        rates, weights = totals[:, counts], self.weights[counts]
        if self.objective is SumRate or not counts.any():
            return int(np.lexsort((-rates @ weights, missed))[0])
        if self.objective is MaxMin:
            value = np.where(rates > 0, rates / weights, np.inf).min(axis=1)
        else:
            value = np.log(np.where(rates > 0, rates, 1.0)) @ weights
        return int(np.lexsort((-value, (rates == 0).sum(axis=1), missed))[0])


def schedule_users(rates: Floats, utility: Utility, clock: Clock) -> Ints:
    """``[subchannel, cell]`` users for these ``[subchannel, cell, user]`` rates, and -1 for none.

    That is the best schedule found, which may miss a minimum rate.
    """
    objective, weights, min_rate = type(utility), utility.weights, utility.min_rate
    wanted, user = (utility.needy | (weights > 0)) & rates.any(axis=0), np.full(rates.shape[:2], -1)
    for k in np.flatnonzero(wanted.any(axis=1)):
        if clock.expired:
            break
        users = np.flatnonzero(wanted[k])
        on = np.flatnonzero(rates[:, k, users].any(axis=1))
        cell = _Cell(rates[on, k][:, users], objective, weights[k, users], min_rate[k, users])
        user[on, k] = users[_schedule_cell(cell, clock)]
    return user


def _schedule_cell(cell: _Cell, clock: Clock) -> Ints:
    subchannels, users = cell.rates.shape
    if subchannels * np.log(users) <= np.log(_MOST_ENUMERATED):
        every = np.array(list(itertools.product(range(users), repeat=subchannels)))
        return np.asarray(every[cell.best(cell.totals(every))])
    shares, worth = _time_shared(cell, clock)
    margin = np.diff(np.sort(worth, axis=1)[:, -2:])[:, 0] - 1e9 * (shares.max(axis=1) < 0.999)
    movable = np.argsort(margin, kind="stable")[:_MOVABLE]
    user = _improved(cell, shares.argmax(axis=1), movable)
    if (cell.totals(user) < cell.min_rate).any() and (met := _meeting(cell, clock)) is not None:
        user = _improved(cell, met, movable)
    return user


def _improved(cell: _Cell, user: Ints, movable: Ints) -> Ints:
    """Make the best move or swap of these subchannels, until none gains."""
    users = len(cell.weights)
    first, second = (movable[index] for index in np.triu_indices(len(movable), 1))
    # A move is a swap in which the second subchannel stays with its user.
    moved, takers = movable.repeat(users), np.tile(np.arange(users), len(movable))
    for _ in range(4 * _MOVABLE):
        subs = np.array([np.r_[0, moved, first], np.r_[0, moved, second]])
        new = np.array(
            [np.r_[user[0], takers, user[second]], np.r_[user[0], user[moved], user[first]]]
        )
        totals, each = np.tile(cell.totals(user), (subs.shape[1], 1)), np.arange(subs.shape[1])
        for sub, taker in zip(subs, new, strict=True):
            changes = taker != user[sub]
            totals[each, user[sub]] -= changes * cell.rates[sub, user[sub]]
            totals[each, taker] += changes * cell.rates[sub, taker]
        if not (best := cell.best(totals)):
            break
        user[subs[::-1, best]] = new[::-1, best]
    return user


def _time_shared(cell: _Cell, clock: Clock) -> tuple[Floats, Floats]:
    """``[subchannel, user]`` the best shares of time, and what each link's rate is worth."""
    (subchannels, users), (sub, user) = cell.rates.shape, np.nonzero(cell.rates)
    kind = cell.objective if (counts := cell.weights.any()) else SumRate
    weights, _ = kind.scaled(cell.weights if counts else np.ones(users))
    utility = kind(weights[None], cell.min_rate[None])
    # The powers are in the rates already, so the program's one cell sends nothing.
    silent, gain = np.zeros((subchannels, 1)), np.zeros((subchannels, 1, users, 1))
    problem = Problem(gain, utility.weights, Domain(silent, silent), silent[0])
    rates = cell.rates.sum(axis=0) / users
    shares = worth = cell.rates / rates
    # The logarithm is exact only near the rates that are expected, so those are found first.
    for _ in range(1 + (kind is ProportionalFair)):
        master = FairMaster(problem, utility, rates[None], np.ones((1, 1 + users)))
        master.include(Columns(sub, silent[sub], cell.rates[sub, user, None], user[:, None]))
        if (mixture := master.run(clock)) is None:
            break
        shares, worth = 1e-6 * cell.rates / rates, mixture.prices[0, 1:] * cell.rates
        shares[mixture.columns.subchannel, mixture.columns.user[:, 0]] += mixture.share
        rates = by_user(mixture.columns, mixture.share, users)[0] + 1e-3 * rates
    return shares, worth


def _meeting(cell: _Cell, clock: Clock) -> Ints | None:
    """A schedule that meets the minimum rates, if a short integer program finds one."""
    from scipy.sparse import csr_array, vstack

    floors, links = cell.min_rate > 0, np.arange(cell.rates.size)
    subchannel, user = np.divmod(links, len(floors))
    shares = np.minimum(cell.rates / np.where(floors, cell.min_rate, 1), 2)
    once = csr_array((np.ones(len(links)), (subchannel, links)))
    total = csr_array((shares.ravel(), (user, links)))
    ones = np.ones(len(cell.rates))
    chosen = highs.minimise(
        np.zeros(cell.rates.size),
        vstack([once, total]),
        rows=(np.r_[ones, floors * (1 + 2e-6)], np.r_[ones, np.full(len(floors), np.inf)]),
        limits=(0, 1),
        integer=True,
        mip_max_nodes=_MILP_NODES,
        time_limit=min(clock.remaining, _MILP_SECONDS),
    )
    return None if chosen is None else chosen.reshape(cell.rates.shape).argmax(axis=1)
