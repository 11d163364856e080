"""From a mixture of columns to an allocation: one column for each subchannel, then its powers."""

import dataclasses
import math

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.annealing import Candidates, Targets, anneal
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool, with_users
from jsppa._solver.heuristics.local_search import climb_at_prices, flip_cells
from jsppa._solver.heuristics.power_control import control_powers
from jsppa._solver.problem import Prices, Problem, Solution
from jsppa._solver.utility import Optimum, Utility

# The moves of the annealing, for each candidate.
_MOVES = 60

# The same for the descent before it, which finds out how great the loss is.
_DESCENT_MOVES = 3

# Either makes this many more, for the sake of small problems.
_EXTRA_MOVES = 200

# The most moves times cells, which is about a tenth of a second.
_MOST_WORK = 1e6

# The annealing cools between these shares of one user's loss.
_COOLING = (1.5, 0.1)

# A column that alone costs more than this share of the loss is of no use.
_USEFUL = 0.15

# Columns and powers are found to this share of the tolerance.
_ACCURACY = 0.02

# A user whose weight is about 0 has rate to spare, but not without end: it gets this share of the
# greatest.
_LEAST_WEIGHT = 1e-3

# A user that gets nothing loses this many times the whole utility.
_STARVATION = 1e3

# A user whose links are all at the cap can still adjust as if it had this many that are not.
_SOFTNESS = 0.02

# The gains that one look at neighbouring columns may copy.
_NEIGHBOUR_GAINS = 6e6

# The sweeps of water-filling for a neighbour, which starts near its maximum.
_NEIGHBOUR_SWEEPS = 30


class Rounding:
    """Rounds the mixtures of one problem. Each attempt knows more columns, and draws anew."""

    def __init__(self, problem: Problem, utility: Utility, tol: float, clock: Clock) -> None:
        self._problem, self._utility, self._clock = problem, utility, clock
        self._tol = _ACCURACY * tol
        self._seed = 0

    def explore(self, pool: Pool, prices: Prices, around: Columns) -> None:
        """Look near one column of each subchannel, for the program and for the next attempt."""
        problem, power_prices, unit = pool.problem.at(prices)
        tol = self._tol * pool.total(prices) / unit / problem.subchannels
        flipped = flip_cells(problem, around.power, power_prices, self._clock)
        found = _neighbours(problem, around, power_prices, tol)
        found = found.join(climb_at_prices(problem, flipped, power_prices, tol))
        pool.offer(found.pick(found.leaders(found.worth(prices))), prices)
        pool.reserve = found.join(pool.reserve)

    def attempt(self, pool: Pool, mixture: Mixture) -> tuple[Solution, Columns]:
        """An allocation near the mixture, and the columns that annealing chose for it."""
        prices, start = mixture.prices, mixture.dominant()
        if (cuts := pool.problem.cuts) is not None:
            prices = Prices(prices.power, prices.weights + cuts.as_weights(prices.bonus))
        known = pool.columns.join(pool.reserve)
        pool.reserve = known.pick(np.argsort(-known.worth(prices), kind="stable")).distinct()
        columns = start.join(pool.reserve)
        order = np.argsort(columns.subchannel, kind="stable")
        columns, choice = columns.pick(order), np.flatnonzero(order < len(start.power))
        worth = columns.worth(prices)
        cost = worth[columns.leaders(worth)][columns.subchannel] - worth
        targets = self._targets(prices, pool.optimum(mixture.prices))
        loss = self._anneal(columns, cost, targets, choice, 0.0, _DESCENT_MOVES)
        useful = cost <= _USEFUL * loss
        useful[choice] = True
        columns, choice = columns.pick(useful), useful.cumsum()[choice] - 1
        heat = loss / min(self._utility.needy.sum(), len(choice))
        self._anneal(columns, cost[useful], targets, choice, heat, _MOVES)
        chosen = columns.pick(choice)
        return self.polish(chosen.power, chosen.user), chosen

    def polish(self, power: Floats, user: Ints) -> Solution:
        """The best powers near these, for these users."""
        return control_powers(self._problem, self._utility, power, user, self._tol, self._clock)

    def _anneal(
        self,
        columns: Columns,
        cost: Floats,
        targets: Targets,
        choice: Ints,
        heat: float,
        moves: int,
    ) -> float:
        cells, users = self._utility.weights.shape
        headroom = math.log1p(self._problem.max_sinr) - columns.rate
        continuous = self._problem.levels is None
        candidates = Candidates(
            first=np.searchsorted(columns.subchannel, np.arange(len(choice) + 1)),
            subchannel=columns.subchannel,
            cost=cost,
            user=np.arange(cells) * users + columns.user,
            rate=columns.rate,
            adjustable=np.minimum(headroom, 1.0) * (columns.rate > 0) * continuous,
        )
        count = int(min(moves * len(cost) + _EXTRA_MOVES, _MOST_WORK / cells))
        self._seed += 1
        return anneal(
            candidates, targets, choice, heat * np.geomspace(*_COOLING, count), self._seed
        )

    def _targets(self, prices: Prices, optimum: Optimum) -> Targets:
        utility = self._utility
        weights = np.maximum(prices.weights, _LEAST_WEIGHT * prices.weights.max())
        # Spare rate is worth its marginal utility, which under max-min is nothing.
        spare_worth = utility.marginal(weights, optimum.rates) * (utility.maximin == 0)
        spare_share = spare_worth / (optimum.slope or 1.0) / weights
        logarithmic = (optimum.rates > utility.min_rate) & (utility.logarithmic > 0)
        targets = Targets(
            rate=optimum.rates,
            weight=weights,
            logarithmic=logarithmic.astype(float),
            least_change=np.log(spare_share.clip(1e-13, 1.0)),
            min_rate=utility.min_rate * logarithmic,
            softness=np.full(weights.shape, _SOFTNESS),
            miss=np.zeros(weights.shape),
            starvation=_STARVATION * np.vdot(weights, optimum.rates) * utility.needy,
        )
        return Targets._make(values.flatten() for values in targets)


def _neighbours(problem: Problem, columns: Columns, prices: Floats, tol: float) -> Columns:
    """The local maxima near one column of each subchannel, where one cell serves another user."""
    users = np.arange(problem.weights.shape[1])
    merit = problem.weights * problem.link_rates(columns.power)
    served = (columns.user[..., None] == users) & (columns.rate > 0)[..., None]
    links = np.array(np.nonzero(problem.own * ~served))
    loss = (merit.max(axis=2, keepdims=True) - merit)[*links]
    most = max(1, int(_NEIGHBOUR_GAINS / problem.gain[0].size))
    subchannel, cell, user = links[:, np.argsort(loss, kind="stable")[:most]]
    if not subchannel.size:
        return columns
    if problem.levels is not None:
        # Another user seldom changes the best levels, but for switching its own cell on.
        near = columns.pick(subchannel)
        each = np.arange(len(subchannel))
        lowest = problem.lowest_level[subchannel, cell]
        near.power[each, cell] = np.maximum(near.power[each, cell], lowest)
        near.user[each, cell] = user
        return with_users(problem, subchannel, near.power, near.user)
    each, gain, power = (
        np.arange(len(subchannel)),
        problem.gain[subchannel],
        columns.power[subchannel],
    )
    gain[each, cell] *= (user[:, None] == users)[..., None]
    silent = power[each, cell] == 0
    power[each[silent], cell[silent]] = 1 / problem.subchannels
    forced = dataclasses.replace(problem, gain=gain, domain=problem.domain.on(subchannel))
    found = climb_at_prices(forced, power, prices, tol, _NEIGHBOUR_SWEEPS)
    return found._replace(subchannel=subchannel)
