"""Local maxima of a subproblem from many starts, kept in an archive. No bound rests on them.

The climbing is that of climb.py, with the lanes over starts.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.climb import Climber, PowerTerms, climb_block, net_pay, new_climber
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, block, full, padded, take_ticket
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.random import uniform
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.kernels.waterfilling import choose_users

# The sweeps of each climb. More starts find more than more sweeps do.
_SWEEPS = 12

# A climb ends at a gain of this share of the archive's precision.
_CLIMB_PRECISION = 0.02

# The chance of each kind of jump in a mutated start: drawing all cells anew, leaving a flipped cell
# on, and moving all outside cells.
_JUMP = 0.3

# The outside cells then go silent with this chance, and else loud.
_SILENCE = 0.6

# A cell that is switched on sends between this share of its greatest power and all of it.
_QUIETEST = 1e-2

# In the distance between two points, a power counts as its payment does, plus this.
_UNPAID_DISTANCE = 0.01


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
    columns = padded(cells) + clusters.outside if clusters.outside else cells
    gain, weights = np.zeros((cells, users, columns)), np.zeros((cells, users))
    unequal_weights = False
    for k in range(cells):
        for m in range(users if members[k] >= 0 else 0):
            weights[k, m] = gains.weights[members[k], m]
            unequal_weights |= weights[k, m] != weights[k, 0]
            for n in range(columns):
                if members[n] >= 0:
                    gain[k, m, n] = gains.gain[clusters.subchannel[c], members[k], m, members[n]]
    terms = PowerTerms(
        clusters.price[c, :cells],
        clusters.least[c],
        clusters.most[c],
        unequal_weights,
        clusters.payment[c, : columns if clusters.outside else 0],
        clusters.shift[c],
    )
    return new_climber(Gains(gain, weights, gains.max_sinr), terms, WIDTH)


@step
def ascend(starts: Climber, sweeps: int, tol: float, found: Floats) -> None:
    """Climb from its powers, in place. Sets the values `found`, without the payments and with."""
    power, at = starts.power, block(0)
    climb_block(starts, power, 0, -1, tol, sweeps)
    paid, cost = net_pay(starts.terms, power, at)
    found[0, at] = choose_users(power, starts.links, at) - cost
    found[1, at] = found[0, at] + paid


@hot_step
def draw_parent(archive: Archive, c: int, lane: int, mutate: bool) -> int:
    """The best of a few entries drawn at random. The first start of all gets the best there is."""
    total = archive.total[c]
    every = lane == 0 and not mutate
    draws = len(total) if every else len(total) // 8 if mutate else len(total) // 4
    parent, worth = 0, -HUGE / 2
    for draw in range(draws):
        entry = draw if every else int(uniform(archive.random, c) * len(total))
        if total[entry] > worth:
            parent, worth = entry, total[entry]
    return parent


@step
def draw_start(starts: Climber, archive: Archive, c: int, lane: int, mutate: bool) -> None:
    """Start one lane from a good entry of the archive; mutated, with some cells off or loud."""
    terms, power, state = starts.terms, starts.power, archive.random
    cells, parent = len(terms.prices), draw_parent(archive, c, lane, mutate)
    for n in range(len(power)):
        power[n, lane] = archive.power[c, n, parent]
    if not mutate:
        return
    fresh = uniform(state, c) < _JUMP
    density = uniform(state, c)
    surely_flipped = int(uniform(state, c) * cells)
    for k in range(cells):
        if fresh or k == surely_flipped or uniform(state, c) * cells < 0.5:
            chance = _JUMP if power[k, lane] > 0.0 else 1.0
            on = uniform(state, c) < (density if fresh else chance)
            loud = terms.most[k] * _QUIETEST ** (uniform(state, c) ** 2)
            power[k, lane] = max(loud if on else 0.0, terms.least[k])
    if len(power) > cells and uniform(state, c) < _JUMP:
        share = 0.0 if uniform(state, c) < _SILENCE else 1.0
        for n in range(cells, len(power)):
            power[n, lane] = max(share * terms.most[n], terms.least[n])


@step
def keep(
    starts: Climber, archive: Archive, c: int, lane: int, found: Floats, distances: Floats
) -> None:
    """Put one lane's point in the archive, in place of a near copy or else of the worst entry."""
    terms, power, total = starts.terms, starts.power, archive.total[c]
    for e in range(0, len(total), WIDTH):
        distance = full(0.0)
        for n in range(len(power)):
            other, own = archive.power[c, n, block(e)], power[n, lane]
            apart = (other - own) / (other + own + 2.0 * terms.shifts[n])
            paid = abs(terms.payments[n]) if len(terms.payments) else 0.0
            distance += (paid + _UNPAID_DISTANCE) * apart * apart
        distances[block(e)] = distance
    nearest, worst = 0, 1
    for e in range(1, len(total)):
        nearest = e if distances[e] < distances[nearest] and total[e] > -HUGE / 2 else nearest
        worst = e if total[e] < total[worst] else worst
    copy = distances[nearest] < archive.precision[c]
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
    ascend(starts, 0, 0.0, found)
    archive.value[c, 0] = found[0, 0]
    for e in range(0, archive.value.shape[1], WIDTH):
        paid, _ = net_pay(starts.terms, archive.power[c], block(e))
        archive.total[c, block(e)] = archive.value[c, block(e)] + paid


@kernel
def explore(gains: Gains, clusters: Clusters, archive: Archive, count: int, tickets: Ints) -> None:
    """Climb again from eight entries of each archive, and from `count` mutated ones."""
    found, distances = np.empty((2, WIDTH)), np.empty(archive.value.shape[1])
    while True:
        c = take_ticket(tickets)
        if c >= len(clusters.subchannel):
            return
        starts = new_starts(gains, clusters, c)
        revalue(starts, archive, c, found)
        for group in range(1 + count // WIDTH):
            for lane in range(WIDTH):
                draw_start(starts, archive, c, lane, group > 0)
            ascend(starts, _SWEEPS, _CLIMB_PRECISION * archive.precision[c], found)
            for lane in range(WIDTH):
                keep(starts, archive, c, lane, found, distances)
