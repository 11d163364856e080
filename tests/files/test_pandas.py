"""A Series or a DataFrame is read by its labels, as a CSV file or a DataArray is."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from file_tools import assert_same
from numpy.testing import assert_allclose, assert_array_equal
from sweep_tools import Inline

import jsppa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LONG = pd.DataFrame({"user": [1, 1, 2, 2], "bs": [1, 2, 1, 2], "gain": [1e-9, 1e-11, 2e-11, 3e-9]})
FLAT = {"axes": ("user", "bs"), "noise": 1e-12}
LINKS = [f"link{k}" for k in range(1, 12)]
RNG = np.random.default_rng(0)
GAINS = RNG.exponential(size=(3, 11, 11)) + 10 * np.eye(11)
POWER = RNG.random((3, 11))
SIGNAL = np.einsum("skk,sk->sk", GAINS, POWER)
RATE = np.log2(1 + SIGNAL / (1 + np.einsum("skn,sn->sk", GAINS, POWER) - SIGNAL)).sum(axis=1)
MATRIX = pd.DataFrame(GAINS[0], LINKS, LINKS)
# As `pivot` leaves them, with link10 before link2.
SORTED = pd.DataFrame(POWER, columns=LINKS).sort_index(axis=1)


def dataset(samples):
    index = pd.MultiIndex.from_product([samples, LINKS, LINKS], names=["sample", "rx", "tx"])
    return pd.Series(GAINS.ravel(), index)


def rates(nets, mine):
    ds = jsppa.sweep(nets, algorithms={"mine": mine}, executor=Inline(), progress=False)
    return ds.lower[:, 0]


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG[::-1].rename(columns=str.title).assign(note="any"),
        LONG.convert_dtypes(),
        LONG.astype({"user": "category", "bs": float}),
        LONG.set_index("bs"),
        LONG.set_index(["user", "bs"]),
        LONG.set_index(["bs", "user"]).gain,
        LONG.pivot(index="user", columns="bs", values="gain"),
        LONG.pivot(index="user", columns="bs", values="gain").convert_dtypes(),
    ],
)
def test_a_table_gives_the_network_of_its_csv_file(frame, tmp_path):
    LONG.to_csv(tmp_path / "gains.csv", index=False)
    net = jsppa.load_network(frame, **FLAT)
    assert_same(net, jsppa.load_network(tmp_path / "gains.csv", **FLAT))
    both_on = np.log2(1 + 1000 / 11) + np.log2(1 + 3000 / 21)
    assert jsppa.capacity(net).lower == pytest.approx(both_on) == pytest.approx(13.6906, abs=1e-4)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG[:3], "1 of 4 rows are missing, first user 2, bs 2"),
        (LONG.assign(bs=1), "rows 0 and 1 are repeated"),
        (LONG.convert_dtypes().replace(3e-9, pd.NA), "row 3: gain is ''"),
        (LONG.rename(columns={"gain": "g"}), "the column 'gain' is missing"),
        (LONG.set_index(["user", "bs"]).add_prefix("path_"), "the column 'gain' is missing"),
        (LONG.set_axis(["ue", "site", "g"], axis=1), "the column 'user', 'bs', 'gain' is missing"),
        (LONG.pivot(index="bs", columns="user", values="gain"), r"names its axes \('bs', 'user'\)"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(frame, message):
    with pytest.raises(ValueError, match=message):
        jsppa.load_network(frame, **FLAT)


def test_a_matrix_its_budgets_and_its_powers_are_matched_by_name(tmp_path):
    MATRIX.to_csv(tmp_path / "matrix.csv")
    budget = SORTED.loc[0]
    for frame in MATRIX.sort_index(axis=1), pd.read_csv(tmp_path / "matrix.csv"):
        net = jsppa.load_network(frame, ("rx", "tx"), pmax=budget, weights=budget.convert_dtypes())
        assert_allclose(net.gain[0, :, 0], GAINS[0])
        assert_array_equal([net.pmax, net.weights[:, 0]], POWER[[0, 0]])
    net = dataclasses.replace(net, pmax=budget + 1, weights=1)
    assert_array_equal(net.pmax, POWER[0] + 1)
    jsppa.save_network(net, tmp_path / "net.npz")
    assert_array_equal(jsppa.load_network(tmp_path / "net.npz", pmax=budget).pmax, POWER[0])
    for power in budget, budget.to_frame("power"), SORTED[:1], pd.Series(POWER[0]):
        assert jsppa.sum_rate(net, jsppa.Allocation(power)) == pytest.approx(RATE[0])


@pytest.mark.parametrize("samples", [[1, 2, 3], ["c", "a", "b"]])
def test_results_and_budgets_of_a_dataset_are_matched_on_both_axes(samples):
    mine = SORTED.set_axis(samples)[::-1]
    nets = jsppa.load_networks(dataset(samples), ("sample", "rx", "tx"), pmax=mine + 1)
    assert_array_equal([net.pmax for net in nets], POWER + 1)
    long = mine.rename_axis(index="sample", columns="link").stack()
    for results in mine, mine.convert_dtypes(), long, SORTED, pd.DataFrame(POWER):
        assert_allclose(rates(nets, results), RATE)
    with pytest.raises(ValueError, match=r"sample of mine is labelled \[7, 8, 9\]"):
        rates(nets, SORTED.set_axis([7, 8, 9]))


def test_with_no_names_to_match_numbered_names_must_be_in_order():
    nets = jsppa.load_networks(GAINS, ("sample", "rx", "tx"))
    assert_allclose(rates(nets, SORTED[LINKS]), RATE)
    message = r"is labelled \['link1', 'link10'"
    with pytest.raises(ValueError, match=message):
        rates(nets, SORTED)
    with pytest.raises(ValueError, match=message):
        jsppa.Network(nets[0].gain, pmax=SORTED.loc[0])
    with pytest.warns(UserWarning, match=message):
        jsppa.sum_rate(nets[0], jsppa.Allocation(SORTED.loc[0]))


def test_with_one_cell_a_series_is_over_users_or_subchannels():
    gain = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], ["Ann", "Bob"], ["a", "b", "c"])
    noise, weights = pd.Series({"c": 3, "a": 1, "b": 2}), pd.Series({"Bob": 2, "Ann": 1})
    net = jsppa.load_network(gain, ("user", "subchannel"), noise=noise, weights=weights, pmax=6)
    assert net.noise[:, 0, 0].tolist() == [1, 2, 3] and net.weights.tolist() == [[1, 2]]
    for power in noise, noise.rename_axis("subchannel"):
        assert jsppa.sum_rate(net, jsppa.Allocation(power)) == pytest.approx(2 * np.log2(5 * 6 * 7))
