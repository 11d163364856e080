"""The plan of the continuous oracle for a few cells: search each subchannel whole."""

from collections.abc import Iterator

import numpy as np

from jsppa._solver.heuristics.local_search import columns_at
from jsppa._solver.oracles.clusters import ClusterSearch, Partition
from jsppa._solver.oracles.continuous import WholeSearch

# The slack of each coarse pass, as a share of the rate.
_COARSE_SHARES = (0.2, 0.05, 0.012)

# Each takes about this many times the nodes of the last. It is made only if that is a small part of
# what the fine search still needs.
_GROWTH = 3


def whole_subchannels(search: WholeSearch) -> Iterator[None]:
    """Search one after another. If that will take long, first bound them all roughly."""
    yield from first_batch(search)
    if not search.finished:
        yield from _coarse_passes(search)
    yield from to_the_end(search)


def first_batch(search: WholeSearch) -> Iterator[None]:
    """Do a full batch's work, which is all that most searches take."""
    search.advance()
    yield
    while not search.finished and search.effort < 1:
        search.advance()
        yield


def to_the_end(search: WholeSearch | ClusterSearch) -> Iterator[None]:
    """Advance until no box is open."""
    while not search.finished:
        search.advance()
        yield


def _coarse_passes(fine: WholeSearch) -> Iterator[None]:
    problem, subchannels = fine.problem, np.arange(fine.problem.subchannels)
    columns = columns_at(problem, fine.points[:, : problem.cells])
    rate, last_effort = columns.weighted_rates(problem.weights).sum(axis=1).mean(), 0.5
    inside = np.tile(np.arange(problem.cells), (len(subchannels), 1, 1))
    undivided = Partition(problem, fine.prices, subchannels, inside, inside[..., :0])
    for share in _COARSE_SHARES:
        effort_left = fine.effort * (len(subchannels) - fine.done) / max(fine.done, 0.1)
        if share * rate > _GROWTH * fine.slack[0] and effort_left > _GROWTH**2 * last_effort:
            slack = np.full(len(subchannels), share * rate)
            coarse = ClusterSearch(fine, undivided, fine.points, slack)
            yield from to_the_end(coarse)
            last_effort = max(last_effort, coarse.effort)
