"""The one recursion: as a filter with its derivatives, and over simulated paths."""

from typing import Any, NamedTuple

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel, helper
from sktime_gas.engine.jit.lanes import (
    WIDE,
    call_step,
    cells,
    clear,
    copy,
    larger,
    only,
    plus,
    pointer,
    smaller,
    times,
    zeros,
)
from sktime_gas.engine.jit.plan import Buffers, Plan, Workspace
from sktime_gas.engine.jit.references import by_reference
from sktime_gas.engine.jit.step import DIFFERENTIATE, KEY, LOG_DENSITY, ONES, PARAMS, REFRESH, Y


@helper
def weigh(plan: Plan, workspace: Workspace, top: int, lanes: Any) -> None:
    """Set each term's weight to factor * coefficient, and seed the padding if `top` is row 0."""
    terms, seeds, zero = plan.terms, plan.seeds, zeros(lanes)
    coef, weight = cells(workspace.coef, lanes), cells(workspace.weights, lanes)
    row = cells(workspace.tape[plan.pad], lanes)
    for q in range(len(terms)):
        weight[q] = times(terms[q].factor, coef[terms[q].coef])
    if top == 0:
        for q in range(len(seeds)):
            row[seeds[q].offset] = zero
        for q in range(len(seeds)):
            seed = seeds[q]
            row[seed.offset] = plus(row[seed.offset], seed.factor, coef[seed.coef])


@helper
def forward(
    plan: Plan, workspace: Workspace, step: int, top: int, start: int, stop: int, lanes: Any
) -> None:
    """Fill the rows from `start` to `stop`, on a tape whose first row after the padding is `top`.

    In each row, the terms first give the states and the parameters. The step at the address `step`
    then reads or draws y, and writes the log-density and the shocks. If `step` is 0, the shocks
    are 0. The sum of the log-densities goes to `workspace.loglik`.
    """
    terms, zero, work = plan.terms, zeros(lanes), workspace.work[0]
    weight, loglik = cells(workspace.weights, lanes), zero
    tasks = DIFFERENTIATE if len(workspace.slopes) else 0
    for number in range(len(plan.spans)):
        span = plan.spans[number]
        begin, first, last = larger(start, span.start), span.first, span.last
        for t in range(begin, smaller(stop, span.stop)):
            row, total = cells(workspace.tape[plan.pad + t - top], lanes), zero
            for q in range(first, last):
                term = terms[q]
                total = plus(total, weight[q], row[term.offset])
                if term.target >= 0:
                    row[term.target] = total
                    total = zero
            if step:
                # Given initial values set even the constant parameters of the opening rows.
                refresh = REFRESH if t == begin or number == 0 else 0
                call_step(step, row, workspace.slopes[t], work, t, tasks | refresh)
                loglik = plus(loglik, 1.0, row[LOG_DENSITY])
            else:
                clear(pointer(row, PARAMS + plan.k), plan.channels)
    cells(workspace.loglik, lanes)[0] = loglik


@helper
def backward(plan: Plan, workspace: Workspace, buffers: Buffers, stop: int, lanes: Any) -> None:
    """Write the log-likelihood's gradient to `buffers.by_coef`, after `forward` from row 0.

    This is reverse-mode differentiation. The *adjoint* of a cell is the derivative of the
    log-likelihood by it. From the last row to the first, with f the cells that the step reads::

        adjoint[f_j]    += d logpdf / d f_j + sum of adjoint[shock_c] * d shock_c / d f_j
        adjoint[source] += adjoint[target] * weight        for each term, last to first
        by_weight[term] += adjoint[target] * source

    A coefficient's derivative is the sum of factor * by_weight over its terms, and of
    factor * adjoint over the cells that it seeds. `buffers.ring` holds adjoint, then by_weight.
    """
    k, mask, zero, terms = plan.k, plan.ring - 1, zeros(lanes), plan.terms
    weight, gradient = cells(workspace.weights, lanes), cells(buffers.by_coef, lanes)
    adjoint, by_weight = cells(buffers.ring, lanes), cells(buffers.ring[plan.ring], lanes)
    tape = cells(workspace.tape, lanes)
    clear(adjoint, len(buffers.ring))
    for number in range(len(plan.spans) - 1, -1, -1):
        span = plan.spans[number]
        first, last = span.first, span.last
        for t in range(smaller(stop, span.stop) - 1, span.start - 1, -1):
            base = (plan.pad + t) * plan.width
            row, slope = pointer(tape, base), cells(workspace.slopes[t], lanes)
            for j in range(k):
                cell = (base + PARAMS + j) & mask
                total = plus(adjoint[cell], 1.0, slope[j])
                for c in range(plan.channels):
                    by_shock = adjoint[(base + PARAMS + k + c) & mask]
                    total = plus(total, by_shock, slope[(c + 1) * k + j])
                adjoint[cell] = total
            by_target, live = zero, row[ONES]
            for q in range(last - 1, first - 1, -1):
                target, offset = terms[q].target, terms[q].offset
                if target >= 0:
                    cell = (base + target) & mask
                    by_target, adjoint[cell] = adjoint[cell], zero
                # Past a lane's end its states may have run off to infinity.
                by_weight[q] = plus(by_weight[q], by_target, only(live, row[offset]))
                if terms[q].feedback:
                    cell = (base + offset) & mask
                    adjoint[cell] = plus(adjoint[cell], by_target, weight[q])
            for j in range(k if number else 0, k + plan.channels):  # those that no term sets
                adjoint[(base + PARAMS + j) & mask] = zero
    clear(gradient, len(buffers.by_coef))
    for q in range(len(plan.terms)):
        term = terms[q]
        gradient[term.coef] = plus(gradient[term.coef], term.factor, by_weight[q])
    for q in range(len(plan.seeds)):
        seed = plan.seeds[q]
        cell = (plan.pad * plan.width + seed.offset) & mask
        gradient[seed.coef] = plus(gradient[seed.coef], seed.factor, adjoint[cell])


@bare_kernel
def run_filter(plan: Plan, workspace: Workspace, top: int, lanes: Any) -> None:
    """Fill a whole tape, whose first row after the padding is row `top` of the series."""
    weigh(plan, workspace, top, lanes)
    forward(plan, workspace, workspace.step, top, top, top + len(workspace.tape) - plan.pad, lanes)


@by_reference
class PathBlocks(NamedTuple):
    """Simulated paths, in blocks of as many as there are lanes.

    `weights` and `before` have one entry for each block, or one for all.
    """

    keys: Array  # (paths,): those of the random draws
    weights: Array  # (blocks or 1, terms, WIDTH)
    carried: IntArray  # the cells of the padding that later rows read
    before: Array  # (blocks or 1, carried, WIDTH): their values
    after: Array  # (blocks or 0, carried, WIDTH): it receives those values for the next call
    given: Array  # (paths or 0,): y in the first row
    wanted: IntArray  # the cells to copy to the rows of `out`
    out: Array  # (wanted, paths)


@bare_kernel
def run_paths(
    plan: Plan, workspace: Workspace, paths: PathBlocks, top: int, stop: int, first: int, last: int
) -> None:
    """Take the blocks in range(first, last) from row `top` to `stop`, one after another."""
    tape, carried = cells(workspace.tape, WIDE), paths.carried
    for block in range(first, last):
        if len(paths.weights) > 1 or block == first:
            weights = paths.weights[block % len(paths.weights)]
            copy(workspace.weights[0], weights, len(plan.terms) * len(WIDE))
        if len(paths.before) > 1 or block == first:
            own = cells(paths.before[block % len(paths.before)], WIDE)
            for i in range(len(carried)):
                tape[carried[i]] = own[i]
        if len(paths.given):
            tape[plan.pad * plan.width + Y] = cells(paths.given, WIDE)[block]
        cells(workspace.work, WIDE)[KEY] = cells(paths.keys, WIDE)[block]
        forward(plan, workspace, workspace.step, top, top, stop, WIDE)
        for i in range(len(paths.wanted)):
            cells(paths.out[i], WIDE)[block] = tape[paths.wanted[i]]
        if len(paths.after):
            own = cells(paths.after[block], WIDE)
            for i in range(len(carried)):
                own[i] = tape[carried[i] + (stop - top) * plan.width]
