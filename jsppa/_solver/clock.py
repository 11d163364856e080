"""What a solve may spend, and has spent."""

import functools
import math
import time

from jsppa._solver.kernels.jit import compiling
from jsppa._solver.threads import thread_count


class Clock:
    """Times one solve, and counts its nodes.

    Attributes:
        nodes: Those of all its searches.
        overflowed: Whether one of them closed boxes early for want of memory.
    """

    def __init__(
        self, time_limit: float = math.inf, threads: int | None = 1, node_limit: float = math.inf
    ) -> None:
        self.nodes, self.overflowed = 0, False
        self._start = time.perf_counter() - compiling.seconds
        self._time_limit, self._node_limit, self._threads = time_limit, node_limit, threads

    @functools.cached_property
    def threads(self) -> int:
        """How many the solve may use. Counting cores takes as long as the smallest solves."""
        return thread_count(self._threads)

    @property
    def seconds(self) -> float:
        """The time so far, without compilation."""
        return time.perf_counter() - compiling.seconds - self._start

    @property
    def remaining(self) -> float:
        """The seconds that are left."""
        return max(self._time_limit - self.seconds, 0.0)

    @property
    def nodes_left(self) -> float:
        """The nodes that are left."""
        return self._node_limit - self.nodes

    @property
    def expired(self) -> bool:
        """Whether a limit has passed."""
        return self.seconds >= self._time_limit or self.nodes_left <= 0

    @property
    def limit(self) -> str | None:
        """What keeps the searches from their tolerance, if anything does."""
        if self.expired:
            return "time_limit"
        return "memory_limit" if self.overflowed else None
