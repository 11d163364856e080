"""Energy efficiency by Dinkelbach's method: the ratio is a price on power.

No allocation is more efficient than the *level* ρ unless its rate exceeds ρ times what it draws.
The greatest such excess is a sum rate in which unspent power counts too. The other strategies bound
that. See "Energy efficiency" in docs/method.md.
"""

import functools
import math

import numpy as np

from jsppa._model.allocation import Allocation, feasible, spectral_efficiency, user_rates
from jsppa._model.checks import Floats
from jsppa._model.network import MAX_SNR, Network, changed
from jsppa._model.objectives import consumption, is_fair, utility_of_rates
from jsppa._solver.clock import Clock
from jsppa._solver.fair.utility import SHORTFALL
from jsppa._solver.kernels.margins import DOWN, SEARCH_SHARE, TINY
from jsppa._solver.links.solve import fair_solver
from jsppa._solver.prices.tree import maximise_sum_rate
from jsppa._solver.problem import (
    CLIMB_SHARE,
    FINEST,
    Goal,
    Outcome,
    Scaling,
    own_snr,
    proved,
)
from jsppa._solver.subchannel.local import climb, equal_power, rates_at

# The levels converge faster than linearly, so few solves come near this many.
_LEVELS = 30

# While no allocation is known, the rate alone is maximised, to this gap, to find one.
_FIRST_TOL = 0.1

# Budgets that could draw this many times the circuit power are cut to what could be of use. Else
# their unspent part would swamp the rate.
_VAST = 10

# Where a solve leaves a gap, the next level is this factor times as far over the incumbent. It is
# worth a solve only if that is under the second share of the present gap.
_BEYOND, _WORTHWHILE = 1.1, 0.8


class _Level:
    """The sum-rate problem that decides whether any allocation is more efficient than `value`.

    Attributes:
        net: Its network. A cell that sends more than its budget here is under half of the level.
        price: ``[cell]`` what a unit of power costs at the level.
    """

    def __init__(self, net: Network, value: float) -> None:
        self.value, self.price, circuit = value, value / net.amplifier_efficiency, _circuit(net)
        self._least_drawn = circuit if net.min_rate is None else _least_drawn(net, net.min_rate)
        if self.price @ net.pmax > _VAST * value * circuit:
            rates = (net.weights * spectral_efficiency(net, own_snr(net))).max(axis=2)
            net = changed(net, pmax=np.minimum(net.pmax, 2 * rates.sum() / self.price))
        # The objective of any allocation whose efficiency is the level.
        self.net, self._even = net, float(self.price @ net.pmax) + value * circuit

    def bound(self, upper: float) -> float:
        """What a bound on this problem proves of the efficiency."""
        return float(self.value + max(upper - self._even, 0.0) / self._least_drawn)

    def view(self, efficiency: float, _lower: float, upper: float) -> tuple[float, float]:
        """This problem's bracket as one on the efficiency, with the best that is known."""
        return efficiency, self.bound(upper)

    def goal(self, tol: float, aim: float, power: Floats) -> Goal:
        """Gaps on the efficiency as gaps on this problem, for allocations near these powers."""
        if not self.value:
            return Goal(_FIRST_TOL, _FIRST_TOL)
        share = self.value * float(consumption(self.net, power)) / self._even / (1 + aim)
        return Goal(tol * share, max(aim * share, FINEST), self.price * self.net.pmax, power)

    def gap(self, upper: float, efficiency: float, power: Floats) -> float:
        """By what share of its rate an allocation is under a bound on this problem."""
        drawn = float(consumption(self.net, power))
        return (upper - self._even + (self.value - efficiency) * drawn) / (efficiency * drawn)


def maximise_efficiency(net: Network, goal: Goal, clock: Clock) -> Outcome:
    """The strategy. Each level is just over the incumbent, so that one solve usually proves it."""
    best, margin, solve = Outcome(None, math.inf), SEARCH_SHARE * goal.aim, maximise_sum_rate
    if is_fair(net):
        first, solve = climb_efficiency(net, goal.aim, clock), fair_solver(net).solve
        power, lower = first.power, _value(net, first)
        best = best._replace(allocation=first if lower >= 0 else None)
    else:
        power, lower = _climb_freely(net, goal.aim, clock)
    for _ in range(_LEVELS):
        level = _Level(net, max(lower, 0.0) * (1 + margin))
        with clock.viewing(functools.partial(level.view, lower)):
            found = solve(level.net, level.goal(max(goal.tol, margin), margin, power), clock)
        if found.conflict and not level.value:
            return found
        value = _value(net, found.allocation)
        if found.allocation and value >= lower * DOWN:
            power, lower = found.allocation.power, value
            best = best._replace(allocation=found.allocation)
        if (upper := level.bound(found.upper)) < best.upper:
            prices = _prices(found, level.price, float(consumption(net, power)))
            best = Outcome(best.allocation, upper, None, *prices)
        clock.ceiling = min(clock.ceiling, best.upper)
        if clock.ceiling > lower * (1 + goal.aim):
            clock.ceiling = min(clock.ceiling, _steepest(net))
        if lower <= 0 or clock.limit or clock.ceiling <= lower * (1 + goal.aim):
            break
        left = _BEYOND * level.gap(found.upper, lower, power) if found.limit else 0.0
        margin = max(SEARCH_SHARE * goal.aim, left)
        same = math.isclose(lower * (1 + margin), level.value, rel_tol=CLIMB_SHARE * margin)
        if same or margin > max(goal.aim, _WORTHWHILE * (clock.ceiling / lower - 1)):
            break
    if best.allocation is None and lower >= 0:
        best = best._replace(allocation=feasible(net, Allocation(power)))
    return best._replace(limit=clock.limit or found.limit)


def climb_efficiency(net: Network, tol: float, clock: Clock) -> Allocation:
    """A local maximum: Dinkelbach's method with local search. It may miss a minimum rate."""
    power, value = _climb_freely(net, tol, clock)
    best = feasible(net, Allocation(power))
    if (lower := _value(net, best)) >= 0:
        return best
    # The minimum rates bind. So the first level is too high, and the next rise to the optimum.
    for _ in range(_LEVELS):
        level = _Level(net, value)
        found = fair_solver(net).estimate(level.net, level.goal(tol, tol, best.power), clock)
        if (value := _value(net, found)) >= lower:
            best, lower = found, value
        value = max(lower, 0.0)
        # The error of the efficiency is about the square of its level's.
        if abs(value - level.value) <= math.sqrt(tol) * level.value or clock.expired:
            break
    return best


def _climb_freely(net: Network, tol: float, clock: Clock) -> tuple[Floats, float]:
    """The powers of a local maximum without the minimum rates, and their efficiency."""
    scaling, draw = Scaling(net), net.pmax / net.amplifier_efficiency
    problem, prices, level = scaling.problem, np.zeros(net.cells), 0.0
    power = equal_power(problem)
    for turn in range(_LEVELS + 1):
        rate, before = rates_at(problem, power).sum(), level
        level = rate / (draw @ power.sum(axis=0) + _circuit(net))
        if level <= before * (1 + tol) or turn == _LEVELS or clock.expired:
            break
        share = CLIMB_SHARE * tol * rate / (rate + level * draw.sum())
        power, _, prices = climb(problem.changed(cost=level * draw), power, prices, share, clock)
    return power * net.pmax, level * scaling.unit


def _circuit(net: Network) -> float:
    assert net.circuit_power is not None
    return float(net.circuit_power.sum())


def _least_drawn(net: Network, min_rate: Floats) -> float:
    """What the minimum rates would draw if each user had its best gain on every subchannel."""
    each = np.expm1(np.minimum(min_rate * math.log(2) / net.subchannels, 100.0))
    shares = net.subchannels * each / np.maximum(own_snr(net).max(axis=0), 1 / MAX_SNR)
    return float(consumption(net, shares.sum(axis=1)[None] * net.pmax))


def _steepest(net: Network) -> float:
    """No link is more efficient than at vanishing power, with no interference."""
    draw = np.maximum(net.pmax / net.amplifier_efficiency, TINY)[:, None]
    return proved(float((net.weights * own_snr(net) / draw).max()) / math.log(2))


def _value(net: Network, allocation: Allocation | None) -> float:
    """The efficiency; -inf if a minimum rate is missed."""
    if allocation is None:
        return -math.inf
    rates = user_rates(net, allocation)
    missed = net.min_rate is not None and (rates < net.min_rate * (1 - SHORTFALL) * DOWN).any()
    return -math.inf if missed else float(utility_of_rates(net, rates, allocation.power))


def _prices(found: Outcome, cost: Floats, drawn: float) -> tuple[Floats | None, Floats | None]:
    """A level's prices of power and of the minimum rates, as derivatives of the efficiency."""
    scarcity = None if found.prices is None else np.maximum(found.prices - cost, 0.0) / drawn
    return scarcity, None if found.user_prices is None else found.user_prices / drawn
