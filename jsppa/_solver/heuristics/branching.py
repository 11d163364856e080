"""Where to split a problem whose best mixture no allocation matches."""

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.heuristics.columns import Mixture
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Problem
from jsppa._solver.splits import PowerSplit, Split, UserSplit
from jsppa._solver.utility import Utility

# A split on users ends in a few steps, so it goes first unless it is worth under this share of one
# on a power.
_USERS_FIRST = 0.01

# Powers that differ by less than this share count as the same.
_SAME_POWER = 1e-12


def choose_split(problem: Problem, utility: Utility, mixture: Mixture) -> Split | None:
    """Split on the user of a link that the mixture shares, or else on a power that it mixes."""
    columns = mixture.columns
    worth = columns.weighted_rates(mixture.prices.weights)
    by_power = _worth_of_mixed_powers(mixture, worth)
    if utility.has_needs:
        served = np.zeros(problem.gain.shape[:3])
        links = columns.subchannel[:, None], np.arange(problem.cells), columns.user
        np.add.at(served, links, mixture.share[:, None] * worth)
        by_user = served.sum(axis=2) - served.max(axis=2)
        if by_user.max() > _USERS_FIRST * by_power.max():
            sub, cell = _greatest(by_user)
            return UserSplit(sub, cell, int(served[sub, cell].argmax()))
    if not by_power.any():
        return None
    sub, cell = _greatest(by_power)
    # Rates follow ln(p + the power at which the cell first tops the noise): split at that mean.
    faint, own = 1 / (problem.gain[sub, ..., cell].max() or 1.0), columns.subchannel == sub
    power = faint * np.expm1(mixture.share[own] @ np.log1p(columns.power[own, cell] / faint))
    inside = problem.domain.least[sub, cell] < power < problem.domain.most[sub, cell]
    return PowerSplit(sub, cell, power) if inside else None


def _worth_of_mixed_powers(mixture: Mixture, worth: Floats) -> Floats:
    """``[subchannel, cell]`` how much each power varies, times what varies with it."""
    mean, spread = mixture.mean(mixture.columns.power), mixture.spread(mixture.columns.power)
    variation = spread / (mean + TINY) * (spread > _SAME_POWER * mean)
    varying_worth = mixture.spread(worth).sum(axis=1, keepdims=True) + mixture.prices.power * spread
    return np.asarray(variation * varying_worth)


def _greatest(values: Floats) -> tuple[int, int]:
    sub, cell = np.unravel_index(values.argmax(), values.shape)
    return int(sub), int(cell)
