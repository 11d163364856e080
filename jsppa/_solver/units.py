"""From a network to the solver's problem and utility, and back to the user's units."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jsppa._model.allocation import (
    Allocation,
    best_users,
    feasible,
    unchecked_allocation,
    within_budget,
)
from jsppa._model.checks import Floats
from jsppa._model.levels import budgets, level_table, nearest_levels
from jsppa._model.network import Network
from jsppa._model.objectives import counted, is_fair
from jsppa._solver.kernels.scaling import scale
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.problem import Domain, Flags, Problem, Solution, proved
from jsppa._solver.utility import UTILITIES, SumRate, Utility

NATS = math.log(2)  # in a bit


class Finding(NamedTuple):
    """What a solve found, in the solver's units.

    Attributes:
        best: The best allocation. If it misses a minimum rate, it is the nearest try.
        upper: A proved bound; -inf if the minimum rates cannot be met.
        limit: What stopped it, if anything.
        prices: ``[cell]`` those of the budgets.
        user_prices: ``[cell, user]`` those of the minimum rates. In a conflict, the weights of
            its proof.
        conflict: ``[cell, user]`` users whose minimum rates are proved not to be met together.
    """

    best: Solution
    upper: float
    limit: str | None = None
    prices: Floats | None = None
    user_prices: Floats | None = None
    conflict: Flags | None = None


class Outcome(NamedTuple):
    """The same in the user's units. The fields are as in `Bounds`."""

    allocation: Allocation | None
    upper: float
    limit: str | None = None
    prices: Floats | None = None
    user_prices: Floats | None = None
    conflict: tuple[tuple[int, int], ...] = ()


class Scaling:
    """A network's `problem` and `utility`, with a `cost` of power in bit/s/Hz for each budget.

    Attributes:
        unit: The network's utility in one unit of the solver's.
    """

    def __init__(self, net: Network, cost: Floats | float = 0.0) -> None:
        self.net, fair = net, is_fair(net)
        gains, noise, pmax = copied_arrays(net)
        if fair:
            utility, self.unit = scaled_utility(net, cost)
            # Weights are prices here, so a link that matters at all may get a weight of 1.
            gains.weights[:] = (utility.weights > 0) | utility.needy
        most = np.zeros(net.gain.shape[:2])
        heaviest, left_out = scale(gains.gain, noise, pmax, gains.weights, most)
        levels = None
        if net.power_levels is not None:
            levels = over_budgets(net, level_table(net).T).T.copy()
            most *= levels[:, -1]
        domain = Domain(0 * most, most)
        self.problem = Problem(gains.gain, gains.weights, domain, gains.max_sinr, levels=levels)
        if fair:
            self.utility = dataclasses.replace(utility, left_out=left_out)
        else:
            self.unit = heaviest / NATS
            costs = np.zeros(net.cells) + cost / self.unit
            self.utility = SumRate(gains.weights, 0 * gains.weights, costs, left_out)

    def upper(self, bound: float) -> float:
        """A bound of the solver's as a bound on the network's utility, margin included."""
        return proved(bound * self.unit)

    def solution(self, allocation: Allocation) -> Solution:
        """A feasible allocation with its users filled in, in the solver's units."""
        assert allocation.user is not None
        power = over_budgets(self.net, allocation.power) * (allocation.user >= 0)
        power = np.minimum(power, self.problem.domain.most)
        return self.utility.solution(self.problem, power, allocation.user.clip(0))

    def allocation(self, solution: Solution) -> Allocation:
        """A solution in the unit of `pmax`."""
        watts = in_watts(self.net, solution.power)
        if not self.utility.has_needs:
            return unchecked_allocation(self.net, watts, best_users(self.net, watts))
        return feasible(self.net, Allocation(watts, np.where(watts > 0, solution.user, -1)))

    def outcome(self, finding: Finding) -> Outcome:
        """A finding in the user's units."""
        if finding.conflict is not None:
            users = tuple((cell, user) for cell, user in np.argwhere(finding.conflict).tolist())
            return Outcome(None, -math.inf, conflict=users)
        allocation = self.allocation(finding.best) if finding.best.value >= 0 else None
        prices = 0 * self.net.pmax if finding.prices is None else finding.prices * self.unit
        owed = None if finding.user_prices is None else finding.user_prices * self.unit * NATS
        upper = self.upper(finding.upper)
        return Outcome(allocation, upper, finding.limit, over_budgets(self.net, prices), owed)


def scaled_utility(net: Network, cost: Floats | float = 0.0) -> tuple[Utility, float]:
    """The network's objective in the solver's units, and the bit/s/Hz in one unit of it."""
    kind = UTILITIES[net.objective]
    weights, factor = kind.scaled(net.weights * counted(net))
    min_rate = np.zeros(weights.shape) if net.min_rate is None else net.min_rate * NATS
    return kind(weights, min_rate, np.zeros(net.cells) + cost * NATS / factor), factor / NATS


def copied_arrays(net: Network) -> tuple[Gains, Floats, Floats]:
    """Its gains, noise and budgets, for `scale`. Any other layout or flag would compile again."""
    gains = Gains(net.gain.copy(), net.weights.copy(), float(net.max_sinr or math.inf))
    return gains, net.noise.copy(), budgets(net).copy()


def over_budgets(net: Network, values: Floats) -> Floats:
    """Powers as shares of the budgets; or the prices of whole budgets, as those of one unit."""
    return np.asarray(values / np.where(net.pmax > 0, budgets(net), 1.0))


def in_watts(net: Network, shares: Floats) -> Floats:
    """Shares of the budgets as powers in the unit of `pmax`, without any error of rounding."""
    power = shares * budgets(net)
    if net.power_levels is None:
        return within_budget(power, net.pmax)
    return nearest_levels(net, power)[0]


def own_snr(net: Network) -> Floats:
    """``[subchannel, cell, user]`` each link's SNR with a whole budget."""
    return np.asarray(np.einsum("lkmk->lkm", net.gain) * budgets(net)[:, None] / net.noise)


def peak_snr(net: Network) -> Floats:
    """The same with the most that a cell may send on one subchannel."""
    if net.power_levels is None:
        return own_snr(net)
    return np.asarray(own_snr(net) * over_budgets(net, level_table(net)[:, -1])[:, None])
