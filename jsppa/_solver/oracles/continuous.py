"""The oracle for continuous power: branch and bound on each subchannel. See docs/subchannel.md."""

from collections.abc import Callable, Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Clusters
from jsppa._solver.oracles.oracle import Step, distinct_subchannels
from jsppa._solver.oracles.search import Search
from jsppa._solver.problem import Problem


class WholeSearch(Search):
    """The search of a problem's whole subchannels, which other proofs may help.

    Attributes:
        copies: How many twins each subchannel stands for.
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
        self.problem, self.prices, self.copies = problem, prices, copies
        self._other_bounds = np.full(problem.subchannels, HUGE)
        each = np.full(problem.subchannels, slack / copies.sum())
        super().__init__(problem.gains, _whole_subchannels(problem, prices), start, each, clock)

    def bounds(self) -> Floats:
        """A proved bound for each subchannel, at any moment."""
        return self._checked(np.minimum(self._own_bounds(), self._other_bounds))

    def prove(self, subchannels: Ints | slice, bounds: Floats) -> None:
        """Take bounds that another file of this folder has proved."""
        self._other_bounds[subchannels] = np.fmin(self._other_bounds[subchannels], bounds)


# A plan spends the effort on a search, and yields after each short piece of work. It can advance
# the search, offer it points and start a `ClusterSearch`, so it cannot make a bound wrong.
Plan = Callable[[WholeSearch], Iterator[None]]


def continuous_oracle(
    plan: Plan, problem: Problem, prices: Floats, start: Floats, slack: float, clock: Clock
) -> Iterator[Step]:
    """With its `plan`, an `Oracle`."""
    prices = prices + 0.0  # The search divides by a -0.0 too.
    first, kind = distinct_subchannels(problem)
    problem = problem.on(first)
    search = WholeSearch(problem, prices, start[first], slack, np.bincount(kind), clock)
    isolated = False
    for _ in plan(search):
        if not search.finished and not isolated:
            search.prove(slice(None), problem.isolated_bounds(prices))
            isolated = True
        yield Step(search.bounds()[kind], search.points[kind, : problem.cells], search.values[kind])
        if clock.expired:
            return


def _whole_subchannels(problem: Problem, prices: Floats) -> Clusters:
    """Each subchannel as one cluster."""
    cells, shape = problem.cells, (problem.subchannels, padded(problem.cells))
    price, least, most, min_sinr, payment = np.zeros((5, *shape))
    members = np.full(shape, -1)
    members[:, :cells] = np.arange(cells)
    price[:, :cells] = prices
    least[:, :cells], most[:, :cells] = problem.domain
    max_sinr = np.full(shape, problem.max_sinr)
    if problem.sinrs is not None:
        min_sinr[:, :cells], max_sinr[:, :cells] = problem.sinrs
    terms = price, least, most, min_sinr, max_sinr, payment, np.ones(shape)
    return Clusters(cells, 0, np.arange(problem.subchannels), members, *terms)
