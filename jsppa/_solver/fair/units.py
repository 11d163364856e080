"""From a network to its fair problem, and from the solver's outcome back to the user's units."""

import dataclasses
import math

import numpy as np

from jsppa._model.allocation import (
    Allocation,
    all_sinr,
    feasible,
    spectral_efficiency,
    within_budget,
)
from jsppa._model.checks import Floats
from jsppa._model.network import Network, changed
from jsppa._model.objectives import counted
from jsppa._solver.clock import Clock
from jsppa._solver.fair.power_control import Schedule
from jsppa._solver.fair.scheduling import schedule_users
from jsppa._solver.fair.utility import UTILITIES, Utility
from jsppa._solver.problem import Problem, Scaling

NATS = math.log(2)  # in a bit


def scaled_utility(net: Network, cost: Floats | float = 0.0) -> tuple[Utility, float]:
    """The network's objective in the solver's units, and the bit/s/Hz in one unit of it."""
    kind = UTILITIES[net.objective]
    weights, factor = kind.scaled(net.weights * counted(net))
    min_rate = np.zeros(weights.shape) if net.min_rate is None else net.min_rate * NATS
    return kind(weights, min_rate, cost=cost * NATS / factor), factor / NATS


def scaled_problem(net: Network, utility: Utility) -> tuple[Problem, Utility]:
    """The network's links, and its utility with a bound on those that are left out."""
    # Weights are prices here, so at first each user that matters at all has a weight of 1.
    scaling = Scaling(changed(net, weights=1.0 * ((utility.weights > 0) | utility.needy)))
    problem = scaling.problem.changed(cost=np.zeros(net.cells) + utility.cost)
    return problem, dataclasses.replace(utility, left_out=scaling.left_out)


def to_allocation(net: Network, schedule: Schedule) -> Allocation:
    """A schedule in the unit of `pmax`."""
    watts = within_budget(schedule.power * net.pmax, net.pmax)
    return feasible(net, Allocation(watts, np.where(watts > 0, schedule.user, -1)))


def scheduled(net: Network, power: Floats, clock: Clock) -> Allocation:
    """These powers, in the unit of `pmax`, with the users that suit a fair problem."""
    rates = spectral_efficiency(net, all_sinr(net, power)) * NATS
    return feasible(net, Allocation(power, schedule_users(rates, scaled_utility(net)[0], clock)))
