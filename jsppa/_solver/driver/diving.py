"""When the tree dives: it follows a branch's first child down, in search of an allocation.

Otherwise it takes the highest branch, which lowers the bound but reaches no leaf until the end.
"""

# The first dive waits for this many branches, since most trees end sooner.
_FIRST_DIVE = 10

# Between two dives, the number of branches grows by this factor.
_DIVE_GROWTH = 1.15


class Dives:
    """Those of one tree."""

    def __init__(self) -> None:
        self._branches, self._due = 0, float(_FIRST_DIVE)

    def go_on(self, was_split: bool) -> bool:
        """Whether to dive from the branch that has just been split, or closed."""
        self._branches += 1
        if self._branches >= self._due and not was_split:
            self._due = _DIVE_GROWTH * self._branches + 1
        return self._branches >= self._due
