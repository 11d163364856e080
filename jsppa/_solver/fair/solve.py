"""A fair problem from end to end: whether its minimum rates can be met, and then its optimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats
from jsppa._model.network import Network
from jsppa._solver.clock import Clock
from jsppa._solver.fair.counting import greedy_users, match_users
from jsppa._solver.fair.power_control import Schedule, as_it_is
from jsppa._solver.fair.pricing import with_users
from jsppa._solver.fair.tree import FairTree
from jsppa._solver.fair.units import NATS, scaled_problem, scaled_utility, to_allocation
from jsppa._solver.fair.utility import SHORTFALL
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import Flags, Goal, Outcome, over_pmax, own_snr, proved
from jsppa._solver.subchannel.local import equal_power
from jsppa._solver.threads import serial_blas

# Feasibility is decided to each of these gaps in turn, since few calls are close. Which users
# conflict takes many decisions, each to the last gap only.
_FEASIBILITY_TOLS, _QUICK_TOL = (1e-3, 1e-6, SHORTFALL / 2), 1e-2


class Finding(NamedTuple):
    """What a solve found, in the solver's units.

    Attributes:
        best: The best allocation, whose `rate` is -inf if it misses a minimum rate.
        upper: A proved bound; -inf if the minimum rates cannot be met.
        limit: What stopped it, if anything.
        conflict: ``[cell, user]`` users whose minimum rates are proved not to be met together.
    """

    best: Schedule
    upper: float
    limit: str | None = None
    conflict: Flags | None = None


class FairSolver:
    """The strategy for a fair objective or minimum rates on several subchannels."""

    # Up to this many users in a conflict, the others are tried without each one in turn.
    _few = 8

    def __init__(self, net: Network, goal: Goal, clock: Clock) -> None:
        utility, unit = scaled_utility(net, goal.cost)
        self._problem, self._utility = scaled_problem(net, utility)
        self._unit, self._goal, self._clock, snr = unit, goal, clock, own_snr(net)
        # These include the links that the problem leaves out for being too weak.
        self._usable, self._best_rates = snr > 0, np.log1p(np.minimum(snr, self._problem.max_sinr))

    @classmethod
    def solve(cls, net: Network, goal: Goal, clock: Clock) -> Outcome:
        """The optimum, or a proof that there is none."""
        solver = cls(net, goal, clock)
        unit = solver._unit
        with serial_blas(), clock.viewing(lambda low, high: (low * unit, proved(high * unit))):
            best, upper, limit, conflict = solver._find()
        if conflict is not None:
            users = tuple((cell, user) for cell, user in np.argwhere(conflict).tolist())
            return Outcome(None, -math.inf, conflict=users)
        allocation = to_allocation(net, best) if best.rate >= 0 else None
        prices = over_pmax(net, best.prices * unit), best.user_prices * unit * NATS
        return Outcome(allocation, proved(upper * unit), limit, *prices)

    @classmethod
    def estimate(cls, net: Network, goal: Goal, clock: Clock) -> Allocation:
        """A good allocation, with no global search. It may miss a minimum rate."""
        with serial_blas(), clock.viewing(lambda lower, upper: None):
            return to_allocation(net, cls(net, goal._replace(search=False), clock)._find().best)

    def _find(self) -> Finding:
        utility = self._utility
        crowd = greedy_users(self._best_rates, utility.min_rate)
        crowd = match_users(self._usable, utility.min_rate > 0)[1] if crowd is None else crowd
        if crowd is not None:
            return Finding(self._fallback(), -math.inf, conflict=crowd)
        servable = match_users(self._problem.own > 0, utility.needy)[1] is None
        if servable and utility.ceiling(self._problem) > 0:
            return self._explained(self._optimise())
        # The utility is 0, or too small to tell from it: any feasible allocation will do.
        starved = match_users(self._usable, utility.needy)[1] is not None
        ceiling = 0.0 if starved else utility.value(self._best_rates.sum(axis=0))
        finding = self._decide(utility.min_rate > 0)
        return self._explained(finding._replace(upper=min(finding.upper, ceiling)))

    def _optimise(self) -> Finding:
        utility = self._utility
        tree, limit = FairTree(self._problem, utility, self._goal, self._clock), None
        if tree.round_root().rate < 0 and tree.upper >= 0:
            finding = self._decide(utility.min_rate > 0)
            if finding.conflict is not None:
                return finding
            tree.incumbent.start_from(finding.best, tree.upper)
            limit = finding.limit
        limit = tree.run() or limit
        if tree.upper == -math.inf:
            return self._refuted(tree.prices[:, 1:], utility.min_rate > 0)
        best, closed = tree.best, tree.upper <= tree.best.rate * (1 + tree.tol)
        if not (tree.branches and closed and best.weights.any()):
            # Short of the very optimum, the bound's prices say more than one allocation's.
            best = best._replace(prices=tree.prices[:, 0], user_prices=tree.user_prices)
        rounding = tree.upper > best.rate * (1 + 1e-7)
        return Finding(best, tree.upper, limit or ("rounding_limit" if rounding else None))

    def _decide(self, users: Flags, *, quick: bool = False) -> Finding:
        """Whether these users can have their minimum rates. `quick` gives up on a close call."""
        if not users.any() or match_users(self._problem.own > 0, users)[1] is not None:
            return Finding(self._fallback(), math.inf)
        with self._clock.viewing(lambda lower, upper: None):
            return self._meet(users, quick)

    def _meet(self, users: Flags, quick: bool) -> Finding:
        problem, wanted = self._problem.serving(users[None]), self._utility.feasibility(users)
        threshold, best = float(self._utility.min_rate[users].max()), None
        for tol in (_QUICK_TOL,) if quick else _FEASIBILITY_TOLS:
            tree = FairTree(
                problem, wanted, self._goal._replace(tol=tol, aim=tol), self._clock, threshold
            )
            tree.incumbent.offer(best or tree.best)
            tree.round_root()
            limit, best = tree.run(), tree.best
            if tree.upper < threshold:
                return self._refuted(tree.prices[:, 1:], users)
            if limit or not self._goal.search or best.rate >= threshold * (1 - SHORTFALL):
                break
        return Finding(self._valued(tree.best), math.inf, limit)

    def _refuted(self, weights: Floats, users: Flags) -> Finding:
        """These users conflict, by a proof that gave their rates these weights."""
        return Finding(self._fallback()._replace(weights=weights), -math.inf, conflict=users)

    def _explained(self, finding: Finding) -> Finding:
        """Cut a conflict down to users that are proved to conflict among themselves."""
        if finding.conflict is None or not self._goal.search:
            return finding
        # The rates that the proof prices highest come first in the search for fewer.
        owed = (finding.best.weights * self._utility.min_rate).ravel()
        suspects = sorted(np.flatnonzero(finding.conflict).tolist(), key=lambda user: -owed[user])

        def flags(users: list[int]) -> Flags:
            shape = self._utility.weights.shape
            return np.isin(np.arange(len(owed)), users).reshape(shape)

        def conflict(users: list[int]) -> bool:
            if self._clock.expired:
                return False
            return self._decide(flags(users), quick=True).conflict is not None

        return finding._replace(conflict=flags(_fewest(suspects, conflict, self._few)))

    def _valued(self, schedule: Schedule) -> Schedule:
        return as_it_is(self._problem, self._utility, schedule.power, schedule.user)

    def _fallback(self) -> Schedule:
        """Equal power, for where nothing is better than anything else."""
        columns = with_users(self._problem, Columns.of(equal_power(self._problem)))
        return as_it_is(self._problem, self._utility, columns.power, columns.user)


def _fewest(suspects: list[int], conflict: Callable[[list[int]], bool], few: int) -> list[int]:
    """The shortest head of `suspects` that conflicts, less those that it can do without."""
    low, high = 0, len(suspects)
    while high - low > 1:
        middle = min(2 * low + 1, (low + high) // 2)
        low, high = (low, middle) if conflict(suspects[:middle]) else (middle, high)
    needed = suspects[:high]
    for user in needed[-2::-1] if high <= few else ():
        if conflict(others := [other for other in needed if other != user]):
            needed = others
    return needed
