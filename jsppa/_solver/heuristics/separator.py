"""From the gains alone: an order of the cells for the exact search, and blocks of many cells.

Two eigenvectors of the matrix of gains serve as coordinates, so no positions are needed.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Problem

# Two cells are as near as this power of the product of their cross gains. Where the loss grows
# with the fourth power of the distance, that is one over the distance.
_NEARNESS = 1 / 8

# A cut separates as little as it can of this power of the nearness.
_COUPLING = 2

# It is tried in this many directions.
_DIRECTIONS = 12

# The strip has this many cells for the root of their number.
_STRIP = 0.95

# The nearness is the mean over as many subchannels as hold this many gains.
_GAINS = 100_000


def nearness(problem: Problem) -> Floats:
    """``[cell, cell]``, with 0 on the diagonal."""
    gain = problem.gain[: 1 + _GAINS // problem.gain[0].size]
    one_way = (gain**_NEARNESS).mean(axis=(0, 2))
    return np.asarray((one_way * one_way.T + TINY**0.5) * (1 - np.eye(problem.cells)))


def sweep(near: Floats) -> tuple[Ints, float]:
    """The cells from end to end, and the share of the coupling that crosses the middle.

    Where all cells are near one another, that is about a half.
    """
    order, coupling = np.argsort(_coordinates(near)[:, 0], kind="stable"), near**_COUPLING
    first, second = order[: len(order) // 2], order[len(order) // 2 :]
    return order, 2 * coupling[np.ix_(first, second)].sum() / coupling.sum()


def separate(near: Floats) -> list[Ints]:
    """A strip across the middle, and the two sides, which are each swept along the strip."""
    cells = len(near)
    strip = round(_STRIP * cells**0.5)
    left = (cells - strip) // 2
    side, along = _best_cut(near, [left, strip, cells - left - strip])
    parts = (np.flatnonzero(side == which) for which in (1, 0, 2))
    return [part[np.argsort(along[part], kind="stable")] for part in parts]


def blocks(near: Floats, count: int) -> list[Ints]:
    """That many blocks of about one size, by halving."""
    if count == 1:
        return [np.arange(len(near))]
    size = len(near) * (count // 2) // count
    side, _ = _best_cut(near, [size, 0, len(near) - size])
    halves = (
        (np.flatnonzero(side == 0), count // 2),
        (np.flatnonzero(side == 2), count - count // 2),
    )
    return [half[each] for half, n in halves for each in blocks(near[np.ix_(half, half)], n)]


def _coordinates(near: Floats) -> Floats:
    """``[cell, 2]``, from the eigenvectors after the first."""
    if len(near) < 3:
        return np.zeros((len(near), 2))
    scale = near.sum(axis=1) ** -0.5
    vectors = np.linalg.eigh(near * scale * scale[:, None])[1][:, [-2, -3]] * scale[:, None]
    return np.asarray(vectors / (vectors.std(axis=0) + TINY))


def _best_cut(near: Floats, sizes: list[int]) -> tuple[Ints, Floats]:
    """Each cell's part, from 0 to 2, so that 0 and 2 are far apart; and its place along the cut."""
    xy, coupling = _coordinates(near) @ [1, 1j], near**_COUPLING
    cuts = []
    for angle in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False):
        turned = xy * np.exp(1j * angle)
        side = np.empty(len(near), np.int64)
        side[np.argsort(turned.real, kind="stable")] = np.repeat(np.arange(3), sizes)
        if sizes[1]:
            _fill_strip(coupling, side)
        cuts.append(((side == 0) @ coupling @ (side == 2), side, turned.imag))
    return min(cuts, key=lambda cut: cut[0])[1:]


def _fill_strip(coupling: Floats, side: Ints) -> None:
    """Swap cells into the strip, in place, while that lowers the coupling of the sides."""
    swapped = True
    while swapped:
        swapped = False
        for own in 0, 2:
            across = coupling @ (side == 2 - own)
            worst = np.where(side == own, across, -np.inf).argmax()
            best = np.where(side == 1, across, np.inf).argmin()
            if across[worst] > across[best]:
                side[worst], side[best], swapped = 1, own, True
