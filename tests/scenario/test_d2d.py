"""Device-to-device drops, against closed forms and another implementation's networks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jsppa
from jsppa import D2DScenario


def distances(net):
    return np.linalg.norm(net.layout.user_xy_m - net.layout.bs_xy_m, axis=-1)


def gains_db(net):
    return 10 * np.log10(net.gain[0, :, 0])


def test_the_defaults_give_the_closed_form():
    net = D2DScenario().drop(seed=1)
    metres, wavelength = distances(net), 299_792_458 / 2.4e9
    # Up to the breakpoint, P.1411's median is free space: its 6 dB undo the ground's reflection.
    free_space = 20 * np.log10(4 * np.pi * metres / wavelength) + 6 - 20 * np.log10(2)
    loss = free_space + 20 * np.log10(np.maximum(metres / (9 / wavelength), 1))
    np.testing.assert_allclose(gains_db(net), -loss + (2.5 - 6) * np.eye(50))
    assert 10 * np.log10(net.noise * 1e3) == pytest.approx(-102.0103)
    assert (net.pmax == 10).all() and net.power_levels == "on_off"
    assert net.subchannel_bandwidth_hz == 5e6


def test_receivers_are_in_the_square_and_clear_of_all_transmitters():
    net = D2DScenario(links=300, side_m=40, length_m=(2, 15)).drop()
    lengths = distances(net).diagonal()
    assert distances(net).min() >= 1 and lengths.min() >= 2 and lengths.max() <= 15
    assert net.layout.user_xy_m.min() >= 0 and net.layout.user_xy_m.max() <= 40


def test_far_from_the_edges_all_is_uniform():
    layout = D2DScenario(links=1000, side_m=1e6).drop().layout
    offset = (layout.user_xy_m[:, 0] - layout.bs_xy_m) @ [1, 1j]
    for share in (
        layout.bs_xy_m.ravel() / 1e6,
        (abs(offset) - 2) / 63,
        np.angle(offset) / np.pi % 2 / 2,
    ):
        assert stats.kstest(share, "uniform").pvalue > 0.01


def test_snrs_and_inrs_are_like_those_of_another_implementation(reference_data):
    theirs = np.load(reference_data / "on_off.npz")["snr"][:4]
    nets = [D2DScenario().drop(seed) for seed in range(40)]
    ours = np.array([net.gain[0, :, 0] * 10 / net.noise[0] for net in nets])
    direct = np.eye(50, dtype=bool)
    for links in direct, ~direct:
        quantiles = [np.quantile(snr[:, links], [0.05, 0.25, 0.5]) for snr in (ours, theirs)]
        assert abs(10 * np.log10(np.divide(*quantiles))).max() < 1


def test_shadowing_and_fading_have_their_own_streams():
    plain = D2DScenario()
    shadow = gains_db(replace(plain, shadowing_db=8).drop(3, slot=5)) - gains_db(plain.drop(3))
    assert stats.kstest(shadow.ravel() / 8, "norm").pvalue > 0.01
    faded = replace(plain, fading="rayleigh")
    first, second = ((faded.drop(3, slot).gain / plain.drop(3).gain).ravel() for slot in (0, 1))
    assert stats.kstest(first, "expon").pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.06


def test_it_poses_every_problem():
    net = D2DScenario(
        links=2,
        power_levels=None,
        objective="energy_efficiency",
        circuit_power_w=0.1,
        min_rate=[1, 2],
        max_sinr_db=30,
    ).drop()
    assert (net.power_levels, net.objective, net.max_sinr) == (None, "energy_efficiency", 1000)
    assert net.min_rate.tolist() == [[1], [2]] and net.circuit_power.tolist() == [0.1, 0.1]


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"links": 2000}, "links is 2,000: pass at most 1,024"),
        ({"length_m": (65, 2)}, r"length_m is \(65, 2\): pass \(shortest, longest\)"),
        ({"length_m": 0.5}, "1 or more"),
        ({"side_m": 1}, "side_m is 1, too small"),
        ({"carrier_hz": 2.4}, "carrier_hz is 2.4"),
        ({"min_rate": [1, 2]}, "min_rate has shape"),
        ({"objective": "energy_efficiency"}, "circuit_power_w is 0"),
        ({"power_levels_dbm": [30]}, "pass None for one"),
        ({"links": 100, "side_m": 2, "length_m": 1}, "no room"),
    ],
)
def test_mistakes_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        D2DScenario(**fields).drop()


def test_it_is_shown_and_drawn_also_after_saving(tmp_path):
    scenario = D2DScenario(links=5, shadowing_db=8)
    assert repr(scenario) == "D2DScenario(links=5, shadowing_db=8.0)"
    table = re.sub("(<.+?>)+", "|", scenario._repr_html_())
    assert all(row in table for row in ("links|5|", "|2 to 65 m|", "shadowing_db|8|"))
    jsppa.save_network(net := scenario.drop(), tmp_path / "net.mat")
    ax = jsppa.plots.layout(jsppa.load_network(tmp_path / "net.mat"), Figure().subplots())
    pairs = np.stack([net.layout.bs_xy_m, net.layout.user_xy_m[:, 0]], axis=1)
    np.testing.assert_array_equal(ax.collections[0].get_segments(), pairs)
    assert ax.get_xlim() == (0, 1000)
