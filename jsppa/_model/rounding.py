"""How powers, in the unit of `pmax`, are put on a network's levels."""

import numpy as np
from numpy.typing import NDArray

from jsppa._model.checks import Floats
from jsppa._model.levels import LEVEL_SLACK, budgets, level_table, levels_around
from jsppa._model.network import Network


def to_nearest(net: Network, power: Floats) -> Floats:
    """Each power's nearest level. Past a budget, those furthest from the level over go down."""
    if net.power_levels is None:
        return power
    under, over = levels_around(net, power)
    return _raised(net, power, under, np.where(power - under > over - power, over, under))


def to_lower(net: Network, power: Floats) -> Floats:
    """The level at or under each power, so that equal powers stay equal.

    Powers under every level get the least, as far as the budget goes.
    """
    if net.power_levels is None:
        return power
    under, over = levels_around(net, power)
    up = (under == 0) | (power >= over * (1 - LEVEL_SLACK))
    return _raised(net, power, under, np.where(up, over, under))


def drawn_levels(net: Network, usable: NDArray[np.bool_], rng: np.random.Generator) -> Floats:
    """A uniform level for each link. In a random order, those past the budget are silent."""
    table = level_table(net)
    level = rng.integers(table.argmax(axis=1) + 1, size=usable.shape)
    power = table[np.arange(net.cells), level] * usable
    order = rng.random(power.shape).argsort(axis=0)
    return power * _affordable(power, order, budgets(net))


def _raised(net: Network, power: Floats, under: Floats, wanted: Floats) -> Floats:
    """Raise links from `under` to `wanted` while the budget lasts: the nearest, then the best."""
    step = wanted - under
    shortfall = (wanted - power) / np.where(step > 0, step, 1)
    best_snr = (np.einsum("lkmk->lkm", net.gain) / net.noise).max(axis=2)
    order = np.lexsort((-best_snr, shortfall), axis=0)
    return np.where(_affordable(step, order, budgets(net) - under.sum(axis=0)), wanted, under)


def _affordable(cost: Floats, order: NDArray[np.intp], budget: Floats) -> NDArray[np.bool_]:
    """``[subchannel, cell]`` whether a cell that pays in this `order` gets as far as that link."""
    within = np.take_along_axis(cost, order, axis=0).cumsum(axis=0) <= budget
    return np.take_along_axis(within, order.argsort(axis=0), axis=0)
