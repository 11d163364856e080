"""A cheap estimate of the best prices and weights for a fair problem, by subgradient steps."""

import dataclasses
import functools

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.columns import Columns, with_users
from jsppa._solver.heuristics.local_search import (
    ROUGH_TOL,
    climb,
    climb_at_prices,
    equal_power,
    flip_cells,
)
from jsppa._solver.heuristics.steps import SignSteps
from jsppa._solver.problem import Prices, Problem
from jsppa._solver.utility import Utility

# The estimate takes this many steps.
_STEPS = 50

# It keeps the columns of this many of the last, as a start for the master program.
_KEPT_STEPS = 13

# The first and the longest step in the ln weight of one user.
_USER_STEPS = {"first": 0.1, "longest": 0.3}

# The same for all the users of a cell together.
_CELL_STEPS = {"first": 0.2, "longest": 0.5}

# Cells are switched off and on at one step in this many.
_FLIPS_EVERY = 4

# Past this many cells that is too slow to do so often,
_MANY_CELLS = 20

# and it is one step in this many.
_FLIPS_RARELY = 20

# The sweeps of water-filling at new weights, which start near their maximum.
_STEP_SWEEPS = 4

# The accuracy of the climb that sets the prices of power at each step.
_CLIMB_TOL = 1e-5

# The spread of ln gain that tells twin subchannels apart. Less leaves the weights swinging.
_TWIN_FADING = 0.25

# A user that has only a minimum rate starts with this weight.
_GUARANTEE_WEIGHT = 0.1

# No weight rises past this, as it would without end for a minimum that cannot be met.
_GREATEST_WEIGHT = 1e6


def estimate_prices(problem: Problem, utility: Utility, clock: Clock) -> tuple[Prices, Columns]:
    """Prices near the best, and the columns met on the way to them, the latest first.

    A user's weight rises while its rate is under its target, and falls while it is over. Users of
    one cell trade subchannels at a slight change of weights, and cells trade interference only at
    a large one. So each cell's weights also move together, with a step of their own.
    """
    faded = _with_twins_apart(problem)
    power, power_prices = equal_power(problem), np.ones(problem.cells)
    weights = np.where(utility.weights > 0, utility.weights, _GUARANTEE_WEIGHT * utility.needy)
    user_steps, cell_steps = SignSteps(**_USER_STEPS), SignSteps(**_CELL_STEPS)
    flips_every = _FLIPS_EVERY if problem.cells <= _MANY_CELLS else _FLIPS_RARELY
    met: list[Columns] = []
    for step in range(_STEPS):
        weighted, _, unit = faded.at(utility.admissible(Prices(power_prices, weights)))
        if step % flips_every == flips_every - 1:
            power = flip_cells(weighted, power, power_prices, clock)
        elif step:
            power = climb_at_prices(weighted, power, power_prices, ROUGH_TOL, _STEP_SWEEPS).power
        found = climb(weighted, utility.cost / unit, power, power_prices, _CLIMB_TOL, clock)
        power, power_prices = found.columns.power, found.prices
        met.append(found.columns)
        rates = found.columns.by_user(weights.shape[1])
        prices = Prices(power_prices, weighted.weights)
        optimum = utility.bound_given(prices, float(np.vdot(prices.weights, rates)))
        if clock.expired:
            break
        short = (optimum.rates - rates) * utility.needy
        short *= (short > 0) | (weights > utility.linear)
        change = user_steps.along(short) + cell_steps.along((weights * short).sum(axis=1))[:, None]
        weights = np.clip(weights * np.exp(change * (short != 0)), utility.linear, _GREATEST_WEIGHT)
    columns = functools.reduce(Columns.join, met[::-1][:_KEPT_STEPS]).distinct()
    if faded is not problem:
        columns = with_users(problem, columns.subchannel, columns.power, columns.user)
    return prices.times(optimum.slope or unit), columns


def expected_rates(problem: Problem, utility: Utility, prices: Prices, near: Columns) -> Floats:
    """``[cell, user]`` positive rates, about those of the optimum `near` these columns."""
    rates = near.by_user(prices.weights.shape[1])
    optimum = utility.bound_given(prices, float(np.vdot(prices.weights, rates)))
    typical = problem.link_rates(equal_power(problem)).mean(axis=0)
    rough = np.maximum(np.maximum(rates, typical), utility.min_rate)
    rates = np.where(utility.essential & (optimum.value > 0), optimum.rates, rough)
    return np.where(rates > 0, rates, 1.0)


def _with_twins_apart(problem: Problem) -> Problem:
    """The problem with a little fading on twin subchannels, which would else all serve one user."""
    copies = problem.twins < np.arange(problem.subchannels)
    if not copies.any():
        return problem
    gain = problem.gain.copy()
    own = np.einsum("lkmk->lkm", gain)
    own[copies] *= np.random.default_rng(0).lognormal(0.0, _TWIN_FADING, own[copies].shape)
    return dataclasses.replace(problem, gain=gain)
