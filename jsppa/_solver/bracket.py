"""The bounds of one solve in the user's units, and the check that they do not cross."""

import math
import warnings

import numpy as np

from jsppa._model.allocation import Allocation, unchecked_allocation
from jsppa._model.bounds import Bounds, check_proof, status_of
from jsppa._model.checks import Floats
from jsppa._model.network import Network, changed
from jsppa._model.objectives import allowance_text, far_over, needs_allowance, user_name, utility
from jsppa._solver.clock import Clock
from jsppa._solver.progress import Progress
from jsppa._solver.units import Outcome, peak_snr


class Bracket:
    """The best `allocation` and the least bound that have been found for a network.

    Attributes:
        lower: The utility of that allocation, as the model computes it.
        upper: The bound.
        prices: Those of the least bound that came with any.
    """

    def __init__(self, net: Network, clock: Clock, progress: Progress) -> None:
        self.net, self._clock, self._progress = net, clock, progress
        self.allocation: Allocation | None = None
        self.lower, self.upper = -math.inf, math.inf
        self._priced_upper = math.inf
        self.prices: Floats | None = None
        self._user_prices: Floats | None = None
        self._conflict: tuple[tuple[int, int], ...] = ()

    def offer(self, allocation: Allocation | None) -> None:
        """Keep a feasible allocation, unless it is worse."""
        if allocation is not None and (value := utility(self.net, allocation)) >= self.lower:
            self.allocation, self.lower = allocation, value

    def prove(self, upper: float) -> None:
        """Take a bound on this network, or on a relaxation of it."""
        self.upper = min(self.upper, upper)

    def take(self, outcome: Outcome) -> None:
        """Take all that a solve of this network found."""
        self.offer(outcome.allocation)
        self.prove(outcome.upper)
        if outcome.upper <= self._priced_upper:
            self._priced_upper, self._conflict = outcome.upper, outcome.conflict
            self.prices, self._user_prices = outcome.prices, outcome.user_prices

    def report(self, lower: float, upper: float) -> None:
        """Record the bracket of a solve that is under way, narrowed by this one."""
        self._progress.record(max(lower, self.lower), min(upper, self.upper))

    def result(self, tol: float, limit: str | None) -> Bounds:
        """The result of a solve that `limit` stopped, or that nothing did."""
        net, conflict, upper = self.net, self._conflict, self.upper
        if self.allocation is not None and self.lower > upper:
            upper, conflict = self._raised(self.allocation), ()
        self._progress.record(self.lower, upper)
        user_prices = None
        if net.min_rate is not None and self.prices is not None:
            user_prices = 0 * net.min_rate if self._user_prices is None else self._user_prices
        return Bounds(
            lower=self.lower,
            upper=upper,
            allocation=self.allocation and _made_for(net, self.allocation),
            status=status_of(self.lower, upper, tol, limit),
            nodes=self._clock.nodes,
            seconds=self._clock.seconds,
            method="capacity",
            prices=self.prices,
            history=tuple(self._progress.history),
            subchannel_bandwidth_hz=net.subchannel_bandwidth_hz,
            objective=net.objective,
            user_prices=user_prices,
            conflict=conflict,
            power_levels=net.power_levels,
            _conflict_names=tuple(user_name(net, *user) for user in conflict),
        )

    def _raised(self, allocation: Allocation) -> float:
        """The bound to report for an allocation over it, which only the allowance excuses."""
        if not needs_allowance(self.net, allocation):
            check_proof(self.lower, self.upper)
        if far_over(self.lower, self.upper):
            warnings.warn(allowance_text(self.lower, self.upper), RuntimeWarning, stacklevel=4)
        return self.lower


def relaxed(net: Network) -> Network:
    """The network without its minimum rates and its cap. Its optimum is no lower."""
    return changed(net, min_rate=None, max_sinr=None)


def without_idle_limits(net: Network) -> Network:
    """The same problem, with no cap if no link can reach it, and no more budget than levels use."""
    if net.max_sinr is not None and peak_snr(net).max() <= net.max_sinr:
        net = changed(net, max_sinr=None)
    if isinstance(net.power_levels, tuple):
        net = changed(net, pmax=np.minimum(net.pmax, net.subchannels * net.power_levels[-1]))
    return net


def _made_for(net: Network, allocation: Allocation) -> Allocation:
    """As this very network's, though it may have come from a relaxation or from the user."""
    return unchecked_allocation(net, allocation.power, allocation.user)
