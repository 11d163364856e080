"""Four global solvers behind one signature: (net, tol, time_limit) -> Run."""

import itertools
import math
import time
from typing import NamedTuple

import numpy as np
import polyblocks
import pyscipopt

import jsppa


class Run(NamedTuple):
    """What a solver proved, in bit/s/Hz. Nodes are iterations for the two polyblock solvers."""

    upper: float
    converged: bool
    nodes: int
    seconds: float


def capacity(net: jsppa.Network, tol: float, time_limit: float) -> Run:
    return _run_of(jsppa.capacity(net, tol, time_limit, threads=1, progress=False))


def polyblock(net: jsppa.Network, tol: float, time_limit: float) -> Run:
    """The paper's algorithm. It solves (P2), which is (P1) only where L = 1."""
    return _run_of(jsppa.paper_bounds(net, tol, time_limit, method="polyblock"))


def scip(net: jsppa.Network, tol: float, time_limit: float) -> Run:
    """(P1) as a mixed-integer program, with each rate a difference of two logarithms.

    Each logarithm's argument is a bounded variable of its own, scaled to be at most 1, and each
    big M is the least that is valid. Links that are on or off have binary powers. Building the
    model is not timed.
    """
    snr = net.gain * net.pmax / net.noise[..., None]
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": tol, "limits/time": time_limit})
    kind = "B" if net.power_levels == "on_off" and net.subchannels == 1 else "C"
    power = np.array([[model.addVar(vtype=kind, ub=1) for _ in net.pmax] for _ in snr])
    for column in power.T:
        model.addCons(pyscipopt.quicksum(column) <= 1)

    def log_of_sum(gains: np.ndarray, sub: int) -> pyscipopt.Expr:
        top = 1 + gains.sum()
        share = model.addVar(lb=1 / top, ub=1)
        model.addCons(top * share == 1 + pyscipopt.quicksum(gains * power[sub]))
        return pyscipopt.log(share) + math.log(top)

    rates = []
    for sub, cell in itertools.product(range(net.subchannels), range(net.cells)):
        most = float((net.weights[cell] * np.log1p(snr[sub, cell, :, cell])).max())
        rates.append(model.addVar(ub=most))
        served = [model.addVar(vtype="B") for _ in snr[sub, cell]]
        model.addCons(pyscipopt.quicksum(served) == 1)
        for gains, weight, chosen in zip(snr[sub, cell], net.weights[cell], served, strict=True):
            others = gains * (np.arange(net.cells) != cell)
            rate = log_of_sum(gains, sub) - log_of_sum(others, sub)
            model.addCons(rates[-1] <= weight * rate + most * (1 - chosen))
    model.setObjective(pyscipopt.quicksum(rates) / math.log(2), "maximize")
    model.optimize()
    converged = model.getStatus() in ("optimal", "gaplimit")
    return Run(model.getDualbound(), converged, model.getNTotalNodes(), model.getSolvingTime())


def pypi_polyblocks(net: jsppa.Network, tol: float, time_limit: float) -> Run | None:
    """The `polyblocks` package on the links' rates. It takes one subchannel and one user a cell."""
    if net.subchannels > 1 or net.users_per_cell > 1:
        return None
    snr = (net.gain * net.pmax / net.noise[..., None])[0, :, 0]
    own = np.diag(snr)
    cross = snr - np.diag(own)

    def achievable(rates: np.ndarray) -> np.ndarray:
        need = np.expm1(np.maximum(rates, 0) * math.log(2)) / own
        power = np.linalg.solve(np.eye(net.cells) - need[..., None] * cross, need[..., None])
        return ((power >= -1e-12) & (power <= 1 + 1e-12)).all(axis=(1, 2))

    delta, start = 1e-3, time.perf_counter()
    found = polyblocks.TreePOA.solve(
        obj=lambda rates: np.maximum(rates, 0) @ net.weights[:, 0],
        # It ignores what is within delta of the lower corner, so 0 would cut off idle links.
        x_l=np.full(net.cells, -2 * delta),
        x_u=np.log2(1 + own),
        ub_oracle=achievable,
        eps_obj_rel=tol,
        delta=delta,
        time_limit=time_limit,
    )
    upper = found.obj * (1 + tol) if found.success else found.best_bound
    return Run(upper, found.success, found.n_iter, time.perf_counter() - start)


def _run_of(bounds: jsppa.Bounds) -> Run:
    return Run(bounds.upper, bounds.status == "converged", bounds.nodes, bounds.seconds)


SOLVERS = {
    "`capacity`": capacity,
    "our polyblock": polyblock,
    "SCIP": scip,
    "`polyblocks`": pypi_polyblocks,
}
