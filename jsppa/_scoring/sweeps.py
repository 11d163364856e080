"""What tables and figures need to know of a sweep, beyond its numbers."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from jsppa._model.checks import one_of
from jsppa._scenario.checks import subchannel_width_hz
from jsppa._scoring.statistics import dimensions

_UNITS = ("bit/s/Hz", "Mbit/s")
_WIDTH_FIELDS = ("subchannel_bandwidth_hz", "bandwidth_hz", "subchannels")
# The attribute by which a variable, taken out of its sweep, still tells `unconverged_gap`.
GAP_ATTRIBUTE = "unconverged_gap"


def unconverged_gap(ds: xr.Dataset) -> float | None:
    """The widest gap at which the algorithm "capacity" stopped short; None if it never did."""
    algorithm = dimensions(ds)[1]
    if not {"status", "gap", algorithm} <= set(ds.variables):
        return None
    stopped = (ds[algorithm] == "capacity") & ~ds.status.isin(["converged", "infeasible"])
    gaps = ds.gap.where(stopped)
    return float(gaps.max()) if gaps.count() else None


def unit_factor(ds: xr.Dataset, unit: str) -> Any:
    """What turns the sweep's bit/s/Hz into `unit`. It may differ over the grid."""
    if one_of("unit", unit, _UNITS) == "bit/s/Hz":
        return 1.0
    settings = json.loads(ds.attrs.get("settings", "{}"))
    if "subchannel_bandwidth_hz" in settings:
        return settings["subchannel_bandwidth_hz"] / 1e6
    fields = {**settings.get("scenario", {}), **ds.coords}
    if "links" in fields:  # Those of a D2DScenario share one subchannel.
        fields |= {"subchannel_bandwidth_hz": None, "subchannels": 1}
    if not fields.keys() >= set(_WIDTH_FIELDS):
        raise ValueError(
            "unit is 'Mbit/s', but the sweep's bandwidth is not known: give all of its networks "
            "the same subchannel_bandwidth_hz"
        )
    values = [xr.DataArray(fields[name]).astype(float) for name in _WIDTH_FIELDS]
    return xr.apply_ufunc(_width_hz, *values, vectorize=True) / 1e6


def warn_of_silent_users(ds: xr.Dataset) -> None:
    """Statistics of the users' rates leave out those of a flat axis whose gains are all zero."""
    if "user_place" not in ds or "user_rate" not in ds:
        return
    scored = ds.user_rate.notnull().any(("cell", "user"))
    if ((ds.user_place >= 0) & ds.user_rate.isnull() & scored).any():
        warnings.warn(
            "some users' gains are all zero, so they count as absent, and the statistics of the "
            "users' rates leave them out: report them as out of coverage",
            stacklevel=3,
        )


def _width_hz(*values: float) -> float:
    """A coordinate has NaN for None."""
    pairs = zip(_WIDTH_FIELDS, values, strict=True)
    return subchannel_width_hz({name: None if np.isnan(v) else v for name, v in pairs})
