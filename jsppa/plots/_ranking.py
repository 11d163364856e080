"""Methods against each other: their share of the optimum, their cost, and what each user gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogFormatter
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats, one_of
from jsppa._model.network import Network
from jsppa._scoring.ranking import Ranking, rank
from jsppa._scoring.statistics import dimensions
from jsppa._scoring.sweeps import unconverged_gap, unit_factor, warn_of_silent_users
from jsppa.plots._layout import positions
from jsppa.plots._style import as_text, axes, family_dashes, legend, method_label, method_styles

_USER_RATE = "User's rate ({}; log scale above {:g})"
# The axis of rates is linear near 0, to show the users that get nothing.
_LINEAR_BELOW = {"bit/s/Hz": 1, "Mbit/s": 0.1}
_PROVED: dict[str, Any] = {"linewidth": 6, "solid_capstyle": "butt"}
_SAMPLED: dict[str, Any] = {"linewidth": 1, "marker": "|", "markersize": 5}


def method_shares(ranking: Ranking | xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each method's mean share of the optimum, best at the top.

    The dot is the least that is proved on these networks, and the thick bar from it is the solver's
    gap. The whiskers add the sampling error.
    The axis is stretched towards 100%, where good methods crowd. A sweep is ranked first.
    """
    ranking = _ranked(ranking)
    table = ranking.table.dropna(subset="share_low")
    ax = axes(ax, (7.5, 1.3 + 0.27 * len(table)))
    styles = method_styles(ranking.table.index, ax)
    for place, row in enumerate(table.itertuples()):
        color = styles[row.Index]["color"]
        interval = 100 * np.array([row.interval_low, row.interval_high])
        ax.plot(interval, [place] * 2, color=color, **_SAMPLED)
        ax.plot(100 * np.array([row.share_low, row.share_high]), [place] * 2, c=color, **_PROVED)
        ax.plot(100 * row.share_low, place, "o", color=color, markersize=6)
    labels = [
        method_label(row.Index, ranking._unconverged_gap)
        + f" ({row.scored} of {row.networks})" * (row.scored < row.networks)
        for row in table.itertuples()
    ]
    ax.set_xscale("function", functions=(_stretched, lambda x: 100.01 - 10.0**-x))
    ax.xaxis.set_major_locator(FixedLocator([0, 50, 80, 90, 95, 98, 99, 99.5, 99.9, 100]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(100.01 - 1.4 * (100.01 - 100 * table.filter(like="_low").min(axis=None)), 100.002)
    ax.set_yticks(range(len(table)), labels)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_xlabel("Share of the optimum (%)")
    texts = (
        "Proved: the solver's gap",
        f"With sampling error: {100 * ranking.confidence:g}% interval",
    )
    keys = [Line2D([], [], color="0.3", **look) for look in (_PROVED, _SAMPLED)]
    ax.legend(
        keys,
        texts,
        frameon=False,
        ncols=2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        borderaxespad=0,
    )
    return ax


def shortfall_against_time(ranking: Ranking | xr.Dataset, ax: Axes | None = None) -> Axes:
    """The most that each method loses on average, against its median run time, on log scales.

    One that was given as its results has no run time, and is a line across the figure.
    """
    ranking = _ranked(ranking)
    table = ranking.table
    ax = axes(ax, (7.5, 3.8))
    styles = method_styles(table.index, ax, ranking._unconverged_gap)
    for row in table.dropna(subset="share_low").itertuples():
        time, loss = 1e3 * row.seconds, 100 * (1 - row.share_low)
        color, label = styles[row.Index]["color"], styles[row.Index]["label"]
        label += f" ({row.scored} of {row.networks})" * (row.scored < row.networks)
        if np.isnan(time):
            ax.axhline(loss, color=color, linestyle=styles[row.Index]["linestyle"], label=label)
            continue
        ax.plot(time, loss, styles[row.Index]["marker"], color=color, label=label)
        ax.vlines(time, 100 * (1 - row.interval_high), 100 * (1 - row.interval_low), color)
    ax.set(xscale="log", yscale="log", xlabel="Median run time (ms)")
    ax.set_ylabel(f"Below the optimum (%), with {100 * ranking.confidence:g}% interval")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(_PlainMinorLabels())
    legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def user_rate_distribution(
    rates: Mapping[str, ArrayLike] | xr.Dataset, ax: Axes | None = None, *, unit: str = "bit/s/Hz"
) -> Axes:
    """The share of users at or below each rate. A curve starts at the share that gets nothing.

    Args:
        rates: For each method or label, users' rates in `unit`, of any shape; NaN is left out.
            Or a sweep with ``keep=True``, which has a curve for each algorithm at each grid point.
        unit: "bit/s/Hz", or "Mbit/s", to which a sweep's rates are converted.
    """
    linear_below, gap = _LINEAR_BELOW[one_of("unit", unit, _LINEAR_BELOW)], None
    if isinstance(rates, xr.Dataset) and "user_rate" in rates and "lower" in rates:
        warn_of_silent_users(rates)
        gap = unconverged_gap(rates)
        rates = rates.assign(user_rate=rates.user_rate * unit_factor(rates, unit))
    rates, ax = _by_name(rates), axes(ax)
    styles = method_styles(rates, ax, gap)
    for name, values in rates.items():
        for number, (point, part) in enumerate(_by_point(values).items()):
            ordered = np.sort(np.asarray(part, dtype=float), axis=None)
            ordered = ordered[~np.isnan(ordered)]
            look: dict[str, Any] = styles[name] | {"marker": "", "gid": name}
            if point:  # The colour tells the method, and the length of the dashes the point.
                look["label"] += point
                look["linestyle"] = family_dashes(number)
            ax.step(np.r_[0, ordered], np.linspace(0, 100, len(ordered) + 1), where="post", **look)
    ax.set_xscale("symlog", linthresh=linear_below, linscale=0.4)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(left=0)
    ax.set_xlabel(_USER_RATE.format(unit, linear_below))
    ax.set(ylabel="Users at or below that rate (%)", ylim=(0, 101))
    # Where most users get next to nothing, the curves fill the upper left.
    early = any(np.median(x := np.asarray(line.get_xdata())) < x[-1] / 100 for line in ax.lines)
    legend(ax, loc="lower right" if early else "upper left")
    return ax


def user_rate_against_distance(
    net: Network, rates: Mapping[str, ArrayLike], ax: Axes | None = None
) -> Axes:
    """Each user's rate against its distance from its base station; a line joins a user's points.

    Args:
        net: A drop, which has positions.
        rates: For each method or label, ``[cell, user]`` rates in bit/s/Hz.
    """
    where, rates = positions(net), _by_name(rates)
    distance = np.linalg.norm(where.user_xy_m - where.bs_xy_m[:, None], axis=2).ravel()
    for name, values in rates.items():
        if np.shape(values) != net.weights.shape:
            raise ValueError(
                f"rates[{name!r}] has shape {np.shape(values)}: pass [cell, user] = "
                f"{net.weights.shape}"
            )
    heights = np.array([np.ravel(values) for values in rates.values()])
    ax = axes(ax)
    ax.vlines(distance, heights.min(axis=0), heights.max(axis=0), color="0.75", linewidth=0.8)
    styles = method_styles(rates, ax)
    for name, height in zip(rates, heights, strict=True):
        look: dict[str, Any] = styles[name] | {"linestyle": "", "gid": name}
        ax.plot(distance, height, markersize=5, **look)
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(-0.2, 1.5 * max(np.nanmax(heights), 1))
    ax.set(xlabel="Distance from the user's base station (m)")
    ax.set_ylabel(_USER_RATE.format("bit/s/Hz", 1))
    legend(ax)
    return ax


class _PlainMinorLabels(LogFormatter):
    """The minor labels that a short log axis gets, as 0.6 rather than 6 × 10⁻¹."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def _stretched(percent: Floats) -> Floats:
    return -np.log10(np.maximum(100.01 - percent, 1e-6))


def _ranked(ranking: Ranking | xr.Dataset) -> Ranking:
    if not isinstance(ranking, Ranking | xr.Dataset):
        raise ValueError(f"ranking is a {type(ranking).__name__}: pass a sweep, or its jsppa.rank")
    return ranking if isinstance(ranking, Ranking) else rank(ranking)


def _by_point(rates: Any) -> dict[str, Any]:
    """The rates of a sweep at each point of its grid, by a text such as ", pmax_dbm = 30"."""
    if not isinstance(rates, xr.DataArray) or dimensions(rates)[0] not in rates.coords:
        return {"": rates}
    own = (*dimensions(rates), "cell", "user")
    grid = {field: size for field, size in rates.sizes.items() if field not in own and size > 1}
    parts = (rates[dict(zip(grid, at, strict=True))] for at in np.ndindex(*grid.values()))
    return {"".join(f", {f} = {as_text(part[f].item())}" for f in grid): part for part in parts}


def _by_name(rates: Mapping[str, ArrayLike] | xr.Dataset) -> Mapping[str, ArrayLike]:
    """The users' rates for each label, or for each algorithm of a sweep."""
    if isinstance(rates, xr.Dataset) and "lower" in rates:
        if "user_rate" not in rates:
            raise ValueError("the sweep has no user_rate: run it with keep=True")
        algorithm = dimensions(rates)[1]
        each = (
            rates.user_rate if algorithm in rates.dims else rates.user_rate.expand_dims(algorithm)
        )
        return {name: each.sel({algorithm: name}) for name in each[algorithm].values}
    if not isinstance(rates, Mapping):
        raise ValueError(f"rates is a {type(rates).__name__}: pass a sweep, or {{label: rates}}")
    return {str(name): values for name, values in rates.items()}
