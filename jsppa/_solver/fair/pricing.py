"""Local search on each subchannel at given prices, and a cheap estimate of the best prices."""

import dataclasses
import functools

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.fair.steps import SignSteps
from jsppa._solver.fair.utility import LEAST_WEIGHT, SumRate, Utility
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import (
    ROUGH_TOL,
    climb,
    climb_at_prices,
    equal_power,
    flip_cells,
)

# The estimate of the prices takes this many steps, and keeps the columns of this many of the last.
_STEPS, _KEPT_STEPS = 50, 12

# The first and the longest step in ln weight: of a user, and of all the users of a cell.
_USER_STEPS, _CELL_STEPS = (0.1, 0.3), (0.2, 0.5)

# Cells are switched off and on at every fourth step. Past 20 cells that is too slow to do so often.
_FLIPS_EVERY, _MANY_CELLS, _FLIPS_RARELY = 4, 20, 20

# The spread of ln gain that tells twin subchannels apart. Less leaves the weights swinging.
_TWIN_FADING = 0.25

# The gains that one look at neighbouring columns may copy.
_NEIGHBOUR_GAINS = 6e6

# Sweeps of water-filling for a neighbour, and between two steps: both start near their maximum.
_NEIGHBOUR_SWEEPS, _STEP_SWEEPS = 30, 4

# A user that has only a minimum rate starts with this weight.
_GUARANTEE_WEIGHT = 0.1


def priced(problem: Problem, prices: Floats) -> tuple[Problem, Floats, float]:
    """The weighted sum rate that these prices ask for, its prices of power, and their unit."""
    unit = float(prices[:, 1:].max()) or 1.0
    weights = np.maximum(prices[:, 1:] / unit, LEAST_WEIGHT)
    return problem.changed(weights=weights), prices[:, 0] / unit, unit


def with_users(problem: Problem, columns: Columns) -> Columns:
    """The columns with their rates. `problem` is on their subchannels.

    Users that are not given, or that the problem leaves out, are the best for its weights.
    """
    power = np.clip(columns.power, *problem.domain)
    rates = problem.link_rates(power)
    merit = problem.weights * rates
    if columns.user is not None:
        given = columns.user[..., None] == np.arange(rates.shape[2])
        merit[given & (rates > 0)] = np.inf
    user = merit.argmax(axis=2)
    rate = np.take_along_axis(rates, user[..., None], axis=2)[..., 0]
    return Columns(columns.subchannel, power, rate, user)


def by_user(columns: Columns, share: Floats | float, users: int) -> Floats:
    """``[cell, user]`` rates of these shares of the columns."""
    cells = columns.power.shape[1]
    places = (np.arange(cells) * users + columns.user).ravel()
    rates = np.bincount(places, (columns.rate.T * share).T.ravel(), cells * users)
    return np.asarray(rates, float).reshape(cells, users)


def worth(columns: Columns, prices: Floats) -> Floats:
    """What each column's rates are worth, less the cost of its power."""
    weights = prices[np.arange(len(prices)), 1 + columns.user]
    return np.asarray((weights * columns.rate).sum(axis=1) - columns.power @ prices[:, 0])


def maximisers(
    problem: Problem, starts: Columns, prices: Floats, tol: float, flips: Clock | None = None
) -> Columns:
    """The local maxima from these starts. Given a clock, it also switches cells off and on."""
    problem, power_prices, unit = priced(problem, prices)
    problem, power = problem.on(starts.subchannel), starts.power
    if flips:
        power = flip_cells(problem, power, power_prices, flips)
    power, _ = climb_at_prices(problem, power, power_prices, tol / unit)
    return with_users(problem, Columns(starts.subchannel, power))


def neighbours(problem: Problem, columns: Columns, prices: Floats, tol: float) -> Columns:
    """The local maxima near these columns at which one cell serves another user."""
    problem, power_prices, unit = priced(problem, prices)
    around, users = problem.on(columns.subchannel), np.arange(problem.weights.shape[1])
    merit = problem.weights * around.link_rates(columns.power)
    current = (columns.user[..., None] == users) & (columns.rate > 0)[..., None]
    column, cell, user = np.nonzero(around.own * ~current)
    loss = (merit.max(axis=2, keepdims=True) - merit)[column, cell, user]
    chosen = np.argsort(loss, kind="stable")[: max(1, int(_NEIGHBOUR_GAINS / around.gain[0].size))]
    if not chosen.size:
        return columns
    column, cell, user, each = column[chosen], cell[chosen], user[chosen], np.arange(len(chosen))
    forced, power = around.on(column), columns.power[column]
    forced.gain[each, cell] *= (user[:, None] == users)[..., None]
    silent = power[each, cell] == 0
    power[each[silent], cell[silent]] = 1 / len(problem.gain)
    power, _ = climb_at_prices(forced, power, power_prices, tol / unit, _NEIGHBOUR_SWEEPS)
    return with_users(forced, Columns(columns.subchannel[column], power))


def estimate_prices(problem: Problem, utility: Utility, clock: Clock) -> tuple[Floats, Columns]:
    """Prices near the best, and the columns met on the way to them, the latest first.

    A user's weight rises while its rate is under its target, and falls while it is over. Users of
    one cell trade subchannels at a slight change of weights, and cells trade interference only at
    a large one. So each cell's weights also move together, with a step of their own.
    """
    real, problem = problem, _with_twins_apart(problem)
    power, power_prices = equal_power(problem), np.ones(problem.cells)
    weights = np.where(utility.weights > 0, utility.weights, _GUARANTEE_WEIGHT * utility.needy)
    user_steps, cell_steps = SignSteps(*_USER_STEPS), SignSteps(*_CELL_STEPS)
    flips_every = _FLIPS_EVERY if problem.cells <= _MANY_CELLS else _FLIPS_RARELY
    met: list[Columns] = []
    for step in range(_STEPS):
        weighted, _, unit = priced(problem, np.column_stack([power_prices, weights]))
        weighted = weighted.changed(cost=problem.cost / unit)
        if step % flips_every == flips_every - 1:
            power = flip_cells(weighted, power, power_prices, clock)
        elif step:
            power, _ = climb_at_prices(weighted, power, power_prices, ROUGH_TOL, _STEP_SWEEPS)
        power, _, power_prices = climb(weighted, power, power_prices, 1e-5, clock)
        met = [with_users(weighted, Columns.of(power)), *met[:_KEPT_STEPS]]
        rates = by_user(met[0], 1.0, weights.shape[1])
        optimum = utility.under(weighted.weights, power_prices, (weighted.weights * rates).sum())
        prices = np.column_stack([power_prices, weighted.weights]) * (optimum.slope or unit)
        if clock.expired:
            break
        least = utility.weights * (isinstance(utility, SumRate))
        short = (optimum.rates - rates) * utility.needy
        short *= (short > 0) | (weights > least)
        change = user_steps.along(short) + cell_steps.along((weights * short).sum(axis=1))[:, None]
        weights = np.clip(weights * np.exp(change * (short != 0)), least, 1e6)
    columns = distinct(functools.reduce(Columns.join, met))
    return prices, columns if problem is real else with_users(real.on(columns.subchannel), columns)


def _with_twins_apart(problem: Problem) -> Problem:
    """The problem with a little fading on twin subchannels, which would else all serve one user."""
    copies = problem.twins < np.arange(len(problem.gain))
    if not copies.any():
        return problem
    gain = problem.gain.copy()
    own = np.einsum("lkmk->lkm", gain)
    own[copies] *= np.random.default_rng(0).lognormal(0.0, _TWIN_FADING, own[copies].shape)
    return dataclasses.replace(problem, gain=gain)


def distinct(columns: Columns) -> Columns:
    """The first of the columns that serve the same users on the same subchannel."""
    keys = np.column_stack([columns.subchannel, np.where(columns.rate > 0, columns.user, -1)])
    rows = keys.view(np.dtype((np.void, keys.strides[0]))).ravel()
    return columns.pick(np.sort(np.unique(rows, return_index=True)[1]))
