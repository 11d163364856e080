"""The compiled loop of the repaired Algorithm 1, on one subchannel.

A vertex is held as its weighted rates w log z in nats, so f(z) is their sum. Every allocation
with a rate above the highest dropped value lies under some vertex, in the set or yet to join it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import kernel, step
from jsppa.polyblock._boundary import project_from_below

# Cutting fewer vertices than a projection allows is always safe, and keeps an iteration short.
MOST_CUT = 256
# One entry of a record array, so that the kernel can update it in place.
PROGRESS = np.dtype(
    [("size", "i8"), ("iterations", "i8"), ("chosen", "i8"), ("best", "f8"), ("dropped", "f8")]
)


class Vertices(NamedTuple):
    """The vertex set T_n, in the first `size` rows."""

    rate: Floats  # [vertex, cell]
    user: NDArray[np.int32]  # [vertex, cell]
    value: Floats  # [vertex]


class Point(NamedTuple):
    """A point of Z and how to reach it; each array is ``[cell]``."""

    rate: Floats
    user: Ints
    power: Floats


@kernel
def iterate(
    gain: Floats,
    weights: Floats,
    vertices: Vertices,
    projection: Point,
    incumbent: Point,
    state: NDArray[np.void],
    waiting: float,
    tol: float,
    work: int,
) -> bool:
    """Lines 2 to 7, for about `work` operations or until a vertex of value `waiting` is due.

    Returns False if `vertices` needs more rows first.
    """
    now, cells = state[0], len(gain)
    link, weight, cut = np.empty((cells, cells)), np.empty(cells), np.empty(cells)
    doomed = np.empty(MOST_CUT, np.int64)
    while work > 0 and now["size"] > 0:
        chosen = int(vertices.value[: now["size"]].argmax())  # Line 3
        if vertices.value[chosen] < waiting:
            break
        for k in range(cells):
            user = projection.user[k] = vertices.user[chosen, k]
            weight[k] = weights[k, user]
            for n in range(cells):
                link[k, n] = gain[k, user, n]
        vertex = vertices.rate[chosen]
        outside, inside = project_from_below(link, weight, vertex, projection.power)  # Line 4
        value = 0.0
        for k in range(cells):
            cut[k] = max(vertex[k] - outside, 0.0)
            projection.rate[k] = max(vertex[k] - inside, 0.0)
            value += projection.rate[k]
        count = find_doomed(vertices, now["size"], chosen, cut, doomed) if outside > 0 else 0
        if now["size"] + count * cells > len(vertices.value):
            return False
        if value > now["best"]:
            now["best"] = value
            copy_point(projection, incumbent)
        now["size"] = split(vertices, now["size"], doomed[:count], cut)  # Line 5
        drop_hopeless(vertices, state, now["best"] * (1 + tol))  # In place of line 7
        now["chosen"] = chosen
        now["iterations"] += 1  # Line 6
        work -= now["size"] + (count * count + 20 * cells * cells) * cells
    return True


@step
def find_doomed(vertices: Vertices, size: int, chosen: int, cut: Floats, doomed: Ints) -> int:
    """List in `doomed` the vertices that lie above `cut`, `chosen` first, and count them."""
    doomed[0], count = chosen, 1
    for row in range(size):
        above = row != chosen
        for k in range(len(cut)):
            same = vertices.user[row, k] == vertices.user[chosen, k]
            above &= (cut[k] == 0) | (same & (vertices.rate[row, k] > cut[k]))
        if above and count < len(doomed):
            doomed[count] = row
            count += 1
    return count


@step
def split(vertices: Vertices, size: int, doomed: Ints, cut: Floats) -> int:
    """Replace each doomed vertex by those with one entry lowered to `cut`; return the new size."""
    for row in doomed:
        for k in range(len(cut)):
            if cut[k] > 0 and not covered(vertices, doomed, row, k):
                copy_vertex(vertices, row, size)
                vertices.rate[size, k] = cut[k]
                vertices.value[size] = 0.0
                for n in range(len(cut)):
                    vertices.value[size] += vertices.rate[size, n]
                size += 1
    for row in doomed:
        vertices.value[row] = 0.0  # `drop_hopeless` clears it away.
    return size


@step
def covered(vertices: Vertices, doomed: Ints, row: int, k: int) -> bool:
    """Whether `row` lies under another doomed vertex, entry k aside. Of equals, the first stays."""
    for other in doomed:
        under, equal = True, True
        for n in range(vertices.rate.shape[1]):
            if n != k:
                mine, theirs = vertices.rate[row, n], vertices.rate[other, n]
                under = vertices.user[row, n] == vertices.user[other, n] and mine <= theirs
                equal &= mine == theirs
                if not under:
                    break
        if under and (other < row or not equal):
            return True
    return False


@step
def drop_hopeless(vertices: Vertices, state: NDArray[np.void], enough: float) -> None:
    """Drop the vertices whose value is `enough` or less, and remember the highest of them."""
    now = state[0]
    for row in range(now["size"] - 1, -1, -1):
        if vertices.value[row] <= enough:
            now["dropped"] = max(now["dropped"], vertices.value[row])
            now["size"] -= 1
            copy_vertex(vertices, now["size"], row)


@step
def copy_vertex(vertices: Vertices, source: int, target: int) -> None:
    vertices.value[target] = vertices.value[source]
    for k in range(vertices.rate.shape[1]):
        vertices.rate[target, k] = vertices.rate[source, k]
        vertices.user[target, k] = vertices.user[source, k]


@step
def copy_point(source: Point, target: Point) -> None:
    for k in range(len(source.rate)):
        target.rate[k] = source.rate[k]
        target.user[k] = source.user[k]
        target.power[k] = source.power[k]
