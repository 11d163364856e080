"""The allocations next to a given one: one cell gives a subchannel to another user, or swaps two.

With few subchannels the best allocation is far from any mixture, and rounding alone can miss it.
"""

import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.fair.power_control import Schedule
from jsppa._solver.fair.utility import Utility
from jsppa._solver.problem import Problem


def exchanges(problem: Problem, utility: Utility, at: Schedule) -> Iterator[tuple[Floats, Ints]]:
    """Powers and users after each move, swap or switching off, the most promising first.

    The promise is a second-order estimate from the multipliers of `at`.
    """
    (subchannels, cells), users = at.power.shape, np.arange(utility.weights.shape[1])
    # A link that is off is judged as if it sent a little.
    power = np.where(at.power > 0, at.power, 0.1 * at.power.max(axis=0).clip(1e-3))
    rates = problem.link_rates(power, against=at.power)
    holder = np.where(at.power > 0, at.user, -1)
    held = holder[..., None] == users
    first, second = np.triu_indices(subchannels, 1)
    moved, taker = np.indices((subchannels, len(users) + 1)).reshape(2, -1)
    subs = np.array([np.r_[moved, first], np.r_[moved, second]])
    found = []
    for k in range(cells):
        new = np.c_[[taker - 1, holder[moved, k]], [holder[second, k], holder[first, k]]]
        change = (new[..., None] == users) * 1.0 - held[subs, k]
        gain = (change * rates[subs, k]).sum(axis=0)
        links = held[:, k].sum(axis=0) + change.sum(axis=0)
        promise = (gain - gain**2 / (2 * links + 2)) @ at.weights[k]
        starves = (utility.needy[k] & (links == 0)).any(axis=1)
        promise[starves | ~change.any(axis=(0, 2))] = -math.inf
        promise[((change > 0) & (rates[subs, k] == 0)).any(axis=(0, 2))] = -math.inf
        found += [(-promise[i], k, i, new[:, i]) for i in np.flatnonzero(promise > -math.inf)]
    for _, k, i, takers in sorted(found, key=lambda entry: entry[:3]):
        sent, user = at.power.copy(), at.user.copy()
        for sub, taker in zip(subs[::-1, i], takers[::-1], strict=True):
            sent[sub, k], user[sub, k] = power[sub, k] * (taker >= 0), max(taker, 0)
        yield sent, user
