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
from jsppa.polyblock._loop import DROPPED, LOWER, MOST_CUT, TOP, Point, Vertices, iterate
from jsppa.polyblock._vertices import Solved, Step, allocation_at, first_vertices, solo_sinr

LN2 = math.log(2)
FIRST_BATCH = 256  # Vertices of T_0 that join at once. Each later batch doubles their number.
FINEST_TOL = 1e-12  # Below this, a cut could vanish in rounding.
WORK = 1_000_000  # Operations on one subchannel at a time: about a millisecond.


class Polyblock:
    """That of one subchannel. _loop.py has its iterations.

    Every allocation with a rate over the highest dropped value lies under a vertex, in the set or
    yet to join it.

    Attributes:
        vertices: The vertex set T_n, in its first `size` rows.
        best: The best point so far: at first, the best link alone. Its shares of `pmax` and its
            users are the caller's arrays.
    """

    def __init__(
        self, gain: Floats, weights: Floats, tol: float, power: Floats, served: Ints
    ) -> None:
        self.gain, self.weights, self.cells = gain.copy(), weights.copy(), np.arange(len(gain))
        self.tol = max(less_margin(tol), FINEST_TOL)
        self.solo = weights * np.log1p(solo_sinr(gain))
        shape = 0, len(gain)
        self.vertices = Vertices(np.empty(shape), np.empty(shape, np.int32), np.empty(0))
        self.best = Point(np.zeros(len(gain)), served, power)
        self.bounds = np.zeros(3)
        self.bounds[LOWER] = self.solo.max()
        # How many vertices of T_0 have joined, and the value of the best that has not.
        self.size, self.joined, self.waiting = 0, 0, float(self.solo.max(axis=1).sum())

    @property
    def lower(self) -> float:
        return float(self.bounds[LOWER])

    @property
    def upper(self) -> float:
        return float(max(self.bounds[TOP], self.waiting, self.bounds[DROPPED]))

    @property
    def done(self) -> bool:
        return not self.size and self.waiting <= self.lower * (1 + self.tol)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.vertices)

    def advance(self, steps: list[Step] | None = None) -> int:
        """Iterate for a while; or once, with the record going to `steps`. Returns how often."""
        if self.bounds[TOP] < self.waiting:
            self._admit()
        self._make_room(min(self.size, MOST_CUT) * len(self.cells))
        if steps is None:
            return self._iterate(WORK)[0]
        rows, vertices = slice(self.size), self.vertices
        users, chosen = vertices.user[rows].astype(np.int64), int(vertices.value[rows].argmax())
        sinrs = self._sinr(vertices.rate[rows], users)
        upper = self.upper / LN2 * (1 + MARGIN)
        iterations, projection = self._iterate(1)
        steps.append(
            Step(
                vertices=sinrs,
                users=users,
                chosen=chosen,
                projection=self._sinr(projection.rate, projection.user),
                lower=self.lower / LN2,
                upper=upper,
            )
        )
        return iterations

    def _iterate(self, work: int) -> tuple[int, Point]:
        """Returns the number of iterations, and the last projection."""
        last = Point._make(map(np.empty_like, self.best))
        state = self.vertices, self.size, (last, self.best), self.bounds, self.waiting
        self.size, iterations = iterate(self.gain, self.weights, *state, self.tol, work)
        return iterations, last

    def _admit(self) -> None:
        """Line 1, bit by bit: let more vertices of T_0 join, since one of them is the best."""
        count = max(FIRST_BATCH, 2 * self.joined)
        users, values = first_vertices(self.solo, count + 1)
        new, new_values = users[self.joined : count], values[self.joined : count]
        self._make_room(len(new))
        rows = slice(self.size, self.size + len(new))
        self.vertices.rate[rows], self.vertices.user[rows] = self.solo[self.cells, new], new
        self.vertices.value[rows] = new_values
        self.size, self.bounds[TOP] = rows.stop, new_values.max(initial=self.bounds[TOP])
        self.joined, self.waiting = count, float(values[count:].max(initial=0))

    def _make_room(self, rows: int) -> None:
        """For so many more vertices, and then some, so that this is seldom needed."""
        if self.size + rows > len(self.vertices.value):
            more, (rate, user, value) = (0, 2 * rows + self.size // 4), self.vertices
            rate, user = np.pad(rate, (more, (0, 0))), np.pad(user, (more, (0, 0)))
            self.vertices = Vertices(rate, user, np.pad(value, more))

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
        clock.nodes += block.advance(steps)
        nbytes += 2 * steps[-1].vertices.nbytes + 1000 if steps else 0
        lower[sub], upper[sub], gap[sub] = block.lower, block.upper, 0.0
        if not block.done:
            begun[sub], gap[sub], nbytes = block, block.upper - block.lower, nbytes + block.nbytes
    found, bound = allocation_at(net, power, user), float(upper.sum()) / LN2 * (1 + MARGIN)
    status = status_of(link_rates(net, found).sum(), bound, tol, limit)
    return found, bound, status, clock.nodes, clock.seconds
