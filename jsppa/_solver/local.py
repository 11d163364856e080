"""Local maxima by priced water-filling: the lower bounds, and the first prices."""

from typing import NamedTuple

import numpy as np

from jsppa._checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.problem import Domain, Problem, to_lanes
from jsppa._solver.waterfilling import fill_at_prices, fill_budgets

_SWEEPS = 400

# The gains that a kernel may visit in one call, which is about a tenth of a second.
_WORK = 5e7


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
    gain, power, prices = problem.gain_by_lane, to_lanes(start), prices.copy()
    sweeps = _sweeps_a_call(gain)
    for _ in range(0, _SWEEPS, sweeps):
        rate, settled = fill_budgets(gain, problem.weights, power, prices, tol, sweeps)
        if settled or clock.expired:
            break
    return Solution(power[:, : len(start)].T.copy(), rate, prices)


def climb_at_prices(
    problem: Problem, subchannels: Ints, start: Floats, prices: Floats, domain: Domain, tol: float
) -> tuple[Floats, Floats]:
    """Climb rate - prices · p from each row of `start`, on its subchannel: (powers, rates)."""
    gain, power = to_lanes(problem.gain[subchannels]), to_lanes(start)
    least, most = (to_lanes(limit[subchannels]) for limit in domain)
    rates = np.empty(power.shape[1])
    fill_at_prices(
        gain, problem.weights, power, prices, least, most, rates, tol, _sweeps_a_call(gain)
    )
    return power[:, : len(start)].T.copy(), rates[: len(start)]


def rates_at(problem: Problem, subchannels: Ints, power: Floats) -> Floats:
    """The sum rate of each row of `power`, on its subchannel."""
    gain, power = to_lanes(problem.gain[subchannels]), to_lanes(power)
    rates = np.empty(power.shape[1])
    fill_at_prices(gain, problem.weights, power, np.zeros(len(power)), power, power, rates, 0.0, 0)
    return rates[: len(subchannels)]


def _sweeps_a_call(gain: Floats) -> int:
    cells, users, _, subchannels = gain.shape
    return max(1, min(_SWEEPS, int(_WORK / (cells * (users + 3) * (cells + 4) * subchannels))))
