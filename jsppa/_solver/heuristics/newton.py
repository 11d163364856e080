"""The linear algebra of one step of `power_control`."""

from typing import NamedTuple

import numpy as np

from jsppa._model.checks import Floats

# H is given at least this curvature, as a share of its diagonal's size, so that no step is endless.
_LEAST_CURVATURE = 1e-7

# That share is raised at most this many times to make H definite.
_DAMPINGS = 12


class NewtonSystem(NamedTuple):
    """Equations for the steps dy in ln p, dz in the multipliers, and dt in max-min's ln utility:

        H dy - A' dz = gradient,   A dy - holds_t dt + softness dz = wanted,   holds_t · dz = rest

    Where the problem is not concave, H is changed so that the step still climbs.
    """

    blocks: Floats  # [subchannel, cell, cell] H, which is minus the Hessian
    sizes: Floats  # [subchannel, cell] the order of magnitude of its diagonal
    gradient: Floats
    rows: Floats  # [subchannel, row, cell] A
    softness: Floats
    wanted: Floats
    holds_t: Floats
    rest: float

    def solve(self) -> tuple[Floats, Floats, float, float]:
        """dy, dz, dt, and the gain that H alone expects of dy."""
        return self._by_powers() if len(self.blocks) == 1 else self._by_rows()

    def _by_rows(self) -> tuple[Floats, Floats, float, float]:
        """Eliminate dy block by block, which leaves one equation for each row."""
        scale = 1 / np.sqrt(self.sizes)
        values, vectors = np.linalg.eigh(self.blocks * scale[..., None] * scale[:, None])
        vectors *= scale[..., None]
        rows = (self.rows @ vectors).transpose(1, 0, 2).reshape(len(self.wanted), -1)
        gradient = (self.gradient[:, None] @ vectors).ravel()
        values = np.maximum(np.abs(values), _LEAST_CURVATURE).ravel()
        schur = (rows / values) @ rows.T + np.diag(self.softness)
        sides = np.column_stack([self.wanted - rows @ (gradient / values), self.holds_t])
        dz, by_t = np.linalg.solve(schur, sides).T
        dt = 0.0
        if self.holds_t.any():
            dt = (self.rest - self.holds_t @ dz) / (self.holds_t @ by_t)
        dz = dz + dt * by_t
        step = (gradient + dz @ rows) / values
        dy = (vectors @ step.reshape(*self.gradient.shape, 1))[..., 0]
        return dy, dz, dt, float(values @ step**2)

    def _by_powers(self) -> tuple[Floats, Floats, float, float]:
        """Eliminate dz, since one subchannel has fewer powers than rows."""
        rows, has_t = np.column_stack([self.rows[0], -self.holds_t]), self.holds_t.any()
        matrix = rows.T @ (rows / self.softness[:, None])
        matrix[:-1, :-1] += self.blocks[0]
        side = np.append(self.gradient, self.rest * has_t) + (self.wanted / self.softness) @ rows
        damping = _LEAST_CURVATURE * np.diag(np.append(self.sizes, 0.0 if has_t else 1.0))
        for _ in range(_DAMPINGS):
            if _is_definite(matrix + damping):
                break
            # A long jump past the damping that makes no difference, and then short ones.
            damping *= 10 if damping[0, 0] > 1e-4 * self.sizes[0, 0] else 1000
        step = np.linalg.solve(matrix + damping, side).astype(float)
        dy = step[:-1]
        gain = abs(dy @ self.blocks[0] @ dy) + dy @ damping[:-1, :-1] @ dy
        return dy[None], (self.wanted - rows @ step) / self.softness, step[-1], float(gain)


def _is_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
