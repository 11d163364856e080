"""Exact projections onto the boundary of Z, by bisection, in place of Algorithm 2's programs.

Given SINRs, the least powers that reach them solve a linear system, so one elimination tells
whether a point is in Z. A projection is a pair of points, one on each side of the boundary: the
inner one is an allocation, and the outer one is where a polyblock may safely be cut.

`link` is ``[cell, bs]``: the gains of the users served, with noise and budgets scaled to 1.
"""

import math

import numpy as np

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import kernel, step

PRECISION = 1e-13
SMALLEST = 2e-323  # Any wider interval still has a float at its middle.


@step
def reachable(link: Floats, sinr: Floats, power: Floats, system: Floats) -> bool:
    """Whether powers up to 1 reach `sinr`. If so, `power` is set to the least that do.

    Equation (5) reads (I - A) p = b with A, b >= 0. It has a solution p >= 0 exactly when
    elimination meets only positive pivots. `system` is ``[cell, cell]`` scratch space.
    """
    cells = len(sinr)
    for k in range(cells):
        power[k] = sinr[k] / link[k, k] if sinr[k] > 0 else 0.0
        for n in range(cells):
            system[k, n] = -power[k] * link[k, n]
        system[k, k] = 1.0
    for k in range(cells):
        if not system[k, k] > 0:
            return False
        for j in range(k + 1, cells):
            factor = system[j, k] / system[k, k]
            power[j] -= factor * power[k]
            for n in range(k + 1, cells):
                system[j, n] -= factor * system[k, n]
    for k in range(cells - 1, -1, -1):
        for n in range(k + 1, cells):
            power[k] -= system[k, n] * power[n]
        power[k] /= system[k, k]
        if not power[k] <= 1:
            return False
    return True


@kernel
def project_towards_one(link: Floats, vertex: Floats, power: Floats) -> float:
    """Algorithm 2's λ for the SINRs `vertex`, from outside; `power` is set from inside."""
    inside, outside, system = 0.0, 1.0, np.empty(link.shape)
    while outside - inside > max(PRECISION * outside, SMALLEST):
        scale = (inside + outside) / 2
        inside, outside = (
            (scale, outside) if reachable(link, scale * vertex, power, system) else (inside, scale)
        )
    reachable(link, inside * vertex, power, system)
    return outside


@step
def project_from_below(
    link: Floats, weight: Floats, vertex: Floats, power: Floats
) -> tuple[float, float]:
    """The shifts t, outside and inside, that put max(`vertex` - t, 0) on the boundary.

    `vertex` is w log z. `power` is set to the powers of the inner point.
    """
    outside, inside = 0.0, vertex.max()
    sinr, system = np.empty(len(vertex)), np.empty(link.shape)
    precision, shift = max(PRECISION * inside / len(vertex), SMALLEST), 0.0
    while True:
        for k in range(len(vertex)):
            sinr[k] = math.expm1((vertex[k] - shift) / weight[k]) if vertex[k] > shift else 0.0
        if reachable(link, sinr, power, system):
            inside = shift
            if inside - outside <= precision:
                return outside, inside
        else:
            outside = shift
        shift = inside if inside - outside <= precision else (inside + outside) / 2
