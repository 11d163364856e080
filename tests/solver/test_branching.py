"""Small problems close, and no branch loses an allocation on the way. See docs/branching.md."""

import dataclasses
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from brute_force import random_network
from fair_reference import check, random_problem
from scipy.optimize import brentq

import jsppa
from jsppa import Scenario
from jsppa._solver import solve
from jsppa._solver.clock import Clock
from jsppa._solver.cuts import Cuts
from jsppa._solver.driver.tree import Tree
from jsppa._solver.heuristics.incumbent import Incumbent
from jsppa._solver.oracles.enumeration import enumerating_oracle
from jsppa._solver.problem import Prices
from jsppa._solver.splits import AddCuts, CountSplit, PowerSplit, SinrSplit, UserSplit
from jsppa._solver.units import Scaling


def sinrs(problem, power, user):
    """[..., subchannel, cell] from the gains alone."""
    gain = problem.gain[*np.indices(user.shape[-2:]), user]
    received = gain * power[..., None, :]
    own = np.einsum("...kk->...k", received)
    return own / (1 + (received * (1 - np.eye(problem.cells))).sum(axis=-1))


def holds(problem, power, user):
    """Whether a branch has this allocation, in which no link is over the cap."""
    named = problem.own[*np.indices(user.shape), user] > 0
    counts = (user[..., None] == np.arange(problem.weights.shape[1])).sum(axis=0)
    limits = [
        (power, *problem.domain),
        (np.minimum(sinrs(problem, power, user), problem.max_sinr), *problem.sinr_limits),
        (counts, problem.cuts.least[0], problem.cuts.most[0]),
    ]
    return named.all() and all(((low <= x) & (x <= high)).all() for x, low, high in limits)


def random_prices(rng, problem):
    shape = problem.weights.shape
    bonus = rng.exponential(size=(3, *shape)) * (rng.random((3, *shape)) < 0.6)
    bonus[0] *= rng.choice([-1, 1], shape)
    power = rng.exponential(size=problem.cells) * (rng.random(problem.cells) < 0.7)
    return Prices(power, 10 ** rng.uniform(-3, 0, shape), bonus)


def small_network(rng, seed):
    net = random_network(rng, *[(3, 1, 2), (3, 2, 2), (2, 3, 2), (4, 2, 3)][seed % 4])
    if seed % 5 == 0:
        net = dataclasses.replace(net, gain=net.gain[[0] * net.subchannels], noise=net.noise[0])
    if seed % 3 == 0:
        net = dataclasses.replace(net, power_levels=net.pmax.min() * np.array([0.02, 0.1, 0.24]))
    return net


@pytest.mark.parametrize("seed", range(24))
def test_the_oracle_brackets_the_best_of_many_points_with_any_bonuses(seed):
    rng = np.random.default_rng([4, seed])
    problem = Scaling(small_network(rng, seed)).problem
    shape, cells = problem.weights.shape, np.arange(problem.cells)
    thresholds = rng.uniform(0.05, 0.9, shape) * np.log1p(problem.own).mean(axis=0)
    cuts = Cuts.none(problem.subchannels, shape).with_thresholds(thresholds, 0 * thresholds)
    prices = random_prices(rng, problem)
    *_, last = enumerating_oracle(
        problem.changed(cuts=cuts), prices, problem.domain.least, 1e-4, Clock()
    )
    power = 10 ** rng.uniform(-5, 0.3, (4000, *last.points.shape))
    power *= rng.random(power.shape) < 0.8
    power = problem.round_down(np.vstack([power, [last.points]]).clip(*problem.domain))
    worth = []
    for user in range(shape[1]):
        rate = np.log1p(sinrs(problem, power, np.full(last.points.shape, user)))
        share = np.minimum(rate / thresholds[:, user], 1)
        terms = [1, share, np.where(share > 1 - 1e-9, 1, 0.5)]
        earned = sum(
            bonus[cells, user] * term for bonus, term in zip(prices.bonus, terms, strict=True)
        )
        worth.append(prices.weights[:, user] * rate + earned)
    best = (np.max(worth, axis=0).sum(axis=2) - power @ prices.power).max(axis=0)
    assert (best <= last.bounds + 1e-9).all()
    assert last.bounds.sum() <= best.sum() + 1.1e-4


def random_split(rng, problem, power, user):
    """One that passes close to this allocation."""
    link = int(rng.integers(problem.subchannels)), int(rng.integers(problem.cells))
    some_user, near = int(rng.integers(problem.weights.shape[1])), rng.lognormal(0, 0.3)
    count = int((user[:, link[1]] == some_user).sum() - rng.integers(2))
    splits = [UserSplit(*link, some_user), CountSplit(link[1], some_user, count)]
    if problem.levels is None:
        splits.append(SinrSplit(*link, some_user, near * sinrs(problem, power, user)[link]))
    else:
        splits.append(PowerSplit(*link, near * power[link]))
    return splits[rng.integers(3)]


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "max_min"])
def test_splits_propagation_and_cuts_keep_an_allocation_and_bound_it(objective):
    narrowed = 0
    for seed in range(60):
        rng = np.random.default_rng([5, seed])
        net = dataclasses.replace(small_network(rng, seed), objective=objective, min_rate=1e-3)
        scaling = Scaling(net)
        root, users = scaling.problem, net.users_per_cell
        user = rng.permuted(np.indices(root.domain.most.shape)[0] % users, axis=0)
        power = rng.dirichlet(np.ones(net.subchannels), net.cells).T * 0.999
        power = np.maximum(root.round_down(power), 0 if root.levels is None else root.lowest_level)
        power = root.round_down(power / np.maximum(power.sum(axis=0), 1))
        served = user[..., None] == np.arange(users)
        rates = (np.log1p(sinrs(root, power, user))[..., None] * served).sum(axis=0)
        minimums = rates * rng.choice([0, 0.5, 0.999999], rates.shape)
        minimums[0, 0] = 0.999999 * rates[0, 0]
        utility = dataclasses.replace(scaling.utility, min_rate=minimums)
        value = utility.value(rates)
        if not rates.all():
            continue
        tree, split = Tree(root, utility, None, Clock()), AddCuts()
        orders = list(map(list, itertools.permutations(range(net.subchannels))))
        for _ in range(25):
            # Twins may have to change places.
            parts = split.parts(tree.current.problem)
            part, order = next(
                (part, order)
                for order in orders[: None if seed % 5 == 0 else 1]
                for part in parts
                if holds(part, power[order], user[order])
            )
            power, user, tree.current.problem = power[order], user[order], part
            guesses = rates * rng.lognormal(0, 0.5, rates.shape)
            assert tree.narrow(0.999999 * value, guesses, value * rng.lognormal())
            problem = tree.current.problem
            assert holds(problem, power, user)
            narrowed += (problem.domain.most < part.domain.most).any()
            prices = random_prices(rng, problem)
            prices.bonus[1:] *= problem.cuts.has_least[1:]
            for _ in tree.tighten(prices.times(value), power, 1e-3):
                assert tree.current.upper >= value
            split = random_split(rng, problem, power, user)
    assert narrowed > 50


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
@pytest.mark.parametrize("seed", range(16))
def test_the_tree_keeps_the_optimum_though_no_incumbent_stands_for_it(seed, monkeypatch):
    """Its prices are now the best, so its bounds come close. Each cutoff is 0.2% too low."""
    rng = np.random.default_rng([7, seed])
    subchannels, cells, users = [(4, 1, 3), (3, 2, 2), (2, 3, 2), (3, 2, 3)][seed % 4]
    gain = rng.exponential(size=(subchannels, cells, users, cells)) * 10 ** rng.uniform(0.5, 2.5)
    net = jsppa.Network(gain, power_levels=[0.03, 0.2, 0.5] if seed % 5 == 0 else None)
    least = 0.9 * jsppa.capacity(dataclasses.replace(net, objective="max_min"), tol=0.05).lower
    problem = [{"objective": "max_min"}, {"objective": "proportional_fair"}, {"min_rate": least}]
    net = dataclasses.replace(net, **problem[seed % 3])
    optimum = jsppa.capacity(net, tol=0.05).lower
    offer, advance, branches = Incumbent.offer, Tree.advance, itertools.count()
    monkeypatch.setattr(
        Incumbent,
        "offer",
        lambda self, found: offer(self, found._replace(value=0.998 * found.value)),
    )
    monkeypatch.setattr(Tree, "advance", lambda *args: next(branches) < 25 and advance(*args))
    monkeypatch.setattr(solve, "_offer_equal_power", lambda *args: None)
    assert jsppa.capacity(net, tol=1e-5).upper >= optimum


def one_cell_optimum(net):
    """Max-min over every assignment of users, each by water-filling to a common rate."""
    snr = net.gain[:, 0, :, 0] * net.pmax / net.noise[:, 0]

    def power_for(rate, gains):
        gains = np.sort(gains)[::-1]
        levels = 2 ** ((rate - np.log2(gains).cumsum()) / np.arange(1, len(gains) + 1))
        return np.maximum(levels.min() - 1 / gains, 0).sum()

    best = 1e-9
    for user in itertools.product(range(snr.shape[1]), repeat=len(snr)):
        gains = [snr[np.equal(user, m), m] for m in range(snr.shape[1])]

        def excess(rate, gains=gains):
            return sum(power_for(rate, own) for own in gains) - 1

        if all(map(len, gains)) and excess(best) < 0:
            best = brentq(excess, best, 200, xtol=1e-12)
    return best


@pytest.mark.parametrize("seed", range(4))
def test_one_cell_closes_on_the_best_of_all_assignments(seed):
    net = Scenario(cells=1, users_per_cell=4, subchannels=6, objective="max_min").drop(seed)
    bounds, optimum = jsppa.capacity(net, tol=1e-5), one_cell_optimum(net)
    assert optimum * (1 - 1e-5) <= bounds.lower <= optimum * (1 + 1e-9) <= bounds.upper * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_two_cells_close_on_the_best_of_all_assignments(seed):
    rng = np.random.default_rng([6, seed])
    net = random_problem(rng, 2, 2, 2)
    bounds = jsppa.capacity(net, tol=1e-3)
    assert bounds.status in ("converged", "infeasible")
    check(net, bounds, rng, assignments=None, starts=2)


TEXTBOOK = Scenario(cells=1, users_per_cell=10, subchannels=16, objective="max_min")


def test_the_textbook_problem_closes_by_default():
    assert jsppa.capacity(TEXTBOOK.drop(1)).gap <= 0.01


def test_only_a_default_solve_gives_up_and_its_advice_works(monkeypatch):
    monkeypatch.setattr(solve, "_PATIENCE", -1.0)
    net = TEXTBOOK.drop(1)
    with pytest.warns(jsppa.LooseBoundWarning, match="rounding_limit .* pass tol=0.01 to go on"):
        assert jsppa.capacity(net).gap > 0.1
    bounds = jsppa.capacity(net, tol=0.01)
    assert bounds.status == "converged"
    _, lower, upper = np.transpose(bounds.history)
    assert (np.diff(lower) >= 0).all()
    assert (np.diff(upper) <= 0).all()


def test_a_large_problem_with_a_tol_stops_only_at_its_time_limit():
    net = Scenario(cells=4, subchannels=20, pmax_dbm=30, objective="max_min").drop(seed=0)
    with pytest.warns(jsppa.LooseBoundWarning, match="time_limit"):
        jsppa.capacity(net, tol=1e-7, time_limit=2, progress=False)


@pytest.mark.parametrize("levels", [None, "on_off"])
def test_a_minimum_that_takes_every_subchannel_leaves_a_proved_zero(levels):
    gain, least = np.full((3, 1, 2, 1), 30.0), [[0.99 * 3 * np.log2(11), 0]]
    net = jsppa.Network(gain, objective="max_min", min_rate=least, power_levels=levels)
    bounds = jsppa.capacity(net)
    assert (bounds.lower, bounds.upper, bounds.status) == (0, 0, "converged")


def test_a_token_minimum_does_no_worse_than_a_small_one():
    small, token = (jsppa.capacity(Scenario(min_rate=rate).drop(0)) for rate in (1e-3, 1e-9))
    assert token.status == "converged"
    assert token.lower >= small.lower * (1 - 1e-3)


def test_links_at_the_edge_of_the_feasible_close_in_few_nodes():
    fields = {"users_per_cell": 1, "subchannels": 1, "objective": "energy_efficiency"}
    bounds = jsppa.capacity(Scenario(min_rate=1, **fields).drop(10))
    assert bounds.status == "converged"
    assert bounds.nodes < 10_000


@pytest.mark.skipif("JSPPA_REFERENCE_DATA" not in os.environ, reason="no reference data")
@pytest.mark.parametrize("name", ["sparc_7", "max_min_zero", "max_min_wide_1", "max_min_wide_2"])
def test_networks_that_once_stalled_close_over_their_known_values(name):
    with np.load(Path(os.environ["JSPPA_REFERENCE_DATA"]) / "stalls.npz") as stored:
        fields = {key.split("/")[1]: stored[key][()] for key in stored if key.startswith(name)}
    reached = fields.pop("reached")
    bounds = jsppa.capacity(jsppa.Network(**fields), tol=0.01, progress=False)
    assert bounds.status == "converged"
    assert bounds.upper >= reached
