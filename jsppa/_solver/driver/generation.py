"""Column generation on one branch of a small problem, where the oracle finds every column.

Local search knows nothing of a branch's cuts and its limits on SINRs. The oracle does, and here it
takes about as long as the master program.
"""

import itertools
import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.driver import slack
from jsppa._solver.driver.master import Master, Sizes
from jsppa._solver.driver.tree import Tree
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool, best_at, within
from jsppa._solver.heuristics.incumbent import Incumbent
from jsppa._solver.problem import Prices

# The most rounds in one run. If the prices still swing, a split does more good.
_ROUNDS = 30

# Each trial goes this share of the way from the best prices so far to the program's duals.
_STRIDE = 0.8

# The program's penalty starts here. The cuts make it degenerate, and its duals would else be huge.
_FIRST_PENALTY = 3.0

# Or at this many times the parent's highest price, if that is more.
_PENALTY_ROOM = 1.5

# It grows by this factor at each round in which the program pays it.
_PENALTY_GROWTH = 3.0

# A bound is settled once it is within this share of the tolerance of the mixture.
_SETTLED = 0.05

# Children inherit this many columns with distinct users, for each column of the mixture.
_INHERITED = 8

# Under proportional fairness, a user's threshold moves towards this share of its mixed rate.
_THRESHOLD_SHARE = 0.8

# It falls by at most this factor from a branch to its child.
_THRESHOLD_FALL = 30.0


class Generation:
    """The work on the tree's current branch, from its parent's prices and columns.

    Attributes:
        rounds: How often it has solved the program.
    """

    def __init__(
        self,
        tree: Tree,
        incumbent: Incumbent,
        clock: Clock,
        sizes: Sizes,
        prices: Prices,
        columns: Columns,
    ) -> None:
        self._tree, self._incumbent, self._sizes = tree, incumbent, sizes
        problem = tree.current.problem
        columns = within(problem, columns.subchannel, columns.power, columns.user)
        assert problem.cuts is not None
        # The bonuses of cuts that the branch lacks would only loosen its bound.
        of_use = problem.cuts.has_least | (prices.bonus < 0)
        prices = prices._replace(bonus=prices.bonus * of_use)
        self._prices, self._estimate, self.rounds = prices, math.inf, 0
        least = best_at(problem, problem.domain.least, prices)
        self.pool = Pool(problem, tree.current.utility, least.join(columns))
        self._master = self._new_master(clock)
        if len(set(columns.subchannel.tolist())) < problem.subchannels:
            self._ask_oracle(prices)

    def run(self, rough: bool) -> Mixture | None:
        """Lower the bound towards the best mixture, and return that, unless the branch closes.

        A branch that cannot close needs only a `rough` bound: one that is as near to the mixture as
        that is to the cutoff.
        """
        trial, stride, mixture = self._prices, _STRIDE, None
        for _ in range(_ROUNDS):
            if self._incumbent.closes(self._tree.current.upper):
                return None
            solved = self._master.solve(trial)
            self.rounds += 1
            if solved is None or self._master.buys:
                self._master.raise_penalty(_PENALTY_GROWTH)
            if solved is None:  # A low penalty can leave the program unbounded.
                continue
            mixture = solved
            if self._is_settled(mixture, rough):
                break
            trial = self.pool.utility.admissible(self._prices.towards(mixture.prices, stride))
            # Where the smoothed prices find no column, the program's own must.
            stride = _STRIDE if self._ask_oracle(trial) else 1.0
            if self._is_settled(mixture, rough):
                break
        if mixture is None or self._estimate == math.inf:
            return mixture
        return mixture._replace(prices=self._prices)

    def _new_master(self, clock: Clock) -> Master:
        """Its penalty leaves room for the parent's prices."""
        prices, sizes = self._prices, self._sizes
        by_row = prices.power, prices.weights * sizes.rates, prices.bonus
        highest = max(np.abs(each).max() for each in by_row)
        penalty = max(_FIRST_PENALTY, _PENALTY_ROOM * highest / sizes.value)
        return Master(self.pool, sizes, clock, penalty)

    def _is_settled(self, mixture: Mixture, rough: bool) -> bool:
        doubt = self._tree.current.upper - mixture.value
        excess = mixture.value - self._incumbent.target()
        precise = doubt <= _SETTLED * self._incumbent.goal.aim * mixture.value
        return precise or (rough and doubt <= excess)

    def _ask_oracle(self, trial: Prices) -> bool:
        """Bound the branch at these prices. Returns whether that found a column."""
        tree, pool, incumbent = self._tree, self.pool, self._incumbent
        total, known = pool.total(trial), len(pool.columns.power)
        scale = self._sizes.value
        allowed = slack.to_close(pool.utility, trial, total, incumbent, scale, costly=False)
        steps = tree.tighten(trial, pool.leaders(trial).power, allowed)
        # Early prices are not worth a long search.
        for step in itertools.islice(steps, 1 + self.rounds):
            if incumbent.closes(tree.current.upper):
                return False
            found = best_at(pool.problem, step.points, trial)
            if step.runners_up is not None:
                found = found.join(within(pool.problem, *step.runners_up))
            pool.offer(found, trial)
        if (estimate := pool.estimate(trial)) < self._estimate:
            self._prices, self._estimate = trial, estimate
        return len(pool.columns.power) > known


def next_thresholds(thresholds: Floats, mixture: Mixture) -> Floats:
    """Those for a branch's children: halfway, since the mixture moves off any threshold."""
    wanted = _THRESHOLD_SHARE * mixture.columns.by_user(thresholds.shape[1], mixture.share)
    return np.maximum(np.sqrt(thresholds * wanted), thresholds / _THRESHOLD_FALL)


def bequest(pool: Pool, mixture: Mixture) -> Columns:
    """The columns that a branch's children start with: its mixture's, and the next best."""
    worth, count = pool.worth(mixture.prices), len(mixture.share)
    loss = worth[pool.columns.leaders(worth)][pool.columns.subchannel] - worth
    ranked = pool.columns.pick(np.argsort(loss, kind="stable"))
    others = ranked.pick(slice(count)).join(ranked.distinct().pick(slice(_INHERITED * count)))
    return mixture.columns.join(others)
