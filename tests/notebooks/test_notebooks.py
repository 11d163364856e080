"""Run the teaching notebooks under plain papermill, and check what they computed."""

import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from answers import CHECKS, answers_of, best_link_power
from enumeration import optimum
from notebook_tools import FOLDER, count_images, outputs_of, papermill, run

import jsppa

NAMES = [
    "01_model",
    "02_algorithm",
    "04_capacity",
    "06_explore",
    "07_branch_and_bound",
    "08_fairness",
    "09_learning",
    "10_efficiency",
    "11_link_scheduling",
]


@pytest.mark.parametrize(
    "parameters", [{}, {"cells": 1, "users_per_cell": 2, "subchannels": 3, "pmax_dbm": "2e1"}]
)
def test_model(tmp_path, parameters):
    got = run("01_model", tmp_path, "net turns gamma R psi equal_power peaks", **parameters)
    assert got.net.cells == parameters.get("cells", 7)
    assert pytest.approx(jsppa.user_rates(got.net, got.turns)) == got.R
    assert got.text.count(f"{got.psi:.6f} bit/s/Hz") == 2
    assert got.equal_power == pytest.approx(np.log2(1 + got.gamma.max(axis=2)).sum())
    assert "over its power budget" in got.text
    # One user 600 m from its base station: 23 dBm, less the path loss, over -111 dBm of noise.
    snr_db = 23 - (128 + 37.6 * np.log10(0.6)) - (-174 + 10 * np.log10(200e3) + 10)
    assert got.peaks[0] == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)))
    assert got.peaks[0] > got.peaks[1] > got.peaks[2]
    assert got.images == 5


def test_algorithm(tmp_path):
    names = "found printed corners small paper theorem rates stalled fixed cost"
    got = run("02_algorithm", tmp_path, names, most_cells=4, drops=1, time_limit=60)
    # With cell 1 at full power, 15 p / 4 = 6 λ and 10 / (1 + 2 p) = 10 λ.
    assert got.found.scales[-1] == pytest.approx(np.roots([3.2, 1, -1]).max())
    # For two cells, each is either off or at full power at the optimum: here both are on.
    assert got.printed.status == "converged"
    assert got.printed.lower <= np.log2((1 + 15 / 4) * (1 + 10 / 3)) <= got.printed.upper
    assert got.printed.gap < 0.01
    # The polyblock drawn by hand does cover Z.
    p, q = np.meshgrid(*[np.linspace(0, 1, 200)] * 2)
    sinr = np.column_stack([(15 * p / (1 + 3 * q)).ravel(), (10 * q / (1 + 2 * p)).ravel()])
    assert (sinr[:, None] <= got.corners).all(axis=2).any(axis=1).all()

    assert got.paper.rho > got.small.pmax[0]
    assert got.paper.allocation.power.sum(axis=0).max() == pytest.approx(got.small.pmax[0])
    assert got.theorem.lower < max(got.rates) < got.theorem.upper
    assert ", 0 beat the upper bound" in got.text
    assert (got.stalled.status, got.fixed.status) == ("iteration_limit", "converged")
    assert got.stalled.history[-1].vertex.min() < 1e-50
    assert got.stalled.upper > 1.2 * got.fixed.upper
    for slow, fast in zip(got.cost["polyblock"], got.cost["branch_and_bound"], strict=True):
        assert slow.upper == pytest.approx(fast.upper, rel=0.01)
    assert got.cost["polyblock"][-1].nodes > 10 * got.cost["branch_and_bound"][-1].nodes
    assert got.images == 9


def test_capacity(tmp_path):
    names = "net paper certified free by_power by_distance above below at_edge"
    got = run("04_capacity", tmp_path, names, subchannels=12, drops=2, distances_m="[200, 700]")
    assert got.certified.status == "converged" and got.certified.gap <= 1e-4
    assert got.certified.lower == jsppa.sum_rate(got.net, got.certified.allocation)
    assert got.paper.lower < got.certified.lower <= got.certified.upper < got.paper.upper
    assert got.free == pytest.approx(got.paper.upper, rel=2e-4)
    for ds in (got.by_power, got.by_distance):
        assert (ds.status == "converged").all()
        assert (ds.lower.max("algorithm") <= ds.upper.min("algorithm")).all()
    assert (np.diff(got.above) < 0).all() and (got.above > got.below).all()
    assert f"| 20 dBm | {got.above[0]:.2%} | {got.below[0]:.2%} |" in got.text
    assert (got.at_edge.allocation.power == 0).mean() > (got.certified.allocation.power == 0).mean()
    assert got.images == 5


def test_explore(tmp_path):
    names = "explorer.net explorer.paper explorer.certified run stepper.iteration.max"
    got = run("06_explore", tmp_path, names, pmax_dbm=33.5, cells=3, user_distance_m=425)
    net = jsppa.Scenario(pmax_dbm=33.5, cells=3, user_distance_m=425).drop(0)
    assert (got.net.gain == net.gain).all() and (got.net.pmax == net.pmax).all()
    assert got.certified.lower == jsppa.sum_rate(net, got.certified.allocation)
    assert got.paper.lower < got.certified.lower <= got.certified.upper < got.paper.upper
    assert got.max == got.run.nodes - 1
    assert got.images == 2


def test_efficiency(tmp_path):
    size = {"cells": 3, "subchannels": 8, "drops": 2, "powers_dbm": "[10, 46, 55]"}
    model = {"circuit_power_w": 50, "amplifier_efficiency": 0.4}
    got = run("10_efficiency", tmp_path, "p mbit_per_j front ends scores", **size, **model)
    assert got.p == pytest.approx(best_link_power(1), rel=1e-5)
    efficient, fastest = (got.mbit_per_j.sel(objective=name, sample=0).values for name in got.ends)
    assert efficient[0] == pytest.approx(fastest[0], rel=1e-3)
    assert efficient[1] == pytest.approx(efficient[2], rel=2e-4) and fastest[2] < fastest[1]
    # The sweep's first drop is the one of the trade-off, where `utility` gives the efficiency.
    (low, most), (high, least) = got.ends.values()
    assert [most, least] == pytest.approx([efficient[1], fastest[1]], rel=1e-3)
    rate, efficiency = got.front.T
    assert (np.diff(rate) > -1e-3 * high).all() and (np.diff(efficiency) < 1e-3 * most).all()
    assert [rate[0], rate[-1]] == pytest.approx([low, high], rel=0.01)
    equal, priced = (score.fraction[0] for score in got.scores.values())
    assert 0.8 < equal < priced <= 1
    assert got.images == 3


def test_link_scheduling(tmp_path):
    size = {"links": 12, "sides_m": "[200, 600]", "drops": 3, "compared_links": 6}
    urban = {"sites": 1, "users_per_cell": 2, "subchannels": 8}
    got = run(
        "11_link_scheduling", tmp_path, "net best shares powers muted all_on", **size, **urban
    )
    assert got.best.lower == pytest.approx(optimum(got.net))
    assert (got.shares.values > 0).all() and (got.shares.values <= 1).all()
    on_off, continuous = (got.powers.sel(power_levels=name) for name in ("on_off", "None"))
    assert (on_off.lower <= continuous.upper).all()
    assert got.all_on <= got.muted.lower
    assert got.images == 4


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_each_exercise_has_a_folded_and_formatted_answer(path):
    cells = [cell.source for cell in nbformat.read(path, as_version=4).cells]
    first = next(n for n, text in enumerate(cells) if text.startswith("## Exercises")) + 1
    answers = answers_of(path.stem)
    assert 2 <= len(cells[first:]) == len(answers) == len(CHECKS[path.stem]) <= 3
    source = "\n\n# The next\n".join(code for code, _ in answers)
    # An answer uses its notebook's names and imports.
    for task in ["format", "--diff"], ["check", "--ignore", "F821,E402,I001"]:
        command = [sys.executable, "-m", "ruff", *task, "-"]
        done = subprocess.run(command, input=source.encode(), cwd=FOLDER, capture_output=True)
        assert done.returncode == 0, (done.stdout + done.stderr).decode()


def test_a_misspelt_parameter_stops_the_notebook(tmp_path):
    done = papermill(FOLDER / "01_model.ipynb", tmp_path, {"pmax_db": 30})
    assert done.returncode != 0
    assert "did you mean pmax_dbm?" in done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_committed_notebook_reads_well_without_a_kernel(name):
    path = FOLDER / f"{name}.ipynb"
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert path.stat().st_size < 600_000
    assert "widgets" not in notebook.metadata
    assert code[0].metadata.tags == ["parameters"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert count_images(outputs_of(notebook)) >= 2
    assert all(output.output_type != "error" for output in outputs_of(notebook))
    assert notebook.cells[-1].cell_type == "markdown"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_links_lead_to_what_init_copies_and_sweeps_select_safely(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    for link in re.findall(r"\]\(([\w./]+\.(?:md|ipynb|yaml))[#)]", text):
        target = (FOLDER / link).resolve()
        assert target.is_file() and target.parent.name in ("notebooks", "docs", "params"), link
    assert not re.search(r'\b(drops|methods)=[^"]|\{"method":|\("(drop|method)"', text)
