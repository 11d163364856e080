"""Local search on discrete powers at fixed prices, with one subchannel in each lane.

Each cell in turn takes the level that is best for the whole subchannel.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.jit import hot_step, kernel, step
from jsppa._solver.kernels.lanes import WIDTH, Block, Lanes, block, clip, full, log1p, some, where
from jsppa._solver.kernels.subproblem import Gains

# A move must gain this share of the value, so that rounding cannot make a cycle.
_LEAD = 1e-12


class LevelTerms(NamedTuple):
    """``[cell]`` prices, ``[cell, level]`` levels, and ``[cell, subchannel]`` limits."""

    prices: Floats
    levels: Floats
    least: Floats
    most: Floats


@hot_step
def hear(gains: Gains, power: Floats, ks: Block, heard: Floats) -> None:
    """Set ``heard[cell, user, lane]`` to the noise and interference at these powers."""
    cells, users = gains.weights.shape
    for k in range(cells):
        for m in range(users):
            total = full(1.0)
            for n in range(cells):
                if n != k:
                    total += gains.gain[k, m, n, ks] * power[n, ks]
            heard[k, m, block(0)] = total


@step
def value_with(
    gains: Gains, prices: Floats, power: Floats, ks: Block, heard: Floats, cell: int, change: Lanes
) -> Lanes:
    """The rates less the cost of power, were this cell's power changed."""
    cells, users = gains.weights.shape
    value = full(0.0)
    for k in range(cells):
        own, more = (power[k, ks] + change, full(0.0)) if k == cell else (power[k, ks], change)
        best = full(0.0)
        for m in range(users if some(own > 0.0) else 0):
            total = max(heard[k, m, block(0)] + gains.gain[k, m, cell, ks] * more, 1.0)
            sinr = min(gains.gain[k, m, k, ks] * own / total, gains.max_sinr)
            best = max(best, gains.weights[k, m] * log1p(sinr))
        value += best - prices[k] * own
    return value


@step
def ascend(
    gains: Gains, terms: LevelTerms, power: Floats, ks: Block, heard: Floats, sweeps: int, held: int
) -> Lanes:
    """Climb in place, and return the value. The cell `held` sits out the first sweep."""
    cells, users = gains.weights.shape
    value = full(0.0)
    for sweep in range(sweeps):
        hear(gains, power, ks, heard)
        value = value_with(gains, terms.prices, power, ks, heard, 0, full(0.0))
        moved = held >= 0 and sweep == 0
        for k in range(cells):
            old = new = power[k, ks]
            for i in range(0 if k == held and sweep == 0 else terms.levels.shape[1]):
                level = clip(full(terms.levels[k, i]), terms.least[k, ks], terms.most[k, ks])
                if some((level != old) & (level != new)):
                    tried = value_with(gains, terms.prices, power, ks, heard, k, level - old)
                    better = tried > max(value * (1 + _LEAD), value * (1 - _LEAD))
                    new, value = where(better, level, new), where(better, tried, value)
            if not some(new != old):
                continue
            moved, power[k, ks] = True, new
            for n in range(cells):
                for m in range(0 if n == k else users):
                    more = gains.gain[n, m, k, ks] * (new - old)
                    heard[n, m, block(0)] = heard[n, m, block(0)] + more
        if not moved:
            break
    return value


@kernel
def climb_levels(gains: Gains, terms: LevelTerms, power: Floats, sweeps: int, flips: Ints) -> None:
    """Climb in place. Then switch each cell of `flips` off or on, climb, and keep any gain."""
    cells, users = gains.weights.shape
    heard, before = np.empty((cells, users, WIDTH)), np.empty((cells, WIDTH))
    for first in range(0, power.shape[1], WIDTH):
        ks = block(first)
        best = ascend(gains, terms, power, ks, heard, sweeps, -1)
        for cell in flips:
            for k in range(cells):
                before[k, block(0)] = power[k, ks]
            least, most = terms.least[cell, ks], terms.most[cell, ks]
            power[cell, ks] = where(power[cell, ks] > least, least, most)
            value = ascend(gains, terms, power, ks, heard, sweeps, cell)
            for k in range(cells):
                power[k, ks] = where(value > best, power[k, ks], before[k, block(0)])
            best = max(best, value)
