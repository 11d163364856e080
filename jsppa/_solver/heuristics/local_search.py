"""Local maxima of a weighted sum rate, by priced water-filling, or on discrete levels."""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns
from jsppa._solver.heuristics.level_control import within_budgets
from jsppa._solver.heuristics.steps import SignSteps
from jsppa._solver.kernels.climb import (
    PowerTerms,
    best_links,
    climb_subchannels,
    climb_within_budgets,
)
from jsppa._solver.kernels.climb_levels import LevelTerms, climb_levels
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.problem import Prices, Problem, to_lanes
from jsppa._solver.utility import SumRate

# Local search is cheap, so it is accurate to this share of the tolerance.
CLIMB_SHARE = 1e-3

# A sweep that gains fewer nats than this is enough to tell one local maximum from another.
ROUGH_TOL = 1e-2

# The most sweeps of a climb, which seldom needs them.
_SWEEPS = 400

# The most sweeps after a cell was switched off or on.
_FLIP_SWEEPS = 6

# The gains that a kernel may visit in one call, which is about a tenth of a second.
_WORK = 1e8

# One local search makes at most this many calls, so that a very large network gets to its bounds.
_CALLS = 4

# On discrete levels, a climb moves the prices this many times.
_PRICE_ROUNDS = 12

# The first and the longest of those steps, in ln price.
_PRICE_STEPS = {"first": 0.5, "longest": 1.5}

# A price starts from no less than this, so that it can soon rise.
_LEAST_PRICE = 1e-3

_UNPAID = np.empty(0)


class Climbed(NamedTuple):
    """A local maximum within the budgets.

    Attributes:
        columns: One for each subchannel.
        value: Its weighted sum rate, with what its unspent power is worth.
        prices: ``[cell]`` those at which it is a local maximum on each subchannel.
    """

    columns: Columns
    value: float
    prices: Floats


def equal_power(problem: Problem) -> Floats:
    """Each budget spread evenly."""
    return np.minimum(problem.domain.most, 1 / problem.subchannels)


def climb(
    problem: Problem, cost: Floats, start: Floats, prices: Floats, tol: float, clock: Clock
) -> Climbed:
    """Climb from `start`, which need not be within the budgets. `prices` is only a first guess."""
    if problem.levels is not None:
        return _climb_on_levels(problem, cost, start, prices)
    if problem.max_sinr < np.inf:
        start = start / np.maximum(start.sum(axis=0), 1.0)
    power, scarcity = to_lanes(start), np.maximum(prices - cost, 0.0)
    value, sweeps = -1.0, _sweeps_a_call(problem)
    for _ in range(0, _SWEEPS, sweeps)[:_CALLS]:
        settled = climb_within_budgets(_lane_gains(problem), cost, scarcity, power, tol, sweeps)
        columns, before = _columns(problem, power), value
        unspent = cost @ (1 - columns.power.sum(axis=0))
        value = float(columns.weighted_rates(problem.weights).sum() + unspent)
        # On the largest networks a call is too short to see for itself that it has settled.
        if settled or 0 <= value - before <= tol * value or clock.expired:
            break
    # With one subchannel the budgets are the limits on its powers, and need no price.
    return Climbed(columns, value, cost + scarcity * (problem.subchannels > 1))


def _climb_on_levels(problem: Problem, cost: Floats, start: Floats, prices: Floats) -> Climbed:
    """Each price rises while its cell is over its budget, and falls while it is not."""
    if problem.budgets_may_bind:
        scarcity, steps = np.maximum(prices - cost, _LEAST_PRICE), SignSteps(**_PRICE_STEPS)
        for _ in range(_PRICE_ROUNDS):
            columns = climb_at_prices(problem, start, cost + scarcity, 0.0, _FLIP_SWEEPS)
            start = columns.power
            scarcity = scarcity * np.exp(steps.along(start.sum(axis=0) - 1))
        rate = SumRate(problem.weights, 0 * problem.weights, cost)
        columns = columns_at(problem, within_budgets(problem, rate, start, columns.user).power)
        prices = cost + scarcity
    else:
        columns, prices = climb_at_prices(problem, start, cost, 0.0), cost
    unspent = cost @ (1 - columns.power.sum(axis=0))
    return Climbed(columns, float(columns.weighted_rates(problem.weights).sum() + unspent), prices)


def climb_at_prices(
    problem: Problem,
    start: Floats,
    prices: Floats,
    tol: float,
    sweeps: int = _SWEEPS,
    flips: range = range(0),
) -> Columns:
    """Climb rate - prices · p on each subchannel, within the domain, to within `tol` nats."""
    if problem.max_sinr < np.inf or problem.levels is not None:
        start = problem.round_down(start).clip(*problem.domain)
    least, most = map(to_lanes, problem.domain)
    power, sweeps = to_lanes(start), min(sweeps, _sweeps_a_call(problem))
    gains, cells = _lane_gains(problem), np.array(flips, np.int64)
    if problem.levels is None:
        unequal_weights = bool((problem.weights != problem.weights[:, :1]).any())
        terms = PowerTerms(prices, least, most, unequal_weights, _UNPAID, _UNPAID)
        climb_subchannels(gains, terms, power, tol, sweeps, cells)
    else:
        climb_levels(gains, LevelTerms(prices, problem.levels, least, most), power, sweeps, cells)
    return _columns(problem, power)


def flip_cells(problem: Problem, power: Floats, prices: Floats, clock: Clock) -> Floats:
    """Seek higher local maxima at these prices, by switching each cell in turn off, or on."""
    at_once = max(1, _sweeps_a_call(problem) // _FLIP_SWEEPS)
    for first in range(0, problem.cells, at_once)[:_CALLS]:
        if not clock.expired:
            cells = range(problem.cells)[first : first + at_once]
            power = climb_at_prices(problem, power, prices, ROUGH_TOL, _FLIP_SWEEPS, cells).power
    return power


def maximisers(
    problem: Problem, subchannel: Ints, start: Floats, prices: Prices, tol: float
) -> Columns:
    """The local maxima from these starts on these subchannels, to `tol` in the prices' unit."""
    problem, power_prices, unit = problem.at(prices)
    found = climb_at_prices(problem.on(subchannel), start, power_prices, tol / unit)
    return found._replace(subchannel=subchannel)


def columns_at(problem: Problem, power: Floats) -> Columns:
    """These powers, with the best users for the problem's weights."""
    return _columns(problem, to_lanes(power))


def _columns(problem: Problem, power: Floats) -> Columns:
    """The same for powers that are laid out in lanes."""
    user, rate = np.zeros((2, *power.shape))
    best_links(_lane_gains(problem), power, user, rate)
    power, user, rate = (values[:, : problem.subchannels].T for values in (power, user, rate))
    return Columns(np.arange(len(power)), power.copy(), user.astype(np.int64, "C"), rate.copy())


def _lane_gains(problem: Problem) -> Gains:
    return Gains(problem.gain_by_lane, problem.weights, problem.max_sinr)


def _sweeps_a_call(problem: Problem) -> int:
    cells, users, _, subchannels = problem.gain_by_lane.shape
    work = cells * (users + 3) * (cells + 4) * subchannels
    if problem.levels is not None:
        work *= problem.levels.shape[1] - 1
    return max(1, min(_SWEEPS, int(_WORK / work)))
