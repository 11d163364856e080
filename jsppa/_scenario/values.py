"""Checks of one value that every kind of scenario uses. Each gives a plain, hashable value."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

from jsppa._model.checks import one_of, scalar
from jsppa._model.network import in_range

Check = Callable[[str, Any], Any]


def between(least: float, most: float) -> Check:
    """The check of a number in this range."""
    return partial(_number, least=least, most=most)


def optional(check: Check) -> Check:
    """The same check, but for None, which passes."""
    return lambda name, value: None if value is None else check(name, value)


def by_cell(name: str, value: Any) -> float | tuple[float, ...]:
    """One value, or one for each cell."""
    values = in_range(name, value)
    return tuple(values.tolist()) if values.ndim else float(values)


def _number(name: str, value: Any, least: float, most: float) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} is {value!r:.60}: pass a number")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} is {float(value):g}: pass a number from {least:g} to {most:g}")
    return float(value)


CHANNEL_CHECKS: dict[str, Check] = {
    "noise_density_dbm_hz": between(-300, 0),
    "shadowing_db": between(0, 30),
    "fading": lambda name, value: one_of(name, str(value).lower(), ("rayleigh", "none")),
}
