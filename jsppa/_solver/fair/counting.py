"""What counting subchannels proves, whatever the powers: each serves one user of a cell."""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.margins import UP
from jsppa._solver.problem import Flags


def match_users(usable: Flags, needy: Flags) -> tuple[Ints, Flags | None]:
    """``[subchannel, cell]`` a subchannel that reaches it for each needy user, and -1 elsewhere.

    If there are not enough, also ``[cell, user]`` some users that outnumber those that reach them.
    """
    matched, crowd = np.full(usable.shape[:2], -1), np.zeros_like(needy)
    for cell, user in zip(*np.nonzero(needy), strict=True):
        if blocked := _seat(usable[:, cell], matched[:, cell], user):
            crowd[cell, blocked] = True
            return matched, crowd
    return matched, None


def greedy_users(best_rates: Floats, min_rate: Floats) -> Flags | None:
    """``[cell, user]`` users of one cell whose minimum rates take more subchannels than there are.

    `best_rates` is ``[subchannel, cell, user]``, at full power and with no interference.
    """
    most = np.sort(best_rates, axis=0)[::-1].cumsum(axis=0) * UP
    needs = (most < min_rate).sum(axis=0) + (min_rate > 0)
    order = np.argsort(-needs, axis=1, kind="stable")
    fit = (np.take_along_axis(needs, order, axis=1).cumsum(axis=1) <= len(most)).sum(axis=1)
    cell, crowd = fit.argmin(), np.zeros(min_rate.shape, bool)
    crowd[cell, order[cell, : fit[cell] + 1]] = True
    return crowd if fit[cell] < min_rate.shape[1] else None


def _seat(usable: Flags, holder: Ints, user: int) -> list[int]:
    """Give `user` a subchannel in `holder`, moving others if need be: an augmenting path.

    Returns nothing if it can, and else users that between them reach too few subchannels.
    """
    came_from: dict[int, tuple[int, int] | None] = {user: None}
    queue = [user]
    for current in queue:
        if (free := np.flatnonzero(usable[:, current] & (holder < 0))).size:
            move: tuple[int, int] | None = (current, int(free[0]))
            while move:
                holder[move[1]], move = move[0], came_from[move[0]]
            return []
        for sub in np.flatnonzero(usable[:, current]):
            if holder[sub] not in came_from:
                came_from[holder[sub]] = current, int(sub)
                queue.append(holder[sub])
    return queue
