"""The kernels' vocabulary: a number with several lanes, and a few operations that compile quickly.

Arrays have the lane as their last axis, and ``cells(array, lanes)[i]`` is all lanes of cell i. The
width is part of the type: `lanes` is NARROW or WIDE, a tuple as long as there are lanes.

Numba compiles a helper again for each literal whole number that it is given. A NumPy integer is no
literal, so helpers are given ROW_ZERO or LANE_ZERO in place of 0.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sktime_gas.engine.jit.references import ArrayReference, first_item
from sktime_gas.engine.jit.step import STEP
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER, Vector, fma, select, splat

WIDTH = 16
NARROW, WIDE = (0.0,), (0.0,) * WIDTH
ROW_ZERO = LANE_ZERO = cast(int, np.int64(0))


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"{type(self).__name__}{count}")


class _Cells(_Lanes):
    """A pointer to lanes. Indexing is unchecked."""


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.count))


@register_model(_Cells)
class _CellsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Cells) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.count).as_pointer())


@type_callable(operator.getitem)
def _type_get(_: Any) -> Any:
    return lambda cells, index: _Lanes(cells.count) if isinstance(cells, _Cells) else None


@type_callable(operator.setitem)
def _type_set(_: Any) -> Any:
    return lambda cells, index, value: types.none if isinstance(cells, _Cells) else None


@lower_builtin(operator.getitem, _Cells, types.Integer)
def _get(_: Any, builder: Any, __: Any, args: Any) -> Any:
    return builder.load(builder.gep(args[0], [args[1]]), align=8)


@lower_builtin(operator.setitem, _Cells, types.Integer, _Lanes)
def _set(_: Any, builder: Any, __: Any, args: Any) -> None:
    builder.store(args[2], builder.gep(args[0], [args[1]]), align=8)


def _start(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return first_item(context, builder, kind, value) if isinstance(kind, ArrayReference) else value


@intrinsic
def pointer(_: Any, source: Any, offset: Any) -> Any:
    """Point `offset` items into a contiguous array, or past a pointer or cells."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.gep(_start(context, builder, source, args[0]), [args[1]])

    result = source if isinstance(source, _Cells) else types.CPointer(source.dtype)
    return result(source, types.int64), generate


@intrinsic
def cells(_: Any, source: Any, lanes: Any) -> Any:
    """View contiguous doubles as cells."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _start(context, builder, source, args[0])
        return builder.bitcast(start, context.get_value_type(signature.return_type))

    return _Cells(len(lanes))(source, lanes), generate


@intrinsic
def zeros(_: Any, lanes: Any) -> Any:
    """Return 0 in every lane."""
    kind = ir.VectorType(DOUBLE, len(lanes))
    return _Lanes(len(lanes))(lanes), lambda *_: ir.Constant(kind, None)


def _operation(signature_of: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call ``write(builder, *values)``, given a map from their types to a signature."""

    def define(write: Callable[..., Any]) -> Any:
        @functools.wraps(write)
        def typed(_: Any, *kinds: Any) -> Any:
            signature = signature_of(*map(types.unliteral, kinds))
            return signature, lambda _, builder, __, values: write(builder, *values)

        return intrinsic(typed)

    return define


@_operation(types.none)
def copy(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy `count` doubles from one pointer to another."""
    cgutils.raw_memcpy(builder, target, source, count, itemsize=8)


@_operation(types.none)
def clear(builder: Any, target: Any, count: Any) -> None:
    """Set the first `count` doubles of a pointer, or all lanes of as many cells, to 0."""
    cgutils.memset(builder, target, builder.mul(count, cgutils.sizeof(builder, target.type)), 0)


def _choose(builder: Any, sign: str, a: Any, b: Any) -> Any:
    compare = builder.fcmp_ordered if a.type == DOUBLE else builder.icmp_signed
    return builder.select(compare(sign, a, b), a, b)


@_operation(lambda a, b: a(a, b))
def larger(builder: Any, a: Any, b: Any) -> Any:
    """Return ``a if a > b else b``, for numbers of one type. Numba compiles `max` slowly."""
    return _choose(builder, ">", a, b)


@_operation(lambda a, b: a(a, b))
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """Return ``a if a < b else b``, for numbers of one type."""
    return _choose(builder, "<", a, b)


def _multiply_add(builder: Any, weight: Any, value: Any, total: Any) -> Any:
    weight = splat(builder, weight, value.type.count) if weight.type == DOUBLE else weight
    return fma(Vector(builder, weight), value, total).value


@_operation(lambda total, weight, value: total(total, weight, value))
def plus(builder: Any, total: Any, weight: Any, value: Any) -> Any:
    """Return total + weight * value, rounded alike at every width. `weight` may be a double."""
    return _multiply_add(builder, weight, value, total)


@_operation(lambda weight, value: value(weight, value))
def times(builder: Any, weight: Any, value: Any) -> Any:
    """Return weight * value, rounded as by `plus`."""
    return _multiply_add(builder, weight, value, 0.0)


@_operation(types.float64)
def lane_sum(builder: Any, value: Any) -> Any:
    """Add up the lanes, in pairs."""
    terms = [builder.extract_element(value, INTEGER(i)) for i in range(value.type.count)]
    while half := len(terms) // 2:
        terms = list(map(builder.fadd, terms[:half], terms[half:]))
    return terms[0]


@_operation(lambda live, value: value(live, value))
def only(builder: Any, live: Any, value: Any) -> Any:
    """Return the value in lanes where `live` is not 0, and 0 in the others."""
    return select(Vector(builder, live) == 0, 0.0, value).value


@_operation(types.none)
def call_step(
    builder: Any, address: Any, row: Any, slopes: Any, work: Any, t: Any, tasks: Any
) -> None:
    """Call a compiled step. Going by its address lets one compiled loop serve every family."""
    pointers = [builder.bitcast(start, DOUBLE.as_pointer()) for start in (row, slopes, work)]
    builder.call(builder.inttoptr(address, STEP.as_pointer()), [*pointers, t, tasks])
