"""Sweeps of loaded networks, and algorithms that are given as their results."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sweep_tools import SMALL, Inline, assert_same

import jsppa

RNG = np.random.default_rng(0)
GAIN = RNG.exponential(size=(6, 3, 3))  # [sample, rx, tx]
POWER = RNG.random((6, 3))


def links(gain=GAIN, **arguments):
    return jsppa.load_networks(gain, axes=("sample", "rx", "tx"), **arguments)


def sweep(nets=None, **arguments):
    nets = links() if nets is None else nets
    return jsppa.sweep(nets, **{"executor": Inline(), "progress": False, **arguments})


def link_rates(power, noise=1.0, gain=GAIN):
    signal = np.einsum("skk,sk->sk", gain, power)
    return np.log2(1 + signal / (noise + np.einsum("skn,sn->sk", gain, power) - signal))


class Tensor:
    """As PyTorch's that requires a gradient, it gives no array until it is detached."""

    def __init__(self, values, attached=True):
        self.values, self.shape, self.attached = values, values.shape, attached

    def detach(self):
        return Tensor(self.values, attached=False)

    def __array__(self, dtype=None, copy=None):
        if self.attached:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return self.values


def test_labels_and_scores_for_a_dataset_in_three_lines(tmp_path):
    algorithms = {"capacity": "capacity", "wmmse": "wmmse", "mine": POWER}
    ds = sweep(algorithms=algorithms, keep=True, executor=None, out=tmp_path / "s.nc")
    assert_allclose(ds.user_rate.sel(algorithm="mine")[..., 0], link_rates(POWER))
    optimum = ds.sel(algorithm="capacity")
    assert_allclose(link_rates(optimum.power.values[:, 0]).sum(axis=1), optimum.lower)
    levels = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 3), -1).reshape(-1, 3)
    searched = np.max([link_rates(np.tile(p, (6, 1))).sum(axis=1) for p in levels], axis=0)
    assert (searched <= optimum.upper).all() and (searched <= optimum.lower * 1.0001).all()
    share = (link_rates(POWER).sum(axis=1) / optimum.upper).mean()
    assert jsppa.rank(ds).table.share_low["mine"] == pytest.approx(share)
    assert ds.seconds.sel(algorithm="mine").isnull().all()
    xr.testing.assert_identical(jsppa.load_results(tmp_path / "s.nc"), ds)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form",
    [
        lambda p: p.astype(np.float32),
        np.asmatrix,
        np.ndarray.tolist,
        Tensor,
        lambda p: list(map(Tensor, p)),
        lambda p: p[:, None],
        lambda p: p[..., None],
        lambda p: (p, np.zeros(p.shape, int)),
        lambda p: {"power": p},
        lambda p: [jsppa.Allocation(row) for row in p],
        lambda p: xr.DataArray(p.T, dims=("cell", "sample")),
    ],
)
def test_results_may_come_in_any_form(form):
    ds = sweep(algorithms={"mine": form(POWER)})
    assert_allclose(ds.lower[:, 0], link_rates(POWER).sum(axis=1), rtol=1e-6)


def test_an_infeasible_row_is_reported_and_the_rest_are_scored():
    power, user = POWER.copy(), np.zeros((6, 3))
    power[0, 1], power[1, 2], power[2, 0], user[3, 0], power[4] = 1.01, -1, np.nan, 1, 1 + 5e-7
    with pytest.warns(RuntimeWarning, match="mine was infeasible on 4 of 6 .* sample=0: cell 1"):
        ds = sweep(algorithms={"mine": (power, user)}, keep=True).sel(algorithm="mine")
    assert list(ds.status) == ["infeasible"] * 4 + ["heuristic"] * 2
    for message, cause in zip(ds.message.values, ["(3)", "(4)", "nan", "(2)"], strict=False):
        assert cause in message
    assert ds.lower[:4].isnull().all() and ds.power[:4].isnull().all()
    assert_allclose(ds.lower[4:], link_rates(np.minimum(power, 1).clip(0))[4:].sum(axis=1))
    assert (ds.power[4] <= 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithms": {"mine": POWER.T}}, r"shape \(3, 6\): pass \[sample, link\] = \(6, 3\)"),
        ({"algorithms": {"mine": POWER[:5]}}, r"mine has shape \(5, 3\)"),
        ({"algorithms": {"mine": (POWER, POWER[:2])}}, "user of mine has shape"),
        ({"algorithms": {"mine": POWER + 0j}}, "mine is complex"),
        ({"algorithms": {"mine": {"powers": POWER}}}, "pass power, and user"),
        ({"algorithms": {"mine": [jsppa.Allocation(POWER[0])]}}, "each of the 6 samples"),
        ({"over": {"pmax_dbm": [30]}}, "choose from noise, pmax"),
        ({"over": {"pmax": [1, -1]}}, "in over, at pmax=-1"),
        ({"over": {"pmax": [1, 1.0]}}, "twice"),
        ({"over": {"objective": ["maxmin"]}}, "did you mean max_min"),
        ({"samples": 7}, "samples is 7, but there are 6"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sweep(out=tmp_path / "s.nc", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_sweeps_own_allocations_score_as_they_did_whatever_their_sizes():
    over = {"cells": [2, 3], "subchannels": [3, 1]}
    first = sweep(SMALL, over=over, samples=2, algorithms=["random"], keep=True)
    again = sweep(
        SMALL, over=over, samples=2, algorithms={"random": first.sel(algorithm="random")}, keep=True
    )
    names = ["lower", "power", "served_user", "user_rate"]
    xr.testing.assert_allclose(again[names], first[names])
    turned = first.power.sel(algorithm="random", cells=[3, 2])
    with pytest.raises(ValueError, match=r"is for cells = \[3 2\], and over has \[2 3\]"):
        sweep(SMALL, over=over, samples=2, algorithms={"random": turned})


@pytest.mark.parametrize("container", [lambda nets: nets, list])
def test_budgets_and_noise_are_swept_on_loaded_networks(container, tmp_path):
    def call(**more):
        algorithms = {"equal_power": "equal_power", "mine": POWER}
        return sweep(container(links()), algorithms=algorithms, keep=True, **more)

    call(over={"pmax": [2], "noise": [0.5]}, samples=3, out=tmp_path / "s.nc")
    over = {"pmax": [1, 2], "noise": np.array([0.5, 3])}
    ds = call(over=over, out=tmp_path / "s.nc", executor=(executor := Inline()))
    assert executor.jobs == 4 * 6 - 3
    assert_same(ds, call(over=over))
    point = ds.sel(pmax=2, noise=3)
    assert_allclose(point.lower[:, 0], link_rates(np.full((6, 3), 2), noise=3).sum(axis=1))
    assert_allclose(point.lower[:, 1], link_rates(POWER, noise=3).sum(axis=1))
    assert (point.network_pmax == 2).all() and (point.network_noise == 3).all()


@pytest.mark.parametrize("container", [lambda nets: nets, list])
def test_objectives_caps_and_minimum_rates_are_swept_on_loaded_networks(container):
    rates, objectives = link_rates(POWER), ["sum_rate", "proportional_fair", "max_min"]
    least = np.median(rates.min(axis=1))
    over = {"objective": objectives, "min_rate": [0, least], "max_sinr": [0.2, 1e9]}
    with pytest.warns(RuntimeWarning, match="short of its min_rate"):
        ds = sweep(container(links()), over=over, algorithms={"mine": POWER}, keep=True)
    for cap in over["max_sinr"]:
        r = np.minimum(rates, np.log2(1 + cap))
        values = np.array([r.sum(axis=1), r.prod(axis=1) ** (1 / 3), r.min(axis=1)])
        lower = ds.lower.sel(max_sinr=cap, algorithm="mine")
        assert_allclose(lower.sel(min_rate=0), values)
        assert_allclose(lower.sel(min_rate=least), np.where(r.min(axis=1) >= least, values, np.nan))
    assert list(ds.network_objective[:, 0, 0, 0]) == objectives


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "max_min"])
def test_given_results_have_the_models_utility(objective):
    rng = np.random.default_rng(1)
    gain, weights = rng.exponential(size=(20, 6, 2, 3, 2)), rng.integers(0, 4, (20, 2, 3))
    gain[::2, :, 0, 1], weights[0] = 0, 0
    nets = [
        jsppa.Network(g, weights=w, objective=objective) for g, w in zip(gain, weights, strict=True)
    ]
    power, user = rng.random((20, 6, 2)) / 6, np.tile(np.arange(6)[:, None] % 3, (20, 1, 2))
    user[1, ::3] = -1
    ds = sweep(nets, algorithms={"mine": (power, user)})
    allocations = map(jsppa.Allocation, power, user)
    assert_allclose(ds.lower[:, 0], list(map(jsppa.utility, nets, allocations)), rtol=1e-12)


def test_changed_results_are_scored_again_and_a_list_resumes_a_stack(tmp_path):
    out = tmp_path / "s.nc"
    sweep(algorithms={"capacity": "capacity", "mine": POWER}, out=out)
    changed = {"capacity": "capacity", "mine": POWER / 2}
    ds = sweep(list(links()), algorithms=changed, out=out, executor=Inline(interrupt_after=0))
    assert_allclose(ds.lower[:, 1], link_rates(POWER / 2).sum(axis=1))
    with pytest.raises(ValueError, match="network 0 is a different one"):
        sweep(links(noise=2), algorithms=changed, out=out)


def test_results_keep_the_labels_that_came_in(tmp_path):
    rows = [
        f"{subchannel},{cell},{user},{bs},{1 + 5 * (cell == bs)}"
        for subchannel in (1, 2)
        for cell, user in [("west", "ann"), ("west", "bo"), ("east", "cy")]
        for bs in ("west", "east")
    ]
    (path := tmp_path / "g.csv").write_text("\n".join(["subchannel,cell,user,bs,gain", *rows]))
    net, out = jsppa.load_network(path), tmp_path / "s.nc"
    sweep([net], algorithms=["equal_power"], keep=True, out=out)
    ds = sweep([net, net], algorithms=["equal_power"], keep=True, out=out)
    xr.testing.assert_identical(jsppa.load_results(out), ds)
    assert list(ds.subchannel) == [1, 2]
    assert ds.user_label.sel(cell=["west", "east"], sample=1).values.tolist() == [
        ["ann", "bo"],
        ["cy", ""],
    ]
    mixed = sweep([net, dataclasses.replace(net, labels=None)], samples=2, keep=True)
    assert sorted(mixed.cell_label.values[0]) == ["east", "west"] and not any(mixed.cell_label[1])
    released = sweep([net], methods=["equal_power"], keep=True)
    assert released.power.sel(cell=0).cell_label.item() == net.labels.cell[0]


def test_users_can_be_put_back_in_the_order_of_their_source():
    gain = np.array([[[1.0, 0], [0, 3], [7, 0]], [[0, 1], [3, 0], [0, 7]]])
    nets = jsppa.load_networks(gain, axes=("sample", "user", "bs"))
    ds = sweep(nets, algorithms=["capacity"], keep=True).sel(algorithm="capacity")
    assert_array_equal(ds.user_place, [[[0, 2], [1, -1]], [[1, -1], [0, 2]]])
    assert_allclose(ds.user_rate.where(ds.user_place == 2).sum(["cell", "user"]), [3, 3], 1e-4)
