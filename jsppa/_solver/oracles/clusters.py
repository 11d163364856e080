"""Bound a subchannel by clusters of its cells, which pay each other for interference.

The payments cancel, so the clusters' maxima add up to a bound on the subchannel's. That holds for
any partition, payments and shifts. See docs/clusters.md.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import UP
from jsppa._solver.kernels.subproblem import Clusters
from jsppa._solver.oracles.continuous import WholeSearch
from jsppa._solver.oracles.search import Search
from jsppa._solver.problem import Flags, Problem

# Shifts and payments are held to these ranges, in which the margins for rounding hold.
_SHIFTS = (1e-40, 1e3)
_PAYMENTS = (0.0, 1e6)


def useful_power(problem: Problem, prices: Floats) -> Floats:
    """``[subchannel, cell]`` the most that a maximiser sends: as if it harmed and heard nobody."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        alone = problem.weights / prices[:, None] * UP - 1 / problem.own
    return np.clip(np.nan_to_num(alone, nan=1.0).max(axis=2), *problem.domain)


class Partition:
    """Some subchannels of a problem, each divided into the same number of `clusters`.

    They have no payments at first. Limits on single SINRs are left out, which loosens the bound.
    """

    def __init__(
        self, problem: Problem, prices: Floats, subchannels: Ints, inside: Ints, outside: Ints
    ) -> None:
        """`inside` and `outside` are ``[subchannel, cluster, place]`` cells, and -1 for none."""
        self.subchannels, self.cells = subchannels, problem.cells
        self.count, size = inside.shape[1:]
        heard, first = outside.shape[2], padded(size)
        members = np.full((len(subchannels) * self.count, first + padded(heard)), -1)
        members[:, :size] = inside.reshape(len(members), size)
        members[:, first : first + heard] = outside.reshape(len(members), heard)
        terms = np.zeros((7, *members.shape))
        self.clusters = Clusters(size, heard, subchannels.repeat(self.count), members, *terms)
        part = problem.on(subchannels)
        self.clusters.price[:, :size] = np.append(prices, 0.0)[members[:, :size]]
        self.clusters.least[:] = self.spread(part.domain.least)
        self.clusters.most[:] = self.spread(useful_power(part, prices))
        self.clusters.max_sinr[:] = problem.max_sinr
        self.clusters.shift[:] = 1.0

    @property
    def inside(self) -> Ints:
        """``[subchannel, cluster, place]`` the cells of each cluster."""
        members = self.clusters.members.reshape(len(self.subchannels), self.count, -1)
        return members[..., : self.clusters.cells]

    @property
    def outside(self) -> Ints:
        """``[subchannel, cluster, place]`` the other cells that each cluster hears and pays."""
        members = self.clusters.members.reshape(len(self.subchannels), self.count, -1)
        return members[..., padded(self.clusters.cells) :][..., : self.clusters.outside]

    @property
    def paid(self) -> Flags:
        """``[cluster, column]`` where there is an outside cell."""
        members = self.clusters.members
        return (np.arange(members.shape[1]) >= padded(self.clusters.cells)) & (members >= 0)

    @property
    def _places(self) -> Ints:
        """``[cluster, column]`` indices into a flat ``[subchannel, cell + 1]``; padding is last."""
        rows = np.arange(len(self.subchannels)).repeat(self.count)[:, None]
        return np.asarray(rows * (self.cells + 1) + self.clusters.members % (self.cells + 1))

    def spread(self, values: Floats, padding: float = 0.0) -> Floats:
        """``[subchannel, cell]`` values as ``[cluster, column]``."""
        return np.column_stack([values, np.full(len(values), padding)]).ravel()[self._places]

    def gather(self, values: Floats) -> Floats:
        """``[cluster, column]`` values as ``[subchannel, cell]``, each from its own cluster."""
        inside, gathered = (
            slice(self.clusters.cells),
            np.empty((len(self.subchannels), self.cells + 1)),
        )
        gathered.ravel()[self._places[:, inside]] = values[:, inside]
        return gathered[:, :-1]

    def total(self, values: Floats) -> Floats:
        """``[cluster]`` values, summed for each subchannel."""
        return np.asarray(values.reshape(-1, self.count).sum(axis=1))

    def pay(self, payments: Floats, shifts: Floats) -> None:
        """Set ``[cluster, column]`` payments and each cell's own shift, and charges that cancel."""
        outside, places = self.paid, self._places
        paid = np.nan_to_num(payments).clip(*_PAYMENTS) * outside
        charges = np.bincount(places.ravel(), paid.ravel())[places]
        self.clusters.payment[:] = np.where(outside | (self.clusters.members < 0), paid, -charges)
        shifts = np.nan_to_num(self.gather(shifts), nan=1.0).clip(*_SHIFTS)
        self.clusters.shift[:] = self.spread(shifts, 1.0)

    def is_valid(self) -> bool:
        """Whether each cell is inside just one cluster, and no cluster has a cell twice."""
        inside = np.sort(self.inside.reshape(len(self.subchannels), -1), axis=1)
        every_cell = (inside[:, -self.cells :] == np.arange(self.cells)).all()
        no_more = (inside[:, : -self.cells] < 0).all()
        members = np.sort(self.clusters.members, axis=1)
        twice = (members[:, 1:] == members[:, :-1]) & (members[:, 1:] >= 0)
        return bool(every_cell and no_more and not twice.any())


class ClusterSearch(Search):
    """The search of a partition's clusters, which lowers the bounds of `whole` as it goes.

    Of the partition that is `proposed`, it believes only the cells, the payments and the shifts.
    `slack` is for all the clusters of each subchannel.
    """

    def __init__(
        self, whole: WholeSearch, proposed: Partition, points: Floats, slack: Floats
    ) -> None:
        layout = proposed.subchannels, proposed.inside, proposed.outside
        self._whole, self.partition = whole, Partition(whole.problem, whole.prices, *layout)
        if not self.partition.is_valid():
            raise RuntimeError("the clusters are no partition of the cells. This is a bug in jsppa")
        self.partition.pay(proposed.clusters.payment, proposed.clusters.shift)
        each = slack.repeat(proposed.count) / proposed.count
        super().__init__(whole.problem.gains, self.partition.clusters, points, each, whole.clock)

    def advance(self) -> None:
        """Run one batch, if there is time."""
        super().advance()
        self._whole.prove(self.partition.subchannels, self.partition.total(self.bounds()))
