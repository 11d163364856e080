"""What all figures share: one colour and one label for each method, and the look of the axes."""

import math
import zlib
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from jsppa._model.bounds import Bounds
from jsppa._model.fields import OBJECTIVES
from jsppa._model.labels import name_of
from jsppa._model.network import Network
from jsppa._model.words import gap_text

RATE_LABEL = "Sum rate (bit/s/Hz)"

# The solvers have colours of Okabe and Ito, the baselines Paul Tol's "muted" ones. Each set stays
# distinct under the common kinds of colour blindness.
_METHODS = {
    "capacity": ("#000000", "Certified optimum"),
    "paper_bounds": ("#0072B2", "Paper's bounds"),
    "paper_upper": ("#0072B2", "Paper's upper bound"),
    "paper_lower": ("#D55E00", "Paper's lower bound"),
    "polyblock": ("#E69F00", "Polyblock"),
    "branch_and_bound": ("#0072B2", "Branch and bound"),
    "equal_power": ("#88CCEE", "Equal power"),
    "random": ("#DDCC77", "Random"),
    "frequency_reuse": ("#999933", "Frequency reuse 3"),
    "iterative_waterfilling": ("#44AA99", "Iterative water-filling"),
    "priced_waterfilling": ("#117733", "Priced water-filling"),
    "binary_power": ("#CC6677", "Binary power"),
    "fplinq": ("#661100", "FPLinQ"),
    "wmmse": ("#332288", "WMMSE"),
    "fractional_programming": ("#AA4499", "Fractional programming"),
    "scale": ("#882255", "SCALE"),
    "sum_rate": ("#000000", "Highest sum rate"),
    "proportional_fair": ("#009E73", "Proportional fair"),
    "max_min": ("#CC79A7", "Max-min"),
}
_OTHER_METHODS = ("#EE7733", "#EE3377", "#CC3311", "#33BBEE", "#777777")
_MARKERS = "os^Dv<>PX*h"
_DASHES = ("-", "--", "-.", ":")
# Subchannels come in order, so a few ticks tell them all. A cell's name cannot be guessed.
_MOST_TICKS = {"subchannel": 10, "cell": 20}
_CELLS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")


def method_color(name: str) -> str:
    """A method's colour. "paper_upper" and "paper_lower" name the two ends of `paper_bounds`.

    A user's method gets a colour that no built-in one has, and the same one in every figure.
    """
    if name in _METHODS:
        return _METHODS[name][0]
    return _OTHER_METHODS[zlib.crc32(name.encode()) % len(_OTHER_METHODS)]


def method_styles(
    names: Iterable[str], ax: Axes, gap: float | None = None
) -> dict[str, dict[str, Any]]:
    """A `label` for each method, and a `color`, `marker` and `linestyle` unlike others on `ax`.

    A method has the colour of `method_color`, unless another of the user's has taken it. Past five
    of the user's, colours repeat, and the marker and the line tell them apart. `gap` is as for
    `method_label`.
    """
    drawn = [line for line in ax.lines if line.get_gid()]
    styles = {
        str(line.get_gid()): {
            "color": line.get_color(),
            "marker": line.get_marker(),
            "linestyle": line.get_linestyle(),
        }
        for line in drawn
    }
    for name in sorted(set(names) - styles.keys()):
        colors = [style["color"] for style in styles.values()]
        choices = [method_color(name), *(() if name in _METHODS else _OTHER_METHODS)]
        used = {(style["marker"], style["linestyle"]) for style in styles.values()}
        first = list(_METHODS).index(name) if name in _METHODS else zlib.crc32(name.encode())
        looks = [
            (_MARKERS[i % len(_MARKERS)], _DASHES[i % len(_DASHES)])
            for i in range(first, first + len(_MARKERS) * len(_DASHES))
        ]
        parts = [part for look in used for part in look]
        marker, dashes = min(looks, key=lambda look: (look in used, *map(parts.count, look)))
        color = min(choices, key=colors.count)
        styles[name] = {"color": color, "marker": marker, "linestyle": dashes}
    # Matplotlib hides a label that begins with an underscore; `legend` takes the space off again.
    labels = {name: " " * name.startswith("_") + method_label(name, gap) for name in styles}
    return {name: style | {"label": labels[name]} for name, style in styles.items()}


def legend(ax: Axes, **place: Any) -> None:
    """Add a legend of all that has a label, if anything has."""
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(frameon=False, **place).get_texts():
            text.set_text(text.get_text().removeprefix(" "))


def objective_label(objectives: Iterable[str]) -> str:
    """The label of an axis that shows the values of these objectives."""
    shown = [OBJECTIVES[name] for name in set(objectives)]
    quantity = shown[0].quantity if len(shown) == 1 else "Value of the objective"
    return f"{quantity} ({' or '.join(sorted({each.unit for each in shown}))})"


def method_label(name: str, gap: float | None = None) -> str:
    """A method's label. A user's method keeps its name.

    `gap` is the widest at which "capacity" stopped short, if it did: it then certifies no optimum.
    """
    if name == "capacity" and gap is not None:
        return (
            f"Best found (gap up to {gap_text(gap)})" if gap < math.inf else "Best found (if any)"
        )
    return _METHODS[name][1] if name in _METHODS else as_text(name)


def result_label(result: Bounds) -> str:
    """The label of one solver's result."""
    if result.method == "capacity" and result.allocation is None:
        return "Solver"
    return method_label(result.method, None if result.status == "converged" else result.gap)


def family_dashes(number: int) -> Any:
    """The line for one value of a second field: solid, dotted, and then ever longer dashes."""
    return (0, (1 + 2 * (number - 1) ** 2, 1.5)) if number else "-"


def as_text(name: object) -> str:
    """A name of the user's, which matplotlib must not read as mathematics."""
    return str(name).replace("$", r"\$")


def label_ticks(ticks: Axis, net: Network, axis: str) -> None:
    """Mark an axis of subchannels or cells as the network calls them."""
    count = getattr(net, f"{axis}s")
    places = range(0, count, math.ceil(count / _MOST_TICKS[axis]))
    ticks.set_ticks(places, [as_text(name_of(net.labels, axis, place)) for place in places])


def cell_color(cell: int) -> str:
    """The colour of a cell and its users; they repeat after seven."""
    return _CELLS[cell % len(_CELLS)]


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8), *, grid: bool = True) -> Axes:
    """Return `ax` in the package's style, or the axes of a new figure of `size` inches."""
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(color="0.9", linewidth=0.6)
    return ax
