"""The certified solver. docs/method.md gives the argument that its bounds are valid."""

from jsppa._solver.solve import capacity, dual_bound, solve_relaxed

__all__ = ["capacity", "dual_bound", "solve_relaxed"]
