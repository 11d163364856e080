"""Each recipe of docs/recipes.md, against a grid search on its problem's own formulas."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import jsppa

LEVELS = np.linspace(0, 1, 41)
SHARES = np.array(list(itertools.product(LEVELS, repeat=3)))


@pytest.fixture(scope="module")
def page():
    text = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), names)
    return names


def rates(gain_to, power, noise=1.0, gap=1.0):
    """``[trial, link]``, where `gain_to(r, t)` carries transmitter t to the receiver of link r."""
    heard = np.array([[gain_to(r, t) * power[:, t] for t in range(3)] for r in range(3)])
    signal = heard[range(3), range(3)]
    return np.log2(1 + signal / (noise + heard.sum(axis=1) - signal) / gap).T


def assert_optimum(net, values):
    bounds = jsppa.capacity(net)
    assert bounds.lower * (1 - 2e-3) <= values.max() <= bounds.upper


@pytest.mark.parametrize(("name", "gap"), [("d2d", 1), ("with_gap", 10**0.6)])
def test_device_to_device_links_and_an_snr_gap(page, name, gap):
    def gain_to(r, t):
        return 1e-3 / np.hypot(*(page["rx"][r] - page["tx"][t])) ** 3

    assert_optimum(page[name], rates(gain_to, 0.1 * SHARES, 1e-12, gap).sum(axis=1))


def test_uplink(page):
    gain, serving, power = page["gain"], page["serving"], SHARES * [1, 2, 1]
    expected = rates(lambda r, t: gain[t, serving[r]], power)
    assert_optimum(page["uplink"], expected.sum(axis=1))
    found = jsppa.user_rates(page["uplink"], jsppa.Allocation(power[23456]), flat=True)
    assert found == pytest.approx(expected[23456])


def test_several_users_of_a_base_station(page):
    gain, serving = page["gain"], page["serving"]
    own = rates(lambda r, t: gain[r, serving[t]], SHARES * [0.5, 0.5, 1])
    assert_optimum(page["shared"], own.sum(axis=1))
    pooled = rates(lambda r, t: gain[r, serving[t]], SHARES[SHARES[:, :2].sum(axis=1) <= 1])
    assert_optimum(page["one_budget"], pooled.sum(axis=1))
    weighted = jsppa.load_network(gain, ("user", "bs"), weights=[1, 2.5, 1], serving=serving)
    assert_optimum(weighted, pooled @ [1, 2.5, 1])


def test_users_fixed_to_their_subchannels(page):
    net, assigned = page["net"], page["assigned"]
    splits = [(a, b) for a in LEVELS[::2] for b in LEVELS[::2] if a + b <= 1 + 1e-9]
    power = np.array(list(itertools.product(splits, repeat=2))) * net.pmax[:, None]
    total = 0
    for (subchannel, cell), user in np.ndenumerate(assigned):
        heard = power[..., subchannel] * net.gain[subchannel, cell, user]
        total += np.log2(1 + heard[:, cell] / (net.noise[0, 0, 0] + heard[:, 1 - cell]))
    assert_optimum(page["fixed"], total)
    best = jsppa.capacity(page["fixed"]).allocation
    assert (best.user == assigned)[best.power > 0].all()


def test_the_shared_budget_agrees_with_a_scan(page):
    steps = np.r_[0, np.geomspace(1e-5, 1, 120)]
    shares = np.array(list(itertools.product(steps, repeat=2)))
    shares = np.c_[shares, np.ones(len(shares))]
    shares = np.concatenate([np.roll(shares, turn, axis=1) for turn in range(3)])
    power, gain = (
        page["limit"] * shares / shares.sum(axis=1, keepdims=True),
        page["d2d"].gain[0, :, 0],
    )
    signal = power * gain.diagonal()
    best = np.log2(1 + signal / (1e-12 + power @ gain.T - signal)).sum(axis=1).max()
    bounds = jsppa.capacity(page["limited"])
    assert bounds.allocation.power[0, :3].sum() <= page["limit"] * (1 + 1e-8)
    assert best <= bounds.upper < best * 1.001
    assert bounds.upper < jsppa.capacity(page["d2d"]).lower


def test_the_uplink_keeps_the_rule_and_has_the_rate_of_an_ofdma_uplink(page):
    power = page["result"].allocation.power
    heard = page["to_bs"] * power[..., None]  # [subchannel, user, bs]
    signal = heard[:, np.arange(6), page["own_bs"]]
    other_cell = heard.reshape(8, 2, 3, 2).sum(axis=2)[:, 1 - page["own_bs"], page["own_bs"]]
    rate = np.log2(1 + signal / (page["drop"].noise.max() + other_cell)).sum()
    assert page["senders"].max() == 1
    assert rate == pytest.approx(page["result"].lower)


def test_time_sharing_repeats_any_whole_allocation_and_beats_the_best(page):
    whole = jsppa.capacity(page["whole"], tol=0.05)
    power, user = (
        a.repeat(page["T"], axis=0) for a in (whole.allocation.power, whole.allocation.user)
    )
    repeated = jsppa.utility(page["slotted"], jsppa.Allocation(power, user))
    assert repeated / page["T"] == pytest.approx(whole.lower)
    assert jsppa.capacity(page["slotted"], tol=0.05).lower / page["T"] > whole.upper


def test_the_cluster_has_the_rates_that_it_would_have_in_the_large_network(page):
    best, power = jsppa.capacity(page["cluster"]), page["fixed_power"].copy()
    power[:, page["inside"]] = best.allocation.power
    rates = jsppa.user_rates(page["large"], jsppa.Allocation(power))
    assert rates[page["inside"]].sum() == pytest.approx(best.lower)
