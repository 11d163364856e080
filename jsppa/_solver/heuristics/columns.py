"""Columns: a subchannel's candidates, which the master program mixes and rounding picks from."""

from typing import Any, NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.cuts import Cuts
from jsppa._solver.problem import Prices, Problem
from jsppa._solver.utility import Optimum, Utility

# A column joins a pool only if it beats the others by this share, which is more than rounding.
_LEAD = 1e-12


class Columns(NamedTuple):
    """Each is one subchannel's powers, users and unweighted rates. Those are ``[column, cell]``."""

    subchannel: Ints
    power: Floats
    user: Ints
    rate: Floats

    def join(self, other: "Columns") -> "Columns":
        """These and the others."""
        return Columns._make(map(np.concatenate, zip(self, other, strict=True)))

    def pick(self, chosen: Any) -> "Columns":
        """Some of these."""
        return Columns._make(field[chosen] for field in self)

    def weighted_rates(self, weights: Floats) -> Floats:
        """``[column, cell]`` the rates times their users' weights."""
        return np.asarray(weights[np.arange(len(weights)), self.user] * self.rate)

    def worth(self, prices: Prices, cuts: Cuts | None = None) -> Floats:
        """What each column's rates and bonuses are worth, less the cost of its power."""
        named = np.arange(len(prices.power)), self.user
        worth = np.vecdot(prices.weights[named], self.rate) - self.power @ prices.power
        if cuts is not None:
            worth += cuts.earned(prices.bonus, self.rate, named).sum(axis=1)
        return np.asarray(worth)

    def leaders(self, merit: Floats) -> Ints:
        """The index of each subchannel's column of the greatest merit."""
        order = np.lexsort((-merit, self.subchannel))
        return order[np.unique(self.subchannel[order], return_index=True)[1]]

    def by_user(self, users: int, share: Floats | float = 1.0) -> Floats:
        """``[cell, user]`` rates of these shares of the columns."""
        cells = self.power.shape[1]
        places = np.arange(cells) * users + self.user
        rates = np.bincount(places.ravel(), (self.rate.T * share).T.ravel(), cells * users)
        return np.asarray(rates, float).reshape(cells, users)

    def distinct(self) -> "Columns":
        """The first of the columns that serve the same users on the same subchannel."""
        keys = np.column_stack([self.subchannel, np.where(self.rate > 0, self.user, -1)])
        rows = keys.view(np.dtype((np.void, keys.strides[0]))).ravel()
        return self.pick(np.sort(np.unique(rows, return_index=True)[1]))


def with_users(problem: Problem, subchannel: Ints, power: Floats, user: Ints) -> Columns:
    """Columns in the problem's domain. A user that it leaves out makes way for the best one."""
    problem = problem.on(subchannel)
    power = problem.round_down(power).clip(*problem.domain)
    rates = problem.link_rates(power)
    merit = problem.weights * rates
    merit[(user[..., None] == np.arange(rates.shape[2])) & (rates > 0)] = np.inf
    user = merit.argmax(axis=2)
    rate = np.take_along_axis(rates, user[..., None], axis=2)[..., 0]
    return Columns(subchannel, power, user, rate)


def best_at(problem: Problem, power: Floats, prices: Prices) -> Columns:
    """A column for each subchannel: these powers, and the users that are worth most with them."""
    rates = problem.link_rates(power)
    user = problem.link_worth(prices, rates).argmax(axis=2)
    rate = np.take_along_axis(rates, user[..., None], axis=2)[..., 0]
    return Columns(np.arange(len(power)), power, user, rate)


def within(problem: Problem, subchannel: Ints, power: Floats, user: Ints) -> Columns:
    """The columns that keep to a branch's limits, once these powers are moved into its domain."""
    part = problem.on(subchannel)
    power = power.clip(*part.domain)
    named = *np.indices(power.shape, sparse=True), user
    rate = part.link_rates(power)[named]
    kept = part.nameable[named].all(axis=1) & part.meets_least_sinrs(rate)
    return Columns(subchannel, power, user, rate).pick(kept)


class Mixture(NamedTuple):
    """Shares of time for some columns. Its utility is at most the dual bound at any prices."""

    columns: Columns
    share: Floats
    value: float
    prices: Prices

    def mean(self, values: Floats) -> Floats:
        """``[subchannel, cell]`` the mean of these ``[column, cell]`` values."""
        mean = np.zeros((self.columns.subchannel.max() + 1, values.shape[1]))
        np.add.at(mean, self.columns.subchannel, self.share[:, None] * values)
        return mean

    def spread(self, values: Floats) -> Floats:
        """``[subchannel, cell]`` their mean absolute deviation."""
        return self.mean(np.abs(values - self.mean(values)[self.columns.subchannel]))

    def dominant(self) -> Columns:
        """Each subchannel's column with the greatest share."""
        return self.columns.pick(self.columns.leaders(self.share))


class Pool:
    """The `columns` that are known on one branch, and what they suggest of its dual bound.

    It starts with one or more for each subchannel. If there is only one each, they are in order.

    Attributes:
        reserve: Further columns, which only rounding uses.
    """

    def __init__(self, problem: Problem, utility: Utility, columns: Columns) -> None:
        self.problem, self.utility = problem, utility
        self.columns = self.reserve = columns
        self._valued: tuple[Prices, Columns, Floats] | None = None

    def add(self, columns: Columns) -> None:
        """Add columns that are within the domain."""
        if len(columns.power):
            self.columns = self.columns.join(columns)

    def offer(self, columns: Columns, prices: Prices) -> None:
        """Add those that beat the others at these prices."""
        best = self._best_worth(prices)
        lead = columns.worth(prices, self.problem.cuts) - best[columns.subchannel]
        self.add(columns.pick(lead > _LEAD * np.abs(best).max()))

    def worth(self, prices: Prices) -> Floats:
        """That of each column. The last answer is kept, as the same question soon comes again."""
        if not (self._valued and self._valued[0] is prices and self._valued[1] is self.columns):
            self._valued = prices, self.columns, self.columns.worth(prices, self.problem.cuts)
        return self._valued[2]

    def leaders(self, prices: Prices) -> Columns:
        """The best column of each subchannel."""
        if len(self.columns.power) == self.problem.subchannels:  # All that most sum rates need.
            return self.columns
        return self.columns.pick(self.columns.leaders(self.worth(prices)))

    def total(self, prices: Prices) -> float:
        """What the oracle would prove, if the pool held every maximiser."""
        return self.problem.income(prices) + float(self._best_worth(prices).sum())

    def optimum(self, prices: Prices) -> Optimum:
        """The bound on the utility that would follow."""
        return self.utility.bound_given(prices, self.total(prices))

    def estimate(self, prices: Prices) -> float:
        """The value of that bound. No search at these prices can prove less."""
        return self.optimum(prices).value

    def _best_worth(self, prices: Prices) -> Floats:
        """For each subchannel."""
        best = np.full(self.problem.subchannels, -np.inf)
        np.maximum.at(best, self.columns.subchannel, self.worth(prices))
        return best
