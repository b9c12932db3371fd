"""Minus the log-likelihood, plus any priors and the stability barrier, at one point a lane."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import helper
from sktime_gas.engine.jit.lanes import NARROW, WIDE, pointer
from sktime_gas.engine.jit.plan import Plan, Workspace
from sktime_gas.engine.jit.recursion import forward, weigh
from sktime_gas.engine.jit.reparametrization import Reparametrization, expand
from sktime_gas.engine.jit.step import ONES, PARAMS, Y
from sktime_gas.engine.jit.tangents import log_sensitivity

# A barrier keeps the search off the edge of stability. It is exactly zero unless a partial
# autocorrelation is within _STATIONARITY_ZONE of 1, or the whole sample shrinks a perturbation to
# the starting state by less than a factor e.
_STATIONARITY_ZONE = 5e-5
_BARRIER_WEIGHT = 0.2
_FORGOTTEN = -30.0
POINT = np.dtype(
    [
        ("series", "i8"),  # -1 if the lane is idle
        ("value", "f8"),  # infinite where the model is invalid or unstable
        ("loglik", "f8"),
        ("barrier", "f8"),
    ]
)


class SeriesBatch(NamedTuple):
    """The series on which one model is estimated."""

    inputs: Array  # y and the regressors of one series after another
    edges: IntArray  # where each series starts
    initial: Array  # by series, opening row and parameter
    perturbations: Array  # by series and column: a natural size for each state
    slack: float  # the log of how much a perturbation may grow; NaN if there is no limit


class Buffers(NamedTuple):
    """Working arrays. The first three have one entry a lane."""

    loaded: IntArray  # the series on the tape
    coef: Array
    jacobian: Array
    ring: Array  # for the reverse sweep, the Lyapunov exponent and the stationarity check
    by_coef: Array
    tangents: Array


@helper
def _barrier(margin: float) -> float:
    if margin >= 1.0:
        return 0.0
    return (margin - 1.0) * (3.0 - margin) / 2.0 - math.log(margin) if margin > 0.0 else math.inf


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
        for j in range(plan.k * (t < opening)):
            row[(PARAMS + j) * n] = pointer(batch.initial, (series * opening + t) * plan.k)[j]
    for t in range(rows, rows_of(batch.edges, old) if old >= 0 else 0):
        pointer(workspace.tape, (plan.pad + t) * plan.width * n + lane)[ONES * n] = 0.0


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
    n, n_coef, d = buffers.jacobian.shape
    stable_only, ring = batch.slack == batch.slack, pointer(buffers.ring, 0)
    start = stop = n - n  # Numba would compile the callees anew for a literal 0 or True
    for lane in range(n):
        point, coef = points[lane], pointer(buffers.coef, lane * n_coef)
        point.value, point.loglik, point.barrier = math.inf, -math.inf, 0.0
        if point.series >= 0:
            jacobian = pointer(buffers.jacobian, lane * n_coef * d)
            margin = expand(mapping, point.series, pointer(z, lane * d), coef, jacobian, d, ring)
            point.barrier = (
                _BARRIER_WEIGHT * _barrier(margin / _STATIONARITY_ZONE) if stable_only else 0.0
            )
            for c in range(n_coef):
                pointer(workspace.coef, lane)[c * n] = coef[c]
            if len(workspace.tape) and point.barrier < math.inf:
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
        if (
            point.series >= 0
            and point.barrier < math.inf
            and abs(workspace.loglik[lane]) < math.inf
        ):
            point.loglik = workspace.loglik[lane]
            if stable_only:
                perturbation = pointer(batch.perturbations, point.series * plan.width)
                rows = rows_of(batch.edges, point.series)
                growth = log_sensitivity(
                    plan, workspace, lane, rows, perturbation, ring, _FORGOTTEN
                )
                point.barrier += _BARRIER_WEIGHT * _barrier(batch.slack - growth)
            point.value = point.barrier - point.loglik
            for c in range(len(mapping.coefficients)):
                distance = coef[c] - mapping.coefficients[c].prior_mean
                point.value += 0.5 * mapping.coefficients[c].prior_precision * distance * distance
    return stop
