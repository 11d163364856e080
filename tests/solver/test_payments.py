"""Clusters that pay each other for interference."""

import functools

import numpy as np
import pytest
from brute_force import random_network

import jsppa
from jsppa._solver import pacing
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics import decomposition
from jsppa._solver.heuristics.coupling import InterferenceMap, group_cells
from jsppa._solver.heuristics.payments import Fitter
from jsppa._solver.oracles.clusters import ClusterSearch, Partition, useful_power
from jsppa._solver.oracles.continuous import WholeSearch, continuous_oracle
from jsppa._solver.units import Scaling


def random_problem(seed, cells):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 2, cells, rng.choice([1, 3]), weighted=seed % 2)
    cap = 10 ** rng.uniform(0, 2) if seed % 4 == 0 else None
    problem = Scaling(
        jsppa.Network(net.gain, net.noise, net.pmax, net.weights, max_sinr=cap)
    ).problem
    return rng, problem, rng.exponential(size=cells) * (seed % 3 > 0)


def arbitrary_partition(rng, problem, prices, size, outside):
    """Any clusters, shifts and payments, some of them nonsense."""
    shape = problem.domain.most.shape
    near = InterferenceMap(problem, np.arange(2), prices, rng.random(shape))
    coupling = rng.random((2, problem.cells, problem.cells))
    groups = group_cells(coupling, size, rng.integers(2**62, size=2), 1)
    partition, _ = near.partition(groups, outside, 10 ** rng.uniform(-4, 1, shape))
    payments = partition.clusters.payment
    payments *= rng.choice([0, 0.3, 1, 3, -1, np.nan], payments.shape)
    payments += rng.exponential(0.1, payments.shape) * (rng.random(payments.shape) < 0.3)
    return partition


def whole_search(problem, prices, slack=1.0):
    start, copies = np.zeros(problem.domain.most.shape), np.ones(2, int)
    return WholeSearch(problem, prices, start, slack, copies, Clock(threads=2))


def cluster_search(problem, prices, partition, slack=1.0):
    start = np.zeros(partition.clusters.members.shape)
    return ClusterSearch(whole_search(problem, prices), partition, start, np.full(2, slack))


def searched(search):
    while not search.finished and search.effort < 2:
        search.advance()
    return search


def bound_by(problem, prices, partition, slack):
    return partition.total(searched(cluster_search(problem, prices, partition, slack)).bounds())


def finish(steps):
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


@pytest.mark.parametrize("seed", range(12))
def test_the_payments_cancel_and_each_cell_is_in_one_cluster(seed):
    rng, problem, prices = random_problem(seed, 22)
    size, outside = int(rng.integers(2, 12)), int(rng.integers(1, 21))
    proposed = arbitrary_partition(rng, problem, prices, size, outside)
    partition = cluster_search(problem, prices, proposed).partition
    clusters, power = partition.clusters, 10 ** rng.uniform(-5, 0, (2, 22))
    sent = partition.spread(power)
    paid = clusters.payment * np.log1p(sent / clusters.shift)
    assert np.abs(paid).sum() > 0.1
    np.testing.assert_allclose(
        partition.total(paid.sum(axis=1)), 0, atol=1e-14 * np.abs(paid).sum()
    )
    np.testing.assert_allclose(partition.total((clusters.price * sent).sum(axis=1)), power @ prices)
    for inside in clusters.members[:, : clusters.cells].reshape(2, -1):
        assert sorted(inside[inside >= 0]) == list(range(22))
    for members in clusters.members:
        assert len(set(members[members >= 0])) == (members >= 0).sum()


@pytest.mark.parametrize("seed", range(60))
def test_small_clusters_with_any_payments_bound_the_exact_optimum(seed):
    cells = 3 + seed % 6
    rng, problem, prices = random_problem(seed, cells)
    exact = searched(whole_search(problem, prices, 2e-8))
    assert (exact.points[:, :cells] <= useful_power(problem, prices) + 1e-3).all()
    size, outside = int(rng.integers(1, 5)), int(rng.integers(1, cells))
    partition = arbitrary_partition(rng, problem, prices, size, outside)
    assert (bound_by(problem, prices, partition, 3e-3) >= exact.values).all()


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ([[0, 1], [2, -1]], [[2], [0]]),
        ([[0, 1], [2, 1]], [[3], [0]]),
        ([[0, 1], [2, 3]], [[1], [0]]),
    ],
)
def test_clusters_that_miss_or_repeat_a_cell_are_refused(inside, outside):
    _, problem, prices = random_problem(1, 4)
    layout = np.array([inside] * 2), np.array([outside] * 2)
    with pytest.raises(RuntimeError, match="bug in jsppa"):
        cluster_search(problem, prices, Partition(problem, prices, np.arange(2), *layout))


def optimum_and_fit(problem, prices):
    exact = searched(whole_search(problem, prices, 2e-5))
    near = InterferenceMap(problem, np.arange(2), prices, exact.points[:, :8])
    fit = finish(Fitter(problem.gains, 1e-3, 2).best_fit(near, 4, 3, 20, 0.0))
    return exact.values, fit.partition


@pytest.mark.parametrize("seed", [12, 120, 144])
def test_a_cluster_whose_sinr_the_cap_pins_is_searched_to_the_end(seed):
    _, problem, prices = random_problem(seed, 8)
    _, partition = optimum_and_fit(problem, prices)
    assert searched(cluster_search(problem, prices, partition, 1e-2)).nodes.sum() < 30_000


def test_fitted_payments_close_most_of_the_gap_and_never_too_much():
    gaps = []
    for seed in range(24):
        _, problem, prices = random_problem(seed, 8)
        optimum, partition = optimum_and_fit(problem, prices)
        paying = bound_by(problem, prices, partition, 1e-2)
        assert (paying >= optimum).all()
        partition.clusters.payment[:] = 0
        silent = bound_by(problem, prices, partition, 1e-2)
        gaps.append([(paying - optimum).sum(), (silent - optimum).sum()])
    paying, silent = np.sum(gaps, axis=0)
    assert paying < 0.15 * silent


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize(("cells", "sectors"), [(10, 1), (3, 3)])
def test_every_stage_is_a_bound(cells, sectors, priced, monkeypatch):
    net = jsppa.Scenario(cells=cells, sectors=sectors, subchannels=3, users_per_cell=2).drop(2)
    monkeypatch.setattr(pacing, "BATCH_WORK", 1e10)
    scaling, plain = Scaling(net), (jsppa.capacity if priced else jsppa.paper_bounds)(net)
    optimum = (plain.lower if priced else plain.upper * (1 - 1e-4)) / scaling.unit
    monkeypatch.setattr(pacing, "BATCH_WORK", 1e5)
    monkeypatch.setattr(decomposition, "_SIZES", (2, 3, 5))
    problem = scaling.problem
    prices = plain.prices * net.pmax / scaling.unit if priced else np.zeros(net.cells)
    plan = functools.partial(decomposition.clusters_first, whole_too=True)
    steps = continuous_oracle(plan, problem, prices, problem.domain.most / 3, 1e-3, Clock())
    bounds = [prices.sum() + step.bounds.sum() for step in steps]
    assert optimum <= min(bounds) <= optimum * 1.01
    assert any(1.005 < bound / optimum < 1.3 for bound in bounds)


def test_nineteen_cells_get_a_bracket_that_only_narrows():
    net = jsppa.Scenario(cells=19, subchannels=8).drop(0)
    bounds = jsppa.capacity(net, tol=0.005, time_limit=np.inf, progress=False)
    _, lower, upper = np.transpose(bounds.history)
    assert bounds.status == "converged"
    assert (np.diff(upper) <= 0).all()
    assert (np.diff(lower) >= -1e-9).all()


def test_copies_of_a_network_that_do_not_hear_each_other_add_up():
    small = random_network(np.random.default_rng(1), 1, 4, 1, weighted=False)
    one = jsppa.capacity(jsppa.Network(small.gain), tol=1e-7)
    gain = np.kron(np.eye(40), small.gain[0, :, 0])[None, :, None]
    bounds = jsppa.capacity(jsppa.Network(gain), tol=1e-3, time_limit=np.inf, progress=False)
    assert bounds.status == "converged"
    assert bounds.lower <= 40 * one.upper
    assert bounds.upper >= 40 * one.lower


def test_the_better_points_that_clusters_find_raise_the_allocation():
    bounds = jsppa.capacity(jsppa.Scenario(sectors=3).drop(2), tol=0.04)
    assert bounds.lower > 1.003 * bounds.history[0][1]
