"""What a sweep computes, and what it refuses."""

import dataclasses
import functools
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from sweep_tools import SMALL, Inline, assert_same, half_power, sweep

import jsppa
from jsppa._sweep import job


def steep(distance_m):
    return 20 + 40 * np.log10(distance_m)


def test_each_entry_is_the_direct_call_on_the_documented_network(tmp_path):
    over = {"pmax_dbm": [46, 20], "isd_m": [500, 900, 1500]}
    methods = ["paper_bounds", "capacity", "wmmse", half_power]
    options = {"capacity": {"tol": 1e-2}, "half_power": {"share": 0.1}}
    ds = sweep(over=over, seed=5, methods=methods, options=options, out=tmp_path / "new/s.nc")

    assert dict(ds.lower.sizes) == {"pmax_dbm": 2, "isd_m": 3, "drop": 2, "method": 4}
    for pmax, isd, drop in [(46, 500, 1), (20, 900, 0), (20, 1500, 1)]:
        net = dataclasses.replace(SMALL, pmax_dbm=pmax, isd_m=isd).drop(seed=(5, drop))
        point = ds.sel({"pmax_dbm": pmax, "isd_m": isd, "drop": drop})
        bounds = [jsppa.paper_bounds(net), jsppa.capacity(net, tol=1e-2)]
        rates = [jsppa.sum_rate(net, a) for a in (jsppa.baselines.wmmse(net), half_power(net, 0.1))]
        assert point.lower.values == pytest.approx([b.lower for b in bounds] + rates, rel=1e-12)
        np.testing.assert_array_equal(point.upper, [b.upper for b in bounds] + [np.nan] * 2)
        np.testing.assert_array_equal(point.gap, [b.gap for b in bounds] + [np.nan] * 2)
        assert list(point.status.values) == ["converged"] * 2 + ["heuristic"] * 2
    assert (ds.seconds > 0).all()
    assert (ds.lower.units, ds.seconds.units, ds.pmax_dbm.units) == ("bit/s/Hz", "s", "dBm")
    xr.testing.assert_identical(jsppa.load_results(tmp_path / "new/s.nc"), ds)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "new/s.nc", engine="h5netcdf"), ds)
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["s.nc"]


def test_the_attributes_repeat_the_sweep():
    scenario = dataclasses.replace(SMALL, shadowing_db=8, delay_profile=[(0, 0), (300, -3)])
    options = {"wmmse": {"max_iterations": 2}}
    ds = sweep(scenario, over={"isd_m": [700]}, seed=2**70, methods=["wmmse"], options=options)
    s = json.loads(ds.attrs["settings"])
    again = sweep(
        jsppa.Scenario(**s["scenario"]),
        **{name: s[name] for name in ("over", "drops", "seed", "keep")},
        methods={name: method["builtin"] for name, method in s["methods"].items()},
        options={name: method["options"] for name, method in s["methods"].items()},
    )
    assert ds.attrs["format_version"] == 1
    assert_same(again, ds)
    assert "def half_power" in sweep(methods=[half_power]).attrs["settings"]


def test_a_drop_is_the_same_whatever_the_grid_its_order_and_the_number_of_drops():
    few = sweep(over={"pmax_dbm": [40]}, keep=True)
    many = sweep(over={"pmax_dbm": [50, 40]}, drops=3, methods=["random", "wmmse"], keep=True)
    for power in range(2):
        np.testing.assert_array_equal(many.gain[power, :2], few.gain[0])
    assert not np.array_equal(few.gain[0, 0], few.gain[0, 1])
    assert not np.array_equal(sweep(seed=1, keep=True).gain[0], few.gain[0, 1])


VALUES = {
    "cells": [1, 3],
    "users_per_cell": [1, 3],
    "subchannels": range(1, 3),
    "pmax_dbm": np.array([30, 40.5]),
    "isd_m": (500, 1000),
    "user_distance_m": [None, 300],
    "min_distance_m": [35, 300],
    "subchannel_bandwidth_hz": [None, 15e3],
    "bandwidth_hz": [1e6, None],
    "noise_density_dbm_hz": [-174, -160],
    "noise_figure_db": [5, 9],
    "path_loss": [(128, 37.6), steep, lambda d: 30 * np.log10(d), lambda d: 35 * np.log10(d)],
    "fading": ["rayleigh", "none"],
    "delay_profile": [None, "EPA", [(0, 0), (100, -3)]],
    "shadowing_db": [0, 8],
    "shadowing_correlation": [0, 0.5],
    "attach_to_strongest": [None, False, True],
    "wrap_around": [False, True],
    "sectors": [1, 3],
    "beamwidth_deg": [65, 70],
    "front_to_back_db": [20, 30],
    "bs_xy_m": [None, [(0, 0), (900, 0)], np.arange(20.0).reshape(10, 2) * 100],
    "user_xy_m": [None, [(50, 60), (700, 800)], [(50, 60), (700, 801)]],
    "sector_shape": ["wedge", "hexagon"],
    "objective": ["sum_rate"],
    "min_rate": [None, 0],
    "min_rate_mbps": [0, None],
    "max_sinr_db": [None, 30],
    "circuit_power_w": [50.0, 130.0],
    "amplifier_efficiency": [0.3, 1.0],
    "power_levels": [None, "on_off"],
    "power_levels_dbm": [None, [20, 30]],
}


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(jsppa.Scenario)])
def test_every_field_can_be_swept_saved_and_resumed(field, tmp_path):
    base, values = jsppa.Scenario(subchannels=2), VALUES[field]
    call = functools.partial(sweep, base, drops=1, out=tmp_path / "s.nc")
    call(over={field: values[:1]})
    ds = call(over={field: values}, executor=(executor := Inline()))
    assert executor.jobs == len(values) - 1
    assert ds.indexes[field].is_unique
    for value, label in zip(values, ds[field].values, strict=True):
        net = dataclasses.replace(base, **{field: value}).drop(seed=(0, 0))
        rate = jsppa.sum_rate(net, jsppa.baselines.equal_power(net))
        assert ds.lower.sel({field: label}).item() == pytest.approx(rate, rel=1e-12)
    xr.testing.assert_identical(jsppa.load_results(tmp_path / "s.nc"), ds)


def test_keep_gives_networks_and_allocations_that_reach_the_rates(tmp_path):
    call = functools.partial(
        sweep,
        dataclasses.replace(SMALL, shadowing_db=8),
        methods=["capacity", "wmmse"],
        keep=True,
    )
    over = {"cells": [2, 3], "subchannels": [3, 1]}
    call(over={"cells": [2], "subchannels": [1]}, out=tmp_path / "s.nc")
    ds = call(over=over, out=tmp_path / "s.nc")
    assert_same(ds, call(over=over))
    for index in np.ndindex(ds.lower.shape):
        p = ds.isel(dict(zip(ds.lower.dims, index, strict=True)))
        net = jsppa.Network(p.gain, p.noise, p.pmax, p.weights)
        rate = jsppa.sum_rate(net, jsppa.Allocation(p.power, p.served_user))
        assert rate == pytest.approx(p.lower.item(), rel=1e-12)
        assert p.user_rate.sum().item() == pytest.approx(rate, rel=1e-12)
        assert p.user_rate.count() == 2 * p.cells
    # Padding comes off again when less is asked for.
    less = {"cells": [2], "subchannels": [1]}
    assert_same(call(over=less, out=tmp_path / "s.nc"), call(over=less))


def test_a_list_of_networks_can_grow_but_not_change(tmp_path):
    rng = np.random.default_rng(0)
    nets = [jsppa.Network(rng.random((2, k, 2, k)), weights=rng.random((k, 2))) for k in (1, 3, 2)]
    call = functools.partial(sweep, methods=[half_power], out=tmp_path / "s.nc")
    call(nets[:2])
    ds = call(iter(nets), executor=(executor := Inline()))
    assert executor.jobs == 1
    assert ds.lower.dims == ("drop", "method")
    assert ds.lower.values[:, 0] == pytest.approx([jsppa.sum_rate(n, half_power(n)) for n in nets])
    with pytest.raises(ValueError, match="network 1 is a different one"):
        call([nets[0], jsppa.Network(nets[1].gain, noise=2, weights=nets[1].weights)])
    with pytest.raises(ValueError, match="a list of networks, not of a Scenario"):
        call(SMALL)


def test_methods_can_be_named_and_given_in_any_form():
    ds = sweep(
        methods={
            "loose": functools.partial(jsppa.capacity, tol=0.5),
            "tight": jsppa.capacity,
            "λ / mine": lambda net: jsppa.capacity(jsppa.Network(net.gain * 1e9, pmax=net.pmax)),
        }
    )
    assert list(ds.status.values[0]) == ["converged", "converged", "heuristic"]
    assert json.loads(ds.attrs["settings"])["methods"]["loose"]["options"]["tol"] == 0.5
    assert ds.upper[:, 2].isnull().all()
    assert sweep(methods="wmmse", over={"pmax_dbm": 30}).lower.shape == (1, 2, 1)


def test_a_functions_upper_bound_is_kept_unless_it_is_for_another_network():
    def weaker(net):
        return jsppa.capacity(dataclasses.replace(net, pmax=net.pmax / 2))

    def own(net):
        found = half_power(net)
        rest = {"status": "converged", "nodes": 0, "seconds": 0, "method": "own"}
        return jsppa.Bounds(lower=jsppa.sum_rate(net, found), upper=1e3, allocation=found, **rest)

    wrapped = {"best": lambda n: jsppa.capacity(n), "paper": lambda n: jsppa.paper_bounds(n)}
    ds = sweep(methods=["capacity", "paper_bounds", weaker, own])
    assert ds.upper[:, 2].isnull().all() and (ds.upper[:, 3] == 1e3).all()
    for name in "upper", "gap", "status":
        assert np.array_equal(sweep(methods=wrapped)[name], ds[name][:, :2])


def test_a_solvers_first_run_in_a_process_is_not_the_one_that_is_timed(monkeypatch):
    seconds = iter([9.0, 1.0, 1.0])

    def capacity(net, tol=None, time_limit=60, threads=None):
        return dataclasses.replace(jsppa.capacity(net), seconds=next(seconds))

    monkeypatch.setitem(job.builtins(), "capacity", capacity)
    monkeypatch.setattr(job, "_WARM", set())
    assert sweep(methods="capacity").seconds.values.tolist() == [[1], [1]]


@pytest.mark.parametrize(
    ("method", "status", "message"),
    [
        (lambda net: half_power(net, 1.0001), "infeasible", r"cell 0 .* constraint \(3\)"),
        (lambda net: half_power(net, -1), "infeasible", r"constraint \(4\)"),
        (lambda net: jsppa.Allocation(np.ones((4, 3)), [[2] * 3] * 4), "infeasible", r"\(2\)"),
        (lambda net: np.ones((4, 3)), "failed", "return jsppa.Allocation"),
        (lambda net: sys.exit("no\0more"), "failed", "SystemExit: no more"),
    ],
)
def test_a_bad_answer_is_reported_and_never_scored(method, status, message, tmp_path):
    with pytest.warns(RuntimeWarning, match=f"bad .* 2 of 2 networks.*{message}"):
        ds = sweep(methods={"bad": method, "good": half_power}, keep=True, out=tmp_path / "s.nc")
    assert list(ds.status.values[0]) == [status, "heuristic"]
    assert ds.message[:, 0].str.contains(message).all()
    assert ds.lower[:, 0].isnull().all() and ds.power[:, 0].isnull().all()
    assert (ds.lower[:, 1] > 0).all()


def test_a_float32_excess_is_scaled_away():
    ds = sweep(methods=[lambda net: half_power(net, 1 + 9e-7)], keep=True)
    assert (ds.status == "heuristic").all()
    assert (ds.power.sum("subchannel") <= ds.pmax).all()


def test_one_failing_point_is_recorded_and_tried_again(tmp_path):
    def fragile(net):
        if net.pmax[0] > 5 and not (tmp_path / "mended").exists():
            raise MemoryError("too strong")
        return half_power(net)

    call = functools.partial(sweep, over={"pmax_dbm": [30, 40, 20]}, drops=1, methods=[fragile])
    with pytest.warns(RuntimeWarning, match="1 of 3 .* pmax_dbm=40.0, drop=0: MemoryError: too"):
        ds = call(out=tmp_path / "s.nc")
    assert list(ds.status.values.ravel()) == ["heuristic", "failed", "heuristic"]
    (tmp_path / "mended").touch()
    assert_same(call(out=tmp_path / "s.nc", executor=(executor := Inline())), call())
    assert executor.jobs == 1


def test_loose_bounds_warn_once():
    options = {"capacity": {"tol": 1e-9, "time_limit": 1e-6}}
    with pytest.warns(jsppa.LooseBoundWarning, match="2 of 2 networks") as caught:
        ds = sweep(jsppa.Scenario(), methods=["capacity"], options=options)
    assert len(caught) == 1
    assert (ds.status == "time_limit").all() and (ds.lower <= ds.upper).all()


def test_the_progress_bar_starts_from_what_is_done(tmp_path, capsys):
    sweep(out=tmp_path / "s.nc")
    assert capsys.readouterr().err == ""
    sweep(out=tmp_path / "s.nc", drops=5, progress=True)
    shown = capsys.readouterr().err
    assert "2/5" in shown and "5/5" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"pmax_db": [30]}}, "did you mean pmax_dbm"),
        ({"over": {"pmax_dbm": []}}, "no values for pmax_dbm"),
        ({"over": {"pmax_dbm": [30, 30.0]}}, "pmax_dbm = 30.0 twice"),
        ({"over": {"pmax_dbm": [30, np.nan]}}, "pmax_dbm is nan"),
        ({"over": {"cells": [7, 3], "wrap_around": [False, True]}}, "cells=3, wrap_around=True"),
        ({"over": ["pmax_dbm"]}, "pass a dict"),
        ({"over": {"isd_m": range(100, 10**12)}}, "past the limit of 1,000,000"),
        ({"drops": 10**9}, "past the limit of 1,000,000"),
        ({"scenario": jsppa.Scenario(), "drops": 10**5, "keep": True}, "limit of 2 GB"),
        ({"drops": 0}, "drops is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"keep": "yes"}, "keep is 'yes'"),
        ({"methods": ["wmse"]}, "did you mean wmmse"),
        ({"methods": []}, "methods is empty"),
        ({"methods": [lambda net: 1, lambda net: 2]}, "two methods are called '<lambda>'"),
        ({"methods": [lambda: 1]}, "cannot be called with a network"),
        ({"options": {"tol": 1e-3}}, "a dict for each method"),
        ({"methods": ["capacity"], "options": {"capacity": {"toll": 1}}}, "it takes: tol"),
        ({"methods": ["capacity"], "options": {"capacity": {"tol": 0}}}, "tol of capacity is 0"),
        ({"executor": 4}, "executor is 4"),
        ({"out": "."}, "a file's path"),
        ({"scenario": []}, "an empty list"),
        ({"scenario": [np.ones(3)]}, "a list of Networks"),
        ({"scenario": [SMALL.drop()], "over": {"pmax_dbm": [30]}}, "leave it out"),
        ({"scenario": [SMALL.drop()], "drops": 2}, "drops is 2"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, tmp_path):
    executor = Inline()
    with pytest.raises(ValueError, match=message):
        sweep(**{"out": tmp_path / "s.nc", "executor": executor, **arguments})
    assert executor.jobs == 0 and not list(tmp_path.iterdir())


def test_workers_start_without_the_heavy_libraries():
    code = "import sys, jsppa._sweep.processes; print({'xarray', 'dask', 'h5py'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
