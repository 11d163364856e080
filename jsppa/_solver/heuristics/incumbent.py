"""The best allocation so far, what a solve aims at, and the part that heuristics play in it."""

import abc
import math
from collections.abc import Callable
from typing import NamedTuple

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool
from jsppa._solver.problem import Prices, Problem, Solution
from jsppa._solver.utility import Utility

# No solve aims lower than this relative gap: see docs/floating-point.md.
FINEST = 5e-10


class Goal(NamedTuple):
    """What a solve is after.

    Attributes:
        tol: The relative gap that it must reach.
        aim: The gap that it works towards, which is no more.
        search: If not, it proves nothing, and stops at its first good allocation.
        patience: About the seconds of branching after which it gives up.
        threshold: If given, it only decides whether the utility can reach that.
        known: An allocation to beat.
        warm_start: Powers near the optimum, from which a sum rate is climbed.
    """

    tol: float
    aim: float
    search: bool = True
    patience: float = math.inf
    threshold: float | None = None
    known: Solution | None = None
    warm_start: Floats | None = None


class Incumbent:
    """Keeps the `best` allocation, whose value is -inf until one meets the minimum rates."""

    def __init__(self, goal: Goal, clock: Clock, improved: Callable[[float], None]) -> None:
        self.goal, self._clock, self._improved = goal, clock, improved
        self._best = goal.known

    @property
    def best(self) -> Solution:
        """There is one once the heuristics have begun."""
        assert self._best is not None
        return self._best

    @property
    def value(self) -> float:
        """The utility of the best."""
        return -math.inf if self._best is None else self._best.value

    def offer(self, solution: Solution) -> None:
        """Keep an allocation if it is the first, or the best so far."""
        if self._best is None or solution.value > self._best.value:
            self._best = solution
            self._improved(solution.value)

    def target(self, share: float = 1.0) -> float:
        """The greatest bound that closes a branch; or with only that share of the tolerance."""
        aim, threshold = self.goal.aim, self.goal.threshold
        near = self.value * (1 + share * aim)
        if threshold is None:
            return near
        if self.value >= threshold:
            return math.inf
        return max(near, math.nextafter(threshold * (1 - (1 - share) * aim), 0.0))

    def closes(self, bound: float, share: float = 1.0) -> bool:
        """Whether this bound would do, or time is up."""
        return bound <= self.target(share) or self._clock.expired


class Heuristics(abc.ABC):
    """What the driver asks for between two bounds. Each method offers what it finds."""

    def __init__(
        self, problem: Problem, utility: Utility, incumbent: Incumbent, clock: Clock
    ) -> None:
        self.problem, self.utility = problem, utility
        self.incumbent, self.clock = incumbent, clock

    @abc.abstractmethod
    def begin(self) -> tuple[Prices, Columns]:
        """Offer a first allocation. Returns good prices, and columns for every subchannel."""

    def improve(self, points: Floats) -> None:  # noqa: B027
        """Seek an allocation near the ``[subchannel, cell]`` powers that the oracle has met."""

    def explore(self, pool: Pool, prices: Prices) -> None:  # noqa: B027
        """Seek columns that are better at these prices than a plain climb finds."""

    def round(self, pool: Pool, mixture: Mixture, upper: float) -> None:
        """Seek an allocation near a mixture, on a branch whose bound is `upper`."""
        self.improve(mixture.dominant().power)
        if not self.incumbent.closes(mixture.value, 0.0):
            self.improve(mixture.mean(mixture.columns.power))

    def round_small(self, pool: Pool, mixture: Mixture, upper: float, effort: float) -> None:
        """The same on a branch with cuts, after `effort` seconds of such branches."""
        self.round(pool, mixture, upper)

    def round_root(self, pool: Pool, mixture: Mixture, upper: float) -> None:
        """The same for the whole problem, which is worth more work."""
        self.round(pool, mixture, upper)
