"""The one recursion: as a filter with its derivatives, and over simulated paths."""

from typing import Any, NamedTuple

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel, helper
from sktime_gas.engine.jit.lanes import WIDE, WIDTH, call_step, cells, only, plus, pointer, zeros
from sktime_gas.engine.jit.plan import (
    COEF,
    FEEDBACK,
    FIELDS,
    FIRST,
    FROM,
    LAST,
    OFFSET,
    TARGET,
    UNTIL,
    Plan,
    Workspace,
)
from sktime_gas.engine.jit.references import by_reference
from sktime_gas.engine.jit.step import DIFFERENTIATE, KEY, LOG_DENSITY, ONES, PARAMS, REFRESH, Y


@helper
def weigh(plan: Plan, workspace: Workspace, seeded: bool, lanes: Any) -> None:
    """Set the weights from the coefficients and, if `seeded`, the states before the first row."""
    terms, factors, zero = pointer(plan.terms, 0), plan.factors, zeros(lanes)
    coef, weight = cells(workspace.coef, lanes), cells(workspace.weights, lanes)
    row = pointer(cells(workspace.tape, lanes), plan.pad * plan.width)
    for q in range(plan.n_terms):
        weight[q] = plus(zero, factors[q], coef[terms[FIELDS * q + COEF]])
    if seeded:
        for q in range(plan.n_terms, len(plan.factors)):
            row[terms[FIELDS * q + OFFSET]] = zero
        for q in range(plan.n_terms, len(plan.factors)):
            cell = terms[FIELDS * q + OFFSET]
            row[cell] = plus(row[cell], factors[q], coef[terms[FIELDS * q + COEF]])


@helper
def forward(
    plan: Plan, workspace: Workspace, step: int, top: int, start: int, stop: int, lanes: Any
) -> None:
    """Fill the rows from `start` to `stop`, on a tape whose first row after the padding is `top`.

    The step decides whether y is read or drawn. With no step there are no shocks.
    """
    terms, spans, zero = pointer(plan.terms, 0), pointer(plan.spans, 0), zeros(lanes)
    tape, slopes = cells(workspace.tape, lanes), cells(workspace.slopes, lanes)
    weight, work = cells(workspace.weights, lanes), cells(workspace.work, lanes)
    tasks, loglik = DIFFERENTIATE * (len(workspace.slopes) > 0), zero
    for number in range(len(plan.spans)):
        span = pointer(spans, 4 * number)
        begin, first, last = start if start > span[FROM] else span[FROM], span[FIRST], span[LAST]
        for t in range(begin, stop if stop < span[UNTIL] else span[UNTIL]):
            row, total = pointer(tape, (plan.pad + t - top) * plan.width), zero
            for q in range(first, last):
                total = plus(total, weight[q], row[terms[FIELDS * q + OFFSET]])
                if terms[FIELDS * q + TARGET] >= 0:
                    row[terms[FIELDS * q + TARGET]] = total
                    total = zero
            if step:
                # Given initial values set even the constant parameters of the opening rows.
                refresh = REFRESH * ((t == begin) | (number == 0))
                row_slopes = pointer(slopes, t * workspace.slopes.shape[1])
                call_step(step, row, row_slopes, work, t, tasks | refresh)
                loglik = plus(loglik, 1.0, row[LOG_DENSITY])
            else:
                for c in range(plan.channels):
                    row[PARAMS + plan.k + c] = zero
    cells(workspace.loglik, lanes)[0] = loglik


@helper
def backward(
    plan: Plan, workspace: Workspace, stop: int, ring: Array, out: Array, lanes: Any
) -> None:
    """Write the log-likelihood's gradient by the coefficients, after `forward` from row 0.

    `ring` holds the derivative by each cell of the last few rows, then that by each weight.
    """
    k, mask, zero = plan.k, plan.ring - 1, zeros(lanes)
    terms, spans, factors = pointer(plan.terms, 0), pointer(plan.spans, 0), plan.factors
    tape, slopes = cells(workspace.tape, lanes), cells(workspace.slopes, lanes)
    weight = cells(workspace.weights, lanes)
    adjoint = cells(ring, lanes)
    gradient = cells(out, lanes)
    by_weight = pointer(adjoint, plan.ring)
    for cell in range(len(ring)):
        adjoint[cell] = zero
    for number in range(len(plan.spans) - 1, -1, -1):
        span = pointer(spans, 4 * number)
        first, last = span[FIRST], span[LAST]
        for t in range((stop if stop < span[UNTIL] else span[UNTIL]) - 1, span[FROM] - 1, -1):
            base = (plan.pad + t) * plan.width
            row, slope = pointer(tape, base), pointer(slopes, t * workspace.slopes.shape[1])
            for j in range(k):
                cell = (base + PARAMS + j) & mask
                sensitivity = plus(adjoint[cell], 1.0, slope[j])
                for c in range(plan.channels):
                    shock = adjoint[(base + PARAMS + k + c) & mask]
                    sensitivity = plus(sensitivity, shock, slope[(c + 1) * k + j])
                adjoint[cell] = sensitivity
            sensitivity, live = zero, row[ONES]
            for q in range(last - 1, first - 1, -1):
                target, offset = terms[FIELDS * q + TARGET], terms[FIELDS * q + OFFSET]
                if target >= 0:
                    sensitivity = adjoint[(base + target) & mask]
                    adjoint[(base + target) & mask] = zero
                # Past a lane's end its states may have run off to infinity.
                by_weight[q] = plus(by_weight[q], sensitivity, only(live, row[offset]))
                if terms[FIELDS * q + FEEDBACK]:
                    cell = (base + offset) & mask
                    adjoint[cell] = plus(adjoint[cell], sensitivity, weight[q])
            for j in range(k if number else 0, k + plan.channels):  # those that no term sets
                adjoint[(base + PARAMS + j) & mask] = zero
    for c in range(len(out)):
        gradient[c] = zero
    for q in range(len(plan.factors)):
        seed = (plan.pad * plan.width + terms[FIELDS * q + OFFSET]) & mask
        c = terms[FIELDS * q + COEF]
        sensitivity = by_weight[q] if q < plan.n_terms else adjoint[seed]
        gradient[c] = plus(gradient[c], factors[q], sensitivity)


@bare_kernel
def run_filter(plan: Plan, workspace: Workspace, top: int, lanes: Any) -> None:
    """Fill a whole tape, whose first row after the padding is row `top` of the series."""
    weigh(plan, workspace, top == 0, lanes)
    forward(plan, workspace, workspace.step, top, top, top + len(workspace.tape) - plan.pad, lanes)


@by_reference
class PathBlocks(NamedTuple):
    """Simulated paths, in blocks of as many as there are lanes.

    `weights` and `before` have one entry for each block, or one for all.
    """

    keys: Array  # of the random draws
    weights: Array
    carried: IntArray  # the cells of the padding that later rows read
    before: Array  # their values
    after: Array  # unless empty, it receives those values for the next call
    given: Array  # unless empty, y in the first row
    wanted: IntArray  # the cells to copy to the rows of `out`
    out: Array


@bare_kernel
def run_paths(
    plan: Plan,
    workspace: Workspace,
    paths: PathBlocks,
    top: int,
    stop: int,
    first_block: int,
    last_block: int,
) -> None:
    """Take some blocks of paths from row `top` to `stop`."""
    tape, weight = cells(workspace.tape, WIDE), cells(workspace.weights, WIDE)
    carried, blocks = paths.carried, len(paths.keys) // WIDTH
    for block in range(first_block, last_block):
        if len(paths.weights) > 1 or block == first_block:
            own = pointer(cells(paths.weights, WIDE), block % len(paths.weights) * plan.n_terms)
            for q in range(plan.n_terms):
                weight[q] = own[q]
        if len(paths.before) > 1 or block == first_block:
            own = pointer(cells(paths.before, WIDE), block % len(paths.before) * len(carried))
            for i in range(len(carried)):
                tape[carried[i]] = own[i]
        if len(paths.given):
            tape[plan.pad * plan.width + Y] = cells(paths.given, WIDE)[block]
        cells(workspace.work, WIDE)[KEY] = cells(paths.keys, WIDE)[block]
        forward(plan, workspace, workspace.step, top, top, stop, WIDE)
        for i in range(len(paths.wanted)):
            cells(paths.out, WIDE)[i * blocks + block] = tape[paths.wanted[i]]
        if len(paths.after):
            own = pointer(cells(paths.after, WIDE), block * len(carried))
            for i in range(len(carried)):
                own[i] = tape[carried[i] + (stop - top) * plan.width]
