"""The best allocation of a fair solve, and how hard to look for a better one."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.fair.counting import match_users
from jsppa._solver.fair.exchange import exchanges
from jsppa._solver.fair.master import FairMaster
from jsppa._solver.fair.power_control import Schedule, as_it_is
from jsppa._solver.fair.rounding import Rounding
from jsppa._solver.fair.scheduling import schedule_users
from jsppa._solver.fair.settings import Settings
from jsppa._solver.fair.utility import Utility
from jsppa._solver.prices.dual import PLAIN_CELLS
from jsppa._solver.prices.master import Columns, Mixture
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import equal_power

# Rounding ends after this many attempts in a row that gain little; or after several times as many,
# if the gap is only just too wide.
_ATTEMPTS, _NEAR_MISS = 5, 8

# The share of the tolerance that rounding may leave: little where clusters make the search costly.
_SHARES = 0.7, 0.05

# Users are scheduled for fixed powers this many times at most, in cells of up to this many
# subchannels times users.
_ALTERNATIONS, _MOST_SCHEDULED = 4, 20_000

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
        settings: Settings,
        threshold: float | None,
        first: Columns,
    ) -> None:
        self._problem, self._utility, self._settings = problem, utility, settings
        self._tol, self._threshold = settings.tol, threshold
        self._share = _SHARES[problem.cells > PLAIN_CELLS]
        self.rounding = Rounding(problem, utility, settings.tol, settings.clock)
        self.best = as_it_is(problem, utility, first.power, first.user)
        self._exchanged: Schedule | None = None
        self._rescheduled = False
        if (matched := match_users(problem, utility.needy)) is not None:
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
        return bound <= self.target(share) or self._settings.clock.expired

    def round(self, master: FairMaster, mixture: Mixture) -> Iterator[int]:
        """Round the root's mixture while that is needed and may help. Yields the attempts made."""
        attempts = failures = 0
        while not self.closes(master.dual(mixture.prices), self._share):
            before = self.best.rate
            effort = min(1 + attempts // _ATTEMPTS, 4)
            schedule, chosen = self.rounding.attempt(master, mixture, effort)
            self.offer(schedule)
            if attempts and schedule.rate > self.best.rate * (1 - 0.2 * self._tol):
                self.offer(self.rounding.refine(schedule))
            if attempts == 1 and not self._rescheduled and not self.closes(mixture.rate, 2):
                self.reschedule(mixture.mean())
            gained = self.best.rate > max(before, 0.97 * before + 0.03 * mixture.rate)
            attempts, failures = attempts + 1, 0 if gained else failures + 1
            content = mixture.rate <= self.best.rate * (1 + 0.7 * self._settings.content)
            if (
                # The search wants some of the tolerance, but can make do with little.
                self.closes(mixture.rate, min(self._share + 0.05 * failures, 0.97))
                or (content and attempts >= _ATTEMPTS and not self.closes(mixture.rate, 1.1))
                or failures >= _ATTEMPTS * (_NEAR_MISS if self.closes(mixture.rate, 1.3) else 1)
            ):
                return
            yield attempts
            self.rounding.explore(master, mixture.prices, chosen)

    def reschedule(self, power: Floats) -> None:
        """Alternate between the best users for the powers, and the best powers for the users.

        Where users have only a subchannel or two each, this does better than rounding.
        """
        self._rescheduled = True
        if self._problem.gain[:, 0, :, 0].size > _MOST_SCHEDULED:
            return
        equal = equal_power(self._problem)
        for start in equal, np.maximum(power, 0.1 * equal):
            last = -math.inf
            for _ in range(_ALTERNATIONS):
                rates = self._problem.link_rates(start)
                user = schedule_users(rates, self._utility, self._settings.clock)
                found = self.rounding.polish(start * (user >= 0), user.clip(0))
                self.offer(found)
                if found.rate <= last * (1 + 0.3 * self._tol):
                    break
                start, last = found.power, found.rate

    def start_from(self, feasible: Schedule, upper: float) -> Schedule:
        """Improve an allocation that was found for the minimum rates alone. Returns the best."""
        self.offer(feasible)
        self.offer(self.rounding.polish(feasible.power, feasible.user))
        self.exchange(upper)
        return self.best

    def exchange(self, upper: float) -> None:
        """Move and swap the best allocation's subchannels while that gains, up to about `upper`."""
        links = self.best.power.size
        while links <= _FEW_LINKS and self.best is not self._exchanged and self.best.weights.any():
            start, nearby = self.best, exchanges(self._problem, self._utility, self.best)
            for power, user in itertools.islice(nearby, _EXCHANGE_LINKS // links):
                if self.closes(upper, 0.8):
                    return
                self.offer(self.rounding.polish(power, user))
                if self.best.rate > start.rate * (1 + 0.05 * self._tol):
                    break
            else:
                self._exchanged = self.best
