"""A whole solve of one small subchannel in one call, for datasets of many such networks.

With one subchannel the budgets are limits on the powers and need no prices. So the solve is a local
search, one depth-first search, and a last local search from the best point.
"""

# NumPy scalars stand in for constants, for each of which numba would compile the callee again.
# mypy: disable-error-code="arg-type"

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.box import BOUND, CANDIDATE, HUGE, POINT, SEAT
from jsppa._solver.kernels.depth_first import Batch, run_batch
from jsppa._solver.kernels.jit import kernel, step
from jsppa._solver.kernels.lanes import WIDTH
from jsppa._solver.kernels.multistart import Climber, ascend, new_climber
from jsppa._solver.kernels.subproblem import MOST, SHIFT, TERMS, Clusters, Gains

# Networks with a weighted SNR under this go the long way, which leaves such links out with care.
_FAINT = 1e-12
_DEPTH = 48


@step
def scale(
    gain: Floats, noise: Floats, pmax: Floats, weights: Floats, gains: Gains, most: Floats
) -> float:
    """Fill `gains` and `most` as `Scaling` would. Returns the greatest weight, or 0 to decline."""
    cells, users = weights.shape
    heaviest = 0.0
    for k in range(cells):
        for m in range(users):
            if gain[0, k, m, k] > 0.0 and pmax[k] > 0.0:
                heaviest = max(heaviest, weights[k, m])
    for k in range(cells):
        for m in range(users):
            if gain[0, k, m, k] > 0.0 and pmax[k] > 0.0 and weights[k, m] > 0.0:
                gains.weights[k, m], most[k] = weights[k, m] / heaviest, 1.0
                for n in range(cells):
                    gains.gain[0, k, m, n] = gain[0, k, m, n] * pmax[n] / noise[0, k, m]
                if not gains.gain[0, k, m, k] * gains.weights[k, m] >= _FAINT:
                    return 0.0
    return heaviest


@step
def improve(climber: Climber, point: Floats, spread: bool, tol: float, sweeps: int) -> float:
    """Climb from `point`, in place, and if `spread` from seven other starts. Returns the value."""
    power, found = climber.power, np.empty((2, WIDTH))
    for k in range(len(power)):
        for lane in range(WIDTH):
            power[k, lane] = point[k] * (not spread or lane == 0 or k % 7 == lane - 1)
    ascend(climber, sweeps, tol, found)
    best = 0
    for lane in range(WIDTH):
        best = lane if found[0, lane] > found[0, best] else best
    for k in range(len(power)):
        point[k] = power[k, best]
    return float(found[0, best])


@kernel
def solve_single(
    gain: Floats,
    noise: Floats,
    pmax: Floats,
    weights: Floats,
    tol: float,
    quota: int,
    power: Floats,
) -> tuple[float, int]:
    """Solve a network, given as `Network` holds it, to the relative gap `tol`, and set `power`.

    Returns a bound in weighted nats, and the nodes. The bound is HUGE if `tol` was not reached.
    """
    cells, users = weights.shape
    width = -(-cells // WIDTH) * WIDTH
    gains = Gains(np.zeros(gain.shape), np.zeros(weights.shape), np.inf)
    terms, members, zero = (
        np.zeros((1, TERMS, width)),
        np.empty((1, width), np.int64),
        np.zeros(1, np.int64),
    )
    heaviest = scale(gain, noise, pmax, weights, gains, terms[0, MOST])
    if heaviest == 0.0:
        return HUGE, 0
    point, boxes = np.empty((1, width)), np.empty((1, _DEPTH, CANDIDATE + SEAT * users, width))
    for k in range(width):
        terms[0, SHIFT, k], members[0, k], point[0, k] = (
            1.0,
            k if k < cells else -1,
            terms[0, MOST, k],
        )
    clusters = Clusters(cells, np.int64(0), zero, members, terms)
    climber = new_climber(gains, clusters, zero[0])
    start = improve(climber, point[0], np.bool_(True), 1e-3, np.int64(12))
    for k in range(width):
        for row in range(CANDIDATE + SEAT * users):
            boxes[0, 0, row, k] = point[0, k] if row == POINT else 0.0
    boxes[0, 0][BOUND] = HUGE
    slack, value, closed = np.full(1, 0.9 * tol * start), np.full(1, -HUGE), np.empty(1)
    batch = Batch(
        quota, np.bool_(False), zero, slack, boxes, zero.copy(), value, point, closed, zero.copy()
    )
    run_batch(gains, clusters, batch, zero.copy())
    lower = improve(
        climber, point[0], np.bool_(False), 1e-3 * min(tol, 1e-4) * start, np.int64(400)
    )
    for k in range(cells):
        power[0, k] = point[0, k] * pmax[k]
    upper = max(closed[0], value[0])
    reached = not batch.left[0] and upper <= lower * (1 + tol)
    return upper * heaviest if reached else HUGE, batch.nodes[0]
