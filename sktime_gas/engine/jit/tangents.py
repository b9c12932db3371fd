"""Forward derivatives of one lane's filter, for the outer product of its rows' scores."""

from typing import Any

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import WIDE, WIDTH, cells, plus, pointer, zeros
from sktime_gas.engine.jit.plan import (
    COEF,
    FEEDBACK,
    FIELDS,
    FIRST,
    LAST,
    OFFSET,
    TARGET,
    UNTIL,
    Plan,
    Workspace,
)
from sktime_gas.engine.jit.step import PARAMS


@helper
def outer_product_of_scores(
    plan: Plan,
    workspace: Workspace,
    lane: int,
    stop: int,
    d: int,
    jacobian: Any,
    ring: Array,
    products: Any,
) -> None:
    """Add up the outer products of the rows' scores by the coordinates, which take the lanes here.

    `ring` has one row for each block of coordinates, then one for the scores.
    """
    k, mask, zero, n = plan.k, plan.ring - 1, zeros(WIDE), len(workspace.loglik)
    terms, factors, span = pointer(plan.terms, 0), plan.factors, pointer(plan.spans, 0)
    weight, blocks = pointer(workspace.weights, lane), len(ring) - 1
    by_coef, out = cells(jacobian, WIDE), cells(products, WIDE)
    scores = pointer(ring, blocks * ring.shape[1] * WIDTH)
    for cell in range(blocks * blocks * WIDTH):
        out[cell] = zero
    for block in range(blocks):
        tangent = pointer(cells(ring, WIDE), block * ring.shape[1])
        for cell in range(plan.ring):
            tangent[cell] = zero
        for q in range(plan.n_terms, len(plan.factors)):
            cell = (plan.pad * plan.width + terms[FIELDS * q + OFFSET]) & mask
            moved = by_coef[terms[FIELDS * q + COEF] * blocks + block]
            tangent[cell] = plus(tangent[cell], factors[q], moved)
    for t in range(stop):
        while t >= span[UNTIL]:
            span = pointer(span, 4)
        base = (plan.pad + t) * plan.width
        row = pointer(workspace.tape, base * n + lane)
        slope = pointer(workspace.slopes, t * workspace.slopes.shape[1] * n + lane)
        for block in range(blocks):
            tangent, total = pointer(cells(ring, WIDE), block * ring.shape[1]), zero
            for j in range(k):  # given parameters are no term's target
                tangent[(base + PARAMS + j) & mask] = zero
            for q in range(span[FIRST], span[LAST]):
                offset, target = terms[FIELDS * q + OFFSET], terms[FIELDS * q + TARGET]
                moved = by_coef[terms[FIELDS * q + COEF] * blocks + block]
                total = plus(total, factors[q] * row[offset * n], moved)
                if terms[FIELDS * q + FEEDBACK]:
                    total = plus(total, weight[q * n], tangent[(base + offset) & mask])
                if target >= 0:
                    tangent[(base + target) & mask] = total
                    total = zero
            for c in range(plan.channels + 1):  # the log-density, then each shock
                total = zero
                for j in range(k):
                    total = plus(total, slope[(c * k + j) * n], tangent[(base + PARAMS + j) & mask])
                if c:
                    tangent[(base + PARAMS + k + c - 1) & mask] = total
                else:
                    cells(scores, WIDE)[block] = total
        for a in range(d):
            for block in range(blocks):
                cell = a * blocks + block
                out[cell] = plus(out[cell], scores[a], cells(scores, WIDE)[block])
