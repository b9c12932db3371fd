"""How far a filter is from forgetting its start, as a smooth constraint with its gradient.

The states are disturbed in the opening rows, and by as much again, in mean square, spread over all
the later rows. The *sensitivity* is the log of the root mean square effect on the time-varying
parameters, with each row weighted by its number. It is about 0 for a unit root, and beyond that
grows as the rows times the empirical Lyapunov exponent. The lanes average over random signs, as in
Hutchinson's estimate of a trace.

The effect of a single disturbance would not do: a search finds the narrow ridges on which it
cancels, and there the likelihood is too rough to have an optimum.
"""

import math
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import (
    NARROW,
    WIDE,
    WIDTH,
    call_step,
    cells,
    lane_sum,
    plus,
    pointer,
    zeros,
)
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
from sktime_gas.engine.jit.recursion import backward
from sktime_gas.engine.jit.step import DIFFERENTIATE, PARAMS, REFRESH

_N_SIGNS = 1021  # a prime, so that no lag or number of states repeats them early
SIGNS = np.sign(np.random.default_rng(0).random((_N_SIGNS, WIDTH)) - 0.5)
_FORGOTTEN, _STRETCH = 3e-3, 64  # a mean square, over this many rows more than the padding
NEGLIGIBLE = 1e-100
_DIFFERENCE = 1e-6  # in natural sizes


@helper
def squared_effects(
    plan: Plan, workspace: Workspace, lane: int, stop: int, sizes: Any, signs: Array, effects: Array
) -> float:
    """Return the weighted sum of one lane's squared effects. `sizes` has each column's natural one.

    `effects` is a ring whose length is a power of two. The gradient needs one as long as the tape.
    The sweep of a long series ends with NEGLIGIBLE as soon as its start is forgotten.
    """
    k, mask, zero, n = plan.k, len(effects) - 1, zeros(WIDE), len(workspace.loglik)
    terms, span = pointer(plan.terms, 0), pointer(plan.spans, 0)
    weight = pointer(workspace.weights, lane)
    effect = cells(effects, WIDE)
    sign = cells(signs, WIDE)
    squares, drawn, opening = zero, 0, span[UNTIL]
    later, stretch = 1.0 / math.sqrt(stop - opening), _STRETCH + plan.pad
    check, before = opening + stretch, 0.0
    for t in range(-plan.pad, stop):
        base, total = (plan.pad + t) * plan.width, zero
        while t >= span[UNTIL]:
            span = pointer(span, 4)
        if t < opening:
            for column in range(plan.width):
                drawn = drawn + 1 if drawn < _N_SIGNS - 1 else 0
                effect[(base + column) & mask] = plus(zero, sizes[column], sign[drawn])
        else:
            for j in range(PARAMS, PARAMS + k):  # a parameter without terms
                effect[(base + j) & mask] = zero
            for q in range(span[FIRST], span[LAST]):
                offset, target = terms[FIELDS * q + OFFSET], terms[FIELDS * q + TARGET]
                if terms[FIELDS * q + FEEDBACK]:
                    total = plus(total, weight[q * n], effect[(base + offset) & mask])
                if target >= 0:
                    if sizes[target] != 0.0:
                        drawn = drawn + 1 if drawn < _N_SIGNS - 1 else 0
                        total = plus(total, later * sizes[target], sign[drawn])
                        if target < PARAMS + k:
                            share = (t + 1 - opening) / (sizes[target] * sizes[target])
                            squares = plus(squares, plus(zero, share, total), total)
                    effect[(base + target) & mask] = total
                    total = zero
        if t >= 0:
            slope = pointer(workspace.slopes, t * workspace.slopes.shape[1] * n + lane)
            for c in range(plan.channels):
                total = zero
                for j in range(k):
                    moved = effect[(base + PARAMS + j) & mask]
                    total = plus(total, slope[((c + 1) * k + j) * n], moved)
                effect[(base + PARAMS + k + c) & mask] = total
        if t == check:
            total_so_far, small = lane_sum(squares), _FORGOTTEN * WIDTH
            forgotten = total_so_far - before < small * stretch * (t - opening - stretch / 2)
            if forgotten and total_so_far < small * stop * stop:
                return NEGLIGIBLE
            check, before = t + stretch, total_so_far
    return lane_sum(squares)


@helper
def sensitivity(plan: Plan, stop: int, sizes: Any, squares: float) -> float:
    """Turn the sum of `squared_effects` into the log of their root mean square."""
    rows, varying = stop - pointer(plan.spans, 0)[UNTIL], 0
    for j in range(PARAMS, PARAMS + plan.k):
        varying += sizes[j] != 0.0
    return 0.5 * math.log(squares / (WIDTH * varying * rows * (rows + 1.0) / 2.0))


@helper
def squared_effects_gradient(
    plan: Plan,
    workspace: Workspace,
    stop: int,
    sizes: Any,
    effects: Array,
    adjoints: Array,
    ring: Array,
    spare: Any,
    out: Array,
) -> None:
    """Write half the gradient of `squared_effects` by the coefficients, for a single lane.

    The effects depend on the weights, and on the shocks' slopes, which depend on the parameters.
    The derivative by each row's parameters replaces its score, and `backward` carries that the rest
    of the way. `adjoints` is to the effects what `ring` is to the tape.
    """
    k, mask, zero, first_shock = plan.k, plan.ring - 1, zeros(WIDE), PARAMS + plan.k
    terms = pointer(plan.terms, 0)
    spans = pointer(plan.spans, 0)
    weight = pointer(workspace.weights, 0)
    effect, adjoint, opening = cells(effects, WIDE), cells(adjoints, WIDE), spans[UNTIL]
    by_weight = pointer(adjoint, plan.ring)
    direction, moved_row = pointer(spare, 0), pointer(spare, k)
    moved_slope = pointer(moved_row, first_shock + plan.channels)
    for cell in range(plan.ring + plan.n_terms):
        adjoint[cell] = zero
    for number in range(len(plan.spans) - 1, -1, -1):
        span = pointer(spans, 4 * number)
        for t in range((stop if stop < span[UNTIL] else span[UNTIL]) - 1, span[FROM] - 1, -1):
            base = (plan.pad + t) * plan.width
            row = pointer(workspace.tape, base)
            slope = pointer(workspace.slopes, t * workspace.slopes.shape[1])
            for j in range(k):
                slope[j] = 0.0
            for c in range(plan.channels):
                by_shock, length = adjoint[(base + first_shock + c) & mask], 0.0
                for j in range(k):
                    cell, size = base + PARAMS + j, sizes[PARAMS + j]
                    adjoint[cell & mask] = plus(
                        adjoint[cell & mask], slope[(c + 1) * k + j], by_shock
                    )
                    direction[j] = lane_sum(plus(zero, by_shock, effect[cell]))
                    length += abs(direction[j]) / size if size != 0.0 else 0.0
                # The shock's second derivatives, by a difference in this row alone.
                if length > 1e-100:
                    for column in range(first_shock):
                        moved_row[column] = row[column]
                    for j in range(k):
                        moved_row[PARAMS + j] += direction[j] * (_DIFFERENCE / length)
                    tasks = DIFFERENTIATE | REFRESH * (number == 0)
                    work = pointer(workspace.work, 0)
                    call_step(workspace.step, moved_row, moved_slope, work, t, tasks)
                    for j in range((c + 1) * k, (c + 2) * k):
                        change = moved_slope[j] - slope[j]
                        slope[j - (c + 1) * k] += change * (length / _DIFFERENCE)
            by_target = zero
            for q in range(span[LAST] * (number > 0) - 1, span[FIRST] - 1, -1):
                target, source = terms[FIELDS * q + TARGET], base + terms[FIELDS * q + OFFSET]
                if target >= 0:
                    by_target = adjoint[(base + target) & mask]
                    if target < first_shock and sizes[target] != 0.0:
                        share = (t + 1 - opening) / (sizes[target] * sizes[target])
                        by_target = plus(by_target, share, effect[base + target])
                if terms[FIELDS * q + FEEDBACK]:
                    by_weight[q] = plus(by_weight[q], by_target, effect[source])
                    adjoint[source & mask] = plus(adjoint[source & mask], weight[q], by_target)
            for column in range(plan.width):
                adjoint[(base + column) & mask] = zero
    backward(plan, workspace, stop, ring, out, NARROW)
    for q in range(plan.n_terms):
        by_coef = plan.factors[q] * lane_sum(by_weight[q])
        pointer(out, 0)[terms[FIELDS * q + COEF]] += by_coef
