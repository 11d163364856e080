"""What the fingerprints in release 0.1.0's files were made of, so that they still match.

A fingerprint knows a function or class of this package by its name and the module that had it
then, wherever it is now. And it leaves out a field that was added since, while at its default.
"""

from typing import Any

from jsppa._scenario.scenario import ADDED_FIELDS

_MODULES = {
    "_allocation": "Allocation sinr sum_rate user_rates",
    "_bounds": "Bounds LooseBoundWarning",
    "_files._allocations": "load_allocation save_allocation",
    "_files._channels": "load_network",
    "_files._saved": "save_network",
    "_network": "Layout Network",
    "_paper": "paper_bounds",
    "_parameters": "check_parameters",
    "_ranking": "Ranking rank",
    "_scenario": "Scenario",
    "_schedule": "schedule",
    "_score": "Score score",
    "_solver.solve": "capacity dual_bound",
    "_statistics": "mean_over_drops",
    "_sweep": "load_results sweep",
    "baselines._binary": "binary_power",
    "baselines._fixed": "equal_power frequency_reuse random",
    "baselines._fractional": "fractional_programming",
    "baselines._scale": "scale",
    "baselines._waterfilling": "iterative_waterfilling priced_waterfilling",
    "baselines._wmmse": "wmmse",
    "polyblock._printed": "as_printed",
    "polyblock._projection": "Projection project",
    "polyblock._repaired": "repaired",
    "polyblock._vertices": "Step",
}
_HOMES = {name: f"jsppa.{module}" for module, names in _MODULES.items() for name in names.split()}
_ADDED = {
    **ADDED_FIELDS,
    "user_prices": None,
    "conflict": (),
    "users_chosen": False,
    "side_m": None,
}


def home(name: str) -> str:
    """The module that a fingerprint gives for this function, class or method of the package."""
    return _HOMES.get(name.partition(".")[0], "jsppa")


def without_added(fields: dict[str, Any]) -> dict[str, Any]:
    """The `fields` of one of the package's objects, less the added ones that are not in use."""
    return {
        name: value
        for name, value in fields.items()
        if name != "_names"  # What a dataset calls its samples has no bearing on results.
        and not (name in _ADDED and type(value) is type(_ADDED[name]) and value == _ADDED[name])
    }
