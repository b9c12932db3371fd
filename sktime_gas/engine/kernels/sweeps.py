"""The filter, and the reverse sweep that gives its exact gradient."""

import math

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.compiler.cache import kernel
from sktime_gas.engine.compiler.pointers import call_step, pointer
from sktime_gas.engine.compiler.workspace import LARGEST, MATRIX
from sktime_gas.engine.kernels.matrix_scaling import scale_by_matrix
from sktime_gas.engine.kernels.plan import (
    COEF,
    FEEDBACK,
    FIELDS,
    LOG_DENSITY,
    OFFSET,
    PARAMS,
    TARGET,
    Plan,
)


@kernel
def forward(
    plan: Plan,
    step: int,
    work: Array,
    coef: Array,
    weights: Array,
    y: Array,
    first_row: int,
    tape: Array,
    slopes: Array,
) -> tuple[float, int]:
    """Fill the tape for the rows from `first_row`; return their log-likelihood and -1.

    If the filter breaks down, return NaN and the offset of that row instead. `slopes` receives
    each row's derivatives; when it has one row, they are not kept.
    """
    k, channels, n_terms = plan.k, plan.channels, len(plan.factors)
    terms, weight, w = pointer(plan.terms, 0), pointer(weights, 0), pointer(work, 0)
    for q in range(n_terms):
        weight[q] = plan.factors[q] * coef[terms[FIELDS * q + COEF]]
    if first_row == 0:
        cells = pointer(tape, 0)
        for q in range(len(plan.seeds)):
            cells[plan.seeds[q, 0]] = 0.0
        for q in range(len(plan.seeds)):
            cells[plan.seeds[q, 0]] += plan.seed_factors[q] * coef[plan.seeds[q, 1]]
    stride = slopes.shape[1] if len(slopes) > 1 else 0
    matrix = w[MATRIX] != 0.0
    loglik = 0.0
    for t in range(len(y)):
        row = pointer(tape, (plan.pad + t) * plan.width)
        opening = first_row + t < plan.opening_rows
        total = 0.0
        for q in range(
            0 if opening else plan.opening_terms, plan.opening_terms if opening else n_terms
        ):
            total += weight[q] * row[terms[FIELDS * q + OFFSET]]
            target = terms[FIELDS * q + TARGET]
            if target >= 0:
                row[target] = total
                total = 0.0
        shocks, row_slopes = pointer(row, PARAMS + k), pointer(slopes, t * stride)
        value = y[t]
        log_density = call_step(step, value, pointer(row, PARAMS), shocks, row_slopes, w)
        if value != value:
            for c in range(channels):
                shocks[c] = 0.0
            for j in range(slopes.shape[1]):
                row_slopes[j] = 0.0
        elif matrix:
            scale_by_matrix(w, k, shocks, row_slopes, k)
        if not abs(log_density) < LARGEST:
            return math.nan, t
        for c in range(channels):
            if not abs(shocks[c]) < LARGEST:
                return math.nan, t
        row[LOG_DENSITY] = log_density
        loglik += log_density
    return loglik, -1


@kernel
def backward(
    plan: Plan, weights: Array, tape: Array, slopes: Array, ring: Array, gradient: Array
) -> None:
    """Add the log-likelihood's gradient to `gradient`, after `forward` has run from row 0.

    `ring` must be zero. It holds the derivative by each cell of the last few rows of the tape, and
    then that by each term's weight.
    """
    k, width, mask, n_terms = plan.k, plan.width, plan.ring - 1, len(plan.factors)
    terms, weight, factor = pointer(plan.terms, 0), pointer(weights, 0), pointer(plan.factors, 0)
    adjoint, by_term, out = pointer(ring, 0), pointer(ring, plan.ring), pointer(gradient, 0)
    for t in range(len(slopes) - 1, -1, -1):
        base = (plan.pad + t) * width
        row, row_slopes = pointer(tape, base), pointer(slopes, t * slopes.shape[1])
        for j in range(k):
            adjoint[(base + PARAMS + j) & mask] += row_slopes[j]
        for c in range(plan.channels):
            cell = (base + PARAMS + k + c) & mask
            pull, adjoint[cell] = adjoint[cell], 0.0
            for j in range(k):
                adjoint[(base + PARAMS + j) & mask] += pull * row_slopes[(c + 1) * k + j]
        opening = t < plan.opening_rows
        last = plan.opening_terms if opening else n_terms
        pull = 0.0
        for q in range(last - 1, -1 if opening else plan.opening_terms - 1, -1):
            target, offset = terms[FIELDS * q + TARGET], terms[FIELDS * q + OFFSET]
            if target >= 0:
                cell = (base + target) & mask
                pull, adjoint[cell] = adjoint[cell], 0.0
            by_term[q] += pull * row[offset]
            if terms[FIELDS * q + FEEDBACK]:
                adjoint[(base + offset) & mask] += pull * weight[q]
        if opening:  # given parameters are no term's target
            for j in range(k):
                adjoint[(base + PARAMS + j) & mask] = 0.0
    for q in range(n_terms):
        out[terms[FIELDS * q + COEF]] += factor[q] * by_term[q]
    for q in range(len(plan.seeds)):
        out[plan.seeds[q, 1]] += plan.seed_factors[q] * adjoint[plan.seeds[q, 0] & mask]
