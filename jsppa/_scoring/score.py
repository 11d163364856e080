"""The proved share of the optimum that an allocation reaches."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._model.allocation import Allocation, feasible, user_rates
from jsppa._model.bounds import MARGIN, ZERO_OPTIMUM, Bounds, check_proof
from jsppa._model.checks import Floats
from jsppa._model.fields import OBJECTIVES
from jsppa._model.network import Network, check_network
from jsppa._model.objectives import (
    MinRateError,
    allowance_text,
    check_min_rates,
    far_over,
    needs_allowance,
    utility,
    utility_of_rates,
)
from jsppa._model.words import rate_text
from jsppa._solver import capacity

USERS_CHOSEN = (
    "user was left out, so each subchannel went to the user with the highest weighted rate, which "
    "may starve the others. To choose, pass the users with the powers"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Score:
    """How near an allocation comes to the optimum.

    Attributes:
        rate: Its value of the network's objective: by default the weighted sum rate, in bit/s/Hz.
        allocation: What was scored, with its users filled in.
        bounds: The bracket on the optimum that it was scored against.
        users_chosen: Whether its users were left out although the problem is one of fairness or
            minimum rates, for which the highest weighted rate may be a poor choice.
    """

    rate: float
    allocation: Allocation
    bounds: Bounds
    users_chosen: bool = False

    @property
    def fraction(self) -> tuple[float, float]:
        """The proved (lowest, highest) of `rate` / capacity. Both are 1 if the capacity is 0."""
        if self.rate >= self.bounds.upper:
            return 1.0, 1.0
        # `upper` has its own margin for rounding; `lower` gets one here.
        least_capacity = self.bounds.lower * (1 - MARGIN)
        highest = self.rate / least_capacity if self.rate < least_capacity else 1.0
        return self.rate / self.bounds.upper, highest

    def _share(self) -> str:
        lowest, highest = self.fraction
        return f"between {_percent(lowest, ROUND_FLOOR)} and {_percent(highest, ROUND_CEILING)}"

    def _text(self, share: str) -> str:
        objective = "" if self.bounds.objective == "sum_rate" else f" for {self.bounds.objective}"
        note = f" ({USERS_CHOSEN})" if self.users_chosen else ""
        value = rate_text(self.rate, self.bounds.subchannel_bandwidth_hz, "", self.bounds.objective)
        return f"{value}: {share} of the optimum{objective}{note}"

    def __repr__(self) -> str:
        return self._text(self._share())

    def _repr_html_(self) -> str:
        return f"<p>{self._text(f'<b>{self._share()}</b>')}</p>"


def score(
    net: Network,
    allocation: Allocation | Callable[[Network], Allocation],
    *,
    bounds: Bounds | None = None,
    **options: Any,
) -> Score:
    """Score an allocation against the optimum of its network's objective.

    Args:
        net: The network.
        allocation: An Allocation, or a function that makes one from `net`.
        bounds: The result of `capacity(net)`, to score several allocations with one solve.
        options: Without `bounds`, options for `capacity`, such as `tol` and `time_limit`.

    Raises:
        ValueError: The allocation is not feasible, or misses a minimum rate. The message names
            the constraint that it breaks. Or it is over the upper bound, and the message says why.
    """
    check_network(net)
    if bounds is not None and options:
        raise ValueError(f"bounds is given, so {', '.join(options)} has no effect: pass only one")
    made = _made_by(allocation, net) if callable(allocation) else allocation
    scored, rate, chosen = judged(net, made)
    if bounds is None:
        bounds = capacity(net, **options)
        if not needs_allowance(net, scored):
            check_proof(rate, bounds.upper)
    else:
        _check_bounds(net, bounds, scored, rate)
    if far_over(rate, bounds.upper):
        raise MinRateError(allowance_text(rate, bounds.upper))
    if rate > bounds.upper:
        warnings.warn(allowance_text(rate, bounds.upper), RuntimeWarning, stacklevel=2)
    if bounds.message == ZERO_OPTIMUM:
        warnings.warn(ZERO_OPTIMUM, RuntimeWarning, stacklevel=2)
    return Score(rate=rate, allocation=scored, bounds=bounds, users_chosen=chosen)


def judged(net: Network, allocation: Allocation) -> tuple[Allocation, float, bool]:
    """A feasible allocation with its users filled in, its utility, and `Score.users_chosen`."""
    filled = feasible(net, allocation)
    chosen = allocation.user is None and bool(has_choice(net))
    rates = user_rates(net, filled)
    check_rates(net, rates, chosen)
    return filled, float(utility_of_rates(net, rates, filled.power)), chosen


def check_rates(net: Network, rates: Floats, users_chosen: bool) -> None:
    """`check_min_rates`, which says if the choice of users may be to blame."""
    try:
        check_min_rates(net, rates)
    except MinRateError as error:
        if users_chosen:
            raise MinRateError(f"{error} ({USERS_CHOSEN})") from None
        raise


def has_choice(net: Network) -> NDArray[np.bool_]:
    """For each network: whether another user than the one of the highest rate may be better."""
    fair: Any = OBJECTIVES[net.objective].fair
    if net.min_rate is not None:
        fair = fair | net.min_rate.any(axis=(-2, -1))
    return np.asarray(fair & (net.present.sum(axis=-1) > 1).any(axis=-1))


def _made_by(function: Callable[[Network], Allocation], net: Network) -> Allocation:
    made = function(net)
    if not isinstance(made, Allocation):
        raise ValueError(
            f"{getattr(function, '__name__', 'the function')} returned a {type(made).__name__}: "
            "return jsppa.Allocation(power, user)"
        )
    return made


def _check_bounds(net: Network, bounds: Bounds, scored: Allocation, rate: float) -> None:
    """Refuse bounds that show themselves to be another network's: their share would be false."""
    if not isinstance(bounds, Bounds):
        raise ValueError(f"bounds is a {type(bounds).__name__}: pass the result of capacity(net)")
    if bounds.power_levels != net.power_levels:
        raise ValueError(
            f"bounds is for power_levels={bounds.power_levels!r:.60}, but the network has "
            f"{net.power_levels!r:.60}: pass the result of capacity(net), or leave bounds out"
        )
    try:
        lower = -math.inf if bounds.allocation is None else utility(net, bounds.allocation)
    except ValueError:
        lower = math.nan
    other = rate > bounds.upper and not needs_allowance(net, scored)
    if net.min_rate is None:
        other |= bounds.allocation is None or bounds.user_prices is not None
    other |= bounds.objective != net.objective
    if other or not math.isclose(lower, bounds.lower, rel_tol=MARGIN):
        raise ValueError(
            f"bounds is [{bounds.lower:.8g}, {bounds.upper:.8g}], which is for another network, "
            "budget or problem: pass the result of capacity(net), or leave bounds out"
        )


def _percent(share: float, rounding: str) -> str:
    """Round a share outwards, so that the printed interval is proved too."""
    return f"{Decimal(share).quantize(Decimal('0.0001'), rounding):.2%}"
