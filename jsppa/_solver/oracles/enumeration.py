"""The oracle for a branch with cuts, whose links also earn bonuses. See docs/branching.md.

A link's worth is then no weighted rate, so the other oracles cannot bound it. This one tries every
choice. On levels, that is a level for each cell. With continuous power it is a *piece* for each
cell: a user and an interval of SINR, on which the worth is a weighted rate plus a constant.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.kernels.lanes import padded
from jsppa._solver.kernels.margins import DOWN, GREATEST_RATE, HUGE, UP
from jsppa._solver.kernels.subproblem import Clusters, Gains
from jsppa._solver.oracles.oracle import Step
from jsppa._solver.oracles.search import Search
from jsppa._solver.problem import Domain, Prices, Problem


def enumerating_oracle(
    problem: Problem, prices: Prices, start: Floats, slack: float, clock: Clock
) -> Iterator[Step]:
    """As an `Oracle`, but at all the `prices`, in any unit."""
    if problem.levels is None:
        yield from _by_pieces(problem, prices, start, slack / problem.subchannels, clock)
        return
    powers = np.array(list(itertools.product(*problem.levels.tolist())))[:, None]
    within = (problem.domain.least <= powers) & (powers <= problem.domain.most)
    values = np.where(within.all(axis=2), _values(problem, prices, powers), -HUGE)
    clock.nodes += values.size
    yield Step(values.max(axis=0), powers[values.argmax(axis=0), 0], values.max(axis=0))


def _values(problem: Problem, prices: Prices, powers: Floats) -> Floats:
    """F at ``[choice, subchannel, cell]`` powers, rounded up; -HUGE if they miss a least SINR."""
    rates = problem.link_rates(powers) * UP
    worth = problem.link_worth(prices, rates).max(axis=3).sum(axis=2)
    met = problem.meets_least_sinrs(rates.max(axis=3))
    return np.where(met, worth - DOWN * powers @ prices.power, -HUGE)


class _Pieces(NamedTuple):
    """On each, a link is worth `earned` + `weight` · rate - `price` · power.

    The limits are ``[subchannel, piece]``.
    """

    cell: Ints
    user: Ints
    earned: Floats
    weight: Floats
    price: Floats
    powers: Domain
    sinrs: Domain


def _pieces(problem: Problem, prices: Prices) -> _Pieces:
    """Each user's piece from an SINR of 0; and where its worth has a kink, one from there on."""
    assert problem.cuts is not None
    thresholds, weight = problem.cuts.thresholds.ravel(), prices.weights.ravel()
    count, truncation, cover = np.broadcast_to(prices.bonus, problem.cuts.least.shape).reshape(
        3, -1
    )
    kinked = np.flatnonzero(truncation + cover)
    cell, user = np.divmod(np.append(np.arange(len(weight)), kinked), prices.weights.shape[1])
    least, most = np.zeros(len(cell)), np.full(len(cell), np.inf)
    kink = np.expm1(np.minimum(thresholds[kinked], GREATEST_RATE))
    least[len(weight) :], most[kinked] = kink * DOWN, kink * UP
    limits = problem.sinr_limits
    return _Pieces(
        cell,
        user,
        earned=np.append(count + cover / 2, (count + truncation + cover)[kinked]),
        weight=np.append(weight + truncation / thresholds, weight[kinked]),
        price=prices.power[cell] + 0.0,  # The search divides by a -0.0 too.
        powers=Domain(problem.domain.least[:, cell], problem.domain.most[:, cell]),
        sinrs=Domain(
            np.maximum(limits.least[:, cell], least), np.minimum(limits.most[:, cell], most)
        ),
    )


def _alone(problem: Problem, pieces: _Pieces) -> tuple[Floats, Floats]:
    """``[subchannel, piece]`` the best power and its worth if the others send their least.

    The worth is -inf for a piece that the link cannot use.
    """
    powers, sinrs, of_pieces = pieces.powers, pieces.sinrs, np.s_[:, pieces.cell, pieces.user]
    gain = (problem.own / problem.heard(problem.domain.least))[of_pieces] * UP
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        wish = np.fmin(pieces.weight / pieces.price - 1 / gain, sinrs.most / gain)
        power = np.fmin(np.fmax(wish, np.fmax(powers.least, sinrs.least / gain)), powers.most)
    rate = np.log1p(np.minimum(gain * power, sinrs.most))
    worth = pieces.earned + UP * pieces.weight * rate - DOWN * pieces.price * power
    in_reach = sinrs.least <= np.minimum(gain * powers.most, sinrs.most)
    return power, np.where(problem.nameable[of_pieces] & in_reach, worth, -np.inf)


def _by_pieces(
    problem: Problem, prices: Prices, start: Floats, slack: float, clock: Clock
) -> Iterator[Step]:
    """Search only the choices that may beat the best point so far. `slack` is for each."""
    pieces, every = _pieces(problem, prices), np.arange(problem.subchannels)
    of_cells = (np.flatnonzero(pieces.cell == k) for k in range(problem.cells))
    choices = np.stack(np.meshgrid(*of_cells, copy=False), axis=-1).reshape(-1, problem.cells)
    power, worth = _alone(problem, pieces)
    isolated = worth[:, choices].sum(axis=2)  # [subchannel, choice]
    starts = np.array([start, power[every[:, None], choices[isolated.argmax(axis=1)]]])
    values = _values(problem, prices, starts)
    start, known = starts[values.argmax(axis=0), every], values.max(axis=0)
    searched = isolated > known[:, None] + slack
    unsearched = np.where(searched, -HUGE, isolated).max(axis=1, initial=-HUGE)
    if not searched.any():
        yield Step(unsearched, start, known)
        return
    subchannel, choice = np.nonzero(searched)
    chosen, unit = choices[choice], float(pieces.weight.max())
    earned = pieces.earned[chosen].sum(axis=1)
    with np.errstate(over="ignore"):
        floor = np.maximum((known[subchannel] - earned) / unit, -HUGE)
    network = _as_clusters(problem, pieces, subchannel, chosen, unit)
    search = Search(*network, start[subchannel], np.full(len(chosen), slack / unit), clock, floor)
    for _ in _steps(search):
        with np.errstate(over="ignore"):
            proved = np.minimum(unit * search.bounds() + earned, isolated[searched])
            found = unit * search.values + earned
        bounds, values, points = unsearched.copy(), known.copy(), start.copy()
        np.maximum.at(bounds, subchannel, proved)
        np.maximum.at(values, subchannel, found)
        powers, best = search.points[:, : problem.cells], found == values[subchannel]
        points[subchannel[best]] = powers[best]
        others = pacing.runners_up((found - known[subchannel]) * ~best, problem.subchannels)
        runners_up = subchannel[others], powers[others], pieces.user[chosen[others]]
        yield Step(bounds, points, values, runners_up if len(others) else None)


def _steps(search: Search) -> Iterator[None]:
    """Advance to the end, and pause now and then."""
    clock = search.clock
    while True:
        due = clock.nodes + pacing.step_nodes(len(search.points))
        while not (search.finished or clock.expired or clock.nodes > due):
            search.advance()
        yield
        if search.finished or clock.expired:
            return


def _as_clusters(
    problem: Problem, pieces: _Pieces, subchannel: Ints, chosen: Ints, unit: float
) -> tuple[Gains, Clusters]:
    """A network in which each piece is a cell with one user, and each choice is a cluster."""
    gain = problem.gain[:, pieces.cell, pieces.user, None][..., pieces.cell]
    gains = Gains(np.ascontiguousarray(gain), pieces.weight[:, None] / unit, problem.max_sinr)

    def laid_out(values: np.ndarray | float, padding: float) -> np.ndarray:
        table = np.full((len(chosen), padded(problem.cells)), padding)
        table[:, : problem.cells] = values
        return table

    links = subchannel[:, None], chosen
    return gains, Clusters(
        cells=problem.cells,
        outside=0,
        subchannel=np.ascontiguousarray(subchannel),
        members=laid_out(chosen, -1),
        price=laid_out(pieces.price[chosen] / unit, 0.0),
        least=laid_out(pieces.powers.least[links], 0.0),
        most=laid_out(pieces.powers.most[links], 0.0),
        min_sinr=laid_out(pieces.sinrs.least[links], 0.0),
        max_sinr=laid_out(pieces.sinrs.most[links], np.inf),
        payment=laid_out(0.0, 0.0),
        shift=laid_out(1.0, 1.0),
    )
