"""Compiles a formula of one variable as the steps' formulas are compiled, and applies it."""

import ctypes

import numpy as np
from llvmlite import ir

from sktime_gas.engine.jit.cache import library_of
from sktime_gas.engine.jit.emitter import Emitter
from sktime_gas.engine.jit.expression import symbol
from sktime_gas.engine.jit.vector import DOUBLE


def compiled(formula, x, lanes=8):
    root = formula(symbol("x"))

    def write(builder):
        out, [cells] = Emitter(builder, lanes), builder.function.args
        out.known[symbol("x")] = out.load(cells, 0)
        out.store(cells, 0, [root])

    signature = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()])
    _, entry = library_of(f"{lanes}{root.digest}", signature, write)
    apply = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(entry)
    values = np.r_[x, np.ones(lanes)]
    for address in range(start := values.ctypes.data, start + 8 * len(x), 8 * lanes):
        apply(address)
    return values[: len(x)]
