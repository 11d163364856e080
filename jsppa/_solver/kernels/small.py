"""A whole solve of one small subchannel in one call, for datasets of many such networks.

That is a local search, the proof of single.py, and a last local search from the best point.
"""

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.climb import Climber
from jsppa._solver.kernels.jit import kernel, step
from jsppa._solver.kernels.lanes import WIDTH
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.multistart import ascend, new_starts
from jsppa._solver.kernels.single import pose_single, search_single
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.kernels.tuning import SEARCH_SHARE

# The sweeps of the first climb, which only has to find a fair incumbent.
_FIRST_SWEEPS = 12

# It ends at a gain of this many nats.
_FIRST_TOL = 1e-3

# The sweeps of the last climb, which seldom needs them.
_LAST_SWEEPS = 400

# It ends at a gain of this share of the tolerance, or of 1e-4 if that is less.
_LAST_SHARE = 1e-3


@step
def improve(starts: Climber, point: Floats, spread: bool, tol: float, sweeps: int) -> float:
    """Climb from `point`, in place, and return the value.

    With `spread`, the other seven lanes start with only every seventh cell on.
    """
    power, found = starts.power, np.empty((2, WIDTH))
    for k in range(len(power)):
        for lane in range(WIDTH):
            on = not spread or lane == 0 or k % (WIDTH - 1) == lane - 1
            power[k, lane] = point[k] if on else 0.0
    ascend(starts, sweeps, tol, found)
    best = 0
    for lane in range(WIDTH):
        if found[0, lane] > found[0, best]:
            best = lane
    for k in range(len(power)):
        point[k] = power[k, best]
    return float(found[0, best])


@kernel
def solve_single(
    gains: Gains, noise: Floats, pmax: Floats, tol: float, quota: int, power: Floats
) -> tuple[float, int]:
    """Solve a copy of a network's own arrays, to the relative gap `tol`, and set `power`.

    Returns a bound in weighted nats, and the nodes. The bound is HUGE if `tol` was not reached.
    """
    cluster, heaviest, left_out = pose_single(gains, noise, pmax)
    starts, point = new_starts(gains, cluster, 0), cluster.most.copy()
    first = improve(starts, point[0], True, _FIRST_TOL, _FIRST_SWEEPS)
    bound, nodes = search_single(gains, cluster, point, SEARCH_SHARE * tol * first, quota)
    precision = _LAST_SHARE * min(tol, 1e-4) * first
    lower = improve(starts, point[0], False, precision, _LAST_SWEEPS)
    for k in range(len(pmax)):
        power[0, k] = point[0, k] * pmax[k]
    upper = bound + left_out
    return upper * heaviest if upper <= lower * (1 + tol) else HUGE, nodes
