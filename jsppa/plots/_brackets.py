"""The paper's bounds beside the certified ones."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jsppa._model.bounds import Bounds
from jsppa._model.checks import finite_array
from jsppa._model.network import Network
from jsppa._model.words import gap_text
from jsppa._scoring.sweeps import unconverged_gap
from jsppa._solver import dual_bound
from jsppa.plots._style import (
    RATE_LABEL,
    axes,
    method_color,
    method_label,
    objective_label,
    result_label,
)
from jsppa.plots._sweep import paper_curves, results_of, sweep_mean


def brackets(*results: Bounds, ax: Axes | None = None) -> Axes:
    """Each result as an interval on the axis of rates, with its gap."""
    ax = axes(ax, (6.0, 0.9 + 0.55 * len(results)))
    for row, result in enumerate(results):
        ends, color = [result.lower, result.upper], method_color(result.method.split(".")[0])
        if result.status == "infeasible":
            ax.text(0.5, row, "infeasible", transform=ax.get_yaxis_transform(), ha="center")
            continue
        if result.allocation is None:
            ax.plot(result.upper, row, "<", color=color)
            text = "no allocation known"
            ax.annotate(text, (result.upper, row), (0, 9), textcoords="offset points", ha="center")
            continue
        ax.plot(ends, [row, row], "|-", color=color, markersize=12, markeredgewidth=2, linewidth=2)
        text = f"gap {gap_text(result.gap)}"
        ax.annotate(text, (sum(ends) / 2, row), (0, 9), textcoords="offset points", ha="center")
    ax.set_yticks(range(len(results)), list(map(result_label, results)))
    label = objective_label(result.objective for result in results)
    ax.set(xlabel=label, ylim=(len(results) - 0.6, -0.8))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=4)  # The ticks of a narrow bracket have many digits.
    ax.margins(x=0.2)
    ax.grid(False, axis="y")
    return ax


def rates_and_bounds(rates: ArrayLike, paper: Bounds, ax: Axes | None = None) -> Axes:
    """Theorem 1: a histogram of feasible allocations' `rates`, and the best, between the bounds."""
    rates = finite_array("rates", rates).ravel()
    ax = axes(ax, (6.6, 3.2))
    ax.hist(rates, 60, color="0.75", label=f"{len(rates):,} feasible allocations")
    ax.axvline(rates.max(), color=method_color("capacity"), label="The best of them")
    for name, rate in [("paper_lower", paper.lower), ("paper_upper", paper.upper)]:
        ax.axvline(rate, color=method_color(name), linestyle="--", label=method_label(name))
    ax.set(xlabel=RATE_LABEL, ylabel="Allocations")
    ax.legend(frameon=False, loc="upper left")
    return ax


def bound_against_price(net: Network, certified: Bounds, ax: Axes | None = None) -> Axes:
    """`dual_bound` from no prices to three times those of `certified`, a result of `capacity`."""
    if getattr(certified, "prices", None) is None:
        raise ValueError("certified has no prices: pass the result of jsppa.capacity(net)")
    factors = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 2.5, 3])
    bounds = [dual_bound(net, factor * certified.prices) for factor in factors]
    ax = axes(ax)
    ax.plot(factors, bounds, ".-", color="#009E73", label="Upper bound at these prices")
    ax.axhline(bounds[0], c=method_color("paper_upper"), ls="--", label=method_label("paper_upper"))
    ax.axhline(certified.lower, c=method_color("capacity"), label=result_label(certified))
    ax.set(xlabel="Prices, as a multiple of the solver's", ylabel=RATE_LABEL)
    ax.legend(frameon=False, loc="center", bbox_to_anchor=(0.45, 0.7))
    return ax


def sweep_looseness(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """How far each of the paper's bounds is from the capacity, in percent of it, over a sweep."""
    curves, capacity = paper_curves(ds), results_of(ds, "capacity")[0].lower
    ax = axes(ax)
    for rate, look in curves:
        sweep_mean(100 * abs(rate / capacity - 1), ax, **look)
    best = "the capacity" if unconverged_gap(ds) is None else "the best found"
    ax.set(yscale="log", ylabel=f"Distance from {best} (%)")
    ax.yaxis.set_major_formatter("{x:g}")
    return ax
