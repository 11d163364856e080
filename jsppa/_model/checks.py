"""Checks at the door: each turns a user's value into a clean one, or says what is wrong."""

import contextlib
import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def first_entry(name: str, values: NDArray[Any], bad: NDArray[np.bool_]) -> str:
    """Describe the first entry where `bad` holds, as in ``gain[0, 2, 1, 2] is nan``."""
    index = np.unravel_index(np.argmax(bad), bad.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{place} is {values[index]:g}"


def is_pandas(value: Any) -> bool:
    """Whether it is a Series or a DataFrame, told without importing pandas."""
    return hasattr(value, "iloc")


def unwrapped(value: Any) -> Any:
    """A tensor's values as a NumPy array, whatever its device or gradient; all else as it is."""
    if is_pandas(value):
        if (array := value.to_numpy()).dtype == object:  # As nullable types give.
            with contextlib.suppress(TypeError, ValueError):
                return value.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        return array
    if not hasattr(value, "detach"):
        return value
    for step in ("detach", "cpu", "resolve_conj", "resolve_neg"):
        value = getattr(value, step)() if hasattr(value, step) else value
    if "bfloat16" in str(getattr(value, "dtype", "")):  # NumPy has no such type.
        value = value.float()
    return np.asarray(value.numpy() if hasattr(value, "numpy") else value)


def scalar(value: Any) -> Any:
    """The number in an array or a tensor that holds just one; all else as it is."""
    if hasattr(value, "__array__") and (array := any_array("the value", value)).size == 1:
        return array.item()
    return value


def any_array(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as a plain array, without copying one that already is."""
    array = value if type(value) is np.ndarray else _as_plain(name, value)
    # JAX gives bfloat16 as a type that NumPy takes for raw bytes.
    is_bfloat16 = array.dtype.kind == "V" and array.dtype.name == "bfloat16"
    return array.astype(np.float32) if is_bfloat16 else array


def _as_plain(name: str, value: Any) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them in, as with {name}.filled(0)")
    try:
        return np.asarray(unwrapped(value))
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths: pad them with zeros") from None
    except (RuntimeError, TypeError):  # NumPy does not take a list of tensors with gradients.
        if not isinstance(value, list | tuple):
            raise
        return any_array(name, [any_array(name, row) for row in value])


def as_array(name: str, value: ArrayLike) -> NDArray[Any]:
    """Return `value` as an array of real numbers, without copying one that already is."""
    array = any_array(name, value)
    if array.dtype.kind == "c":
        cure = "for amplitudes h, pass abs(h)**2" if name == "gain" else "pass real numbers"
        raise ValueError(f"{name} is complex: {cure}")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} is {value!r:.60}: pass real numbers")
    return array


def finite_array(name: str, value: ArrayLike) -> Floats:
    """Return a C-contiguous float64 copy of `value`, which must hold no NaN or infinity."""
    array = np.array(as_array(name, value), dtype=np.float64, order="C")
    if not (finite := np.isfinite(array)).all():
        raise ValueError(
            f"{first_entry(name, array, ~finite)}: replace NaN and infinity with finite numbers"
        )
    array += 0.0  # Turns -0.0 into 0.0: it passes every test of sign, yet flips a quotient's.
    return array


def positive_number(name: str, value: Any, *, allow_inf: bool = False) -> float:
    """Return `value` as a float above zero."""
    if type(value) is not float:
        value = scalar(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"{name} is {value!r:.60}: pass a positive number")
    number = float(value)
    if not number > 0 or (math.isinf(number) and not allow_inf):
        raise ValueError(f"{name} is {number:g}: pass a positive, finite number")
    return number


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    value = scalar(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < least:
        raise ValueError(f"{name} is {value!r:.60}: pass a whole number of at least {least}")
    return int(value)


def one_of(name: str, value: Any, words: Collection[str]) -> str:
    """Return `value`, which must be one of the `words`."""
    if not isinstance(value, str) or value not in words:
        raise ValueError(f"{name} is {value!r:.60}: {suggestion(str(value), words)}")
    return str(value)


def suggestion(word: str, known: Collection[str]) -> str:
    """The cure for a word that is not among `known`: the nearest, or else all of them."""
    word = word.lower()
    lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word, lower, n=1) or [n for n in lower if word and word in n]
    if near:
        return f"did you mean {lower[near[0]]}?"
    return f"choose from {', '.join(known)}" if known else "there are none"
