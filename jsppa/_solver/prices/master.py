"""The linear program that finds the best prices, by letting each subchannel mix known powers.

    maximise Σ share · rate,  where each subchannel's shares sum to 1, and Σ share · power <= 1.

Its duals are prices. No bound rests on it: it only says where to search, and where to branch.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats, Ints
from jsppa._solver import highs
from jsppa._solver.clock import Clock
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import climb_at_prices, rates_at

# The most rounds of new columns in one call. Where the prices swing, a search does more good.
_ROUNDS = 60

# Columns are maximisers to this share of the tolerance on the prices.
_COLUMN_SHARE = 0.01

# HiGHS refuses a column with a far greater entry.
_GREATEST_ENTRY = 1e12

# The work in a spell of the simplex method, which is some tenths of a second at most.
_SPELL_WORK = 20_000_000


class Columns(NamedTuple):
    """Candidate powers: each row of `power` is for one subchannel.

    Attributes:
        rate: Once known: the weighted sum rate of each. In a fair problem, ``[column, cell]`` the
            unweighted rate of each `user`.
        user: ``[column, cell]``, in a fair problem.
    """

    subchannel: Ints
    power: Floats
    rate: Any = None
    user: Any = None

    @classmethod
    def of(cls, power: Floats) -> "Columns":
        """One candidate for each subchannel."""
        return cls(np.arange(len(power)), power)

    def join(self, other: "Columns") -> "Columns":
        """These and the others, with what is known of both."""
        pairs = zip(self, other, strict=True)
        return Columns._make(
            None if a is None or b is None else np.concatenate([a, b]) for a, b in pairs
        )

    def pick(self, chosen: Any) -> "Columns":
        """Some of these."""
        return Columns._make(None if field is None else field[chosen] for field in self)

    def leaders(self, merit: Floats) -> Ints:
        """The index of each subchannel's column of the greatest merit."""
        order = np.lexsort((-merit, self.subchannel))
        return order[np.unique(self.subchannel[order], return_index=True)[1]]


class Mixture(NamedTuple):
    """The program's solution. Its rate is at most the dual bound at any prices."""

    columns: Columns
    share: Floats
    rate: float
    prices: Floats

    def mean(self) -> Floats:
        """``[subchannel, cell]`` mean powers, which are within the budgets."""
        return self._mixed(self.columns.power)

    def spread(self, values: Floats) -> Floats:
        """``[subchannel, cell]`` the mean absolute deviation of these ``[column, cell]`` values."""
        return self._mixed(np.abs(values - self._mixed(values)[self.columns.subchannel]))

    def _mixed(self, values: Floats) -> Floats:
        mean = np.zeros((self.columns.subchannel.max() + 1, values.shape[1]))
        np.add.at(mean, self.columns.subchannel, self.share[:, None] * values)
        return mean

    def dominant(self) -> Columns:
        """Each subchannel's column with the greatest share."""
        return self.columns.pick(self.columns.leaders(self.share))


class Master:
    """The program of one problem, which gathers `columns` as it goes."""

    def __init__(self, problem: Problem, rate: float) -> None:
        """`rate` is about the optimum, and sets the scale."""
        self.problem, self._count = problem, len(problem.gain)
        self._unit = rate / self._count / 1000
        self._program = highs.new_program(
            presolve="off",
            simplex_strategy=4,  # primal: new columns keep it feasible
            primal_feasibility_tolerance=1e-10,
        )
        self._add_rows(self._count, 1.0, 1.0)
        budgets = self._add_rows(problem.cells, -np.inf, 1.0)[:, None]
        self._add_columns(problem.cost, budgets, np.ones(budgets.shape))  # what is left unspent
        self._add_objective()
        self.columns = self._evaluated(Columns.of(problem.domain.least))
        self._places = self._add_columns(*self._entries(self.columns))

    def add(self, columns: Columns) -> None:
        """Offer these powers, moved into the domain."""
        self.include(self._evaluated(columns))

    def include(self, columns: Columns) -> None:
        """Add columns that are within the domain, and whose rates are known."""
        self._places = np.concatenate([self._places, self._add_columns(*self._entries(columns))])
        self.columns = self.columns.join(columns)

    def solve(
        self, prices: Floats, starts: Columns, goal: float, tol: float, clock: Clock
    ) -> Mixture | None:
        """Add local maximisers as columns until the prices meet `goal`, or are within `tol`.

        Each trial is halfway from the best prices so far to the program's duals, which alone would
        swing from side to side. Returns None if the program fails.
        """
        mixture, trial = None, prices
        for _ in range(_ROUNDS):
            seeds = starts.join(mixture.columns) if mixture else starts
            self.offer(self._maximisers(seeds, trial, _COLUMN_SHARE * tol / self._count), trial)
            if (solved := self.run(clock)) is None:
                break
            mixture = solved
            dual, prices = min((self.dual(p), i, p) for i, p in enumerate((prices, trial)))[::2]
            if dual <= max(goal, mixture.rate + tol) or clock.expired:
                break
            trial = (prices + mixture.prices) / 2
        return mixture and mixture._replace(prices=prices)

    def offer(self, columns: Columns, prices: Floats) -> None:
        """Add those of these columns, whose rates are known, that beat the others at `prices`."""
        lead = self.worth(columns, prices) - self._best_columns(prices)[columns.subchannel]
        self.include(columns.pick(lead > 1e-9 * self._unit))

    def worth(self, columns: Columns, prices: Floats) -> Floats:
        """Each column's rate, less the cost of its power."""
        return np.asarray(columns.rate - columns.power @ prices)

    def dual(self, prices: Floats) -> float:
        """What the dual bound would be if the columns held every maximiser."""
        return float(prices.sum() + self._best_columns(prices).sum())

    def _best_columns(self, prices: Floats) -> Floats:
        best = np.full(self._count, -np.inf)
        np.maximum.at(best, self.columns.subchannel, self.worth(self.columns, prices))
        return best

    def _add_objective(self) -> None:
        """Add the rows and columns that the objective needs: none for the sum rate."""

    def _evaluated(self, columns: Columns) -> Columns:
        problem = self.problem.on(columns.subchannel)
        power = np.clip(columns.power, *problem.domain)
        return Columns(columns.subchannel, power, rates_at(problem, power))

    def _maximisers(self, starts: Columns, prices: Floats, tol: float) -> Columns:
        problem = self.problem.on(starts.subchannel)
        return Columns(starts.subchannel, *climb_at_prices(problem, starts.power, prices, tol))

    def _entries(self, columns: Columns) -> tuple[Floats, Ints, Floats]:
        """The columns' values in the objective, and ``[column, entry]`` their rows and entries."""
        count, cells = columns.power.shape
        rows = np.empty((count, 1 + cells), np.int64)
        rows[:, 0], rows[:, 1:] = columns.subchannel, self._count + np.arange(cells)
        return columns.rate, rows, np.column_stack([np.ones(count), columns.power])

    def _outcome(self, columns: Columns, share: Floats, duals: Floats) -> tuple[float, Floats]:
        """The rate of a mixture, and the prices, from the duals past the subchannels'."""
        cost = self.problem.cost
        rate = share @ columns.rate + cost @ (1 - share @ columns.power)
        return float(rate), np.maximum(duals, cost)

    def _add_rows(self, count: int, low: float, high: float) -> Ints:
        """Add empty rows, and return their places."""
        first, nothing = self._program.getNumRow(), np.empty(0, np.int32)
        limits = np.full(count, low), np.full(count, high)
        self._program.addRows(count, *limits, 0, nothing, nothing, np.empty(0))
        return first + np.arange(count)

    def _add_columns(
        self, values: Floats, rows: Ints, entries: Floats, least: ArrayLike = 0.0
    ) -> Ints:
        """Add variables from `least` up, and return their places."""
        first, (count, width) = self._program.getNumCol(), rows.shape
        self._program.addCols(
            count,
            -values / self._unit,
            np.full(count, least),
            np.full(count, highspy.kHighsInf),
            rows.size,
            np.arange(count, dtype=np.int32) * width,
            rows.ravel().astype(np.int32),
            entries.ravel().clip(-_GREATEST_ENTRY, _GREATEST_ENTRY),
        )
        return first + np.arange(count)

    def run(self, clock: Clock) -> Mixture | None:
        """The best mixture of the columns so far; None if the program fails."""
        if not self._optimise(clock):
            # Near-copies of a column can leave the last basis ill-conditioned: start afresh.
            self._program.clearSolver()
            if clock.expired or not self._optimise(clock):
                return None
        solution = self._program.getSolution()
        share = np.array(solution.col_value)[self._places]
        columns, share = self.columns.pick(share > 1e-9), share[share > 1e-9]
        duals = -self._unit * np.array(solution.row_dual[self._count :])
        return Mixture(columns, share, *self._outcome(columns, share, duals))

    def _optimise(self, clock: Clock) -> bool:
        """Run the simplex method in short spells, between which Python sees Ctrl-C."""
        # An iteration costs the program's entries, and the dense part of its basis.
        work = self._program.getNumNz() + (self._program.getNumRow() - self._count) ** 2 // 4
        self._program.setOptionValue("simplex_iteration_limit", 10 + _SPELL_WORK // work)
        while True:
            status = highs.run(self._program)
            if status != highspy.HighsModelStatus.kIterationLimit or clock.expired:
                return bool(status == highspy.HighsModelStatus.kOptimal)
