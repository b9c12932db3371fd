"""Raw pointers and calls by address, which let one compiled loop serve every family."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
# step(y, parameters on the link scale, shocks out, derivatives out, workspace) -> log-density
STEP = types.float64(types.float64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
# link(f, out): the parameter and its first two derivatives
LINK = types.float64(types.float64, _DOUBLES)


@intrinsic
def pointer(_: Any, source: Any, offset: Any) -> Any:
    """Point `offset` items into a contiguous array or past a pointer. Indexing is unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = args[0]
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.gep(start, [args[1]])

    return types.CPointer(source.dtype)(source, types.int64), generate


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    function = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args[1:]])
    return builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])


@intrinsic
def call_step(_: Any, address: Any, y: Any, f: Any, shocks: Any, slopes: Any, work: Any) -> Any:
    """Call a family's compiled step."""
    return types.float64(types.int64, *STEP.args), _call


@intrinsic
def call_link(_: Any, address: Any, f: Any, out: Any) -> Any:
    """Call a user's compiled link."""
    return types.float64(types.int64, *LINK.args), _call
