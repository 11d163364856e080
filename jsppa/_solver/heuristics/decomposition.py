"""The plan of the continuous oracle for many cells: bound each subchannel by ever larger clusters.

The subchannels where most can be gained for least work go on to the next size first. Every
generator here yields after each short piece of work.
"""

import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.heuristics.coupling import InterferenceMap, group_cells
from jsppa._solver.heuristics.local_search import climb_at_prices, flip_cells
from jsppa._solver.heuristics.payments import ROUND_NODES, Fit, Fitter
from jsppa._solver.heuristics.plans import first_batch, to_the_end
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.kernels.tuning import SEARCH_SHARE
from jsppa._solver.oracles.clusters import ClusterSearch, Partition
from jsppa._solver.oracles.continuous import WholeSearch
from jsppa._solver.problem import Prices

# The cells in a cluster, stage by stage.
_SIZES = (3, 5, 6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 30)

# With at most this many clusters, one more cell in each is worth it if that saves a cluster.
_FEW_CLUSTERS = 4

# The first bound has clusters of this many cells, which pay nothing.
_UNPAID_CELLS = 6

# They are searched to this share of the bound so far.
_UNPAID_SLACK = 0.01

# They are chosen by the interference on as many subchannels as hold this many gains.
_UNPAID_GAINS = 100_000

# Subchannels are fitted together up to this many users: enough for threads, yet no long pause.
_GROUP_USERS = 1500

# They go on together if they promise this share of the best one's gain for their work.
_ALIKE = 0.1

# The nodes of a cluster of the first size.
_FIRST_NODES = 200.0

# One more cell multiplies them by this, with one user a cell.
_GROWTH = 1.6

# That factor grows by this each time that the users double, up to four.
_GROWTH_BY_USERS = 0.3

# A cluster is large past this many cells,
_LARGE_CELLS = 8

# or past this many nodes.
_LARGE_NODES = 1000.0

# The fit of a large cluster takes this many rounds.
_ROUNDS = 16

# It tries this many more partitions for each cell past those.
_TRIES_A_CELL = 5

# It tries at most this many.
_TRIES = 24

# All its tries have at most this many clusters. Among a hundred, the luck of a try evens out.
_TRIED_CLUSTERS = 250

# Far cells go unpaid while that costs this share of the gap, at the first size.
_FIRST_UNPAID_LOSS = 0.2

# The same at later sizes, whose gaps are narrower.
_UNPAID_LOSS = 0.04

# A search gets this share of the gap that is expected as its slack.
_SLACK = 0.1

# It is made only if it should leave less than this share of the present gap.
_WORTHWHILE = 0.8

# What easy subchannels leave of the tolerance goes to the hard ones, but for this share.
_KEPT_SLACK = 0.3

# A cluster gets twice the slack after this many times the nodes expected: else one can stall all.
_SLOW = 10

# It gets that again each time that its nodes grow by this factor.
_SLOWER = 1.5

# The whole search gets as much work as the clusters at this gap, and by its square otherwise.
_EQUAL_GAP = 0.25

# It gets at most this many times as much.
_MOST_WHOLE = 4.0

# One subchannel often ends that way, so there it always gets this share.
_SOLE_SHARE = 0.15

# Points are climbed to this share of the slack.
_CLIMB_SHARE = 0.01


def clusters_first(whole: WholeSearch, *, whole_too: bool) -> Iterator[None]:
    """Search clusters, and if asked whole subchannels beside them. Then finish those."""
    problem = whole.problem
    if problem.sinrs is None:
        # Among many cells, the search would be slow to find good incumbents itself.
        start = whole.points[:, : problem.cells]
        start[:] = flip_cells(problem, start, whole.prices, whole.clock)
    if whole_too:
        yield from first_batch(whole)
    else:
        yield
    if not whole.finished:
        yield from _Decomposition(whole, whole_too).run()
    yield from to_the_end(whole)


class _Decomposition:
    """Lowers the bounds of the search of `whole` subchannels, and raises its incumbents."""

    def __init__(self, whole: WholeSearch, whole_too: bool) -> None:
        self._whole, self._whole_too, self._problem = whole, whole_too, whole.problem
        self._slack, self._sole = float(whole.slack[0]), whole.problem.subchannels == 1
        self._all = np.arange(whole.problem.subchannels)
        self._fitter = Fitter(whole.problem.gains, self._slack, whole.clock.threads)
        self._search_effort = 0.0
        # For each subchannel: its stage, the nodes that a cluster should take there, and its best
        # point. That ignores minimum SINRs, as the clusters do.
        self._stage = np.zeros(len(self._all), np.int64)
        self._nodes = np.full(len(self._all), _FIRST_NODES)
        self._power = np.zeros(whole.problem.domain.most.shape)
        self._values = np.full(len(self._all), -math.inf)

    def run(self) -> Iterator[None]:
        """Go through the stages. The whole search goes on meanwhile, with a share of the work."""
        owed, counted = -self._whole.effort, 0.0
        for _ in self._stages():
            yield
            effort = self._fitter.effort + self._search_effort
            owed += (effort - counted) * self._whole_share()
            counted = effort
            while owed > 0 and not self._whole.finished:
                owed -= 1
                self._whole.advance()
                yield
            if not self._open_gaps().any():
                return

    def _whole_share(self) -> float:
        """Its batches for each of the clusters': many if every partition leaves a wide gap."""
        # With many subchannels, the gap of the first stage is no sign of that.
        if not self._whole_too or self._stage.min() < (1 if self._sole else 2):
            return 0.0
        gap = (self._whole.bounds() - self._values).sum() / (np.abs(self._values).sum() + TINY)
        share = min(float(gap / _EQUAL_GAP) ** 2, _MOST_WHOLE)
        return max(share, _SOLE_SHARE) if self._sole else share

    def _stages(self) -> Iterator[None]:
        """Tighten the most promising subchannels in turn."""
        _, cells, users, _ = self._problem.gain.shape
        sizes, stage, nodes = _sizes(cells), self._stage, self._nodes
        growth = _GROWTH + _GROWTH_BY_USERS * math.log2(min(users, 4))
        yield from self._ignore_the_outside()
        self._offer(self._all, self._whole.points[:, :cells])
        while (merit := self._open_gaps() / nodes * (sizes[stage] < cells)).any():
            first = merit.argmax()
            like = np.flatnonzero((stage == stage[first]) & (merit >= _ALIKE * merit[first]))
            like = like[np.argsort(-merit[like], kind="stable")]
            group = like[: max(1, _GROUP_USERS // (cells * users))]
            size, next_size = sizes[stage[first] : stage[first] + 2]
            yield from self._tighten(group, int(size))
            stage[group] += 1
            nodes[group] *= growth ** min(next_size - size, 4)

    def _ignore_the_outside(self) -> Iterator[None]:
        """A first bound on every subchannel, by clusters with no payments: quick, but loose."""
        problem, whole = self._problem, self._whole
        power = whole.points[:, : problem.cells]
        few = self._all[: 1 + _UNPAID_GAINS // problem.gain[0].size]
        coupling = InterferenceMap(problem, few, whole.prices, power[few]).coupling.mean(axis=0)
        size = min(_UNPAID_CELLS, problem.cells)
        groups = group_cells(coupling[None], size, np.ones(1, np.int64), 1).repeat(len(power), 0)
        partition = Partition(problem, whole.prices, self._all, groups, groups[..., :0])
        yield
        slack = np.full(len(power), _UNPAID_SLACK * whole.bounds().mean())
        yield from to_the_end(ClusterSearch(whole, partition, partition.spread(power), slack))

    def _open_gaps(self) -> Floats:
        """Each subchannel's gap, or 0 once it is small enough. `whole` gives those up too."""
        bounds, whole = self._whole.bounds(), self._whole
        gaps = bounds - whole.values
        all_done = np.average(gaps, weights=whole.copies) <= self._slack
        whole.slack[(gaps <= self._slack) | all_done] = math.inf
        gaps = np.where(whole.slack < math.inf, bounds - self._values, 0.0)
        return np.where((gaps > self._slack) & (not whole.finished), gaps, 0.0)

    def _tighten(self, group: Ints, size: int) -> Iterator[None]:
        """Bound some subchannels by clusters of `size`, where that promises enough."""
        nodes = float(self._nodes[group].mean())
        near = InterferenceMap(self._problem, group, self._whole.prices, self._power[group])
        # The fit may take as long as the search, or longer where clusters are large.
        rounds = _ROUNDS if nodes > _LARGE_NODES or size > _LARGE_CELLS else 2 * size - 3
        wanted = max(nodes / (rounds * ROUND_NODES), _TRIES_A_CELL * (size - _LARGE_CELLS))
        tries = max(1, int(min(wanted, _TRIES, _TRIED_CLUSTERS * size / self._problem.cells)))
        loss = self._unpaid_loss(group, size)
        fit = yield from self._fitter.best_fit(near, size, tries, rounds, loss)
        self._offer(group, fit.partition.gather(fit.best_points))
        estimates = fit.partition.total(fit.archive.total.max(axis=1))
        expected = np.maximum(estimates - self._values[group], 0.0)
        kept = SEARCH_SHARE if self._sole else _KEPT_SLACK
        slack = np.maximum(_SLACK * expected, kept * (self._slack - expected))
        gaps = self._open_gaps()[group]
        worthwhile = (gaps > 0) & (expected + slack < np.maximum(_WORTHWHILE * gaps, self._slack))
        if worthwhile.any():
            yield from self._search(fit, np.where(worthwhile, slack, math.inf), nodes)

    def _unpaid_loss(self, group: Ints, size: int) -> float:
        """What it may cost these subchannels to leave far cells unpaid."""
        gap = float((self._whole.bounds() - self._values)[group].sum())
        by_gap = (_UNPAID_LOSS if size > _SIZES[0] else _FIRST_UNPAID_LOSS) * gap
        by_slack = self._slack * (_FIRST_UNPAID_LOSS if self._sole else len(group))
        return max(by_gap, by_slack)

    def _search(self, fit: Fit, slack: Floats, nodes: float) -> Iterator[None]:
        """Prove the maxima of a fit's clusters, to within `slack` for each subchannel."""
        group, count = fit.partition.subchannels, fit.partition.count
        search = ClusterSearch(self._whole, fit.partition, fit.best_points, slack)
        slow_at = np.full(len(search.points), _SLOW * max(nodes, _SLOW * _LARGE_NODES))
        earlier = self._search_effort
        while not search.finished:
            search.advance()
            self._search_effort = earlier + search.effort
            # Good payments can flatten a whole ridge of the objective, which takes many boxes.
            slow = search.nodes > slow_at
            search.slack[slow] *= 2
            slow_at[slow] *= _SLOWER
            search.slack[(self._open_gaps()[group] == 0).repeat(count)] = math.inf
            yield
        self._offer(group, fit.partition.gather(search.points))
        if search.nodes.any():
            self._nodes[group] = search.nodes.mean() / np.isfinite(slack).mean()

    def _offer(self, group: Ints, start: Floats) -> None:
        """Climb from these powers, and keep what beats the incumbents."""
        problem, prices = self._problem.on(group), self._whole.prices
        found = climb_at_prices(problem, start, prices, _CLIMB_SHARE * self._slack)
        values = found.worth(Prices(prices, problem.weights))
        better = values > self._values[group]
        self._power[group[better]] = found.power[better]
        self._values[group[better]] = values[better]
        if problem.sinrs is None:
            self._whole.offer(group, found.power, values)


def _sizes(cells: int) -> Ints:
    """The size of the clusters at each stage, and then the whole network's."""
    sizes = np.array(_SIZES)
    counts = -(-cells // sizes)
    sizes += (counts <= _FEW_CLUSTERS) & (-(-cells // (sizes + 1)) < counts)
    return np.unique([*sizes[sizes < cells - 1], cells]).astype(np.int64)
