"""The history of a bracket, and the line that shows a long solve's progress."""

import math
import sys
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from jsppa._model.bounds import relative_gap
from jsppa._model.words import gap_text
from jsppa._solver.clock import Clock

# Takes the lower and the upper bound so far.
Report = Callable[[float, float], None]

# A solve that takes fewer seconds than this shows nothing.
_QUIET_SECONDS = 2.0

# A terminal or a notebook redraws the line after this many seconds.
_REDRAW_SECONDS = 0.5

# A log gets a new line after this many.
_LOG_SECONDS = 10.0


def ignore(lower: float, upper: float) -> None:
    """The `Report` of a solve whose bracket says nothing to the user."""


class Progress:
    """Keeps (seconds, lower, upper) in `history` each time that either bound moves."""

    def __init__(self, clock: Clock, shown: bool) -> None:
        self.history: list[tuple[float, float, float]] = []
        self._clock = clock
        self._show_at = _QUIET_SECONDS if shown else math.inf
        self._display: Any = None
        self._drawn = 0

    def record(self, lower: float, upper: float) -> None:
        """Note the bracket once there is one, and show it if the solve is a long one."""
        if upper == math.inf:
            return
        seconds = self._clock.seconds
        if not self.history or self.history[-1][1:] != (lower, upper):
            self.history.append((seconds, lower, upper))
        if seconds >= self._show_at:
            self._show_at = seconds + self._show(_line(lower, upper, self._clock.remaining))

    def close(self) -> None:
        """Take away a line that is redrawn: the result says the same."""
        if self._display is not None:
            self._display.update({}, raw=True)
        elif self._drawn:
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)

    def _show(self, line: str) -> float:
        """Returns the seconds until the next line."""
        if self._display is not None:
            self._display.update({"text/plain": line}, raw=True)
        elif _in_notebook():
            from IPython.display import display

            self._display = display({"text/plain": line}, raw=True, display_id=True)  # type: ignore[no-untyped-call]
        elif sys.stderr.isatty():
            print(f"\r{line:{self._drawn}}", end="", file=sys.stderr, flush=True)
            self._drawn = max(self._drawn, len(line))
        else:
            print(line, file=sys.stderr, flush=True)
            return _LOG_SECONDS
        return _REDRAW_SECONDS


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _line(lower: float, upper: float, remaining: float) -> str:
    """The bounds are rounded outwards."""
    high = f"{float(Context(6, ROUND_CEILING).create_decimal(upper)):g}"
    left = f"; {remaining:.0f} s left" if remaining < math.inf else ""
    if lower == -math.inf:
        return f"jsppa: the optimum is at most {high}, and no allocation is known{left}"
    low = f"{float(Context(6, ROUND_FLOOR).create_decimal(lower)):g}"
    gap = gap_text(relative_gap(lower, upper))
    return f"jsppa: the optimum is {low} to {high}, a gap of {gap}{left}"
