"""The tree of branch and price, which turns the oracle's bounds into `upper`.

At any prices, no allocation within a branch's limits has

    weights · rates + prices · unspent  >  Σ prices + Σ_subchannels max F,

and `Utility.bound_given` makes that a bound on the branch. The branches cover all allocations, so
the greatest of their bounds is `upper`. Prices and splits come from outside, and any are valid.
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
from jsppa._solver.oracles.counting import can_serve, counted_conflict
from jsppa._solver.oracles.oracle import Oracle, Step
from jsppa._solver.problem import Prices, Problem
from jsppa._solver.splits import Split
from jsppa._solver.utility import Optimum, Utility


@dataclass
class Branch:
    """A part of the allocations, a proved bound on it, and what the driver noted on its parent."""

    problem: Problem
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
        self.current = self._root = Branch(problem, bound)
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
        return len(self._open) * each > pacing.TREE_BYTES

    def prove(self, upper: float) -> None:
        """Take a bound on the current branch that was proved in another way."""
        self.current.upper = min(self.current.upper, upper)

    def tighten(self, prices: Prices, start: Floats, slack: float) -> Iterator[Step]:
        """Bound the current branch at these prices. Yields the oracle's steps, in their unit."""
        branch, prices = self.current, self._utility.admissible(prices)
        problem, power_prices, unit = branch.problem.at(prices)
        if not math.isfinite(power_prices.sum() + problem.weights.sum() + slack):
            return
        for step in self._oracle(problem, power_prices, start, slack / unit, self._clock):
            dual_bound = unit * float(power_prices.sum() + step.bounds.sum())
            optimum = self._utility.bound_given(prices, dual_bound)
            if optimum.value < branch.upper:
                branch.upper = optimum.value
                if self.at_root:
                    self.root_proof = Proof(prices, optimum)
            if unit != 1:
                with np.errstate(over="ignore"):
                    step = Step(step.bounds * unit, step.points, step.values * unit)
            yield step

    def bound_if_starved(self) -> bool:
        """Bound the current branch if a needy user must go short there, and say if one must."""
        branch, utility = self.current, self._utility
        if not utility.has_needs:
            return False
        problem = branch.problem
        snr = np.minimum(problem.own * problem.domain.most[..., None], problem.max_sinr)
        if counted_conflict(np.log1p(snr) + utility.left_out, utility.min_rate) is not None:
            branch.upper = -math.inf
            return True
        if can_serve(snr > 0, utility.needy):
            return False
        # A link that the problem leaves out may still serve that user.
        if not utility.left_out:
            branch.upper = min(branch.upper, 0.0)
        return True

    def advance(self, split: Split | None, notes: Any = None) -> bool:
        """Split the current branch, or close it, and take the highest. False if none is open."""
        branch = self.current
        if split is None:
            self._closed = max(self._closed, branch.upper)
        else:
            for part in split.parts(branch.problem):
                heapq.heappush(self._open, Branch(part, branch.upper, notes))
        if not self._open:
            return False
        self.current = heapq.heappop(self._open)
        return True
