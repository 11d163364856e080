"""The results of a sweep as arrays over point, sample and algorithm, and as an xarray Dataset."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jsppa._model.fields import AXES, EXTENSIONS, FIELDS, OBJECTIVES, POWER_MODEL
from jsppa._scoring.sweeps import GAP_ATTRIBUTE, unconverged_gap
from jsppa._sweep.results import Record
from jsppa._sweep.settings import Point, Settings, coordinate, dims, format_version, points

FORMAT = "jsppa sweep"
# A failure may have been bad luck, so it is tried again. What is "outdated" is valid, but falls
# short of the options.
TO_DO = ("missing", "failed", "outdated")


class _Variable(NamedTuple):
    """`fill` pads an array to the largest network without changing a rate."""

    axes: tuple[str, ...]
    fill: Any
    units: str | None = None
    long_name: str | None = None


_RATE, _POWER = "bit/s/Hz", "W"
_SCALARS = {
    "lower": _Variable((), np.nan, _RATE, "sum rate of the allocation"),
    "upper": _Variable((), np.nan, _RATE, "proved upper bound on the sum capacity"),
    "gap": _Variable((), np.nan, "1", "(upper - lower) / lower"),
    "status": _Variable((), "missing", None, "how the method ended"),
    "seconds": _Variable((), np.nan, "s", "run time"),
    "message": _Variable((), "", None, "why the method failed, or which constraint it broke"),
}
_FIELDS = {name: _Variable(f.axes, f.neutral, f.units) for name, f in FIELDS.items()}
_PROBLEM = {name: _FIELDS[name] for name in EXTENSIONS}
_PROBLEM["power_levels"] = _Variable((), "None", _POWER)  # As text, like a swept field's labels.
_NETWORK = {"gain": _Variable(AXES, 0.0, "1")} | {
    name: each for name, each in _FIELDS.items() if name not in _PROBLEM and each.fill is not None
}
_LABELS = {
    "subchannel_label": _Variable(("subchannel",), ""),
    "cell_label": _Variable(("cell",), ""),
    "user_label": _Variable(("cell", "user"), ""),
    "user_place": _Variable(("cell", "user"), -1, None, "index on the source's user axis"),
}
_ALLOCATION = {
    "power": _Variable(AXES[:2], 0.0, _POWER),
    "served_user": _Variable(AXES[:2], -1, "1"),
    "user_rate": _Variable(("cell", "user"), np.nan, _RATE),
}
_BY_ALGORITHM = _SCALARS | _ALLOCATION
_UNITS = {"dbm_hz": "dBm/Hz", "dbm": "dBm", "db": "dB", "hz": "Hz", "m": "m", "deg": "degree"}
_UNITS |= {"mbps": "Mbit/s", "rate": _RATE, "w": _POWER}


class Table:
    """Results, the networks kept with them, and the settings that they belong to.

    Attributes:
        settings: They do not change.
        arrays: Each variable, over ``[point, sample]``, then any algorithm, then its own axes.
        shapes: ``[point, sample, 4]`` of each kept network's gains; zeros where there is none.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.points = {point: i for i, point in enumerate(points(settings))}
        self.algorithms = {name: i for i, name in enumerate(settings["methods"])}
        self._variables = _variables(settings)
        self._sizes = dict.fromkeys(AXES, 1)
        self.shapes = np.zeros((len(self.points), settings["drops"], len(AXES)), dtype=np.int64)
        self.arrays = {name: self._filled(name) for name in self._variables}

    def put(self, point: Point, record: Record) -> None:
        """Take in the variables of a record. A solver's bracket only ever narrows."""
        at, samples = self.points[point], record.samples
        if record.algorithm is None:
            self._put((at, samples), record.columns)
            if "gain" in record.columns:
                self.shapes[at, samples] = record.columns["gain"].shape[1:]
            return
        rows, new = (at, samples, self.algorithms[record.algorithm]), record.columns
        held = {name: self.arrays[name][rows] for name in ("lower", "upper", "seconds")}
        if np.isnan(held["upper"]).all():
            self._put(rows, new)
            return
        # They were solved before. The better allocation stays, and so does the lesser bound.
        better = np.isnan(held["upper"]) | (new["lower"] >= held["lower"])
        self._put((at, samples[better], rows[2]), {k: v[better] for k, v in new.items()})
        self.arrays["upper"][rows] = np.fmin(held["upper"], new["upper"])
        self.arrays["seconds"][rows] = np.fmax(held["seconds"], new["seconds"])
        solved = ~np.isnan(new["upper"])  # What failed this time is still to be redone.
        self.arrays["status"][at, samples[solved], rows[2]] = new["status"][solved]

    def to_do(self, settings: Settings) -> NDArray[np.bool_]:
        """``[point, sample, algorithm]`` of `settings`, a part of this table: what is to do."""
        status = self.arrays["status"][np.ix_(*self._overlap(settings)[0])]
        return np.asarray(np.isin(status, TO_DO))

    def with_results(self) -> set[str]:
        """The algorithms that have a result that stands."""
        stands = (self.arrays["status"] != "missing") & (self.arrays["status"] != "failed")
        return {name for name, i in self.algorithms.items() if stands[..., i].any()}

    def gaps(self) -> NDArray[np.float64]:
        """`Bounds.gap` of each entry."""
        lower, upper = self.arrays["lower"], self.arrays["upper"]
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.where(lower > 0, (upper - lower) / lower, np.inf)
        return np.where(upper > -np.inf, np.where(upper <= lower, 0.0, gap), np.nan)

    def rearranged(self, settings: Settings, without: Any = (), samples: Any = None) -> "Table":
        """A table for `settings`, with all that it shares with this one but some algorithms.

        `samples` says where this table has each sample, if they are in another order.
        """
        table = Table(settings)
        here, there = self._overlap(settings, without)
        here[1] = here[1] if samples is None else samples
        shapes = self.shapes[np.ix_(*here[:2])]
        sizes = dict(zip(AXES, shapes.max(axis=(0, 1), initial=1), strict=True))
        for name in self.arrays.keys() & table.arrays.keys():
            outer = 3 if name in _BY_ALGORITHM else 2
            own = [slice(sizes[axis]) for axis in self._variables[name].axes]
            values = self.arrays[name][(*np.ix_(*here[:outer]), *own)]
            table._set(name, np.ix_(*there[:outer]), values, values.shape[outer:])
        table.shapes[np.ix_(*there[:2])] = shapes
        return table

    def dataset(self) -> xr.Dataset:
        """The table as users get it. It shares the arrays."""
        settings, coords = self.settings, _coordinates(self.settings)
        names, shape = tuple(coords), tuple(map(len, coords.values()))
        self.arrays["gap"] = self.gaps()
        variables: dict[str, Any] = {}
        for name, variable in self._variables.items():
            outer = len(names) if name in _BY_ALGORITHM else len(names) - 1
            inner = [self._sizes[axis] for axis in variable.axes]
            values = self._masked(name).reshape((*shape[:outer], *inner))
            attrs = _attributes(name, settings)
            variables[_stored(name, settings)] = (*names[:outer], *variable.axes), values, attrs
        if settings["keep"]:
            variables["gain_shape"] = (*names[:-1], "axis"), self.shapes.reshape(*shape[:-1], -1)
            coords |= {"axis": np.array(AXES, dtype=object)} | self._shared_labels()
        if "sample_names" in settings:
            coords["sample_name"] = names[-2], _label_array(settings["sample_names"])
        attrs = {
            "format": FORMAT,
            "format_version": format_version(settings),
            "settings": json.dumps(settings),
        }
        ds = xr.Dataset(variables, coords, attrs)
        for name in settings["over"]:
            for unit in [unit for end, unit in _UNITS.items() if name.endswith(f"_{end}")][:1]:
                ds[name].attrs["units"] = unit
        if (gap := unconverged_gap(ds)) is not None:
            for name in _BY_ALGORITHM.keys() & self._variables.keys():
                ds[name].attrs[GAP_ATTRIBUTE] = gap
        return ds

    @classmethod
    def from_dataset(cls, ds: xr.Dataset) -> "Table":
        """The inverse of `dataset`. It raises ValueError for a Dataset that was changed since."""
        table = cls(settings := json.loads(ds.attrs["settings"]))
        _check_unchanged(ds, settings)
        grid = len(settings["over"])
        if settings["keep"]:
            table.shapes = ds["gain_shape"].values.reshape(table.shapes.shape)
            table._sizes = {axis: ds.sizes[axis] for axis in AXES}
        for name in table.arrays:
            values = ds[_stored(name, settings)].values
            table.arrays[name] = values.reshape(len(table.points), *values.shape[grid:])
        return table

    def _overlap(self, settings: Settings, without: Any = ()) -> tuple[list[Any], list[Any]]:
        """The indices of the shared points, samples and algorithms: here, and in `settings`."""
        samples = np.arange(min(settings["drops"], self.settings["drops"]))
        here, there = [], []
        for own, keys in (self.points, points(settings)), (self.algorithms, settings["methods"]):
            shared = {i: own[k] for i, k in enumerate(keys) if k in own and k not in without}
            here.append(np.array(list(shared.values()), dtype=int))
            there.append(np.array(list(shared), dtype=int))
        return [here[0], samples, here[1]], [there[0], samples, there[1]]

    def _filled(self, name: str) -> NDArray[Any]:
        axes, fill = self._variables[name][:2]
        outer = self.shapes.shape[:2] + (len(self.algorithms),) * (name in _BY_ALGORITHM)
        kind = {str: object, int: np.int32, float: float}[type(fill)]
        array: NDArray[Any] = np.empty((*outer, *(self._sizes[axis] for axis in axes)), kind)
        array.fill(fill)
        return array

    def _put(self, rows: tuple[Any, ...], columns: dict[str, NDArray[Any]]) -> None:
        for name, values in columns.items():
            if name in self.arrays:
                self._set(name, rows, values, values.shape[1:])

    def _set(self, name: str, rows: tuple[Any, ...], values: Any, shape: tuple[int, ...]) -> None:
        """Write `values`, whose own axes have this `shape`, and pad them or the table to fit."""
        axes, fill = self._variables[name][:2]
        larger = {a: n for a, n in zip(axes, shape, strict=True) if n > self._sizes[a]}
        self._sizes |= larger
        for other, old in self.arrays.items() if larger else ():
            if larger.keys() & set(self._variables[other].axes):
                self.arrays[other] = self._filled(other)
                self.arrays[other][tuple(map(slice, old.shape))] = old
        if shape != self.arrays[name].shape[len(rows) :]:
            self.arrays[name][rows] = fill
        self.arrays[name][(*rows, *map(slice, shape))] = values

    def _masked(self, name: str) -> NDArray[Any]:
        """A variable with NaN, or -1 in integers, where there is no allocation or no network."""
        values = self.arrays[name]
        if name not in _ALLOCATION and name not in _NETWORK:
            return values
        lacking = (
            ~np.isfinite(self.arrays["lower"]) if name in _ALLOCATION else self.shapes[..., 0] == 0
        )
        values[lacking] = np.nan if values.dtype == float else -1
        return values

    def _shared_labels(self) -> dict[str, Any]:
        """With release 0.1.0's dimensions they are no index, so that ``sel(cell=0)`` works on."""
        coords = {}
        for name, labels in self.settings.get("labels", {}).items():
            axis = _LABELS[name].axes[0]
            if labels is not None and len(labels) == self._sizes[axis]:
                coords[axis if "dims" in self.settings else name] = axis, _label_array(labels)
        return coords


def _label_array(labels: list[Any]) -> NDArray[Any]:
    array = np.array(labels)
    return array.astype(object) if array.dtype.kind == "U" else array


def _variables(settings: Settings) -> dict[str, _Variable]:
    if not settings["keep"]:
        return _SCALARS
    needs = {name: "power_model" if name in POWER_MODEL else "objectives" for name in _PROBLEM}
    needs["power_levels"] = "power_levels"
    problem = {name: each for name, each in _PROBLEM.items() if needs[name] in settings}
    labels = {name: _LABELS[name] for name, v in settings.get("labels", {}).items() if v is None}
    return _SCALARS | _NETWORK | problem | labels | _ALLOCATION


def _stored(name: str, settings: Settings) -> str:
    """A variable gives way to a swept field of the same name."""
    return f"network_{name}" if name in settings["over"] else name


def _attributes(name: str, settings: Settings) -> dict[str, Any]:
    _, _, units, long_name = _variables(settings)[name]
    units = "that of pmax" if units == _POWER and settings["networks"] else units
    attrs = {"long_name": long_name, "units": units}
    if name in ("lower", "upper") and settings.get("objectives", ["sum_rate"]) != ["sum_rate"]:
        what = "utility of the allocation" if name == "lower" else "proved bound on the utility"
        units = " or ".join(sorted({OBJECTIVES[each].unit for each in settings["objectives"]}))
        units = units.replace("W", "unit of pmax") if settings["networks"] else units
        attrs |= {"long_name": what, "units": units, "objective": ", ".join(settings["objectives"])}
    return {key: value for key, value in attrs.items() if value is not None}


def _coordinates(settings: Settings) -> dict[str, Any]:
    sample, algorithm = dims(settings)
    return {
        **{name: coordinate(values) for name, values in settings["over"].items()},
        sample: np.arange(settings["drops"]),
        algorithm: np.array(list(settings["methods"]), dtype=object),
    }


def _check_unchanged(ds: xr.Dataset, settings: Settings) -> None:
    """A part of a sweep that was saved with xarray still has the settings of the whole."""
    coords = _coordinates(settings)
    names = {_stored(name, settings) for name in _variables(settings)}
    names |= {"gain_shape"} if settings["keep"] else set()
    if names != set(ds.data_vars) or any(ds[name].dims != (*coords,) for name in _SCALARS):
        raise ValueError("its variables were changed after the sweep")
    for name, labels in coords.items():
        if list(map(str, ds[name].values.tolist())) != list(map(str, labels.tolist())):
            raise ValueError(f"its {name} axis was changed after the sweep")
