"""An algorithm that is given as its results: one allocation for each sample."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jsppa._model.allocation import (
    BUDGET_SLACK,
    Allocation,
    best_users,
    served_rates,
    within_budget,
)
from jsppa._model.bounds import Bounds
from jsppa._model.checks import Floats, Ints, as_array
from jsppa._model.frames import from_pandas
from jsppa._model.labels import Coordinates, aligned
from jsppa._model.levels import budgets, nearest_levels
from jsppa._model.network import Network
from jsppa._model.objectives import MinRateError, falls_short, utility_of_rates
from jsppa._model.stack import Block
from jsppa._scoring.score import USERS_CHOSEN, check_rates, has_choice
from jsppa._sweep.code import fingerprint
from jsppa._sweep.job import attempt, kept, records
from jsppa._sweep.results import Record
from jsppa._sweep.samples import Samples

_CHUNK = 1024


def is_given(value: Any) -> bool:
    """Whether `value` is data, rather than a function or a name."""
    data = isinstance(value, list | tuple | Mapping | Allocation) or hasattr(value, "__array__")
    return data and not callable(value) and not isinstance(value, str)


class Given:
    """The user's results, checked against the shape of the sweep.

    Args:
        name: The algorithm's.
        value: Powers, (powers, users), a mapping of both, or an Allocation for each sample.
        grid: The labels of each swept field.
        coords: The labels of all samples, subchannels and cells, by which a DataArray is aligned.
        samples: How many are swept. The results may be for those, or for all of the networks.
        shape: The greatest [subchannel, cell] of the networks.
    """

    def __init__(
        self,
        name: str,
        value: Any,
        grid: Mapping[str, NDArray[Any]],
        coords: Coordinates,
        samples: int,
        shape: tuple[int, int],
    ) -> None:
        self._name, self._grid, self._coords, self._shape = name, grid, coords, shape
        self._counts = counts = samples, len(coords["sample"] or ())
        self._allocations: list[Any] = []
        self._user = None
        power, user = self._split(value)
        if isinstance(power, list | tuple) and user is None and _one_by_one(power):
            if len(power) not in counts:
                raise ValueError(
                    f"{name} has {len(power):,} allocations: pass one for each of the "
                    f"{counts[0]:,} samples"
                )
            self._allocations = [a.allocation if isinstance(a, Bounds) else a for a in power]
            self.fingerprint = fingerprint(self._allocations)
            return
        self._power = self._arranged(name, power)
        if user is not None:
            self._user = self._arranged(f"user of {name}", user)
        arrays = (a for a in (self._power, self._user) if a is not None)
        self.fingerprint = fingerprint([(a.shape, a.astype(float).tobytes()) for a in arrays])

    def scored(self, point: int, source: Samples, samples: Ints, keep: bool) -> Iterator[Record]:
        """Score these samples at the grid point of this index."""
        if self._allocations:
            yield from self._one_at_a_time(point, source, samples, keep)
            return
        for numbers, block in source.blocks(samples):
            valid, power, user = self._within_limits(point, numbers, block)
            # The model says what is wrong with a row.
            yield from self._one_at_a_time(point, source, numbers[~valid], keep)
            rates = served_rates(block, power, user)
            chosen = has_choice(block) & (self._user is None)
            columns = {
                "status": np.full(len(numbers), "heuristic", dtype=object),
                "lower": utility_of_rates(block, rates, power),
                "message": np.array(["", USERS_CHOSEN], dtype=object)[chosen.astype(int)],
            }
            for row in np.flatnonzero(valid & falls_short(block, rates).any(axis=(1, 2))):
                try:
                    check_rates(source.network(int(numbers[row])), rates[row], chosen[row])
                except MinRateError as error:
                    columns["status"][row], columns["lower"][row] = "infeasible", np.nan
                    columns["message"][row] = str(error)
            if keep:
                columns |= kept(block, power, user)
            yield Record(numbers[valid], self._name, {k: v[valid] for k, v in columns.items()})

    def _one_at_a_time(
        self, point: int, source: Samples, samples: Ints, keep: bool
    ) -> Iterator[Record]:
        for numbers in (samples[i : i + _CHUNK].tolist() for i in range(0, len(samples), _CHUNK)):
            results = [
                attempt(source.network(i), functools.partial(self._allocation, point, i))
                for i in numbers
            ]
            for record in records(self._name, numbers, results, keep):
                record.columns["seconds"][:] = np.nan
                yield record

    def _within_limits(
        self, point: int, numbers: Ints, block: Block
    ) -> tuple[NDArray[np.bool_], Floats, Ints]:
        """Which rows meet constraints (2) to (4), and their powers and users, as `feasible`."""
        _, subchannels, cells, users = block.noise.shape
        given = _rows(self._power, point, numbers).astype(float)
        valid, power = _within_budgets(block, given[:, :subchannels, :cells])
        valid &= (given >= 0).all(axis=(1, 2))
        valid &= ~given[:, subchannels:].any(axis=(1, 2)) & ~given[:, :, cells:].any(axis=(1, 2))
        power = np.where(valid[:, None, None], power, 0.0) + 0.0
        if self._user is None:
            return valid, power, best_users(block, power)
        user = _rows(self._user, point, numbers)[:, :subchannels, :cells]
        valid &= ((user >= -1) & (user < users) & (user == np.rint(user))).all(axis=(1, 2))
        return valid, power, np.where(valid[:, None, None], user, 0).astype(np.int64)

    def _allocation(self, point: int, sample: int, net: Network) -> Any:
        if self._allocations:
            one = self._allocations[sample]
            return Allocation(one) if is_given(one) and not isinstance(one, Allocation) else one
        power = _rows(self._power, point, sample)
        user = None if self._user is None else _rows(self._user, point, sample)
        own = slice(net.subchannels), slice(net.cells)
        if power.shape != net.gain.shape[:2] and np.count_nonzero(power[own]) == np.count_nonzero(
            power
        ):
            power, user = power[own], None if user is None else user[own]
        return Allocation(power, user)

    def _split(self, value: Any) -> tuple[Any, Any]:
        if isinstance(value, Allocation):
            return value.power, value.user
        if isinstance(value, Mapping):
            if "power" not in value or (
                isinstance(value, dict) and len(value.keys() - {"user", "served_user"}) > 1
            ):
                raise ValueError(f"{self._name} has the keys {list(value)}: pass power, and user")
            return value["power"], value.get("served_user", value.get("user"))
        if (
            isinstance(value, tuple)
            and len(value) == 2
            and not isinstance(value[0], Allocation | Bounds)
        ):
            try:
                self._arranged(self._name, value[0])
            except ValueError:
                if 2 in self._counts:  # It is the powers of two samples.
                    return value, None
                raise
            return value
        return value, None

    def _arranged(self, name: str, value: Any) -> NDArray[Any]:
        """`value` as ``[point, sample, subchannel, cell]``; with one point, it serves for all."""
        # A table has a row for each sample, and its columns are the one other axis that is long.
        columns = "cell" if self._shape[0] == 1 else "subchannel"
        if isinstance(value, pd.DataFrame | pd.Series):
            sizes = dict.fromkeys(["sample", columns][: value.ndim], 0)
            value = from_pandas(name, value, sizes, self._coords)
        if hasattr(value, "coords"):
            own = [dim for dim in value.dims if dim not in self._grid]
            if own and not {"sample", "drop"} & set(own):  # The first is, whatever its name.
                value = value.rename({own[0]: "sample"})
            value = aligned(name, value, self._coords, front=list(self._grid))
            for field, labels in self._grid.items():
                if field in value.indexes and not value.indexes[field].equals(pd.Index(labels)):
                    raise ValueError(
                        f"{name} is for {field} = {value[field].values}, and over has {labels}: "
                        "select the same values, in the same order"
                    )
        array, (subchannels, cells) = as_array(name, value), self._shape
        forms: list[tuple[int, ...]] = [self._shape]
        if 1 in self._shape:
            links = subchannels * cells
            forms += [(links,), (cells, subchannels), *([()] if links == 1 else [])]
        for grid in ((), tuple(map(len, self._grid.values()))):
            for count in self._counts:
                if array.shape in [(*grid, count, *form) for form in forms]:
                    return array.reshape(-1, count, subchannels, cells)
        count = self._counts[0]
        wanted = f"[sample, subchannel, cell] = {(count, subchannels, cells)}"
        if subchannels == 1:
            wanted = f"[sample, link] = {(count, cells)}, or {wanted}"
        if self._grid:
            wanted += f", with axes for {', '.join(self._grid)} in front if it differs along them"
        raise ValueError(f"{name} has shape {array.shape}: pass {wanted}")


@np.errstate(invalid="ignore", over="ignore")
def _within_budgets(block: Block, power: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Which rows are within the budgets and on any levels, and the powers without rounding."""
    if block.power_levels is None:
        valid = (power.sum(axis=1) <= block.pmax * (1 + BUDGET_SLACK)).all(axis=1)
        return valid, within_budget(power.swapaxes(0, 1), block.pmax).swapaxes(0, 1)
    power, off = nearest_levels(block, power)
    return (power.sum(axis=1) <= budgets(block)).all(axis=1) & ~off.any(axis=(1, 2)), power


def _one_by_one(rows: Sequence[Any]) -> bool:
    """Whether these rows make no single array."""
    if any(isinstance(row, Allocation | Bounds) for row in rows):
        return True
    return len({row.shape if hasattr(row, "shape") else np.shape(row) for row in rows}) > 1


def _rows(array: NDArray[Any], point: int, samples: Any) -> NDArray[Any]:
    return np.asarray(array[point if len(array) > 1 else 0, samples])
