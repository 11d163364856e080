"""An allocation as a long CSV table, in the labels of its network."""

import csv
import io
from dataclasses import replace
from typing import Any

import numpy as np

from jsppa._files.csv import Column, Table, describe, in_table_order, spreadsheet_text
from jsppa._files.doubts import of_other_labels
from jsppa._files.numbering import from_zero
from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats, Ints
from jsppa._model.labels import Label, Labels, label_key
from jsppa._model.network import Network
from jsppa._model.words import number_of

AXES = ("subchannel", "cell")
# Places from 0, written beside labels that do not show them. They serve a network that lacks the
# labels, and tell that numbers in the column of labels are not places.
USER_INDEX = "user_index"
OPTIONAL = ("user", USER_INDEX, "subchannel_index", "cell_index")


def table_text(allocation: Allocation) -> str:
    """The table, with a row for each subchannel and cell."""
    power, user, labels = allocation.power, allocation.user, allocation.labels or Labels()
    subchannels = labels.subchannel or range(len(power))
    cells = labels.cell or range(power.shape[1])
    links = list(np.ndindex(power.shape))
    columns: dict[str, list[Any]] = {
        "subchannel": [subchannels[i] for i, _ in links],
        "cell": [cells[k] for _, k in links],
        "power": power.ravel().tolist(),
    }
    if user is not None:
        index = user.ravel().tolist()
        names = labels.user or (tuple(range(max(index) + 1)),) * len(cells)
        first = _shared_first(names, subchannels[0], cells[0])
        if first is not None:
            columns["user"] = [m + first for m in index]
        else:
            rows = [dict(enumerate(row)) for row in names]
            columns["user"] = [rows[k].get(m, "") for (_, k), m in zip(links, index, strict=True)]
            columns[USER_INDEX] = index
    for axis, (name, own) in enumerate(zip(AXES, (subchannels, cells), strict=True)):
        if not in_table_order(own):
            columns[f"{name}_index"] = [link[axis] for link in links]
    text, fields = io.StringIO(), (map(spreadsheet_text, column) for column in columns.values())
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*fields, strict=True)])
    return text.getvalue()


def from_table(
    table: Table, net: Network, first: int | None, doubts: list[str]
) -> tuple[Floats, Ints | None]:
    """The powers and the users, by the network's labels where the table has them."""
    labels, shape = net.labels or Labels(), (net.subchannels, net.cells)
    if net.cells == 1 == len(set(table.columns["subchannel"])) < net.subchannels:
        # A vector of powers does not say which axis it lies along, and is saved along the cells.
        turned = {"subchannel": table.columns["cell"], "cell": table.columns["subchannel"]}
        table = replace(table, columns=table.columns | turned)
    columns = {name: _column(table, name, getattr(labels, name), doubts) for name in AXES}
    table.check_no_repeats(columns)
    found = tuple(len(column.names) for column in columns.values())
    if found != shape:
        raise ValueError(
            f"the table has {number_of(found[0], 'subchannel')} and {number_of(found[1], 'cell')}, "
            f"and this network {shape[0]} and {shape[1]}: give a row for each subchannel and cell"
        )
    row = np.full(shape, -1)
    row[tuple(column.index for column in columns.values())] = np.arange(len(table.lines))
    for key in np.argwhere(row < 0):
        raise ValueError(f"the row of {describe(columns, [*key])} is missing: add it, with power 0")
    power = table.numbers("power")
    table.refuse("power", ~np.isfinite(power) | (power.real < 0), "write 0 or more, not in dBm")
    user = _users(table, columns, net, first, doubts)
    return power[row], None if user is None else user[row]


def _shared_first(users: tuple[tuple[Label, ...], ...], *others: Label) -> int | None:
    """0 or 1, if each cell's users count from it, as do the other columns."""
    for first in 0, 1:
        counted = all(row == tuple(range(first, first + len(row))) for row in users)
        if counted and all(other == first for other in others):
            return first
    return None


def _column(table: Table, name: str, names: tuple[Label, ...] | None, doubts: list[str]) -> Column:
    """The column by the network's `names` if it has those, and otherwise in its own order."""
    keys = {text: label_key(text) for text in set(table.columns[name])}
    place = {label_key(label): i for i, label in enumerate(names or ())}
    if (
        names
        and set(keys.values()) <= set(place)
        and (len(set(keys.values())) == len(place) or isinstance(names[0], str))
    ):
        index = np.array([place[keys[text]] for text in table.columns[name]])
        return Column(index, list(names), next((n for n in (0, 1) if names[0] == n), None))
    indexed = f"{name}_index" in table.columns
    column = table.labels(f"{name}_index" if indexed else name)
    if names and (indexed or (isinstance(names[0], str) and column.first is None)):
        theirs = dict(sorted(zip(column.index.tolist(), table.columns[name], strict=True)))
        doubts.append(of_other_labels(name, theirs.values(), names))
    return column


def _users(
    table: Table, columns: dict[str, Column], net: Network, first: int | None, doubts: list[str]
) -> Ints | None:
    """The place in its cell of each row's user; None if the table names none at all."""
    labels, texts = net.labels or Labels(), table.columns.get("user", [])
    if any(table.columns.get(USER_INDEX, ())) and not (labels.user and any(texts)):
        return from_zero(USER_INDEX, table.numbers(USER_INDEX), net.users_per_cell, 0, none=True)
    if not any(texts):
        return None
    has_names = any(isinstance(label_key(text), str) for text in set(texts))
    if USER_INDEX in table.columns or (labels.user and has_names):
        user = _by_label(table, columns["cell"], net)
        for row in np.flatnonzero((user < 0) & (table.numbers("power") != 0))[:1]:
            doubts.append(f"{table.field('user', row)}, so its power serves nobody: name a user")
        return user
    if has_names or not (labels.subchannel or labels.cell or labels.user):
        return _by_place(table, columns, net, first)
    return _by_place_or_label(table, columns, net, first, doubts)


def _by_place_or_label(
    table: Table, columns: dict[str, Column], net: Network, first: int | None, doubts: list[str]
) -> Ints:
    """Numbers may be either, on a labelled network. Where they make sense as places, they are."""
    try:
        labelled = _by_label(table, columns["cell"], net)
    except ValueError:
        return _by_place(table, columns, net, first)
    try:
        placed = _by_place(table, columns, net, first)
    except ValueError:
        if first is not None:  # Whoever says how places are numbered means places.
            raise
        return labelled
    in_own_labels = all(
        column.names == list(getattr(net.labels, name) or range(len(column.names)))
        for name, column in columns.items()
    )
    if first is None and in_own_labels and (placed != labelled).any():
        doubts.append(
            "the numbers in the column 'user' were read as places within each cell, but they fit "
            f"the network's own labels too: if they are those, add an empty column {USER_INDEX!r}; "
            "if not, pass numbered_from"
        )
    return placed


def _by_place(table: Table, columns: dict[str, Column], net: Network, first: int | None) -> Ints:
    """Each row's user as a place in its cell. By default, they count as the other columns do."""
    user, firsts = table.numbers("user"), {column.first for column in columns.values()}
    if table.numbers("power")[user == 0].any():  # Numbered from 1, that power would go to nobody.
        firsts.add(0)
    stated = firsts.pop() if len(firsts) == 1 and first is None else first
    return from_zero("user", user, net.users_per_cell, stated, none=True)


def _by_label(table: Table, cell: Column, net: Network) -> Ints:
    """The place in its cell of the user that each row names."""
    names = (net.labels and net.labels.user) or [range(net.users_per_cell)] * net.cells
    nobody: dict[Label, int] = dict.fromkeys(["", "none", -1, 0], -1)
    places = [nobody | {label_key(name): m for m, name in enumerate(row)} for row in names]
    found = []
    for row, (k, text) in enumerate(zip(cell.index, table.columns["user"], strict=True)):
        if (key := label_key(text)) not in places[k]:
            raise ValueError(
                f"{table.field('user', row)}, but cell {cell.names[k]} has the users "
                f"{', '.join(map(str, names[k])):.200}: name one of them, or leave it empty"
            )
        found.append(places[k][key])
    return np.array(found)
