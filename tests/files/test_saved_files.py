"""Saved networks and allocations, and their way through MATLAB."""

import dataclasses
import errno
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr
from file_tools import assert_same
from numpy.testing import assert_array_equal

import jsppa
from jsppa._model.network import Layout

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RELEASED = Path(__file__).parents[1] / "data" / "files_v1"
SUFFIXES = [".npz", ".mat", ".nc"]
NET = jsppa.Network(np.arange(1.0, 37).reshape(3, 2, 3, 2))
POWER = np.array([[0.1, 0.2], [1 / 3, 0.0], [0.5, 0.6]])
USER = np.array([[0, 2], [1, -1], [1, 0]])


def random_network(subchannels, cells, users):
    rng = np.random.default_rng(0)
    links = (subchannels, cells, users)
    sizes = [(*links, cells), links, cells, links[1:]]
    return jsppa.Network(*(rng.uniform(1, 2, size) for size in sizes))


def resave_as_matlab_does(path, **changes):
    """MATLAB keeps two axes, and drops any further ones of length one from the end."""
    arrays = {n: a for n, a in scipy.io.loadmat(path).items() if not n.startswith("__")}
    for name, array in arrays.items():
        while array.ndim > 2 and array.shape[-1] == 1:
            arrays[name] = array = array[..., 0]
    scipy.io.savemat(path, arrays | changes)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "net",
    [
        random_network(4, 3, 2),
        jsppa.Scenario(cells=3, subchannels=2, sectors=3, shadowing_db=8).drop(0),
        jsppa.Scenario(cells=1, users_per_cell=1, subchannels=1).drop(0),
    ],
)
def test_a_network_comes_back_whole(net, suffix, tmp_path):
    path = tmp_path / "new folder" / f"net{suffix}"
    jsppa.save_network(net, path)
    assert_same(jsppa.load_network(path), net)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("shape", [(3, 3, 1), (3, 1, 3), (3, 1, 1), (1, 1, 1), (1, 3, 3)])
def test_a_network_survives_matlab(shape, tmp_path):
    net = random_network(*shape)
    jsppa.save_network(net, tmp_path / "net.mat")
    resave_as_matlab_does(tmp_path / "net.mat", other=1.0)
    assert_same(jsppa.load_network(tmp_path / "net.mat"), net)


def test_a_saved_network_with_a_changed_shape_is_refused(tmp_path):
    jsppa.save_network(NET, tmp_path / "net.mat")
    resave_as_matlab_does(tmp_path / "net.mat", noise=np.ones((3, 1)))
    with pytest.raises(ValueError, match=r"'noise' has shape \(3, 1\)"):
        jsppa.load_network(tmp_path / "net.mat")


def test_other_tools_read_a_saved_network(tmp_path):
    for suffix in SUFFIXES:
        jsppa.save_network(NET, tmp_path / f"net{suffix}")
    dataset = xr.load_dataset(tmp_path / "net.nc", engine="h5netcdf")
    assert dataset.gain.dims == ("subchannel", "cell", "user", "bs")
    with np.load(tmp_path / "net.npz") as archive:
        for arrays in (dataset, archive, scipy.io.loadmat(tmp_path / "net.mat")):
            assert_array_equal(arrays["gain"], NET.gain)
            assert arrays["jsppa_network_format_version"] == 1


def test_format_version_1_opens_and_a_newer_one_is_refused(tmp_path):
    path = tmp_path / "net.npz"
    arrays = {"gain": [[[[5.0]]]], "noise": [[[2.0]]], "pmax": [3.0], "weights": [[4.0]]}
    np.savez(path, **arrays, jsppa_network_format_version=1)
    assert_same(jsppa.load_network(path), jsppa.Network([[[[5]]]], 2, 3, 4))
    assert_same(jsppa.load_network(path, pmax=9), jsppa.Network([[[[5]]]], 2, 9, 4))
    with pytest.raises(ValueError, match="saved network"):
        jsppa.load_network(path, kind="gain_db")
    np.savez(path, jsppa_network_format_version=2, jsppa_allocation_format_version=2)
    with pytest.raises(ValueError, match=r"version is 2.*upgrade"):
        jsppa.load_network(path)
    with pytest.raises(ValueError, match=r"version is 2.*upgrade"):
        jsppa.load_allocation(path, NET)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_old_file(suffix, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / f"net{suffix}"
    jsppa.save_network(NET, path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=f"No space left.*net{suffix}"):
        jsppa.save_network(random_network(1, 1, 1), path)
    assert_same(jsppa.load_network(path), NET)
    assert list(tmp_path.iterdir()) == [path]


def test_saving_the_wrong_thing_or_to_the_wrong_format(tmp_path):
    with pytest.raises(ValueError, match=r"end it in \.npz, \.mat or \.nc"):
        jsppa.save_network(NET, tmp_path / "net.npy")
    with pytest.raises(ValueError, match="pass a Network"):
        jsppa.save_network(tmp_path / "net.npz", NET)
    with pytest.raises(ValueError, match="pass an Allocation"):
        jsppa.save_allocation(POWER, tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".csv"])
@pytest.mark.parametrize("user", [None, USER, np.ones((3, 2))])
def test_an_allocation_comes_back(user, suffix, tmp_path):
    allocation = jsppa.Allocation(POWER, user)
    jsppa.save_allocation(allocation, tmp_path / f"a{suffix}")
    assert_same(jsppa.load_allocation(tmp_path / f"a{suffix}", NET), allocation)


def test_matlab_gets_users_that_it_can_index_with(tmp_path):
    jsppa.save_allocation(jsppa.Allocation(POWER, USER), tmp_path / "a.mat")
    saved = scipy.io.loadmat(tmp_path / "a.mat")
    assert_array_equal(saved["user"], [[1.0, 3.0], [2.0, 0.0], [2.0, 1.0]], strict=True)
    assert saved["numbered_from"] == 1


@pytest.fixture
def from_matlab(tmp_path):
    def load(arrays, net=NET, **options):
        scipy.io.savemat(tmp_path / "a.mat", arrays)
        return jsppa.load_allocation(tmp_path / "a.mat", net, **options)

    return load


def test_user_numbers_from_matlab_are_never_guessed(from_matlab):
    assert_array_equal(from_matlab({"power": POWER, "user": USER + 1}).user, USER)
    assert_array_equal(from_matlab({"power": POWER, "user": USER}).user, USER)
    either = {"power": POWER, "user": USER.clip(0, 2)}
    with pytest.raises(ValueError, match="pass numbered_from=0 or 1"):
        from_matlab(either)
    assert_array_equal(from_matlab(either, numbered_from=0).user, either["user"])
    assert_array_equal(from_matlab(either | {"numbered_from": 1}).user, either["user"] - 1)
    with pytest.raises(ValueError, match=r"user\[0, 1\] is 3.*pass numbered_from=1"):
        from_matlab({"power": POWER, "user": USER + 1}, numbered_from=0)


def test_shapes_from_matlab(from_matlab):
    with pytest.raises(ValueError, match=r"pass axes=\('cell', 'subchannel'\)"):
        from_matlab({"p": POWER.T})
    assert_array_equal(from_matlab({"p": POWER.T}, axes=("cell", "subchannel")).power, POWER)
    for vector in ([[0.1, 0.2]], [[0.1], [0.2]]):
        assert from_matlab({"p": vector}, random_network(1, 2, 1)).power.tolist() == [[0.1, 0.2]]
        assert from_matlab({"p": vector}, random_network(2, 1, 1)).power.tolist() == [[0.1], [0.2]]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"p": POWER, "u": USER}, "name the powers 'power'"),
        ({"user": USER}, "no array 'power'"),
        ({"power": POWER, "users": USER}, "'users', but no 'user'"),
        ({"power": POWER, "user": USER + 2}, r"user\[0, 1\] is 4"),
        ({"power": POWER, "user": USER, "numbered_from": 2}, "numbered_from is"),
        ({"power": 2 * POWER}, "cell 0 is over its power budget"),
        ({"power": POWER[:2]}, r"needs \[subchannel, cell\] = \(3, 2\)"),
    ],
)
def test_bad_allocations_are_named(from_matlab, arrays, message):
    with pytest.raises(ValueError, match=rf"a\.mat: .*{message}"):
        from_matlab(arrays)


def test_allocations_from_numpy_and_from_a_spreadsheet(tmp_path):
    np.save(tmp_path / "p.npy", POWER)
    assert_same(jsppa.load_allocation(tmp_path / "p.npy", NET), jsppa.Allocation(POWER))
    path, net = tmp_path / "a.csv", random_network(2, 2, 3)
    text = "Mine\nCell;Subchannel;User;Power\n1;1;1;0,5\n1;2;2;0,25\n2;2;0;0\n"
    path.write_text(text + "2;1;2;1\n", encoding="utf-16")
    expected = jsppa.Allocation([[0.5, 1], [0.25, 0]], [[0, 1], [1, -1]])
    assert_same(jsppa.load_allocation(path, net), expected)
    path.write_text(text.replace("1;1;1;", "1;1;0;") + "2;1;2;1\n")
    with pytest.raises(ValueError, match="pass numbered_from=0 or 1"):
        jsppa.load_allocation(path, net)
    path.write_text(text)
    with pytest.raises(ValueError, match="subchannel 1, cell 2 is missing"):
        jsppa.load_allocation(path, net)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "problem", [{"objective": "max_min"}, {"min_rate": [[1, 0, 2], [3, 4, 5]]}, {"max_sinr": 1e3}]
)
def test_the_problem_is_saved_in_version_2(problem, suffix, tmp_path):
    net, path = dataclasses.replace(NET, **problem), tmp_path / f"net{suffix}"
    jsppa.save_network(net, path)
    if suffix == ".mat":
        assert scipy.io.loadmat(path)["jsppa_network_format_version"] == 2
        resave_as_matlab_does(path)
    assert_same(jsppa.load_network(path), net)
    other = {"objective": "proportional_fair", "min_rate": 1, "max_sinr": np.inf}
    assert_same(jsppa.load_network(path, **other), dataclasses.replace(NET, **other))


def test_version_5_is_refused(tmp_path):
    np.savez(tmp_path / "net.npz", jsppa_network_format_version=5, objective="max_min")
    with pytest.raises(ValueError, match=r"version is 5.*up to 4: upgrade"):
        jsppa.load_network(tmp_path / "net.npz")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_shape_of_the_sectors_is_saved(suffix, tmp_path):
    net = dataclasses.replace(
        NET, layout=Layout(np.ones((2, 2)), np.ones((2, 3, 2)), sector_shape="hexagon")
    )
    jsppa.save_network(net, tmp_path / f"net{suffix}")
    assert jsppa.load_network(tmp_path / f"net{suffix}").layout.sector_shape == "hexagon"


def test_the_files_of_release_0_1_0_open_whole_and_are_still_written_so(tmp_path):
    def count(*shape, start=1.0):
        return start + np.arange(np.prod(shape)).reshape(shape)

    layout = Layout(count(2, 2, start=0.0), count(2, 3, 2, start=0.0), 500.0, np.array([30.0, 150]))
    arrays = NET.gain, count(3, 2, 3) / 8, [1, 2], count(2, 3)
    net = jsppa.Network(*arrays, subchannel_bandwidth_hz=2e5, layout=layout)
    allocation = jsppa.Allocation(POWER, USER)
    for suffix in SUFFIXES:
        assert_same(jsppa.load_network(RELEASED / f"network{suffix}"), net)
    for suffix in [*SUFFIXES, ".csv"]:
        assert_same(jsppa.load_allocation(RELEASED / f"allocation{suffix}", net), allocation)
    jsppa.save_network(net, tmp_path / "network.nc")
    jsppa.save_allocation(allocation, tmp_path / "allocation.nc")
    jsppa.save_allocation(allocation, tmp_path / "allocation.csv")
    for name in "network.nc", "allocation.nc":
        now, then = (xr.load_dataset(at / name, engine="h5netcdf") for at in (tmp_path, RELEASED))
        xr.testing.assert_identical(now, then)
    assert (tmp_path / "allocation.csv").read_text() == (RELEASED / "allocation.csv").read_text()


def test_the_files_of_release_0_2_0_open_whole():
    program = runpy.run_path(RELEASED.with_name("release_v2_program.py"))
    net, folder = program["NETWORKS"][0], RELEASED.with_name("files_v2")
    allocation = jsppa.Allocation(program["POWER"], program["USER"], labels=net.labels)
    for suffix in SUFFIXES:
        assert_same(jsppa.load_network(folder / f"network{suffix}"), net)
    for suffix in [*SUFFIXES, ".csv"]:
        assert_same(jsppa.load_allocation(folder / f"allocation{suffix}", net), allocation)


def test_the_files_of_release_0_3_0_open_whole():
    program = runpy.run_path(RELEASED.with_name("release_v3_program.py"))
    net, folder = program["NETWORKS"][0], RELEASED.with_name("files_v3")
    for suffix in SUFFIXES:
        assert_same(loaded := jsppa.load_network(folder / f"network{suffix}"), net)
        assert list(loaded.amplifier_efficiency) == [0.5, 0.25]
    for suffix in [*SUFFIXES, ".csv"]:
        loaded = jsppa.load_allocation(folder / f"allocation{suffix}", net)
        assert_same(loaded, program["ALLOCATION"])


def test_powers_as_a_bare_matrix(tmp_path):
    np.savetxt(tmp_path / "p.csv", POWER, delimiter=",")
    assert_same(jsppa.load_allocation(tmp_path / "p.csv", NET), jsppa.Allocation(POWER))


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".csv"])
def test_a_vector_of_powers_for_one_cell_comes_back(suffix, tmp_path):
    jsppa.save_allocation(jsppa.Allocation(POWER[:, 0], [0, 1, 1]), tmp_path / f"a{suffix}")
    loaded = jsppa.load_allocation(tmp_path / f"a{suffix}", random_network(3, 1, 2))
    assert_same(loaded, jsppa.Allocation(POWER[:, :1], [[0], [1], [1]]))
