import dataclasses
import itertools

import numpy as np
import pytest
from brute_force import random_network
from fair_reference import OBJECTIVES, best_known, feasible_value, rates_of

import jsppa
from jsppa import Scenario, baselines

pytestmark = pytest.mark.filterwarnings("error")


def every_schedule(net):
    """[schedule, subchannel, cell] for a network of one cell."""
    choices = itertools.product(range(net.users_per_cell), repeat=net.subchannels)
    return np.array(list(choices))[..., None]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("subchannels", "slack"), [(5, 1e-12), (9, 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_equal_power_finds_about_the_best_schedule(objective, subchannels, slack, seed):
    net = random_network(np.random.default_rng(seed), subchannels, 1, 3)
    power, users = np.tile(net.pmax / subchannels, (subchannels, 1)), every_schedule(net)
    edge = rates_of(net, power, users).min(axis=(1, 2)).max()
    for share in 0.6, 0.9999:
        net = dataclasses.replace(net, objective=objective, min_rate=share * edge)
        allocation = baselines.equal_power(net)
        np.testing.assert_allclose(allocation.power, power)
        best = feasible_value(net, power, users).max()
        assert jsppa.utility(net, allocation) == pytest.approx(best, rel=slack)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("shape", [(1, 4, 1), (3, 2, 2)])
def test_priced_waterfilling_is_near_the_optimum_of_a_small_network(objective, shape):
    rng = np.random.default_rng(5)
    net = dataclasses.replace(random_network(rng, *shape), objective=objective, min_rate=0.3)
    known = best_known(net, rng)
    assert jsppa.utility(net, baselines.priced_waterfilling(net)) >= 0.97 * known > 0


@pytest.mark.parametrize(
    "fields", [{"objective": "proportional_fair"}, {"objective": "max_min"}, {"min_rate": 25}]
)
def test_the_strong_baseline_beats_the_simple_one(fields):
    net = Scenario(cells=3, **fields).drop(seed=0)
    simple, strong = baselines.equal_power(net), baselines.priced_waterfilling(net)
    upper = jsppa.capacity(net).upper
    assert 0.6 * upper < jsppa.utility(net, simple) < jsppa.utility(net, strong) <= upper
    assert jsppa.utility(net, strong) > 0.99 * upper


@pytest.mark.parametrize("name", ["equal_power", "frequency_reuse", "priced_waterfilling"])
@pytest.mark.parametrize("subchannels", [1, 12])
def test_minimums_out_of_reach_give_an_allocation_that_gets_no_score(name, subchannels):
    scenario = Scenario(
        cells=3, users_per_cell=1, subchannels=subchannels, min_rate=11 * subchannels
    )
    net = scenario.drop(seed=0)
    allocation = getattr(baselines, name)(net)
    assert jsppa.sum_rate(net, allocation) > 0
    with pytest.raises(ValueError, match="short of its min_rate"):
        jsppa.utility(net, allocation)


@pytest.mark.parametrize(
    "name",
    [
        "iterative_waterfilling",
        "binary_power",
        "fplinq",
        "wmmse",
        "fractional_programming",
        "scale",
    ],
)
def test_the_sum_rate_baselines_say_what_they_ignore(name):
    plain = Scenario(cells=2, subchannels=4).drop(seed=0)
    method = getattr(baselines, name)
    with pytest.warns(UserWarning, match=f"{name} .* objective and min_rate"):
        fair = method(dataclasses.replace(plain, objective="max_min", min_rate=1))
    np.testing.assert_array_equal(fair.power, method(plain).power)
    np.testing.assert_array_equal(fair.user, method(plain).user)


@pytest.mark.parametrize("fields", [{"objective": "proportional_fair"}, {"min_rate": 1.5}])
def test_the_strong_baseline_holds_up_with_about_one_subchannel_for_each_user(fields):
    net = Scenario(cells=3, users_per_cell=14, subchannels=15, **fields).drop(seed=1)
    simple, strong = baselines.equal_power(net), baselines.priced_waterfilling(net)
    assert jsppa.utility(net, strong) > jsppa.utility(net, simple) > 0
