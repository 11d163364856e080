"""Branch and price: the search over prices, and over subchannels where a duality gap remains.

For any prices λ >= 0 and any limits on the powers, no allocation within them has a rate over

    Σ λ + Σ_subchannels max (rate - λ · p).

Where no prices bring that down to the best rate known, the limits are split in two.
"""

import abc
import heapq
import math
from dataclasses import dataclass

import numpy as np

from jsppa._model.checks import Floats
from jsppa._model.network import Network
from jsppa._solver.clock import Clock
from jsppa._solver.prices.dual import PLAIN_CELLS, dual_steps
from jsppa._solver.prices.master import Columns, Master, Mixture
from jsppa._solver.problem import CLIMB_SHARE, Goal, Outcome, Problem, Scaling, over_pmax
from jsppa._solver.subchannel.local import climb, equal_power, flip_cells

# Prices are settled and searched at most this many times on a branch; two or three are usual.
ROUNDS = 10

# Shares of the tolerance. The first prices usually close the bracket, so their search gets half of
# it; or all, with one subchannel. Later searches get less, and the program's prices less still.
_FIRST_SEARCH, _ONLY_SEARCH, _LATER_SEARCH, _PRICES = 0.5, 0.99, 0.1, 0.05

# A mixture that beats the incumbent by this share of the tolerance leaves the search too little.
_DUALITY_GAP = 0.8

_OPEN_BYTES = 200e6


class Stopped(Exception):
    """A limit was reached. The argument is the status."""


@dataclass
class Branch:
    """A part of the allocations, its best prices so far, and a proved bound on it."""

    problem: Problem
    prices: Floats
    upper: float
    columns: Columns | None = None  # what the parent's program mixed; None at the root

    def __lt__(self, other: "Branch") -> bool:
        return self.upper > other.upper


class BranchAndPrice(abc.ABC):
    """Works on the branch with the highest bound, until all are closed."""

    def __init__(self, root: Branch, branch_bytes: int, clock: Clock) -> None:
        self.clock, self._current, self._branch_bytes = clock, root, branch_bytes + 2000
        self._open: list[Branch] = []
        self._closed = -math.inf

    @property
    def upper(self) -> float:
        """A proved bound, at any moment."""
        return max(self._current.upper, self._closed, *(branch.upper for branch in self._open[:1]))

    def run(self) -> str | None:
        """Narrow the bracket as far as asked. Returns the limit that stopped it, if any."""
        try:
            while True:
                halves = self._tighten(self._current)
                if not halves:
                    self._closed = max(self._closed, self._current.upper)
                for half in halves:
                    heapq.heappush(self._open, half)
                if not self._open:
                    return "time_limit" if self.clock.expired else None
                self._current = heapq.heappop(self._open)
                if len(self._open) * self._branch_bytes > _OPEN_BYTES:
                    return "memory_limit"
        except Stopped as stop:
            return str(stop)

    @abc.abstractmethod
    def _tighten(self, branch: Branch) -> list[Branch]:
        """Seek prices that close the branch. Returns its two halves if there are none."""


def maximise_sum_rate(net: Network, goal: Goal, clock: Clock) -> Outcome:
    """The strategy for the weighted sum rate with no minimum rates."""
    scaling = Scaling(net, goal.cost)
    tree = Tree(scaling, goal, clock)
    limit = tree.run()
    allocation = scaling.allocation(tree.best.power)
    prices = over_pmax(net, tree.prices * scaling.unit)
    return Outcome(allocation, scaling.upper(tree.upper), limit, prices)


class Tree(BranchAndPrice):
    """One solve of (P1), in the solver's units.

    Attributes:
        best: The best solution found.
        prices: The prices of the least bound on the whole domain.
    """

    def __init__(self, scaling: Scaling, goal: Goal, clock: Clock) -> None:
        problem, cold = scaling.problem, goal.start is None
        self._scaling, self.problem, self.tol, self.clock = scaling, problem, goal.aim, clock
        self._climb_tol = max(min(goal.aim, 1e-4) * CLIMB_SHARE, 1e-14)
        start = equal_power(problem) if goal.start is None else over_pmax(scaling.net, goal.start)
        self.best = climb(problem, start, np.ones(problem.cells), self._climb_tol, clock)
        # Better first prices often save a second search. `dual_steps` sees to large networks.
        if cold and len(start) > 1 and problem.cells <= PLAIN_CELLS and not clock.expired:
            self._improve(flip_cells(problem, self.best.power, self.best.prices, clock))
        self.prices = self.best.prices
        super().__init__(Branch(problem, self.prices, math.inf), 4 * self.best.power.nbytes, clock)

    def _target(self, share: float = 1.0) -> float:
        return self.best.rate * (1 + share * self.tol)

    def _tighten(self, branch: Branch) -> list[Branch]:
        share = _FIRST_SEARCH if len(self.best.power) > 1 else _ONLY_SEARCH
        starts = branch.columns or Columns.of(self._search(branch, self.best.power, share))
        if branch.upper <= self._target() or not self.best.rate:
            return []
        master = Master(branch.problem, self.best.rate)
        master.add(Columns.of(self.best.power))
        for turn in range(ROUNDS):
            master.add(starts)
            prices = branch.prices if branch.columns or turn else self.best.prices
            goal, tol = self._target(_FIRST_SEARCH), _PRICES * self.tol * self.best.rate
            mixture = master.solve(prices, starts, goal, tol, self.clock)
            if mixture is None:
                return []
            branch.prices, dominant = mixture.prices, mixture.dominant().power
            self._improve(dominant)
            starts = Columns.of(self._search(branch, dominant, _LATER_SEARCH))
            if branch.upper <= self._target():
                return []
            if mixture.rate > self._target(_DUALITY_GAP):
                break
        return self._split(branch, mixture) if mixture else []

    def _search(self, branch: Branch, start: Floats, share: float) -> Floats:
        """Bound the branch at its prices, to that share of `tol`. Returns the maximisers."""
        slack, climbed = share * self.tol * self.best.rate, start
        free = branch.upper == math.inf and len(start) > 1
        steps = dual_steps(branch.problem, branch.prices, start, slack, self.clock, free)
        for bound, points, prices in steps:
            if bound < branch.upper:
                branch.upper = bound
                self.prices = self.prices if branch.columns else prices
            if branch.upper > self._target() and not np.array_equal(points, climbed):
                self._improve(climbed := points)
            self.clock.record(self.best.rate * self._scaling.unit, self._scaling.upper(self.upper))
            if branch.upper <= self._target():
                return points
        if self.clock.limit:
            raise Stopped(self.clock.limit)
        return points

    def _improve(self, start: Floats) -> None:
        solution = climb(self.problem, start, self.best.prices, self._climb_tol, self.clock)
        if solution.rate > self.best.rate:
            self.best = solution

    def _split(self, branch: Branch, mixture: Mixture) -> list[Branch]:
        """Split, at its mean, the power whose mixing is worth most."""
        mean, spread, before = mixture.mean(), mixture.spread(mixture.columns.power), self.best.rate
        self._improve(mean)
        if before < mixture.rate <= self.best.rate:
            return [branch]  # There is no duality gap after all, so other prices may close it.
        worth = spread * (branch.prices + 1e-6 * branch.prices.max() + 1e-200)
        sub, cell = map(int, np.unravel_index(worth.argmax(), worth.shape))
        if spread[sub, cell] < 1e-12:
            return []
        halves = split_power(branch.problem, sub, cell, mean[sub, cell])
        return [Branch(half, branch.prices, branch.upper, mixture.columns) for half in halves]


def split_power(problem: Problem, sub: int, cell: int, cut: float) -> list[Problem]:
    """The problem with that power over the cut, and under it. Nothing if the cut is at a limit."""
    least, most = problem.domain.least.copy(), problem.domain.most.copy()
    if not least[sub, cell] < cut < most[sub, cell]:
        return []
    # Twins can swap places: if any of them is over the cut, it may as well be this one.
    most[problem.twins == problem.twins[sub], cell] = least[sub, cell] = cut
    halves = problem.domain._replace(least=least), problem.domain._replace(most=most)
    return [problem.changed(domain=half) for half in halves]
