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
    clear,
    copy,
    lane_sum,
    plus,
    pointer,
    smaller,
    times,
    zeros,
)
from sktime_gas.engine.jit.plan import Buffers, Plan, Workspace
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
    """Return the weighted sum Q of the squared effects of disturbances on one lane's filter.

    The effects e follow the filter, linearized along its path. With f the cells that the step
    reads, n rows after the opening ones, and a random sign for each state and row::

        e[state]  = size * sign                                     in the opening rows
        e[target] = sum of weight * e[source] + size * sign / sqrt(n)    in the later ones
        e[shock]  = sum of d shock / d f_j * e[f_j]
        Q         = sum of i * (e[f_j] / size)^2, over later rows i = 1..n, parameters and signs

    `sizes` has the natural size of each of the tape's columns, or 0 if it is no state. `effects`
    is a ring for e, with the WIDTH draws of the signs in its lanes. The gradient needs a ring as
    long as the tape. A long series' sweep ends with NEGLIGIBLE as soon as its start is forgotten.
    """
    k, mask, zero = plan.k, len(effects) - 1, zeros(WIDE)
    effect, sign = cells(effects, WIDE), cells(signs, WIDE)
    squares, drawn, number, opening = zero, 0, 0, plan.spans[0].stop
    later, stretch = 1.0 / math.sqrt(stop - opening), _STRETCH + plan.pad
    check, before = opening + stretch, 0.0
    for t in range(-plan.pad, stop):
        base, total = (plan.pad + t) * plan.width, zero
        while t >= plan.spans[number].stop:
            number += 1
        if t < opening:
            for column in range(plan.width):
                drawn = drawn + 1 if drawn < _N_SIGNS - 1 else 0
                effect[(base + column) & mask] = times(sizes[column], sign[drawn])
        else:
            for j in range(PARAMS, PARAMS + k):  # a parameter without terms
                effect[(base + j) & mask] = zero
            for q in range(plan.spans[number].first, plan.spans[number].last):
                term = plan.terms[q]
                if term.feedback:
                    moved = effect[(base + term.offset) & mask]
                    total = plus(total, workspace.weights[q, lane], moved)
                if term.target >= 0:
                    size = sizes[term.target]
                    if size:
                        drawn = drawn + 1 if drawn < _N_SIGNS - 1 else 0
                        total = plus(total, later * size, sign[drawn])
                        if term.target < PARAMS + k:
                            share = (t + 1 - opening) / (size * size)
                            squares = plus(squares, times(share, total), total)
                    effect[(base + term.target) & mask] = total
                    total = zero
        if t >= 0:
            for c in range(plan.channels):
                total = zero
                for j in range(k):
                    moved = effect[(base + PARAMS + j) & mask]
                    total = plus(total, workspace.slopes[t, (c + 1) * k + j, lane], moved)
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
    """Return log(Q / W) / 2, for the sum Q of `squared_effects` and the sum W of its weights."""
    rows, varying = stop - plan.spans[0].stop, 0
    for j in range(PARAMS, PARAMS + plan.k):
        varying += sizes[j] != 0.0
    return 0.5 * math.log(squares / (WIDTH * varying * rows * (rows + 1.0) / 2.0))


@helper
def squared_effects_gradient(
    plan: Plan, workspace: Workspace, buffers: Buffers, stop: int, sizes: Any
) -> None:
    """Write the gradient of Q / 2 to `buffers.by_coef`, after `squared_effects` in a single lane.

    This is reverse-mode differentiation of the effects e. With a the derivative of Q / 2 by e, and
    from the last row to the first::

        a[f_j]          += sum of a[shock] * d shock / d f_j + i * e[f_j] / size^2
        a[source]       += a[target] * weight
        by_weight[term] += a[target] * e[source]

    The slopes of the shocks depend on f too, so Q / 2 has the derivative H v by a row's f, for
    each shock's Hessian H and the direction v = a[shock] * e[f], summed over the signs. A forward
    difference of the slopes along v gives H v. That takes the place of the row's score in
    `workspace.slopes`, and `backward` carries it on to the coefficients.
    """
    k, mask, zero, first_shock = plan.k, plan.ring - 1, zeros(WIDE), PARAMS + plan.k
    effect, adjoint = cells(buffers.effects, WIDE), cells(buffers.adjoints, WIDE)
    by_weight, opening = pointer(adjoint, plan.ring), plan.spans[0].stop
    direction, moved_row = pointer(buffers.spare, 0), pointer(buffers.spare, k)
    moved_slope = pointer(moved_row, first_shock + plan.channels)
    clear(adjoint, len(buffers.adjoints))
    for number in range(len(plan.spans) - 1, -1, -1):
        span = plan.spans[number]
        tasks = DIFFERENTIATE if number else DIFFERENTIATE | REFRESH
        last = span.last if number else 0  # no term moves the effects of the opening rows
        for t in range(smaller(stop, span.stop) - 1, span.start - 1, -1):
            base, score = (plan.pad + t) * plan.width, workspace.slopes[t]
            clear(score, k)
            for c in range(plan.channels):
                by_shock, length = adjoint[(base + first_shock + c) & mask], 0.0
                first = (c + 1) * k
                for j in range(k):
                    cell, size = base + PARAMS + j, sizes[PARAMS + j]
                    adjoint[cell & mask] = plus(adjoint[cell & mask], score[first + j], by_shock)
                    direction[j] = lane_sum(times(by_shock, effect[cell]))
                    length += abs(direction[j]) / size if size else 0.0
                if length > 1e-100:
                    copy(moved_row, workspace.tape[plan.pad + t], first_shock)
                    for j in range(k):
                        moved_row[PARAMS + j] += direction[j] * (_DIFFERENCE / length)
                    call_step(workspace.step, moved_row, moved_slope, workspace.work[0], t, tasks)
                    for j in range(k):
                        change = moved_slope[first + j] - score[first + j]
                        score[j] += change * (length / _DIFFERENCE)
            by_target = zero
            for q in range(last - 1, span.first - 1, -1):
                target, source = plan.terms[q].target, base + plan.terms[q].offset
                if target >= 0:
                    by_target, size = adjoint[(base + target) & mask], sizes[target]
                    if target < first_shock and size:
                        share = (t + 1 - opening) / (size * size)
                        by_target = plus(by_target, share, effect[base + target])
                if plan.terms[q].feedback:
                    by_weight[q] = plus(by_weight[q], by_target, effect[source])
                    cell = source & mask
                    adjoint[cell] = plus(adjoint[cell], workspace.weights[q, 0], by_target)
            for column in range(plan.width):
                adjoint[(base + column) & mask] = zero
    backward(plan, workspace, buffers, stop, NARROW)
    for q in range(len(plan.terms)):
        buffers.by_coef[plan.terms[q].coef, 0] += plan.terms[q].factor * lane_sum(by_weight[q])
