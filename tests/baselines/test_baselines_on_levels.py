"""Baselines on networks with power levels, and FPLinQ against its paper."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import jsppa
from jsppa import baselines

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def network(levels, subchannels=4, **fields):
    gain = np.random.default_rng(0).exponential(size=(subchannels, 3, 2, 3))
    gain *= 1 + 9 * np.eye(3)[:, None]
    return jsppa.Network(gain, **{"noise": 0.1, "power_levels": levels, **fields})


def one_cell(quality, levels, **fields):
    return jsppa.Network(np.reshape(quality, (-1, 1, 1, 1)), power_levels=levels, **fields)


@pytest.mark.parametrize("name", baselines.__all__)
@pytest.mark.parametrize("levels", ["on_off", [0.9], [0.1, 0.3, 0.45, 2]])
def test_every_baseline_is_on_the_levels_and_within_the_budgets(name, levels):
    net = network(levels, pmax=[1, 2, 0])
    allocation = getattr(baselines, name)(net)
    for power, pmax in zip(allocation.power.T, net.pmax, strict=True):
        assert set(power) <= {0, *([pmax / 4] if levels == "on_off" else levels)}
        assert power.sum() <= pmax + 1e-12
    if name != "random":
        best_users = jsppa.sum_rate(net, jsppa.Allocation(allocation.power))
        assert jsppa.sum_rate(net, allocation) == best_users


@pytest.mark.parametrize(
    "levels, power",
    [([0.1, 0.3, 0.5], [0.5, 0.3, 0.1]), ([0.22, 0.4, 0.55], [0.55, 0.4, 0])],
)
def test_powers_go_to_the_nearest_level_while_the_budget_lasts(levels, power):
    # Water-filling gives 0.533, 0.333 and 0.133.
    net = one_cell(1 / np.array([0.8, 1, 1.2]), levels)
    assert baselines.iterative_waterfilling(net).power.ravel().tolist() == power


@pytest.mark.parametrize(
    "levels, power",
    [("on_off", [0.25] * 4), ([0.1, 0.26], [0.1] * 4), ([0.4, 1], [0, 0.4, 0, 0.4])],
)
def test_equal_power_stays_equal(levels, power):
    assert baselines.equal_power(one_cell([1, 4, 2, 3], levels)).power.ravel().tolist() == power


@pytest.mark.parametrize("min_rate, level", [(None, 0.1), (5, 0.5)])
def test_equal_power_takes_the_most_efficient_level(min_rate, level):
    # The rates are 1, 3.46, 5.67 and 6.66, for 0.11, 0.2, 0.6 and 1.1 drawn.
    fields = {"objective": "energy_efficiency", "circuit_power": 0.1, "min_rate": min_rate}
    assert baselines.equal_power(one_cell(100, [0.01, 0.1, 0.5, 1], **fields)).power == level


def test_frequency_reuse_keeps_its_pattern():
    net = jsppa.Scenario(subchannels=6).drop()
    pattern = baselines.frequency_reuse(net).power > 0
    muted = baselines.frequency_reuse(replace(net, power_levels="on_off"))
    np.testing.assert_array_equal(muted.power, pattern * net.pmax / 6)


def test_random_draws_each_level_alike():
    net = jsppa.Network(np.ones((1, 600, 1, 600)), power_levels=[0.01, 1, 5])
    levels, counts = np.unique(baselines.random(net).power, return_counts=True)
    assert levels.tolist() == [0, 0.01, 1] and abs(counts - 200).max() < 40


def test_binary_power_is_the_best_choice_at_its_level():
    net = replace(jsppa.D2DScenario(links=6, side_m=100).drop(), power_levels=[1e-5, 1e-4])
    choices = itertools.product((0, 1e-4), repeat=6)
    best = max(jsppa.sum_rate(net, jsppa.Allocation(power)) for power in choices)
    assert jsppa.sum_rate(net, baselines.binary_power(net)) == pytest.approx(best)


def fplinq_as_published(gain, weight, power, noise):
    """`gain[i][j]` is from transmitter j to receiver i."""
    links = range(len(gain))
    x = [1.0 for _ in links]
    for _ in range(100):
        signal = [gain[i][i] * power[i] * x[i] for i in links]
        rest = [sum(gain[i][j] * power[j] * x[j] for j in links if j != i) + noise for i in links]
        z = [signal[i] / rest[i] for i in links]
        y = [(weight[i] * (1 + z[i]) * signal[i]) ** 0.5 / (signal[i] + rest[i]) for i in links]
        for i in links:
            top = y[i] * (weight[i] * (1 + z[i]) * gain[i][i] * power[i]) ** 0.5
            x[i] = min(1, (top / sum(y[j] ** 2 * gain[j][i] * power[i] for j in links)) ** 2)
    return [x[i] ** 0.5 > 0.5 for i in links]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("levels", ["on_off", None])
def test_fplinq_follows_its_paper(seed, levels):
    weight, pmax = np.random.default_rng(seed).uniform(0.2, 5, (2, 20))
    net = jsppa.D2DScenario(links=20, side_m=300, power_levels=levels).drop(seed)
    net = replace(net, weights=weight, pmax=pmax)
    on = fplinq_as_published(net.gain[0, :, 0].tolist(), weight, pmax, net.noise.item(0))
    assert 0 < sum(on) < 20
    np.testing.assert_array_equal(baselines.fplinq(net).power[0], on * pmax)
