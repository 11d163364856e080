"""Cut subchannels into clusters of cells, and make a first guess at their payments.

Any clusters and any payments give a valid bound, so long as `Cut.settled` balances the payments.
All else here only makes the bound tighter. See "Paying for interference" in docs/method.md.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import TINY, UP
from jsppa._solver.kernels.partition import partition
from jsppa._solver.kernels.subproblem import Clusters
from jsppa._solver.problem import Flags, Problem
from jsppa._solver.threads import share

# A cluster pays at most this many outside cells, so that the work is linear in the network's size.
_MOST_OUTSIDE = 96

# The annealing moves a cell only to the cluster of one of this many closest neighbours.
_NEIGHBOURS = 12

# Its moves for each cell and pair of places in a cluster, and the most in all: milliseconds.
_MOVES, _MOST_MOVES = 30, 500_000

# A second user or the cap can hide the relief, so it is at least this share of the rate taken.
_LEAST_RELIEF = 0.1


def useful_power(problem: Problem, prices: Floats) -> Floats:
    """``[subchannel, cell]`` the most that a maximiser sends: as if it harmed and heard nobody."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        level = problem.weights / prices[:, None] * UP
        alone = level - 1 / problem.own
    return np.clip(np.nan_to_num(alone, nan=1.0).max(axis=2), *problem.domain)


def partitions(coupling: Floats, size: int, random: Ints, threads: int) -> Ints:
    """``[subchannel, cluster, place]`` as few clusters as hold all cells; -1 is empty."""
    subchannels, cells = coupling.shape[:2]
    places = np.arange(-(-cells // size) * size).reshape(size, -1).T
    groups = np.empty((subchannels, *places.shape), np.int64)
    groups[:] = np.where(places < cells, places, -1)
    coupling = np.ascontiguousarray(coupling)
    neighbours = np.ascontiguousarray(np.argsort(-coupling, axis=2)[..., :_NEIGHBOURS])
    moves = min(_MOVES * size**2 * cells, _MOST_MOVES)
    share(partition, threads, coupling, neighbours, groups, random, moves)
    return -np.sort(-groups, axis=2)


class Cut:
    """Subchannels with as many clusters each, which stand together in `clusters`."""

    def __init__(self, clusters: Clusters, subchannels: int, cells: int) -> None:
        self.clusters, self.subchannels, self.cells = clusters, subchannels, cells
        self._rows = np.arange(subchannels).repeat(len(clusters.members) // subchannels)[:, None]

    @property
    def places(self) -> Ints:
        """``[cluster, column]`` indices into a flat ``[subchannel, cell + 1]``; padding is last."""
        return np.asarray(self._rows * (self.cells + 1) + self.clusters.members % (self.cells + 1))

    @property
    def paid(self) -> Flags:
        """``[cluster, column]`` where there is an outside cell."""
        members = self.clusters.members
        return (np.arange(members.shape[1]) >= padded(self.clusters.cells)) & (members >= 0)

    def spread(self, values: Floats, padding: float = 0.0) -> Floats:
        """``[subchannel, cell]`` values as ``[cluster, column]``."""
        return np.column_stack([values, np.full(len(values), padding)]).ravel()[self.places]

    def gather(self, values: Floats) -> Floats:
        """``[cluster, column]`` values as ``[subchannel, cell]``, each from its own cluster."""
        inside, flat = slice(self.clusters.cells), np.empty(self.subchannels * (self.cells + 1))
        flat[self.places[:, inside]] = values[:, inside]
        return flat.reshape(self.subchannels, -1)[:, :-1]

    def total(self, values: Floats) -> Floats:
        """``[cluster]`` values, summed for each subchannel."""
        return np.asarray(values.reshape(self.subchannels, -1).sum(axis=1))

    def settled(self) -> Clusters:
        """The clusters with one positive shift for each cell, and charges that cancel its pay."""
        outside, places, (*_, payment, shift) = self.paid, self.places, self.clusters
        shifts = np.nan_to_num(self.gather(shift), nan=1.0).clip(1e-40, 1e3)
        paid = np.nan_to_num(payment).clip(0.0, 1e6) * outside
        charges = np.bincount(places.ravel(), paid.ravel())[places]
        payment = np.where(outside | (self.clusters.members < 0), paid, -charges)
        return self.clusters._replace(payment=payment, shift=self.spread(shifts, 1.0))


class Survey:
    """Who interferes with whom on some subchannels, near their incumbents `power`.

    Attributes:
        relief: ``[subchannel, cell, bs]`` what a cell would gain if that base station were off.
        first_shifts: ``[subchannel, cell]`` between a cell's power and where noise hides it.
    """

    def __init__(self, problem: Problem, subchannels: Ints, prices: Floats, power: Floats) -> None:
        self.subchannels, self.power, self._prices = subchannels, power, prices
        self._problem = part = problem.on(subchannels)
        self.most = useful_power(part, prices)
        self._own = part.own
        self._cross = part.gain * (1 - np.eye(part.cells))[:, None]
        # Cells that are off at the incumbent may be on in a cluster's maximiser.
        senders = np.maximum((power > 0).sum(axis=1, keepdims=True), 1)
        self._probe = probe = power + 0.5 * power.sum(axis=1, keepdims=True) / senders + 1e-30
        self._taken, self._taken_at_probe = self._rate_taken(power), self._rate_taken(probe)
        signal = (self._own * probe[..., None])[..., None]
        heard = self._cross * probe[:, None, None]
        total, weights = 1 + heard.sum(axis=3, keepdims=True), part.weights[..., None]
        rates = [
            (weights * np.log1p(np.minimum(signal / np.maximum(j, 1.0), part.max_sinr))).max(axis=2)
            for j in (total - heard, total)
        ]
        least = _LEAST_RELIEF * self._taken_at_probe * probe[:, None]
        self.relief = np.maximum(rates[0] - rates[1], least)
        loudest = self._cross.max(axis=(1, 2)) + TINY
        self.first_shifts = np.minimum(np.sqrt(probe / loudest), probe)

    def _rate_taken(self, power: Floats) -> Floats:
        """``[subchannel, cell, bs]`` what a unit of a base station's power costs a cell."""
        j = 1 + np.einsum("lkmn,ln->lkm", self._cross, power)
        sinr, weights = self._own * power[..., None] / j, self._problem.weights
        user = (weights * np.log1p(sinr)).argmax(axis=2)[..., None]
        price = np.take_along_axis(weights * sinr / (1 + sinr) / j, user, axis=2)
        return np.asarray(price * np.take_along_axis(self._cross, user[..., None], axis=2)[:, :, 0])

    def outside_needed(self, groups: Ints, loss: float) -> int:
        """How many outside cells each cluster pays, if leaving out the rest may cost `loss`."""
        inside = self._inside(groups)
        harm = np.where(inside, 0.0, inside @ self._taken_at_probe * self._probe[:, None])
        harm = -np.sort(-harm, axis=2)
        left_out = harm.sum(axis=(0, 1))[::-1].cumsum()[::-1]
        needed = padded(max(2 * groups.shape[2], int((left_out > loss).sum())))
        return min(needed, _MOST_OUTSIDE, self._problem.cells - 1)

    def _inside(self, groups: Ints) -> Floats:
        """``[subchannel, cluster, cell]`` 1 for a member, else 0."""
        inside = np.zeros((*groups.shape[:2], self._problem.cells + 1))
        np.put_along_axis(inside, groups, 1.0, axis=2)
        return inside[..., :-1]

    def cut(self, groups: Ints, outside: int, shifts: Floats) -> tuple[Cut, Floats]:
        """The clusters, paying so that the incumbent is a stationary point of each.

        Also returns the scale of each payment, which is not 0 even where that payment is.
        """
        subchannels, count, size = groups.shape
        inside, first = self._inside(groups), padded(size)
        relief = np.where(inside, 0.0, inside @ self.relief)
        loudest = np.argsort(-relief, axis=2, kind="stable")[..., :outside]
        members = np.full((subchannels, count, first + padded(outside)), -1)
        members[..., :size] = groups
        heard = np.take_along_axis(relief, loudest, axis=2) > 0
        members[..., first : first + outside] = np.where(heard, loudest, -1)
        flat = members.reshape(subchannels * count, -1)
        terms = np.zeros((6, *flat.shape))
        clusters = Clusters(size, outside, self.subchannels.repeat(count), flat, *terms)
        cut = Cut(clusters, subchannels, self._problem.cells)

        def payments(taken: Floats, power: Floats) -> Floats:
            each = inside @ taken * (power + shifts)[:, None]
            return np.take_along_axis(each, members, axis=2).reshape(flat.shape)

        clusters.price[:, :first] = cut.spread(np.tile(self._prices, (subchannels, 1)))[:, :first]
        clusters.least[:] = cut.spread(self._problem.domain.least)
        clusters.most[:], clusters.shift[:] = cut.spread(self.most), cut.spread(shifts, 1.0)
        clusters.payment[:] = payments(self._taken, self.power)
        cut.clusters = cut.settled()
        return cut, payments(self._taken_at_probe, self._probe)
