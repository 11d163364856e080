"""Algorithm 1 as the paper prints it, on one subchannel."""

import math

import numpy as np

from jsppa._model.allocation import sum_rate
from jsppa._model.bounds import MARGIN, Bounds
from jsppa._model.checks import positive_number, whole_number
from jsppa._model.network import Network, snr
from jsppa._solver.clock import Clock
from jsppa.polyblock import _vertices
from jsppa.polyblock._boundary import project_towards_one
from jsppa.polyblock._vertices import Step, allocation_at, first_vertices, solo_sinr

MAX_FIRST_VERTICES = 100_000


def as_printed(
    net: Network, epsilon: float = 1e-3, max_iterations: int = 2000, *, record: bool = False
) -> Bounds:
    """Algorithm 1 with the paper's projection and stopping rule, on a network of one subchannel.

    It converges for two cells. From three up it usually stalls: one SINR of the best vertex
    shrinks at every iteration, and the bound stays where it is. Use `repaired` for answers.

    Args:
        net: A network of one subchannel.
        epsilon: The ε of line 7. It bounds a distance between points, not the gap.
        max_iterations: Iterations after which it gives up.
        record: Whether to keep a `Step` for each iteration, in the result's `history`.

    Returns:
        Bounds on the capacity: the rate at the last projection, and f at the last vertex chosen.
        `nodes` counts iterations, and `status` is "converged" where the rule of line 7 was met,
        else "iteration_limit" or "memory_limit".
    """
    _vertices.check_one_subchannel(net)
    epsilon = positive_number("epsilon", epsilon)
    max_iterations = whole_number("max_iterations", max_iterations)
    gain, cells, power = snr(net)[0], np.arange(net.cells), np.zeros(net.cells)
    clock, steps, recorded, status = Clock(), [], 0, "iteration_limit"

    # Line 1. T holds z - 1, which keeps its digits as z nears 1.
    sigma = solo_sinr(gain) * (net.weights > 0)
    if math.prod(max(1, int(np.count_nonzero(cell))) for cell in sigma) > MAX_FIRST_VERTICES:
        raise ValueError(
            f"net has {net.cells} cells of up to {net.users_per_cell} users, which makes over "
            f"{MAX_FIRST_VERTICES:,} first vertices: use fewer of either, or polyblock.repaired"
        )
    users, f = first_vertices(net.weights * np.log1p(sigma) / math.log(2), MAX_FIRST_VERTICES)
    T = sigma[cells, users]

    n = 0
    while n < max_iterations:  # Line 2
        # Line 3: the best vertex.
        chosen = int(f.argmax())
        vertex, user, upper = T[chosen], users[chosen], float(f[chosen]) * (1 + MARGIN)

        # Line 4: its projection towards 1.
        projection = project_towards_one(gain[cells, user], vertex, power) * vertex
        found = allocation_at(net, power[None], user[None])
        if record:
            bounds = {"lower": sum_rate(net, found), "upper": upper}
            steps.append(
                Step(vertices=T, users=users, chosen=chosen, projection=projection, **bounds)
            )
            recorded += 2 * T.nbytes

        # Line 5: a new vertex for each link served, with that entry lowered to the projection's.
        new = np.where(np.eye(net.cells, dtype=bool), projection, vertex)[vertex > 0]
        T = np.vstack([np.delete(T, chosen, axis=0), new])
        users = np.vstack([np.delete(users, chosen, axis=0), np.tile(user, (len(new), 1))])
        f = np.append(np.delete(f, chosen), np.log1p(new) @ net.weights[cells, user] / math.log(2))

        n += 1  # Line 6

        # Line 7. The norm of z counts a 1 for each user who is not served.
        unserved = max(net.present.sum() - net.cells, 0)
        if math.dist(vertex, projection) <= epsilon * math.hypot(*1 + vertex, unserved**0.5):
            status = "converged"
            break
        if recorded + 2 * T.nbytes > _vertices.MAX_BYTES:
            status = "memory_limit"
            break

    # Line 8.
    solved = found, upper, status, n, clock.seconds
    return _vertices.result("polyblock.as_printed", net, solved, steps)
