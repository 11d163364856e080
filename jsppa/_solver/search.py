"""The global search of every subchannel at fixed prices, in short batches.

A dive that runs out of nodes leaves its open boxes in a pool, and the next batch takes the boxes
with the highest bounds. So the bound falls steadily, and Python gets control back often. Batches
are counted in nodes, never in seconds or threads, so every run takes the same steps.
"""

import numpy as np

from jsppa._checks import Floats, Ints
from jsppa._solver.box import ALIVE, BOUND, HUGE, POINT
from jsppa._solver.dive import Dives, run_dives
from jsppa._solver.lanes import padded
from jsppa._solver.problem import Domain, Problem
from jsppa._solver.threads import share

# The work in a batch, in nodes times `node_cost`: about a tenth of a second on one core.
_BATCH_WORK = 3e7
_DEPTH = 48
_POOL_BYTES = 150e6


class Search:
    """Brackets max (rate - prices · p) on each subchannel, to within `slack`.

    Attributes:
        points: ``[subchannel, cell]`` the best powers found.
        values: Their objective.
        nodes: The nodes so far.
        overflowed: Whether boxes were closed early for want of memory. The bound stays valid.
    """

    def __init__(
        self,
        problem: Problem,
        prices: Floats,
        domain: Domain,
        points: Floats,
        slack: float,
        threads: int,
    ) -> None:
        self.problem, self.prices, self.domain = problem, prices, domain
        self.slack, self.threads = slack, threads
        subchannels, cells, users, _ = problem.gain.shape
        self.points = np.minimum(np.maximum(points, domain.least), domain.most)
        self.values = np.full(subchannels, -HUGE)
        self.nodes, self.overflowed = 0, False
        self._closed = np.full(subchannels, HUGE)
        self._started = 0
        self._shape = (ALIVE + users, padded(cells))
        self._node_cost = padded(cells) * (users * cells + 20) / 1.5
        self._box_bytes = 8 * self._shape[0] * self._shape[1]
        self._pool = _Pool(self._shape)

    @property
    def finished(self) -> bool:
        """Whether no box is open."""
        return self._started == len(self.values) and not len(self._pool.owners)

    def bounds(self) -> Floats:
        """A proved bound for each subchannel, at any moment."""
        bounds = np.maximum(self._closed, self.values)
        np.maximum.at(bounds, self._pool.owners, self._pool.bounds)
        if self._started < len(bounds) or (bounds >= HUGE).any():
            return np.minimum(bounds, self.problem.isolated_bounds(self.prices))
        return bounds

    def advance(self) -> None:
        """Run one batch of dives."""
        nodes = max(1, int(_BATCH_WORK / self._node_cost))
        quota = min(nodes, max(1500, self.nodes // 2000), 1 + nodes // 8)
        count = min(nodes // quota, max(1, int(_POOL_BYTES / 4 / _DEPTH / self._box_bytes)))
        dives = (
            self._from_roots(count) if self._started < len(self.values) else self._from_pool(count)
        )
        problem, threads = self.problem, min(self.threads, len(dives.left))
        share(
            run_dives,
            threads,
            problem.gain,
            problem.weights,
            self.prices,
            *self.domain,
            dives,
            self.slack,
            quota,
        )
        self._collect(dives)

    def _new_dives(self, subchannels: Ints) -> Dives:
        count = len(subchannels)
        return Dives(
            subchannel=subchannels,
            boxes=np.empty((count, _DEPTH, *self._shape)),
            left=np.empty(count, np.int64),
            value=self.values[subchannels],
            point=self.points[subchannels],
            closed=np.empty(count),
            nodes=np.empty(count, np.int64),
        )

    def _from_roots(self, count: int) -> Dives:
        dives = self._new_dives(
            np.arange(self._started, min(self._started + count, len(self.values)))
        )
        dives.boxes[:, 0] = 0.0
        dives.boxes[:, 0, BOUND, 0] = HUGE
        dives.boxes[:, 0, POINT, : len(self.prices)] = dives.point
        self._closed[dives.subchannel] = -HUGE
        self._started += len(dives.subchannel)
        return dives

    def _from_pool(self, count: int) -> Dives:
        chosen = self._pool.by_rank()[:count]
        dives = self._new_dives(self._pool.owners[chosen])
        dives.boxes[:, 0] = self._pool.take(chosen)
        return dives

    def _collect(self, dives: Dives) -> None:
        self.nodes += int(dives.nodes.sum())
        np.maximum.at(self._closed, dives.subchannel, dives.closed)
        np.maximum.at(self.values, dives.subchannel, dives.value)
        best = dives.value == self.values[dives.subchannel]
        self.points[dives.subchannel[best]] = dives.point[best]
        if dives.left.any():
            opened = dives.boxes[np.arange(_DEPTH) < dives.left[:, None]]
            self._pool.add(opened, dives.subchannel.repeat(dives.left))
        if len(self._pool.owners):
            self._close_boxes()

    def _close_boxes(self) -> None:
        """Close the boxes within `slack` of the best value, and the lowest if memory is short."""
        pool = self._pool
        close = pool.bounds <= self.values[pool.owners] + self.slack
        if len(close) * self._box_bytes > _POOL_BYTES:
            close[pool.by_rank()[len(close) // 2 :]] = True
            self.overflowed = True
        if close.any():
            np.maximum.at(self._closed, pool.owners[close], pool.bounds[close])
            pool.take(np.flatnonzero(close))


class _Pool:
    """Open boxes with their subchannels and bounds. A box is not moved until it is taken."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.owners, self.bounds = np.empty(0, np.int64), np.empty(0)
        self._store, self._slots = np.empty((0, *shape)), np.empty(0, np.int64)

    def add(self, boxes: Floats, owners: Ints) -> None:
        if (needed := len(self._slots) + len(boxes)) > len(self._store):
            store = np.empty((2 * needed, *boxes.shape[1:]))
            store[: len(self._store)] = self._store
            self._store = store
        free = np.ones(len(self._store), bool)
        free[self._slots] = False
        slots = np.flatnonzero(free)[: len(boxes)]
        self._store[slots] = boxes
        self._slots = np.concatenate([self._slots, slots])
        self.owners = np.concatenate([self.owners, owners])
        self.bounds = np.concatenate([self.bounds, boxes[:, BOUND, 0]])

    def take(self, indices: Ints) -> Floats:
        boxes, keep = self._store[self._slots[indices]], np.ones(len(self._slots), bool)
        keep[indices] = False
        self._slots, self.owners, self.bounds = (
            self._slots[keep],
            self.owners[keep],
            self.bounds[keep],
        )
        return boxes

    def by_rank(self) -> Ints:
        """The boxes in order: each subchannel's highest, then each one's second highest, ..."""
        order = np.lexsort((-self.bounds, self.owners))
        owners = self.owners[order]
        return order[
            np.argsort(np.arange(len(order)) - np.searchsorted(owners, owners), kind="stable")
        ]
