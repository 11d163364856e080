"""An objective and its minimum rates in the solver's units, and the bound that prices give on it.

A search at the weights w proves that every allocation's user rates R have w · R <= D. The greatest
utility of any rates that meet the minimums and that one inequality is then an upper bound.
"""

import abc
import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.margins import TINY, UP
from jsppa._solver.problem import Flags, Problem, proved

# The solver takes a rate that is under its minimum by this share as meeting it.
SHORTFALL = 1e-9

# No user's weight in a search is under this share of the greatest.
LEAST_WEIGHT = 1e-9


class Optimum(NamedTuple):
    """The best user rates under one inequality w · R <= D.

    Attributes:
        utility: Theirs; -inf if the minimum rates break the inequality.
        slope: Its derivative by D, which turns weights and prices into units of utility.
        rates: ``[cell, user]``. For the sum rate, the minimums: what is left may go to anybody.
    """

    utility: float
    slope: float
    rates: Floats


@dataclass(frozen=True, eq=False)
class Utility(abc.ABC):
    """A function of the ``[cell, user]`` rates in nats, to maximise above their minimums.

    Attributes:
        weights: At most 1; 0 for a user that does not count.
        min_rate: 0 for a user with no guarantee.
        left_out: A bound on the rates of all the links that the problem leaves out.
        cost: For the sum rate, ``[cell]`` what a whole budget is worth if it is left unspent.
        aim: About the least gap that whole subchannels allow at little cost.
    """

    weights: Floats
    min_rate: Floats
    left_out: float = 0.0
    cost: Floats | float = 0.0
    aim: ClassVar[float]

    @staticmethod
    @abc.abstractmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        """A network's weights as this class holds them, and the factor that undoes that."""

    @abc.abstractmethod
    def value(self, rates: Floats) -> float:
        """The utility of these rates, whatever the minimums, and were no power spent."""

    @abc.abstractmethod
    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        """The part of these weights, in units of utility, that is not owed to a minimum rate."""

    @abc.abstractmethod
    def _spend(self, weights: Floats, prices: Floats, spare: float) -> Optimum:
        """The best rates that cost at most `spare` more than the minimums do."""

    @property
    def linear(self) -> Floats:
        """The a of a utility Σ a·R; else 0."""
        return np.zeros(self.weights.shape)

    @property
    def logarithmic(self) -> Floats:
        """The b of a utility exp Σ b·ln R; else 0."""
        return np.zeros(self.weights.shape)

    @property
    def levelled(self) -> Floats:
        """The c of a utility min R / c; else 0."""
        return np.zeros(self.weights.shape)

    @functools.cached_property
    def shared(self) -> Flags:
        """The users without whose rate the utility is 0."""
        return self.weights > 0

    @functools.cached_property
    def needy(self) -> Flags:
        """The users that must be served: those, and the ones with a minimum rate."""
        return self.shared | (self.min_rate > 0)

    def feasibility(self, users: Flags) -> "Utility":
        """The least rate / minimum of these users, times the greatest of their minimums."""
        least = self.min_rate * users
        return MaxMin(least / least.max(), np.zeros_like(least), self.left_out)

    def of(self, rates: Floats, spent: Floats, shortfall: float = SHORTFALL) -> float:
        """The utility at ``[cell]`` powers; -inf if a minimum is missed by more than that share."""
        missed = (rates < self.min_rate * (1 - shortfall)).any()
        return -math.inf if missed else self.value(rates) - float((self.cost * spent).sum())

    def ceiling(self, problem: Problem) -> float:
        """The utility if each user had every subchannel at full power, with no interference."""
        snr = np.minimum(problem.own, problem.max_sinr)
        rates = np.log1p(snr).sum(axis=0)
        return self.value((rates + self.left_out) * UP if rates.any() else rates)

    def under(self, weights: Floats, prices: Floats, total: float) -> Optimum:
        """The best rates with weights · rates + prices · unspent <= total, for positive weights."""
        spare = proved(total + self.left_out) - float((weights * self.min_rate).sum())
        if not 0 <= spare < math.inf:
            return Optimum(-math.inf if spare < 0 else math.inf, 1.0, self.min_rate)
        return self._spend(weights, prices, spare)

    def _fill(
        self, weights: Floats, spare: float, direction: Floats
    ) -> tuple[float, float, Floats]:
        """Give each user its minimum or level * direction, whichever is more, until all is spent.

        Returns the level, what one more unit of it costs, and the rates.
        """
        counts, rates = self.shared, self.min_rate.copy()
        order = np.argsort(rates[counts] / direction[counts])
        costs = (weights * direction)[counts][order].cumsum()
        levels = (spare + (weights * rates)[counts][order].cumsum()) / costs
        level = float(levels.min())
        return level, float(costs[levels.argmin()]), np.maximum(rates, level * direction)


class SumRate(Utility):
    """Σ weight · rate."""

    aim = 3e-3

    @property
    def linear(self) -> Floats:
        return self.weights

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        heaviest = float(weights.max()) or 1.0
        return weights / heaviest, heaviest

    @functools.cached_property
    def shared(self) -> Flags:
        return np.zeros(self.weights.shape, bool)

    def value(self, rates: Floats) -> float:
        return float((self.weights * rates).sum() + np.sum(self.cost))

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return self.weights

    def _spend(self, weights: Floats, prices: Floats, spare: float) -> Optimum:
        # An unspent budget is one more rate, whose weight is its price.
        slope = float(max((self.weights / weights).max(), (self.cost / (prices + TINY)).max()))
        return Optimum((self.weights * self.min_rate).sum() + slope * spare, slope, self.min_rate)


class MaxMin(Utility):
    """The least rate / weight."""

    aim = 5e-3

    @property
    def levelled(self) -> Floats:
        return self.weights

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        heaviest = float(weights.max()) or 1.0
        return weights / heaviest, 1 / heaviest

    def value(self, rates: Floats) -> float:
        shares = rates[self.shared] / self.weights[self.shared]
        return float(shares.min()) if shares.size and shares.min() > 0 else 0.0

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return weights * (self.min_rate < self.value(rates) * self.weights * (1 - 1e-6))

    def _spend(self, weights: Floats, prices: Floats, spare: float) -> Optimum:
        level, cost, rates = self._fill(weights, spare, self.weights)
        return Optimum(level, 1 / cost, rates)


class ProportionalFair(Utility):
    """The geometric mean of the rates, with weights that sum to 1."""

    aim = 1e-3

    @property
    def logarithmic(self) -> Floats:
        return self.weights

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        weights = weights / (weights.max() or 1.0)
        return weights / (weights.sum() or 1.0), 1.0

    def value(self, rates: Floats) -> float:
        rates = rates[self.shared]
        if not rates.size or not rates.min() > 0:
            return 0.0
        return math.exp(self.weights[self.shared] @ np.log(rates))

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return self.value(rates) * self.weights / np.maximum(rates, TINY)

    def _spend(self, weights: Floats, prices: Floats, spare: float) -> Optimum:
        level, _, rates = self._fill(weights, spare, self.weights / weights)
        utility = self.value(rates)
        return Optimum(utility, utility / level if level else 1.0, rates)


UTILITIES: dict[str, type[Utility]] = {
    "sum_rate": SumRate,
    "proportional_fair": ProportionalFair,
    "max_min": MaxMin,
    "energy_efficiency": SumRate,  # with a cost of power: see efficiency.py
}
