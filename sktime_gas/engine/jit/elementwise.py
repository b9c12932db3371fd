"""Compiles a family's formulas that are sums of many terms, which NumPy takes a pass for each."""

import copy
import ctypes
import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Irregular
from sktime_gas.engine.jit.cache import library_of
from sktime_gas.engine.jit.emitter import Emitter
from sktime_gas.engine.jit.expression import Expr, symbol
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER

_LOOP = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer(), INTEGER])


def with_compiled_sums(family: Distribution) -> Distribution:
    """Return a copy of the family whose methods in `summed` run as compiled code."""
    if not (isinstance(family, Irregular) and family.summed):
        return family
    compiled = copy.copy(family)
    for name in family.summed:
        setattr(compiled, name, partial(_evaluate, getattr(family, name)))
    return compiled


def _evaluate(formula: Callable[..., Value], *arguments: Value) -> Array:
    """Lay the arguments out as (blocks, arguments, WIDTH); the results replace the first."""
    table = np.array(np.broadcast_arrays(*arguments), dtype=float)
    size, blocks = table[0].size, math.ceil(table[0].size / WIDTH)
    padded = np.pad(table.reshape(len(table), size), [(0, 0), (0, blocks * WIDTH - size)], "edge")
    cells = np.ascontiguousarray(padded.reshape(len(table), blocks, WIDTH).swapaxes(0, 1))
    _compiled(formula, len(table))(cells.ctypes.data, blocks)
    return cells[:, 0].ravel()[:size].reshape(table.shape[1:])


@lru_cache(maxsize=64)
def _compiled(formula: Callable[..., Value], count: int) -> Callable[[int, int], None]:
    inputs = [symbol(f"x{i}") for i in range(count)]
    result = formula(*inputs)
    write = partial(_write, inputs, result)
    return _LOOP(library_of(f"elementwise {count} {result.digest}", _SIGNATURE, write)[1])


def _write(inputs: list[Expr], result: Expr, builder: ir.IRBuilder) -> None:
    cells, blocks = builder.function.args
    with cgutils.for_range(builder, blocks) as loop:
        block = builder.gep(cells, [builder.mul(loop.index, INTEGER(len(inputs) * WIDTH))])
        out = Emitter(builder, WIDTH)
        out.known = {one: out.load(block, i) for i, one in enumerate(inputs)}
        out.store(block, 0, [result])
