import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jsppa
from jsppa import plots


@pytest.fixture
def ds():
    """Its powers are out of order, and its values tell every axis from the others."""
    coords = {"pmax_dbm": [40, 20, 30], "drop": range(4), "method": ["capacity", "paper_bounds"]}
    power, drop, method = (
        xr.DataArray(values, {name: coords[name]})
        for name, values in zip(coords, ([40, 20, 30], [-3, -1, 1, 3], [5.0, 0.0]), strict=True)
    )
    lower = power + drop + method
    return xr.Dataset({"lower": lower, "upper": lower + 8, "gap": 8 / lower})


@pytest.fixture
def ax():
    return Figure().subplots()


def curves(ax):
    return {bars.get_label(): bars.lines[0].get_xydata().tolist() for bars in ax.containers}


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_interval_is_students_and_skips_failed_points(confidence):
    sample = np.random.default_rng(0).normal(size=7)
    summary = jsppa.mean_over_drops(xr.DataArray([*sample, np.nan], dims="drop"), confidence)
    expected = stats.ttest_1samp(sample, 0).confidence_interval(confidence)
    assert (summary.low.item(), summary.high.item()) == pytest.approx(expected)
    assert summary.drops == 7


@pytest.mark.filterwarnings("error")
def test_one_drop_has_a_mean_and_no_interval():
    summary = jsppa.mean_over_drops(xr.DataArray([2.0], dims="drop"))
    assert summary.average == 2
    assert np.isnan(summary.low)


def test_each_method_gets_a_line_with_its_interval(ds, ax):
    assert plots.sweep_mean(ds.lower, ax) is ax
    assert curves(ax) == {
        "Certified optimum": [[20, 25], [30, 35], [40, 45]],
        "Paper's bounds": [[20, 20], [30, 30], [40, 40]],
    }
    bar = ax.containers[1].lines[2][0].get_segments()[0][:, 1]
    assert bar == pytest.approx(stats.ttest_1samp([17, 19, 21, 23], 0).confidence_interval())
    assert "dBm" in ax.get_xlabel()


def test_the_legend_says_what_the_bars_are(ds):
    first, second, third = Figure().subplots(3)
    title = plots.sweep_rates(ds, first).get_legend().get_title().get_text()
    assert "4 networks" in title and "95% confidence" in title
    title = plots.sweep_mean(ds.lower, second, confidence=0.8).get_legend().get_title().get_text()
    assert "80% confidence" in title
    assert not plots.sweep_gap(ds.isel({"drop": [0]}), third).get_legend().get_title().get_text()


def test_a_sweep_of_the_efficiency_is_labelled_as_one(ax):
    scenario = jsppa.Scenario(cells=1, subchannels=2, objective="energy_efficiency")
    over = {"amplifier_efficiency": [0.2, 0.4]}
    ds = jsppa.sweep(scenario, over, samples=2, algorithms="capacity", progress=False)
    assert plots.sweep_rates(ds, ax).get_ylabel() == "Energy efficiency (bit/s/Hz per W)"
    assert ax.get_xlabel() == "Efficiency of the amplifier"


def test_rates_are_the_papers_two_bounds_and_the_capacity(ds, ax):
    at_20_dbm = {label: xy[0][1] for label, xy in curves(plots.sweep_rates(ds, ax)).items()}
    assert at_20_dbm == {
        "Paper's upper bound": 28,
        "Certified optimum": 25,
        "Paper's lower bound": 20,
    }


def test_gap_is_the_papers_in_percent_on_new_axes(ds):
    ax = plots.sweep_gap(ds)
    plt.close(ax.figure)
    (xy,) = curves(ax).values()
    assert xy[0] == pytest.approx([20, np.mean(800 / np.array([17, 19, 21, 23]))])


def test_mistakes_name_their_cure(ds, ax):
    with pytest.raises(ValueError, match=r"fix any other with \.sel"):
        plots.sweep_mean(ds.lower.expand_dims(isd_m=[500, 1500]), ax)
    with pytest.raises(ValueError, match="no results of capacity"):
        plots.sweep_rates(ds.sel({"method": ["paper_bounds"]}), ax)
    with pytest.raises(ValueError, match="no dimension `drop`"):
        plots.sweep_mean(ds.lower.mean("drop"), ax)
    with pytest.raises(ValueError, match="confidence is 95"):
        plots.sweep_mean(ds.lower, ax, confidence=95)


def test_either_spelling_draws_the_same(ds):
    renamed = ds.rename(drop="sample", method="algorithm")
    for plot in (plots.sweep_rates, plots.sweep_gap, plots.sweep_looseness):
        old, new = Figure().subplots(1, 2)
        assert curves(plot(renamed, new)) == curves(plot(ds, old))


@pytest.mark.parametrize("one_by_one", [False, True])
def test_any_two_algorithms_look_different_and_all_are_in_the_legend(ds, ax, one_by_one):
    names = ["greedy", "dnn", "_mine", *(f"net {i}" for i in range(9))]
    values = ds.lower.isel({"method": 0}, drop=True).expand_dims(algorithm=names)
    for part in [values.sel(algorithm=name) for name in names] if one_by_one else [values]:
        plots.sweep_mean(part, ax)
    lines = [bars.lines[0] for bars in ax.containers]
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == len(names)
    assert lines[0].get_color() != lines[1].get_color()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names


def test_rates_without_the_papers_bounds_are_each_algorithms(ds, ax):
    ds = ds.assign_coords(method=["capacity", "wmmse"], objective="max_min")
    at_20_dbm = {label: xy[0][1] for label, xy in curves(plots.sweep_rates(ds, ax)).items()}
    assert at_20_dbm == {"Certified optimum": 25, "WMMSE": 20}
    assert "Least rate" in ax.get_ylabel()


def test_a_mean_says_when_it_leaves_out_infeasible_samples_and_none_has_a_place(ax):
    rates = [[4, 6], [3, -np.inf], [-np.inf, -np.inf]]
    values = xr.DataArray(rates, {"min_rate": [np.nan, 1, 2]}, ("min_rate", "sample"))
    means = plots.sweep_mean(values, ax).containers[0].lines[0]
    assert list(means.get_xdata()) == ["None", "1", "2"]
    np.testing.assert_array_equal(list(means.get_ydata()), [5, 3, np.nan])
    assert [text.get_text() for text in ax.texts] == ["1 of 2", "0 of 2"]
    assert ax.get_xlim()[1] > 2


def test_the_users_rates_have_a_curve_for_each_grid_point():
    nets, best = [jsppa.Network([[[[1.0]]]])], {"best": "capacity"}
    ds = jsppa.sweep(nets, {"pmax": [1, 3]}, algorithms=best, keep=True, progress=False)
    curves = {
        line.get_label(): line.get_xdata()[-1] for line in plots.user_rate_distribution(ds).lines
    }
    assert curves == pytest.approx({"best, pmax = 1.0": 1, "best, pmax = 3.0": 2})


def texts(ax):
    legend = ax.get_legend()
    return [t.get_text() for t in (*ax.get_yticklabels(), *(legend.get_texts() if legend else ()))]


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
def test_a_solve_that_stopped_short_is_the_best_found_with_its_gap():
    scenario, options = jsppa.Scenario(subchannels=4), {"capacity": {"time_limit": 1e-9}}
    ds = jsppa.sweep(scenario, {"cells": [6, 7]}, samples=2, options=options, keep=True)
    best = ds.sel(algorithm="capacity")
    label = f"Best found (gap up to {(best.upper / best.lower - 1).max().item():.2%})"
    for plot, source in [
        (plots.sweep_rates, ds),
        (plots.sweep_rates, best),
        (plots.sweep_mean, ds.lower),
        (plots.method_shares, ds),
        (plots.shortfall_against_time, jsppa.rank(ds)),
        (plots.user_rate_distribution, ds.isel(cells=int(best.gap.max("sample").values.argmax()))),
        (plots.cost_against_cells, ds),
    ]:
        assert label in texts(plot(source, Figure().subplots()))
    bounds = jsppa.capacity(net := scenario.drop(0), time_limit=1e-9)
    for ax in plots.brackets(bounds), plots.bound_against_price(net, bounds):
        plt.close(ax.figure)
        assert f"Best found (gap up to {bounds.gap:.2%})" in texts(ax)


def test_both_of_two_paper_algorithms_are_drawn(ds):
    other = ds.isel({"method": [1]}).assign_coords(method=["polyblock"]) + 1
    both = xr.concat([ds, other], "method")
    both.attrs["settings"] = json.dumps({"methods": {"polyblock": {"builtin": "paper_bounds"}}})
    first, second, third = Figure().subplots(3)
    at_20_dbm = {label: xy[0][1] for label, xy in curves(plots.sweep_rates(both, first)).items()}
    assert at_20_dbm["Paper's upper bound: Polyblock"] == 29
    assert sorted(at_20_dbm.values()) == [20, 21, 25, 28, 29]
    one, two = curves(plots.sweep_gap(both, second)).values()
    assert np.subtract(two, one)[:, 1] == pytest.approx(100)
    assert len(curves(plots.sweep_looseness(both, third))) == 4


def test_a_second_field_gives_a_family_of_curves(ds):
    scale = xr.DataArray([1, 2], {"cells": [3, 7]})
    first, second, third = Figure().subplots(3)
    gaps = curves(plots.sweep_gap(ds * scale, first))
    assert [label[-9:] for label in gaps] == ["cells = 3", "cells = 7"]
    assert len({bars.lines[0].get_linestyle() for bars in first.containers}) == 2
    rates = curves(plots.sweep_rates(ds * scale, second))
    assert len(rates) == 6 and rates["Paper's upper bound, cells = 7"][0] == [20, 56]
    rates = curves(plots.sweep_rates(ds.assign_coords(method=["capacity", "wmmse"]) * scale, third))
    assert len(rates) == 4 and rates["WMMSE, cells = 7"][0] == [20, 40]


def test_the_cost_against_cells_of_a_sweep_is_its_run_time(ax):
    dims, coords = ("cells", "sample"), {"cells": [2, 3]}
    seconds = xr.DataArray([[1.0, 2, 6], [4, 5, 60]], coords, dims)
    status = xr.where(seconds < 60, "converged", "time_limit")
    ds = xr.Dataset({"seconds": seconds, "status": status, "upper": seconds})
    plots.cost_against_cells(ds.expand_dims(algorithm=["polyblock"]), ax)
    (median,) = (line for line in ax.lines if line.get_label() == "Polyblock")
    assert median.get_xydata().tolist() == [[2, 2], [3, 5]]
    assert [text.get_text() for text in ax.texts] == ["1 unfinished"]
