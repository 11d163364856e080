"""The ranking table, its exports and its plots, on a sweep whose numbers are written by hand."""

import csv
import dataclasses
import io
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jsppa
from jsppa import plots

LOWER = np.array([100.0, 200, 400, 100])
SHARES = np.array([0.5, 0.6, 0.7, 0.6])


def sweep_of(**rates):
    rates = {"capacity": LOWER, **rates}
    lower = xr.DataArray(list(rates.values()), {"method": list(rates)}, ("method", "drop"))
    upper = (1.01 * lower).where(lower.method == "capacity")
    return xr.Dataset({"lower": lower, "upper": upper, "seconds": lower / 1e5})


def test_shares_intervals_and_order():
    table = jsppa.rank(sweep_of(poor=SHARES * LOWER, good=0.9 * LOWER), confidence=0.9).table
    assert table["rank"].to_dict() == {"capacity": 1, "good": 2, "poor": 3}
    poor = table.loc["poor"]
    low, high = scipy.stats.ttest_1samp(SHARES, 0).confidence_interval(0.9)
    assert_allclose([poor.share_low, poor.share_high], [0.6 / 1.01, 0.6])
    assert_allclose([poor.interval_low, poor.interval_high], [low / 1.01, high])
    assert_allclose([poor.rate, poor.seconds], [127.5, 90e-5])
    assert table.share_high["capacity"] == 1


def test_printed_shares_are_rounded_outwards():
    assert "59.40–60.01" in repr(jsppa.rank(sweep_of(poor=0.600001 * LOWER)))


def test_grid_points_do_not_count_as_more_drops():
    ds = sweep_of(poor=SHARES * LOWER)
    once, thrice = jsppa.rank(ds).table, jsppa.rank(ds.expand_dims(pmax_dbm=3)).table
    assert_allclose(thrice.interval_low, once.interval_low)
    assert (thrice.networks == 12).all()


def test_a_method_gains_nothing_by_failing_on_hard_networks():
    ds = sweep_of(choosy=[100, 200, np.nan, 100], never=LOWER * np.nan, poor=SHARES * LOWER)
    ranking = jsppa.rank(ds)
    assert list(ranking.table.index) == ["capacity", "poor", "choosy", "never"]
    assert list(ranking.table["rank"].isna()) == [False, False, True, True]
    assert "3 of 4" in repr(ranking) and "0 of 4" in ranking.to_latex()


def test_one_drop_and_no_capacity():
    ds = sweep_of(poor=SHARES * LOWER)
    assert np.isnan(jsppa.rank(ds.isel({"drop": [0]})).table.interval_low).all()
    assert (jsppa.rank(0 * ds).table.share_low == 1).all()
    with pytest.raises(ValueError, match="no results of 'capacity'"):
        jsppa.rank(ds.sel({"method": ["poor"]}))
    with pytest.raises(ValueError, match="not a sweep"):
        jsppa.rank(ds.lower)


def test_users_rates_leave_out_absent_users():
    ds = sweep_of()
    ds["user_rate"] = xr.ones_like(ds.lower) * xr.DataArray([[0, 2], [4, np.nan]])
    row = jsppa.rank(ds).table.loc["capacity"]
    assert_allclose([row.user_rate_p5, row.user_rate_median, row.unserved], [0, 2, 1 / 3])


NAMES = {
    "=1+1": ("'=1+1", "=1+1"),
    " @SUM(A1)": ("' @SUM(A1)", " @SUM(A1)"),
    "-a--b": ("'-a--b", "-{}a-{}-{}b"),
    "1/2": ("'1/2", "1/2"),
    'a,"b";=c': ('a,"b";=c', r"a,\texttt{\char34}b\texttt{\char34};=c"),
    "_R&D 5% #1": ("_R&D 5% #1", r"\_R\&D 5\% \#1"),
    r"$\bad{x}^2$": (r"$\bad{x}^2$", r"\$\textbackslash{}bad\{x\}\textasciicircum{}2\$"),
    "<b>αλ": ("<b>αλ", r"\textless{}b\textgreater{}$\alpha$$\lambda$"),
}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text(name, tmp_path):
    ranking, (in_csv, in_latex) = jsppa.rank(sweep_of(**{name: SHARES * LOWER})), NAMES[name]
    ranking.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8-sig") == ranking.to_csv()
    row = list(csv.DictReader(io.StringIO(ranking.to_csv())))[1]
    assert (row["method"], float(row["share_high"])) == (in_csv, pytest.approx(0.6))
    ranking.to_latex(tmp_path / "t.tex")
    assert f"\n2 & {in_latex} & 59.40--60.01 & " in (tmp_path / "t.tex").read_text("utf-8")
    cell = ElementTree.fromstring(ranking._repr_html_()).findall("tbody/tr")[1][1]
    assert "".join(cell.itertext()) == name


def test_plots_of_a_ranking():
    name = r"_$\bad$"
    ranking = jsppa.rank(sweep_of(**{name: SHARES * LOWER, "never": LOWER * np.nan}))
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plots.method_shares(ranking, left) is left
    assert_allclose(left.lines[-1].get_xydata(), [[60 / 1.01, 1]])
    assert plots.shortfall_against_time(ranking, right) is right
    assert_allclose(right.lines[-1].get_xydata(), [[0.9, 100 - 60 / 1.01]])
    assert len(right.get_legend().get_texts()) == 2
    figure.savefig(io.BytesIO())


def test_plots_of_users_rates():
    left, right = Figure().subplots(1, 2)
    plots.user_rate_distribution({"a": [[3, 0], [np.nan, 1]]}, left)
    assert_allclose(left.lines[0].get_xydata(), [[0, 0], [0, 100 / 3], [1, 200 / 3], [3, 100]])
    net = jsppa.Scenario(cells=2, users_per_cell=1, user_distance_m=300).drop(0)
    plots.user_rate_against_distance(net, {"a": [[5], [7]]}, right)
    assert_allclose(right.lines[0].get_xydata(), [[300, 5], [300, 7]])
    with pytest.raises(ValueError, match=r"pass \[cell, user\]"):
        plots.user_rate_against_distance(net, {"a": [5, 7]}, right)


def test_unserved_counts_under_a_stated_rate():
    ds = sweep_of()
    ds["user_rate"] = xr.ones_like(ds.lower) * xr.DataArray([[0, 1e-30], [1e-7, 0.01]])
    ranking = jsppa.rank(ds)
    assert ranking.table.unserved["capacity"] == 3 / 4
    assert "Unserved (% under 0.001 bit/s/Hz)" in repr(ranking)
    assert jsppa.rank(ds, unserved_below=0.1).table.unserved["capacity"] == 1


@pytest.mark.parametrize("encoding", ["cp932", "cp949", "cp437", "ascii"])
def test_a_ranking_and_a_score_print_in_any_code_page(encoding, monkeypatch):
    ranking = jsppa.rank(sweep_of(**{"mine ☃": SHARES * LOWER, "never": LOWER * np.nan}))
    score = jsppa.score(jsppa.Network([[[[1.0]]]]), jsppa.baselines.equal_power)
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), encoding))
    print(ranking, repr(ranking), score, sep="\n", flush=True)
    assert terminal.buffer.getvalue().count(b"59.40-60.01") == 2


def test_misses_are_counted_and_infeasible_networks_count_for_nobody():
    ds = sweep_of(mine=[50, np.nan, np.nan, np.nan]).copy(deep=True)
    # The third network has no allocation yet, and the fourth is proved to have none.
    ds.lower[0, 2:], ds.upper[0, 3] = -np.inf, -np.inf
    statuses = [
        ["converged"] * 2 + ["time_limit", "infeasible"],
        ["heuristic"] + ["infeasible"] * 3,
    ]
    messages = [[""] * 4, ["", "over its power budget", "short of its min_rate", "min_rate"]]
    ds["status"], ds["message"] = (ds.lower.dims, statuses), (ds.lower.dims, messages)
    ranking = jsppa.rank(ds)
    counts = ranking.table[["scored", "networks", "missed_min_rate"]]
    assert counts.T.to_dict("list") == {"capacity": [2, 3, 0], "mine": [1, 3, 1]}
    assert_allclose(ranking.table.share_low, [1 / 1.01, 0.5 / 1.01])
    assert "Missed a minimum rate" in ranking.to_latex() and "cannot be met: 1" in str(ranking)
    with pytest.raises(ValueError, match="sweep a lower min_rate"):
        jsppa.rank(ds.isel({"drop": [3]}))


def test_plots_of_a_ranking_take_a_sweep():
    ds = sweep_of(poor=SHARES * LOWER).rename(drop="sample", method="algorithm")
    ds.seconds[1] = np.nan
    left, middle, right = Figure().subplots(1, 3)
    assert_allclose(plots.method_shares(ds, left).lines[-1].get_xydata(), [[60 / 1.01, 1]])
    assert_allclose(plots.shortfall_against_time(ds, middle).lines[-1].get_ydata(), 100 - 60 / 1.01)
    with pytest.raises(ValueError, match="keep=True"):
        plots.user_rate_distribution(ds, right)
    assert len(plots.user_rate_distribution(ds.assign(user_rate=ds.lower), right).lines) == 2
    with pytest.raises(ValueError, match="ranking is a DataArray: pass a sweep"):
        plots.method_shares(ds.lower)


def test_the_best_value_of_any_algorithm_is_the_least_that_the_optimum_can_be():
    table = jsppa.rank(sweep_of(better=1.005 * LOWER, poor=0.5 * LOWER)).table
    assert_allclose(table.share_high, [1, 1 / 1.005, 0.5 / 1.005])


def test_a_value_over_the_bound_is_named_and_not_scored():
    with pytest.warns(RuntimeWarning, match="odd is over the upper bound on 2 networks.* on 1 of"):
        table = jsppa.rank(sweep_of(odd=LOWER * [1.5, 1.01 + 1e-8, 0.505, 0.505])).table
    assert table.scored.to_dict() == {"capacity": 4, "odd": 3}
    assert_allclose(table.share_low["odd"], 2 / 3)
    assert table.share_high["capacity"] == 1


def test_a_value_on_a_network_that_is_proved_infeasible_is_named():
    ds = sweep_of(odd=0.5 * LOWER)
    ds.lower[0, 0] = ds.upper[0, 0] = -np.inf
    with pytest.warns(RuntimeWarning, match="odd is over the upper bound on 1 network.*min_rate"):
        assert jsppa.rank(ds).infeasible == 1


def test_the_solvers_gap_is_drawn_apart_from_the_sampling_error():
    ax = plots.method_shares(sweep_of(poor=SHARES * LOWER), Figure().subplots())
    whiskers, bar, _ = ax.lines[-3:]
    assert_allclose(bar.get_xdata(), [60 / 1.01, 60])
    low, high = scipy.stats.ttest_1samp(100 * SHARES, 0).confidence_interval()
    assert_allclose(whiskers.get_xdata(), [low / 1.01, high])
    assert bar.get_linewidth() > 3 * whiskers.get_linewidth()


def test_the_cell_edge_is_in_the_table_in_either_unit(tmp_path):
    rates = np.arange(1, 22)
    nets = [jsppa.Network([[[[2.0**rate - 1]]]], subchannel_bandwidth_hz=5e5) for rate in rates]
    options = {"algorithms": "capacity", "keep": True, "progress": False}
    jsppa.sweep(nets, out=tmp_path / "s.nc", **options)
    ds = jsppa.load_results(tmp_path / "s.nc")
    assert "Cell edge (5%, bit/s/Hz)" in str(jsppa.rank(ds))
    assert " 2.00 & 11.00 " in jsppa.rank(ds).to_latex()
    ranking = jsppa.rank(ds, unit="Mbit/s")
    assert "Median user (Mbit/s)" in str(ranking) and " 1.000 & 5.500 " in ranking.to_latex()
    ax = plots.user_rate_distribution(ds, Figure().subplots(), unit="Mbit/s")
    assert_allclose(ax.lines[0].get_xdata()[1:], rates / 2)
    assert "Mbit/s" in ax.get_xlabel()
    unknown = jsppa.sweep([nets[0], jsppa.Network([[[[1.0]]]])], **options)
    with pytest.raises(ValueError, match="bandwidth is not known"):
        jsppa.rank(unknown, unit="Mbit/s")


def test_mbit_per_second_follow_a_swept_bandwidth():
    scenario, widths = jsppa.Scenario(cells=1, subchannels=2), [None, 2e6]
    ds = jsppa.sweep(scenario, {"bandwidth_hz": widths}, samples=1, algorithms="capacity")
    nets = [dataclasses.replace(scenario, bandwidth_hz=w).drop((0, 0)) for w in widths]
    rates = [jsppa.sum_rate(n, jsppa.capacity(n).allocation, unit="Mbit/s") for n in nets]
    for part, expected in (ds, np.mean(rates)), (ds.isel(bandwidth_hz=1), rates[1]):
        assert jsppa.rank(part, unit="Mbit/s").table.rate.item() == pytest.approx(expected)


def test_statistics_say_when_they_leave_out_a_user_with_no_path():
    net = jsppa.load_network([[100, 1], [1, 100], [0, 0]], ("user", "bs"))
    ds = jsppa.sweep([net], algorithms="capacity", keep=True, progress=False)
    for show in jsppa.rank, lambda ds: plots.user_rate_distribution(ds, Figure().subplots()):
        with pytest.warns(UserWarning, match="gains are all zero"):
            show(ds)
