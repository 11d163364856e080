"""Proportional-fair scheduling: a weighted sum rate in each slot, with weights from the past.

Giving each user the weight 1 / (its average rate so far) makes each slot a step up the gradient
of the sum of the logarithms of the average rates.
"""

import numbers
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from jsppa._model.allocation import Allocation, user_rates
from jsppa._model.bounds import Bounds
from jsppa._model.checks import Floats, scalar, whole_number
from jsppa._model.network import Network, changed, check_network
from jsppa._model.objectives import MinRateError
from jsppa._scoring.score import USERS_CHOSEN, judged
from jsppa.baselines import priced_waterfilling

# A user that has had nothing counts as having this share of the best rate: its weight is finite.
_LEAST_SHARE = 1e-4


def schedule(
    networks: Iterable[Network],
    method: Callable[[Network], Allocation | Bounds] = priced_waterfilling,
    *,
    fairness: float = 1.0,
    window: int | None = None,
) -> xr.Dataset:
    """Allocate slot after slot, with each user's weight set from its average rate so far.

    Args:
        networks: The channels of each slot, for the same users, such as
            ``[scenario.drop(seed, slot=t) for t in range(100)]``. Their own weights act as
            priorities. Their objective and minimum rates hold within each slot; for fairness over
            time alone, leave them at the sum rate.
        method: What maximises the weighted objective in a slot: a baseline, your own function, or
            `jsppa.capacity`.
        fairness: The weights are average ** -fairness. 1 is proportional fairness, 0 the maximum
            sum rate, and larger values approach equal rates.
        window: Forget the past exponentially, over about this many slots. None averages it all.

    Returns:
        `user_rate` in bit/s/Hz, NaN for an absent user, and the `weights` used, each over
        ``[slot, cell, user]``.

    Raises:
        ValueError: In some slot, the allocation is not feasible or misses a minimum rate.
    """
    fairness = scalar(fairness)
    _check(networks, method, fairness)
    memory = np.inf if window is None else whole_number("window", window)
    rates, weights = [], []
    for slot, net in enumerate(map(check_network, networks)):
        if slot == 0:
            average = np.zeros(net.weights.shape)
        if net.weights.shape != average.shape:
            raise ValueError(
                f"slot {slot} has [cell, user] = {net.weights.shape}, and slot 0 {average.shape}: "
                "pass the same users in every slot"
            )
        weighted = changed(net, weights=net.weights * _need(average, net, float(fairness)))
        rate = _slot_rates(slot, weighted, method(weighted))
        average += (rate - average) / min(slot + 1, memory)
        rates.append(np.where(net.present, rate, np.nan))
        weights.append(weighted.weights)
    if not rates:
        raise ValueError("networks is empty: pass one Network for each slot")
    dims = ("slot", "cell", "user")
    return xr.Dataset(
        {"user_rate": (dims, rates, {"units": "bit/s/Hz"}), "weights": (dims, weights)}
    )


def _slot_rates(slot: int, net: Network, answer: Allocation | Bounds) -> Floats:
    if isinstance(answer, Bounds) and answer.allocation is None:
        raise MinRateError(f"slot {slot} has no allocation: {answer.message}")
    try:
        allocation, _, chosen = judged(
            net, answer.allocation if isinstance(answer, Bounds) else answer
        )
    except ValueError as error:
        raise type(error)(f"slot {slot}: {error}") from None
    if chosen:
        warnings.warn(USERS_CHOSEN, RuntimeWarning, stacklevel=3)
    return user_rates(net, allocation)


def _need(average: Floats, net: Network, fairness: float) -> Floats:
    """Each user's average ** -fairness, scaled so that the largest is 1."""
    if not average[net.present].any():
        return np.ones_like(average)
    floored = np.maximum(average, _LEAST_SHARE * average.max())
    return np.asarray(np.minimum(floored[net.present].min() / floored, 1) ** fairness)


def _check(networks: object, method: object, fairness: object) -> None:
    if not isinstance(networks, Iterable):
        raise ValueError(
            f"networks is {networks!r:.60}: pass one for each slot, as "
            "[scenario.drop(seed, slot=t) for t in range(100)]"
        )
    if not callable(method):
        raise ValueError(f"method is {method!r:.60}: pass a function, as jsppa.baselines.wmmse")
    if not isinstance(fairness, numbers.Real) or not 0 <= float(fairness) < np.inf:
        raise ValueError(f"fairness is {fairness!r:.60}: pass a number from 0, such as 1")
