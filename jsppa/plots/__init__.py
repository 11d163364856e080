"""The figures of the notebooks. Each function takes `ax=None`, and returns the axes it drew on."""

from jsppa.plots._brackets import bound_against_price, brackets, rates_and_bounds, sweep_looseness
from jsppa.plots._layout import layout
from jsppa.plots._polyblock import (
    cost_against_cells,
    normal_set,
    polyblock_bounds,
    polyblock_step,
    projection_iterates,
    smallest_sinr,
)
from jsppa.plots._power import power_by_cell, power_map, rate_between, rate_surface
from jsppa.plots._propagation import fading, gain_against_distance, sinr_map
from jsppa.plots._ranking import (
    method_shares,
    shortfall_against_time,
    user_rate_against_distance,
    user_rate_distribution,
)
from jsppa.plots._sweep import sweep_gap, sweep_mean, sweep_rates

__all__ = [
    "bound_against_price",
    "brackets",
    "cost_against_cells",
    "fading",
    "gain_against_distance",
    "layout",
    "method_shares",
    "normal_set",
    "polyblock_bounds",
    "polyblock_step",
    "power_by_cell",
    "power_map",
    "projection_iterates",
    "rate_between",
    "rate_surface",
    "rates_and_bounds",
    "shortfall_against_time",
    "sinr_map",
    "smallest_sinr",
    "sweep_gap",
    "sweep_looseness",
    "sweep_mean",
    "sweep_rates",
    "user_rate_against_distance",
    "user_rate_distribution",
]
