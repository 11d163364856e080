"""The heuristics for one subchannel with a fair objective or minimum rates."""

import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns
from jsppa._solver.heuristics.incumbent import Heuristics, Incumbent
from jsppa._solver.heuristics.local_search import CLIMB_SHARE, columns_at
from jsppa._solver.heuristics.power_control import control_powers
from jsppa._solver.kernels.margins import DOWN, TINY, UP
from jsppa._solver.oracles.links import Links
from jsppa._solver.problem import Prices, Problem, Solution
from jsppa._solver.utility import Utility

# The series for the least powers doubles its length at most this many times.
_DOUBLINGS = 200

# It has converged once a doubling adds under this share.
_CONVERGED = 1e-14

# The least powers are raised by this share, if the budgets allow it, so as not to fall short.
_HAIR = 1e-9


def least_powers(links: Links, value: float, clock: Clock) -> Floats | None:
    """The least powers that give each user its minimum, and `value` times its weight.

    If they are over a budget, these are powers on the way there, for `Links.refutes`. They are
    partial sums of p = b + A·b + A²·b + ..., so each has p <= SINR · J(p).
    """
    # A proof that the SINRs cannot be met aims two margins under them, and must hold to one.
    sinr = links.sinr_for(value) * DOWN**2
    power, matrix = sinr * links.noise, sinr[:, None] * links.cross
    for _ in range(_DOUBLINGS):
        if power.max() > UP**2:
            return power
        more = matrix @ power
        if (more <= _CONVERGED * power).all():
            return power * min(1 + _HAIR, 1 / max(power.max(), TINY))
        if clock.expired:
            break
        power = power + more
        matrix = np.minimum(matrix @ matrix, 1e100)
    return None


def solution_of(links: Links, power: Floats) -> Solution:
    """These ``[cell]`` powers, for the needy users."""
    return links.utility.solution(links.problem, power[None], links.user[None])


def at_full_power(links: Links) -> Solution:
    """Every cell sends all that it may, to its needy user or else to its best."""
    return _with_best_users(links, links.problem.domain.most)


def polish(links: Links, start: Solution, tol: float, clock: Clock) -> Solution:
    """A local maximum near `start`."""
    return control_powers(links.problem, links.utility, start.power, start.user, tol, clock)


def climb_links(links: Links, feasible: Solution, tol: float, clock: Clock) -> Solution:
    """A local maximum, from full power and from a feasible allocation made as loud as it can be."""
    starts = [at_full_power(links)]
    if feasible.power.any():
        starts.append(feasible._replace(power=feasible.power / feasible.power.max()))
    found = [polish(links, start, CLIMB_SHARE * tol, clock) for start in starts]
    return max(*found, feasible, key=lambda solution: solution.value)


def _with_best_users(links: Links, power: Floats) -> Solution:
    weights = np.maximum(links.utility.weights, links.utility.needy)
    user = columns_at(links.problem.changed(weights=weights), power).user
    return links.utility.solution(links.problem, power, user)


class WithMinimums(Heuristics):
    """For `Links.as_sum_rate`, once a feasible allocation is known."""

    def __init__(
        self, links: Links, problem: Problem, utility: Utility, incumbent: Incumbent, clock: Clock
    ) -> None:
        super().__init__(problem, utility, incumbent, clock)
        self._links, self._feasible = links, incumbent.best
        self._looks = 0

    def begin(self) -> tuple[Prices, Columns]:
        loud = self._feasible.power / (self._feasible.power.max() or math.inf)
        self.incumbent.offer(_with_best_users(self._links, loud))
        columns = columns_at(self.problem, self.incumbent.best.power)
        return Prices(self.utility.cost, self.problem.weights), columns

    def improve(self, points: Floats) -> None:
        links, tol = self._links, self.incumbent.goal.aim
        start = _with_best_users(links, points)
        self.incumbent.offer(polish(links, start, CLIMB_SHARE * tol, self.clock))
        self._looks += 1
        # Most searches end at the first look. One that does not is worth other starts.
        if self._looks == 2:
            self.incumbent.offer(climb_links(links, self._feasible, tol, self.clock))
