"""Proved bounds on the maximum sum capacity of multi-cell OFDMA networks."""

import importlib
from typing import Any

from jsppa import baselines
from jsppa._allocation import Allocation, sinr, sum_rate, user_rates
from jsppa._bounds import Bounds, LooseBoundWarning
from jsppa._files import load_allocation, load_network, save_allocation, save_network
from jsppa._network import Network
from jsppa._paper import paper_bounds
from jsppa._parameters import check_parameters
from jsppa._ranking import Ranking, rank
from jsppa._scenario import Scenario
from jsppa._schedule import schedule
from jsppa._score import Score, score
from jsppa._solver import capacity, dual_bound
from jsppa._statistics import mean_over_drops
from jsppa._sweep import load_results, sweep

__all__ = [
    "Allocation",
    "Bounds",
    "LooseBoundWarning",
    "Network",
    "Ranking",
    "Scenario",
    "Score",
    "baselines",
    "capacity",
    "check_parameters",
    "dual_bound",
    "load_allocation",
    "load_network",
    "load_results",
    "mean_over_drops",
    "paper_bounds",
    "rank",
    "save_allocation",
    "save_network",
    "schedule",
    "score",
    "sinr",
    "sum_rate",
    "sweep",
    "user_rates",
]

# Submodules that load at their first use, so that `import jsppa` stays quick.
_LAZY_MODULES = ("plots", "polyblock", "widgets")


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"jsppa.{name}")
    raise AttributeError(f"module 'jsppa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY_MODULES})
