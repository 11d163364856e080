"""Energy efficiency by Dinkelbach's method: the ratio is a price on power.

No allocation is more efficient than the *level* ρ unless its rate exceeds ρ times what it draws.
The greatest such excess is a sum rate in which unspent power counts too. The other strategies bound
that. See "Energy efficiency" in docs/method.md.
"""

import functools
import math

import numpy as np

from jsppa._model.allocation import Allocation, spectral_efficiency
from jsppa._model.network import Network, changed
from jsppa._model.objectives import MinRateError, consumption, is_fair, utility
from jsppa._solver.clock import Clock
from jsppa._solver.fair.solve import FairSolver
from jsppa._solver.links.solve import LinkSolver
from jsppa._solver.prices.tree import maximise_sum_rate
from jsppa._solver.problem import CLIMB_SHARE, FINEST, SEARCH_SHARE, Goal, Outcome, Scaling, own_snr
from jsppa._solver.subchannel.local import climb, equal_power, rates_at

# The levels converge faster than linearly, so few solves come near this many.
_LEVELS = 30

# While no allocation is known, the rate alone is maximised, to this gap, to find one.
_FIRST_TOL = 0.1

# Where a solve leaves a gap, the next level is this factor times as far over the incumbent. It is
# worth a solve only if that is under the second share of the present gap.
_BEYOND, _WORTHWHILE = 1.1, 0.8


class Level:
    """The sum-rate problem that decides whether any allocation is more efficient than `value`.

    Attributes:
        net: Its network. A cell that draws more than its budget here is under half of the level.
        cost: ``[cell]`` what each of those budgets costs at the level.
    """

    def __init__(self, net: Network, value: float) -> None:
        price, pmax = value / net.amplifier_efficiency, net.pmax
        if value:
            rate = (net.weights * spectral_efficiency(net, own_snr(net))).max(axis=2).sum()
            pmax = np.minimum(pmax, 2 * rate / price)
        self.net = changed(net, objective="sum_rate", pmax=pmax)
        self.value, self.price, self.cost = value, price, price * pmax
        self._circuit = _circuit_power(net)
        self._even = float(self.cost.sum()) + value * self._circuit

    def bound(self, upper: float) -> float:
        """What a bound on this problem proves of the efficiency."""
        return self.value + max(upper - self._even, 0.0) / self._circuit

    def view(self, efficiency: float, _lower: float, upper: float) -> tuple[float, float]:
        """This problem's bracket as one on the efficiency, with the best that is known."""
        return efficiency, self.bound(upper)

    def goal(self, tol: float, aim: float, near: Allocation | None) -> Goal:
        """Gaps on the efficiency as gaps on this problem, for allocations `near` this one."""
        if near is None or not self.value:
            return Goal(_FIRST_TOL, _FIRST_TOL)
        share = self.value * float(consumption(self.net, near.power)) / self._even / (1 + aim)
        return Goal(tol * share, max(aim * share, FINEST), self.cost)

    def shortfall(self, upper: float, allocation: Allocation, efficiency: float) -> float:
        """By what share of its rate an allocation is under a bound on this problem."""
        drawn = float(consumption(self.net, allocation.power))
        return (upper - self._even + (self.value - efficiency) * drawn) / (efficiency * drawn)


def maximise_efficiency(net: Network, goal: Goal, clock: Clock) -> Outcome:
    """The strategy. Each level is just over the incumbent, so that one solve usually proves it."""
    solve = (
        (FairSolver if net.subchannels > 1 else LinkSolver).solve
        if is_fair(net)
        else maximise_sum_rate
    )
    first = climb_efficiency(net, goal.aim, clock)
    lower, margin = _value(net, first), SEARCH_SHARE * goal.aim
    best = Outcome(first if lower >= 0 else None, math.inf)
    for _ in range(_LEVELS):
        level = Level(net, max(lower, 0.0) * (1 + margin))
        inner = level.goal(max(goal.tol, margin), margin, best.allocation)
        with clock.viewing(functools.partial(level.view, lower)):
            found = solve(level.net, inner, clock)
        if found.conflict and not level.value:
            return found
        if (value := _value(net, found.allocation)) > lower:
            lower, best = value, best._replace(allocation=found.allocation)
        if (upper := level.bound(found.upper)) < best.upper:
            best = found._replace(allocation=best.allocation, upper=upper)
            best = _with_prices(net, best, level)
        clock.ceiling = min(clock.ceiling, best.upper)
        if (
            best.allocation is None
            or not lower
            or clock.limit
            or best.upper <= lower * (1 + goal.aim)
        ):
            break
        left = _BEYOND * level.shortfall(found.upper, best.allocation, lower)
        margin = max(SEARCH_SHARE * goal.aim, left if found.limit else 0.0)
        if margin > goal.aim and margin > _WORTHWHILE * (best.upper / lower - 1):
            break
    return best._replace(limit=clock.limit or found.limit)


def climb_efficiency(net: Network, tol: float, clock: Clock) -> Allocation:
    """A local maximum: Dinkelbach's method with local search. It may miss a minimum rate."""
    scaling, draw = Scaling(net), net.pmax / net.amplifier_efficiency
    problem, prices, circuit = scaling.problem, np.zeros(net.cells), _circuit_power(net)
    power, level = equal_power(problem), 0.0
    for _ in range(_LEVELS):
        rate, before = rates_at(problem, power).sum(), level
        level = rate / (draw @ power.sum(axis=0) + circuit)
        if level <= before * (1 + tol) or clock.expired:
            break
        share = rate / (rate + level * draw.sum())
        power, _, prices = climb(
            problem.costing(level * draw), power, prices, CLIMB_SHARE * tol * share, clock
        )
    best = scaling.allocation(power)
    if (lower := _value(net, best)) >= 0:
        return best
    # The minimum rates bind, so the levels start too high, and then rise to their optimum.
    level *= scaling.unit
    for _ in range(_LEVELS):
        at, solver = Level(net, level), FairSolver if net.subchannels > 1 else LinkSolver
        found = solver.estimate(at.net, at.goal(tol, tol, best), clock)
        before, value = level, _value(net, found)
        if value >= lower:
            best, lower = found, value
        level = max(lower, 0.0)
        if abs(level - before) <= math.sqrt(tol) * before or clock.expired:
            break
    return best


def _circuit_power(net: Network) -> float:
    assert net.circuit_power is not None
    return float(net.circuit_power.sum())


def _value(net: Network, allocation: Allocation | None) -> float:
    """The efficiency; -inf if a minimum rate is missed."""
    try:
        return -math.inf if allocation is None else utility(net, allocation)
    except MinRateError:
        return -math.inf


def _with_prices(net: Network, outcome: Outcome, level: Level) -> Outcome:
    """The prices of a level's problem, as derivatives of the efficiency."""
    if outcome.allocation is None or outcome.prices is None:
        return outcome
    drawn, owed = consumption(net, outcome.allocation.power), outcome.user_prices
    prices = np.maximum(outcome.prices - level.price, 0.0) / drawn
    return outcome._replace(prices=prices, user_prices=None if owed is None else owed / drawn)
