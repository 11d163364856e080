"""Allocations in files, so that an algorithm written in MATLAB, or anywhere, can be scored."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.allocation_table import (
    AXES,
    OPTIONAL,
    from_table,
    table_text,
)
from jsppa._files.containers import open_arrays
from jsppa._files.csv import Table, read_table
from jsppa._files.doubts import of_other_labels
from jsppa._files.entry import Entries, Entry, candidates, entry_of, named
from jsppa._files.numbering import check_numbered_from, from_zero
from jsppa._files.saved import (
    ALLOCATION_MARK,
    ARRAY_SUFFIXES,
    as_path,
    check_version,
    saved_labels,
    target,
    write_arrays,
    write_text,
)
from jsppa._files.text import read_text
from jsppa._model.allocation import Allocation, feasible, matched
from jsppa._model.checks import Ints
from jsppa._model.labels import coordinate_of, fitting, labels_in, order_of
from jsppa._model.network import MAX_GAINS, Network, check_network
from jsppa._model.stack import Networks, sample_names, sample_shape

SUFFIXES = (*ARRAY_SUFFIXES, ".csv")
_Read = tuple[NDArray[Any], Ints | None]


def save_allocation(allocation: Allocation, path: str | os.PathLike[str]) -> None:
    """Save `power` and `user`, both ``[subchannel, cell]``, as .npz, .mat, .nc or a long .csv.

    A .mat file numbers users as MATLAB does: from 1, with 0 for none. The others number them
    from 0, with -1 for none. The labels of a loaded network are saved too, and a CSV table is
    written in them. `load_allocation` reads all of these back.
    """
    if not isinstance(allocation, Allocation):
        cure = "an Allocation, such as jsppa.capacity(net).allocation"
        if allocation is None:
            cure = "an Allocation. A result has none if nothing was found that meets min_rate"
        raise ValueError(f"allocation is a {type(allocation).__name__}: pass {cure}")
    file = target(path, SUFFIXES)
    if file.suffix.lower() == ".csv":
        write_text(file, table_text(allocation), for_excel=True)
    else:
        write_arrays(file, file_arrays(file, allocation.power, allocation.user), allocation.labels)


def file_arrays(file: Path, power: NDArray[Any], user: NDArray[Any] | None) -> dict[str, Any]:
    """The arrays that stand for one allocation or many in a file of this type."""
    arrays: dict[str, Any] = {"power": power, ALLOCATION_MARK: 1}
    first = int(file.suffix.lower() == ".mat")
    return arrays if user is None else arrays | {"user": user + first, "numbered_from": first}


def holds_other_data(file: Path, many: bool) -> bool:
    """Whether `file` holds anything but a saved allocation or, if `many`, a dataset's results."""
    if not file.exists() or not file.stat().st_size:
        return False
    try:
        with open_arrays(file) as entries:
            if entries is None:
                return not read_text(file).startswith("subchannel,cell,power")
            return ALLOCATION_MARK not in entries or ("lower" in entries) != many
    except ValueError:
        return True


def load_allocation(
    path: str | os.PathLike[str],
    net: Network,
    *,
    axes: Sequence[str] = AXES,
    numbered_from: int | None = None,
) -> Allocation:
    """Read an allocation for `net`, and check that it is feasible there.

    Where both have labels, subchannels, cells and users are matched by them.

    Args:
        path: A .npy, .npz, .mat or netCDF file with the arrays ``power`` and, optionally,
            ``user``; a file's only array is the power, whatever its name. Or a CSV file: a bare
            matrix of powers, or a long table with the columns subchannel, cell, power and,
            optionally, user.
        net: The network that it is for.
        axes: The arrays' order: ("subchannel", "cell") or ("cell", "subchannel").
        numbered_from: 0 if users are numbered from 0 with -1 for none; 1 if from 1 with 0 for
            none. By default a variable ``numbered_from`` in the file says so. Without one, it is
            0 for NumPy and netCDF, and as the cells and subchannels are numbered for CSV; in a
            .mat file the numbers must fit only one of the two.

    Raises:
        ValueError: The file is ambiguous, or the allocation is not feasible.
    """
    check_network(net)
    first, file = check_numbered_from(numbered_from), as_path(path)
    if not isinstance(axes, Sequence) or tuple(axes) not in (AXES, AXES[::-1]):
        raise ValueError(f"axes is {axes!r:.60}: pass {AXES} or {AXES[::-1]}")
    size = {"subchannel": net.subchannels, "cell": net.cells}
    doubts: list[str] = []
    with open_arrays(file) as entries:
        source = _text(file, AXES, 1) if entries is None else entries
        if isinstance(source, Table):
            power, user = from_table(source, net, first, doubts)
        else:
            power, user = _from_arrays(source, size, tuple(axes), net, first, doubts)
        allocation = Allocation(power, user, labels=net.labels)
        feasible(net, allocation)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return allocation


def read_allocations(
    path: str | os.PathLike[str],
    nets: Networks,
    axes: Sequence[str] | None,
    numbered_from: int | None,
    doubts: list[str],
) -> _Read:
    """The powers, and any users, of all samples as ``[sample, subchannel, cell]``.

    They need not be feasible.
    """
    size = dict(zip(("sample", *AXES), (len(nets), *sample_shape(nets)), strict=False))
    order = tuple("cell" if axis in ("link", "tx", "bs") else axis for axis in axes or size)
    needed = {axis for axis, length in size.items() if length > 1}
    if not needed <= set(order) <= set(size) or len(set(order)) < len(order):
        raise ValueError(
            f"the allocation's axes are {', '.join(axes or ())}: pass sample, subchannel and cell "
            "in its order, or sample and link"
        )
    file = as_path(path)
    with open_arrays(file) as entries:
        source = _text(file, tuple(size), len(nets)) if entries is None else entries
        if isinstance(source, Table):
            raise ValueError("this is a long table: write the powers of one sample in each row")
        if "served_user" in source:  # As a sweep calls them.
            source.setdefault("user", source["served_user"])
        power, user = _from_arrays(source, size, order, nets[0], numbered_from, doubts)
        rows = _sample_order(source, nets)
    return power[rows], None if user is None else user[rows]


def _sample_order(entries: Entries, nets: Networks) -> Ints | slice:
    """Where a file has each of the samples, if it labels them."""
    array = next((e.array for e in entries.values() if "sample" in e.dims), None)
    numbers, names = coordinate_of(array, "sample"), coordinate_of(array, "sample_name")
    if "sample_name" in entries:
        names = np.ravel(entries["sample_name"].load()).tolist()
    if not numbers and not names:
        return slice(None)
    numbers = numbers or list(range(len(nets)))
    return order_of("sample", sample_names(nets).tolist(), numbers, names)


def _text(path: Path, axes: Sequence[str], samples: int) -> Table | Entries:
    cure = "add it, or correct its name"
    table = read_table(path, [*axes, "power"], OPTIONAL, cure, lambda _: samples * MAX_GAINS)
    if not isinstance(table, Table):
        return {"power": entry_of("power", table)}
    if "user" not in table.columns:
        _refuse_misnamed_users(table.header)
    return table


def _from_arrays(
    entries: Entries,
    size: dict[str, int],
    axes: tuple[str, ...],
    net: Network,
    first: int | None,
    doubts: list[str],
) -> _Read:
    if ALLOCATION_MARK in entries:
        check_version(entries, ALLOCATION_MARK)
    arrays = candidates(entries)
    name = next(iter(arrays)) if len(arrays) == 1 and "user" not in entries else "power"
    entry = named(entries, name, "name the powers 'power', and the users served 'user'")
    power, user = _arranged(entry, size, axes), None
    if "user" in entries:
        if first is None and "numbered_from" in entries:
            first = check_numbered_from(entries["numbered_from"].read().squeeze())
        first = 0 if first is None and not entry.matlab else first
        numbers = _arranged(entries["user"], size, axes)
        user = from_zero("user", numbers, net.users_per_cell, first, none=True)
    else:
        _refuse_misnamed_users(set(entries) - {name})
    labels = saved_labels(entries) or labels_in(entry.array)
    theirs = fitting(labels, net.subchannels, net.cells, net.users_per_cell)
    if theirs is None or net.labels is None:
        return power, user
    unmatched: list[Any] = []
    power, user = matched(power, user, theirs, net.labels, unmatched)
    doubts += [of_other_labels(*each) for each in unmatched]
    return power, user


def _refuse_misnamed_users(names: Iterable[str]) -> None:
    """Without its users, an allocation would be scored with the best ones."""
    for name in names:
        if name.lower() in ("user", "users", "ue", "served", "assignment", "schedule"):
            raise ValueError(f"there is {name!r}, but no 'user': rename it, or remove it")


def _arranged(entry: Entry, size: dict[str, int], axes: tuple[str, ...]) -> NDArray[Any]:
    """The entry with the axes of `size`. Those of length one may be left out, or be anywhere."""
    entry.check(size.get("sample", 1))
    order = entry.dims if entry.dims and set(entry.dims) <= set(size) else axes
    order = (*order, *(axis for axis in size if axis not in order))
    wanted = tuple(size[axis] for axis in order)
    found, longer = ([n for n in shape if n != 1] for shape in (entry.shape, wanted))
    if found != longer:
        turned = tuple(axis for axis in order[::-1] if size[axis] > 1)
        cure = f"pass axes={turned}" if found == longer[::-1] else "save it so"
        raise ValueError(
            f"{entry.name!r} has shape {entry.shape}, and this network needs "
            f"[{', '.join(order)}] = {wanted}: {cure}"
        )
    return entry.read(math.inf).reshape(wanted).transpose([order.index(axis) for axis in size])
