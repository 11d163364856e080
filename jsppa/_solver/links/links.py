"""One subchannel, where there is nothing to share in time and each needy user has its cell.

The least powers that meet given SINRs decide feasibility, and bisection on them solves max-min.
Proportional fairness is concave in ln p. The sum rate takes the search of a subchannel.
"""

import dataclasses
import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.fair.power_control import Schedule, as_it_is, control_powers
from jsppa._solver.fair.pricing import with_users
from jsppa._solver.fair.utility import Utility
from jsppa._solver.kernels.margins import DOWN, SEARCH_SHARE, TINY, UP
from jsppa._solver.prices.dual import dual_steps
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import CLIMB_SHARE, Flags, Problem


class Links:
    """One solve on one subchannel. No cell has two needy users, and each needy user has a gain.

    Attributes:
        best: The best allocation found, whose `rate` is -inf until one meets the minimum rates.
        upper: A proved bound.
        noise, cross, weights, min_rate: Those of each cell's needy or else strongest user, whose
            J is noise + cross · p.
    """

    def __init__(self, problem: Problem, utility: Utility, tol: float, clock: Clock) -> None:
        self.utility, self.tol, self.clock = utility, tol, clock
        self._needy: Flags = np.asarray(utility.needy.any(axis=1))
        self.problem = problem.serving((utility.needy | ~self._needy[:, None])[None])
        self.own, cells = np.einsum("kmk->km", self.problem.gain[0]), np.arange(problem.cells)
        self._user = self.own.argmax(axis=1)
        gain = self.problem.gain[0, cells, self._user]
        self.noise = 1 / np.where(gain.diagonal() > 0, gain.diagonal(), 1.0)
        self.cross = gain * (1 - np.eye(problem.cells)) * self.noise[:, None]
        self.weights = utility.weights[cells, self._user]
        self.min_rate = utility.min_rate[cells, self._user]
        self.best = self.schedule(np.zeros(problem.cells))
        self.upper = utility.ceiling(self.problem)

    def decide(self, level: float = 0.0) -> Floats | None:
        """Offer the least powers that give each user its minimum, and `level` times its weight.

        Returns ``[cell]`` powers that prove those rates out of reach, if they are. It sums the
        series p = b + A·b + A²·b + ..., doubling its length at each step. The partial sums q have
        q <= SINR · J(q), so every solution is at least q.
        """
        sinr = np.expm1(np.maximum(self.min_rate, level * self.weights).clip(max=100.0))
        # A proof that the SINRs cannot be met aims two margins under them, and must hold to one.
        aim = sinr * DOWN**2
        power, matrix = aim * self.noise, aim[:, None] * self.cross
        for _ in range(200):
            if power.max() > UP**2:
                holds = (power <= sinr * (self.noise + self.cross @ power) * DOWN).all()
                return power if holds else None
            more = matrix @ power
            if (more <= 1e-14 * power).all():
                # Louder by a hair, if the budgets allow it, so as not to fall short by one.
                self.offer(self.schedule(power * min(1 + 1e-9, 1 / max(power.max(), TINY))))
                break
            if self.clock.expired:
                break
            power, matrix = power + more, np.minimum(matrix @ matrix, 1e100)
        return None

    def climb(self) -> None:
        """A local maximum, from equal powers and from the least powers that meet the minimums."""
        starts = [self.at_full_power()]
        if self.best.rate >= 0 and self.best.power.any():
            starts.append(self.best._replace(power=self.best.power / self.best.power.max()))
        for start in starts:
            self.polish(start, CLIMB_SHARE * self.tol)

    def at_full_power(self) -> Schedule:
        """Every cell sends all that it may, to its needy user or else to its best."""
        loud = with_users(self.problem, Columns.of(self.problem.domain.most))
        return as_it_is(self.problem, self.utility, loud.power, loud.user)

    def schedule(self, power: Floats) -> Schedule:
        """These ``[cell]`` powers, for the needy users."""
        return as_it_is(self.problem, self.utility, power[None], self._user[None])

    def offer(self, schedule: Schedule) -> None:
        """Keep an allocation if it is the best so far, and report the bracket."""
        if schedule.rate > self.best.rate:
            self.best = schedule
        self.clock.record(self.best.rate, self.upper)

    def polish(self, start: Schedule, tol: float) -> Schedule:
        """A local maximum near `start`. Its multipliers are kept even if it is no better."""
        found = control_powers(self.problem, self.utility, start.power, start.user, tol, self.clock)
        if found.rate >= self.best.rate:
            self.best = found
        return found

    def search(self) -> None:
        """Solve the sum rate, once `best` is feasible. The floors start the intervals of SINR."""
        weights, cost = np.maximum(self.utility.weights, 1e-12), self.problem.cost
        floors = np.expm1(self.min_rate) * DOWN
        problem = dataclasses.replace(self.problem, weights=weights, min_sinr=floors)
        self.offer(self.schedule(self.best.power[0] / (self.best.power.max() or 1.0)))
        seen, climbed, rate = np.empty(0), False, math.inf
        # The slack is a share of the rate. While that is next to 0, a share of the bound serves.
        while (lower := max(self.best.rate, 1e-3 * self.upper)) <= 0.9 * rate:
            rate, slack = lower, SEARCH_SHARE * self.tol * lower
            for bound, points, _ in dual_steps(problem, cost, self.best.power, slack, self.clock):
                self.upper = min(self.upper, bound + self.utility.left_out)
                if not np.array_equal(points, seen):
                    seen, user = points, with_users(problem, Columns.of(points)).user
                    self.polish(self.best._replace(power=points, user=user), CLIMB_SHARE * self.tol)
                self.clock.record(self.best.rate, self.upper)
                if self.upper <= self.best.rate * (1 + self.tol) or self.clock.expired:
                    return
                if not climbed:
                    self.climb()
                    climbed = True

    def bisect(self) -> None:
        """Solve max-min, once `best` is feasible."""
        low, high = max(self.best.rate, 0.0), self.upper
        while high > low * (1 + self.tol / 2) and high > 1e-200 and not self.clock.expired:
            level = math.sqrt(low * high) if low else high / 16
            if self.decide(level) is not None:
                self.upper = level
            low, high = (level, high) if self.best.rate >= level * DOWN**3 else (low, level)
        self.polish(self.best, CLIMB_SHARE * self.tol)

    def maximise_concave(self) -> None:
        """Solve proportional fairness, once `best` is feasible."""
        found = self.schedule(np.where(self._needy, 0.5, 0.0))
        self.offer(found)
        for tol in min(1e-9, CLIMB_SHARE * self.tol), 1e-12:
            found = self.polish(found, tol)
            if found.rate > 0:
                self.upper = min(self.upper, self._tangent_bound(found.power[0], found.slopes[0]))
            if self.upper <= self.best.rate * (1 + self.tol):
                break

    def _tangent_bound(self, power: Floats, slopes: Floats) -> float:
        """A bound on the geometric mean, from its tangents at these powers. Any slopes will do."""
        on, cap = self._needy, self.problem.max_sinr
        weights, noise, power = self.weights[on], self.noise[on], power[on]
        interference = self.cross[np.ix_(on, on)] * power
        total = noise + interference.sum(axis=1)
        slopes = np.maximum(slopes[on], 0.0) / self.best.rate
        sinr, most = np.minimum(power / total, cap), np.minimum(1 / noise, cap)
        # What the best known utility leaves for one user, if all the others get their most.
        spare = weights @ np.log(np.log1p(most)) - math.log(self.best.rate) + 1e-6
        with np.errstate(divide="ignore"):
            lowest = np.log(np.log1p(most)) - spare / weights
            lowest = np.maximum(lowest, np.log(np.expm1(self.min_rate[on])))
        own = weights * sinr / (1 + sinr) / np.log1p(sinr) - slopes
        by_power = slopes - (slopes / total) @ interference
        sinr_range = np.array([lowest, np.log(most)]) - np.log(sinr)
        power_range = np.array([lowest + np.log(noise), 0 * lowest]) - np.log(power)
        excess = (own * sinr_range).max(axis=0) + (by_power * power_range).max(axis=0)
        excess += slopes * np.log(power / total / sinr)
        size = (weights + slopes + slopes - by_power) @ (
            1 + np.abs([*sinr_range, *power_range]).sum(axis=0)
        )
        bound = weights @ np.log(np.log1p(sinr)) + excess.sum() + 1e-12 * size
        return math.exp(min(bound, 700.0))
