"""Bound a large network's subchannels by clusters that pay for interference across a cut.

The payments cancel, so the clusters' maxima add up to a bound on the subchannel's. The subchannels
where most can be gained for least work go on to larger clusters, level by level.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.clusters.cuts import Cut, Survey, partitions
from jsppa._solver.clusters.payments import ROUND_NODES, Cutter, Fit, best_points
from jsppa._solver.kernels.margins import SEARCH_SHARE, TINY
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import climb_at_prices
from jsppa._solver.subchannel.search import Search, unpaid

# Past this many cells, a search of whole subchannels is not worth trying beside the clusters'.
WHOLE_CELLS = 48

# The cells in a cluster, level by level.
_SIZES = (3, 5, 6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 30)

# Subchannels are fitted together up to this many users: enough for threads, yet no long pause.
_GROUP_USERS = 1500

# A cluster gets twice the slack after this many times the nodes expected: else one can stall all.
_PATIENCE = 10

# The first bound has clusters of this many cells, searched to this share of the rate.
_UNPAID_CELLS, _UNPAID_SLACK = 6, 0.01

# The nodes of a first cluster. One more cell multiplies them by this, and by this much more each
# time that its users double, up to four.
_FIRST_NODES, _GROWTH, _GROWTH_BY_USERS = 200.0, 1.6, 0.3

# Subchannels go on together if they promise this share of the best one's gain for their work.
_ALIKE = 0.1

# A fit takes at most this many rounds, and the best of at most this many cuts is searched.
_ROUNDS, _TRIES = 16, 24

# Far cells go unpaid while that costs this share of the gap: at the first level, and later.
_UNPAID_LOSS = 0.2, 0.04

# A search gets this share of the gap that is expected as its slack, and is made only if it should
# leave less than the second share of the present gap.
_SLACK, _WORTHWHILE = 0.1, 0.8

# What easy subchannels leave of the tolerance goes to the hard ones, but for this share.
_KEPT_SLACK = 0.3

# The whole search gets as much work as the clusters at this gap, and by its square otherwise. One
# subchannel often ends that way, so it always gets the second share.
_COSTLY_GAP, _SOLE_SHARE = 0.25, 0.15

# Past this many cells or nodes, a cluster is worth every round, and more cuts for each cell more.
_LARGE_CELLS, _LARGE_NODES, _TRIES_A_CELL = 8, 1000, 5


class Decomposition:
    """Lowers the ceilings of `whole`, the search of whole subchannels, and raises its incumbents.

    Each subchannel stands for so many `copies`. Floors on the SINR are left out, which loosens
    the bound.
    """

    def __init__(
        self, problem: Problem, prices: Floats, whole: Search, copies: Ints, clock: Clock
    ) -> None:
        self._problem, self._prices, self._whole = problem, prices, whole
        self._clock, self._slack = clock, float(whole.slack[0])
        self._shares = copies / copies.sum()
        self._level = np.zeros(len(problem.gain), np.int64)
        self._power = np.zeros(problem.domain.most.shape)
        self._values = np.full(len(self._power), -math.inf)

    def run(self) -> Iterator[None]:
        """Go up the levels, yielding after each short piece of work, until none is left.

        The search of whole subchannels goes on meanwhile, with a share of the work.
        """
        owed = -self._whole.effort
        for work in self._levels():
            yield
            owed += work * self._whole_share()
            while owed > 0 and not self._whole.finished:
                owed -= 1
                self._whole.advance()
                yield
            if not self._open_gaps().any():
                return

    def _whole_share(self) -> float:
        """Its batches for each of ours: many if every cut is costly."""
        # With many subchannels, the gap of the first level is no sign that cuts are costly.
        if self._problem.cells > WHOLE_CELLS or self._level.min() < 1 + (len(self._level) > 1):
            return 0.0
        gap = (self._whole.bounds() - self._values).sum() / (np.abs(self._values).sum() + TINY)
        return float(max(min(gap / _COSTLY_GAP, 2) ** 2, _SOLE_SHARE * (len(self._level) == 1)))

    def _levels(self) -> Iterator[float]:
        """Tighten the most promising subchannels in turn. Yields the work done, in batches."""
        subchannels, cells, users, _ = self._problem.gain.shape
        sizes = _sizes(cells)
        growth = _GROWTH + _GROWTH_BY_USERS * math.log2(min(users, 4))
        level, nodes = self._level, np.full(subchannels, _FIRST_NODES)
        cutter = Cutter(self._problem.gains, self._slack, self._clock.threads)
        yield from self._ignore_the_outside()
        self._offer(np.arange(subchannels), self._whole.points[:, :cells])
        while (merit := self._open_gaps() / nodes * (sizes[level] < cells)).any():
            first = merit.argmax()
            like = np.flatnonzero((level == level[first]) & (merit >= _ALIKE * merit[first]))
            group = like[np.argsort(-merit[like], kind="stable")]
            group, size = group[: max(1, _GROUP_USERS // (cells * users))], int(sizes[level[first]])
            used = yield from self._tighten(cutter, group, size, float(nodes[group].mean()))
            level[group] += 1
            nodes[group] = (used or nodes[group]) * growth ** min(sizes[level[first]] - size, 4)

    def _ignore_the_outside(self) -> Iterator[float]:
        """A first bound on every subchannel, by clusters with no payments: quick, but loose."""
        problem, subchannels, cells = self._problem, len(self._power), self._problem.cells
        power = self._whole.points[:, :cells]
        few = np.arange(min(subchannels, 1 + 100_000 // problem.gain[0].size))
        survey = Survey(problem, few, self._prices, power[few])
        coupling = survey.relief.mean(axis=0) + survey.relief.mean(axis=0).T
        (groups,) = partitions(coupling[None], min(_UNPAID_CELLS, cells), np.ones(1, np.int64), 1)
        cut = Cut(unpaid(problem, self._prices, groups), subchannels, cells)
        yield 0.0
        slack = _UNPAID_SLACK * self._whole.ceilings.mean()
        yield from (0.0 for _ in self._whole.bound_roughly(cut.clusters, cut.spread(power), slack))

    def _open_gaps(self) -> Floats:
        """Each subchannel's gap, or 0 once it is small enough. `whole` gives those up too."""
        bounds, whole = self._whole.bounds(), self._whole
        gaps = bounds - whole.values
        whole.slack[(gaps <= self._slack) | (self._shares @ gaps <= self._slack)] = math.inf
        gaps = np.where(whole.slack < math.inf, bounds - self._values, 0.0)
        return np.where((gaps > self._slack) & (not whole.finished), gaps, 0.0)

    def _tighten(
        self, cutter: Cutter, group: Ints, size: int, nodes: float
    ) -> Generator[float, None, float]:
        """Bound some subchannels by clusters of `size`, which should take about `nodes` each.

        Returns the nodes that they did take, or 0 if they were not worth searching.
        """
        survey = Survey(self._problem, group, self._prices, self._power[group])
        # The fit may take as long as the search, or longer where clusters are large.
        rounds = _ROUNDS if nodes > _LARGE_NODES or size > _LARGE_CELLS else 2 * size - 3
        tries = max(nodes / (rounds * ROUND_NODES), _TRIES_A_CELL * (size - _LARGE_CELLS), 1)
        loss = _UNPAID_LOSS[size > _SIZES[0]] * (self._whole.bounds() - self._values)[group].sum()
        loss = max(
            loss, self._slack * len(group) * (1.0 if len(self._level) > 1 else _UNPAID_LOSS[0])
        )
        fit = yield from cutter.best_fit(survey, size, int(min(tries, _TRIES)), rounds, loss)
        self._offer(group, fit.cut.gather(best_points(fit.archive)))
        estimates = fit.cut.total(fit.archive.total.max(axis=1))
        expected = np.maximum(estimates - self._values[group], 0.0)
        kept = SEARCH_SHARE if len(self._level) == 1 else _KEPT_SLACK
        slack = np.maximum(_SLACK * expected, kept * (self._slack - expected))
        gaps = self._open_gaps()[group]
        worthwhile = expected + slack < np.maximum(_WORTHWHILE * gaps, self._slack * (gaps > 0))
        if not worthwhile.any():
            return 0.0
        search = yield from self._search(fit, group, np.where(worthwhile, slack, math.inf), nodes)
        self._offer(group, fit.cut.gather(search.points))
        return float(search.nodes.mean() / worthwhile.mean())

    def _search(
        self, fit: Fit, group: Ints, slack: Floats, nodes: float
    ) -> Generator[float, None, Search]:
        """Prove the maxima of a fit's clusters, to within `slack` for each subchannel."""
        points = best_points(fit.archive)
        count = len(points) // len(group)
        each, gains = slack.repeat(count) / count, self._problem.gains
        search = Search(gains, fit.cut.settled(), points, each, self._clock)
        patience = np.full(len(points), _PATIENCE * max(nodes, 10 * _LARGE_NODES))
        while not search.finished:
            effort = search.effort
            search.advance()
            bounds = fit.cut.total(search.bounds())
            self._whole.ceilings[group] = np.minimum(self._whole.ceilings[group], bounds)
            # Good payments can level a whole ridge of the objective, which takes many boxes.
            slow = search.nodes > patience
            search.slack[slow], patience[slow] = 2 * search.slack[slow], 1.5 * patience[slow]
            search.slack[(self._open_gaps()[group] == 0).repeat(count)] = math.inf
            yield search.effort - effort
        return search

    def _offer(self, group: Ints, start: Floats) -> None:
        """Climb from these powers, and keep what beats the incumbents."""
        problem, tol = self._problem.on(group), 0.01 * self._slack
        power, rates = climb_at_prices(problem, start, self._prices, tol)
        values = rates - power @ self._prices
        better = values > self._values[group]
        self._power[group[better]], self._values[group[better]] = power[better], values[better]
        if problem.min_sinr is None:
            self._whole.offer(group, power, values)


def _sizes(cells: int) -> Ints:
    """The size of the clusters at each level, and then the whole network's."""
    sizes = np.array(_SIZES)
    counts = -(-cells // sizes)
    # Among a few clusters, one more cell in each is worth it if that saves a cluster.
    sizes += (counts <= 4) & (-(-cells // (sizes + 1)) < counts)
    return np.unique([*sizes[sizes < cells - 1], cells]).astype(np.int64)
