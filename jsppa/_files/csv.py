"""CSV tables as people save them: long ones, with a row for each entry, and bare matrices."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.text import read_text
from jsppa._model.checks import Ints
from jsppa._model.labels import Label, label_key
from jsppa._model.words import number_of

MAX_BYTES = 100_000_000
_HEADER_WITHIN = 100
# A first row or column of 1, 2, 3 passes for gains only if it is this short, and stands among whole
# numbers under this size, which no loss in dB is.
_SHORT_COUNT, _SMALL_GAIN = 4, 30
# Not a spreadsheet's error, such as #N/A or #DIV/0!, in the first field.
_COMMENT = re.compile(r"\s*(%|#(?!N/A\b|[A-Z/0]+[!?]))")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Column:
    """A column that says where each row belongs.

    Attributes:
        index: Each row's place among `names`.
        names: The different labels, in order, as the file first spells them.
        first: 0 or 1 for a numbered column, None for a named one.
    """

    index: Ints
    names: list[Label]
    first: int | None


@dataclass(frozen=True)
class Table:
    """The lower-case header, the trimmed text of some columns, and the line of each row."""

    header: list[str]
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str
    noun: str = "line"  # What a message calls the `lines`.

    def numbers(self, name: str) -> NDArray[Any]:
        """A column of real or complex numbers, with decimal points or decimal commas."""
        texts = self.columns[name]
        self._check_commas(name)
        values: list[complex] = []
        for row, text in enumerate(texts):
            try:
                values.append(_number(text))
            except ValueError:
                raise ValueError(f"{self.field(name, row)}: write a plain number") from None
        return np.array(values)

    def labels(self, name: str, *, sort: bool = True) -> Column:
        """A column numbered from 0 or 1 without gaps, or named.

        Names `sort` as in a1, a2, a10, or else stay in the order in which they first come.
        """
        texts = self.columns[name]
        keys = {text: label_key(text) for text in dict.fromkeys(texts)}
        words = [text for text, key in keys.items() if isinstance(key, str)]
        if "" in keys or 0 < len(words) < len(keys):
            raise ValueError(
                f"{self.field(name, texts.index('' if '' in keys else words[0]))}: give every row "
                "a whole number, or every row a name"
            )
        spelling = {key: text if words else key for text, key in reversed(keys.items())}
        order: list[Any] = list(dict.fromkeys(keys.values()))
        if sort or not words:
            order.sort(key=_natural)
        first = None if words else _first_number(name, order)
        place = {key: i for i, key in enumerate(order)}
        index = np.array([place[keys[text]] for text in texts])
        return Column(index, [spelling[key] for key in order], first)

    def refuse(self, name: str, bad: NDArray[np.bool_], cure: str) -> None:
        """Name the line of the first `bad` value, which the model could name only by its index."""
        if bad.any():
            raise ValueError(f"{self.field(name, int(bad.argmax()))}: {cure}")

    def check_no_repeats(self, labels: dict[str, Column]) -> None:
        """Refuse two rows for the same entry."""
        keys = np.array([column.index for column in labels.values()])
        order = np.lexsort(keys)
        for place in np.flatnonzero(~np.diff(keys[:, order]).any(axis=0)):
            row, again = order[place : place + 2]
            raise ValueError(
                f"{self.noun}s {self.lines[row]} and {self.lines[again]} are repeated rows for "
                f"{describe(labels, [*keys[:, row]])}: keep only one; for several drops, add "
                "a column 'sample' and call load_networks"
            )

    def field(self, name: str, row: int) -> str:
        """One field and its line, for a message."""
        return f"{self.noun} {self.lines[row]}: {name} is {self.columns[name][row]!r:.40}"

    def _check_commas(self, name: str) -> None:
        """A comma is a decimal comma, unless something says that it may separate thousands."""
        texts = self.columns[name]
        commas = [row for row, text in enumerate(texts) if "," in text]
        if not commas:
            return
        point = next((row for row, text in enumerate(texts) if "." in text), None)
        if point is not None:
            cells = ", and ".join(self.field(name, row) for row in sorted({commas[0], point}))
            raise ValueError(
                f"{cells}: write decimal points or decimal commas throughout, and no thousands "
                "separators"
            )
        if self.delimiter != ";" and all(_THOUSANDS.fullmatch(texts[row]) for row in commas):
            raise ValueError(
                f"{self.field(name, commas[0])}, where the comma may mark decimals or thousands: "
                "write decimal points, and no thousands separators"
            )


def spreadsheet_text(name: Label) -> Label:
    """`name`, with a ``'`` in front if it would be read as a formula, a value or a comment."""
    if not isinstance(name, str):
        return name
    plain = unicodedata.normalize("NFKC", name).strip().lower()
    is_value = re.fullmatch(r"[\d\W]+(e[+-]?\d+)?|true|false", plain)
    return f"'{name}" if is_value or plain.startswith(tuple("=+-@#")) else name


def in_table_order(names: Sequence[Label]) -> bool:
    """Whether a column of these labels would be read in this order."""
    if isinstance(names[0], int):
        return names[0] in (0, 1) and list(names) == list(range(names[0], names[0] + len(names)))
    keys = list(map(label_key, names))
    return all(isinstance(key, str) for key in keys) and keys == sorted(keys, key=_natural)


def describe(labels: dict[str, Column], key: Sequence[int]) -> str:
    """An entry in the file's own words, as in ``subchannel 1, cell north``."""
    return ", ".join(f"{n} {c.names[i]}" for (n, c), i in zip(labels.items(), key, strict=True))


def read_table(
    path: Path,
    needed: Sequence[str],
    optional: Sequence[str],
    cure: str,
    most: Callable[[int], float],
    *,
    any_shape: bool = False,
) -> Table | NDArray[Any]:
    """The named columns; or, from a file without such a header, its matrix of numbers.

    `cure` says what to do about a header that lacks a column. `most` tells, from the number of
    values in a row, how many the file may hold: far more are refused unread. Where `any_shape`
    will do, nothing later could tell numbered rows or columns from data, so they are refused.
    """
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path.stat().st_size:,} bytes is past the limit of {MAX_BYTES:,} for a CSV file: "
            "save the array as .npy or .mat"
        )
    lines = unicodedata.normalize("NFKC", read_text(path)).split("\n")
    start, delimiter, header = _find_header(lines, needed)
    if lacking := ", ".join(repr(name) for name in needed if name not in header):
        delimiter, rows = _numeric_rows(lines, most)
        # A title may mention a column, but only a header is as wide as the rows.
        if header and (not rows or len(header) == len(rows[-1][1])):
            raise ValueError(
                f"the column {lacking} is missing from {', '.join(header):.200}: {cure}"
            )
        if not rows:
            raise no_header(needed)
        return _matrix(rows, delimiter, any_shape)
    _check_count(lines, 1, most)
    columns: dict[str, list[str]] = {n: [] for n in (*needed, *optional) if n in header}
    for name in columns:
        if header.count(name) > 1:
            raise ValueError(f"line {start + 1} has two columns named {name!r}: keep one")
    places = [(header.index(name), column) for name, column in columns.items()]
    numbers = []
    shared: dict[str, str] = {}  # Labels repeat: one string serves all their rows.
    for number, row in _rows(lines, start + 1, delimiter):
        if not row or row[0].startswith("#") or _is_header(row, header):
            continue
        if len(row) > len(header):
            raise ValueError(
                f"line {number} has {len(row)} fields, and the header {len(header)}: with "
                "decimal commas, separate the fields by semicolons"
            )
        row += [""] * (len(header) - len(row))
        numbers.append(number)
        for place, column in places:
            column.append(shared.setdefault(row[place], row[place]))
    if not numbers:
        raise ValueError(f"there are no rows under the header on line {start + 1}: add them")
    return Table(header, columns, numbers, delimiter)


def no_header(
    needed: Sequence[str], otherwise: str = "save the array as .npy or .mat"
) -> ValueError:
    """The error for a file that has to be a long table, and is not."""
    return ValueError(
        f"no header was found: save a long table with the columns {', '.join(needed)}, or "
        f"{otherwise}"
    )


def _find_header(lines: list[str], needed: Sequence[str]) -> tuple[int, str, list[str]]:
    """The first line that names the most of the needed columns, and its delimiter."""
    best: tuple[int, str, list[str]] = 0, ",", []
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t| ":
            # numpy.savetxt puts "# " before a header.
            _, header = next(_rows([line[:10_000].lstrip("#% ").lower()], 0, delimiter), (0, []))
            if len(set(needed) & set(header)) > len(set(needed) & set(best[2])):
                best = start, delimiter, header
    return best


def _is_header(row: list[str], header: list[str]) -> bool:
    return row[-1].lower() == header[-1] and [text.lower() for text in row] == header


def _check_count(lines: list[str], width: int, most: Callable[[int], float]) -> None:
    """Refuse rows of `width` fields that are too many, whatever titles and names they have."""
    values, limit = max(width - 1, 1), most(width)
    if len(lines) * values > limit:
        rows = sum(1 for line in lines if line.strip(" ,;|\t"))
        if (rows - _HEADER_WITHIN) * values > limit:
            raise ValueError(
                f"there are {rows:,} rows, whose values are past the limit of {limit:,} for such a "
                "network: use fewer cells, users or subchannels. For many samples, call "
                "load_networks, with the K x K gains of one sample in each row"
            )


def _numeric_rows(
    lines: list[str], most: Callable[[int], float]
) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter of a file without a header, and its rows from the first that has numbers."""
    lines = ["" if _COMMENT.match(line) else line.strip(" ") for line in lines]
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    delimiter = next((mark for mark in ";\t|," if mark in last.strip()), " ")
    if delimiter == "," and re.search(r'[\d"] +"?[-−\d]', last):  # Then the commas are decimal.
        delimiter = " "
    _, fields = next(_rows([last], 0, delimiter), (0, []))
    _check_count(lines, sum(map(bool, fields)), most)
    rows = [(number, row) for number, row in _rows(lines, 0, delimiter) if row]
    for start, (_, row) in enumerate(rows[:_HEADER_WITHIN]):
        numeric = [_is_number(text) for text in row if text]
        if all(numeric) or (len(row) == len(rows[-1][1]) and any(numeric)):
            above = rows[start - 1][1] if start else []
            if len(above) == len(row) and not above[0] and all(above[1:]):
                start -= 1  # Names of columns, over a first column of names of rows.
            return delimiter, rows[start:]
    return delimiter, []


def _matrix(rows: list[tuple[int, list[str]]], delimiter: str, any_shape: bool) -> NDArray[Any]:
    """The numbers, without empty columns before them, or the names of rows and columns."""
    while not any(row[0] for _, row in rows):
        rows = [(number, row[1:]) for number, row in rows]
    top, width = rows[0][1], len(rows[0][1])
    if len(rows) > 1 and not top[0] and _are_names(top[1:]):
        rows = [(number, row[1:]) for number, row in rows[1:]]
    elif top == [*map(str, range(width))] and not all(map(str.isdigit, rows[-1][1])):
        rows = rows[1:]
    for number, row in rows:
        if len(row) != len(rows[0][1]):
            raise ValueError(
                f"line {number} has {number_of(len(row), 'field')}, and line {rows[0][0]} has "
                f"{len(rows[0][1])}: give every row of a matrix as many"
            )
    if any_shape:
        _refuse_numbering(rows)
    texts = [text for _, row in rows for text in row]
    try:
        values = np.array(texts, dtype=float)
    except ValueError:
        numbers = [number for number, row in rows for _ in row]
        values = Table([], {"a value": texts}, numbers, delimiter).numbers("a value")
    return values.reshape(len(rows), -1)


def _refuse_numbering(rows: list[tuple[int, list[str]]]) -> None:
    """Refuse a first row or column that counts, as the numbers of the columns or rows would."""
    fields = [row for _, row in rows]
    for where, edge, rest in [
        (f"the first row, on line {rows[0][0]},", fields[0], fields[1:]),
        ("the first column", [row[0] for row in fields], (row[1:] for row in fields)),
    ]:
        if min(len(fields), len(fields[0])) < 2 or not _counts(edge):
            continue
        whole = (int(text) for row in rest for text in row if text.isdecimal())
        if len(edge) > _SHORT_COUNT or not any(0 < number < _SMALL_GAIN for number in whole):
            raise ValueError(
                f"{where} is {', '.join(edge):.40}, which looks like a numbering: remove it; or if "
                f"those are gains, write the first as {edge[0]}.0"
            )


def _counts(row: list[str]) -> bool:
    return any(row == [*map(str, range(first, first + len(row)))] for first in (0, 1))


def _are_names(row: list[str]) -> bool:
    return _counts(row) or not any(map(_is_number, row))


def _is_number(text: str) -> bool:
    try:
        _number(text)
    except ValueError:
        return False
    return True


def _rows(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and fields, without the empty fields that end it."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for fields in reader:
            row = [field.strip() for field in fields]
            while row and not row[-1]:
                row.pop()
            yield start + reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num} is not CSV ({error})") from None


def _number(text: str) -> complex:
    text = text.lower().replace(",", ".").replace("−", "-")
    if text.endswith(("i", "j", "j)")):
        return complex(text.replace(" ", "").replace("i", "j"))
    return float(text)


def _first_number(name: str, numbers: list[int]) -> int:
    first = numbers[0]
    if first not in (0, 1):
        raise ValueError(f"{name} is numbered from {first}: number it from 0 or 1, or use names")
    for expected, number in enumerate(numbers, first):
        if number != expected:
            raise ValueError(
                f"the rows of {name} {expected} are missing, though {name} goes up to "
                f"{numbers[-1]}: add them, or number without gaps"
            )
    return first


def _natural(name: Label) -> tuple[list[str | int], Label]:
    parts = re.split(r"(\d+)", name) if isinstance(name, str) else []
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
