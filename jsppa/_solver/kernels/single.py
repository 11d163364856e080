"""The proof of a whole solve of one small subchannel, for one compiled call.

With one subchannel the budgets are limits on the powers and need no prices. So one depth-first
search is all that it takes.
"""

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels import tuning
from jsppa._solver.kernels.box import SHARED_ROWS, SLOT_ROWS
from jsppa._solver.kernels.depth_first import Batch, run_batch
from jsppa._solver.kernels.jit import step
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.scaling import scale
from jsppa._solver.kernels.subproblem import Clusters, Gains


@step
def pose_single(gains: Gains, noise: Floats, pmax: Floats) -> tuple[Clusters, float, float]:
    """Scale a copy of a network's arrays in place. Returns its cluster, and what `scale` does."""
    cells = len(pmax)
    shape = 1, padded(cells)
    none, most, members = np.zeros(shape), np.zeros(shape), np.full(shape, -1)
    for k in range(cells):
        members[0, k] = k
    heaviest, left_out = scale(gains.gain, noise, pmax, gains.weights, most)
    subchannel, shift = np.zeros(1, np.int64), np.full(shape, 1.0)
    terms = none, none, most, none, np.full(shape, np.inf), none, shift
    return Clusters(cells, 0, subchannel, members, *terms), heaviest, left_out


@step
def search_single(
    gains: Gains, cluster: Clusters, point: Floats, slack: float, quota: int
) -> tuple[float, int]:
    """A bound, which is HUGE unless `quota` nodes finish the search, and the nodes.

    The incumbent `point` is improved in place.
    """
    rows = SHARED_ROWS + SLOT_ROWS * gains.weights.shape[1]
    batch = Batch(
        quota,
        False,
        False,
        np.zeros(1, np.int64),
        np.full(1, slack),
        np.empty((1, tuning.SINGLE_DEPTH, rows, point.shape[1])),
        np.zeros(1, np.int64),
        np.full(1, -HUGE),
        point,
        np.empty(1),
        np.zeros(1, np.int64),
    )
    run_batch(gains, cluster, batch, np.zeros(1, np.int64))
    return HUGE if batch.left[0] else batch.closed[0], batch.nodes[0]
