"""Forward derivatives of the filter: each row's score, and how fast the start is forgotten."""

import math

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import kernel
from sktime_gas.engine.compiler.pointers import pointer
from sktime_gas.engine.kernels.plan import COEF, FEEDBACK, FIELDS, OFFSET, PARAMS, TARGET, Plan


@kernel
def score_products(
    plan: Plan,
    weights: Array,
    tape: Array,
    slopes: Array,
    lanes: IntArray,
    ring: Array,
    products: Array,
) -> None:
    """Add up the outer products of the rows' scores, for coefficients whose lane is not -1.

    `ring` must be zero, with one row for each cell of the plan's ring and two more as scratch.
    """
    k, mask, d, n_terms = plan.k, plan.ring - 1, len(products), len(plan.factors)
    terms, out = pointer(plan.terms, 0), pointer(products, 0)
    total, score = pointer(ring, plan.ring * d), pointer(ring, (plan.ring + 1) * d)
    for q in range(len(plan.seeds)):
        if lanes[plan.seeds[q, 1]] >= 0:
            ring[plan.seeds[q, 0] & mask, lanes[plan.seeds[q, 1]]] += plan.seed_factors[q]
    for t in range(len(slopes)):
        base = (plan.pad + t) * plan.width
        row, row_slopes = pointer(tape, base), pointer(slopes, t * slopes.shape[1])
        for column in range(plan.width):
            cell = pointer(ring, ((base + column) & mask) * d)
            for a in range(d):
                cell[a] = 0.0
        opening = t < plan.opening_rows
        for q in range(
            0 if opening else plan.opening_terms, plan.opening_terms if opening else n_terms
        ):
            offset, target = terms[FIELDS * q + OFFSET], terms[FIELDS * q + TARGET]
            source, weight = pointer(ring, ((base + offset) & mask) * d), weights[q]
            for a in range(d):
                total[a] += weight * source[a]
            lane = lanes[terms[FIELDS * q + COEF]]
            if lane >= 0:
                total[lane] += plan.factors[q] * row[offset]
            if target >= 0:
                cell = pointer(ring, ((base + target) & mask) * d)
                for a in range(d):
                    cell[a], total[a] = total[a], 0.0
        for c in range(-1, plan.channels):  # -1 is the log-density
            cell = score if c < 0 else pointer(ring, ((base + PARAMS + k + c) & mask) * d)
            for j in range(k):
                source = pointer(ring, ((base + PARAMS + j) & mask) * d)
                weight = row_slopes[(c + 1) * k + j]
                for a in range(d):
                    cell[a] += weight * source[a]
        for a in range(d):
            weight = score[a]
            for b in range(d):
                out[a * d + b] += weight * score[b]
        for a in range(d):
            score[a] = 0.0


@kernel
def log_growth(
    plan: Plan, weights: Array, slopes: Array, nudge: Array, ring: Array, enough: float
) -> float:
    """Return the log of the factor by which a nudge to the starting state grows over the sample.

    Divided by the rows, this is the filter's empirical Lyapunov exponent. `nudge` gives each
    column's natural size. The sweep stops early once the result is below `enough`.
    """
    k, width, mask, n_terms = plan.k, plan.width, plan.ring - 1, len(plan.factors)
    terms, weight, cell = pointer(plan.terms, 0), pointer(weights, 0), pointer(ring, 0)
    growth, n = 0.0, len(slopes)
    for t in range(-plan.pad, n):
        base = (plan.pad + t) * width
        if t < plan.opening_rows:
            wobble = 1.0 - 0.5 * (((plan.opening_rows - 1 - t) * 0.618034) % 1.0)
            for column in range(width):
                cell[(base + column) & mask] = nudge[column] * wobble
        else:
            total = 0.0
            for q in range(plan.opening_terms, n_terms):
                offset, target = terms[FIELDS * q + OFFSET], terms[FIELDS * q + TARGET]
                if terms[FIELDS * q + FEEDBACK]:
                    total += weight[q] * cell[(base + offset) & mask]
                if target >= 0:
                    cell[(base + target) & mask] = total
                    total = 0.0
        if t >= 0:
            row_slopes = pointer(slopes, t * slopes.shape[1])
            for c in range(plan.channels):
                total = 0.0
                for j in range(k):
                    total += row_slopes[(c + 1) * k + j] * cell[(base + PARAMS + j) & mask]
                cell[(base + PARAMS + k + c) & mask] = total
        if t == n - 1 or (t > plan.pad and t & 63 == 0):
            size = 0.0
            for lag in range(plan.pad):
                for j in range(PARAMS, PARAMS + k):
                    if nudge[j] != 0.0:
                        size += (cell[(base - lag * width + j) & mask] / nudge[j]) ** 2
            size = math.sqrt(size / plan.pad)
            growth += math.log(size)
            if not enough < growth < math.inf:
                break
            for i in range(plan.ring):
                cell[i] /= size
    return growth
