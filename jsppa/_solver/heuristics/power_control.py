"""The best powers for given users, under any objective and minimum rates: a local maximum.

This is a primal-dual interior-point method in y = ln p. Subchannels meet only in the users' rates
and the budgets. So its Newton matrix is one block for each subchannel, plus a term of low rank.
The iterates need not be feasible, and the best one that is feasible is the result.
"""

import math

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.level_control import control_levels
from jsppa._solver.heuristics.newton import NewtonSystem
from jsppa._solver.kernels.margins import TINY
from jsppa._solver.problem import Multipliers, Prices, Problem, Solution
from jsppa._solver.utility import Utility, served_rates

# The most iterations. Ten to twenty are usual.
_ITERATIONS = 60

# No ln p changes by more than this at once, since the rates are far from quadratic.
_LONGEST_STEP = 2.0

# A step goes at most this share of the way to a slack or a multiplier of 0.
_TO_BOUNDARY = 0.99

# The operations that one iteration may take, which is some tenths of a second.
_WORK = 1e10

# At the start, every slack is at least this.
_FIRST_SLACK = 0.05

# The duality gap starts at this.
_FIRST_GAP = 0.02

# The first step aims to shrink it by this factor.
_FIRST_SHRINK = 0.3

# No step aims to shrink it by more than this one,
_MOST_SHRINK = 0.1

# nor under this share of the tolerance.
_LAST_GAP = 0.02

# A later iterate has better multipliers, so it is kept unless it is worse by this share of `tol`.
_AS_GOOD = 0.1

# A link with under this share of its user's rate is fading. It must not hold the others' step back.
_FADING = 1e-3

# Minimum rates are aimed at this share too high, so that rounding leaves them met.
_ABOVE_MINIMUM = 1e-12

# An error over this is a sign that the iteration diverges.
_DIVERGED = 1e9


def control_powers(
    problem: Problem, utility: Utility, power: Floats, user: Ints, tol: float, clock: Clock
) -> Solution:
    """Climb from `power`, to within about the share `tol` of a local maximum. Off stays off."""
    if problem.levels is not None:
        return control_levels(problem, utility, power, user, clock)
    start = utility.solution(problem, power, user)
    rates = served_rates(problem, start.power, user)
    scale = utility.value(rates)
    if _is_too_large(problem, utility) or not rates[utility.needy].all() or not scale > 0:
        return start
    best = None
    with np.errstate(all="ignore"):  # An iteration that diverges ends at its first NaN.
        method = _InteriorPoint(problem, utility, start.power, user, scale)
        for _ in range(_ITERATIONS):
            if clock.expired or not method.step(tol):
                break
            if method.value > (best.value * (1 - _AS_GOOD * tol) if best else -math.inf):
                best = method.solution()
            if method.error < tol and best:
                break
    if best is None:
        return start
    # A link that wants to be off only fades.
    faint = problem.link_rates(best.power)[method.served] < tol * rates[method.served[1:]]
    switched_off = utility.solution(problem, best.power * ~faint, user)
    better = max(best, switched_off, start, key=lambda solution: solution.value)
    return better._replace(multipliers=best.multipliers)


def _is_too_large(problem: Problem, utility: Utility) -> bool:
    rows = float(utility.essential.sum() + np.count_nonzero(utility.min_rate) + problem.cells)
    work = problem.domain.most.size * (rows**2 + 10 * problem.cells**2) + 3 * rows**3
    return problem.subchannels > 1 and work > _WORK


class _InteriorPoint:
    """The state of the iteration. Each constraint is g >= 0, with a slack and a multiplier z.

    In order, they are: ln(R / min_rate); ln(R / weight) - t, for max-min, whose ln utility is t;
    -ln Σ p for each cell; and ln(max_sinr / SINR) for each link. All but the last kind are `dense`.
    Users are numbered through all cells.
    """

    def __init__(
        self, problem: Problem, utility: Utility, power: Floats, user: Ints, scale: float
    ) -> None:
        self.utility, self.user, self.scale, self.cap = utility, user, scale, problem.max_sinr
        self._set_links(problem, power)
        self._set_constraints()
        self.power, self.t, self.error = power * self.on, math.log(scale), math.inf
        self._evaluate()
        if self.capped.any():
            self.power = self.power * np.minimum(1.0, self.cap / self.sinr)
            self._evaluate()
        self.slack = np.maximum(self.g, _FIRST_SLACK)
        self.z = _FIRST_GAP / len(self.g) / self.slack
        if self.holds_t.any():
            self.z[np.flatnonzero(self.holds_t)] = 1 / self.holds_t.sum()
        self.shrink = _FIRST_SHRINK

    def _set_links(self, problem: Problem, power: Floats) -> None:
        """Each served user's J is noise + cross · p."""
        subchannels, cells = power.shape
        self.served = np.arange(subchannels)[:, None], np.arange(cells), self.user
        self.owner = np.arange(cells) * self.utility.weights.shape[1] + self.user
        gain, self.eye = problem.gain[self.served], np.eye(cells)
        own = np.einsum("lkk->lk", gain)
        self.on = power * own > 0
        self.noise = 1 / np.where(self.on, own, 1.0)
        self.cross = gain * (1 - self.eye) * (self.noise * self.on)[..., None]

    def _set_constraints(self) -> None:
        utility = self.utility
        self.weights = utility.weights.ravel()
        self.guaranteed = np.flatnonzero(utility.min_rate)
        maximin, self.logs = np.flatnonzero(utility.maximin), np.flatnonzero(utility.logarithmic)
        self.bounded = np.concatenate([self.guaranteed, maximin])
        minimums = utility.min_rate.ravel()[self.guaranteed] * (1 + _ABOVE_MINIMUM)
        self.offsets = np.log(np.concatenate([minimums, self.weights[maximin]]))
        self.sending = np.flatnonzero(self.on.any(axis=0))
        self.capped = self.on & (self.cap < math.inf)
        self.dense = len(self.bounded) + len(self.sending)
        self.holds_t = np.zeros(self.dense + len(self.logs))
        self.holds_t[len(self.guaranteed) : len(self.bounded)] = 1.0

    def _evaluate(self) -> None:
        interference = self.cross * self.power[:, None]
        total = self.noise + interference.sum(axis=2)
        self.sinr, self.shares = self.power / total, interference / total[..., None]
        self.rates = self._by_user(np.log1p(self.sinr))
        self.spent = self.power.sum(axis=0)
        t = self.t * self.holds_t[: len(self.bounded)]
        self.g = np.concatenate(
            [
                np.log(self.rates[self.bounded]) - self.offsets - t,
                -np.log(self.spent[self.sending]),
                np.log(self.cap / self.sinr[self.capped]),
            ]
        )

    def _by_user(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.owner.ravel(), values.ravel(), len(self.weights)), float)

    @property
    def value(self) -> float:
        """The utility, if the iterate is feasible."""
        rates = self._by_user(np.log1p(np.minimum(self.sinr, self.cap)))
        value = self.utility.value_if_feasible(
            rates.reshape(self.utility.weights.shape), self.spent
        )
        return value if self.spent.max() <= 1 + 1e-14 else -math.inf

    def _multipliers(self) -> tuple[Floats, Floats, Floats]:
        """What the users' rates, the cells' power, and the links' ln SINR are worth."""
        count = len(self.bounded)
        prices = self.utility.cost / self.scale
        weights = np.bincount(self.bounded, self.z[:count], len(self.weights)).astype(float)
        weights[self.logs] += self.weights[self.logs]
        weights /= np.maximum(self.rates, TINY)
        weights += self.utility.linear.ravel() / self.scale
        prices[self.sending] += self.z[count : self.dense] / self.spent[self.sending]
        slopes = weights[self.owner] * self.sinr / (1 + self.sinr)
        slopes[self.capped] -= self.z[self.dense :]
        return weights, prices, slopes

    def solution(self) -> Solution:
        """The iterate, with its multipliers in units of utility."""
        weights, prices, slopes = self._multipliers()
        # A fair utility is maximised as its logarithm, and a sum rate as a share of `scale`.
        value = self.value
        unit = value if self.utility.essential.any() else self.scale
        owed = np.zeros(self.utility.weights.shape)
        owed.flat[self.guaranteed] = self.z[: len(self.guaranteed)] / self.rates[self.guaranteed]
        worth = Prices(prices, weights.reshape(owed.shape)).times(unit)
        return Solution(
            self.power, self.user, value, Multipliers(worth, unit * owed, unit * slopes)
        )

    def step(self, tol: float) -> bool:
        """Take one Newton step towards the central path. Returns whether it could."""
        duality_gap = self.slack @ self.z
        barrier = max(self.shrink * duality_gap, _LAST_GAP * tol) / len(self.z)
        try:
            dy, dz, dt, gain = self._direction(barrier)
        except np.linalg.LinAlgError:
            return False
        dslack = (barrier - self.slack * dz) / self.z - self.slack
        longest = np.abs(dy * (self.sinr > _FADING * self.rates[self.owner])).max()
        primal = min(_reach(self.slack, dslack), _LONGEST_STEP / max(longest, TINY))
        dual = _reach(self.z, dz)
        self.power = self.power * np.exp((primal * dy).clip(-_LONGEST_STEP, _LONGEST_STEP))
        self.slack, self.z = self.slack + primal * dslack, self.z + dual * dz
        self.t += primal * dt
        self._evaluate()
        self.shrink = max(_MOST_SHRINK, (1 - min(primal, dual)) ** 2)
        self.error = self.slack @ self.z + gain + self.z @ np.abs(self.g - self.slack)
        return bool(self.error < _DIVERGED)

    def _direction(self, barrier: float) -> tuple[Floats, Floats, float, float]:
        """The Newton step in ln p, the multipliers and t, and the gain that it expects."""
        weights, prices, slopes = self._multipliers()
        target = barrier / self.z - self.g
        stiffness, push = np.zeros((2, *self.power.shape))
        stiffness[self.capped] = (self.z / self.slack)[self.dense :]
        push[self.capped] = target[self.dense :]
        jacobian = (self.eye - self.shares) * self.on[..., None]  # of ln SINR by ln p
        cost = prices * self.power
        gradient = ((slopes - stiffness * push)[:, None] @ jacobian)[:, 0] - cost
        bend = weights[self.owner] * self.sinr / (1 + self.sinr) ** 2
        caused = (slopes.clip(0)[:, None] @ self.shares)[:, 0] + cost
        blocks = (
            jacobian.mT @ ((stiffness - bend)[..., None] * jacobian)
            - self.shares.mT @ (slopes.clip(0)[..., None] * self.shares)
            + self.eye * (caused + ~self.on)[..., None]
        )
        system = NewtonSystem(
            blocks,
            caused + np.abs(slopes) + bend + ~self.on + 1e-200,
            gradient,
            self._rows(jacobian),
            np.concatenate([(self.slack / self.z)[: self.dense], 1 / self.weights[self.logs]]),
            np.concatenate([target[: self.dense], np.zeros(len(self.logs))]),
            self.holds_t,
            1 - self.holds_t[: self.dense] @ self.z[: self.dense],
        )
        dy, dz, dt, gain = system.solve()
        dy *= self.on
        dcap = (stiffness * (push + (jacobian @ dy[..., None])[..., 0]))[self.capped]
        return dy, np.concatenate([dz[: self.dense], dcap]), dt, gain

    def _rows(self, jacobian: Floats) -> Floats:
        """``[subchannel, row, cell]`` gradients: the constraints but the caps, and then ln R."""
        users = np.concatenate([self.bounded, self.logs])
        cell = users // self.utility.weights.shape[1]
        share = self.sinr / (1 + self.sinr) / np.maximum(self.rates[self.owner], TINY)
        rates = (share[:, cell] * (self.owner[:, cell] == users))[..., None] * jacobian[:, cell]
        budgets = -self.eye[self.sending] * (self.power / np.maximum(self.spent, TINY))[:, None]
        count = len(self.bounded)
        return np.concatenate([rates[:, :count], budgets, rates[:, count:]], axis=1)


def _reach(values: Floats, change: Floats) -> float:
    """The share of a step that keeps these values positive."""
    return 1 / max(1.0, float((-change / values).max()) / _TO_BOUNDARY)
