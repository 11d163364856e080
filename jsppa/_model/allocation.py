"""Allocations, their feasibility (equations 2 to 4) and their rates (equations 5 to 8).

The functions of bare powers take a Block of networks too, with the samples on each first axis.
"""

import math
import warnings
import weakref
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats, Ints, finite_array, first_entry, is_pandas
from jsppa._model.frames import from_pandas
from jsppa._model.labels import (
    Labels,
    aligned,
    coordinates,
    fitting,
    labels_in,
    name_of,
    other_labels,
    out_of_order,
    places_of,
)
from jsppa._model.levels import budgets, levels_around, nearest_levels
from jsppa._model.network import Network, check_network
from jsppa._model.words import number_of

# A cell that is over its budget by this share or less, as float32 leaves it, is scaled back.
BUDGET_SLACK = 1e-5
_LN2 = math.log(2)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Allocation:
    """Who is served, and with what power: the paper's (a, p).

    Args:
        power: ``[subchannel, cell]`` transmit power, in the unit of the network's `pmax`. With
            one subchannel, or one cell, a vector will do, as a row or as a column.
        user: ``[subchannel, cell]`` index of the user served, -1 for none. Left out, each cell
            serves the user with the highest weighted rate.
        labels: The network's labels, which `save_allocation` writes, and by which it is matched
            to a network. Solvers set it, and so do the labels of a DataArray or of pandas.
    """

    power: Floats
    user: Ints | None
    labels: Labels | None = None

    def __init__(
        self, power: ArrayLike, user: ArrayLike | None = None, *, labels: Labels | None = None
    ) -> None:
        if is_pandas(power) or is_pandas(user):
            sizes, ours = {"subchannel": 0, "cell": 0}, coordinates(labels)
            power = from_pandas("power", power, sizes, ours)
            user = from_pandas("user", user, sizes, ours)
        if hasattr(power, "coords"):
            labels = labels or labels_in(power)
            power = aligned("power", power, coordinates(labels))
        if hasattr(user, "coords"):
            user = aligned("user", user, coordinates(labels))
        is_column = getattr(power, "dims", ()) == ("subchannel",) and labels is not None
        power = finite_array("power", power)
        if power.ndim not in (1, 2):
            raise ValueError(f"power has shape {power.shape}: pass [subchannel, cell]")
        if (power < 0).any():
            raise ValueError(
                f"{first_entry('power', power, power < 0)}, which breaks constraint (4): "
                "power cannot be negative. Pass linear units, not dBm"
            )
        index = None if user is None else _checked_user(user, power)
        if power.ndim == 1:
            shape = (-1, 1) if is_column else (1, -1)
            power, index = power.reshape(shape), None if index is None else index.reshape(shape)
        _fill(self, power, index, fitting(labels, len(power), power.shape[1], None))

    def __repr__(self) -> str:
        subchannels, cells = self.power.shape
        return (
            f"<Allocation: {number_of(subchannels, 'subchannel')}, {number_of(cells, 'cell')}, "
            f"{number_of((self.power > 0).sum(), 'link')} on>"
        )


# The network that each of the package's allocations was made for. It is no part of their value.
_MADE_FOR: weakref.WeakKeyDictionary[Allocation, weakref.ref[Network]] = weakref.WeakKeyDictionary()


def is_for_another(net: Network, allocation: Allocation) -> bool:
    """Whether it is known to have been made for some other network than this very one."""
    return allocation in _MADE_FOR and _MADE_FOR[allocation]() is not net


def unchecked_allocation(net: Network, power: Floats, user: Ints | None) -> Allocation:
    """An Allocation with the labels of `net`, of valid arrays, which become read-only."""
    allocation = object.__new__(Allocation)
    _fill(allocation, power, user, net.labels)
    _MADE_FOR[allocation] = weakref.ref(net)
    return allocation


def sinr(net: Network, allocation: Allocation) -> Floats:
    """``[subchannel, cell]`` linear SINR of each served user, equation (5); 0 where none is.

    This is the SINR received, which may exceed the `max_sinr` that counts towards a rate.
    """
    return np.asarray(_served(net, *_checked(net, allocation)).sum(axis=2))


def user_rates(
    net: Network, allocation: Allocation, *, unit: str = "bit/s/Hz", flat: bool = False
) -> Floats:
    """``[cell, user]`` unweighted rates, summed over subchannels: equation (7).

    `unit` is "bit/s/Hz", or "Mbit/s" for a network that knows its bandwidth. With `flat`, the
    result is ``[user]``: in the order of the source's flat user axis if `load_network` read one,
    and otherwise cell by cell.
    """
    rates = served_rates(net, *_checked(net, allocation)) * _unit_factor(net, unit)
    if not flat:
        return rates
    if net.labels is None or net.labels.place is None:
        return rates.ravel()
    place = net.labels.place
    return rates[place >= 0][np.argsort(place[place >= 0])]


def sum_rate(net: Network, allocation: Allocation, *, unit: str = "bit/s/Hz") -> float:
    """The weighted sum of the users' rates: ψ of equation (8).

    `unit` is "bit/s/Hz", or "Mbit/s" for a network that knows its bandwidth.

    Raises:
        ValueError: The allocation is not feasible. The message names the constraint and the cell.
    """
    rates = user_rates(net, allocation, unit=unit)
    return float(np.add.reduce(net.weights * rates, axis=None))


def feasible(net: Network, allocation: Allocation) -> Allocation:
    """Check `allocation` against `net`, and return it with its users and labels filled in."""
    power, user = _checked(net, allocation)
    if power is allocation.power and user is not None and allocation.labels is net.labels:
        return allocation
    return unchecked_allocation(net, power, best_users(net, power) if user is None else user)


def laid_out(net: Network, allocation: Allocation) -> tuple[Floats, Ints | None]:
    """The powers and the users, with the network's axes and in the order of its labels."""
    check_network(net)
    if not isinstance(allocation, Allocation):
        raise ValueError(
            f"allocation is a {type(allocation).__name__}: pass jsppa.Allocation(power, user)"
        )
    power, user = allocation.power, allocation.user
    subchannels, cells, _, _ = net.gain.shape
    theirs, ours = allocation.labels, net.labels
    if power.shape != (subchannels, cells):
        if min(subchannels, cells) > 1 or power.shape != (cells, subchannels):
            raise ValueError(
                f"power has shape {power.shape}: this network needs [subchannel, cell] = "
                f"{(subchannels, cells)}"
            )
        power, user = power.T, None if user is None else user.T
        theirs = theirs and Labels(subchannel=theirs.cell, cell=theirs.subchannel)
    if theirs is None or theirs is ours:
        return power, user
    ours = ours or Labels()
    for axis in "subchannel", "cell":
        names = getattr(theirs, axis) or ()
        wanted = getattr(ours, axis) or range(len(names))
        if out_of_order(names) and places_of(wanted, names) is None:
            doubt = other_labels(f"{axis} of the allocation", names, wanted)
            warnings.warn(f"it was matched by place, as {doubt}", stacklevel=4)
    return matched(power, user, theirs, ours, [])


def matched(
    power: Floats, user: Ints | None, theirs: Labels, ours: Labels, unmatched: list[Any]
) -> tuple[Floats, Ints | None]:
    """Powers and users in the order of `theirs`, put in that of `ours`.

    An axis stays as it is unless both have the same labels. If they have different ones, its name
    and both of them are added to `unmatched`.
    """

    def places(name: str, given: Any, wanted: Any, count: int) -> Ints:
        found = places_of(wanted, given) if given and wanted else None
        if given and wanted and found is None:
            unmatched.append((name, given, wanted))
        return np.arange(count) if found is None else found

    subchannel = places("subchannel", theirs.subchannel, ours.subchannel, power.shape[-2])
    cell = places("cell", theirs.cell, ours.cell, power.shape[-1])
    power = power[..., subchannel[:, None], cell]
    if user is None:
        return power, None
    user = user[..., subchannel[:, None], cell]
    # The samples of a dataset may group their users differently.
    if theirs.user and ours.user and user.ndim == 2:
        for k, names in enumerate(ours.user):
            back = np.argsort(places("user", theirs.user[cell[k]], names, len(names)))
            has_name = (user[:, k] >= 0) & (user[:, k] < len(back))
            user[has_name, k] = back[user[has_name, k]]
    return power, user


def _checked(net: Network, allocation: Allocation) -> tuple[Floats, Ints | None]:
    """The powers, without any error of rounding, and the users of a feasible allocation."""
    power, user = laid_out(net, allocation)
    discrete = net.power_levels is not None
    if discrete:
        power = _on_levels(net, power)
    total, users = power.sum(axis=0), net.users_per_cell
    if np.count_nonzero(total > net.pmax):
        most = budgets(net) if discrete else net.pmax * (1 + BUDGET_SLACK)
        cure = "Use lower levels" if discrete else "Scale its powers down"
        for cell in np.flatnonzero(total > most):
            raise ValueError(
                f"cell {name_of(net.labels, 'cell', int(cell))} is over its power budget, "
                f"constraint (3): it sends {total[cell]:.8g} in all, and pmax is "
                f"{net.pmax[cell]:.8g}. {cure}"
            )
        if not discrete:
            power = within_budget(power, net.pmax)
    if user is not None and user.item(user.argmax()) >= users:
        raise ValueError(
            f"{first_entry('user', user, user >= users)}, which breaks constraint "
            f"(2): users are numbered 0 to {users - 1}, with -1 for none"
        )
    return power, user


def _on_levels(net: Network, power: Floats) -> Floats:
    """The levels that these powers stand for."""
    nearest, off = nearest_levels(net, power)
    for sub, cell in np.argwhere(off).tolist():
        around = sorted({levels[sub, cell] for levels in levels_around(net, power)})
        raise ValueError(
            f"cell {name_of(net.labels, 'cell', cell)} sends {power[sub, cell]:.8g} on subchannel "
            f"{name_of(net.labels, 'subchannel', sub)}, which is not one of the network's "
            f"power_levels: send {' or '.join(f'{level:.8g}' for level in around)}"
        )
    return power if (nearest == power).all() else nearest


def within_budget(power: Floats, pmax: Floats) -> Floats:
    """Scale down each cell that is over its budget, so that its rounded sum is within it."""
    total = power.sum(axis=0)
    if (total <= pmax).all():
        return power
    rounding = 1 - (len(power) + 2) * np.finfo(float).eps
    return power * np.divide(pmax * rounding, total, out=np.ones_like(total), where=total > pmax)


def all_sinr(net: Network, power: Floats) -> Floats:
    """``[subchannel, cell, user]`` SINR that each user would have if served: equation (5).

    The interference is summed without the signal: subtracting a strong one would lose the noise.
    """
    others = power[..., None, :] * _off_diagonal(power.shape[-1])
    return _signal(net, power) / (net.noise + np.einsum("...kmn,...kn->...km", net.gain, others))


def spectral_efficiency(net: Network, ratio: Floats) -> Floats:
    """The rate at these SINRs in bit/s/Hz, equation (6), with the network's cap if it has one."""
    return np.log1p(ratio if net.max_sinr is None else np.minimum(ratio, net.max_sinr)) / _LN2


def best_users(net: Network, power: Floats) -> Ints:
    """``[subchannel, cell]`` user with the highest weighted rate; -1 where none gets a signal.

    Of users that the cap or a weight of 0 makes equal, it is the one with the highest SINR.
    """
    if net.gain.shape[-2] == 1:
        return (_signal(net, power)[..., 0] > 0) - np.int64(1)
    return _best_users(net, all_sinr(net, power))


def served_rates(net: Network, power: Floats, user: Ints | None) -> Floats:
    """``[cell, user]``: `user_rates`, unchecked."""
    return np.asarray(spectral_efficiency(net, _served(net, power, user)).sum(axis=-3))


def link_rates(net: Network, allocation: Allocation) -> Floats:
    """``[subchannel, cell]`` weighted rates in bit/s/Hz, whether or not the budget holds."""
    ratio = _served(net, *laid_out(net, allocation))
    return np.asarray((net.weights * spectral_efficiency(net, ratio)).sum(axis=2))


@lru_cache(4)
def _off_diagonal(cells: int) -> Floats:
    return 1 - np.eye(cells)


def _signal(net: Network, power: Floats) -> Floats:
    return net.gain.diagonal(0, -3, -1).swapaxes(-1, -2) * power[..., None]


def _best_users(net: Network, ratio: Floats) -> Ints:
    rate = net.weights[..., None, :, :] * spectral_efficiency(net, ratio)
    merit = np.where(rate == rate.max(axis=-1, keepdims=True), ratio, 0)
    return np.where(merit.any(axis=-1), merit.argmax(axis=-1), -1)


def _served(net: Network, power: Floats, user: Ints | None) -> Floats:
    """``[subchannel, cell, user]`` SINR of the users that are served; 0 for the others."""
    ratio = all_sinr(net, power)
    if ratio.shape[-1] == 1 and user is None:
        return ratio
    if user is None:
        user = _best_users(net, ratio)
    return np.asarray(ratio * (user[..., None] == np.arange(ratio.shape[-1])))


def _fill(allocation: Allocation, power: Floats, user: Ints | None, labels: Labels | None) -> None:
    power.setflags(write=False)
    if user is not None:
        user.setflags(write=False)
    vars(allocation).update(power=power, user=user)
    if labels is not None:
        vars(allocation)["labels"] = labels


def _checked_user(value: ArrayLike, power: Floats) -> Ints:
    user = finite_array("user", value)
    if user.shape != power.shape:
        raise ValueError(
            f"user has shape {user.shape}, and power {power.shape}: pass both as "
            "[subchannel, cell], with one user for each, as constraint (2) asks"
        )
    if (bad := (user != np.rint(user)) | (user < -1) | (user >= 2**31)).any():
        raise ValueError(
            f"{first_entry('user', user, bad)}: pass the index of a user, from 0, or -1 for none"
        )
    return user.astype(np.int64)


def _unit_factor(net: Network, unit: str) -> float:
    if unit == "bit/s/Hz":
        return 1.0
    if unit != "Mbit/s":
        raise ValueError(f"unit is {unit!r}: pass 'bit/s/Hz' or 'Mbit/s'")
    if net.subchannel_bandwidth_hz is None:
        raise ValueError(
            "unit is 'Mbit/s', but the network's bandwidth is not known: pass "
            "subchannel_bandwidth_hz to Network"
        )
    return net.subchannel_bandwidth_hz / 1e6
