"""Eight floats at a time: a small vector type for the kernels.

LLVM does not vectorise loops as short as seven cells, so the kernels say it themselves. With
``ks = block(k)``, ``row[ks]`` reads or writes ``row[k:k + 8]`` as one value, on which arithmetic,
comparisons and the functions below act lane by lane. LLVM maps that to what the processor has.
An array that lacks that last axis is read as the same in every lane.
tables.py defines that indexing. Rows must be padded to a multiple of `WIDTH`. Nothing here can be
called from plain Python.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from jsppa._model.checks import Floats
from jsppa._solver.kernels.jit import hot_step, step

WIDTH = 8

# Numba hides an intrinsic's first parameter from its callers, which a type checker cannot know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

# For annotations: eight floats, and the index that selects eight entries.
Lanes = Any
Block = Any

# Numba tries the typing rules for one target before its own many generic ones.
FOR_CPU = {"target": "cpu"}

FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


@extending.register_jitable
def padded(count: int) -> int:
    """The least multiple of `WIDTH` that holds `count`."""
    return -(-count // WIDTH) * WIDTH


@step
def aligned(rows: int, width: int) -> Floats:
    """An array of zeros whose rows start on cache lines."""
    flat = np.zeros(rows * width + WIDTH)
    skip = -(np.int64(flat.ctypes.data) // 8) % WIDTH
    return flat[skip : skip + rows * width].reshape(rows, width)


class _Machine(types.Type):
    """A numba type that is one LLVM value."""


@register_model(_Machine)
class _MachineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Machine) -> None:
        stored = {"lanes": FLOATS, "mask": _FLAGS, "block": ir.IntType(64)}
        super().__init__(manager, kind, stored[kind.name])


LANES = _Machine("lanes")
BLOCK = _Machine("block")
_mask = _Machine("mask")


def widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Copy a number into every lane; leave lanes and masks as they are."""
    if isinstance(kind, _Machine):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(FLOATS, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, takes: _Machine, gives: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a two-argument `function` on `takes`. A number may stand in for lanes."""

    class Typing(AbstractTemplate):
        metadata = FOR_CPU

        def generic(self, args: Any, kws: Any) -> Any:
            fits = all(kind == takes or isinstance(kind, types.Number) for kind in args)
            return gives(*args) if len(args) == 2 and takes in args and fits else None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        wide = (widen(context, builder, *pair) for pair in zip(args, sig.args, strict=True))
        return emit(builder, *wide)

    infer_global(function)(Typing)
    for kinds in ((_Machine, _Machine), (_Machine, types.Number), (types.Number, _Machine)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-add, and nothing else: no operation is reordered.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    # As with Python's own min and max, a NaN in the second place is passed over.
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), LANES, LANES, _arithmetic(_code))
    _define(getattr(operator, f"i{_name}"), LANES, LANES, _arithmetic(_code))
for _name, _code in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), LANES, _mask, _comparison(_code))
_define(operator.and_, _mask, _mask, ir.IRBuilder.and_)
_define(operator.or_, _mask, _mask, ir.IRBuilder.or_)
_define(min, LANES, LANES, _extreme("<"))
_define(max, LANES, LANES, _extreme(">"))


@intrinsic
def block(typing: Any, start: Any) -> Any:
    """The index that stands for ``start:start + WIDTH``."""
    return BLOCK(types.int64), lambda context, builder, sig, args: args[0]


@intrinsic
def full(typing: Any, number: Any) -> Any:
    """`number` in every lane."""
    return LANES(number), lambda context, builder, _, args: widen(context, builder, args[0], number)


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """As ``np.where``."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        sides = widen(context, builder, args[1], yes), widen(context, builder, args[2], no)
        return builder.select(args[0], *sides)

    return LANES(_mask, yes, no), emit


def _from_llvm(name: str, gives: Any, takes: _Machine, *first: Any) -> Callable[..., Any]:
    """One of LLVM's own functions of a vector, after any `first` arguments."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(gives), [a.type for a in (*first, *args)])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
        return builder.call(function, [*first, *args], fastmath=("reassoc",) * bool(first))

    return intrinsic(lambda typing, vector: (gives(takes), emit))


# As np.sqrt, np.any, np.sum and np.nanmin.
sqrt = _from_llvm(f"sqrt.v{WIDTH}f64", LANES, LANES)
some = _from_llvm(f"vector.reduce.or.v{WIDTH}i1", types.boolean, _mask)
total = _from_llvm(f"vector.reduce.fadd.v{WIDTH}f64", types.float64, LANES, ir.DoubleType()(-0.0))
smallest = _from_llvm(f"vector.reduce.fmin.v{WIDTH}f64", types.float64, LANES)


@intrinsic
def _split(typing: Any, lanes: Any) -> Any:
    """(m, e) such that x = m 2^e, with m between sqrt(1/2) and sqrt(2)."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        root_half, places = _INTEGERS([0x3FE6A09E667F3BCD] * WIDTH), _INTEGERS([52] * WIDTH)
        bits = builder.bitcast(args[0], _INTEGERS)
        exponent = builder.ashr(builder.sub(bits, root_half), places)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, places)), FLOATS)
        short = builder.trunc(exponent, ir.VectorType(ir.IntType(32), WIDTH))
        parts = [mantissa, builder.sitofp(short, FLOATS)]
        return context.make_tuple(builder, sig.return_type, parts)

    return types.UniTuple(LANES, 2)(LANES), emit


@hot_step
def _log_near_one(excess: Lanes) -> Lanes:
    """ln(1 + excess) = 2 artanh(z), by a series whose remainder is below 1e-16 of its value."""
    z = excess / (2.0 + excess)
    a = z * z
    b = a * a
    c = b * b
    low = (2 / 3 + a * (2 / 5)) + b * (2 / 7 + a * (2 / 9))
    high = (2 / 11 + a * (2 / 13)) + b * (2 / 15 + a * (2 / 17)) + c * (2 / 19)
    return z * (2.0 + a * (low + c * high))


@hot_step
def log(x: Lanes) -> Lanes:
    """ln x for x of 1e-307 or more. Smaller values and 0 give about -709, not minus infinity."""
    mantissa, exponent = _split(x)
    return exponent * math.log(2.0) + _log_near_one(mantissa - 1.0)


@hot_step
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x >= 0, to full relative precision."""
    mantissa, exponent = _split(1.0 + x)
    return exponent * math.log(2.0) + _log_near_one(where(exponent > 0.0, mantissa - 1.0, x))


@intrinsic
def _power_of_two(typing: Any, lanes: Any) -> Any:
    """(k, 2^k) for the whole number k that is nearest, from -1022 to 1023."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        # Adding 1.5 · 2^52 rounds to a whole number, and leaves it in the last bits.
        magic = FLOATS([1.5 * 2.0**52 + 1023] * WIDTH)
        shifted = builder.fadd(args[0], magic, flags=("nsz",))
        bits = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS([52] * WIDTH))
        parts = [builder.fsub(shifted, magic, flags=("nsz",)), builder.bitcast(bits, FLOATS)]
        return context.make_tuple(builder, sig.return_type, parts)

    return types.UniTuple(LANES, 2)(LANES), emit


@hot_step
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^k, e^r - 1) for x = k ln 2 + r, by a series whose remainder is below 1e-15 of it."""
    k, power = _power_of_two(x * (1 / math.log(2.0)))
    r = x - k * math.log(2.0)
    a = r * r
    b = a * a
    low = (1 + r * (1 / 2)) + a * (1 / 6 + r * (1 / 24))
    middle = (1 / 120 + r * (1 / 720)) + a * (1 / 5040 + r * (1 / 40320))
    high = (1 / 362880 + r * (1 / 3628800)) + a * (1 / 39916800 + r * (1 / 479001600))
    return power, r * (low + b * (middle + b * high))


@hot_step
def exp(x: Lanes) -> Lanes:
    """e^x for x from -700 to 700, with a relative error under 1e-13."""
    power, excess = _exp_parts(x)
    return power * excess + power


@hot_step
def expm1(x: Lanes) -> Lanes:
    """e^x - 1, likewise."""
    power, excess = _exp_parts(x)
    return power * excess + (power - 1.0)


@hot_step
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """As ``np.clip``, but NaN gives `low`."""
    return min(high, max(low, x))


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Add one to ``counter[0]`` atomically, and return what it held: threads share work by it."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        array = context.make_array(counter)(context, builder, args[0])
        return builder.atomic_rmw("add", array.data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit
