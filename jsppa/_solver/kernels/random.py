"""Random numbers for the heuristics: seeded, and with a stream of its own for each task."""

from jsppa._model.checks import Ints
from jsppa._solver.kernels.jit import hot_step


@hot_step
def uniform(state: Ints, i: int) -> float:
    """The next number in [0, 1) of the linear congruential generator ``state[i]``."""
    state[i] = state[i] * 6364136223846793005 + 1442695040888963407
    return ((state[i] >> 33) & 0x7FFFFFFF) / 2.0**31
