"""Step sizes for moving weights by the sign of a subgradient alone."""

import numpy as np

from jsppa._model.checks import Floats

# A step grows by this factor while its direction holds.
_GROWTH = 1.2

# It shrinks by this factor when its direction turns.
_SHRINK = 0.5

# It stays over this, so that it can soon grow again.
_SHORTEST = 1e-3


class SignSteps:
    """One step size for each weight, as in resilient propagation (Rprop)."""

    def __init__(self, first: float, longest: float) -> None:
        self._size, self._sign = np.array(first), np.array(0.0)
        self._longest = longest

    def along(self, direction: Floats) -> Floats:
        """The next steps, which have the signs of `direction`."""
        sign = np.sign(direction)
        agreement = sign * self._sign
        factor = np.where(agreement > 0, _GROWTH, np.where(agreement < 0, _SHRINK, 1.0))
        self._size = np.clip(self._size * factor, _SHORTEST, self._longest)
        self._sign = sign
        return self._size * sign
