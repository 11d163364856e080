"""The global search of many subproblems, in short batches.

A depth-first search that runs out of nodes leaves its open boxes in a pool, and the next batch
takes those with the highest bounds. So the bound falls steadily, and Python gets control back
often. Batches are counted in nodes, never in seconds or threads, so every run takes the same steps.
"""

from collections.abc import Iterator

import numpy as np

from jsppa._model.bounds import MARGIN, check_proof
from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.box import FIRST_SEAT, SEAT_ROWS, Box
from jsppa._solver.kernels.depth_first import Batch, run_batch
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.problem import Problem
from jsppa._solver.threads import share

# The work in a batch, in nodes times their cost: about a tenth of a second on one core.
_BATCH_WORK = 4.5e7

# A dive hands its open boxes back after this many nodes, or at this depth.
_DIVE_NODES, _DEPTH = 1500, 64

# Clusters ignore floors, so there only this search lowers the bound. While the pool has room, dives
# this short make it nearly best-first, which leaves far less gap at a time limit.
_SHORT_DIVE = 4

# A batch has room for at least this many dives, so that threads finish it at about the same time.
_LEAST_DIVES = 16
_POOL_BYTES = 100e6

_OPEN_BOX = np.dtype([("owner", np.int64), ("bound", float), ("box", object)])

# Dives grow by a node for this many that the search has taken, which keeps the pool small.
_DIVE_GROWTH = 2000

# The kernels give a silent link a trace of power, whose rate is under this.
_SILENCE = 1e-100


def unpaid(problem: Problem, prices: Floats, groups: Ints | None = None) -> Clusters:
    """Each subchannel as one cluster; or as these ``[cluster, place]`` groups, with no floors."""
    subchannels, cells = problem.domain.most.shape
    terms = np.zeros((6, subchannels, cells + 1))  # The last column is for the empty places.
    price, least, most, min_sinr, _, _ = terms[..., :-1]
    price[:], (least[:], most[:]), terms[-1] = prices, problem.domain, 1.0
    if groups is None:
        groups = np.arange(cells)[None]
        min_sinr[:] = 0.0 if problem.min_sinr is None else problem.min_sinr
    count, size = groups.shape
    members = np.full((subchannels, count, padded(size)), -1)
    members[..., :size] = groups
    terms = terms.take(members[0], axis=2).reshape(len(terms), -1, padded(size))
    owners = np.arange(subchannels).repeat(count)
    return Clusters(size, 0, owners, members.reshape(len(owners), -1), *terms)


def batch_nodes(gains: Gains, clusters: Clusters) -> int:
    """How many nodes of these subproblems make a batch."""
    cost = clusters.members.shape[1] * (gains.weights.shape[1] * clusters.cells + 20)
    return max(2, int(_BATCH_WORK / cost))


class Search:
    """Brackets the maximum of each subproblem to within its `slack`, starting from `points`.

    Attributes:
        points: ``[subproblem, column]`` the best powers found.
        values: The objective there; -HUGE until the subproblem is reached.
        slack: For each subproblem. The caller may raise it, to infinity to give one up.
        nodes: For each subproblem.
        ceilings: Bounds that the caller has proved in other ways.
        effort: The work so far, in full batches.
    """

    def __init__(
        self, gains: Gains, clusters: Clusters, points: Floats, slack: Floats, clock: Clock
    ) -> None:
        self._gains, self._clusters, self.slack, self._clock = gains, clusters, slack, clock
        self.points = clusters.least.copy()
        self.points[:, : points.shape[1]] = points
        self.points = np.minimum(np.maximum(self.points, clusters.least), clusters.most)
        self.effort, self.ceilings = 0.0, np.full(len(points), HUGE)
        self.values, self._closed = np.full((2, len(points)), -HUGE)
        self.nodes = np.zeros(len(points), np.int64)
        self._floors = bool(clusters.min_sinr.any())
        self._started = 0
        self._shape = (FIRST_SEAT + SEAT_ROWS * gains.weights.shape[1], self.points.shape[1])
        self._box_bytes = 8 * self._shape[0] * self._shape[1]
        self._depth = max(3, min(_DEPTH, 25_000_000 // self._box_bytes))
        self._batch_nodes = batch_nodes(gains, clusters)
        self._pool = np.empty(0, _OPEN_BOX)

    @property
    def finished(self) -> bool:
        """Whether no box is open."""
        return self._started == len(self.points) and not len(self._pool)

    @property
    def effort_left(self) -> float:
        """A guess from the share of subproblems that are finished."""
        done = self._started - len(np.unique(self._pool["owner"]))
        return self.effort * (len(self.points) - done) / max(done, 0.1)

    def bounds(self) -> Floats:
        """A proved bound for each subproblem, at any moment; HUGE until it is reached."""
        bounds = self._closed.copy()
        if not self.finished:
            np.maximum.at(bounds, self._pool["owner"], self._pool["bound"])
            bounds[self._started :] = HUGE
        bounds = np.minimum(bounds, self.ceilings)
        # In a sum, the others' slack would hide a wrong bound. Floors are met only to rounding.
        if not self._floors:
            worst = np.argmax(self.values - bounds)
            check_proof(self.values[worst], bounds[worst] + MARGIN * abs(bounds[worst]) + _SILENCE)
        return bounds

    def offer(self, subproblems: Ints, points: Floats, values: Floats) -> None:
        """Take incumbents that were found elsewhere, where they are better."""
        better = values > self.values[subproblems]
        self.values[subproblems[better]] = values[better]
        self.points[subproblems[better], : points.shape[1]] = points[better]

    def bound_roughly(self, clusters: Clusters, points: Floats, slack: float) -> Iterator[float]:
        """Lower the ceilings by a search of these clusters, as many for each subproblem.

        `slack` is for all the clusters of a subproblem. Yields the effort so far after each batch.
        """
        each = np.full(len(points), slack * len(self.points) / len(points))
        rough = Search(self._gains, clusters, points, each, self._clock)
        while not rough.finished:
            rough.advance()
            bounds = rough.bounds().reshape(len(self.points), -1).sum(axis=1)
            self.ceilings = np.minimum(self.ceilings, bounds)
            yield rough.effort

    def advance(self) -> None:
        """Run one batch, if there is time."""
        if self._clock.expired:
            return
        quota = _DIVE_NODES + int(self.effort * self._batch_nodes / _DIVE_GROWTH)
        if self._floors and 0 < len(self._pool) * self._box_bytes < _POOL_BYTES / 2:
            quota = _SHORT_DIVE
        quota = min(quota, 1 + self._batch_nodes // _LEAST_DIVES)
        room = max(1, int(_POOL_BYTES / 4 / self._depth / self._box_bytes))
        batch = self._next_batch(min(self._batch_nodes // quota, room), quota)
        threads = min(self._clock.threads, len(batch.left))
        share(run_batch, threads, self._gains, self._clusters, batch)
        self._collect(batch)
        nodes = int(batch.nodes.sum())
        self.effort += nodes / self._batch_nodes
        self._clock.nodes += nodes

    def _next_batch(self, count: int, quota: int) -> Batch:
        """Open boxes first, so that subproblems get finished one by one; then new subproblems."""
        order = np.lexsort((-self._pool["bound"], self._pool["owner"]))
        chosen, self._pool = self._pool[order[:count]], self._pool[order[count:]]
        new = np.arange(self._started, min(self._started + count - len(chosen), len(self.points)))
        owners = np.concatenate([chosen["owner"], new])
        self._started += len(new)
        boxes = np.empty((len(owners), self._depth, *self._shape))
        left, nodes = np.zeros((2, len(boxes)), np.int64)
        for i, box in enumerate(chosen["box"]):
            boxes[i, 0], left[i] = box, 1
        known = self.values[owners], self.points[owners], np.empty(len(boxes))
        return Batch(quota, self._floors, owners, self.slack[owners], boxes, left, *known, nodes)

    def _collect(self, batch: Batch) -> None:
        np.maximum.at(self._closed, batch.cluster, batch.closed)
        np.maximum.at(self.values, batch.cluster, batch.value)
        np.add.at(self.nodes, batch.cluster, batch.nodes)
        best = batch.value == self.values[batch.cluster]
        self.points[batch.cluster[best]] = batch.point[best]
        if batch.left.any() or len(self._pool):
            boxes = batch.boxes[np.arange(self._depth) < batch.left[:, None]]
            bounds = boxes[:, *Box.places["bound"]]
            opened = zip(batch.cluster.repeat(batch.left), bounds, map(np.copy, boxes), strict=True)
            self._keep_open(np.concatenate([self._pool, np.fromiter(opened, _OPEN_BOX)]))

    def _keep_open(self, pool: np.ndarray) -> None:
        """Close the boxes within the slack of the best value, and the lowest if memory is short."""
        excess = pool["bound"] - self.values[pool["owner"]]
        close = excess <= self.slack[pool["owner"]]
        if len(pool) * self._box_bytes > _POOL_BYTES:
            close |= excess <= np.median(excess)
            self._clock.overflowed = True
        np.maximum.at(self._closed, pool["owner"][close], pool["bound"][close])
        self._pool = pool[~close]
