"""Compiles a model's step: the one part of a row that is not linear.

``step(row, slopes, work, t, tasks)`` reads the row's parameters and any inputs of its limiter, and
writes its shocks, in every lane. A filtering step reads y, and writes the log-density, which is NaN
if the filter has diverged. A drawing step writes y, which is NaN if the path has. The slopes are
the derivatives of the log-density, then of each shock, by each of the cells read.

Both are the textbook's. If the model has limits, they pass each lane that is outside those to the
limited step, which has one lane.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.jit.cache import library_of
from sktime_gas.engine.jit.emitter import Emitter
from sktime_gas.engine.jit.expression import ZERO, Expr, in_order, symbol, where
from sktime_gas.engine.jit.formulas import HAS_Y, LARGEST, LIVE, Formulas
from sktime_gas.engine.jit.limiter import Limiter, StepLimits
from sktime_gas.engine.jit.vector import DOUBLE, INTEGER, Vector, splat

# A row's first cells. ONES is 0 after the end of a lane's series. After the parameters come the
# limiter's inputs, then the shocks.
ONES, LOG_DENSITY, Y, PARAMS = range(4)
# The cells of `work`: a path's random key, the size beyond which it has exploded, the address of
# the limited step, then terms that depend on constant parameters alone.
KEY, EXPLOSION_LIMIT, LIMITED_STEP, _CACHED, WORK_CELLS = 0, 1, 2, 3, 128
# The bits of `tasks`: compute the cached terms again, and write the slopes.
REFRESH, DIFFERENTIATE = 1, 2
_CELLS = DOUBLE.as_pointer()
STEP = ir.FunctionType(ir.VoidType(), [_CELLS, _CELLS, _CELLS, INTEGER, INTEGER])
_TRIVIAL = ("constant", "symbol", "less", "less_equal", "equal")


class Step(NamedTuple):
    """A compiled step."""

    library: Any = None
    address: int = 0  # 0 if there is none, as where a family's draws cannot be compiled
    limited_address: int = 0  # of the step that it calls for rows outside the limits
    has_series: bool = False  # which one lane sums as fast as each of many


def compile_step(formulas: Formulas, limits: StepLimits | None, lanes: int, drawing: bool) -> Step:
    """Compile or load a step, and the limited step if there are limits."""
    if drawing and formulas.draw is None:
        return Step()
    identity, limited = f"{limits} {formulas.identity}", 0
    if limits:
        _, limited = library_of(identity, STEP, partial(_write_limited, formulas, limits))
    write = partial(_write, formulas, limits, lanes, drawing)
    library, address = library_of(f"{lanes} {drawing} {identity}", STEP, write)
    return Step(library, address, limited, formulas.has_series)


def _outputs(
    formulas: Formulas, limiter: Limiter | None, drawing: bool
) -> tuple[list[Value], Value, list[Value], Value]:
    """Return the shocks, the draw or the log-density, the slopes, and whether a row is unusual.

    A missing y has shocks, slopes and a log-density of 0. The slopes are (1 + channels) * k
    expressions, in the order of `Workspace.slopes`. An unusual row needs the limited step.
    """
    shocks, usable = formulas.shocks()
    observed = HAS_Y if drawing else LIVE & HAS_Y
    for value in shocks if drawing else (formulas.scored, *shocks):
        usable &= abs(value) < LARGEST
    unusual = ZERO
    if limiter:
        ordinary = limiter.is_clear() & where(observed, usable & limiter.is_small(shocks), 1)
        unusual = where(ordinary, 0, observed if drawing else LIVE)
        shocks += [ZERO] * limiter.n_corrections
    if drawing:
        drawn = formulas.valid & (abs(formulas.draw) <= symbol("steady_reach"))
        shocks = [where(observed, shock, symbol("y")) for shock in shocks]
        return shocks, where(drawn, formulas.draw, math.nan), [], unusual
    log_density = where(observed, where(usable, formulas.logpdf, math.nan), 0)
    log_density = where(formulas.valid, log_density, where(LIVE, math.nan, 0))
    unread = [ZERO] * len(limiter.inputs if limiter else ())
    slopes = [s for value in (formulas.logpdf, *shocks) for s in formulas.slopes(value) + unread]
    shocks, slopes = ([where(observed, s, 0) for s in group] for group in (shocks, slopes))
    return shocks, log_density, slopes, unusual


def _terms_to_cache(roots: list[Expr]) -> list[Expr]:
    """List the time-invariant terms in use, so that constant parameters cost nothing a row."""
    rest = (e for e in in_order(roots) if not e.time_invariant or e.op in _TRIVIAL)
    used = dict.fromkeys(arg for expr in rest for arg in expr.args)
    return [e for e in used if e.time_invariant and e.op not in _TRIVIAL][: WORK_CELLS - _CACHED]


def _asked(builder: ir.IRBuilder, task: int) -> ir.Value:
    tasks = builder.function.args[-1]
    return builder.icmp_unsigned("!=", builder.and_(tasks, INTEGER(task)), INTEGER(0))


def _read_row(out: Emitter, formulas: Formulas, limiter: Limiter | None, hold: bool) -> int:
    """Load a row's symbols, with the parameters held in range or not; return its first shock."""
    row = out.builder.function.args[0]
    names = formulas.names + (limiter.inputs if limiter else [])
    cells = {"ones": ONES, "y": Y} | {name: PARAMS + i for i, name in enumerate(names)}
    out.known = {symbol(name): out.load(row, cell) for name, cell in cells.items()}
    for i, held in limiter.held.items() if limiter else ():
        out.known[symbol(f"raw{i}")] = out.known[symbol(names[i])]
        if hold:
            out.known[symbol(names[i])] = out.compute(held)
    return PARAMS + len(names)


def _write(
    formulas: Formulas, limits: StepLimits | None, lanes: int, drawing: bool, builder: ir.IRBuilder
) -> None:
    row, slopes_out, work, t, _ = builder.function.args
    out, limiter = Emitter(builder, lanes), Limiter(formulas, limits) if limits else None
    shocks, result, slopes, unusual = _outputs(formulas, limiter, drawing)
    first_shock = _read_row(out, formulas, limiter, hold=drawing)
    inputs = dict(out.known)
    inputs[symbol("steady_key")] = out.load(work, KEY)
    inputs[symbol("steady_reach")] = out.load(work, EXPLOSION_LIMIT)
    inputs[symbol("row")] = Vector(builder, splat(builder, builder.sitofp(t, DOUBLE), lanes))
    cached = _terms_to_cache([*shocks, result, *slopes, unusual])
    with builder.if_then(_asked(builder, REFRESH), likely=False):
        out.known = dict(inputs)
        out.compute_sums(cached)
        out.store(work, _CACHED, cached)
    out.known = inputs | {e: out.load(work, cell) for cell, e in enumerate(cached, _CACHED)}
    if drawing:
        out.store(row, Y, [result])
        out.known[symbol("y")] = out.known[result]
    out.compute_sums([*shocks, *slopes, unusual])
    # The next row waits only for the shocks, so they come first.
    out.store(row, first_shock, shocks)
    unusual_lanes: Value = ~(out.compute(unusual) == 0)
    if not drawing:
        out.store(row, LOG_DENSITY, [result])
        with builder.if_then(_asked(builder, DIFFERENTIATE)):
            out.store(slopes_out, 0, slopes)
    if limiter:
        _redo_lanes(builder, unusual_lanes.value, first_shock, len(shocks), len(slopes))


def _redo_lanes(
    builder: ir.IRBuilder, chosen: ir.Value, first_shock: int, n_shocks: int, n_slopes: int
) -> None:
    """Run the limited step on a copy of each chosen lane, and copy its results back."""
    row, slopes, work, t, tasks = builder.function.args
    lanes = chosen.type.count
    mask = builder.zext(builder.bitcast(chosen, ir.IntType(lanes)), INTEGER)
    own_row = cgutils.alloca_once(builder, DOUBLE, first_shock + n_shocks)
    own_slopes = cgutils.alloca_once(builder, DOUBLE, max(n_slopes, 1))

    def copy(cells: Iterable[int], wide: ir.Value, narrow: ir.Value, back: bool) -> None:
        for cell in cells:
            shared = builder.gep(wide, [INTEGER(cell * lanes)])
            own = builder.gep(narrow, [INTEGER(cell)])
            builder.store(builder.load(own if back else shared), shared if back else own)

    with (
        builder.if_then(builder.icmp_unsigned("!=", mask, INTEGER(0)), likely=False),
        cgutils.for_range(builder, INTEGER(lanes)) as lane,
        builder.if_then(builder.trunc(builder.lshr(mask, lane.index), ir.IntType(1))),
    ):
        row, slopes = builder.gep(row, [lane.index]), builder.gep(slopes, [lane.index])
        address = builder.load(builder.gep(work, [INTEGER(LIMITED_STEP * lanes)]))
        step = builder.inttoptr(builder.fptoui(address, INTEGER), STEP.as_pointer())
        copy(range(first_shock), row, own_row, back=False)
        builder.call(step, [own_row, own_slopes, work, t, tasks if n_slopes else INTEGER(0)])
        copy([LOG_DENSITY, *range(first_shock, first_shock + n_shocks)], row, own_row, back=True)
        with builder.if_then(_asked(builder, DIFFERENTIATE)):
            copy(range(n_slopes), slopes, own_slopes, back=True)


def _write_limited(formulas: Formulas, limits: StepLimits, builder: ir.IRBuilder) -> None:
    row, slopes_out, *_ = builder.function.args
    out, limiter = Emitter(builder, 1), Limiter(formulas, limits)
    shocks, log_density, slopes = limiter.outputs()
    first_shock = _read_row(out, formulas, limiter, hold=True)
    out.compute_sums([*shocks, *slopes])
    out.store(row, first_shock, shocks)
    out.store(row, LOG_DENSITY, [log_density])
    with builder.if_then(_asked(builder, DIFFERENTIATE)):
        out.store(slopes_out, 0, slopes)
