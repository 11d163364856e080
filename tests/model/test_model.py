import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import jsppa
from jsppa import Allocation, Network
from jsppa._model.allocation import link_rates
from jsppa._model.network import changed

# One subchannel, two cells, two users: GAIN[0, cell, user, bs].
GAIN = np.array([[[[6.0, 1.0], [2.0, 0.0]], [[1.0, 7.0], [3.0, 4.0]]]])


def test_rates_follow_equations_5_to_8():
    net = Network(
        GAIN,
        noise=[[1, 2], [1, 1]],
        pmax=[1, 2],
        weights=[[1, 1], [1, 0.5]],
        subchannel_bandwidth_hz=2e5,
    )
    allocation = Allocation([[1, 2]], user=[[0, 1]])
    np.testing.assert_allclose(jsppa.sinr(net, allocation), [[6 / 3, 8 / 4]])
    np.testing.assert_allclose(jsppa.user_rates(net, allocation), np.log2(3) * np.eye(2))
    assert jsppa.sum_rate(net, allocation) == pytest.approx(1.5 * np.log2(3))
    assert jsppa.sum_rate(net, allocation, unit="Mbit/s") == pytest.approx(0.3 * np.log2(3))


def test_each_cell_serves_its_best_weighted_user_by_default():
    full = Allocation([[1, 1]])
    assert jsppa.sum_rate(Network(GAIN), full) == pytest.approx(np.log2(4 * 4.5))
    assert jsppa.sum_rate(Network(GAIN, weights=[[1, 2], [1, 1]]), full) == pytest.approx(
        np.log2(9 * 4.5)
    )


def test_a_cell_that_serves_nobody_still_interferes():
    assert jsppa.sum_rate(Network(GAIN), Allocation([[1, 1]], [[0, -1]])) == pytest.approx(2)


def test_a_strong_signal_does_not_swamp_the_noise_by_rounding():
    assert jsppa.sinr(Network([[[[1e25]]]]), Allocation([[1]])) == pytest.approx(1e25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": GAIN * np.nan}, r"gain\[0, 0, 0, 0\] is nan"),
        ({"gain": GAIN - 1}, r"gain\[0, 0, 1, 1\] is -1.*is this dB"),
        ({"gain": GAIN * 1j}, "gain is complex"),
        ({"gain": GAIN[0]}, r"shape \(2, 2, 2\)"),
        ({"gain": GAIN[..., :1]}, "as many base stations as cells"),
        ({"gain": GAIN[:0]}, "no empty axis"),
        ({"gain": [[[[1, 2], [3]]]]}, "different lengths"),
        ({"gain": "gains.mat"}, "pass real numbers"),
        ({"gain": np.ma.masked_equal(GAIN, 0)}, "masked"),
        ({"gain": np.broadcast_to(1.0, (10**6, 7, 10**3, 7))}, "past the limit"),
        ({"gain": np.broadcast_to(1.0, (3 * 10**6, 1, 1, 1))}, "3,000,000 links"),
        ({"gain": np.broadcast_to(1.0, (1, 1025, 1, 1025))}, "1,025 cells"),
        ({"gain": GAIN * 1e40}, "same linear unit"),
        ({"noise": 0}, "noise is 0"),
        ({"noise": -104}, "rather than dBm"),
        ({"noise": [1, 2]}, r"noise has shape \(2,\)"),
        ({"pmax": [1, -1]}, r"pmax\[1\] is -1"),
        ({"pmax": [1, 1, 1]}, r"\[cell\] = \(2,\)"),
        ({"pmax": np.inf}, "pmax is inf"),
        ({"weights": -np.ones((2, 2))}, r"weights\[0, 0\] is -1"),
        ({"subchannel_bandwidth_hz": 0}, "subchannel_bandwidth_hz is 0"),
    ],
)
def test_a_bad_network_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"gain": GAIN, **arguments})


@pytest.mark.parametrize(
    ("power", "user", "message"),
    [
        ([[1, 1.001]], None, r"cell 1 is over its power budget, constraint \(3\)"),
        ([[1, -0.1]], None, r"power\[0, 1\] is -0.1"),
        ([[1, np.nan]], None, "is nan"),
        ([[[1, 1]]], None, r"\[subchannel, cell\]"),
        ([[1], [1], [1]], None, r"needs \[subchannel, cell\] = \(1, 2\)"),
        ([[1, 1]], [[0, 2]], r"user\[0, 1\] is 2"),
        ([[1, 1]], [[0, 0.5]], "index of a user"),
        ([[1, 1]], [[0, -2]], "index of a user"),
        ([[1, 1]], [0, 0], "user has shape"),
    ],
)
def test_an_infeasible_allocation_is_refused_with_its_cause(power, user, message):
    with pytest.raises(ValueError, match=message):
        jsppa.sum_rate(Network(GAIN), Allocation(power, user))


def test_a_rounding_excess_earns_nothing():
    net = Network([[[[3.0]]]])
    assert 2 - 1e-12 < jsppa.sum_rate(net, Allocation([[1 + 9e-7]])) <= 2


def test_mbit_per_second_needs_a_bandwidth():
    with pytest.raises(ValueError, match="subchannel_bandwidth_hz"):
        jsppa.sum_rate(Network(GAIN), Allocation([[1, 1]]), unit="Mbit/s")


def test_a_network_keeps_its_own_copy_and_survives_pickling():
    gain = GAIN.copy()
    net = Network(gain)
    gain[:] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(net)).gain, GAIN)
    with pytest.raises(ValueError, match="read-only"):
        net.gain[0] = 1


def test_bounds_are_shown_rounded_outwards():
    bounds = jsppa.Bounds(
        lower=1.99999999,
        upper=2.00000001,
        allocation=Allocation([[1]]),
        status="converged",
        nodes=1,
        seconds=0.1,
        method="capacity",
    )
    for shown in repr(bounds), bounds._repr_html_():
        assert "1.9999999 bit/s/Hz" in shown
        assert "2.0000001 bit/s/Hz" in shown


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, jsppa; print(*{'matplotlib', 'IPython', 'dask', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_a_vector_is_the_powers_of_one_subchannel_or_of_one_cell():
    assert jsppa.sum_rate(Network(GAIN), Allocation([1, 1], [0, -1])) == pytest.approx(2)
    assert Allocation([1, 1, 0]).power.shape == (1, 3)
    one_cell = Network(np.reshape([2, 12], (2, 1, 1, 1)))
    np.testing.assert_allclose(jsppa.sinr(one_cell, Allocation([0.5, 0.25], [0, 0])), [[1], [3]])


@pytest.mark.parametrize("shape", [(2, 65, 2), (1, 1024, 1)])
def test_the_sinr_of_many_cells_follows_equation_5(shape):
    rng, cells = np.random.default_rng(0), shape[1]
    gain = rng.exponential(size=(*shape, cells)) * (1 + 1e18 * np.eye(cells)[:, None])
    power, user = rng.random(shape[:2]) / 2, rng.integers(shape[2], size=shape[:2])
    expected = np.empty(shape[:2])
    for link in np.ndindex(shape[:2]):
        heard = gain[(*link, user[link])] * power[link[0]]
        expected[link] = heard[link[1]] / (1 + np.delete(heard, link[1]).sum())
    np.testing.assert_allclose(jsppa.sinr(Network(gain), Allocation(power, user)), expected, 1e-13)


def test_rates_honour_the_cap_and_ties_go_to_the_higher_sinr():
    net, full = Network(np.reshape([7, 31, 15], (1, 1, 3, 1)), max_sinr=3), Allocation([1])
    assert jsppa.sinr(net, full) == 31
    np.testing.assert_allclose(jsppa.user_rates(net, full), [[0, 2, 0]])
    for rate in jsppa.sum_rate, jsppa.utility, link_rates:
        assert rate(net, full) == pytest.approx(2)
    assert jsppa.sum_rate(changed(net, weights=[[1.1, 1, 1]]), full) == pytest.approx(2.2)
    assert jsppa.sum_rate(changed(net, max_sinr=np.inf), full) == pytest.approx(5)


def test_one_minimum_rate_is_for_the_users_that_are_present():
    net = Network(GAIN * [[[1], [0]], [[1], [1]]], objective="max_min", min_rate=2, max_sinr=1000)
    np.testing.assert_array_equal(net.min_rate, [[2, 0], [2, 2]])
    assert repr(net).endswith("1 subchannel, max_min, min_rate 2, max_sinr 1000 (30 dB)>")
    assert repr(Network(GAIN[:, :, :1], min_rate=[1, 3])).endswith("min_rate 1 to 3>")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"objective": "proportional-fair"}, "did you mean proportional_fair"),
        ({"objective": None}, "objective is None"),
        ({"min_rate": -1}, "min_rate is -1"),
        ({"min_rate": [1, 2]}, r"\[cell, user\] = \(2, 2\)"),
        ({"max_sinr": 0}, "max_sinr is 0"),
        ({"max_sinr": np.nan}, "max_sinr is nan"),
        ({"pmax": 1e40}, "300 dB"),
    ],
)
def test_a_bad_problem_is_refused_in_a_copy_too(fields, message):
    for make in partial(Network, GAIN), partial(changed, Network(GAIN)):
        with pytest.raises(ValueError, match=message):
            make(**fields)


def test_a_changed_copy_leaves_the_original():
    net = Network(GAIN, pmax=2, min_rate=1)
    copy = changed(net, min_rate=None, noise=3)
    assert (copy.min_rate, copy.noise.min(), copy.pmax.min()) == (None, 3, 2)
    assert (net.min_rate.min(), net.noise.max()) == (1, 1)


def test_a_user_of_weight_0_gets_the_rate_of_its_power():
    links = jsppa.Network(np.diag([3, 3])[None, :, None], weights=[1, 0])
    assert jsppa.user_rates(links, jsppa.Allocation([1, 1])).tolist() == [[2], [2]]
    cell = jsppa.Network([[[[1], [3]]]], weights=0)
    assert jsppa.user_rates(cell, jsppa.Allocation([1])).tolist() == [[0, 2]]


def test_displays_count_in_the_singular_and_speak_in_mbps():
    scenario = jsppa.Scenario(cells=1, users_per_cell=1, subchannels=1, min_rate_mbps=8)
    assert repr(scenario) == "Scenario(cells=1, users_per_cell=1, subchannels=1, min_rate_mbps=8.0)"
    net, off = scenario.drop(), jsppa.Allocation([0])
    assert repr(net) == "<Network: 1 cell, 1 user, 1 subchannel, min_rate 40 (8 Mbit/s)>"
    assert repr(off) == "<Allocation: 1 subchannel, 1 cell, 0 links on>"
    with pytest.raises(ValueError, match=r"min_rate of 40 bit/s/Hz \(8 Mbit/s\)"):
        jsppa.utility(net, off)
