"""A problem with needy users from end to end: whether their needs can be met, then its optimum."""

import abc
import math
from collections.abc import Callable

import numpy as np

from jsppa._solver.clock import Clock
from jsppa._solver.cuts import SHORTFALL
from jsppa._solver.driver.driver import Driver, Strategy
from jsppa._solver.heuristics.fair import Fair
from jsppa._solver.heuristics.incumbent import Goal
from jsppa._solver.heuristics.local_search import columns_at, equal_power
from jsppa._solver.oracles.counting import can_serve, counted_bound, counted_conflict
from jsppa._solver.problem import Flags, Solution
from jsppa._solver.progress import Report, ignore
from jsppa._solver.threads import serial_blas
from jsppa._solver.units import Finding, Scaling, peak_snr

# Feasibility is decided to each of these gaps in turn, since few calls are close.
_FEASIBILITY_TOLS = (1e-3, 1e-6, SHORTFALL / 2)

# Which users conflict takes many decisions, so each is made only to this gap,
_QUICK_TOL = 1e-2

# and with this patience.
_QUICK_PATIENCE = 0.2


class FairSolver(abc.ABC):
    """What is the same on one subchannel and on several."""

    # Up to this many users in a conflict, the others are tried without each one in turn.
    _few: int

    def __init__(
        self, scaling: Scaling, strategy: Strategy, goal: Goal, clock: Clock, report: Report
    ) -> None:
        self._problem, self._utility = scaling.problem, scaling.utility
        self._strategy, self._goal, self._clock, self._report = strategy, goal, clock, report
        # These include the links that the problem leaves out for being too weak.
        self._best_rates = np.log1p(np.minimum(peak_snr(scaling.net), self._problem.max_sinr))

    def solve(self) -> Finding:
        """The optimum, or a proof that there is none."""
        with serial_blas():
            finding = self._find()
            return self._explained(finding) if self._goal.search else finding

    @abc.abstractmethod
    def _optimise(self) -> Finding:
        """Solve a problem in which every needy user can be served."""

    @abc.abstractmethod
    def _meet(self, users: Flags, quick: bool) -> Finding:
        """As `_decide`, for users that can all be served."""

    def _find(self) -> Finding:
        problem, utility = self._problem, self._utility
        if (crowd := counted_conflict(self._best_rates, utility.min_rate)) is not None:
            return Finding(self._fallback(), -math.inf, conflict=crowd)
        if can_serve(problem.own > 0, utility.needy) and utility.isolated_bound(problem) > 0:
            return self._optimise()
        # The utility is 0, or too small to tell from it: any feasible allocation will do.
        finding = self._decide(utility.min_rate > 0)
        return finding._replace(upper=min(finding.upper, counted_bound(self._best_rates, utility)))

    def _decide(self, users: Flags, *, quick: bool = False) -> Finding:
        """Whether these users can have their minimum rates. `quick` gives up on a close call."""
        if not users.any() or not can_serve(self._problem.own > 0, users):
            return Finding(self._fallback(), math.inf)
        return self._meet(users, quick)

    def _explained(self, finding: Finding) -> Finding:
        """Reduce a conflict to users that are proved to conflict among themselves."""
        if finding.conflict is None:
            return finding
        shape, suspects = finding.conflict.shape, np.flatnonzero(finding.conflict)
        if finding.user_prices is not None:
            # The minimums that the proof prices highest come first in the search for fewer.
            owed = (finding.user_prices * self._utility.min_rate).ravel()
            suspects = suspects[np.argsort(-owed[suspects], kind="stable")]

        def flags(users: list[int]) -> Flags:
            return np.isin(np.arange(math.prod(shape)), users).reshape(shape)

        def conflict(users: list[int]) -> bool:
            if self._clock.expired:
                return False
            return self._decide(flags(users), quick=True).conflict is not None

        return finding._replace(conflict=flags(_fewest(suspects.tolist(), conflict, self._few)))

    def _valued(self, solution: Solution) -> Solution:
        """An allocation that was found for another utility."""
        return self._utility.solution(self._problem, solution.power, solution.user)

    def _fallback(self) -> Solution:
        """Equal power, for where nothing is better than anything else."""
        columns = columns_at(self._problem, equal_power(self._problem))
        return self._utility.solution(self._problem, columns.power, columns.user)


class SubchannelsSolver(FairSolver):
    """On several subchannels, where the driver decides feasibility as a max-min problem."""

    _few = 8

    def _optimise(self) -> Finding:
        users, limit = self._utility.min_rate > 0, None
        driver = Driver(
            self._problem, self._utility, self._strategy, self._goal, self._clock, self._report
        )
        driver.prepare_root()
        if driver.incumbent.value < 0 <= driver.tree.upper:
            nearest = self._decide(users)
            if nearest.conflict is not None or (nearest.best.value < 0 and not self._goal.search):
                return nearest
            assert isinstance(driver.heuristics, Fair)
            driver.heuristics.adopt(nearest.best, driver.tree.upper)
            limit = nearest.limit
        finding = driver.finish()
        if finding.upper == -math.inf:
            return _refuted(driver, finding.best, users)
        return finding._replace(limit=finding.limit or limit)

    def _meet(self, users: Flags, quick: bool) -> Finding:
        problem = self._problem.serving(users[None])
        utility, threshold = self._utility.feasibility(users)
        best, patience = None, _QUICK_PATIENCE if quick else self._goal.patience
        for tol in (_QUICK_TOL,) if quick else _FEASIBILITY_TOLS:
            goal = Goal(tol, tol, self._goal.search, patience, threshold, known=best)
            driver = Driver(problem, utility, self._strategy, goal, self._clock, ignore)
            best, upper, limit, *_ = driver.solve()
            if upper < threshold:
                return _refuted(driver, self._valued(best), users)
            stalled = upper > driver.incumbent.target()
            if limit or stalled or best.value >= threshold * (1 - SHORTFALL):
                break
        assert best is not None
        return Finding(self._valued(best), math.inf, limit)


def _refuted(driver: Driver, nearest: Solution, users: Flags) -> Finding:
    """The finding of a driver that has proved these users to conflict."""
    proof = driver.tree.root_proof
    weights = None if proof is None else proof.prices.weights
    return Finding(nearest, -math.inf, user_prices=weights, conflict=users)


def _fewest(suspects: list[int], conflict: Callable[[list[int]], bool], few: int) -> list[int]:
    """The shortest head of `suspects` that conflicts, less those that it can do without."""
    low, high = 0, len(suspects)
    while high - low > 1:
        middle = min(2 * low + 1, (low + high) // 2)
        if conflict(suspects[:middle]):
            high = middle
        else:
            low = middle
    needed = suspects[:high]
    if high > few:
        return needed
    for user in needed[-2::-1]:
        if conflict(others := [other for other in needed if other != user]):
            needed = others
    return needed
