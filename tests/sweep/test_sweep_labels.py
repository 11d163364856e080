"""Labelled results are scored on the networks that their labels name, or refused."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sweep_tools import Inline

import jsppa

pytestmark = pytest.mark.filterwarnings("error")

LINKS = ("sample", "rx", "tx")
NAMES, CELLS = list("dbca"), list("zxy")
G = np.random.default_rng(0).exponential(size=(4, 3, 3)) * 10
NAMED = xr.DataArray(G, {"sample": NAMES, "rx": CELLS, "tx": CELLS}, LINKS, "gain")
POWER = np.random.default_rng(1).random((4, 3))
SIGNAL = np.einsum("skk,sk->sk", G, POWER)
RATE = np.log2(1 + SIGNAL / (1 + np.einsum("skn,sn->sk", G, POWER) - SIGNAL)).sum(axis=1)
MINE = xr.DataArray(POWER, {"sample": NAMES, "link": CELLS})
BACK = slice(None, None, -1)


def sweep(nets, mine, **more):
    return jsppa.sweep(nets, algorithms={"mine": mine}, executor=Inline(), progress=False, **more)


def rates(nets, mine, **more):
    return sweep(nets, mine, **more).lower[:, 0]


@pytest.mark.parametrize("source", [G, NAMED, NAMED.assign_coords(sample=[3, 1, 2, 0])])
def test_a_sweeps_results_score_the_same_in_any_order(source):
    nets = jsppa.load_networks(source, LINKS)
    kept = sweep(nets, POWER, keep=True).sel(algorithm="mine")
    for mine in kept.isel(sample=BACK), kept.power.isel(sample=BACK).T:
        assert_allclose(rates(nets, mine), RATE)
        assert_allclose(rates(nets, mine, samples=2), RATE[:2])
    for part in slice(2, None), BACK:
        assert_allclose(rates(nets[part], kept.isel(sample=part)), RATE[part])
    with pytest.raises(ValueError, match=r"sample of mine is labelled .* or pass its \.values"):
        rates(nets[:2], kept.isel(sample=slice(2, None)))


@pytest.mark.parametrize("size", [1, 2])
def test_results_of_one_slice_are_refused_for_another(size):
    nets = jsppa.load_networks(G, LINKS)
    first, last = slice(size), slice(-size, None)
    for made, other in (first, last), (last, first):
        kept = sweep(nets[made], POWER[made], keep=True).sel(algorithm="mine")
        assert_allclose(rates(nets[made], kept), RATE[made])
        for mine in kept, kept.power:
            with pytest.raises(ValueError, match="sample of mine is labelled"):
                rates(nets[other], mine)


def test_a_count_from_0_for_a_later_slice_is_taken_by_place_with_a_warning():
    counted = xr.DataArray(POWER[2:], {"sample": [0, 1]}, ("sample", "link"))
    with pytest.warns(UserWarning, match=r"by place.*\[0, 1\], and the networks' \[2, 3\]"):
        assert_allclose(rates(jsppa.load_networks(G, LINKS)[2:], counted), RATE[2:])


def test_a_file_is_not_put_in_another_order_nor_given_one_name_twice(tmp_path):
    nets, out = jsppa.load_networks(G, LINKS), tmp_path / "s.nc"
    stored = sweep(nets, POWER, out=out)
    for turned in nets[BACK], jsppa.load_networks(NAMED)[BACK]:
        with pytest.raises(ValueError, match="network 0 is a different one"):
            sweep(turned, POWER[BACK], out=out)
    renamed = jsppa.load_networks(NAMED[:2].assign_coords(sample=[2, 3]))
    with pytest.raises(ValueError, match="two samples named 2"):
        sweep(renamed, POWER[:2], out=out)
    xr.testing.assert_identical(jsppa.load_results(out), stored)


def test_a_float32_softmax_over_many_subchannels_is_scored():
    weights = np.exp(np.random.default_rng(0).normal(size=(30, 1200, 7)), dtype=np.float32)
    power = weights / weights.cumsum(axis=1)[:, -1:]
    assert power.sum(axis=1, dtype=float).max() > 1 + 1e-6
    nets = jsppa.load_networks(
        np.tile(np.eye(7), (30, 1200, 1, 1)), ("sample", "subchannel", "rx", "tx")
    )
    expected = np.log2(1 + power.astype(float)).sum(axis=(1, 2))
    assert_allclose(rates(nets, power), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="over its power budget"):
        jsppa.sum_rate(nets[0], jsppa.Allocation(power[0] * 1.0001))


def test_names_are_matched_on_every_axis():
    nets = jsppa.load_networks(NAMED)
    mixed = MINE.sortby(["sample", "link"])
    for mine in mixed.T, mixed.rename(sample="batch"), MINE.to_pandas().sort_index():
        assert_allclose(rates(nets, mine), RATE)
    for axis, labels in ("sample", list("abce")), ("link", list("abc")):
        with pytest.raises(ValueError, match=f"{axis} of mine is labelled .*'a', 'b', 'c'"):
            rates(nets, MINE.assign_coords({axis: labels}))


def test_numbers_whose_meaning_is_open_are_refused():
    plain = jsppa.load_networks(G, LINKS)
    numbered = MINE.assign_coords(sample=range(4), link=range(3))
    assert_allclose(rates(plain, numbered), RATE)
    for nets, mine in (plain, numbered[:, BACK]), (plain[BACK], numbered):
        with pytest.raises(ValueError, match="of mine is labelled"):
            rates(nets, mine)


def test_arguments_and_allocations_are_matched_by_name_too():
    turned = MINE[BACK, BACK]
    nets = jsppa.load_networks(NAMED, pmax=turned.T)
    assert_allclose([net.pmax for net in nets], POWER)
    assert_allclose(dataclasses.replace(nets[0], pmax=turned[0]).pmax, POWER[3])
    allocation = jsppa.Allocation(turned.sel(sample="d").rename(link="cell"))
    assert jsppa.sum_rate(nets[0], allocation) == pytest.approx(RATE[0])


def test_named_samples_keep_their_order_and_their_names(tmp_path):
    NAMED.assign_coords(rx=range(3), tx=range(3)).to_dataframe().to_csv(tmp_path / "g.csv")
    assert list(pd.read_csv(tmp_path / "g.csv")["sample"].unique()) == NAMES
    for i, source in enumerate([NAMED, tmp_path / "g.csv"]):
        nets, out = jsppa.load_networks(source, LINKS), tmp_path / f"{i}.nc"
        assert list(sweep(nets, POWER, samples=2, out=out).sample_name) == NAMES[:2]
        ds = sweep(nets, POWER, out=out)
        assert_allclose(ds.lower[:, 0], RATE)
        assert (list(ds.sample), list(ds.sample_name)) == ([0, 1, 2, 3], NAMES)
        sweep(list(nets), POWER, samples=3, out=out)
        xr.testing.assert_identical(jsppa.load_results(out), ds)
        assert ds.attrs["format_version"] == 3
    assert "sample_name" not in sweep(jsppa.load_networks(G, LINKS), POWER).coords


def test_a_sweep_of_samples_that_were_sorted_by_name_resumes(tmp_path):
    """Release 0.2.0 read a table so, and kept no names."""
    nets, algorithms = jsppa.load_networks(NAMED), {"capacity": "capacity", "mine": POWER}
    options = {"algorithms": algorithms, "keep": True, "out": tmp_path / "s.nc", "progress": False}
    old = jsppa.sweep(list(nets[np.argsort(NAMES)]), **options)
    ds = jsppa.sweep(nets, executor=Inline(interrupt_after=0), **options)
    assert_allclose(ds.sortby("sample_name").power[:, 0], old.power[:, 0])
    assert_allclose(ds.gain[:, 0, :, 0], G)
    assert_allclose(ds.lower[:, 1], RATE)


def test_messages_use_the_names():
    power = POWER.copy()
    power[1, 0] = 2
    with pytest.warns(RuntimeWarning, match="sample_name=b, sample=1: cell z is over"):
        sweep(jsppa.load_networks(NAMED), power)
    with pytest.raises(ValueError, match=r"sample c: gain.* is nan"):
        jsppa.load_networks(NAMED.where(NAMED.sample != "c"))
