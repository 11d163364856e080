"""From the axes that a user names to ``[sample, subchannel, cell, user, bs]``."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jsppa._files.entry import Entry
from jsppa._model.fields import AXES
from jsppa._model.labels import Coordinates, Labels, coordinate_of, distinct, labels_of
from jsppa._model.network import check_size
from jsppa._model.words import number_of

ALL_AXES = ("sample", *AXES)
# Paired links are cells with one user each.
_PAIRED = {"rx": "cell", "tx": "bs"}
NAMES = (*ALL_AXES, *_PAIRED)


class Gains(NamedTuple):
    """A source's values with all five axes, the axes that it had, and its labels.

    A flat user axis lies in cell 0.
    """

    values: NDArray[Any]
    axes: tuple[str, ...]
    labels: Labels | None
    # Its own labels along each axis, in full: other arrays are aligned by them.
    coords: Coordinates
    # The struct array whose elements are the samples, as in "data.".
    struct: str | None = None


def roles(axes: Sequence[str]) -> tuple[str, ...]:
    """The axes by their names in ALL_AXES."""
    return tuple(_PAIRED.get(axis, axis) for axis in axes)


def is_flat(axes: Sequence[str]) -> bool:
    """Whether the user axis holds the users of all cells."""
    return {"cell", "user", "bs"} & set(roles(axes)) == {"user", "bs"}


def checked_axes(axes: Any, many: bool) -> tuple[str, ...] | None:
    """The argument `axes` of `load_networks` if `many`, and else of `load_network`."""
    if axes is None:
        return None
    names = tuple(map(str, axes)) if np.iterable(axes) and not isinstance(axes, str) else ()
    if "sample" in names and not many:
        raise ValueError(f"axes is {axes!r:.100}, so there are many networks: call load_networks")
    if not names or not set(names) <= set(NAMES) or len(set(roles(names))) < len(names):
        raise ValueError(
            f"axes is {axes!r:.100}: pass a tuple of different names from {AXES}, in the array's "
            "order, or 'rx' and 'tx' in place of 'cell' and 'bs' for paired links. Drops are the "
            "axis 'sample' of load_networks. Leave out any other axis, which must have length one"
        )
    return names


def arranged(entry: Entry, axes: tuple[str, ...] | None, many: bool) -> Gains:
    """Read the entry, once its shape has passed."""
    entry.check(np.inf if many else 1)
    dims, shape = _without_spare_dims(entry, axes)
    if axes is None:
        lower = tuple(dim.lower() for dim in dims)
        usable = dims and set(lower) <= set(NAMES) and len(set(roles(lower))) == len(dims)
        axes = checked_axes(lower, many) if usable else None
    axes = axes or (ALL_AXES if many else AXES)
    _check_dims(entry, dims, axes)
    struct = None
    if entry.gathered and "sample" in axes and axes[0] != "user":
        struct = entry.name[: entry.name.index(".") + 1]
        axes = ("sample", *(axis for axis in axes if axis != "sample"))
    size = _sizes(entry, shape, axes)
    check_size(size["subchannel"], size["bs"], size["user"] * size["cell"] // size["bs"])
    coords = _coordinates(entry, dict(zip(roles(axes), dims, strict=False)))
    subchannel, cell, user = (coords[axis] or () for axis in AXES[:3])
    labels = labels_of(subchannel, cell, [user] * size["cell"])
    order = [*roles(axes), *(axis for axis in ALL_AXES if axis not in roles(axes))]
    array = entry.read(size["sample"]).reshape([size[axis] for axis in order])
    array = array.transpose([order.index(axis) for axis in ALL_AXES])
    return Gains(array, axes, labels, coords, struct)


def _without_spare_dims(
    entry: Entry, axes: tuple[str, ...] | None
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The file's names and lengths, without axes of length one that it names as something else."""
    kept = [
        (dim, length)
        for dim, length in zip(entry.dims, entry.shape, strict=False)
        if length > 1 or dim.lower() in (axes or NAMES)
    ]
    fits = len(kept) == len(axes) if axes else all(dim.lower() in NAMES for dim, _ in kept)
    if not kept or not fits:
        return entry.dims, entry.shape
    return tuple(dim for dim, _ in kept), tuple(length for _, length in kept)


def _check_dims(entry: Entry, dims: tuple[str, ...], axes: tuple[str, ...]) -> None:
    """Names in the file and names from the caller must agree."""
    for dim, axis in zip(map(str.lower, dims), axes, strict=False):
        agrees = dim in (axis, _PAIRED.get(axis)) or (dim, axis) == ("user", "rx")
        if (dim in AXES or dim in axes) and not agrees and len(dims) <= len(axes):
            raise ValueError(
                f"{entry.name!r} names its axes {entry.dims}, against axes={axes}: pass axes in "
                "the order of those names"
            )


def _sizes(entry: Entry, shape: tuple[int, ...], axes: tuple[str, ...]) -> dict[str, int]:
    """The length of each of ALL_AXES. Spare axes of length one, such as antennas', are dropped."""
    if entry.matlab:
        shape = entry.shape_with(len(axes))
    ones, spare = [i for i, length in enumerate(shape) if length == 1], len(shape) - len(axes)
    if not 0 <= spare <= len(ones):
        cure = "name each of its axes in order, such as axes=('cell', 'bs') for a K x K matrix"
        if spare > 0 and "sample" not in axes:
            cure = (
                "if one counts samples, name it 'sample' and call load_networks, as in "
                "load_networks(..., axes=('sample', 'rx', 'tx')). Select from or combine antennas"
            )
        elif spare < 0 and len(shape) == 3:
            cure += ", or load_networks(..., axes=('sample', 'rx', 'tx')) for many of them"
        raise ValueError(
            f"{entry.name!r} has shape {entry.shape}, but axes={axes} names {len(axes)}: {cure}"
        )
    shapes = {
        tuple(np.delete(shape, gone).tolist())
        for gone in map(list, itertools.combinations(ones, spare))
    }
    sizes = [
        dict.fromkeys(ALL_AXES, 1) | dict(zip(roles(axes), s, strict=True)) for s in sorted(shapes)
    ]
    valid = [size for size in sizes if size["cell"] == size["bs"] or is_flat(axes)]
    if not valid:
        raise ValueError(
            f"{entry.name!r} has shape {entry.shape}, so axes={axes} gives "
            f"{number_of(sizes[0]['cell'], 'cell')} and {number_of(sizes[0]['bs'], 'base station')}"
            ", which must be as many: pass axes in the array's order, with 'user' in place of "
            "'cell' or 'rx' if one axis holds all the users"
            + ". If one counts samples, call load_networks"
            * ("sample" not in axes and len(entry.shape) > 2)
        )
    if len(valid) > 1:
        raise ValueError(
            f"{entry.name!r} has shape {entry.shape}, and axes={axes} may mean any of its axes of "
            "length one: name only the longer ones"
        )
    return valid[0]


def _coordinates(entry: Entry, dim: dict[str, str]) -> Coordinates:
    """Cell k is served by base station k, so labels that both axes share must be in one order."""
    found = {axis: coordinate_of(entry.array, dim.get(axis, "")) for axis in ALL_AXES}
    cell, bs = found["cell"], found.pop("bs")
    if cell != bs and set(cell) == set(bs):
        raise ValueError(
            f"{dim['cell']} is labelled {cell!r:.100}, and {dim['bs']} {bs!r:.100}: put them in "
            f"the same order, as with gain.sel({dim['bs']}=gain.{dim['cell']}.values)"
        )
    found["cell"] = cell or bs
    if "sample" in dim:
        found["sample"] = coordinate_of(entry.array, "sample_name") or found["sample"]
    return {axis: distinct(labels) or None for axis, labels in found.items()}
