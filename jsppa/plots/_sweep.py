"""A sweep's results against the field that it swept."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from jsppa._scoring.statistics import dimensions, mean_over_drops, names_of
from jsppa._scoring.sweeps import GAP_ATTRIBUTE, unconverged_gap
from jsppa.plots._style import (
    as_text,
    axes,
    family_dashes,
    legend,
    method_color,
    method_label,
    method_styles,
    objective_label,
)

_FIELD_LABELS = {
    "pmax_dbm": r"Power budget $p_\mathrm{max}$ (dBm)",
    "user_distance_m": "Distance from user to base station (m)",
    "isd_m": "Distance between sites (m)",
    "cells": "Cells $K$",
    "users_per_cell": "Users in a cell $M$",
    "subchannels": "Subchannels $L$",
    "links": "Links",
    "side_m": "Side of the square (m)",
    "length_m": "Length of a link (m)",
    "power_levels": "Power levels",
    "power_levels_dbm": "Power levels (dBm)",
    "pmax": r"Power budget $p_\mathrm{max}$",
    "noise": "Noise power",
    "objective": "Objective",
    "min_rate": "Minimum rate of each user (bit/s/Hz)",
    "min_rate_mbps": "Minimum rate of each user (Mbit/s)",
    "max_sinr_db": "Cap on the SINR (dB)",
    "circuit_power_w": "Circuit power of each cell (W)",
    "circuit_power": "Circuit power of each cell",
    "amplifier_efficiency": "Efficiency of the amplifier",
}
_NOTE: dict[str, Any] = {"color": "0.25", "fontsize": "x-small"}
# Values over samples and swept fields, and the style of their line.
_Curve = tuple[xr.DataArray, dict[str, Any]]


def sweep_mean(
    values: xr.DataArray, ax: Axes | None = None, *, confidence: float = 0.95, **style: Any
) -> Axes:
    """The mean over samples, with its confidence interval as error bars, against one swept field.

        sweep_mean(ds.lower.sel(algorithm=["capacity", "wmmse"]))
        sweep_mean(100 * ds.gap.sel(algorithm="paper_bounds")).set(ylabel="Gap (%)")

    A point that leaves out samples, which failed or were infeasible, says how many it has.

    Args:
        values: Its dimensions are `sample`, one swept field and perhaps `algorithm`, which gives
            one line for each, in its own colour.
        style: For matplotlib's `errorbar`, such as `label`, `color` and `linestyle`.
    """
    return _draw_means(values, ax, confidence, style)


def _draw_means(
    values: xr.DataArray, ax: Axes | None, confidence: float, style: dict[str, Any], point: str = ""
) -> Axes:
    """`sweep_mean`. For one of a family of curves, `point` ends each label."""
    summary = mean_over_drops(values, confidence)
    (sample, algorithm), field = dimensions(values), _swept_field(values)
    if values[field].dtype.kind in "iuf":
        summary = summary.sortby(field)
        if summary[field].isnull().any():  # None has no place on an axis of numbers.
            summary = summary.roll({field: 1}, roll_coords=True)
            summary[field] = ["None", *(f"{value:g}" for value in summary[field].values[1:])]
    ax = axes(ax)
    lines = [summary]
    if algorithm in summary.dims:
        lines = [summary.sel({algorithm: name}) for name in summary[algorithm].values]
    names = [str(line[algorithm].item()) for line in lines if algorithm in line.coords]
    styles = method_styles(names, ax, values.attrs.get(GAP_ATTRIBUTE))
    for line, name in zip(lines, names or [""], strict=True):
        line = line.isel({dim: 0 for dim in line.dims if dim != field})
        look: dict[str, Any] = {"marker": "o", "markersize": 4, "capsize": 3, "linewidth": 1.4}
        if name:
            look |= styles[name]
        if "fmt" in style:
            look.pop("linestyle", None)
        look |= normalize_kwargs(style, Line2D)
        if point:
            look["label"] = look.get("label", "") + point
        places = line[field].values
        drawn = ax.errorbar(places, line.average, line.high - line.average, **look).lines[0]
        drawn.set_gid(None if style else name)
        for place, mean, count in zip(places, line.average.values, line.drops.values, strict=True):
            if 0 < count < values.sizes[sample]:
                text = f"{count} of {values.sizes[sample]}"
                ax.annotate(text, (place, mean), (4, 4), textcoords="offset points", **_NOTE)
    _mark_empty_points(ax, summary.drops, field, values.sizes[sample])
    if summary[field].dtype.kind == "i" and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True)
    ax.set_xlabel(_FIELD_LABELS.get(field, field))
    if not ax.get_ylabel() and values.name:
        unit = values.attrs.get("units")
        ax.set_ylabel(f"{values.name} ({unit})" if unit else str(values.name))
    count = values.sizes[sample]
    bars = f"Means of {count} networks; bars are\n{100 * confidence:g}% confidence intervals"
    legend(ax, title=bars if count > 1 else None, title_fontsize="small", alignment="left")
    return ax


def sweep_gap(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The paper's Figs. 2 and 3: ξ in percent, on a log scale where its range is wide.

    Each "paper_bounds" algorithm has a curve, for each value of a second swept field if any.
    """
    papers, curves = results_of(ds, "paper_bounds"), []
    for paper, look in zip(papers, _paper_looks(papers), strict=True):
        label = f"Gap between the paper's bounds{look['label']}"
        curves.append((100 * paper.gap, look | {"label": label}))
    ax = _draw_families(curves, ax)
    ax.set_ylabel("Normalized difference ξ (%)")
    means = np.array([gap.mean(dimensions(ds)[0]) for gap, _ in curves])
    if 0 < 30 * np.nanmin(means) < np.nanmax(means):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.set_ylim(bottom=0)
    return ax


def sweep_rates(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The paper's two bounds around the certified optimum, which is drawn at its `lower`.

    For a sweep without "paper_bounds", what each of its algorithms reaches. A second swept field
    gives each curve once for each of its values.
    """
    if _names(ds, "paper_bounds"):
        curves = [(rate, look | {"linestyle": "--"}) for rate, look in paper_curves(ds)]
        capacity = results_of(ds, "capacity")[0]
        # Whatever the sweep calls it, it is labelled as the solver.
        gap = unconverged_gap(capacity.assign_coords({dimensions(ds)[1]: "capacity"}))
        look = {"color": method_color("capacity"), "label": method_label("capacity", gap)}
        curves.insert(1, (capacity.lower, look | {"marker": "o", "linestyle": "-"}))
    else:
        curves = [(ds.lower.assign_attrs({GAP_ATTRIBUTE: unconverged_gap(ds)}), {})]
    ax = _draw_families(curves, ax)
    objectives = ds.lower.attrs.get("objective", "sum_rate").split(", ")
    ax.set_ylabel(objective_label(np.ravel(ds.coords.get("objective", objectives))))
    return ax


def paper_curves(ds: xr.Dataset) -> list[_Curve]:
    """The upper and the lower bound of each "paper_bounds" algorithm."""
    papers, curves = results_of(ds, "paper_bounds"), []
    for paper, look in zip(papers, _paper_looks(papers), strict=True):
        for end, marker in ("upper", "v"), ("lower", "^"):
            name = f"paper_{end}"
            own = {"color": method_color(name), "label": method_label(name) + look["label"]}
            curves.append((paper[end], look | own | {"marker": marker}))
    return curves


def results_of(ds: xr.Dataset, builtin: str) -> list[xr.Dataset]:
    """Those of one of the package's algorithms, under each name that it has in the sweep."""
    if not (names := _names(ds, builtin)):
        raise ValueError(f"the sweep has no results of {builtin}: add it to the sweep's algorithms")
    algorithm = dimensions(ds)[1]
    return [ds.sel({algorithm: name}) for name in names] if algorithm in ds.dims else [ds]


def _paper_looks(papers: list[xr.Dataset]) -> list[dict[str, Any]]:
    """What tells them apart, and what ends their labels.

    They may well coincide, so each has hollow markers that are larger than the one before.
    """
    looks: list[dict[str, Any]] = []
    for number, paper in enumerate(papers):
        name = method_label(str(paper[dimensions(paper)[1]].item()))
        looks.append({"label": f": {name}" if len(papers) > 1 else ""})
        if number:
            looks[-1] |= {"markersize": 4 + 5 * number, "markerfacecolor": "none"}
    return looks


def _draw_families(curves: list[_Curve], ax: Axes | None) -> Axes:
    """Draw each against the first swept field, with dashes that tell the values of a second."""
    fields = _swept_fields(curves[0][0])
    # Such a legend is too long to lie among the curves.
    beside = len(fields) == 2 or any("markerfacecolor" in look for _, look in curves)
    ax = axes(ax, (10.0, 3.8)) if beside else axes(ax)
    for values, look in curves:
        if len(fields) != 2:
            sweep_mean(values, ax, **look)
            continue
        for number, value in enumerate(values[fields[1]].values.tolist()):
            part = values.isel({fields[1]: number})
            value = f"{value:g}".replace("nan", "None") if isinstance(value, float) else value
            style = look | {"linestyle": family_dashes(number)}
            _draw_means(part, ax, 0.95, style, f", {fields[1]} = {as_text(value)}")
    if beside and (box := ax.get_legend()):
        box.set(loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _mark_empty_points(ax: Axes, counts: xr.DataArray, field: str, samples: int) -> None:
    """Keep on the axis the points at which no line has a value, as past the feasible rates."""
    for place in counts[field].values[counts.sum(set(counts.dims) - {field}).values == 0]:
        ax.update_datalim([(np.ravel(ax.convert_xunits(place))[0], 0)], updatey=False)
        ax.text(
            place, 0.02, f"0 of {samples}", ha="center", transform=ax.get_xaxis_transform(), **_NOTE
        )
        ax.autoscale_view()


def _swept_fields(values: xr.DataArray) -> list[str]:
    fields = [str(dim) for dim in values.dims if dim not in dimensions(values)]
    return [field for field in fields if values.sizes[field] > 1] or fields[:1]


def _swept_field(values: xr.DataArray) -> str:
    if len(swept := _swept_fields(values)) != 1:
        raise ValueError(
            f"values has the dimensions {values.dims}: keep one swept field, and fix any other "
            "with .sel()"
        )
    return swept[0]


def _names(ds: xr.Dataset, builtin: str) -> list[str]:
    if not isinstance(ds, xr.Dataset) or "lower" not in ds:
        raise ValueError(f"ds is a {type(ds).__name__} that is no sweep: pass what sweep returns")
    return names_of(ds, builtin)
