"""The two ways to split a problem. Whatever their arguments, the parts cover it.

Twins are subchannels with the same gains and limits. They can swap places, so if any of them is in
the first part, the chosen one may as well be. The second part can then restrict them all.
A link that serves nobody may as well be silent, so a part need not hold it with any power.
"""

from typing import NamedTuple

import numpy as np

from jsppa._solver.problem import Problem


class PowerSplit(NamedTuple):
    """One link's power is at least `power`, or at most that."""

    subchannel: int
    cell: int
    power: float

    def parts(self, problem: Problem) -> tuple[Problem, Problem]:
        """The problem with that power over the value, and under it."""
        link = self.subchannel, self.cell
        least, most = problem.domain.least.copy(), problem.domain.most.copy()
        power = min(max(self.power, least[link]), most[link])
        least[link] = power
        most[problem.twins == problem.twins[self.subchannel], self.cell] = power
        over, under = problem.domain._replace(least=least), problem.domain._replace(most=most)
        return problem.changed(domain=over), problem.changed(domain=under)


class UserSplit(NamedTuple):
    """One link serves `user` or nobody, or it does not serve `user`."""

    subchannel: int
    cell: int
    user: int

    def parts(self, problem: Problem) -> tuple[Problem, Problem]:
        """The problem in which that link serves only this user, and that in which it does not."""
        only, without = np.ones((2, *problem.gain.shape[:3]), bool)
        only[self.subchannel, self.cell] = np.arange(only.shape[2]) == self.user
        without[problem.twins == problem.twins[self.subchannel], self.cell, self.user] = False
        return problem.serving(only), problem.serving(without)


Split = PowerSplit | UserSplit
