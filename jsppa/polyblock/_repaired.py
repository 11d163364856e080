"""Algorithm 1 with its repairs, on one subchannel and on all of them: lines 5 to 8 of Algorithm 3.

(P2) does not couple the subchannels, so each has a polyblock of its own, in K dimensions.
"""

import math
import time

import numpy as np

from jsppa._model.allocation import Allocation, link_rates
from jsppa._model.bounds import MARGIN, Bounds, less_margin, status_of
from jsppa._model.checks import Floats, Ints, positive_number
from jsppa._model.network import Network, snr
from jsppa.polyblock import _vertices
from jsppa.polyblock._loop import PROGRESS, Point, Vertices, iterate
from jsppa.polyblock._vertices import Step, allocation_at, first_vertices, solo_sinr

LN2 = math.log(2)
FIRST_BATCH = 256  # Vertices of T_0 that join at once. Each later batch doubles their number.
FINEST_TOL = 1e-12  # Below this, a cut could vanish in rounding.
SLICE = 1_000_000  # Operations between two looks at the clock, and at Ctrl-C: a few milliseconds.


class Search:
    """The polyblock of one subchannel. Rates are in nats, and powers are shares of `pmax`."""

    def __init__(self, gain: Floats, weights: Floats, tol: float) -> None:
        cells = len(gain)
        self.gain, self.weights = gain, weights.copy()
        self.tol = max(less_margin(tol), FINEST_TOL)
        self.solo = weights * np.log1p(solo_sinr(gain))
        self.vertices = _room_for(0, cells)
        self.projection = Point(np.zeros(cells), np.zeros(cells, np.int64), np.zeros(cells))
        self.incumbent = _best_solo_link(self.solo)
        self.state = np.zeros(1, PROGRESS)
        self.now = self.state[0]
        self.now["best"] = self.incumbent.rate.sum()
        # How many vertices of T_0 have joined, and the value of the best that has not.
        self.joined, self.waiting = 0, float(self.solo.max(axis=1).sum())

    @property
    def top(self) -> float:
        """The value of the best vertex in the set."""
        return float(self.vertices.value[: self.now["size"]].max(initial=0))

    @property
    def upper(self) -> float:
        return float(max(self.top, self.waiting, self.now["dropped"], self.now["best"]))

    @property
    def done(self) -> bool:
        return bool(self.now["size"] == 0 and self.waiting <= self.now["best"] * (1 + self.tol))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.vertices)

    def admit(self) -> None:
        """Line 1, bit by bit: let vertices of T_0 join once one of them would be chosen."""
        if self.top >= self.waiting or self.done:
            return
        count = max(FIRST_BATCH, 2 * self.joined)
        users, values = first_vertices(self.solo, count + 1)
        new = slice(self.joined, count)
        rates = self.solo[np.arange(len(self.solo)), users[new]]
        size = self.now["size"]
        self.grow(size + len(rates))
        _write(self.vertices, size, Vertices(rates, users[new].astype(np.int32), values[new]))
        self.now["size"] += len(rates)
        self.joined, self.waiting = count, float(values[count:].max(initial=0))

    def grow(self, rows: int) -> None:
        if rows > len(self.vertices.value):
            larger = _room_for(rows, len(self.gain))
            _write(larger, 0, self.vertices)
            self.vertices = larger

    def advance(self, work: int) -> None:
        """Iterate for about `work` operations: 1 is one iteration, and 0 only compiles."""
        while not iterate(
            self.gain,
            self.weights,
            self.vertices,
            self.projection,
            self.incumbent,
            self.state,
            self.waiting,
            self.tol,
            work,
        ):
            self.grow(len(self.vertices.value) * 3 // 2 + 64 * len(self.gain))
            work = 1

    def recorded_step(self) -> Step:
        """Make one iteration, and return its record."""
        size, upper = self.now["size"], self.upper
        users = self.vertices.user[:size].astype(np.int64)
        vertices = self.sinr(self.vertices.rate[:size], users)
        self.advance(1)
        return Step(
            vertices=vertices,
            users=users,
            chosen=int(self.now["chosen"]),
            projection=self.sinr(self.projection.rate, self.projection.user),
            lower=float(self.now["best"] / LN2),
            upper=upper / LN2 * (1 + MARGIN),
        )

    def sinr(self, rate: Floats, user: Ints) -> Floats:
        weight = self.weights[np.arange(len(self.gain)), user]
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
    search = Search(snr(net)[0], net.weights, tol)
    search.advance(0)
    start, steps, recorded, limit = time.perf_counter(), [], 0, None
    while not search.done and not (limit := _limit(start + time_limit, search.nbytes + recorded)):
        search.admit()
        if record:
            steps.append(search.recorded_step())
            recorded += 2 * steps[-1].vertices.nbytes + 1000
        else:
            search.advance(SLICE)
    found = allocation_at(net, search.incumbent.power[None], search.incumbent.user[None])
    upper, iterations = search.upper / LN2, int(search.now["iterations"])
    status = status_of(link_rates(net, found).sum(), upper * (1 + MARGIN), tol, limit)
    return _vertices.result("repaired", net, found, upper, status, iterations, start, steps)


def _solve_relaxed(
    net: Network, tol: float, time_limit: float
) -> tuple[Allocation, float, str, int, float]:
    """Solve (P2), always working on the subchannel whose bounds are furthest apart.

    Returns (a*, p*), a proved bound on (P2) in bit/s/Hz before `MARGIN`, the status, the number of
    iterations, and the seconds without compilation.
    """
    Search(np.ones((1, 1, 1)), np.ones((1, 1)), tol).advance(0)
    start, gain = time.perf_counter(), snr(net)
    solo = net.weights * np.log1p(solo_sinr(gain))
    rate, user, power = _best_solo_link(solo)
    lower, upper = rate.sum(axis=1), solo.max(axis=2).sum(axis=1)
    gap = upper - lower
    searches: dict[int, Search] = {}
    iterations, nbytes, limit = 0, 0, None
    while gap.any() and upper.sum() * (1 + 2 * MARGIN) > lower.sum() * (1 + tol):
        if limit := _limit(start + time_limit, nbytes):
            break
        widest = int(gap.argmax())
        search = searches.pop(widest, None) or Search(gain[widest], net.weights, tol)
        nbytes -= search.nbytes
        search.admit()
        search.advance(SLICE)
        iterations += int(search.now["iterations"])
        search.now["iterations"] = 0
        lower[widest], upper[widest] = search.now["best"], search.upper
        power[widest], user[widest] = search.incumbent.power, search.incumbent.user
        gap[widest] = 0 if search.done else upper[widest] - lower[widest]
        if not search.done:
            searches[widest] = search
            nbytes += search.nbytes
    found, bound = allocation_at(net, power, user), float(upper.sum() / LN2)
    status = status_of(link_rates(net, found).sum(), bound * (1 + MARGIN), tol, limit)
    return found, bound, status, iterations, time.perf_counter() - start


def _room_for(rows: int, cells: int) -> Vertices:
    return Vertices(np.empty((rows, cells)), np.empty((rows, cells), np.int32), np.empty(rows))


def _write(target: Vertices, first_row: int, source: Vertices) -> None:
    rows = slice(first_row, first_row + len(source.value))
    target.rate[rows], target.user[rows], target.value[rows] = source


def _best_solo_link(solo: Floats) -> Point:
    """The first incumbent: the best link alone, at full power. `solo` is ``[..., cell, user]``."""
    rate = solo.max(axis=-1)
    on = (np.arange(rate.shape[-1]) == rate.argmax(axis=-1, keepdims=True)) & (rate > 0)
    return Point(rate * on, solo.argmax(axis=-1), on.astype(float))


def _limit(deadline: float, nbytes: int) -> str | None:
    if time.perf_counter() > deadline:
        return "time_limit"
    return "memory_limit" if nbytes > _vertices.MAX_BYTES else None
