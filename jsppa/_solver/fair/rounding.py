"""From a mixture of columns to an allocation: one column for each subchannel, then its powers."""

import math

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.power_control import Schedule, control_powers
from jsppa._solver.fair.pricing import distinct, maximisers, neighbours, worth
from jsppa._solver.fair.utility import Optimum, Utility
from jsppa._solver.kernels.annealing import Candidates, Targets, anneal
from jsppa._solver.prices.master import Columns, Mixture
from jsppa._solver.problem import Problem

# Moves for each candidate: in the annealing, and in the descent before it.
_MOVES, _FIRST_MOVES = 60, 3
_MOST_WORK = 1e6  # moves times cells, which is about a tenth of a second

# The first and last temperature, as shares of one user's loss.
_HOT, _COLD = 1.5, 0.1

# A column that alone costs more than this share of the loss is of no use.
_USEFUL = 0.3

# Columns and powers are found to this share of the tolerance.
_ACCURACY = 0.02

# A user whose weight is about 0 has rate to spare, but not without end: it gets this share of the
# greatest. One that gets nothing loses this many times the whole utility.
_LEAST_WEIGHT, _STARVED = 1e-3, 1e3


class Rounding:
    """Rounds the mixtures of one problem. Each attempt knows more columns, and draws anew."""

    def __init__(self, problem: Problem, utility: Utility, tol: float, clock: Clock) -> None:
        self._problem, self._utility, self._tol, self._clock = problem, utility, tol, clock
        self._seed = 0

    def explore(self, master: FairMaster, prices: Floats, around: Columns) -> None:
        """Look for better columns near these, for the program and for the next attempt."""
        tol = _ACCURACY * self._tol * master.total(prices) / len(self._problem.gain)
        found = neighbours(master.problem, around, prices, tol)
        found = found.join(maximisers(master.problem, around, prices, tol, flips=self._clock))
        master.offer(found.pick(found.leaders(worth(found, prices))), prices)
        master.pool = found.join(master.pool)

    def attempt(self, master: FairMaster, mixture: Mixture) -> tuple[Schedule, Columns]:
        """An allocation near the mixture, and the columns that annealing chose for it."""
        prices, start = mixture.prices, mixture.dominant()
        pool = master.columns.join(master.pool)
        master.pool = distinct(pool.pick(np.argsort(-worth(pool, prices), kind="stable")))
        pool = start.join(master.pool)
        merit = worth(pool, prices)
        cost = merit[pool.leaders(merit)][pool.subchannel] - merit
        targets, choice = self._targets(prices, master.optimum(prices)), start.subchannel.copy()
        loss = self._anneal(pool, cost, targets, choice, 0.0, _FIRST_MOVES)
        useful = cost <= _USEFUL * loss
        useful[choice] = True
        pool, choice = pool.pick(useful), useful.cumsum()[choice] - 1
        heat = loss / min(self._utility.needy.sum(), len(choice))
        self._anneal(pool, cost[useful], targets, choice, heat, _MOVES)
        chosen = pool.pick(choice)
        return self.polish(chosen.power, chosen.user), chosen

    def polish(self, power: Floats, user: Ints) -> Schedule:
        """The best powers near these, for these users."""
        tol = _ACCURACY * self._tol
        return control_powers(self._problem, self._utility, power, user, tol, self._clock)

    def _anneal(
        self, pool: Columns, cost: Floats, targets: Targets, choice: Ints, heat: float, moves: int
    ) -> float:
        cells, users = self._utility.weights.shape
        headroom = math.log1p(self._problem.max_sinr) - pool.rate
        freedom = np.minimum(headroom, 1.0) * (pool.rate > 0)
        user = np.arange(cells) * users + pool.user
        order = np.argsort(pool.subchannel, kind="stable")
        first = np.searchsorted(pool.subchannel[order], np.arange(len(choice) + 1))
        fields = pool.subchannel, cost, user, pool.rate, freedom
        candidates = Candidates(first, *(field[order] for field in fields))
        count = int(min(moves * len(cost) + 200, _MOST_WORK / cells))
        self._seed += 1
        temperatures = heat * np.geomspace(_HOT, _COLD, count)
        places = np.argsort(order)[choice]
        loss = anneal(candidates, targets, places, temperatures, self._seed)
        choice[:] = order[places]
        return loss

    def _targets(self, prices: Floats, optimum: Optimum) -> Targets:
        utility = self._utility
        weights = np.maximum(prices[:, 1:], _LEAST_WEIGHT * (prices[:, 1:].max() or 1.0))
        own = utility.marginal(weights, optimum.rates) * (utility.levelled == 0)
        own = own / (optimum.slope or 1.0)
        elastic = (optimum.rates > utility.min_rate) & (utility.logarithmic > 0)
        lowest = np.log((own / weights).clip(1e-13, 1.0))
        starved = _STARVED * (weights * optimum.rates).sum() * utility.needy
        softness = np.full(weights.shape, 0.02)
        floors = utility.min_rate * elastic
        fields = optimum.rates, weights, 1.0 * elastic, lowest, floors, softness
        return Targets._make(values.flatten() for values in (*fields, 0 * starved, starved))
