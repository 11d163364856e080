"""What a sum rate with a cost of power proves of the energy efficiency. See docs/efficiency.md.

No allocation is more efficient than the *ratio* η unless its rate exceeds η times what it draws.
The greatest such excess is a sum rate in which unspent power counts too.
"""

import numpy as np

from jsppa._model.allocation import spectral_efficiency
from jsppa._model.checks import Floats
from jsppa._model.levels import budgets
from jsppa._model.network import MAX_SNR, Network, changed
from jsppa._solver.kernels.margins import GREATEST_RATE, TINY
from jsppa._solver.problem import proved
from jsppa._solver.units import NATS, own_snr


class Excess:
    """The sum-rate problem that decides whether any allocation is more efficient than `ratio`.

    Attributes:
        net: Its network. With `cut_budgets`, each is cut where its cell alone would bring the
            efficiency under half of the ratio. That is for continuous power only.
        price: ``[cell]`` what a unit of power costs at the ratio.
        cost: ``[cell]`` what a whole budget costs.
        break_even: The objective of any allocation whose efficiency is the ratio.
    """

    def __init__(self, net: Network, ratio: float, cut_budgets: bool) -> None:
        self.ratio, self.price = ratio, ratio / net.amplifier_efficiency
        self._least_drawn = _least_drawn(net)
        if cut_budgets:
            most_rate = (net.weights * spectral_efficiency(net, own_snr(net))).max(axis=2).sum()
            net = changed(net, pmax=np.minimum(net.pmax, 2 * most_rate / self.price))
        self.net, self.cost = net, self.price * budgets(net)
        self.break_even = float(self.cost.sum()) + ratio * circuit_power(net)

    def bound(self, upper: float) -> float:
        """What a bound on this problem proves of the efficiency."""
        return float(self.ratio + max(upper - self.break_even, 0.0) / self._least_drawn)


def steepest_efficiency(net: Network) -> float:
    """No link is more efficient than at vanishing power, with no interference."""
    draw = np.maximum(budgets(net) / net.amplifier_efficiency, TINY)[:, None]
    return proved(float((net.weights * own_snr(net) / draw).max()) / NATS)


def circuit_power(net: Network) -> float:
    """That of all cells."""
    assert net.circuit_power is not None
    return float(net.circuit_power.sum())


def _least_drawn(net: Network) -> float:
    """What the minimum rates would draw if each user had its best gain on every subchannel."""
    if net.min_rate is None:
        return circuit_power(net)
    sinr = np.expm1(np.minimum(net.min_rate * NATS / net.subchannels, GREATEST_RATE))
    shares: Floats = net.subchannels * sinr / np.maximum(own_snr(net).max(axis=0), 1 / MAX_SNR)
    sent = np.minimum(shares.sum(axis=1), 1.0) * budgets(net)
    return float((sent / net.amplifier_efficiency).sum()) + circuit_power(net)
