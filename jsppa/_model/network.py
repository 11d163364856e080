"""The system model of Section II: K cells, up to M users in each, L subchannels."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jsppa._model.checks import (
    Floats,
    as_array,
    finite_array,
    first_entry,
    is_pandas,
    one_of,
    positive_number,
)
from jsppa._model.fields import EFFICIENCY, EXTENSIONS, FIELDS, OBJECTIVES, field_shape
from jsppa._model.frames import from_pandas
from jsppa._model.labels import Labels, aligned, coordinates, fitting, listed
from jsppa._model.levels import Levels, check_affordable, checked_levels
from jsppa._model.words import number_of

MAX_CELLS = 1024
MAX_LINKS = 2_000_000
MAX_GAINS = 10_000_000
MAX_SNR = 1e30


def check_size(subchannels: int, cells: int, users: int) -> None:
    """Refuse a network past the size limit, before anything of that size is made."""
    if cells > MAX_CELLS:
        raise ValueError(f"{cells:,} cells is past the limit of {MAX_CELLS:,}: use fewer cells")
    links = int(subchannels) * int(cells) * int(users)
    for count, name, limit in (links * int(cells), "gains", MAX_GAINS), (links, "links", MAX_LINKS):
        if count > limit:
            raise ValueError(
                f"{number_of(subchannels, 'subchannel')}, {number_of(cells, 'cell')} and "
                f"{number_of(users, 'user')} a cell make {count:,} {name}, past the limit of "
                f"{limit:,}: use fewer subchannels or users"
            )


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a drop's base stations and users stand, for drawing.

    Attributes:
        bs_xy_m: ``[cell, 2]`` positions in metres.
        user_xy_m: ``[cell, user, 2]`` positions in metres, NaN for an absent user.
        isd_m: Distance between sites of a hexagonal layout, or None for any other.
        boresight_deg: ``[cell]`` antenna directions of sectors, or None for omnidirectional sites.
        sector_shape: "wedge" where a sector is a third of its site's hexagon, and "hexagon" where
            it is a hexagon of its own.
        side_m: Side of the square that holds device-to-device links, or None for cells.
    """

    bs_xy_m: Floats
    user_xy_m: Floats
    isd_m: float | None = None
    boresight_deg: Floats | None = None
    sector_shape: str = "wedge"
    side_m: float | None = None


# A default is not stored, so that networks without it pickle, hash and save as they always did.
_ONE_UNLESS_SET: Any = property(
    lambda net: vars(net).get("amplifier_efficiency", np.broadcast_to(1.0, net.pmax.shape))
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """One multi-cell OFDMA downlink, and the problem to solve on it.

    The arrays are copied, broadcast to the shapes below, and read-only. With one user a cell,
    ``[cell]`` serves for ``[cell, user]``. With one cell, ``[user]`` does, and `noise` may be
    ``[subchannel]``.

    Args:
        gain: ``[subchannel, cell, user, bs]`` linear power gain from base station `bs` to that
            user of `cell`. A user whose gains are all zero is absent.
        noise: Noise power in the unit of `pmax`: one value, ``[cell, user]`` or
            ``[subchannel, cell, user]``. Stored as the last of these.
        pmax: Power budget of each base station: one value or ``[cell]``. Stored as the latter.
        weights: ``[cell, user]`` weights of the users' rates; 1 by default.
        objective: What to maximise: "sum_rate", "proportional_fair", "max_min" or
            "energy_efficiency". See `utility`.
        min_rate: The rate that each user must get, in bit/s/Hz summed over subchannels: one value
            for all users that are present, or ``[cell, user]``. Stored as the latter.
        max_sinr: The greatest linear SINR that counts towards a rate: 1000 for 30 dB.
        circuit_power: What each cell draws even when it is silent, in the unit of `pmax`: one
            value or ``[cell]``. Energy efficiency needs it, and the other objectives ignore it.
        amplifier_efficiency: Power sent over power drawn for it, in (0, 1]; likewise.
        power_levels: The powers that a cell may use on one subchannel, in the unit of `pmax`.
            0 is always allowed, and the budgets still hold. "on_off" is 0 or pmax / subchannels,
            and None is any power. Stored as that word, or as a tuple in order from 0.
        subchannel_bandwidth_hz: Width of one subchannel, where rates in Mbit/s are wanted.
        layout: Positions, for drawing. `Scenario.drop` sets it.
        labels: The source's names for subchannels, cells and users. `load_network` sets it.
    """

    gain: Floats
    noise: Floats
    pmax: Floats
    weights: Floats
    subchannel_bandwidth_hz: float | None
    layout: Layout | None
    objective: str = "sum_rate"
    min_rate: Floats | None = None
    max_sinr: float | None = None
    labels: Labels | None = None
    circuit_power: Floats | None = None
    amplifier_efficiency: Floats = _ONE_UNLESS_SET
    power_levels: Levels | None = None

    def __init__(
        self,
        gain: ArrayLike,
        noise: ArrayLike = 1.0,
        pmax: ArrayLike = 1.0,
        weights: ArrayLike | None = None,
        *,
        objective: str = "sum_rate",
        min_rate: ArrayLike | None = None,
        max_sinr: float | None = None,
        circuit_power: ArrayLike | None = None,
        amplifier_efficiency: ArrayLike = 1.0,
        power_levels: ArrayLike | str | None = None,
        subchannel_bandwidth_hz: float | None = None,
        layout: Layout | None = None,
        labels: Labels | None = None,
    ) -> None:
        fields = {name: value for name, value in locals().items() if name not in ("self", "gain")}
        vars(self)["gain"] = _checked_gain(gain)
        _set_fields(self, **fields)

    @property
    def subchannels(self) -> int:
        """The paper's L."""
        return self.gain.shape[-4]

    @property
    def cells(self) -> int:
        """The paper's K."""
        return self.gain.shape[-3]

    @property
    def users_per_cell(self) -> int:
        """The length of the user axis: the largest of the paper's M_k."""
        return self.gain.shape[-2]

    @property
    def present(self) -> NDArray[np.bool_]:
        """``[cell, user]``: whether that user exists."""
        return np.asarray(np.einsum("...lkmn->...km", self.gain) > 0)

    def __repr__(self) -> str:
        return f"<Network: {summary(self)}>"


def summary(net: Network, users: int | None = None) -> str:
    """Its size, and how its problem differs from the paper's, as in ``max_min, min_rate 25``."""
    sizes = net.cells, users or net.present.sum(), net.subchannels
    parts = list(map(number_of, sizes, ("cell", "user", "subchannel")))
    parts += [] if net.objective == "sum_rate" else [net.objective]
    if net.min_rate is not None:
        asked = net.min_rate[net.present | (net.min_rate > 0)]
        ends = np.unique([asked.min(), asked.max()] if asked.size else 0)
        text = f"min_rate {' to '.join(f'{end:g}' for end in ends)}"
        if width := net.subchannel_bandwidth_hz:
            text += f" ({' to '.join(f'{end * width / 1e6:g}' for end in ends)} Mbit/s)"
        parts.append(text)
    if net.max_sinr is not None:
        parts.append(f"max_sinr {net.max_sinr:g} ({10 * math.log10(net.max_sinr):.3g} dB)")
    if isinstance(levels := net.power_levels, tuple):
        parts.append(f"{len(levels)} power levels")
    elif levels is not None:
        parts.append("on/off power")
    return ", ".join(parts)


def changed(net: Network, **fields: Any) -> Network:
    """A copy of `net` with these arguments of Network. It shares the arrays that stay."""
    if "gain" in fields:
        return replace(net, **fields)
    copy = object.__new__(type(net))
    vars(copy).update(vars(net))
    _set_fields(copy, **fields)
    return copy


def check_network(net: Any) -> Network:
    """Return `net`, which must be a Network."""
    if not isinstance(net, Network):
        raise ValueError(
            f"net is a {type(net).__name__}: pass a Network, from jsppa.Network(gain) or "
            "jsppa.Scenario().drop(seed=0)"
        )
    return net


def extensions(net: Network) -> list[str]:
    """The fields beyond the paper's problem that the network sets."""
    values = {name: vars(net).get(name, FIELDS[name].default) for name in EXTENSIONS}
    return [n for n, v in values.items() if isinstance(v, np.ndarray) or v != FIELDS[n].default]


def arrays_of(net: Network) -> dict[str, Floats]:
    """The gains, and each other array that the network has."""
    values = {name: vars(net).get(name) for name in ("gain", *FIELDS)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def snr(net: Network) -> Floats:
    """The gains of the equivalent network whose noise and budgets are all 1."""
    with np.errstate(over="ignore"):
        scaled = net.gain * net.pmax
        scaled /= net.noise[..., None]
    return scaled


def per_cell(name: str, value: ArrayLike, cells: int) -> Floats:
    """Return one value, or one for each cell, as the latter. None may be negative."""
    return _per_axes(name, value, ("cell",), (cells,))


def checked_field(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """An argument of Network as it is stored, for gains of this shape."""
    if name not in FIELDS:
        return fitting(value, *shape[:3]) if name == "labels" else value
    field = FIELDS[name]
    if name == "objective":
        return one_of(name, value, OBJECTIVES)
    if value is None and field.default is None:
        return None
    if name == "power_levels":
        return checked_levels(value)
    if not field.axes:
        number = positive_number(name, value, allow_inf=field.neutral == math.inf)
        return None if number == field.neutral else number
    if name == "amplifier_efficiency" and (in_range(name, value) == 1).all():
        return None
    value = field.default if value is None and name == "weights" else value
    array = _per_axes(name, value, field.axes, field_shape(name, shape))
    array.setflags(write=False)
    return array


def check_circuit_power(objective: Any, circuit_power: Floats | None) -> None:
    """Energy efficiency needs some, in each sample: else the best power would be next to none."""
    if objective != EFFICIENCY:
        return
    lacking = np.atleast_1d(True if circuit_power is None else ~circuit_power.any(axis=-1))
    if lacking.any():
        where = f" of sample {lacking.argmax()}" * (len(lacking) > 1)
        raise ValueError(
            f"circuit_power is {None if circuit_power is None else '0 in every cell'}{where}, but "
            f"{EFFICIENCY} needs a positive sum: pass what each cell draws when it is silent, in "
            "the unit of pmax"
        )


def settle_min_rate(net: Network, one_value: bool) -> None:
    """Take the minimum rate from those who cannot be meant.

    `one_value` is only for the users that are present. No array is for what pads a smaller cell.
    """
    meant = net.present | (False if one_value else listed(net.labels, net.users_per_cell))
    vars(net)["min_rate"] = min_rate = vars(net)["min_rate"] * meant
    min_rate.setflags(write=False)


def warn_of_silent_users(net: Network, one_min_rate: bool) -> bool:
    """Warn if a user of a flat axis has no gains, and the answer would differ if it counted.

    Such an axis needs no padding, so that user exists. Returns whether it warned.
    """
    if net.labels is None or net.labels.place is None:
        return False
    silent = (net.labels.place >= 0) & ~net.present
    if one_min_rate and np.any(net.min_rate) and silent.any():
        effect = "min_rate does not hold for it, and could not be met"
    elif OBJECTIVES[net.objective].fair and (silent := silent & (net.weights > 0)).any():
        effect = f"{net.objective} leaves it out, and would be 0 with it"
    else:
        return False
    place = np.broadcast_to(net.labels.place, silent.shape)[silent][0]
    warnings.warn(
        f"the user at index {place} of the user axis has gains that are all zero, so it counts as "
        f"absent: {effect}. Remove such users from the gains, and report them as out of coverage",
        stacklevel=4,
    )
    return True


def _set_fields(net: Network, **fields: Any) -> None:
    state, labels = vars(net), fields.get("labels", net.labels)
    for name, value in fields.items():
        if name not in Network.__dataclass_fields__:
            raise TypeError(f"Network has no field {name!r}")
        labelled = is_pandas(value) or (labels and hasattr(value, "coords"))
        if labelled and name != "power_levels":
            value = _in_order(name, value, net.gain.shape, labels)
        state[name] = value = checked_field(name, value, net.gain.shape)
        # Defaults stay with the class, so that a plain network pickles as version 0.1.0's does.
        is_default = value is None or (name == "objective" and value == Network.objective)
        if is_default and hasattr(Network, name):
            del state[name]
    one_min_rate = False
    if fields.get("min_rate") is not None:
        one_min_rate = as_array("min_rate", fields["min_rate"]).size == 1
        settle_min_rate(net, one_min_rate)
    if "noise" in fields or "pmax" in fields:
        _check_snr(net)
    check_circuit_power(net.objective, net.circuit_power)
    check_affordable(net.power_levels, net.pmax)
    if fields.keys() & {"objective", "min_rate"}:
        warn_of_silent_users(net, one_min_rate)


def _in_order(name: str, value: Any, shape: tuple[int, ...], labels: Labels | None) -> Any:
    """A field's labelled values in the order of the network."""
    ours = coordinates(labels)
    if name in FIELDS:
        sizes = dict(zip(FIELDS[name].axes, field_shape(name, shape), strict=True))
        value = from_pandas(name, value, sizes, ours)
    return aligned(name, value, ours) if hasattr(value, "coords") else value


def _check_snr(net: Network) -> None:
    gain, noise, pmax = net.gain, net.noise, net.pmax
    ceiling = gain.item(gain.argmax()) * pmax.item(pmax.argmax()) / noise.item(noise.argmin())
    if ceiling > MAX_SNR and not (strongest := snr(net).max()) <= MAX_SNR:
        raise ValueError(
            f"gain * pmax / noise reaches {strongest:g}, past the limit of {MAX_SNR:g} "
            "(300 dB): give noise and pmax in the same linear unit"
        )


def _checked_gain(value: ArrayLike) -> Floats:
    gain = as_array("gain", value)
    if gain.ndim != 4 or gain.shape[1] != gain.shape[3] or gain.size == 0:
        raise ValueError(
            f"gain has shape {gain.shape}: pass [subchannel, cell, user, bs], with as many base "
            "stations as cells and no empty axis (jsppa.load_network takes other layouts, and "
            "jsppa.load_networks many samples)"
        )
    check_size(*gain.shape[:3])
    gain = finite_array("gain", gain)
    if (gain < 0).any():
        raise ValueError(
            f"{first_entry('gain', gain, gain < 0)}, but a linear power gain cannot be negative: "
            "is this dB? If so, pass 10**(gain / 10)"
        )
    gain.setflags(write=False)
    return gain


def in_range(name: str, value: ArrayLike) -> Floats:
    """`finite_array`, with no negative entry; no zero for noise, and for an efficiency a share."""
    array = finite_array(name, value)
    if name == "amplifier_efficiency":
        bad, rule = (array <= 0) | (array > 1), "over 0 and at most 1, as 0.2 for 20%"
    elif name == "noise":
        bad, rule = array <= 0, "positive"
    else:
        bad, rule = array < 0, "zero or more, not negative"
    if bad.any():
        unit = ", in linear units rather than dBm" * name.startswith(("noise", "pmax", "circuit"))
        raise ValueError(f"{first_entry(name, array, bad)}: it must be {rule}{unit}")
    return array


def one_cell_form(name: str, length: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that a vector stands for, in a field of this `shape` with one cell."""
    if len(shape) == 3 and shape[0] == shape[2]:
        raise ValueError(
            f"{name} has {length} values, as many as there are subchannels and users: pass "
            f"[subchannel, cell, user] = {(length, 1, 1)}, or [cell, user] = {(1, length)}"
        )
    return tuple(n if n == length else 1 for n in shape)


def _per_axes(name: str, value: Any, axes: tuple[str, ...], shape: tuple[int, ...]) -> Floats:
    """Broadcast one value, or an array with these axes, or with the last two, to `shape`."""
    full = np.empty(shape)
    if type(value) is float and 0 < value < math.inf:
        full.fill(value)
        return full
    array = in_range(name, value)
    if array.size == 1:
        array = array.reshape(())
    elif axes[-1] == "user" and shape[-2:] == (*array.shape, 1):
        array = array[:, None]
    elif axes == ("cell",) and array.shape == (*shape, 1):
        array = array[:, 0]
    elif axes[-1] == "user" and shape[-2] == 1 and array.ndim == 1 and len(array) in shape:
        array = array.reshape(one_cell_form(name, len(array), shape))
    elif array.shape != shape and not (
        min(len(shape), 2) <= array.ndim <= len(shape)
        and all(n in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False))
    ):
        starts = (1, 0) if len(axes) == 3 else (0,)
        wanted = " or ".join(f"[{', '.join(axes[i:])}] = {shape[i:]}" for i in starts)
        raise ValueError(f"{name} has shape {array.shape}: pass one value, or {wanted}")
    full[...] = array
    return full
