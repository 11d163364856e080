"""What the plots of the teaching notebooks draw, and what the widgets do, without a browser."""

import base64
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox

import jsppa
from jsppa import plots, polyblock, widgets
from jsppa.plots._layout import hexagons
from jsppa.plots._style import method_color, method_label

TOY = jsppa.Network(np.reshape([[15, 3], [2, 10]], (1, 2, 1, 2)))


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_each_method_has_a_colour_of_its_own():
    names = [
        *jsppa.baselines.__all__,
        "capacity",
        "paper_upper",
        "paper_lower",
        "polyblock",
        "mine",
    ]
    assert len({method_color(name) for name in names}) == len(names)
    assert [name for name in names if method_label(name) == name] == ["mine"]


@pytest.mark.parametrize("fields", [{"cells": 1}, {"cells": 2}, {"cells": 19}, {"sectors": 3}])
def test_layout_shows_every_user_inside_a_hexagon(fields, ax):
    net = jsppa.Scenario(users_per_cell=30, subchannels=1, **fields).drop(0)
    users = net.layout.user_xy_m.reshape(-1, 2)
    inside = [Path(outline).contains_points(users) for outline in hexagons(net.layout)]
    assert (np.sum(inside, axis=0) == 1).all()
    assert plots.layout(net, ax) is ax
    dots = np.vstack([collection.get_offsets() for collection in ax.collections])
    assert {*map(tuple, users / 1e3)} <= {*map(tuple, dots)}


def test_sinr_map_is_the_link_budget_of_one_cell(ax):
    plots.sinr_map(jsppa.Scenario(cells=1, shadowing_db=8), ax)
    bands = ax.collections[0]
    above_30_db = bands.get_paths()[list(bands.levels).index(30) + 1]
    loss_db = 46 - (-174 + 70 + 10) - 30
    radius_km = np.hypot(*above_30_db.vertices.T).max()
    assert radius_km == pytest.approx(10 ** ((loss_db - 128) / 37.6), rel=0.01)


@pytest.mark.parametrize(
    "fields",
    [
        {"cells": 2, "sectors": 3, "shadowing_db": 8, "users_per_cell": 2, "min_distance_m": 9},
        {"wrap_around": True, "user_distance_m": 300, "delay_profile": "EPA"},
        {"bs_xy_m": [(0, 0), (900, 0)], "user_xy_m": [[(100, 0), (200, 0)], []]},
    ],
)
def test_other_scenarios_can_be_drawn(fields):
    scenario = jsppa.Scenario(subchannels=4, **fields)
    net, figure = scenario.drop(0), Figure()
    equal, panels = jsppa.baselines.equal_power(net), iter(figure.subplots(6))
    for plot, *arguments in [
        (plots.layout, net),
        (plots.sinr_map, scenario),
        (plots.gain_against_distance, net),
        (plots.fading, net, 1),
        (plots.power_map, net, equal),
        (plots.power_by_cell, net, equal),
    ]:
        ax = next(panels)
        assert plot(*arguments, ax=ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel()
    figure.draw_without_rendering()


def test_rate_surface_marks_the_corners_where_one_cell_is_off(ax):
    plots.rate_surface(jsppa.Network(np.reshape([[9, 8], [7, 5]], (1, 2, 1, 2))), ax)
    assert drawn(ax, "Local maximum").tolist() == [[1, 0], [0, 1]]


def test_power_map_has_cells_in_rows_and_crosses_where_they_are_off(ax):
    net = jsppa.Network(np.ones((3, 2, 1, 2)), pmax=[3, 6])
    plots.power_map(net, jsppa.Allocation([[1, 2], [2, 1], [0, 3]]), ax)
    assert ax.images[0].get_array().tolist() == [[1, 2, None], [1, 0.5, 1.5]]
    assert ax.collections[0].get_offsets().tolist() == [[2, 0]]


def test_a_step_is_drawn_in_the_plane_of_z(ax):
    step = polyblock.as_printed(TOY, 0.1, record=True).history[0]
    plots.polyblock_step(TOY, step, ax)
    assert drawn(ax, "Best vertex").tolist() == [[16, 11]]
    assert drawn(ax, "$f(z)$").prod(axis=1) == pytest.approx(16 * 11)
    # On the boundary, the least powers that reach the SINRs have one cell at its budget.
    s, t = drawn(ax, "Projection")[0] - 1
    assert np.linalg.solve([[15, -3 * s], [-2 * t, 10]], [s, t]).max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.layout(TOY), "no positions"),
        (lambda: plots.sinr_map(TOY), "pass a jsppa.Scenario"),
        (lambda: plots.fading(TOY, cell=2), "from 0 to 1"),
        (lambda: plots.power_map(TOY, jsppa.Allocation(np.ones((2, 2)))), "this network needs"),
        (lambda: plots.normal_set(jsppa.Scenario().drop()), "only 2 cells"),
        (lambda: plots.polyblock_bounds(polyblock.repaired(TOY)), "record=True"),
        (lambda: plots.bound_against_price(TOY, polyblock.repaired(TOY)), "no prices"),
        (lambda: widgets.Explorer(TOY), "pass a jsppa.Scenario"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_each_slider_of_the_explorer_changes_the_network():
    figures = plt.get_fignums()
    explorer = widgets.Explorer(jsppa.Scenario(cells=2, subchannels=6, pmax_dbm=80), seed=500)
    assert (explorer.power.value, explorer.seed.value) == (80, 500)
    for slider, value in {"power": 30, "distance": 750, "cells": 1, "seed": 3}.items():
        before = explorer.picture().data
        getattr(explorer, slider).value = value
        assert explorer.picture().data != before
    net = jsppa.Scenario(cells=1, subchannels=6, pmax_dbm=30, user_distance_m=750).drop(3)
    assert explorer.certified.lower == jsppa.capacity(net).lower
    assert plt.get_fignums() == figures


def test_the_explorer_says_why_a_setting_cannot_be_drawn():
    explorer = widgets.Explorer(jsppa.Scenario(wrap_around=True, subchannels=2, pmax_dbm=0))
    explorer.cells.value = 5
    assert "wrap_around" in explorer.children[1].value


def test_rate_plots_honour_a_cap_on_the_sinr(ax):
    net = jsppa.Network(np.reshape([[90, 1], [1, 90]], (1, 2, 1, 2)), max_sinr=3)
    plots.rate_surface(net, ax)
    assert ax.collections[0].zmax == pytest.approx(4)
    (star,) = drawn(ax, "Local maximum")  # The top is flat, and has one star.
    assert jsppa.sum_rate(net, jsppa.Allocation(star)) == pytest.approx(4)
    line = plots.rate_between(net, jsppa.Allocation([1, 0]), jsppa.Allocation([0, 1]), ax)
    assert drawn(line, "Sum rate")[[0, 50, 100], 1] == pytest.approx([2, 4, 2])


@pytest.mark.parametrize("field", [{"objective": "max_min"}, {"min_rate": 1}, {"max_sinr": 3}])
def test_plots_of_the_sum_rate_refuse_another_problem(field):
    net, on = replace(TOY, **field), jsppa.Allocation([1, 1])
    run = polyblock.as_printed(TOY, 0.1, record=True)
    calls = [
        lambda: plots.normal_set(net),
        lambda: plots.polyblock_step(net, run.history[0]),
        lambda: plots.projection_iterates(net, polyblock.project(TOY, [6, 10])),
        lambda: widgets.PolyblockStepper(net, run),
    ]
    if "max_sinr" not in field:
        calls += [lambda: plots.rate_surface(net), lambda: plots.rate_between(net, on, on)]
    for call in calls:
        with pytest.raises(ValueError, match=f"this network has {next(iter(field))}"):
            call()


def test_the_iterates_of_a_projection_fill_their_axes(ax):
    assert plots.projection_iterates(TOY, polyblock.project(TOY, [6, 10]), ax) is ax
    places = ax.transLimits.transform(drawn(ax, r"$1 + \theta_t"))
    assert ((places > 0) & (places < 1)).all()
    assert (np.linalg.norm(np.diff(places[:3], axis=0), axis=1) > 0.1).all()


def test_the_explorer_solves_the_objective_that_is_chosen():
    scenario = jsppa.Scenario(cells=2, users_per_cell=2, subchannels=6)
    explorer = widgets.Explorer(scenario, time_limit=60)
    explorer.objective.value = "max_min"
    rates = jsppa.user_rates(scenario.drop(0), explorer.certified.allocation)
    assert explorer.certified.lower == rates.min() > 0 and explorer.paper is None
    assert explorer.children[1].value.startswith(f"Max-min optimum: {int(rates.min())}.")
    shown = explorer._repr_mimebundle_()["image/png"]
    assert base64.b64decode(shown) == explorer.picture().data
    explorer.objective.value = "sum_rate"
    assert explorer.paper.upper >= explorer.certified.lower > rates.sum()


def test_the_explorers_labels_follow_the_objective():
    class Undrawn(widgets.Explorer):
        def _redraw(self, change=None):
            self.figure = Figure()
            self.text = self._draw(self.figure)

    scenario = jsppa.Scenario(cells=2, users_per_cell=2, subchannels=6, circuit_power_w=20)
    explorer = Undrawn(replace(scenario, objective="energy_efficiency"), time_limit=60)
    explorer.power.value = 40
    best = explorer.certified.allocation
    efficiency = jsppa.sum_rate(scenario.drop(0), best) / (4.7 * best.power.sum() + 2 * 20)
    assert explorer.text.startswith("Energy efficiency optimum: ") and "per W" in explorer.text
    assert float(explorer.text.split()[3]) == pytest.approx(efficiency, rel=1e-3)
    axes = explorer.figure.axes
    assert "Energy efficiency (bit/s/Hz per W)" in [ax.get_xlabel() for ax in axes]
    title = f"Energy efficiency: the best powers spend {best.power.sum() / 20:.1%} of the budgets"
    assert title in [ax.get_title() for ax in axes]
    explorer.objective.value = "max_min"
    (rates,) = (ax for ax in explorer.figure.axes if ax.get_ylabel().startswith("User's rate"))
    assert drawn(rates, "Least rate")[0, 1] == drawn(rates, "Certified")[:, 1].min()


def test_the_ticks_of_a_narrow_bracket_do_not_overlap():
    net = jsppa.Scenario(pmax_dbm=14, objective="energy_efficiency").drop(0)
    ax = plots.brackets(jsppa.capacity(net), ax=Figure((5, 2)).subplots())
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2 and not any(map(Bbox.overlaps, boxes, boxes[1:]))


def test_the_explorer_keeps_a_scenarios_cap_and_minimum_rates():
    scenario = jsppa.Scenario(cells=1, users_per_cell=1, subchannels=2, max_sinr_db=0, min_rate=1)
    explorer = widgets.Explorer(scenario, time_limit=60)
    assert explorer.certified.lower == pytest.approx(2)
    explorer.power.value, explorer.distance.value = 0, 750
    assert explorer.certified.status == "infeasible"
    assert "min_rate" in explorer.children[1].value


def test_figures_use_the_networks_names_and_take_a_vector_for_one_cell():
    coords = {"subchannel": [10, 20], "cell": ["$n_$"], "user": ["Ann"]}
    net = jsppa.load_network(xr.DataArray(np.ones((2, 1, 1)), coords))
    ax = plots.power_map(net, jsppa.Allocation([0.25, 0.5]))
    ax.figure.canvas.draw()
    assert ax.images[0].get_array().tolist() == [[0.5, 1]]
    ticks = [*ax.get_xticklabels(), *ax.get_yticklabels()]
    assert [tick.get_text() for tick in ticks] == ["10", "20", r"\$n_\$"]
    assert plots.fading(net).lines[0].get_label() == "User Ann"


def test_stop_leaves_the_explorer_with_one_networks_results_and_says_so(monkeypatch):
    explorer = widgets.Explorer(jsppa.Scenario(cells=2, subchannels=2))
    before = explorer.net, explorer.paper, explorer.certified

    def stop(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(widgets, "capacity", stop)
    with pytest.raises(KeyboardInterrupt):
        explorer.cells.value = 3
    assert (explorer.net, explorer.paper, explorer.certified) == before
    assert explorer.children[1].value.startswith("Stopped")


def test_the_stepper_rounds_outwards_and_explains_a_lower_bound_that_falls():
    run = polyblock.as_printed(TOY, epsilon=0.01, record=True)
    stepper, lowers = widgets.PolyblockStepper(TOY, run), [step.lower for step in run.history]
    assert lowers[:5] != sorted(lowers[:5])
    for n, step in enumerate(run.history[:5]):
        stepper.iteration.value = n
        text = stepper.children[1].value
        lower, upper = map(float, re.search(r"of (\S+) to (\S+)", text).groups())
        assert step.lower - 1e-3 < lower <= step.lower < step.upper <= upper < step.upper + 1e-3
        assert ("can fall" in text) == (step.lower < max(lowers[: n + 1]))
