"""The master program with a row for each user, whose dual is that user's weight.

    maximise utility(R),  where min_rate <= R <= Σ share · rate for each user.

A column is now a subchannel's powers and users. The logarithm of proportional fairness enters as
a mixture of points on its graph. A user may buy rate at a great cost, so that there is a solution.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.fair.pricing import by_user, maximisers, priced, with_users, worth
from jsppa._solver.fair.utility import MaxMin, Optimum, ProportionalFair, SumRate, Utility
from jsppa._solver.prices.master import Columns, Master
from jsppa._solver.problem import Problem

# What it costs to buy all of a user's rate, as a multiple of the utility.
_PENALTY = 1e4

# The first points on the graph of ln R, around the rate that is expected.
_POINTS = np.array([-12, -6, -3, -1.5, -0.7, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 0.7, 1.5, 3])


class FairMaster(Master):
    """The program of one fair problem, with a `pool` of further columns for rounding it."""

    def __init__(self, problem: Problem, utility: Utility, rates: Floats, prices: Floats) -> None:
        """`rates` and `prices` are about those of the optimum, and set the scale."""
        self._utility, self._scale = utility, utility.value(rates)
        self._rates = rates.ravel()
        super().__init__(priced(problem, prices)[0], self._scale)
        self.pool = self.columns

    def worth(self, columns: Columns, prices: Floats) -> Floats:
        """What each column's rates are worth, less the cost of its power."""
        return worth(columns, prices)

    def dual(self, prices: Floats) -> float:
        """What the dual bound would be if the columns held every maximiser."""
        return self.optimum(prices).utility

    def optimum(self, prices: Floats) -> Optimum:
        """The rates at which that bound would hold."""
        weighted, _, unit = priced(self.problem, prices)
        return self._utility.under(weighted.weights * unit, prices[:, 0], self.total(prices))

    def leaders(self, prices: Floats) -> Columns:
        """The best known column of each subchannel."""
        return self.columns.pick(self.columns.leaders(worth(self.columns, prices)))

    def total(self, prices: Floats) -> float:
        """The greatest weighted sum rate, by that bound."""
        return float(prices[:, 0].sum() + self._best_columns(prices).sum())

    def _add_objective(self) -> None:
        """Each user's R is a variable, in units of its expected rate, and so is its row."""
        utility, count = self._utility, len(self._rates)
        weights, shared = utility.weights.ravel(), np.flatnonzero(utility.shared)
        self._user_rows = self._add_rows(count, -np.inf, 0.0)
        demand_rows = self._add_rows(count, -np.inf, 0.0)  # what the utility counts is at most R
        both = np.column_stack([self._user_rows, demand_rows])
        values = weights * self._rates * (isinstance(utility, SumRate))
        least = utility.min_rate.ravel() / self._rates
        self._add_columns(values, both, np.tile([1.0, -1.0], (count, 1)), least)
        needy = self._user_rows[utility.needy.ravel(), None]
        self._add_columns(
            np.full(len(needy), -_PENALTY * self._scale), needy, -np.ones(needy.shape)
        )
        if isinstance(utility, MaxMin):
            entries = (self._scale * weights / self._rates)[None, shared]
            self._add_columns(np.array([self._scale]), demand_rows[None, shared], entries)
        elif isinstance(utility, ProportionalFair):
            mixed = self._add_rows(len(shared), 1.0, 1.0)
            self._point_rows = np.column_stack([demand_rows[shared], mixed])
            for point in _POINTS:
                self._add_points(np.full(len(shared), point))

    def _add_points(self, logs: Floats) -> None:
        values = self._scale * self._utility.weights[self._utility.shared] * logs
        self._add_columns(
            values, self._point_rows, np.column_stack([np.exp(logs), np.ones(len(logs))])
        )

    def _evaluated(self, columns: Columns) -> Columns:
        return with_users(self.problem.on(columns.subchannel), columns)

    def _maximisers(self, starts: Columns, prices: Floats, tol: float) -> Columns:
        if isinstance(self._utility, ProportionalFair):
            shared = self._utility.shared
            asked = self._scale * self._utility.weights[shared] / self._rates[shared.ravel()]
            self._add_points(np.log(asked / prices[:, 1:][shared].clip(1e-5 * asked, 1e5 * asked)))
        return maximisers(self.problem, starts, prices, tol)

    def _entries(self, columns: Columns) -> tuple[Floats, Ints, Floats]:
        _, rows, entries = super()._entries(columns)
        users = np.arange(self.problem.cells) * self._utility.weights.shape[1] + columns.user
        return (
            np.zeros(len(rows)),
            np.column_stack([rows, self._user_rows[users]]),
            np.column_stack([entries, -columns.rate / self._rates[users]]),
        )

    def _outcome(self, columns: Columns, share: Floats, duals: Floats) -> tuple[float, Floats]:
        cells, users = self._utility.weights.shape
        weights = duals[cells : cells * (1 + users)] / self._rates
        prices = np.column_stack([duals[:cells], weights.reshape(cells, users)])
        prices[:, 0] = np.maximum(prices[:, 0], self.problem.cost)
        utility = self._utility.of(by_user(columns, share, users), share @ columns.power, 1e-8)
        return utility, np.maximum(prices, 0.0)
