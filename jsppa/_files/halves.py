"""Complex amplitudes that a file holds as two real arrays, such as coeff_re and coeff_im."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._files.entry import Entries, Entry

_OTHER = {"re": "im", "im": "re", "real": "imag", "imag": "real"}
# The word ends the name, or begins its last part.
_HALF = re.compile(r"(real|imag|re|im)$|(?<![^./])(real|imag|re|im)(?=[^./]*$)")


def other_halves(name: str) -> list[str]:
    """What the other half would be called, in lower case, if this name is that of one half."""
    name = name.lower()
    return [name[: m.start()] + _OTHER[m[0]] + name[m.end() :] for m in _HALF.finditer(name)]


def joined(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Amplitudes of these two parts. Only their size counts, so either may be the real one."""
    return np.asarray(first + 1j * second)


def whole(entry: Entry, beside: Entries) -> Entry:
    """The entry, with its other half if that is `beside` it."""
    other = next((e for e in beside.values() if e.name.lower() in other_halves(entry.name)), None)
    if other is None or other.problem or other.shape != entry.shape:
        return entry
    return replace(entry, load=lambda: joined(np.asarray(entry.load()), np.asarray(other.load())))
