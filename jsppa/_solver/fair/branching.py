"""Where to split a fair problem whose best mixture no allocation matches."""

import numpy as np

from jsppa._solver.kernels.margins import TINY
from jsppa._solver.prices.master import Mixture
from jsppa._solver.prices.tree import split_power
from jsppa._solver.problem import Problem

# A split on users ends in a few steps, so it goes first unless it has under this share at stake.
_USERS_FIRST = 0.01


def split(problem: Problem, mixture: Mixture) -> list[Problem]:
    """Split on the user of a link that the mixture shares, or else on a power that it mixes."""
    subchannel, power, rate, user = mixture.columns
    share, cells, prices = mixture.share[:, None], np.arange(problem.cells), mixture.prices
    worth = prices[cells, 1 + user] * rate
    served = np.zeros(problem.gain.shape[:3])
    np.add.at(served, (subchannel[:, None], cells, user), share * worth)
    shared = served.sum(axis=2) - served.max(axis=2)
    mean, spread, stake = mixture.mean(), mixture.spread(power), mixture.spread(worth)
    mixed = spread / (mean + TINY) * (spread > 1e-12 * mean)
    mixed *= stake.sum(axis=1, keepdims=True) + prices[:, 0] * spread
    if shared.max() > _USERS_FIRST * mixed.max():
        sub, cell = map(int, np.unravel_index(shared.argmax(), shared.shape))
        return _split_users(problem, sub, cell, int(served[sub, cell].argmax()))
    if not mixed.any():
        return []
    sub, cell = map(int, np.unravel_index(mixed.argmax(), mixed.shape))
    # Rates follow ln(p + the power at which the cell first tops the noise): cut at that mean.
    faint, own = 1 / (problem.gain[sub, ..., cell].max() or 1.0), subchannel == sub
    cut = faint * np.expm1(mixture.share[own] @ np.log1p(power[own, cell] / faint))
    return split_power(problem, sub, cell, cut)


def _split_users(problem: Problem, sub: int, cell: int, user: int) -> list[Problem]:
    """The problem in which that link serves only this user, and that in which it does not."""
    only, without = np.ones((2, *problem.gain.shape[:3]), bool)
    only[sub, cell] = np.arange(only.shape[2]) == user
    # Twins can swap places: if any of them serves the user, it may as well be this one.
    without[problem.twins == problem.twins[sub], cell, user] = False
    return [problem.serving(only), problem.serving(without)]
