"""Compiles a model's step: the one part of a row that is not linear.

``step(row, slopes, work, t, tasks)`` reads the row's parameters and writes its shocks, in every
lane. A filtering step reads y, and writes the log-density, which is NaN if the filter has
diverged. A drawing step writes y, which is NaN if the path has. The slopes are the score, then each
shock's derivative by each parameter, all on the link scale.
"""

import math
from functools import partial
from typing import Any

from llvmlite import ir

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.jit.cache import library_of
from sktime_gas.engine.jit.emitter import Emitter
from sktime_gas.engine.jit.expression import Expr, in_order, symbol, where
from sktime_gas.engine.jit.formulas import LARGEST, Formulas
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER, splat

# A row's first cells. ONES is 0 after the end of a lane's series. The shocks follow the parameters.
ONES, LOG_DENSITY, Y, PARAMS = range(4)
# The cells of `work`: a path's random key, the size beyond which it has exploded, then terms that
# depend on constant parameters alone.
KEY, EXPLOSION_LIMIT, _CACHED, WORK_CELLS = 0, 1, 2, 128
# The bits of `tasks`: compute the cached terms again, and write the slopes.
REFRESH, DIFFERENTIATE = 1, 2
_CELLS = DOUBLE.as_pointer()
STEP = ir.FunctionType(ir.VoidType(), [_CELLS, _CELLS, _CELLS, INTEGER, INTEGER])
_TRIVIAL = ("constant", "symbol", "less", "less_equal", "equal")


def compile_step(formulas: Formulas, lanes: int, drawing: bool) -> tuple[Any, int]:
    """Compile or load a step; return its library and its address."""
    write = partial(_write, formulas, lanes, drawing)
    return library_of(f"{lanes} {drawing} {formulas.identity}", write)


def _outputs(formulas: Formulas, drawing: bool) -> tuple[list[Value], Value, list[Value]]:
    """Return the shocks, the draw or the log-density, and the slopes."""
    y, (shocks, scalable) = symbol("y"), formulas.shocks()
    if drawing:
        usable = formulas.valid & (abs(formulas.draw) <= symbol("steady_reach"))
        return [where(y == y, s, y) for s in shocks], where(usable, formulas.draw, math.nan), []
    live = symbol("ones")
    observed, usable = live & (y == y), scalable
    for value in (formulas.logpdf, *shocks):
        usable &= abs(value) < LARGEST
    log_density = where(observed, where(usable, formulas.logpdf, math.nan), 0)
    log_density = where(formulas.valid, log_density, where(live, math.nan, 0))
    slopes = [slope for value in (formulas.logpdf, *shocks) for slope in formulas.slopes(value)]
    shocks, slopes = ([where(observed, s, 0) for s in group] for group in (shocks, slopes))
    return shocks, log_density, slopes


def _terms_to_cache(roots: list[Expr]) -> list[Expr]:
    """List the time-invariant terms in use, so that constant parameters cost nothing a row."""
    rest = (e for e in in_order(roots) if not e.time_invariant or e.op in _TRIVIAL)
    used = dict.fromkeys(arg for expr in rest for arg in expr.args)
    return [e for e in used if e.time_invariant and e.op not in _TRIVIAL][: WORK_CELLS - _CACHED]


def _write(formulas: Formulas, lanes: int, drawing: bool, module: ir.Module, name: str) -> None:
    function = ir.Function(module, STEP, name)
    row, slopes_out, work, t, tasks = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    out = Emitter(builder, lanes)
    shocks, result, slopes = _outputs(formulas, drawing)

    def asked(task: int) -> ir.Value:
        return builder.icmp_unsigned("!=", builder.and_(tasks, INTEGER(task)), INTEGER(0))

    cells = {"ones": ONES, "y": Y} | {n: PARAMS + i for i, n in enumerate(formulas.names)}
    inputs = {symbol(name): out.load(row, cell) for name, cell in cells.items()}
    inputs[symbol("steady_key")] = out.load(work, KEY)
    inputs[symbol("steady_reach")] = out.load(work, EXPLOSION_LIMIT)
    inputs[symbol("row")] = splat(builder, builder.sitofp(t, DOUBLE), lanes)
    cached = _terms_to_cache([*shocks, result, *slopes])
    with builder.if_then(asked(REFRESH), likely=False):
        out.known = dict(inputs)
        out.compute_sums(cached)
        out.store(work, _CACHED, cached)
    out.known = inputs | {e: out.load(work, cell) for cell, e in enumerate(cached, _CACHED)}
    if drawing:
        out.store(row, Y, [result])
        out.known[symbol("y")] = out.known[result]
    out.compute_sums([*shocks, *slopes])
    # The next row waits only for the shocks, so they come first.
    out.store(row, PARAMS + len(formulas.names), shocks)
    if not drawing:
        out.store(row, LOG_DENSITY, [result])
        with builder.if_then(asked(DIFFERENTIATE)):
            out.store(slopes_out, 0, slopes)
    builder.ret_void()
