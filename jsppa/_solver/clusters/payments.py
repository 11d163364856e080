"""Fit the payments across a cut, and find the cut that they close best. No bound rests on this.

Local search from many starts estimates each cluster's maximum, at a hundredth of the cost of
proving it. So several cuts are fitted, and only the best is searched.
"""

from collections.abc import Generator, Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clusters.cuts import Cut, Survey, partitions
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import HUGE, TINY
from jsppa._solver.kernels.multistart import Archive, explore
from jsppa._solver.kernels.refit import Model, refit
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.subchannel.search import batch_nodes
from jsppa._solver.threads import share

# A round of the fit climbs from this many starts, and takes as long as this many nodes a cluster.
_STARTS, ROUND_NODES = 16, 100

# An archive holds this many points: for a cluster of up to eight cells, and for a larger one.
_ENTRIES = 32, 64

# Within these shares of the slack, a subchannel needs no more rounds; and no other cut.
_FITTED, _GOOD_CUT = 0.3, 0.7

# Shares of a cluster's gap: within which points count as the same, by which the fit smooths each
# maximum, and within which points are near-best when blame is shared out.
_PRECISION, _SMOOTHING, _NEAR_BEST = 0.02, 0.1, 0.2

# A polish ends once a wide exploration raises the gap by less than this factor, or at this many.
_SURPRISE, _POLISHES = 1.1, 4

# At each try the blame on a pair of cells fades by this factor, and gains this share of the new.
_FADING, _NEW_BLAME = 0.8, 0.5

# A shift stays over this share of its first value, and under this multiple of the greatest power.
_SHIFT_LIMITS = 1e-5, 30

# The archives are a fair model only nearby. So a payment's reach is this share of itself and of the
# second share of its scale. That of ln shift is this over its charge plus this, within this limit.
_PAYMENT_REACH, _LEAST_PAYMENT = 0.5, 0.3
_SHIFT_REACH, _LEAST_CHARGE, _LONGEST_STEP = 5.0, 0.05, 0.7

# The precision in nats before there is a gap to go by, and the coarsest after.
_FIRST_PRECISION, _COARSEST = 2e-3, 5e-3


def best_points(archive: Archive) -> Floats:
    """``[cluster, column]`` the best entry of each archive."""
    return archive.power[np.arange(len(archive.power)), :, archive.total.argmax(axis=1)]


class Fit:
    """A cut of some subchannels, with the local maximisers of its clusters."""

    def __init__(self, cutter: "Cutter", survey: Survey, cut: Cut, scale: Floats) -> None:
        """`scale` is that of each payment."""
        self._gains, self._slack, self._threads = cutter.gains, cutter.slack, cutter.threads
        self.cut, self._scale, self._count = cut, scale, len(scale) // cut.subchannels
        first, (low, high) = survey.first_shifts, _SHIFT_LIMITS
        limits = low * first, high * survey.most + first
        self._shift_limits = np.stack(limits, axis=1)
        shape = len(scale), _ENTRIES[cut.clusters.cells > 8]
        power, value = np.zeros((*scale.shape, shape[1])), np.full(shape, -HUGE)
        power[..., 0] = cut.spread(survey.power)
        precision = np.full(len(scale), _FIRST_PRECISION)
        seeds = cutter.rng.integers(2**62, size=len(scale))
        self.archive = Archive(power, value, value.copy(), precision, seeds)
        self._explore(2 * _STARTS)

    @property
    def gaps(self) -> Floats:
        """``[subchannel]`` by how much the bound should exceed the incumbent's value."""
        total = self.archive.total
        return self.cut.total(total.max(axis=1) - total[:, 0])

    def _explore(self, starts: int) -> float:
        """Returns the work, in batches of a search."""
        clusters = self.cut.clusters
        share(explore, self._threads, self._gains, clusters, self.archive, starts)
        nodes = ROUND_NODES * len(clusters.members) * starts / _STARTS
        return 0.005 + nodes / batch_nodes(self._gains, clusters)

    def improve(self, rounds: int) -> Iterator[float]:
        """Refit the payments and explore in turn, with steps that shorten towards the end."""
        for left in range(rounds, 0, -1):
            if ((gaps := self.gaps) <= _FITTED * self._slack).all():
                break
            each = np.maximum(gaps, self._slack) / self._count
            self.archive.precision[:] = np.minimum(_PRECISION * each, _COARSEST).repeat(self._count)
            self._refit(_SMOOTHING * each, min(1.0, 2 * left / rounds))
            yield self._explore(_STARTS)

    def _refit(self, temperature: Floats, stride: float) -> None:
        """Lower the sum of the archives' maxima, which is convex in the payments.

        The variables are the payments, and then each cell's change of ln shift, to first order.
        """
        cut, power, rows = self.cut, self.archive.power, len(temperature)
        members, payment, shift = cut.clusters.members, cut.clusters.payment, cut.clusters.shift
        # A payment grows with its shift, so that its slope at the incumbent stays the same.
        loudness, level = 1 + power / shift[..., None], power[..., 0] + shift
        paid, growth = np.log(loudness), (shift / level)[..., None]
        by_shift = payment[..., None] * (1 / loudness + growth * (paid + np.log(growth) - 1))
        own: np.ndarray = np.arange(members.size).reshape(members.shape)
        home, count = cut.spread(cut.gather(own)).astype(np.int64), members.size // rows
        pays = np.where(cut.paid, own % count, -1)
        # Three terms for each column: a payment, its charge in the cell's own cluster, and a shift.
        variables = np.hstack([pays, pays, np.where(members >= 0, count + members, -1)])
        clusters = np.hstack([own, home, own]) % count // members.shape[1]
        slopes = np.hstack([paid, -paid.reshape(own.size, -1)[home], by_shift])
        terms = variables.reshape(rows, -1), clusters.reshape(rows, -1)
        region = np.zeros((rows, 4, count + cut.cells))
        reach = _PAYMENT_REACH * (payment + _LEAST_PAYMENT * self._scale)
        for row, values in (0, payment), (1, stride * reach), (3, HUGE):
            region[:, row, :count] = (values * cut.paid).reshape(rows, count)
        region[:, 1, count:] = stride * _SHIFT_REACH / (_LEAST_CHARGE - cut.gather(payment))
        limits = np.log(self._shift_limits / cut.gather(shift)[:, None])
        region[:, 2:, count:] = limits.clip(-_LONGEST_STEP, _LONGEST_STEP)
        values, x = self.archive.value.reshape(rows, self._count, -1), region[:, 0].copy()
        model = Model(values, *terms, slopes.reshape(rows, 3 * count, -1), temperature, region)
        share(refit, min(self._threads, rows), model, x)
        shift *= np.exp(cut.spread(x[:, count:]))
        payment[:] = x[:, :count].reshape(members.shape) * (power[..., 0] + shift) / level
        payment[:] = cut.settled().payment

    def polish(self, rounds: int) -> Iterator[float]:
        """Improve further, until a wide exploration finds little that the fit has missed."""
        for _ in range(_POLISHES):
            yield from self.improve(rounds)
            expected = np.maximum(self.gaps, 0.5 * self._slack).sum()
            for _ in range(self.cut.clusters.cells // 2):
                yield self._explore(4 * _STARTS)
            if self.gaps.sum() < _SURPRISE * expected:
                break

    def keep_better(self, other: "Fit") -> None:
        """Take the clusters of `other`, which are as large, on each subchannel where it leads."""
        rows = (other.gaps < self.gaps).repeat(self._count)
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine[rows] = theirs[rows]

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return *self.cut.clusters[2:], self._scale, *self.archive

    def disagreement(self, relief: Floats) -> Floats:
        """``[subchannel, cell, cell]`` which pairs across the cut the gap comes from.

        The gap is there because a cluster's near-best points disagree on its neighbours' powers.
        Each payment's spread is shared among the cells that it relieves and that vary too.
        """
        clusters, archive, cells = self.cut.clusters, self.archive, self.cut.cells
        heat = (_NEAR_BEST * np.maximum(self.gaps, self._slack) / self._count).repeat(self._count)
        below = archive.total.max(axis=1, keepdims=True) - archive.total
        weights = np.exp(-np.minimum(below, 50 * heat[:, None]) / heat[:, None])[..., None]
        weights /= weights.sum(axis=1, keepdims=True)
        paid = np.log1p(archive.power / clusters.shift[..., None])
        spread = (np.abs(paid - paid @ weights) @ weights)[..., 0]
        inside, outside = slice(clusters.cells), slice(padded(clusters.cells), None)
        members, own = clusters.members, np.arange(len(paid))[:, None, None] // self._count
        pairs = own, members[:, inside, None], members[:, None, outside]
        varies = (0.02 + spread / (paid.max(axis=2) + 1e-9)) * (members >= 0)
        shares = relief[pairs] * varies[:, inside, None]
        shares /= shares.sum(axis=1, keepdims=True) + TINY
        blame = np.zeros((len(relief), cells + 1, cells + 1))
        blame[pairs] = shares * (clusters.payment * spread)[:, None, outside]
        blame = blame[:, :-1, :-1]
        real = (members >= 0)[:, inside, None] * (members >= 0)[:, None, outside]
        across = self.cut.total((relief[pairs] * real).sum(axis=(1, 2)))
        blame *= (across / (blame.sum(axis=(1, 2)) + TINY))[:, None, None]
        return np.asarray(blame + blame.transpose(0, 2, 1))


class Cutter:
    """Cuts the subchannels of one problem, and remembers what each fit taught about them.

    A subchannel whose gap is under `slack` needs no better payments.
    """

    def __init__(self, gains: Gains, slack: float, threads: int) -> None:
        self.gains, self.slack, self.threads = gains, slack, threads
        subchannels, cells, _, _ = gains.gain.shape
        self.rng = np.random.default_rng(0)
        self._shifts = np.zeros((subchannels, cells))
        self._blame = np.zeros((subchannels, cells, cells), np.float32)

    def best_fit(
        self, survey: Survey, size: int, tries: int, rounds: int, loss: float
    ) -> Generator[float, None, Fit]:
        """The best of several cuts into clusters of `size`. Each avoids what spoilt the last."""
        subs = survey.subchannels
        coupling = survey.relief + survey.relief.transpose(0, 2, 1)
        coupling *= 1 - np.eye(coupling.shape[1])
        best, outside = None, 0
        for _ in range(tries):
            yield 0.0
            seeds = self.rng.integers(2**62, size=len(subs))
            groups = partitions(coupling + self._blame[subs], size, seeds, self.threads)
            outside = outside or survey.outside_needed(groups, loss)
            shifts = np.where(self._shifts[subs] > 0, self._shifts[subs], survey.first_shifts)
            yield 0.0
            fit = Fit(self, survey, *survey.cut(groups, outside, shifts))
            yield from fit.improve(rounds)
            self._blame[subs] *= _FADING
            self._blame[subs] += _NEW_BLAME * fit.disagreement(survey.relief)
            best = best or fit
            best.keep_better(fit)
            self._shifts[subs] = best.cut.gather(best.cut.clusters.shift)
            if (best.gaps <= _GOOD_CUT * self.slack).all():
                break
        assert best is not None
        if tries > 1:
            yield from best.polish(rounds)
        return best
