"""Energy efficiency in networks, scenarios, files, datasets, sweeps, scores and the command."""

import dataclasses
import pickle

import numpy as np
import pytest

import jsppa
from jsppa import Allocation, Network, Scenario
from jsppa._cli.command import main

EFFICIENCY = {"objective": "energy_efficiency"}
MODEL = {"circuit_power": [1.0, 0.0, 2.0], "amplifier_efficiency": [0.5, 0.25, 1.0]}
GAINS = np.random.default_rng(0).exponential(size=(6, 3, 3)) * 20


def links(sample=0, **fields):
    return Network(GAINS[sample][None, :, None], **{**MODEL, **EFFICIENCY, **fields})


def by_hand(gain, power, circuit=3.0):
    signal = gain.diagonal() * power
    return np.log2(1 + signal / (1 + gain @ power - signal)).sum() / (power @ [2, 4, 1] + circuit)


def test_the_utility_is_the_weighted_rate_over_the_power_drawn():
    power = np.array([0.2, 0.1, 0.7])
    assert jsppa.utility(links(), Allocation(power)) == pytest.approx(by_hand(GAINS[0], power))
    doubled = jsppa.utility(links(weights=2), Allocation(power))
    assert doubled == pytest.approx(2 * by_hand(GAINS[0], power))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"circuit_power": None}, "circuit_power is None, but energy_efficiency needs a positive"),
        ({"circuit_power": 0}, "circuit_power is 0 in every cell"),
        ({"circuit_power": -10}, "circuit_power is -10: .* rather than dBm"),
        ({"circuit_power": [1, 2]}, r"circuit_power has shape \(2,\): .* \[cell\] = \(3,\)"),
        ({"amplifier_efficiency": 20.0}, "amplifier_efficiency is 20: .* 0.2 for 20%"),
        ({"amplifier_efficiency": [1, 0, 1]}, r"amplifier_efficiency\[1\] is 0: .* over 0"),
    ],
)
def test_a_bad_power_model_is_refused_by_networks_and_loaders(fields, message):
    with pytest.raises(ValueError, match=message):
        links(**fields)
    with pytest.raises(ValueError, match="|".join(fields)):
        jsppa.load_networks(GAINS, ("sample", "rx", "tx"), **{**MODEL, **EFFICIENCY, **fields})


@pytest.mark.parametrize(
    "fields",
    [
        {"circuit_power_w": 0},
        {"circuit_power_w": -1},
        {"circuit_power_w": [1, 2]},
        {"amplifier_efficiency": 4.7},
    ],
)
def test_a_scenario_refuses_a_bad_power_model_at_once(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Scenario(**EFFICIENCY, **fields)


def test_a_scenario_has_the_earth_macro_cell_and_its_other_drops_stay_as_they_were():
    net, plain = Scenario(cells=2, **EFFICIENCY).drop(), Scenario(cells=2).drop()
    np.testing.assert_array_equal(net.gain, plain.gain)
    assert net.circuit_power.tolist() == [130, 130]
    assert net.amplifier_efficiency.tolist() == [1 / 4.7] * 2
    assert (plain.circuit_power, plain.amplifier_efficiency.tolist()) == (None, [1, 1])
    assert b"amplifier" not in pickle.dumps(dataclasses.replace(plain))
    assert Scenario(cells=2, circuit_power_w=[5, 6]).drop().circuit_power.tolist() == [5, 6]


def test_the_other_objectives_ignore_the_power_model():
    net, plain = links(objective="sum_rate"), Network(GAINS[0][None, :, None])
    assert jsppa.capacity(net).lower == jsppa.capacity(plain).lower
    assert jsppa.paper_bounds(net).upper == jsppa.paper_bounds(plain).upper
    ds = jsppa.sweep([net], algorithms=["capacity", "wmmse"], keep=True, progress=False)
    assert ds.lower.attrs["units"] == "bit/s/Hz"
    with pytest.raises(ValueError, match="covers only the plain weighted sum rate"):
        jsppa.paper_bounds(links())
    with pytest.warns(UserWarning, match="ignores this network's objective\\."):
        jsppa.baselines.wmmse(links())


def test_results_show_their_unit_and_megabits_for_a_joule():
    net = links(subchannel_bandwidth_hz=2e6)
    score = jsppa.score(net, jsppa.baselines.equal_power)
    assert f"{score.rate:g} bit/s/Hz per W ({2 * score.rate:g} Mbit/J)" in repr(score)
    assert repr(score.bounds).count("Mbit/J") == 2
    assert "bit/s/Hz per unit of pmax" in repr(jsppa.capacity(links()))
    with pytest.raises(ValueError, match="another network"):
        jsppa.score(links(circuit_power=5), score.allocation, bounds=score.bounds)


def test_equal_power_uses_the_best_common_level_that_meets_the_minimums():
    net = Scenario(cells=3, users_per_cell=1, subchannels=4, **EFFICIENCY).drop(0)
    tried = [Allocation(np.tile(s * net.pmax / 4, (4, 1))) for s in np.geomspace(1e-4, 1, 300)]
    values = np.array([jsppa.utility(net, each) for each in tried])
    least = np.array([jsppa.user_rates(net, each).min() for each in tried])
    for min_rate in 0, least[values.argmax() + 30]:
        floored = dataclasses.replace(net, min_rate=min_rate)
        allocation = jsppa.baselines.equal_power(floored)
        assert np.ptp(allocation.power) == 0
        best = values[least >= min_rate].max()
        assert jsppa.utility(floored, allocation) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_a_saved_network_comes_back_whole(tmp_path, suffix):
    for net in links(), links(amplifier_efficiency=1), links(objective="max_min"):
        jsppa.save_network(net, path := tmp_path / f"net{suffix}")
        back = jsppa.load_network(path)
        assert back.objective == net.objective
        np.testing.assert_array_equal(back.circuit_power, net.circuit_power)
        np.testing.assert_array_equal(back.amplifier_efficiency, net.amplifier_efficiency)
    jsppa.save_network(links(), tmp_path / "version.npz")
    assert np.load(tmp_path / "version.npz")["jsppa_network_format_version"] == 3


def test_a_dataset_is_labelled_scored_and_ranked(tmp_path):
    circuit = np.linspace(0.5, 3, 6)
    fields = {**MODEL, **EFFICIENCY, "circuit_power": circuit}
    nets = jsppa.load_networks(GAINS, ("sample", "rx", "tx"), **fields)
    powers = np.random.default_rng(1).random((6, 3))
    algorithms = {"capacity": "capacity", "mine": powers, "strong": "priced_waterfilling"}
    ds = jsppa.sweep(nets, algorithms=algorithms, keep=True, out=tmp_path / "a.nc", progress=False)
    expected = [by_hand(*each) for each in zip(GAINS, powers, 3 * circuit, strict=True)]
    np.testing.assert_allclose(ds.lower.sel(algorithm="mine"), expected)
    assert list(jsppa.rank(ds).table.index) == ["capacity", "strong", "mine"]
    stored = jsppa.load_results(tmp_path / "a.nc")
    np.testing.assert_array_equal(stored.circuit_power[:, 0], circuit)
    assert stored.lower.attrs["units"] == "bit/s/Hz per unit of pmax"
    other = jsppa.load_networks(GAINS, ("sample", "rx", "tx"), **fields | {"circuit_power": 1})
    with pytest.raises(ValueError, match="network 0 is a different one"):
        jsppa.sweep(other, algorithms=algorithms, keep=True, out=tmp_path / "a.nc")


def test_a_sweep_over_objectives_can_gain_this_one(tmp_path):
    scenario, out = Scenario(cells=2, users_per_cell=1, subchannels=2), tmp_path / "a.nc"
    options = {"samples": 2, "keep": True, "out": out, "progress": False, "workers": 1}
    before = jsppa.sweep(scenario, {"objective": ["sum_rate", "max_min"]}, **options)
    assert (before.attrs["format_version"], "circuit_power" in before) == (2, False)
    jsppa.sweep(scenario, {"objective": ["sum_rate", "energy_efficiency"]}, **options)
    ds = jsppa.load_results(out).sel(algorithm="capacity")
    assert ds.attrs["format_version"] == 3
    assert ds.lower.sel(objective="max_min").equals(
        before.lower.sel(objective="max_min", algorithm="capacity")
    )
    net = dataclasses.replace(scenario, **EFFICIENCY).drop((0, 1))
    found = ds.sel(**EFFICIENCY, sample=1)
    assert found.lower == jsppa.capacity(net).lower
    assert found.circuit_power.values.tolist() == [130, 130]
    assert ds.lower.attrs["units"] == "bit/s/Hz or bit/s/Hz per W"


def test_the_command_solves_it(tmp_path, capsys):
    np.save(path := tmp_path / "gains.npy", GAINS[0])
    command = ["solve", str(path), "--axes", "rx,tx", "--objective", "energy_efficiency"]
    assert main(command) == 2
    assert "circuit_power is None" in capsys.readouterr().err
    assert main([*command, "--circuit-power", "1,0,2", "--amplifier-efficiency", ".5,.25,1"]) == 0
    assert f"lower   {jsppa.capacity(links()).lower:.8f}"[:13] in capsys.readouterr().out


def test_a_sweep_keeps_a_power_model_that_its_objectives_ignore(tmp_path):
    options = {"algorithms": ["equal_power"], "keep": True, "out": tmp_path / "a.nc"}
    options |= {"progress": False}
    for objectives in ["sum_rate"], ["sum_rate", "energy_efficiency"]:
        ds = jsppa.sweep([links()], {"objective": objectives}, **options)
        assert (ds.circuit_power.values == MODEL["circuit_power"]).all()


def test_replace_can_still_change_the_cells_of_a_plain_network():
    net = Network(GAINS[0][None, :, None])
    fewer = dataclasses.replace(net, gain=net.gain[:, :2, :, :2], noise=1, pmax=1, weights=None)
    assert fewer.amplifier_efficiency.tolist() == [1, 1]
