"""Nothing may hide a wrong bound: neither a clamp, nor an incumbent that is already optimal."""

import dataclasses
import itertools

import numpy as np
import pytest
from brute_force import random_network
from fair_reference import best_known, random_problem

import jsppa
from jsppa import Scenario, polyblock
from jsppa._solver import solve
from jsppa._solver.clock import Clock
from jsppa._solver.driver.tree import Tree
from jsppa._solver.heuristics.incumbent import Incumbent
from jsppa._solver.heuristics.local_search import maximisers
from jsppa._solver.heuristics.plans import to_the_end
from jsppa._solver.oracles.continuous import continuous_oracle
from jsppa._solver.oracles.links import Links
from jsppa._solver.oracles.search import Search
from jsppa._solver.problem import Prices
from jsppa._solver.splits import PowerSplit, UserSplit
from jsppa._solver.units import Scaling
from jsppa._solver.utility import Utility
from jsppa.polyblock._loop import DROPPED, TOP
from jsppa.polyblock._repaired import Polyblock

BUG = pytest.raises(RuntimeError, match="bug in jsppa")


def halve(monkeypatch, owner, name):
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: function(*args) / 2)


@pytest.mark.parametrize(
    "method",
    [
        jsppa.capacity,
        jsppa.paper_bounds,
        lambda net: jsppa.dual_bound(net, 1.0 / net.pmax),
        lambda net: jsppa.score(net, jsppa.baselines.equal_power),
    ],
)
def test_a_halved_bound_on_the_sum_rate_is_an_error(method, monkeypatch):
    halve(monkeypatch, Scaling, "upper")
    with BUG:
        method(Scenario(cells=3, subchannels=4).drop(0))


@pytest.mark.parametrize(
    "fields",
    [{"objective": "max_min"}, {"objective": "proportional_fair"}, {"min_rate": 10}],
)
def test_a_halved_bound_on_a_fair_problem_is_an_error(fields, monkeypatch):
    under = Utility.bound_given
    monkeypatch.setattr(
        Utility, "bound_given", lambda self, prices, total: under(self, prices, total / 2)
    )
    with BUG:
        jsppa.capacity(Scenario(cells=2, subchannels=8, **fields).drop(0))


def test_a_wrong_bound_on_one_subchannel_is_an_error_though_the_sum_holds(monkeypatch):
    collect = Search._collect

    def faulty(search, batch):
        batch.closed[0] -= 0.1
        batch.closed[1:] += 0.1
        collect(search, batch)

    monkeypatch.setattr(Search, "_collect", faulty)
    with BUG:
        jsppa.capacity(Scenario(cells=3, subchannels=4).drop(0))


def test_a_polyblock_that_cuts_too_much_is_an_error(monkeypatch):
    advance = Polyblock.advance

    def faulty(block, steps):
        iterations = advance(block, steps)
        block.bounds[[DROPPED, TOP]] /= 9
        return iterations

    monkeypatch.setattr(Polyblock, "advance", faulty)
    with BUG:
        polyblock.repaired(jsppa.Network(np.array([[90.0, 1], [1, 80]])[None, :, None]))


@pytest.fixture
def no_heuristics(monkeypatch):
    """Searches start from silence, and the incumbent stays too poor to close any branch."""
    monkeypatch.setattr(Incumbent, "offer", keep_first(Incumbent.offer))
    monkeypatch.setattr(solve, "solve_small", lambda *args: None)
    monkeypatch.setattr(solve, "_CHEAP_GAINS", 0)
    monkeypatch.setattr(solve, "_offer_equal_power", lambda *args: None)
    tighten, advance, branches = Tree.tighten, Tree.advance, itertools.count()
    monkeypatch.setattr(
        Tree, "tighten", lambda tree, prices, start, slack: tighten(tree, prices, 0 * start, 1e-5)
    )
    monkeypatch.setattr(
        Tree, "advance", lambda tree, *args: advance(tree, *args) and next(branches) < 12
    )


def keep_first(offer):
    def offer_once(incumbent, solution):
        if incumbent.value < 0:
            offer(incumbent, solution._replace(value=solution.value / 2, multipliers=None))

    return offer_once


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
@pytest.mark.parametrize("seed", range(60))
def test_with_the_heuristics_off_upper_still_covers_the_optimum(seed, request):
    rng = np.random.default_rng([2, seed])
    shape = [(1, 4, 1), (1, 3, 3), (2, 2, 2), (3, 3, 1), (4, 2, 2)][seed % 5]
    net = random_problem(rng, *shape) if seed % 2 else random_network(rng, *shape)
    known = jsppa.capacity(net, time_limit=1, progress=False).lower
    request.getfixturevalue("no_heuristics")
    assert jsppa.capacity(net, time_limit=1, progress=False).upper >= known * (1 - 1e-8)


@pytest.mark.parametrize("seed", range(100))
def test_a_search_from_silence_brackets_the_best_that_local_search_finds(seed):
    rng = np.random.default_rng([3, seed])
    net = random_network(rng, 1, int(rng.integers(2, 7)), int(rng.choice([1, 1, 4])))
    cap = 10 ** rng.uniform(0, 2) if seed % 4 == 0 else None
    problem = Scaling(dataclasses.replace(net, max_sinr=cap)).problem
    prices = Prices(rng.exponential(size=net.cells) * (seed % 3 > 0), problem.weights)
    starts = rng.random((40, net.cells)) ** 4 * (rng.random((40, net.cells)) < 0.7)
    best = maximisers(problem, np.zeros(40, int), starts, prices, 1e-12).worth(prices).max()
    for slack in 1e-7, 0.3:
        *_, last = continuous_oracle(
            to_the_end, problem, prices.power, 0 * starts[:1], slack, Clock()
        )
        assert best - 1e-11 <= last.bounds[0] <= last.values[0] + slack + 1e-9


def holds(problem, power, user):
    serves = np.take_along_axis(problem.own, user[..., None], axis=2)[..., 0] > 0
    within = (problem.domain.least <= power) & (power <= problem.domain.most)
    return (within & (serves | (power == 0))).all()


@pytest.mark.parametrize("twins", [False, True])
@pytest.mark.parametrize("split", [PowerSplit(1, 0, 0.3), UserSplit(1, 0, 1)])
def test_the_parts_of_a_branch_cover_it_and_each_is_smaller(split, twins):
    rng = np.random.default_rng(0)
    net = random_network(rng, 3, 2, 2)
    problem = Scaling(
        dataclasses.replace(net, gain=net.gain[[0, 0, 2] if twins else [0, 1, 2]])
    ).problem
    orders = [[0, 1, 2], [1, 0, 2]] if twins else [[0, 1, 2]]
    inside = []
    for _ in range(200):
        power, user = rng.random((3, 2)) * (rng.random((3, 2)) < 0.8), rng.integers(2, size=(3, 2))
        inside.append(
            [
                any(holds(part, power[order], user[order]) for order in orders)
                for part in split.parts(problem)
            ]
        )
    assert np.any(inside, axis=1).all()
    assert not np.all(inside, axis=0).any()


@pytest.mark.parametrize("seed", range(20))
def test_the_tangent_bound_holds_at_any_powers_and_slopes(seed):
    rng = np.random.default_rng(seed)
    net = dataclasses.replace(
        random_network(rng, 1, 3, 1),
        objective="proportional_fair",
        max_sinr=None if seed % 3 else 5,
    )
    scaling, known = Scaling(net), best_known(net, rng)
    links = Links(scaling.problem, scaling.utility)
    for _ in range(50):
        power, slopes = 10 ** rng.uniform(-3, 0, 3), rng.normal(0.1, 0.2, 3)
        lower = known / scaling.unit * rng.choice([1, 0.9, 0.1])
        assert links.tangent_bound(power, slopes, lower) * scaling.unit >= known
