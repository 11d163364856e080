"""Lines 2 to 7 of the repaired Algorithm 1, compiled, on one subchannel.

A vertex is held as its rates w log z in nats, so f(z) is their sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import kernel, step
from jsppa.polyblock._boundary import project_from_below

MOST_CUT = 256  # Cutting fewer vertices than a projection allows is safe, and keeps a step short.

# The entries of `bounds`: the rate of the best point, the highest dropped value, and the highest
# value in the set.
LOWER, DROPPED, TOP = range(3)


class Vertices(NamedTuple):
    """The vertex set T_n, in the first `size` rows."""

    rate: Floats  # [vertex, cell]
    user: NDArray[np.int32]  # [vertex, cell]
    value: Floats  # [vertex] f(z)


class Point(NamedTuple):
    """A point of Z, and how to reach it. Each array is ``[cell]``."""

    rate: Floats
    user: Ints
    power: Floats


@kernel
def iterate(
    gain: Floats,
    weights: Floats,
    vertices: Vertices,
    size: int,
    points: tuple[Point, Point],
    bounds: Floats,
    waiting: float,
    tol: float,
    work: int,
) -> tuple[int, int]:
    """Iterate for about `work` operations. Returns the new size, and the iterations.

    It stops sooner if a vertex of the value `waiting` is due, or if a cut might not fit. `points`
    are the last projection and the best one.
    """
    (projection, best), cells, iterations = points, len(gain), 0
    cut, doomed = np.empty(cells), np.empty(MOST_CUT, np.int64)
    while work > 0 and size > 0 and bounds[TOP] >= waiting:
        if size + min(size, MOST_CUT) * cells > len(vertices.value):
            break
        chosen = best_vertex(vertices, size)  # Line 3
        value, is_outside = project(gain, weights, vertices, chosen, projection, cut)  # Line 4
        if value > bounds[LOWER]:
            bounds[LOWER] = value
            copy_point(projection, best)
        count = find_above(vertices, size, chosen, cut, doomed) if is_outside else 0
        size = replace(vertices, size, doomed[:count], cut)  # Line 5
        size = drop_hopeless(vertices, size, bounds, tol)  # In place of line 7
        iterations += 1  # Line 6
        work -= size + (count * count + 20 * cells * cells) * cells
    return size, iterations


@step
def best_vertex(vertices: Vertices, size: int) -> int:
    """The first row with the greatest f(z)."""
    best, most = 0, vertices.value[0]
    for row in range(1, size):
        if vertices.value[row] > most:
            best, most = row, vertices.value[row]
    return best


@step
def project(
    gain: Floats, weights: Floats, vertices: Vertices, row: int, inner: Point, outer: Floats
) -> tuple[float, bool]:
    """Set the points on both sides of the boundary, under one vertex.

    Returns f of the `inner`, and whether the `outer` is under the vertex, and so was tested.
    """
    cells, vertex, value = len(gain), vertices.rate[row], 0.0
    link, weight = np.empty((cells, cells)), np.empty(cells)
    for k in range(cells):
        inner.user[k] = vertices.user[row, k]
        weight[k] = weights[k, inner.user[k]]
        for n in range(cells):
            link[k, n] = gain[k, inner.user[k], n]
    outside, inside = project_from_below(link, weight, vertex, inner.power)
    for k in range(cells):
        outer[k], inner.rate[k] = max(vertex[k] - outside, 0.0), max(vertex[k] - inside, 0.0)
        value += inner.rate[k]
    return value, outside > 0


@step
def find_above(vertices: Vertices, size: int, chosen: int, cut: Floats, doomed: Ints) -> int:
    """List in `doomed` the vertices that lie above `cut`, with `chosen` first, and count them."""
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
def replace(vertices: Vertices, size: int, doomed: Ints, cut: Floats) -> int:
    """Replace each doomed vertex by those with one entry lowered to `cut`. Returns the new size."""
    for row in doomed:
        for k in range(len(cut)):
            if cut[k] > 0 and not is_covered(vertices, doomed, row, k):
                copy_vertex(vertices, row, size)
                vertices.rate[size, k], vertices.value[size] = cut[k], 0.0
                for n in range(len(cut)):
                    vertices.value[size] += vertices.rate[size, n]
                size += 1
    for row in doomed:
        vertices.value[row] = 0.0  # `drop_hopeless` clears it away.
    return size


@step
def is_covered(vertices: Vertices, doomed: Ints, row: int, k: int) -> bool:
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
def drop_hopeless(vertices: Vertices, size: int, bounds: Floats, tol: float) -> int:
    """Drop the vertices that cannot beat the best point by more than `tol`. Returns the size."""
    enough, top = bounds[LOWER] * (1 + tol), 0.0
    for row in range(size - 1, -1, -1):
        if vertices.value[row] <= enough:
            bounds[DROPPED] = max(bounds[DROPPED], vertices.value[row])
            size -= 1
            copy_vertex(vertices, size, row)
        elif vertices.value[row] > top:
            top = vertices.value[row]
    bounds[TOP] = top
    return size


@step
def copy_vertex(vertices: Vertices, source: int, target: int) -> None:
    vertices.value[target] = vertices.value[source]
    for k in range(vertices.rate.shape[1]):
        vertices.rate[target, k] = vertices.rate[source, k]
        vertices.user[target, k] = vertices.user[source, k]


@step
def copy_point(source: Point, target: Point) -> None:
    for k in range(len(source.rate)):
        target.rate[k], target.power[k] = source.rate[k], source.power[k]
        target.user[k] = source.user[k]
