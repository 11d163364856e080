"""The global search of many subproblems, in short batches.

A dive, or depth-first search, that runs out of nodes leaves its open boxes in a pool. The next
batch takes those with the highest bounds. So the bound falls steadily, and Python gets control back
often.
"""

import numpy as np

from jsppa._model.bounds import MARGIN, check_proof
from jsppa._model.checks import Floats, Ints
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.box import SHARED_ROWS, SLOT_ROWS, Box
from jsppa._solver.kernels.depth_first import Batch, run_batch
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.threads import share

_OPEN_BOX = np.dtype([("owner", np.int64), ("bound", float), ("box", object)])

# The kernels give a silent link a trace of power, whose rate is under this.
_SILENCE = 1e-100


class Search:
    """Brackets the maximum of each subproblem to within its `slack`, starting from `points`.

    A maximum that is under its `floor` is only proved to be within the slack of that.

    Attributes:
        points: ``[subproblem, column]`` the best powers found.
        values: The objective there; -HUGE until the subproblem is reached.
        slack: For each subproblem. The caller may raise it, to infinity to give one up.
        nodes: For each subproblem.
        effort: The work so far, in full batches.
    """

    def __init__(
        self,
        gains: Gains,
        clusters: Clusters,
        points: Floats,
        slack: Floats,
        clock: Clock,
        floor: Floats | float = -HUGE,
    ) -> None:
        self._gains, self._clusters, self._floor = gains, clusters, np.full(len(points), floor)
        self.slack, self.clock = slack, clock
        self.points = clusters.least.copy()
        self.points[:, : points.shape[1]] = points
        self.points = np.minimum(np.maximum(self.points, clusters.least), clusters.most)
        self.values = np.full(len(points), -HUGE)
        self.nodes = np.zeros(len(points), np.int64)
        self.effort = 0.0
        self._closed = np.full(len(points), -HUGE)
        self._pool = np.empty(0, _OPEN_BOX)
        self._started = 0
        self._capped = bool(clusters.max_sinr.min() < np.inf)
        self._minimums = bool(clusters.min_sinr.any())
        self._box_shape = SHARED_ROWS + SLOT_ROWS * gains.weights.shape[1], self.points.shape[1]
        self._box_bytes = 8 * self._box_shape[0] * self._box_shape[1]
        self._batch_nodes = pacing.batch_nodes(gains, clusters)

    @property
    def finished(self) -> bool:
        """Whether no box is open."""
        return self._started == len(self.points) and not len(self._pool)

    @property
    def done(self) -> int:
        """How many subproblems are finished."""
        return self._started - len(np.unique(self._pool["owner"]))

    def bounds(self) -> Floats:
        """A proved bound for each subproblem, at any moment; HUGE until it is reached."""
        return self._checked(self._own_bounds())

    def offer(self, subproblems: Ints, points: Floats, values: Floats) -> None:
        """Take incumbents that were found elsewhere, where they are better."""
        better = values > self.values[subproblems]
        self.values[subproblems[better]] = values[better]
        self.points[subproblems[better], : points.shape[1]] = points[better]

    def advance(self) -> None:
        """Run one batch, if there is time."""
        if self.clock.expired:
            return
        count, quota = pacing.dives(
            self._batch_nodes, self.effort, self._box_bytes, len(self._pool), self._minimums
        )
        batch = self._next_batch(count, quota)
        dives, threads = len(batch.left), 1
        if pacing.is_worth_threads(dives, self._clusters.cells, int(self.nodes.sum())):
            threads = min(self.clock.threads, dives)
        share(run_batch, threads, self._gains, self._clusters, batch)
        self._collect(batch)
        nodes = int(batch.nodes.sum())
        self.effort += nodes / self._batch_nodes
        self.clock.nodes += nodes

    def _own_bounds(self) -> Floats:
        bounds = self._closed.copy()
        if not self.finished:
            np.maximum.at(bounds, self._pool["owner"], self._pool["bound"])
            bounds[self._started :] = HUGE
        return bounds

    def _checked(self, bounds: Floats) -> Floats:
        """In a sum over subproblems, the others' slack would hide a wrong bound."""
        # A point meets a minimum SINR only to within rounding, and so may be over the bound.
        if not self._minimums:
            worst = np.argmax(self.values - bounds)
            check_proof(self.values[worst], bounds[worst] + MARGIN * abs(bounds[worst]) + _SILENCE)
        return bounds

    def _next_batch(self, count: int, quota: int) -> Batch:
        """Open boxes first, so that subproblems get finished one by one; then new subproblems."""
        order = np.lexsort((-self._pool["bound"], self._pool["owner"]))
        chosen = self._pool[order[:count]]
        self._pool = self._pool[order[count:]]
        new = np.arange(self._started, min(self._started + count - len(chosen), len(self.points)))
        self._started += len(new)
        owners = np.concatenate([chosen["owner"], new])
        boxes = np.empty((len(owners), pacing.stack_depth(self._box_bytes), *self._box_shape))
        left = np.zeros(len(owners), np.int64)
        for i, box in enumerate(chosen["box"]):
            boxes[i, 0] = box
            left[i] = 1
        return Batch(
            quota=quota,
            capped=self._capped,
            minimums=self._minimums,
            cluster=owners,
            slack=self.slack[owners],
            boxes=boxes,
            left=left,
            value=np.maximum(self.values, self._floor)[owners],
            point=self.points[owners],
            closed=np.empty(len(owners)),
            nodes=np.zeros(len(owners), np.int64),
        )

    def _collect(self, batch: Batch) -> None:
        np.maximum.at(self._closed, batch.cluster, batch.closed)
        reached = batch.value > self._floor[batch.cluster]
        np.maximum.at(self.values, batch.cluster[reached], batch.value[reached])
        np.add.at(self.nodes, batch.cluster, batch.nodes)
        best = batch.value == self.values[batch.cluster]
        self.points[batch.cluster[best]] = batch.point[best]
        if batch.left.any() or len(self._pool):
            boxes = batch.boxes[np.arange(batch.boxes.shape[1]) < batch.left[:, None]]
            bounds = boxes[:, *Box.places["bound"]]
            opened = zip(batch.cluster.repeat(batch.left), bounds, map(np.copy, boxes), strict=True)
            self._keep_open(np.concatenate([self._pool, np.fromiter(opened, _OPEN_BOX)]))

    def _keep_open(self, pool: np.ndarray) -> None:
        """Close the boxes within the slack of the best value, and the lowest if memory is short."""
        excess = pool["bound"] - np.maximum(self.values, self._floor)[pool["owner"]]
        close = excess <= self.slack[pool["owner"]]
        if len(pool) * self._box_bytes > pacing.POOL_BYTES:
            close |= excess <= np.median(excess)
            self.clock.overflowed = True
        np.maximum.at(self._closed, pool["owner"][close], pool["bound"][close])
        self._pool = pool[~close]
