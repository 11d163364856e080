"""Results carry the names and the order that came in, and load back by them."""

import csv
import dataclasses
import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from file_tools import assert_same
from numpy.testing import assert_allclose, assert_array_equal

import jsppa
from jsppa._model.allocation import feasible

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AXES = ("subchannel", "cell", "user", "bs")
GAIN = (1 + np.arange(24).reshape(3, 2, 2, 2) / 64) * (1 + 15 * np.eye(2)[:, None])
POWER = np.array([[0.1, 0.2], [0.3, 0], [0.5, 0.6]])
USER = np.array([[0, 1], [1, -1], [1, 0]])
NAMES = (1, 2, 3), ("East", "wést, upper"), (("Ann", "Bob"), ("Cy", "Di"))


def from_table(path, subchannels, cells, users):
    rows = [
        [subchannels[s], cells[c], users[c][u], cells[b], g]
        for (s, c, u, b), g in np.ndenumerate(GAIN)
    ]
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[*AXES, "gain"], *rows[::-1]])
    return jsppa.load_network(path)


def rows_of(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_a_saved_table_is_in_the_words_of_the_gains(tmp_path):
    net = from_table(tmp_path / "g.csv", *NAMES)
    jsppa.save_allocation(feasible(net, jsppa.Allocation(POWER, USER)), tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv")[:5] == [
        ["subchannel", "cell", "power", "user", "user_index"],
        ["1", "East", "0.1", "Ann", "0"],
        ["1", "wést, upper", "0.2", "Di", "1"],
        ["2", "East", "0.3", "Bob", "1"],
        ["2", "wést, upper", "0.0", "", "-1"],
    ]


@pytest.mark.parametrize("user", [USER, 0 * USER, 0 * USER + 1])
def test_any_labels_load_back_and_a_table_of_places_still_does(user, tmp_path):
    path, plain = tmp_path / "a.csv", jsppa.Allocation(POWER, user)
    users = [[(0, 1)] * 2, [(1, 2)] * 2, [(0, 2), (1, 3)], [(2, 3), (1, 4)], NAMES[2]]
    for labels in itertools.product([(0, 1, 2), (1, 2, 3), "abc"], [(0, 1), (1, 2), "xy"], users):
        net = from_table(tmp_path / "g.csv", *labels)
        jsppa.save_allocation(feasible(net, plain), path)
        served = [str(labels[2][k][m]) for (_, k), m in np.ndenumerate(user) if m >= 0]
        assert [row[3] for row in rows_of(path)[1:] if row[3] in served] == served
        assert_same(jsppa.load_allocation(path, net), feasible(net, plain))
        assert_same(jsppa.load_allocation(path, jsppa.Network(GAIN)), plain)
        jsppa.save_allocation(plain, path)
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert_same(jsppa.load_allocation(path, net), feasible(net, plain))
        assert not caught or labels[:2] == ((0, 1, 2), (0, 1))


def test_numbers_that_fit_both_the_places_and_the_labels_warn(tmp_path):
    net = from_table(tmp_path / "g.csv", (0, 1, 2), (0, 1), [(1, 2)] * 2)
    jsppa.save_allocation(jsppa.Allocation(POWER, 0 * USER + 1), tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="read as places within each cell"):
        assert (jsppa.load_allocation(tmp_path / "a.csv", net).user == 1).all()


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat", ".nc"])
def test_an_allocation_follows_its_labels_into_another_order(suffix, tmp_path):
    coords = {"subchannel": [12, 10, 11], "cell": ["west", "east"], "user": ["far", "near"]}
    array = xr.DataArray(GAIN, coords | {"bs": coords["cell"]}, AXES)
    net, other = jsppa.load_network(array), jsppa.load_network(array[::-1, ::-1, ::-1, ::-1])
    allocation = feasible(net, jsppa.Allocation(POWER, USER))
    jsppa.save_allocation(allocation, tmp_path / f"a{suffix}")
    loaded = jsppa.load_allocation(tmp_path / f"a{suffix}", other)
    assert_array_equal(loaded.power, POWER[::-1, ::-1])
    assert_allclose(jsppa.user_rates(other, loaded), jsppa.user_rates(net, allocation)[::-1, ::-1])
    bare = jsppa.load_allocation(tmp_path / f"a{suffix}", jsppa.Network(GAIN))
    assert_same(bare, jsppa.Allocation(POWER, USER))
    stranger = jsppa.load_network(array.assign_coords(cell=["n", "s"], bs=["n", "s"]))
    with pytest.warns(UserWarning, match="is the allocation for this network") as caught:
        jsppa.load_allocation(tmp_path / f"a{suffix}", stranger)
    assert caught[0].filename == __file__


def test_a_name_that_the_cell_lacks_is_refused(tmp_path):
    net, path = from_table(tmp_path / "g.csv", *NAMES), tmp_path / "a.csv"
    jsppa.save_allocation(feasible(net, jsppa.Allocation(POWER, USER)), path)
    path.write_text(path.read_text("utf-8").replace("Ann", "Cy"), "utf-8")
    with pytest.raises(
        ValueError, match="line 2: user is 'Cy', but cell East has the users Ann, Bob"
    ):
        jsppa.load_allocation(path, net)
    path.write_text(path.read_text("utf-8").replace("0.3", "NaN"), "utf-8")
    with pytest.raises(ValueError, match="line 4: power is 'NaN'"):
        jsppa.load_allocation(path, net)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_a_saved_network_keeps_its_labels(suffix, tmp_path):
    net = from_table(tmp_path / "g.csv", *NAMES)
    assert (net.labels.subchannel, net.labels.cell, net.labels.user) == NAMES
    jsppa.save_network(net, tmp_path / f"net{suffix}")
    assert_same(jsppa.load_network(tmp_path / f"net{suffix}"), net)


def test_a_changed_copy_keeps_the_labels_that_still_fit(tmp_path):
    net = from_table(tmp_path / "g.csv", *NAMES)
    assert_same(dataclasses.replace(net, pmax=2).labels, net.labels)
    labels = dataclasses.replace(net, gain=net.gain[:1], noise=1).labels
    assert (labels.subchannel, labels.cell) == (None, NAMES[1])


@pytest.mark.parametrize(
    ("gain", "serving", "rates"),
    [
        ([[1, 0], [0, 0], [0, 1]], [0, 0, 1], [1, 0, 1]),
        ([[0, 0], [0, 0], [0, 1]], [0, 0, 1], [0, 0, 1]),
        ([[0, 3], [0, 0], [1, 0], [0, 1]], [1, 1, 0, 1], [2, 0, 1, 0]),
        ([[0, 3], [0, 0], [1, 0]], None, [2, 0, 1]),
    ],
)
def test_rates_in_the_order_of_a_flat_user_axis(gain, serving, rates):
    net = jsppa.load_network(gain, ("user", "bs"), serving=serving)
    assert_allclose(jsppa.user_rates(net, jsppa.Allocation([1, 1]), flat=True), rates)


def test_flat_users_of_a_table_keep_their_names(tmp_path):
    (tmp_path / "g.csv").write_text("user,bs,gain\nu1,a,0\nu1,b,3\nu2,a,1\nu2,b,0\nu3,a,0\nu3,b,1")
    net = jsppa.load_network(tmp_path / "g.csv", ("user", "bs"))
    assert (net.labels.cell, net.labels.user) == (("a", "b"), (("u2",), ("u1", "u3")))
    assert_allclose(jsppa.user_rates(net, jsppa.Allocation([1, 1]), flat=True), [2, 1, 0])


def test_a_name_is_never_a_formula_and_loads_back(tmp_path):
    coords = {"subchannel": ["#a", "@b", "-c"], "cell": ["=1+1", "007"], "user": ["+x", "'y"]}
    net = jsppa.load_network(xr.DataArray(GAIN, coords, AXES))
    allocation = feasible(net, jsppa.Allocation(POWER, USER))
    jsppa.save_allocation(allocation, tmp_path / "a.csv")
    first, second = (row[:4] for row in rows_of(tmp_path / "a.csv")[1:3])
    assert (first, second) == (["'#a", "'=1+1", "0.1", "'+x"], ["'#a", "'007", "0.2", "'y"])
    assert_same(jsppa.load_allocation(tmp_path / "a.csv", net), allocation)


def test_an_empty_column_of_users_is_left_out_and_an_empty_field_warns(tmp_path):
    net, path = from_table(tmp_path / "g.csv", *NAMES), tmp_path / "a.csv"
    rows = [f"{s + 1},{k + 1},{power}," for (s, k), power in np.ndenumerate(POWER)]
    path.write_text("\n".join(["subchannel,cell,power,user", *rows]))
    for each in net, jsppa.Network(GAIN):
        assert jsppa.load_allocation(path, each).user is None
    path.write_text(path.read_text() + "Di")
    with pytest.warns(UserWarning, match="line 2: user is '', so its power serves nobody"):
        jsppa.load_allocation(path, net)


@pytest.mark.parametrize("users", ["abc", "010"])
def test_the_padding_of_a_smaller_cell_has_no_minimum_rate(users, tmp_path):
    rows = [f"{c},{u},{b},{3 * (b == c)}" for c, u in zip("nns", users, strict=True) for b in "ns"]
    (path := tmp_path / "g.csv").write_text("\n".join(["cell,user,bs,gain", *rows]))
    least = [[0, 1], [1, 1]]
    net = jsppa.load_network(path, AXES[1:], min_rate=least)
    for each in net, dataclasses.replace(net, min_rate=least):
        assert_array_equal(each.min_rate, [[0, 1], [1, 0]])
    assert jsppa.capacity(net).lower == pytest.approx(4)


def test_messages_use_the_numbers_of_a_flat_user_axis():
    net = jsppa.load_network([[0, 3], [1, 0], [0, 1]], ("user", "bs"), min_rate=[0, 0, 1])
    with pytest.raises(ValueError, match="user 2 of cell 1 gets 0"):
        jsppa.utility(net, jsppa.Allocation([1, 1]))
