"""The short way for the sum rate on one small subchannel, where a solve takes microseconds."""

import numpy as np

from jsppa._model.allocation import best_users, unchecked_allocation
from jsppa._model.network import Network
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.small import solve_single
from jsppa._solver.pacing import node_cost
from jsppa._solver.problem import proved
from jsppa._solver.units import NATS, Outcome, copied_arrays

# The work after which it gives up, in nodes times their cost: about 20 ms.
_WORK = 1e7


def solve_small(net: Network, tol: float, clock: Clock) -> Outcome | None:
    """The outcome of one compiled call on one thread, unless the search turns out to be long."""
    _, cells, users, _ = net.gain.shape
    quota = int(min(_WORK / node_cost(padded(cells), cells, users), clock.nodes_left))
    power = np.empty((1, cells))
    nats, nodes = solve_single(*copied_arrays(net), tol, quota, power)
    clock.nodes += nodes
    if nats == HUGE:
        return None
    allocation = unchecked_allocation(net, power, best_users(net, power))
    return Outcome(allocation, proved(nats / NATS), None, np.zeros(cells))
