"""What the releases stored opens whole and resumes, and either spelling resumes the other."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sweep_tools import SMALL, Inline, assert_same, half_power, sweep

import jsppa
from jsppa._sweep import code, job, plan, run
from jsppa._sweep.code import fingerprint
from jsppa._sweep.samples import marks

DATA = Path(__file__).parents[1] / "data"
# Another Python compiles a function to other code, which counts as an edit.
SAME_PYTHON = sys.version_info[:2] == (3, 11)
# So would another numpy, whose arrays the function holds. This one wrote the files.
NUMPY = {
    "numpy._core.multiarray": (
        "2.4.6 ae9b35e60d0150e2ade05d45c1a31dbfeee627dbe668b2b7a1bfc2e3fe53f77f"
    ),
    "numpy": ("2.4.6 92a46f791e453926d3292af2582b89995a289475f0eaaea71a949823200b838a"),
}


@pytest.fixture
def program(tmp_path, monkeypatch):
    """The releases' programs and copies of their files, met by a later release."""
    for path in DATA.glob("sweep_v*.nc*"):
        shutil.copy(path, tmp_path)
    later = {**job.environment(), "jsppa": "9.0.0"}
    for module in (job, plan):
        monkeypatch.setattr(module, "environment", lambda: later)
    release = code._release
    monkeypatch.setattr(code, "_release", lambda m: f"{m} {NUMPY[m]}" if m in NUMPY else release(m))

    def function(name, source="sweep_v1_program.py"):
        exec((DATA / source).read_text(), scope := {"__name__": "__main__"})
        return scope[name]

    return function


def test_a_sweep_with_a_users_function_opens_whole_and_grows(program, tmp_path):
    out = tmp_path / "sweep_v1_function.nc"
    stored = xr.load_dataset(out, engine="h5netcdf")
    xr.testing.assert_identical(jsppa.load_results(out), stored)
    ds = program("function")(out, drops=3, executor=(executor := Inline()), progress=False)
    assert executor.jobs == (6 if SAME_PYTHON else 10)
    assert bool(list(tmp_path.glob("*before-edit*"))) != SAME_PYTHON
    old = {"drop": [0, 1], "method": slice(3 if SAME_PYTHON else 2)}
    xr.testing.assert_equal(ds.isel(old), stored.isel(old))
    fresh = program("function")(None, drops=3, executor=Inline(), progress=False)
    xr.testing.assert_allclose(ds.lower, fresh.lower, rtol=1e-4)
    xr.testing.assert_allclose(ds.gain, fresh.gain, rtol=1e-12, atol=0)
    assert ds.attrs["format_version"] == 1


def test_a_killed_sweeps_journal_opens_whole_and_resumes(program, tmp_path):
    out = tmp_path / "sweep_v1_killed.nc"
    held = jsppa.load_results(out)
    assert (
        list(held.status.values.ravel())
        == [*["converged", "heuristic"] * 2, "converged"] + ["missing"] * 3
    )
    # The first link alone is best, and `mine` has both on at a power of 1.
    direct = 4.0 + np.arange(3)
    assert held.lower.values[:3, 0] == pytest.approx(np.log2(1 + 2 * direct))
    assert held.user_rate.values[1, 1, :, 0] == pytest.approx([np.log2(1 + 5 / 2), 1])
    assert list(held.gain.values[:3, 0, 0, 0, 0]) == list(direct)
    ds = program("killed")(out, executor=(executor := Inline()), progress=False)
    assert executor.jobs == (3 if SAME_PYTHON else 5)
    xr.testing.assert_equal(*(d.isel({"drop": [0, 1, 2], "method": 0}) for d in (ds, held)))
    assert ds.lower.notnull().all() and not list(tmp_path.glob("sweep_v1*.journal"))


def test_a_datasets_sweep_of_release_0_2_0_opens_whole_and_grows(program, tmp_path):
    out, dataset = tmp_path / "sweep_v2.nc", program("dataset", "release_v2_program.py")
    stored = xr.load_dataset(out, engine="h5netcdf")
    xr.testing.assert_identical(jsppa.load_results(out), stored)
    ds = dataset(out, samples=3, executor=(executor := Inline()), progress=False)
    assert executor.jobs == (4 if SAME_PYTHON else 8)
    assert bool(list(tmp_path.glob("*before-edit*"))) != SAME_PYTHON
    old = ds.isel(sample=[0, 1]).drop_vars("sample_name")
    xr.testing.assert_equal(old.drop_vars("seconds"), stored.drop_vars("seconds"))
    xr.testing.assert_identical(jsppa.load_results(out), ds)
    assert ds.lower.notnull().all() and list(ds.sample_name) == ["c", "a", "b"]
    assert (stored.attrs["format_version"], ds.attrs["format_version"]) == (2, 3)


@pytest.mark.filterwarnings("ignore:capacity ended", "ignore:equal_power was infeasible")
def test_a_killed_journal_of_release_0_2_0_opens_whole_and_resumes(program, tmp_path):
    held = jsppa.load_results(out := tmp_path / "sweep_v2_killed.nc")
    done = held.status != "missing"
    assert done.values.ravel().tolist() == [True] * 5 + [False] * 3
    net = program("SCENARIO", "release_v2_program.py").drop((0, 2))
    best = held.sel(sample=2, algorithm="capacity")
    assert best.lower == pytest.approx(
        jsppa.utility(net, jsppa.Allocation(best.power, best.served_user))
    )
    assert (best.min_rate == 0.5).all()
    killed = program("killed", "release_v2_program.py")
    ds = killed(out, executor=(executor := Inline()), progress=False)
    assert executor.jobs == 3 and not list(tmp_path.glob("sweep_v2*.journal"))
    names = ["lower", "upper", "seconds", "power", "user_rate"]
    xr.testing.assert_equal(ds[names].where(done), held[names])


def test_a_datasets_sweep_of_release_0_3_0_opens_whole_and_grows(program, tmp_path):
    out, dataset = tmp_path / "sweep_v3.nc", program("dataset", "release_v3_program.py")
    stored = xr.load_dataset(out, engine="h5netcdf")
    xr.testing.assert_identical(jsppa.load_results(out), stored)
    ds = dataset(out, samples=3, executor=(executor := Inline()), progress=False)
    assert executor.jobs == (2 if SAME_PYTHON else 4)
    same = ["best", "solved", "given"] if SAME_PYTHON else ["best", "given"]
    xr.testing.assert_equal(ds.sel(sample=[0, 1], algorithm=same), stored.sel(algorithm=same))
    xr.testing.assert_identical(jsppa.load_results(out), ds)
    assert ds.lower.notnull().all() and list(ds.sample_name) == ["c", "a", "b"]
    assert (ds.circuit_power == [1, 2]).all() and ds.attrs["format_version"] == 3


def test_a_killed_journal_of_release_0_3_0_opens_whole_and_resumes(program, tmp_path):
    held = jsppa.load_results(out := tmp_path / "sweep_v3_killed.nc")
    done = held.status != "missing"
    assert done.values.ravel().tolist() == [True] * 5 + [False] * 3
    net = program("SCENARIO", "release_v3_program.py").drop((0, 2))
    best = held.sel(sample=2, algorithm="capacity")
    assert best.gain.values == pytest.approx(net.gain, rel=1e-12, abs=0)
    assert best.lower == pytest.approx(
        jsppa.utility(net, jsppa.Allocation(best.power, best.served_user))
    )
    killed = program("killed", "release_v3_program.py")
    ds = killed(out, executor=(executor := Inline()), progress=False)
    assert executor.jobs == 3 and not list(tmp_path.glob("sweep_v3*.journal"))
    names = ["lower", "upper", "seconds", "power", "user_rate"]
    xr.testing.assert_equal(ds[names].where(done), held[names])


def test_the_quick_hash_of_a_network_is_the_releases():
    nets = [SMALL.drop(0), jsppa.Network([[[[2.0]]]]), SMALL.drop(1)]
    arrays = [(n.gain, n.noise, n.pmax, n.weights) for n in nets]
    assert marks(nets) == [
        fingerprint([[(a.shape, a.tobytes()) for a in four], net.subchannel_bandwidth_hz])
        for net, four in zip(nets, arrays, strict=True)
    ]
    problems = [{}, {"objective": "max_min"}, {"min_rate": 1}, {"min_rate": 2}, {"max_sinr": 9}]
    assert len(set(marks([jsppa.Network([[[[2.0]]]], **p) for p in problems]))) == 5


def new_sweep(**arguments):
    return jsppa.sweep(SMALL, **{"executor": Inline(), "progress": False, **arguments})


@pytest.mark.parametrize("keyword", [{"samples": 2}, {"algorithms": ["capacity"], "drops": 2}])
def test_either_keyword_gives_dimensions_that_sel_honours(keyword):
    ds = new_sweep(**keyword)
    assert ds.lower.dims == ("sample", "algorithm")
    best = jsppa.capacity(SMALL.drop((0, 1)))
    assert ds.upper.sel(algorithm="capacity", sample=1).item() == best.upper


def test_each_spelling_resumes_the_others_file_which_keeps_its_own(tmp_path):
    names = ["capacity", half_power]
    old = lambda n, **more: new_sweep(drops=n, methods=names, keep=True, **more)  # noqa: E731
    new = lambda n, **more: new_sweep(samples=n, algorithms=names, keep=True, **more)  # noqa: E731
    for first, second, out in [(old, new, tmp_path / "a.nc"), (new, old, tmp_path / "b.nc")]:
        first(2, out=out)
        ds = second(3, out=out, executor=(executor := Inline()))
        assert executor.jobs == 2
        assert_same(ds, second(3))
        assert_same(jsppa.load_results(out), first(3))
    assert [call(1).attrs["format_version"] for call in (old, new)] == [1, 2]
    tables = [jsppa.rank(call(3)).table.drop(columns="seconds") for call in (old, new)]
    assert tables[0].equals(tables[1])


def test_a_version_from_the_future_is_refused(tmp_path):
    new_sweep(samples=1).assign_attrs(format_version=3).to_netcdf(tmp_path / "s.nc")
    with pytest.raises(ValueError, match=r"format version 3.*upgrade"):
        jsppa.load_results(tmp_path / "s.nc")


@pytest.mark.filterwarnings("error")
def test_the_trap_is_named_once_and_only_beside_a_bar_of_the_old_spelling(capsys):
    run._name_the_trap.cache_clear()
    sweep(), new_sweep(samples=1, progress=True)
    assert "sel(" not in capsys.readouterr().err
    sweep(progress=True), sweep(progress=True)
    assert capsys.readouterr().err.count("ds.sel(method=") == 1


@pytest.mark.parametrize("both", [{"samples": 2, "drops": 2}, {"algorithms": "a", "methods": "a"}])
def test_both_spellings_at_once_are_refused(both):
    with pytest.raises(ValueError, match="is another name for"):
        new_sweep(**both)


def test_a_field_that_the_release_lacked_is_a_difference_only_when_set(tmp_path):
    ds = sweep(jsppa.Scenario(cells=1), out=tmp_path / "s.nc")
    assert "objective" not in json.loads(ds.attrs["settings"])["scenario"]
    with pytest.raises(ValueError, match="objective is sum_rate there and max_min here"):
        sweep(jsppa.Scenario(cells=1, objective="max_min"), out=tmp_path / "s.nc")


def test_a_file_opens_without_the_kernels():
    script = f"import sys, jsppa; jsppa.load_results({str(DATA / 'sweep_v1_killed.nc')!r})"
    script += "; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
