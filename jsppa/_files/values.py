"""The arrays that go with the gains: for all samples or for each, by cell or on a flat axis."""

import math

import numpy as np

from jsppa._files.axes import NAMES, Gains, is_flat
from jsppa._files.entry import Entry
from jsppa._model.checks import Floats, Ints
from jsppa._model.fields import FIELDS
from jsppa._model.network import check_size, one_cell_form

_Shape = tuple[int, ...]


def by_sample(
    name: str, array: Floats, entry: Entry, gains: Gains, in_file: bool, doubts: list[str]
) -> Floats:
    """`array` with the axes of its field, after one for samples. Any may have length one.

    It is read in the one way that fits its shape, or that its source tells from the others.
    """
    readings = _readings(name, array, gains)
    if (meant := _meant(name, entry, gains)) in readings:
        readings = {meant: readings[meant]}
    if {"first", "last"} <= readings.keys() and len(array) == len(gains.values) > 1:
        # Arrays of one file are laid out alike. One from memory follows the documented order.
        del readings["first" if in_file else "last"]
        if not in_file:
            doubts.append(
                f"{name} has shape {array.shape}, and its first axis was taken for the samples, "
                "though the gains have them last: to be sure, put 'sample' first in both"
            )
    one_cell = gains.values.shape[-1] == 1 and "user" in _axes(name)
    if one_cell and name != "serving" and "shared" not in readings:
        readings = _with_one_cell(name, array, gains, readings, doubts)
    # Readings of one shape differ only by axes of length one, so they are the same.
    if len({values.shape for values in readings.values()}) != 1:
        raise ValueError(f"{name} has shape {array.shape}{_cure(name, gains, bool(readings))}")
    return np.ascontiguousarray(next(iter(readings.values())))


def sizes_of(name: str, gains: Gains) -> dict[str, int]:
    """The axes that an argument may have, with their lengths."""
    samples, subchannels, cells, users, stations = gains.values.shape
    cells = cells if "user" in _axes(name) else stations  # A flat user axis lies in one cell.
    size = {"sample": samples, "subchannel": subchannels, "cell": cells, "user": users}
    return {axis: size[axis] for axis in ("sample", *_axes(name))}


def places(cell: Ints, subchannels: int, cells: int) -> Ints:
    """`Labels.place` of each sample, where ``cell[sample, user]`` serves each user."""
    order = np.argsort(cell, axis=1, kind="stable")
    cell = np.take_along_axis(cell, order, axis=1)
    index = np.arange(cell.shape[1])
    begins = np.diff(cell, axis=1, prepend=-1) > 0
    slot = index - np.maximum.accumulate(index * begins, axis=1)
    check_size(subchannels, cells, int(slot.max()) + 1)
    place = np.full((len(cell), cells, slot.max() + 1), -1)
    place[np.arange(len(cell))[:, None], cell, slot] = order
    place.setflags(write=False)
    return place


def grouped(name: str, array: Floats, place: Ints) -> Floats:
    """An array from `by_sample`, with the users of a flat axis sorted into their cells."""
    if "user" not in _axes(name) or array.shape[-1] == 1:
        return array
    place = place[:, None] if "subchannel" in _axes(name) else place
    return np.ascontiguousarray(np.take_along_axis(array, np.maximum(place, 0), axis=-1))


def _axes(name: str) -> tuple[str, ...]:
    return ("user",) if name == "serving" else FIELDS[name].axes


def _readings(name: str, array: Floats, gains: Gains) -> dict[str, Floats]:
    """The array read in each way that fits: "shared" by the samples, with them "first" or "last".

    They may come last only where they do in the gains, or in a row, as MATLAB writes a vector.
    """
    samples, shape = len(gains.values), array.shape
    ways = {"shared": array[None]}
    if shape and shape[0] in (1, samples):
        ways["first"] = array
    may_be_last = shape[:-1] == (1,) or (len(shape) > 1 and gains.axes[-1] == "sample")
    if may_be_last and shape[-1] == samples:
        ways["last"] = np.moveaxis(array, -1, 0)
    forms = {way: _form(name, values.shape[1:], gains) for way, values in ways.items()}
    return {way: ways[way].reshape(-1, *form) for way, form in forms.items() if form}


def _with_one_cell(
    name: str, array: Floats, gains: Gains, readings: dict[str, Floats], doubts: list[str]
) -> dict[str, Floats]:
    """With one cell, a vector that fits in no other way is ``[user]`` or ``[subchannel]``."""
    _, *shape = sizes_of(name, gains).values()
    if array.size not in array.shape or array.size not in shape:
        return readings
    if not readings:
        return {"shared": array.reshape(1, *one_cell_form(name, array.size, tuple(shape)))}
    if array.ndim == 1:
        doubts.append(
            f"{name} has {array.size} values, which were taken for one for each sample: to be "
            f"sure, pass it in full, as [sample, {', '.join(_axes(name))}]"
        )
    return readings


def _meant(name: str, entry: Entry, gains: Gains) -> str:
    """The way to read an array, if its source tells."""
    if "sample" in entry.dims or (entry.gathered and entry.name.startswith(gains.struct or "?")):
        return "first"
    if entry.dims and set(entry.dims) <= set(NAMES):
        return "shared"
    # An axis of length one is there on purpose, unless MATLAB put it there.
    in_full = len(entry.shape) == len(_axes(name)) + 1
    return "first" if in_full and not entry.matlab and 1 in entry.shape else ""


def _form(name: str, shape: _Shape, gains: Gains) -> _Shape | None:
    """The shape, with all the axes of its field, of one network's values; None if they misfit."""
    _, subchannels, cells, users, stations = gains.values.shape
    by_user = (subchannels, cells, users)[-len(_axes(name)) :]
    full = by_user if "user" in _axes(name) else (stations,)
    flat, size = is_flat(gains.axes), math.prod(shape)
    if size == 1:
        return (1,) * len(full) if name != "serving" or users == 1 else None
    is_vector = len(shape) <= 2 and size in shape
    if len(full) == 1:
        return full if is_vector and size == full[0] else None
    if flat or users == 1:
        if is_vector and size == cells * users:
            return (1, cells, users)[-len(full) :]
        if len(full) == 3 and shape == (subchannels, cells * users):
            return full
    padded = (1,) * (len(full) - len(shape)) + shape
    if flat or not 2 <= len(shape) <= len(full):
        return None
    return padded if all(n in (1, m) for n, m in zip(padded, full, strict=True)) else None


def _cure(name: str, gains: Gains, ambiguous: bool) -> str:
    samples, subchannels, _, users, stations = gains.values.shape
    size = {"subchannel": subchannels, "cell": stations, "user": users}
    axes = _axes(name)
    if is_flat(gains.axes) and "user" in axes:
        axes = tuple(axis for axis in axes if axis != "cell")
        wanted = f"for a flat user axis pass one value, or one for each of the {users} users"
        if name == "serving":
            wanted = f"pass one cell for each of the {users} users"
        elif "subchannel" in axes:
            wanted += f", or [subchannel, user] = {(subchannels, users)}"
    else:
        forms = [axes[1:], axes] if "subchannel" in axes else [axes]
        wanted = "pass one value, or " + " or ".join(
            f"[{', '.join(form)}] = {tuple(map(size.get, form))}" for form in forms
        )
    if ambiguous:
        return (
            f", which may be for each of the {samples} samples or the same for all: pass it in "
            f"full, as [sample, {', '.join(axes)}] = {(samples, *map(size.get, axes))}"
        )
    return f": {wanted}" + f"; or any of these for each of the {samples:,} samples" * (samples > 1)
