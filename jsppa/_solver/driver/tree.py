"""The tree of branch and price, which turns the oracle's bounds into `upper`.

At any prices, no allocation within a branch's limits has

    weights · rates + prices · unspent  >  Σ prices + Σ_subchannels max F,

less the bonuses that any cuts make sure of. `Utility.bound_given` makes that a bound on the branch.
The branches cover all allocations, so the greatest of their bounds is `upper`. Prices, splits,
cutoffs and thresholds come from outside, and any are valid.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.oracles.enumeration import enumerating_oracle
from jsppa._solver.oracles.oracle import Oracle, Step
from jsppa._solver.problem import Prices, Problem
from jsppa._solver.propagation import narrowed
from jsppa._solver.splits import Split
from jsppa._solver.utility import FairWithCuts, Optimum, Utility


@dataclass
class Branch:
    """A part of the allocations, a proved bound on it, and what the driver noted on its parent."""

    problem: Problem
    utility: Utility
    upper: float
    notes: Any = None

    def __lt__(self, other: "Branch") -> bool:
        return self.upper > other.upper


class Proof(NamedTuple):
    """The prices that gave a bound, and the rates at which it would hold."""

    prices: Prices
    optimum: Optimum


class Tree:
    """The branches of one problem. Work is on the `current` one.

    Attributes:
        root_proof: That of the least bound on the whole problem, once there is one.
    """

    def __init__(self, problem: Problem, utility: Utility, oracle: Oracle, clock: Clock) -> None:
        self._utility, self._oracle, self._clock = utility, oracle, clock
        bound = utility.isolated_bound(problem) if utility.has_needs else math.inf
        self.current = self._root = Branch(problem, utility, bound)
        self.root_proof: Proof | None = None
        self._open: list[Branch] = []
        self._closed = -math.inf

    @property
    def upper(self) -> float:
        """A proved bound, at any moment."""
        return max(self.current.upper, self._closed, *(branch.upper for branch in self._open[:1]))

    @property
    def at_root(self) -> bool:
        """Whether nothing has been split."""
        return self.current is self._root

    @property
    def is_full(self) -> bool:
        """Whether the open branches take all the memory that they may."""
        problem = self._root.problem
        each = pacing.BRANCH_BYTES + pacing.BRANCH_ARRAYS * problem.domain.most.nbytes
        if self._utility.has_needs:  # A split on users copies the gains.
            each += 2 * problem.gain.nbytes
        if self.current.problem.cuts is not None:
            each += pacing.INHERITED_ARRAYS * problem.domain.most.nbytes
        return len(self._open) * each > pacing.TREE_BYTES

    def prove(self, upper: float) -> None:
        """Take a bound on the current branch that was proved in another way."""
        self.current.upper = min(self.current.upper, upper)

    def tighten(self, prices: Prices, start: Floats, slack: float) -> Iterator[Step]:
        """Bound the current branch at these prices. Yields the oracle's steps, in their unit."""
        branch, prices = self.current, self._utility.admissible(prices)
        if not math.isfinite(sum(price.sum() for price in prices) + slack):
            return
        paid = branch.problem.income(prices)
        for step in self._steps(prices, start, slack):
            optimum = branch.utility.bound_given(prices, paid + float(step.bounds.sum()))
            if optimum.value < branch.upper:
                branch.upper = optimum.value
                if self.at_root:
                    self.root_proof = Proof(prices, optimum)
            yield step

    def _steps(self, prices: Prices, start: Floats, slack: float) -> Iterator[Step]:
        problem = self.current.problem
        if problem.cuts is not None:
            yield from enumerating_oracle(problem, prices, start, slack, self._clock)
            return
        problem, power_prices, unit = problem.at(prices)
        for step in self._oracle(problem, power_prices, start, slack / unit, self._clock):
            if unit != 1:
                with np.errstate(over="ignore"):
                    step = Step(step.bounds * unit, step.points, step.values * unit)
            yield step

    def narrow(self, cutoff: float, guesses: Floats, scale: float) -> bool:
        """Close the part of the current branch that cannot beat `cutoff`. Says if any is left.

        Any cuts are set anew. Under proportional fairness they use `guesses` at the users' rates,
        and the `scale` of `FairWithCuts`.
        """
        branch, utility = self.current, self._utility
        if cutoff >= 0 and utility.essential.any():
            self._closed = max(self._closed, min(cutoff, branch.upper))
        if (found := narrowed(branch.problem, utility, cutoff)) is None:
            branch.upper = -math.inf
            return False
        problem = branch.problem = found.problem
        if problem.cuts is not None:
            needs = found.needs * pacing.is_worth_a_cut(problem, found.needs, found.best_link)
            # One cell gains nothing by falling silent, so there its counts are enough.
            by_rate = (utility.logarithmic > 0) & (utility.left_out == 0) & (problem.cells > 1)
            cuts = problem.cuts.with_thresholds(needs, np.maximum(guesses, TINY) * by_rate)
            branch.problem = problem.changed(cuts=cuts)
            if by_rate.any():
                least = np.maximum(utility.min_rate, needs)
                branch.utility = FairWithCuts(
                    utility.weights, least, utility.cost, cuts=cuts, scale=scale
                )
        return True

    def advance(self, split: Split | None, notes: Any = None, dive: bool = False) -> bool:
        """Split the current branch, or close it. Returns False if none is then open.

        The next is the highest; or in a `dive`, the first part of the split.
        """
        branch = self.current
        if split is None:
            self._closed = max(self._closed, branch.upper)
            if not self._open:
                return False
            self.current = heapq.heappop(self._open)
            return True
        parts = split.parts(branch.problem)
        first, *others = (Branch(part, self._utility, branch.upper, notes) for part in parts)
        for other in others:
            heapq.heappush(self._open, other)
        self.current = first if dive else heapq.heappushpop(self._open, first)
        return True
