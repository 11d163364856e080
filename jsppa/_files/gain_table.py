"""From a table of gains to an array, with every row accounted for."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.axes import ALL_AXES, Gains, roles
from jsppa._files.csv import Column, Table, describe, no_header, read_table
from jsppa._files.entry import Entry, entry_of
from jsppa._files.frame import as_table
from jsppa._files.halves import joined, other_halves
from jsppa._model.checks import Ints
from jsppa._model.fields import AXES
from jsppa._model.labels import coordinates, label_key, labels_of
from jsppa._model.network import MAX_CELLS, MAX_GAINS, check_size

_NO_LINK = {"gain_db": -np.inf, "loss": np.inf, "loss_db": np.inf}
_RENAME = (
    "rename the column. If the table has other axes, list them in axes=; if its values are "
    "in another column, name it with variable= and say what they are with kind="
)


def read_gains(
    path: Path, axes: tuple[str, ...] | None, default: tuple[str, ...], column: str, kind: str
) -> tuple[Gains, list[str]] | Entry:
    """The gains of a long table and its header; or a bare matrix, with the axes that are named."""
    needed, optional = [*(axes or default), column], [*AXES, *other_halves(column)]
    most = partial(_most, axes or default)
    table = read_table(path, needed, optional, _RENAME, most, any_shape=True)
    if isinstance(table, Table):
        return _from_table(table, axes or default, column, kind), table.header
    if axes is None:
        pair = ("sample", "rx", "tx") if "sample" in default else ("rx", "tx")
        raise no_header(needed, f"for bare matrices with a row for each receiver, pass axes={pair}")
    if has_index_columns(table, len(axes)):
        raise no_header(needed)
    return entry_of("matrix", _unflattened(table, axes))


def frame_gains(
    frame: Any, axes: tuple[str, ...], column: str, kind: str
) -> tuple[Gains, list[str]]:
    """The gains of a long table of pandas, and its header."""
    cure = f"{_RENAME}. For a matrix, make the names of its rows its index"
    table = as_table(frame, [*axes, column], [*AXES, *other_halves(column)], cure)
    return _from_table(table, axes, column, kind), table.header


def _most(axes: tuple[str, ...], width: int) -> float:
    """The most values in a table with rows of `width` fields: any number, if those are samples."""
    inner = set(roles(axes)) - {"sample"}
    is_square = width - math.isqrt(width) ** 2 <= 1  # One field may be the row's name.
    if "sample" in axes and (len(inner) < 2 or is_square):
        return math.inf
    return MAX_CELLS**2 if inner == {"cell", "bs"} else MAX_GAINS


def has_index_columns(matrix: NDArray[Any], axes: int) -> bool:
    """Whether the rows are a long table's: indices, each set of them once, and then a value."""
    index = matrix[:, :-1].real
    if index.shape[1] != axes or len(index) < 4 or len(np.unique(index, axis=0)) < len(index):
        return False
    columns = map(np.unique, index.T)
    return all(c[0] in (0, 1) and (np.diff(c) == 1).all() for c in columns)


def _unflattened(matrix: NDArray[Any], axes: tuple[str, ...]) -> NDArray[Any]:
    """The matrix with these axes. A row may hold all K x K gains of a sample or subchannel."""
    links = math.isqrt(matrix.shape[1])
    outer = "sample" if "sample" in axes else "subchannel"
    inner = set(roles(axes)) - {outer}
    if len(axes) == 1 and 1 in matrix.shape:
        return matrix.ravel()
    if inner not in ({"cell", "bs"}, {"user", "bs"}):
        return matrix
    if outer in axes:
        if links**2 != matrix.shape[1]:
            raise ValueError(
                f"the rows have {matrix.shape[1]} values, which is no square: write the K x K "
                f"gains of one {outer} in each row, and nothing else"
            )
        return np.moveaxis(matrix.reshape(-1, links, links), 0, axes.index(outer))
    if "cell" in inner and links**2 == matrix.shape[1] != len(matrix) and links > 1:
        return matrix.reshape(-1, links, links)
    return matrix


def _from_table(table: Table, axes: tuple[str, ...], column: str, kind: str) -> Gains:
    """A table without a cell column has all its users in cell 0."""
    for name in (set(AXES) - set(axes)) & set(table.columns):
        raise ValueError(f"the column {name!r} is not in axes={axes}: add it, or leave axes out")
    heading = dict(zip(roles(axes), axes, strict=True))
    columns = {r: table.labels(heading[r], sort=r != "sample") for r in ALL_AXES if r in heading}
    headed = {heading[role]: labels for role, labels in columns.items()}
    values = table.numbers(column)
    for other in set(other_halves(column)) & set(table.columns):
        values = joined(values, table.numbers(other))
    no_link = _NO_LINK.get(kind, 0.0)
    table.refuse(column, ~np.isfinite(values) & (values != no_link), "write a finite number")
    if kind == "gain" and not np.iscomplexobj(values):
        cure = "a linear gain cannot be negative: is this dB? If so, pass kind='gain_db'"
        table.refuse(column, values < 0, cure)
    table.check_no_repeats(headed)
    _check_cells(columns, heading)
    single = Column(np.zeros(len(values), dtype=np.int64), [0], 0)
    sample, subchannel, cell, user, bs = (columns.get(role, single) for role in ALL_AXES)
    place, label_at = _places_in_cells(cell, user, len(subchannel.names), len(bs.names))
    index = (sample.index, subchannel.index, cell.index, place, bs.index)
    shape = (len(sample.names), len(subchannel.names), *label_at.shape, len(bs.names))
    missing = np.broadcast_to((label_at >= 0)[..., None], shape).copy()
    missing[index] = False
    if missing.any():
        key = dict(zip(ALL_AXES, np.unravel_index(missing.argmax(), shape), strict=True))
        key["user"] = label_at[key["cell"], key["user"]]
        raise ValueError(
            f"{missing.sum():,} of {missing.sum() + len(values):,} rows are missing, first "
            f"{describe(headed, [int(key[role]) for role in columns])}: give each user a row for "
            "every subchannel and bs, with a gain of zero where there is no link"
        )
    array = np.full(shape, no_link, dtype=values.dtype)
    array[index] = values
    users = [[user.names[i] for i in row if i >= 0] for row in label_at]
    across_cells = len(users) > 1 and (label_at >= 0).sum() == len(user.names)
    cells = columns.get("cell", bs).names
    labels = labels_of(subchannel.names, cells, users, label_at if across_cells else None)
    return Gains(array, axes, labels, {**coordinates(labels), "sample": sample.names})


def _check_cells(labels: dict[str, Column], heading: dict[str, str]) -> None:
    """Each cell is served by the base station of the same name, or of the same place in order."""
    if "cell" not in labels:
        return
    cell = labels["cell"]
    stations = labels["bs"].names if "bs" in labels else cell.names[:1]
    numbered = cell.first is not None and "bs" in labels and labels["bs"].first is not None
    alike = list(map(label_key, cell.names)) == list(map(label_key, stations))
    if len(cell.names) != len(stations) or not (numbered or alike):
        cells, others = (", ".join(map(str, names)) for names in (cell.names, stations))
        raise ValueError(
            f"{heading['cell']} has the labels {cells:.100}, and {heading.get('bs', 'bs')} has "
            f"{others:.100}: label each cell as its own base station, and add any "
            "missing rows (for a cell with no users, one user whose gains are zero)"
        )


def _places_in_cells(
    cell: Column, user: Column, subchannels: int, stations: int
) -> tuple[Ints, Ints]:
    """Each row's place on the user axis, and the ``[cell, user]`` label there, -1 for none."""
    pairs, pair_of_row = np.unique(cell.index * len(user.names) + user.index, return_inverse=True)
    cells, users = np.divmod(pairs, len(user.names))
    numbered_in_each_cell = user.first is not None and len(pairs) > len(user.names)
    places = users if numbered_in_each_cell else np.arange(len(pairs)) - cells.searchsorted(cells)
    longest = int(places.max()) + 1
    check_size(subchannels, stations, -(-longest * len(cell.names) // stations))
    label_at = np.full((len(cell.names), longest), -1)
    label_at[cells, places] = users
    if numbered_in_each_cell:  # A number that a cell skips is a user whose rows are missing.
        below_last = np.arange(longest) <= label_at.max(axis=1, keepdims=True)
        label_at = np.where(below_last, np.arange(longest), -1)
    return places[pair_of_row], label_at
