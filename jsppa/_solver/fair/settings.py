"""How a fair problem is to be solved."""

from collections.abc import Callable
from typing import NamedTuple

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock

_SMALL_LINKS = 12


def is_small(gain: Floats) -> bool:
    """Whether branching can be expected to close the gap on a network with these gains."""
    return gain.shape[0] * gain.shape[1] <= _SMALL_LINKS


class Settings(NamedTuple):
    """How to solve.

    Attributes:
        tol: The gap to work towards.
        report: Is told the bracket after each step.
        content: A gap that is not worth branching for, unless the problem is small.
    """

    tol: float
    clock: Clock
    report: Callable[[float, float], None] = lambda lower, upper: None
    content: float = 0.0
