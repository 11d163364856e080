"""The dual bound at given prices, step by step, by whatever the network's size allows.

A small network's subchannels are searched whole. A large one's are first cut into clusters, and
only those that are still open after that are searched whole.
"""

import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.clusters.cuts import useful_power
from jsppa._solver.clusters.levels import WHOLE_CELLS, Decomposition
from jsppa._solver.clusters.payments import best_points, new_archive
from jsppa._solver.kernels.lanes import WIDTH, padded
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.kernels.multistart import explore
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import Problem
from jsppa._solver.subchannel.local import climb, rates_at
from jsppa._solver.subchannel.passes import coarse_passes
from jsppa._solver.subchannel.search import Search, unpaid
from jsppa._solver.threads import share

# Up to this many cells, the search of a whole subchannel always ends soon.
PLAIN_CELLS = 8

# Local search from many starts may visit this many gains, which takes a fifth of a second. With the
# better prices that follow, it halves the time where interference is strong.
_MULTISTART_WORK = 3e7

# The caller climbs from each new set of points, which takes time on every subchannel. So it gets
# them when the work has grown by the first factor; or by the second, if they are clearly better.
_REPORT_GROWTH = 4, 1.3


def dual_steps(
    problem: Problem, prices: Floats, start: Floats, slack: float, clock: Clock, free: bool = False
) -> Iterator[tuple[float, Floats, Floats]]:
    """Bound Σ prices + Σ max (rate - prices · p) to within `slack`, or until time is up.

    Each step yields a proved bound, the best powers known, and the prices. If those are `free`, a
    large network may get better ones first.
    """
    (subchannels, cells), prices = start.shape, prices + 0.0  # The search divides by a -0.0 too.
    if cells > PLAIN_CELLS and problem.min_sinr is None:
        for _ in range(1 + free):
            start = _multistart(problem, prices, start, clock)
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
    points, due, offers, first, shown = start, 1.0, 0, clock.nodes, 0
    for _ in _narrow(problem, prices, search, np.bincount(kind), clock):
        improved = search.offers > offers and clock.nodes - first >= _REPORT_GROWTH[1] * shown
        if search.finished or search.effort >= due or improved:
            points, offers = search.points[kind, :cells], search.offers
            due, shown = max(1.0, _REPORT_GROWTH[0] * search.effort), clock.nodes - first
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
        yield from coarse_passes(problem, prices, search, clock)
    while not search.finished:
        search.advance()
        yield


def _multistart(problem: Problem, prices: Floats, start: Floats, clock: Clock) -> Floats:
    """Higher local maxima than `start` on each subchannel, for a limited amount of work."""
    subchannels, cells, users, _ = problem.gain.shape
    affordable = _MULTISTART_WORK / (cells * cells * (users + 3))
    starts = WIDTH * int(min(cells / 4 + 1, affordable / subchannels / WIDTH))
    if not starts or clock.expired:
        return start
    clusters = unpaid(problem, prices)
    clusters.most[:, :cells] = useful_power(problem, prices)
    clusters.shift[:] = 0.1 * start.mean() + TINY  # the scale for telling points apart
    incumbents = np.pad(start.clip(*problem.domain), ((0, 0), (0, padded(cells) - cells)))
    archive = new_archive(incumbents, 2 * WIDTH, 1e-3, np.random.default_rng(0))
    for _ in range(2 + min(cells // (4 * subchannels), 10)):
        if not clock.expired:
            share(explore, clock.threads, problem.gains, clusters, archive, starts)
    return np.ascontiguousarray(best_points(archive)[:, :cells])
