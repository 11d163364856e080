"""What all figures share: one colour and one label for each method, and the look of the axes."""

import zlib

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

RATE_LABEL = "Sum rate (bit/s/Hz)"

# The solvers have colours of Okabe and Ito, the baselines Paul Tol's "muted" ones. Each set stays
# distinct under the common kinds of colour blindness.
_METHODS = {
    "capacity": ("#000000", "Certified capacity"),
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
    "wmmse": ("#332288", "WMMSE"),
    "fractional_programming": ("#AA4499", "Fractional programming"),
    "scale": ("#882255", "SCALE"),
}
_OTHER_METHODS = ("#EE7733", "#EE3377", "#CC3311", "#33BBEE", "#777777")
_CELLS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#666666")


def method_color(name: str) -> str:
    """A method's colour. "paper_upper" and "paper_lower" name the two ends of `paper_bounds`.

    A user's method gets a colour that no built-in one has, and the same one in every figure.
    """
    if name in _METHODS:
        return _METHODS[name][0]
    return _OTHER_METHODS[zlib.crc32(name.encode()) % len(_OTHER_METHODS)]


def method_label(name: str) -> str:
    """A method's label. A user's method keeps its name, which is never read as mathematics."""
    return _METHODS[name][1] if name in _METHODS else name.replace("$", r"\$")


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
