"""The state of the search on one subchannel: its channel, a box, and scratch space.

In every array here, the last axis runs over cells and is padded to whole blocks of lanes. A cell
with nobody to serve, like the padding, has one user of weight 0 and no power.

User m of cell k has the SINR p_k / J, where J = floor[m, k] + Σ_n hear[m, n, k] p_n.
"""

from typing import NamedTuple

import numpy as np

from jsppa._checks import Floats
from jsppa._jit import hot_step, step
from jsppa._solver.lanes import WIDTH, Block, Lanes, block, full

# A box is an array with these rows: a bound on the box (first entry only); intervals for the power
# and for the served user's SINR; a point to start the relaxation from; and at ALIVE + m, 1 where
# user m is still in the running, else 0.
BOUND, P_LO, P_HI, S_LO, S_HI, POINT, ALIVE = range(7)

HUGE, TINY = 1e300, 1e-300

# The ends of an interval are moved outwards by these factors, so that rounding never cuts it.
UP, DOWN = 1 + 1e-12, 1 - 1e-12


class Channel(NamedTuple):
    """One subchannel's problem: maximise Σ_k max_m weight ln(1 + SINR) - price · p."""

    cells: int
    users: int
    hear: Floats  # [user, bs, cell] cross gain over own gain
    harm: Floats  # [cell, user, bs] the same numbers, with the lanes over base stations
    floor: Floats  # [user, cell] noise over own gain
    weight: Floats  # [user, cell]
    price: Floats
    least: Floats  # the powers are limited to [least, most]
    most: Floats


class Ranges(NamedTuple):
    """``[user, cell]`` bounds over a box on J, and on the rate lost to one more unit of J."""

    j_lo: Floats
    j_hi: Floats
    pain_lo: Floats
    pain_hi: Floats


class Rival(NamedTuple):
    """One user for each cell, real or made up, with the axes of `Channel` less the user's."""

    hear: Floats
    harm: Floats
    floor: Floats
    weight: Floats


# Scratch space is an array with one row for each of these.
(
    J_LO,  # bounds on the served user's J
    J_HI,
    SLOPE,  # the cell's rate is at most SLOPE ln(p / J) + OFFSET
    OFFSET,
    BULGE,  # the most by which that exceeds the rate
    TOP,  # the greatest power that the relaxation may use
    SPARE,  # the power that a cell held at P_LO may still add
    FREE,  # the power where it is strictly between its limits, else 0
    HEARD,  # J at the point
    PAIN,  # what one more unit of J costs the bound
    PLANE,  # the bound on the cell's rate at the point
    GAIN,  # what moving this power alone could still add
    NEXT,  # the next point
    CHAMPION,  # the best of all users at the last point evaluated
    FAVOURITE,  # the best of those in the running
    RATE,  # the favourite's rate
    BY_SINR,  # the merit of each kind of split
    BY_USER,
    BY_POWER,
    SCRATCH_ROWS,
) = range(20)


@step
def aligned(rows: int, width: int) -> Floats:
    """An array of zeros whose rows start on cache lines."""
    flat = np.zeros(rows * width + WIDTH)
    skip = -(np.int64(flat.ctypes.data) // 8) % WIDTH
    return flat[skip : skip + rows * width].reshape(rows, width)


@step
def workspace(cells: int, users: int, width: int) -> tuple[Channel, Ranges, Rival, Floats]:
    """All that one thread needs."""
    row = aligned(5, width)
    per_user = aligned(6 * users, width).reshape(6, users, width)
    hear = aligned(users * cells, width).reshape(users, cells, width)
    harm = aligned(users * cells, width).reshape(cells, users, width)
    return (
        Channel(cells, users, hear, harm, per_user[0], per_user[1], row[0], row[1], row[2]),
        Ranges(per_user[2], per_user[3], per_user[4], per_user[5]),
        Rival(aligned(cells, width), aligned(cells, width), row[3], row[4]),
        aligned(SCRATCH_ROWS, width),
    )


@hot_step
def tune_in(channel: Channel, gain: Floats, weights: Floats) -> None:
    """Fill `channel` from one subchannel's ``[cell, user, bs]`` gains."""
    for m in range(channel.users):
        for k in range(channel.cells, len(channel.price)):
            channel.floor[m, k] = 1.0
        for k in range(channel.cells):
            useful = gain[k, m, k] > 0.0
            floor = 1.0 / gain[k, m, k] if useful else 1.0
            channel.floor[m, k], channel.weight[m, k] = floor, weights[k, m] if useful else 0.0
            for n in range(channel.cells):
                cross = gain[k, m, n] * floor if n != k else 0.0
                channel.hear[m, n, k] = channel.harm[k, m, n] = cross


@hot_step
def whole_box(channel: Channel, box: Floats) -> None:
    """Widen `box` to the whole domain. Its point stays."""
    for k in range(box.shape[1]):
        box[P_LO, k], box[P_HI, k] = channel.least[k], channel.most[k]
        box[S_LO, k], box[S_HI, k] = 0.0, 1e100
        idle = True
        for m in range(channel.users):
            box[ALIVE + m, k] = channel.weight[m, k] > 0.0
            idle &= channel.weight[m, k] == 0.0
        if idle:
            box[ALIVE, k] = 1.0


@hot_step
def copy_box(source: Floats, target: Floats) -> None:
    """Copy one box over another."""
    for row in range(len(source)):
        for k in range(0, source.shape[1], WIDTH):
            target[row, block(k)] = source[row, block(k)]


@hot_step
def product(matrix: Floats, vector: Floats, ks: Block) -> Lanes:
    """One block of ``vector @ matrix``."""
    out = full(0.0)
    for n in range(len(matrix)):
        out += matrix[n, ks] * vector[n]
    return out
