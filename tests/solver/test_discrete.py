"""Power levels: the oracle and the whole solve, against enumeration."""

import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pytest
from brute_force import random_network, subchannel_rates
from enumeration import every_allocation, optimum, random_problem
from fair_reference import feasible_value

import jsppa
from jsppa import D2DScenario, Network, Scenario
from jsppa._model.levels import LEVEL_SLACK
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.plans import to_the_end
from jsppa._solver.oracles.discrete import LevelBounds
from jsppa._solver.oracles.level_search import LevelSearch
from jsppa._solver.problem import Domain, Problem
from jsppa._solver.splits import PowerSplit
from jsppa._solver.units import Scaling

LOOSE = pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
SHAPES = [(1, 8, 1, 1), (1, 4, 2, 2), (1, 4, 1, 5), (2, 2, 2, 1), (2, 2, 2, 3), (4, 1, 2, 3)]
SHAPES += [(3, 3, 1, 2), (4, 2, 2, 1), (5, 1, 3, 1)]


@LOOSE
@pytest.mark.parametrize("seed", range(90))
def test_every_objective_and_option_agrees_with_enumeration(seed):
    net = random_problem(np.random.default_rng([4, seed]), *SHAPES[seed % len(SHAPES)])
    best, bounds = optimum(net), jsppa.capacity(net, 1e-5, time_limit=5, progress=False)
    assert bounds.lower == pytest.approx(best, rel=1e-5)
    assert best <= bounds.upper
    assert bounds.status == ("converged" if best > -np.inf else "infeasible")
    if bounds.allocation is not None:
        power, user = bounds.allocation.power, bounds.allocation.user
        assert feasible_value(net, power, user, 1e-9) == pytest.approx(bounds.lower)
        assert (every_allocation(net)[0] == power).all(axis=(1, 2)).any()


def random_subchannel(seed, most_cells=14):
    """Cells along a line, with prices and any of: users, weights, levels, a cap, forced cells."""
    rng = np.random.default_rng(seed)
    steps = 3 if seed % 4 == 0 else 2
    cells, users = min(9 if steps == 3 else 14, most_cells), 3 if seed % 3 == 0 else 1
    distance = np.abs(np.arange(cells)[:, None] - np.arange(cells))[:, None]
    gain = rng.exponential(size=(1, cells, users, cells)) * 10 ** rng.uniform(1, 5)
    gain *= np.where(distance, 10 ** rng.uniform(-2.5, 0) / np.maximum(distance, 1) ** 2, 1)
    levels = np.sort(rng.uniform(0.05, 1, (cells, steps)) * (np.arange(steps) > 0))
    least = levels[:, 1] * (rng.random(cells) < 0.15) * (seed % 5 == 0)
    minimums = 0.3 * (rng.random(cells) < 0.2) if seed % 7 == 1 and users == 1 else None
    if minimums is not None:
        minimums *= seed % 5 > 0  # A cell that is held off has none.
    weights = rng.uniform(0.2, 1, (cells, users)) if seed % 2 else np.ones((cells, users))
    cap = 10 ** rng.uniform(0.5, 2.5) if seed % 5 < 2 else np.inf
    most = (
        np.where(rng.random(cells) < 0.1, least, levels[:, -1]) if seed % 5 == 0 else levels[:, -1]
    )
    domain = Domain(least[None], most[None])
    sinrs = None if minimums is None else Domain(minimums[None], np.full((1, cells), cap))
    problem = Problem(gain, weights, domain, cap, sinrs, levels)
    prices = rng.exponential(0.5, cells) * (seed % 6 < 2)
    power = np.array(list(itertools.product(*levels)))
    power = power[((least <= power) & (power <= most)).all(axis=1)]
    own = np.einsum("kmk->km", gain[0]) * power[..., None]
    heard = 1 + np.einsum("kmn,an->akm", gain[0] * (distance > 0), power)
    sinr = np.minimum(own / heard, cap)
    values = (weights * np.log1p(sinr)).max(axis=2).sum(axis=1) - power @ prices
    met = (sinr.max(axis=2) >= (0 if minimums is None else minimums)).all(axis=1)
    return rng, problem, prices, values[met].max(initial=-np.inf)


@pytest.mark.parametrize("seed", range(140))
def test_the_search_from_nothing_is_exact_for_any_row_and_valid_at_each_step(seed, monkeypatch):
    rng, problem, prices, best = random_subchannel(seed)
    monkeypatch.setattr(pacing, "BATCH_WORK", 10 ** rng.uniform(3, 5.5))
    order, middle = np.arange(problem.cells), problem.cells // 2
    parts = [order[middle - 1 : middle + 1], order[: middle - 1], order[middle + 1 :]]
    if seed % 2:
        parts = np.split(rng.permutation(order), np.sort(rng.integers(problem.cells + 1, size=2)))
    for slack in 0.0, 0.5:
        search = LevelSearch(problem, prices, parts, slack, Clock())
        while not search.finished:
            search.advance()
            assert search.bounds()[0] >= best
        if best > -np.inf:
            assert search.bounds()[0] - slack - 1e-8 <= search.values[0] <= best + 1e-10
        else:
            assert search.bounds()[0] < -1e100


@pytest.mark.parametrize("seed", range(20))
def test_any_blocks_bound_the_subchannel(seed):
    rng, problem, prices, best = random_subchannel(seed)
    known = LevelBounds(problem, prices, problem.domain.most, 1e-9, np.ones(1, int), Clock())
    none = np.arange(0)

    def unaided(block, prices, start):
        return [none, none, np.arange(block.cells)], start, np.full(1, -1e300)

    blocks = np.array_split(rng.permutation(problem.cells), 3)
    list(known.by_blocks(blocks, unaided, 0.0))
    assert best <= known.bounds[0] < 1e3
    with pytest.raises(RuntimeError, match="bug in jsppa"):
        list(known.by_blocks(blocks[1:], unaided, 0.0))


@pytest.mark.parametrize("seed", range(60))
def test_continuous_power_between_the_same_limits_bounds_the_levels(seed):
    _, problem, prices, best = random_subchannel(seed, most_cells=5)
    known = LevelBounds(problem, prices, problem.domain.most, 1e-3, np.ones(1, int), Clock())
    assert list(known.by_continuous_power(to_the_end, 1e-3))
    assert best <= known.bounds[0] < max(best, 0) + 20


@pytest.mark.parametrize("levels", [[0.5, 0.500001], [0.333334, 0.666667], [0.25, 0.750001]])
def test_levels_at_the_edge_of_the_budget_give_an_allocation_that_passes(levels):
    net = Network(np.ones((2, 1, 1, 1)), power_levels=levels)
    assert jsppa.capacity(net).lower == pytest.approx(optimum(net))


@pytest.mark.parametrize("power", [0.0, 0.1, 0.2])
def test_a_split_on_levels_keeps_each_allocation_in_one_part(power):
    net = random_network(np.random.default_rng(0), 3, 1, 1)
    net = dataclasses.replace(net, pmax=1, power_levels=[0.1, 0.4, 0.6])
    problem, powers = Scaling(net).problem, every_allocation(net)[0] / (1 + LEVEL_SLACK)
    problem = PowerSplit(0, 0, 0.4).parts(problem)[0]

    def holds(part):
        least, most = part.domain
        return ((least - 1e-12 <= powers) & (powers <= most + 1e-12)).all(axis=(1, 2))

    held = sum(holds(part) for part in PowerSplit(1, 0, power).parts(problem))
    np.testing.assert_array_equal(held, holds(problem))
    assert held.any()


def test_blocks_that_cannot_meet_their_minimums_raise_no_alarm():
    shape = 1, 4
    sinrs = Domain(np.full(shape, 5.0), np.full(shape, np.inf))
    domain, levels = Domain(np.zeros(shape), np.ones(shape)), np.tile([0.0, 1.0], (4, 1))
    problem = Problem(np.full((1, 4, 1, 4), 100.0), np.ones((4, 1)), domain, np.inf, sinrs, levels)
    known = LevelBounds(problem, np.zeros(4), domain.least, 0.1, np.ones(1, int), Clock())

    def prepare(block, prices, start):
        return [np.arange(0), np.arange(0), np.arange(2)], start, np.full(1, -1e300)

    list(known.by_blocks([np.arange(2), np.arange(2, 4)], prepare, 0.1))
    assert known.bounds[0] < 0


def test_fifty_links_agree_with_the_known_optima_in_any_order(reference_data):
    data = np.load(reference_data / "on_off.npz")
    for seed, (snr, best) in enumerate(zip(data["snr"], data["optimum"], strict=True)):
        order = np.random.default_rng(seed).permutation(50)
        net = Network(snr[np.ix_(order, order)][None, :, None], power_levels="on_off")
        bounds = jsppa.capacity(net, tol=1e-7, progress=False)
        assert bounds.status == "converged"
        assert bounds.lower == pytest.approx(best, rel=1e-6)


def test_table_one_on_or_off_is_the_best_pattern_on_each_subchannel():
    net = Scenario(power_levels="on_off").drop(0)
    patterns = np.array(list(itertools.product((0, 1), repeat=7)))[:, None] * net.pmax / 50
    best = subchannel_rates(net, patterns.repeat(50, axis=1)).max(axis=0).sum()
    bounds = jsppa.capacity(net, tol=1e-8)
    assert bounds.lower == pytest.approx(best, rel=1e-12)
    assert bounds.status == "converged"


@pytest.mark.parametrize(
    "net",
    [
        D2DScenario(links=40).drop(0),
        Scenario(
            cells=12, subchannels=12, objective="proportional_fair", power_levels="on_off"
        ).drop(0),
    ],
)
def test_threads_do_not_change_the_result(net):
    tol = 1e-6 if net.subchannels == 1 else 0.2
    one, three = (jsppa.capacity(net, tol, threads=n, progress=False) for n in (1, 3))
    assert (one.lower, one.upper, one.nodes) == (three.lower, three.upper, three.nodes)
    assert one.status == "converged"


def test_copies_of_a_network_that_do_not_hear_each_other_add_up():
    small = D2DScenario(links=12, side_m=200).drop(0)
    snr = small.gain[0, :, 0] * small.pmax / small.noise[0]
    net = Network(np.kron(np.eye(8), snr)[None, :, None], power_levels="on_off")
    bounds = jsppa.capacity(net, tol=0.02, progress=False)
    assert bounds.lower <= 8 * optimum(small) * (1 + 1e-12) <= bounds.upper
    assert bounds.status == "converged"


def test_many_levels_lose_little_and_are_bounded_by_continuous_power():
    scenario = Scenario(cells=8, users_per_cell=1, subchannels=1, isd_m=800, pmax_dbm=38)
    free = jsppa.capacity(scenario.drop(0))
    net = dataclasses.replace(scenario, power_levels_dbm=np.arange(0, 39)).drop(0)
    bounds = jsppa.capacity(net, progress=False)
    assert bounds.status == "converged"
    assert 0.99 * free.lower < bounds.lower <= free.upper


def test_a_budget_that_no_level_comes_near_changes_nothing():
    model = {"objective": "energy_efficiency", "circuit_power": 0.1, "power_levels": [0.5, 1]}
    gain = random_network(np.random.default_rng(0), 2, 3, 1).gain
    tight, vast = (jsppa.capacity(Network(gain, pmax=p, **model), tol=1e-6) for p in (2, 1e12))
    assert vast.status == "converged"
    assert vast.lower == pytest.approx(tight.lower, rel=1e-6)


def test_levels_in_float32_still_fill_the_budget():
    net = Network(np.ones((3, 1, 1, 1)), power_levels=np.float32([1 / 3]))
    assert jsppa.capacity(net).lower == pytest.approx(3 * np.log2(4 / 3))


def test_a_solve_with_continuous_power_compiles_nothing_for_levels():
    code = """
import jsppa
from jsppa._solver.heuristics.level_control import anneal_levels
from jsppa._solver.kernels.climb_levels import climb_levels
from jsppa._solver.kernels.dolls import run_tasks
jsppa.capacity(jsppa.Scenario(cells=2, subchannels=8, objective="max_min").drop(0), tol=0.5)
print(sum(len(kernel.overloads) for kernel in (anneal_levels, climb_levels, run_tasks)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0"
