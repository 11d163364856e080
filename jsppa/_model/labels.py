"""What a network's source called its subchannels, cells and users, so that results can too."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jsppa._model.checks import Ints

Label = str | int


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
