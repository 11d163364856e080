"""The local step: water-filling in which each cell pays a price for its interference.

The other cells' rates are convex in one cell's powers, so their tangent lies below them. Maximising
its own rate less that tangent, p = clip(w / (λ + interference price) - J), a cell never lowers the
sum rate.

With a cap on the SINR, a link stops at the cap, and interference then costs it only the power that
it needs to stay there. It adds that power at its next turn, so the rate may dip on the way.

Noise and budgets are 1 and rates are in nats. The lanes run over subchannels; or, where the gains
have no such axis, over several starts on one cluster, whose outside cells follow its own.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, step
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

# The search for a cell's price takes at most this many steps. It seldom needs five.
_PRICE_STEPS = 100

# It ends once the cell spends its budget to within this share.
_SPENT = 1e-11

# While it lasts, a link may send this many budgets, so that the spending is never flat at 1.
OVERDRAFT = 2.0


class Links(NamedTuple):
    """All users, and then those being served. The last axis of each array is the subchannel."""

    gain: Floats  # [cell, user, bs] of all users
    weights: Floats  # [cell, user], with no such axis
    max_sinr: float
    cross: Floats  # [cell, bs] gain from another base station, 0 from the user's own
    own: Floats  # [cell] gain from its own
    weight: Floats  # [cell]
    interference: Floats  # [cell] with the noise
    cap_price: Floats  # [cell] at the cap, what a unit of interference costs in power; or HUGE
    interference_price: Floats  # what a unit of power from the cell in turn costs the others


@step
def new_links(gains: Gains, width: int) -> Links:
    """For `width` subchannels, or starts."""
    cells, sources = len(gains.gain), gains.gain.shape[2]
    cross = aligned(cells * sources, width).reshape(cells, sources, width)
    rows = aligned(5 * cells, width).reshape(5, cells, width)
    own, weight, interference, cap_price = rows[0], rows[1], rows[2], rows[3]
    for k in range(cells):
        for start in range(0, width, WIDTH):
            cap_price[k, block(start)] = HUGE
    served = cross, own, weight, interference, cap_price
    return Links(gains.gain, gains.weights, gains.max_sinr, *served, rows[4, 0])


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
            best = max(best, rate)
            best_sinr = where(better, sinr, best_sinr)
            serve(links, k, m, interference, better, ls)
        rates += best
    return rates


@hot_step
def loss_at(power: Floats, links: Links, k: int, ls: Block) -> Lanes:
    """What one more unit of interference costs cell k."""
    signal, interference = links.own[k, ls] * power[k, ls], links.interference[k, ls]
    loss = links.weight[k, ls] * signal / (interference * (interference + signal))
    return min(loss, links.cap_price[k, ls])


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
        j = interference / gain[k, m, k, ls]
        wish = clip(weights[k, m] / cost - j, 0.0, min(full(1.0), links.max_sinr * j))
        value = weights[k, m] * log1p(wish / j) - cost * wish
        serve(links, k, m, interference, value > best, ls)
        best = max(best, value)


@hot_step
def water_fill(links: Links, k: int, price: Lanes, ls: Block) -> tuple[Lanes, Lanes]:
    """The power that cell k would like at this price, and the power that takes it to the cap."""
    j = links.interference[k, ls] / links.own[k, ls]
    level = links.weight[k, ls] / (price + links.interference_price[ls])
    return level - j, links.max_sinr * j


@hot_step
def respond(links: Links, k: int, price: Lanes, least: Lanes, most: Lanes, ls: Block) -> Lanes:
    """Cell k's best power within these limits. Notes its cap_price, if that power is at the cap."""
    wish, capped = water_fill(links, k, price, ls)
    if links.max_sinr < np.inf:
        cap_price = (price + links.interference_price[ls]) * links.max_sinr / links.own[k, ls]
        cap_price = where((capped < wish) & (capped <= most), cap_price, HUGE)
        links.cap_price[k, ls] = where(capped < least, 0.0, cap_price)
    return clip(min(wish, capped), least, most)


@hot_step
def set_power(power: Floats, links: Links, k: int, ls: Block, new: Lanes) -> None:
    """Set cell k's power, and the others' interference."""
    change = new - power[k, ls]
    power[k, ls] = new
    for j in range(len(links.own)):
        interference = links.interference[j, ls] + links.cross[j, k, ls] * change
        links.interference[j, ls] = max(interference, 1.0)


@hot_step
def clearing_price(links: Links, k: int, price: float) -> tuple[float, float]:
    """The price at which cell k spends its budget, and what it spends (to be scaled down to 1).

    Newton's method on the reciprocal of the spending, kept inside a bracket.
    """
    low, high, spent_low = -1.0, np.inf, 1.0
    for _ in range(_PRICE_STEPS):
        sums = slopes = full(0.0)
        for start in range(0, len(links.interference_price), WIDTH):
            ls = block(start)
            wish, capped = water_fill(links, k, full(price), ls)
            most = min(full(OVERDRAFT), capped)
            cost = price + links.interference_price[ls]
            sums += clip(wish, 0.0, most)
            slopes += where((wish > 0.0) & (wish < most), links.weight[k, ls] / (cost * cost), 0.0)
        spent = total(sums)
        if abs(spent - 1.0) < _SPENT or (price == 0.0 and spent < 1.0):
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
    if low > 0.0:
        return float(np.sqrt(low * high))
    return high * min(0.01, max(high, 1e-20))  # Squaring gets down to any scale in a few steps.


@hot_step
def served_rates(power: Floats, links: Links, ls: Block) -> Lanes:
    """The sum rates of the users being served."""
    rates = full(0.0)
    for k in range(len(links.own)):
        sinr = links.own[k, ls] * power[k, ls] / links.interference[k, ls]
        rates += links.weight[k, ls] * log1p(min(sinr, links.max_sinr))
    return rates
