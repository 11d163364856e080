"""How loose a bound the driver asks of the oracle. More slack takes fewer nodes."""

import numpy as np

from jsppa._model.bounds import MARGIN
from jsppa._solver.heuristics.incumbent import Incumbent
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.kernels.tuning import SEARCH_SHARE
from jsppa._solver.problem import Prices
from jsppa._solver.utility import Utility

# A coarse search is loose by this share, and takes about a tenth of a full search's nodes.
_COARSE = 0.1

# The same for a costly oracle.
_COSTLY_COARSE = 0.4

# A bound is worth knowing to this share of the tolerance, or of the gap if that is more.
_PRECISION = 0.05

# A gap counts for that only up to this share of the utility.
_WIDEST_GAP = 0.01

# A costly oracle is asked to close a branch only if the room is over this share of the gap.
_WORTH_CLOSING = 0.2

# While the incumbent is next to 0, this share of the bound stands in for it.
_LEAST_INCUMBENT = 1e-3

# A slack that has fallen by less than this share is not worth another search.
_SAME_SLACK = 0.1


def coarse(total: float, costly: bool) -> float:
    """The slack of a first search, at prices that will not close the bracket."""
    return (_COSTLY_COARSE if costly else _COARSE) * total


def precision(estimate: float, incumbent: Incumbent, scale: float) -> float:
    """How well a bound near `estimate` is worth knowing. `scale` is about the optimum."""
    gap = estimate - incumbent.value if estimate > incumbent.value > 0 else 0.0
    tol = incumbent.goal.aim * (estimate if estimate > 0 else scale)
    return _PRECISION * max(tol, min(gap, _WIDEST_GAP * scale))


def to_close(
    utility: Utility, prices: Prices, total: float, incumbent: Incumbent, scale: float, costly: bool
) -> float:
    """By how much the oracle may exceed the known `total`: what closes the branch, if any does."""
    # Up to what the minimum rates are worth, any bound proves that they cannot be met.
    shortfall = max(float(np.vdot(prices.weights, utility.min_rate)) - total, 0.0)
    estimate, slope, _ = utility.bound_given(prices, total + shortfall)
    slope = max(slope, TINY)
    room = shortfall + max(incumbent.target() - estimate, 0.0) / slope
    usual = 2 * precision(estimate, incumbent, scale) / slope
    if shortfall > 0:
        slack = SEARCH_SHARE * room
    elif costly:
        # Where the room is a small part of the gap, half of the gap is far cheaper to prove.
        gap = min(estimate - incumbent.value, _COARSE * estimate) / slope
        slack = SEARCH_SHARE * room if room > _WORTH_CLOSING * gap else max(gap / 2, usual)
    elif room > _PRECISION * usual:
        # Here less slack costs little, and leaves room for better maximisers.
        slack = min(SEARCH_SHARE * room, max(usual, room / 2))
    else:
        slack = usual
    return min(max(slack, MARGIN * abs(total)), abs(total))


def at_exact_prices(incumbent: Incumbent, upper: float) -> float:
    """The slack that closes the bracket where there is no duality gap."""
    stand_in = _LEAST_INCUMBENT * upper if upper < np.inf else 0.0
    return SEARCH_SHARE * incumbent.goal.aim * max(incumbent.value, stand_in)


def has_changed(before: float, slack: float) -> bool:
    """Whether a search with this slack would prove more than the one `before` did."""
    return slack < (1 - _SAME_SLACK) * before
