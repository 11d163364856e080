"""Proofs for one subchannel, where each needy user has its cell. See docs/links.md."""

import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.margins import BOX_ROUNDING, DOWN, GREATEST_RATE, UP
from jsppa._solver.problem import Flags, Problem
from jsppa._solver.utility import SumRate, Utility

# In the search for the sum rate, a user that only has a minimum counts for this, to be a candidate.
_TOKEN_WEIGHT = 1e-12

# An incumbent may be over the optimum by less than this share, as it may be short of a minimum.
_INCUMBENT_ROUNDING = 1e-6


class Links:
    """A problem in which no cell has two needy users, and each needy user has a gain.

    Attributes:
        problem: The same, with only the needy user in a cell that has one.
        needy: ``[cell]`` whether it has.
        user: ``[cell]`` its needy user, or else its strongest.
        noise, cross: That user's J is noise + cross · p.
        weights, min_rate: That user's.
    """

    def __init__(self, problem: Problem, utility: Utility) -> None:
        self.utility, cells = utility, np.arange(problem.cells)
        self.needy: Flags = np.asarray(utility.needy.any(axis=1))
        self.problem = problem.serving((utility.needy | ~self.needy[:, None])[None])
        self.user = self.problem.own[0].argmax(axis=1)
        gain = self.problem.gain[0, cells, self.user]
        self.noise = 1 / np.where(gain.diagonal() > 0, gain.diagonal(), 1.0)
        self.cross = gain * (1 - np.eye(problem.cells)) * self.noise[:, None]
        self.weights = utility.weights[cells, self.user]
        self.min_rate = utility.min_rate[cells, self.user]

    def sinr_for(self, value: float) -> Floats:
        """``[cell]`` the SINRs that give each user its minimum, and `value` times its weight."""
        return np.expm1(np.maximum(self.min_rate, value * self.weights).clip(max=GREATEST_RATE))

    def refutes(self, power: Floats, value: float) -> bool:
        """Whether these powers prove `sinr_for(value)` out of reach: it needs louder ones."""
        return bool(power.max() > UP**2) and self._is_under_all(power, value)

    def _is_under_all(self, power: Floats, value: float) -> bool:
        """Whether these powers are at most any that reach `sinr_for(value)`, by the lemma."""
        needed = self.sinr_for(value) * (self.noise + self.cross @ power)
        return bool((power <= needed * DOWN).all())

    def least_levels(self, value: float, *, all_on: bool = False) -> tuple[Floats, bool]:
        """On discrete levels: the least powers that reach `sinr_for(value)`, and whether any do.

        With `all_on`, every needy user must also get some power. Any powers that do all this are
        at least those of each step, which only rise.
        """
        levels, sinr = self.problem.levels, self.sinr_for(value) * DOWN
        assert levels is not None
        power = self.problem.lowest_level[0] * self.needy * all_on
        while True:
            needed = sinr * (self.noise + self.cross @ power)
            if (needed > levels[:, -1]).any():
                return needed, False
            if (needed <= power).all():
                return power, True
            enough = np.where(levels >= needed[:, None], levels, np.inf).min(axis=1)
            power = np.maximum(power, enough)

    def as_sum_rate(self, least: Floats) -> tuple[Problem, Utility]:
        """A sum rate, with its minimum rates as minimum SINRs. Its optimum is no less.

        `least` becomes the lower limit on the powers, if it is proved that all feasible are louder.
        """
        weights = np.maximum(self.utility.weights, _TOKEN_WEIGHT)
        sinrs = self.problem.sinr_limits._replace(least=np.expm1(self.min_rate[None]) * DOWN)
        problem = self.problem.changed(weights=weights, sinrs=sinrs)
        if problem.levels is None and self._is_under_all(least, 0.0):
            least = np.minimum(least, problem.domain.most)
            problem = problem.changed(domain=problem.domain._replace(least=least))
        return problem, SumRate(weights, 0 * weights, self.utility.cost, self.utility.left_out)

    def tangent_bound(self, power: Floats, slopes: Floats, lower: float) -> float:
        """A bound on the geometric mean, from its tangents at `power`.

        Any positive powers will do, and any `slopes`, which are the α of the proof. `lower` is the
        utility of a feasible allocation.
        """
        on, cap = self.needy, self.problem.max_sinr
        weights, noise, power = self.weights[on], self.noise[on], power[on]
        slopes = np.maximum(slopes[on], 0.0)
        interference = self.cross[np.ix_(on, on)] * power
        j = noise + interference.sum(axis=1)
        sinr, most_sinr = np.minimum(power / j, cap), np.minimum(1 / noise, cap)
        least_log_sinr = self._least_log_sinr(most_sinr, lower)
        sinr_range = np.array([least_log_sinr, np.log(most_sinr)]) - np.log(sinr)
        power_range = np.array([least_log_sinr + np.log(noise), 0 * noise]) - np.log(power)
        by_sinr = weights * sinr / (1 + sinr) / np.log1p(sinr) - slopes
        harm = (slopes / j) @ interference
        excess = (by_sinr * sinr_range).max(axis=0) + ((slopes - harm) * power_range).max(axis=0)
        excess += slopes * np.log(power / j / sinr)
        ranges = 1 + np.abs(sinr_range).sum(axis=0) + np.abs(power_range).sum(axis=0)
        rounding = BOX_ROUNDING * (weights + slopes + harm) @ ranges
        log_bound = float(weights @ np.log(np.log1p(sinr)) + excess.sum() + rounding)
        return math.exp(log_bound) if log_bound < 700 else math.inf

    def _least_log_sinr(self, most_sinr: Floats, lower: float) -> Floats:
        """What a utility near `lower` leaves for each user, if all the others get their most."""
        weights, most_log_rate = self.weights[self.needy], np.log(np.log1p(most_sinr))
        spare = weights @ most_log_rate - math.log(lower) + _INCUMBENT_ROUNDING
        with np.errstate(divide="ignore"):
            # An SINR is at least its rate.
            by_utility = most_log_rate - spare / weights
            return np.maximum(by_utility, np.log(np.expm1(self.min_rate[self.needy])))
