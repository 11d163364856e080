"""The linear program that finds the best prices, by letting each subchannel mix columns in time.

    maximise utility(R),  where R <= Σ share · rate for each user,  R >= min_rate,
    each subchannel's shares sum to 1,  and Σ share · power <= 1 in each cell.

Its duals are prices. No bound rests on it: it only says where to search, and where to branch.

Only a needy user has rows of its own. The logarithm of proportional fairness enters as a mixture
of points on its graph. A needy user may buy rate at a great cost, so that there is a solution.
"""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats, Ints
from jsppa._solver import highs
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool
from jsppa._solver.heuristics.local_search import columns_at, maximisers
from jsppa._solver.problem import Prices

# The most rounds of new columns in one call. Where the prices swing, a search does more good.
_ROUNDS = 60

# Each trial goes this share of the way from the best prices so far to the program's duals, which
# alone would swing from side to side.
_STRIDE = 0.7

# Columns are maximisers to this share of the tolerance on the prices.
_COLUMN_SHARE = 0.01

# HiGHS's tolerances are absolute, so a subchannel's part of the utility is scaled to about this.
_SUBCHANNEL_WORTH = 1000

# HiGHS refuses a column with a far greater entry.
_GREATEST_ENTRY = 1e12

# A share under this is rounding.
_LEAST_SHARE = 1e-9

# A mixture that is short of a minimum by this share meets it, as far as HiGHS can tell.
_SHORTFALL = 1e-8

# The work in one run of the simplex method, which is some tenths of a second at most.
_RUN_WORK = 20_000_000

# What it costs to buy all of a user's rate, as a multiple of the utility.
_PENALTY = 1e4

# The first points on the graph of ln R, around the rate that is expected.
_POINTS = np.array([-12, -6, -3, -1.5, -0.7, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 0.7, 1.5, 3])

# Later points are within this factor of that rate.
_FURTHEST_POINT = 1e5


class Master:
    """The program over one pool's columns.

    `rates` and `value` are about those of the optimum, and set the scale.

    Attributes:
        work: That of the simplex method so far, in entries visited: about 1e9 a second.
    """

    def __init__(self, pool: Pool, rates: Floats, value: float, clock: Clock) -> None:
        self._pool, self._utility, self._clock = pool, pool.utility, clock
        self._rates, self._value = rates, value
        self.work = 0.0
        self._subchannels, cells = pool.problem.domain.most.shape
        self._objective_scale = value / self._subchannels / _SUBCHANNEL_WORTH
        self._program = highs.new_program(
            presolve="off",
            simplex_strategy=4,  # primal: new columns keep it feasible
            primal_feasibility_tolerance=1e-10,
        )
        self._add_rows(self._subchannels, 1.0, 1.0)
        self._budget_rows = self._add_rows(cells, -np.inf, 1.0)
        unspent = self._budget_rows[:, None]
        self._add_variables(self._utility.cost, unspent, np.ones(unspent.shape))
        self._user_rows = np.full(rates.shape, -1)
        if self._utility.has_needs:
            self._add_needs()
        self._places = np.empty(0, np.int64)
        # The least powers are within the budgets, if any are.
        pool.add(columns_at(pool.problem, pool.problem.domain.least))

    def settle(
        self, prices: Prices, starts: Columns, target: float, tol: float, most_work: float
    ) -> Mixture | None:
        """Add local maximisers as columns until the prices meet `target`, or are within `tol`.

        Returns None if the program fails.
        """
        pool, mixture, trial = self._pool, None, prices
        column_tol = _COLUMN_SHARE * tol / self._subchannels
        for _ in range(_ROUNDS):
            seeds = starts.join(mixture.columns) if mixture else starts
            found = maximisers(pool.problem, seeds.subchannel, seeds.power, trial, column_tol)
            pool.offer(found, trial)
            self._add_points_for(trial)
            if (solved := self._solve()) is None:
                break
            mixture, estimate = solved, pool.estimate(prices)
            if (at_trial := pool.estimate(trial)) < estimate:
                prices, estimate = trial, at_trial
            settled = estimate <= max(target, mixture.value + tol)
            if settled or self.work > most_work or self._clock.expired:
                break
            trial = self._utility.admissible(prices.towards(mixture.prices, _STRIDE))
        return mixture and mixture._replace(prices=prices)

    def _add_needs(self) -> None:
        """Each needy user's R is a variable, in units of its expected rate, and so are its rows."""
        utility, needy, rates = self._utility, self._utility.needy, self._rates
        supply = self._add_rows(int(needy.sum()), -np.inf, 0.0)  # R is at most what it is served.
        self._user_rows[needy] = supply
        demand = np.full(rates.shape, -1)  # What the utility counts is at most R.
        demand[utility.essential] = self._add_rows(int(utility.essential.sum()), -np.inf, 0.0)
        both, signs = (
            np.column_stack([supply, demand[needy]]),
            np.tile([1.0, -1.0], (len(supply), 1)),
        )
        self._add_variables(np.zeros(len(supply)), both, signs, (utility.min_rate / rates)[needy])
        penalties = np.full(len(supply), -_PENALTY * self._value)
        self._add_variables(penalties, supply[:, None], signs[:, 1:])
        if (counts := utility.maximin > 0).any():
            entries = (self._value * utility.maximin / rates)[counts]
            self._add_variables(np.array([self._value]), demand[None, counts], entries[None])
        if (counts := utility.logarithmic > 0).any():
            mixing = self._add_rows(int(counts.sum()), 1.0, 1.0)
            self._point_rows = np.column_stack([demand[counts], mixing])
            for point in _POINTS:
                self._add_points(np.full(len(mixing), point))

    def _add_points_for(self, prices: Prices) -> None:
        """Add the points on the graph of ln R at which its slope is these weights."""
        if (counts := self._utility.logarithmic > 0).any():
            expected = self._value * self._utility.logarithmic / self._rates
            ratios = expected[counts] / prices.weights[counts]
            self._add_points(np.log(ratios.clip(1 / _FURTHEST_POINT, _FURTHEST_POINT)))

    def _add_points(self, logs: Floats) -> None:
        weights = self._utility.logarithmic[self._utility.logarithmic > 0]
        entries = np.column_stack([np.exp(logs), np.ones(len(logs))])
        self._add_variables(self._value * weights * logs, self._point_rows, entries)

    def _add_columns(self, columns: Columns) -> None:
        served = np.arange(len(self._rates)), columns.user
        budgets = np.broadcast_to(self._budget_rows, columns.power.shape)
        rows = np.column_stack([columns.subchannel, budgets, self._user_rows[served]])
        supplied = columns.rate / self._rates[served]
        entries = np.column_stack([np.ones(len(rows)), columns.power, -supplied])
        values = columns.weighted_rates(self._utility.linear).sum(axis=1)
        self._places = np.concatenate([self._places, self._add_variables(values, rows, entries)])

    def _add_rows(self, count: int, low: float, high: float) -> Ints:
        """Add empty rows, and return their places."""
        first, nothing = self._program.getNumRow(), np.empty(0, np.int32)
        limits = np.full(count, low), np.full(count, high)
        self._program.addRows(count, *limits, 0, nothing, nothing, np.empty(0))
        return first + np.arange(count)

    def _add_variables(
        self, values: Floats, rows: Ints, entries: Floats, least: ArrayLike = 0.0
    ) -> Ints:
        """Add variables from `least` up, and return their places. A row of -1 is none."""
        first, count, used = self._program.getNumCol(), len(values), rows >= 0
        sizes = used.sum(axis=1)
        self._program.addCols(
            count,
            -values / self._objective_scale,
            np.full(count, least),
            np.full(count, highspy.kHighsInf),
            int(sizes.sum()),
            (sizes.cumsum() - sizes).astype(np.int32),
            rows[used].astype(np.int32),
            entries[used].clip(-_GREATEST_ENTRY, _GREATEST_ENTRY),
        )
        return first + np.arange(count)

    def _solve(self) -> Mixture | None:
        """The best mixture of the pool's columns; None if the program fails."""
        utility = self._utility
        self._add_columns(self._pool.columns.pick(slice(len(self._places), None)))
        if not self._run():
            # Near-copies of a column can leave the last basis ill-conditioned: start afresh.
            self._program.clearSolver()
            if self._clock.expired or not self._run():
                return None
        solution = self._program.getSolution()
        share = np.array(solution.col_value)[self._places]
        columns, share = self._pool.columns.pick(share > _LEAST_SHARE), share[share > _LEAST_SHARE]
        rates = columns.by_user(self._rates.shape[1], share)
        value = utility.value_if_feasible(rates, share @ columns.power, _SHORTFALL)
        duals = -self._objective_scale * np.array(solution.row_dual)
        weights = utility.linear + utility.needy * duals[self._user_rows] / self._rates
        prices = Prices(np.maximum(duals[self._budget_rows], utility.cost), weights)
        return Mixture(columns, share, value, utility.admissible(prices))

    def _run(self) -> bool:
        """Run the simplex method a little at a time, so that Python sees Ctrl-C."""
        # An iteration costs the program's entries, and the dense part of its basis.
        dense_rows = self._program.getNumRow() - self._subchannels
        work = self._program.getNumNz() + dense_rows**2 // 4
        self._program.setOptionValue("simplex_iteration_limit", 10 + _RUN_WORK // work)
        while True:
            status = highs.run(self._program)
            self.work += work * self._program.getInfoValue("simplex_iteration_count")[1]
            if status != highspy.HighsModelStatus.kIterationLimit or self._clock.expired:
                return bool(status == highspy.HighsModelStatus.kOptimal)
