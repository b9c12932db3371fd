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
from sktime_gas.engine.jit.lanes import NARROW, WIDE, pointer
from sktime_gas.engine.jit.likelihood import (
    LEAST_MARGIN,
    POINT,
    SENSITIVITY_UNIT,
    Buffers,
    SeriesBatch,
    evaluate,
    measure_invertibility,
    rows_of,
)
from sktime_gas.engine.jit.plan import Plan, Workspace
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

    records: Any
    z: Array
    stable_z: Array  # the last point known to be stable
    coef: Array
    gradient: Array
    edges: Array  # the constraints, laid out as `constrained_step` takes them
    products: Array  # only for PRODUCTS, as is the next
    jacobian: Array
    history: Array  # the value after each iteration, if it has columns
    boxes: Array  # by series: the lower bounds, then the upper
    goal: int
    constrained: bool
    tol: float
    max_iter: int


@by_reference
class BFGSState(NamedTuple):
    """The searches under way, one a lane."""

    job: IntArray  # -1 if the lane is idle
    points: Any
    trial: Array
    gradient: Array  # at the trial point
    step: Array
    curvature: Array
    normals: Array  # the constraints' gradients at the trial point
    correction: Array
    algebra: Array


@helper
def _gradient(buffers: Buffers, lane: int, prior: Any, weight: float, out: Any) -> bool:
    """Carry the gradient from the coefficients to the coordinates, and tell if it is finite."""
    n, n_coef, stride = len(buffers.coef), buffers.coef.shape[1], buffers.jacobian.shape[2]
    jacobian, total = pointer(buffers.jacobian, lane * n_coef * stride), 0.0
    for a in range(stride):
        out[a] = 0.0
    for c in range(n_coef):
        slope = -pointer(buffers.by_coef, lane)[c * n]
        if prior[n_coef + c] > 0.0:
            distance = pointer(buffers.coef, lane * n_coef)[c] - prior[c]
            slope += weight * prior[n_coef + c] * distance
        for a in range(stride):
            if jacobian[c * stride + a] != 0.0:
                out[a] += slope * jacobian[c * stride + a]
    for a in range(stride):
        total += out[a]
    return abs(total) < math.inf


@helper
def _regularize(
    precisions: Any, n_coef: int, jacobian: Any, stride: int, rows: int, used: int, matrix: Any
) -> None:
    """Turn outer products over the rows used into a positive definite stand-in for the Hessian."""
    total = 0.0
    for cell in range(stride * stride):
        matrix[cell] *= rows / used
        total += matrix[cell]
    for a in range(stride):
        for b in range(0 if abs(total) < math.inf else stride):
            matrix[a * stride + b] = rows * (a == b)
        matrix[a * stride + a] += 1.0
    for c in range(n_coef):
        precision, row = precisions[c], pointer(jacobian, c * stride)
        for a in range(stride * (precision > 0.0)):
            for b in range(stride):
                matrix[a * stride + b] += precision * row[a] * row[b]


@helper
def _normals(
    plan: Plan,
    workspace: Workspace,
    batch: SeriesBatch,
    mapping: Reparametrization,
    buffers: Buffers,
    state: BFGSState,
    d: int,
) -> bool:
    """Differentiate the constraints at the only lane's trial point, and tell if that is finite."""
    point, stride, trial = state.points[0], state.trial.shape[1], pointer(state.trial, 0)
    of_stationarity, of_invertibility = pointer(state.normals, 0), pointer(state.normals, stride)
    rows = rows_of(batch.edges, point.series)
    sizes = pointer(batch.sizes, point.series * plan.width)
    finite = True
    for a in range(2 * stride):
        of_stationarity[a] = 0.0
    if point.squares > NEGLIGIBLE:
        squared_effects_gradient(
            plan,
            workspace,
            rows,
            sizes,
            buffers.effects,
            buffers.adjoints,
            buffers.ring,
            pointer(state.algebra, 0),
            buffers.by_coef,
        )
        finite = _gradient(buffers, d - d, pointer(mapping.priors, 0), 0.0, of_invertibility)
        for a in range(d):
            of_invertibility[a] /= point.squares * SENSITIVITY_UNIT
    coef, jacobian = pointer(buffers.coef, 0), pointer(buffers.jacobian, 0)
    for c in range(len(mapping.coefficients) * (point.stationarity < _FAR_INSIDE)):
        a = mapping.coefficients[c].coordinate
        if a < 0 or mapping.coefficients[c].ar_lag == 0:
            continue
        centre = trial[a]
        for difference in (1e-8, -1e-8):  # the margin needs no filter, so this is cheap
            trial[a] = centre + difference
            margin = expand(
                mapping, point.series, trial, coef, jacobian, stride, pointer(buffers.ring, 0)
            )
            of_stationarity[a] += margin / (2.0 * difference * LEAST_MARGIN)
        trial[a] = centre
    return finite


@helper
def _penalty(edge: Any, stationarity: float, invertibility: float) -> float:
    """Return what a point pays for lying beyond the edge."""
    first = -stationarity if stationarity < 0.0 else 0.0
    second = -invertibility if invertibility < 0.0 else 0.0
    return edge[PENALTIES] * first + edge[PENALTIES + 1] * second


@helper
def _step(jobs: Jobs, state: BFGSState, lane: int, out: Any) -> float:
    """Solve the quadratic model at a job's own point, and return the slope along the result."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    z, gradient = pointer(jobs.z, j * d), pointer(jobs.gradient, j * d)
    curvature = pointer(state.curvature, lane * stride * stride)
    edge = pointer(jobs.edges, j * jobs.edges.shape[1])
    box, spare = pointer(jobs.boxes, 2 * d * jobs.records[j].series), pointer(state.algebra, 0)
    slope = 0.0
    for _ in range(1 + jobs.constrained):  # the second time with the new multipliers
        slope = constrained_step(d, stride, curvature, gradient, z, box, edge, out, spare)
    return slope


@helper
def _correct(jobs: Jobs, state: BFGSState, lane: int) -> bool:
    """Bend the line search by the constraints' curvature, and tell if the bend is small enough."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    job = jobs.records[j]
    point = state.points[lane]
    edge = pointer(jobs.edges, j * jobs.edges.shape[1])
    step, correction = pointer(state.step, 0), pointer(state.correction, 0)
    multipliers = edge[MULTIPLIERS], edge[MULTIPLIERS + 1]
    for i in range(2):
        error = (point.invertibility if i else point.stationarity) - edge[LEVELS + i]
        for a in range(d):
            error -= job.length * edge[NORMALS + i * stride + a] * step[a]
        edge[LEVELS + i] += error / (job.length * job.length) * (multipliers[i] > 0.0)
    _step(jobs, state, lane, correction)
    edge[LEVELS], edge[LEVELS + 1] = job.stationarity, job.invertibility
    edge[MULTIPLIERS], edge[MULTIPLIERS + 1] = multipliers
    bend = size = 0.0
    for a in range(d):
        correction[a] -= step[a]
        bend, size = bend + correction[a] * correction[a], size + step[a] * step[a]
    return 0.0 < job.length * job.length * bend < size


@helper
def _backtrack(job: Any, rise: float) -> None:
    """Go to the minimum of the parabola through what is known, kept within reason."""
    drop = -job.slope * job.length
    fraction = drop / (2.0 * (rise + drop)) if rise < math.inf else 0.3
    job.length *= 0.6 if fraction > 0.6 else fraction if fraction > 0.1 else 0.1
    job.tries += 1


@helper
def _accept(jobs: Jobs, state: BFGSState, lane: int, gain: float) -> None:
    """Move a job to its trial point, and choose its next step or its end."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    job = jobs.records[j]
    point = state.points[lane]
    edge = pointer(jobs.edges, j * jobs.edges.shape[1])
    z, gradient = pointer(jobs.z, j * d), pointer(jobs.gradient, j * d)
    trial, new = pointer(state.trial, lane * stride), pointer(state.gradient, lane * stride)
    step, normals = pointer(state.step, lane * stride), pointer(state.normals, 0)
    for i in range(2 * jobs.constrained):  # so that the update is of the Lagrangian's curvature
        for a in range(i * stride, i * stride + d):
            gradient[a - i * stride] += edge[MULTIPLIERS + i] * (normals[a] - edge[NORMALS + a])
            edge[NORMALS + a] = normals[a]
        edge[LEVELS + i] = point.invertibility if i else point.stationarity
    if job.age:
        curvature = pointer(state.curvature, lane * stride * stride)
        bfgs_update(d, stride, curvature, z, trial, gradient, new, pointer(state.algebra, 0))
    for a in range(d):
        z[a], gradient[a] = trial[a], new[a]
    job.value, job.loglik = point.value, point.loglik
    job.stationarity, job.invertibility = point.stationarity, point.invertibility
    if job.tries:
        if job.iterations < jobs.history.shape[1]:
            pointer(jobs.history, j * jobs.history.shape[1])[job.iterations] = job.value
        job.iterations += 1
    if jobs.goal < SEARCH:
        job.status = CONVERGED
    elif (
        job.tries
        and gain < jobs.tol / 100
        and -job.slope / 2 > _ROUNDING_GAIN
        and not jobs.constrained
    ):
        job.status = STALLED
    else:
        slope, largest = _step(jobs, state, lane, step), _LONGEST_STEP
        for i in range(2):  # a penalty must exceed its multiplier, and may fall only slowly
            enough = 2.0 * edge[MULTIPLIERS + i]
            lowered = 0.75 * edge[PENALTIES + i] + 0.25 * enough
            edge[PENALTIES + i] = lowered if lowered > enough else enough
        for a in range(d):
            largest = abs(step[a]) if abs(step[a]) > largest else largest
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
def _set_trial_point(jobs: Jobs, state: BFGSState, lane: int) -> bool:
    """Set the lane's next trial point, unless its job has ended."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    job = jobs.records[j]
    exhausted = job.tries > 20 or not -job.slope * job.length > 1e-15 * abs(job.value)
    if job.status == RUNNING and job.tries and exhausted:
        job.tries = 0  # try again with a fresh curvature, if this was not one
        if job.age == 0:
            optimal = abs(job.slope) / 2 < _ROUNDING_GAIN and _is_feasible(job)
            job.status = CONVERGED if optimal else STALLED
    z, box = pointer(jobs.z, j * d), pointer(jobs.boxes, 2 * d * job.series)
    trial, step = pointer(state.trial, lane * stride), pointer(state.step, lane * stride)
    for a in range(d):
        trial[a] = z[a]
        if job.tries:  # land exactly on any bound that the step reaches
            trial[a] += job.length * step[a]
            if job.corrected:
                trial[a] += job.length * job.length * state.correction[a]
            trial[a] = box[a] if trial[a] < box[a] + 1e-13 else trial[a]
            trial[a] = box[d + a] if trial[a] > box[d + a] - 1e-13 else trial[a]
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
    """Evaluate or search from every job's point."""
    n, n_coef, stride = len(buffers.coef), buffers.coef.shape[1], buffers.jacobian.shape[2]
    waiting, d = 0, jobs.z.shape[1]
    while True:
        busy = False
        for lane in range(n):
            while state.job[lane] < 0 or not _set_trial_point(jobs, state, lane):
                state.job[lane] = waiting if waiting < len(jobs.records) else -1
                if state.job[lane] < 0:
                    break
                waiting += 1
            j = state.job[lane]
            state.points[lane].series = jobs.records[j].series if j >= 0 else -1
            busy |= j >= 0
        if not busy:
            return
        stop = evaluate(plan, workspace, batch, mapping, buffers, state.trial, state.points)
        swept = False
        for lane in range(n):
            j, point = state.job[lane], state.points[lane]
            if j < 0:
                continue
            job, edge = jobs.records[j], pointer(jobs.edges, j * jobs.edges.shape[1])
            penalty = _penalty(edge, point.stationarity, point.invertibility)
            rise = (
                point.value
                + penalty
                - (job.value + _penalty(edge, job.stationarity, job.invertibility))
            )
            job.evaluations += 1
            prior = pointer(mapping.priors, 2 * n_coef * job.series)
            better = rise <= 1e-4 * job.length * job.slope if job.tries else point.value < math.inf
            if better and jobs.goal > VALUE:
                if n == 1:
                    backward(plan, workspace, stop, buffers.ring, buffers.by_coef, NARROW)
                elif not swept:
                    backward(plan, workspace, stop, buffers.ring, buffers.by_coef, WIDE)
                swept = True
                if not _gradient(buffers, lane, prior, 1.0, pointer(state.gradient, lane * stride)):
                    better, rise = False, math.inf
            jacobian = pointer(buffers.jacobian, lane * n_coef * stride)
            matrix = pointer(state.curvature, lane * stride * stride)
            for c in range(n_coef * (better or job.tries == 0)):
                pointer(jobs.coef, j * n_coef)[c] = pointer(buffers.coef, lane * n_coef)[c]
            if not better:
                if job.tries == 0:
                    job.status, job.value, job.loglik = INVALID, math.inf, point.loglik
                elif (
                    jobs.constrained
                    and not job.corrected
                    and rise < math.inf
                    and penalty > 0.0
                    and _correct(jobs, state, lane)
                ):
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
                for a in range(d):
                    pointer(jobs.stable_z, j * d)[a] = pointer(state.trial, lane * stride)[a]
            outdated = -rise > _RESTART_GAIN and job.iterations < _LAST_RESTART
            job.age = job.age + 1 if job.tries and not outdated else 0
            if job.age == 0 and jobs.goal >= PRODUCTS:
                rows = used = rows_of(batch.edges, job.series)
                if jobs.goal == SEARCH:
                    # Without min and max, each of which Numba would compile as a function.
                    enough = 40 * d if 4 * d > plan.pad else 10 * plan.pad
                    enough = enough if enough > _CURVATURE_ROWS else _CURVATURE_ROWS
                    used = enough if enough < rows else rows
                outer_product_of_scores(
                    plan, workspace, lane, used, d, jacobian, buffers.tangents, matrix
                )
                if jobs.goal == SEARCH:
                    _regularize(
                        pointer(prior, n_coef), n_coef, jacobian, stride, rows, used, matrix
                    )
            if jobs.goal == PRODUCTS:
                for cell in range(stride * stride):
                    pointer(jobs.products, j * stride * stride)[cell] = matrix[cell]
                for cell in range(n_coef * stride):
                    pointer(jobs.jacobian, j * n_coef * stride)[cell] = jacobian[cell]
            if jobs.constrained and not _normals(
                plan, workspace, batch, mapping, buffers, state, d
            ):
                job.status = STALLED
            _accept(jobs, state, lane, -rise)
            if job.status == CONVERGED and job.invertibility == math.inf:
                measure_invertibility(plan, workspace, batch, buffers.effects, lane, point)
                job.invertibility = point.invertibility
