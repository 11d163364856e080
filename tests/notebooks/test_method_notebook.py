"""07_branch_and_bound, against closed forms, a grid and the package."""

import numpy as np
import pytest
from notebook_tools import run

import jsppa

PROBES = """
margins = []
for _ in range(300):
    g, cost = 10 ** rng.uniform(-2, 2, (3, 3)), rng.uniform(0, 3, 3)
    low, high = np.sort(rng.random((2, 3)) ** 3, axis=0)
    points = low + (high - low) * rng.uniform(-0.3, 1.3, (200, 3)).clip(0, 1)
    margins.append([b(g, cost, low, high) - value(g, cost, points).max() for b in bounds.values()])
needed = [len(search(toy, price, bound, 0.01)[2]) for bound in bounds.values()]
point = most * rng.random(cells)
parts = [cluster_value(point, inside, mu)[0] for inside, mu in zip(clusters, pay)]
first, steps = clusters[0], 1e-6 * np.eye(cells)
slope = cluster_value(point, first, pay[0])[1]
differences = [(cluster_value(point + h, first, pay[0])[0] - parts[0]) / 1e-6 for h in steps]
lowered = [temptation(c, 0.99 * mu, [p])[0] for c, mu, (_, p) in zip(clusters, pay, at_guess)]
"""
NAMES = """ours package height margins needed check duals three duality_gaps branches net certified
point parts slope differences excess factors tops trapped deals choices lowered"""


@pytest.fixture(scope="module")
def got(tmp_path_factory):
    folder = tmp_path_factory.mktemp("method")
    settings = {"price": 1.5, "most_links": 4, "subchannels": 4, "tol": 0.05, "time_limit": 300}
    return run("07_branch_and_bound", folder, NAMES, PROBES, **settings)


def test_a_climb_from_full_power_is_trapped_where_the_wrong_cell_sends_alone(got):
    own = np.array([30, 12])
    alone = 1 / (1.5 * np.log(2)) - 1 / own  # Water-filling
    high, low = np.log2(1 + own * alone) - 1.5 * alone
    assert got.trapped[-1] and not got.trapped.all()
    assert got.tops == pytest.approx(np.where(got.trapped, low, high), abs=0.01)


def test_the_plain_search_is_valid_and_agrees_with_the_package(got):
    assert np.min(got.margins) > -1e-12
    assert got.needed[0] > 10 * got.needed[1]
    assert got.height.max() <= got.ours < got.height.max() + 1e-3
    assert got.ours == pytest.approx(got.package, abs=1e-5)
    ours, package = got.check["Ours"], got.check["capacity"]
    assert len(ours) == 3 and (ours.upper < 1.0002 * ours.lower).all()
    assert (ours.lower <= package.upper).all() and (package.lower <= ours.upper).all()


def test_branching_closes_the_duality_gap(got):
    shared, whole = 3 * np.log2(1 + 15 / 1.5), 2 * np.log2(1 + 15 / 2) + np.log2(1 + 15)
    assert min(got.duals) == pytest.approx(shared, rel=1e-4)
    assert got.three.lower == pytest.approx(whole, rel=1e-5)
    assert got.duality_gaps[0] == pytest.approx(100 * (shared / whole - 1))
    assert whole <= max(got.branches.values()) < whole + 0.01


def test_a_payment_closes_the_cut_between_two_cells(got):
    unpaid, paid = (np.array(parts) for parts in got.deals.values())
    best = unpaid.sum(axis=0).max()
    assert unpaid.max(axis=1).sum() > best + 0.5
    assert paid.max(axis=1).sum() == pytest.approx(best, abs=1e-5)


def test_a_cluster_gains_only_far_from_the_peak_and_at_the_slope_in_the_table(got):
    near, far, slope = (
        got.choices[f"{name} (%)"].values
        for name in ("Gain near the peak", "Gain anywhere", "Slope")
    )
    assert near == pytest.approx(0, abs=1e-3) and far.max() > 0.1
    assert (far - got.lowered) / 0.01 == pytest.approx(slope, rel=0.05, abs=0.1)
    uphill = (got.factors - 1) * slope.sum() > 0
    assert uphill.any() and (got.excess[uphill] > far.sum()).all()


def test_the_payments_cancel_and_narrow_the_cut(got):
    net = got.net
    power = got.point * net.pmax / net.subchannels
    alone = jsppa.Network(net.gain[:1], net.noise[:1], net.pmax)
    priced = jsppa.sum_rate(alone, jsppa.Allocation(power)) - got.certified.prices @ power
    assert net.cells == 19 and sum(got.parts) == pytest.approx(priced)
    assert got.slope == pytest.approx(got.differences, abs=1e-3)
    assert 0 <= got.excess[got.factors == 1][0] < got.excess[0] / 2
    assert got.certified.gap <= 0.05
    assert f"proved a gap of {got.certified.gap:.2%}" in got.text
    assert got.images == 6
