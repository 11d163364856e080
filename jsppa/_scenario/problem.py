"""The fields by which any scenario poses its problem: their checks, and a Network's arguments."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jsppa._model.checks import as_array, one_of
from jsppa._model.fields import EFFICIENCY, OBJECTIVES
from jsppa._model.levels import LEVEL_SLACK, MAX_LEVELS, ON_OFF
from jsppa._model.network import per_cell
from jsppa._scenario.values import Check, between, by_cell, optional

# What a scenario calls the fields of the power model.
POWER_FIELDS = {"circuit_power": "circuit_power_w", "amplifier_efficiency": "amplifier_efficiency"}
LEVEL_FIELDS = {"power_levels", "power_levels_dbm"}

_power_dbm = between(-200, 200)


def check_problem(fields: Mapping[str, Any], cells: int) -> None:
    """Check these fields against each other, once each has passed `PROBLEM_CHECKS`."""
    for name in POWER_FIELDS.values():
        per_cell(name, fields[name], cells)
    if fields["objective"] == EFFICIENCY and not np.any(fields["circuit_power_w"]):
        raise ValueError(f"circuit_power_w is 0, but {EFFICIENCY} needs a positive sum: try 130")
    if (levels := fields["power_levels_dbm"]) is None:
        return
    if fields["power_levels"] is not None:
        raise ValueError(
            f"power_levels is {ON_OFF!r}, and power_levels_dbm is set too: pass None for one"
        )
    if watts(levels[0]) > watts(fields["pmax_dbm"]) * (1 + LEVEL_SLACK):
        raise ValueError(
            f"the least of power_levels_dbm is {levels[0]:g}, but pmax_dbm is "
            f"{fields['pmax_dbm']:g}: pass one or more levels within the budget"
        )


def problem_arguments(scenario: Any) -> dict[str, Any]:
    """The arguments of Network that are the same for every kind of scenario."""
    cap_db, levels_dbm = scenario.max_sinr_db, scenario.power_levels_dbm
    return {
        "pmax": watts(scenario.pmax_dbm),
        "objective": scenario.objective,
        "max_sinr": None if cap_db is None else 10 ** (cap_db / 10),
        "power_levels": list(map(watts, levels_dbm)) if levels_dbm else scenario.power_levels,
    }


def watts(dbm: float) -> float:
    """A power in dBm, in watts."""
    return 10 ** ((dbm - 30) / 10)


def _on_off(name: str, value: Any) -> str:
    if not isinstance(value, str) or value != ON_OFF:
        raise ValueError(
            f"{name} is {value!r:.60}: pass {ON_OFF!r}, or None for continuous power. A list of "
            "levels goes in power_levels_dbm"
        )
    return ON_OFF


def _levels_dbm(name: str, value: Any) -> tuple[float, ...]:
    """The distinct levels in order, without -inf: off is always allowed."""
    # In an array, the False that YAML makes of "off" would pass for 0 dBm.
    given = value if isinstance(value, list | tuple | set) else as_array(name, value).ravel()
    levels = {_power_dbm(f"a level of {name}", dbm) for dbm in given if np.any(dbm != -np.inf)}
    if not 0 < len(levels) < MAX_LEVELS:
        raise ValueError(
            f"{name} has {len(levels):,} levels beside off: pass from 1 to {MAX_LEVELS - 1}, or "
            "None for continuous power"
        )
    return tuple(sorted(levels))


PROBLEM_CHECKS: dict[str, Check] = {
    "pmax_dbm": _power_dbm,
    "objective": partial(one_of, words=OBJECTIVES),
    "max_sinr_db": optional(between(-100, 300)),
    "circuit_power_w": by_cell,
    "amplifier_efficiency": by_cell,
    "power_levels": optional(_on_off),
    "power_levels_dbm": optional(_levels_dbm),
}
