"""Sweeps of networks with power levels, and of device-to-device links."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sweep_tools import Inline, assert_same

import jsppa
from jsppa._scoring.sweeps import unit_factor

LINKS = jsppa.D2DScenario(links=4, side_m=100)
GAINS = np.random.default_rng(0).exponential(size=(7, 2, 2, 1, 2)) + 5 * np.eye(2)[:, None]


def sweep(source, **arguments):
    defaults = {"algorithms": ["fplinq"], "executor": Inline(), "progress": False}
    return jsppa.sweep(source, **defaults | arguments)


@pytest.mark.filterwarnings("error::UserWarning")
def test_d2d_drops_are_swept_stored_and_resumed(tmp_path):
    arguments = {"over": {"links": [3, 5]}, "keep": True, "out": tmp_path / "links.nc"}
    sweep(LINKS, samples=1, **arguments)
    ds = sweep(LINKS, samples=2, **arguments)
    net = replace(LINKS, links=5).drop(seed=(0, 1))
    assert ds.lower.sel(links=5, sample=1) == jsppa.sum_rate(net, jsppa.baselines.fplinq(net))
    assert ds.format_version == 4 and unit_factor(ds, "Mbit/s") == 5
    assert (ds.power_levels == "on_off").all()
    assert_same(sweep(LINKS, samples=2, executor=(idle := Inline()), **arguments), ds)
    assert idle.jobs == 0
    with pytest.raises(ValueError, match=r"side_m is 100\.0 there and 200\.0 here"):
        sweep(replace(LINKS, side_m=200), samples=2, **arguments)
    with pytest.raises(ValueError, match="of a D2DScenario, not of a Scenario"):
        sweep(jsppa.Scenario(), out=arguments["out"])


@pytest.mark.parametrize("kind", [lambda nets: nets, list])
def test_given_networks_are_swept_over_levels(tmp_path, kind):
    nets = kind(jsppa.load_networks(GAINS))
    arguments = {"algorithms": ["equal_power"], "keep": True, "out": tmp_path / "levels.nc"}
    sweep(nets, over={"power_levels": [None]}, **arguments)
    sweep(nets, over={"power_levels": [None, "on_off", [0.3, 0.1]]}, **arguments)
    ds = jsppa.load_results(arguments["out"])
    labels = ["None", "on_off", "(0.0, 0.1, 0.3)"]
    assert ds.power_levels.values.tolist() == labels
    assert ds.network_power_levels.sel(sample=0).values.tolist() == labels
    assert ds.power.values.reshape(3, -1).mean(axis=1) == pytest.approx([0.5, 0.5, 0.3])


@pytest.mark.parametrize("levels, versions", [(None, (2, 3)), ("on_off", (4, 4))])
def test_only_levels_raise_the_versions_of_a_file_and_its_journal(tmp_path, levels, versions):
    class Watching(Inline):
        def submit(self, *job):
            self.head = json.loads((tmp_path / "a.nc.journal").read_text().split("\n")[1])
            return super().submit(*job)

    scenario = jsppa.Scenario(cells=2, subchannels=2, power_levels=levels)
    ds = sweep(scenario, samples=1, out=tmp_path / "a.nc", executor=(watching := Watching()))
    assert (ds.format_version, watching.head["format_version"]) == versions
    assert ("power_levels" in ds.settings) == bool(levels)


def test_results_for_other_levels_are_not_resumed(tmp_path):
    nets = {name: jsppa.load_networks(GAINS, power_levels=name) for name in (None, "on_off")}
    sweep(nets[None], out=tmp_path / "a.nc")
    with pytest.raises(ValueError, match="network 0 is a different one"):
        sweep(nets["on_off"], out=tmp_path / "a.nc")


def test_given_powers_are_judged_as_one_allocation_is():
    nets = jsppa.load_networks(GAINS, pmax=0.3, power_levels=[0.1, 0.2])
    power = np.zeros((7, 2, 2), np.float32)
    power[:, 0] = 0.2  # In floating point, 0.2 + 0.1 is over 0.3.
    power[:, 1, 0] = [0.1, 0, 0.2, 0.05, 0.09999, np.nan, np.inf]
    with pytest.warns(RuntimeWarning, match="infeasible on 5 of 7"):
        ds = sweep(nets, algorithms={"mine": power}, keep=True).isel(algorithm=0)
    assert ds.power[0].values.tolist() == [[0.2, 0.2], [0.1, 0]]
    for i in 0, 1:
        assert ds.lower[i] == pytest.approx(jsppa.sum_rate(nets[i], jsppa.Allocation(power[i])))
    assert "over its power budget" in ds.message[2].item()
    assert "send 0 or 0.1" in ds.message[3].item()


def test_by_default_capacity_alone_labels_links():
    ds = sweep(LINKS, samples=2, algorithms=None)
    exhaustive = sweep(LINKS, samples=2, algorithms=["binary_power"])
    assert ds.algorithm.values.tolist() == ["capacity"]
    np.testing.assert_allclose(ds.lower, exhaustive.lower, rtol=1e-4)
