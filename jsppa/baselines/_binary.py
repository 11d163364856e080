"""Binary power control: each link is off, or on with an L-th of its cell's budget.

Any such choice is within the budgets, so each subchannel is searched on its own.
"""

import itertools

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats
from jsppa._model.network import Network
from jsppa.baselines._problem import Problem

_MOST_EXHAUSTIVE_CELLS = 10


def binary_power(net: Network) -> Allocation:
    """On each subchannel, the best set of cells to switch on, each serving its best user.

    The search is exhaustive up to 10 cells. Past that it is greedy, one switch at a time, and
    takes the better of a start with all cells off and one with all on.

    Gjendemsjø, Gesbert, Øien and Kiani, "Binary power control for sum rate maximization over
    multiple interfering links", IEEE Trans. Wireless Commun., 2008.
    """
    problem = Problem.for_sum_rate(net, "binary_power")
    on = problem.on_power()
    if net.cells <= _MOST_EXHAUSTIVE_CELLS:
        candidates = (on * pattern for pattern in itertools.product((0, 1), repeat=net.cells))
    else:
        candidates = (_greedy(problem, start) for start in (0 * on, on))
    best, best_rate = 0 * on, np.zeros(net.subchannels)
    for power in candidates:
        _keep_better(best, best_rate, power, _rate(problem, power, problem.interference(power)))
    return problem.allocation(best)


def _greedy(problem: Problem, power: Floats) -> Floats:
    """Make each subchannel's most valuable switch, until none gains."""
    on = problem.on_power()
    # The bound on rounds guards against a cycle of gains that are only rounding error.
    for _ in range(2 * problem.net.cells):
        interference = problem.interference(power)
        best, best_rate = power.copy(), _rate(problem, power, interference)
        for cell in range(problem.net.cells):
            change = on[:, cell] - 2 * power[:, cell]
            switched = power.copy()
            switched[:, cell] += change
            after = np.maximum(interference + problem.cross[..., cell] * change[:, None, None], 1)
            _keep_better(best, best_rate, switched, _rate(problem, switched, after))
        if (best == power).all():
            break
        power = best
    return power


def _rate(problem: Problem, power: Floats, interference: Floats) -> Floats:
    """``[subchannel]`` weighted sum rate with the best users."""
    return problem.rates(power, interference).max(axis=2).sum(axis=1)


def _keep_better(best: Floats, best_rate: Floats, power: Floats, rate: Floats) -> None:
    better = rate > best_rate
    best[better], best_rate[better] = power[better], rate[better]
