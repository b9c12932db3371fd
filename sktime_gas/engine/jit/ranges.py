"""A `range` for kernels, as a plain counter. Numba's own writes four times the code for a loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core import ir as numba_ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import lower_builtin, models, register_model, type_callable

from sktime_gas.engine.jit.vector import INTEGER


class _Counter(types.SimpleIteratorType):
    """Points to the next number, the stop and the step."""

    def __init__(self) -> None:
        super().__init__("Counter", types.int64)


@register_model(_Counter)
class _CounterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Counter) -> None:
        super().__init__(manager, kind, ir.ArrayType(INTEGER, 3).as_pointer())


def _count(*bounds: int) -> range:
    return range(*bounds)


@type_callable(_count)
def _type_count(_: Any) -> Any:
    def result(first: Any, second: Any = types.int64, step: Any = types.int64) -> Any:
        whole = all(isinstance(bound, types.Integer) for bound in (first, second, step))
        return _Counter() if whole else None

    return result


@lower_builtin(_count, types.VarArg(types.Integer))
def _start(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pairs = zip(args, signature.args, strict=True)
    bounds = [context.cast(builder, value, kind, types.int64) for value, kind in pairs]
    bounds = [INTEGER(0), *bounds] if len(bounds) == 1 else bounds
    bounds = [*bounds, INTEGER(1)] if len(bounds) == 2 else bounds
    return cgutils.alloca_once_value(builder, cgutils.pack_array(builder, bounds))


@lower_builtin("iternext", _Counter)
def _next(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    counter = builder.load(args[0])
    number, stop, step = cgutils.unpack_tuple(builder, counter)
    following = builder.add(number, step, flags=["nsw"])
    builder.store(builder.insert_value(counter, following, 0), args[0])
    below, above = (builder.icmp_signed(sign, number, stop) for sign in "<>")
    goes_on = builder.select(builder.icmp_signed(">", step, INTEGER(0)), below, above)
    return cgutils.make_anonymous_struct(builder, [number, goes_on])


@register_pass(mutates_CFG=False, analysis_only=False)
class ReplaceRange(FunctionPass):
    """Puts the counter wherever a function names `range`."""

    _name = "sktime_gas_replace_range"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(numba_ir.Assign):
                name = assignment.value
                if isinstance(name, numba_ir.Global) and name.value is range:
                    name.name, name.value = "_count", _count
        return True
