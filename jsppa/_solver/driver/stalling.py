"""When to give up branching on a gap that comes of giving each subchannel to one user."""

import math

from jsppa._solver.heuristics.incumbent import Goal

# The gap is checked after about a second's work: this many links, summed over the branches.
_CHECK_LINKS = 3000

# That is held to between these numbers of branches.
_CHECK_BRANCHES = (2, 300)

# Branching has stalled if it leaves more than this share of the gap from one check to the next.
_STALLED = 0.8

# A goal whose aim is under this share of its tolerance goes past that only where it is cheap.
_OPTIONAL_AIM = 2 / 3

# It checks this many times as often, and goes on only if two more checks would see it done.
_OPTIONAL_CHECKS = 8


class StallWatch:
    """Follows the gap of one tree, in a problem of so many `links`."""

    def __init__(self, goal: Goal, links: int, small: bool) -> None:
        self._goal = goal
        self._quick = goal.aim < _OPTIONAL_AIM * goal.tol and not small
        period = _CHECK_LINKS // links // (_OPTIONAL_CHECKS if self._quick else 1)
        self._period = min(max(period, _CHECK_BRANCHES[0]), _CHECK_BRANCHES[1])
        self._branches, self._gap = 0, math.inf

    def stalled(self, lower: float, upper: float) -> bool:
        """Whether to stop, in place of working on one more branch."""
        gap = upper - max(lower, self._goal.threshold or 0.0)
        enough = self._goal.tol * lower
        if self._quick and gap <= enough:
            return True
        due = self._branches % self._period == 0
        self._branches += 1
        if not due:
            return False
        left, self._gap = gap / self._gap, gap
        return gap * left**2 > enough if self._quick else left > _STALLED
