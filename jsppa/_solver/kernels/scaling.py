"""From a network's units to the solver's: noise and budgets of 1, and weights up to 1."""

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import kernel

# A link that cannot carry this many nats is left out, so that no quotient of gains overflows.
_NEGLIGIBLE = 1e-60


@kernel
def scale(
    gain: Floats, noise: Floats, pmax: Floats, weights: Floats, most: Floats
) -> tuple[float, float]:
    """Scale `gain` and `weights` in place, and set `most` to 1 where a cell has somebody to serve.

    Returns the greatest weight, and a bound on the scaled rates of the links that are left out.
    """
    subchannels, cells, users, _ = gain.shape
    heaviest = left_out = 0.0
    for k in range(cells):
        for m in range(users):
            reached = False
            for sub in range(subchannels):
                for n in range(cells):
                    gain[sub, k, m, n] = gain[sub, k, m, n] * pmax[n] / noise[sub, k, m]
                reached |= gain[sub, k, m, k] > 0.0
            weights[k, m] *= reached
            heaviest = max(heaviest, weights[k, m])
    unit = heaviest if heaviest > 0.0 else 1.0
    for k in range(cells):
        for m in range(users):
            weights[k, m] /= unit
            for sub in range(subchannels):
                reach = gain[sub, k, m, k] * weights[k, m]
                if reach >= _NEGLIGIBLE:
                    most[sub, k] = 1.0
                    continue
                left_out += reach
                for n in range(cells):
                    gain[sub, k, m, n] = 0.0
    return unit, left_out
