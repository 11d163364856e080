"""Local maxima of a subproblem from many starts, kept in an archive. No bound rests on them.

The climbing is that of waterfilling.py, with the lanes over starts.
"""

# NumPy scalars stand in for constants, for each of which numba would compile the callee again.
# mypy: disable-error-code="arg-type"

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.box import HUGE
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, aligned, block, full, take_ticket, where
from jsppa._solver.kernels.subproblem import LEAST, MOST, PAYMENT, PRICE, SHIFT, Clusters, Gains
from jsppa._solver.kernels.waterfilling import (
    Links,
    PricedChannels,
    choose_users,
    climb_block,
    net_pay,
    new_links,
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


class Climber(NamedTuple):
    """One cluster, and room to climb it from eight starts at once."""

    channels: PricedChannels
    power: Floats  # [column, start]
    scratch: tuple[Floats, Floats, Links]


@step
def new_climber(gains: Gains, clusters: Clusters, c: int) -> Climber:
    """For the cluster `c`."""
    cells, users, members, terms = (
        clusters.cells,
        gains.weights.shape[1],
        clusters.members[c],
        clusters.terms[c],
    )
    columns = -(-cells // WIDTH) * WIDTH + clusters.outside if clusters.outside else cells
    gain, weights, bold = np.zeros((cells, users, columns)), np.zeros((cells, users)), False
    for k in range(cells):
        for m in range(users if members[k] >= 0 else 0):
            weights[k, m] = gains.weights[members[k], m]
            bold |= weights[k, m] != weights[k, 0]
            for n in range(columns):
                if members[n] >= 0:
                    gain[k, m, n] = gains.gain[clusters.subchannel[c], members[k], m, members[n]]
    payments = terms[PAYMENT, : columns if clusters.outside else 0]
    channels = PricedChannels(
        gain,
        weights,
        gains.max_sinr,
        terms[PRICE],
        terms[LEAST],
        terms[MOST],
        bold,
        payments,
        terms[SHIFT],
    )
    powers = aligned(3 * columns, WIDTH).reshape(3, columns, WIDTH)
    links = new_links(cells, columns, np.int64(WIDTH), gains.max_sinr)
    return Climber(channels, powers[0], (powers[1], powers[2], links))


@hot_step
def uniform(state: Ints, i: int) -> float:
    """The next number in [0, 1) of the linear congruential generator ``state[i]``."""
    state[i] = state[i] * 6364136223846793005 + 1442695040888963407
    return ((state[i] >> 33) & 0x7FFFFFFF) / 2.0**31


@step
def ascend(climber: Climber, sweeps: int, tol: float, out: Floats) -> None:
    """Climb from its powers, in place. ``out[0]`` gets the values, ``out[1]`` with payments."""
    channels, power, scratch = climber
    at = block(0)
    climb_block(channels, power, scratch, np.int64(0), len(power), tol, sweeps)
    paid, cost = net_pay(channels, power, at)
    out[0, at] = choose_users(channels.gain, channels.weights, power, scratch[2], at) - cost
    out[1, at] = out[0, at] + paid


@step
def draw_start(climber: Climber, archive: Archive, c: int, lane: int, mutate: bool) -> None:
    """Start one lane from a good entry of the archive; mutated, with some cells off or loud."""
    (channels, power, _), state, total = climber, archive.random, archive.total[c]
    cells = len(channels.weights)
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
    sure = int(uniform(state, c) * cells)
    for k in range(cells):
        if fresh or k == sure or uniform(state, c) * cells < 0.5:
            on = (
                uniform(state, c) < scale
                if fresh
                else power[k, lane] <= 0.0 or uniform(state, c) < 0.3
            )
            loud = channels.most[k] * 1e-2 ** (uniform(state, c) ** 2)
            power[k, lane] = max(loud if on else 0.0, channels.least[k])
    if len(power) > cells and uniform(state, c) < 0.3:
        level = 0.0 if uniform(state, c) < 0.6 else 1.0
        for n in range(cells, len(power)):
            power[n, lane] = max(level * channels.most[n], channels.least[n])


@step
def keep(
    terms: Floats, archive: Archive, c: int, power: Floats, found: Floats, lane: int, room: Floats
) -> None:
    """Put one lane's point in the archive, in place of a near copy or else of the worst entry."""
    total = archive.total[c]
    for e in range(0, len(total), WIDTH):
        distance = full(0.0)
        for n in range(len(power)):
            other, own = archive.power[c, n, block(e)], power[n, lane]
            apart = (other - own) / (other + own + 2.0 * terms[SHIFT, n])
            distance += (abs(terms[PAYMENT, n]) + 0.01) * apart * apart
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
def revalue(climber: Climber, archive: Archive, c: int, found: Floats) -> None:
    """Value the incumbent, and then every entry at the present payments."""
    for n in range(len(climber.power)):
        climber.power[n, block(0)] = archive.power[c, n, block(0)]
    ascend(climber, np.int64(0), 0.0, found)
    known = archive.value[c, block(0)] > -HUGE / 2
    archive.value[c, block(0)] = where(known, found[0, block(0)], -HUGE)
    for e in range(0, archive.value.shape[1], WIDTH):
        paid, _ = net_pay(climber.channels, archive.power[c], block(e))
        archive.total[c, block(e)] = archive.value[c, block(e)] + paid


@kernel
def explore(gains: Gains, clusters: Clusters, archive: Archive, starts: int, tickets: Ints) -> None:
    """Climb again from eight entries of each archive, and from `starts` mutated ones."""
    found, room = aligned(2, WIDTH), np.empty(archive.value.shape[1])
    while True:
        c = take_ticket(tickets)
        if c >= len(clusters.subchannel):
            return
        climber = new_climber(gains, clusters, c)
        revalue(climber, archive, c, found)
        for group in range(1 + starts // WIDTH):
            for lane in range(WIDTH):
                draw_start(climber, archive, c, lane, group > 0)
            ascend(climber, np.int64(_SWEEPS), 0.02 * archive.precision[c], found)
            for lane in range(WIDTH):
                keep(clusters.terms[c], archive, c, climber.power, found, lane, room)
