"""The package's own files: their format version, a safe way to write them, and saved networks."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.entry import Entries, Entry, damage_reported, named
from jsppa._model.fields import AXES, FIELDS
from jsppa._model.labels import Labels
from jsppa._model.network import Layout, Network, check_network, extensions

NETWORK_MARK = "jsppa_network_format_version"
ALLOCATION_MARK = "jsppa_allocation_format_version"
_NEWEST_VERSION = {NETWORK_MARK: max(f.version for f in FIELDS.values()), ALLOCATION_MARK: 1}
ARRAY_SUFFIXES = (".npz", ".mat", ".nc")
_LABELS = "jsppa_labels"
_LABEL_PARTS = ("subchannel", "cell", "user", "place")

_MAY_BE_TEXT = ("objective", "power_levels")
_NETWORK = {"gain": AXES} | {name: f.axes for name, f in FIELDS.items() if name not in _MAY_BE_TEXT}
_LAYOUT = {
    "bs_xy_m": ("cell", "xy"),
    "user_xy_m": ("cell", "user", "xy"),
    "isd_m": (),
    "boresight_deg": ("cell",),
    "side_m": (),
}
_DIMS = _NETWORK | _LAYOUT | {"power": ("subchannel", "cell"), "user": ("subchannel", "cell")}
_DIMS["power_levels"] = ("level",)


def save_network(net: Network, path: str | os.PathLike[str]) -> None:
    """Save all of `net`, so that ``load_network(path)`` gives it back exactly.

    The suffix picks the format: .npz, .mat (for MATLAB and Octave) or .nc (netCDF). A file that
    is already there is replaced only once the new one is complete.
    """
    check_network(net)
    arrays = {name: vars(net).get(name) for name in (*_NETWORK, "power_levels")}
    if net.layout is not None:
        arrays |= {name: getattr(net.layout, name) for name in _LAYOUT}
        if net.layout.sector_shape != "wedge":
            arrays["sector_shape"] = net.layout.sector_shape
    # An earlier release would read past a later field and solve another problem, so it must refuse.
    version = max((FIELDS[name].version for name in extensions(net)), default=1)
    arrays |= {NETWORK_MARK: version, "objective": net.objective if version > 1 else None}
    write_arrays(target(path, ARRAY_SUFFIXES), arrays, net.labels)


def saved_arguments(entries: Entries) -> dict[str, Any]:
    """The arguments of the Network that `save_network` wrote."""
    version = check_version(entries, NETWORK_MARK)
    if version > 1 and "objective" not in entries:
        raise ValueError(
            f"the format version is {version}, but there is no 'objective': save the network "
            "again, or upgrade jsppa if a later release wrote it"
        )
    for name in ("noise", "pmax", "weights", "gain"):
        entry = named(entries, name, "save the network again")
    sizes = dict(zip(AXES, (*entry.shape, 1, 1, 1, 1), strict=False), xy=2)
    found = {
        name: _exactly(entries[name], {dim: sizes[dim] for dim in dims})
        for name, dims in (_NETWORK | _LAYOUT).items()
        if name in entries and (name not in FIELDS or FIELDS[name].version <= version)
    }
    places = {name: found.pop(name) for name in _LAYOUT if name in found}
    if "sector_shape" in entries:
        places["sector_shape"] = entries["sector_shape"].text()
    if "bs_xy_m" in places and "user_xy_m" in places:
        found["layout"] = Layout(**places)
    if version > 1:
        found["objective"] = entries["objective"].text()
    if version >= FIELDS["power_levels"].version:
        cure = "save the network again, or upgrade jsppa if a later release wrote it"
        levels = named(entries, "power_levels", cure)
        found["power_levels"] = levels.text() if levels.problem else levels.read()
    return found | {"labels": saved_labels(entries)}


def saved_labels(entries: Entries) -> Labels | None:
    """The labels that `write_arrays` wrote."""
    if _LABELS not in entries:
        return None
    with damage_reported():
        subchannel, cell, user, place = map(json.loads(entries[_LABELS].text()).get, _LABEL_PARTS)
        return Labels(
            subchannel and tuple(subchannel),
            cell and tuple(cell),
            user and tuple(map(tuple, user)),
            place and np.array(place, dtype=np.int64),
        )


def _exactly(entry: Entry, sizes: dict[str, int]) -> Any:
    """An array with these axes, or one value. Broadcasting would misread what MATLAB dropped."""
    values, shape = entry.read(), tuple(sizes.values())
    if entry.shape_with(len(shape)) == shape:
        return values.reshape(shape) if shape else values.item()
    if values.size == 1 and entry.name in FIELDS:
        return values.item()
    raise ValueError(
        f"{entry.name!r} has shape {entry.shape}, where this saved network needs "
        f"[{', '.join(sizes)}] = {shape}: restore it, or remove {NETWORK_MARK!r} from the file"
    )


def check_version(entries: Entries, mark: str) -> int:
    """The file's format version. One that a later release brought in is refused."""
    version, newest = entries[mark].read().ravel()[0], _NEWEST_VERSION[mark]
    if version not in range(1, newest + 1):
        raise ValueError(
            f"the format version is {version:g}, and this release reads up to {newest}: "
            "upgrade jsppa to read a newer file"
        )
    return int(version)


def as_path(path: Any) -> Path:
    """`path`, which must be one."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path is a {type(path).__name__}: pass the name of a file")
    return Path(path).expanduser()


def target(path: Any, suffixes: tuple[str, ...]) -> Path:
    """A path to write to, with one of the `suffixes`."""
    file = as_path(path)
    if file.suffix.lower() not in suffixes:
        raise ValueError(
            f"path is {str(path)!r}: end it in {', '.join(suffixes[:-1])} or {suffixes[-1]}"
        )
    return file


def write_arrays(path: Path, arrays: Mapping[str, Any], labels: Labels | None) -> None:
    """Write the arrays that are not None, in the format that the suffix names."""
    kept: dict[str, Any] = {n: np.asarray(a) for n, a in arrays.items() if a is not None}
    if labels is not None:
        parts = {name: getattr(labels, name) for name in _LABEL_PARTS}
        kept[_LABELS] = np.asarray(json.dumps(parts, default=np.ndarray.tolist))
    suffix = path.suffix.lower()
    # Libraries write to an open file: HDF5, given a name, can crash when the disk is full.
    with replacing(path) as file:
        if suffix == ".npz":
            np.savez(file, **kept)
        elif suffix == ".mat":
            from scipy.io import savemat

            # In MATLAB, arithmetic with an integer array rounds its result.
            savemat(
                file, {n: a.astype(float) if a.dtype.kind == "i" else a for n, a in kept.items()}
            )
        else:
            file.write(_netcdf_bytes(kept, labels or Labels()))


def _netcdf_bytes(arrays: Mapping[str, NDArray[Any]], labels: Labels) -> Any:
    import xarray as xr

    dataset = xr.Dataset({n: (_DIMS.get(n, ())[: a.ndim], a) for n, a in arrays.items()})
    for axis in "subchannel", "cell":
        if (names := getattr(labels, axis)) is not None:
            dataset.coords[axis] = list(names)
    return dataset.to_netcdf(engine="h5netcdf")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` in one step, once all of it is on the disk.

    Whoever has the old file open keeps it.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    # The new name must be on disk before a sweep clears its journal. Not every system can do this.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str, *, for_excel: bool) -> None:
    """Write UTF-8. Without a byte-order mark, Excel would read it in the local code page."""
    with replacing(path) as file:
        file.write(text.encode("utf-8-sig" if for_excel and not text.isascii() else "utf-8"))
