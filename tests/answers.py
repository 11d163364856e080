"""The notebooks' exercises: run each answer in its notebook's kernel, and check it.

An answer must print the numbers that its sentence has in bold. Then its function here, which gets
the answer's variables, checks them by another route.
"""

import contextlib
import io
import itertools
import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import scipy
from numpy.testing import assert_allclose

import jsppa

FOLDER = Path(__file__).parents[1] / "notebooks"
FOLDED = r"<details><summary>Answer</summary>\n\n```python\n(.+?)```\n\n---\n\n(.+?)\n\n</details>"
NUMBER = r"\d+(?:\.\d+)?%?"


def answers_of(name):
    """The code and the sentence of each answer."""
    cells = json.loads((FOLDER / f"{name}.ipynb").read_bytes())["cells"]  # nbformat is slow to load
    return re.findall(FOLDED, "\n".join("".join(cell["source"]) for cell in cells), re.DOTALL)


def check(name, namespace):
    for (code, sentence), verify in zip(answers_of(name), CHECKS[name], strict=True):
        variables, printed = dict(namespace), io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            exec(code, variables)
        plt.close("all")
        stated = re.findall(NUMBER, " ".join(re.findall(r"\*\*(.+?)\*\*", sentence)))
        found = re.findall(NUMBER, printed.getvalue())
        assert stated and set(stated) <= set(found), f"{sentence}\nBut it prints {found}"
        verify(SimpleNamespace(**variables))


def link_rates(gain, power, noise=1.0):
    """Of links with the gains ``[..., rx, tx]``."""
    signal = np.einsum("...kk->...k", gain) * power
    return np.log2(1 + signal / (noise + (gain * power[..., None, :]).sum(axis=-1) - signal))


def best_on_off(gain, noise=1.0):
    choices = itertools.product([0, 1], repeat=gain.shape[-1])
    return np.max([link_rates(gain, np.array(on), noise).sum(axis=-1) for on in choices], axis=0)


def max_min_rate(net, links):
    """By Perron and Frobenius, for these links of one subchannel."""
    gain = (net.gain[0, :, 0] * net.pmax / net.noise[0])[np.ix_(links, links)]
    unit, own = np.eye(len(gain)), gain.diagonal()[:, None]
    radius = max(abs(np.linalg.eigvals((gain + full) / own - unit)).max() for full in unit)
    return np.log2(1 + 1 / radius)


def best_link_power(circuit):
    """By Lambert's W, for the link of 10_efficiency."""
    excess = 10 * 0.5 * circuit - 1
    return (np.exp(1 + scipy.special.lambertw(excess / np.e).real) - 1) / 10


def more_power(a):
    loud = jsppa.Scenario(pmax_dbm=120).drop(0)
    assert_allclose(a.level, jsppa.sum_rate(loud, jsppa.baselines.equal_power(loud)), rtol=1e-6)


def left_out(a):
    heard = a.drop.gain * a.drop.pmax / 50
    wins = (np.einsum("lkmk->lkm", heard) / (heard.sum(axis=3) + a.drop.noise)).argmax(axis=2)
    assert (a.left_out == (wins[..., None] != np.arange(4)).all(axis=0)).all()


def sharing(a):
    for metres, shared in (a.metres, True), (a.metres + 10, False):
        loss_db = 128 + 37.6 * np.log10(np.array([metres, 1500 - metres]) / 1e3)
        own, cross = 10 ** ((23 - loss_db + 174 - 10) / 10) / 200e3
        assert ((1 + own / (1 + cross)) ** 2 > 1 + own) == shared


def stronger_interference(a):
    assert_allclose(a.solved.lower, best_on_off(a.loud.gain[0, :, 0]), rtol=1e-3)
    assert_allclose(a.solved.allocation.power, [[1, 0]], atol=0.01)


def price_of_a_digit(a):
    for net, runs in zip([a.three, a.weak], a.runs, strict=True):
        assert all(run.lower - 1e-6 <= best_on_off(net.gain[0, :, 0]) <= run.upper for run in runs)
    assert a.runs[0][1].nodes > 2 * a.runs[1][1].nodes


def widest_gap(a):
    assert_allclose(a.faint.upper / a.faint.lower, a.scenario.subchannels, rtol=0.01)


def one_cell(a):
    paper = jsppa.paper_bounds(a.alone)
    assert_allclose([a.lower, a.upper], [paper.lower, paper.upper], rtol=1e-4)


def error_bars(a):
    paired = scipy.stats.ttest_rel(a.paper, a.best).confidence_interval()
    assert_allclose([a.mean.low, a.mean.high], paired)
    assert paired.low > 0 > scipy.stats.ttest_ind(a.paper, a.best).confidence_interval().low


def water_filling(a):
    assert_allclose(a.one.allocation.power.ravel(), [7 / 8 - 1 / 4, 7 / 8 - 1 / 2, 0, 0], atol=1e-4)
    assert_allclose(a.one.prices, 8 / 7 / np.log(2), rtol=1e-3)


def worth_of_a_watt(a):
    price = a.before.prices.max()
    assert 0.9 * price < a.after.lower - a.before.upper < a.after.upper - a.before.lower < price


def finer_heuristic(a):
    coarse, fine = (jsppa.sum_rate(a.drop, score.allocation) for score in a.scores)
    assert coarse < fine <= jsppa.paper_bounds(a.drop).upper
    assert np.ptp(a.scores[1].allocation.power, axis=0).any()


def scarce_power(a):
    alone = replace(a.faint, gain=a.faint.gain * np.eye(7)[:, None, :])
    most = jsppa.sum_rate(alone, jsppa.baselines.iterative_waterfilling(alone))
    for score in a.scores:
        assert_allclose(score.fraction, jsppa.sum_rate(a.faint, score.allocation) / most, rtol=5e-3)


def last_cross(a):
    for dbm, crosses in (np.floor(a.needed_dbm), True), (np.ceil(a.needed_dbm), False):
        best = jsppa.capacity(replace(a.alone, pmax=10 ** (dbm / 10 - 3)))
        assert (best.allocation.power == 0).any() == crosses


def unspent_budget(a):
    small = jsppa.Scenario(objective="energy_efficiency").drop(0)
    assert_allclose(jsppa.utility(small, a.best.allocation), jsppa.capacity(small).lower, rtol=2e-4)


def finding_and_proving(a):
    optimum = best_on_off(a.toy.gain[0, :, 0])
    uppers = [np.log2(1 + step.vertex).sum() for step in a.run.history]
    assert uppers[a.proved] <= 1.05 * optimum < uppers[a.proved - 1]


def cost_of_a_digit(a):
    peak = jsppa.dual_bound(a.as_network(a.gentle), 2, tol=1e-6) - 4
    assert all(lower <= peak <= upper for row in a.runs for lower, upper, _ in row)


def wrong_bound(a):
    alone = 1 / (2 * np.log(2)) - 1 / 30  # Cell 0 water-fills, and cell 1 is off.
    assert_allclose(a.reached, np.log2(1 + 30 * alone) - 2 * alone, atol=1e-3)
    assert a.claimed < a.reached - 0.5


def linear_payment(a):
    # The best linear payment gives the maximum with cell 0's part replaced by its chord.
    chord = np.interp(a.q, [0, 1], a.victim[[0, -1]])
    assert_allclose(min(a.linear), (chord + a.sender).max(), atol=5e-3)


def admission(a):
    others = [np.delete(range(7), link) for link in range(7)]
    assert_allclose(a.without, [max_min_rate(a.links, links) for links in others], rtol=1e-3)


def power_for_max_min(a):
    nets = [replace(a.seven, pmax_dbm=dbm).drop(0) for dbm in (16, 26, 46, 56)]
    assert_allclose(a.least, [max_min_rate(net, range(7)) for net in nets], rtol=1e-3)


def higher_snr(a):
    local = link_rates(a.gains, a.both.power.sel(algorithm="wmmse").values[:, 0], 0.01).sum(axis=1)
    share = (local / best_on_off(a.gains, 0.01)).mean()
    assert_allclose(jsppa.rank(a.both).table.share_low["wmmse"], share, atol=5e-3)


def rounding(a):
    assert_allclose([a.taught, a.hedged], [np.log2(11), 2 * np.log2(1 + 0.5 / 0.6)])


def strongest_link(a):
    alone = np.log2(1 + 100 * np.einsum("skk->sk", a.gains).max(axis=1))
    share = (alone / best_on_off(a.gains, 0.01)).mean()
    assert_allclose(jsppa.rank(a.rule).table.share_low["strongest"], share, atol=5e-3)


def cheaper_circuits(a):
    powers = [each.allocation.power.item() for each in (a.cheap, a.dear)]
    assert_allclose(powers, best_link_power(np.array([0.1, 10])), rtol=1e-3)


def common_price(a):
    assert_allclose(jsppa.sum_rate(a.drop, a.green.allocation), a.plain.upper, rtol=1e-5)
    assert_allclose(a.plain.prices, 4.7 * a.green.lower, rtol=0.01)


def one_more_level(a):
    snr = a.few.gain[0, :, 0] / a.few.noise[0]
    power = np.array(list(itertools.product([0, 1, 10], repeat=len(snr))))
    signal = power * snr.diagonal()
    best = np.log2(1 + signal / (1 + power @ snr.T - signal)).sum(axis=1).max()
    assert_allclose(a.values[1], best, rtol=1e-4)


def guaranteed_link(a):
    assert a.kept.allocation.power[0, a.longest] > 0 == a.free.allocation.power[0, a.longest]
    snr = a.drop.gain[0, :, 0] * a.drop.pmax / a.drop.noise[0]
    on = np.array(list(itertools.product([0, 1], repeat=len(snr))))
    rates = np.log2(1 + on * snr.diagonal() / (1 + on @ (snr - np.diag(snr.diagonal())).T))
    assert_allclose(a.kept.lower, rates[rates[:, a.longest] >= 3].sum(axis=1).max(), rtol=1e-4)


CHECKS = {
    "01_model": [more_power, left_out, sharing],
    "02_algorithm": [stronger_interference, price_of_a_digit, widest_gap],
    "03_figures": [one_cell, error_bars],
    "04_capacity": [water_filling, worth_of_a_watt],
    "05_benchmark": [finer_heuristic, scarce_power],
    "06_explore": [last_cross, unspent_budget, finding_and_proving],
    "07_branch_and_bound": [cost_of_a_digit, wrong_bound, linear_payment],
    "08_fairness": [admission, power_for_max_min],
    "09_learning": [higher_snr, rounding, strongest_link],
    "10_efficiency": [cheaper_circuits, common_price],
    "11_link_scheduling": [one_more_level, guaranteed_link],
}
