"""Proved bounds on the maximum sum capacity of multi-cell OFDMA networks."""

import importlib
import sys
import threading
from typing import TYPE_CHECKING, Any

from jsppa._files import load_allocation, load_network, load_networks, save_allocation, save_network
from jsppa._model.allocation import Allocation, sinr, sum_rate, user_rates
from jsppa._model.bounds import Bounds, LooseBoundWarning
from jsppa._model.network import Network
from jsppa._model.objectives import utility
from jsppa._scenario import D2DScenario, Scenario

if TYPE_CHECKING:
    from jsppa import baselines
    from jsppa._cli.parameters import check_parameters
    from jsppa._scoring.ranking import Ranking, rank
    from jsppa._scoring.schedule import schedule
    from jsppa._scoring.score import Score, score
    from jsppa._scoring.statistics import mean_over_drops
    from jsppa._solver import capacity, dual_bound
    from jsppa._sweep import load_results, sweep
    from jsppa.polyblock._paper import paper_bounds

__all__ = [
    "Allocation",
    "Bounds",
    "D2DScenario",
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
    "load_networks",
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
    "utility",
]

# These load at their first use. So `import jsppa` is quick, and works where numba does not.
_LAZY_MODULES = ("baselines", "plots", "polyblock", "widgets")
_HOMES = {
    "Ranking": "_scoring.ranking",
    "Score": "_scoring.score",
    "capacity": "_solver",
    "check_parameters": "_cli.parameters",
    "dual_bound": "_solver",
    "load_results": "_sweep",
    "mean_over_drops": "_scoring.statistics",
    "paper_bounds": "polyblock._paper",
    "rank": "_scoring.ranking",
    "schedule": "_scoring.schedule",
    "score": "_scoring.score",
    "sweep": "_sweep",
}
# Threads that enter the same packages by different modules could each get a half-loaded one.
_LOADING = threading.RLock()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jsppa")
    if name not in _HOMES and name not in _LAZY_MODULES:
        raise AttributeError(f"module 'jsppa' has no attribute {name!r}")
    with _LOADING:
        module = importlib.import_module(f"jsppa.{_HOMES.get(name, name)}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY_MODULES})


# A pickle names the module of each class and function. These are the ones of release 0.1.0.
sys.modules["jsppa._network"] = sys.modules["jsppa._model.network"]
for _old in ("allocation", "bounds", "paper", "ranking", "schedule", "score", "statistics"):
    sys.modules[f"jsppa._{_old}"] = sys.modules[__name__]
