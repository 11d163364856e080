"""Fractional programming by the quadratic transform, in its direct form.

An SINR S / I is the maximum over y of 2 y √S − y² I, which is concave in the powers. Each
iteration sets y = √S / I, and maximises Σ w ln(1 + 2 y √S − y² I) within the budgets.

The same paper's closed-form variant is not used: with one antenna, its iterates are WMMSE's.
"""

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats
from jsppa._model.network import Network
from jsppa._solver.kernels.jit import kernel, step
from jsppa.baselines._problem import Links, Problem, ascend, fit_budget

# The concave problem counts as solved when a step adds less than this share of its gain so far.
_INNER_TOL = 1e-2


def fractional_programming(
    net: Network, *, tol: float = 1e-3, max_iterations: int = 100
) -> Allocation:
    """Direct fractional programming from equal power, serving the best users after each iteration.

    Shen and Yu, "Fractional programming for communication systems, Part I: Power control and
    beamforming", IEEE Trans. Signal Process., 2018.

    Args:
        net: The network.
        tol: Stop when an iteration gains no more than this, in bit/s/Hz at a top weight of 1.
        max_iterations: Or after this many.
    """
    problem = Problem.for_sum_rate(net, "fractional_programming")
    return ascend(problem, _update, problem.equal_power(), tol, max_iterations)


def _update(links: Links, power: Floats) -> Floats:
    y = np.sqrt(links.direct * power) / links.interference(power)
    return _maximise(links, y * np.sqrt(links.direct), y, power)


@kernel
def _maximise(links: Links, amplitude: Floats, y: Floats, power: Floats) -> Floats:
    """Solve the concave problem: step towards its maximum with the logarithms linearised."""
    start, worth, cost = _linearised(links, amplitude, y, power)
    value = start
    for _ in range(100):
        trial, before = fit_budget(worth, cost, 2), value
        for _ in range(30):
            value, worth, cost = _linearised(links, amplitude, y, trial)
            if value >= before:
                break
            trial = (power + trial) / 2
        else:
            break
        power = trial
        if value - before <= _INNER_TOL * (value - start):
            break
    return power


@step
def _linearised(links: Links, amplitude: Floats, y: Floats, power: Floats) -> tuple:
    """The concave objective, in which y √S is `amplitude` √p; and its slopes by 2 √p and by -p."""
    value, worth, cost = 0.0, np.zeros(power.shape), np.zeros(power.shape)
    for sub, k in np.ndindex(power.shape):
        interference = 1.0
        for bs in range(power.shape[1]):
            interference += links.cross[sub, k, bs] * power[sub, bs]
        ratio = 2 * amplitude[sub, k] * np.sqrt(power[sub, k]) - y[sub, k] ** 2 * interference
        value += float(links.weight[sub, k] * np.log1p(ratio)) if ratio > -1 else -np.inf
        slope = links.weight[sub, k] / (1 + ratio)
        worth[sub, k] = slope * amplitude[sub, k]
        for bs in range(power.shape[1]):
            cost[sub, bs] += slope * y[sub, k] ** 2 * links.cross[sub, k, bs]
    return value, worth, cost
