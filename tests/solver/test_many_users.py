"""Fair problems at the sizes that papers simulate, and a useful answer wherever a solve stops."""

import dataclasses
import math

import numpy as np
import pytest
from fair_reference import feasible_value
from threadpoolctl import threadpool_info, threadpool_limits

import jsppa
from jsppa import Network, Scenario
from jsppa._solver import solve
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics import rounding
from jsppa._solver.oracles.continuous import WholeSearch
from jsppa._solver.oracles.search import Search
from jsppa._solver.problem import Prices
from jsppa._solver.progress import ignore
from jsppa._solver.utility import UTILITIES

LOOSE = pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
FLAT = {"delay_profile": [(0, 0)]}


def links(count, seed, **fields):
    gain = np.random.default_rng(seed).exponential(size=(count, count))
    return Network((gain * (10 + 200 * np.eye(count)))[None, :, None], **fields)


def stop_after(monkeypatch, nodes):
    """Make the time limit a count of nodes."""
    expired = Clock.expired.fget
    monkeypatch.setattr(Clock, "expired", property(lambda c: expired(c) or c.nodes >= nodes))


@pytest.mark.filterwarnings("error")
def test_a_score_with_ten_users_a_cell_needs_no_options():
    net = Scenario(users_per_cell=10, objective="proportional_fair").drop(0)
    score = jsppa.score(net, jsppa.baselines.equal_power)
    best = score.bounds.allocation
    assert score.bounds.gap < 0.005
    assert score.bounds.lower == pytest.approx(feasible_value(net, best.power, best.user))
    assert score.bounds.nodes < 1e6


def test_tied_users_take_few_nodes_and_any_number_of_threads():
    net = Scenario(users_per_cell=20, subchannels=3).drop(0)
    alone = np.log1p(np.einsum("lkmk->lkm", net.gain) * net.pmax[:, None] / net.noise / 50)
    net = dataclasses.replace(net, weights=1 / alone.mean(axis=0))
    one, two = (jsppa.capacity(net, 0.02, threads=threads) for threads in (1, 2))
    assert (one.lower, one.upper, one.nodes) == (two.lower, two.upper, two.nodes)
    assert one.status == "converged"
    assert one.nodes < 1e5


@LOOSE
def test_all_subchannels_get_a_coarse_bound_first(monkeypatch):
    fair = Scenario(users_per_cell=10, objective="proportional_fair").drop(0)
    alone = np.log1p(np.einsum("lkmk->lkm", fair.gain) * fair.pmax[:, None] / fair.noise / 2500)
    weighted = dataclasses.replace(fair, objective="sum_rate", weights=1 / alone.mean(axis=0))
    monkeypatch.setattr("jsppa._solver.pacing.BATCH_WORK", 2e6)
    stop_after(monkeypatch, 20_000)
    for net in fair, weighted:
        bounds = jsppa.capacity(net)
        assert bounds.status == "time_limit"
        assert bounds.gap < 0.3


def test_identical_subchannels_are_searched_once(monkeypatch):
    net, sizes = Scenario(subchannels=32, objective="proportional_fair", **FLAT).drop(0), set()
    advance = Search.advance
    monkeypatch.setattr(Search, "advance", lambda s: (sizes.add(len(s.points)), advance(s)))
    assert jsppa.capacity(net, tol=0.01).status == "converged"
    assert sizes == {1}


def test_the_dual_bound_counts_each_copy_of_a_subchannel():
    net = Scenario(cells=3, subchannels=2).drop(0)
    parts = [dataclasses.replace(net, gain=net.gain[[i]], noise=net.noise[[i]]) for i in (0, 1)]
    order, price = [1, 0, 1, 1, 0], 0.3
    copies = dataclasses.replace(net, gain=net.gain[order], noise=net.noise[order])
    budgets = price * net.pmax.sum()
    each = np.array([jsppa.dual_bound(part, price, 1e-8) - budgets for part in parts])
    assert jsppa.dual_bound(copies, price, 1e-8) == pytest.approx(budgets + each[order].sum())


@LOOSE
@pytest.mark.parametrize(
    ("net", "limit"),
    [
        (Scenario(users_per_cell=10, subchannels=64, **FLAT).drop(0), {"min_rate": 9.6}),
        (Network((np.eye(50) * 1e3 + 0.3)[None, :, None]), {"min_rate": 0.01}),
        (Network((np.eye(30) * 1e3 + 0.3)[None, :, None]), {"max_sinr": 50}),
    ],
)
def test_a_limit_never_raises_the_bound(monkeypatch, net, limit):
    stop_after(monkeypatch, 1)
    plain = jsppa.capacity(net)
    assert jsppa.capacity(dataclasses.replace(net, **limit)).upper <= plain.upper


def test_a_cap_that_does_not_bind_costs_nothing():
    net = links(10, 2)
    plain = jsppa.capacity(net)
    peak = jsppa.sinr(net, plain.allocation).max()
    assert 1.01 * peak < net.gain.max()
    for cap in 1e12, 1.01 * peak:
        capped = jsppa.capacity(dataclasses.replace(net, max_sinr=cap))
        assert (capped.lower, capped.upper, capped.nodes) == (plain.lower, plain.upper, plain.nodes)


def test_a_cap_slows_only_the_boxes_that_reach_it():
    gain = np.random.default_rng(1).exponential(size=(1, 14, 1, 14)).repeat(2, axis=0)
    net = Network(gain * [[[[1]]], [[[0.9]]]])
    nodes = []
    for cap in None, 0.9 * np.einsum("lkmk->lkm", net.gain).max():
        clock = Clock()
        solve._bound_at(dataclasses.replace(net, max_sinr=cap), np.zeros(14), 1e-4, clock, ignore)
        nodes.append(clock.nodes)
    assert nodes[1] < 1.5 * nodes[0]


def test_a_cell_without_a_minimum_changes_its_user_at_the_same_powers():
    least = [[2, 0, 0, 0], [0] * 4, [0] * 4]
    net = Scenario(cells=3, subchannels=1, max_sinr_db=30, min_rate=least).drop(39)
    bounds = jsppa.capacity(net)
    assert bounds.status == "converged"
    assert bounds.lower == pytest.approx(28.70, abs=0.005)


@LOOSE
def test_minimum_rates_just_under_the_max_min_rate_are_met():
    net = Scenario(cells=3, users_per_cell=2, subchannels=8, min_rate=23.7725).drop(2)
    assert (jsppa.user_rates(net, jsppa.capacity(net).allocation) > 23.7724).all()


@LOOSE
def test_by_default_slow_branching_ends_soon():
    bounds = jsppa.capacity(Scenario(cells=3, subchannels=8, objective="max_min").drop(1))
    assert bounds.status == "rounding_limit"
    assert bounds.nodes < 300_000  # about a second's
    assert bounds.gap < 0.05


@LOOSE
@pytest.mark.parametrize(
    "fields", [{}, {"min_rate": 1}, {"objective": "max_min"}, {"objective": "proportional_fair"}]
)
def test_a_bound_that_is_not_a_number_proves_nothing(monkeypatch, fields):
    net = Scenario(cells=3, users_per_cell=2, subchannels=20, **fields).drop(0)
    optimum = jsppa.capacity(net).lower
    for kind in Search, WholeSearch:
        monkeypatch.setattr(kind, "bounds", lambda search: np.full(len(search.points), np.nan))
    bounds = jsppa.capacity(net, time_limit=0.2)
    assert bounds.status != "converged"
    assert bounds.upper > 1.01 * optimum


@pytest.mark.parametrize("kind", UTILITIES.values())
def test_no_utility_is_bounded_by_a_total_that_is_not_a_number(kind):
    utility = kind(np.full((1, 2), 0.5), np.zeros((1, 2)), np.zeros(1))
    assert utility.bound_given(Prices(np.zeros(1), np.ones((1, 2))), math.nan).value == math.inf


def test_blas_has_one_thread_during_a_fair_solve_and_its_own_after(monkeypatch):
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}

    seen, control = set(), rounding.control_powers
    monkeypatch.setattr(
        rounding, "control_powers", lambda *args: (seen.update(blas_threads()), control(*args))[1]
    )
    with threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("this numpy's BLAS cannot be set")
        jsppa.capacity(Scenario(cells=2, objective="max_min").drop(0), threads=1)
        assert (seen, blas_threads()) == ({1}, {2})


def test_a_low_cap_on_a_few_subchannels_converges():
    for seed in 3, 4, 10, 12, 14:
        gain = np.random.default_rng(seed).exponential(size=(3, 3, 1, 3)) * 100
        assert jsppa.capacity(Network(gain, max_sinr=3), tol=1e-4).status == "converged"
