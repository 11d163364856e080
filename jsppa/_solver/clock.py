"""What a solve may spend and has spent, and the line that shows a long one's progress."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator

from jsppa._model.bounds import relative_gap
from jsppa._solver.kernels.jit import compiling
from jsppa._solver.threads import thread_count

_QUIET_SECONDS = 2.0

# Turns an inner problem's bracket into the outer one's; or into None, if it says nothing of that.
View = Callable[[float, float], tuple[float, float] | None]


class Clock:
    """Times one solve, counts its nodes, and records how its bracket narrows.

    Attributes:
        history: (seconds, lower, upper) each time that either bound moved.
        ceiling: A proved bound from elsewhere, which the history never exceeds.
        nodes: Those of all its searches.
        overflowed: Whether one of them closed boxes early for want of memory.
    """

    def __init__(
        self,
        time_limit: float = math.inf,
        threads: int | None = 1,
        node_limit: float = math.inf,
        *,
        progress: bool = False,
    ) -> None:
        self.history: list[tuple[float, float, float]] = []
        self.ceiling, self.nodes, self.overflowed = math.inf, 0, False
        self._start = time.perf_counter() - compiling.seconds
        self._time_limit, self._node_limit, self._threads = time_limit, node_limit, threads
        self._show_at = _QUIET_SECONDS if progress else math.inf
        self._line_open = False
        self._views: list[View] = []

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
    def expired(self) -> bool:
        """Whether a limit has passed."""
        return self.seconds >= self._time_limit or self.nodes >= self._node_limit

    @property
    def limit(self) -> str | None:
        """What keeps the searches from their tolerance, if anything does."""
        return "time_limit" if self.expired else "memory_limit" if self.overflowed else None

    @contextlib.contextmanager
    def viewing(self, view: View) -> Iterator[None]:
        """Meanwhile, what is recorded is the bracket of an inner problem."""
        self._views.append(view)
        try:
            yield
        finally:
            self._views.pop()

    def record(self, lower: float, upper: float) -> None:
        """Note the bracket, and show it if the solve is a long one."""
        for view in reversed(self._views):
            if (bracket := view(lower, upper)) is None:
                return
            lower, upper = bracket
        seconds, upper = self.seconds, min(self.ceiling, upper)
        if not self.history or self.history[-1][1:] != (lower, upper):
            self.history.append((seconds, lower, upper))
        if seconds >= self._show_at:
            # A terminal or a notebook redraws one line. A log gets a new one now and then.
            self._line_open = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._show_at = seconds + (0.5 if self._line_open else 10.0)
            self._show()

    def close(self) -> None:
        """End the progress line, with the last bracket on it."""
        if self._line_open:
            self._show()
            print(file=sys.stderr)

    def _show(self) -> None:
        _, lower, upper = self.history[-1]
        line = f"jsppa: gap {relative_gap(lower, upper):.2e} after {self.seconds:.0f} s"
        start, end = ("\r", "") if self._line_open else ("", "\n")
        print(start + line, end=end, file=sys.stderr, flush=True)
