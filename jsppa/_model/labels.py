"""What a network's source called its subchannels, cells and users, and matching by those names."""

import math
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jsppa._model.checks import Ints

Label = str | int
# The labels along some axes; None for an axis that has none.
Coordinates = Mapping[str, Sequence[Label] | None]

# The axis that each name of a dimension stands for, in the order of the package's arrays.
AXIS_OF = {
    **dict.fromkeys(["sample", "drop"], "sample"),
    "subchannel": "subchannel",
    **dict.fromkeys(["cell", "link", "rx", "tx", "bs"], "cell"),
    "user": "user",
}
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_WHOLE = re.compile(r"[+-]?\d{1,18}([.,]0*)?|\d[.,]\d+e\+\d\d")
# What keeps a spreadsheet from taking a name for a formula or a value.
_TEXT_MARK = re.compile(r"^'(?=[\W\d]|true$|false$)")


@dataclass(frozen=True, eq=False)
class Labels:
    """The source's names or numbers along each axis; None where it counted from 0, or had none.

    Attributes:
        subchannel: ``[subchannel]``.
        cell: ``[cell]``.
        user: ``[cell][user]``. A cell lists only the users that it has.
        place: ``[cell, user]`` index of each user on the source's flat user axis; -1 for padding.
    """

    subchannel: tuple[Label, ...] | None = None
    cell: tuple[Label, ...] | None = None
    user: tuple[tuple[Label, ...], ...] | None = None
    place: Ints | None = None


def fitting(
    labels: Labels | None, subchannels: int, cells: int, users: int | None
) -> Labels | None:
    """Those labels that fit these sizes: `dataclasses.replace` may have cut an axis short."""
    if labels is None:
        return None
    if not isinstance(labels, Labels):
        raise ValueError(f"labels is {labels!r:.60}: pass another network's, or leave it out")
    subchannel, cell, user, place = labels.subchannel, labels.cell, labels.user, labels.place
    if subchannel is not None and len(subchannel) != subchannels:
        subchannel = None
    if cell is not None and len(cell) != cells:
        cell = None
    if user is not None and (len(user) != cells or max(map(len, user)) > (users or math.inf)):
        user = None
    if place is not None and place.shape != (cells, users or place.shape[1]):
        place = None
    kept = subchannel, cell, user, place
    return None if all(part is None for part in kept) else Labels(*kept)


def listed(labels: Labels | None, users: int) -> Any:
    """``[cell, user]``: False where the labels show padding, and no user."""
    if labels is not None and labels.place is not None:
        return labels.place >= 0
    if labels is not None and labels.user is not None:
        return np.arange(users) < [[len(row)] for row in labels.user]
    return True


def labels_of(
    subchannels: Sequence[Any],
    cells: Sequence[Any],
    users: Sequence[Sequence[Any]] = (),
    place: Ints | None = None,
) -> Labels | None:
    """Labels of those names that say more than the places do."""
    names = [distinct(row) for row in users]
    counted = all(row == tuple(range(len(names[0]))) for row in names) and len(names) != 1
    whole = all(len(row) == len(given) for row, given in zip(names, users, strict=True))
    user = tuple(names) if whole and not counted and names not in ([(0,)], [()]) else None
    subchannel, cell = (
        row if set(row) != set(range(len(row))) else None
        for row in map(distinct, (subchannels, cells))
    )
    parts = subchannel, cell, user, place
    return None if all(part is None for part in parts) else Labels(*parts)


def distinct(names: Sequence[Any]) -> tuple[Label, ...]:
    """Whole numbers or texts; or none, unless they tell all places apart."""
    if all(type(name) is int for name in names):  # There may be millions.
        return tuple(names) if len(set(names)) == len(names) else ()
    texts = [n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names]
    keys = list(map(label_key, texts))
    if len(set(keys) - {""}) < len(keys):
        return ()
    return tuple(keys if all(isinstance(key, int) for key in keys) else texts)


def label_key(label: Label) -> Label:
    """What tells one label from another: its number, or its text in any letter case."""
    text = _TEXT_MARK.sub("", unicodedata.normalize("NFKC", str(label)).strip().lower())
    return int(float(text.replace(",", "."))) if _WHOLE.fullmatch(text) else text


def name_of(labels: Labels | None, axis: str, index: int, cell: int = 0) -> Label:
    """What the source calls a place on an axis; for a user, a place in this `cell`."""
    names = getattr(labels, axis, None)
    if axis == "user" and labels is not None:
        names = names or (None if labels.place is None else labels.place.tolist())
        names = names and names[cell]
    return names[index] if names and index < len(names) else index


def places_of(ours: Sequence[Label], theirs: Sequence[Label]) -> Ints | None:
    """Where `theirs` has each of `ours`; None unless both have the same labels."""
    if list(ours) == list(theirs):
        return np.arange(len(ours))
    place = {label_key(label): i for i, label in enumerate(theirs)}
    found = [place.get(label_key(label), -1) for label in ours]
    return np.array(found) if sorted(found) == list(range(len(theirs))) else None


def coordinates(labels: Labels | None) -> Coordinates:
    """The labels along each axis. Users have such only where all cells call theirs alike."""
    labels = labels or Labels()
    user = labels.user[0] if labels.user and len(set(labels.user)) == 1 else None
    return {"subchannel": labels.subchannel, "cell": labels.cell, "user": user}


def coordinate_of(array: Any, dim: str) -> list[Any]:
    """The labels of a DataArray along a dimension; none where it has none, or is no DataArray."""
    return list(array[dim].values.tolist()) if dim in getattr(array, "coords", ()) else []


def labels_in(array: Any) -> Labels | None:
    """The labels of a DataArray's subchannels and cells."""
    return labels_of(coordinate_of(array, "subchannel"), coordinate_of(array, "cell"))


def aligned(name: str, array: Any, ours: Coordinates, front: Sequence[str] = ()) -> Any:
    """A DataArray with its labels in the order of `ours`, and its axes in the package's.

    The dimensions of `front` come first. If it has others of unknown meaning, no axis is moved.
    """
    from_sweep = bool({"algorithm", "method"} & set(array.coords))
    for dim in array.dims:
        axis, theirs = AXIS_OF.get(dim, ""), coordinate_of(array, dim)
        # One value may be meant for all, but one result is for its own sample.
        if axis not in ours or len(theirs) < (1 if from_sweep and axis == "sample" else 2):
            continue
        named = coordinate_of(array, f"{axis}_name")
        order = order_of(f"{dim} of {name}", ours[axis], theirs, named)
        if axis == "sample" and not named:
            _check_same_samples(f"{dim} of {name}", ours[axis] or (), theirs, from_sweep)
        array = array.isel({dim: order})
    dims = [*front, *AXIS_OF]
    return array.transpose(*dims, missing_dims="ignore") if {*array.dims} <= {*dims} else array


def order_of(
    name: str, ours: Sequence[Label] | None, theirs: list[Label], named: list[Label]
) -> Ints:
    """Where an axis that is labelled `theirs` has each of `ours`, by name or else by place.

    A sweep labels its samples with their places, and has any names beside those, as `named`.
    """
    places = list(range(len(theirs)))
    if ours is None:  # With nothing to match them to, numbers must at least be in order.
        if not out_of_order(theirs):
            return np.array(places)
        ours = places
    else:
        ours = list(ours[: len(theirs)])  # Results may be for only the first samples.
        by_name, by_place = places_of(ours, named or theirs), places_of(places, theirs)
        # Names that are numbers are those of a slice, so they tell other samples from ours.
        nothing_to_compare = not named or (ours == places and isinstance(named[0], str))
        if by_name is None and by_place is not None and nothing_to_compare:
            return by_place
        # 0, 1, 2 may be places or names, if our names are those numbers in another order.
        if by_name is not None and (named or theirs != places or ours == places):
            return by_name
    raise ValueError(other_labels(name, named or theirs, ours))


def out_of_order(labels: Sequence[Any]) -> bool:
    """Whether they are numbers that do not ascend; or names that differ only by such numbers."""
    if not all(isinstance(label, int | float) for label in labels):
        found = [match for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
        if len(found) < len(labels) or len({match.group(1, 3) for match in found}) > 1:
            return False
        labels = [int(match[2]) for match in found]
    return list(labels) != sorted(labels)


def other_labels(name: str, theirs: Sequence[Label], ours: Sequence[Label]) -> str:
    """The message for labels that cannot be matched to the networks'."""
    return (
        f"{name} is labelled {list(theirs)!r:.80}, and the networks' {list(ours)!r:.80}: give it "
        "their labels in their order, or pass its .values to have it taken as it lies"
    )


def _check_same_samples(
    name: str, ours: Sequence[Label], theirs: list[Label], from_sweep: bool
) -> None:
    """For samples that are numbered otherwise, 0, 1, 2 may be their places, or other samples.

    A sweep would have kept their numbers, so its results are for others.
    """
    ours = ours[: len(theirs)]
    if not ours or isinstance(ours[0], str) or places_of(ours, theirs) is not None:
        return
    if from_sweep:
        raise ValueError(other_labels(name, theirs, ours))
    warnings.warn(f"it was matched by place, as {other_labels(name, theirs, ours)}", stacklevel=2)
