"""The plan of the oracle for discrete power: search whole subchannels, if that is in reach.

If not, ever larger blocks come first, and the bound of continuous power takes turns with them.
A problem's size is in *bits*: the logarithm of the number of choices on one subchannel.
"""

import math
from collections.abc import Iterator

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics import separator
from jsppa._solver.heuristics.local_search import climb_at_prices, columns_at, flip_cells
from jsppa._solver.kernels.lanes import WIDTH
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.oracles import continuous
from jsppa._solver.oracles.discrete import LevelBounds
from jsppa._solver.problem import Prices, Problem

# Up to this many bits, neither a good order of the cells nor a good incumbent repays its time.
_ANY_ORDER = 12

# Nor does it for up to this many cells.
_FEW_CELLS = 5

# Up to this many bits, one sweep across the area does as well as a strip and two sides.
_ONE_PART = 28

# A sweep beats the strongest first if under this share of the coupling crosses its middle.
_SWEEP_ACROSS = 0.3

# A strip does if under this share does. Only gains with no geometry at all are over it.
_STRIP_ACROSS = 0.43

# The search takes about as long with this share of the slack, which leaves room for the better
# points that it finds on some subchannels. Else it would often be made twice.
_SLACK_SHARE = 0.7

# Up to this many bits, the search of one subchannel is so quick that no blocks come before it.
_NO_BLOCKS = 56

# Blocks have at most these numbers of bits, stage by stage.
_BLOCK_BITS = (12, 24, 36, 50, 58, 67, 80)

# They are searched to this share of the gap so far.
_BLOCK_SLACK = 0.02

# On or off, continuous power is of use only where the search is long. It waits for this many
# batches, which spares most solves its compilation, and then gets as much work as the search.
_ON_OFF_HEAD_START = 150.0

# With more levels it is a close bound. It waits for this many,
_HEAD_START = 1.0

# and then gets this many times the work of the search.
_CONTINUOUS_SHARE = 10.0

# Continuous power is searched to each of these shares of the slack in turn.
_CONTINUOUS_SLACKS = (0.5, 0.1)

# Apart from its nodes, each of its steps counts as this share of a batch.
_STEP_EFFORT = 0.02

# The options of a row, squared, times the users: a table of this size takes 40 MB a thread.
_MOST_ENTRIES = 5e6


def search_levels(relaxed_plan: continuous.Plan, known: LevelBounds) -> Iterator[None]:
    """`relaxed_plan` is the one for continuous power."""
    problem = known.problem
    known.offer(*_incumbents(problem, known.prices, known.points, known.clock))
    if _bits(problem) > _ANY_ORDER and problem.subchannels > 1:
        known.slack *= _SLACK_SHARE
        yield  # The driver may want other prices for these points.
    relaxed, owed, share = _relaxed(known, relaxed_plan), -_HEAD_START, _CONTINUOUS_SHARE
    if problem.options.sum(axis=2).max() < 2:
        owed, share = -_ON_OFF_HEAD_START, float(_bits(problem) > _ONE_PART)
    for effort in _exact(known):
        yield
        owed += effort
        while owed > 0 and share:
            owed -= next(relaxed, math.inf) / share
            yield
    if not _fits(problem):
        for _ in relaxed:
            yield
        known.clock.overflowed |= known.gap > known.slack
    yield


def _bits(problem: Problem) -> float:
    return float(
        np.log2(problem.options.sum(axis=2) + (problem.domain.least == 0)).sum(axis=1).max()
    )


def _fits(problem: Problem) -> bool:
    options = int(problem.options.sum(axis=(1, 2)).max())
    return options**2 * problem.weights.shape[1] <= _MOST_ENTRIES


def _exact(known: LevelBounds) -> Iterator[float]:
    """The searches on the levels. Yields the effort of each step."""
    problem, bits = known.problem, _bits(known.problem)

    def prepare(block: Problem, prices: Floats, start: Floats) -> tuple[list[Ints], Floats, Floats]:
        return _parts(block), *_incumbents(block, prices, start, known.clock)

    if bits > (_NO_BLOCKS if problem.subchannels == 1 else _ONE_PART):
        near = separator.nearness(problem)
        counts = {min(math.ceil(bits / size), problem.cells) for size in _BLOCK_BITS}
        for count in sorted(counts - {1}, reverse=True):
            blocks = separator.blocks(near, count)
            if not _fits(problem.among(max(blocks, key=len))):
                return
            gap = min(known.gap, float(np.abs(known.bounds).mean()))
            yield from known.by_blocks(blocks, prepare, _BLOCK_SLACK * gap)
    if _fits(problem):
        yield from known.by_search(_parts(problem))


def _relaxed(known: LevelBounds, plan: continuous.Plan) -> Iterator[float]:
    """The bound of continuous power, whose points are rounded to incumbents."""
    problem, clock = known.problem, known.clock
    cells, users = problem.weights.shape
    node_effort = (
        pacing.node_cost(min(cells, 3 * WIDTH), min(cells, WIDTH), users) / pacing.BATCH_WORK
    )
    seen = np.full(problem.subchannels, -HUGE)
    for share in _CONTINUOUS_SLACKS:
        nodes = clock.nodes
        for step in known.by_continuous_power(plan, share * known.slack):
            if (step.values > seen + known.slack * share).any():
                seen = np.maximum(seen, step.values)
                known.offer(*_incumbents(problem, known.prices, step.points, clock))
            yield _STEP_EFFORT + (clock.nodes - nodes) * node_effort
            nodes = clock.nodes
            if (step.values >= known.bounds).all():
                return


def _parts(problem: Problem) -> list[Ints]:
    """Cells that lie in an area go by their places, and any others the strongest first."""
    bits, none = _bits(problem), np.arange(0)
    if bits <= _ANY_ORDER or problem.cells <= _FEW_CELLS:
        return [none, none, np.arange(problem.cells)]
    near = separator.nearness(problem)
    order, across = separator.sweep(near)
    if bits <= _ONE_PART and across < _SWEEP_ACROSS:
        return [none, none, order]
    if bits > _ONE_PART and across < _STRIP_ACROSS:
        return separator.separate(near)
    alone = problem.weights * np.log1p(problem.own * problem.domain.most[..., None])
    return [none, none, np.argsort(-alone.max(axis=2).sum(axis=0), kind="stable")]


def _incumbents(
    problem: Problem, prices: Floats, start: Floats, clock: Clock
) -> tuple[Floats, Floats]:
    """Good powers on the levels for each subchannel, and their F."""
    at = Prices(prices, problem.weights)
    if problem.sinrs is not None or _bits(problem) <= _ANY_ORDER:
        columns = columns_at(problem, problem.round_down(start).clip(*problem.domain))
        least = problem.sinr_limits.least
        met = (np.expm1(columns.rate) > least).all(axis=1, where=least > 0)
        return columns.power, np.where(met, columns.worth(at), -HUGE)
    # Local search works on a block of lanes at a time, so those that are spare try other starts.
    tries = max(1, WIDTH // problem.subchannels)
    subchannel = np.tile(np.arange(problem.subchannels), tries)
    copies, starts = problem.on(subchannel), start[subchannel]
    others = np.random.default_rng(0).random(starts.shape) < np.linspace(0, 1, len(starts))[:, None]
    starts[problem.subchannels :] = (others * copies.domain.most)[problem.subchannels :]
    columns = climb_at_prices(copies, flip_cells(copies, starts, prices, clock), prices, 0.0)
    columns = columns._replace(subchannel=subchannel)
    columns = columns.pick(columns.leaders(columns.worth(at)))
    return columns.power, columns.worth(at)
