"""The user's own channels, from a file or an array, as one Network or as many."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jsppa._files import doubts
from jsppa._files.axes import ALL_AXES, Gains, arranged, checked_axes, is_flat, roles
from jsppa._files.containers import open_arrays
from jsppa._files.entry import Entries, Entry, candidates, entry_of, level_of, listing, named
from jsppa._files.frame import as_matrix, is_long
from jsppa._files.gain_table import frame_gains, has_index_columns, read_gains
from jsppa._files.halves import whole
from jsppa._files.numbering import check_numbered_from, from_zero
from jsppa._files.saved import NETWORK_MARK, as_path, saved_arguments
from jsppa._files.values import by_sample, grouped, places, sizes_of
from jsppa._model.checks import (
    Ints,
    any_array,
    as_array,
    finite_array,
    first_entry,
    is_pandas,
    suggestion,
)
from jsppa._model.fields import AXES, FIELDS
from jsppa._model.frames import from_pandas
from jsppa._model.labels import Coordinates, coordinates
from jsppa._model.levels import ON_OFF
from jsppa._model.network import Network, in_range
from jsppa._model.stack import BLOCK_GAINS, KINDS, Networks, linear, stacked

_Source = str | os.PathLike[str] | ArrayLike


@dataclass
class _Request:
    """What the caller said about the source, and the doubts that reading it has raised."""

    many: bool
    axes: tuple[str, ...] | None
    kind: str
    variable: str | None
    numbered_from: int | None
    words: dict[str, Any]  # The arguments that name no array and have no axes to match.
    given: dict[str, Any]  # The arguments that take values or an array's name, where not None.
    doubts: list[str] = field(default_factory=list)

    @property
    def default_axes(self) -> tuple[str, ...]:
        return ALL_AXES if self.many else AXES

    @property
    def column(self) -> str:
        """That of a long table which holds the gains."""
        return (self.variable or "gain").lower()


def load_network(
    path: _Source,
    axes: Sequence[str] | None = None,
    kind: str = "gain",
    noise: ArrayLike | str | None = None,
    pmax: ArrayLike | str | None = None,
    weights: ArrayLike | str | None = None,
    *,
    variable: str | None = None,
    serving: ArrayLike | str | None = None,
    numbered_from: int | None = None,
    **fields: Any,
) -> Network:
    """Read a network from your own channels, or from a file that `save_network` wrote.

    Each argument that takes numbers also takes the name of an array in the file. For a saved
    network, the arguments replace what was saved. For a file of many samples, use `load_networks`.

    Args:
        path: A .npy, .npz, MATLAB .mat (v5 to v7.3), netCDF or HDF5 file; a CSV file that is a
            bare matrix, or a long table with the columns subchannel, cell, user, bs and gain; or
            an array, a tensor, or either kind of table as a DataFrame.
        axes: The array's order, ("subchannel", "cell", "user", "bs") by default; or the file's
            own names, where they are these. Axes of length one need no name. Paired links have
            "rx" and "tx", so a K x K matrix whose rows are receivers is ("rx", "tx"). With "user"
            and "bs" but no "cell", the user axis is flat: it holds the users of all cells. For a
            long table, the columns it has.
        kind: "gain" (linear power), "gain_db", "loss" (1 / gain), "loss_db" or "amplitude" (real
            or complex).
        noise: Linear noise power in the unit of `pmax`, 1 by default: one value,
            ``[cell, user]`` or ``[subchannel, cell, user]``, whatever `axes` is. For a flat user
            axis, ``[user]`` or ``[subchannel, user]``.
        pmax: Budget of each base station, 1 by default: one value or ``[cell]``.
        weights: ``[cell, user]``, or ``[user]`` for a flat user axis; 1 by default.
        variable: The array or column that holds the gains, in a file that has several:
            "H", "train/gain" in an HDF5 group, or "data.H" in a MATLAB struct. Of a pair such as
            "h_re" and "h_im", name either: both are read.
        serving: ``[user]`` cell of each user of a flat axis. By default, the one with the
            highest mean gain over the subchannels. Users keep their order within each cell.
        numbered_from: The number of the first cell in `serving`. It is 0 by default; in a .mat
            file, the numbers must otherwise fit only one of 0 and 1.
        fields: The other arguments of `Network`, such as `objective`, `min_rate`, `max_sinr` and
            `power_levels`. An array over users is laid out as `weights` is.

    Raises:
        ValueError: The source is ambiguous, incomplete, damaged or past the size limit.

    Warns:
        UserWarning: The result is valid but unlikely, as when cell and bs look swapped.
    """
    return _load(False, **locals())[0]


def load_networks(
    path: _Source,
    axes: Sequence[str] | None = None,
    kind: str = "gain",
    noise: ArrayLike | str | None = None,
    pmax: ArrayLike | str | None = None,
    weights: ArrayLike | str | None = None,
    *,
    variable: str | None = None,
    serving: ArrayLike | str | None = None,
    numbered_from: int | None = None,
    **fields: Any,
) -> Networks:
    """Read a dataset: many networks of one size, for `sweep` to label or to score.

    The arguments are those of `load_network`, and `axes` has the further name "sample", as in
    ``axes=("sample", "rx", "tx")``. By default it comes before the usual four. A text file without
    a header holds one flattened K x K matrix in each row.

    `noise`, `pmax`, `weights`, `min_rate` and `serving` may differ by sample: put an axis of
    samples in front of their usual ones. The size limits apply to each network.

    Returns:
        A sequence of Networks with `len`, indexing and slicing. It takes about the memory of the
        array, and makes each Network when it is asked for.
    """
    return _load(True, **locals())


def _load(
    many: bool,
    path: _Source,
    axes: Any,
    kind: str,
    variable: str | None,
    numbered_from: int | None,
    fields: dict[str, Any],
    **values: Any,
) -> Networks:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"kind is {kind!r:.60}: pass one of {', '.join(map(repr, KINDS))}")
    if not isinstance(variable, str | None):
        raise ValueError(f"variable is {variable!r:.60}: pass the name of an array in the file")
    for name in fields.keys() - FIELDS.keys():
        raise TypeError(f"{name!r} is not an argument of the loaders: {suggestion(name, FIELDS)}")
    values |= fields
    given = {name: values[name] for name in (*FIELDS, "serving") if values.get(name) is not None}
    words = {"objective": given.pop("objective")} if "objective" in given else {}
    levels = given.get("power_levels")
    if levels is not None and (not isinstance(levels, str) or levels == ON_OFF):
        words["power_levels"] = given.pop("power_levels")
    first = check_numbered_from(numbered_from)
    request = _Request(many, checked_axes(axes, many), kind, variable, first, words, given)
    if isinstance(path, str | os.PathLike):
        nets = _from_file(as_path(path), request)
    elif is_pandas(path):
        nets = _from_frame(path, request)
    else:
        nets = _from_arrays({"gain": _in_memory(path, many)}, request)
    for doubt in request.doubts:
        warnings.warn(doubt, stacklevel=3)
    return nets


def _in_memory(value: Any, copy: bool) -> Entry:
    """Samples are read long after they were checked, so they need a `copy` of their own."""
    array = (
        value if hasattr(value, "coords") and hasattr(value, "shape") else any_array("gain", value)
    )
    if array.dtype == object:
        raise ValueError(f"path is {value!r:.60}: pass the name of a file, or an array of numbers")
    entry = entry_of("gain", array)
    return replace(entry, load=lambda: np.array(array)) if copy else entry


def _from_file(path: Path, request: _Request) -> Networks:
    with open_arrays(path) as entries:
        if entries is None:
            return _from_text(path, request)
        if NETWORK_MARK in entries and request.variable in (None, "gain"):
            return _from_saved(entries, request)
        return _from_arrays(entries, request)


def _from_saved(entries: Entries, request: _Request) -> Networks:
    if request.axes not in (None, AXES) or request.kind != "gain" or "serving" in request.given:
        raise ValueError(
            f"this is a saved network, with linear gains in the order {AXES}: leave out axes, "
            "kind and serving"
        )
    fields = saved_arguments(entries)
    ours = coordinates(fields["labels"])
    for name, entry in _given(entries, request).items():
        # Network knows which axes those of pandas are.
        fields[name] = value if is_pandas(value := request.given[name]) else _read(entry, ours)
    fields = dict(vars(Network(**fields | request.words)))
    return stacked(fields.pop("gain")[None], "gain", {}, fields)


def _from_text(path: Path, request: _Request) -> Networks:
    _refuse_names(request)
    found = read_gains(path, request.axes, request.default_axes, request.column, request.kind)
    if isinstance(found, Entry):
        return _from_arrays({found.name: found}, request)
    return _from_long(*found, request)


def _from_frame(frame: Any, request: _Request) -> Networks:
    _refuse_names(request)
    axes, values = request.axes or request.default_axes, any_array("gain", frame)
    numeric = values.ndim == 2 and values.dtype != object
    # One whose columns have other names looks like a matrix, and is refused as a long table.
    if is_long(frame, axes, request.column) or (numeric and has_index_columns(values, len(axes))):
        return _from_long(*frame_gains(frame, axes, request.column, request.kind), request)
    matrix = from_pandas("gain", as_matrix(frame), {}, {})
    return _from_arrays({"gain": _in_memory(matrix, request.many)}, request)


def _refuse_names(request: _Request) -> None:
    for name, value in request.given.items():
        if isinstance(value, str):
            raise ValueError(f"{name} is {value!r}, but a table gives only gains: {_cure(name)}")


def _cure(name: str) -> str:
    return f"pass {ON_OFF!r} or numbers" if name == "power_levels" else "pass numbers"


def _from_long(gains: Gains, header: list[str], request: _Request) -> Networks:
    request.doubts += doubts.of_name(request.column, "", request.kind)
    request.doubts += doubts.of_unread(header, request.given, "pass its values as {0}=")
    return _networks(gains, _given({}, request), request)


def _from_arrays(entries: Entries, request: _Request) -> Networks:
    given = _given(entries, request)
    entry = _gain_entry(entries, given, request)
    beside = level_of(entries, entry.name)
    gains = arranged(whole(entry, beside), request.axes, request.many)
    if is_flat(gains.axes) and roles(gains.axes).index("bs") >= len(entry.shape):
        request.doubts.append(
            f"{entry.name!r} has shape {entry.shape}, so axes={gains.axes} gives one base station, "
            "whose axis MATLAB dropped: leave out of axes whichever axis the array lacks"
        )
    if entry.gathered and "sample" in gains.axes[1:]:
        request.doubts.append(
            f"the {entry.shape[0]:,} elements of the struct array that holds {entry.name!r} were "
            "read as users: if they are samples, put 'sample' first in axes"
        )
    request.doubts += doubts.of_name(entry.name, entry.units, request.kind)
    request.doubts += doubts.of_unread(beside, request.given, "pass {0}={1!r}")
    return _networks(gains, given, request)


def _given(entries: Entries, request: _Request) -> Entries:
    """The arguments given, each as an array in the file or in memory."""
    found = {}
    for name, value in request.given.items():
        if isinstance(value, str):
            found[name] = named(entries, value, f"{_cure(name)} as {name}, or one of these names")
        else:
            found[name] = entry_of(
                name, value if hasattr(value, "coords") else as_array(name, value)
            )
    return found


def _read(entry: Entry, ours: Coordinates, samples: int = 1) -> NDArray[Any]:
    """The values of an argument, in the order of the gains as far as both have labels."""
    array = entry.aligned(ours).read(samples)
    return array.reshape(()) if array.size == 1 else array


def _gain_entry(entries: Entries, given: Entries, request: _Request) -> Entry:
    if request.variable is not None:
        return named(entries, request.variable)
    taken = {entry.name for name, entry in given.items() if isinstance(request.given[name], str)}
    left = {name: entry for name, entry in candidates(entries).items() if name not in taken}
    if not left:
        raise ValueError("there is no array of gains in the file: save one")
    if len(left) > 1:
        groups = {name: e for name, e in entries.items() if e.aside and e.members}
        raise ValueError(
            f"there are several arrays, {listing(left | groups)}: name the gains with variable="
        )
    return left.popitem()[1]


def _networks(gains: Gains, given: Entries, request: _Request) -> Networks:
    """Put the gains and the other values together."""
    samples, subchannels, _, _, cells = gains.values.shape
    flat = is_flat(gains.axes)
    if "serving" in given and not flat:
        raise ValueError(
            f"serving is for a flat user axis, but axes is {gains.axes}: pass axes with 'user' "
            "and 'bs', and without 'cell'"
        )
    serving = _survey(gains, request, attach=flat and "serving" not in given)
    arrays, names = {}, gains.coords["sample"] or ()
    ours = {**gains.coords, "sample": names or range(samples)}
    shared: dict[str, Any] = {"labels": gains.labels, **request.words}
    for name, entry in given.items():
        if is_pandas(frame := request.given[name]):
            entry = entry_of(name, from_pandas(name, frame, sizes_of(name, gains), ours))
        value, in_file = _read(entry, ours, samples), isinstance(request.given[name], str)
        if name in FIELDS and not FIELDS[name].axes:
            shared[name] = value
            continue
        value = finite_array(name, value) if name == "serving" else in_range(name, value)
        arrays[name] = by_sample(name, value, entry, gains, in_file, request.doubts)
    if "serving" in given:
        first = request.numbered_from if given["serving"].matlab else request.numbered_from or 0
        numbers = arrays.pop("serving")
        numbers = numbers if len(numbers) > 1 else numbers[0]
        serving = np.atleast_2d(from_zero("serving", numbers, cells, first, none=False))
    place = places(serving, subchannels, cells) if flat else None
    if place is not None:
        arrays = {name: grouped(name, array, place) for name, array in arrays.items()}
    nets = stacked(gains.values, request.kind, arrays, shared, place, names)
    request.doubts += doubts.of_most(nets, lambda net: doubts.of_scale(net, request.kind, given))
    if not flat:
        sides = ("rx", "tx") if "rx" in gains.axes else ("cell", "bs")
        request.doubts += doubts.of_most(nets, lambda net: doubts.of_orientation(net.gain, *sides))
    return nets


def _survey(gains: Gains, request: _Request, attach: bool) -> Ints:
    """Check all gains, a block at a time. To `attach`, return each user's strongest cell."""
    values, kind = gains.values, request.kind
    names = gains.coords["sample"] or range(len(values))
    if np.iscomplexobj(values) and kind != "amplitude":
        raise ValueError(f"the values are complex, but kind is {kind!r}: pass kind='amplitude'")
    if kind == "loss" and (least := values.min()) <= 0:
        raise ValueError(
            f"the least loss is {least:g}, but a linear loss is positive: write inf where there is "
            "no link, or pass kind='loss_db' if this is dB"
        )
    strongest = np.empty((len(values) * attach, values.shape[3]), dtype=np.int64)
    filled = np.empty(len(values), dtype=bool)
    step = max(1, BLOCK_GAINS // values[0].size)
    for start in range(0, len(values), step):
        part = slice(start, start + step)
        with np.errstate(over="ignore", divide="ignore"):
            gain = linear(values[part], kind)
        if not (gain.min() >= 0 and gain.max() < np.inf):
            _refuse(gain, names[part] if request.many else None)
        filled[part] = values[part].any(axis=(1, 2, 3, 4))
        if attach:
            strongest[part] = gain[:, :, 0].mean(axis=1).argmax(axis=2)
    request.doubts += doubts.of_zeros(np.flatnonzero(~filled), names)
    if attach and filled.any():
        request.doubts += doubts.of_pairing(strongest, values.shape[4])
    return strongest


def _refuse(gains: Any, names: Sequence[Any] | None) -> None:
    """Name the first gain that is negative or not finite, in a block of the samples `names`."""
    for i, gain in enumerate(gains):
        name = "gain" if names is None else f"sample {names[i]}: gain"
        if (gain < 0).any():
            raise ValueError(
                f"{first_entry(name, gain, gain < 0)}, but a linear gain cannot be negative: "
                "is this dB? If so, pass kind='gain_db'"
            )
        finite_array(name, gain)
