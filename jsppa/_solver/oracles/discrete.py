"""The oracle for discrete power, which keeps the least of its bounds. See docs/discrete.md."""

from collections.abc import Callable, Iterator

import numpy as np

from jsppa._model.bounds import MARGIN, check_proof
from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.margins import HUGE, UP
from jsppa._solver.oracles import continuous
from jsppa._solver.oracles.level_search import LevelSearch, check_partition
from jsppa._solver.oracles.oracle import Step, distinct_subchannels
from jsppa._solver.problem import Problem


class LevelBounds:
    """What is known of max F on each subchannel of a problem with levels.

    Attributes:
        bounds: Proved bounds.
        points, values: The best powers on the levels, and F there; -HUGE until any are offered.
        copies: How many twins each subchannel stands for.
        slack: For each subchannel. A plan may lower it.
    """

    def __init__(
        self,
        problem: Problem,
        prices: Floats,
        start: Floats,
        slack: float,
        copies: Ints,
        clock: Clock,
    ) -> None:
        self.problem, self.prices, self.copies, self.clock = problem, prices, copies, clock
        self.slack = slack / float(copies.sum())
        self.points = problem.round_down(start).clip(*problem.domain)
        self.values = np.full(problem.subchannels, -HUGE)
        self.bounds = np.full(problem.subchannels, HUGE)

    @property
    def gap(self) -> float:
        """The mean over the subchannels."""
        return float(self.copies @ (self.bounds - self.values) / self.copies.sum())

    def offer(self, points: Floats, values: Floats) -> None:
        """Take incumbents, where they are better."""
        better = values > self.values
        self.points[better], self.values[better] = points[better], values[better]

    def by_isolation(self) -> None:
        """Bound each cell as if it heard nobody."""
        self._prove(self.problem.isolated_bounds(self.prices) * UP)

    def by_search(self, parts: list[Ints]) -> Iterator[float]:
        """Search whole subchannels, in the row that `parts` give. Yields each step's effort."""
        search = LevelSearch(self.problem, self.prices, parts, self.slack, self.clock)
        while not search.finished:
            before = search.effort
            search.offer(self.points, self.values)
            search.advance()
            self.offer(search.points, search.values)
            self._prove(search.bounds())
            yield search.effort - before

    def by_blocks(self, blocks: list[Ints], prepare: "Prepare", slack: float) -> Iterator[float]:
        """Search blocks of cells as if they did not hear each other, which raises every rate."""
        check_partition(blocks, self.problem.cells)
        total, each = np.zeros(len(self.bounds)), slack / len(blocks)
        for cells in blocks:
            problem, prices = self.problem.among(cells), self.prices[cells]
            parts, points, values = prepare(problem, prices, self.points[:, cells])
            search = LevelSearch(problem, prices, parts, each, self.clock)
            search.offer(points, values)
            while not search.finished:
                before = search.effort
                search.advance()
                yield search.effort - before
            total += search.bounds()
        self._prove(np.maximum(total, -HUGE))  # Several blocks may miss their minimum SINRs.
        yield 0.0

    def by_continuous_power(self, plan: continuous.Plan, slack: float) -> Iterator[Step]:
        """Let each power be anything between its limits. Yields the steps of that oracle."""
        relaxed, slack = self.problem.changed(levels=None), slack * len(self.bounds)
        steps = continuous.continuous_oracle(
            plan, relaxed, self.prices, self.points, slack, self.clock
        )
        for step in steps:
            self._prove(step.bounds)
            yield step

    def _prove(self, bounds: Floats) -> None:
        self.bounds = np.fmin(self.bounds, bounds)
        worst = np.argmax(self.values - self.bounds)
        check_proof(self.values[worst], self.bounds[worst] + MARGIN * abs(self.bounds[worst]))


# From a block's problem, its prices and a start: the parts of its row, its incumbents, and their F.
Prepare = Callable[[Problem, Floats, Floats], tuple[list[Ints], Floats, Floats]]

# A plan chooses among the methods of `LevelBounds`, and yields after each short piece of work.
Plan = Callable[[LevelBounds], Iterator[object]]


def discrete_oracle(
    plan: Plan, problem: Problem, prices: Floats, start: Floats, slack: float, clock: Clock
) -> Iterator[Step]:
    """With its `plan`, an `Oracle`."""
    first, kind = distinct_subchannels(problem)
    known = LevelBounds(
        problem.on(first), prices + 0.0, start[first], slack, np.bincount(kind), clock
    )
    known.by_isolation()
    for _ in plan(known):
        yield Step(known.bounds[kind], known.points[kind], known.values[kind])
        if clock.expired or known.gap <= known.slack:
            return
