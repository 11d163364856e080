"""Local maxima by priced water-filling: the lower bounds, and the first prices."""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.kernels.waterfilling import Market, fill_at_prices, fill_budgets
from jsppa._solver.problem import Problem, to_lanes

# The most sweeps: of a climb, which seldom needs them, and after a cell was switched off or on.
_SWEEPS, _FLIP_SWEEPS = 400, 6

# The gains that a kernel may visit in one call, which is about a tenth of a second.
_WORK = 1e8

# One local search makes at most this many calls, so that a very large network gets to its bounds.
_CALLS = 4

_UNPAID = np.empty(0)

# A sweep that gains fewer nats than this is enough to tell one local maximum from another.
ROUGH_TOL = 1e-2


class Solution(NamedTuple):
    """Powers within the budgets, their rate, and the prices at which they are a local maximum."""

    power: Floats
    rate: float
    prices: Floats


def equal_power(problem: Problem) -> Floats:
    """Each budget spread evenly."""
    return problem.domain.most / len(problem.gain)


def climb(problem: Problem, start: Floats, prices: Floats, tol: float, clock: Clock) -> Solution:
    """Climb from `start`, which need not be within the budgets. `prices` is only a first guess."""
    if problem.max_sinr < np.inf:
        start = start / np.maximum(start.sum(axis=0), 1.0)
    power, prices = to_lanes(start), np.maximum(prices - problem.cost, 0.0)
    gains, market = _lane_gains(problem), Market(prices, power, power, False, _UNPAID, _UNPAID)
    rate, sweeps = -1.0, _sweeps_a_call(problem)
    for _ in range(0, _SWEEPS, sweeps)[:_CALLS]:
        before = rate
        rate, settled = fill_budgets(gains, market, problem.cost, power, tol, sweeps)
        # On the largest networks a call is too short to see for itself that it has settled.
        if settled or 0 <= rate - before <= tol * rate or clock.expired:
            break
    # With one subchannel the budgets are the limits on its powers, and need no price.
    return Solution(power[:, : len(start)].T.copy(), rate, problem.cost + prices * (len(start) > 1))


def climb_at_prices(
    problem: Problem,
    start: Floats,
    prices: Floats,
    tol: float,
    sweeps: int = _SWEEPS,
    flips: range = range(0),
) -> tuple[Floats, Floats]:
    """Climb rate - prices · p on each subchannel, within the domain. Returns powers and rates."""
    if sweeps and problem.max_sinr < np.inf:
        start = start.clip(*problem.domain)
    least, most = map(to_lanes, problem.domain)
    bold = bool(sweeps and (problem.weights != problem.weights[:, :1]).any())
    market = Market(prices, least, most, bold, _UNPAID, _UNPAID)
    power, rates = to_lanes(start), np.empty(least.shape[1])
    sweeps, cells = min(sweeps, _sweeps_a_call(problem)), np.array(flips, np.int64)
    fill_at_prices(_lane_gains(problem), market, power, rates, tol, sweeps, cells)
    return power[:, : len(start)].T.copy(), rates[: len(start)]


def rates_at(problem: Problem, power: Floats) -> Floats:
    """The sum rate on each subchannel."""
    return climb_at_prices(problem, power, np.zeros(problem.cells), 0.0, sweeps=0)[1]


def flip_cells(problem: Problem, power: Floats, prices: Floats, clock: Clock) -> Floats:
    """Seek higher local maxima at these prices, by switching each cell in turn off, or on."""
    at_once = max(1, _sweeps_a_call(problem) // _FLIP_SWEEPS)
    for first in range(0, problem.cells, at_once)[:_CALLS]:
        if not clock.expired:
            cells = range(problem.cells)[first : first + at_once]
            power, _ = climb_at_prices(problem, power, prices, ROUGH_TOL, _FLIP_SWEEPS, cells)
    return power


def _lane_gains(problem: Problem) -> Gains:
    return Gains(problem.gain_by_lane, problem.weights, problem.max_sinr)


def _sweeps_a_call(problem: Problem) -> int:
    cells, users, _, subchannels = problem.gain_by_lane.shape
    return max(1, min(_SWEEPS, int(_WORK / (cells * (users + 3) * (cells + 4) * subchannels))))
