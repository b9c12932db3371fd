"""Named tuples that kernels take as one pointer, and the arrays inside them.

Numba would copy the whole tuple at each use of a field, and seven or more numbers for each array.
Those copies cost nothing once optimised, but they make a kernel much slower to compile.
"""

import operator
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)

from sktime_gas.engine.jit.vector import INTEGER, load_invariant

_Tuple = TypeVar("_Tuple", bound=type)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"{type(self).__name__}({target})")


class _TupleReference(_Reference):
    """Its fields can be read, and not assigned."""


class ArrayReference(_Reference):
    """A C-contiguous array. It has `len`, `shape[axis]`, and unchecked indexing from 0.

    With fewer indices than axes, ``array[i]`` points to the first item of that part of the array.
    """

    @property
    def dtype(self) -> Any:
        return self.target.dtype


def by_reference(named_tuple: _Tuple) -> _Tuple:
    """Let kernels take this class of arrays and numbers."""

    @typeof_impl.register(named_tuple)
    def _(value: Any, context: Any) -> _TupleReference:
        kinds = [typeof_impl(field, context) for field in value]
        if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
            raise TypeError(f"The arrays of a {named_tuple.__name__} must be C-contiguous.")
        return _TupleReference(types.NamedTuple(kinds, named_tuple))

    return named_tuple


@register_model(_TupleReference)
@register_model(ArrayReference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


@unbox(_TupleReference)
def _unbox(kind: _TupleReference, value: Any, c: Any) -> NativeValue:
    fields = cgutils.alloca_once(c.builder, c.context.get_value_type(kind.target))
    for index, field in enumerate(kind.target):
        item = c.pyapi.tuple_getitem(value, index)
        place = cgutils.gep_inbounds(c.builder, fields, 0, index)
        if isinstance(field, types.Array):
            c.pyapi.numba_array_adaptor(item, c.builder.bitcast(place, c.pyapi.voidptr))
        else:
            c.builder.store(c.unbox(field, item).value, place)
    return NativeValue(fields, is_error=c.pyapi.c_api_error())


@infer_getattr
class _TupleAttributes(AttributeTemplate):
    key = _TupleReference

    def generic_resolve(self, kind: _TupleReference, name: str) -> Any:
        field = dict(zip(kind.target.fields, kind.target, strict=True)).get(name)
        return ArrayReference(field) if isinstance(field, types.Array) else field


@infer_getattr
class _ArrayAttributes(AttributeTemplate):
    key = ArrayReference

    def resolve_shape(self, kind: ArrayReference) -> Any:
        return types.CPointer(types.intp)  # to index a tuple, Numba would compile a function


@lower_getattr_generic(_TupleReference)
def _field(_: Any, builder: Any, kind: _TupleReference, value: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    place = cgutils.gep_inbounds(builder, value, 0, index)
    is_array = isinstance(kind.target[index], types.Array)
    return place if is_array else load_invariant(builder, place)


def _member(context: Any, builder: Any, kind: ArrayReference, array: Any, name: str) -> Any:
    index = context.data_model_manager[kind.target].get_field_position(name)
    return cgutils.gep_inbounds(builder, array, 0, index)


def first_item(context: Any, builder: Any, kind: ArrayReference, array: Any) -> Any:
    """Return a pointer to an array's data."""
    return load_invariant(builder, _member(context, builder, kind, array, "data"))


@lower_getattr(ArrayReference, "shape")
def _shape(context: Any, builder: Any, kind: ArrayReference, array: Any, axis: int = 0) -> Any:
    return cgutils.gep_inbounds(builder, _member(context, builder, kind, array, "shape"), 0, axis)


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda array: types.intp if isinstance(array, ArrayReference) else None


@lower_builtin(len, ArrayReference)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return load_invariant(builder, _shape(context, builder, signature.args[0], args[0]))


def _axes_left(array: Any, index: Any) -> int:
    """Count the axes that an index leaves out. The result is negative if it does not apply."""
    given = len(index) if isinstance(index, types.BaseTuple) else 1
    return array.target.ndim - given if isinstance(array, ArrayReference) else -1


@type_callable(operator.getitem)
def _type_get(_: Any) -> Any:
    def result(array: Any, index: Any) -> Any:
        if (left := _axes_left(array, index)) < 0:
            return None
        return types.CPointer(array.dtype) if left else array.dtype

    return result


@type_callable(operator.setitem)
def _type_set(_: Any) -> Any:
    return lambda array, index, value: types.none if _axes_left(array, index) == 0 else None


def _item(context: Any, builder: Any, kind: ArrayReference, array: Any, index: Any) -> Any:
    index, *later = [index] if index.type == INTEGER else cgutils.unpack_tuple(builder, index)
    for axis in range(1, kind.target.ndim):
        size = load_invariant(builder, _shape(context, builder, kind, array, axis))
        index = builder.add(builder.mul(index, size), later.pop(0) if later else INTEGER(0))
    return builder.gep(first_item(context, builder, kind, array), [index])


@lower_builtin(operator.getitem, ArrayReference, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    place, result = _item(context, builder, signature.args[0], *args), signature.return_type
    return place if _axes_left(*signature.args) else context.unpack_value(builder, result, place)


@lower_builtin(operator.setitem, ArrayReference, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> None:
    kind = signature.args[0]
    value = context.cast(builder, args[2], signature.args[2], kind.dtype)
    context.pack_value(builder, kind.dtype, value, _item(context, builder, kind, *args[:2]))
