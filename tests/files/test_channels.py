"""`load_network` on files that NumPy, SciPy, h5py and xarray write, without the package's help."""

import io
import os
import pickle
import struct
import warnings
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from file_tools import MATLAB, WRITERS
from numpy.testing import assert_allclose, assert_array_equal
from published import MAPEL_GAINS

import jsppa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AXES = ("subchannel", "cell", "user", "bs")
# All values differ, so any misplaced axis shows. Each user hears its own base station best.
GAIN = (1 + np.arange(90).reshape(5, 3, 2, 3) / 128) * (1 + 15 * np.eye(3)[:, None])


@pytest.fixture(params=WRITERS)
def write(request, tmp_path):
    def write(**arrays):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return write


def test_each_format_with_its_axes_in_any_order(write):
    assert_array_equal(jsppa.load_network(write(H=GAIN)).gain, GAIN)
    path = write(H=GAIN.transpose(3, 2, 0, 1))
    net = jsppa.load_network(path, axes=("bs", "user", "subchannel", "cell"), noise=0.1, pmax=40)
    assert_array_equal(net.gain, GAIN)
    assert (net.noise == 0.1).all() and (net.pmax == 40).all()


def test_npy_and_memory(tmp_path):
    np.save(tmp_path / "g.npy", np.asfortranarray(GAIN.astype(">f4")))
    for source in (tmp_path / "g.npy", str(tmp_path / "g.npy"), GAIN, GAIN.tolist()):
        assert_array_equal(jsppa.load_network(source).gain, GAIN)


def test_a_matrix_gives_the_published_rate_of_the_mapel_example():
    net = jsppa.load_network(
        MAPEL_GAINS,
        axes=("bs", "cell"),
        noise=1e-4,
        pmax=[0.7, 0.8, 0.9, 1.0],
        weights=[1 / 6, 1 / 6, 1 / 3, 1 / 3],
    )
    rate = jsppa.sum_rate(net, jsppa.Allocation([[0, 0.1215, 0.9, 0]]))
    assert rate == pytest.approx(4.65599, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "value", "gain"),
    [
        ("gain_db", -30, 1e-3),
        ("gain_db", -np.inf, 0),
        ("loss_db", np.uint8(120), 1e-12),
        ("amplitude", 3 - 4j, 25),
        ("amplitude", np.int8(-100), 1e4),
        ("amplitude", np.float32(2.0**-80), 2.0**-160),
    ],
)
def test_kinds(kind, value, gain):
    net = jsppa.load_network([[value]], axes=("cell", "bs"), kind=kind, noise=1)
    assert_allclose(net.gain.item(), gain, rtol=1e-14)


@pytest.mark.parametrize("write", ["plain.npz", *MATLAB], indirect=True)
def test_complex_amplitudes(write):
    path = write(H=np.sqrt(GAIN) * np.exp(1j * GAIN))
    assert_allclose(jsppa.load_network(path, kind="amplitude").gain, GAIN)
    with pytest.raises(ValueError, match="pass kind='amplitude'"):
        jsppa.load_network(path)


def test_several_arrays_must_be_named(write):
    noise = np.arange(1.0, 7).reshape(3, 2)
    path = write(H=GAIN, noise=noise, P=np.array([1.0, 2, 3]))
    with pytest.raises(ValueError, match=r"several arrays.*'H' \(5, 3, 2, 3\).*variable="):
        jsppa.load_network(path)
    with pytest.raises(ValueError, match=r"no array 'G', only .*'H'"):
        jsppa.load_network(path, variable="G")
    with pytest.warns(UserWarning, match="'noise' was not read: pass noise='noise'"):
        assert_array_equal(jsppa.load_network(path, variable="H").gain, GAIN)
    net = jsppa.load_network(path, noise="noise", pmax="P")
    assert_array_equal(net.noise[4], noise)
    assert_array_equal(net.pmax, [1, 2, 3])


@pytest.mark.parametrize("write", MATLAB, indirect=True)
def test_the_trailing_axes_that_matlab_drops(write):
    matrix = GAIN[0, :, 0]
    net = jsppa.load_network(write(G=matrix), axes=("cell", "bs", "user", "subchannel"))
    assert_array_equal(net.gain, matrix[None, :, None])
    with pytest.raises(ValueError, match="3 cells and 1 base station"):
        jsppa.load_network(write(G=matrix))
    with pytest.warns(UserWarning, match="gives one base station"):
        jsppa.load_network(write(G=matrix), axes=("subchannel", "user", "bs"))
    assert jsppa.load_network(write(G=np.ones((5, 1, 2)))).gain.shape == (5, 1, 2, 1)
    assert jsppa.load_network(write(G=np.ones((1, 5))), ["subchannel"]).gain.shape == (5, 1, 1, 1)


def test_matlab_text_is_passed_over_and_structs_are_explained(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"note": "urban macro", "H": GAIN})
    assert_array_equal(jsppa.load_network(path).gain, GAIN)
    scipy.io.savemat(path, {"s": {"H": GAIN}})
    with pytest.raises(ValueError, match=r"MATLAB struct.*H = s\.H"):
        jsppa.load_network(path)
    with h5py.File(path, "w") as file:
        file["s/H"] = GAIN
    with pytest.raises(ValueError, match="MATLAB struct"):
        jsppa.load_network(path)


def test_a_matlab_string_or_table_does_not_hide_the_other_variables(tmp_path):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    flags = element(6, struct.pack("<II", 17, 0))  # Class 17 is an opaque object.
    opaque = element(14, flags + element(1, b"note") + element(1, b"MCOS") + element(1, b"string"))
    scipy.io.savemat(tmp_path / "a.mat", {"H": GAIN})
    plain = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(plain[:128] + opaque + plain[128:])
    assert_array_equal(jsppa.load_network(tmp_path / "a.mat", variable="H").gain, GAIN)


def test_named_dimensions_give_the_order(tmp_path):
    array = xr.DataArray(GAIN, dims=AXES, name="g").transpose("bs", "user", "cell", "subchannel")
    noise = xr.DataArray(np.arange(1.0, 7).reshape(2, 3), dims=("user", "cell"))
    xr.Dataset({"g": array, "n": noise}).to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    net = jsppa.load_network(tmp_path / "g.nc", noise="n")
    assert_array_equal(net.gain, GAIN)
    assert_array_equal(net.noise[0], noise.T)
    assert_array_equal(jsppa.load_network(array).gain, GAIN)
    with pytest.raises(ValueError, match="names its axes"):
        jsppa.load_network(array, axes=AXES)
    with pytest.raises(ValueError, match="same order"):
        jsppa.load_network(array.assign_coords(cell=list("abc"), bs=list("cab")))


FLAT = np.array([[[1, 9, 2], [8, 1, 3], [2, 7, 1], [3, 6, 5.0]]]) * [[[1]], [[2]]]
FLAT_AXES = ("subchannel", "user", "bs")


def test_flat_users_go_to_their_strongest_cell_and_take_their_values_along():
    net = jsppa.load_network(FLAT, FLAT_AXES, noise=[1, 2, 3, 4], weights=[5, 6, 7, 8])
    assert_array_equal(net.present, [[1, 0, 0], [1, 1, 1], [0, 0, 0]])
    assert_array_equal(net.gain[:, net.present], FLAT[:, [1, 0, 2, 3]])
    assert_array_equal(net.noise[1, net.present], [2, 1, 3, 4])
    assert_array_equal(net.weights[net.present], [6, 5, 7, 8])
    net = jsppa.load_network(FLAT, FLAT_AXES, noise=[[1, 2, 3, 4], [5, 6, 7, 8]])
    assert_array_equal(net.noise[:, net.present], [[2, 1, 3, 4], [6, 5, 7, 8]])


def test_flat_users_with_serving_cells():
    net = jsppa.load_network(FLAT, FLAT_AXES, serving=[2, 0, 1, 2])
    assert_array_equal(net.present.sum(axis=1), [1, 1, 2])
    assert_array_equal(net.gain[:, 2], FLAT[:, [0, 3]])
    with pytest.raises(ValueError, match=r"serving\[0\] is 3.*numbered_from=1"):
        jsppa.load_network(FLAT, FLAT_AXES, serving=[3, 1, 2, 3])


@pytest.mark.parametrize("write", MATLAB, indirect=True)
def test_serving_cells_from_matlab(write):
    options = {"axes": FLAT_AXES, "serving": "s"}
    net = jsppa.load_network(write(H=FLAT, s=[3.0, 1, 2, 3]), **options)
    assert_array_equal(net.gain[:, 2], FLAT[:, [0, 3]])
    path = write(H=FLAT, s=[2.0, 1, 2, 2])
    with pytest.raises(ValueError, match=r"from 0 .* or from 1"):
        jsppa.load_network(path, **options)
    net = jsppa.load_network(path, numbered_from=1, **options)
    assert_array_equal(net.present.sum(axis=1), [1, 3, 0])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (-GAIN, {}, r"is this dB\? If so, pass kind='gain_db'"),
        (GAIN * np.nan, {"kind": "gain_db"}, "is nan"),
        (GAIN * 1e4, {"kind": "gain_db"}, "is inf"),
        (GAIN, {"kind": "dB"}, "kind is 'dB'"),
        (GAIN, {"axes": "cell"}, "axes is 'cell'"),
        (GAIN, {"axes": ("subchannel", "cell", "cell", "bs")}, "different names"),
        (GAIN, {"axes": ("subchannel", "user", "cell", "bs")}, "2 cells and 3 base stations"),
        (GAIN[0, :, 0], {}, r"axes=\('cell', 'bs'\)"),
        (GAIN[:0], {}, "empty"),
        (GAIN, {"serving": [0]}, "serving is for a flat user axis"),
        (GAIN, {"noise": "1e-13"}, "pass numbers as noise"),
        (np.ma.masked_greater(GAIN, 2), {}, "masked"),
        ([[1, 2], [3]], {}, "different lengths"),
        (None, {}, "pass the name of a file"),
        (FLAT, {"axes": FLAT_AXES, "serving": [0, 1]}, "each of the 4 users"),
        (FLAT, {"axes": FLAT_AXES, "serving": [0, 1, 0.5, 1]}, r"serving\[2\] is 0.5"),
        (FLAT, {"axes": FLAT_AXES, "weights": np.ones((3, 3))}, "each of the 4 users"),
        (np.ones((1025, 1025)), {"axes": ("cell", "bs")}, "past the limit"),
    ],
)
def test_bad_input_is_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        jsppa.load_network(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (GAIN * 1e-12, {}, "noise was left at 1"),
        (GAIN + 80, {"kind": "gain_db"}, "is it kind='loss_db'"),
        (-GAIN - 80, {"kind": "loss_db"}, "is it kind='gain_db'"),
        (xr.DataArray(GAIN, attrs={"units": "dB"}), {}, "marked as dB"),
    ],
)
def test_unlikely_units_warn(source, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        jsppa.load_network(source, **options)
    assert caught[0].filename == __file__


def swap_warnings(gains):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for gain in gains:
            jsppa.load_network(gain, noise=1e-14)
    return sum("swapped" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("options", [{}, {"user_distance_m": 400}, {"shadowing_db": 8}])
def test_swapping_cell_and_bs_warns_and_the_right_order_does_not(options):
    gains = [jsppa.Scenario(**options).drop(seed).gain for seed in range(20)]
    assert swap_warnings(gains) == 0
    assert swap_warnings([gain.transpose(0, 3, 2, 1) for gain in gains]) >= 17


def test_other_swaps_warn_and_gains_without_geometry_do_not():
    near_far = np.array([[1e4, 1e3, 1e3], [1, 10, 1], [0.01, 0.01, 0.1]])[None, :, None]
    assert swap_warnings([near_far]) == 0
    assert swap_warnings([near_far.transpose(0, 3, 2, 1)]) == 1
    square = jsppa.Scenario(cells=4, users_per_cell=4).drop(0).gain
    assert swap_warnings([square.transpose(0, 1, 3, 2)]) == 1
    rng = np.random.default_rng(0)
    assert swap_warnings(rng.exponential(size=(50, 1, 10, 1, 10))) == 0
    assert swap_warnings(rng.exponential(size=(20, 2, 7, 4, 7))) == 0


class LeavesAMark:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([LeavesAMark(tmp_path / "mark")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", gain=objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(ValueError, match="pickle"):
            jsppa.load_network(tmp_path / name)
    assert not (tmp_path / "mark").exists()


def test_a_declared_size_past_the_limit_is_refused_unread(tmp_path):
    """None of these files holds the data that it declares: reading would fail another way."""
    shape = (10**6, 100, 1000, 100)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("gain.npy", header.getvalue())
    for name in ("v73.mat", "a.nc"):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("gain", shape, "f8", chunks=(1, 10, 10, 10))
    scipy.io.savemat(tmp_path / "v5.mat", {"gain": GAIN})
    data = (tmp_path / "v5.mat").read_bytes()
    data = data.replace(struct.pack("<4i", *GAIN.shape), struct.pack("<4i", *shape))
    (tmp_path / "v5.mat").write_bytes(data)
    for name in ("a.npy", "a.npz", "v73.mat", "a.nc", "v5.mat"):
        with pytest.raises(ValueError, match="10,000,000,000,000 values, past the limit"):
            jsppa.load_network(tmp_path / name)


def test_a_file_cut_short_is_named(write):
    path = write(H=GAIN)
    data = path.read_bytes()
    for length in (0, 3, 150, len(data) - 100):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=rf"{path.name}: .*again"):
            jsppa.load_network(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        jsppa.load_network(tmp_path / "none.mat")
