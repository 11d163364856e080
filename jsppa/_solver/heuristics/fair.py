"""The heuristics for a fair objective or minimum rates, and how hard each of them is tried."""

import itertools
import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool
from jsppa._solver.heuristics.exchange import exchanges
from jsppa._solver.heuristics.incumbent import Heuristics, Incumbent
from jsppa._solver.heuristics.local_search import equal_power
from jsppa._solver.heuristics.pricing import estimate_prices
from jsppa._solver.heuristics.rounding import Rounding
from jsppa._solver.heuristics.scheduling import schedule_users
from jsppa._solver.oracles.counting import match_users
from jsppa._solver.problem import Prices, Problem, Solution
from jsppa._solver.utility import Utility

# An attempt at rounding fails if it closes less than this share of the gap.
_GAIN = 0.03

# Rounding ends after this many failures in a row. A baseline makes this many attempts in all.
_ATTEMPTS = 5

# A gap of up to this many tolerances is a near miss,
_NEAR_MISS = 1.3

# which is worth this many.
_NEAR_ATTEMPTS = 40

# The share of the tolerance that rounding may leave.
_ROUNDING_SHARE = 0.7

# The same where the oracle is costly, and needs all the room that it can get.
_COSTLY_ROUNDING_SHARE = 0.05

# The search can make do with little. So that share grows by this at each failure,
_CONCESSION = 0.05

# up to this.
_GREATEST_SHARE = 0.97

# Allocations that differ by less than this share of the tolerance are about as good.
_SLIGHT = 0.2

# Scheduling and power control alternate at most this many times.
_ALTERNATIONS = 4

# They are tried if two attempts at rounding leave this many tolerances.
_FAR = 2

# There, a silent link is scheduled as if it sent this share of equal power.
_PROBE = 0.1

# Branches seldom hold a better allocation, so on a large problem one in so many is tried.
_ROUND_EVERY = 4

# Moves and swaps are tried on up to this many links (subchannels times cells).
_EXCHANGE_UP_TO = 100

# One pass tries as many of them as hold this many links between them.
_EXCHANGE_WORK = 1500

# A mixture is nearly whole if its dominant columns give each needy user this share of its rate.
_NEARLY_WHOLE = 0.7

# From this share it is whole, and is tried even if those users were before.
_WHOLE = 0.999

# Restarts run power control this often for a second of branching, which adds about a quarter.
_TRIES_A_SECOND = 50

# Annealing takes as long as this many such tries.
_ANNEALING_TRIES = 5

# A restart tries this many of the most promising moves, since the rest seldom gain.
_PROMISING = 12

# It takes one that gains this share.
_RESTART_GAIN = 1e-3


class Fair(Heuristics):
    """For several subchannels. `costly` is that of the `Strategy`."""

    def __init__(
        self,
        problem: Problem,
        utility: Utility,
        incumbent: Incumbent,
        clock: Clock,
        *,
        costly: bool,
    ) -> None:
        super().__init__(problem, utility, incumbent, clock)
        self._costly = costly
        self._rounding = Rounding(problem, utility, incumbent.goal.aim, clock)
        self._branches = 0
        self._polished: set[bytes] = set()
        self._tries = _ANNEALING_TRIES + _PROMISING
        self._exchanged: Solution | None = None

    def begin(self) -> tuple[Prices, Columns]:
        problem, utility = self.problem, self.utility
        prices, columns = estimate_prices(problem, utility, self.clock)
        latest = columns.pick(np.arange(problem.subchannels))
        self.incumbent.offer(utility.solution(problem, latest.power, latest.user))
        matched = match_users(problem.own > 0, utility.needy).user
        user = np.where(matched < 0, latest.user, matched)
        self.incumbent.offer(utility.solution(problem, equal_power(problem), user))
        if self._costly:
            # The bound may stay loose, and then the allocation is what the solve is for.
            self._alternate(latest.power)
        return prices, columns

    def explore(self, pool: Pool, prices: Prices) -> None:
        self._rounding.explore(pool, prices, pool.leaders(prices))

    def round_root(self, pool: Pool, mixture: Mixture, upper: float) -> None:
        """Round the mixture again and again, while that is needed and may help."""
        incumbent, failures = self.incumbent, 0
        share = _COSTLY_ROUNDING_SHARE if self._costly else _ROUNDING_SHARE
        for attempt in itertools.count() if incumbent.goal.search else range(_ATTEMPTS):
            if incumbent.closes(upper) or incumbent.closes(pool.estimate(mixture.prices), share):
                break
            worthwhile = incumbent.value + _GAIN * (mixture.value - max(incumbent.value, 0.0))
            solution, chosen = self._rounding.attempt(pool, mixture)
            incumbent.offer(solution)
            if attempt == 1 and not incumbent.closes(mixture.value, _FAR):
                self._alternate(mixture.mean(mixture.columns.power))
            gained = incumbent.value > worthwhile and mixture.value > -math.inf
            failures = 0 if gained else failures + 1
            near_miss = incumbent.closes(mixture.value, _NEAR_MISS)
            allowed = _NEAR_ATTEMPTS if near_miss else _ATTEMPTS
            conceded = min(share + _CONCESSION * failures, _GREATEST_SHARE)
            if failures >= allowed or incumbent.closes(mixture.value, conceded):
                break
            self._rounding.explore(pool, mixture.prices, chosen)
        self._exchange(pool.estimate(mixture.prices))

    def round(self, pool: Pool, mixture: Mixture, upper: float) -> None:
        self._branches += 1
        if self._branches % _ROUND_EVERY == 0:
            self.incumbent.offer(self._rounding.attempt(pool, mixture)[0])
            self._exchange(upper)

    def round_small(self, pool: Pool, mixture: Mixture, upper: float, effort: float) -> None:
        """Set the powers if the mixture is nearly whole. Now and then, restart the local search."""
        near, users = mixture.dominant(), self.utility.weights.shape[1]
        rates, wanted = near.by_user(users), mixture.columns.by_user(users, mixture.share)
        served = np.where(near.rate > 0, near.user, -1).tobytes()
        nearly_whole = (rates >= _NEARLY_WHOLE * wanted)[self.utility.needy].all()
        if (rates >= _WHOLE * wanted).all() or (nearly_whole and served not in self._polished):
            self._polished.add(served)
            self.incumbent.offer(self._rounding.polish(near.power, near.user))
        if self._tries < _TRIES_A_SECOND * effort:
            self._tries += _ANNEALING_TRIES
            self.incumbent.offer(self._descend(self._rounding.attempt(pool, mixture)[0]))
        self._exchange(upper)

    def _descend(self, found: Solution) -> Solution:
        """Make the most promising moves and swaps while one of them gains."""
        while found.multipliers is not None and not self.clock.expired:
            start = found
            nearby = exchanges(self.problem, self.utility, start, found.multipliers.prices.weights)
            for power, user in itertools.islice(nearby, _PROMISING):
                self._tries += 1
                found = self._rounding.polish(power, user)
                if found.value > start.value * (1 + _RESTART_GAIN):
                    break
            else:
                return start
        return found

    def adopt(self, feasible: Solution, upper: float) -> None:
        """Improve an allocation that was found for the minimum rates alone."""
        self.incumbent.offer(feasible)
        self.incumbent.offer(self._rounding.polish(feasible.power, feasible.user))
        self._exchange(upper)

    def _alternate(self, power: Floats) -> None:
        """Alternate between the best users for the powers, and the best powers for the users.

        Where users have only a subchannel or two each, this does better than rounding.
        """
        power, last = np.maximum(power, _PROBE * equal_power(self.problem)), -math.inf
        for _ in range(_ALTERNATIONS):
            user = schedule_users(self.problem.link_rates(power), self.utility, self.clock)
            found = self._rounding.polish(power * (user >= 0), user.clip(0))
            self.incumbent.offer(found)
            if found.value <= last * (1 + _SLIGHT * self.incumbent.goal.aim):
                break
            power, last = found.power, found.value

    def _exchange(self, upper: float) -> None:
        """Move and swap the best allocation's subchannels while that gains, up to about `upper`."""
        incumbent, links = self.incumbent, self.problem.domain.most.size
        while links <= _EXCHANGE_UP_TO and incumbent.best is not self._exchanged:
            start = self._exchanged = incumbent.best
            if start.multipliers is None:
                return
            nearby = exchanges(self.problem, self.utility, start, start.multipliers.prices.weights)
            for power, user in itertools.islice(nearby, _EXCHANGE_WORK // links):
                if incumbent.closes(upper, _ROUNDING_SHARE):
                    return
                incumbent.offer(self._rounding.polish(power, user))
                if incumbent.value > start.value * (1 + _SLIGHT * incumbent.goal.aim):
                    break
            else:
                self._exchanged = incumbent.best
