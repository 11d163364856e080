"""The short way for the sum rate on one small subchannel, where a solve takes microseconds."""

import math

import numpy as np

from jsppa._model.allocation import best_users, unchecked_allocation
from jsppa._model.network import Network
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.single import solve_single
from jsppa._solver.prices.tree import maximise_sum_rate
from jsppa._solver.problem import Goal, Outcome, copied_arrays, proved

# The greatest network for the short way, which runs on one thread.
SMALL_CELLS, SMALL_USERS = 20, 16

# The work after which the long way takes over, in nodes times their cost: about 20 ms.
_WORK = 1e7


def solve_small(net: Network, goal: Goal, clock: Clock) -> Outcome:
    """The strategy that is one compiled call, unless the search turns out to be long."""
    _, cells, users, _ = net.gain.shape
    power, quota = np.empty((1, cells)), int(_WORK / ((cells + 4) * (users * cells + 20)))
    nats, nodes = solve_single(*copied_arrays(net), goal.aim, quota, power)
    clock.nodes += nodes
    if nats == HUGE:
        return maximise_sum_rate(net, goal, clock)
    allocation = unchecked_allocation(net, power, best_users(net, power))
    return Outcome(allocation, proved(nats / math.log(2)), None, np.zeros(cells))
