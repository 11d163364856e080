"""What an allocation is worth under a network's objective, and whether it meets the minimums."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._model.allocation import Allocation, laid_out, user_rates
from jsppa._model.checks import Floats
from jsppa._model.fields import EFFICIENCY, FIELDS, OBJECTIVES, POWER_MODEL
from jsppa._model.labels import name_of
from jsppa._model.levels import budgets, nearest_levels
from jsppa._model.network import Network, check_network, extensions
from jsppa._model.words import rate_text

# A rate that is under its minimum by this share or less, as float32 leaves it, meets it.
RATE_SLACK = 1e-6

_USERS = (-2, -1)  # the axes


class MinRateError(ValueError):
    """An allocation gives some user less than its minimum rate."""


def utility(net: Network, allocation: Allocation) -> float:
    """The value of the network's objective, in bit/s/Hz summed over subchannels.

    That is the weighted sum of the users' rates for "sum_rate", their weighted geometric mean for
    "proportional_fair", and the least rate / weight for "max_min". Absent users and users of
    weight 0 do not count. For "energy_efficiency" it is the weighted sum over the power drawn,
    Σ (a cell's power / amplifier_efficiency + circuit_power), and so is per unit of `pmax`.

    Raises:
        ValueError: The allocation is not feasible, or misses a minimum rate.
    """
    rates = user_rates(net, allocation)
    check_min_rates(net, rates)
    return float(utility_of_rates(net, rates, laid_out(net, allocation)[0]))


def is_fair(net: Network) -> bool:
    """Whether the problem has a fair objective or a positive minimum rate."""
    return OBJECTIVES[net.objective].fair or (net.min_rate is not None and bool(net.min_rate.any()))


def problem_fields(net: Network) -> list[str]:
    """The fields by which the network's problem differs from the paper's."""
    names = (name for name in extensions(net) if name not in POWER_MODEL)
    return [name for name in names if np.any(getattr(net, name) != FIELDS[name].neutral)]


def check_sum_rate(net: Network, name: str, *, covers_cap: bool = False) -> Network:
    """Return `net`, unless its problem is one that the function `name` does not cover."""
    fields = [f for f in problem_fields(check_network(net)) if f != "max_sinr" or not covers_cap]
    if fields:
        plain = ", ".join(f"{f}={FIELDS[f].default!r}" for f in fields)
        covered = "continuous power" if "power_levels" in fields else "the plain weighted sum rate"
        has = " and ".join(f if FIELDS[f].axes else f"{f}={getattr(net, f)!r}" for f in fields)
        raise ValueError(
            f"{name} covers only {covered}, and this network has {has}: use "
            f"jsppa.capacity, or pass dataclasses.replace(net, {plain})"
        )
    return net


def user_name(net: Network, cell: int, user: int) -> str:
    """A user, for a message: by its labels where the network has them, and else by its indices."""
    labels = net.labels
    return f"user {name_of(labels, 'user', user, cell)} of cell {name_of(labels, 'cell', cell)}"


def counted(net: Network) -> NDArray[np.bool_]:
    """``[cell, user]``: whether that user counts in the objective."""
    return net.present & (net.weights > 0)


def utility_of_rates(net: Network, rates: Floats, power: Floats) -> Floats:
    """The objective at these powers' rates, whatever the minimums; of a Block, ``[sample]``."""
    value = _VALUES[net.objective](net, rates)
    return value / consumption(net, power) if net.objective == EFFICIENCY else value


def consumption(net: Network, power: Floats) -> Floats:
    """What the network draws to send these ``[subchannel, cell]`` powers."""
    if net.power_levels is not None:
        power = nearest_levels(net, power)[0]
    sent = np.minimum(power.sum(axis=-2), budgets(net))  # A rounding excess is scaled back.
    return np.asarray((sent / net.amplifier_efficiency + net.circuit_power).sum(axis=-1))


def _sum(net: Network, rates: Floats) -> Floats:
    return np.asarray((net.weights * rates).sum(_USERS))


@np.errstate(divide="ignore", invalid="ignore")
def _geometric_mean(net: Network, rates: Floats) -> Floats:
    counts = counted(net)
    total = (net.weights * np.log(rates)).sum(_USERS, where=counts)
    return np.where(counts.any(_USERS), np.exp(total / net.weights.sum(_USERS, where=counts)), 0.0)


@np.errstate(divide="ignore", invalid="ignore")
def _least(net: Network, rates: Floats) -> Floats:
    counts = counted(net)
    least = (rates / net.weights).min(_USERS, where=counts, initial=np.inf)
    return np.where(counts.any(_USERS), least, 0.0)


_VALUES = {
    "sum_rate": _sum,
    "proportional_fair": _geometric_mean,
    "max_min": _least,
    EFFICIENCY: _sum,
}


def falls_short(net: Network, rates: Floats) -> NDArray[np.bool_]:
    """``[cell, user]``: whether that user misses its minimum rate."""
    return rates < (0.0 if net.min_rate is None else net.min_rate * (1 - RATE_SLACK))


def needs_allowance(net: Network, allocation: Allocation) -> bool:
    """Whether a rate is under its minimum at all. Bounds are for those that meet it in full."""
    return net.min_rate is not None and bool((user_rates(net, allocation) < net.min_rate).any())


def far_over(value: Any, upper: Any) -> Any:
    """Whether a value is further over the bound than rounding its rates would put it."""
    return value > upper * (1 + RATE_SLACK)


def allowance_text(value: float, upper: float) -> str:
    """Says why an allocation that `needs_allowance` is over the bound."""
    exact = "none exists" if upper == -np.inf else f"none exceeds {upper:.8g}"
    return (
        f"the allocation reaches {value:.8g}, but meets a min_rate only within the allowance of "
        f"{RATE_SLACK:g} for rounding. Of those that meet it in full, {exact}: "
        "lower min_rate a little"
    )


def check_min_rates(net: Network, rates: Floats) -> None:
    """Raise `MinRateError`, naming the user that falls furthest short, if any does."""
    if net.min_rate is None or not (short := falls_short(net, rates)).any():
        return
    cell, user = np.unravel_index(np.argmax(short * (net.min_rate - rates)), rates.shape)
    rate, least, others = rates[cell, user], net.min_rate[cell, user], short.sum() - 1
    width = net.subchannel_bandwidth_hz
    raise MinRateError(
        f"{user_name(net, int(cell), int(user))} gets {rate_text(rate, width)}, which is "
        f"{100 * (1 - rate / least):.3g}% short of its min_rate of {rate_text(least, width)}"
        + (f"; {others + 1} users fall short in all" if others else "")
    )
