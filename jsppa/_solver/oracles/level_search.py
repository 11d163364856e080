"""The exact search of a problem's subchannels over discrete powers, in short batches.

A task that runs out of nodes leaves its open children in a pool, as further tasks.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.bounds import check_proof
from jsppa._model.checks import Floats, Ints
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.dolls import Tasks, run_tasks
from jsppa._solver.kernels.lanes import WIDTH, padded
from jsppa._solver.kernels.margins import BOX_ROUNDING, HUGE, TINY
from jsppa._solver.kernels.options import Rows
from jsppa._solver.problem import Problem
from jsppa._solver.threads import share

# Each θ is held to this range, in which dividing by it does not spoil the margin for rounding.
_SHARES = (0.05, 0.95)


class _Pool(NamedTuple):
    """Open tasks, each with a proved bound. The other fields are as in `Tasks`."""

    row: Ints
    path: Ints
    dolls: Floats
    doll_nodes: Ints
    right_side: Floats
    bound: Floats

    def pick(self, chosen: np.ndarray) -> "_Pool":
        return _Pool._make(field[chosen] for field in self)


class LevelSearch:
    """Brackets max F on each subchannel to within `slack`.

    `parts` are the cells of the strip and of each side, in the order of the row.

    Attributes:
        points: ``[subchannel, cell]`` the best powers found.
        values: F there, or -HUGE.
        effort: The work so far, in full batches.
    """

    def __init__(
        self, problem: Problem, prices: Floats, parts: list[Ints], slack: float, clock: Clock
    ) -> None:
        check_partition(parts, problem.cells)
        self._gains, self._rows, self._clock = problem.gains, _rows(problem, prices, parts), clock
        self._rounding = _rounding_error(problem, prices)
        self._slack = np.maximum(slack, self._rounding)
        self._batch_nodes = pacing.level_batch_nodes(
            int(self._rows.ends.max()), problem.weights.shape[1]
        )
        self.points, self.effort = problem.domain.least.copy(), 0.0
        subchannels, width = self._rows.cell.shape
        self.values, self._closed = np.full((2, subchannels), -HUGE)
        self._pool = _Pool(
            row=np.arange(subchannels),
            path=np.full((subchannels, problem.cells), -1),
            dolls=np.full((subchannels, width), HUGE),
            doll_nodes=np.zeros(subchannels, np.int64),
            right_side=np.full(subchannels, HUGE),
            bound=np.full(subchannels, HUGE),
        )
        self._task_bytes = sum(field[:1].nbytes for field in self._pool)

    @property
    def finished(self) -> bool:
        """Whether no task is open."""
        return not len(self._pool.row)

    def bounds(self) -> Floats:
        """A proved bound for each subchannel, at any moment; HUGE until it is reached."""
        bounds = self._closed.copy()
        np.maximum.at(bounds, self._pool.row, self._pool.bound)
        bounds += self._rounding
        worst = np.argmax(self.values - bounds)
        check_proof(self.values[worst], bounds[worst])
        return bounds

    def offer(self, points: Floats, values: Floats) -> None:
        """Take incumbents that were found elsewhere, where they are better."""
        better = values > self.values
        self.points[better], self.values[better] = points[better], values[better]

    def advance(self) -> None:
        """Run one batch, if there is time."""
        if self._clock.expired or self.finished:
            return
        pool, width = self._pool, self._rows.cell.shape[1]
        excess, depth = pool.bound - self.values[pool.row], (pool.path >= 0).sum(axis=1)
        order, count = pacing.level_tasks(
            excess, depth, pool.doll_nodes, self._batch_nodes, self._task_bytes, width
        )
        taken = order[:count]
        batch = pool.pick(taken[np.argsort(pool.row[taken], kind="stable")])
        tasks = Tasks(
            row=batch.row,
            path=batch.path.copy(),
            dolls=batch.dolls,
            doll_nodes=batch.doll_nodes,
            right_side=batch.right_side,
            slack=self._slack[batch.row],
            value=self.values[batch.row],
            closed=np.full(count, -HUGE),
            children=np.full((count, width), -HUGE),
            nodes=np.zeros(count, np.int64),
        )
        threads = min(self._clock.threads, count)
        share(run_tasks, threads, self._gains, self._rows, tasks, 2 * self._batch_nodes)
        self._take_incumbents(tasks)
        self._keep_open(pool.pick(order[count:]), self._children(batch, tasks))
        nodes = int(tasks.nodes.sum()) + count
        self.effort += nodes / self._batch_nodes
        self._clock.nodes += nodes

    def _take_incumbents(self, tasks: Tasks) -> None:
        better = tasks.value > self.values[tasks.row]
        np.maximum.at(self.values, tasks.row, tasks.value)
        best = np.flatnonzero(better & (tasks.value == self.values[tasks.row]))
        rows, first = np.unique(tasks.row[best], return_index=True)
        paths = tasks.path[best[first]]
        options = rows[np.nonzero(paths >= 0)[0]], paths[paths >= 0]
        self.points[rows] = 0.0
        self.points[options[0], self._rows.cell[options]] = self._rows.power[options]

    def _children(self, batch: _Pool, tasks: Tasks) -> _Pool:
        """Those that the batch left open, and that may beat the cutoff. The rest is closed."""
        bounds = np.fmin(tasks.children, batch.bound[:, None])
        is_open = bounds > (self.values + self._slack)[batch.row, None]
        closed = np.maximum(tasks.closed, np.where(is_open, -HUGE, bounds).max(axis=1))
        np.maximum.at(self._closed, batch.row, closed)
        parent, option = np.nonzero(is_open)
        children = batch.pick(parent)
        children.path[np.arange(len(parent)), (children.path >= 0).sum(axis=1)] = option
        children.right_side[option < self._rows.ends[children.row, 0]] = HUGE
        return children._replace(bound=bounds[is_open])

    def _keep_open(self, *pools: _Pool) -> None:
        """Close the tasks within the slack of the best value, and the lowest if memory is short."""
        pool = _Pool._make(map(np.concatenate, zip(*pools, strict=True)))
        excess = pool.bound - self.values[pool.row]
        close = excess <= self._slack[pool.row]
        if len(excess) * self._task_bytes > pacing.POOL_BYTES:
            close |= excess <= np.median(excess)
            self._clock.overflowed = True
        np.maximum.at(self._closed, pool.row[close], pool.bound[close])
        self._pool = pool.pick(~close) if close.any() else pool


def check_partition(parts: list[Ints], cells: int) -> None:
    """Each cell must be in just one part."""
    if sorted(np.concatenate(parts).tolist()) != list(range(cells)):
        raise RuntimeError("the parts are no partition of the cells. This is a bug in jsppa")


def _rows(problem: Problem, prices: Floats, parts: list[Ints]) -> Rows:
    """Each subchannel's options: the cells in the order of the parts, each from its top level."""
    cell = np.concatenate(parts)
    allowed = problem.options[:, cell, ::-1]
    assert problem.levels is not None
    power = problem.levels[cell, ::-1]
    ends = allowed.sum(axis=2).cumsum(axis=1)
    part_ends = np.insert(ends, 0, 0, axis=1)[:, np.cumsum([len(part) for part in parts])]
    min_sinr = problem.sinr_limits.least[:, cell]
    forced = (problem.domain.least[:, cell] > 0) | (min_sinr > 0)
    count = ends[:, -1]
    places = np.arange(padded(int(count.max())) + WIDTH) < count[:, None]
    row, place, level = np.nonzero(allowed)

    def laid_out(values: np.ndarray, kind: type) -> np.ndarray:
        table: np.ndarray = np.zeros(places.shape, kind)
        table[places] = values
        return table

    return Rows(
        ends=np.ascontiguousarray(part_ends),
        cell=laid_out(cell[place], np.int64),
        after=laid_out(ends[row, place], np.int64),
        forced=laid_out(forced[row, place], np.int64),
        power=laid_out(power[place, level], float),
        cost=laid_out(prices[cell[place]] * power[place, level], float),
        min_sinr=laid_out(min_sinr[row, place], float),
        theta=laid_out(_left_shares(problem, parts)[row, cell[place]], float).clip(*_SHARES),
    )


def _left_shares(problem: Problem, parts: list[Ints]) -> Floats:
    """``[subchannel, cell]`` θ, by how much the strip hears of each side. Any is valid."""
    strip, left, right = parts
    shares = np.zeros(problem.domain.most.shape)
    if len(strip):
        heard = np.sqrt(problem.gain[:, strip] * problem.domain.most[:, None, None]).sum(axis=2)
        from_left, from_right = (heard[..., side].sum(axis=2) ** 2 for side in (left, right))
        shares[:, strip] = from_left / (from_left + from_right + TINY)
    return shares


def _rounding_error(problem: Problem, prices: Floats) -> Floats:
    """``[subchannel]`` a bound on the floating-point error of any bound."""
    most = problem.domain.most
    rates = (problem.weights * np.log1p(problem.own * most[..., None])).max(axis=2)
    size = (rates + prices * most).sum(axis=1)
    return np.asarray(BOX_ROUNDING * max(1.0, problem.cells / 16) * size)
