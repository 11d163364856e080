"""Where an allocation puts its power, and how the sum rate depends on that."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from jsppa._model.allocation import Allocation, feasible, laid_out, link_rates, sum_rate
from jsppa._model.checks import Floats
from jsppa._model.labels import name_of
from jsppa._model.network import Network, changed
from jsppa._model.objectives import check_sum_rate
from jsppa.plots._style import RATE_LABEL, as_text, axes, cell_color, label_ticks, method_color


def power_map(net: Network, allocation: Allocation, ax: Axes | None = None) -> Axes:
    """The power of each cell on each subchannel, against an equal share. A cross marks none."""
    share = _shares(net, allocation).T * net.subchannels
    ax = axes(ax, (8.0, min(1.2 + 0.22 * net.cells, 8)), grid=False)
    colors = colormaps["viridis"].with_extremes(bad="white")
    image = ax.imshow(
        np.ma.masked_equal(share, 0), colors, aspect="auto", interpolation="nearest", vmin=0
    )
    cell, subchannel = np.nonzero(share == 0)
    ax.scatter(subchannel, cell, s=12, marker="x", color="0.4", linewidths=0.7)
    ax.figure.colorbar(image, ax=ax, label="Power / equal share", pad=0.02)
    ax.set(xlabel="Subchannel (× is off)", ylabel="Cell")
    label_ticks(ax.xaxis, net, "subchannel")
    label_ticks(ax.yaxis, net, "cell")
    return ax


def power_by_cell(net: Network, allocation: Allocation, ax: Axes | None = None) -> Axes:
    """Each cell's total power, one block for each subchannel, against its budget.

    The allocation may be over the budget, as the solution of (P2) is.
    """
    share = _shares(net, allocation)
    ax = axes(ax, (4.0, 3.2))
    cells = np.arange(net.cells)
    colors = [cell_color(cell) for cell in range(net.cells)]
    for block, top in zip(share, share.cumsum(axis=0), strict=True):
        ax.bar(cells, block, 0.6, top - block, color=colors, edgecolor="white", linewidth=1)
    ax.axhline(1, color="black", linestyle="--", linewidth=1)
    ax.annotate("Budget", (1, 1), xycoords=ax.get_yaxis_transform(), ha="right", va="bottom")
    ax.set(xlabel="Cell", ylabel=r"Total power / $p_\mathrm{max}$")
    ax.set(xlim=(-0.6, 1.15 * net.cells - 0.3))
    label_ticks(ax.xaxis, net, "cell")
    ax.grid(False, axis="x")
    return ax


def rate_surface(net: Network, ax: Axes | None = None) -> Axes:
    """The sum rate of two cells on one subchannel against their powers, with its local maxima."""
    check_sum_rate(net, "rate_surface", covers_cap=True)
    if (net.cells, net.subchannels) != (2, 1):
        raise ValueError(f"net is {net}: pass one of 2 cells and 1 subchannel")
    levels = np.linspace(0, 1, 61)
    # (P2) does not couple subchannels, so a copy of the subchannel stands for each point.
    shares = np.stack(np.meshgrid(levels, levels), axis=-1).reshape(-1, 2)
    copies = changed(
        net, gain=net.gain.repeat(len(shares), axis=0), noise=net.noise[0], labels=None
    )
    rate = link_rates(copies, Allocation(shares * net.pmax)).sum(axis=1).reshape(len(levels), -1)
    # A cap on the SINR can make a maximum flat: each connected one gets one star.
    tops = (rate == ndimage.maximum_filter(rate, 3)) & (rate > 0)
    names, first = np.unique(ndimage.label(tops, np.ones((3, 3)))[0], return_index=True)
    ax = axes(ax, (4.8, 4.0), grid=False)
    # The dip near no power at all would take most of the colours.
    heights = MaxNLocator(14).tick_values(np.quantile(rate, 0.05), rate.max())
    bands = ax.contourf(levels, levels, rate, heights, extend="min")
    ax.figure.colorbar(bands, ax=ax, label=RATE_LABEL)
    stars = shares[first[names > 0]].T
    ax.plot(
        *stars, "w*", mec="black", markersize=14, clip_on=False, zorder=5, label="Local maximum"
    )
    x, y = (as_text(name_of(net.labels, "cell", cell)) for cell in range(2))
    ax.set(xlabel=f"Power of cell {x} / its budget", ylabel=f"Power of cell {y} / its budget")
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
    return ax


def rate_between(
    net: Network, first: Allocation, second: Allocation, ax: Axes | None = None
) -> Axes:
    """The sum rate on the line between two allocations' powers, each cell serving its best user.

    A concave function would never be under the chord.
    """
    check_sum_rate(net, "rate_between", covers_cap=True)
    start, end = feasible(net, first).power, feasible(net, second).power
    mix = np.linspace(0, 1, 101)
    rate = [sum_rate(net, Allocation((1 - t) * start + t * end)) for t in mix]
    ax = axes(ax, (4.8, 3.6))
    ax.plot(mix, rate, color=method_color("paper_bounds"), label="Sum rate")
    ax.plot([0, 1], [rate[0], rate[-1]], "o--", color="0.4", label="Chord")
    ax.set(xlabel="From the first allocation (0) to the second (1)", ylabel=RATE_LABEL)
    ax.legend(frameon=False)
    return ax


def _shares(net: Network, allocation: Allocation) -> Floats:
    """``[subchannel, cell]`` power over the cell's budget."""
    power = laid_out(net, allocation)[0]
    return np.divide(power, net.pmax, out=np.zeros(power.shape), where=net.pmax > 0)
