"""Fit the payments of a partition, and find the partition that they bound best.

Local search from many starts estimates each cluster's maximum, at a hundredth of the cost of
proving it. So several partitions are fitted, and only the best is searched.
"""

from collections.abc import Generator, Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.heuristics.coupling import InterferenceMap, group_cells
from jsppa._solver.heuristics.payment_step import step_payments, trust_region
from jsppa._solver.kernels.lanes import WIDTH, padded
from jsppa._solver.kernels.margins import HUGE, TINY
from jsppa._solver.kernels.multistart import Archive, explore
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.oracles.clusters import Partition
from jsppa._solver.pacing import batch_nodes
from jsppa._solver.threads import share

# A round of the fit climbs each cluster from this many starts.
_STARTS = 16

# That takes as long as this many nodes,
ROUND_NODES = 100

# and Python's part of it as long as this share of a batch.
_ROUND_OVERHEAD = 0.005

# An archive holds this many points for each block of eight cells, up to two blocks.
_ENTRIES = 32

# A subchannel whose gap is within this share of the slack needs no more rounds.
_FITTED = 0.3

# Within this share, it needs no other partition.
_GOOD_PARTITION = 0.7

# Points count as the same within this share of a cluster's gap.
_PRECISION = 0.02

# Before there is a gap to go by, that is this many nats.
_FIRST_PRECISION = 2e-3

# It is never more than this many.
_COARSEST = 5e-3

# The fit smooths each maximum by this share of the cluster's gap.
_SMOOTHING = 0.1

# Points within about this share of that gap are the ones whose disagreement counts.
_NEAR_BEST = 0.2

# A cell whose power does not vary among them still counts as varying by this share.
_LEAST_VARIATION = 0.02

# A polish ends once a wide exploration raises the gap by less than this factor,
_SURPRISE = 1.1

# or after this many.
_POLISHES = 4

# At each try, the disagreement noted on a pair of cells fades by this factor.
_FADING = 0.8

# It then gains this share of the new.
_NEW_DISAGREEMENT = 0.5

# A shift stays over this share of its first value.
_LEAST_SHIFT = 1e-5

# It stays under about this multiple of the greatest power.
_GREATEST_SHIFT = 30


class Fit:
    """A partition of some subchannels, with the local maximisers of its clusters."""

    def __init__(
        self, fitter: "Fitter", near: InterferenceMap, partition: Partition, scale: Floats
    ) -> None:
        """`scale` is that of each payment."""
        self._fitter, self.partition, self._scale = fitter, partition, scale
        first = near.first_shifts
        self._shift_limits = _LEAST_SHIFT * first, _GREATEST_SHIFT * near.most + first
        entries = _ENTRIES if partition.clusters.cells <= WIDTH else 2 * _ENTRIES
        power, value = np.zeros((*scale.shape, entries)), np.full((len(scale), entries), -HUGE)
        power[..., 0] = partition.spread(near.power)
        precision = np.full(len(scale), _FIRST_PRECISION)
        seeds = fitter.rng.integers(2**62, size=len(scale))
        self.archive = Archive(power, value, value.copy(), precision, seeds)
        self._explore(2 * _STARTS)

    @property
    def best_points(self) -> Floats:
        """``[cluster, column]`` the best entry of each archive."""
        power = self.archive.power
        return np.asarray(power[np.arange(len(power)), :, self.archive.total.argmax(axis=1)])

    @property
    def gaps(self) -> Floats:
        """``[subchannel]`` by how much the bound should exceed the incumbent's value."""
        total = self.archive.total
        return self.partition.total(total.max(axis=1) - total[:, 0])

    def improve(self, rounds: int) -> Iterator[None]:
        """Refit the payments and explore in turn, with steps that shorten towards the end."""
        for left in range(rounds, 0, -1):
            if (self.gaps <= _FITTED * self._fitter.slack).all():
                break
            gaps = self._cluster_gaps()
            precision = np.minimum(_PRECISION * gaps, _COARSEST)
            self.archive.precision[:] = precision.repeat(self.partition.count)
            stride = min(1.0, 2 * left / rounds)
            region = trust_region(self.partition, self._scale, self._shift_limits, stride)
            threads = self._fitter.threads
            step_payments(self.partition, self.archive, region, _SMOOTHING * gaps, threads)
            self._explore(_STARTS)
            yield

    def polish(self, rounds: int) -> Iterator[None]:
        """Improve further, until a wide exploration finds little that the fit has missed."""
        for _ in range(_POLISHES):
            yield from self.improve(rounds)
            expected = np.maximum(self.gaps, self._fitter.slack / 2).sum()
            for _ in range(self.partition.clusters.cells // 2):
                self._explore(4 * _STARTS)
                yield
            if self.gaps.sum() < _SURPRISE * expected:
                break

    def keep_better(self, other: "Fit") -> None:
        """Take the clusters of `other`, which are as large, on each subchannel where it leads."""
        rows = (other.gaps < self.gaps).repeat(self.partition.count)
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine[rows] = theirs[rows]

    def disagreement(self, muting_gain: Floats) -> Floats:
        """``[subchannel, cell, cell]`` which pairs in different clusters the gap comes from.

        The gap is there because a cluster's near-best points disagree on its neighbours' powers.
        Each payment's spread is shared among the cells that it stands for, and that vary too.
        """
        partition, clusters = self.partition, self.partition.clusters
        members, paid = clusters.members, np.log1p(self.archive.power / clusters.shift[..., None])
        weights = self._nearness_to_best()[..., None]
        spread = (np.abs(paid - paid @ weights) @ weights)[..., 0]
        variation = (_LEAST_VARIATION + spread / (paid.max(axis=2) + 1e-9)) * (members >= 0)
        inside, outside = slice(clusters.cells), slice(padded(clusters.cells), None)
        subchannel = np.arange(len(members))[:, None, None] // partition.count
        pairs = subchannel, members[:, inside, None], members[:, None, outside]
        shares = muting_gain[pairs] * variation[:, inside, None]
        shares /= shares.sum(axis=1, keepdims=True) + TINY
        found = np.zeros((len(muting_gain), partition.cells + 1, partition.cells + 1))
        found[pairs] = shares * (clusters.payment * spread)[:, None, outside]
        found = found[:, :-1, :-1]
        # In all, it counts as much as the coupling that the partition separates.
        real = (pairs[1] >= 0) & (pairs[2] >= 0)
        separated = partition.total((muting_gain[pairs] * real).sum(axis=(1, 2)))
        found *= (separated / (found.sum(axis=(1, 2)) + TINY))[:, None, None]
        return np.asarray(found + found.mT)

    def _nearness_to_best(self) -> Floats:
        """``[cluster, entry]`` weights that sum to 1."""
        heat = (_NEAR_BEST * self._cluster_gaps()).repeat(self.partition.count)[:, None]
        below = self.archive.total.max(axis=1, keepdims=True) - self.archive.total
        weights = np.exp(-np.minimum(below, 50 * heat) / heat)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _cluster_gaps(self) -> Floats:
        """``[subchannel]`` each cluster's share of the gap, or of the slack if that is more."""
        return np.maximum(self.gaps, self._fitter.slack) / self.partition.count

    def _explore(self, starts: int) -> None:
        fitter, clusters = self._fitter, self.partition.clusters
        share(explore, fitter.threads, fitter.gains, clusters, self.archive, starts)
        nodes = ROUND_NODES * len(clusters.members) * starts / _STARTS
        fitter.effort += _ROUND_OVERHEAD + nodes / batch_nodes(fitter.gains, clusters)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return *self.partition.clusters[2:], self._scale, *self.archive


class Fitter:
    """Partitions the subchannels of one problem, and remembers what each fit taught about them.

    Attributes:
        slack: A subchannel whose gap is under this needs no better payments.
        effort: The work so far, in batches of a search.
    """

    def __init__(self, gains: Gains, slack: float, threads: int) -> None:
        self.gains, self.slack, self.threads = gains, slack, threads
        self.rng, self.effort = np.random.default_rng(0), 0.0
        subchannels, cells, _, _ = gains.gain.shape
        self._shifts = np.zeros((subchannels, cells))
        self._disagreement = np.zeros((subchannels, cells, cells), np.float32)

    def best_fit(
        self, near: InterferenceMap, size: int, tries: int, rounds: int, loss: float
    ) -> Generator[None, None, Fit]:
        """The best of several partitions into clusters of `size`. Each avoids what spoilt the last.

        It yields after each short piece of work. Far cells go unpaid while that costs `loss`.
        """
        subs, coupling = near.subchannels, near.coupling
        best, outside = None, 0
        for _ in range(tries):
            yield
            seeds = self.rng.integers(2**62, size=len(subs))
            groups = group_cells(coupling + self._disagreement[subs], size, seeds, self.threads)
            outside = outside or near.outside_needed(groups, loss)
            shifts = np.where(self._shifts[subs] > 0, self._shifts[subs], near.first_shifts)
            yield
            fit = Fit(self, near, *near.partition(groups, outside, shifts))
            yield from fit.improve(rounds)
            self._disagreement[subs] *= _FADING
            self._disagreement[subs] += _NEW_DISAGREEMENT * fit.disagreement(near.muting_gain)
            best = best or fit
            best.keep_better(fit)
            self._shifts[subs] = best.partition.gather(best.partition.clusters.shift)
            if (best.gaps <= _GOOD_PARTITION * self.slack).all():
                break
        assert best is not None
        if tries > 1:
            yield from best.polish(rounds)
        return best
