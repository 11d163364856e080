"""Algorithm 1 with its repairs, on one subchannel and on all of them: lines 5 to 8 of Algorithm 3.

(P2) does not couple the subchannels, so each has a polyblock of its own, in K dimensions.
"""

import math

import numpy as np

from jsppa._model.allocation import link_rates
from jsppa._model.bounds import MARGIN, Bounds, less_margin, status_of
from jsppa._model.checks import Floats, Ints, positive_number
from jsppa._model.network import Network, snr
from jsppa._solver.clock import Clock
from jsppa.polyblock import _vertices
from jsppa.polyblock._boundary import project_from_below
from jsppa.polyblock._vertices import Solved, Step, allocation_at, first_vertices, solo_sinr

LN2 = math.log(2)
FIRST_BATCH = 256  # Vertices of T_0 that join at once. Each later batch doubles their number.
FINEST_TOL = 1e-12  # Below this, a cut could vanish in rounding.
MOST_CUT = 256  # Cutting fewer vertices than a projection allows is safe, and keeps a step short.


class Polyblock:
    """That of one subchannel. A vertex is held as its rates w log z in nats, so f(z) is their sum.

    Every allocation with a rate over `dropped` lies under a vertex, in the set or yet to join it.

    Attributes:
        rate, user: ``[cell, place]`` the vertex set T_n.
        value: ``[place]`` f of each vertex, and 0 for an empty place.
        lower: The rate of the best point so far: at first, of the best link alone.
        power, served: Its shares of `pmax` and its users, which are the caller's arrays.
    """

    def __init__(
        self, gain: Floats, weights: Floats, tol: float, power: Floats, served: Ints
    ) -> None:
        self.gain, self.weights, self.cells = gain, weights, np.arange(len(gain))
        self.tol = max(less_margin(tol), FINEST_TOL)
        self.solo = weights * np.log1p(solo_sinr(gain))
        self.rate, self.value = np.empty((len(gain), 0)), np.empty(0)
        self.user: np.ndarray = np.empty(self.rate.shape, np.int32)
        self.lower, self.power, self.served = float(self.solo.max()), power, served
        # How many vertices of T_0 have joined, and the value of the best that has not.
        self.joined, self.waiting = 0, float(self.solo.max(axis=1).sum())
        self.top = self.dropped = 0.0

    @property
    def upper(self) -> float:
        return max(self.top, self.waiting, self.dropped)

    @property
    def done(self) -> bool:
        return not self.top and self.waiting <= self.lower * (1 + self.tol)

    @property
    def nbytes(self) -> int:
        return self.rate.nbytes + self.user.nbytes + self.value.nbytes

    def iterate(self, steps: list[Step] | None = None) -> None:
        """Lines 2 to 7, once. Their record goes to `steps`."""
        if self.top < self.waiting:
            self._admit()
        chosen, power = int(self.value.argmax()), np.empty(len(self.cells))  # Line 3
        vertex, user = self.rate[:, chosen].copy(), self.user[:, chosen].astype(np.int64)
        links = self.gain[self.cells, user], self.weights[self.cells, user]
        outside, inside = project_from_below(*links, vertex, power)  # Line 4
        projection = np.maximum(vertex - inside, 0.0)
        if projection.sum() > self.lower:
            self.lower, self.power[:], self.served[:] = float(projection.sum()), power, user
        if steps is not None:
            steps.append(self._step(chosen, projection))
        if outside > 0:
            self._cut(chosen, np.maximum(vertex - outside, 0.0))  # Line 5
        hopeless = self.value <= self.lower * (1 + self.tol)  # In place of line 7
        self.dropped = float(self.value[hopeless].max(initial=self.dropped))
        self.value[hopeless] = 0.0
        self.top = float(self.value.max())

    def _admit(self) -> None:
        """Line 1, bit by bit: let more vertices of T_0 join, since one of them is the best."""
        count = max(FIRST_BATCH, 2 * self.joined)
        users, values = first_vertices(self.solo, count + 1)
        new = users[self.joined : count]
        self._add(self.solo[self.cells, new].T, new.T)
        self.joined, self.waiting = count, float(values[count:].max(initial=0))

    def _cut(self, chosen: int, point: Floats) -> None:
        """Replace each vertex above `point` by those that have one entry lowered to the point's."""
        above = (self.rate > point[:, None]) & (self.user == self.user[:, chosen, None])
        above = above[point > 0].all(axis=0) & (self.value > 0)
        above[chosen] = False
        doomed = np.append(chosen, above.nonzero()[0][: MOST_CUT - 1])
        rate, user = self.rate[:, doomed], self.user[:, doomed]
        # ``under[k, i, j]``: whether vertex i lies under vertex j, entry k aside.
        exceeds = (rate[..., None] > rate[:, None]) | (user[..., None] != user[:, None])
        under = exceeds.sum(axis=0, dtype=np.int16) == exceeds
        # Its new vertex is then covered by j's. Of equals, the first stays.
        covered = (under & (~under.mT | (doomed[:, None] > doomed))).any(axis=2)
        cell, parent = np.nonzero(~covered & (point[:, None] > 0))
        self.value[doomed] = 0.0
        lowered = np.where(self.cells[:, None] == cell, point[:, None], rate[:, parent])
        self._add(lowered, user[:, parent])

    def _add(self, rate: Floats, user: Ints) -> None:
        """Put these ``[cell, vertex]`` in empty places, and make more of those if need be."""
        count = rate.shape[1]
        while len(places := (self.value == 0).nonzero()[0][:count]) < count:
            more = (0, 0), (0, count + len(self.value) // 4)
            self.rate, self.user = np.pad(self.rate, more), np.pad(self.user, more)
            self.value = np.pad(self.value, more[1])
        self.rate[:, places], self.user[:, places] = rate, user
        self.value[places] = rate.sum(axis=0)

    def _step(self, chosen: int, projection: Floats) -> Step:
        held = self.value > 0
        users = self.user[:, held].T.astype(np.int64)
        return Step(
            vertices=self._sinr(self.rate[:, held].T, users),
            users=users,
            chosen=int(held[:chosen].sum()),
            projection=self._sinr(projection, self.user[:, chosen]),
            lower=self.lower / LN2,
            upper=float(max(self.value[chosen], self.dropped)) / LN2 * (1 + MARGIN),
        )

    def _sinr(self, rate: Floats, user: Ints) -> Floats:
        weight = self.weights[self.cells, user]
        return np.expm1(np.divide(rate, weight, out=np.zeros_like(rate), where=rate > 0))


def repaired(
    net: Network, tol: float = 1e-2, time_limit: float = 60, *, record: bool = False
) -> Bounds:
    """Algorithm 1 as `paper_bounds` runs it, on a network of one subchannel.

    It projects from below the point 1, cuts every vertex that lies above the projection, drops
    those that cannot beat the best point so far by more than `tol`, and stops when none is left.

    Args:
        net: A network of one subchannel.
        tol: The relative gap to reach.
        time_limit: Seconds after which it returns the bounds so far.
        record: Whether to keep a `Step` for each iteration, in the result's `history`.

    Returns:
        Bounds on the capacity. `nodes` counts iterations, and `status` is "converged",
        "time_limit", "memory_limit" or, for a `tol` that rounding forbids, "precision_limit".
    """
    _vertices.check_one_subchannel(net)
    tol = positive_number("tol", tol)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    steps: list[Step] = []
    found = solve_by_polyblocks(net, tol, time_limit, steps if record else None)
    return _vertices.result("polyblock.repaired", net, found, steps)


def solve_by_polyblocks(
    net: Network, tol: float, time_limit: float, steps: list[Step] | None = None
) -> Solved:
    """Solve (P2), always working on the subchannel whose bounds are furthest apart."""
    clock, gain, limit = Clock(time_limit), snr(net), None
    solo = net.weights * np.log1p(solo_sinr(gain))
    best, user = solo.max(axis=2), solo.argmax(axis=2)
    power = 1.0 * (np.arange(net.cells) == best.argmax(axis=1, keepdims=True)) * (best > 0)
    lower, upper = best.max(axis=1), best.sum(axis=1)
    gap, nbytes = upper - lower, 0
    begun: dict[int, Polyblock] = {}
    while gap.any() and upper.sum() * (1 + 2 * MARGIN) > lower.sum() * (1 + tol):
        if limit := "memory_limit" if nbytes > _vertices.MAX_BYTES else clock.limit:
            break
        sub = int(gap.argmax())
        block = begun.pop(sub, None) or Polyblock(
            gain[sub], net.weights, tol, power[sub], user[sub]
        )
        nbytes -= block.nbytes
        block.iterate(steps)
        clock.nodes += 1
        nbytes += 2 * steps[-1].vertices.nbytes + 1000 if steps else 0
        lower[sub], upper[sub], gap[sub] = block.lower, block.upper, 0.0
        if not block.done:
            begun[sub], gap[sub], nbytes = block, block.upper - block.lower, nbytes + block.nbytes
    found, bound = allocation_at(net, power, user), float(upper.sum()) / LN2 * (1 + MARGIN)
    status = status_of(link_rates(net, found).sum(), bound, tol, limit)
    return found, bound, status, clock.nodes, clock.seconds
