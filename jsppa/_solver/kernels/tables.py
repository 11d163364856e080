"""Indexing by blocks of lanes: of NumPy arrays, and of the tables that the search works in.

A table is indexed as a NumPy array is, by whole numbers or with a block of lanes last. But in
memory each block's rows follow one another, a cache line each. So a named row is at a constant
offset, which spares the search most of its address arithmetic. Python cannot handle a table.
"""

import inspect
import operator
from typing import Annotated, Any, ClassVar

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, models, register_model

from jsppa._solver.kernels.jit import step
from jsppa._solver.kernels.lanes import (
    BLOCK,
    FLOATS,
    FOR_CPU,
    LANES,
    WIDTH,
    aligned,
    intrinsic,
    widen,
)

# For annotations: a table, a ``[column]`` row of one, and ``[slot, column]`` a row for each slot.
Table = Any
Row = Annotated[Any, "row"]
BySlot = Annotated[Any, "by slot"]


class Rows:
    """Names for a table's rows, which a subclass lists as its annotations.

    Row 0 holds those that are a single `int` or `float`. Each `Row` follows, and then the `BySlot`
    rows of one slot after another. `places` gives each name's entry, row, or first row.
    """

    kinds: ClassVar[dict[str, Any]]
    places: ClassVar[dict[str, Any]]
    shared_rows: ClassVar[int]
    slot_rows: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.kinds = inspect.get_annotations(cls)
        notes = [name for name, kind in cls.kinds.items() if kind in (int, float)]
        rows = [name for name in cls.kinds if name not in notes]
        cls.places = {name: (0, i) for i, name in enumerate(notes)}
        cls.places |= {name: i for i, name in enumerate(rows, 1)}
        cls.slot_rows = sum(kind == BySlot for kind in cls.kinds.values())
        cls.shared_rows = 1 + len(rows) - cls.slot_rows


class _TableType(types.Type):
    """`stride` is the number of rows from one to the next."""

    def __init__(self, ndim: int, stride: int = 1, names: type[Rows] = Rows) -> None:
        super().__init__(f"table{ndim}_{stride}_{names.__name__}")
        self.ndim, self.stride, self.names = ndim, stride, names


@register_model(_TableType)
class _TableModel(models.StructModel):
    """`rows` is their number in a block, and `inner` the length of a middle axis."""

    def __init__(self, manager: Any, kind: _TableType) -> None:
        memory = ("meminfo", types.MemInfoPointer(types.float64))
        sizes = ("rows", types.int64), ("inner", types.int64)
        super().__init__(manager, kind, [memory, ("data", types.CPointer(types.float64)), *sizes])


@intrinsic
def _as_table(typing: Any, array: Any, rows: Any, inner: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        memory = context.make_array(array)(context, builder, args[0])
        context.nrt.incref(builder, array, args[0])
        parts = memory.meminfo, memory.data, args[1], args[2]
        return cgutils.make_anonymous_struct(builder, parts)

    return _TableType(3)(array, types.int64, types.int64), emit


@step
def tables(count: int, rows: int, width: int) -> Table:
    """Zeros, of the shape ``[count, rows, width]``. The width is a multiple of `WIDTH`."""
    return _as_table(aligned(count * rows, width), count * rows, rows)


def naming(names: type[Rows]) -> Any:
    """A step that gives a table of two axes these names, as attributes."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return impl_ret_borrowed(context, builder, sig.return_type, args[0])

    return intrinsic(lambda typing, table: (_TableType(2, 1, names)(table), emit))


def _array_address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    """That of a block of a NumPy array; or of one entry, if the array lacks the last axis."""
    array = context.make_array(kind)(context, builder, array)
    entry = cgutils.get_item_pointer(context, builder, kind, array, index[: kind.ndim])
    return builder.bitcast(entry, FLOATS.as_pointer()) if len(index) == kind.ndim else entry


def _address(builder: Any, table: Any, kind: _TableType, index: list[Any], is_block: bool) -> Any:
    """That of an entry or a block; with fewer indices, of the first row that they select."""
    data, rows, inner = (builder.extract_value(table, field) for field in (1, 2, 3))
    number = rows.type
    steps = [builder.mul(inner, number(WIDTH)), number(WIDTH * kind.stride)][3 - kind.ndim :]
    offsets = [builder.mul(*pair, flags=("nsw",)) for pair in zip(index, steps, strict=False)]
    if len(index) == kind.ndim:
        lane = number(0) if is_block else builder.and_(index[-1], number(WIDTH - 1))
        offsets = [builder.mul(builder.sub(index[-1], lane), rows), *offsets, lane]
    for offset in offsets:
        data = builder.gep(data, [offset], inbounds=True)
    return builder.bitcast(data, FLOATS.as_pointer()) if is_block else data


def _access(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Read or write an entry or a block, or select some rows."""
    table, kinds = sig.args[0], getattr(sig.args[1], "types", sig.args[1:2])
    index = cgutils.unpack_tuple(builder, args[1]) if hasattr(sig.args[1], "types") else [args[1]]
    if isinstance(table, types.Array):
        address = _array_address(context, builder, table, args[0], index)
    else:
        address = _address(builder, args[0], table, index, kinds[-1] == BLOCK)
    if len(index) < table.ndim:
        return impl_ret_borrowed(context, builder, table, builder.insert_value(args[0], address, 1))
    if len(args) == 2:
        value = builder.load(address, align=8)
        return widen(context, builder, value, types.float64) if len(index) > table.ndim else value
    if kinds[-1] == BLOCK:
        builder.store(widen(context, builder, args[2], sig.args[2]), address, align=8)
    else:
        builder.store(context.cast(builder, args[2], sig.args[2], types.float64), address)
    return context.get_dummy_value()


class _Indexing(AbstractTemplate):
    metadata = FOR_CPU

    def generic(self, args: Any, kws: Any) -> Any:
        table, parts = args[0], getattr(args[1], "types", args[1:2])
        if isinstance(table, _TableType):
            fits = len(parts) <= table.ndim
        else:
            axes = (len(parts), len(parts) - 1) if len(args) == 2 else (len(parts),)
            fits = parts[-1:] == (BLOCK,) and table.ndim in axes
            fits = fits and table.dtype == types.float64 and table.layout == "C"
        if not fits:
            return None
        kinds = [BLOCK if part == BLOCK else types.int64 for part in parts]
        entry = LANES if kinds[-1] == BLOCK else types.float64
        gives = entry if len(parts) >= table.ndim else _TableType(table.ndim - len(parts))
        index = types.BaseTuple.from_types(kinds) if hasattr(args[1], "types") else kinds[0]
        return (gives if len(args) == 2 else types.none)(table, index, *args[2:])


for _function, _value in (operator.getitem, ()), (operator.setitem, (types.Any,)):
    infer_global(_function)(_Indexing)
    lower_builtin(_function, _TableType, types.Any, *_value)(_access)
    for _index in BLOCK, *(types.Tuple([*[types.int64] * rows, BLOCK]) for rows in (1, 2, 3)):
        lower_builtin(_function, types.Array, _index, *_value)(_access)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _TableType

    def generic_resolve(self, table: _TableType, name: str) -> Any:  # type: ignore[override]
        by_slot = _TableType(2, table.names.slot_rows)
        gives = {int: types.int64, float: types.float64, Row: _TableType(1), BySlot: by_slot}
        return gives.get(table.names.kinds.get(name))


@lower_getattr_generic(_TableType)
def _get(context: Any, builder: Any, kind: _TableType, table: Any, name: str) -> Any:
    place = context.get_constant_generic(builder, typeof(at := kind.names.places[name]), at)
    value = _access(context, builder, types.none(kind, typeof(at)), [table, place])
    return builder.fptosi(value, ir.IntType(64)) if kind.names.kinds[name] is int else value


@lower_setattr_generic(_TableType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> Any:
    kind, value = sig.args
    place = context.get_constant_generic(builder, typeof(at := kind.names.places[name]), at)
    return _access(context, builder, types.none(kind, typeof(at), value), [args[0], place, args[1]])
