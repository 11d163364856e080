"""Energy efficiency by Dinkelbach's method: the ratio of rate to power is a price on power.

Each step solves a sum rate with that cost. dinkelbach.py says what its bound proves.
"""

import math
from collections.abc import Callable

import numpy as np

from jsppa._model.allocation import (
    Allocation,
    best_users,
    unchecked_allocation,
    user_rates,
)
from jsppa._model.checks import Floats
from jsppa._model.levels import budgets
from jsppa._model.network import Network, changed
from jsppa._model.objectives import consumption, utility_of_rates
from jsppa._solver.bracket import Bracket
from jsppa._solver.clock import Clock
from jsppa._solver.cuts import SHORTFALL
from jsppa._solver.driver.dinkelbach import Excess, circuit_power, steepest_efficiency
from jsppa._solver.heuristics.incumbent import FINEST, Goal
from jsppa._solver.heuristics.local_search import CLIMB_SHARE, climb, columns_at, equal_power
from jsppa._solver.kernels.margins import DOWN, TINY
from jsppa._solver.kernels.tuning import SEARCH_SHARE
from jsppa._solver.progress import Report, ignore
from jsppa._solver.units import Outcome, Scaling, in_watts, over_budgets

# Solves the sum rate of a network, with a cost in bit/s/Hz for each whole budget, and
# with an allocation to beat.
SumRateSolver = Callable[[Network, Goal, Clock, Report, Floats, Allocation | None], Outcome]

# The ratios converge faster than linearly, so few solves come near this many steps.
_STEPS = 30

# While no allocation is known, the rate alone is maximised, to this gap, to find one.
_FIRST_TOL = 0.1

# Rounding for a first allocation aims no lower than this, or a fine `tol` would delay all bounds.
_ROUNDING_TOL = 3e-3

# Budgets that could draw this many times the circuit power are cut to what could be of use. Else
# their unspent part would swamp the rate.
_VAST = 10

# Where a solve meets its goal and yet proves too little, it is repeated to this share of its gap.
_TIGHTER = 0.25

# Where a solve leaves a gap, the next ratio is this factor times as far over the incumbent.
_BEYOND = 1.1

# That is worth a solve only if it is under this share of the present gap.
_WORTHWHILE = 0.8

# A bound on the excess that is far from closed proves little. So a solve that must go on gives the
# first ratio only this patience,
_FIRST_PATIENCE = 0.3

# and then goes by stages, each to this share of the last one's gap.
_STAGE = 0.15


def maximise_efficiency(
    net: Network, solve: SumRateSolver, goal: Goal, clock: Clock, bracket: Bracket
) -> str | None:
    """Narrow the bracket. Returns the limit that stopped it, if any.

    Each ratio is just over the incumbent, so that one solve usually proves it.
    """
    best = climb_efficiency(net, solve, goal.aim, clock)
    if net.min_rate is None or _efficiency(net, best) >= 0:
        bracket.offer(best)
    least_margin = margin = SEARCH_SHARE * goal.aim
    accuracy, in_stages = 1.0, False
    while True:
        power = (bracket.allocation or best).power
        excess = _excess(net, max(bracket.lower, 0.0) * (1 + margin))
        inner = _inner_goal(excess, max(goal.tol, margin), accuracy * margin, power)
        if in_stages:
            # A better allocation ends the stage too, since it calls for another ratio.
            inner = inner._replace(threshold=excess.break_even)
        elif excess.ratio and goal.patience == math.inf:
            inner = inner._replace(patience=_FIRST_PATIENCE)
        else:
            inner = inner._replace(patience=goal.patience)
        report = _reporting(excess, bracket)
        found = solve(excess.net, inner, clock, report, excess.cost, bracket.allocation)
        if found.conflict and not excess.ratio:
            bracket.take(found)
            break
        _take(found, excess, bracket, power)
        lower = bracket.lower
        if bracket.upper > lower * (1 + goal.aim):
            bracket.prove(steepest_efficiency(net))
        if lower <= 0 or clock.limit or bracket.upper <= lower * (1 + goal.aim):
            break
        gap = bracket.upper / lower - 1
        must_go_on = found.limit == "rounding_limit" and goal.patience == math.inf
        left = _BEYOND * _gap_left(found.upper, excess, bracket) if found.limit else 0.0
        if in_stages or must_go_on:
            margin = max(least_margin, _STAGE * min(gap, left or gap))
        else:
            margin = max(least_margin, left)
        same = math.isclose(lower * (1 + margin), excess.ratio, rel_tol=CLIMB_SHARE * margin)
        if must_go_on:
            in_stages = True
        elif same and not found.limit and inner.aim > FINEST:
            accuracy *= _TIGHTER
        elif same or margin > max(goal.aim, _WORTHWHILE * gap):
            break
    return clock.limit or found.limit


def climb_efficiency(net: Network, solve: SumRateSolver, tol: float, clock: Clock) -> Allocation:
    """A local maximum: Dinkelbach's method with local search. It may miss a minimum rate."""
    power, ratio = _climb_freely(net, tol, clock)
    best = unchecked_allocation(net, power, best_users(net, power))
    if net.min_rate is None or (lower := _efficiency(net, best)) >= 0:
        return best
    # The minimum rates bind. So the first ratio is too high, and the next rise to the optimum.
    tol = max(tol, _ROUNDING_TOL) if net.subchannels > 1 else tol
    for _ in range(_STEPS):
        excess = _excess(net, ratio)
        goal = _inner_goal(excess, tol, tol, best.power)._replace(search=False)
        found = solve(excess.net, goal, clock, ignore, excess.cost, None).allocation
        assert found is not None
        if (value := _efficiency(net, found)) >= lower:
            best, lower = found, value
        ratio = max(lower, 0.0)
        # The error of the efficiency is about the square of its ratio's.
        if abs(ratio - excess.ratio) <= math.sqrt(tol) * excess.ratio or clock.expired:
            break
    return best


def _climb_freely(net: Network, tol: float, clock: Clock) -> tuple[Floats, float]:
    """The powers of a local maximum without the minimum rates, and their efficiency."""
    scaling = Scaling(net if net.min_rate is None else changed(net, min_rate=None))
    problem, draw = scaling.problem, budgets(net) / net.amplifier_efficiency
    columns = columns_at(problem, problem.round_down(equal_power(problem)))
    prices, power, ratio = np.zeros(net.cells), columns.power, 0.0
    for step in range(_STEPS + 1):
        rate, before = columns.weighted_rates(problem.weights).sum(), ratio
        reached = rate / (draw @ columns.power.sum(axis=0) + circuit_power(net))
        if reached > ratio:
            power, ratio = columns.power, reached
        if (step and ratio <= before * (1 + tol)) or step == _STEPS or clock.expired:
            break
        share = CLIMB_SHARE * tol * rate / (rate + ratio * draw.sum() + TINY)
        columns, _, prices = climb(problem, ratio * draw, columns.power, prices, share, clock)
    return in_watts(net, power), ratio * scaling.unit


def _excess(net: Network, ratio: float) -> Excess:
    vast = (net.pmax / net.amplifier_efficiency).sum() > _VAST * circuit_power(net)
    return Excess(net, ratio, cut_budgets=ratio > 0 and vast and net.power_levels is None)


def _inner_goal(excess: Excess, tol: float, aim: float, power: Floats) -> Goal:
    """Gaps on the efficiency as gaps on the excess, for allocations near these powers."""
    if not excess.ratio:
        return Goal(_FIRST_TOL, _FIRST_TOL)
    rate = excess.ratio * float(consumption(excess.net, power))
    share = rate / excess.break_even / (1 + aim)
    return Goal(tol * share, max(aim * share, FINEST), warm_start=over_budgets(excess.net, power))


def _reporting(excess: Excess, bracket: Bracket) -> Report:
    """Reports a bracket on the excess as one on the efficiency."""
    return lambda _, upper: bracket.report(-math.inf, excess.bound(upper))


def _take(found: Outcome, excess: Excess, bracket: Bracket, power: Floats) -> None:
    """Take the allocation of a solve; and its bound, with its prices as those of the efficiency."""
    net, upper = bracket.net, excess.bound(found.upper)
    bracket.offer(found.allocation)
    drawn = float(consumption(net, bracket.allocation.power if bracket.allocation else power))
    prices = None if found.prices is None else np.maximum(found.prices - excess.price, 0) / drawn
    user_prices = None if found.user_prices is None else found.user_prices / drawn
    bracket.take(Outcome(None, upper, None, prices, user_prices))


def _gap_left(upper: float, excess: Excess, bracket: Bracket) -> float:
    """By what share of its rate the best allocation is under a bound on the excess."""
    assert bracket.allocation is not None
    drawn = float(consumption(excess.net, bracket.allocation.power))
    own_excess = (bracket.lower - excess.ratio) * drawn
    return (upper - excess.break_even - own_excess) / (bracket.lower * drawn)


def _efficiency(net: Network, allocation: Allocation) -> float:
    """-inf if a minimum rate is missed."""
    rates = user_rates(net, allocation)
    missed = net.min_rate is not None and (rates < net.min_rate * (1 - SHORTFALL) * DOWN).any()
    return -math.inf if missed else float(utility_of_rates(net, rates, allocation.power))
