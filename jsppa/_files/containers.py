"""Files of named arrays: NumPy, MATLAB, netCDF and HDF5.

Nothing is unpickled. Libraries load at their first use.
"""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.entry import Entries, Entry, damage_reported, dtype_problem, entry_of
from jsppa._files.matlab import mat5_entries, mat73_entries

_HDF5 = b"\x89HDF"
_BINARY_SUFFIXES = {".npy", ".npz", ".mat", ".nc", ".nc4", ".h5", ".hdf5"}


@contextmanager
def open_arrays(path: Path) -> Iterator[Entries | None]:
    """The arrays of a file, told by its first bytes; None for a text file.

    While it is open, each ValueError gets the file's name in front.
    """
    try:
        with path.open("rb") as file:
            head = file.read(516)
        lister = _lister(head, path.suffix.lower())
        with ExitStack() as stack:
            with damage_reported():
                entries = None if lister is None else {e.name: e for e in lister(path, stack)}
            yield entries
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path}: {error}") from error.__cause__


def _lister(head: bytes, suffix: str) -> Callable[[Path, ExitStack], Iterator[Entry]] | None:
    if head.startswith(b"\x93NUMPY"):
        return _npy
    if suffix in (".pt", ".pth"):
        raise ValueError("this is a pickle, which can run code: pass what torch.load returns")
    if head.startswith(b"PK") and suffix in (".xlsx", ".xlsm", ".ods"):
        raise ValueError("this is a spreadsheet: save its sheet as CSV")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _npz
    if head.startswith(b"MATLAB 7.3") or (suffix == ".mat" and _HDF5 in (head[:4], head[512:])):
        return mat73_entries
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return mat5_entries
    if head.startswith(_HDF5):
        return _hdf5
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return partial(_netcdf, engine="scipy")
    if head.startswith(b"# Created by Octave"):
        raise ValueError("this is Octave's text format: save the file with `save -v7`")
    if head.startswith(b"\x80") or suffix in (".pkl", ".pickle"):
        raise ValueError("this is a pickle, which can run code: save the array with numpy.save")
    if suffix in _BINARY_SUFFIXES:
        raise ValueError(
            f"this is not a {suffix} file that can be read ({head[:12]!r} begins it): save it "
            "again as .npy, .npz, .mat (-v7 or -v7.3), netCDF or CSV"
        )
    return None


def _npy(path: Path, stack: ExitStack) -> Iterator[Entry]:
    yield _npy_entry("array", stack.enter_context(path.open("rb")))


def _npz(path: Path, stack: ExitStack) -> Iterator[Entry]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    for member in archive.namelist():
        if member.endswith(".npy"):
            yield _npy_entry(member[:-4], stack.enter_context(archive.open(member)))


def _npy_entry(name: str, file: IO[bytes]) -> Entry:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)

    def load() -> NDArray[Any]:
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    return Entry(name, shape, load, problem=dtype_problem(dtype), aside=dtype.kind in "SU")


def _hdf5(path: Path, stack: ExitStack, group: str = "") -> Iterator[Entry]:
    import h5py

    def members(name: str) -> Entries:
        return {entry.name: entry for entry in _hdf5(path, stack, f"{name}/")}

    yield from _netcdf(path, stack, group, engine="h5netcdf", phony_dims="sort")
    with h5py.File(path, "r") as file:
        items = file[group or "/"].items()
        names = [group + name for name, item in items if isinstance(item, h5py.Group)]
    for name in names:
        yield Entry(name, (), list, members=cache(partial(members, name)), aside=True)


def _netcdf(path: Path, stack: ExitStack, group: str = "", **options: Any) -> Iterator[Entry]:
    import xarray as xr

    options |= {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}
    dataset = xr.open_dataset(path, group=group.rstrip("/") or None, **options)
    for name, array in stack.enter_context(dataset).data_vars.items():
        yield entry_of(f"{group}{name}", array)
