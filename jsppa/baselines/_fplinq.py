"""FPLinQ: link scheduling by closed-form fractional programming.

Each link's choice of on or off is relaxed to an activity x in [0, 1], which scales its power. With
S the signal and I the noise and interference at those powers, an iteration sets in turn

    z = S / I,    y = √(w (1 + z) S) / (S + I),    √x = min(1, y √(w (1 + z) g) / Σ y² g),

where the sum is over all receivers, and g is the gain from this transmitter when it is on.
"""

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats, whole_number
from jsppa._model.network import Network
from jsppa.baselines._problem import Links, Problem

# A link stays on if it ends with more than this share of its full amplitude.
_LEAST_AMPLITUDE = 0.5


def fplinq(net: Network, *, iterations: int = 100) -> Allocation:
    """FPLinQ from all on: each link is off, or on with an L-th of its cell's budget.

    Cells of several users serve the best ones after each iteration.

    Shen and Yu, "FPLinQ: A cooperative spectrum sharing strategy for device-to-device
    communications", ISIT, 2017.

    Args:
        net: The network.
        iterations: How many to take, before it keeps the links whose amplitude is over a half.
    """
    problem = Problem.for_sum_rate(net, "fplinq")
    power = on = problem.on_power()
    for iteration in range(whole_number("iterations", iterations)):
        if iteration == 0 or net.users_per_cell > 1:
            links, _ = problem.schedule(power)
        power = _update(links, power, on)
    return problem.allocation(on * (power > _LEAST_AMPLITUDE**2 * on))


def _update(links: Links, power: Floats, on: Floats) -> Floats:
    signal, interference = links.direct * power, links.interference(power)
    weight = links.weight * (1 + signal / interference)
    y = np.sqrt(weight * signal) / (signal + interference)
    worth = y * np.sqrt(weight * links.direct)
    cost = y**2 * links.direct + links.interference_price(y**2)
    amplitude = worth / np.maximum(cost, np.finfo(float).tiny)
    return np.minimum(amplitude, np.sqrt(on)) ** 2
