"""Narrow a branch to what gives each user the rate that it needs. See docs/branching.md.

A user *needs* its minimum rate, and its part of any utility over the cutoff. If its other links
cannot carry that, a link must serve it, at some least SINR. That takes power, and leaves less for
the cell's other links and for the link's interferers.
"""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver import pacing
from jsppa._solver.cuts import COUNT, Cuts
from jsppa._solver.kernels.margins import DOWN, TINY, UP
from jsppa._solver.oracles.counting import can_serve, least_counts
from jsppa._solver.problem import Domain, Problem
from jsppa._solver.utility import Utility


class Narrowed(NamedTuple):
    """A problem, and the ``[cell, user]`` rates that its links must give and that one can give."""

    problem: Problem
    needs: Floats
    best_link: Floats


def narrowed(problem: Problem, utility: Utility, cutoff: float) -> Narrowed | None:
    """The part of a problem that may be feasible and over `cutoff`; None if there is none."""
    for _ in range(pacing.PROPAGATIONS):
        best = problem.link_rates(problem.domain.most, against=problem.domain.least) * UP
        most = best.sum(axis=0) * UP
        needs = _needs(problem, utility, cutoff, most)
        if (needs > most).any():
            return None
        serving = _serving(problem, needs - (most - best))
        powered = serving and _powered(serving)
        if powered is None:
            return None
        before, problem = problem.domain, powered
        if pacing.has_settled(before, problem.domain):
            break
    cuts = problem.cuts or Cuts.none(problem.subchannels, needs.shape)
    cuts = cuts.with_counts(least_counts(best, needs), np.inf)
    if (cuts.least > cuts.most).any() or cuts.least[COUNT].sum(axis=1).max() > problem.subchannels:
        return None
    if not can_serve(best > 0, needs > 0):
        return None
    return Narrowed(problem.changed(cuts=problem.cuts and cuts), needs, best.max(axis=0))


def _needs(problem: Problem, utility: Utility, cutoff: float, most: Floats) -> Floats:
    """``[cell, user]`` from the problem's own links, which give each user no more than `most`."""
    needs, left_out = utility.min_rate, utility.left_out * UP
    if cutoff > 0:
        needs = np.maximum(needs, utility.least_rates(cutoff, most + left_out) * DOWN)
    if cutoff >= 0 and not left_out:
        needs = np.maximum(needs, _least_positive_rates(problem) * utility.essential)
    return np.maximum(needs - left_out, 0.0)


def _least_positive_rates(problem: Problem) -> Floats | float:
    """``[cell, user]`` on levels, a user that gets anything gets at least this."""
    if problem.levels is None:
        return TINY
    rates = problem.link_rates(problem.lowest_level, against=problem.domain.most) * DOWN
    return np.asarray(np.where(rates > 0, rates, 1.0).min(axis=0))


def _serving(problem: Problem, owed: Floats) -> Problem | None:
    """The problem in which each link carries the ``[subchannel, cell, user]`` rate that it owes."""
    must = owed > 0
    if not must.any():
        return problem
    least, most = problem.sinr_limits
    least = np.maximum(least, np.expm1(owed.max(axis=2)) * DOWN)
    if must.sum(axis=2).max() > 1 or (least > most).any():
        return None
    allowed = must | ~must.any(axis=2, keepdims=True)
    if (problem.nameable & ~allowed).any():
        problem = problem.serving(allowed)
    return problem.changed(sinrs=Domain(least, most))


def _powered(problem: Problem) -> Problem | None:
    """The problem without the powers that miss a least SINR, or that the budgets cannot afford."""
    least, most = problem.domain
    if problem.sinrs is not None:
        link = *np.indices(least.shape), problem.own.argmax(axis=2)
        gain, heard = problem.gain[link], problem.heard(least)[link] * DOWN
        own, sinr = problem.own[link], problem.sinrs.least
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # What each link can bear to hear, over what it does at the least powers.
            room = np.where(sinr > 0, own * most * UP / sinr - heard, np.inf)
            rise = room[..., None] / (gain * (1 - np.eye(problem.cells)))
            most = np.fmin(most, (least + np.fmin.reduce(rise, axis=1)) * UP)
        if room.min() < 0:
            return None
        least = problem.round_up(np.maximum(least, sinr * heard / np.maximum(own, TINY)))
    most = problem.round_down(np.minimum(most, least + (UP - least.sum(axis=0))))
    return None if (least > most).any() else problem.changed(domain=Domain(least, most))
