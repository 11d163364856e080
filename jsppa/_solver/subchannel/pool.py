"""The open boxes of a search."""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.box import BOUND


class Pool:
    """Boxes, with their subchannels in `owners` and their `bounds`."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.owners: Ints = np.empty(0, np.int64)
        self.bounds: Floats = np.empty(0)
        self._store: Floats = np.empty((0, *shape))
        self._slots: Ints = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._slots)

    def add(self, boxes: Floats, owners: Ints) -> None:
        """Put boxes in."""
        if (needed := len(self) + len(boxes)) > len(self._store):
            store = np.empty((2 * needed, *boxes.shape[1:]))
            store[: len(self._store)] = self._store
            self._store = store
        free = np.ones(len(self._store), bool)
        free[self._slots] = False
        slots = np.flatnonzero(free)[: len(boxes)]
        self._store[slots] = boxes
        self._slots = np.concatenate([self._slots, slots])
        self.owners = np.concatenate([self.owners, owners])
        self.bounds = np.concatenate([self.bounds, boxes[:, *BOUND]])

    def take(self, indices: Ints) -> Floats:
        """Take boxes out."""
        boxes, keep = self._store[self._slots[indices]], np.ones(len(self), bool)
        keep[indices] = False
        self.owners, self.bounds = self.owners[keep], self.bounds[keep]
        self._slots = self._slots[keep]
        return boxes

    def in_turn(self) -> Ints:
        """The boxes by subchannel, and the highest bound first in each."""
        return np.lexsort((-self.bounds, self.owners))
