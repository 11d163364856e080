"""The one result type of the solvers."""

import math
import warnings
from dataclasses import dataclass
from html import escape
from typing import Any

from jsppa._model.allocation import Allocation
from jsppa._model.checks import Floats
from jsppa._model.fields import OBJECTIVES
from jsppa._model.levels import Levels
from jsppa._model.words import gap_text, html_row, rate_text

# Every upper bound is raised by this share, to cover rounding. See docs/floating-point.md.
MARGIN = 1e-10

_MOST_NAMED = 30
_GO_ON = "pass tol=0.01 to go on"
ZERO_OPTIMUM = (
    "the optimum is 0, since a cell has fewer subchannels than users, or a user that counts gets "
    "no signal. So every allocation reaches it: add subchannels, or give some users a weight of 0"
)


class LooseBoundWarning(UserWarning):
    """A solver stopped before it met its tolerance. Its bounds are valid, but loose."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds:
    """A proved bracket on the greatest value of a network's objective.

    It is in bit/s/Hz; for energy efficiency, per unit of `pmax`.

    Attributes:
        lower: The utility of `allocation`; -inf if there is none.
        upper: No feasible allocation has a higher utility, whatever the `status`.
        allocation: An allocation within the budgets that meets every minimum rate, or None while
            none is known.
        status: "converged", "infeasible", or what stopped the solver, such as "time_limit".
            `message` says it in a sentence.
        nodes: Branch-and-bound nodes, or polyblock iterations.
        seconds: Wall-clock time, without compilation.
        method: The function that gave this result: "capacity" or "paper_bounds".
        prices: ``[cell]`` from `capacity`: what one more unit of `pmax` adds to the objective.
            With one subchannel the budgets are mere limits on the powers, and this may be 0.
        relaxed: From `paper_bounds`: the solution (a*, p*) of (P2), which ignores the budgets.
        rho: From `paper_bounds`: ρ(p*) of equation (11), in the unit of `pmax`. With unequal
            budgets, the total power of the cell that exceeds its own by the largest factor.
        history: What the solver recorded on its way; see each solver.
        subchannel_bandwidth_hz: The network's, where it is known.
        objective, power_levels: The network's.
        user_prices: ``[cell, user]`` from `capacity`, where there are minimum rates: how much the
            objective falls for each further bit/s/Hz that is guaranteed to that user.
        conflict: If "infeasible": the (cell, user) whose minimum rates cannot all be met, even
            with no guarantee to anybody else.
    """

    lower: float
    upper: float
    allocation: Allocation | Any  # or None, which a program for the sum rate need not handle
    status: str
    nodes: int
    seconds: float
    method: str
    prices: Floats | None = None
    relaxed: Allocation | None = None
    rho: float | None = None
    history: tuple[Any, ...] = ()
    subchannel_bandwidth_hz: float | None = None
    objective: str = "sum_rate"
    user_prices: Floats | None = None
    conflict: tuple[tuple[int, int], ...] = ()
    power_levels: Levels | None = None
    _conflict_names: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        """(upper - lower) / lower: the paper's ξ. NaN if the problem is infeasible."""
        return math.nan if self.status == "infeasible" else relative_gap(self.lower, self.upper)

    @property
    def message(self) -> str:
        """What the status means, and what to do about it."""
        if self.upper == 0 and OBJECTIVES[self.objective].fair and self.allocation is not None:
            return ZERO_OPTIMUM
        if self.status == "converged":
            return f"{self.method} converged, with a gap of {gap_text(self.gap)}"
        if self.status == "infeasible":
            return _conflict_message(self._conflict_names)
        stopped = f"{self.method} stopped at its {self.status}"
        if self.allocation is None:
            cures = {"time_limit": "raise time_limit or ", "rounding_limit": f"{_GO_ON}, or "}
            cure = cures.get(self.status, "") + "lower min_rate"
            return (
                f"{stopped} with no allocation that meets the minimum rates, and no proof that "
                f"there is none. The upper bound is valid: {cure}"
            )
        cure = "time_limit or tol" if self.status == "time_limit" else "tol"
        if self.status == "rounding_limit":
            return (
                f"{stopped} with a gap of {gap_text(self.gap)}. The bounds are valid, but loose, "
                f"since without a tol it branches only briefly: {_GO_ON}"
            )
        return (
            f"{stopped} with a gap of {gap_text(self.gap)}. The bounds are valid, but looser than "
            f"was asked: raise {cure}"
        )

    def _rows(self) -> list[tuple[str, str]]:
        rows = [] if self.objective == "sum_rate" else [("for", self.objective)]
        rows += [
            ("lower", rate_text(self.lower, self.subchannel_bandwidth_hz, "lower", self.objective)),
            ("upper", rate_text(self.upper, self.subchannel_bandwidth_hz, "upper", self.objective)),
            ("gap", gap_text(self.gap)),
            ("status", self.status),
            ("nodes", f"{self.nodes:,}"),
            ("seconds", f"{self.seconds:.3g}"),
        ]
        if self.allocation is None or self.message == ZERO_OPTIMUM:
            rows.append(("note", self.message))
        return rows if self.rho is None else [*rows, ("rho", f"{self.rho:.4g} in the unit of pmax")]

    def __repr__(self) -> str:
        return "\n".join([self.method, *(f"  {name:8}{text}" for name, text in self._rows())])

    def _repr_html_(self) -> str:
        rows = "".join(html_row([("th", "right", n), ("td", "left", s)]) for n, s in self._rows())
        head = f'<tr><th colspan="2" style="text-align:left">{escape(self.method)}</th></tr>'
        return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"


def relative_gap(lower: float, upper: float) -> float:
    """(upper - lower) / lower, which is 0 where both are 0."""
    if upper <= lower:
        return 0.0
    return (upper - lower) / lower if lower > 0 else math.inf


def check_proof(value: float, upper: float) -> None:
    """Raise RuntimeError unless `upper` is at least `value`, that of a feasible allocation."""
    if not value <= upper:
        raise RuntimeError(
            f"a feasible allocation reaches {value}, over the upper bound of {upper}. This is "
            "a bug in jsppa: please report it, with the network as save_network writes it"
        )


def status_of(lower: float, upper: float, tol: float, limit: str | None) -> str:
    """The status of a solve that ended with this bracket, stopped by `limit` or by nothing."""
    check_proof(lower, upper)
    if upper == -math.inf:
        return "infeasible"
    return "converged" if relative_gap(lower, upper) <= tol else limit or "precision_limit"


def less_margin(tol: float) -> float:
    """The relative gap to aim for, so that `tol` holds once `MARGIN` is added. May be negative."""
    return tol - 2 * MARGIN * (1 + tol)


def warn_if_loose(bounds: Bounds) -> Bounds:
    """Warn the solver's caller if it stopped short of its tolerance, and return `bounds`."""
    if bounds.status not in ("converged", "infeasible"):
        warnings.warn(bounds.message, LooseBoundWarning, stacklevel=3)
    return bounds


def _conflict_message(conflict: tuple[str, ...]) -> str:
    names = list(conflict[:_MOST_NAMED])
    if len(names) == 1:
        return f"no allocation gives {names[0]} its minimum rate: lower its min_rate"
    if len(conflict) > _MOST_NAMED:
        names.append(f"{len(conflict) - _MOST_NAMED} more (see `conflict`)")
    listed = " and ".join([", ".join(names[:-1]), *names[-1:]])
    return f"no allocation meets the minimum rates of {listed} together: lower their min_rate"
