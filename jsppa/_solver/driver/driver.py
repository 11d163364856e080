"""Branch and price, for any utility and any oracle. It decides what to try; tree.py proves.

On each branch it takes these steps in turn, until the branch is closed or has a duality gap.

1. The master program settles the prices, as far as local search can tell.
2. The heuristics round the program's mixture to an allocation.
3. The oracle proves a bound at those prices. The better columns that it meets go back to step 1.

The root is first searched at the heuristics' own prices, which for a sum rate is usually enough.
The other branches of a small problem go to generation.py, where the oracle finds every column.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.clock import Clock
from jsppa._solver.driver import slack
from jsppa._solver.driver.diving import Dives
from jsppa._solver.driver.generation import Generation, bequest, next_thresholds
from jsppa._solver.driver.master import Master, Sizes
from jsppa._solver.driver.tree import Tree
from jsppa._solver.heuristics.branching import choose_split
from jsppa._solver.heuristics.columns import Columns, Mixture, Pool, with_users
from jsppa._solver.heuristics.incumbent import Goal, Heuristics, Incumbent
from jsppa._solver.heuristics.local_search import CLIMB_SHARE, columns_at, maximisers
from jsppa._solver.heuristics.pricing import expected_rates
from jsppa._solver.kernels.tuning import SEARCH_SHARE
from jsppa._solver.oracles.oracle import Oracle
from jsppa._solver.problem import Prices, Problem
from jsppa._solver.progress import Report
from jsppa._solver.splits import AddCuts, Split
from jsppa._solver.units import Finding
from jsppa._solver.utility import Utility

# Prices are settled and searched at most this many times on a branch. Two or three are usual.
_ROUNDS = 10

# Past this many subchannels and needy users together, the program takes longer than a search.
_LARGE_PROGRAM = 400

# A solve that proves nothing gives the program this much work, which takes about a second.
_BASELINE_WORK = 1e9

# The first prices are settled to this share of the tolerance.
_FIRST_PRICES = 0.15

# Or to this one, if the oracle is too costly to ask twice.
_COSTLY_FIRST_PRICES = 0.03

# Those of a branch are settled to this share.
_BRANCH_PRICES = 0.05

# After a search that missed, they are settled to this one.
_LAST_PRICES = 0.01

# An estimate of the bound that is within this share of the tolerance leaves a search ample room.
_AMPLE_ROOM = 0.5

# One that is past this share leaves it little.
_LITTLE_ROOM = 0.85

# A mixture that is past this share leaves it none: that is a duality gap.
_NO_ROOM = 0.98

# The oracle's points are worth a look once they have gained this share of its slack.
_BETTER_POINTS = 0.01

# A look takes time on every subchannel. So the nodes must grow by this factor between two.
_LOOK_GROWTH = 1.5

# Column generation runs at most this many times on a branch that it can neither close nor split.
_RUNS = 3

# Patience is measured in work, so that every run takes the same steps. One round of column
# generation takes about this long,
_ROUND_SECONDS = 4e-3

# each of an oracle's nodes this long,
_NODE_SECONDS = 3e-6

# and the heuristics of any other branch this long for each link.
_LINK_SECONDS = 5e-4

# The simplex method does this much work in a second.
_WORK_A_SECOND = 1e9


class Strategy(NamedTuple):
    """The parts that solve.py has chosen for a problem.

    Attributes:
        oracle: Proves bounds.
        heuristics: Makes those that propose allocations.
        costly: Whether one search takes much of the solve, so that few can be made.
        small: Whether branching can be expected to close the gap.
        exact_prices: Whether the utility's own weights and cost of power leave no duality gap, as
            with one subchannel. The oracle is then asked at no others.
        few_choices: Whether some user is needy, and a subchannel has so few choices of users or of
            levels that all can be tried. The branches then get cuts.
    """

    oracle: Oracle
    heuristics: Callable[[Problem, Utility, Incumbent, Clock], Heuristics]
    costly: bool = False
    small: bool = False
    exact_prices: bool = False
    few_choices: bool = False


class _Notes(NamedTuple):
    """Where a branch starts from: its parent's prices and best columns, and thresholds for cuts."""

    prices: Prices
    columns: Columns
    thresholds: Floats


class Driver:
    """One solve. Every needy user of the problem can have a subchannel."""

    def __init__(
        self,
        problem: Problem,
        utility: Utility,
        strategy: Strategy,
        goal: Goal,
        clock: Clock,
        report: Report,
    ) -> None:
        self._utility, self._strategy, self._goal, self._clock = utility, strategy, goal, clock
        self.tree = tree = Tree(problem, utility, strategy.oracle, clock)
        self._reporter = report
        # A bound method would make a cycle, which keeps the problem's arrays long after the solve.
        self.incumbent = Incumbent(goal, clock, lambda value: report(value, tree.upper))
        self.heuristics = strategy.heuristics(problem, utility, self.incumbent, clock)
        # These are the current branch's.
        prices, columns = self.heuristics.begin()
        if strategy.exact_prices:
            prices = Prices(utility.cost, utility.weights)
        self._prices, self._pool = utility.admissible(prices), Pool(problem, utility, columns)
        self._master: Master | None = None
        self._mixture: Mixture | None = None
        self._sizes = Sizes(np.ones(utility.weights.shape), self.incumbent.value)
        if utility.has_needs:
            near = columns.pick(np.arange(problem.subchannels))
            rates = expected_rates(problem, utility, self._prices, near)
            self._sizes = Sizes(rates, utility.value(rates))
        self._effort = 0.0  # about the seconds spent on branches

    def solve(self) -> Finding:
        """Narrow the bracket as far as the goal asks."""
        self.prepare_root()
        return self.finish()

    def prepare_root(self) -> None:
        """Find a first bound, good prices and a good allocation."""
        pool, incumbent = self._pool, self.incumbent
        if self._strategy.exact_prices:
            return
        promising = incumbent.closes(pool.estimate(self._prices), _AMPLE_ROOM)
        self._search(coarse=not promising)
        if not promising and pool.problem.subchannels + self._utility.needy.sum() > _LARGE_PROGRAM:
            # The program is slow. The first prices, rounded as they are, may be all that is needed.
            leaders = pool.leaders(self._prices)
            shares, estimate = np.ones(len(leaders.power)), pool.estimate(self._prices)
            self.heuristics.round_root(
                pool, Mixture(leaders, shares, estimate, self._prices), self.tree.upper
            )
            self._search()
        bound = self.tree.upper if self._goal.search else pool.estimate(self._prices)
        if incumbent.closes(bound) or not self._sizes.value > 0:
            return
        self._settle(_COSTLY_FIRST_PRICES if self._strategy.costly else _FIRST_PRICES)
        if self._mixture is None:
            return
        self.heuristics.round_root(pool, self._mixture, self.tree.upper)
        tight = not incumbent.closes(pool.estimate(self._prices), _LITTLE_ROOM)
        if tight and incumbent.closes(self._mixture.value) and not self._is_closed():
            self._settle(_LAST_PRICES)

    def finish(self) -> Finding:
        """Work on branch after branch, until all are closed or a limit is reached."""
        tree, limit, dives = self.tree, None, Dives()
        while self._goal.search:
            split = self._work_on_branch()
            if limit := self._clock.limit:
                break
            dive = self._strategy.few_choices and dives.go_on(split is not None)
            if not tree.advance(split, split and self._notes(), dive):
                break
            self._report()
            if tree.is_full:
                limit = "memory_limit"
                break
            if self._is_out_of_patience():
                limit = "rounding_limit"
                break
        return self._finding(limit)

    def _is_out_of_patience(self) -> bool:
        """Within its tolerance, only a small problem is worth any more branches."""
        goal = self._goal
        if goal.patience == math.inf or self._is_closed():
            return False
        within_tol = self.tree.upper <= self.incumbent.value * (1 + goal.tol)
        return self._effort > goal.patience or (within_tol and not self._strategy.small)

    def _notes(self) -> _Notes:
        """For the children of the current branch."""
        mixture, notes = self._mixture, self.tree.current.notes
        thresholds = notes.thresholds if notes else self._sizes.rates
        if mixture is None:
            return _Notes(self._prices, self._pool.columns, thresholds)
        columns = bequest(self._pool, mixture) if self._strategy.few_choices else mixture.columns
        return _Notes(self._prices, columns, next_thresholds(thresholds, mixture))

    def _report(self) -> None:
        self._reporter(self.incumbent.value, self.tree.upper)

    def _is_closed(self) -> bool:
        return self.tree.current.upper <= self.incumbent.target()

    def _work_on_branch(self) -> Split | None:
        """Seek prices that close the current branch. Returns a split if there are none."""
        tree, strategy = self.tree, self._strategy
        if self._is_closed():
            return None
        if strategy.exact_prices:
            self._search_exact_prices()
            return None
        if tree.at_root:
            self._settle_and_search()
            return AddCuts() if strategy.few_choices and not self._is_closed() else self._split()
        notes, nodes = tree.current.notes, self._clock.nodes
        if not tree.narrow(self.incumbent.target(), notes.thresholds, self._sizes.value):
            return None
        work_on = self._generate_columns if strategy.few_choices else self._price_as_root
        split = work_on(notes)
        self._effort += _NODE_SECONDS * (self._clock.nodes - nodes)
        return split

    def _split(self) -> Split | None:
        if self._mixture is None or self._is_closed():
            return None
        return choose_split(self.tree.current.problem, self._utility, self._mixture)

    def _settle_and_search(self) -> None:
        """Until the branch is closed, or its mixture shows that it cannot be."""
        tree, incumbent = self.tree, self.incumbent
        for turn in range(_ROUNDS):
            pool, mixture = self._pool, self._mixture
            rounded = tree.at_root and turn == 0
            if mixture and not rounded and not incumbent.closes(mixture.value, _AMPLE_ROOM):
                self.heuristics.round(pool, mixture, tree.current.upper)
            before = pool.estimate(self._prices)
            self._search()
            if self._is_closed() or self._clock.limit or mixture is None:
                return
            # At the root, better columns may yet move the prices, and the bound with them.
            precision = slack.precision(before, incumbent, self._sizes.value)
            final = not tree.at_root or pool.estimate(self._prices) <= before + precision
            if final and mixture.value > incumbent.target(_NO_ROOM):
                return
            self._settle(_LAST_PRICES)

    def _generate_columns(self, notes: _Notes) -> Split | None:
        """A mixture that needs no split is an allocation. The bound must then come down to it."""
        tree, incumbent, split = self.tree, self.incumbent, None
        start = notes.prices, notes.columns
        generation = Generation(tree, incumbent, self._clock, self._sizes, *start)
        for run in range(_RUNS):
            mixture = generation.run(rough=run == 0)
            if mixture is None or incumbent.closes(tree.current.upper):
                break
            self._pool, self._mixture, self._prices = generation.pool, mixture, mixture.prices
            self.heuristics.round_small(self._pool, mixture, tree.current.upper, self._effort)
            if (split := self._split()) is not None:
                break
        self._effort += _ROUND_SECONDS * generation.rounds
        return split

    def _price_as_root(self, notes: _Notes) -> Split | None:
        """Take the root's steps, from the columns that the branch inherits."""
        problem, best = self.tree.current.problem, self.incumbent.best
        inherited = with_users(
            problem.at(notes.prices)[0],
            np.concatenate([notes.columns.subchannel, np.arange(problem.subchannels)]),
            np.concatenate([notes.columns.power, best.power]),
            np.concatenate([notes.columns.user, best.user]),
        )
        self._prices, self._pool = notes.prices, Pool(problem, self._utility, inherited)
        self._master = None
        self._settle(_BRANCH_PRICES, inherited.pick(slice(len(notes.columns.power))))
        self._settle_and_search()
        assert self._master is not None
        self._effort += _LINK_SECONDS * problem.domain.most.size
        self._effort += self._master.work / _WORK_A_SECOND
        return self._split()

    def _settle(self, share: float, starts: Columns | None = None) -> None:
        """Move the prices to the best that local search can tell, to a share of the tolerance."""
        pool, incumbent = self._pool, self.incumbent
        if self._master is None:
            # The least powers are within the budgets, if any are.
            pool.add(columns_at(pool.problem, pool.problem.domain.least))
            self._master = Master(pool, self._sizes, self._clock)
        most_work = math.inf if self._goal.search else _BASELINE_WORK
        for _ in range(_ROUNDS):
            estimate = pool.estimate(self._prices)
            scale = self._sizes.value
            tol = share * self._goal.aim * (estimate if 0 < estimate < scale else scale)
            starts = starts or pool.leaders(self._prices)
            enough = incumbent.target(_AMPLE_ROOM)
            self._mixture = self._master.settle(self._prices, starts, enough, tol, most_work)
            if self._mixture is None or self._clock.expired:
                return
            self._prices, starts = self._mixture.prices, None
            if self._master.work > most_work:
                return
            if self._strategy.small and not self.tree.at_root:
                return  # Here the oracle is the cheaper way to find columns.
            before = pool.estimate(self._prices)
            self.heuristics.explore(pool, self._prices)
            after = pool.estimate(self._prices)
            if after <= before + 2 * tol or incumbent.closes(after, _AMPLE_ROOM):
                return

    def _search(self, *, coarse: bool = False) -> None:
        """Bound the current branch at its prices, with the slack that it can afford."""
        if not self._goal.search or self._is_closed():
            return
        pool, prices, costly = self._pool, self._prices, self._strategy.costly
        total = pool.total(prices)
        allowed = slack.to_close(
            self._utility, prices, total, self.incumbent, self._sizes.value, costly
        )
        if coarse:
            allowed = max(allowed, slack.coarse(total, costly))
        self._ask_oracle(pool.leaders(prices).power, allowed)

    def _search_exact_prices(self) -> None:
        """The slack is a share of the incumbent, so a far better one calls for another search."""
        before = math.inf
        while True:
            allowed = slack.at_exact_prices(self.incumbent, self.tree.upper)
            if before < math.inf and not slack.has_changed(before, allowed):
                return
            self._ask_oracle(self.incumbent.best.power, allowed)
            if self._is_closed() or self._clock.limit:
                return
            before = allowed

    def _ask_oracle(self, start: Floats, allowed: float) -> None:
        """Follow the oracle's steps, and look at its points whenever they are clearly better."""
        first_nodes, due = self._clock.nodes, 0.0
        seen, unseen = np.full(len(start), -math.inf), None
        # With fixed weights, the prices hardly depend on the columns.
        first_total = self._pool.total(self._prices) if self._utility.has_needs else None
        for step in self.tree.tighten(self._prices, start, allowed):
            self._report()
            if self._is_closed() or self._clock.expired:
                return
            if np.maximum(step.values - seen, 0.0).sum() > _BETTER_POINTS * allowed:
                unseen = step
            if unseen and self._clock.nodes - first_nodes >= due:
                self._look_at(unseen.points, allowed)
                seen, unseen = unseen.values, None
                due = _LOOK_GROWTH * (self._clock.nodes - first_nodes)
            if self._is_closed():
                return
            if first_total is not None and self._is_overtaken(
                step.bounds, first_total, allowed, self._clock.nodes > first_nodes
            ):
                return
        if unseen:
            self._look_at(unseen.points, allowed)

    def _is_overtaken(
        self, bounds: Floats, first_total: float, allowed: float, begun: bool
    ) -> bool:
        """Whether better columns have raised the pool's total so far that this search is done."""
        total = self._pool.total(self._prices)
        if not self._strategy.costly:
            return bool(self._prices.power.sum() + bounds.sum() <= total + allowed)
        # A costly search goes on to its end, which may yet close the branch. Before it has begun,
        # nothing is lost by asking again with the slack that is left.
        return total > first_total + (allowed if begun else (1 - SEARCH_SHARE) * allowed)

    def _look_at(self, points: Floats, allowed: float) -> None:
        """Give the oracle's points to the heuristics and to the pool."""
        pool, prices = self._pool, self._prices
        self.heuristics.improve(points)
        if self._is_closed() or self._strategy.exact_prices:
            return
        met = columns_at(pool.problem.at(prices)[0], points)
        tol = CLIMB_SHARE * allowed / len(points)
        pool.offer(met.join(maximisers(pool.problem, met.subchannel, points, prices, tol)), prices)

    def _finding(self, limit: str | None) -> Finding:
        """With the prices of the root's bound; or the incumbent's, if branching closed the gap."""
        tree, best = self.tree, self.incumbent.best
        if best.multipliers and not tree.at_root and tree.upper <= self.incumbent.target():
            prices, owed = best.multipliers.prices, best.multipliers.user_prices
        elif tree.root_proof is None:
            prices, owed = self._prices, np.zeros(self._sizes.rates.shape)
        else:
            prices, optimum = tree.root_proof
            prices = prices.times(optimum.slope)
            owed = prices.weights - self._utility.marginal(prices.weights, optimum.rates)
            owed = np.maximum(owed, 0.0) * (self._utility.min_rate > 0)
        return Finding(best, tree.upper, limit, prices.power, owed)
