"""The recipes of the manual pose the problems that they say, by the plain formulas."""

import itertools
import types

import numpy as np
import pytest
from test_docs import ROOT, examples

import jsppa


@pytest.fixture(scope="module")
def page():
    names = {}
    exec(examples(ROOT / "docs" / "recipes.md"), names)
    return types.SimpleNamespace(**names)


def test_the_shared_budget_agrees_with_a_scan(page):
    steps = np.r_[0, np.geomspace(1e-5, 1, 120)]
    shares = np.array(list(itertools.product(steps, repeat=2)))
    shares = np.c_[shares, np.ones(len(shares))]
    shares = np.concatenate([np.roll(shares, turn, axis=1) for turn in range(3)])
    power, gain = page.limit * shares / shares.sum(axis=1, keepdims=True), page.d2d.gain[0, :, 0]
    signal = power * gain.diagonal()
    best = np.log2(1 + signal / (1e-12 + power @ gain.T - signal)).sum(axis=1).max()
    bounds = jsppa.capacity(page.limited)
    assert bounds.allocation.power[0, :3].sum() <= page.limit * (1 + 1e-8)
    assert best <= bounds.upper < best * 1.001
    assert bounds.upper < jsppa.capacity(page.d2d).lower


def test_the_uplink_keeps_the_rule_and_has_the_rate_of_an_ofdma_uplink(page):
    power = page.result.allocation.power
    heard = page.to_bs * power[..., None]  # [subchannel, user, bs]
    signal = heard[:, np.arange(6), page.own_bs]
    other_cell = heard.reshape(8, 2, 3, 2).sum(axis=2)[:, 1 - page.own_bs, page.own_bs]
    rate = np.log2(1 + signal / (page.drop.noise.max() + other_cell)).sum()
    assert page.senders.max() == 1
    assert rate == pytest.approx(page.result.lower)


def test_time_sharing_repeats_any_whole_allocation_and_beats_the_best(page):
    whole = jsppa.capacity(page.whole, tol=0.05)
    power, user = (
        a.repeat(page.T, axis=0) for a in (whole.allocation.power, whole.allocation.user)
    )
    repeated = jsppa.utility(page.slotted, jsppa.Allocation(power, user))
    assert repeated / page.T == pytest.approx(whole.lower)
    assert jsppa.capacity(page.slotted, tol=0.05).lower / page.T > whole.upper


def test_the_cluster_has_the_rates_that_it_would_have_in_the_large_network(page):
    best, power = jsppa.capacity(page.cluster), page.fixed_power.copy()
    power[:, page.inside] = best.allocation.power
    rates = jsppa.user_rates(page.large, jsppa.Allocation(power))
    assert rates[page.inside].sum() == pytest.approx(best.lower)
