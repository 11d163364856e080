"""Fair problems solved without the package's solver or its rate function.

`best_known` enumerates the users of every link, and refines powers with SLSQP. What it returns is
reached by an allocation that meets every minimum rate, so no valid upper bound is under it.
"""

import dataclasses
import itertools

import numpy as np
from brute_force import random_network, random_powers
from scipy.optimize import minimize

OBJECTIVES = ("sum_rate", "proportional_fair", "max_min")


def link_sinr(net, power, user):
    """[..., subchannel, cell] SINRs of [..., subchannel, cell] powers and users."""
    served = np.arange(net.subchannels)[:, None], np.arange(net.cells), user
    received = net.gain[served] * power[..., None, :]
    own = np.eye(net.cells)
    return (received * own).sum(-1) / (net.noise[served] + (received * (1 - own)).sum(-1))


def rates_of(net, power, user):
    """[..., cell, user] rates in bit/s/Hz. A user of -1 is nobody."""
    rate = np.log1p(np.minimum(link_sinr(net, power, user), net.max_sinr or np.inf)) / np.log(2)
    return (rate[..., None] * (user[..., None] == np.arange(net.users_per_cell))).sum(axis=-3)


def min_rates(net):
    return np.zeros(net.weights.shape) if net.min_rate is None else net.min_rate


def value_of(net, rates):
    """[...] the objective, whatever the minimum rates; for energy efficiency, its numerator."""
    counts = net.gain.any(axis=(0, 3)) & (net.weights > 0)
    rates, weights = rates[..., counts], net.weights[counts]
    if net.objective in ("sum_rate", "energy_efficiency") or not counts.any():
        return rates @ weights
    if net.objective == "max_min":
        return (rates / weights).min(axis=-1)
    return np.prod(rates ** (weights / weights.sum()), axis=-1)


def drawn(net, power):
    """[...] the denominator of energy efficiency; 1 for the other objectives."""
    if net.objective != "energy_efficiency":
        return np.ones(power.shape[:-2])
    return (power / net.amplifier_efficiency).sum(axis=(-2, -1)) + net.circuit_power.sum()


def feasible_value(net, power, user, slack=0.0):
    """[...] the objective, or -inf where a minimum rate is missed by more than that share."""
    rates = rates_of(net, power, user)
    met = (rates >= min_rates(net) * (1 - slack)).all(axis=(-2, -1))
    return np.where(met, value_of(net, rates) / drawn(net, power), -np.inf)


def refined(net, power, user):
    """The powers that SLSQP reaches from `power` for these users, within the budgets.

    Its variables are the logarithms of the shares of the budgets, and a level under the objective.
    """
    uncapped, least = dataclasses.replace(net, max_sinr=None), min_rates(net)
    counts = net.gain.any(axis=(0, 3)) & (net.weights > 0)
    scale = value_of(net, rates_of(net, power, user)) / drawn(net, power) or 1.0

    def margins(z):
        shares, level = np.exp(z[..., :-1]).reshape(*z.shape[:-1], *power.shape), z[..., -1:]
        rates = rates_of(uncapped, shares * net.pmax, user)
        values = (value_of(net, rates) / drawn(net, shares * net.pmax))[..., None]
        if net.objective == "max_min" and counts.any():
            values = rates[..., counts] / net.weights[counts]
        parts = [values / scale - level, 1 - shares.sum(axis=-2)]
        parts.append(rates[..., least > 0] / least[least > 0] - 1 - 1e-8)
        if net.max_sinr:
            sinr = link_sinr(net, shares * net.pmax, user).reshape(*z.shape[:-1], -1)
            parts.append(np.log(2 / (1 + sinr / net.max_sinr)))
        return np.concatenate(parts, axis=-1)

    def jacobian(z):
        steps = 1e-6 * np.eye(len(z))
        ahead, behind = margins(np.array([z + steps, z - steps]))
        return (ahead - behind).T / 2e-6

    shares = np.divide(power, net.pmax, out=np.zeros(power.shape), where=net.pmax > 0)
    start = np.append(np.log(shares.clip(1e-25, 1)), 1.0)
    last = -np.eye(len(start))[-1]
    end = minimize(
        lambda z: -z[-1],
        start,
        jac=lambda z: last,
        method="SLSQP",
        bounds=[(-60, 0)] * power.size + [(0, None)],
        constraints={"type": "ineq", "fun": margins, "jac": jacobian},
        options={"ftol": 1e-11, "maxiter": 60},
    ).x
    shares = np.exp(np.nan_to_num(end[:-1], nan=-60)).reshape(power.shape)
    return shares / np.maximum(shares.sum(axis=0), 1) * net.pmax


def best_known(net, rng, *, assignments=8, starts=1, most=512):
    """The greatest utility found, or -inf if nothing found meets the minimum rates.

    Every assignment of users (or `most` random ones) is tried at random powers. The best
    `assignments` of them (all, if None) are then refined, each from its `starts` best powers.
    """
    shape, users = (net.subchannels, net.cells), net.users_per_cell
    if users ** (shape[0] * shape[1]) <= most:
        choices = np.array(list(itertools.product(range(users), repeat=shape[0] * shape[1])))
    else:
        choices = rng.integers(users, size=(most, shape[0] * shape[1]))
    choices = choices.reshape(-1, 1, *shape)
    powers = random_powers(rng, net, 20 + 2000 // len(choices))
    powers[0] = net.pmax / net.subchannels
    rates, least = rates_of(net, powers, choices), min_rates(net)
    met = (rates[..., least > 0] / least[least > 0]).min(axis=-1, initial=1.0)
    values = value_of(net, rates) / drawn(net, powers)
    best = np.where((rates >= least).all(axis=(-2, -1)), values, -np.inf).max()
    promise = (values + 1e-9 * values.max() + 1e-300) * met**2
    for i in np.argsort(-promise.max(axis=1))[:assignments]:
        for power in powers[np.argsort(-promise[i])[:starts]]:
            user = choices[i, 0]
            best = max(best, feasible_value(net, refined(net, power, user), user))
    return float(best)


def random_problem(rng, subchannels, cells, users):
    """A network with any objective, and often minimum rates, a cap, or users that are left out."""
    net = random_network(rng, subchannels, cells, users, weighted=rng.random() < 0.6)
    gain, weights = net.gain.copy(), net.weights.copy()
    if rng.random() < 0.15:
        gain[:] = gain[0]
    if rng.random() < 0.2:
        gain *= rng.random((*gain.shape[:3], 1)) < 0.8
    if rng.random() < 0.2:
        gain *= rng.random((cells, users, 1)) < 0.8
    if rng.random() < 0.2:
        weights *= rng.random(weights.shape) < 0.7
    cap = 10 ** rng.uniform(0, 3) if rng.random() < 0.3 else None
    objective = OBJECTIVES[rng.integers(3)]
    net = dataclasses.replace(net, gain=gain, weights=weights, objective=objective, max_sinr=cap)
    if objective != "sum_rate" and rng.random() < 0.5:
        return net
    # Minimum rates around those of some allocation, so that many are near the edge of the feasible.
    power = rng.dirichlet(np.ones(subchannels), cells).T * net.pmax
    rates = rates_of(net, power, rng.integers(users, size=(subchannels, cells)))
    some = rng.random(rates.shape) < rng.choice([0.4, 1])
    return dataclasses.replace(net, min_rate=rates * some * rng.uniform(0.3, 1.7))


def check(net, bounds, rng, **effort):
    """Assert that `bounds` keeps its promises for `net`. Returns `best_known`."""
    known = best_known(net, rng, **effort)
    assert bounds.lower <= bounds.upper < np.inf
    assert known <= bounds.upper, f"{known!r} is reached, over the bound {bounds.upper!r}"
    assert (bounds.status == "infeasible") == (bounds.upper == -np.inf) == bool(bounds.conflict)
    if bounds.allocation is None:
        assert bounds.lower == -np.inf
    else:
        power, user = bounds.allocation.power, bounds.allocation.user
        assert (power.sum(axis=0) <= net.pmax).all()
        np.testing.assert_allclose(feasible_value(net, power, user, 2e-9), bounds.lower, 1e-11)
    if bounds.conflict:
        named = np.zeros(net.weights.shape)
        named[tuple(np.transpose(bounds.conflict))] = 1
        alone = dataclasses.replace(net, objective="sum_rate", min_rate=net.min_rate * named)
        assert best_known(alone, rng, **effort) == -np.inf, "the named users do not conflict"
    return known
