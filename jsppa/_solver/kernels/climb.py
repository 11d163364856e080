"""Two climbs by water-filling: of all subchannels within the budgets, and of each at fixed prices.

In a sweep, the cells take turns. Momentum carries them along the directions in which the rate is
nearly flat. With a cap the rate may dip on the way, so a climb keeps its best point. That may be
the start, which must then be feasible.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Block,
    Lanes,
    aligned,
    block,
    clip,
    full,
    log1p,
    padded,
    some,
    total,
    where,
)
from jsppa._solver.kernels.margins import HUGE, TINY
from jsppa._solver.kernels.subproblem import Gains
from jsppa._solver.kernels.waterfilling import (
    OVERDRAFT,
    Links,
    choose_user_at_price,
    choose_users,
    clearing_price,
    interference_at,
    loss_at,
    new_links,
    price_interference,
    respond,
    served_rates,
    set_power,
)

# With a cap, the first sweeps only settle the interference prices, which depend on one another.
_PRICING_SWEEPS = 2

# A climb ends after this many sweeps in a row without a gain: momentum alone can spoil one.
_QUIET_SWEEPS = 2

# A cluster is climbed from many starts, so there this many will do.
_CLUSTER_QUIET_SWEEPS = 1

# In the first sweep the outside cells are far from their balance, and move this many times.
_FIRST_OUTSIDE_MOVES = 3

# A cell that was just switched off or on sits out this many sweeps, while the others adapt.
_HELD_SWEEPS = 2

# Momentum changes a power by a factor of at most (1 + this) / (1 - this).
_MOST_MOMENTUM = 0.5


@hot_step
def copy_block(source: Floats, target: Floats, ls: Block) -> None:
    """Copy the powers of a block of subchannels."""
    for k in range(len(source)):
        target[k, ls] = source[k, ls]


@hot_step
def keep_where(better: Lanes, source: Floats, target: Floats, ls: Block) -> None:
    """Copy the powers of those subchannels of a block that are `better`."""
    for k in range(len(target)):
        target[k, ls] = where(better, source[k, ls], target[k, ls])


@hot_step
def extrapolate(power: Floats, previous: Floats, streak: Lanes, ls: Block) -> None:
    """Carry on along the last step in ln p, the further the longer the `streak` of gains."""
    momentum = max(streak - 1.0, 0.0) / (streak + 2.0)
    for k in range(len(power)):
        now = power[k, ls]
        half_step = (now - previous[k, ls]) / (now + previous[k, ls] + TINY)
        z = clip(momentum * half_step, -_MOST_MOMENTUM, _MOST_MOMENTUM)
        previous[k, ls] = now
        power[k, ls] = now * (1.0 + z) / (1.0 - z)


@hot_step
def unspent(power: Floats, cost: Floats) -> float:
    """What the unspent parts of the budgets are worth."""
    worth = 0.0
    for k in range(len(power)):
        spent = full(0.0)
        for start in range(0, power.shape[1], WIDTH):
            spent += power[k, block(start)]
        worth += cost[k] * (1.0 - total(spent))
    return worth


@hot_step
def sweep_budgets(power: Floats, links: Links, cost: Floats, prices: Floats, move: bool) -> float:
    """Let each cell in turn spend its budget, and return the sum rate with what is `unspent`."""
    starts = range(0, power.shape[1], WIDTH)
    for start in starts:
        choose_users(power, links, block(start))
    for k in range(len(power)):
        for start in starts:
            price_interference(power, links, k, block(start))
            links.interference_price[block(start)] += cost[k]
        prices[k], spent = clearing_price(links, k, prices[k])
        for start in starts:
            wish = respond(links, k, full(prices[k]), full(0.0), full(OVERDRAFT), block(start))
            if move:
                set_power(power, links, k, block(start), wish / max(spent, 1.0))
    rates = full(0.0)
    for start in starts:
        rates += served_rates(power, links, block(start))
    return total(rates) + unspent(power, cost)


@kernel
def climb_within_budgets(
    gains: Gains, cost: Floats, prices: Floats, power: Floats, tol: float, sweeps: int
) -> bool:
    """Climb in place. Returns whether sweeps ceased to gain more than the share `tol`.

    It sets the `prices` of the budgets, which come on top of the `cost` of power.
    """
    links, capped = new_links(gains, power.shape[1]), gains.max_sinr < np.inf
    trial, previous = power.copy(), power.copy()
    best = last = -HUGE
    streak = quiet = 0
    for sweep in range(-_PRICING_SWEEPS if capped else 0, sweeps):
        value = sweep_budgets(trial, links, cost, prices, sweep >= 0)
        if sweep < 0:
            best = value
            continue
        change = abs(value - last) if capped else value - last
        quiet = 0 if change > tol * value else quiet + 1
        streak = streak + 1 if value > last else 0
        for start in range(0, power.shape[1], WIDTH):
            if value > best:
                copy_block(trial, power, block(start))
            elif not capped:
                copy_block(power, trial, block(start))
            extrapolate(trial, previous, full(streak), block(start))
        best = max(best, value)
        last = value if capped else best
        if quiet == _QUIET_SWEEPS:
            return True
    return False


class PowerTerms(NamedTuple):
    """The fixed prices at which subchannels buy power, each within its own limits."""

    prices: Floats
    least: Floats
    most: Floats
    unequal_weights: bool  # within some cell, which calls for `choose_user_at_price`
    payments: Floats  # [bs] of a cluster with an outside, as in subproblem.py; else empty
    shifts: Floats


class Climber(NamedTuple):
    """All that a climb at fixed prices needs. The arrays are ``[bs, lane]``."""

    terms: PowerTerms
    links: Links
    power: Floats  # for the caller's use
    trial: Floats
    previous: Floats
    loss: Floats  # `loss_at` of each cell, while the outside cells move


@step
def new_climber(gains: Gains, terms: PowerTerms, width: int) -> Climber:
    """For `width` subchannels, or starts."""
    sources = gains.gain.shape[2]
    rows = aligned(4 * sources, width).reshape(4, sources, width)
    return Climber(terms, new_links(gains, width), rows[0], rows[1], rows[2], rows[3])


@hot_step
def move_outside(climber: Climber, ls: Block) -> None:
    """Let all outside cells at once balance their payments against the rate that they take."""
    terms, links, power = climber.terms, climber.links, climber.trial
    cells = len(links.own)
    for k in range(cells):
        climber.loss[k, ls] = loss_at(power, links, k, ls)
    for n in range(padded(cells), len(power)):
        cost = full(TINY)
        for k in range(cells):
            cost += links.cross[k, n, ls] * climber.loss[k, ls]
        wish = terms.payments[n] / cost - terms.shifts[n]
        set_power(power, links, n, ls, clip(wish, terms.least[n, ls], terms.most[n, ls]))


@hot_step
def take_turn(climber: Climber, k: int, move: bool, ls: Block) -> None:
    """Let cell k answer the others. Unless it may `move`, that only sets its price at the cap."""
    terms, links, power = climber.terms, climber.links, climber.trial
    price = full(terms.prices[k])
    price_interference(power, links, k, ls)
    if len(terms.payments):  # A charge is concave, so its tangent is a price too.
        price -= terms.payments[k] / (terms.shifts[k] + power[k, ls])
    if terms.unequal_weights and move:
        choose_user_at_price(power, links, k, price, ls)
    wish = respond(links, k, price, terms.least[k, ls], terms.most[k, ls], ls)
    if move:
        set_power(power, links, k, ls, wish)


@hot_step
def net_pay(terms: PowerTerms, power: Floats, ls: Block) -> tuple[Lanes, Lanes]:
    """The payments less the charges, and the cost of power at its prices."""
    paid = cost = full(0.0)
    for n in range(len(terms.payments)):
        paid += terms.payments[n] * log1p(power[n, ls] * (1.0 / terms.shifts[n]))
    for k in range(len(terms.prices)):
        cost += terms.prices[k] * power[k, ls]
    return paid, cost


@hot_step
def sweep_at_prices(climber: Climber, held: int, sweep: int, ls: Block) -> Lanes:
    """Let each cell in turn answer the others, and return rate - prices · p with the payments."""
    move = sweep >= 0
    choose_users(climber.trial, climber.links, ls)
    if move and len(climber.terms.payments):
        for _ in range(_FIRST_OUTSIDE_MOVES if sweep == 0 else 1):
            move_outside(climber, ls)
    for k in range(len(climber.links.own)):
        if k != held or sweep >= _HELD_SWEEPS:
            take_turn(climber, k, move, ls)
    paid, cost = net_pay(climber.terms, climber.trial, ls)
    return served_rates(climber.trial, climber.links, ls) + paid - cost


@step
def climb_block(
    climber: Climber, power: Floats, first: int, held: int, tol: float, sweeps: int
) -> Lanes:
    """Climb the block from `first` in place, until sweeps gain under `tol`. Returns the objective.

    The cell `held`, unless that is -1, sits out the first sweeps.
    """
    ls, trial, capped = block(first), climber.trial, climber.links.max_sinr < np.inf
    enough = _CLUSTER_QUIET_SWEEPS if len(climber.terms.payments) else _QUIET_SWEEPS
    copy_block(power, trial, ls)
    best = last = full(-HUGE)
    streak, quiet = full(0.0), 0
    for sweep in range(-_PRICING_SWEEPS if capped and sweeps > 0 else 0, sweeps):
        value = sweep_at_prices(climber, held, sweep, ls)
        if sweep < 0:
            best = value
            continue
        moving = some(value > last + tol) or (capped and some(value < last - tol))
        quiet = 0 if moving else quiet + 1
        streak = where(value > last, streak + 1.0, 0.0)
        keep_where(value > best, trial, power, ls)
        if not capped:
            copy_block(power, trial, ls)
        extrapolate(trial, climber.previous, streak, ls)
        best = max(best, value)
        last = value if capped else best
        if quiet == enough:
            break
    return best


@hot_step
def flip(terms: PowerTerms, power: Floats, other: Floats, k: int, ls: Block) -> None:
    """Copy a block to `other`, with cell k off if it was on, and else as loud as the loudest."""
    copy_block(power, other, ls)
    loudest = full(0.0)
    for n in range(len(power)):
        loudest = max(loudest, power[n, ls])
    flipped = where(power[k, ls] > 0.0, 0.0, loudest)
    other[k, ls] = clip(flipped, terms.least[k, ls], terms.most[k, ls])


@kernel
def climb_subchannels(
    gains: Gains, terms: PowerTerms, power: Floats, tol: float, sweeps: int, flips: Ints
) -> None:
    """Climb each subchannel to a local maximum of rate - prices · p, in place.

    Then flip each of the cells in `flips`, climb again, and keep what is better.
    """
    climber = new_climber(gains, terms, power.shape[1])
    for start in range(0, power.shape[1], WIDTH):
        ls, other = block(start), climber.power
        best = climb_block(climber, power, start, -1, tol, sweeps)
        for k in flips:
            flip(terms, power, other, k, ls)
            value = climb_block(climber, other, start, k, tol, sweeps)
            keep_where(value > best, other, power, ls)
            best = max(best, value)


@kernel
def best_links(gains: Gains, power: Floats, user: Floats, rate: Floats) -> None:
    """Set each link's best `user`, and that user's unweighted `rate`."""
    for start in range(0, power.shape[1], WIDTH):
        ls = block(start)
        for k in range(len(power)):
            best = full(-1.0)
            for m in range(gains.weights.shape[1]):
                signal = gains.gain[k, m, k, ls] * power[k, ls]
                sinr = signal / interference_at(gains.gain, power, k, m, ls)
                own = log1p(min(sinr, gains.max_sinr))
                better = gains.weights[k, m] * own > best
                best = max(best, gains.weights[k, m] * own)
                user[k, ls] = where(better, full(m), user[k, ls])
                rate[k, ls] = where(better, own, rate[k, ls])
