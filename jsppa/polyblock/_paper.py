"""The paper's bounds: Algorithm 3 and Theorem 1.

Dropping the budgets (3) from (P1) gives (P2), whose optimum is an upper bound. Scaling its solution
back into the budgets, by (11) and (12), gives a feasible allocation and so a lower bound.
"""

from dataclasses import replace

import numpy as np

from jsppa._model.allocation import unchecked_allocation, within_budget
from jsppa._model.bounds import Bounds, warn_if_loose
from jsppa._model.checks import positive_number
from jsppa._model.network import Network
from jsppa._model.objectives import check_sum_rate
from jsppa._solver import solve_relaxed
from jsppa._solver.threads import thread_count
from jsppa.polyblock._repaired import solve_by_polyblocks
from jsppa.polyblock._vertices import result


def paper_bounds(
    net: Network,
    tol: float = 1e-4,
    time_limit: float = 60,
    threads: int | None = None,
    *,
    method: str = "branch_and_bound",
    progress: bool = True,
) -> Bounds:
    """The lower and upper bounds of Kim, Kwon and Lee's JSPPA algorithm.

    Args:
        net: The network.
        tol: The relative gap to which (P2) is solved. It is not the result's `gap`, the paper's ξ,
            which stays wide however well (P2) is solved.
        time_limit: Seconds after which to return valid but looser bounds, with a warning.
        threads: How many cores "branch_and_bound" uses; all by default.
        method: How to solve (P2): "branch_and_bound", or "polyblock" for the paper's Algorithms 1
            and 2, which suit only small networks.
        progress: Whether "branch_and_bound" shows (P2)'s gap once it has run for two seconds.

    Returns:
        `Bounds` with `relaxed`, which is (a*, p*), and `rho`. Its `status` is "converged" if (P2)
        was solved to `tol`.

    Raises:
        ValueError: The network has another objective, minimum rates or a cap on the SINR.
    """
    check_sum_rate(net, "paper_bounds")
    tol, threads = positive_number("tol", tol), thread_count(threads)
    time_limit = positive_number("time_limit", time_limit, allow_inf=True)
    if method == "branch_and_bound":
        solved = solve_relaxed(net, tol, time_limit, threads, progress)
    elif method == "polyblock":
        solved = solve_by_polyblocks(net, tol, time_limit)
    else:
        raise ValueError(f"method is {method!r}: pass 'branch_and_bound' or 'polyblock'")
    relaxed = solved[0]
    total = relaxed.power.sum(axis=0)
    load = np.divide(total, net.pmax, out=np.zeros_like(total), where=net.pmax > 0)
    scaled = relaxed.power / (load.max() or 1.0)  # (12), with the budgets as the unit of (11)
    allocation = unchecked_allocation(net, within_budget(scaled, net.pmax), relaxed.user)
    bounds = result("paper_bounds", net, (allocation, *solved[1:]), [])
    return warn_if_loose(replace(bounds, relaxed=relaxed, rho=float(total[load.argmax()])))
