import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from jsppa import Scenario
from jsppa._scenario.propagation import DELAY_PROFILES

STILL = Scenario(fading="none", subchannels=1)


def still(seed=0, **fields):
    return dataclasses.replace(STILL, **fields).drop(seed)


def loss_db(net):
    """[user, bs] for the users that are present."""
    return -10 * np.log10(net.gain[0][net.present])


def users(net):
    return net.layout.user_xy_m[net.present]


def table_one_db(distance_m):
    return 128 + 37.6 * np.log10(distance_m / 1000)


def fading(**fields):
    """[subchannel, link]"""
    scenario = Scenario(users_per_cell=200, **fields)
    return (scenario.drop().gain / still(users_per_cell=200).gain).reshape(scenario.subchannels, -1)


def test_path_loss_is_the_papers():
    net = still()
    assert loss_db(net) == pytest.approx(table_one_db(cdist(users(net), net.layout.bs_xy_m)))


@pytest.mark.parametrize(
    "law",
    [
        (140, 30),
        lambda d: 50 + 30 * np.log10(d),
        lambda d: 50 + 30 * math.log10(d),
        lambda d: 50 + 30 * np.log10(d) if d > 10 else 80,
    ],
)
def test_a_path_loss_law_of_the_users(law):
    net = still(path_loss=law)
    assert loss_db(net) == pytest.approx(50 + 30 * np.log10(cdist(users(net), net.layout.bs_xy_m)))


@pytest.mark.parametrize(
    ("law", "message"),
    [(lambda d: -d, "not a gain"), (lambda d: d * np.nan, "is nan"), (lambda d: d[0], "shape")],
)
def test_a_bad_law_is_named(law, message):
    with pytest.raises(ValueError, match=f"path_loss.*{message}"):
        still(path_loss=law)


def test_fading_is_rayleigh_and_independent():
    power = fading(subchannels=6)
    assert stats.kstest(power.ravel(), "expon").pvalue > 1e-3
    assert np.corrcoef(power) == pytest.approx(np.eye(6), abs=0.04)


@pytest.mark.parametrize("profile", ["EPA", "eva", "ETU", ((0, 3), (1250, 0))])
def test_a_delay_profile_sets_the_correlation_across_subchannels(profile):
    power = fading(subchannels=10, delay_profile=profile)
    assert stats.kstest(power[7], "expon").pvalue > 1e-3
    taps = DELAY_PROFILES[profile.upper()] if isinstance(profile, str) else profile
    delay_s, share = np.array([(ns * 1e-9, 10 ** (db / 10)) for ns, db in taps]).T
    spectrum = np.exp(2j * np.pi * np.outer(200e3 * np.arange(10), delay_s)) @ share / share.sum()
    assert np.corrcoef(power)[0] == pytest.approx(abs(spectrum) ** 2, abs=0.04)


def test_one_tap_is_flat():
    power = fading(subchannels=3, delay_profile=[(100, -5)])
    assert np.allclose(power, power[0])
    assert power.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("name", "spread_ns"), [("EPA", 43), ("EVA", 357), ("ETU", 991)])
def test_named_profiles_have_their_published_delay_spread(name, spread_ns):
    delay, power_db = np.transpose(DELAY_PROFILES[name])
    variance = np.cov(delay, aweights=10 ** (power_db / 10), ddof=0)
    assert variance**0.5 == pytest.approx(spread_ns, abs=0.5)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_shadowing_is_log_normal_and_correlated_between_sites(correlation):
    net = still(
        users_per_cell=1500,
        shadowing_db=8,
        shadowing_correlation=correlation,
        attach_to_strongest=False,
    )
    shadow = loss_db(net) - table_one_db(cdist(users(net), net.layout.bs_xy_m))
    assert stats.kstest(shadow[:, 3], stats.norm(0, 8).cdf).pvalue > 1e-3
    expected = correlation + (1 - correlation) * np.eye(7)
    assert np.cov(shadow.T) / 64 == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("sectors", [1, 3])
def test_shadowed_users_attach_to_the_strongest_cell(sectors):
    fields = {"users_per_cell": 20, "shadowing_db": 8, "sectors": sectors}
    moved, home = still(**fields), still(**fields, attach_to_strongest=False)
    assert (loss_db(moved).argmin(axis=1) == moved.present.nonzero()[0]).all()
    assert len(set(moved.present.sum(axis=1))) > 1
    assert np.array_equal(np.isnan(moved.layout.user_xy_m[..., 0]), ~moved.present)

    def everyone(net):
        return sorted(np.hstack([users(net), loss_db(net)]).tolist())

    assert everyone(moved) == everyone(home)


def test_attachment_ignores_the_fading():
    faded = Scenario(shadowing_db=8).drop()
    assert np.array_equal(users(faded), users(still(shadowing_db=8)))


@pytest.mark.parametrize("sites", [7, 19])
def test_wrap_around_agrees_with_a_colouring_of_the_infinite_grid(sites):
    """The grid point (i, j) is a copy of the site with the same (i + step j) modulo `sites`."""
    net = still(cells=sites, users_per_cell=100, wrap_around=True)
    basis = 1500 * np.array([[1, 0], [0.5, 3**0.5 / 2]])
    step = {7: 5, 19: 8}[sites]
    grid = np.array(list(itertools.product(range(-9, 10), repeat=2)))
    colours = (net.layout.bs_xy_m @ np.linalg.inv(basis)).round() @ [1, step] % sites
    assert len(set(colours)) == sites
    copies = [grid[grid @ [1, step] % sites == colour] @ basis for colour in colours]
    nearest = np.transpose([cdist(users(net), places).min(axis=1) for places in copies])
    assert np.allclose(loss_db(net), table_one_db(nearest))


@pytest.mark.parametrize(("sites", "sectors"), [(7, 1), (19, 1), (7, 3), (19, 3)])
def test_wrap_around_makes_every_site_alike(sites, sectors):
    spots = still(cells=sites).layout.bs_xy_m + np.array([310, 170])
    net = still(cells=sites, sectors=sectors, user_xy_m=spots, wrap_around=True)
    heard = np.sort(loss_db(net), axis=1)
    assert heard.shape == (sites, sites * sectors)
    assert np.allclose(heard, heard[0])


@pytest.mark.parametrize(
    ("bearing_deg", "pattern_db"),
    [(0, [0, 20, 20]), (35, [3, 17.694, 20]), (-70, [12, 20, 6.122]), (180, [20, 8.816, 8.816])],
)
def test_sectors_have_the_3gpp_pattern(bearing_deg, pattern_db):
    spot = 1000 * np.array([[np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))]])
    assert loss_db(still(cells=1, sectors=3, user_xy_m=spot))[0] - 128 == pytest.approx(
        pattern_db, abs=1e-3
    )


def test_the_pattern_can_be_changed():
    net = still(cells=1, sectors=3, user_xy_m=[(0, 1000)], beamwidth_deg=60, front_to_back_db=30)
    assert loss_db(net)[0] - 128 == pytest.approx([27, 3, 30])


@pytest.mark.parametrize("distance", [None, 400])
@pytest.mark.parametrize(("sites", "cells"), [(7, 21), (19, 57)])
def test_each_sector_has_its_users_in_front_of_it(sites, cells, distance):
    net = still(cells=sites, sectors=3, user_distance_m=distance)
    assert net.gain.shape == (1, cells, 4, cells)
    assert net.layout.boresight_deg.tolist() == [0, 120, 240] * sites
    around = (net.layout.user_xy_m - net.layout.bs_xy_m[:, None]) @ [1, 1j]
    off = np.angle(around * np.exp(-1j * np.radians(net.layout.boresight_deg))[:, None], deg=True)
    assert -60 <= off.min() < -50 < 50 < off.max() <= 60


def test_the_sectors_of_a_site_share_its_shadowing():
    shadowed = still(sectors=3, shadowing_db=8, attach_to_strongest=False)
    shadow = (loss_db(shadowed) - loss_db(still(sectors=3))).reshape(-1, 7, 3)
    assert np.allclose(shadow, shadow[..., :1])
    assert shadow.std() == pytest.approx(8, rel=0.15)


def test_a_delay_profile_has_a_size_limit():
    with pytest.raises(
        ValueError, match="delay_profile has 1,000,000 taps, past the limit of 10,000"
    ):
        Scenario(delay_profile=[(0, 0)] * 10**6)
    with pytest.raises(ValueError, match="200 taps, past the limit of 102 for 9,800,000 gains"):
        Scenario(subchannels=50_000, delay_profile=[(0, 0)] * 200)
