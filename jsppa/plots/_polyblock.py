"""Algorithms 1 and 2 at work. Two cells on one subchannel can be drawn in the plane of z."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from jsppa._model.allocation import all_sinr
from jsppa._model.bounds import Bounds
from jsppa._model.checks import Floats, Ints
from jsppa._model.labels import name_of
from jsppa._model.network import Network
from jsppa._model.objectives import check_sum_rate
from jsppa._scoring.statistics import dimensions
from jsppa._scoring.sweeps import unconverged_gap
from jsppa.plots._style import RATE_LABEL, as_text, axes, method_color, method_styles
from jsppa.polyblock import Projection, Step
from jsppa.polyblock._vertices import recorded_steps

_REGION, _CUT = "#56B4E9", "#D55E00"


def normal_set(net: Network, corners: ArrayLike = (), ax: Axes | None = None) -> Axes:
    """The set Z of (P3) for the first user of two cells, and a polyblock with these `corners`.

    `corners` is ``[vertex, cell]``, in SINRs: the paper's z - 1.
    """
    ax = _draw_region(net, np.zeros(2, int), ax)
    _draw_polyblock(1 + np.reshape(corners, (-1, 2)), ax)
    return _with_legend(ax)


def polyblock_step(
    net: Network, step: Step, ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """One recorded iteration of Algorithm 1 for two cells, for the users of its chosen vertex."""
    user = step.users[step.chosen]
    ax = _draw_region(net, user, ax)
    _draw_polyblock(1 + step.vertices[(step.users == user).all(axis=1)], ax)
    z, projection = 1 + step.vertex, 1 + step.projection
    weight = net.weights[[0, 1], user]
    if weight.all():
        first = np.geomspace(*ax.get_xlim(), 200)
        second = z[1] * (z[0] / first) ** (weight[0] / weight[1])
        ax.plot(first, second, ":", color=method_color("paper_upper"), label="$f(z)$ = upper bound")
    cut: dict[str, Any] = {"color": _CUT, "alpha": 0.25, "linewidth": 0, "label": "To be cut off"}
    ax.add_patch(Rectangle((projection[0], projection[1]), *(z - projection), **cut))
    ax.plot(*np.transpose([z, projection]), color=_CUT, linewidth=1.2)
    ax.plot(*z, "s", color=_CUT, label="Best vertex $z_n$")
    ax.plot(*projection, "o", color="black", markersize=5, label=r"Projection $\pi(z_n)$")
    return _with_legend(ax) if legend else ax


def projection_iterates(net: Network, projection: Projection, ax: Axes | None = None) -> Axes:
    """Algorithm 2 for two cells, up close: what each p_t reaches, and the ray's point under that.

    A new figure also shows the whole of Z beside it.
    """
    user = np.maximum(np.asarray(projection.allocation.user)[0], 0)
    panels = [ax] if ax else plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")[1]
    *wholes, zoom = panels = [_draw_region(net, user, panel) for panel in panels]
    z = 1 + projection.vertex
    reached = _z(net, user, projection.powers)
    on_ray = 1 + np.outer(projection.scales, projection.vertex)
    ray = 1 + np.outer(np.linspace(0, 1, 400) ** 4, projection.vertex)
    for panel in panels:
        panel.plot(*ray.T, color=_CUT, linewidth=1, label="Ray from 1 to $z$")
        panel.plot(*z, "s", color=_CUT, label="Vertex $z$")
    zoom.plot(*reached.T, "o", color="black", fillstyle="none", label=r"$1 + \gamma(p_t)$")
    zoom.plot(*on_ray.T, ".", color="black", label=r"$1 + \theta_t (z - 1)$")
    for t, (point, under) in enumerate(zip(reached, on_ray, strict=True)):
        zoom.plot(*np.transpose([point, under]), ":", color="black", linewidth=1)
        if t < 3:  # Later ones fall on top of each other.
            text = ["t = 0", "t = 1", "t ≥ 2"][t]
            zoom.annotate(text, point, (7, 3), textcoords="offset points")
    points = np.vstack([reached, on_ray])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(high / low, 1.01) ** 0.15
    xlim, ylim = np.transpose([low / margin, high * margin])
    zoom.set(xlim=xlim, ylim=ylim)
    for whole in wholes:
        whole.add_patch(Rectangle(low / margin, np.ptp(xlim), np.ptp(ylim), fill=False, ec="0.3"))
        zoom.set_title("The box, enlarged")
    return _with_legend(zoom)


def polyblock_bounds(result: Bounds, ax: Axes | None = None) -> Axes:
    """The bounds of a recorded run of Algorithm 1, iteration by iteration."""
    steps = recorded_steps(result)
    ax = axes(ax, (4.8, 3.4))
    upper, lower = [step.upper for step in steps], [step.lower for step in steps]
    ax.plot(upper, color=method_color("paper_upper"), label="Upper bound")
    ax.plot(lower, color=method_color("paper_lower"), label="Lower bound")
    ax.set(xlabel="Iteration $n$", ylabel=RATE_LABEL)
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False, loc="upper right")
    return ax


def smallest_sinr(result: Bounds, ax: Axes | None = None) -> Axes:
    """The smallest SINR of the best vertex in a recorded run of Algorithm 1: how it stalls."""
    least = [
        step.vertex.min(where=step.vertex > 0, initial=np.inf) for step in recorded_steps(result)
    ]
    ax = axes(ax, (4.8, 3.4))
    ax.semilogy(least, color=method_color("polyblock"))
    ax.set(xlabel="Iteration $n$", ylabel="Smallest SINR of the best vertex")
    return ax


def cost_against_cells(
    results: Mapping[str, Iterable[Bounds]] | xr.Dataset, ax: Axes | None = None
) -> Axes:
    """Each method's iterations or nodes against K: a dot for each result, a line for the median.

    Results that stopped at a limit would have needed more, and are counted above the axes. A sweep
    over `cells` keeps no counts, so its run times are drawn.
    """
    if isinstance(results, xr.Dataset):
        costs, quantity, gap = _run_times(results), "Run time (s)", unconverged_gap(results)
    else:
        lists = {name: list(found) for name, found in results.items()}
        costs = {n: [(r.allocation.power.shape[1], _cost(r)) for r in lists[n]] for n in lists}
        gaps = [r.gap for r in lists.get("capacity", ()) if r.status != "converged"]
        quantity, gap = "Iterations or nodes", max(gaps, default=None)
    ax = axes(ax)
    styles = method_styles(costs, ax, gap)
    for place, (name, rows) in enumerate(costs.items()):
        cells, cost = np.reshape(rows, (-1, 2)).T
        color, sizes = styles[name]["color"], np.unique(cells)
        ax.plot(cells, cost, "o", color=color, markersize=4, alpha=0.6, markeredgewidth=0)
        medians = [np.median(cost[cells == size]) for size in sizes]
        ax.plot(sizes, medians, color=color, label=styles[name]["label"])
        for size, count in zip(*np.unique(cells[np.isinf(cost)], return_counts=True), strict=True):
            top, height = ax.get_xaxis_transform(), 1 + 0.13 * place
            ax.plot(size, height, "^", color=color, transform=top, clip_on=False)
            ax.text(size, height + 0.03, f"{count} unfinished", transform=top, ha="center", size=8)
    ax.margins(0.08, 0.15)
    ax.set(yscale="log", xlabel="Cells $K$", ylabel=quantity)
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _run_times(ds: xr.Dataset) -> dict[str, list[tuple[int, float]]]:
    """Each algorithm's (cells, seconds) in a sweep, with inf where it stopped at a limit."""
    if "cells" not in ds.dims or "seconds" not in ds:
        raise ValueError("results is no sweep over cells: pass one with over={'cells': [2, 3, 4]}")
    algorithm = dimensions(ds)[1]
    stopped = ds.upper.notnull() & ~ds.status.isin(["converged", "infeasible"])
    table = ds.seconds.where(~stopped, np.inf).to_dataframe().dropna(subset="seconds").reset_index()
    groups = table.groupby(algorithm, sort=False)
    return {str(name): list(zip(rows.cells, rows.seconds, strict=True)) for name, rows in groups}


def _cost(result: Bounds) -> float:
    return max(result.nodes, 1) if result.status == "converged" else np.inf


def _z(net: Network, user: Ints, power: Floats) -> Floats:
    """``[point, cell]`` 1 + SINR of two links, at these ``[point, cell]`` powers."""
    return 1 + all_sinr(net, power)[:, [0, 1], user]


def _draw_region(net: Network, user: Ints, ax: Axes | None) -> Axes:
    if (check_sum_rate(net, "the paper's set Z").cells, net.subchannels) != (2, 1):
        raise ValueError(f"net is {net}: only 2 cells on 1 subchannel can be drawn in a plane")
    # On the boundary, one of the two cells is at full power.
    rising = np.append(0, np.geomspace(1e-12, 1, 600))
    full = np.ones_like(rising)
    edge = _z(net, user, net.pmax * np.c_[np.r_[rising, full], np.r_[full, rising[::-1]]])
    ax = axes(ax, (6.2, 3.9), grid=False)
    ax.fill(
        *np.vstack([[1, 1], edge]).T, color=_REGION, alpha=0.7, label="Feasible set $Z$", zorder=1
    )
    most = np.maximum(edge.max(axis=0), 1 + 1e-9)
    if most.max() > 100:
        ax.set(xscale="log", yscale="log", xlim=(1, most[0] ** 1.07), ylim=(1, most[1] ** 1.07))
    else:
        ax.set(xlim=(1, 1.07 * most[0] - 0.07), ylim=(1, 1.07 * most[1] - 0.07))
    x, y = (as_text(name_of(net.labels, "cell", cell)) for cell in range(2))
    ax.set(xlabel=f"$z_0$ = 1 + SINR in cell {x}", ylabel=f"$z_1$ = 1 + SINR in cell {y}")
    return ax


def _draw_polyblock(corners: Floats, ax: Axes) -> None:
    if not len(corners):
        return
    first, second = corners[np.argsort(corners[:, 0])].T
    height = np.maximum.accumulate(second[::-1])[::-1]
    color = method_color("polyblock")
    ax.stairs(height, np.r_[1, first], baseline=1, fill=True, color=color, alpha=0.2, zorder=0)
    ax.stairs(height, np.r_[1, first], baseline=1, color=color, linewidth=1.4, zorder=2)
    ax.plot(first, second, "s", color=color, markersize=4, label="Polyblock's vertices")


def _with_legend(ax: Axes) -> Axes:
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
