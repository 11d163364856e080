"""The figures of the notebooks. Each function takes `ax=None`, and returns the axes it drew on."""

from jsppa.plots._layout import layout
from jsppa.plots._sweep import sweep_gap, sweep_mean, sweep_rates

__all__ = [
    "layout",
    "sweep_gap",
    "sweep_mean",
    "sweep_rates",
]
