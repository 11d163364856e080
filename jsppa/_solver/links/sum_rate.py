"""The sum rate on one subchannel, with minimum rates or a cap: two searches that take turns.

The usual search is the quicker where few links sit at a floor or at the cap. Where many do, the
search in ln SINR is, by up to a hundred times. Which holds is not known beforehand.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.fair.power_control import as_it_is
from jsppa._solver.fair.pricing import with_users
from jsppa._solver.kernels.floors import (
    BOX_ROWS,
    HIGH,
    LOW,
    START,
    WORK_ROWS,
    FlooredLinks,
    search_boxes,
)
from jsppa._solver.kernels.margins import DOWN, ROUNDING
from jsppa._solver.links.links import Links
from jsppa._solver.prices.dual import dual_steps
from jsppa._solver.prices.master import Columns
from jsppa._solver.problem import CLIMB_SHARE, SEARCH_SHARE
from jsppa._solver.subchannel.local import climb

# The search in ln SINR helps on up to this many links with minimum rates, or with only a cap.
_FLOORED_LINKS, CAPPED_LINKS = 40, 12

# It goes first if this share of the links have a minimum rate.
_MOSTLY = 2 / 3

# Work is counted in nodes of the usual search. One turn of the other costs about this many, and
# the first search gets half of that as a head start.
_TURN = 40_000

# The search that has the lower bound gets this many times the other's work.
_FAVOUR = 8

# The search in ln SINR raises no user's noise and interference by more than this share.
_FAINT = 1e-12
_BOX_BYTES = 100e6


def search_sum_rate(links: Links) -> None:
    """Narrow the bracket, once `links.best` is feasible."""
    users, searches = np.count_nonzero(links.own, axis=1), [_usual_search(links)]
    if users.max() == 1 and users.sum() <= _FLOORED_LINKS:
        mostly_floored = np.count_nonzero(links.min_rate) >= _MOSTLY * users.sum()
        searches.insert(0 if mostly_floored else 1, _floored_search(links))
    bounds, work = np.full(len(searches), math.inf), np.arange(len(searches)) * _TURN / 2
    while links.upper > links.best.rate * (1 + links.tol) and not links.clock.expired:
        turn = work.argmin()
        if (step := next(searches[turn], None)) is None:
            return
        bounds[turn] = min(bounds[turn], step[0] + links.utility.left_out)
        leads = bounds[turn] == bounds.min() and bounds.max() < math.inf
        work[turn] += step[1] / (_FAVOUR if leads else 1)
        links.upper = min(links.upper, float(bounds.min()))
        links.offer(links.best)


def _usual_search(links: Links) -> Iterator[tuple[float, float]]:
    """Yields each bound, and the work that it took. The floors start the intervals of SINR."""
    clock, floored, cost = links.clock, links.min_rate.any(), links.problem.cost
    problem = dataclasses.replace(
        links.problem,
        weights=np.maximum(links.utility.weights, 1e-12),
        min_sinr=np.expm1(links.min_rate) * DOWN if floored else None,
    )

    def improve(power: Floats) -> None:
        if not floored:
            power = climb(problem, power, cost, CLIMB_SHARE * links.tol, clock).power
        start = as_it_is(problem, links.utility, power, with_users(problem, Columns.of(power)).user)
        links.offer(links.polish(start, CLIMB_SHARE * links.tol) if floored else start)

    if floored:
        links.climb()
    else:
        improve(problem.domain.most)
    seen, rate = None, math.inf
    # The slack is a share of the rate, so a poor first rate would make it needlessly fine.
    while (lower := max(links.best.rate, 1e-3 * links.upper)) <= 0.9 * rate and not clock.limit:
        rate, nodes = lower, clock.nodes
        slack = SEARCH_SHARE * links.tol * rate
        for bound, points, _ in dual_steps(problem, cost, links.best.power, slack, clock):
            if seen is None or not np.array_equal(points, seen):
                improve(seen := points)
            # A step with no nodes has fitted payments.
            yield bound, clock.nodes - nodes or _TURN / 50
            nodes = clock.nodes


def _floored_search(links: Links) -> Iterator[tuple[float, float]]:
    """Likewise, where no cell has a choice of users."""
    on, max_sinr, cost = links.own.any(axis=1), links.problem.max_sinr, links.problem.cost
    idle = cost[~on].sum()
    count, cap = int(on.sum()), math.log(max_sinr)
    noise, cross = links.noise[on], np.ascontiguousarray(links.cross[np.ix_(on, on)])
    # A link that may be off is kept on, at a power that costs the others next to nothing.
    faint = _FAINT / count / np.maximum((cross / noise[:, None]).max(axis=0), 1.0)
    faint = np.minimum(faint / (noise + cross.sum(axis=1)), max_sinr)
    floor = np.log(np.maximum(np.expm1(links.min_rate[on]) / (1 + _FAINT), faint))
    best, scratch = (
        np.zeros(count + 1),
        (*np.zeros((2, count, count)), np.zeros((WORK_ROWS, count))),
    )
    state = FlooredLinks(noise, cross, links.weights[on], cost[on], floor, cap, best, *scratch)
    room = int(_BOX_BYTES / (8 * BOX_ROWS * count))
    boxes, bounds = np.empty((room, BOX_ROWS, count)), np.empty(room)
    boxes[0, LOW], boxes[0, START] = np.minimum(floor, cap) - ROUNDING, -1.0
    boxes[0, HIGH] = np.minimum(-np.log(noise), cap) + ROUNDING
    bounds[0], opened, closed, power = links.upper, 1, 0.0, np.zeros(len(on))
    tol = SEARCH_SHARE * links.tol
    while 0 < opened < room:
        best[:-1], best[-1] = links.best.power[0, on], links.best.rate - idle
        quota = int(3e8 / (30 * count**3 + 5e3 * count + 10 * opened))
        opened, bound, nodes = search_boxes(state, boxes, bounds, opened, tol, quota)
        closed, power[on] = max(closed, bound), best[:-1]
        links.clock.nodes += nodes
        links.clock.overflowed |= opened == room
        if (found := links.schedule(power)).rate > links.best.rate:
            links.polish(found, CLIMB_SHARE * links.tol)
        yield (
            (bounds[:opened].max(initial=closed) + idle + _FAINT * cost.sum()) * (1 + _FAINT),
            _TURN,
        )
