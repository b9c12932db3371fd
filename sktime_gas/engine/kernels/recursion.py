"""The one recursion, for filters and simulated paths alike, and its gradient's reverse sweep."""

from typing import Any

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.compiler.cache import bare_kernel, helper
from sktime_gas.engine.compiler.step import DIFFERENTIATE, LOG_DENSITY, ONES, PARAMS, REFRESH
from sktime_gas.engine.kernels.lanes import call_step, cells, only, plus, pointer, zeros
from sktime_gas.engine.kernels.plan import (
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
    Sheet,
)


@helper
def weigh(plan: Plan, sheet: Sheet, seeded: bool, lanes: Any) -> None:
    """Set the weights from the coefficients and, if `seeded`, the states before the first row."""
    terms, factors, zero = pointer(plan.terms, 0), pointer(plan.factors, 0), zeros(lanes)
    coef, weight = cells(sheet.coef, lanes), cells(sheet.weights, lanes)
    row = pointer(cells(sheet.tape, lanes), plan.pad * plan.width)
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
    plan: Plan, sheet: Sheet, step: int, top: int, start: int, stop: int, lanes: Any
) -> None:
    """Fill the rows from `start` to `stop`, on a tape whose first row after the padding is `top`.

    The step decides whether y is read or drawn. With no step there are no shocks.
    """
    terms, spans, zero = pointer(plan.terms, 0), pointer(plan.spans, 0), zeros(lanes)
    tape, slopes = cells(sheet.tape, lanes), cells(sheet.slopes, lanes)
    weight, work = cells(sheet.weights, lanes), cells(sheet.work, lanes)
    tasks, loglik = DIFFERENTIATE * (len(sheet.slopes) > 0), zero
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
                row_slopes = pointer(slopes, t * sheet.slopes.shape[1])
                call_step(step, row, row_slopes, work, t, tasks | refresh)
                loglik = plus(loglik, 1.0, row[LOG_DENSITY])
            else:
                for c in range(plan.channels):
                    row[PARAMS + plan.k + c] = zero
    cells(sheet.loglik, lanes)[0] = loglik


@helper
def backward(plan: Plan, sheet: Sheet, stop: int, ring: Array, out: Array, lanes: Any) -> None:
    """Write the log-likelihood's gradient by the coefficients, after `forward` from row 0.

    `ring` holds the derivative by each cell of the last few rows, then that by each weight.
    """
    k, mask, zero = plan.k, plan.ring - 1, zeros(lanes)
    terms, spans, factors = pointer(plan.terms, 0), pointer(plan.spans, 0), pointer(plan.factors, 0)
    tape, slopes = cells(sheet.tape, lanes), cells(sheet.slopes, lanes)
    weight, adjoint, gradient = cells(sheet.weights, lanes), cells(ring, lanes), cells(out, lanes)
    by_weight = pointer(adjoint, plan.ring)
    for cell in range(len(ring)):
        adjoint[cell] = zero
    for number in range(len(plan.spans) - 1, -1, -1):
        span = pointer(spans, 4 * number)
        first, last = span[FIRST], span[LAST]
        for t in range((stop if stop < span[UNTIL] else span[UNTIL]) - 1, span[FROM] - 1, -1):
            base = (plan.pad + t) * plan.width
            row, slope = pointer(tape, base), pointer(slopes, t * sheet.slopes.shape[1])
            for j in range(k):
                cell = (base + PARAMS + j) & mask
                pull = plus(adjoint[cell], 1.0, slope[j])
                for c in range(plan.channels):
                    shock = adjoint[(base + PARAMS + k + c) & mask]
                    pull = plus(pull, shock, slope[(c + 1) * k + j])
                adjoint[cell] = pull
            pull, live = zero, row[ONES]
            for q in range(last - 1, first - 1, -1):
                target, offset = terms[FIELDS * q + TARGET], terms[FIELDS * q + OFFSET]
                if target >= 0:
                    pull = adjoint[(base + target) & mask]
                    adjoint[(base + target) & mask] = zero
                # Past a lane's end its states may have run off to infinity.
                by_weight[q] = plus(by_weight[q], pull, only(live, row[offset]))
                if terms[FIELDS * q + FEEDBACK]:
                    cell = (base + offset) & mask
                    adjoint[cell] = plus(adjoint[cell], pull, weight[q])
            for j in range(k if number else 0, k + plan.channels):  # those that no term sets
                adjoint[(base + PARAMS + j) & mask] = zero
    for c in range(len(out)):
        gradient[c] = zero
    for q in range(len(plan.factors)):
        seed = (plan.pad * plan.width + terms[FIELDS * q + OFFSET]) & mask
        c, pull = terms[FIELDS * q + COEF], by_weight[q] if q < plan.n_terms else adjoint[seed]
        gradient[c] = plus(gradient[c], factors[q], pull)


@bare_kernel
def run_filter(plan: Plan, sheet: Sheet, top: int, lanes: Any) -> None:
    """Fill a whole tape, whose first row after the padding is row `top` of the series."""
    weigh(plan, sheet, top == 0, lanes)
    forward(plan, sheet, sheet.step, top, top, top + len(sheet.tape) - plan.pad, lanes)
