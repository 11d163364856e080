import contextlib
import subprocess
import sys

import matplotlib.image
import nbformat
import pytest
import xarray as xr
from notebook_tools import with_answers

import jsppa
from jsppa._cli import main
from jsppa._cli.run import plan_run

PARAMETERS = "powers_dbm: [50, 20]\ndistances_m: 1e2\ndrops: 3\ntol: 1e-4\n"


def papermill(folder, parameters):
    (folder / "p.yaml").write_text(parameters)
    source = with_answers("03_figures", folder)
    command = [sys.executable, "-m", "papermill", source, "done.ipynb", "-f", "p.yaml"]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def claims(path):
    """Each claim in an executed notebook, with what was measured and the verdict."""
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", ())]
    rows = outputs[-1].data["text/markdown"].splitlines()[2:]
    return {claim: rest for claim, *rest in (row.strip("| ").split(" | ") for row in rows)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where plain papermill has run the notebook, for the paper's system."""
    folder = tmp_path_factory.mktemp("figures")
    done = papermill(folder, PARAMETERS)
    assert done.returncode == 0, done.stderr
    return folder


def test_figures_are_saved_as_png_and_pdf(folder):
    for name in ("fig1", "fig2", "fig3"):
        assert matplotlib.image.imread(folder / "results" / f"{name}.png").std() > 0.05
        assert (folder / "results" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("name", "point"), [("fig2", {"pmax_dbm": 50}), ("fig3", {"user_distance_m": 100})]
)
def test_sweeps_hold_both_solvers_results_for_table_1(folder, name, point):
    ds = xr.load_dataset(folder / "results" / f"{name}.nc", engine="h5netcdf")
    assert (ds.status == "converged").all()
    net = jsppa.Scenario(**point).drop(seed=(0, 2))
    for solver in (jsppa.paper_bounds, jsppa.capacity):
        saved, direct = ds.sel(**point, sample=2, algorithm=solver.__name__), solver(net)
        assert [saved.lower, saved.upper] == pytest.approx([direct.lower, direct.upper], rel=1e-9)


def test_claims_are_judged_by_what_was_measured(folder):
    ds = jsppa.load_results(folder / "results" / "fig2.nc").sel(algorithm="paper_bounds")
    xi = 100 * ((ds.upper - ds.lower) / ds.lower).mean("sample").to_series()
    judged = claims(folder / "done.ipynb")
    found, verdict = judged["Fig. 2: ξ falls as the budget grows"]
    assert found.startswith(f"From {xi[20]:.2f}% at 20 dBm to {xi[50]:.2f}% at 50 dBm")
    assert verdict == "holds"
    assert judged["Fig. 2: ξ is small in all cases"][1] == "holds only at 50 dBm"
    assert judged["Fig. 3: ξ is small in all cases"][1] == "holds"
    assert judged["Fig. 3: ξ falls as the users come closer"][1] == "not tested"
    near = "the allocation is near the optimum"
    assert judged[f"Fig. 2: {near}"][1].endswith(", but equal power is nearer at 20 dBm")
    assert judged[f"Fig. 3: {near}"][1] == "holds"


def test_a_rerun_does_only_what_is_missing_and_does_it_on_the_scheduler(folder, tmp_path):
    distributed = pytest.importorskip("distributed")
    for name in ("fig2.nc", "fig3.nc"):
        (tmp_path / name).write_bytes((folder / "results" / name).read_bytes())
    before = jsppa.load_results(tmp_path / "fig3.nc")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
        contextlib.chdir(tmp_path),
    ):
        argv = ["run", "03_figures", str(folder / "p.yaml"), "-p", "distances_m", "[100, 400]"]
        assert main([*argv, "--out", ".", "--scheduler", cluster.scheduler_address]) == 0
    assert tasks.data
    after = jsppa.load_results(tmp_path / "fig3.nc")
    # A result that was computed again would have another time.
    xr.testing.assert_equal(after.sel(user_distance_m=[100]).seconds, before.seconds)
    judged = claims(tmp_path / "03_figures.ipynb")
    assert judged["Fig. 3: ξ falls as the users come closer"][1] == "holds"


def test_a_rerun_with_other_settings_is_refused_and_changes_nothing(folder, capsys):
    before = {path: path.read_bytes() for path in (folder / "results").glob("fig*")}
    assert main(["run", "03_figures", "-p", "seed", "1", "--out", str(folder / "results")]) == 1
    assert "seed" in capsys.readouterr().err.splitlines()[-1]
    assert {path: path.read_bytes() for path in before} == before


def test_plain_papermill_refuses_a_misspelt_name_before_any_work(tmp_path):
    done = papermill(tmp_path, "dorps: 2\n")
    assert done.returncode
    assert "did you mean drops?" in done.stderr
    assert not (tmp_path / "results").exists()


def test_the_full_run_covers_its_ranges_and_can_reuse_the_quick_one():
    full, quick = (
        plan_run("03_figures", name).parameters for name in ("figures_paper", "figures_quick")
    )
    assert (min(full["powers_dbm"]), max(full["powers_dbm"])) == (20, 60)
    assert (min(full["distances_m"]), max(full["distances_m"])) == (100, 700)
    assert full["drops"] >= 20
    assert quick.keys() == {"powers_dbm", "distances_m", "drops"}
    assert all(set(quick[name]) < set(full[name]) for name in ("powers_dbm", "distances_m"))
