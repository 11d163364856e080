"""What both versions of Algorithm 1 share: the first vertices, the record and the result."""

from dataclasses import dataclass

import numpy as np

from jsppa._model.allocation import Allocation, sum_rate, unchecked_allocation
from jsppa._model.bounds import Bounds, check_proof
from jsppa._model.checks import Floats, Ints
from jsppa._model.network import Network
from jsppa._model.objectives import check_sum_rate

# What the vertices of one call may take, recorded ones included.
MAX_BYTES = 350_000_000

# (a*, p*), a proved bound on (P2), the status, the iterations, and the seconds without compilation.
Solved = tuple[Allocation, float, str, int, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Step:
    """One iteration of Algorithm 1. Points are linear SINRs: the paper's z - 1.

    Attributes:
        vertices: ``[vertex, cell]`` the vertex set T_n, before this iteration's cut.
        users: ``[vertex, cell]`` the user that each vertex serves in each cell.
        chosen: The row of z_n, the best vertex (line 3).
        projection: ``[cell]`` the point π(z_n) on the boundary (line 4).
        lower: The rate of the allocation that the algorithm would return now, in bit/s/Hz.
        upper: The proved bound when z_n was chosen, in bit/s/Hz.
    """

    vertices: Floats
    users: Ints
    chosen: int
    projection: Floats
    lower: float
    upper: float

    @property
    def vertex(self) -> Floats:
        """``[cell]`` the chosen vertex."""
        return self.vertices[self.chosen]

    def __repr__(self) -> str:
        return f"<Step: {len(self.vertices)} vertices, {self.lower:.4f} to {self.upper:.4f}>"


def recorded_steps(result: Bounds) -> tuple[Step, ...]:
    """The iterations in `result`, which must have some."""
    history = getattr(result, "history", ())
    if not history or not isinstance(history[0], Step):
        raise ValueError(
            "result has no recorded iterations: pass record=True to polyblock.as_printed or "
            "polyblock.repaired, and to the latter a tol that its first bounds do not meet"
        )
    return history


def check_one_subchannel(net: Network) -> None:
    """Refuse a network of several subchannels, or with a problem that is not the paper's."""
    if check_sum_rate(net, "polyblock").subchannels != 1:
        raise ValueError(
            f"net has {net.subchannels} subchannels: pass one of them, as in "
            "jsppa.Network(net.gain[[0]], net.noise[[0]], net.pmax, net.weights), or solve them "
            "all with jsppa.paper_bounds(net, method='polyblock')"
        )


def solo_sinr(gain: Floats) -> Floats:
    """σ of line 1, ``[..., cell, user]``: the SINR at full power with no interference."""
    return np.einsum("...kmk->...km", gain)


def first_vertices(rate: Floats, count: int) -> tuple[Ints, Floats]:
    """The users ``[vertex, cell]`` and values of the `count` best vertices of T_0, best first.

    `rate` is ``[cell, user]``, without interference. There are M^K vertices, so the cells are added
    one at a time and only the best are kept. A larger `count` gives the same ones first.
    """
    users, values = np.empty((1, 0), np.int64), np.zeros(1)
    for cell in rate:
        order = np.argsort(-cell, kind="stable")[: max(1, min(count, np.count_nonzero(cell)))]
        # The i-th best vertex so far, with the j-th best user, is at best in place i * j.
        rows = [np.arange(min(len(values), count // j)) for j in range(1, len(order) + 1)]
        row, user = np.concatenate(rows), np.repeat(order, [len(each) for each in rows])
        values = values[row] + cell[user]
        best = np.argsort(-values, kind="stable")[:count]
        users, values = np.column_stack([users[row[best]], user[best]]), values[best]
    return users, values


def allocation_at(net: Network, power: Floats, user: Ints) -> Allocation:
    """Equation (10): a user has the subchannel where its z is above 1, and so has power.

    `power` is ``[subchannel, cell]``, as a share of `pmax`.
    """
    return unchecked_allocation(net, power * net.pmax, np.where(power > 0, user, -1))


def result(method: str, net: Network, solved: Solved, steps: list[Step]) -> Bounds:
    """Bounds on the capacity, from a solution of (P2) that is within the budgets."""
    allocation, upper, status, iterations, seconds = solved
    lower = sum_rate(net, allocation)
    check_proof(lower, upper)
    return Bounds(
        lower=lower,
        upper=upper,
        allocation=allocation,
        status=status,
        nodes=iterations,
        seconds=seconds,
        method=method,
        history=tuple(steps),
        subchannel_bandwidth_hz=net.subchannel_bandwidth_hz,
    )
