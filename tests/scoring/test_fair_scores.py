"""Scores, sweeps, rankings and schedules under each objective, against one cell's closed forms."""

import dataclasses
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sweep_tools import Inline, assert_same

import jsppa
from jsppa import Allocation, Network, plots

# One cell, two subchannels, two users. Each hears only its own, at an SNR of 3 at full power.
GAIN = (3 * np.eye(2)).reshape(2, 1, 2, 1)
EVEN = np.log2(1 + 3 / 2)
UNEVEN = Allocation([[0.75], [0.25]], [[0], [1]])
RATES = np.log2([1 + 9 / 4, 1 + 3 / 4])
VALUES = {
    "sum_rate": (RATES.sum(), 2 * EVEN),
    "proportional_fair": (np.sqrt(RATES.prod()), EVEN),
    "max_min": (RATES.min(), EVEN),
}


def sweep(source, **arguments):
    return jsppa.sweep(source, **{"executor": Inline(), "progress": False, **arguments})


@pytest.mark.parametrize("objective", VALUES)
def test_a_score_brackets_the_share_of_the_objective(objective):
    value, optimum = VALUES[objective]
    result = jsppa.score(Network(GAIN, objective=objective), UNEVEN)
    assert result.rate == pytest.approx(value)
    lowest, highest = result.fraction
    assert lowest <= value / optimum <= highest < lowest + 0.01
    assert (objective in repr(result)) == (objective != "sum_rate")


def test_a_missed_minimum_gets_no_score():
    with pytest.raises(ValueError, match=r"user 1 of cell 0 .* 19\.3% short"):
        jsppa.score(Network(GAIN, min_rate=1), UNEVEN)


def test_users_that_were_left_out_are_said_to_be_chosen():
    net = Network(np.tile([[3.0], [1.0]], (2, 1, 1, 1)), objective="max_min")
    powers = Allocation(UNEVEN.power)
    result = jsppa.score(net, powers)
    assert result.rate == 0 and "highest weighted rate" in repr(result)
    assert not jsppa.score(net, UNEVEN).users_chosen
    assert not jsppa.score(Network(net.gain), powers).users_chosen
    with pytest.raises(ValueError, match=r"short of its min_rate.*user was left out"):
        jsppa.score(Network(net.gain, min_rate=0.1), powers)
    for algorithm in (lambda net: powers, powers.power[None]):
        with pytest.warns(RuntimeWarning, match="mine: user was left out"):
            sweep([net], algorithms={"mine": algorithm})
    with pytest.warns(RuntimeWarning, match="user was left out"):
        jsppa.schedule([net], lambda net: powers)


@pytest.mark.parametrize("other", [{"objective": "max_min"}, {"min_rate": 1}, {"min_rate": 9}])
def test_the_bounds_of_another_problem_are_refused(other):
    with pytest.raises(ValueError, match="another network"):
        jsppa.score(Network(GAIN), UNEVEN, bounds=jsppa.capacity(Network(GAIN, **other)))


def test_bounds_with_no_allocation_yet_still_give_a_proved_share():
    net = Network(GAIN, min_rate=0.5)
    bounds = dataclasses.replace(jsppa.capacity(net), allocation=None, lower=-np.inf, upper=4.0)
    assert jsppa.score(net, UNEVEN, bounds=bounds).fraction == (pytest.approx(RATES.sum() / 4), 1)
    assert "no allocation" in plots.brackets(bounds, ax=Figure().subplots()).texts[0].get_text()


def test_minimum_rates_swept_up_to_and_past_the_limit(tmp_path):
    def call(**more):
        algorithms = {"capacity": "capacity", "mine": [UNEVEN]}
        over = {"objective": list(VALUES), "min_rate": [0.5, 1, 2]}
        with pytest.warns(RuntimeWarning, match="mine was infeasible on 6 of 9"):
            return sweep([Network(GAIN)], over=over, algorithms=algorithms, keep=True, **more)

    ds = call(out=tmp_path / "s.nc")
    assert_same(call(out=tmp_path / "s.nc", executor=Inline(interrupt_after=0)), ds)
    optimum = ds.sel(algorithm="capacity", sample=0)
    values, optima = np.array(list(VALUES.values())).T
    assert_allclose(optimum.lower.sel(min_rate=1), optima, rtol=5e-3)
    beyond = optimum.sel(min_rate=2)
    assert (beyond.status == "infeasible").all() and (beyond.lower == -np.inf).all()
    assert beyond.power.isnull().all() and beyond.message.str.contains("user").all()

    ranking = jsppa.rank(ds)
    mine = ranking.table.loc["mine"]
    assert (ranking.infeasible, mine.scored, mine.missed_min_rate, mine.networks) == (3, 3, 3, 6)
    assert mine.share_low <= np.mean(values / optima) <= mine.share_high
    ax = plots.sweep_rates(ds.sel(objective="max_min"), Figure().subplots())
    assert "Least rate" in ax.get_ylabel()


@pytest.mark.filterwarnings("error")
def test_the_default_algorithms_cover_the_problem(tmp_path):
    scenario = jsppa.Scenario(cells=2, users_per_cell=2, subchannels=8)
    plain = sweep(scenario, over={"min_rate": [None]}, samples=1, keep=True, out=tmp_path / "s.nc")
    assert list(plain.algorithm) == ["paper_bounds", "capacity"]
    over = {"min_rate": [None, 0.01]}
    ds = sweep(scenario, over=over, samples=1, keep=True, out=tmp_path / "s.nc")
    assert list(ds.algorithm) == ["capacity"]
    assert (ds.user_rate[1] >= 0.01 * (1 - 1e-6)).all() and (ds.network_min_rate[0] == 0).all()
    assert ds.seconds[0, 0, 0] == plain.seconds[0, 0, 1]


def test_a_schedule_holds_each_slot_to_its_problem():
    ds = jsppa.schedule([Network(GAIN, objective="max_min")] * 2, jsppa.capacity)
    assert_allclose(ds.user_rate, np.full((2, 1, 2), EVEN), rtol=2e-2)
    nets = [Network(GAIN, min_rate=least) for least in (0.5, 2)]
    for method in (jsppa.capacity, lambda net: UNEVEN):
        with pytest.raises(ValueError, match="slot 1"):
            jsppa.schedule(nets, method)


@pytest.mark.parametrize("name", jsppa.baselines.__all__)
def test_a_sweep_warns_once_of_a_baseline_that_ignores_the_objective(name, recwarn):
    net = Network(GAIN, objective="max_min")
    getattr(jsppa.baselines, name)(net)
    alone = len(recwarn)
    recwarn.clear()
    sweep([net] * 3, algorithms=[name])
    assert [warning.filename for warning in recwarn] == [__file__] * alone


def links_sweep(algorithms, **problem):
    nets = jsppa.load_networks([[[3, 0], [0, 3]]] * 4, ("sample", "rx", "tx"), **problem)
    return jsppa.sweep(nets, algorithms=algorithms, progress=False)


def test_an_optimum_of_0_is_explained_and_its_scores_warn():
    scenario = jsppa.Scenario(cells=2, subchannels=3, objective="proportional_fair")
    bounds, why = (
        jsppa.capacity(scenario.drop()),
        "optimum is 0, since .* fewer subchannels than users",
    )
    assert re.search(why, bounds.message) and bounds.message in repr(bounds)
    with pytest.warns(RuntimeWarning, match=why):
        jsppa.score(scenario.drop(), jsppa.baselines.equal_power, bounds=bounds)
    ds = jsppa.sweep(scenario, samples=2, executor=Inline(), progress=False)
    assert (ds.message == bounds.message).all()
    with pytest.warns(RuntimeWarning, match=f"on 2 of 2 networks, the {why}"):
        jsppa.rank(ds)


def test_rank_finds_the_solver_under_any_name_and_tells_of_missing_samples():
    ds = links_sweep({"best": "capacity", "capacity": np.full((4, 2), 1 / 3)})
    assert jsppa.rank(ds).table.share_low["capacity"] == pytest.approx(0.5, rel=1e-3)
    ds.upper[0] = ds.lower[0] = np.nan
    with pytest.warns(RuntimeWarning, match="on 1 of 4 networks, there is no score"):
        assert str(jsppa.rank(ds)).endswith("has yet to run: 1")


def test_a_missed_minimum_may_count_as_0():
    with pytest.warns(RuntimeWarning, match="mine was infeasible on 1 of 4"):
        ds = links_sweep({"capacity": "capacity", "mine": [[1, 0]] + [[1, 1]] * 3}, min_rate=1)
    for as_zero, share, scored in (False, 1, 3), (True, 0.75, 4):
        row = jsppa.rank(ds, missed_as_zero=as_zero).table.loc["mine"]
        assert row.share_low == pytest.approx(share, rel=1e-3)
        assert (row.scored, row.missed_min_rate) == (scored, 1)


def test_bounds_show_a_name_as_text_and_a_tiny_gap_without_its_zeros():
    gain = xr.DataArray([1.0, 3], {"user": ["$x_$", "<b>"]})
    html = jsppa.capacity(jsppa.load_network(gain, min_rate=[[5, 0]]))._repr_html_()
    assert "user <span>$</span>x_<span>$</span> of" in html
    assert jsppa.capacity(jsppa.load_network(gain)).message.endswith("a gap of under 0.0001%")


def test_a_minimum_that_is_met_only_within_the_allowance_scores_no_silent_100_percent():
    gain, half = np.full((2, 1, 2, 1), 1e4), jsppa.Allocation([[0.5], [0.5]], [[0], [1]])
    net = jsppa.Network(gain, min_rate=9.96723, max_sinr=1000)
    for bounds in None, jsppa.capacity(net):
        with pytest.raises(ValueError, match=r"only within the allowance.*none exists"):
            jsppa.score(net, half, bounds=bounds)
    with pytest.warns(RuntimeWarning, match="only within the allowance"):
        assert jsppa.capacity(net, start=half).lower == jsppa.utility(net, half)


def test_a_hair_over_the_bound_scores_100_percent_with_a_warning():
    """Cell 0 needs half of its power, and all of that harms cell 1."""
    gain = np.array([[2.0, 0], [1, 1]])[None, :, None]
    net = jsppa.Network(gain, weights=[[0], [1]], min_rate=[[1], [0]])
    bounds = jsppa.capacity(net, tol=1e-8)
    with pytest.warns(RuntimeWarning, match="only within the allowance"):
        scored = jsppa.score(net, jsppa.Allocation([[0.5 - 5e-7, 1]], [[0, 0]]), bounds=bounds)
    assert scored.fraction == (1, 1)
