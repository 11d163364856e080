"""The dual bound at given prices, step by step, by whatever the network's size allows.

A small network's subchannels are searched whole. A large one's are first cut into clusters, and
only those that are still open after that are searched whole.
"""

import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.clusters.levels import WHOLE_CELLS, Decomposition
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import climb, flip_cells, rates_at
from jsppa._solver.subchannel.search import Search, unpaid

# Up to this many cells, the search of a whole subchannel always ends soon.
PLAIN_CELLS = 8

# The caller climbs from each new set of points, which takes time on every subchannel. So it gets
# them when the work has grown by the first factor; or by the second, if clusters have found points
# that are better by this share of the slack.
_REPORT_GROWTH, _CLEARLY = (4, 1.3), 0.1

# The slack of each coarse pass, as a share of the rate. Each takes about three times the nodes of
# the last, and is made only if that is a small part of what the fine search still needs.
_SHARES, _GROWTH = (0.2, 0.05, 0.012), 3


def dual_steps(
    problem: Problem, prices: Floats, start: Floats, slack: float, clock: Clock, free: bool = False
) -> Iterator[tuple[float, Floats, Floats]]:
    """Bound Σ prices + Σ max (rate - prices · p) to within `slack`, or until time is up.

    Each step yields a proved bound, the best powers known, and the prices. If those are `free`, a
    large network may get better ones first.
    """
    (subchannels, cells), prices = start.shape, prices + 0.0  # The search divides by a -0.0 too.
    if cells > PLAIN_CELLS and problem.min_sinr is None:
        start = flip_cells(problem, start, prices, clock)
        if free and not clock.expired:
            start, _, prices = climb(problem, start, prices, 1e-8, clock)
    if not math.isfinite(prices.sum() + problem.weights.sum() + slack):
        yield math.inf, start, prices
        return
    # Twins are the same problem at the same prices, so each is searched once, from its best start.
    searched = kind = problem.twins
    if (kind < np.arange(subchannels)).any():
        kind = np.unique(kind, return_inverse=True)[1]
        searched = Columns(kind, start).leaders(rates_at(problem, start) - start @ prices)
        problem = problem.on(searched)
    each = np.full(len(searched), slack / subchannels)
    search = Search(problem.gains, unpaid(problem, prices), start[searched], each, clock)
    points, due, first, work, shown = start, 1.0, clock.nodes, 0, -math.inf
    for _ in _narrow(problem, prices, search, np.bincount(kind), clock):
        better = cells > PLAIN_CELLS and search.values.sum() > shown + _CLEARLY * slack
        better &= clock.nodes - first >= _REPORT_GROWTH[1] * work
        if search.finished or search.effort >= due or better:
            points, shown = search.points[kind, :cells], search.values.sum()
            due, work = max(1.0, _REPORT_GROWTH[0] * search.effort), clock.nodes - first
        bound = float(prices.sum() + search.bounds()[kind].sum())
        yield math.inf if math.isnan(bound) else bound, points, prices
        if clock.expired:
            return


def _narrow(
    problem: Problem, prices: Floats, search: Search, copies: Ints, clock: Clock
) -> Iterator[None]:
    """Narrow the brackets of subchannels with so many `copies`, in short pieces of work."""
    if problem.cells <= WHOLE_CELLS:
        search.advance()
    if not search.finished:
        search.ceilings = problem.isolated_bounds(prices)
    yield
    while not search.finished and problem.cells <= WHOLE_CELLS and search.effort < 1:
        search.advance()
        yield
    if not search.finished and problem.cells > PLAIN_CELLS:
        yield from Decomposition(problem, prices, search, copies, clock).run()
    elif not search.finished:
        yield from _coarse_passes(problem, prices, search)
    while not search.finished:
        search.advance()
        yield


def _coarse_passes(problem: Problem, prices: Floats, fine: Search) -> Iterator[None]:
    """Bound all subchannels roughly, if the fine search of one after another will take long."""
    rate, effort = rates_at(problem, fine.points[:, : problem.cells]).mean(), 0.5
    for share in _SHARES:
        if share * rate > _GROWTH * fine.slack[0] and fine.effort_left > _GROWTH**2 * effort:
            for spent in fine.bound_roughly(unpaid(problem, prices), fine.points, share * rate):
                effort = max(effort, spent)
                yield
