"""A whole solve of one small subchannel in one call, for datasets of many such networks.

With one subchannel the budgets are limits on the powers and need no prices. So the solve is a local
search, one depth-first search, and a last local search from the best point.
"""

# NumPy scalars stand in for constants, for each of which numba would compile the callee again.
# mypy: disable-error-code="arg-type"

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.box import FIRST_SEAT, SEAT_ROWS
from jsppa._solver.kernels.depth_first import Batch, run_batch
from jsppa._solver.kernels.jit import kernel, step
from jsppa._solver.kernels.lanes import WIDTH
from jsppa._solver.kernels.margins import HUGE, SEARCH_SHARE
from jsppa._solver.kernels.multistart import ascend, new_starts
from jsppa._solver.kernels.scaling import scale
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.kernels.waterfilling import Climber

_DEPTH = 48

# The sweeps of the first climb, which only has to find a fair incumbent, and of the last.
_FIRST_SWEEPS, _LAST_SWEEPS = 12, 400


@step
def improve(starts: Climber, point: Floats, spread: bool, tol: float, sweeps: int) -> float:
    """Climb from `point`, in place, and if `spread` from seven other starts. Returns the value."""
    power, found = starts.power, np.empty((2, WIDTH))
    for k in range(len(power)):
        for lane in range(WIDTH):
            power[k, lane] = point[k] * (not spread or lane == 0 or k % 7 == lane - 1)
    ascend(starts, sweeps, tol, found)
    best = 0
    for lane in range(WIDTH):
        best = lane if found[0, lane] > found[0, best] else best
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
    cells, users = gains.weights.shape
    width, zero = -(-cells // WIDTH) * WIDTH, np.zeros(1, np.int64)
    none, most, members = np.zeros((1, width)), np.zeros((1, width)), np.full((1, width), -1)
    for k in range(cells):
        members[0, k] = k
    heaviest, left_out = scale(gains.gain, noise, pmax, gains.weights, most)
    terms = none, none, most, none, none, np.full((1, width), 1.0)
    clusters, point = Clusters(cells, np.int64(0), zero, members, *terms), most.copy()
    starts = new_starts(gains, clusters, zero[0])
    start = improve(starts, point[0], np.bool_(True), 1e-3, np.int64(_FIRST_SWEEPS))
    boxes = np.empty((1, _DEPTH, FIRST_SEAT + SEAT_ROWS * users, width))
    slack, left, nodes = np.full(1, SEARCH_SHARE * tol * start), zero.copy(), zero.copy()
    value, closed = np.full(1, -HUGE), np.empty(1)
    batch = Batch(quota, np.bool_(False), zero, slack, boxes, left, value, point, closed, nodes)
    run_batch(gains, clusters, batch, zero.copy())
    precision = 1e-3 * min(tol, 1e-4) * start
    lower = improve(starts, point[0], np.bool_(False), precision, np.int64(_LAST_SWEEPS))
    for k in range(cells):
        power[0, k] = point[0, k] * pmax[k]
    upper = closed[0] + left_out
    return upper * heaviest if not left[0] and upper <= lower * (1 + tol) else HUGE, nodes[0]
