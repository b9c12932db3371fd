"""The kernels' vocabulary: a number with several lanes, and a few operations that compile quickly.

Arrays have the lane as their last axis, and ``cells(array, lanes)[i]`` is all lanes of cell i. The
width is part of the type: `lanes` is NARROW or WIDE, a tuple as long as there are lanes.

Numba compiles a helper again for each literal whole number that it is given. A NumPy integer is no
literal, so helpers are given ROW_ZERO or LANE_ZERO in place of 0.
"""

import operator
from typing import Any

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
ROW_ZERO = LANE_ZERO = np.int64(0)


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
def copy(_: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` doubles from one pointer to another."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, *args, itemsize=8)

    return types.none(target, source, types.int64), generate


@intrinsic
def clear(_: Any, target: Any, count: Any) -> Any:
    """Set the first `count` doubles of a pointer, or all lanes of as many cells, to 0."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        size = INTEGER(8 * target.count if isinstance(target, _Cells) else 8)
        cgutils.memset(builder, args[0], builder.mul(args[1], size), 0)

    return types.none(target, types.int64), generate


def _chooser(sign: str) -> Any:
    """Return ``a if a <sign> b else b`` as one instruction. Numba compiles min and max slowly."""

    def choose(context: Any, a: Any, b: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered if args[0].type == DOUBLE else builder.icmp_signed
            return builder.select(compare(sign, *args), *args)

        kind = context.unify_types(types.unliteral(a), types.unliteral(b))
        return kind(kind, kind), generate

    return intrinsic(choose)


larger, smaller = _chooser(">"), _chooser("<")


@intrinsic
def zeros(_: Any, lanes: Any) -> Any:
    """Return 0 in every lane."""
    kind = ir.VectorType(DOUBLE, len(lanes))
    return _Lanes(len(lanes))(lanes), lambda *_: ir.Constant(kind, None)


@intrinsic
def plus(_: Any, total: Any, weight: Any, value: Any) -> Any:
    """Return total + weight * value, rounded alike at every width. `weight` may be a double."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        total_, weight_, value_ = (Vector(builder, arg) for arg in args)
        if args[1].type == DOUBLE:
            weight_ = splat(builder, args[1], total.count)
        return fma(weight_, value_, total_).value

    return total(total, weight if isinstance(weight, _Lanes) else types.float64, value), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """Add up the lanes, in pairs."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], INTEGER(i)) for i in range(value.count)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(value), generate


@intrinsic
def only(_: Any, live: Any, value: Any) -> Any:
    """Return the value in lanes where `live` is not 0, and 0 in the others."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return select(Vector(builder, args[0]) == 0, 0.0, Vector(builder, args[1])).value

    return value(live, value), generate


@intrinsic
def call_step(_: Any, address: Any, row: Any, slopes: Any, work: Any, t: Any, tasks: Any) -> Any:
    """Call a compiled step. Going by its address lets one compiled loop serve every family."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        pointers = [builder.bitcast(arg, DOUBLE.as_pointer()) for arg in args[1:4]]
        builder.call(builder.inttoptr(args[0], STEP.as_pointer()), [*pointers, *args[4:]])

    return types.none(types.int64, row, slopes, work, types.int64, types.int64), generate
