"""Narrowing a branch to the allocations that can meet the minimum rates and reach a given utility.

Each user needs some rate, even if all the others get their most. A link must carry what the user's
other links cannot. That reserves the link, sets a least power for it, and limits its interferers.
"""

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.fair.utility import Utility
from jsppa._solver.kernels.margins import DOWN, UP
from jsppa._solver.problem import Domain, Problem

# Narrowing ends once no limit moves by this factor, or after this many passes.
_PROGRESS, _PASSES = 1.01, 30


def propagate(problem: Problem, utility: Utility, cutoff: float) -> Problem | None:
    """The part of `problem` that holds its allocations worth `cutoff` or more; None if none is."""
    others = 1 - np.eye(problem.cells)[:, None]
    cross, own = problem.gain * others, problem.own.copy()
    least, most = problem.domain
    for _ in range(_PASSES):
        interference = (1 + (cross @ least[:, None, :, None])[..., 0]) * DOWN
        best = np.log1p(np.minimum(own * most[..., None] / interference, problem.max_sinr))
        totals = (best.sum(axis=0) + utility.left_out) * UP
        needs = _needs(utility, totals, cutoff) * DOWN
        sinr = np.expm1((needs - totals + best).clip(0, 100))
        reserved = (sinr > 0) & (own > 0)
        if (needs > totals).any() or (reserved.sum(axis=2) > 1).any():
            return None
        own *= reserved | ~reserved.any(axis=2, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            raised = np.where(reserved, sinr * interference / own, 0.0).max(axis=2)
            bearable = own * most[..., None] / sinr * UP - interference
            headroom = np.where(reserved[..., None] & (cross > 0), bearable[..., None] / cross, 1.0)
        spare = np.minimum(headroom.min(axis=(1, 2)), UP - least.sum(axis=0))
        raised, lowered = np.maximum(least, raised), np.minimum(most, (least + spare) * UP)
        if (raised > lowered).any():
            return None
        settled = (raised <= _PROGRESS * least).all() and (most <= _PROGRESS * lowered).all()
        least, most = raised, lowered
        if settled:
            break
    return problem.changed(domain=Domain(least, most)).serving(own > 0)


def _needs(utility: Utility, most: Floats, cutoff: float) -> Floats:
    """The least rate of each user, given the greatest rates of all."""
    if not cutoff > 0:
        return utility.min_rate
    ceiling = utility.value(most) * UP
    if ceiling < cutoff:
        return most + 1
    with np.errstate(divide="ignore", over="ignore"):
        return np.maximum(utility.min_rate, utility.needs(most, cutoff, ceiling))
