import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from jsppa import Scenario

SITES = [(0, 0), (900, 0), (0, 1200)]


def offsets(net):
    """[cell, user] position of each user from its own site, as a complex number."""
    return (net.layout.user_xy_m - net.layout.bs_xy_m[:, None]) @ [1, 1j]


def test_the_defaults_are_table_one():
    net = Scenario().drop(seed=0)
    assert net.gain.shape == (50, 7, 4, 7)
    assert net.present.all()
    assert net.subchannel_bandwidth_hz == 200e3
    assert net.pmax == pytest.approx(39.8107, rel=1e-5)
    assert 10 * np.log10(net.noise * 1e3) == pytest.approx(-174 + 53.0103 + 10)
    assert np.hypot(*net.layout.bs_xy_m.T) == pytest.approx([0, *[1500] * 6])


def test_a_seed_gives_the_same_drop_in_every_release():
    net = Scenario().drop(seed=0)
    assert net.layout.user_xy_m[3, 2] == pytest.approx([-948.30757, 1712.83854])
    assert np.log10(net.gain).mean() == pytest.approx(-13.772417168, abs=1e-8)


@pytest.mark.parametrize("cells", [2, 3, 7, 12, 19, 57])
def test_sites_spiral_out_on_a_hexagonal_grid(cells):
    sites = Scenario(cells=cells, subchannels=1, isd_m=1000).drop().layout.bs_xy_m / 1000
    grid = np.linalg.solve([[1, 0.5], [0, 3**0.5 / 2]], sites.T)
    assert grid == pytest.approx(grid.round())
    assert pdist(sites).min() == pytest.approx(1)
    # The most neighbouring pairs that so many hexagons can have.
    assert (pdist(sites) < 1.01).sum() == int(3 * cells - (12 * cells - 3) ** 0.5)
    ring = abs(np.array([*grid, grid.sum(axis=0)])).max(axis=0).round()
    assert ring.tolist() == ([0] + [1] * 6 + [2] * 12 + [3] * 18 + [4] * 24)[:cells]


@pytest.mark.parametrize("sectors", [1, 3])
def test_users_are_uniform_in_their_hexagon(sectors):
    net = Scenario(users_per_cell=3000 // sectors, subchannels=1, sectors=sectors).drop(1)
    sites = net.layout.bs_xy_m[::sectors]
    nearest = cdist(net.layout.user_xy_m.reshape(-1, 2), sites).argmin(axis=1)
    assert (nearest == np.arange(7).repeat(3000)).all()
    around = offsets(net).ravel()
    assert 35 <= abs(around).min() < 45
    assert 850 < abs(around).max() <= 1500 / 3**0.5
    disc = around[abs(around) < 750]
    hole = np.pi * 35**2
    share = (np.pi * 750**2 - hole) / (3**0.5 / 2 * 1500**2 - hole)
    assert stats.binomtest(len(disc), len(around), share).pvalue > 1e-3
    assert stats.kstest(abs(disc) ** 2, "uniform", (35**2, 750**2 - 35**2)).pvalue > 1e-3
    assert stats.kstest(np.angle(disc), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


def test_a_ring_keeps_its_angles_at_every_distance():
    near, far = (offsets(Scenario(user_distance_m=d).drop(4)) for d in (100, 700))
    assert abs(far) == pytest.approx(700)
    assert far == pytest.approx(7 * near)
    assert len(np.unique(np.angle(far).round(6))) == 28


def test_power_changes_nothing_else():
    low, high = (Scenario(pmax_dbm=dbm).drop(3) for dbm in (20, 60))
    assert np.array_equal(low.gain, high.gain)
    assert np.array_equal(low.layout.user_xy_m, high.layout.user_xy_m)
    assert (low.pmax[0], high.pmax[0]) == pytest.approx((0.1, 1000))


def test_options_leave_the_other_draws_alone():
    plain = Scenario().drop(3)
    assert np.array_equal(Scenario(subchannels=8).drop(3).gain, plain.gain[:8])
    for change in ({"shadowing_db": 8}, {"wrap_around": True}, {"path_loss": (120, 30)}):
        net = Scenario(**change, attach_to_strongest=False).drop(3)
        assert np.array_equal(net.layout.user_xy_m, plain.layout.user_xy_m)
        ratio = net.gain / plain.gain
        assert np.allclose(ratio, ratio[0], atol=0)
        assert not np.allclose(ratio, 1)


def test_seeds_are_numbers_or_sequences():
    seeds = [0, 1, (0, 1), (1, 1), 2**100]
    assert len({Scenario().drop(seed).gain.tobytes() for seed in seeds}) == len(seeds)
    assert np.array_equal(Scenario().drop(np.array([5, 2])).gain, Scenario().drop([5, 2]).gain)


@pytest.mark.parametrize("seed", [None, -1, 0.5, "1", [], [1, -1]])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(ValueError, match="seed is"):
        Scenario().drop(seed)


@pytest.mark.parametrize(
    ("fields", "subchannels", "width_hz"),
    [
        ({"subchannels": 8}, 8, 200e3),
        ({"subchannels": 500}, 500, 200e3),
        ({"subchannel_bandwidth_hz": 180e3}, 50, 180e3),
        ({"bandwidth_hz": 20e6}, 50, 400e3),
        ({"bandwidth_hz": 10e6, "subchannels": 10}, 10, 1e6),
        ({"bandwidth_hz": 18e6, "subchannel_bandwidth_hz": 180e3}, 100, 180e3),
        ({"bandwidth_hz": 10e6, "subchannel_bandwidth_hz": 200e3, "subchannels": 50}, 50, 200e3),
    ],
)
def test_the_band_is_consistent(fields, subchannels, width_hz):
    scenario = Scenario(**fields)
    net = scenario.drop()
    assert scenario.subchannels == net.subchannels == subchannels
    assert net.subchannel_bandwidth_hz == width_hz
    assert net.noise / 10**-19.4 == pytest.approx(width_hz)


CHANGES = {
    "cells": 12,
    "users_per_cell": np.int64(2),
    "subchannels": 8.0,
    "pmax_dbm": np.float32(30),
    "isd_m": 500,
    "user_distance_m": 700,
    "min_distance_m": 400,
    "subchannel_bandwidth_hz": 15e3,
    "bandwidth_hz": 5e6,
    "noise_density_dbm_hz": -170,
    "noise_figure_db": 7,
    "path_loss": [140.7, 36.7],
    "fading": "None",
    "delay_profile": np.array([[0, 0], [500, -3]]),
    "shadowing_db": 8,
    "shadowing_correlation": 0,
    "attach_to_strongest": True,
    "wrap_around": np.True_,
    "sectors": 3,
    "beamwidth_deg": 65,
    "front_to_back_db": 30,
    "bs_xy_m": np.array(SITES),
    "user_xy_m": [[100, 0], [0, 900]],
    "sector_shape": "hexagon",
    "objective": np.str_("max_min"),
    "min_rate": np.arange(28).reshape(7, 4),
    "min_rate_mbps": np.int64(5),
    "max_sinr_db": 30,
    "circuit_power_w": 50.0,
    "amplifier_efficiency": 0.3,
    "power_levels": "on_off",
    "power_levels_dbm": [20, 30],
}


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Scenario)])
def test_any_one_field_can_be_replaced_and_stored(name):
    scenario = dataclasses.replace(Scenario(), **{name: CHANGES[name]})
    assert scenario == Scenario(**{name: CHANGES[name]}) != Scenario()
    stored = Scenario(**json.loads(json.dumps(dataclasses.asdict(scenario))))
    assert {stored, pickle.loads(pickle.dumps(scenario))} == {scenario}
    assert np.array_equal(stored.drop(2).gain, scenario.drop(2).gain)


def test_given_users_attach_to_the_strongest_site():
    users = [(800, 0), (10, 10), (1000, 50), (0, 0)]
    net = Scenario(bs_xy_m=SITES, user_xy_m=users, fading="none").drop()
    assert net.present.tolist() == [[True, True], [True, True], [False, False]]
    assert net.layout.user_xy_m[:2].tolist() == [[[10, 10], [0, 0]], [[800, 0], [1000, 50]]]
    assert np.isnan(net.layout.user_xy_m[2]).all()
    assert net.layout.isd_m is None
    assert -10 * np.log10(net.gain[0, 1, 0, 1]) == pytest.approx(128 - 37.6)
    assert -10 * np.log10(net.gain[0, 0, 1, 0]) == pytest.approx(128 - 3 * 37.6)


def test_users_given_by_cell_stay_there():
    users = [[], [(10, 0)], [(20, 0), (30, 0)]]
    net = Scenario(bs_xy_m=SITES, user_xy_m=users, shadowing_db=8).drop()
    assert net.present.sum(axis=1).tolist() == [0, 1, 2]
    again = Scenario(bs_xy_m=net.layout.bs_xy_m, user_xy_m=net.layout.user_xy_m, shadowing_db=8)
    assert np.array_equal(again.drop().gain, net.gain)


def test_random_users_surround_given_sites():
    net = Scenario(bs_xy_m=SITES, user_distance_m=200).drop()
    assert net.layout.bs_xy_m.tolist() == [list(site) for site in SITES]
    assert abs(offsets(net)) == pytest.approx(np.full((3, 4), 200))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cells": 0}, "cells is 0"),
        ({"cells": 10**12}, "past the limit"),
        ({"subchannels": 10**15}, "past the limit"),
        ({"users_per_cell": 10**9}, "past the limit"),
        ({"users_per_cell": 2.5}, "users_per_cell is 2.5"),
        ({"cells": 400, "sectors": 3}, "cells=19 gives 57"),
        ({"pmax_dbm": float("nan")}, "pmax_dbm is nan"),
        ({"pmax_dbm": "46"}, "pmax_dbm is '46'"),
        ({"isd_m": 1.5}, "isd_m in metres"),
        ({"user_distance_m": -1}, "user_distance_m is -1"),
        ({"noise_density_dbm_hz": 174}, "noise_density_dbm_hz is 174"),
        ({"bandwidth_hz": 1e7, "subchannel_bandwidth_hz": 3e5}, "not a whole number"),
        ({"bandwidth_hz": 2e7, "subchannel_bandwidth_hz": 2e5, "subchannels": 50}, "=100"),
        ({"path_loss": 3.76}, "path_loss is 3.76"),
        ({"path_loss": (-128, -37.6)}, "path_loss is"),
        ({"fading": "rician"}, "fading is 'rician'"),
        ({"delay_profile": "TDL"}, "'EPA', 'EVA', 'ETU'"),
        ({"delay_profile": [(0, 0), (3e-7, -3)]}, "not seconds"),
        ({"delay_profile": "EVA", "fading": "none"}, "fading is 'none'"),
        ({"shadowing_correlation": 1.5}, "from 0 to 1"),
        ({"wrap_around": "no"}, "True or False"),
        ({"wrap_around": True, "cells": 12}, "cells=7 or cells=19"),
        ({"wrap_around": True, "bs_xy_m": SITES}, "hexagonal layout"),
        ({"sectors": 6}, "1 or 3"),
        ({"bs_xy_m": [0, 0]}, r"list of \(x, y\)"),
        ({"bs_xy_m": SITES, "cells": 4}, "cells=3"),
        ({"user_xy_m": []}, "user_xy_m is"),
        ({"user_xy_m": [(0, 0, 1.5)]}, "user_xy_m is"),
        ({"user_xy_m": [(0, float("nan"))]}, "is nan"),
        ({"user_xy_m": [[(1, 1)], 5]}, "user_xy_m"),
        ({"user_xy_m": [[]] * 7}, "no users"),
        ({"user_xy_m": [[(1, 1)]]}, "lists for 1 cells"),
        ({"user_xy_m": SITES, "user_distance_m": 50}, "only one"),
        ({"user_xy_m": SITES, "users_per_cell": 9}, "users_per_cell is 9"),
        ({"user_xy_m": SITES, "attach_to_strongest": False}, "which cell serves whom"),
    ],
)
def test_bad_fields_are_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario(**fields)


def test_users_crowding_one_cell_are_refused_before_the_gains_are_made():
    crowd = Scenario(cells=100, subchannels=400, user_xy_m=[(50, 0)] * 200)
    with pytest.raises(ValueError, match="200 users a cell"):
        crowd.drop()


@pytest.mark.parametrize("profile", [None, "ETU"])
def test_a_slot_redraws_only_the_fading(profile):
    scenario = Scenario(cells=3, subchannels=4, shadowing_db=8, delay_profile=profile)
    still = dataclasses.replace(scenario, fading="none", delay_profile=None).drop((5, 1))
    slots = [scenario.drop((5, 1), slot=t) for t in range(1000)]
    assert np.array_equal(slots[0].gain, scenario.drop((5, 1)).gain)
    assert np.array_equal(slots[7].gain, scenario.drop((5, 1), slot=7).gain)
    assert np.array_equal(slots[7].layout.user_xy_m, still.layout.user_xy_m, equal_nan=True)
    fading = np.array([net.gain[0][still.present] for net in slots]) / still.gain[0][still.present]
    assert fading.mean(axis=0) == pytest.approx(1, abs=0.15)
    assert abs(np.corrcoef(fading[1:].ravel(), fading[:-1].ravel())[0, 1]) < 0.03
    with pytest.raises(ValueError, match="slot is -1"):
        scenario.drop(0, slot=-1)
