"""Power levels in scenarios, files, scores and the command, and where they are not covered."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jsppa
from jsppa._cli import main

# Two links that drown each other: the best on/off choice is the first alone, at 3 bit/s/Hz.
GAIN = np.array([[7.0, 9.0], [9.0, 3.0]])
CONTINUOUS = jsppa.Network(GAIN[None, :, None])
ON_OFF = replace(CONTINUOUS, power_levels="on_off")
FIRST_ALONE = jsppa.Allocation([1, 0])


def test_a_scenario_has_levels_and_the_same_drop():
    plain = jsppa.Scenario(cells=2, subchannels=2)
    net = replace(plain, power_levels_dbm=[40, -np.inf, 30, 30]).drop()
    assert net.power_levels == (0, 1, 10)
    assert replace(plain, power_levels="on_off").drop().power_levels == "on_off"
    np.testing.assert_array_equal(net.gain, plain.drop().gain)


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"power_levels": [0, 1]}, "goes in power_levels_dbm"),
        ({"power_levels": "on_off", "power_levels_dbm": 30}, "pass None for one"),
        ({"power_levels_dbm": [-np.inf]}, "0 levels beside off"),
        ({"power_levels_dbm": [30, np.nan]}, "a level of power_levels_dbm is nan"),
        ({"power_levels_dbm": [False, 30]}, "a level of power_levels_dbm is False"),
        ({"power_levels_dbm": [50, 60]}, "is 50, but pmax_dbm is 46"),
    ],
)
def test_a_scenario_names_wrong_levels(fields, message):
    with pytest.raises(ValueError, match=message):
        jsppa.Scenario(**fields)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
@pytest.mark.parametrize("levels", ["on_off", (0, 0.1), (0, 1 / 3, 1), None])
def test_a_saved_network_keeps_its_levels(tmp_path, suffix, levels):
    jsppa.save_network(replace(CONTINUOUS, power_levels=levels), path := tmp_path / f"net{suffix}")
    assert jsppa.load_network(path).power_levels == levels
    assert jsppa.load_network(path, power_levels=[0.5]).power_levels == (0, 0.5)
    if suffix == ".npz":
        assert np.load(path)["jsppa_network_format_version"] == (4 if levels else 1)


@pytest.mark.parametrize("given", ["on_off", "steps", [1, 0.5], pd.Series([0.5, 1])])
def test_loaders_take_the_word_numbers_or_an_arrays_name(tmp_path, given):
    np.savez(path := tmp_path / "set.npz", h=[GAIN, GAIN], steps=[0.5, 1])
    nets = jsppa.load_networks(path, ("sample", "rx", "tx"), variable="h", power_levels=given)
    assert nets[1].power_levels == ("on_off" if str(given) == "on_off" else (0, 0.5, 1))


def test_loaders_name_wrong_levels():
    with pytest.raises(ValueError, match="pass 'on_off' or numbers"):
        jsppa.load_network(GAIN, ("rx", "tx"), power_levels="onoff")
    with pytest.raises(ValueError, match=r"pmax\[1, 0\] is 0.1"):
        pmax = [[1, 1], [0.1, 1], [1, 1]]
        jsppa.load_networks([GAIN] * 3, ("sample", "rx", "tx"), pmax=pmax, power_levels=[0.5])


@pytest.mark.parametrize(
    "call",
    [
        lambda net: jsppa.paper_bounds(net),
        lambda net: jsppa.dual_bound(net, 0),
        lambda net: jsppa.polyblock.repaired(net),
        lambda net: jsppa.polyblock.as_printed(net),
        lambda net: jsppa.plots.normal_set(net),
        lambda net: jsppa.plots.rate_surface(net),
        lambda net: jsppa.plots.rate_between(net, FIRST_ALONE, FIRST_ALONE),
    ],
)
def test_functions_of_continuous_power_say_so(call):
    with pytest.raises(ValueError, match=r"covers only continuous power.*power_levels=None"):
        call(ON_OFF)


def test_bounds_for_other_levels_are_refused():
    bounds = jsppa.capacity(CONTINUOUS)
    with pytest.raises(ValueError, match="bounds is for power_levels=None"):
        jsppa.score(ON_OFF, FIRST_ALONE, bounds=bounds)
    with pytest.raises(ValueError, match="bounds is for power_levels='on_off'"):
        jsppa.score(CONTINUOUS, FIRST_ALONE, bounds=replace(bounds, power_levels="on_off"))


def test_capacity_tells_score_its_levels():
    bounds = jsppa.capacity(ON_OFF)
    share = jsppa.score(ON_OFF, jsppa.Allocation([0, 1]), bounds=bounds).fraction
    assert share == pytest.approx((2 / 3, 2 / 3), rel=1e-3)


def test_a_schedule_takes_turns():
    rates = jsppa.schedule([ON_OFF] * 20, jsppa.baselines.binary_power).user_rate.mean("slot")
    assert rates.values.ravel() == pytest.approx([3 / 2, 2 / 2])


@pytest.mark.parametrize(
    "flag, optimum",
    [
        ("--power-levels on_off", 3),
        ("--power-levels 0.1,0.5", np.log2(4.5)),
        ("--power-levels-dbm=-inf,20", np.log2(1.7)),
    ],
)
def test_the_command_gives_the_capacity_on_levels(tmp_path, capsys, flag, optimum):
    jsppa.save_network(CONTINUOUS, path := tmp_path / "net.npz")
    assert main(["solve", str(path), *flag.split()]) == 0
    bounds = re.findall(r"(?:lower|upper) +([\d.]+)", capsys.readouterr().out)
    assert list(map(float, bounds)) == pytest.approx([optimum] * 2, rel=1e-3)


def test_the_command_refuses_the_papers_bounds(tmp_path, capsys):
    jsppa.save_network(CONTINUOUS, path := tmp_path / "net.npz")
    assert main(["solve", str(path), "--power-levels", "on_off", "--paper"]) != 0
    assert "no power levels" in capsys.readouterr().err


@pytest.mark.parametrize("levels", [["-.inf", "1e1", "20"], "(10.0, 20.0)", (20, 10)])
def test_parameters_may_be_text(levels):
    values = {"levels": levels, "links": ["5", "1e1"], "lengths": "(2.0, 30.0)"}
    jsppa.check_parameters(
        values,
        levels="Scenario.power_levels_dbm",
        links="list of D2DScenario.links",
        lengths="D2DScenario.length_m",
    )
    assert values == {"levels": (10, 20), "links": [5, 10], "lengths": (2, 30)}
