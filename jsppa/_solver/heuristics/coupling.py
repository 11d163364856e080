"""Who interferes with whom: partitions that separate little of that, and their first payments."""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.kernels.partition import partition
from jsppa._solver.oracles.clusters import Partition, useful_power
from jsppa._solver.problem import Problem
from jsppa._solver.threads import share

# A cluster pays at most this many outside cells, so that the work is linear in the network's size.
_MOST_OUTSIDE = 96

# The annealing moves a cell only to the cluster of one of this many closest neighbours.
_NEIGHBOURS = 12

# Its moves, for each cell and pair of places in a cluster.
_MOVES = 30

# The most moves in all, which take milliseconds.
_MOST_MOVES = 500_000

# A second user or the cap can hide a muting gain, so it is at least this share of the rate taken.
_LEAST_MUTING_GAIN = 0.1

# A cell that is off may be on in a cluster's maximiser. So each is probed at its own power, plus
# this share of the mean power of those that are on.
_PROBE = 0.5


def group_cells(coupling: Floats, size: int, random: Ints, threads: int) -> Ints:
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


class InterferenceMap:
    """That of some subchannels, near their incumbents `power`.

    Attributes:
        muting_gain: ``[subchannel, cell, bs]`` what a cell would gain if that station were off.
        most: ``[subchannel, cell]`` the most power that is of use.
        first_shifts: ``[subchannel, cell]`` between a cell's power and where noise hides it.
    """

    def __init__(self, problem: Problem, subchannels: Ints, prices: Floats, power: Floats) -> None:
        self.subchannels, self.power = subchannels, power
        self._whole, self._prices = problem, prices
        self._problem = part = problem.on(subchannels)
        self._cross = part.gain * (1 - np.eye(part.cells))[:, None]
        senders = np.maximum((power > 0).sum(axis=1, keepdims=True), 1)
        self._probe = probe = power + _PROBE * power.sum(axis=1, keepdims=True) / senders + 1e-30
        self._taken = self._rate_taken(power)
        self._taken_at_probe = self._rate_taken(probe)
        least = _LEAST_MUTING_GAIN * self._taken_at_probe * probe[:, None]
        self.muting_gain = np.maximum(self._gain_by_muting(probe), least)
        self.most = useful_power(part, prices)
        loudest = self._cross.max(axis=(1, 2)) + TINY
        self.first_shifts = np.minimum(np.sqrt(probe / loudest), probe)

    @property
    def coupling(self) -> Floats:
        """``[subchannel, cell, cell]`` what two cells would gain by not hearing each other."""
        both_ways = self.muting_gain + self.muting_gain.mT
        return np.asarray(both_ways * (1 - np.eye(self._problem.cells)))

    def outside_needed(self, groups: Ints, loss: float) -> int:
        """How many outside cells each cluster pays, if leaving out the rest may cost `loss`."""
        inside = self._membership(groups)
        harm = np.where(inside, 0.0, inside @ self._taken_at_probe * self._probe[:, None])
        harm = -np.sort(-harm, axis=2)
        left_out = harm.sum(axis=(0, 1))[::-1].cumsum()[::-1]
        needed = padded(max(2 * groups.shape[2], int((left_out > loss).sum())))
        return min(needed, _MOST_OUTSIDE, self._problem.cells - 1)

    def partition(self, groups: Ints, outside: int, shifts: Floats) -> tuple[Partition, Floats]:
        """The clusters, paying so that the incumbent is a stationary point of each.

        Also returns the scale of each payment, which is not 0 even where that payment is.
        """
        inside = self._membership(groups)
        gains = np.where(inside, 0.0, inside @ self.muting_gain)
        loudest = np.argsort(-gains, axis=2, kind="stable")[..., :outside]
        heard = np.where(np.take_along_axis(gains, loudest, axis=2) > 0, loudest, -1)
        made = Partition(self._whole, self._prices, self.subchannels, groups, heard)
        members = made.clusters.members

        def payments(taken: Floats, power: Floats) -> Floats:
            each = (inside @ taken * (power + shifts)[:, None]).reshape(len(members), -1)
            return np.take_along_axis(each, members, axis=1)

        made.pay(payments(self._taken, self.power), made.spread(shifts, 1.0))
        return made, payments(self._taken_at_probe, self._probe)

    def _rate_taken(self, power: Floats) -> Floats:
        """``[subchannel, cell, bs]`` what a unit of a base station's power costs a cell."""
        j = 1 + np.einsum("lkmn,ln->lkm", self._cross, power)
        sinr, weights = self._problem.own * power[..., None] / j, self._problem.weights
        user = (weights * np.log1p(sinr)).argmax(axis=2)[..., None]
        price = np.take_along_axis(weights * sinr / (1 + sinr) / j, user, axis=2)
        return np.asarray(price * np.take_along_axis(self._cross, user[..., None], axis=2)[:, :, 0])

    def _gain_by_muting(self, power: Floats) -> Floats:
        problem, heard = self._problem, self._cross * power[:, None, None]
        signal = (problem.own * power[..., None])[..., None]

        def best_rate(interference: Floats) -> Floats:
            sinr = np.minimum(signal / np.maximum(interference, 1.0), problem.max_sinr)
            return np.asarray((problem.weights[..., None] * np.log1p(sinr)).max(axis=2))

        interference = 1 + heard.sum(axis=3, keepdims=True)
        return best_rate(interference - heard) - best_rate(interference)

    def _membership(self, groups: Ints) -> Floats:
        """``[subchannel, cluster, cell]`` 1 for a member, else 0."""
        inside = np.zeros((*groups.shape[:2], self._problem.cells + 1))
        np.put_along_axis(inside, groups, 1.0, axis=2)
        return inside[..., :-1]
