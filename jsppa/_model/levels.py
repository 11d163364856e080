"""Discrete power: the levels that a cell may use on one subchannel.

The functions of arrays take a Block of networks too, with the samples on each first axis.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jsppa._model.checks import Floats, finite_array, first_entry

if TYPE_CHECKING:
    from jsppa._model.network import Network

ON_OFF = "on_off"
Levels = str | tuple[float, ...]

# A power within this share of a level, as float32 leaves it, is that level.
# Levels whose sum is over a budget by this share or less are within it, since none can be lowered.
# It is about 1e-6, but no round number, so that no sum of decimal levels is on its very edge.
LEVEL_SLACK = 2.0**-20

# Past this many, power is as good as continuous.
MAX_LEVELS = 256


def checked_levels(value: Any) -> Levels:
    """`ON_OFF`, or the distinct levels in order, from 0."""
    if isinstance(value, str):
        if value != ON_OFF:
            raise ValueError(
                f"power_levels is {value!r:.60}: pass {ON_OFF!r}, a list of powers in the unit of "
                "pmax, or None for continuous power"
            )
        return ON_OFF
    levels = finite_array("power_levels", sorted(value) if isinstance(value, set) else value)
    if sum(length > 1 for length in levels.shape) > 1:
        raise ValueError(f"power_levels has shape {levels.shape}: pass one list for all cells")
    if (levels < 0).any():
        raise ValueError(
            f"{first_entry('power_levels', levels, levels < 0)}: it must be zero or more, in the "
            "linear unit of pmax rather than dBm"
        )
    levels = np.union1d(levels, 0.0)
    if not 1 < len(levels) <= MAX_LEVELS:
        raise ValueError(
            f"power_levels has {len(levels) - 1:,} positive levels: pass from 1 to "
            f"{MAX_LEVELS - 1}, or None for continuous power"
        )
    return tuple(levels.tolist())


def check_affordable(levels: Levels | None, pmax: Floats) -> None:
    """Each cell that has a budget must be able to send something."""
    if not isinstance(levels, tuple):
        return
    if (poor := (pmax > 0) & (pmax * (1 + LEVEL_SLACK) < levels[1])).any():
        raise ValueError(
            f"the least positive of power_levels is {levels[1]:g}, but "
            f"{first_entry('pmax', pmax, poor)}: pass levels in the unit of pmax, with one or "
            "more within each budget"
        )


def budgets(net: "Network") -> Floats:
    """``[cell]`` the most that a feasible allocation sends."""
    return net.pmax if net.power_levels is None else net.pmax * (1 + LEVEL_SLACK)


def level_table(net: "Network") -> Floats:
    """``[cell, level]`` each cell's levels in order, from 0. Its top one stands for any over it."""
    assert net.power_levels is not None
    if net.power_levels == ON_OFF:
        return np.asarray(net.pmax[..., None] / net.subchannels * np.arange(2))
    levels = np.array(net.power_levels)
    return np.maximum.accumulate(levels * (levels <= budgets(net)[..., None]), axis=-1)


def levels_around(net: "Network", power: Floats) -> tuple[Floats, Floats]:
    """``[subchannel, cell]`` the levels next under and over each power, or else the top one."""
    table = level_table(net)[..., None, :, :]
    under, over = np.zeros(power.shape), np.broadcast_to(table[..., -1], power.shape)
    for i in range(table.shape[-1]):
        under = np.where(table[..., i] <= power, table[..., i], under)
        over = np.where(table[..., -1 - i] >= power, table[..., -1 - i], over)
    return under, over


def nearest_levels(net: "Network", power: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """``[subchannel, cell]`` the level nearest to each power, and whether the power is off it."""
    under, over = levels_around(net, power)
    nearest = np.where(power - under <= over - power, under, over)
    return nearest, np.abs(power - nearest) > LEVEL_SLACK * np.where(nearest > 0, nearest, over)
