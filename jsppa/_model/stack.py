"""Many networks of one shape, held as the arrays of a dataset and made one at a time."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from jsppa._model.checks import Floats, Ints, as_array
from jsppa._model.fields import FIELDS, OBJECTIVES, field_shape
from jsppa._model.labels import Label, Labels
from jsppa._model.levels import check_affordable
from jsppa._model.network import (
    MAX_SNR,
    Network,
    check_circuit_power,
    checked_field,
    settle_min_rate,
    summary,
    warn_of_silent_users,
)
from jsppa._model.words import number_of

KINDS = ("gain", "gain_db", "loss", "loss_db", "amplitude")
BLOCK_GAINS = 2**17
# The attributes that Network has no default for. Stored fingerprints have them first.
_REQUIRED = {name: None for name in Network.__dataclass_fields__ if not hasattr(Network, name)}


class Block(Network):
    """Networks of one shape and problem as one, with the samples on each array's first axis."""


_Kind = TypeVar("_Kind", bound=Network)


@dataclass(frozen=True, eq=False, repr=False)
class Networks(Sequence[Network]):
    """The samples of a dataset, as `load_networks` gives them: a sequence of Networks.

    An index gives a Network. A slice, a list of indices or a mask gives another such sequence.
    """

    # `[sample, subchannel, cell, user, bs]` as the source had them, which takes no more memory.
    _values: NDArray[Any]
    _kind: str
    # The fields that are arrays, each with a first axis of samples. Any axis may have length one.
    _arrays: dict[str, Floats]
    # The other arguments of Network, which all samples share.
    _shared: dict[str, Any]
    # For a flat user axis, which `_values` holds as one cell: `Labels.place` of each sample.
    _place: Ints | None = None
    # No gain is greater.
    _peak: float = math.inf
    # What the source calls each sample, or else its number there.
    _names: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self._values)

    @overload
    def __getitem__(self, index: int) -> Network: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "Networks": ...
    def __getitem__(self, index: Any) -> "Network | Networks":
        if type(index) is int:
            return self._network(index)
        if not isinstance(index, slice):
            if isinstance(index, tuple) or np.ndim(index) != 1:
                return self._network(operator.index(index))
            index = np.asarray(index) if len(index) else slice(0)
        arrays = {name: _rows(array, index) for name, array in self._arrays.items()}
        place = None if self._place is None else _rows(self._place, index)
        values, names = self._values[index], sample_names(self)[index]
        return replace(self, _values=values, _arrays=arrays, _place=place, _names=names)

    def __repr__(self) -> str:
        each = f" of {summary(self[0], math.prod(self._values.shape[2:4]))}" if self else ""
        return f"<Networks: {number_of(len(self), 'sample')}{each}>"

    def _network(self, i: int) -> Network:
        if not -len(self._values) <= i < len(self._values):
            raise IndexError(f"there is no sample {i:,}: there are {len(self):,}, numbered from 0")
        gain, fields = linear(self._values[i], self._kind), self._shared.copy()
        if self._place is not None:
            place = self._place[i if len(self._place) > 1 else 0]
            gain = _grouped(gain[None], place[None])[0]
            fields["labels"] = _grouped_labels(fields.get("labels") or Labels(), place)
        arrays = {name: array[i if len(array) > 1 else 0] for name, array in self._arrays.items()}
        return _assembled(Network, gain, arrays, fields)


def _assembled(
    kind: type[_Kind], gain: Floats, arrays: dict[str, Floats], shared: dict[str, Any]
) -> _Kind:
    """A Network or a Block of valid parts, unchecked. The `arrays` are broadcast to full shape."""
    net = object.__new__(kind)
    state = vars(net)
    state |= {**_REQUIRED, "gain": gain, **shared}
    gain.setflags(write=False)
    for name, array in arrays.items():
        state[name] = full = np.empty(field_shape(name, gain.shape))
        full[...] = array
        full.setflags(write=False)
    if "min_rate" in arrays:
        settle_min_rate(net, one_value=arrays["min_rate"].shape[-2:] == (1, 1))
    return net


def stacked(
    values: NDArray[Any],
    kind: str,
    arrays: dict[str, Floats],
    shared: dict[str, Any],
    place: Ints | None = None,
    names: Sequence[Label] = (),
) -> Networks:
    """Networks of these parts, which it takes over. It checks the gains, but not the `arrays`."""
    shared = dict(shared)
    nets = Networks(values, kind, arrays, {"labels": shared.pop("labels", None)}, place)
    nets = replace(nets, _names=np.array(names) if names else sample_names(nets))
    defaults = {n: f.default for n, f in FIELDS.items() if f.axes and n not in arrays}
    nets = _with_fields(nets, defaults | shared)
    return replace(nets, _peak=_checked_peak(nets))


def all_changed(nets: Networks, **fields: Any) -> Networks:
    """A copy of `nets` in which every sample has these arguments of Network."""
    nets = _with_fields(nets, fields)
    if nets and not _snr_ceiling(nets._peak, nets._arrays["pmax"], nets._arrays["noise"]) < MAX_SNR:
        _checked_peak(nets)
    return nets


def sample_names(nets: Sequence[Network]) -> NDArray[Any]:
    """What each sample is called. Without names it is their numbers, which a slice keeps."""
    names = getattr(nets, "_names", None)
    return np.arange(len(nets)) if names is None else names


def sample_shape(nets: Networks) -> tuple[int, int, int]:
    """The subchannels, cells and users a cell of each sample."""
    _, subchannels, _, users, cells = nets._values.shape
    return subchannels, cells, users if nets._place is None else nets._place.shape[2]


def block(nets: Networks) -> Block:
    """All of `nets` as arrays."""
    gain, shared = linear(nets._values, nets._kind), nets._shared
    if nets._place is not None:
        gain, shared = _grouped(gain, nets._place), shared | {"labels": Labels(place=nets._place)}
    return _assembled(Block, gain, nets._arrays, shared)


def blocks(nets: Networks) -> Iterator[tuple[int, Block]]:
    """The samples in blocks of about a megabyte, each with the index of its first."""
    subchannels, cells, users = sample_shape(nets)
    step = max(1, BLOCK_GAINS // (subchannels * cells * users * cells))
    return ((start, block(nets[start : start + step])) for start in range(0, len(nets), step))


def linear(values: NDArray[Any], kind: str) -> Floats:
    """Values of one of the KINDS as a new array of linear power gains. -inf dB is no link."""
    if values.dtype.kind == "c":
        return np.abs(values.astype(np.complex128, order="C")) ** 2
    gain = values.astype(np.float64, order="C")
    if kind == "gain":
        gain += 0.0  # No -0.0: see `finite_array`.
        return gain
    if kind == "loss":
        return 1 / gain
    return gain**2 if kind == "amplitude" else 10 ** (gain / (10 if kind == "gain_db" else -10))


def _rows(array: NDArray[Any], index: Any) -> NDArray[Any]:
    return array if len(array) == 1 else array[index]


def _grouped(gain: Floats, place: Ints) -> Floats:
    """Sort the users of ``gain[sample, subchannel, 0, user, bs]`` into their cells."""
    samples, subchannels = np.ogrid[: len(gain), : gain.shape[1]]
    grouped = gain[samples[..., None, None], subchannels[..., None, None], 0, place[:, None]]
    return np.ascontiguousarray(grouped * (place >= 0)[:, None, :, :, None])


def _grouped_labels(labels: Labels, place: Ints) -> Labels:
    names = labels.user
    if names is not None:
        names = tuple(tuple(names[0][i] for i in row if i >= 0) for row in place.tolist())
    return Labels(labels.subchannel, labels.cell, names, place)


def _with_fields(nets: Networks, fields: dict[str, Any]) -> Networks:
    arrays, shared, shape = dict(nets._arrays), dict(nets._shared), sample_shape(nets)
    for name, value in fields.items():
        stored = checked_field(name, value, (*shape, shape[1]))
        if name not in FIELDS or not FIELDS[name].axes:
            shared[name] = stored
        elif stored is None:
            arrays.pop(name, None)
        elif name == "min_rate" and as_array(name, value).size == 1:
            arrays[name] = stored[None, :1, :1]  # One value is only for the users that are present.
        else:
            arrays[name] = stored[None]
    check_circuit_power(shared.get("objective"), arrays.get("circuit_power"))
    check_affordable(shared.get("power_levels"), arrays["pmax"])
    nets = replace(nets, _arrays=arrays, _shared=shared)
    one_min_rate = "min_rate" in arrays and arrays["min_rate"].shape[-2:] == (1, 1)
    fair = OBJECTIVES[shared.get("objective", Network.objective)].fair
    if nets._place is not None and (one_min_rate or fair):
        for _, part in blocks(nets):
            if warn_of_silent_users(part, one_min_rate):
                break
    return nets


def _snr_ceiling(peak: float, pmax: Floats, noise: Floats) -> float:
    return peak * float(pmax.max()) / float(noise.min())


def _checked_peak(nets: Networks) -> float:
    """The greatest gain. A sample that may be invalid is put to Network, which says why."""
    peak = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for start, part in blocks(nets):
            peak = max(peak, greatest := float(part.gain.max()))
            if part.gain.min() >= 0 and _snr_ceiling(greatest, part.pmax, part.noise) < MAX_SNR:
                continue
            for i, arrays in enumerate(zip(part.gain, part.noise, part.pmax, strict=True), start):
                try:
                    Network(*arrays)
                except ValueError as error:
                    where = f"sample {sample_names(nets)[i]}: " if len(nets) > 1 else ""
                    raise ValueError(f"{where}{error}") from None
    return peak
