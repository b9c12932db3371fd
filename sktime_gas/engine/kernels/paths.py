"""The recursion for many simulated paths at once.

`state` has one column for each path. Column c of the tape takes the rows from ``first[c]`` to
``first[c + 1]`` as a ring, so a path keeps only the lags that the model reads.
"""

import math

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import helper, kernel
from sktime_gas.engine.compiler.pointers import call_step, pointer
from sktime_gas.engine.compiler.workspace import MATRIX
from sktime_gas.engine.kernels.matrix_scaling import scale_by_matrix
from sktime_gas.engine.kernels.plan import LAG, PARAMS, SOURCE, TARGET, Plan


@helper
def _slot(first: IntArray, column: int, t: int) -> int:
    return first[column] + t % (first[column + 1] - first[column])


@kernel
def advance(plan: Plan, weights: Array, first: IntArray, t: int, state: Array, f: Array) -> None:
    """Compute row t's states, and copy its parameters to `f`.

    `weights` has one column, or one for each path. The last row of `state` is scratch, and zero.
    """
    n = state.shape[1]
    total = pointer(state, (len(state) - 1) * n)
    opening = t < plan.opening_rows
    for q in range(
        0 if opening else plan.opening_terms, plan.opening_terms if opening else len(weights)
    ):
        source = pointer(state, _slot(first, plan.terms[q, SOURCE], t - plan.terms[q, LAG]) * n)
        if weights.shape[1] == 1:
            weight = weights[q, 0]
            for p in range(n):
                total[p] += weight * source[p]
        else:
            for p in range(n):
                total[p] += weights[q, p] * source[p]
        if plan.terms[q, TARGET] >= 0:
            target = pointer(state, _slot(first, plan.terms[q, TARGET], t) * n)
            for p in range(n):
                target[p], total[p] = total[p], 0.0
    for j in range(plan.k):
        source, target = pointer(state, _slot(first, PARAMS + j, t) * n), pointer(f, j * n)
        for p in range(n):
            target[p] = source[p]


@kernel
def absorb(
    plan: Plan,
    step: int,
    work: Array,
    first: IntArray,
    t: int,
    f: Array,
    y: Array,
    state: Array,
    scratch: Array,
    slots: IntArray,
) -> None:
    """Turn each path's draw into row t's shocks. A path that has broken down gets NaN."""
    k, n, w = plan.k, len(y), pointer(work, 0)
    point, shocks, cells = pointer(scratch, 0), pointer(scratch, k), pointer(state, 0)
    params, starts = pointer(f, 0), pointer(slots, 0)
    for c in range(plan.channels):
        starts[c] = _slot(first, PARAMS + k + c, t) * n
    for p in range(n):
        for j in range(k):
            point[j] = params[j * n + p]
        broken = call_step(step, y[p], point, shocks, shocks, w) != 0.0 or y[p] != y[p]
        if w[MATRIX] != 0.0:
            scale_by_matrix(w, k, shocks, shocks, k - k)
        for c in range(plan.channels):
            cells[starts[c] + p] = math.nan if broken else shocks[c]
