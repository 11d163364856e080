"""The ways to split a problem. Whatever their arguments, the parts cover it.

Twins are subchannels with the same gains and limits. They can swap places, so if any of them is in
the first part, the chosen one may as well be. The second part can then restrict them all.
"""

from typing import NamedTuple

import numpy as np

from jsppa._solver.cuts import Cuts
from jsppa._solver.problem import Domain, Problem


class PowerSplit(NamedTuple):
    """One link's power is at least `power`, or at most that."""

    subchannel: int
    cell: int
    power: float

    def parts(self, problem: Problem) -> list[Problem]:
        """The problem with that power over the value, and under it."""
        link = self.subchannel, self.cell
        least, most = problem.domain.least.copy(), problem.domain.most.copy()
        over = under = min(max(self.power, least[link]), most[link])
        if problem.levels is not None:
            levels = problem.levels[self.cell]
            under = levels[levels <= under].max()
            over = levels[levels > under].min(initial=most[link])
        least[link] = over
        most[problem.twins == problem.twins[self.subchannel], self.cell] = under
        domains = Domain(least, problem.domain.most), Domain(problem.domain.least, most)
        return [problem.changed(domain=domain) for domain in domains]


class UserSplit(NamedTuple):
    """One link names `user`, or it does not."""

    subchannel: int
    cell: int
    user: int

    def parts(self, problem: Problem) -> list[Problem]:
        """The problem in which that link names this user, and that in which it names another."""
        nameable = problem.nameable[self.subchannel, self.cell]
        if not nameable[self.user] or nameable.sum() == 1:
            return [problem]
        only, without = np.ones((2, *problem.gain.shape[:3]), bool)
        only[self.subchannel, self.cell] = np.arange(only.shape[2]) == self.user
        without[problem.twins == problem.twins[self.subchannel], self.cell, self.user] = False
        return [problem.serving(only), problem.serving(without)]


class SinrSplit(NamedTuple):
    """One link gives `user` an SINR of at least `sinr`, or at most that, or names another user."""

    subchannel: int
    cell: int
    user: int
    sinr: float

    def parts(self, problem: Problem) -> list[Problem]:
        """The problem in each of those cases."""
        link = self.subchannel, self.cell
        if not problem.own[link][self.user] > 0:
            return [problem]
        problem, *others = UserSplit(*link, self.user).parts(problem)
        limits = problem.sinr_limits
        least, most = limits.least.copy(), limits.most.copy()
        least[link] = min(max(self.sinr, least[link]), most[link])
        most[problem.twins == problem.twins[self.subchannel], self.cell] = least[link]
        halves = Domain(least, limits.most), Domain(limits.least, most)
        return [*(problem.changed(sinrs=half) for half in halves), *others]


class CountSplit(NamedTuple):
    """More than so many `links` name one user, or at most so many do."""

    cell: int
    user: int
    links: int
    fewer_first: bool = False

    def parts(self, problem: Problem) -> list[Problem]:
        """The problem with that count over the value, and up to it; or in the other order."""
        cuts = problem.cuts or Cuts.none(problem.subchannels, problem.weights.shape)
        least, most = np.zeros(problem.weights.shape), np.full(problem.weights.shape, np.inf)
        least[self.cell, self.user], most[self.cell, self.user] = self.links + 1, self.links
        halves = cuts.with_counts(least, np.inf), cuts.with_counts(0.0, most)
        return [problem.changed(cuts=half) for half in halves[:: -1 if self.fewer_first else 1]]


class AddCuts:
    """No split: the problem gets another turn, with cuts."""

    def parts(self, problem: Problem) -> list[Problem]:
        """The same allocations."""
        return [problem.changed(cuts=Cuts.none(problem.subchannels, problem.weights.shape))]


Split = PowerSplit | UserSplit | SinrSplit | CountSplit | AddCuts
