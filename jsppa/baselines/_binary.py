"""Binary power control: each link is off, or on with an L-th of its cell's budget.

Any such choice is within the budgets, so each subchannel is searched on its own.
"""

from jsppa._model.allocation import Allocation
from jsppa._model.levels import ON_OFF
from jsppa._model.network import Network
from jsppa._solver.solve import best_on_off
from jsppa.baselines._problem import Problem


def binary_power(net: Network) -> Allocation:
    """On each subchannel, the best set of cells to switch on, each serving its best user.

    The search is exact if it ends within a fixed number of nodes, which is a second or two. That
    covers 50 links on one subchannel, or 19 cells of the paper's size. Else the result is the best
    that the search has met, from a start that local search found.

    Gjendemsjø, Gesbert, Øien and Kiani, "Binary power control for sum rate maximization over
    multiple interfering links", IEEE Trans. Wireless Commun., 2008.
    """
    problem = Problem.for_sum_rate(net, "binary_power")
    on = problem.on_power() * net.pmax
    gain = net.gain * on[:, None, None]
    switches = Network(gain, net.noise, net.subchannels, net.weights, power_levels=ON_OFF)
    is_on = best_on_off(switches).power > 0
    # The search leaves out links that are far under the noise. There, all on is the best.
    return problem.allocation(problem.on_power() * (is_on | ~is_on.any(axis=1, keepdims=True)))
