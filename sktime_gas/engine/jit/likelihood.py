"""Minus the log-likelihood, plus any priors, at one point a lane."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import NARROW, WIDE, pointer
from sktime_gas.engine.jit.plan import Plan, Workspace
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

    inputs: Array  # y and the regressors of one series after another
    edges: IntArray  # where each series starts
    initial: Array  # by series, opening row and parameter
    sizes: Array  # by series and column: a natural size for each state
    signs: Array
    max_sensitivity: float  # infinite if the model need not be stable
    always_measured: bool  # else only now and then in a search
    allowance: float  # how far below 0 a constraint may be


@by_reference
class Buffers(NamedTuple):
    """Working arrays. The first three have one entry a lane."""

    loaded: IntArray  # the series on the tape
    coef: Array
    jacobian: Array
    ring: Array  # for the reverse sweep and the stationarity check
    by_coef: Array
    tangents: Array
    effects: Array
    adjoints: Array


@helper
def rows_of(edges: IntArray, series: int) -> int:
    """Count one more row, without y, which rules out models whose first forecast is invalid."""
    return edges[series + 1] - edges[series] + 1


@helper
def _load(
    plan: Plan, workspace: Workspace, batch: SeriesBatch, lane: int, series: int, old: int
) -> None:
    n, rows, columns = len(workspace.loglik), rows_of(batch.edges, series), batch.inputs.shape[1]
    regressors, opening = PARAMS + plan.k + plan.channels - 1, batch.initial.shape[1]
    for t in range(rows):
        row = pointer(workspace.tape, (plan.pad + t) * plan.width * n + lane)
        source = pointer(batch.inputs, (batch.edges[series] + t - (t == rows - 1)) * columns)
        row[ONES * n], row[Y * n] = 1.0, source[0] if t < rows - 1 else math.nan
        for j in range(1, columns):
            row[(regressors + j) * n] = source[j]
        for j in range(batch.initial.shape[2] * (t < opening)):
            row[(PARAMS + j) * n] = batch.initial[series, t, j]
    for t in range(rows, rows_of(batch.edges, old) if old >= 0 else 0):
        pointer(workspace.tape, (plan.pad + t) * plan.width * n + lane)[ONES * n] = 0.0


@helper
def measure_invertibility(
    plan: Plan, workspace: Workspace, batch: SeriesBatch, effects: Array, lane: int, point: Any
) -> None:
    """Fill in that constraint for the point that a lane has just filtered."""
    if batch.max_sensitivity < math.inf:
        sizes = pointer(batch.sizes, point.series * plan.width)
        rows = rows_of(batch.edges, point.series)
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
    z: Array,
    points: Any,
) -> int:
    """Fill in the points at the rows of `z`, and return the number of rows filtered."""
    n, n_coef, d = len(points), buffers.jacobian.shape[1], buffers.jacobian.shape[2]
    ring = pointer(buffers.ring, 0)
    start = stop = n - n  # Numba would compile the callees anew for a literal 0 or True
    for lane in range(n):
        point, coef = points[lane], pointer(buffers.coef, lane * n_coef)
        point.value, point.loglik, point.invertibility = math.inf, -math.inf, math.inf
        if point.series >= 0:
            jacobian = pointer(buffers.jacobian, lane * n_coef * d)
            margin = expand(mapping, point.series, pointer(z, lane * d), coef, jacobian, d, ring)
            point.stationarity = margin / LEAST_MARGIN - 1.0
            for c in range(n_coef):
                pointer(workspace.coef, lane)[c * n] = coef[c]
            if point.stationarity > -batch.allowance:
                if buffers.loaded[lane] != point.series:
                    _load(plan, workspace, batch, lane, point.series, buffers.loaded[lane])
                    buffers.loaded[lane] = point.series
                rows = rows_of(batch.edges, point.series)
                stop = rows if rows > stop else stop
    if stop == 0:
        return 0
    seeded = stop > 0
    if n == 1:
        weigh(plan, workspace, seeded, NARROW)
        forward(plan, workspace, workspace.step, start, start, stop, NARROW)
    else:
        weigh(plan, workspace, seeded, WIDE)
        forward(plan, workspace, workspace.step, start, start, stop, WIDE)
    for lane in range(n):
        point, coef = points[lane], pointer(buffers.coef, lane * n_coef)
        filtered = point.series >= 0 and point.stationarity > -batch.allowance
        if filtered and abs(workspace.loglik[lane]) < math.inf:
            point.loglik = workspace.loglik[lane]
            if batch.always_measured:
                measure_invertibility(plan, workspace, batch, buffers.effects, lane, point)
            point.value = -point.loglik if point.invertibility > -batch.allowance else math.inf
            prior = pointer(mapping.priors, 2 * n_coef * point.series)
            for c in range(n_coef):
                if prior[n_coef + c] > 0.0:
                    distance = coef[c] - prior[c]
                    point.value += 0.5 * prior[n_coef + c] * distance * distance
    return stop
