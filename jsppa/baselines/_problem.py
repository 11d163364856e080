"""What the baselines share: the network with noise and budgets of 1, and the ascent on it.

Here a power is a share of its cell's budget, and every array's axes start [subchannel, cell].
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsppa._model.allocation import Allocation, feasible
from jsppa._model.checks import Floats, positive_number, whole_number
from jsppa._model.network import Network, changed, check_network, snr
from jsppa._model.objectives import problem_fields
from jsppa._model.rounding import to_lower, to_nearest
from jsppa._solver.kernels.jit import kernel


class Links(NamedTuple):
    """One user for each subchannel and cell: an interference channel on each subchannel."""

    direct: Floats
    cross: Floats
    weight: Floats

    def interference(self, power: Floats) -> Floats:
        """Noise plus interference at each link's user."""
        return 1 + (self.cross @ power[..., None])[..., 0]

    def interference_price(self, cost: Floats) -> Floats:
        """What a unit of each link's power costs, if interference costs each user `cost`."""
        return (cost[:, None] @ self.cross)[:, 0]


class Problem:
    """A network, normalised. Users with no weight and no minimum rate have no direct gain.

    Attributes:
        direct: ``[subchannel, cell, user]`` gain from the user's own base station.
        cross: ``[subchannel, cell, user, bs]`` gain from each other one.
        weight: ``[cell, user]``, the largest of them 1.
        usable: ``[subchannel, cell]`` whether there is anyone to serve.
    """

    def __init__(self, net: Network) -> None:
        self.net = check_network(net)
        self.cross = snr(net)
        own = np.einsum("lkmk->lkm", self.cross)
        self.direct = own * (net.weights + (0 if net.min_rate is None else net.min_rate) > 0)
        own[...] = 0
        weight = net.weights * self.direct.any(axis=0)
        self.weight = weight / (weight.max() or 1)
        self.usable = np.asarray(self.direct.any(axis=2))

    @classmethod
    def for_sum_rate(cls, net: Network, name: str) -> "Problem":
        """The problem for a method that knows only the weighted sum rate, which warns if not."""
        if fields := [f for f in problem_fields(check_network(net)) if f != "power_levels"]:
            warnings.warn(
                f"{name} sets its powers for the weighted sum rate, and ignores this network's "
                f"{' and '.join(fields)}. priced_waterfilling and equal_power do not",
                stacklevel=3,
            )
            net = changed(net, min_rate=None, objective="sum_rate")
        return cls(net)

    def equal_power(self) -> Floats:
        """An L-th of the budget on each usable link."""
        return self.usable / self.net.subchannels

    def on_power(self) -> Floats:
        """What a link sends if it is only switched on or off: `equal_power`, on any levels."""
        net = self.net
        if not isinstance(net.power_levels, tuple):
            return self.equal_power()
        return to_lower(net, self.equal_power() * net.pmax) / np.where(net.pmax > 0, net.pmax, 1)

    def interference(self, power: Floats) -> Floats:
        """``[subchannel, cell, user]`` noise plus interference."""
        rows = self.cross.reshape(self.net.subchannels, -1, self.net.cells)
        return 1 + (rows @ power[..., None]).reshape(self.direct.shape)

    def rates(self, power: Floats, interference: Floats) -> Floats:
        """``[subchannel, cell, user]`` weighted rate of each user if served, in nats."""
        return self.weight * np.log1p(self.direct * power[..., None] / interference)

    def schedule(self, power: Floats) -> tuple[Links, float]:
        """Serve the best users at `power`. Also returns their weighted sum rate, in bits."""
        rates = self.rates(power, self.interference(power))
        subchannel, cell = np.arange(self.net.subchannels)[:, None], np.arange(self.net.cells)
        user = rates.argmax(axis=2)
        served = subchannel, cell, user
        links = Links(self.direct[served], self.cross[served], self.weight[cell, user])
        return links, rates[served].sum() / np.log(2)

    def allocation(self, power: Floats) -> Allocation:
        """`power` in the network's unit and on any levels, with the best users for it."""
        return feasible(self.net, Allocation(to_nearest(self.net, power * self.net.pmax)))


def ascend(
    problem: Problem,
    update: Callable[[Links, Floats], Floats],
    power: Floats,
    tol: float,
    max_iterations: int,
) -> Allocation:
    """Alternate between the best users for the powers and an `update` of the powers for the users.

    Neither step lowers the weighted sum rate. It stops when an iteration gains `tol` bit/s/Hz or
    less (or that share of the rate, where the rate is under 1).
    """
    tol = positive_number("tol", tol)
    links, rate = problem.schedule(power)
    for _ in range(whole_number("max_iterations", max_iterations)):
        power, before = update(links, power), rate
        links, rate = problem.schedule(power)
        if rate - before <= tol * min(rate, 1):
            break
    return problem.allocation(power)


@kernel
def fit_budget(worth: Floats, cost: Floats, exponent: int) -> Floats:
    """The powers (worth / (λ + cost))**exponent, for an exponent of 1 or 2.

    Each cell has its own λ: the least that is not negative and keeps it within its budget. That
    is found by Newton's method on total**(-1 / exponent), from where the largest power is 1. The
    function is concave and rising in λ, so the steps climb to the root and never pass it.
    """
    power, subchannels = np.zeros(worth.shape), range(len(worth))
    for k in range(worth.shape[1]):
        price = 0.0
        for sub in subchannels:
            price = max(price, worth[sub, k] - cost[sub, k])
        for _ in range(50):
            total = slope = 0.0
            for sub in subchannels:
                if worth[sub, k] > 0:
                    ratio = worth[sub, k] / (price + cost[sub, k])
                    power[sub, k] = ratio if exponent == 1 else ratio * ratio
                    total += power[sub, k]
                    slope += power[sub, k] / (price + cost[sub, k])
            if total <= 1 + 1e-12:
                break
            price += ((total if exponent == 1 else np.sqrt(total)) - 1) * total / slope
        for sub in subchannels:
            power[sub, k] /= max(total, 1.0)
    return power
