"""Power control on discrete levels, for any utility: simulated annealing on a whole allocation.

A move changes the level or the user of one link, or of two links of a cell. Its worth is the change
in a sum over the users, in which max-min and the minimum rates are smooth penalties.
"""

import math
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.random import uniform
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.problem import Problem, Solution
from jsppa._solver.utility import Utility, served_rates

# The moves of a pass, for each link and each of its levels and users.
_MOVES = 20

# The most moves times cells, which take about a tenth of a second.
_MOST_WORK = 3e6

# A pass cools from this share of a link's worth, over the root of the number of links, to 0.
_HEAT = 0.5

# Max-min becomes a mean of the rates with these negative exponents, pass by pass.
_EXPONENTS = (8.0, 20.0, 50.0)

# To fall short of a whole minimum rate costs these multiples of the utility, pass by pass.
_PENALTIES = (0.3, 3.0, 100.0)

# To fall short at all costs this share of that.
_MISS = 0.01

# Each user counts as having this share of a link's rate more, so that 0 has a logarithm.
_TRACE = 1e-3


class Worth(NamedTuple):
    """The terms of the sum over the users. Arrays are ``[cell, user]``, but for `cost`."""

    linear: Floats
    logarithmic: Floats
    target: Floats  # the rate at the present max-min utility, or 0
    min_rate: Floats
    cost: Floats
    maximin: float  # the weight of each user that has a target
    exponent: float
    penalty: float
    trace: float


class State(NamedTuple):
    """An allocation, with its sums. Arrays are ``[subchannel, cell]``, but for the last three."""

    level: Ints
    user: Ints
    heard: Floats  # the served user's noise and interference
    rate: Floats
    levels: Floats  # [cell, level]
    total: Floats  # [cell, user]
    spent: Floats  # [cell]


def control_levels(
    problem: Problem, utility: Utility, power: Floats, user: Ints, clock: Clock
) -> Solution:
    """A good allocation near this one, which need not be on the levels or within the budgets."""
    best = found = within_budgets(problem, utility, power, user)
    links, choices = power.size, problem.options.shape[2] + utility.weights.shape[1]
    moves = int(min(_MOVES * links * choices, _MOST_WORK / problem.cells))
    has_kinks = (utility.maximin + utility.min_rate).any()
    for stage in range(len(_EXPONENTS) if has_kinks else 1):
        if clock.expired:
            break
        found = _anneal(problem, utility, found.power, found.user, stage, moves)
        best = max(found, best, key=lambda solution: solution.value)
    return best


def within_budgets(problem: Problem, utility: Utility, power: Floats, user: Ints) -> Solution:
    """The levels under these powers. A cell over its budget lowers those that it misses least."""
    return _anneal(problem, utility, power, user, 0, 0)


def _anneal(
    problem: Problem, utility: Utility, power: Floats, user: Ints, stage: int, moves: int
) -> Solution:
    levels, power = problem.levels, problem.round_down(power)
    assert levels is not None
    rates = served_rates(problem, power, user)
    link_rate = float(rates.sum()) / power.size or float(np.log1p(problem.own).mean()) or 1.0
    scale = utility.value(np.maximum(rates, link_rate / 10)) or link_rate
    worth = Worth(
        linear=utility.linear.copy(),
        logarithmic=scale * utility.logarithmic,
        target=scale * utility.maximin,
        min_rate=utility.min_rate.copy(),
        cost=utility.cost.copy(),
        maximin=scale / max(int(np.count_nonzero(utility.maximin)), 1),
        exponent=_EXPONENTS[stage],
        penalty=_PENALTIES[stage] * scale,
        trace=_TRACE * link_rate,
    )
    level = np.ascontiguousarray((levels < power[..., None]).sum(axis=2))
    heard, rate = np.zeros((2, *power.shape))
    state = State(
        level, user.astype(np.int64, "C"), heard, rate, levels, 0 * rates, 0 * utility.cost
    )
    heat = _HEAT * (scale - float(utility.cost.sum())) / power.size**1.5
    anneal_levels(problem.gains, worth, state, abs(heat), moves)
    power = np.minimum(levels[np.arange(problem.cells), state.level], problem.domain.most)
    return utility.solution(problem, power, state.user)


@hot_step
def user_worth(worth: Worth, k: int, m: int, rate: float) -> float:
    """One user's term."""
    value, some_rate = worth.linear[k, m] * rate, max(rate, 0.0) + worth.trace
    if worth.logarithmic[k, m] > 0.0:
        value += worth.logarithmic[k, m] * math.log(some_rate)
    if worth.target[k, m] > 0.0:
        short = min(worth.target[k, m] / some_rate, 1e4)
        value -= worth.maximin * short**worth.exponent / worth.exponent
    if rate < worth.min_rate[k, m]:
        value -= worth.penalty * (1 + _MISS - rate / worth.min_rate[k, m])
    return float(value)


@step
def set_rate(worth: Worth, state: State, sub: int, k: int, rate: float) -> float:
    """Give a link's user this rate on it, and return the gain."""
    m = state.user[sub, k]
    before = state.total[k, m]
    state.total[k, m] += rate - state.rate[sub, k]
    state.rate[sub, k] = rate
    return user_worth(worth, k, m, state.total[k, m]) - user_worth(worth, k, m, before)


@hot_step
def link_rate(gains: Gains, state: State, sub: int, k: int) -> float:
    """That of the user that is served."""
    signal = gains.gain[sub, k, state.user[sub, k], k] * state.levels[k, state.level[sub, k]]
    return math.log1p(min(signal / max(state.heard[sub, k], 1.0), gains.max_sinr))


@step
def set_link(
    gains: Gains, worth: Worth, state: State, sub: int, k: int, level: int, user: int
) -> float:
    """Give a link this level and user, and return the gain."""
    change = state.levels[k, level] - state.levels[k, state.level[sub, k]]
    gain = set_rate(worth, state, sub, k, np.float64(0.0)) - worth.cost[k] * change
    state.level[sub, k], state.user[sub, k], state.heard[sub, k] = level, user, 1.0
    state.spent[k] += change
    for n in range(len(state.spent)):
        if n == k:
            continue
        state.heard[sub, k] += gains.gain[sub, k, user, n] * state.levels[n, state.level[sub, n]]
        state.heard[sub, n] += gains.gain[sub, n, state.user[sub, n], k] * change
        if change != 0.0 and state.level[sub, n] > 0:
            gain += set_rate(worth, state, sub, n, link_rate(gains, state, sub, n))
    return float(gain + set_rate(worth, state, sub, k, link_rate(gains, state, sub, k)))


@step
def lower_into_budget(gains: Gains, worth: Worth, state: State, k: int) -> None:
    """Lower one link of cell k at a time: that which loses least for the excess that it removes."""
    while state.spent[k] > 1.0:
        cheapest, least = 0, math.inf
        for sub in range(len(state.level)):
            level, user = state.level[sub, k], state.user[sub, k]
            if level > 0:
                saved = min(
                    state.levels[k, level] - state.levels[k, level - 1], state.spent[k] - 1.0
                )
                loss = -set_link(gains, worth, state, sub, k, level - 1, user) / saved
                set_link(gains, worth, state, sub, k, level, user)
                if not loss >= least:
                    cheapest, least = sub, loss
        level, user = state.level[cheapest, k], state.user[cheapest, k]
        set_link(gains, worth, state, cheapest, k, level - 1, user)


@step
def try_move(gains: Gains, worth: Worth, state: State, random: Ints, least_gain: float) -> None:
    """Draw a move, and keep it if it gains this much."""
    subchannels, cells, users, _ = gains.gain.shape
    k, kind, top = int(uniform(random, 0) * cells), uniform(random, 0), state.levels.shape[1] - 1
    first, second = int(uniform(random, 0) * subchannels), int(uniform(random, 0) * subchannels)
    level, user = old_level, old_user = state.level[first, k], state.user[first, k]
    other_level, other_user = other_old = state.level[second, k], state.user[second, k]
    alone = first == second or kind < 0.6
    if alone:  # another level, another user, or both
        if uniform(random, 0) < 0.5 or level == 0 or users == 1:
            level = (level + 1 + int(uniform(random, 0) * top)) % (top + 1)
        if level == old_level or uniform(random, 0) < 0.5:
            user = int(uniform(random, 0) * users)
    elif kind < 0.75:  # the two links swap all
        level, user, other_level, other_user = other_level, other_user, level, user
    elif kind < 0.9:  # or their users
        user, other_user = other_user, user
    else:  # or one takes power from the other
        level, other_level = min(level + 1, top), max(other_level - 1, 0)
    more = state.levels[k, level] - state.levels[k, old_level]
    if state.spent[k] + more + state.levels[k, other_level] - state.levels[k, other_old[0]] > 1.0:
        return
    gain = set_link(gains, worth, state, first, k, level, user)
    if not alone:
        gain += set_link(gains, worth, state, second, k, other_level, other_user)
    if not gain > least_gain:
        if not alone:
            set_link(gains, worth, state, second, k, other_old[0], other_old[1])
        set_link(gains, worth, state, first, k, old_level, old_user)


@kernel
def anneal_levels(gains: Gains, worth: Worth, state: State, heat: float, moves: int) -> None:
    """Fill in the sums of `state`, bring it within the budgets, and improve it in place."""
    for sub in range(len(state.level)):
        for k in range(len(state.spent)):
            state.spent[k] += state.levels[k, state.level[sub, k]]
            set_link(gains, worth, state, sub, k, state.level[sub, k], state.user[sub, k])
    for k in range(len(state.spent)):
        lower_into_budget(gains, worth, state, k)
    random = np.full(1, moves + state.level.sum() + state.user.sum())
    for move in range(moves):
        temperature = heat * (1 - move / moves) ** 2
        try_move(gains, worth, state, random, temperature * math.log(uniform(random, 0)))
