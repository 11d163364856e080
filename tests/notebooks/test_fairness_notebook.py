"""08_fairness: its results must fit each other, and the rates of their allocations."""

import numpy as np
import pytest
from notebook_tools import run

import jsppa
from jsppa._cli.run import plan_run

NAMES = "net best judged too_much guarantees curve equal priced promise gained foretold summary"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fairness")


@pytest.fixture(scope="module")
def got(folder):
    size = {"cells": 3, "users_per_cell": 2, "subchannels": 50, "drops": 2, "time_limit": 300}
    return run("08_fairness", folder, NAMES, min_rates_mbps="[200, 0, 10]", **size)


def test_each_objective_wins_its_own_column(got):
    table = got.judged.values[:, :3]
    assert table.argmax(axis=0).tolist() == [0, 1, 2]
    for row, result in zip(table, got.best.values(), strict=True):
        mbps = jsppa.user_rates(got.net, result.allocation, unit="Mbit/s")
        assert row == pytest.approx([mbps.sum(), mbps.prod() ** (1 / 6), mbps.min()])


def test_the_sum_rate_falls_as_the_guarantee_rises_to_the_proved_limit(got):
    assert got.too_much.status == "infeasible"
    assert 0.95 * got.best["max_min"].upper < got.guarantees[-1]
    for promised, result in zip(got.guarantees, got.curve, strict=True):
        assert jsppa.user_rates(got.net, result.allocation).min() >= promised * (1 - 1e-6)
    lower, upper = np.transpose([(result.lower, result.upper) for result in got.curve])
    assert (lower[1:] <= upper[:-1]).all() and upper[-1] < 0.95 * lower[0]
    assert np.isfinite(got.equal[0]) and not (got.equal > upper).any()


def test_the_dearest_users_price_foretells_what_it_costs(got):
    assert 0 < got.gained[0] < got.foretold < 3 * got.gained[1]
    rates = jsppa.user_rates(got.net, got.priced.allocation)
    assert got.priced.user_prices[rates > 1.5 * got.promise] == pytest.approx(0, abs=0.02)


def test_the_sweep_is_saved_and_counts_the_infeasible_drops(got, folder):
    assert got.summary.index.tolist() == [0, 10, 200]
    assert got.summary.values[:, :3].tolist() == [[2, 0, 0], [2, 0, 0], [0, 2, 0]]
    ds = jsppa.load_results(folder / "results" / "fairness_guarantees.nc")
    assert 0.2 * ds.user_rate.sel(min_rate_mbps=10).min() >= 10 * (1 - 1e-6)
    assert (folder / "results" / "fairness.pdf").read_bytes().startswith(b"%PDF")


def test_the_full_sweep_has_ten_users_and_a_folder_of_its_own():
    full = plan_run("08_fairness", "fairness_full")
    assert full.parameters["users_per_cell"] == 10 and full.parameters["drops"] >= 20
    # A sweep refuses a file that holds another scenario's results.
    assert full.output.parent != plan_run("08_fairness").output.parent
