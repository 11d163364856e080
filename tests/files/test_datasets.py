"""`load_networks`: each sample is the network that its slice of the array would be alone."""

import inspect
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_tools import WRITERS, assert_same
from numpy.testing import assert_allclose, assert_array_equal

import jsppa
from jsppa._model import stack
from jsppa._model.fields import FIELDS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINKS = ("sample", "rx", "tx")
RNG = np.random.default_rng(0)
G = RNG.uniform(0.5, 1, (5, 3, 3)) * (1 + 9 * np.eye(3))
CELLULAR = RNG.uniform(0.5, 1, (6, 4, 3, 2, 3)) * (1 + 9 * np.eye(3)[:, None])


def links(matrix, **fields):
    return jsppa.Network(matrix[None, :, None], **fields)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_with_the_samples_last(name, tmp_path):
    pmax = RNG.uniform(1, 2, (3, 5))
    WRITERS[name](tmp_path / name, {"H": -np.sqrt(G).transpose(2, 1, 0), "P": pmax})
    nets = jsppa.load_networks(tmp_path / name, ("tx", "rx", "sample"), "amplitude", pmax="P")
    assert_allclose([net.gain[0, :, 0] for net in nets], G)
    assert_array_equal([net.pmax for net in nets], pmax.T)


def test_it_is_a_sequence():
    noise = np.arange(1.0, 6)
    nets = jsppa.load_networks(G, LINKS, noise=noise)
    assert repr(nets) == "<Networks: 5 samples of 3 cells, 3 users, 1 subchannel>"
    assert_same(nets[-2], links(G[3], noise=4))
    assert_same(nets[np.int64(1)], links(G[1], noise=2))
    for index in slice(1, 4), slice(None, None, -2), slice(9, None), [4, 0], noise > 2, []:
        part = nets[index]
        assert [net.noise.max() for net in part] == noise[index].tolist()
        assert_array_equal([net.gain[0, :, 0] for net in part], list(G[index]))
    with pytest.raises(IndexError, match="no sample 5"):
        nets[5]
    with pytest.raises(ValueError, match="read-only"):
        nets[0].noise[0] = 1


def test_it_keeps_its_own_copy_and_a_slice_pickles_alone():
    gain = np.tile(G, (200, 1, 1))
    nets = jsppa.load_networks(gain, LINKS)
    gain[:] = -1
    data = pickle.dumps(nets[5:7])
    assert len(data) < 2000
    assert_same(pickle.loads(data)[1], links(G[1]))


@pytest.mark.parametrize(
    ("name", "shape", "each"),
    [
        ("noise", (6,), True),
        ("noise", (6, 1), True),
        ("noise", (1, 6), True),
        ("noise", (3, 2), False),
        ("noise", (4, 3, 2), False),
        ("noise", (6, 3, 2), True),
        ("noise", (6, 4, 3, 2), True),
        ("pmax", (3,), False),
        ("pmax", (6,), True),
        ("pmax", (6, 3), True),
        ("weights", (3, 2), False),
        ("weights", (6, 3, 2), True),
        ("min_rate", (6,), True),
        ("min_rate", (6, 3, 2), True),
    ],
)
def test_values_for_all_samples_or_for_each(name, shape, each):
    gain, value = CELLULAR.copy(), RNG.uniform(1, 2, shape)
    gain[2, :, 1, 1] = 0
    nets = jsppa.load_networks(gain, **{name: value}, objective="max_min", max_sinr=100)
    whole = stack.block(nets)
    for i, net in enumerate(nets):
        own = value.squeeze()[i] if each else value
        assert_same(net, jsppa.Network(gain[i], **{name: own}, objective="max_min", max_sinr=100))
        assert_array_equal(getattr(whole, name)[i], getattr(net, name))


def test_as_many_samples_as_links_is_never_guessed():
    for name in "noise", "pmax", "weights":
        with pytest.raises(ValueError, match=r"each of the 3 samples or the same for all"):
            jsppa.load_networks(G[:3], LINKS, **{name: [1, 2, 3]})
    by_sample = xr.DataArray([1, 2, 3], dims="sample")
    for pmax in [[1], [2], [3]], by_sample:
        assert_array_equal(jsppa.load_networks(G[:3], LINKS, pmax=pmax)[1].pmax, [2, 2, 2])
    for pmax in [[1, 2, 3]], by_sample.rename(sample="tx"):
        assert_array_equal(jsppa.load_networks(G[:3], LINKS, pmax=pmax)[1].pmax, [1, 2, 3])
    square = np.arange(1.0, 10).reshape(3, 3)
    for name in "pmax", "noise":
        net = jsppa.load_networks(G[:3], LINKS, **{name: square})[1]
        assert_array_equal(getattr(net, name).ravel(), [4, 5, 6])
    with pytest.warns(UserWarning, match="first axis was taken for the samples"):
        net = jsppa.load_networks(G[:3].T, LINKS[::-1], pmax=square)[1]
    assert_array_equal(net.pmax, [4, 5, 6])


def test_flat_users_are_attached_in_each_sample():
    gain = RNG.exponential(size=(20, 2, 5, 3))
    noise, least = RNG.uniform(1, 2, (20, 5)), RNG.uniform(0, 1, 5)
    axes = ("subchannel", "user", "bs")
    nets = jsppa.load_networks(gain, ("sample", *axes), noise=noise, min_rate=least)
    for net, own, own_noise in zip(nets, gain, noise, strict=True):
        alone = jsppa.load_network(own, axes, noise=own_noise, min_rate=least)
        users = slice(alone.users_per_cell)
        assert_array_equal(net.gain[:, :, users], alone.gain)
        assert_array_equal(net.noise[..., users], alone.noise)
        assert_array_equal(net.min_rate[:, users], alone.min_rate)
        assert net.present.sum() == 5 and net.min_rate.sum() == pytest.approx(least.sum())
        assert net.gain.flags.c_contiguous
    serving = RNG.integers(3, size=(20, 5))
    nets = jsppa.load_networks(gain, ("sample", *axes), serving=serving)
    for net, cells in zip(nets, serving, strict=True):
        assert_array_equal(net.present.sum(axis=1), np.bincount(cells, minlength=3))


def test_named_dimensions_a_long_table_and_a_saved_network(tmp_path):
    array = xr.DataArray(G, dims=LINKS, name="gain")
    array.to_dataframe().sample(frac=1, random_state=0).to_csv(tmp_path / "g.csv")
    named = array.expand_dims(antenna=1).transpose("tx", "antenna", "sample", "rx")
    for nets in jsppa.load_networks(named), jsppa.load_networks(tmp_path / "g.csv", LINKS):
        assert_array_equal([net.gain[0, :, 0] for net in nets], G)
    net = links(G[0], min_rate=[1, 0, 2])
    jsppa.save_network(net, tmp_path / "net.npz")
    (loaded,) = jsppa.load_networks(tmp_path / "net.npz")
    assert_same(loaded, net)


@pytest.mark.parametrize(
    "write",
    [
        np.savetxt,
        lambda path, rows: np.savetxt(path, rows, delimiter=",", header="gain: rx, then tx"),
        lambda path, rows: pd.DataFrame(rows).to_csv(path),
        lambda path, rows: pd.DataFrame(rows).to_csv(path, index=False),
        lambda path, rows: pd.DataFrame(rows).add_prefix("h").to_csv(path, index=False),
        lambda path, rows: pd.DataFrame(rows).add_prefix("h").to_csv(path),
        lambda path, rows: pd.DataFrame(rows).to_csv(
            path, sep=";", decimal=",", header=False, index=False
        ),
        lambda path, rows: pd.DataFrame(rows).to_csv(
            path, sep=" ", decimal=",", header=False, index=False
        ),
    ],
)
def test_text_without_a_header(write, tmp_path):
    path = tmp_path / "g.txt"
    write(path, G.reshape(5, 9))
    for axes, expected in [(LINKS, G), (("tx", "rx", "sample"), G.transpose(0, 2, 1))]:
        assert_array_equal([n.gain[0, :, 0] for n in jsppa.load_networks(path, axes)], expected)
    with pytest.raises(ValueError, match="load_networks"):
        jsppa.load_network(path, ("rx", "tx"))
    write(path, G[0])
    assert_same(jsppa.load_network(path, ("rx", "tx")), links(G[0]))


@pytest.mark.parametrize(
    ("text", "axes", "message"),
    [
        ("1,2\n3,4", None, r"no header.*axes=\('sample', 'rx', 'tx'\)"),
        ("1,2,3\n4,5,6", LINKS, "3 values, which is no square"),
        ("1,2,3,4\n1,2,3", LINKS, "line 2 has 3 fields, and line 1 has 4"),
        ("1,2,3\n1,2,3,4", LINKS, "line 2 has 4 fields, and line 1 has 3"),
        ("1,N/A,3,4\n1,2,3,4", LINKS, "line 1: a value is 'N/A'"),
        ("#DIV/0!,2,3,4\n1,2,3,4", LINKS, "line 1: a value is '#DIV/0!'"),
        ("0,0,9\n0,1,1\n1,0,2\n2,1,8", ("user", "bs"), "no header"),
        ("1,2,3,4\n1,,3,4", LINKS, "line 2: a value is ''"),
        ("0,0,9\n0,1,1\n1,0,2\n1,1,8", ("user", "bs"), "no header"),
        ("", LINKS, "no header"),
        pytest.param(("1," * 1200 + "\n") * 1200, LINKS, "past the limit", id="large"),
    ],
)
def test_mistakes_in_text_are_named(text, axes, message, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        jsppa.load_networks(tmp_path / "g.csv", axes)


def test_load_network_points_to_load_networks():
    named = xr.DataArray(G, dims=LINKS)
    huge = np.broadcast_to(1.0, (10**6, 10, 10))
    for source, axes in [
        (G, LINKS),
        (G, LINKS[1:]),
        (G, None),
        (CELLULAR, None),
        (named, None),
        (huge, LINKS[1:]),
    ]:
        with pytest.raises(ValueError, match="load_networks"):
            jsppa.load_network(source, axes)


def spoiled(value):
    gain = np.tile(G, (4000, 1, 1))
    gain[17000, 1, 2] = value
    return gain


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (spoiled(np.nan), {}, r"sample 17000: gain\[0, 1, 0, 2\] is nan"),
        (spoiled(-1), {}, "sample 17000: .*is this dB"),
        (spoiled(1e40), {}, "sample 17000: .*300 dB"),
        (G, {"noise": [1, 1, 0, 1, 1]}, r"noise\[2\] is 0"),
        (G, {"pmax": [1, 2]}, r"\[cell\] = \(3,\); or any of these for each of the 5 samples"),
        (G, {"objective": "maxmin"}, "did you mean max_min"),
        (G, {"max_sinr": [1, 2]}, "max_sinr is"),
        (G[:0], {}, "empty"),
        (np.broadcast_to(1.0, (2, 1025, 1025)), {}, "1,025 cells"),
        (np.broadcast_to(1.0, (10**13, 10, 10)), {}, "does not fit in this machine's memory"),
    ],
)
def test_bad_input_is_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        jsppa.load_networks(source, LINKS, **options)


def test_samples_that_were_never_filled_warn():
    with pytest.warns(
        UserWarning, match="all zeros in 2 of 7 samples, first in sample 5"
    ) as caught:
        jsppa.load_networks(np.pad(G, ((0, 2), (0, 0), (0, 0))), LINKS)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="all zeros"):
        jsppa.load_network(0 * G[0], ("rx", "tx"))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_limits_are_for_each_network_and_the_array_is_held_once(dtype, tmp_path):
    gain = np.ones((101_000, 10, 10), dtype)
    np.save(tmp_path / "g.npy", gain)
    tracemalloc.start()
    nets = jsppa.load_networks(tmp_path / "g.npy", LINKS, "amplitude")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(nets) == len(gain) and peak < 1.25 * gain.nbytes


def test_a_change_reaches_every_sample():
    nets = jsppa.load_networks(G, LINKS, noise=np.arange(1, 6))
    fields = {
        "noise": 2,
        "pmax": 2,
        "weights": 2,
        "min_rate": 2,
        "max_sinr": 2,
        "objective": "max_min",
    }
    assert_same(stack.all_changed(nets, **fields)[2], links(G[2], **fields))
    with pytest.raises(ValueError, match=r"sample 0: .*300 dB"):
        stack.all_changed(nets, noise=1e-40)


def test_every_field_of_a_network_is_declared_and_a_loader_takes_no_other():
    others = {"gain", "layout", "labels"}
    assert set(inspect.signature(jsppa.Network).parameters) - others == set(FIELDS)
    with pytest.raises(TypeError, match="did you mean min_rate"):
        jsppa.load_networks(G, LINKS, minrate=1)
