"""Run 05_benchmark under plain papermill, and check its files and sentences."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.io
from notebook_tools import with_answers
from numpy.testing import assert_allclose

import jsppa

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "05_benchmark.ipynb"
PARAMETERS = "drops: 3\nslots: 40\npmax_dbm: 43\nseed: 1\ntol: 1e-4\nout: mine\n"
NETS = [jsppa.Scenario(pmax_dbm=43).drop(seed=(1, drop)) for drop in range(3)]
COLOURS = """
from jsppa.plots._style import method_color
methods = [*named.algorithm.values, *average]
assert len({method_color(name) for name in methods}) == len(methods), "two methods share a colour"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmark")
    (folder / "p.yaml").write_text(PARAMETERS)
    source = with_answers("05_benchmark", folder, COLOURS)
    done = subprocess.run(
        [sys.executable, "-m", "papermill", source, "done.ipynb", "-f", "p.yaml"],
        cwd=folder,
        env=os.environ | {"JUPYTER_DATA_DIR": str(folder)},  # So "python3" is this environment.
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return folder


def outputs(path, kind):
    cells = nbformat.read(path, as_version=4).cells
    data = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    return [item[kind] for item in data if kind in item]


def test_the_table_ranks_every_method_by_its_share(folder):
    table = pd.read_csv(folder / "mine" / "ranking.csv", index_col="method")
    assert set(table.index) == {"capacity", "turn_down", *jsppa.baselines.__all__}
    assert table.share_low.is_monotonic_decreasing and (table.scored == 3).all()
    assert table.share_low["capacity"] >= 1 - 1e-4
    assert table.share_low["turn_down"] >= table.share_low["equal_power"]
    fractions = [jsppa.score(net, jsppa.baselines.wmmse).fraction for net in NETS]
    assert_allclose(table.loc["wmmse", ["share_low", "share_high"]], np.mean(fractions, axis=0))
    assert r"& turn\_down &" in (folder / "mine" / "ranking.tex").read_text()


def test_the_papers_allocation_and_a_longer_wmmse_are_ranked_too(folder):
    sentence = next(t for t in outputs(folder / "done.ipynb", "text/markdown") if "5,000" in t)
    short, long, paper, _ = map(float, re.findall(r"([\d.]+)%", sentence))
    shares = [jsppa.paper_bounds(net).lower / jsppa.capacity(net).upper for net in NETS]
    assert paper == pytest.approx(100 * np.mean(shares), abs=0.01)
    assert paper < short < long - 0.1


def test_proportional_fairness_feeds_the_edge_at_a_price(folder):
    sentence = outputs(folder / "done.ipynb", "text/markdown")[-1].replace(",", "")
    _, edge, fair_edge, worst, fair_worst, fair_sum, best_sum = map(
        float, re.findall(r"\d+(?:\.\d+)?", sentence)
    )
    assert edge < 5 < fair_edge
    assert worst < 1 < fair_worst
    assert fair_sum < best_sum


def test_channels_from_the_file_are_the_first_drop(folder):
    loaded = jsppa.load_network(folder / "mine" / "network.mat")
    for name in ("gain", "noise", "pmax"):
        assert_allclose(getattr(loaded, name), getattr(NETS[0], name), rtol=1e-12)
    scores = [text for text in outputs(folder / "done.ipynb", "text/plain") if "optimum" in text]
    rates = [float(score.split()[0]) for score in scores if ": between" in score]
    assert rates[2] == rates[0]
    assert_allclose(rates[3], jsppa.sum_rate(loaded, jsppa.baselines.wmmse(loaded)), rtol=1e-5)


def test_the_committed_notebook_is_executed_and_small():
    assert len(outputs(NOTEBOOK, "image/png")) == 4
    assert NOTEBOOK.stat().st_size < 1_000_000


def test_a_students_file_is_only_read_and_a_renamed_method_is_ranked_on_it(tmp_path):
    (file := tmp_path / "results" / "network.mat").parent.mkdir()
    scipy.io.savemat(file, {"G": [[[3.0, 0], [0, 15]], [[7, 0], [0, 1]]], "other": [1, 2]})
    before = file.read_bytes()
    text = NOTEBOOK.read_text("utf-8")
    text = text.replace("def turn_down(", "def greedy(").replace("= turn_down ", "= greedy ")
    (tmp_path / "mine.ipynb").write_text(text, "utf-8")
    own = {"channels": "results/network.mat", "channel_kind": "gain", "channel_variable": "G"}
    own |= {"channel_axes": "[sample, rx, tx]", "channel_noise_dbm": 30, "pmax_dbm": 30}
    small = {"cells": 3, "subchannels": 3, "drops": 2, "slots": 2}
    (tmp_path / "p.yaml").write_text("".join(f"{k}: {v}\n" for k, v in (own | small).items()))
    command = [sys.executable, "-m", "jsppa", "run", "mine.ipynb", "p.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert file.read_bytes() == before
    table = [t for t in outputs(tmp_path / "results" / "mine.ipynb", "text/plain") if "Rank" in t][
        -1
    ]
    # With no interference, full power gives the four links 2, 4, 3 and 1 bit/s/Hz.
    assert re.search(r"greedy .* 1\.15 +2\.50", table)
