"""Group and order cells so that few of them interfere across a cut.

Any grouping and any order give valid bounds. Good ones only make them tighter.
"""

import numpy as np

from jsppa._checks import Floats, Ints
from jsppa._solver.problem import Problem

_SAMPLE = 2_000_000  # gains


def coupling(problem: Problem) -> Floats:
    """``[cell, cell]``: what each pair would gain, at equal power, if they did not interfere."""
    gain = problem.gain[:: 1 + problem.gain.size // _SAMPLE] / len(problem.gain)
    own = np.einsum("lkmk->lkm", gain)[..., None]
    cross, weights = gain * (1 - np.eye(problem.cells))[:, None], problem.weights[..., None]
    heard = 1 + cross.sum(axis=3, keepdims=True)
    rate = (weights * np.log1p(own / heard)).max(axis=2)
    relief = (weights * np.log1p(own / np.maximum(heard - cross, 1.0))).max(axis=2) - rate
    one_way = relief.mean(axis=0)
    return np.asarray(one_way + one_way.T)


def groupings(coupling: Floats, size: int) -> list[list[Ints]]:
    """A few ways to form clusters of at most `size` cells, the most promising first.

    Each try merges the two clusters that are most closely coupled, with some noise, while any fit.
    """
    cells, rng, found = len(coupling), np.random.default_rng(0), {}
    for spread in np.linspace(0, 0.8, max(3, 400 // cells)):
        noise = np.exp(spread * rng.normal(size=coupling.shape))
        link, count, label = coupling.copy(), np.ones(cells), np.arange(cells)
        while (fits := np.triu((count[:, None] + count <= size), 1)).any():
            merit = np.where(fits, noise * link / np.sqrt(np.outer(count, count)), -1.0)
            kept, gone = divmod(int(merit.argmax()), cells)
            link[kept] += link[gone]
            link[:, kept] += link[:, gone]
            count[kept], count[gone] = count[kept] + count[gone], np.inf
            label[label == gone] = kept
        found[tuple(label)] = coupling[label[:, None] != label].sum()
    best = sorted(found, key=found.__getitem__)[:3]
    return [[np.flatnonzero(np.equal(label, name)) for name in set(label)] for label in best]


def nested_order(coupling: Floats) -> Ints:
    """An order of the cells in which every head is loosely coupled to the rest.

    It grows a head greedily from each cell, and keeps the order whose greatest cuts are least.
    """
    starts = np.arange(len(coupling))
    orders, inside = [starts], np.eye(len(coupling), dtype=bool)
    cut = coupling.sum(axis=0)
    strain = cut**4
    for _ in starts[1:]:
        change = np.where(inside, np.inf, coupling.sum(axis=0) - 2 * inside @ coupling)
        orders.append(change.argmin(axis=1))
        inside[starts, orders[-1]] = True
        cut = cut + change.min(axis=1)
        strain += cut**4
    return np.array(orders)[:, strain.argmin()]
