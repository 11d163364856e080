"""A pandas Series or DataFrame as a DataArray, so that one rule aligns all that has labels."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from jsppa._model.checks import any_array, is_pandas
from jsppa._model.labels import AXIS_OF, Coordinates, places_of


def from_pandas(name: str, value: Any, sizes: Mapping[str, int], ours: Coordinates) -> Any:
    """A DataArray, or a plain array if it has no labels. What is not of pandas stays as it is.

    Args:
        name: The argument's, for messages.
        value: Its index and its columns may name their axes, as those of a pivot do.
        sizes: The axes that it may have, in order, with their lengths; 0 for any length.
        ours: The labels along those, which help to tell which of them it has.
    """
    if not is_pandas(value):
        return value
    levels = [level for index in value.axes for level in index.names]
    if len(levels) > value.ndim and set(levels) <= {*AXIS_OF, *sizes}:
        while value.ndim > 1:
            value = value.stack(future_stack=True)
        # Not `to_xarray` alone, which sorts the labels.
        order = {level: value.index.unique(level).tolist() for level in levels}
        return value.astype(float).to_xarray().sel(order)
    array = any_array(name, value)
    if all(map(_is_default, value.axes)):
        return array
    dims = _dims(value, sizes, ours)
    # The model does not import xarray, so pandas is asked for the class.
    data_array = type(value.index[:0].to_flat_index().to_series().to_xarray())
    pairs = zip(dims, value.axes, strict=True)
    return data_array(array, {d: _labels(index) for d, index in pairs if _labels(index)}, dims)


def _is_default(index: Any) -> bool:
    """Whether it is the count from 0 that pandas gives to what has no labels."""
    return index.name is None and getattr(index, "start", None) == 0 and index.step == 1


def _labels(index: Any) -> list[Any]:
    if _is_default(index):
        return []
    return [label if isinstance(label, int | float) else str(label) for label in index.tolist()]


def _dims(value: Any, sizes: Mapping[str, int], ours: Coordinates) -> list[str]:
    """What its index and its columns stand for: as they are named, or else as they fit best."""

    def fit(axes: Sequence[str]) -> tuple[int, int, int]:
        pairs = list(zip(axes, value.axes, strict=True))
        named = sum(AXIS_OF.get(index.name, index.name) == axis for axis, index in pairs)
        as_long = sum(sizes[axis] in (0, len(index)) for axis, index in pairs)
        alike = sum(places_of(ours.get(a) or [""], _labels(i)) is not None for a, i in pairs)
        return named, as_long, alike

    # Of those that fit as well, the last axes are taken, as in broadcasting.
    choices = list(itertools.combinations(sizes, value.ndim))[::-1]
    guesses = max(choices, key=fit, default=("row", "column")[: value.ndim])
    names = [str(index.name).lower() for index in value.axes]
    dims = [n if n in {*AXIS_OF, *sizes} else g for n, g in zip(names, guesses, strict=True)]
    return dims if len(set(dims)) == len(dims) else list(guesses)
