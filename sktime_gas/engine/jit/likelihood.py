"""Minus the log-likelihood, plus any priors, at one point a lane."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import NARROW, ROW_ZERO, WIDE, larger
from sktime_gas.engine.jit.plan import Buffers, Plan, Workspace
from sktime_gas.engine.jit.recursion import forward, weigh
from sktime_gas.engine.jit.references import by_reference
from sktime_gas.engine.jit.reparametrization import Reparametrization, expand
from sktime_gas.engine.jit.sensitivity import sensitivity, squared_effects
from sktime_gas.engine.jit.step import ONES, PARAMS, Y

# The two constraints are 0 on the edge of stability and positive inside. A constrained search may
# pass through points down to -1, which are still stationary.
LEAST_MARGIN = 4e-5  # of stationarity; it admits four lone B at their bound
SENSITIVITY_UNIT = 0.5
POINT = np.dtype(
    [
        ("series", "i8"),  # -1 if the lane is idle
        ("value", "f8"),  # infinite where the model is invalid or too unstable
        ("loglik", "f8"),
        ("stationarity", "f8"),
        ("invertibility", "f8"),  # infinite if it was not measured
        ("squares", "f8"),  # the sum behind that
    ]
)


@by_reference
class SeriesBatch(NamedTuple):
    """The series on which one model is estimated."""

    inputs: Array  # (all rows, 1 + regressors): y and X of one series after another
    edges: IntArray  # (series + 1,): where each series starts
    initial: Array  # (series, opening rows or 0, parameters)
    sizes: Array  # (series, width): a natural size for each state
    signs: Array  # SIGNS
    max_sensitivity: float  # infinite if the model need not be stable
    always_measured: bool  # else only now and then in a search
    allowance: float  # how far below 0 a constraint may be


@helper
def rows_of(edges: IntArray, series: int) -> int:
    """Count one more row, without y, which rules out models whose first forecast is invalid."""
    return edges[series + 1] - edges[series] + 1


@helper
def _load(
    plan: Plan, workspace: Workspace, batch: SeriesBatch, lane: int, series: int, old: int
) -> None:
    """Write a series' inputs to a lane of the tape, in place of those of the series `old`."""
    tape, rows = workspace.tape, rows_of(batch.edges, series)
    regressors = PARAMS + plan.k + plan.channels
    for t in range(rows):
        row, is_extra = plan.pad + t, t == rows - 1
        source = batch.inputs[batch.edges[series] + t - is_extra]
        tape[row, ONES, lane], tape[row, Y, lane] = 1.0, math.nan if is_extra else source[0]
        for j in range(1, batch.inputs.shape[1]):
            tape[row, regressors + j - 1, lane] = source[j]
        if t < batch.initial.shape[1]:
            for j in range(batch.initial.shape[2]):
                tape[row, PARAMS + j, lane] = batch.initial[series, t, j]
    if old >= 0:
        for t in range(rows, rows_of(batch.edges, old)):
            tape[plan.pad + t, ONES, lane] = 0.0


@helper
def measure_invertibility(
    plan: Plan, workspace: Workspace, batch: SeriesBatch, effects: Array, lane: int, point: Any
) -> None:
    """Set a filtered point's invertibility: (max_sensitivity - sensitivity) / SENSITIVITY_UNIT."""
    if batch.max_sensitivity < math.inf:
        sizes, rows = batch.sizes[point.series], rows_of(batch.edges, point.series)
        point.squares = squared_effects(plan, workspace, lane, rows, sizes, batch.signs, effects)
        excess = sensitivity(plan, rows, sizes, point.squares) - batch.max_sensitivity
        point.invertibility = -excess / SENSITIVITY_UNIT


@helper
def evaluate(
    plan: Plan,
    workspace: Workspace,
    batch: SeriesBatch,
    mapping: Reparametrization,
    buffers: Buffers,
) -> int:
    """Fill in `buffers.points` at the rows of `buffers.z`, and return the number of rows filtered.

    A point's value is -loglik + sum(precision * (coef - mean)^2) / 2, or infinite if a constraint
    is below -allowance. Its stationarity is margin / LEAST_MARGIN - 1, for the margin of `expand`.
    """
    n, n_coef, stop = len(buffers.points), len(workspace.coef), ROW_ZERO
    for lane in range(n):
        point = buffers.points[lane]
        point.value, point.loglik, point.invertibility = math.inf, -math.inf, math.inf
        if point.series >= 0:
            point.stationarity = expand(mapping, buffers, lane) / LEAST_MARGIN - 1.0
            for c in range(n_coef):
                workspace.coef[c, lane] = buffers.coef[lane, c]
            if point.stationarity > -batch.allowance:
                if buffers.loaded[lane] != point.series:
                    _load(plan, workspace, batch, lane, point.series, buffers.loaded[lane])
                    buffers.loaded[lane] = point.series
                stop = larger(rows_of(batch.edges, point.series), stop)
    if stop == 0:
        return 0
    if n == 1:
        weigh(plan, workspace, ROW_ZERO, NARROW)
        forward(plan, workspace, workspace.step, ROW_ZERO, ROW_ZERO, stop, NARROW)
    else:
        weigh(plan, workspace, ROW_ZERO, WIDE)
        forward(plan, workspace, workspace.step, ROW_ZERO, ROW_ZERO, stop, WIDE)
    for lane in range(n):
        point = buffers.points[lane]
        filtered = point.series >= 0 and point.stationarity > -batch.allowance
        if filtered and math.isfinite(workspace.loglik[lane]):
            point.loglik = workspace.loglik[lane]
            if batch.always_measured:
                measure_invertibility(plan, workspace, batch, buffers.effects, lane, point)
            point.value = -point.loglik if point.invertibility > -batch.allowance else math.inf
            for c in range(n_coef):
                precision = mapping.priors[point.series, 1, c]
                if precision:
                    distance = buffers.coef[lane, c] - mapping.priors[point.series, 0, c]
                    point.value += 0.5 * precision * distance * distance
    return stop
