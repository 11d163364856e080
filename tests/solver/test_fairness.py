import dataclasses
import itertools

import numpy as np
import pytest
from brute_force import random_network, water_filling_rate
from fair_reference import (
    OBJECTIVES,
    best_known,
    check,
    feasible_value,
    random_problem,
    value_of,
)
from published import MAPEL_GAINS
from scipy.optimize import brentq

import jsppa
from jsppa import Network, Scenario
from jsppa._solver import clock
from jsppa._solver.problem import Prices
from jsppa._solver.utility import UTILITIES

LOOSE = pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def links(gain, **fields):
    """One subchannel, with one user a cell. Rows are receivers."""
    return Network(np.asarray(gain, float)[None, :, None], **fields)


def one_cell(gain, **fields):
    """`gain` is [subchannel, user]."""
    return Network(np.asarray(gain, float)[:, None, :, None], **fields)


def assert_brackets(bounds, optimum, tol=1e-4):
    assert bounds.status == "converged"
    assert optimum * (1 - tol) <= bounds.lower <= optimum * (1 + 1e-8)
    assert optimum * (1 - 1e-12) <= bounds.upper <= optimum * (1 + tol)


def perron_sinr(gain):
    """The greatest SINR that all links can have, with noise and budgets of 1."""
    own = gain.diagonal()
    cross = gain / own[:, None] - np.eye(len(own))
    roots = [abs(np.linalg.eigvals(cross + np.outer(1 / own, e))).max() for e in np.eye(len(own))]
    return 1 / max(roots)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("shape", "seed"), [((2, 2, 2), 0), ((2, 2, 2), 1), ((4, 1, 2), 2), ((2, 2, 1), 3)]
)
def test_tiny_networks_agree_with_a_search_over_every_assignment(objective, shape, seed):
    rng = np.random.default_rng(seed)
    net = dataclasses.replace(random_network(rng, *shape), objective=objective)
    if objective == "sum_rate" or seed % 2:
        share = jsppa.capacity(dataclasses.replace(net, objective="max_min", weights=None)).lower
        net = dataclasses.replace(net, min_rate=0.7 * share, max_sinr=300 if seed else None)
    bounds = jsppa.capacity(net, tol=1e-3)
    known = check(net, bounds, rng, assignments=None, starts=2)
    assert bounds.status == "converged"
    assert bounds.lower == pytest.approx(known, rel=1e-3)


@LOOSE
@pytest.mark.parametrize("seed", range(40))
def test_random_problems_keep_the_promises(seed):
    rng = np.random.default_rng([1, seed])
    net = random_problem(rng, *[(1, 5, 1), (1, 3, 2), (2, 2, 2), (3, 2, 1)][seed % 4])
    bounds = jsppa.capacity(net, tol=1e-2)
    known = check(net, bounds, rng, assignments=3)
    assert bounds.lower >= known * 0.98


@pytest.mark.parametrize("cells", [2, 5, 10, 40])
@pytest.mark.parametrize("snr", [1e-3, 10, 1e12])
def test_max_min_is_the_perron_root(cells, snr):
    gain = snr * (np.random.default_rng(cells).exponential(size=(cells, cells)) + np.eye(cells))
    bounds = jsppa.capacity(links(gain, objective="max_min"), tol=1e-7)
    assert_brackets(bounds, np.log1p(perron_sinr(gain)) / np.log(2), 1e-7)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_minimum_rates_at_the_perron_root_are_just_feasible_and_just_not(objective):
    gain = 50 * (np.random.default_rng(0).exponential(size=(4, 4)) + 3 * np.eye(4))
    edge = np.log2(1 + perron_sinr(gain))
    inside = jsppa.capacity(links(gain, objective=objective, min_rate=edge * (1 - 1e-7)))
    assert inside.status == "converged"
    assert inside.lower == pytest.approx(edge * (4 if objective == "sum_rate" else 1), rel=2e-4)
    outside = jsppa.capacity(links(gain, objective=objective, min_rate=edge * (1 + 1e-7)))
    assert outside.status == "infeasible"
    assert len(outside.conflict) == 4


# Each user hears only subchannels of its own, so the users share nothing but the power.
SPLIT = [[4, 0], [1, 0], [0, 9], [0, 2]]


def split_rates(power):
    return water_filling_rate([1 / 4, 1], power), water_filling_rate([1 / 9, 1 / 2], 5 - power)


def test_one_cell_has_its_closed_forms():
    even = brentq(lambda power: np.subtract(*split_rates(power)), 0.1, 4.9, xtol=1e-14)
    bounds = jsppa.capacity(one_cell(SPLIT, pmax=5, objective="max_min"), tol=1e-6)
    assert_brackets(bounds, split_rates(even)[0], 1e-6)
    means = [np.prod(split_rates(power)) ** 0.5 for power in np.linspace(2, 3.5, 3001)]
    bounds = jsppa.capacity(one_cell(SPLIT, pmax=5, objective="proportional_fair"), tol=1e-6)
    assert bounds.lower == pytest.approx(max(means), rel=1e-6)
    assert bounds.upper >= max(means)


def test_a_guarantee_in_one_cell_costs_the_ratio_of_water_levels():
    first, second = split_rates(4.0)
    bounds = jsppa.capacity(one_cell(SPLIT, pmax=5, min_rate=[[first, 1]]), tol=1e-7)
    assert_brackets(bounds, first + second, 1e-7)
    high, low = (4 + 1 / 4 + 1) / 2, (1 + 1 / 9 + 1 / 2) / 2
    np.testing.assert_allclose(bounds.user_prices, [[high / low - 1, 0]], atol=5e-3)
    np.testing.assert_allclose(bounds.prices, 1 / low / np.log(2), rtol=5e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_minimum_rates_on_several_subchannels_are_just_feasible_and_just_not(objective):
    net = one_cell(SPLIT, pmax=5, objective=objective)
    edge = np.array([split_rates(3.0)])
    inside = jsppa.capacity(dataclasses.replace(net, min_rate=edge * (1 - 1e-6)))
    assert inside.status == "converged"
    assert inside.lower == pytest.approx(value_of(net, edge), rel=1e-4)
    outside = jsppa.capacity(dataclasses.replace(net, min_rate=edge * (1 + 1e-6)))
    assert (outside.status, outside.conflict) == ("infeasible", ((0, 0), (0, 1)))


def test_rates_that_only_time_sharing_could_meet_are_infeasible():
    net = one_cell(np.full((3, 2), 30.0), objective="max_min")
    edge = jsppa.capacity(net, tol=1e-6).upper
    assert edge < 0.9 * 1.5 * np.log2(11)
    assert jsppa.capacity(dataclasses.replace(net, min_rate=edge * 1.001)).status == "infeasible"


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("shape", [(1, 3, 1), (40, 2, 2)])
def test_a_users_price_is_the_slope_of_the_optimum(objective, shape):
    net = dataclasses.replace(
        random_network(np.random.default_rng(3), *shape, weighted=False), objective=objective
    )
    net = dataclasses.replace(net, noise=net.noise / 300)
    free = jsppa.user_rates(net, jsppa.capacity(net).allocation)
    least, step = np.full(free.shape, 1e-3 * free.max()), np.zeros(free.shape)
    rise = (0.002 if shape[0] == 1 else 0.06) * free.max()
    user = np.unravel_index(free.argmin(), free.shape)
    least[user], step[user] = free.min() + 3 * rise, rise
    tol = 1e-7 if shape[0] == 1 else 1e-3
    below, at, above = (
        jsppa.capacity(dataclasses.replace(net, min_rate=least + n * step), tol) for n in (-1, 0, 1)
    )
    slope = (below.upper - above.upper) / (2 * step[user])
    assert slope > 1e-3
    assert at.user_prices[user] == pytest.approx(slope, rel=0.02 if shape[0] == 1 else 0.25)
    assert np.delete(at.user_prices, free.argmin()).min() == pytest.approx(0, abs=1e-3 * slope)


@pytest.mark.parametrize(("objective", "seed"), [("max_min", 3), ("proportional_fair", 7)])
def test_a_cell_is_decided_when_its_leader_is_on_and_another_user_may_be_off(objective, seed):
    net = jsppa.Scenario(objective=objective, pmax_dbm=30).drop(seed)
    bounds = jsppa.capacity(net, time_limit=30)
    assert bounds.status == "converged" and bounds.nodes < 200_000


def test_the_four_link_example_with_minimum_rates():
    weights = np.array([[1], [1], [2], [2]]) / 6
    net = links(np.transpose(MAPEL_GAINS), noise=1e-4, weights=weights, min_rate=1)
    bounds = jsppa.capacity(net, tol=1e-6)
    assert bounds.status == "converged"
    assert bounds.lower == pytest.approx(3.0383, abs=1e-4)
    assert (jsppa.user_rates(net, bounds.allocation) >= 1).all()


@pytest.mark.parametrize("seed", range(12))
def test_links_with_minimums_converge_to_the_best_known_rate(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 1, 4, 1)
    least = jsppa.user_rates(net, jsppa.Allocation(net.pmax[None])) * rng.uniform(0.05, 0.6)
    least[: seed % 2] = 0
    net = dataclasses.replace(net, min_rate=least, max_sinr=None if seed % 3 else 200)
    bounds = jsppa.capacity(net, tol=1e-7, time_limit=10)
    assert bounds.status == "converged"
    assert bounds.lower >= check(net, bounds, rng, starts=6) * (1 - 1e-7)


@pytest.mark.parametrize("minimums", [0, 1])
def test_links_converge_under_a_low_cap(minimums):
    rng = np.random.default_rng(0)
    least = 0.05 * (np.arange(6) < minimums)
    net = links(100 * rng.exponential(size=(6, 6)), max_sinr=3, min_rate=least)
    bounds = jsppa.capacity(net)
    assert bounds.status == "converged"
    assert bounds.lower >= check(net, bounds, rng, starts=4) * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_minimums_at_the_edge_of_the_feasible_take_few_nodes(seed):
    gain = 100 * np.random.default_rng(seed).exponential(size=(10, 10))
    edge = jsppa.capacity(links(gain, objective="max_min")).lower
    bounds = jsppa.capacity(links(gain, min_rate=0.99 * edge))
    assert bounds.status == "converged"
    assert bounds.lower >= 10 * edge * (1 - 1e-4)
    assert bounds.nodes < 10_000


def test_an_infeasible_result_names_the_users_that_conflict_and_no_bystander():
    gain = np.array([[100, 0.1, 90], [0.1, 100, 0.1], [90, 0.1, 100]])
    for subchannels, least in (1, 2), (2, 7):
        net = Network(np.tile(gain[:, None], (subchannels, 1, 1, 1)), min_rate=[least, 1, least])
        bounds = jsppa.capacity(net)
        assert (bounds.status, bounds.conflict) == ("infeasible", ((0, 0), (2, 0)))
        assert (bounds.allocation, bounds.lower, bounds.upper) == (None, -np.inf, -np.inf)
        for shown in bounds.message, repr(bounds), bounds._repr_html_():
            assert "user 0 of cell 0 and user 0 of cell 2" in shown


@pytest.mark.parametrize("objective", OBJECTIVES[1:])
def test_fewer_subchannels_than_users(objective):
    net = one_cell([[5, 4, 3], [3, 4, 5]], objective=objective)
    bounds = jsppa.capacity(net)
    assert (bounds.status, bounds.lower, bounds.upper) == ("converged", 0, 0)
    net = dataclasses.replace(net, min_rate=[[0, 1, 1.5]])
    assert jsppa.utility(net, jsppa.capacity(net).allocation) == 0
    assert len(jsppa.capacity(dataclasses.replace(net, min_rate=0.01)).conflict) == 3
    assert jsppa.capacity(dataclasses.replace(net, weights=[[1, 0, 1]], min_rate=None)).lower > 1


def test_a_user_that_hears_nothing():
    gain = np.ones((3, 2, 2, 2))
    gain[:, 1, 1, 1] = 0
    for objective in OBJECTIVES[1:]:
        bounds = jsppa.capacity(Network(gain, objective=objective))
        assert (bounds.status, bounds.lower, bounds.upper) == ("converged", 0, 0)
    assert jsppa.capacity(Network(gain, min_rate=0.01)).conflict == ((1, 1),)
    gain[:, 1, 1] = 0  # Now it is absent, and does not count.
    assert jsppa.capacity(Network(gain, objective="max_min", min_rate=0.01), tol=0.01).lower > 0.2


def test_a_minimum_just_over_the_cap_takes_both_subchannels():
    net = one_cell(np.full((2, 2), 1e4), weights=[[1, 10]], min_rate=[[9.96723, 0]], max_sinr=1000)
    assert_brackets(jsppa.capacity(net), 2 * np.log2(1001))


def test_a_cap_under_a_minimum_rate():
    assert jsppa.capacity(links([[1e6]], max_sinr=7, min_rate=3.001)).conflict == ((0, 0),)
    assert_brackets(jsppa.capacity(links([[1e6]], max_sinr=7, min_rate=3)), 3)
    net = one_cell(np.full((5, 2), 1e6), max_sinr=7, min_rate=6.1)  # three subchannels each
    assert jsppa.capacity(net).conflict == ((0, 0), (0, 1))
    assert_brackets(jsppa.capacity(dataclasses.replace(net, min_rate=6)), 15)


@pytest.mark.parametrize("subchannels", [1, 2])
def test_a_user_of_no_weight_gets_its_minimum_and_no_more(subchannels):
    gain = np.tile(np.array([[10.0, 1], [1, 10]])[:, None], (subchannels, 1, 1, 1))
    net = Network(gain, weights=[[1], [0]], min_rate=[0, 1])
    bounds = jsppa.capacity(net)
    assert_brackets(bounds, check(net, bounds, np.random.default_rng(0), starts=4))
    assert jsppa.user_rates(net, bounds.allocation)[1, 0] == pytest.approx(1, rel=1e-3)


def test_the_capped_sum_rate_in_one_cell_pours_the_rest_elsewhere():
    bounds = jsppa.capacity(one_cell([[100], [2], [1]], pmax=3, max_sinr=9), tol=1e-7)
    assert_brackets(bounds, np.log2(10) + water_filling_rate([0.5, 1], 3 - 0.09), 1e-7)


@pytest.mark.parametrize(
    ("fields", "gap"),
    [
        ({"objective": "proportional_fair"}, 1e-3),
        ({"min_rate": 25}, 3e-3),
        ({"objective": "max_min"}, 5e-3),
        ({"max_sinr_db": 30}, 1e-4),
    ],
)
def test_table_one_converges_by_default_on_any_number_of_threads(fields, gap):
    net = Scenario(**fields).drop(seed=1)
    one, two = (jsppa.capacity(net, threads=threads) for threads in (1, 2))
    assert one.status == "converged"
    assert one.gap <= gap
    assert (one.lower, one.upper) == (two.lower, two.upper)
    power, user = one.allocation.power, one.allocation.user
    assert one.lower == pytest.approx(feasible_value(net, power, user), rel=1e-12)


@LOOSE
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("shape", [(1, 4, 1), (3, 2, 2)])
def test_the_bounds_hold_wherever_time_runs_out(monkeypatch, objective, shape):
    rng = np.random.default_rng(5)
    net = dataclasses.replace(random_network(rng, *shape), objective=objective, min_rate=0.3)
    known, statuses = best_known(net, rng), set()
    assert known > 0
    monkeypatch.setattr("jsppa._solver.solve._CHEAP_GAINS", 0)  # These minimums may not bind.
    jsppa.capacity(net, tol=0.5)
    for limit in 1, 3, 10, 30, 100, 300:
        ticks = itertools.count()
        monkeypatch.setattr(
            clock.Clock, "expired", property(lambda _, t=ticks, n=limit: next(t) > n)
        )
        bounds = jsppa.capacity(net)
        statuses.add(bounds.status)
        assert known <= bounds.upper < np.inf
        assert bounds.lower == (
            jsppa.utility(net, bounds.allocation) if bounds.allocation else -np.inf
        )
    assert "time_limit" in statuses
    assert statuses <= {"time_limit", "converged"}


def solver_utility(net):
    weights = net.weights / (net.weights.sum() if net.objective == "proportional_fair" else 1)
    return UTILITIES[net.objective](weights, net.min_rate * np.log(2), np.zeros(1))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_bound_under_one_inequality_is_the_greatest_utility_there(objective):
    rng = np.random.default_rng(0)
    for _ in range(20):
        weights, prices, least = rng.uniform(0.1, 1, (3, 1, 3))
        net = one_cell(np.ones((1, 3)), weights=weights, objective=objective, min_rate=least)
        utility = solver_utility(net)
        owed, spare = (prices * utility.min_rate).sum(), rng.exponential()
        rates = utility.min_rate + spare * rng.dirichlet([0.5] * 3, (20_000, 1)) / prices
        at = Prices(np.zeros(1), prices)
        best, optimum = value_of(net, rates).max(), utility.bound_given(at, owed + spare)
        assert best <= optimum.value <= best * 1.03
        rise = utility.bound_given(at, owed + spare + 1e-7).value - optimum.value
        assert optimum.slope == pytest.approx(rise / 1e-7, rel=1e-4)
        assert utility.bound_given(at, owed * (1 - 1e-9)).value == -np.inf


@pytest.mark.parametrize("field", [{"objective": "max_min"}, {"min_rate": 1}, {"max_sinr": 10}])
def test_the_papers_bounds_refuse_what_they_do_not_cover(field):
    net, name = links([[5, 1], [1, 5]], **field), next(iter(field))
    refusing = [jsppa.paper_bounds, jsppa.polyblock.repaired, jsppa.polyblock.as_printed]
    refusing += [lambda net: jsppa.polyblock.project(net, [1, 1])]
    if name != "max_sinr":
        refusing += [lambda net: jsppa.dual_bound(net, 0)]
    for function in refusing:
        with pytest.raises(ValueError, match=f"has {name}.*use jsppa.capacity"):
            function(net)


def test_the_dual_bound_honours_the_cap():
    net = one_cell([[100], [100]], max_sinr=9)
    assert jsppa.dual_bound(net, 2, tol=1e-8) == pytest.approx(2 + 2 * (np.log2(10) - 2 * 0.09))
