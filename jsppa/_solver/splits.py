"""The two ways to split a problem. Whatever their arguments, the parts cover it.

Twins are subchannels with the same gains and limits. They can swap places, so if any of them is in
the first part, the chosen one may as well be. The second part can then restrict them all.
A link that serves nobody may as well be silent, so a part need not hold it with any power.
"""

from typing import NamedTuple

import numpy as np

from jsppa._solver.kernels.margins import UP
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
        if problem.levels is None:
            return [problem.changed(domain=domain) for domain in domains]
        feasible = (domain for domain in domains if domain.least.sum(axis=0).max() <= UP)
        return [problem.changed(domain=_affordable(problem, domain)) for domain in feasible]


def _affordable(problem: Problem, domain: Domain) -> Domain:
    """Without the levels that the least powers of the other subchannels leave no room for."""
    room = domain.least + np.maximum(UP - domain.least.sum(axis=0), 0.0)
    return domain._replace(most=np.minimum(domain.most, problem.round_down(room)))


class UserSplit(NamedTuple):
    """One link serves `user` or nobody, or it does not serve `user`."""

    subchannel: int
    cell: int
    user: int

    def parts(self, problem: Problem) -> list[Problem]:
        """The problem in which that link serves only this user, and that in which it does not."""
        only, without = np.ones((2, *problem.gain.shape[:3]), bool)
        only[self.subchannel, self.cell] = np.arange(only.shape[2]) == self.user
        without[problem.twins == problem.twins[self.subchannel], self.cell, self.user] = False
        return [problem.serving(only), problem.serving(without)]


Split = PowerSplit | UserSplit
