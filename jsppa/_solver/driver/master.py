"""The linear program that finds the best prices, by letting each subchannel mix columns in time.

    maximise utility(R),  where R <= Σ share · rate for each user,  R >= min_rate,
    each subchannel's shares sum to 1,  and Σ share · power <= 1 in each cell,
    and each user's count keeps to its limits.

Its duals are prices. No bound rests on it: it only says where to search, and where to branch.

Only a needy user has rows of its own. The logarithm of proportional fairness enters as a mixture
of points on its graph. A needy user may buy rate, and any user a count, at a great
cost, so that there is a solution.
"""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats, Ints
from jsppa._solver import highs
from jsppa._solver.clock import Clock
from jsppa._solver.cuts import TRUNCATION, Cuts
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool
from jsppa._solver.heuristics.local_search import maximisers
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Prices
from jsppa._solver.utility import FairWithCuts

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

# A minimum counts as at least this share of the expected rate, or HiGHS would overlook it.
_LEAST_MINIMUM = 1e-7

# A mixture that is short of a minimum by this share meets it, as far as HiGHS can tell.
_SHORTFALL = 1e-8

# The work in one run of the simplex method, which is some tenths of a second at most.
_RUN_WORK = 20_000_000

# What it costs to buy a whole rate, budget or count, as a multiple of the utility.
_PENALTY = 1e4

# Past this, HiGHS could not tell the rest of the objective from rounding.
_GREATEST_PENALTY = 1e5

# Near-copies of a column can leave the basis ill-conditioned. HiGHS then starts afresh with each of
# these options in turn: as it was, with its usual tolerance, and with the dual simplex method.
_FALLBACKS: list[dict[str, float]] = [
    {},
    {"primal_feasibility_tolerance": 1e-7},
    {"simplex_strategy": 1},
]

# The first points on the graph of ln R, around the rate that is expected.
_POINTS = np.array([-12, -6, -3, -1.5, -0.7, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 0.7, 1.5, 3])

# Later points are within this factor of that rate.
_FURTHEST_POINT = 1e5

# A point that must be under a threshold is so by this share.
_JUST_UNDER = 1e-6


class Sizes(NamedTuple):
    """About the ``[cell, user]`` rates and the utility of the optimum, to set the scales by."""

    rates: Floats
    value: float


class Master:
    """The program over one pool's columns.

    Attributes:
        work: That of the simplex method so far, in entries visited: about 1e9 a second.
        buys: Whether its last solution paid the `penalty`.
    """

    def __init__(self, pool: Pool, sizes: Sizes, clock: Clock, penalty: float = _PENALTY) -> None:
        self._pool, self._utility, self._clock = pool, pool.utility, clock
        self._rates, self._value = rates, value = sizes
        self.work, self.buys = 0.0, False
        self._penalty, self._purchases = min(penalty, _PENALTY), np.empty(0, np.int64)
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
        self._add_purchases(self._budget_rows, -1.0)
        self._cuts = pool.problem.cuts
        if self._cuts is not None:
            self._add_cuts(self._cuts)
        if self._utility.has_needs:
            self._add_needs()
        self._places = np.empty(0, np.int64)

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
            if (solved := self.solve(trial)) is None:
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
        least = np.maximum(utility.min_rate / rates, _LEAST_MINIMUM * (utility.min_rate > 0))
        self._add_variables(np.zeros(len(supply)), both, signs, least[needy])
        self._add_purchases(supply, -1.0)
        if (counts := utility.maximin > 0).any():
            entries = (self._value * utility.maximin / rates)[counts]
            self._add_variables(np.array([self._value]), demand[None, counts], entries[None])
        if (counts := utility.logarithmic > 0).any():
            mixing = self._add_rows(int(counts.sum()), 1.0, 1.0)
            self._point_rows = np.column_stack([demand[counts], mixing])
            logs = _POINTS[:, None].repeat(len(mixing), axis=1)
            if isinstance(utility, FairWithCuts):
                centre = np.log(utility.cuts.thresholds / rates)[counts]
                logs = centre + np.vstack([logs, np.full(len(centre), -_JUST_UNDER)])
            self._add_points(logs)

    def _add_cuts(self, cuts: Cuts) -> None:
        has_least, has_most = cuts.has_least, cuts.most < self._subchannels
        limited = has_least | has_most
        # A link's term may be a hair short, as its rate may.
        least = np.where(has_least, cuts.least, -np.inf)
        least[TRUNCATION] -= _SHORTFALL
        most = np.where(has_most, cuts.most, np.inf)
        self._cut_rows = np.full(limited.shape, -1)
        self._cut_rows[limited] = self._add_rows(int(limited.sum()), least[limited], most[limited])
        self._add_purchases(self._cut_rows[has_least], 1.0)
        self._add_purchases(self._cut_rows[has_most], -1.0)

    def _add_purchases(self, rows: Ints, entry: float) -> None:
        """Add variables that meet these rows at the penalty."""
        penalties = np.full(len(rows), -self._penalty * self._value)
        places = self._add_variables(penalties, rows[:, None], np.full((len(rows), 1), entry))
        self._purchases = np.concatenate([self._purchases, places])

    def raise_penalty(self, factor: float) -> None:
        """Make purchases dearer, which lets the prices rise further."""
        self._penalty = min(factor * self._penalty, _GREATEST_PENALTY)
        costs = np.full(len(self._purchases), self._penalty * self._value / self._objective_scale)
        self._program.changeColsCost(len(costs), self._purchases.astype(np.int32), costs)

    def _add_points_for(self, prices: Prices) -> None:
        """Add the points on the graph of ln R that are best at these prices."""
        utility, counts = self._utility, self._utility.logarithmic > 0
        if not counts.any():
            return
        if isinstance(utility, FairWithCuts):
            best = utility.best_rates(prices)[0][:, counts] * [[1 - _JUST_UNDER], [1]]
        else:
            best = self._value * utility.weights[None, counts] / prices.weights[counts]
        ratios = best / self._rates[counts]
        self._add_points(np.log(ratios.clip(1 / _FURTHEST_POINT, _FURTHEST_POINT)))

    def _add_points(self, logs: Floats) -> None:
        """`logs` is ``[point, user that counts]``, of the rate over the expected one."""
        utility, counts = self._utility, self._utility.logarithmic > 0
        rows, cut_entries = self._point_rows, []
        if isinstance(utility, FairWithCuts):
            logs = np.maximum(logs, np.log(utility.min_rate / self._rates + TINY)[counts])
            _, share, cover = utility.cuts.terms(np.exp(logs) * self._rates[counts], counts)
            rows = np.column_stack([rows, *self._cut_rows[TRUNCATION:, counts]])
            cut_entries = [-share.ravel(), -cover.ravel()]
        entries = np.column_stack([np.exp(logs).ravel(), np.ones(logs.size), *cut_entries])
        values = self._value * utility.weights[counts] * logs
        self._add_variables(values.ravel(), np.tile(rows, (len(logs), 1)), entries)

    def _add_columns(self, columns: Columns) -> None:
        served = np.arange(len(self._rates)), columns.user
        budgets = np.broadcast_to(self._budget_rows, columns.power.shape)
        rows = np.column_stack([columns.subchannel, budgets, self._user_rows[served]])
        supplied = columns.rate / self._rates[served]
        entries = np.column_stack([np.ones(len(rows)), columns.power, -supplied])
        if self._cuts is not None:
            terms = np.broadcast_arrays(*self._cuts.terms(columns.rate, served))
            rows = np.column_stack([rows, *(of_cut[served] for of_cut in self._cut_rows)])
            entries = np.column_stack([entries, *terms])
        values = columns.weighted_rates(self._utility.linear).sum(axis=1)
        self._places = np.concatenate([self._places, self._add_variables(values, rows, entries)])

    def _add_rows(self, count: int, low: ArrayLike, high: ArrayLike) -> Ints:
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

    def solve(self, trial: Prices) -> Mixture | None:
        """The best mixture of the pool's columns, whose latest were found at these prices.

        Returns None if the program fails.
        """
        utility = self._utility
        self._add_points_for(trial)
        self._add_columns(self._pool.columns.pick(slice(len(self._places), None)))
        if not (self._run() or any(self._run_afresh(options) for options in _FALLBACKS)):
            return None
        solution = self._program.getSolution()
        values = np.array(solution.col_value)
        share = values[self._places]
        columns, share = self._pool.columns.pick(share > _LEAST_SHARE), share[share > _LEAST_SHARE]
        rates = columns.by_user(self._rates.shape[1], share)
        value = utility.value_if_feasible(rates, share @ columns.power, _SHORTFALL)
        if isinstance(utility, FairWithCuts):  # Its cuts act on the points, and not on the rates.
            objective = -self._objective_scale * self._program.getObjectiveValue()
            value = min(value, self._value * np.exp(objective / self._value))
        self.buys = values[self._purchases].max() > _SHORTFALL
        if self.buys:
            value = -np.inf
        duals = -self._objective_scale * np.array(solution.row_dual)
        weights = utility.linear + utility.needy * duals[self._user_rows] / self._rates
        prices = Prices(np.maximum(duals[self._budget_rows], utility.cost), weights)
        if self._cuts is not None:
            prices = prices._replace(bonus=-duals[self._cut_rows] * (self._cut_rows >= 0))
        return Mixture(columns, share, value, utility.admissible(prices))

    def _run_afresh(self, options: dict[str, float]) -> bool:
        if self._clock.expired:
            return False
        self._program.clearSolver()
        for name, value in options.items():
            self._program.setOptionValue(name, value)
        return self._run()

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
