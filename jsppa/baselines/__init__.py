"""The heuristics that papers compare with. Each is a function from a Network to an Allocation.

Every allocation is feasible, and the same network always gives the same one.
"""

from jsppa.baselines._binary import binary_power
from jsppa.baselines._fixed import equal_power, frequency_reuse, random
from jsppa.baselines._fplinq import fplinq
from jsppa.baselines._fractional import fractional_programming
from jsppa.baselines._scale import scale
from jsppa.baselines._waterfilling import iterative_waterfilling, priced_waterfilling
from jsppa.baselines._wmmse import wmmse

# From the simplest to the most elaborate: tables list them in this order.
__all__ = [  # noqa: RUF022
    "equal_power",
    "random",
    "frequency_reuse",
    "iterative_waterfilling",
    "priced_waterfilling",
    "binary_power",
    "fplinq",
    "wmmse",
    "fractional_programming",
    "scale",
]
