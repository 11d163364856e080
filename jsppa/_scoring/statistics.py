"""Means over the samples of a sweep."""

import json

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from jsppa._model.checks import positive_number


def dimensions(data: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    """What a sweep, or a part of one, calls its samples and its algorithms."""
    names = {*data.dims, *data.coords}
    sample = "sample" if "sample" in names else "drop"
    return sample, "algorithm" if "algorithm" in names else "method"


def names_of(ds: xr.Dataset, builtin: str) -> list[str]:
    """What a sweep calls one of the package's algorithms: first any by its own name."""
    names = [str(name) for name in np.ravel(ds.coords.get(dimensions(ds)[1], ()))]
    methods = json.loads(ds.attrs.get("settings", "{}")).get("methods", {})
    found = [name for name in names if methods.get(name, {"builtin": name})["builtin"] == builtin]
    return sorted(found, key=lambda name: name != builtin)


def mean_over_drops(values: xr.DataArray, confidence: float = 0.95) -> xr.Dataset:
    """The mean over the dimension `sample` (or `drop`), with Student's t confidence interval.

    Returns:
        The variables `average`, `low` and `high`, and `drops`: how many samples went into them.
        Those with no result (NaN) or no feasible allocation (-inf) are left out. With one sample,
        `low` and `high` are NaN.
    """
    if not isinstance(values, xr.DataArray) or (sample := dimensions(values)[0]) not in values.dims:
        raise ValueError(
            "values has no dimension `drop` or `sample`: pass a sweep's variable, as ds.lower"
        )
    if positive_number("confidence", confidence) >= 1:
        raise ValueError(f"confidence is {confidence:g}: pass a share below 1, such as 0.95")
    values = values.where(values != -np.inf)
    drops, average = values.count(sample), values.mean(sample)
    freedom = (drops - 1).where(drops > 1)
    variance = ((values - average) ** 2).sum(sample) / freedom
    half = stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance / drops)
    return xr.Dataset(
        {"average": average, "low": average - half, "high": average + half, "drops": drops}
    )
