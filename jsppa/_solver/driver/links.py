"""A problem with needy users on one subchannel, where there is nothing to share in time.

The least powers that meet given SINRs decide feasibility, and bisection on them solves max-min.
Proportional fairness is concave in ln p. The sum rate goes to the driver, with minimum SINRs.
"""

import abc
import functools
import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.driver.driver import Driver
from jsppa._solver.driver.fair import FairSolver
from jsppa._solver.heuristics.links import (
    WithMinimums,
    at_full_power,
    climb_links,
    least_powers,
    polish,
    solution_of,
)
from jsppa._solver.heuristics.local_search import CLIMB_SHARE
from jsppa._solver.kernels.margins import DOWN, TINY
from jsppa._solver.oracles.links import Links
from jsppa._solver.problem import Domain, Flags, Solution
from jsppa._solver.units import Finding
from jsppa._solver.utility import SumRate, served_rates

# While max-min has no positive value, its bisection tries this share of the bound.
_FIRST_SHARE = 1 / 16

# It gives up at a bound under this, whose SINRs would underflow.
_LEAST_VALUE = 1e-200

# The search starts from this share of the least feasible powers, which leaves room for the proof.
_UNDER_LEAST = 1 - 1e-7

# The tangent bound is tight only very near the optimum, so that is found to these gaps in turn.
_TANGENT_TOLS = (1e-9, 1e-12)


class LinkSolver(FairSolver):
    """On one subchannel, where feasibility is a linear system."""

    _few = 64

    # What stopped the driver, if there was one.
    _limit: str | None = None

    @abc.abstractmethod
    def _maximise(self, links: Links, feasible: Solution) -> tuple[Solution, float]:
        """The optimum and a bound on it, from a feasible allocation."""

    def _optimise(self) -> Finding:
        links = Links(self._problem, self._utility)
        least, proof = self._least(links, 0.0)
        if proof is not None:
            return self._refuted(proof, self._utility.min_rate > 0)
        best = _better(least, at_full_power(links))
        if links.problem.levels is not None and self._utility.essential.any():
            power, possible = links.least_levels(0.0, all_on=True)
            if not possible:
                return Finding(best, 0.0)
            best = _better(best, solution_of(links, power))
        upper = self._utility.isolated_bound(links.problem)
        self._report(best.value, upper)
        if best.value >= 0 and self._goal.search:
            best, bound = self._maximise(links, best)
            upper = min(upper, bound)
        elif best.value >= 0:
            best = climb_links(links, least, self._goal.aim, self._clock)
        if best.multipliers is None or links.problem.levels is not None:
            return Finding(best, upper, self._clock.limit or self._limit)
        prices, user_prices, _ = best.multipliers
        return Finding(best, upper, self._clock.limit, prices.power, user_prices)

    def _meet(self, users: Flags, quick: bool) -> Finding:
        utility = self._utility
        minimums = SumRate(np.zeros(users.shape), utility.min_rate * users, 0 * utility.cost)
        least, proof = self._least(Links(self._problem, minimums), 0.0)
        if proof is not None:
            return self._refuted(proof, users)
        return Finding(self._valued(least), math.inf, self._clock.limit)

    def _least(self, links: Links, value: float) -> tuple[Solution, Floats | None]:
        """The least allocation that reaches `value`; or silence, perhaps with a proof of none."""
        silence = np.zeros(len(links.user))
        if links.problem.levels is not None:
            least, reached = links.least_levels(value)
            return solution_of(links, least if reached else silence), None if reached else least
        power = least_powers(links, value, self._clock)
        if power is not None and power.max() <= 1:
            return solution_of(links, power), None
        refuted = power is not None and links.refutes(power, value)
        return solution_of(links, silence), power if refuted else None

    def _refuted(self, power: Floats, users: Flags) -> Finding:
        """A baseline also gets the nearest try: the greatest share of all minimums at once."""
        nearest = self._fallback()
        if not self._goal.search:
            links = Links(self._problem, self._utility.feasibility(users)[0])
            nearest = self._valued(self._bisect(links, self._least(links, 0.0)[0])[0])
        weights = power[:, None] / np.maximum(self._utility.min_rate, TINY)
        return Finding(nearest, -math.inf, user_prices=weights, conflict=users)

    def _bisect(self, links: Links, best: Solution) -> tuple[Solution, float]:
        """Solve max-min."""
        upper = high = links.utility.isolated_bound(links.problem)
        low, tol = max(best.value, 0.0), self._goal.aim
        while high > max(low * (1 + tol / 2), _LEAST_VALUE) and not self._clock.expired:
            value = math.sqrt(low * high) if low else _FIRST_SHARE * high
            found, proof = self._least(links, value)
            best = _better(best, found)
            if proof is not None:
                upper = value
            if best.value >= value * DOWN**3:
                low = value
            else:
                high = value
            self._report(best.value, upper)
        return _better(best, polish(links, best, CLIMB_SHARE * tol, self._clock)), upper


class MaxMinLinks(LinkSolver):
    """By bisection."""

    def _maximise(self, links: Links, feasible: Solution) -> tuple[Solution, float]:
        return self._bisect(links, feasible)


class ProportionalFairLinks(LinkSolver):
    """By power control, whose multipliers prove its optimum."""

    def _maximise(self, links: Links, feasible: Solution) -> tuple[Solution, float]:
        found = solution_of(links, np.where(links.needy, 0.5, 0.0))
        best, upper = _better(feasible, found), math.inf
        for tol in _TANGENT_TOLS:
            found = polish(links, found, min(tol, CLIMB_SHARE * self._goal.aim), self._clock)
            best = _better(best, found)
            if found.multipliers and found.value > 0:
                slopes = found.multipliers.slopes[0] / best.value
                upper = min(upper, links.tangent_bound(found.power[0], slopes, best.value))
            if upper <= best.value * (1 + self._goal.aim):
                break
        return best, upper


class ProportionalFairLevels(ProportionalFairLinks):
    """On discrete levels: by the bound of continuous power, and then by the driver."""

    def _maximise(self, links: Links, feasible: Solution) -> tuple[Solution, float]:
        # Each cell with a needy user is on, and no other is of use.
        least, _ = links.least_levels(0.0, all_on=True)
        domain = Domain(least[None], links.problem.domain.most * links.needy)
        if (domain.least == domain.most).all():
            only = served_rates(links.problem, domain.most, links.user[None])
            return feasible, links.utility.value(only)
        relaxed = Links(links.problem.changed(levels=None), links.utility)
        near, upper = super()._maximise(relaxed, feasible)
        goal = self._goal._replace(known=_better(feasible, polish(links, near, 0.0, self._clock)))
        problem = links.problem.changed(domain=domain)
        driver = Driver(problem, links.utility, self._strategy, goal, self._clock, self._report)
        driver.tree.prove(upper)
        finding = driver.solve()
        self._limit = finding.limit
        return finding.best, finding.upper


class SumRateLinks(LinkSolver):
    """By the driver, since the oracle can keep to minimum SINRs."""

    def _maximise(self, links: Links, feasible: Solution) -> tuple[Solution, float]:
        heuristics = functools.partial(WithMinimums, links)
        strategy = self._strategy._replace(heuristics=heuristics)
        goal = self._goal._replace(known=feasible)
        least = _UNDER_LEAST * self._least(links, 0.0)[0].power[0]
        driver = Driver(*links.as_sum_rate(least), strategy, goal, self._clock, self._report)
        finding = driver.solve()
        return finding.best, finding.upper


def _better(first: Solution, second: Solution) -> Solution:
    return second if second.value >= first.value else first
