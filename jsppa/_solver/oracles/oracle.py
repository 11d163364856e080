"""The question behind every bound: at these prices and weights, how high can each subchannel go?

An oracle takes a problem with its weights, the prices of power, ``[subchannel, cell]`` powers to
start from, a slack and a clock. For each subchannel it brackets

    max F = the greatest weighted sum rate less prices · p, within the problem's limits,

and it goes on until the brackets add up to the slack, or time is up. It yields a `Step` after each
short piece of work, and at least one. The driver may stop asking at any step.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.problem import Problem


class Step(NamedTuple):
    """What an oracle knows so far. The first axis of each array is the subchannel.

    Attributes:
        bounds: Proved bounds on max F.
        points: The best powers that it has met.
        values: F at those, or -HUGE where it has not looked yet.
        runners_up: Any other good points: their subchannels, powers and users.
    """

    bounds: Floats
    points: Floats
    values: Floats
    runners_up: tuple[Ints, Floats, Ints] | None = None


Oracle = Callable[[Problem, Floats, Floats, float, Clock], Iterator[Step]]


def distinct_subchannels(problem: Problem) -> tuple[Ints, Ints]:
    """One of each set of twins, which have the same max F; and which one each subchannel is."""
    if (problem.twins == np.arange(problem.subchannels)).all():
        return problem.twins, problem.twins
    first, kind = np.unique(problem.twins, return_inverse=True)
    return first, kind
