"""Fractional programming by the quadratic transform, in its direct form.

An SINR S / I is the maximum over y of 2 y √S − y² I, which is concave in the powers. Each
iteration sets y = √S / I, and maximises Σ w ln(1 + 2 y √S − y² I) within the budgets.

The same paper's closed-form variant is not used: with one antenna, its iterates are WMMSE's.
"""

import numpy as np

from jsppa._allocation import Allocation
from jsppa._checks import Floats
from jsppa._network import Network
from jsppa.baselines._problem import Links, Problem, ascend, fit_budget

# The concave problem gets this many steps. It changes at the next iteration, so more gain little.
_INNER_STEPS = 2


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
    problem = Problem(net)
    return ascend(problem, _update, problem.equal_power(), tol, max_iterations)


def _update(links: Links, power: Floats) -> Floats:
    """Climb the concave problem, each time towards the maximum with its logarithms linearised."""
    y = np.sqrt(links.direct * power) / links.interference(power)

    def transformed(power: Floats) -> Floats:
        return 2 * y * np.sqrt(links.direct * power) - y**2 * links.interference(power)

    def objective(ratio: Floats) -> float:
        return (links.weight * np.log1p(ratio)).sum() if ratio.min() > -1 else -np.inf

    ratio = transformed(power)
    for _ in range(_INNER_STEPS):
        slope = links.weight / (1 + ratio)
        trial = fit_budget(slope * y * np.sqrt(links.direct), links.harm(slope * y**2), exponent=2)
        reached = objective(ratio)
        for _ in range(30):
            trial_ratio = transformed(trial)
            if objective(trial_ratio) >= reached:
                break
            trial = (power + trial) / 2
        else:
            break
        power, ratio = trial, trial_ratio
    return power
