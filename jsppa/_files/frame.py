"""Gains in a pandas Series or DataFrame: a long table, or a matrix with labels."""

from collections.abc import Sequence
from typing import Any

from jsppa._files.axes import NAMES
from jsppa._files.csv import Table


def is_long(frame: Any, axes: Sequence[str], column: str) -> bool:
    """Whether it has a row for each gain, whose place is told by columns or by the index."""
    levels = {str(name).lower() for name in frame.index.names}
    if len(levels) > 1 and levels >= set(axes):
        return True
    header = {str(name).strip().lower() for name in frame.columns} if frame.ndim > 1 else set()
    return bool(header & set(NAMES)) or (column in header and len(header) + len(levels) > 2)


def as_table(frame: Any, needed: Sequence[str], optional: Sequence[str], cure: str) -> Table:
    """A long frame as its CSV file would be read. The last that is `needed` has the gains."""
    if frame.ndim == 1:
        frame = frame.to_frame(needed[-1])
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    header = [str(name).strip().lower() for name in frame.columns]
    if lacking := ", ".join(repr(name) for name in needed if name not in header):
        raise ValueError(f"the column {lacking} is missing from {', '.join(header):.200}: {cure}")
    if frame.empty:
        raise ValueError("the table has no rows: add them")
    columns = {}
    for name in {*needed, *optional} & set(header):
        if header.count(name) > 1:
            raise ValueError(f"the table has two columns named {name!r}: keep one")
        values = frame.iloc[:, header.index(name)]
        columns[name] = list(map(str, values.astype(object).where(values.notna(), "")))
    return Table(header, columns, list(range(len(frame))), ",", noun="row")


def as_matrix(frame: Any) -> Any:
    """The frame with the names of its rows as its index, and like columns in the same order."""
    if frame.ndim == 1:
        return frame
    if frame.columns[:1].tolist() == ["Unnamed: 0"]:  # What read_csv makes of a saved index.
        frame = frame.set_index("Unnamed: 0")
    alike = frame.index.is_unique and set(frame.index) == set(frame.columns)
    if alike and frame.columns.is_unique:
        return frame.iloc[:, frame.columns.get_indexer(frame.index)]
    return frame
