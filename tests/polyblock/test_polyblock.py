import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from published import MAPEL_GAINS

import jsppa
from jsppa import polyblock
from jsppa._model.allocation import link_rates
from jsppa._model.network import snr
from jsppa.polyblock import _repaired, _vertices
from jsppa.polyblock._boundary import project_towards_one
from jsppa.polyblock._repaired import solve_by_polyblocks


def random_network(seed, cells, users=1, subchannels=1):
    """Weighted, with unequal budgets and noise, and links stronger than the interference."""
    rng = np.random.default_rng(seed)
    gain = rng.exponential(size=(subchannels, cells, users, cells))
    gain *= 1 + 5 * np.eye(cells)[:, None]
    noise, weights = rng.uniform(0.2, 2, (2, cells, users))
    return jsppa.Network(gain, noise, rng.uniform(0.5, 5, cells), weights)


def one_link_a_cell(cells, seed=0, **fields):
    return jsppa.Scenario(cells=cells, users_per_cell=1, subchannels=1, **fields).drop(seed)


def grid_sinr(net, subchannel, levels):
    """[point, cell, user] SINRs over a grid of powers, computed without the package."""
    power = np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=net.cells)))
    received = net.gain[subchannel] * (power * net.pmax)[:, None, None, :]
    signal = np.einsum("pkmk->pkm", received)
    return signal / (net.noise[subchannel] + received.sum(axis=3) - signal)


def grid_optimum(net, levels=21):
    """A lower bound on (P2) that is close to it."""
    return sum(
        (net.weights * np.log2(1 + grid_sinr(net, subchannel, levels))).max(2).sum(1).max()
        for subchannel in range(net.subchannels)
    )


def solve(net, tol=1e-2, time_limit=60):
    found, upper, status, _, _ = solve_by_polyblocks(net, tol, time_limit)
    assert (found.power <= net.pmax).all()
    assert ((found.user >= 0) == (found.power > 0)).all()  # Equation (10)
    return link_rates(net, found).sum(), upper, status


def perron_scale(link, vertex):
    """The largest λ in closed form: one over the largest Perron root among the K power limits."""
    own = np.diag(link)
    cross = link - np.diag(own)
    matrices = [(vertex / own)[:, None] * (cross + limit) for limit in np.eye(len(own))]
    return 1 / np.abs(np.linalg.eigvals(matrices)).max()


@pytest.mark.parametrize("pmax_dbm", [0, 46, 80])
@pytest.mark.parametrize("cells", [1, 2, 3, 7])
def test_algorithm_2_the_fast_projection_and_the_closed_form_agree(cells, pmax_dbm):
    net = one_link_a_cell(cells, seed=cells, pmax_dbm=pmax_dbm)
    link = snr(net)[0, :, 0]
    vertex = np.diag(link).copy()
    found = polyblock.project(net, vertex)
    assert found.status == "converged"
    assert (np.diff(found.scales) > 0).all()
    assert found.scales[-1] == pytest.approx(perron_scale(link, vertex), rel=1e-6)
    fast = project_towards_one(link.copy(), vertex, np.empty(cells))
    assert fast == pytest.approx(found.scales[-1], rel=1e-6)
    assert (jsppa.sinr(net, found.allocation)[0] >= found.point * (1 - 1e-9)).all()


def test_algorithm_2_uses_only_the_links_served():
    net = random_network(0, cells=3, users=2)
    found = polyblock.project(net, [30, 0, 20], user=[1, -1, 0])
    assert found.allocation.user.tolist() == [[1, -1, 0]]
    assert jsppa.sinr(net, found.allocation)[0] == pytest.approx(found.point, rel=1e-6)
    assert (found.powers[-1] / net.pmax).max() == pytest.approx(1)


@pytest.mark.parametrize("algorithm", [polyblock.as_printed, polyblock.repaired])
def test_recorded_projections_are_on_the_boundary_of_algorithm_2(algorithm):
    net = random_network(1, cells=2, users=2)
    for step in algorithm(net, 1e-2, record=True).history[:10]:
        found = polyblock.project(net, step.projection, step.users[step.chosen])
        assert found.scales[-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_each_recorded_polyblock_holds_every_better_allocation(seed):
    net, tol = random_network(seed, cells=3, users=2), 1e-2
    result, cells = polyblock.repaired(net, tol, record=True), np.arange(3)
    plain = polyblock.repaired(net, tol)
    assert (plain.lower, plain.upper, plain.nodes) == (result.lower, result.upper, result.nodes)
    assert len(result.history) == result.nodes
    sinr, checked = grid_sinr(net, 0, 9), 0
    for step in result.history:
        values = (net.weights[cells, step.users] * np.log2(1 + step.vertices)).sum(axis=1)
        assert values[step.chosen] == pytest.approx(values.max())
        assert step.upper == pytest.approx(values.max())
        for user in itertools.product(range(2), repeat=3):
            points = sinr[:, cells, user]
            better = np.log2(1 + points) @ net.weights[cells, user] > step.lower * (1 + tol)
            points = points[better, None]
            under = (points <= step.vertices * (1 + 1e-9)) & (step.users == user)
            assert (under | (points == 0)).all(axis=2).any(axis=1).all()
            checked += len(points)
    assert checked or result.history[0].lower * (1 + tol) >= grid_optimum(net, 9)


@pytest.mark.parametrize("seed", range(3))
def test_as_printed_converges_for_two_cells(seed):
    net = random_network(seed, cells=2, users=2)
    result = polyblock.as_printed(net, 1e-3, 20_000)
    assert result.status == "converged"
    assert result.gap < 1e-2
    assert result.lower == jsppa.sum_rate(net, result.allocation)
    assert result.upper >= grid_optimum(net, 101)


def test_as_printed_stalls_for_three_cells_and_the_repair_does_not():
    net = one_link_a_cell(3)
    stalled = polyblock.as_printed(net, max_iterations=300, record=True)
    assert stalled.status == "iteration_limit"
    assert stalled.history[-1].vertex.min() < 1e-20
    assert stalled.history[-1].upper == pytest.approx(stalled.history[-100].upper, rel=1e-6)
    fixed = polyblock.repaired(net)
    assert fixed.status == "converged"
    assert stalled.upper > 1.1 * fixed.upper


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_a_grid(seed):
    net = random_network(seed, cells=2 + seed % 2, users=1 + seed % 3, subchannels=3)
    lower, upper, status = solve(net, tol=3e-3)
    assert status == "converged"
    assert lower <= upper <= lower * 1.003
    assert grid_optimum(net) <= upper * (1 + 1e-10)


def test_the_published_weighted_example():
    weights = np.array([[1], [1], [2], [2]]) / 6
    net = jsppa.Network(np.transpose(MAPEL_GAINS)[None, :, None], 1e-4, [0.7, 0.8, 0.9, 1], weights)
    result = polyblock.repaired(net)
    assert result.status == "converged"
    assert result.lower <= 4.656 and result.upper >= 4.65599


@pytest.mark.parametrize("pmax_dbm", [20, 46, 100])
def test_agrees_with_branch_and_bound(pmax_dbm):
    net = jsppa.Scenario(cells=3, subchannels=8, pmax_dbm=pmax_dbm).drop(1)
    ours, theirs = jsppa.paper_bounds(net, 1e-2, method="polyblock"), jsppa.paper_bounds(net, 1e-6)
    assert ours.status == "converged"
    assert theirs.upper / (1 + 1e-6) <= ours.upper <= theirs.upper * 1.01
    assert ours.lower == jsppa.sum_rate(net, ours.allocation)


def test_agrees_with_the_reference_cases(reference_data):
    cases = np.load(reference_data / "cellular.npz")
    for name in {key.split("/")[0] for key in cases}:
        lower, upper, _ = solve(jsppa.Network(cases[f"{name}/gain"]), time_limit=0.2)
        low, high = cases[f"{name}/relaxed"]
        assert lower <= high * (1 + 1e-9) and upper >= low * (1 - 1e-9), name


def degenerate_networks():
    gain = random_network(0, cells=3, users=2, subchannels=2).gain
    yield "no gain", jsppa.Network(0 * gain)
    yield "no budget", jsppa.Network(gain, pmax=0)
    yield "no weight", jsppa.Network(gain, weights=0)
    yield "one budget zero", jsppa.Network(gain, pmax=[1, 0, 2])
    yield "some weights zero", jsppa.Network(gain, weights=[[0, 0], [0, 1], [2, 1]])
    yield "an empty cell", jsppa.Network(gain * np.array([1, 0, 1])[:, None, None])
    yield "a dead subchannel", jsppa.Network(gain * np.array([0, 1])[:, None, None, None])
    yield "no interference", jsppa.Network(gain * np.eye(3)[:, None])
    yield "identical users", jsppa.Network(np.ones((2, 3, 2, 3), dtype=int))
    yield "one cell", jsppa.Network(gain[:, :1, :, :1])
    yield "tiny gains and noise", jsppa.Network(np.asfortranarray(gain) * 1e-18, noise=1e-18)
    yield "drowned in noise", jsppa.Network(gain * 1e-9)
    yield "almost no noise", jsppa.Network(gain, noise=1e-12)


@pytest.mark.parametrize("net", [pytest.param(net, id=name) for name, net in degenerate_networks()])
def test_degenerate_networks(net):
    lower, upper, status = solve(net)
    assert status == "converged"
    assert grid_optimum(net, 6) <= upper * (1 + 1e-3) <= lower * 1.012
    first = jsppa.Network(net.gain[[0]], net.noise[[0]], net.pmax, net.weights)
    printed, fixed = polyblock.as_printed(first, max_iterations=20), polyblock.repaired(first)
    assert fixed.status == "converged"
    assert printed.lower <= fixed.upper and fixed.lower <= printed.upper


@pytest.mark.parametrize("count", [1, 2, 7, 20, 64, 100])
def test_first_vertices_are_the_best_and_keep_their_order_through_ties(count):
    rate = np.random.default_rng(0).integers(1, 4, (3, 4)).astype(float)
    users, values = _vertices.first_vertices(rate, count)
    assert values.tolist() == sorted(map(sum, itertools.product(*rate)), reverse=True)[:count]
    assert (rate[np.arange(3), users].sum(axis=1) == values).all()
    assert (users == _vertices.first_vertices(rate, 64)[0][:count]).all()


@pytest.mark.parametrize("seed", range(5))
def test_first_vertices_may_join_one_at_a_time(seed, monkeypatch):
    monkeypatch.setattr(_repaired, "FIRST_BATCH", 1)
    net = random_network(seed, cells=3, users=4)
    result = polyblock.repaired(net, record=True)
    assert result.status == "converged"
    assert len(result.history[0].vertices) == 1
    assert min(step.upper for step in result.history) >= result.upper >= grid_optimum(net)


@pytest.mark.parametrize("time_limit", [1e-9, 0.2])
@pytest.mark.parametrize("cells", [7, 19])
def test_a_large_network_stops_at_its_limit_with_valid_bounds(cells, time_limit):
    net = jsppa.Scenario(cells=cells).drop(0)
    lower, upper, status = solve(net, time_limit=time_limit)
    assert status == "time_limit"
    full_power = jsppa.Allocation(np.tile(net.pmax, (net.subchannels, 1)))
    assert upper > max(lower, link_rates(net, full_power).sum()) and lower > 0


def test_memory_and_rounding_stop_it_with_valid_bounds(monkeypatch):
    net = jsppa.Network(np.eye(2)[None, :, None] * 3 + 1e-15)
    assert polyblock.repaired(net, tol=1e-16).status == "precision_limit"
    monkeypatch.setattr(_vertices, "MAX_BYTES", 5000)
    net = random_network(3, cells=3, users=2, subchannels=4)
    lower, upper, status = solve(net, tol=1e-6)
    assert status == "memory_limit"
    assert upper >= max(lower, grid_optimum(net))
    for algorithm in (polyblock.as_printed, polyblock.repaired):
        assert algorithm(one_link_a_cell(3), record=True).status == "memory_limit"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_it():
    code = (
        "import jsppa, signal; from jsppa.polyblock._repaired import solve_by_polyblocks as solve\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "net = jsppa.Scenario().drop(0); solve(net, 1e-2, 1e-3); print(flush=True)\n"
        "solve(net, 1e-2, 600)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=10)[1]
        finally:
            child.kill()


TWO = random_network(0, cells=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: polyblock.repaired(random_network(0, 2, subchannels=2)), "2 subchannels: pass"),
        (lambda: polyblock.repaired(TWO.gain), "pass a Network"),
        (lambda: polyblock.repaired(TWO, tol=0), "tol is 0"),
        (lambda: polyblock.as_printed(TWO, max_iterations=0), "max_iterations is 0"),
        (lambda: polyblock.as_printed(random_network(0, 19, 4)), "first vertices"),
        (lambda: polyblock.project(TWO, [1, 2, 3]), "vertex has shape"),
        (lambda: polyblock.project(TWO, [0, 0]), "not all 0"),
        (lambda: polyblock.project(TWO, [1, 2], user=[0, 1]), r"user\[1\] is 1"),
        (lambda: polyblock.project(jsppa.Network(TWO.gain, pmax=[1, 0]), [1, 2]), "no signal"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
