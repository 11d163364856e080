"""Local maxima of a subproblem from many starts, kept in an archive. No bound rests on them.

The climbing is that of waterfilling.py, with the lanes over starts.
"""

# NumPy scalars stand in for constants, for each of which numba would compile the callee again.
# mypy: disable-error-code="arg-type"

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, take_ticket
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.kernels.waterfilling import (
    Climber,
    Market,
    choose_users,
    climb,
    net_pay,
    new_climber,
)

_SWEEPS = 12

# The chance of each kind of jump in a mutated start: drawing all cells anew, leaving a flipped cell
# on, and moving all outside cells. Those then go silent with the second chance, and else loud.
_JUMP, _SILENCE = 0.3, 0.6


class Archive(NamedTuple):
    """Each cluster's best points so far. The axes are ``[cluster, column, entry]``, or two of them.

    Entry 0 is the network's incumbent, and is never replaced.
    """

    power: Floats
    value: Floats  # without the payments; -HUGE for an empty entry
    total: Floats  # with them, as they were at the last call of `explore`
    precision: Floats  # [cluster] points whose values differ by less count as the same
    random: Ints  # [cluster] the state of its random numbers


@step
def new_starts(gains: Gains, clusters: Clusters, c: int) -> Climber:
    """Room to climb the cluster `c` from eight starts at once."""
    cells, users, members = clusters.cells, gains.weights.shape[1], clusters.members[c]
    columns = -(-cells // WIDTH) * WIDTH + clusters.outside if clusters.outside else cells
    gain, weights, bold = np.zeros((cells, users, columns)), np.zeros((cells, users)), False
    for k in range(cells):
        for m in range(users if members[k] >= 0 else 0):
            weights[k, m] = gains.weights[members[k], m]
            bold |= weights[k, m] != weights[k, 0]
            for n in range(columns):
                if members[n] >= 0:
                    gain[k, m, n] = gains.gain[clusters.subchannel[c], members[k], m, members[n]]
    limits = clusters.price[c, :cells], clusters.least[c], clusters.most[c]
    payments = clusters.payment[c, : columns if clusters.outside else 0], clusters.shift[c]
    market = Market(*limits, bold, *payments)
    return new_climber(Gains(gain, weights, gains.max_sinr), market, np.int64(WIDTH))


@hot_step
def uniform(state: Ints, i: int) -> float:
    """The next number in [0, 1) of the linear congruential generator ``state[i]``."""
    state[i] = state[i] * 6364136223846793005 + 1442695040888963407
    return ((state[i] >> 33) & 0x7FFFFFFF) / 2.0**31


@step
def ascend(starts: Climber, sweeps: int, tol: float, found: Floats) -> None:
    """Climb from its powers, in place. Sets the values `found`, without the payments and with."""
    power, at = starts.power, block(0)
    climb(starts, power, np.int64(0), len(power), tol, sweeps, None)
    paid, cost = net_pay(starts.market, power, at)
    found[0, at] = choose_users(power, starts.links, at) - cost
    found[1, at] = found[0, at] + paid


@step
def draw_start(starts: Climber, archive: Archive, c: int, lane: int, mutate: bool) -> None:
    """Start one lane from a good entry of the archive; mutated, with some cells off or loud."""
    market, power = starts.market, starts.power
    cells, state, total = len(market.prices), archive.random, archive.total[c]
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
    fresh, scale = uniform(state, c) < _JUMP, uniform(state, c)
    sure = int(uniform(state, c) * cells)
    for k in range(cells):
        if fresh or k == sure or uniform(state, c) * cells < 0.5:
            on = uniform(state, c) < (scale if fresh else _JUMP if power[k, lane] > 0.0 else 1.0)
            loud = market.most[k] * 1e-2 ** (uniform(state, c) ** 2)
            power[k, lane] = max(loud if on else 0.0, market.least[k])
    if len(power) > cells and uniform(state, c) < _JUMP:
        level = 0.0 if uniform(state, c) < _SILENCE else 1.0
        for n in range(cells, len(power)):
            power[n, lane] = max(level * market.most[n], market.least[n])


@step
def keep(starts: Climber, archive: Archive, c: int, lane: int, found: Floats) -> None:
    """Put one lane's point in the archive, in place of a near copy or else of the worst entry."""
    market, power, total, room = starts.market, starts.power, archive.total[c], found[2]
    for e in range(0, len(total), WIDTH):
        distance = full(0.0)
        for n in range(len(power)):
            other, own = archive.power[c, n, block(e)], power[n, lane]
            apart = (other - own) / (other + own + 2.0 * market.shifts[n])
            paid = abs(market.payments[n]) if len(market.payments) else 0.0
            distance += (paid + 0.01) * apart * apart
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
def revalue(starts: Climber, archive: Archive, c: int, found: Floats) -> None:
    """Value the incumbent, and then every entry at the present payments."""
    for n in range(len(starts.power)):
        starts.power[n, block(0)] = archive.power[c, n, block(0)]
    ascend(starts, np.int64(0), 0.0, found)
    archive.value[c, 0] = found[0, 0]
    for e in range(0, archive.value.shape[1], WIDTH):
        paid, _ = net_pay(starts.market, archive.power[c], block(e))
        archive.total[c, block(e)] = archive.value[c, block(e)] + paid


@kernel
def explore(gains: Gains, clusters: Clusters, archive: Archive, count: int, tickets: Ints) -> None:
    """Climb again from eight entries of each archive, and from `count` mutated ones."""
    found = np.empty((3, archive.value.shape[1]))  # The last row is scratch.
    while True:
        c = take_ticket(tickets)
        if c >= len(clusters.subchannel):
            return
        starts = new_starts(gains, clusters, c)
        revalue(starts, archive, c, found)
        for group in range(1 + count // WIDTH):
            for lane in range(WIDTH):
                draw_start(starts, archive, c, lane, group > 0)
            ascend(starts, np.int64(_SWEEPS), 0.02 * archive.precision[c], found)
            for lane in range(WIDTH):
                keep(starts, archive, c, lane, found)
