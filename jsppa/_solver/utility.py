"""An objective and its minimum rates in the solver's units, and the bound that prices give on it.

The oracle proves that every allocation's user rates R and unspent budgets x have
w · R + λ · x <= D. The greatest utility of any rates that meet the minimums and that one inequality
is then an upper bound. See "From one inequality to a bound" in docs/method.md.
"""

import abc
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.cuts import SHORTFALL, Cuts
from jsppa._solver.kernels.margins import BOX_ROUNDING, TINY, UP
from jsppa._solver.problem import Flags, Prices, Problem, Solution, proved

# Where weights are prices, none is under this share of the greatest, so that no quotient overflows.
_LEAST_WEIGHT = 1e-9

# A count has an upper limit too, so only its bonus may be negative.
_LEAST_BONUS = np.array([-np.inf, 0.0, 0.0])[:, None, None]


class Optimum(NamedTuple):
    """The best user rates under one inequality.

    Attributes:
        value: Their utility; -inf if the minimum rates break the inequality.
        slope: Its derivative by D, which turns prices into units of utility.
        rates: ``[cell, user]``. For the sum rate, the minimums: what is left may go to anybody.
    """

    value: float
    slope: float
    rates: Floats


@dataclass(frozen=True, eq=False)
class Utility(abc.ABC):
    """A function of the ``[cell, user]`` rates in nats, to maximise above their minimums.

    Its weights are the coefficients of one of three forms: `linear`, `logarithmic` or `maximin`.
    The other two have coefficients of 0, so a method can treat all three at once.

    Attributes:
        weights: At most 1; 0 for a user that does not count.
        min_rate: 0 for a user with no guarantee.
        cost: For the sum rate, ``[cell]`` what a whole budget is worth if it is left unspent.
        left_out: A bound on the rates of all the links that the problem leaves out.
    """

    weights: Floats
    min_rate: Floats
    cost: Floats
    left_out: float = 0.0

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
    def least_rates(self, value: float, most: Floats) -> Floats:
        """What each user needs for a positive `value`, if all the others get their `most`."""

    @abc.abstractmethod
    def _spend(self, prices: Prices, spare: float) -> Optimum:
        """The best rates that cost at most `spare` more than the minimums do."""

    @functools.cached_property
    def linear(self) -> Floats:
        """The c of a utility Σ c R."""
        return np.zeros(self.weights.shape)

    @functools.cached_property
    def logarithmic(self) -> Floats:
        """The c of a utility exp Σ c ln R."""
        return np.zeros(self.weights.shape)

    @functools.cached_property
    def maximin(self) -> Floats:
        """The c of a utility min R / c."""
        return np.zeros(self.weights.shape)

    @functools.cached_property
    def essential(self) -> Flags:
        """The users without whose rate the utility is 0."""
        return self.logarithmic + self.maximin > 0

    @functools.cached_property
    def needy(self) -> Flags:
        """The users that must be served: those, and the ones with a minimum rate."""
        return self.essential | (self.min_rate > 0)

    @functools.cached_property
    def has_needs(self) -> bool:
        """Whether any user is needy. If not, the weights that bound it best are its own."""
        return bool(self.needy.any())

    def feasibility(self, users: Flags) -> tuple["Utility", float]:
        """A utility, and the value that it reaches just if these users get their minimum rates."""
        least = self.min_rate * users
        weights, factor = MaxMin.scaled(least)
        return MaxMin(weights, 0 * least, 0 * self.cost, self.left_out), 1 / factor

    def value_if_feasible(
        self, rates: Floats, spent: Floats, shortfall: float = SHORTFALL
    ) -> float:
        """The utility at ``[cell]`` powers; -inf if a minimum is missed by more than that share."""
        missed = (rates < self.min_rate * (1 - shortfall)).any()
        return -math.inf if missed else self.value(rates) - float(self.cost @ spent)

    def solution(self, problem: Problem, power: Floats, user: Ints) -> Solution:
        """These users and powers, scaled into the budgets and rounded down to any levels."""
        power = problem.round_down(power / np.maximum(power.sum(axis=0), 1.0))
        return Solution(
            power,
            user,
            self.value_if_feasible(served_rates(problem, power, user), power.sum(axis=0)),
        )

    def isolated_bound(self, problem: Problem) -> float:
        """The utility if each user had every subchannel at full power, with no interference."""
        snr = np.minimum(problem.own * problem.domain.most[..., None], problem.max_sinr)
        rates = np.log1p(snr).sum(axis=0)
        return self.value((rates + self.left_out) * UP if rates.any() else rates)

    def admissible(self, prices: Prices) -> Prices:
        """The nearest prices at which the oracle may be asked."""
        if not self.has_needs:
            return Prices(np.maximum(prices.power, self.cost), self.weights)
        least = _LEAST_WEIGHT * (float(prices.weights.max()) or 1.0)
        weights = np.maximum(prices.weights, abs(least))
        bonus = np.maximum(prices.bonus, _LEAST_BONUS)
        return Prices(np.maximum(prices.power, 0.0), weights, bonus)

    def bound_given(self, prices: Prices, total: float) -> Optimum:
        """The best rates with weights · rates + prices · unspent <= total, at admissible prices."""
        total = proved(total + self.left_out * float(prices.weights.max()))
        spare = total - float(np.vdot(prices.weights, self.min_rate))
        if not 0 <= spare < math.inf:
            return Optimum(-math.inf if spare < 0 else math.inf, 1.0, self.min_rate)
        return self._spend(prices, spare)

    def _fill(
        self, weights: Floats, spare: float, direction: Floats
    ) -> tuple[float, float, Floats]:
        """Give each user its minimum or v * direction, whichever is more, until all is spent.

        Returns v, what one more unit of it costs, and the rates.
        """
        counts = self.essential
        order = np.argsort(self.min_rate[counts] / direction[counts])
        costs = (weights * direction)[counts][order].cumsum()
        # Each quotient is v if just the users up to it are over their minimums. None is under v.
        candidates = (spare + (weights * self.min_rate)[counts][order].cumsum()) / costs
        best = candidates.argmin()
        v = float(candidates[best])
        return v, float(costs[best]), np.maximum(self.min_rate, v * direction)


class SumRate(Utility):
    """Σ weight · rate."""

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        heaviest = float(weights.max()) or 1.0
        return weights / heaviest, heaviest

    @functools.cached_property
    def linear(self) -> Floats:
        return self.weights

    def value(self, rates: Floats) -> float:
        return float(np.vdot(self.weights, rates) + self.cost.sum())

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return self.weights

    def least_rates(self, value: float, most: Floats) -> Floats:
        return 0 * most

    def _spend(self, prices: Prices, spare: float) -> Optimum:
        # An unspent budget is one more rate, whose weight is its price.
        by_rate = (self.weights / np.maximum(prices.weights, TINY)).max()
        by_budget = (self.cost / np.maximum(prices.power, TINY)).max()
        slope = float(max(by_rate, by_budget))
        value = float(np.vdot(self.weights, self.min_rate)) + slope * spare
        return Optimum(value, slope, self.min_rate)


class MaxMin(Utility):
    """The least rate / weight."""

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        heaviest = float(weights.max()) or 1.0
        return weights / heaviest, 1 / heaviest

    @functools.cached_property
    def maximin(self) -> Floats:
        return self.weights

    def value(self, rates: Floats) -> float:
        shares = rates[self.essential] / self.weights[self.essential]
        return float(shares.min()) if shares.size and shares.min() > 0 else 0.0

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return weights * (self.min_rate < self.value(rates) * self.weights * (1 - 1e-6))

    def least_rates(self, value: float, most: Floats) -> Floats:
        return value * self.weights

    def _spend(self, prices: Prices, spare: float) -> Optimum:
        value, cost, rates = self._fill(prices.weights, spare, self.weights)
        return Optimum(value, 1 / cost, rates)


class ProportionalFair(Utility):
    """The geometric mean of the rates, with weights that sum to 1."""

    @staticmethod
    def scaled(weights: Floats) -> tuple[Floats, float]:
        weights = weights / (weights.max() or 1.0)
        return weights / (weights.sum() or 1.0), 1.0

    @functools.cached_property
    def logarithmic(self) -> Floats:
        return self.weights

    def value(self, rates: Floats) -> float:
        rates = rates[self.essential]
        if not rates.size or not rates.min() > 0:
            return 0.0
        return math.exp(self.weights[self.essential] @ np.log(rates))

    def marginal(self, weights: Floats, rates: Floats) -> Floats:
        return self.value(rates) * self.weights / np.maximum(rates, TINY)

    def least_rates(self, value: float, most: Floats) -> Floats:
        share = min(value / (self.value(most) * UP + TINY), 1.0)
        return most * share ** (1 / np.maximum(self.weights, TINY)) * self.essential

    def _spend(self, prices: Prices, spare: float) -> Optimum:
        v, _, rates = self._fill(prices.weights, spare, self.weights / prices.weights)
        value = self.value(rates)
        return Optimum(value, value / v if v else 1.0, rates)


@dataclass(frozen=True, eq=False, kw_only=True)
class FairWithCuts(ProportionalFair):
    """The same on a branch where each user that counts also pays the bonuses on its whole rate.

    Attributes:
        cuts: They are `by_rate` for just those users.
        scale: Any positive number. The bound is least where the prices are those of scale · ln U.
    """

    cuts: Cuts
    scale: float

    def best_rates(self, prices: Prices) -> tuple[Floats, Floats]:
        """``[piece, cell, user]`` the best rate up to the threshold and from it; and its cost."""
        thresholds, wish = self.cuts.thresholds, self.scale * self.weights
        _, truncation, cover = prices.bonus
        steep = prices.weights + truncation / thresholds
        under = np.maximum(np.minimum(wish / steep, thresholds), self.min_rate)
        over = np.maximum(np.maximum(wish / prices.weights, thresholds), self.min_rate)
        costs = steep * under + cover / 2, prices.weights * over + truncation + cover
        return np.array([under, over]), np.array(costs)

    def _spend(self, prices: Prices, spare: float) -> Optimum:
        plain, counts = super()._spend(prices, spare), self.essential
        rates, costs = self.best_rates(prices)
        extra = (costs - prices.weights * self.min_rate) / self.scale
        worth = self.weights * np.log(rates + TINY) - extra
        worth[0, self.min_rate >= self.cuts.thresholds] = -np.inf
        size = 1 + (costs[:, counts].sum() + spare) / self.scale
        log = worth.max(axis=0)[counts].sum() + spare / self.scale + BOX_ROUNDING * size
        if not log < math.log(plain.value + TINY):
            return plain
        best = np.where(counts, np.where(worth[0] > worth[1], *rates), self.min_rate)
        # The slope is for a bound near `scale`, since that of one near 0 would allow any slack.
        return Optimum(math.exp(log), max(math.exp(log) / self.scale, 1.0), best)


UTILITIES: dict[str, type[Utility]] = {
    "sum_rate": SumRate,
    "proportional_fair": ProportionalFair,
    "max_min": MaxMin,
    "energy_efficiency": SumRate,  # with a cost of power: see driver/dinkelbach.py
}


def served_rates(problem: Problem, power: Floats, user: Ints) -> Floats:
    """``[cell, user]`` rates, summed over subchannels."""
    served = user[..., None] == np.arange(problem.weights.shape[1])
    return np.asarray((problem.link_rates(power) * served).sum(axis=0))
