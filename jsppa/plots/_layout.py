"""Maps of a drop."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jsppa._model.checks import Floats
from jsppa._model.network import Layout, Network, check_network
from jsppa._scenario.geometry import as_xy
from jsppa.plots._style import axes, cell_color

# The numbers of more cells than this would hide the map.
_MOST_NUMBERS = 128


def layout(net: Network, ax: Axes | None = None) -> Axes:
    """The paper's Fig. 1: the base stations, each joined to its users, with the cells numbered.

    For a drop of a D2DScenario, each transmitter joined to its receiver.
    """
    where = positions(net)
    ax = axes(ax, (4.8, 4.8), grid=False)
    if where.side_m is None:
        _draw_cells(where, ax)
    else:
        _draw_pairs(where, ax)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def _draw_pairs(where: Layout, ax: Axes) -> None:
    tx, rx = where.bs_xy_m, where.user_xy_m[:, 0]
    links = list(zip(tx, rx, strict=True))
    ax.add_collection(LineCollection(links, colors="0.4", linewidths=0.8))
    dots: dict[str, Any] = {"zorder": 3, "clip_on": False}
    ax.scatter(tx[:, 0], tx[:, 1], s=20, marker="^", color="black", label="Transmitter", **dots)
    ax.scatter(rx[:, 0], rx[:, 1], s=9, color=cell_color(1), label="Receiver", **dots)
    ax.set(xlim=(0, where.side_m), ylim=(0, where.side_m), aspect="equal")
    ax.set(xlabel="x (m)", ylabel="y (m)")


def _draw_cells(where: Layout, ax: Axes) -> None:
    draw_sites(where, ax)
    for cell, (bs, users) in enumerate(
        zip(where.bs_xy_m / 1e3, where.user_xy_m / 1e3, strict=True)
    ):
        links = [(bs, user) for user in users if np.isfinite(user).all()]
        ax.add_collection(LineCollection(links, colors=cell_color(cell), linewidths=0.6, alpha=0.6))
        ax.scatter(users[:, 0], users[:, 1], s=16, color=cell_color(cell), zorder=3)
    ax.scatter([], [], s=16, color="0.4", label="User")


def positions(net: Network) -> Layout:
    """The layout of `net`, which must have one."""
    where = check_network(net).layout
    if where is None:
        raise ValueError(
            "net has gains but no positions to draw: pass a network from Scenario().drop(seed)"
        )
    return where


def draw_sites(where: Layout, ax: Axes) -> None:
    """Draw the base stations, their hexagons and their cells' numbers, on axes in kilometres."""
    bs = where.bs_xy_m / 1e3
    for outline in hexagons(where):
        ax.plot(*outline.T / 1e3, color="0.6", linewidth=0.8)
    ax.scatter(bs[:, 0], bs[:, 1], s=45, marker="^", color="black", zorder=4, label="Base station")
    ax.set(xlabel="x (km)", ylabel="y (km)", aspect="equal")
    ax.locator_params(nbins=6)
    if len(bs) > _MOST_NUMBERS:
        return
    sectors = where.boresight_deg is not None
    angles = np.radians(
        np.full(len(bs), -90) if where.boresight_deg is None else where.boresight_deg
    )
    for cell, (site, angle) in enumerate(zip(bs, angles, strict=True)):
        ax.annotate(
            str(cell),
            site,
            xytext=(13 if sectors else 10) * np.array([np.cos(angle), np.sin(angle)]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            zorder=5,
        )


def hexagons(where: Layout) -> Floats:
    """``[site or sector, 7, 2]`` closed outlines in metres; none for a layout of given sites."""
    if where.isd_m is None:
        return np.empty((0, 7, 2))
    if where.sector_shape == "hexagon" and where.boresight_deg is not None:
        ahead = where.isd_m / 3 * np.exp(1j * np.radians(where.boresight_deg))
        corners = 1 + np.exp(1j * np.pi / 3 * np.arange(7))
        return where.bs_xy_m[:, None] + as_xy(np.outer(ahead, corners))
    sites = np.unique(where.bs_xy_m, axis=0)
    # A hexagon's sides face the neighbouring sites.
    offsets = (sites[1:] - sites[0]) @ [1, 1j]
    facing = np.angle(offsets[np.abs(offsets).argmin()]) if len(offsets) else 0.0
    angles = facing + np.radians(30 + 60 * np.arange(7))
    corners = where.isd_m / np.sqrt(3) * np.column_stack([np.cos(angles), np.sin(angles)])
    return sites[:, None] + corners
