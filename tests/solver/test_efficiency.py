"""Energy efficiency, against scans, a search over every assignment, and published values."""

import dataclasses
import itertools

import numpy as np
import pytest
from brute_force import random_network
from fair_reference import check, rates_of

import jsppa
from jsppa import Network, Scenario
from jsppa._solver import solve
from jsppa._solver.clock import Clock

EFFICIENCY = {"objective": "energy_efficiency"}
loose = pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")


def one_link(pmax, min_rate=None, max_sinr=None):
    model = {"circuit_power": 0.5, "amplifier_efficiency": 0.25, **EFFICIENCY}
    return Network([[[[30.0]]]], 2.0, pmax, min_rate=min_rate, max_sinr=max_sinr, **model)


def random_problem(rng, subchannels, cells, users):
    """With weights, unequal budgets and power models, and often minimum rates or a cap."""
    net = random_network(rng, subchannels, cells, users, weighted=rng.random() < 0.6)
    min_rate = None
    if rng.random() < 0.6:
        power = rng.dirichlet(np.ones(subchannels), cells).T * net.pmax
        rates = rates_of(net, power, rng.integers(users, size=power.shape))
        min_rate = rates * (rng.random(rates.shape) < 0.7) * rng.uniform(0.3, 1.3)
    return dataclasses.replace(
        net,
        circuit_power=10 ** rng.uniform(-2.5, 1) * rng.uniform(0, 1, cells),
        amplifier_efficiency=rng.uniform(0.1, 1, cells),
        min_rate=min_rate,
        max_sinr=10 ** rng.uniform(0, 3) if rng.random() < 0.3 else None,
        **EFFICIENCY,
    )


@pytest.mark.parametrize(
    ("pmax", "min_rate", "max_sinr", "binds"),
    [
        (10, None, None, None),
        (1e9, None, None, None),
        (0.05, None, None, 0.05),
        (10, 5.0, None, 31 / 15),
        (10, 0.5, None, None),
        (10, None, 0.6, 0.04),
    ],
)
def test_one_link_agrees_with_a_fine_scan(pmax, min_rate, max_sinr, binds):
    power = np.r_[np.geomspace(1e-4, pmax, 400_000), binds or pmax]
    rate = np.log2(1 + np.minimum(15 * power, max_sinr or np.inf))
    scanned = rate / (4 * power + 0.5) * (rate >= (min_rate or 0) - 1e-12)
    assert (binds is None) == (scanned[:-1].max() > scanned[-1] * (1 + 1e-6))
    net = one_link(pmax, min_rate, max_sinr)
    bounds = jsppa.capacity(net, tol=1e-6)
    assert bounds.status == "converged"
    assert scanned.max() <= bounds.upper
    assert bounds.lower == pytest.approx(scanned.max(), rel=1e-6)
    assert bounds.allocation.power.item() == pytest.approx(power[scanned.argmax()], rel=3e-3)
    for baseline in jsppa.baselines.equal_power, jsppa.baselines.priced_waterfilling:
        assert jsppa.utility(net, baseline(net)) == pytest.approx(scanned.max(), rel=1e-4)


def test_the_prices_are_the_slopes_of_the_optimum():
    def best(*problem):
        net = one_link(*problem)
        twice = dataclasses.replace(net, gain=net.gain.repeat(2, axis=0))
        return jsppa.capacity(twice, tol=1e-7)

    assert best(10).prices == pytest.approx([0], abs=1e-9)
    slope = (best(0.0501).lower - best(0.0499).lower) / 2e-4
    assert best(0.05).prices == pytest.approx([slope], rel=1e-3)
    slope = (best(10, 9.999).lower - best(10, 10.001).lower) / 2e-3
    assert best(10, 10.0).user_prices.item() == pytest.approx(slope, rel=1e-3)


@loose
@pytest.mark.parametrize("seed", range(40))
def test_tiny_networks_agree_with_a_search_over_every_assignment(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 3, 1), (1, 2, 2), (2, 1, 2), (2, 2, 2), (3, 2, 1)][seed % 5]
    net = random_problem(rng, *shape)
    bounds = jsppa.capacity(net, tol=1e-3, time_limit=20, progress=False)
    known = check(net, bounds, rng, assignments=None, starts=2)
    assert bounds.status in ("converged", "infeasible")
    assert bounds.lower >= known * (1 - 1e-3)


@loose
@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold_wherever_the_time_runs_out(seed, monkeypatch):
    net = random_problem(np.random.default_rng(seed), 1 + seed % 2 * 2, 4, 1)
    final = jsppa.capacity(net, tol=1e-2, time_limit=5, progress=False)
    for limit in 0, 3, 10, 30, 100:
        ticks = itertools.count()
        monkeypatch.setattr(Clock, "expired", property(lambda _, t=ticks, n=limit: next(t) > n))
        bounds = jsppa.capacity(net, tol=1e-2)
        assert final.lower <= bounds.upper < np.inf
        assert bounds.lower <= final.upper * (1 + 1e-8)
        assert all(final.lower <= upper for _, _, upper in bounds.history)


@pytest.mark.parametrize("links", [2, 4, 6, 8, 10])
def test_the_published_instances_agree(reference_data, links):
    data = np.load(reference_data / "interference_channel.npz")
    model = {"circuit_power": 1 / links, "amplifier_efficiency": 0.2, **EFFICIENCY}
    for gain, known in zip(data["channels"], data["energy_efficiency"][links], strict=True):
        bounds = jsppa.capacity(Network(gain[None, :links, None, :links], 1e-3, **model))
        assert bounds.status == "converged"
        assert known - 1e-5 <= bounds.upper
        assert bounds.lower <= known + 0.01 + 1e-5


def test_a_small_circuit_power_does_not_widen_the_gap_that_rounding_leaves():
    scenario = Scenario(cells=3, subchannels=24, min_rate=30, circuit_power_w=1e-4, **EFFICIENCY)
    net = scenario.drop(0)
    bounds = jsppa.capacity(net, tol=0.05, progress=False)
    assert bounds.allocation.power.sum() * 4.7 > 100 * net.circuit_power.sum()
    assert bounds.status == "converged"


def test_the_result_does_not_depend_on_the_unit_of_power_or_on_an_idle_budget():
    net = Scenario(cells=3, subchannels=8, **EFFICIENCY).drop(1)
    watts = jsppa.capacity(net)
    scaled = {name: 1e3 * getattr(net, name) for name in ("noise", "pmax", "circuit_power")}
    milliwatts = jsppa.capacity(dataclasses.replace(net, **scaled))
    vast = jsppa.capacity(dataclasses.replace(net, pmax=1e15))
    assert {watts.status, milliwatts.status, vast.status} == {"converged"}
    assert [1e3 * milliwatts.lower, vast.lower] == pytest.approx([watts.lower] * 2, rel=1e-4)


@pytest.mark.parametrize(("cells", "min_rate", "tol"), [(7, 25, 5e-3), (19, None, 1e-3)])
def test_larger_networks_converge_and_their_brackets_only_narrow(cells, min_rate, tol):
    net = Scenario(cells=cells, min_rate=min_rate, **EFFICIENCY).drop(0)
    bounds = jsppa.capacity(net, tol=tol, progress=False)
    _, lower, upper = np.transpose(bounds.history)
    assert bounds.status == "converged"
    assert (upper[1:] <= upper[:-1]).all()
    assert (lower[1:] >= lower[:-1] * (1 - 1e-10)).all()
    simple, strong = (
        jsppa.score(net, baseline, bounds=bounds).fraction[0]
        for baseline in (jsppa.baselines.equal_power, jsppa.baselines.priced_waterfilling)
    )
    assert 0.5 < simple < strong
    assert strong > 0.98


def test_minimum_rates_out_of_reach_are_proved_so():
    for subchannels in 1, 4:
        scenario = Scenario(cells=2, users_per_cell=1, subchannels=subchannels, **EFFICIENCY)
        bounds = jsppa.capacity(dataclasses.replace(scenario, min_rate=200).drop(0))
        assert (bounds.status, bounds.allocation) == ("infeasible", None)
        assert bounds.conflict


def test_a_network_with_nothing_to_send_has_an_efficiency_of_zero():
    for fields in {"weights": 0}, {"pmax": 0}:
        net = Network(np.ones((2, 2, 1, 2)), circuit_power=1, **fields, **EFFICIENCY)
        bounds = jsppa.capacity(net)
        assert (bounds.lower, bounds.upper, bounds.status) == (0, 0, "converged")


@pytest.mark.parametrize("circuit_power", [1e-10, 1e-30])
def test_a_vanishing_circuit_power_gives_the_slope_of_the_best_link(circuit_power):
    gain = np.random.default_rng(0).exponential(size=(1, 4, 1, 4))
    bounds = jsppa.capacity(Network(gain, circuit_power=circuit_power, **EFFICIENCY), tol=1e-3)
    assert bounds.status == "converged"
    assert bounds.upper == pytest.approx(gain[0, :, 0].diagonal().max() / np.log(2), rel=1e-3)


@pytest.mark.parametrize("tol", [0.9, 0.5, 0.1])
@pytest.mark.parametrize("seed", range(40, 50))
def test_a_wide_tolerance_is_met_too(seed, tol):
    gain = np.random.default_rng(seed).exponential(size=(1, 4, 1, 4))
    net = Network(gain, 0.01, circuit_power=0.1, **EFFICIENCY)
    assert jsppa.capacity(net, tol).status == "converged"


def test_minimums_near_the_edge_are_met_at_the_least_powers():
    gain, sinr = np.array([[1000, 500], [500, 1000]])[None, :, None], 2**1.57 - 1
    bounds = jsppa.capacity(Network(gain, circuit_power=0.01, min_rate=1.57, **EFFICIENCY))
    least = sinr / (1000 - 500 * sinr)
    assert bounds.lower == pytest.approx(1.57 / (least + 0.01), rel=1e-4)
    assert bounds.status == "converged"
    assert bounds.nodes < 1000


@loose
def test_a_ratio_that_proves_nothing_new_is_not_solved_again(monkeypatch):
    solves, inner = [], solve._solve
    monkeypatch.setattr(solve, "_solve", lambda *args: solves.append(1) or inner(*args))
    assert jsppa.capacity(one_link(10), tol=1e-13).status == "precision_limit"
    assert 1 <= len(solves) <= 3
