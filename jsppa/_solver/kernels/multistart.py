"""Local maxima of a subproblem from many starts, kept in an archive. No bound rests on them.

The lanes run over starts. The cluster's cells water-fill in turn against the tangent of the others'
rates, then all outside cells do at once, and momentum carries them on where the rate is flat.
"""

# NumPy scalars stand in for constants, for each of which numba would compile the callee again.
# mypy: disable-error-code="arg-type"

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.box import HUGE, TINY
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    block,
    clip,
    full,
    log1p,
    some,
    sqrt,
    take_ticket,
    where,
)
from jsppa._solver.kernels.subproblem import (
    LEAST,
    MOST,
    PAYMENT,
    PRICE,
    SHIFT,
    Clusters,
    Gains,
    Subproblem,
    column,
    load,
    new_subproblem,
)

_SWEEPS = 12


class Archive(NamedTuple):
    """Each cluster's best points so far. The axes are ``[cluster, column, entry]``, or two of them.

    Entry 0 is the network's incumbent, and is never replaced.
    """

    power: Floats
    value: Floats  # without the payments; -HUGE for an empty entry
    total: Floats  # with them, as they were at the last call of `explore`
    precision: Floats  # [cluster] points whose values differ by less count as the same
    random: Ints  # [cluster] the state of its random numbers


class Links(NamedTuple):
    """The users being served at eight points. The last axis of each array is the point."""

    power: Floats  # [column]
    trial: Floats
    incoming: Floats  # [cell * width + column]
    weight: Floats  # [cell]
    j: Floats
    pi: Floats
    cost: Floats  # [cell] the marginal cost of its power


@step
def new_links(sub: Subproblem) -> Links:
    """Room for eight points."""
    cells, width = sub.cells, sub.terms.shape[1]
    powers, rows = aligned(2 * width, WIDTH), aligned(4 * cells, WIDTH).reshape(4, cells, WIDTH)
    incoming = aligned(cells * width, WIDTH)
    return Links(powers[:width], powers[width:], incoming, rows[0], rows[1], rows[2], rows[3])


@hot_step
def uniform(state: Ints, i: int) -> float:
    """The next number in [0, 1) of the linear congruential generator ``state[i]``."""
    state[i] = state[i] * 6364136223846793005 + 1442695040888963407
    return ((state[i] >> 33) & 0x7FFFFFFF) / 2.0**31


@hot_step
def hear(sub: Subproblem, power: Floats, k: int, m: int) -> Lanes:
    """The J of user m of cell k."""
    j = full(sub.noise[m, k])
    for n in range(sub.columns):
        j += power[n, block(0)] * sub.outgoing[m, k, n]
    return j


@hot_step
def serve(sub: Subproblem, links: Links, k: int, m: int, j: Lanes, lanes: Lanes) -> None:
    """Let cell k serve user m, in these lanes."""
    at, first = block(0), k * len(links.trial)
    if some(lanes):
        for n in range(sub.columns):
            other = links.incoming[first + n, at]
            links.incoming[first + n, at] = where(lanes, sub.outgoing[m, k, n], other)
        links.weight[k, at] = where(lanes, sub.weight[m, k], links.weight[k, at])
        links.j[k, at] = where(lanes, j, links.j[k, at])


@hot_step
def choose_users(sub: Subproblem, links: Links, power: Floats) -> None:
    """Let each cell serve its best user, or the one that it would serve first."""
    for k in range(sub.cells):
        best = full(-1.0)
        for m in range(sub.users):
            j = hear(sub, power, k, m)
            sinr = max(power[k, block(0)], 1e-100) / j
            # Of users at the cap, the one with the highest SINR wins by a hair.
            rate = sub.weight[m, k] * log1p(
                min(sinr, sub.max_sinr * (1 + 1e-9 * sinr / (1 + sinr)))
            )
            serve(sub, links, k, m, j, rate > best)
            best = max(best, rate)


@hot_step
def has_unequal_weights(sub: Subproblem, k: int) -> bool:
    """Whether cell k's best user depends on its own power."""
    unequal = False
    for m in range(1, sub.users):
        unequal |= sub.weight[m, k] != sub.weight[0, k]
    return unequal


@hot_step
def choose_user_at_price(sub: Subproblem, links: Links, k: int, cost: Lanes) -> None:
    """Let cell k serve the user that would gain most with a power of its own, at this cost."""
    best, level = full(0.0), 1.0 / cost
    for m in range(sub.users):
        j = hear(sub, links.trial, k, m)
        wish = clip(sub.weight[m, k] * level - j, 0.0, min(sub.max_sinr * j, sub.terms[MOST, k]))
        value = sub.weight[m, k] * log1p(wish / j) - cost * wish
        serve(sub, links, k, m, j, value > best)
        best = max(best, value)


@hot_step
def interference_price(sub: Subproblem, links: Links, k: int) -> Lanes:
    """What one more unit of J costs cell k; at the cap, that is the power to make up for it."""
    at = block(0)
    power, j = links.trial[k, at], links.j[k, at]
    price = links.weight[k, at] * power / (j * (j + power))
    return where(
        power > 0.9 * sub.max_sinr * j, min(price, links.cost[k, at] * sub.max_sinr), price
    )


@hot_step
def move(sub: Subproblem, links: Links, n: int, new: Lanes) -> None:
    """Set one power, and what the cluster hears."""
    at, width = block(0), len(links.trial)
    change, links.trial[n, at] = new - links.trial[n, at], new
    for k in range(sub.cells):
        j = links.j[k, at]
        links.j[k, at] = max(j + links.incoming[k * width + n, at] * change, 1e-15 * j)


@hot_step
def sweep(sub: Subproblem, links: Links, inside: bool) -> None:
    """Move the outside cells, and then, if asked, each cell inside."""
    at, width, terms = block(0), len(links.trial), sub.terms
    for k in range(sub.cells):
        links.pi[k, at] = interference_price(sub, links, k)
    for n in range(sub.first_outside, sub.first_outside + sub.outside):
        cost = full(TINY)
        for k in range(sub.cells):
            cost += links.incoming[k * width + n, at] * links.pi[k, at]
        wish = terms[PAYMENT, n] / cost - terms[SHIFT, n]
        move(sub, links, n, clip(wish, terms[LEAST, n], terms[MOST, n]))
    for n in range(sub.cells if inside else 0):
        cost = full(terms[PRICE, n] + 1e-100)
        for k in range(sub.cells):
            cost += links.incoming[k * width + n, at] * interference_price(sub, links, k)
        power, charge, shift = links.trial[n, at], -terms[PAYMENT, n], terms[SHIFT, n]
        if has_unequal_weights(sub, n):
            choose_user_at_price(sub, links, n, cost + charge / (shift + power))
        # The derivative has the sign of -(cost p² + b p + c): go to the nearest maximum uphill.
        j, weight = links.j[n, at], links.weight[n, at]
        b, c = cost * (j + shift) - weight + charge, (cost * j - weight) * shift + charge * j
        square = b * b - 4.0 * cost * c
        root = sqrt(max(square, 0.0))
        upper = where(b < 0.0, root - b, -2.0 * c) / where(b < 0.0, 2.0 * cost, root + b)
        uphill = (square >= 0.0) & (2.0 * cost * power + b + root >= 0.0)
        wish = min(where(uphill, upper, 0.0), sub.max_sinr * j)
        links.cost[n, at] = cost + charge / (shift + power)
        move(sub, links, n, clip(wish, terms[LEAST, n], terms[MOST, n]))


@hot_step
def worth(sub: Subproblem, links: Links, power: Floats) -> tuple[Lanes, Lanes]:
    """The objective without the payments, and the payments."""
    at = block(0)
    value = paid = full(0.0)
    for k in range(sub.cells):
        value += links.weight[k, at] * log1p(min(power[k, at] / links.j[k, at], sub.max_sinr))
        value -= sub.terms[PRICE, k] * power[k, at]
    for source in range(sub.cells + sub.outside if sub.outside else 0):
        n = column(sub, source)
        paid += sub.terms[PAYMENT, n] * log1p(power[n, at] * (1.0 / sub.terms[SHIFT, n]))
    return value, paid


@step
def ascend(sub: Subproblem, links: Links, sweeps: int, tol: float, out: Floats) -> None:
    """Climb from `links.power`, in place. ``out[0]`` gets the values, ``out[1]`` with payments."""
    at, best, streak = block(0), full(-HUGE), full(0.0)
    for n in range(len(links.power)):
        links.trial[n, at] = links.power[n, at]
    for k in range(sub.cells):
        links.cost[k, at] = HUGE
    for turn in range(sweeps):
        choose_users(sub, links, links.trial)
        if turn == 0 and sub.outside:
            sweep(sub, links, False)
            sweep(sub, links, False)
        sweep(sub, links, True)
        value, paid = worth(sub, links, links.trial)
        settled = not some(value + paid > best + tol)
        streak, best = where(value + paid > best, streak + 1.0, 0.0), max(best, value + paid)
        momentum = max(streak - 1.0, 0.0) / (streak + 1.0)
        for source in range(sub.cells + sub.outside):
            n = column(sub, source)
            offset = sub.terms[SHIFT, n] if n >= sub.first_outside else 0.0
            before = links.power[n, at]
            now = links.power[n, at] = where(streak > 0.0, links.trial[n, at], before)
            z = clip(momentum * (now - before) / (now + before + 2.0 * offset + TINY), -0.5, 0.5)
            further = now + (now + offset) * 2.0 * z / (1.0 - z)
            links.trial[n, at] = clip(further, sub.terms[LEAST, n], sub.terms[MOST, n])
        if settled:
            break
    choose_users(sub, links, links.power)
    value, paid = worth(sub, links, links.power)
    out[0, at], out[1, at] = value, value + paid


@step
def draw_start(
    sub: Subproblem, archive: Archive, c: int, power: Floats, lane: int, mutate: bool
) -> None:
    """Start one lane from a good entry of the archive; mutated, with some cells off or loud."""
    state, total = archive.random, archive.total[c]
    parent, worth = 0, -HUGE / 2
    # The best of a few entries drawn at random; for the first lane of all, the best there is.
    for draw in range(len(total) // 8 if mutate else len(total) // 4 if lane else len(total)):
        entry = int(uniform(state, c) * len(total)) if mutate or lane else draw
        if total[entry] > worth:
            parent, worth = entry, total[entry]
    for n in range(len(power)):
        power[n, lane] = archive.power[c, n, parent]
    if not mutate:
        return
    fresh, scale = uniform(state, c) < 0.3, uniform(state, c)
    sure = int(uniform(state, c) * sub.cells)
    for k in range(sub.cells):
        if fresh or k == sure or uniform(state, c) * sub.cells < 0.5:
            on = (
                uniform(state, c) < scale
                if fresh
                else power[k, lane] <= 0.0 or uniform(state, c) < 0.3
            )
            loud = sub.terms[MOST, k] * 1e-2 ** (uniform(state, c) ** 2)
            power[k, lane] = max(loud if on else 0.0, sub.terms[LEAST, k])
    if sub.outside and uniform(state, c) < 0.3:
        level = 0.0 if uniform(state, c) < 0.6 else 1.0
        for n in range(sub.first_outside, sub.first_outside + sub.outside):
            power[n, lane] = max(level * sub.terms[MOST, n], sub.terms[LEAST, n])


@step
def keep(
    sub: Subproblem, archive: Archive, c: int, power: Floats, found: Floats, lane: int, room: Floats
) -> None:
    """Put one lane's point in the archive, in place of a near copy or else of the worst entry."""
    total = archive.total[c]
    for e in range(0, len(total), WIDTH):
        distance = full(0.0)
        for source in range(sub.cells + sub.outside):
            n = column(sub, source)
            other, own = archive.power[c, n, block(e)], power[n, lane]
            apart = (other - own) / (other + own + 2.0 * sub.terms[SHIFT, n])
            distance += (abs(sub.terms[PAYMENT, n]) + 0.01) * apart * apart
        room[block(e)] = distance
    nearest, worst = 0, 1
    for e in range(1, len(total)):
        nearest = e if room[e] < room[nearest] and total[e] > -HUGE / 2 else nearest
        worst = e if total[e] < total[worst] else worst
    copy = room[nearest] < archive.precision[c]
    if copy and found[1, lane] <= total[nearest] + 1e-3 * archive.precision[c]:
        return
    e = nearest if copy and nearest else worst
    if found[1, lane] > total[e]:
        archive.value[c, e], total[e] = found[0, lane], found[1, lane]
        for n in range(len(power)):
            archive.power[c, n, e] = power[n, lane]


@step
def revalue(sub: Subproblem, links: Links, archive: Archive, c: int) -> None:
    """Value the incumbent, and then every entry at the present payments."""
    for n in range(len(links.power)):
        links.power[n, block(0)] = archive.power[c, n, block(0)]
    choose_users(sub, links, links.power)
    known = archive.value[c, block(0)] > -HUGE / 2
    archive.value[c, block(0)] = where(known, worth(sub, links, links.power)[0], -HUGE)
    for e in range(0, archive.value.shape[1], WIDTH):
        es = block(e)
        total = archive.value[c, es]
        for source in range(sub.cells + sub.outside):
            n = column(sub, source)
            total += sub.terms[PAYMENT, n] * log1p(
                archive.power[c, n, es] * (1.0 / sub.terms[SHIFT, n])
            )
        archive.total[c, es] = total


@kernel
def explore(gains: Gains, clusters: Clusters, archive: Archive, starts: int, tickets: Ints) -> None:
    """Climb again from eight entries of each archive, and from `starts` mutated ones."""
    sub = new_subproblem(gains, clusters.cells, clusters.outside, np.bool_(False))
    links = new_links(sub)
    found, room = aligned(2, WIDTH), np.empty(archive.value.shape[1])
    while True:
        c = take_ticket(tickets)
        if c >= len(clusters.subchannel):
            return
        load(sub, gains, clusters.subchannel[c], clusters.members[c], clusters.terms[c])
        revalue(sub, links, archive, c)
        for group in range(1 + starts // WIDTH):
            for lane in range(WIDTH):
                draw_start(sub, archive, c, links.power, lane, group > 0)
            ascend(sub, links, np.int64(_SWEEPS), 0.02 * archive.precision[c], found)
            for lane in range(WIDTH):
                keep(sub, archive, c, links.power, found, lane, room)
