"""Branch and price: the search over prices, and over subchannels where a duality gap remains.

For any prices λ >= 0 and any limits on the powers, no allocation within them has a rate over

    Σ λ + Σ_subchannels max (rate - λ · p).

Where no prices bring that down to the best rate known, the limits are split in two.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from jsppa._checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.local import climb, equal_power, rates_at
from jsppa._solver.master import Columns, Master, Mixture
from jsppa._solver.problem import Domain, Problem
from jsppa._solver.search import Search

_ROUNDS = 10
_OPEN_BYTES = 200e6


class _Stopped(Exception):
    """A limit was reached. The argument is the status."""


@dataclass
class _Branch:
    domain: Domain
    prices: Floats
    upper: float
    columns: Columns | None = None  # what the parent's program mixed

    def __lt__(self, other: "_Branch") -> bool:
        return self.upper > other.upper


class Tree:
    """One solve of (P1), in the solver's units.

    Attributes:
        best: The best solution found.
        prices: The prices of the least bound on the whole domain.
        nodes: The nodes of all the searches of subchannels.
    """

    def __init__(self, problem: Problem, tol: float, threads: int, clock: Clock) -> None:
        self.problem, self.tol, self.threads, self.clock = problem, tol, threads, clock
        self._climb_tol = max(min(tol, 1e-4) * 1e-3, 1e-14)
        cells = problem.gain.shape[1]
        self.best = climb(problem, equal_power(problem), np.ones(cells), self._climb_tol, clock)
        # With one subchannel the budgets are the limits, and need no price.
        self.prices = self.best.prices * (len(problem.gain) > 1)
        self.nodes = 0
        self._current = _Branch(problem.domain, self.prices, math.inf)
        self._open: list[_Branch] = []
        self._closed = 0.0

    @property
    def upper(self) -> float:
        """A proved bound, at any moment."""
        return max(self._current.upper, self._closed, *(branch.upper for branch in self._open[:1]))

    def run(self) -> str | None:
        """Narrow the bracket as far as asked. Returns the limit that stopped it, if any."""
        try:
            while True:
                children = self._tighten(self._current)
                if not children:
                    self._closed = max(self._closed, self._current.upper)
                for child in children:
                    heapq.heappush(self._open, child)
                if not self._open:
                    return None
                self._current = heapq.heappop(self._open)
                if len(self._open) * (4 * self.best.power.nbytes + 2000) > _OPEN_BYTES:
                    return "memory_limit"
        except _Stopped as stop:
            return str(stop)

    def _target(self, share: float = 1.0) -> float:
        return self.best.rate * (1 + share * self.tol)

    def _tighten(self, branch: _Branch) -> list[_Branch]:
        """Seek prices that close the branch. Returns its two halves if there are none."""
        if branch.columns is None:
            # The first prices usually do, and then most of the tolerance can go to the search.
            starts = Columns.of(
                self._search(branch, self.best.power, 0.5 if len(self.best.power) > 1 else 0.99)
            )
        else:
            starts = branch.columns
        if branch.upper <= self._target() or not self.best.rate:
            return []
        master, mixture = Master(self.problem, branch.domain, self.best.rate), None
        master.add(Columns.of(self.best.power))
        for _ in range(_ROUNDS):
            master.add(starts)
            mixture = master.solve(
                branch.prices, starts, 0.05 * self.tol * self.best.rate, self.clock
            )
            if mixture is None:
                return []
            branch.prices = mixture.prices
            self._improve(mixture.dominant())
            starts = Columns.of(self._search(branch, mixture.dominant(), 0.1))
            if branch.upper <= self._target():
                return []
            if mixture.rate > self._target(0.8):
                break
        return self._split(branch, mixture) if mixture else []

    def _search(self, branch: _Branch, start: Floats, share: float) -> Floats:
        """Bound the branch at its prices, to that share of `tol`. Returns the maximisers."""
        slack = share * self.tol * self.best.rate / len(start)
        search = Search(self.problem, branch.prices, branch.domain, start, slack, self.threads)
        nodes, climbed = self.nodes, -math.inf
        while not search.finished:
            late = self.clock.expired
            if not late:
                search.advance()
            self.nodes = nodes + search.nodes
            self._lower_bound(branch, float(branch.prices.sum() + search.bounds().sum()))
            if (
                branch.upper > self._target()
                and (value := search.values.sum()) > climbed
                and not late
            ):
                self._improve(search.points)
                climbed = value
            self.clock.record(self.best.rate * self.problem.unit, self.problem.upper(self.upper))
            if branch.upper <= self._target():
                return search.points
            if late:
                raise _Stopped("time_limit")
        if search.overflowed:
            raise _Stopped("memory_limit")
        return search.points

    def _lower_bound(self, branch: _Branch, bound: float) -> None:
        if bound < branch.upper:
            branch.upper = bound
            if branch.columns is None:
                self.prices = branch.prices

    def _improve(self, start: Floats) -> None:
        solution = climb(self.problem, start, self.best.prices, self._climb_tol, self.clock)
        if solution.rate > self.best.rate:
            self.best = solution

    def _split(self, branch: _Branch, mixture: Mixture) -> list[_Branch]:
        """Split one power at its mean, on the subchannel where mixing gains most."""
        mean, (subchannel, power) = mixture.mean(), mixture.columns
        self._improve(mean)
        mixed = np.bincount(subchannel, mixture.share * rates_at(self.problem, subchannel, power))
        sub = int(np.argmax(mixed - rates_at(self.problem, *Columns.of(mean))))
        own = subchannel == sub
        spread = mixture.share[own] @ np.abs(power[own] - mean[sub])
        cell = int(np.argmax(spread * (branch.prices + 1e-6 * branch.prices.max() + 1e-200)))
        least, most = branch.domain.least.copy(), branch.domain.most.copy()
        if not least[sub, cell] < mean[sub, cell] < most[sub, cell] or spread[cell] < 1e-12:
            return []
        # Twins can swap places: if any of them is over the cut, it may as well be this one.
        most[self._twins(branch.domain, sub), cell] = least[sub, cell] = mean[sub, cell]
        halves = Domain(least, branch.domain.most), Domain(branch.domain.least, most)
        return [_Branch(half, branch.prices, branch.upper, mixture.columns) for half in halves]

    def _twins(self, domain: Domain, sub: int) -> Floats:
        """The subchannels with the same gains and limits as `sub`, as under flat fading."""
        tables = (table.reshape(len(table), -1) for table in (self.problem.gain, *domain))
        return np.flatnonzero(
            np.all([(table == table[sub]).all(axis=1) for table in tables], axis=0)
        )
