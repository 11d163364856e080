"""Algorithm 2: the Dinkelbach-type projection, with a linear program in each iteration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.allocation import Allocation
from jsppa._model.checks import (
    Floats,
    Ints,
    finite_array,
    first_entry,
    positive_number,
    whole_number,
)
from jsppa._model.network import Network, snr
from jsppa._solver import highs
from jsppa.polyblock._vertices import allocation_at, check_one_subchannel, solo_sinr


@dataclass(frozen=True, eq=False, kw_only=True)
class Projection:
    """What Algorithm 2 found. Points are linear SINRs: the paper's z - 1.

    Attributes:
        vertex: ``[cell]`` the point that was projected.
        scales: ``[iteration]`` each λ_t. They rise, and the last is the answer.
        powers: ``[iteration, cell]`` each p_t, in the unit of `pmax`.
        allocation: The last powers, with the users served.
        status: "converged" or "iteration_limit".
    """

    vertex: Floats
    scales: Floats
    powers: Floats
    allocation: Allocation
    status: str

    @property
    def point(self) -> Floats:
        """``[cell]`` the projection, λ times `vertex`."""
        return self.scales[-1] * self.vertex


def project(
    net: Network,
    vertex: ArrayLike,
    user: ArrayLike | None = None,
    *,
    tol: float = 1e-9,
    max_iterations: int = 1000,
) -> Projection:
    """Algorithm 2: the largest λ for which the SINRs λ `vertex` can be reached together.

    Args:
        net: A network of one subchannel.
        vertex: ``[cell]`` linear SINRs, the paper's z - 1; 0 for a cell that serves nobody.
        user: ``[cell]`` the user served in each cell; the first by default.
        tol: How near 0 the linear program's optimum must come, relative to the terms in it.
        max_iterations: Iterations after which it gives up.
    """
    vertex, user = _checked_vertex(net, vertex, user)
    tol = positive_number("tol", tol)
    max_iterations = whole_number("max_iterations", max_iterations)

    # Line 1, for the links served: ν(p) = signal @ p and μ(p) = 1 + cross @ p, in units of noise.
    on = np.flatnonzero(vertex)
    link = snr(net)[0][on, user[on]][:, on]
    signal = np.diag(np.diag(link))
    cross, target = link - signal, vertex[on]
    p, scales, powers, status = np.ones(len(on)), [], [], "iteration_limit"

    for _ in range(max_iterations):  # Lines 2 and 5
        # Line 3: the share of its target that the worst link gets.
        nu, mu = signal @ p, 1 + cross @ p
        scale = np.min(nu / (mu * target))
        scales.append(scale)
        powers.append(np.eye(net.cells)[:, on] @ p)

        # Line 4: the terms of δ(λ, p) are affine in p, so their least is maximised by a program.
        # Each is divided by its size at p_t. Unscaled, the weakest user's term crowds out the rest.
        need = scale * target
        p, delta = _maximise_least(signal - need[:, None] * cross, -need, need * mu)

        # Line 6, on the program's optimum. δ(λ_t, p_t), which the paper tests, is always 0.
        if delta <= tol:
            status = "converged"
            break

    return Projection(  # Line 7
        vertex=vertex,
        scales=np.array(scales),
        powers=np.array(powers) * net.pmax,
        allocation=allocation_at(net, powers[-1][None], user[None]),
        status=status,
    )


def _maximise_least(slope: Floats, offset: Floats, unit: Floats) -> tuple[Floats, float]:
    """The p in [0, 1] that maximises the least entry of (slope @ p + offset) / unit, and that."""
    links = len(offset)
    best = highs.minimise(
        np.r_[np.zeros(links), -1.0],
        np.column_stack([-slope / unit[:, None], np.ones(links)]),
        offset / unit,
        low=np.r_[np.zeros(links), -np.inf],
        high=np.r_[np.ones(links), np.inf],
    )
    p = best[:-1].clip(0, 1)
    return p, float(np.min((slope @ p + offset) / unit))


def _checked_vertex(net: Network, vertex: ArrayLike, user: ArrayLike | None) -> tuple[Floats, Ints]:
    check_one_subchannel(net)
    sinr = finite_array("vertex", vertex)
    index = finite_array("user", np.zeros(net.cells) if user is None else user)
    for name, array in (("vertex", sinr), ("user", index)):
        if array.shape != (net.cells,):
            raise ValueError(f"{name} has shape {array.shape}: pass [cell] = ({net.cells},)")
    if (sinr < 0).any() or not sinr.any():
        raise ValueError(f"vertex is {sinr}: pass linear SINRs, none negative and not all 0")
    if (bad := (sinr > 0) & ~np.isin(index, range(net.users_per_cell))).any():
        raise ValueError(
            f"{first_entry('user', index, bad)}: users are numbered 0 to {net.users_per_cell - 1}"
        )
    served = np.where(sinr > 0, index, 0).astype(np.int64)
    if (bad := (sinr > 0) & (solo_sinr(snr(net)[0])[np.arange(net.cells), served] == 0)).any():
        raise ValueError(
            f"{first_entry('vertex', sinr, bad)}, but that user gets no signal from its base "
            "station: pass 0 there, or serve another user"
        )
    return sinr, served
