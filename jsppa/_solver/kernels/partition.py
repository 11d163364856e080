"""Group cells so that little coupling is cut, by simulated annealing. Any grouping is valid."""

import math

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import take_ticket
from jsppa._solver.kernels.random import uniform

# The first temperature, as a share of a cell's strongest coupling.
_HOT = 0.6

# The last, as a share of the first.
_COLD = 0.05


@hot_step
def pull(coupling: Floats, group: Ints, cell: int) -> float:
    """How strongly a cell is coupled to a group. -1 stands for an empty place."""
    strength = 0.0
    for other in group:
        strength += coupling[cell, other] if other >= 0 and cell >= 0 else 0.0
    return strength


@step
def anneal(
    coupling: Floats, neighbours: Ints, groups: Ints, random: Ints, i: int, moves: int
) -> None:
    """Swap cells, or a cell and an empty place, between the rows of `groups`, in place."""
    cells, size = len(coupling), groups.shape[1]
    home, position = np.zeros(cells, np.int64), np.zeros(cells, np.int64)
    for g in range(len(groups)):
        for place in range(size):
            if groups[g, place] >= 0:
                home[groups[g, place]], position[groups[g, place]] = g, place
    heat = 0.0
    for cell in range(cells):
        heat += _HOT * coupling[cell, neighbours[cell, 0]] / cells
    cooling = _COLD ** (1 / moves)
    for _ in range(moves):
        heat *= cooling
        cell = int(uniform(random, i) * cells)
        neighbour = neighbours[cell, int(uniform(random, i) * neighbours.shape[1])]
        here, there = home[cell], home[neighbour]
        place = int(uniform(random, i) * size)
        if here == there:
            continue
        other = groups[there, place]
        gain = pull(coupling, groups[there], cell) - pull(coupling, groups[here], cell)
        if other >= 0:
            gain += pull(coupling, groups[here], other) - pull(coupling, groups[there], other)
            gain -= 2.0 * coupling[cell, other]
        if gain > 0.0 or gain > heat * math.log(uniform(random, i)):
            groups[here, position[cell]], groups[there, place] = other, cell
            if other >= 0:
                home[other], position[other] = here, position[cell]
            home[cell], position[cell] = there, place


@kernel
def partition(
    coupling: Floats, neighbours: Ints, groups: Ints, random: Ints, moves: int, tickets: Ints
) -> None:
    """Improve the `groups` of each subchannel, which is the first axis of every array."""
    while True:
        i = take_ticket(tickets)
        if i >= len(groups):
            return
        anneal(coupling[i], neighbours[i], groups[i], random, i, moves)
