"""The local step: water-filling in which each cell pays a price for its interference.

The other cells' rates are convex in one cell's powers, so their tangent lies below them. Maximising
its own rate less that tangent, p = clip(w / (λ + interference price) - J), a cell never lowers the
sum rate. The cells take turns, and momentum carries them along the directions in which the rate is
nearly flat.

With a cap on the SINR, a link stops at the cap, and interference then costs it only the power that
it needs to stay there. It adds that power at its next turn, so the rate may dip on the way: the
iteration then goes on, and keeps its best point, which may be the start. So that must be feasible.

Noise and budgets are 1 and rates are in nats. The lanes run over subchannels; or, where the gains
have no such axis, over several starts on one cluster, whose outside cells follow its own.
"""

from typing import Any, NamedTuple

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
    some,
    total,
    where,
)
from jsppa._solver.kernels.margins import HUGE, TINY
from jsppa._solver.kernels.subproblem import Gains

# With a cap, the first sweeps only settle the interference prices, which depend on one another.
_PRICING_SWEEPS = 2


class Links(NamedTuple):
    """All users, and then those being served. The last axis of each array is the subchannel."""

    gain: Floats  # [cell, user, bs] of all users
    weights: Floats  # [cell, user], with no such axis
    max_sinr: float
    cross: Floats  # [cell, bs] gain from another base station, 0 from the user's own
    own: Floats  # [cell] gain from its own
    weight: Floats  # [cell]
    interference: Floats  # [cell] with the noise
    upkeep: Floats  # [cell] the cost of staying at the cap, for each unit of interference; or HUGE
    loss: Floats  # [cell] `loss_at`, while the outside cells move
    interference_price: Floats  # what a unit of power from the cell in turn costs the others


@hot_step
def interference_at(gain: Floats, power: Floats, k: int, m: int, ls: Block) -> Lanes:
    """The noise and interference at user m of cell k."""
    interference = full(1.0)
    for n in range(len(power)):
        interference += gain[k, m, n, ls] * (power[n, ls] if n != k else full(0.0))
    return interference


@hot_step
def serve(links: Links, k: int, m: int, interference: Lanes, lanes: Lanes, ls: Block) -> None:
    """Let cell k serve user m, in these lanes."""
    # A short row is copied sooner than a wrongly predicted jump is undone.
    if links.cross.shape[1] > WIDTH and not some(lanes):
        return
    for n in range(links.cross.shape[1]):
        links.cross[k, n, ls] = where(lanes, links.gain[k, m, n, ls], links.cross[k, n, ls])
    links.cross[k, k, ls] = 0.0
    links.own[k, ls] = where(lanes, links.gain[k, m, k, ls], links.own[k, ls])
    links.weight[k, ls] = where(lanes, links.weights[k, m], links.weight[k, ls])
    links.interference[k, ls] = where(lanes, interference, links.interference[k, ls])


@hot_step
def choose_users(power: Floats, links: Links, ls: Block) -> Lanes:
    """Let each cell serve its best user on a block of subchannels, and return their sum rates."""
    gain, weights, rates = links.gain, links.weights, full(0.0)
    for k in range(len(weights)):
        best, best_sinr = full(-1.0), full(0.0)
        for m in range(weights.shape[1]):
            interference = interference_at(gain, power, k, m, ls)
            # A cell that is off picks the user that it would serve first.
            sinr = gain[k, m, k, ls] * max(power[k, ls], 1e-100) / interference
            rate = weights[k, m] * log1p(min(sinr, links.max_sinr))
            better = (rate > best) | ((rate == best) & (sinr > best_sinr))
            best, best_sinr = max(best, rate), where(better, sinr, best_sinr)
            serve(links, k, m, interference, better, ls)
        rates += best
    return rates


@hot_step
def loss_at(power: Floats, links: Links, k: int, ls: Block) -> Lanes:
    """What one more unit of interference costs cell k."""
    signal, interference = links.own[k, ls] * power[k, ls], links.interference[k, ls]
    loss = links.weight[k, ls] * signal / (interference * (interference + signal))
    return min(loss, links.upkeep[k, ls])


@hot_step
def price_interference(power: Floats, links: Links, k: int, ls: Block) -> None:
    """Work out what a unit of cell k's power costs the others."""
    price = full(TINY)
    for j in range(len(links.own)):
        price += links.cross[j, k, ls] * loss_at(power, links, j, ls)
    links.interference_price[ls] = price


@hot_step
def choose_user_at_price(power: Floats, links: Links, k: int, price: Lanes, ls: Block) -> None:
    """Let cell k serve the user that would gain most with a power of its own, at this price.

    Where weights differ much, that is often not the best user at the present power.
    """
    gain, weights = links.gain, links.weights
    cost, best = price + links.interference_price[ls], full(0.0)
    for m in range(weights.shape[1]):
        interference = interference_at(gain, power, k, m, ls)
        floor = interference / gain[k, m, k, ls]
        wish = clip(weights[k, m] / cost - floor, 0.0, min(full(1.0), links.max_sinr * floor))
        value = weights[k, m] * log1p(wish / floor) - cost * wish
        serve(links, k, m, interference, value > best, ls)
        best = max(best, value)


@hot_step
def water_fill(links: Links, k: int, price: Lanes, ls: Block) -> tuple[Lanes, Lanes]:
    """The power that cell k would like at this price, and the power that takes it to the cap."""
    floor = links.interference[k, ls] / links.own[k, ls]
    level = links.weight[k, ls] / (price + links.interference_price[ls])
    return level - floor, links.max_sinr * floor


@hot_step
def respond(links: Links, k: int, price: Lanes, least: Lanes, most: Lanes, ls: Block) -> Lanes:
    """Cell k's best power within these limits. Notes its upkeep, if that power is at the cap."""
    wish, capped = water_fill(links, k, price, ls)
    if links.max_sinr < np.inf:
        upkeep = (price + links.interference_price[ls]) * links.max_sinr / links.own[k, ls]
        upkeep = where((capped < wish) & (capped <= most), upkeep, HUGE)
        links.upkeep[k, ls] = where(capped < least, 0.0, upkeep)
    return clip(min(wish, capped), least, most)


@hot_step
def set_power(power: Floats, links: Links, k: int, ls: Block, new: Lanes) -> None:
    """Set cell k's power, and the others' interference."""
    change, power[k, ls] = new - power[k, ls], new
    for j in range(len(links.own)):
        interference = links.interference[j, ls] + links.cross[j, k, ls] * change
        links.interference[j, ls] = max(interference, 1.0)


@hot_step
def clearing_price(links: Links, k: int, price: float) -> tuple[float, float]:
    """The price at which cell k spends its budget, and what it spends (to be scaled down to 1).

    Newton's method on the reciprocal of the spending, kept inside a bracket.
    """
    low, high, spent_low = -1.0, np.inf, 1.0
    for _ in range(100):
        sums = slopes = full(0.0)
        for start in range(0, len(links.interference_price), WIDTH):
            ls = block(start)
            wish, capped = water_fill(links, k, full(price), ls)
            most, cost = min(full(2.0), capped), price + links.interference_price[ls]
            sums += clip(wish, 0.0, most)
            slopes += where((wish > 0.0) & (wish < most), links.weight[k, ls] / (cost * cost), 0.0)
        spent = total(sums)
        if abs(spent - 1.0) < 1e-11 or (price == 0.0 and spent < 1.0):
            return price, spent
        if spent > 1.0:
            low, spent_low = price, spent
        else:
            high = price
        if low >= high * (1 - 1e-15):
            break
        price += spent * (spent - 1.0) / total(slopes)
        if not max(low, 0.0) < price < high:
            price = 0.0 if low < 0.0 else split_bracket(low, high)
    return max(low, 0.0), spent_low


@hot_step
def split_bracket(low: float, high: float) -> float:
    """A price between two others, which may be 0, infinite or many decades apart."""
    if high == np.inf:
        return max(4.0 * low, 1.0)
    return float(np.sqrt(low * high)) if low > 0.0 else high * min(0.01, max(high, 1e-20))


@hot_step
def extrapolate(power: Floats, previous: Floats, momentum: Lanes, ls: Block) -> None:
    """Carry on in the direction of the last step, in ln p, and remember where that step ended."""
    for k in range(len(power)):
        now = power[k, ls]
        z = clip(momentum * (now - previous[k, ls]) / (now + previous[k, ls] + TINY), -0.5, 0.5)
        previous[k, ls], power[k, ls] = now, now * (1.0 + z) / (1.0 - z)


@hot_step
def copy_block(source: Floats, target: Floats, ls: Block) -> None:
    """Copy the powers of a block of subchannels."""
    for k in range(len(source)):
        target[k, ls] = source[k, ls]


@hot_step
def served_rates(power: Floats, links: Links, ls: Block) -> Lanes:
    """The sum rates of the users being served."""
    rates = full(0.0)
    for k in range(len(links.own)):
        sinr = links.own[k, ls] * power[k, ls] / links.interference[k, ls]
        rates += links.weight[k, ls] * log1p(min(sinr, links.max_sinr))
    return rates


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
            wish = respond(links, k, full(prices[k]), full(0.0), full(2.0), block(start))
            if move:
                set_power(power, links, k, block(start), wish / max(spent, 1.0))
    rates = full(0.0)
    for start in starts:
        rates += served_rates(power, links, block(start))
    return total(rates) + unspent(power, cost)


class Market(NamedTuple):
    """The fixed prices at which subchannels buy power, each within its own limits."""

    prices: Floats
    least: Floats
    most: Floats
    bold: bool  # whether weights differ within a cell, which calls for `choose_user_at_price`
    payments: Floats  # [bs] of a cluster with an outside, as in subproblem.py; else empty
    shifts: Floats


@hot_step
def move_outside(market: Market, power: Floats, links: Links, ls: Block) -> None:
    """Let all outside cells at once balance their payments against the rate that they take."""
    cells = len(links.own)
    for k in range(cells):
        links.loss[k, ls] = loss_at(power, links, k, ls)
    for n in range(-(-cells // WIDTH) * WIDTH, len(power)):
        cost = full(TINY)
        for k in range(cells):
            cost += links.cross[k, n, ls] * links.loss[k, ls]
        wish = market.payments[n] / cost - market.shifts[n]
        set_power(power, links, n, ls, clip(wish, market.least[n, ls], market.most[n, ls]))


@hot_step
def take_turn(market: Market, power: Floats, links: Links, k: int, move: bool, ls: Block) -> None:
    """Let cell k answer the others. Unless it may `move`, that only settles its upkeep."""
    price = full(market.prices[k])
    price_interference(power, links, k, ls)
    if len(market.payments):  # A charge is concave, so its tangent is a price too.
        price -= market.payments[k] / (market.shifts[k] + power[k, ls])
    if market.bold and move:
        choose_user_at_price(power, links, k, price, ls)
    wish = respond(links, k, price, market.least[k, ls], market.most[k, ls], ls)
    if move:
        set_power(power, links, k, ls, wish)


@hot_step
def net_pay(market: Market, power: Floats, ls: Block) -> tuple[Lanes, Lanes]:
    """The payments less the charges, and the cost of power at its prices."""
    paid = cost = full(0.0)
    for n in range(len(market.payments)):
        paid += market.payments[n] * log1p(power[n, ls] * (1.0 / market.shifts[n]))
    for k in range(len(market.prices)):
        cost += market.prices[k] * power[k, ls]
    return paid, cost


class Climber(NamedTuple):
    """All that a climb needs, with three ``[bs, lane]`` arrays of powers. One is the caller's."""

    market: Market
    links: Links
    power: Floats
    trial: Floats
    previous: Floats


@step
def new_climber(gains: Gains, market: Market, width: int) -> Climber:
    """For `width` subchannels, or starts."""
    cells, sources = len(gains.gain), gains.gain.shape[2]
    cross = aligned((cells + 3) * sources, width).reshape(cells + 3, sources, width)
    rows = aligned(6 * cells, width).reshape(6, cells, width)
    for k in range(cells):
        for start in range(0, width, WIDTH):
            rows[3, k, block(start)] = HUGE
    served = cross, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5, 0]
    links = Links(gains.gain, gains.weights, gains.max_sinr, *served)
    return Climber(market, links, cross[cells], cross[cells + 1], cross[cells + 2])


@hot_step
def sweep_at_prices(climber: Climber, still: int, sweep: int, ls: Block) -> Lanes:
    """Let each cell in turn answer the others, and return rate - prices · p with the payments."""
    market, links, _, trial, _ = climber
    choose_users(trial, links, ls)
    # At first the outside cells are far from their balance.
    for _ in range((3 if sweep == 0 else sweep > 0) * (len(market.payments) > 0)):
        move_outside(market, trial, links, ls)
    for k in range(len(links.own)):
        if k != still or sweep >= 2:
            take_turn(market, trial, links, k, sweep >= 0, ls)
    paid, cost = net_pay(market, trial, ls)
    return served_rates(trial, links, ls) + paid - cost


@step
def climb(
    climber: Climber, power: Floats, first: int, still: int, tol: float, sweeps: int, cost: Any
) -> tuple[Lanes, bool]:
    """Climb in place. Returns the objective, and whether sweeps ceased to gain more than `tol`.

    With a `cost` of None, that is the block from `first`, where the cell `still` sits out two
    sweeps. Else it is all subchannels within the budgets, whose prices it sets; `tol` is a share.
    """
    market, links, _, trial, previous = climber
    starts = range(first, first + WIDTH if cost is None else power.shape[1], WIDTH)
    capped = links.max_sinr < np.inf
    for start in starts:
        copy_block(power, trial, block(start))
    best, last, streak, quiet = full(-HUGE), full(-HUGE), full(0.0), 0
    for sweep in range(-_PRICING_SWEEPS * (capped and sweeps > 0), sweeps):
        if cost is None:
            value, least = sweep_at_prices(climber, still, sweep, block(first)), full(tol)
        else:
            value = full(sweep_budgets(trial, links, cost, market.prices, sweep >= 0))
            least = tol * value
        if sweep < 0:
            best = value
            continue
        moving = some(value > last + least) or (capped and some(value < last - least))
        quiet, streak = 0 if moving else quiet + 1, where(value > last, streak + 1.0, 0.0)
        for start in starts:
            ls = block(start)
            for k in range(len(power)):
                power[k, ls] = where(value > best, trial[k, ls], power[k, ls])
            if not capped:
                copy_block(power, trial, ls)
            extrapolate(trial, previous, max(streak - 1.0, 0.0) / (streak + 2.0), ls)
        best = max(best, value)
        last = value if capped else best
        # A cluster is climbed from many starts, so one quiet sweep will do.
        if quiet == 2 - (len(market.payments) > 0):
            return best, True
    return best, False


@kernel
def fill_budgets(
    gains: Gains, market: Market, cost: Floats, power: Floats, tol: float, sweeps: int
) -> tuple[float, bool]:
    """As `climb` within the budgets. The prices that it sets come on top of `cost`."""
    climber, rates = new_climber(gains, market, power.shape[1]), full(0.0)
    _, settled = climb(climber, power, 0, len(power), tol, sweeps, cost)
    for start in range(0, power.shape[1], WIDTH):
        rates += choose_users(power, climber.links, block(start))
    return total(rates) + unspent(power, cost), settled


@hot_step
def flip(market: Market, power: Floats, other: Floats, k: int, ls: Block) -> None:
    """Copy a block to `other`, with cell k off if it was on, and else as loud as the loudest."""
    copy_block(power, other, ls)
    loudest = full(0.0)
    for n in range(len(power)):
        loudest = max(loudest, power[n, ls])
    flipped = where(power[k, ls] > 0.0, 0.0, loudest)
    other[k, ls] = clip(flipped, market.least[k, ls], market.most[k, ls])


@kernel
def fill_at_prices(
    gains: Gains, market: Market, power: Floats, rates: Floats, tol: float, sweeps: int, flips: Ints
) -> None:
    """Climb each subchannel to a local maximum of rate - prices · p, in place, and set `rates`.

    Then flip each of the cells in `flips`, climb again, and keep what is better.
    """
    cells, width = power.shape
    climber = new_climber(gains, market, width)
    for start in range(0, width, WIDTH):
        ls, other = block(start), climber.power
        best, _ = climb(climber, power, start, cells, tol, sweeps, None)
        for k in flips:
            flip(market, power, other, k, ls)
            value, _ = climb(climber, other, start, k, tol, sweeps, None)
            for n in range(cells):
                power[n, ls] = where(value > best, other[n, ls], power[n, ls])
            best = max(best, value)
        rates[ls] = choose_users(power, climber.links, ls)
