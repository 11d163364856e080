"""`jsppa solve` on datasets and fair problems, against closed forms."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jsppa
from jsppa._cli import main

G = np.random.default_rng(0).exponential(size=(6, 2, 2))
LINKS = "g.mat --axes rx,tx,sample"


def rates(power):
    heard = G * power[..., None, :]
    signal = heard[:, [0, 1], [0, 1]]
    return np.log2(1 + signal / (1 + heard.sum(axis=2) - signal)).sum(axis=1)


# With two links, one of the corners is optimal.
CORNERS = np.array([[1.0, 0], [0, 1], [1, 1]])
OPTIMUM = np.max([rates(corner) for corner in CORNERS], axis=0)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("g.mat", {"G": G.transpose(1, 2, 0)})
    Path("two.csv").write_text("rx,tx,gain\nwest,west,3\nwest,east,1\neast,west,1\neast,east,3")


def solve(arguments, capsys, status=0):
    assert main(["solve", *arguments.split()]) == status
    return capsys.readouterr()


def number(name, text):
    return float(re.search(rf"{name} +([\d.]+)", text)[1])


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat"])
def test_labels_and_bounds_are_written(suffix, capsys):
    out, err = solve(f"{LINKS} --out labels{suffix}", capsys)
    assert "6 samples of 2 cells" in out and "6 converged" in out and "6/6" in err
    assert number("lower", out) <= OPTIMUM.mean() <= number("upper", out)
    read = {".nc": jsppa.load_results, ".npz": np.load, ".mat": scipy.io.loadmat}[suffix]
    saved = dict(read(f"labels{suffix}"))
    assert_allclose(rates(np.reshape(np.asarray(saved["power"]), (6, 2))), OPTIMUM, rtol=1e-4)
    assert (np.ravel(saved["upper"]) >= OPTIMUM).all()
    assert sorted(path.name for path in Path().iterdir()) == ["g.mat", f"labels{suffix}", "two.csv"]
    out, _ = solve(f"{LINKS} --allocation labels{suffix} --threads 1", capsys)
    assert number("rate", out) == pytest.approx(OPTIMUM.mean(), rel=1e-4)


def test_the_users_of_a_file_are_the_ones_scored(capsys):
    np.save("cell.npy", np.tile([1, 3], (3, 1)))
    scipy.io.savemat("a.mat", {"power": np.ones(3), "user": [1, 2, 0]})
    solve("cell.npy --axes sample,user --allocation a.mat --out all.npz", capsys)
    assert_allclose(np.load("all.npz")["allocation_rate"], [1, 2, 0])


@pytest.mark.parametrize(
    "arguments", ["p.npy", "p.csv", "p.mat --allocation-axes link,sample --paper"]
)
def test_powers_are_scored_and_an_infeasible_row_is_reported(arguments, capsys):
    power = np.full((6, 2), 0.5)
    power[4, 1] = 2
    np.save("p.npy", power)
    np.savetxt("p.csv", power, delimiter=",")
    scipy.io.savemat("p.mat", {"P": power.T})
    out, err = solve(f"{LINKS} --out all.npz --allocation {arguments}", capsys)
    assert "5 of 6" in out and re.search("warning: .*sample=4.*over its power budget", err)
    expected = np.where(np.arange(6) == 4, np.nan, rates(power))
    assert_allclose(np.load("all.npz")["allocation_rate"], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("g.mat --axes rx,tx", "--axes with sample"),
        ("g.mat", "--axes with sample"),
        (
            f"{LINKS} --allocation turned.npy",
            "('cell', 'sample'). On the command line, that is --all",
        ),
        (f"{LINKS} --out g.mat", "would write over the input"),
        (f"{LINKS} --out labels.csv", "end it in"),
        (f"{LINKS} --save-allocation a.npz", "pass only --out"),
        (f"{LINKS} --allocation g.mat", "has shape (2, 2, 6)"),
        (f"{LINKS} --allocation g.mat --allocation-axes link", "sample and link"),
        (f"{LINKS} --threads 0", "threads is 0"),
        (f"{LINKS} --tol 0", "tol of capacity is 0"),
        ("two.csv --axes rx,tx --objective max_min --paper", "--paper is for the sum rate"),
        ("two.csv --axes rx,tx --min-rate 1 --allocation off.npy", "short of its min_rate"),
    ],
)
def test_a_mistake_is_one_line_before_any_result(arguments, message, capsys):
    np.save("off.npy", [1, 0])
    np.save("turned.npy", np.ones((2, 6)))
    out, err = solve(arguments, capsys, 2)
    assert (out, err.count("\n")) == ("", 1) and message in err


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [
        ("--objective max_min", np.log2(2.5)),
        ("--objective proportional_fair --max-sinr-db 0", 1),
        ("--max-sinr 1.25 --min-rate 1,0.5", 2 * np.log2(2.25)),
    ],
)
def test_the_problem_is_taken_from_the_options(arguments, optimum, capsys):
    out, _ = solve(f"two.csv --axes rx,tx {arguments} --save-allocation best.csv", capsys)
    assert number("lower", out) <= optimum <= number("upper", out) <= optimum * 1.01
    assert [line.split(",")[1] for line in Path("best.csv").read_text().split()[1:]] == [
        "east",
        "west",
    ]


def test_an_infeasible_problem_names_its_users_and_writes_nothing(capsys):
    out, _ = solve("two.csv --axes rx,tx --min-rate 0,3", capsys)
    assert "infeasible" in out and "of cell west" in out
    _, err = solve("two.csv --axes rx,tx --min-rate 0,3 --save-allocation best.csv", capsys, 1)
    assert "no allocation" in err and not Path("best.csv").exists()


def test_infeasible_samples_are_counted(capsys):
    out, _ = solve(f"{LINKS} --min-rate 0.5,0 --out labels.npz", capsys)
    reachable, saved = np.log2(1 + G[:, 0, 0]) >= 0.5, np.load("labels.npz")
    assert 0 < reachable.sum() < 6 and f"{(~reachable).sum()} infeasible" in out
    assert_array_equal(saved["status"] == "infeasible", ~reachable)
    assert_array_equal(np.isnan(saved["power"]).all(axis=(1, 2)), ~reachable)


def test_it_resumes_after_a_kill(capsys):
    np.save("many.npy", np.random.default_rng(0).exponential(size=(150, 14, 14)))
    arguments = "many.npy --axes sample,rx,tx --out labels.npz --threads 1"
    command = [sys.executable, "-m", "jsppa", "solve", *arguments.split()]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(
            p.stat().st_size > 20_000 for p in Path().glob("*journal*")
        ):
            time.sleep(0.01)
        process.kill()
    before = jsppa.load_results("labels.npz.partial.nc").sel(algorithm="capacity")
    done = (before.status == "converged").values
    assert 0 < done.sum() < 150
    _, err = solve(arguments, capsys)
    assert f" {done.sum()}/150" in err.split("\r")[1]
    saved = np.load("labels.npz")
    assert (saved["status"] == "converged").all()
    assert_array_equal(saved["lower"][done], before.lower[done])


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (f"{LINKS} --out", "other.npz"),
        (f"{LINKS} --out", "other.mat"),
        ("two.csv --axes rx,tx --save-allocation", "other.npz"),
        ("two.csv --axes rx,tx --save-allocation", "other.csv"),
    ],
)
def test_only_what_the_same_option_wrote_is_written_over(arguments, name, capsys):
    np.savez("other.npz", power=[1])
    for other in "other.mat", "other.csv":
        Path(other).write_text("my notes")
    before = Path(name).read_bytes()
    assert f"did not write {name}" in solve(f"{arguments} {name}", capsys, 2).err
    assert Path(name).read_bytes() == before
    Path(name).unlink()
    for _ in range(2):
        solve(f"{arguments} {name}", capsys)


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat"])
def test_saved_results_find_their_samples_by_name(suffix, capsys):
    gains = xr.DataArray(G, {"sample": ["f", "bb", "d", "c", "a", "e"]}, ("sample", "rx", "tx"))
    gains.to_netcdf("named.nc", engine="h5netcdf")
    gains[::-1].to_netcdf("turned.nc", engine="h5netcdf")
    solve(f"named.nc --out labels{suffix}", capsys)
    solve(f"turned.nc --allocation labels{suffix} --out all.npz", capsys)
    assert_allclose(np.load("all.npz")["allocation_rate"], OPTIMUM[::-1], rtol=1e-4)
    assert list(np.load("all.npz")["sample_name"]) == list(gains.sample[::-1])


def test_minimum_rates_of_0_and_in_mbps(capsys):
    assert "paper_bounds" in solve("two.csv --axes rx,tx --min-rate 0 --paper", capsys).out
    arguments = "two.csv --axes rx,tx --min-rate-mbps 0.1,0.2"
    assert "add --subchannel-bandwidth-hz" in solve(arguments, capsys, 2).err
    out, _ = solve(f"{arguments} --subchannel-bandwidth-hz 2e5", capsys)
    assert "min_rate 0.5 to 1 (0.1 to 0.2 Mbit/s)" in out
