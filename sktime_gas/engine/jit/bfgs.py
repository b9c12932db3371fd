"""Bounded BFGS searches, one a lane, that start from the outer product of the scores.

That start already knows the problem's shape, so a search takes a few times fewer evaluations than
SciPy's general methods. In each round every lane tries its next point, and a lane whose search has
ended takes the next job. No search sees another, so its result is the same in any batch.

A *constrained* search, which runs in one lane, also follows the edge of stability. It is Powell's
(1978) sequential quadratic programming: BFGS on the Lagrangian, and a line search on an exact
penalty, with a second-order correction. It converges where the Karush-Kuhn-Tucker conditions hold.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel, helper
from sktime_gas.engine.jit.lanes import LANE_ZERO, NARROW, WIDE, clear, copy, larger, smaller
from sktime_gas.engine.jit.likelihood import (
    LEAST_MARGIN,
    POINT,
    SENSITIVITY_UNIT,
    SeriesBatch,
    evaluate,
    measure_invertibility,
    rows_of,
)
from sktime_gas.engine.jit.plan import Buffers, Plan, Workspace
from sktime_gas.engine.jit.quadratic import (
    LEVELS,
    MULTIPLIERS,
    NORMALS,
    PENALTIES,
    bfgs_update,
    constrained_step,
)
from sktime_gas.engine.jit.recursion import backward
from sktime_gas.engine.jit.references import by_reference
from sktime_gas.engine.jit.reparametrization import Reparametrization, expand
from sktime_gas.engine.jit.sensitivity import NEGLIGIBLE, squared_effects_gradient
from sktime_gas.engine.jit.tangents import outer_product_of_scores

# How far to go with each job. PRODUCTS gives the scores' outer product over all rows.
VALUE, GRADIENT, PRODUCTS, SEARCH = range(4)
STATUSES = ("running", "converged", "stalled", "at the edge", "out of iterations", "invalid")
RUNNING, CONVERGED, STALLED, AT_THE_EDGE, OUT_OF_ITERATIONS, INVALID = range(6)
FEASIBLE = 1e-4  # how far below 0 a constraint may be at a solution
JOB = np.dtype(
    [
        *POINT.descr,
        *((name, "i8") for name in ("status", "iterations", "evaluations")),
        ("blocked", "i8"),  # trial points that were not stationary
        ("age", "i8"),  # iterations since the curvature was fresh
        ("tries", "i8"),  # of this line search, or 0 to start afresh at the job's own point
        ("corrected", "i8"),  # whether this line search has its second-order correction
        ("slope", "f8"),
        ("length", "f8"),
    ]
)

_RESTART_GAIN = 10.0  # after a gain this large, what was learnt of the curvature is out of date
_LAST_RESTART = 15  # iteration; the scores of a wrong family overstate the curvature for good
_LONGEST_STEP = 3.0
_ROUNDING_GAIN = 1e-3  # a failed line search with less than this to gain is rounding noise
_CURVATURE_ROWS = 2500
_CHECK_EVERY = 4  # iterations, in a search that does not always measure invertibility
_FAR_INSIDE = 0.02 / LEAST_MARGIN  # where stationarity is far from linear, and no concern
_MOST_BLOCKED = 12  # after which a search that is not constrained gives up


@by_reference
class Jobs(NamedTuple):
    """Points to evaluate or search from, which give way to the results."""

    records: Any  # (jobs,) records of JOB
    z: Array  # (jobs, d)
    stable_z: Array  # (jobs, d): the last point known to be stable
    coef: Array  # (jobs, extended coefficients)
    gradient: Array  # (jobs, d)
    edges: Array  # (jobs, NORMALS + 2 * stride): the constraints, as `constrained_step` takes them
    products: Array  # (jobs, stride, stride), only for PRODUCTS
    jacobian: Array  # (jobs, extended coefficients, stride), only for PRODUCTS
    history: Array  # (jobs, iterations or 0): the value after each iteration
    boxes: Array  # (series, 2, d): the lower bounds, then the upper
    goal: int
    constrained: bool
    tol: float
    max_iter: int


@by_reference
class BFGSState(NamedTuple):
    """The searches under way, one a lane. Their trial points are `Buffers.z`."""

    job: IntArray  # (lanes,), and -1 if the lane is idle
    gradient: Array  # (lanes, stride), at the trial point
    step: Array  # (lanes, stride)
    curvature: Array  # (lanes, stride, stride)
    normals: Array  # (2, stride): the constraints' gradients at the trial point
    correction: Array  # (1, stride)
    spare: Array  # (1, (d + 4) * d + 3), for `constrained_step` and `bfgs_update`


@helper
def _gradient(buffers: Buffers, lane: int, out: Any) -> bool:
    """Write -J' g to `out`, for g in `buffers.by_coef` and the Jacobian J; tell if it is finite."""
    stride, total = buffers.z.shape[1], 0.0
    clear(out, stride)
    for c in range(len(buffers.by_coef)):
        slope, row = -buffers.by_coef[c, lane], buffers.jacobian[lane, c]
        for a in range(stride):
            if row[a] != 0.0:
                out[a] += slope * row[a]
    for a in range(stride):
        total += out[a]
    return math.isfinite(total)


@helper
def _regularize(
    buffers: Buffers, lane: int, precisions: Any, rows: int, used: int, matrix: Any
) -> None:
    """Turn the outer product G of the first `used` rows into a stand-in for the Hessian.

    The result is G * rows / used + I + J' diag(precisions) J, which is positive definite. If G has
    overflowed, rows * I takes the place of the first term.
    """
    stride, total = buffers.z.shape[1], 0.0
    for cell in range(stride * stride):
        matrix[cell] *= rows / used
        total += matrix[cell]
    overflowed = not math.isfinite(total)
    if overflowed:
        clear(matrix, stride * stride)
    for a in range(stride):
        matrix[a * stride + a] += rows + 1.0 if overflowed else 1.0
    for c in range(len(buffers.by_coef)):
        precision, row = precisions[c], buffers.jacobian[lane, c]
        if precision:
            for a in range(stride):
                for b in range(stride):
                    matrix[a * stride + b] += precision * row[a] * row[b]


@helper
def _normals(
    plan: Plan,
    workspace: Workspace,
    batch: SeriesBatch,
    mapping: Reparametrization,
    buffers: Buffers,
    normals: Array,
) -> bool:
    """Differentiate both constraints at the only lane's trial point, and tell if that is finite.

    The gradient of invertibility is -(dQ / 2) / (Q * SENSITIVITY_UNIT), for the sum Q of squared
    effects. That of stationarity comes from central differences, which need no filter.
    """
    point, trial, finite = buffers.points[0], buffers.z[0], True
    clear(normals[0], 2 * normals.shape[1])
    if point.squares > NEGLIGIBLE:
        rows = rows_of(batch.edges, point.series)
        squared_effects_gradient(plan, workspace, buffers, rows, batch.sizes[point.series])
        finite = _gradient(buffers, LANE_ZERO, normals[1])
        for a in range(normals.shape[1]):
            normals[1, a] /= point.squares * SENSITIVITY_UNIT
    for c in range(len(mapping.coefficients)):
        a = mapping.coefficients[c].coordinate
        if a >= 0 and mapping.coefficients[c].ar_lag and point.stationarity < _FAR_INSIDE:
            centre = trial[a]
            for difference in (1e-8, -1e-8):
                trial[a] = centre + difference
                margin = expand(mapping, buffers, LANE_ZERO)
                normals[0, a] += margin / (2.0 * difference * LEAST_MARGIN)
            trial[a] = centre
    return finite


@helper
def _penalty(edge: Any, stationarity: float, invertibility: float) -> float:
    """Return the exact penalty, the sum of penalty * max(-level, 0) over both constraints."""
    first, second = larger(-stationarity, 0.0), larger(-invertibility, 0.0)
    return edge[PENALTIES] * first + edge[PENALTIES + 1] * second


@helper
def _step(jobs: Jobs, state: BFGSState, lane: int, out: Any) -> float:
    """Solve the quadratic model at a job's own point, and return the slope along the result."""
    j, d, stride, slope = state.job[lane], jobs.z.shape[1], state.step.shape[1], 0.0
    z, gradient, edge, curvature = jobs.z[j], jobs.gradient[j], jobs.edges[j], state.curvature[lane]
    box = jobs.boxes[jobs.records[j].series]
    for _ in range(2 if jobs.constrained else 1):  # the second time with the new multipliers
        slope = constrained_step(d, stride, curvature, gradient, z, box, edge, out, state.spare[0])
    return slope


@helper
def _correct(jobs: Jobs, state: BFGSState, point: Any) -> bool:
    """Bend the only lane's line search along the edge, and tell if the bend is small enough.

    This is a second-order correction, against the Maratos effect. At the trial point z + h p, an
    active constraint misses its linear model by some error. Solving the quadratic model again, with
    error / h^2 added to its level, gives a step p + q. The search then follows z + h p + h^2 q,
    provided that h |q| < |p|.
    """
    d, stride = jobs.z.shape[1], state.step.shape[1]
    job, edge = jobs.records[state.job[0]], jobs.edges[state.job[0]]
    step, correction = state.step[0], state.correction[0]
    multipliers = edge[MULTIPLIERS], edge[MULTIPLIERS + 1]
    for i in range(2):
        error = (point.invertibility if i else point.stationarity) - edge[LEVELS + i]
        for a in range(d):
            error -= job.length * edge[NORMALS + i * stride + a] * step[a]
        edge[LEVELS + i] += error / (job.length * job.length) * (edge[MULTIPLIERS + i] > 0.0)
    _step(jobs, state, LANE_ZERO, correction)
    edge[LEVELS], edge[LEVELS + 1] = job.stationarity, job.invertibility
    edge[MULTIPLIERS], edge[MULTIPLIERS + 1] = multipliers
    bend = size = 0.0
    for a in range(d):
        correction[a] -= step[a]
        bend, size = bend + correction[a] * correction[a], size + step[a] * step[a]
    return 0.0 < job.length * job.length * bend < size


@helper
def _backtrack(job: Any, rise: float) -> None:
    """Shorten the step to the minimum of the parabola that has the job's slope and this rise.

    With drop = -slope * length, that is the fraction drop / (2 (rise + drop)) of the length, which
    is kept between 0.1 and 0.6.
    """
    drop = -job.slope * job.length
    fraction = drop / (2.0 * (rise + drop)) if rise < math.inf else 0.3
    job.length *= smaller(larger(fraction, 0.1), 0.6)
    job.tries += 1


@helper
def _accept(jobs: Jobs, buffers: Buffers, state: BFGSState, lane: int, gain: float) -> None:
    """Move a job to its trial point, and choose its next step or its end.

    The BFGS update takes the change in the gradient of the Lagrangian, which is the value less the
    multipliers times the levels. A search has converged at a feasible point where the gain that the
    quadratic model promises, |slope| / 2, is below `tol`.
    """
    j, d, stride = state.job[lane], jobs.z.shape[1], state.step.shape[1]
    job, point, edge = jobs.records[j], buffers.points[lane], jobs.edges[j]
    z, gradient, trial, new = jobs.z[j], jobs.gradient[j], buffers.z[lane], state.gradient[lane]
    if jobs.constrained:
        for i in range(2):
            for a in range(d):
                cell = NORMALS + i * stride + a
                gradient[a] += edge[MULTIPLIERS + i] * (state.normals[i, a] - edge[cell])
                edge[cell] = state.normals[i, a]
        edge[LEVELS], edge[LEVELS + 1] = point.stationarity, point.invertibility
    if job.age:
        bfgs_update(d, stride, state.curvature[lane], z, trial, gradient, new, state.spare[0])
    copy(z, trial, d)
    copy(gradient, new, d)
    job.value, job.loglik = point.value, point.loglik
    job.stationarity, job.invertibility = point.stationarity, point.invertibility
    if job.tries:
        if job.iterations < jobs.history.shape[1]:
            jobs.history[j, job.iterations] = job.value
        job.iterations += 1
    stalled = job.tries > 0 and gain < jobs.tol / 100 and -job.slope / 2 > _ROUNDING_GAIN
    if jobs.goal < SEARCH:
        job.status = CONVERGED
    elif stalled and not jobs.constrained:
        job.status = STALLED
    else:
        slope, largest = _step(jobs, state, lane, state.step[lane]), _LONGEST_STEP
        for i in range(2):  # a penalty must exceed its multiplier, and may fall only slowly
            enough = 2.0 * edge[MULTIPLIERS + i]
            edge[PENALTIES + i] = larger(0.75 * edge[PENALTIES + i] + 0.25 * enough, enough)
        for a in range(d):
            largest = larger(abs(state.step[lane, a]), largest)
        job.slope = slope - _penalty(edge, job.stationarity, job.invertibility)
        job.length = _LONGEST_STEP / largest
        job.tries, job.corrected = 1, 0
        if abs(job.slope) / 2 < jobs.tol and _is_feasible(job):
            job.status = CONVERGED
        elif job.iterations >= jobs.max_iter:
            job.status = OUT_OF_ITERATIONS
        elif job.blocked > _MOST_BLOCKED and not jobs.constrained:
            job.status = AT_THE_EDGE


@helper
def _is_feasible(job: Any) -> bool:
    return job.stationarity > -FEASIBLE and job.invertibility > -FEASIBLE


@helper
def _set_trial_point(jobs: Jobs, state: BFGSState, lane: int, trial: Any) -> bool:
    """Set `trial` to z + h p + h^2 q within the box, and tell if the lane's job is still running.

    Here h is the job's length, p its step and q any correction.
    """
    j = state.job[lane]
    job = jobs.records[j]
    exhausted = job.tries > 20 or not -job.slope * job.length > 1e-15 * abs(job.value)
    if job.status == RUNNING and job.tries and exhausted:
        job.tries = 0  # try again with a fresh curvature, if this was not one
        if job.age == 0:
            optimal = abs(job.slope) / 2 < _ROUNDING_GAIN and _is_feasible(job)
            job.status = CONVERGED if optimal else STALLED
    for a in range(jobs.z.shape[1]):
        value = jobs.z[j, a]
        if job.tries:  # land exactly on any bound that the step reaches
            lower, upper = jobs.boxes[job.series, 0, a], jobs.boxes[job.series, 1, a]
            value += job.length * state.step[lane, a]
            if job.corrected:
                value += job.length * job.length * state.correction[0, a]
            value = lower if value < lower + 1e-13 else value
            value = upper if value > upper - 1e-13 else value
        trial[a] = value
    return job.status == RUNNING


@bare_kernel
def run_optimizer(
    plan: Plan,
    workspace: Workspace,
    batch: SeriesBatch,
    mapping: Reparametrization,
    buffers: Buffers,
    jobs: Jobs,
    state: BFGSState,
) -> None:
    """Evaluate or search from every job's point.

    A trial point is accepted by Armijo's rule: its value plus its penalty must fall by at least
    1e-4 * length * |slope|. Otherwise the line search backtracks. The
    curvature starts afresh from the scores' outer product at the first point, after a large early
    gain, and after a line search that fails.
    """
    n, n_coef, stride = len(buffers.z), len(buffers.by_coef), buffers.z.shape[1]
    waiting, d = 0, jobs.z.shape[1]
    while True:
        busy = False
        for lane in range(n):
            while state.job[lane] < 0 or not _set_trial_point(jobs, state, lane, buffers.z[lane]):
                state.job[lane] = waiting if waiting < len(jobs.records) else -1
                if state.job[lane] < 0:
                    break
                waiting += 1
            j = state.job[lane]
            buffers.points[lane].series = jobs.records[j].series if j >= 0 else -1
            busy |= j >= 0
        if not busy:
            return
        stop, swept = evaluate(plan, workspace, batch, mapping, buffers), False
        for lane in range(n):
            j = state.job[lane]
            if j < 0:
                continue
            job, point, edge = jobs.records[j], buffers.points[lane], jobs.edges[j]
            penalty = _penalty(edge, point.stationarity, point.invertibility)
            before = job.value + _penalty(edge, job.stationarity, job.invertibility)
            rise = point.value + penalty - before
            job.evaluations += 1
            means, precisions = mapping.priors[job.series, 0], mapping.priors[job.series, 1]
            better = rise <= 1e-4 * job.length * job.slope if job.tries else point.value < math.inf
            if better and jobs.goal > VALUE:
                if n == 1:
                    backward(plan, workspace, buffers, stop, NARROW)
                elif not swept:
                    backward(plan, workspace, buffers, stop, WIDE)
                swept = True
                for c in range(n_coef):
                    if precisions[c]:
                        distance = buffers.coef[lane, c] - means[c]
                        buffers.by_coef[c, lane] -= precisions[c] * distance
                if not _gradient(buffers, lane, state.gradient[lane]):
                    better, rise = False, math.inf
            if better or job.tries == 0:
                copy(jobs.coef[j], buffers.coef[lane], n_coef)
            if not better:
                beyond_edge = jobs.constrained and rise < math.inf and penalty > 0.0
                if job.tries == 0:
                    job.status, job.value, job.loglik = INVALID, math.inf, point.loglik
                elif beyond_edge and not job.corrected and _correct(jobs, state, point):
                    job.corrected = 1
                else:
                    job.blocked += not point.stationarity > 0.0
                    _backtrack(job, rise)
                continue
            if not batch.always_measured and job.iterations % _CHECK_EVERY == _CHECK_EVERY - 1:
                measure_invertibility(plan, workspace, batch, buffers.effects, lane, point)
                if not point.invertibility > 0.0:
                    job.status = AT_THE_EDGE
                    continue
                copy(jobs.stable_z[j], buffers.z[lane], d)
            outdated = -rise > _RESTART_GAIN and job.iterations < _LAST_RESTART
            job.age = job.age + 1 if job.tries and not outdated else 0
            rows = rows_of(batch.edges, job.series)
            if jobs.goal == PRODUCTS:
                outer_product_of_scores(plan, workspace, buffers, lane, rows, d, jobs.products[j])
                copy(jobs.jacobian[j], buffers.jacobian[lane], n_coef * stride)
            elif jobs.goal == SEARCH and job.age == 0:
                enough = larger(larger(40 * d, 10 * plan.pad), _CURVATURE_ROWS)
                used, matrix = smaller(enough, rows), state.curvature[lane]
                outer_product_of_scores(plan, workspace, buffers, lane, used, d, matrix)
                _regularize(buffers, lane, precisions, rows, used, matrix)
            if jobs.constrained and not _normals(
                plan, workspace, batch, mapping, buffers, state.normals
            ):
                job.status = STALLED
            _accept(jobs, buffers, state, lane, -rise)
            if job.status == CONVERGED and job.invertibility == math.inf:
                measure_invertibility(plan, workspace, batch, buffers.effects, lane, point)
                job.invertibility = point.invertibility
