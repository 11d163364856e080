"""What counting subchannels proves, whatever the powers: each serves one user of a cell."""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.margins import UP
from jsppa._solver.problem import Flags
from jsppa._solver.utility import Utility


class Matching(NamedTuple):
    """A subchannel of its own for each of some users, if there are enough.

    Attributes:
        user: ``[subchannel, cell]`` who gets it, or -1.
        crowd: If there are not, ``[cell, user]`` some users that outnumber those that reach them.
    """

    user: Ints
    crowd: Flags | None


def match_users(usable: Flags, users: Flags) -> Matching:
    """Give each of these ``[cell, user]`` one of the ``[subchannel, cell, user]`` usable links."""
    matched, crowd = np.full(usable.shape[:2], -1), np.zeros_like(users)
    for cell, user in zip(*np.nonzero(users), strict=True):
        if blocked := _augment(usable[:, cell], matched[:, cell], user):
            crowd[cell, blocked] = True
            return Matching(matched, crowd)
    return Matching(matched, None)


def can_serve(usable: Flags, users: Flags) -> bool:
    """Whether each of these users can have a usable link of its own."""
    return match_users(usable, users).crowd is None


def least_counts(best_rates: Floats, rates: Floats) -> Ints:
    """``[cell, user]`` how many subchannels these rates take, if none gives over `best_rates`."""
    most = np.sort(best_rates, axis=0)[::-1].cumsum(axis=0) * UP
    return np.asarray((most < rates).sum(axis=0) + (rates > 0))


def counted_conflict(best_rates: Floats, min_rate: Floats) -> Flags | None:
    """``[cell, user]`` users of one cell whose minimum rates take more subchannels than it has.

    `best_rates` is ``[subchannel, cell, user]``, at full power and with no interference.
    """
    needs = least_counts(best_rates, min_rate)
    order = np.argsort(-needs, axis=1, kind="stable")
    fit = (np.take_along_axis(needs, order, axis=1).cumsum(axis=1) <= len(best_rates)).sum(axis=1)
    cell = fit.argmin()
    if fit[cell] == min_rate.shape[1]:
        return match_users(best_rates > 0, min_rate > 0).crowd
    crowd = np.zeros(min_rate.shape, bool)
    crowd[cell, order[cell, : fit[cell] + 1]] = True
    return crowd


def counted_bound(best_rates: Floats, utility: Utility) -> float:
    """A bound from those rates, which is 0 if a user that counts must go without."""
    if not can_serve(best_rates > 0, utility.needy):
        return 0.0
    return utility.value(best_rates.sum(axis=0))


def _augment(usable: Flags, holder: Ints, user: int) -> list[int]:
    """Give `user` a subchannel in `holder`, moving others if need be: an augmenting path.

    Returns nothing if it can, and else users that between them reach too few subchannels.
    """
    came_from: dict[int, tuple[int, int] | None] = {user: None}
    queue = [user]
    for current in queue:
        if (free := np.flatnonzero(usable[:, current] & (holder < 0))).size:
            move: tuple[int, int] | None = (current, int(free[0]))
            while move:
                taker, sub = move
                holder[sub] = taker
                move = came_from[taker]
            return []
        for sub in np.flatnonzero(usable[:, current]).tolist():
            if holder[sub] not in came_from:
                came_from[holder[sub]] = current, sub
                queue.append(holder[sub])
    return queue
