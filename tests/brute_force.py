"""Answers found without the package's solver or its rate function."""

import itertools

import numpy as np
from scipy.optimize import minimize

import jsppa


def subchannel_rates(net, power):
    """[..., subchannel] weighted rates of [..., subchannel, cell] powers, best users served."""
    rates = np.zeros(power.shape[:-1])
    for sub, cell in itertools.product(range(net.subchannels), range(net.cells)):
        others = np.arange(net.cells) != cell
        gain, sent = net.gain[sub, cell], power[..., sub, :]
        heard = net.noise[sub, cell] + sent[..., others] @ gain[:, others].T
        sinr = sent[..., [cell]] * gain[:, cell] / heard
        rates[..., sub] += (net.weights[cell] * np.log1p(sinr)).max(axis=-1) / np.log(2)
    return rates


def random_network(rng, subchannels, cells, users, *, weighted=True):
    """Noise-limited to interference-limited, with unequal budgets and noise."""
    gain = rng.exponential(size=(subchannels, cells, users, cells)) * 10 ** rng.uniform(-1, 4)
    gain *= np.where(np.eye(cells)[:, None], 1, 10 ** rng.uniform(-2.5, 0))
    weights = rng.uniform(0.1, 2, (cells, users)) if weighted else None
    noise, pmax = rng.uniform(0.5, 2, (cells, users)), rng.uniform(0.5, 2, cells)
    return jsppa.Network(gain, noise, pmax, weights)


def random_powers(rng, net, count):
    """Feasible powers, many with links off and many with the whole budget spent."""
    shape = (count, net.subchannels, net.cells)
    power = rng.exponential(size=shape) ** 3 * (rng.random(shape) < 0.7)
    spent = np.minimum(1, rng.uniform(0, 3, (count, 1, net.cells))) * net.pmax
    return power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300) * spent


def best_on_grid(net, levels):
    """The best powers that are multiples of pmax / levels."""
    steps = itertools.product(range(levels + 1), repeat=net.subchannels)
    splits = np.array([split for split in steps if sum(split) <= levels]) / levels
    choice = np.indices([len(splits)] * net.cells).reshape(net.cells, -1).T
    power = splits[choice].transpose(0, 2, 1) * net.pmax
    return power[np.argsort(-subchannel_rates(net, power).sum(axis=1))[:4]]


def refined_rate(net, starts):
    """The best rate that SLSQP reaches from these powers: feasible, so at most the optimum."""

    def feasible(shares):
        shares = np.maximum(shares.reshape(starts.shape[1:]), 0)
        return shares / np.maximum(shares.sum(axis=0), 1) * net.pmax

    def loss(shares):
        return -subchannel_rates(
            net, np.maximum(shares.reshape(starts.shape[1:]), 0) * net.pmax
        ).sum()

    budgets = {
        "type": "ineq",
        "fun": lambda shares: 1 - shares.reshape(starts.shape[1:]).sum(axis=0),
    }
    options = {"method": "SLSQP", "bounds": [(0, 1)] * starts[0].size, "tol": 1e-12}
    ends = [
        feasible(minimize(loss, (p / net.pmax).ravel(), constraints=budgets, **options).x)
        for p in starts
    ]
    return subchannel_rates(net, np.concatenate([starts, ends])).sum(axis=1).max()


def water_filling_rate(floors, budget):
    """The capacity of parallel channels with these noise-to-gain ratios."""
    floors = np.sort(floors)
    levels = (budget + floors.cumsum()) / np.arange(1, len(floors) + 1)
    return np.log2(np.maximum(levels[levels > floors][-1] / floors, 1)).sum()
