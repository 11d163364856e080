"""`jsppa solve`, on a water-filling problem whose optimum is known."""

import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import jsppa
from jsppa._cli import main

GAIN = 1 / np.array([0.8, 1.0, 1.2])
BEST_POWER = 4 / 3 - 1 / GAIN
OPTIMUM = np.log2(1 + GAIN * BEST_POWER).sum()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jsppa.save_network(jsppa.Network(GAIN.reshape(3, 1, 1, 1)), "net.mat")
    scipy.io.savemat("loss.mat", {"L": 120 - 10 * np.log10(GAIN)})
    scipy.io.savemat("equal.mat", {"power": np.full(3, 1 / 3), "user": np.ones(3)})
    np.save("over.npy", np.ones(3))


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


@pytest.mark.parametrize(
    "arguments",
    [
        "net.mat",
        "loss.mat --axes subchannel --kind loss_db --noise 1e-12",
        "loss.mat --axes subchannel --kind loss_db --noise-dbm -80 --pmax-dbm 40 --threads 1",
    ],
)
def test_it_prints_a_bracket_around_the_optimum(arguments, capsys):
    assert main(["solve", *arguments.split(), "--tol", "1e-6"]) == 0
    out, _ = capsys.readouterr()
    lower, upper = numbers(r"(?:lower|upper) +([\d.]+)", out)
    assert lower <= OPTIMUM <= upper <= lower * (1 + 2e-6)


def test_it_scores_an_allocation_and_saves_the_best(capsys):
    arguments = "solve net.mat --allocation equal.mat --paper --save-allocation best.mat"
    assert main(arguments.split()) == 0
    out, _ = capsys.readouterr()
    lowest, highest = numbers(r"(?:between|and) ([\d.]+)%", out)
    assert lowest <= 100 * np.log2(1 + GAIN / 3).sum() / OPTIMUM <= highest <= lowest + 0.03
    assert "paper_bounds" in out
    assert_allclose(scipy.io.loadmat("best.mat")["power"].ravel(), BEST_POWER, atol=0.01)


def test_a_warning_is_one_line(capsys):
    assert main(["solve", "loss.mat", "--axes", "subchannel", "--kind", "loss_db"]) == 0
    assert re.search(r"(?m)^jsppa solve: warning: noise was left at 1", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("none.mat", "none.mat: No such file"),
        ("loss.mat --axes cell,bs", "1 cell and 3 base stations"),
        ("net.mat --tol 0", "tol is 0"),
        ("net.mat --noise 0", "noise is 0"),
        ("net.mat --allocation over.npy", "cell 0 is over its power budget"),
        ("net.mat --save-allocation best.txt", "end it in"),
        ("net.mat --save-allocation ./net.mat", "would write over the input"),
    ],
)
def test_a_mistake_is_one_line_before_any_result(arguments, message, capsys):
    assert main(["solve", *arguments.split()]) != 0
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
