"""The three ways to split a box in two. Whatever their arguments, the two parts cover it."""

import math

from jsppa._solver.kernels.box import Box
from jsppa._solver.kernels.jit import hot_step
from jsppa._solver.kernels.subproblem import Subproblem


@hot_step
def split_rate(sub: Subproblem, below: Box, above: Box, k: int, slot: int, sinr: float) -> None:
    """Split two copies of a box at the weighted rate that cell k's `slot` has at that SINR."""
    rate = sub.weight[slot, k] * math.log1p(sinr) if below.slots > 1 else 0.0
    for m in range(below.slots):
        if below.candidate[m, k] >= 0.0:
            same = sub.weight[m, k] == sub.weight[slot, k]
            end = sinr if same else math.expm1(min(rate / sub.weight[m, k], 200.0))
            below.s_hi[m, k] = min(below.s_hi[m, k], end)
            above.s_lo[m, k] = max(above.s_lo[m, k], end)


@hot_step
def give_candidate(first: Box, second: Box, k: int, slot: int, to_first: bool) -> None:
    """Leave one of cell k's candidates in only one of two copies of a box."""
    (second if to_first else first).candidate[slot, k] = -1.0


@hot_step
def split_power(below: Box, above: Box, k: int, power: float) -> None:
    """Split two copies of a box at that power of cell k."""
    below.p_hi[k] = above.p_lo[k] = max(below.p_lo[k], min(below.p_hi[k], power))
