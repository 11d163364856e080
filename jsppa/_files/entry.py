"""An array as its file declares it, so that one past the size limit is refused unread."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._model.labels import Coordinates, aligned
from jsppa._model.network import MAX_GAINS

# A message with more names than this is not read.
_MOST_LISTED = 12


@dataclass(frozen=True)
class Entry:
    """An array that is declared, and not read yet; or a text, a group or a struct.

    Attributes:
        dims: The names that the file gives to the axes, if any.
        array: The DataArray, if it is one, which has the labels along its axes.
        matlab: MATLAB wrote it, so it has at least two axes and no trailing one of length one.
        problem: Why it cannot be read as numbers, with the cure.
        members: For a group or a struct, a function that lists what it holds.
        aside: It is a text or a group, so it is no candidate for a file's only array.
        gathered: It is a field of a struct array, whose elements lie along the first axis.
    """

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    dims: tuple[str, ...] = ()
    array: Any = None
    units: str = ""
    matlab: bool = False
    problem: str = ""
    members: Callable[[], "Entries"] | None = None
    aside: bool = False
    gathered: bool = False

    def check(self, samples: float = 1) -> None:
        """Refuse an array that is not made of numbers, is empty or is too large."""
        if self.members is not None:
            inside = _members(self)
            first = next((e.name for e in inside.values() if not e.problem), f"{self.name}.field")
            what, cure = "a group", f"name one, as in {first!r}"
            if self.matlab:
                what, cure = "a MATLAB struct", f"{cure} for {first.split('.')[-1]} = {first}"
            raise ValueError(f"{self.name!r} is {what} of {listing(inside)}: {cure}")
        if self.problem:
            raise ValueError(f"{self.name!r} {self.problem}")
        size = math.prod(self.shape)
        if size == 0:
            raise ValueError(f"{self.name!r} is empty, with shape {self.shape}: fill it in")
        if size > MAX_GAINS * samples:
            raise ValueError(
                f"{self.name!r} has shape {self.shape}: {size:,} values, past the limit of "
                f"{MAX_GAINS:,} for a network. Use fewer subchannels or users; if one axis counts "
                "samples, name it 'sample' in the axes of load_networks"
            )

    def read(self, samples: float = 1) -> NDArray[Any]:
        """The array itself, which holds the values of this many networks."""
        self.check(samples)
        try:
            with damage_reported():
                return np.asarray(self.load()).reshape(self.shape)
        except MemoryError:
            raise ValueError(
                f"{self.name!r} has shape {self.shape}, which does not fit in this machine's "
                "memory: split the samples over several files"
            ) from None

    def aligned(self, ours: Coordinates) -> "Entry":
        """The entry with its labels in the order of `ours`, and the axes that it names in order."""
        if self.array is None:
            return self
        return entry_of(self.name, aligned(self.name, self.array, ours))

    def text(self) -> str:
        """The text that it holds."""
        with damage_reported():
            return "".join(np.asarray(self.load()).astype(str).ravel())

    def shape_with(self, ndim: int) -> tuple[int, ...]:
        """The shape with MATLAB's trailing axes put back, or its extra one taken off a vector."""
        if self.matlab and ndim < 2:
            kept = tuple(n for n in self.shape if n != 1)
            return kept + (1,) * (ndim - len(kept))
        return self.shape + (1,) * (ndim - len(self.shape) if self.matlab else 0)


Entries = dict[str, Entry]


def entry_of(name: str, value: Any) -> Entry:
    """An array, or an xarray DataArray with its names and labels."""
    dims = tuple(map(str, getattr(value, "dims", ())))
    return Entry(
        name,
        tuple(value.shape),
        partial(np.asarray, value),
        dims=dims,
        array=value if hasattr(value, "coords") else None,
        units=str(getattr(value, "attrs", {}).get("units", "")),
        problem=dtype_problem(value.dtype),
        aside=value.dtype.kind in "SU",
    )


def dtype_problem(dtype: np.dtype[Any]) -> str:
    """Why an array of this type cannot be read as numbers; "" if it can."""
    if dtype.kind in "biufc":
        return ""
    if dtype.kind == "O":
        return "holds Python objects, and a pickle is never loaded: save an array of numbers"
    return f"holds {dtype}, not numbers: save an array of numbers"


def candidates(entries: Entries) -> Entries:
    """What may be meant where no name is given: the top level, or else what its groups hold."""
    found = {name: entry for name, entry in entries.items() if not entry.aside}
    return found or {name: entry for name, entry in _leaves(entries).items() if not entry.aside}


def listing(entries: Entries) -> str:
    """Names and shapes, for a message. Of many, the largest: gains are among those."""
    found = list(_leaves(entries).values())
    if too_many := len(found) > _MOST_LISTED:
        found.sort(key=lambda entry: -math.prod(entry.shape))
    shown = [f"{entry.name!r} {entry.shape}" for entry in found[:_MOST_LISTED]]
    return ", ".join(shown + ["..."] * too_many) or "no array"


def level_of(entries: Entries, name: str) -> Entries:
    """The innermost group or struct on the way to a name such as "train/gain" or "data.H"."""
    for mark in re.finditer("[./]", name):
        if name not in entries and (outer := entries.get(name[: mark.start()])) and outer.members:
            entries = _members(outer)
    return entries


def named(entries: Entries, name: str, cure: str = "name one of these") -> Entry:
    """The entry of that name."""
    name = name if name in entries else name.lstrip("/")
    level = level_of(entries, name)
    if name not in level:
        raise ValueError(f"there is no array {name!r}, only {listing(level)}: {cure}")
    return level[name]


@contextmanager
def damage_reported() -> Iterator[None]:
    """The libraries raise errors of a dozen types for a damaged file."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise ValueError(
            f"the file is damaged or cut short ({type(error).__name__}: {cause:.200}): "
            "copy or save it again"
        ) from error


def _members(entry: Entry) -> Entries:
    with damage_reported():
        return entry.members() if entry.members else {}


def _leaves(entries: Entries) -> Entries:
    """The entries, with each HDF5 group replaced by what it holds."""
    found: Entries = {}
    for name, entry in entries.items():
        found |= _leaves(_members(entry)) if entry.members and entry.aside else {name: entry}
    return found
