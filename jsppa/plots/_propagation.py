"""Path loss, fading and the interference that they make."""

import numpy as np
from matplotlib.axes import Axes

from jsppa._model.checks import Floats, whole_number
from jsppa._model.labels import name_of
from jsppa._model.network import Network, check_network
from jsppa._scenario.scenario import Scenario, unshadowed_gain
from jsppa.plots._layout import draw_sites, hexagons, positions
from jsppa.plots._style import as_text, axes, cell_color, label_ticks


def gain_against_distance(net: Network, ax: Axes | None = None) -> Axes:
    """Each link's gain against its length: on every subchannel, and the mean over them."""
    where, present = positions(net), net.present
    metres = np.linalg.norm(where.user_xy_m[:, :, None] - where.bs_xy_m, axis=-1)[present]
    gain = net.gain[:, present]
    own = np.eye(net.cells, dtype=bool)[np.nonzero(present)[0]]
    ax = axes(ax)
    every = np.broadcast_to(metres, gain.shape).ravel()
    ax.plot(every, _db(gain).ravel(), ".", color="0.8", markersize=2, label="On one subchannel")
    for links, cell, name in [(own, 0, "own base station"), (~own, 1, "an interferer")]:
        if links.any():
            mean = _db(gain.mean(axis=0)[links])
            ax.scatter(metres[links], mean, 12, cell_color(cell), zorder=3, label=f"Mean: {name}")
    ax.set(xscale="log", xlabel="Distance (m)", ylabel="Gain (dB)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False, loc="lower left", markerscale=1.5)
    return ax


def fading(net: Network, cell: int = 0, ax: Axes | None = None) -> Axes:
    """The gain from one cell's base station to each of its users, across the subchannels."""
    cell = whole_number("cell", cell, least=0)
    if cell >= check_network(net).cells:
        raise ValueError(f"cell is {cell}: pass one from 0 to {net.cells - 1}")
    ax = axes(ax, (7.0, 3.2))
    for user in np.flatnonzero(net.present[cell]).tolist():
        gain = _db(net.gain[:, cell, user, cell])
        name = as_text(name_of(net.labels, "user", user, cell))
        ax.plot(gain, ".-", linewidth=1, color=cell_color(user), label=f"User {name}")
    station = as_text(name_of(net.labels, "cell", cell))
    ax.set(xlabel="Subchannel", ylabel=f"Gain from base station {station} (dB)")
    label_ticks(ax.xaxis, net, "subchannel")
    if net.present[cell].any():
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def sinr_map(scenario: Scenario, ax: Axes | None = None) -> Axes:
    """The SINR from the strongest cell at each place: equal power, no fading, no shadowing."""
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario is a {type(scenario).__name__}: pass a jsppa.Scenario")
    drop = scenario.drop()
    where = positions(drop)
    points = np.vstack(
        [hexagons(where).reshape(-1, 2), where.bs_xy_m, where.user_xy_m[drop.present]]
    )
    margin = 0.03 * np.ptp(points, axis=0).max()
    x, y = np.linspace(points.min(axis=0) - margin, points.max(axis=0) + margin, 110).T
    # The whole budget over the whole band gives the SINR of an equal share on one subchannel.
    noise = drop.noise[:, 0, 0].sum()
    sinr_db = np.empty((len(y), len(x)))
    for row, north in enumerate(y):
        heard = np.sort(unshadowed_gain(scenario, x + 1j * north) * drop.pmax)
        sinr_db[row] = _db(heard[:, -1] / (noise + heard[:, :-1].sum(axis=1)))
    ax = axes(ax, (5.6, 4.6), grid=False)
    levels = np.arange(-10, 41, 5)
    bands = ax.contourf(x / 1e3, y / 1e3, sinr_db, levels, extend="both")
    ax.figure.colorbar(bands, ax=ax, label="SINR (dB)", shrink=0.85)
    draw_sites(where, ax)
    return ax


def _db(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)
