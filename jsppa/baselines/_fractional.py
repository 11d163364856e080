"""Fractional programming by the quadratic transform, in its direct form.

An SINR S / I is the maximum over y of 2 y √S − y² I, which is concave in the powers. Each
iteration sets y = √S / I, and maximises Σ w ln(1 + 2 y √S − y² I) within the budgets.

The same paper's closed-form variant is not used: with one antenna, its iterates are WMMSE's.
"""

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats
from jsppa._model.network import Network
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
    """Solve the concave problem: step towards its maximum with the logarithms linearised."""
    y = np.sqrt(links.direct * power) / links.interference(power)
    amplitude, y_squared = y * np.sqrt(links.direct), y**2

    def transformed(power: Floats) -> tuple[Floats, float]:
        """Each link's transformed SINR, and the concave objective."""
        ratio = 2 * amplitude * np.sqrt(power) - y_squared * links.interference(power)
        return ratio, float(np.vdot(links.weight, np.log1p(ratio))) if ratio.min() > -1 else -np.inf

    ratio, start = transformed(power)
    value = start
    for _ in range(100):
        slope, before = links.weight / (1 + ratio), value
        trial = fit_budget(slope * amplitude, links.interference_price(slope * y_squared), 2)
        for _ in range(30):
            ratio, value = transformed(trial)
            if value >= before:
                break
            trial = (power + trial) / 2
        else:
            break
        power = trial
        if value - before <= _INNER_TOL * (value - start):
            break
    return power
