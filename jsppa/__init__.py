"""Proved bounds on the maximum sum capacity of multi-cell OFDMA networks."""

from jsppa._allocation import Allocation, sinr, sum_rate, user_rates
from jsppa._bounds import Bounds, LooseBoundWarning
from jsppa._network import Network

__all__ = [
    "Allocation",
    "Bounds",
    "LooseBoundWarning",
    "Network",
    "sinr",
    "sum_rate",
    "user_rates",
]
