"""The best allocation of a fair solve, and how hard to look for a better one."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.fair.counting import match_users
from jsppa._solver.fair.exchange import exchanges
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.power_control import Schedule, as_it_is
from jsppa._solver.fair.rounding import Rounding
from jsppa._solver.fair.scheduling import schedule_users
from jsppa._solver.fair.utility import Utility
from jsppa._solver.prices.dual import PLAIN_CELLS
from jsppa._solver.prices.master import Columns, Mixture
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import equal_power

# Rounding ends after this many attempts in a row that close less than this share of the gap.
_ATTEMPTS, _GAIN = 5, 0.03

# A gap of up to this many tolerances is a near miss, and worth this many attempts.
_NEAR_MISS, _NEAR_ATTEMPTS = 1.3, 40

# The share of the tolerance that rounding may leave: little where clusters make the search costly.
_SHARES = 0.7, 0.05

# The search can make do with little. So that share grows by this at each failure, up to this.
_CONCESSION, _GREATEST_SHARE = 0.05, 0.97

# Allocations that differ by less than this share of the tolerance are about as good.
_SLIGHT = 0.2

# Users are scheduled for fixed powers this many times at most, in cells of up to this many
# subchannels times users.
_ALTERNATIONS, _MOST_SCHEDULED = 4, 20_000

# That is done if rounding leaves this many tolerances. A silent link gets this much of equal power.
_FAR, _PROBE = 2, 0.1

# Moves and swaps are tried on up to this many links (subchannels times cells). One pass tries as
# many allocations as hold the second number of links between them.
_FEW_LINKS, _EXCHANGE_LINKS = 100, 1500


class Incumbent:
    """With a `threshold`, any allocation whose utility reaches that is good enough.

    Attributes:
        best: The best allocation found, whose `rate` is -inf until one meets the minimum rates.
    """

    def __init__(
        self,
        problem: Problem,
        utility: Utility,
        tol: float,
        clock: Clock,
        threshold: float | None,
        first: Columns,
    ) -> None:
        self._problem, self._utility, self._clock = problem, utility, clock
        self._tol, self._threshold = tol, threshold
        self.rounding = Rounding(problem, utility, tol, clock)
        self.best = as_it_is(problem, utility, first.power, first.user)
        self._exchanged: Schedule | None = None
        matched, _ = match_users(problem.own > 0, utility.needy)
        user = np.where(matched < 0, first.user, matched)
        self.offer(as_it_is(problem, utility, equal_power(problem), user))

    def offer(self, schedule: Schedule) -> None:
        """Keep an allocation if it is the best so far."""
        if schedule.rate > self.best.rate:
            self.best = schedule

    def target(self, share: float = 1.0) -> float:
        """The greatest bound that closes a branch; or with that share of the tolerance."""
        near = self.best.rate * (1 + share * self._tol)
        if self._threshold is None:
            return near
        if self.best.rate >= self._threshold:
            return math.inf
        return max(near, self._threshold * (1 - (1 - share) * self._tol) * (1 - 1e-15))

    def closes(self, bound: float, share: float = 1.0) -> bool:
        """Whether this bound would do, or time is up."""
        return bound <= self.target(share) or self._clock.expired

    def round(self, master: FairMaster, mixture: Mixture) -> Iterator[None]:
        """Round the root's mixture while that is needed and may help. Yields after each attempt."""
        share, failures = _SHARES[self._problem.cells > PLAIN_CELLS], 0
        for attempt in itertools.count():
            if self.closes(master.dual(mixture.prices), share):
                return
            before = self.best.rate
            schedule, chosen = self.rounding.attempt(master, mixture)
            self.offer(schedule)
            if attempt == 1 and not self.closes(mixture.rate, _FAR):
                self.reschedule(mixture.mean())
            yield
            gained = self.best.rate > max(before, (1 - _GAIN) * before + _GAIN * mixture.rate)
            failures = 0 if gained else failures + 1
            attempts = _NEAR_ATTEMPTS if self.closes(mixture.rate, _NEAR_MISS) else _ATTEMPTS
            conceded = min(share + _CONCESSION * failures, _GREATEST_SHARE)
            if failures >= attempts or self.closes(mixture.rate, conceded):
                return
            self.rounding.explore(master, mixture.prices, chosen)

    def reschedule(self, power: Floats) -> None:
        """Alternate between the best users for the powers, and the best powers for the users.

        Where users have only a subchannel or two each, this does better than rounding.
        """
        if self._problem.gain[:, 0, :, 0].size > _MOST_SCHEDULED:
            return
        power, last = np.maximum(power, _PROBE * equal_power(self._problem)), -math.inf
        for _ in range(_ALTERNATIONS):
            user = schedule_users(self._problem.link_rates(power), self._utility, self._clock)
            self.offer(found := self.rounding.polish(power * (user >= 0), user.clip(0)))
            if found.rate <= last * (1 + _SLIGHT * self._tol):
                break
            power, last = found.power, found.rate

    def start_from(self, feasible: Schedule, upper: float) -> None:
        """Improve an allocation that was found for the minimum rates alone."""
        self.offer(feasible)
        self.offer(self.rounding.polish(feasible.power, feasible.user))
        self.exchange(upper)

    def exchange(self, upper: float) -> None:
        """Move and swap the best allocation's subchannels while that gains, up to about `upper`."""
        links = self.best.power.size
        while links <= _FEW_LINKS and self.best is not self._exchanged and self.best.weights.any():
            start, nearby = self.best, exchanges(self._problem, self._utility, self.best)
            for power, user in itertools.islice(nearby, _EXCHANGE_LINKS // links):
                if self.closes(upper, _SHARES[0]):
                    return
                self.offer(self.rounding.polish(power, user))
                if self.best.rate > start.rate * (1 + _SLIGHT * self._tol):
                    break
            else:
                self._exchanged = self.best
