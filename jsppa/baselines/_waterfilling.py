"""Water-filling, one cell at a time: selfish, or paying for the interference that it causes."""

import math

import numpy as np

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats, positive_number, whole_number
from jsppa._model.network import Network, check_network
from jsppa._solver import solve
from jsppa.baselines._problem import Problem


def iterative_waterfilling(
    net: Network, *, tol: float = 1e-6, max_iterations: int = 30
) -> Allocation:
    """From equal power, each cell in turn maximises its own rate, with interference as noise.

    A fixed point is a Nash equilibrium. Under strong interference there may be none to reach.

    It is the usual baseline of spectrum management in DSL, where it is called IWF.

    Args:
        net: The network.
        tol: Stop when a round moves no power by more than this share of its budget.
        max_iterations: Or after this many rounds.
    """
    problem = Problem.for_sum_rate(net, "iterative_waterfilling")
    tol = positive_number("tol", tol)
    power = problem.equal_power()
    for _ in range(whole_number("max_iterations", max_iterations)):
        before = power.copy()
        for cell in np.flatnonzero(problem.usable.any(axis=0)):
            interference = 1 + (problem.cross[:, cell] @ power[..., None])[..., 0]
            quality = problem.direct[:, cell] / interference
            power[:, cell] = _best_response(quality, problem.weight[cell], power[:, cell])
        if abs(power - before).max() <= tol:
            break
    return problem.allocation(power)


def priced_waterfilling(net: Network, *, time_limit: float = math.inf) -> Allocation:
    """Water-filling in which each cell pays for the rate that its interference costs the others.

    This is the local step of `capacity`, from equal power and without the global search. Under a
    fair objective or minimum rates it also adjusts the users' weights, and rounds to one user for
    each link. If it finds no way to meet the minimums, the result misses one. For energy
    efficiency it is Dinkelbach's method: power costs what the last step's efficiency was.

    Yu, "Multiuser water-filling in the presence of crosstalk", ITA, 2007.

    Args:
        net: The network.
        time_limit: Seconds after which to return the best allocation so far.
    """
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    return solve.priced_waterfilling(check_network(net), time_limit)


def _best_response(quality: Floats, weight: Floats, power: Floats) -> Floats:
    """One cell's powers, given ``[subchannel, user]`` SINR for each unit of power.

    With equal weights, the best users do not depend on the powers. Otherwise, users and powers
    are improved in turn until they agree.
    """
    subchannel = np.arange(len(quality))
    user = None
    for _ in range(10):
        # A subchannel with no power goes to the user who would gain most from a little.
        rate = weight * np.log1p(quality * np.maximum(power, 1e-12)[:, None])
        user, before = rate.argmax(axis=1), user
        if before is not None and (user == before).all():
            break
        power = _waterfill(quality[subchannel, user], weight[user])
    return power


def _waterfill(quality: Floats, weight: Floats) -> Floats:
    """Maximise Σ weight ln(1 + quality p) subject to Σ p = 1: p = weight (level − floor)⁺."""
    floor = 1 / np.maximum(weight * quality, 1e-300)
    # Measured from the lowest floor, the budget is not lost to rounding at a low SINR.
    floor -= floor.min()
    weight = np.maximum(weight, 1e-300)
    order = floor.argsort()
    level = ((1 + (weight * floor)[order].cumsum()) / weight[order].cumsum()).min()
    power = weight * np.maximum(level - floor, 0)
    return power / power.sum()
