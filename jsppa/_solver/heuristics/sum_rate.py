"""The heuristics for a weighted sum rate in which no user is needy: priced water-filling."""

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.heuristics.columns import Columns
from jsppa._solver.heuristics.incumbent import Heuristics
from jsppa._solver.heuristics.level_control import control_levels
from jsppa._solver.heuristics.local_search import (
    CLIMB_SHARE,
    Climbed,
    climb,
    climb_at_prices,
    columns_at,
    equal_power,
    flip_cells,
)
from jsppa._solver.problem import Prices, Solution

# Even for a wide tolerance, a climb is as accurate as for this one: its prices depend on it.
_WIDEST_TOL = 1e-4

# No climb can be more accurate than this.
_FINEST_CLIMB = 1e-14

# The first climb at fixed prices ends at a gain of this many nats. The search does the rest.
_FIRST_NATS = 1e-4


class WithinBudgets(Heuristics):
    """For the paper's (P1). The prices of a local maximum are usually the best there are."""

    def begin(self) -> tuple[Prices, Columns]:
        problem, goal = self.problem, self.incumbent.goal
        start = equal_power(problem) if goal.warm_start is None else goal.warm_start
        best = self._climb(start, np.ones(problem.cells))
        # Better first prices often save a second search.
        cold = goal.search and goal.warm_start is None
        if cold and problem.budgets_may_bind and not self.clock.expired:
            flipped = flip_cells(problem, best.columns.power, best.prices, self.clock)
            best = max(best, self._climb(flipped, best.prices), key=lambda found: found.value)
        self._prices = best.prices
        return Prices(best.prices, problem.weights), best.columns

    def improve(self, points: Floats) -> None:
        self._climb(points, self._prices)

    def _climb(self, start: Floats, prices: Floats) -> Climbed:
        tol = max(CLIMB_SHARE * min(self.incumbent.goal.aim, _WIDEST_TOL), _FINEST_CLIMB)
        found = climb(self.problem, self.utility.cost, start, prices, tol, self.clock)
        self.incumbent.offer(Solution(found.columns.power, found.columns.user, found.value))
        return found


class OnLevels(WithinBudgets):
    """For discrete powers whose sum may be over a budget, which prices alone cannot fill well."""

    def begin(self) -> tuple[Prices, Columns]:
        prices, columns = super().begin()
        self.improve(self.incumbent.best.power)
        return prices, columns

    def improve(self, points: Floats) -> None:
        problem, utility = self.problem, self.utility
        user = columns_at(problem, points).user
        power = control_levels(problem, utility, points, user, self.clock).power
        self.incumbent.offer(utility.solution(problem, power, columns_at(problem, power).user))


class AtFixedPrices(Heuristics):
    """For the dual bound itself: power has its cost and no budget, so subchannels are apart."""

    def begin(self) -> tuple[Prices, Columns]:
        self._prices = Prices(self.utility.cost, self.problem.weights)
        most = self.problem.domain.most
        self._best = climb_at_prices(self.problem, most, self.utility.cost, _FIRST_NATS)
        self._offer()
        return self._prices, self._best

    def improve(self, points: Floats) -> None:
        each = self.incumbent.value / self.problem.subchannels
        tol = CLIMB_SHARE * self.incumbent.goal.aim * each
        both = self._best.join(climb_at_prices(self.problem, points, self.utility.cost, tol))
        self._best = both.pick(both.leaders(both.worth(self._prices)))
        self._offer()

    def _offer(self) -> None:
        value = float(self._prices.power.sum() + self._best.worth(self._prices).sum())
        self.incumbent.offer(Solution(self._best.power, self._best.user, value))
