"""The allocations next to a given one, for power control to try one by one.

With a subchannel or two for each user, the annealing's estimate of what power control will do is
poor. On such networks, trying these takes a third off the gap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.problem import Problem, Solution
from jsppa._solver.utility import Utility

# A link that is off is judged as if it sent this share of its cell's loudest.
_PROBE = 0.1

# In a cell that is off, the loudest counts as this share of the budget.
_QUIETEST = 1e-3


class _Changes(NamedTuple):
    """``[2, change]`` two subchannels of one cell, and their new users; -1 switches a link off.

    A move changes only the first, and so names the second with its present user.
    """

    subchannel: Ints
    user: Ints


def exchanges(
    problem: Problem, utility: Utility, at: Solution, weights: Floats
) -> Iterator[tuple[Floats, Ints]]:
    """Powers and users after each move or swap, the most promising at these weights first."""
    probe = np.where(at.power > 0, at.power, _PROBE * at.power.max(axis=0).clip(_QUIETEST))
    rates = problem.link_rates(probe, against=at.power)
    holder = np.where(at.power > 0, at.user, -1)
    cells = range(problem.cells)
    changes = [_moves_and_swaps(holder[:, k], weights.shape[1]) for k in cells]
    promise = np.array(
        [
            _promise(changes[k], holder[:, k], rates[:, k], weights[k], utility.needy[k])
            for k in cells
        ]
    )
    order = np.argsort(-promise, axis=None, kind="stable")[: np.isfinite(promise).sum()]
    for k, i in zip(*np.unravel_index(order, promise.shape), strict=True):
        power, user = at.power.copy(), at.user.copy()
        for place in 1, 0:
            sub, taker = changes[k].subchannel[place, i], changes[k].user[place, i]
            power[sub, k] = probe[sub, k] if taker >= 0 else 0.0
            user[sub, k] = max(taker, 0)
        yield power, user


def _moves_and_swaps(holder: Ints, users: int) -> _Changes:
    moved, taker = np.indices((len(holder), users + 1)).reshape(2, -1)
    first, second = np.triu_indices(len(holder), 1)
    subchannel = np.array([np.r_[moved, first], np.r_[moved, second]])
    user = np.array([np.r_[taker - 1, holder[second]], np.r_[holder[moved], holder[first]]])
    return _Changes(subchannel, user)


def _promise(
    changes: _Changes, holder: Ints, rates: Floats, weights: Floats, needy: np.ndarray
) -> Floats:
    """A second-order estimate of each change's gain; -inf for one that is of no use."""
    users = np.arange(len(weights))
    held = holder[:, None] == users
    gained_links = (changes.user[..., None] == users) * 1.0 - held[changes.subchannel]
    link_rates = rates[changes.subchannel]
    gain = (gained_links * link_rates).sum(axis=0)
    links = held.sum(axis=0) + gained_links.sum(axis=0)
    starves = (needy & (links == 0)).any(axis=1)
    same = ~gained_links.any(axis=(0, 2))
    unreachable = ((gained_links > 0) & (link_rates == 0)).any(axis=(0, 2))
    promise = (gain - gain**2 / (2 * links + 2)) @ weights
    return np.where(starves | same | unreachable, -np.inf, promise)
