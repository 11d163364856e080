"""Search whole subchannels, with coarse passes over all of them if the fine one takes long."""

from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import rates_at
from jsppa._solver.subchannel.search import Search, unpaid

# The slack of each coarse pass, as a share of the rate. Each takes about three times the nodes of
# the last, and is made only if that is a small part of what the fine search still needs.
_SHARES, _GROWTH = (0.2, 0.05, 0.012), 3


def coarse_passes(problem: Problem, prices: Floats, fine: Search, clock: Clock) -> Iterator[None]:
    """Lower the ceilings of `fine` and advance it, in short steps, until no pass is left."""
    rate, effort = rates_at(problem, fine.points[:, : problem.cells]).mean(), 0.5
    for share in _SHARES:
        if share * rate < _GROWTH * fine.slack[0]:
            return
        while fine.effort_left < _GROWTH**2 * effort:
            if fine.finished:
                return
            fine.advance()
            yield
        slack = np.full(len(fine.points), share * rate)
        coarse = Search(problem.gains, unpaid(problem, prices), fine.points, slack, clock)
        while not coarse.finished:
            coarse.advance()
            fine.ceilings = np.minimum(fine.ceilings, coarse.bounds())
            fine.offer(np.arange(len(slack)), coarse.points, coarse.values)
            yield
        effort = max(effort, coarse.effort)
