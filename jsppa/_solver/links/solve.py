"""A fair problem on one subchannel, from end to end."""

import math
from collections.abc import Callable

import numpy as np

from jsppa._model.checks import Floats
from jsppa._model.network import Network
from jsppa._solver.fair.solve import FairSolver, Finding
from jsppa._solver.fair.utility import MaxMin, ProportionalFair, SumRate, Utility
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.links.links import Links
from jsppa._solver.problem import Flags


class LinkSolver(FairSolver):
    """The strategy for one subchannel, where feasibility is a linear system."""

    _few = 64

    def _optimise(self) -> Finding:
        links = Links(self._problem, self._utility, self._goal.aim, self._clock)
        if (proof := links.decide()) is not None:
            return self._refuted_by(proof, self._utility.min_rate > 0)
        links.offer(links.at_full_power())
        if links.best.rate >= 0:
            (_METHODS[type(self._utility)] if self._goal.search else Links.climb)(links)
        return Finding(links.best, links.upper, links.clock.limit)

    def _meet(self, users: Flags, quick: bool) -> Finding:
        wanted = SumRate(np.zeros(users.shape), self._utility.min_rate * users)
        links = Links(self._problem, wanted, self._goal.aim, self._clock)
        if (proof := links.decide()) is not None:
            return self._refuted_by(proof, users)
        return Finding(self._valued(links.best), math.inf, links.clock.limit)

    def _refuted_by(self, power: Floats, users: Flags) -> Finding:
        return self._refuted(power[:, None] / np.maximum(self._utility.min_rate, TINY), users)


_METHODS: dict[type[Utility], Callable[[Links], None]] = {
    SumRate: Links.search,
    MaxMin: Links.bisect,
    ProportionalFair: Links.maximise_concave,
}


def fair_solver(net: Network) -> type[FairSolver]:
    """The solver for this network's fair objective or minimum rates."""
    return FairSolver if net.subchannels > 1 else LinkSolver
