"""Forward derivatives of one lane's filter, for the outer product of its rows' scores."""

from typing import Any

from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import WIDE, WIDTH, cells, clear, plus, zeros
from sktime_gas.engine.jit.plan import Buffers, Plan, Workspace
from sktime_gas.engine.jit.step import PARAMS


@helper
def outer_product_of_scores(
    plan: Plan, workspace: Workspace, buffers: Buffers, lane: int, stop: int, d: int, products: Any
) -> None:
    """Write the sum of g g' over the first `stop` rows to `products`, of shape (stride, stride).

    Here g is the gradient of one row's log-density by the d coordinates z. The sum is the estimate
    of the information by Berndt, Hall, Hall and Hausman (1974). Forward-mode differentiation gives
    g from the *tangent* of each cell, its derivative by z, with f the cells that the step reads::

        tangent[target] = sum of factor * source * d coef / dz + weight * tangent[source]
        tangent[shock]  = sum of d shock / d f_j * tangent[f_j]
        g               = sum of d logpdf / d f_j * tangent[f_j]

    The coordinates take the lanes, in blocks. `buffers.tangents` has a ring for each block, then g.
    """
    k, mask, zero, blocks = plan.k, plan.ring - 1, zeros(WIDE), len(buffers.tangents) - 1
    by_coef, out = cells(buffers.jacobian[lane], WIDE), cells(products, WIDE)
    scores, weight, n, number = buffers.tangents[blocks], workspace.weights[0], len(buffers.z), 0
    clear(out, blocks * blocks * WIDTH)
    for block in range(blocks):
        tangent = cells(buffers.tangents[block], WIDE)
        clear(tangent, plan.ring)
        for q in range(len(plan.seeds)):
            seed = plan.seeds[q]
            cell = (plan.pad * plan.width + seed.offset) & mask
            tangent[cell] = plus(tangent[cell], seed.factor, by_coef[seed.coef * blocks + block])
    for t in range(stop):
        while t >= plan.spans[number].stop:
            number += 1
        base, span = (plan.pad + t) * plan.width, plan.spans[number]
        row, slope = workspace.tape[plan.pad + t], workspace.slopes[t]
        for block in range(blocks):
            tangent, total = cells(buffers.tangents[block], WIDE), zero
            for j in range(k):  # given parameters are no term's target
                tangent[(base + PARAMS + j) & mask] = zero
            for q in range(span.first, span.last):
                term = plan.terms[q]
                source = term.factor * row[term.offset * n + lane]
                total = plus(total, source, by_coef[term.coef * blocks + block])
                if term.feedback:
                    moved = tangent[(base + term.offset) & mask]
                    total = plus(total, weight[q * n + lane], moved)
                if term.target >= 0:
                    tangent[(base + term.target) & mask] = total
                    total = zero
            for c in range(plan.channels + 1):  # the log-density, then each shock
                total = zero
                for j in range(k):
                    moved = tangent[(base + PARAMS + j) & mask]
                    total = plus(total, slope[(c * k + j) * n + lane], moved)
                if c:
                    tangent[(base + PARAMS + k + c - 1) & mask] = total
                else:
                    cells(scores, WIDE)[block] = total
        for a in range(d):
            for block in range(blocks):
                cell = a * blocks + block
                out[cell] = plus(out[cell], scores[a], cells(scores, WIDE)[block])
