"""Problems with power levels, solved by trying every allocation. No code is the solver's."""

import dataclasses
import itertools

import numpy as np
from brute_force import random_network
from fair_reference import feasible_value, rates_of

OBJECTIVES = ("sum_rate", "proportional_fair", "max_min", "energy_efficiency")


def every_allocation(net):
    """[allocation, subchannel, cell] powers and users, within the budgets."""
    by_cell = []
    for pmax in net.pmax:
        levels = [pmax / net.subchannels] if net.power_levels == "on_off" else net.power_levels[1:]
        link = [(0.0, 0), *itertools.product(levels, range(net.users_per_cell))]
        choices = np.array(list(itertools.product(link, repeat=net.subchannels)))
        by_cell.append(choices[choices[..., 0].sum(axis=1) <= pmax * (1 + 1e-9)])
    picks = np.indices([len(choices) for choices in by_cell]).reshape(net.cells, -1)
    both = np.stack([choices[pick] for choices, pick in zip(by_cell, picks, strict=True)], axis=2)
    return both[..., 0], both[..., 1].astype(int)


def optimum(net):
    """-inf if the minimum rates cannot be met."""
    return float(feasible_value(net, *every_allocation(net)).max())


def random_problem(rng, subchannels, cells, users, levels):
    """With any objective, and often weights, minimum rates, a cap, twins or absent users."""
    net = random_network(rng, subchannels, cells, users, weighted=rng.random() < 0.5)
    gain, weights = net.gain.copy(), net.weights.copy()
    if rng.random() < 0.15:
        gain[:] = gain[0]
    if rng.random() < 0.15:
        gain *= rng.random((*gain.shape[:3], 1)) < 0.8
    if rng.random() < 0.15:
        weights *= rng.random(weights.shape) < 0.7
    steps = "on_off" if levels == 1 else [0.1, *10 ** rng.uniform(-2, 0.2, levels - 1)]
    net = dataclasses.replace(
        net,
        gain=gain,
        weights=weights,
        objective=OBJECTIVES[rng.integers(4)],
        max_sinr=10 ** rng.uniform(0, 3) if rng.random() < 0.3 else None,
        circuit_power=10 ** rng.uniform(-2, 1),
        amplifier_efficiency=rng.uniform(0.1, 1, cells),
        power_levels=steps,
    )
    if rng.random() < 0.5:
        return net
    # Minimum rates around those of some allocation, so that many are near the edge of the feasible.
    power, user = every_allocation(net)
    some = rng.integers(len(power))
    rates = rates_of(net, power[some], user[some]) * (rng.random(weights.shape) < 0.7)
    return dataclasses.replace(net, min_rate=rates * rng.choice([0.3, 0.9, 0.999, 1.1, 1.5]))
