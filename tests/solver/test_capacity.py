import gc
import itertools
import os
import re
import signal
import threading

import numpy as np
import pytest
from brute_force import (
    best_on_grid,
    random_network,
    random_powers,
    refined_rate,
    subchannel_rates,
    water_filling_rate,
)
from published import MAPEL_GAINS

import jsppa
from jsppa import Network, Scenario
from jsppa._solver import clock, pacing
from jsppa._solver.problem import Problem

SOLVERS = [jsppa.capacity, jsppa.paper_bounds]


def assert_overlap(bounds, low, high):
    assert bounds.lower <= high
    assert bounds.upper >= low


def assert_sound(net, bounds):
    """The allocation is within the budgets, and `lower` is its rate."""
    assert (bounds.allocation.power.sum(axis=0) <= net.pmax).all()
    assert bounds.lower == jsppa.sum_rate(net, bounds.allocation)
    assert bounds.lower <= bounds.upper < np.inf


@pytest.fixture
def stop_after(monkeypatch):
    """Make time pass by one second at each look at the clock, so that a limit is a count."""
    ticks = itertools.count()
    monkeypatch.setattr(clock.Clock, "seconds", property(lambda self: next(ticks) - self._start))
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": ticks.__next__}))


def test_cellular_references(reference_data):
    data = np.load(reference_data / "cellular.npz")
    names = [key.removesuffix("/gain") for key in data if key.endswith("/gain")]
    assert len(names) == 11
    for name in names:
        net = Network(data[f"{name}/gain"])
        certified, paper = jsppa.capacity(net, tol=1e-6), jsppa.paper_bounds(net, tol=1e-6)
        assert certified.gap <= 1e-6
        assert_overlap(certified, *data[f"{name}/capacity"])
        relaxed = subchannel_rates(net, paper.relaxed.power).sum()
        low, high = data[f"{name}/relaxed"]
        assert relaxed <= high * (1 + 1e-12)
        assert low <= paper.upper <= relaxed * (1 + 1e-6)


@pytest.mark.parametrize("links", [*range(2, 11), 15, 20])
def test_interference_channel_references(reference_data, links):
    data = np.load(reference_data / "interference_channel.npz")
    for gain, optimum in zip(data["channels"], data["objective"][links], strict=True):
        bounds = jsppa.capacity(Network(gain[None, :links, None, :links], noise=0.01))
        assert bounds.status == "converged"
        assert_overlap(bounds, optimum - 1e-5, optimum + 0.01 + 1e-5)


def test_the_weighted_example_of_mapel():
    weights = np.array([[1], [1], [2], [2]]) / 6
    net = Network(np.transpose(MAPEL_GAINS)[None, :, None], 1e-4, [0.7, 0.8, 0.9, 1.0], weights)
    bounds = jsppa.capacity(net, tol=1e-8)
    assert bounds.lower == pytest.approx(4.65599, abs=1e-5)
    np.testing.assert_allclose(bounds.allocation.power, [[0, 0.1215, 0.9, 0]], atol=1e-3)


def test_one_cell_water_fills_and_prices_power_at_its_water_level():
    bounds = jsppa.capacity(
        Network(2 / np.reshape([0.8, 1.0, 1.2], (3, 1, 1, 1)), noise=20, pmax=10)
    )
    np.testing.assert_allclose(bounds.allocation.power[:, 0], [16 / 3, 10 / 3, 4 / 3])
    assert bounds.prices == pytest.approx([1 / (40 / 3) / np.log(2)])
    gain = np.random.default_rng(0).exponential(size=(40, 1, 3, 1))
    rate = water_filling_rate(1 / gain.max(axis=2).ravel(), 5)
    assert_overlap(
        jsppa.capacity(Network(gain, pmax=5), tol=1e-9), rate * (1 - 1e-14), rate * (1 + 1e-14)
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("shape", "levels"), [((1, 3, 2), 30), ((2, 2, 2), 20), ((2, 3, 2), 7), ((3, 2, 1), 9)]
)
def test_brute_force_lands_in_the_bracket(shape, levels, seed):
    net = random_network(np.random.default_rng(seed), *shape)
    bounds = jsppa.capacity(net, tol=1e-7)
    assert bounds.status == "converged"
    assert_sound(net, bounds)
    assert bounds.lower == pytest.approx(subchannel_rates(net, bounds.allocation.power).sum())
    assert bounds.lower * (1 - 1e-3) <= refined_rate(net, best_on_grid(net, levels)) <= bounds.upper


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("shape", [(3, 4, 3), (6, 5, 2), (2, 10, 2)])
def test_nothing_beats_upper_wherever_the_search_stops(solve, shape, stop_after, monkeypatch):
    rng = np.random.default_rng(sum(shape))
    net = random_network(rng, *shape)
    best = jsppa.capacity(net, tol=1e-6, time_limit=np.inf, progress=False).lower
    best = max(best, subchannel_rates(net, random_powers(rng, net, 2000)).sum(axis=1).max())
    monkeypatch.setattr(pacing, "BATCH_WORK", 2e4)
    results = [
        solve(net, tol=1e-6, time_limit=limit, progress=False)
        for limit in (0.5, 6, 15, 40, 150, 500)
    ]
    assert results[0].status == "time_limit"
    for bounds in results:
        assert_sound(net, bounds)
        assert bounds.upper >= best
    assert results[-1].upper < results[0].upper


def test_a_limit_warns_at_the_callers_line():
    with pytest.warns(jsppa.LooseBoundWarning, match="time_limit") as caught:
        bounds = jsppa.capacity(Scenario(cells=19).drop(0), time_limit=0.05)
    assert (bounds.status, caught[0].filename) == ("time_limit", __file__)


def test_a_tolerance_past_floating_point_says_so():
    with pytest.warns(jsppa.LooseBoundWarning, match="precision_limit"):
        bounds = jsppa.capacity(random_network(np.random.default_rng(0), 1, 3, 2), tol=1e-14)
    assert bounds.gap < 1e-8


def test_a_full_pool_leaves_a_valid_bound(monkeypatch):
    net = Scenario(subchannels=2, isd_m=500).drop(0)
    best = jsppa.capacity(net).lower
    monkeypatch.setattr(pacing, "DIVE_NODES", 10)
    monkeypatch.setattr(pacing, "POOL_BYTES", 3000)
    with pytest.warns(jsppa.LooseBoundWarning, match="memory_limit"):
        assert jsppa.capacity(net).upper >= best


@pytest.mark.parametrize("seed", range(6))
def test_relabelling_and_rescaling_change_nothing(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 4, 4, 3)
    subs, cells, users = (rng.permutation(n) for n in net.gain.shape[:3])
    transmit, receive = 10 ** rng.uniform(-9, 9, 4), 10 ** rng.uniform(-18, 0, (4, 4, 3))
    other = Network(
        (net.gain * receive[..., None] / transmit)[np.ix_(subs, cells, users, cells)],
        (net.noise * receive)[np.ix_(subs, cells, users)],
        (net.pmax * transmit)[cells],
        1e6 * net.weights[np.ix_(cells, users)],
    )
    first, second = (jsppa.capacity(each, tol=1e-7) for each in (net, other))
    assert second.status == "converged"
    assert_overlap(first, second.lower / 1e6, second.upper / 1e6)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(
    "scenario", [Scenario(user_distance_m=700, subchannels=12), Scenario(cells=12, subchannels=20)]
)
def test_threads_do_not_change_the_result(solve, scenario):
    one, three = (solve(scenario.drop(1), tol=1e-3, threads=n, progress=False) for n in (1, 3))
    assert (one.lower, one.upper, one.nodes, one.status) == (
        three.lower,
        three.upper,
        three.nodes,
        "converged",
    )
    np.testing.assert_array_equal(one.allocation.power, three.allocation.power)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(
    "nothing", [{"gain": np.zeros((3, 2, 2, 2))}, {"pmax": 0}, {"weights": np.zeros((2, 2))}]
)
def test_a_network_that_can_carry_nothing(solve, nothing):
    bounds = solve(Network(**{"gain": np.ones((3, 2, 2, 2)), **nothing}))
    assert (bounds.lower, bounds.upper, bounds.gap, bounds.status) == (0, 0, 0, "converged")


@pytest.mark.parametrize("solve", SOLVERS)
def test_idle_cells_absent_users_and_copies_of_users_add_nothing(solve):
    small = random_network(np.random.default_rng(3), 3, 2, 2, weighted=False).gain
    gain = np.ones((3, 5, 5, 5))
    gain[:, :2, :4, :2], gain[:, :2, 4], gain[:, 2] = np.tile(small, (1, 1, 2, 1)), 0, 0
    weights = np.ones((5, 5)) * [[1], [1], [1], [1], [0]]
    padded = solve(Network(gain, pmax=[1, 1, 1, 0, 1], weights=weights), tol=1e-8)
    plain = solve(Network(small), tol=1e-8)
    assert (padded.lower, padded.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-4)
    assert not padded.allocation.power[:, 2:].any()
    assert (padded.allocation.user[:, 2:] == -1).all()


@pytest.mark.parametrize("solve", SOLVERS)
def test_integer_and_fortran_ordered_gains(solve):
    gain = np.random.default_rng(0).integers(0, 50, (3, 3, 2, 3))
    assert solve(Network(np.asfortranarray(gain))).upper == solve(Network(gain.astype(float))).upper


@pytest.mark.parametrize("scale", [1e-8, 1e-18, 1e-40])
def test_far_below_the_noise_each_cell_takes_its_best_link(scale):
    gain = np.random.default_rng(0).exponential(size=(3, 4, 2, 4)) * scale
    bounds = jsppa.capacity(Network(gain), tol=1e-6)
    assert bounds.status == "converged"
    best = np.einsum("lkmk->klm", gain).max(axis=(1, 2)).sum() / np.log(2)
    assert bounds.lower == pytest.approx(best, rel=2e-6, abs=0)


def test_links_that_are_left_out_still_count_in_upper():
    with pytest.warns(jsppa.LooseBoundWarning, match="precision_limit"):
        assert jsppa.capacity(Network([[[[1e-100]]]])).upper >= 1e-100 / np.log(2)


@pytest.mark.parametrize("pmax_dbm", [0, 30, 60, 100])
def test_table_1_converges_at_any_power_inside_the_papers_bounds(pmax_dbm):
    net = Scenario(pmax_dbm=pmax_dbm).drop(0)
    certified, paper = jsppa.capacity(net), jsppa.paper_bounds(net)
    assert certified.status == paper.status == "converged"
    assert_overlap(certified, paper.lower, paper.upper)


def test_identical_subchannels_are_split_between_cells_that_jam_each_other():
    """Twin subchannels are branched on as one. The best is 3 for one cell and 2 for the other."""
    gain = np.broadcast_to([[[100.0, 1e4]], [[1e4, 100.0]]], (5, 2, 1, 2))
    bounds = jsppa.capacity(Network(gain), tol=1e-7)
    best = 3 * np.log2(1 + 100 / 3) + 2 * np.log2(1 + 100 / 2)
    assert bounds.status == "converged"
    assert_overlap(bounds, best * (1 - 1e-14), best * (1 + 1e-14))
    assert jsppa.dual_bound(Network(gain), bounds.prices, tol=1e-7) > best * (1 + 1e-3)


def test_the_papers_lower_bound_is_equations_11_and_12():
    net = Scenario(subchannels=6).drop(0)
    bounds = jsppa.paper_bounds(net)
    assert bounds.rho == pytest.approx(bounds.relaxed.power.sum(axis=0).max())
    np.testing.assert_allclose(
        bounds.allocation.power, bounds.relaxed.power * net.pmax / bounds.rho
    )
    np.testing.assert_array_equal(bounds.allocation.user, bounds.relaxed.user)
    assert bounds.gap == (bounds.upper - bounds.lower) / bounds.lower


@pytest.mark.parametrize("seed", range(5))
def test_one_subchannel_closes_the_papers_gap(seed):
    assert (
        jsppa.paper_bounds(random_network(np.random.default_rng(seed), 1, 5, 3), tol=1e-6).gap
        <= 1e-6
    )


def test_the_dual_bound_runs_from_the_papers_to_the_certified():
    net = Scenario().drop(0)
    certified = jsppa.capacity(net)
    assert jsppa.dual_bound(net, 0) == jsppa.paper_bounds(net).upper
    assert (
        certified.lower <= jsppa.dual_bound(net, certified.prices) <= certified.upper * (1 + 1e-4)
    )
    assert jsppa.dual_bound(net, 3 * certified.prices) > certified.upper


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
@pytest.mark.parametrize("time_limit", [1e-9, 60])
def test_a_price_of_minus_zero_is_zero(time_limit):
    net = Scenario(subchannels=4).drop(0)
    bound = jsppa.dual_bound(net, -np.zeros(7), time_limit=time_limit)
    assert bound == jsppa.dual_bound(net, 0, time_limit=time_limit) >= jsppa.capacity(net).lower


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(
    "option",
    [
        {"tol": 0},
        {"tol": np.nan},
        {"tol": "1e-4"},
        {"time_limit": -1},
        {"threads": 0},
        {"threads": 1.5},
    ],
)
def test_bad_options_are_named(solve, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is"):
        solve(Network([[[[1.0]]]]), **option)


def test_a_long_solve_shows_its_bracket(stop_after, capsys):
    net = Scenario(subchannels=4).drop(0)
    jsppa.capacity(net, time_limit=np.inf, progress=False)
    assert "gap" not in capsys.readouterr().err
    bounds = jsppa.capacity(net, time_limit=1e6)
    line = r"jsppa: the optimum is (\S+) to (\S+), a gap of \S+%; \d+ s left"
    low, high = re.findall(line, capsys.readouterr().err)[-1]
    assert float(low) <= bounds.lower <= bounds.upper <= float(high)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_interrupts_a_solve_and_the_next_one_works(request):
    # A background job starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    small = Network([[[[3.0]]]])
    jsppa.capacity(small)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        jsppa.capacity(Scenario(cells=57).drop(0))
    assert jsppa.capacity(small).lower == pytest.approx(2)


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair"])
def test_a_solve_frees_its_arrays_without_the_garbage_collector(objective):
    def problems():
        return sum(type(each) is Problem for each in gc.get_objects())

    net = Scenario(cells=3, subchannels=16, objective=objective).drop()
    jsppa.capacity(net)
    gc.disable()
    try:
        before = problems()
        jsppa.capacity(net)
        assert problems() == before
    finally:
        gc.enable()
