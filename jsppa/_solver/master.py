"""The linear program that finds the best prices, by letting each subchannel mix known powers.

    maximise Σ share · rate,  where each subchannel's shares sum to 1, and Σ share · power <= 1.

Its duals are prices. No bound rests on it: it only says where to search, and where to branch.
"""

from typing import NamedTuple

import highspy
import numpy as np

from jsppa._checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.local import climb_at_prices, rates_at
from jsppa._solver.problem import Domain, Problem

_ROUNDS = 60


class Columns(NamedTuple):
    """Candidate powers: each row of `power` is for one subchannel."""

    subchannel: Ints
    power: Floats

    @classmethod
    def of(cls, power: Floats) -> "Columns":
        """One candidate for each subchannel."""
        return cls(np.arange(len(power)), power)

    def __add__(self, other: "Columns") -> "Columns":  # type: ignore[override]
        return Columns(*map(np.concatenate, zip(self, other, strict=True)))


class Mixture(NamedTuple):
    """The program's solution. Its rate is at most the dual bound at any prices."""

    columns: Columns
    share: Floats
    rate: float
    prices: Floats

    def mean(self) -> Floats:
        """``[subchannel, cell]`` mean powers, which are within the budgets."""
        subchannel, power = self.columns
        mean = np.zeros((subchannel.max() + 1, power.shape[1]))
        np.add.at(mean, subchannel, self.share[:, None] * power)
        return mean

    def dominant(self) -> Floats:
        """``[subchannel, cell]`` powers with the greatest share."""
        subchannel, power = self.columns
        order = np.lexsort((-self.share, subchannel))
        return power[order[np.unique(subchannel[order], return_index=True)[1]]]


class Master:
    """The program over one domain, which gathers columns as it goes."""

    def __init__(self, problem: Problem, domain: Domain, rate: float) -> None:
        """`rate` is about the optimum, and sets the scale."""
        self._problem, self._domain = problem, domain
        subchannels, cells = domain.least.shape
        self._unit = rate / subchannels / 1000
        self._columns, self._rates = Columns.of(np.empty((0, cells))), np.empty(0)
        self._program = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "presolve": "off",
            "simplex_strategy": 4,
            "primal_feasibility_tolerance": 1e-10,
        }.items():
            self._program.setOptionValue(name, value)
        low = np.concatenate([np.ones(subchannels), np.full(cells, -highspy.kHighsInf)])
        nothing = np.empty(0, np.int32)
        self._program.addRows(len(low), low, np.ones(len(low)), 0, nothing, nothing, np.empty(0))
        self.add(Columns.of(domain.least))

    def add(self, columns: Columns) -> None:
        """Offer these powers, moved into the domain."""
        least, most = (limit[columns.subchannel] for limit in self._domain)
        columns = Columns(columns.subchannel, np.clip(columns.power, least, most))
        self._add(columns, rates_at(self._problem, *columns))

    def solve(self, prices: Floats, starts: Columns, tol: float, clock: Clock) -> Mixture | None:
        """Add local maximisers as columns until the prices are within `tol` of the best for them.

        Each trial is halfway from the best prices so far to the program's duals, which alone would
        swing from side to side. Returns None if the program fails.
        """
        mixture, trial = None, prices
        for _ in range(_ROUNDS):
            columns = starts if mixture is None else starts + mixture.columns
            power, rates = climb_at_prices(
                self._problem, *columns, trial, self._domain, 1e-3 * tol / len(self._domain.least)
            )
            new = (
                rates - power @ trial
                > self._best_columns(trial)[columns.subchannel] + 1e-9 * self._unit
            )
            self._add(Columns(columns.subchannel[new], power[new]), rates[new])
            if (mixture := self._run()) is None:
                return None
            prices = min(prices, trial, key=self._dual)
            if self._dual(prices) <= mixture.rate + tol or clock.expired:
                break
            trial = (prices + mixture.prices) / 2
        return mixture and mixture._replace(prices=prices)

    def _best_columns(self, prices: Floats) -> Floats:
        best = np.full(len(self._domain.least), -np.inf)
        np.maximum.at(best, self._columns.subchannel, self._rates - self._columns.power @ prices)
        return best

    def _dual(self, prices: Floats) -> float:
        """What the dual bound would be if the columns held every maximiser."""
        return float(prices.sum() + self._best_columns(prices).sum())

    def _add(self, columns: Columns, rates: Floats) -> None:
        count, cells = columns.power.shape
        rows = np.empty((count, 1 + cells), np.int32)
        rows[:, 0], rows[:, 1:] = columns.subchannel, len(self._domain.least) + np.arange(cells)
        entries = np.column_stack([np.ones(count), columns.power])
        starts = np.arange(count, dtype=np.int32) * (1 + cells)
        self._program.addCols(
            count,
            -rates / self._unit,
            np.zeros(count),
            np.full(count, highspy.kHighsInf),
            rows.size,
            starts,
            rows.ravel(),
            entries.ravel(),
        )
        self._columns, self._rates = self._columns + columns, np.concatenate([self._rates, rates])

    def _run(self) -> Mixture | None:
        self._program.run()
        if self._program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._program.getSolution()
        share = np.array(solution.col_value)
        used = share > 1e-9
        duals = np.array(solution.row_dual[len(self._domain.least) :])
        return Mixture(
            Columns(*(values[used] for values in self._columns)),
            share[used],
            float(share @ self._rates),
            np.maximum(-duals * self._unit, 0.0),
        )
