"""Bounded BFGS searches, one a lane, that start from the outer product of the scores.

That start already knows the problem's shape, so a search takes a few times fewer evaluations than
SciPy's general methods. In each round every lane tries its next point, and a lane whose search has
ended takes the next job. No search sees another, so its result is the same in any batch.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.jit.cache import bare_kernel, helper
from sktime_gas.engine.jit.lanes import NARROW, WIDE, pointer
from sktime_gas.engine.jit.likelihood import POINT, Buffers, SeriesBatch, evaluate, rows_of
from sktime_gas.engine.jit.plan import Plan, Workspace
from sktime_gas.engine.jit.recursion import backward
from sktime_gas.engine.jit.reparametrization import Reparametrization
from sktime_gas.engine.jit.tangents import outer_product_of_scores

# How far to go with each job. PRODUCTS gives the scores' outer product over all rows.
VALUE, GRADIENT, PRODUCTS, SEARCH = range(4)
STATUSES = ("running", "converged", "stalled", "at the edge", "out of iterations", "invalid")
RUNNING, CONVERGED, STALLED, AT_THE_EDGE, OUT_OF_ITERATIONS, INVALID = range(6)
EDGE = 1e-5  # a barrier above this is holding its point back
JOB = np.dtype(
    [
        *POINT.descr,
        *((name, "i8") for name in ("status", "iterations", "evaluations", "edge_iterations")),
        ("age", "i8"),  # iterations since the curvature was fresh
        ("tries", "i8"),  # of this line search, or 0 to start afresh at the job's own point
        ("slope", "f8"),
        ("length", "f8"),
    ]
)
_RESTART_GAIN = 10.0  # after a gain this large, what was learnt of the curvature is out of date
_LONGEST_STEP = 3.0
_ROUNDING_GAIN = 1e-3  # a failed line search with less than this to gain is rounding noise
_CURVATURE_ROWS = 2500


class Jobs(NamedTuple):
    """Points to evaluate or search from, which give way to the results."""

    records: Any
    z: Array
    coef: Array
    gradient: Array
    products: Array  # only for PRODUCTS, as is the next
    jacobian: Array
    history: Array  # the value after each iteration, if it has columns
    boxes: Array  # by series: the lower bounds, then the upper
    goal: int
    tol: float
    max_iter: int
    max_edge_iterations: int  # iterations allowed at the edge of stability, where progress is slow


class BFGSState(NamedTuple):
    """The searches under way, one a lane."""

    job: IntArray  # -1 if the lane is idle
    points: Any
    trial: Array
    gradient: Array  # at the trial point
    step: Array
    curvature: Array
    neighbours: Any  # points near one trial point, and their places
    neighbour_z: Array
    algebra: Array


@helper
def _gradient(mapping: Reparametrization, buffers: Buffers, lane: int, out: Any) -> bool:
    """Carry the gradient from the coefficients to the coordinates, and tell if it is finite."""
    n, n_coef, stride = buffers.jacobian.shape
    jacobian, total = pointer(buffers.jacobian, lane * n_coef * stride), 0.0
    for a in range(stride):
        out[a] = 0.0
    for c in range(n_coef):
        slope = -pointer(buffers.by_coef, lane)[c * n]
        if c < len(mapping.coefficients):
            distance = pointer(buffers.coef, lane * n_coef)[c] - mapping.coefficients[c].prior_mean
            slope += mapping.coefficients[c].prior_precision * distance
        for a in range(stride):
            if jacobian[c * stride + a] != 0.0:
                out[a] += slope * jacobian[c * stride + a]
    for a in range(stride):
        total += out[a]
    return abs(total) < math.inf


@helper
def _regularize(
    mapping: Reparametrization,
    jacobian: Any,
    stride: int,
    rows: int,
    used: int,
    matrix: Any,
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
    for c in range(len(mapping.coefficients)):
        precision, row = (
            mapping.coefficients[c].prior_precision,
            pointer(jacobian, c * stride),
        )
        for a in range(stride * (precision > 0.0)):
            for b in range(stride):
                matrix[a * stride + b] += precision * row[a] * row[b]


@helper
def _backtrack(job: Any, rise: float) -> None:
    """Go to the minimum of the parabola through what is known, kept within reason."""
    drop = -job.slope * job.length
    fraction = drop / (2.0 * (rise + drop)) if rise < math.inf else 0.3
    job.length *= 0.6 if fraction > 0.6 else fraction if fraction > 0.1 else 0.1
    job.tries += 1


@helper
def _accept(jobs: Jobs, state: BFGSState, lane: int) -> None:
    """Move a job to its trial point, and choose its next step or its end."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    job, point, spare = jobs.records[j], state.points[lane], pointer(state.algebra, 0)
    z, gradient = pointer(jobs.z, j * d), pointer(jobs.gradient, j * d)
    trial, new = pointer(state.trial, lane * stride), pointer(state.gradient, lane * stride)
    curvature = pointer(state.curvature, lane * stride * stride)
    step, gain = pointer(state.step, lane * stride), job.value - point.value
    if job.age:
        bfgs_update(d, stride, curvature, z, trial, gradient, new, spare)
    for a in range(d):
        z[a], gradient[a] = trial[a], new[a]
    job.value, job.loglik, job.barrier = point.value, point.loglik, point.barrier
    if job.tries:
        if job.iterations < jobs.history.shape[1]:
            pointer(jobs.history, j * jobs.history.shape[1])[job.iterations] = job.value
        job.iterations += 1
    if jobs.goal < SEARCH:
        job.status = CONVERGED
    elif job.tries and gain < jobs.tol / 100 and -job.slope / 2 > _ROUNDING_GAIN:
        job.status = STALLED
    else:
        box, largest = pointer(jobs.boxes, 2 * d * job.series), _LONGEST_STEP
        job.slope = bounded_step(d, stride, curvature, gradient, z, box, step, spare)
        for a in range(d):
            largest = abs(step[a]) if abs(step[a]) > largest else largest
        job.length, job.tries = _LONGEST_STEP / largest, 1
        job.edge_iterations += job.barrier > EDGE
        if abs(job.slope) / 2 < jobs.tol:
            job.status = CONVERGED
        elif job.iterations >= jobs.max_iter:
            job.status = OUT_OF_ITERATIONS
        elif job.edge_iterations > jobs.max_edge_iterations:
            job.status = AT_THE_EDGE


@helper
def _set_trial_point(jobs: Jobs, state: BFGSState, lane: int) -> bool:
    """Set the lane's next trial point, unless its job has ended."""
    j, d, stride = state.job[lane], jobs.z.shape[1], state.trial.shape[1]
    job = jobs.records[j]
    exhausted = job.tries > 20 or not -job.slope * job.length > 1e-15 * abs(job.value)
    if job.status == RUNNING and job.tries and exhausted:
        job.tries = 0  # try again with a fresh curvature, if this was not one
        if job.age == 0:
            job.status = CONVERGED if abs(job.slope) / 2 < _ROUNDING_GAIN else STALLED
    z, box = pointer(jobs.z, j * d), pointer(jobs.boxes, 2 * d * job.series)
    trial, step = pointer(state.trial, lane * stride), pointer(state.step, lane * stride)
    for a in range(d):
        trial[a] = z[a]
        if job.tries:  # land exactly on any bound that the step reaches
            trial[a] += job.length * step[a]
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
    n, n_coef, stride = buffers.jacobian.shape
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
            job, rise = jobs.records[j], point.value - jobs.records[j].value
            job.evaluations += 1
            better = rise <= 1e-4 * job.length * job.slope if job.tries else point.value < math.inf
            if better and jobs.goal > VALUE:
                if n == 1:
                    backward(plan, workspace, stop, buffers.ring, buffers.by_coef, NARROW)
                elif not swept:
                    backward(plan, workspace, stop, buffers.ring, buffers.by_coef, WIDE)
                swept = True
                if not _gradient(mapping, buffers, lane, pointer(state.gradient, lane * stride)):
                    better, rise = False, math.inf
            jacobian = pointer(buffers.jacobian, lane * n_coef * stride)
            matrix = pointer(state.curvature, lane * stride * stride)
            for c in range(n_coef * (better or job.tries == 0)):
                pointer(jobs.coef, j * n_coef)[c] = pointer(buffers.coef, lane * n_coef)[c]
            if not better:
                point.series = -1
                if job.tries:
                    _backtrack(job, rise)
                else:
                    job.status, job.value, job.loglik = INVALID, point.value, point.loglik
                continue
            job.age = job.age + 1 if job.tries and -rise <= _RESTART_GAIN else 0
            if job.age == 0 and jobs.goal >= PRODUCTS:
                rows = used = rows_of(batch.edges, job.series)
                if jobs.goal == SEARCH:
                    used = min(rows, max(_CURVATURE_ROWS, max(40 * d, 10 * plan.pad)))
                outer_product_of_scores(
                    plan, workspace, lane, used, jacobian, buffers.tangents, matrix
                )
                if jobs.goal == SEARCH:
                    _regularize(mapping, jacobian, stride, rows, used, matrix)
            if jobs.goal == PRODUCTS:
                for cell in range(stride * stride):
                    pointer(jobs.products, j * stride * stride)[cell] = matrix[cell]
                for cell in range(n_coef * stride):
                    pointer(jobs.jacobian, j * n_coef * stride)[cell] = jacobian[cell]
        for lane in range(n):
            point = state.points[lane]
            if point.series < 0:
                continue
            # Difference the barrier, whose exact gradient would need a third derivative.
            for first in range(0, d * (point.barrier > 0.0 and jobs.goal > VALUE), n):
                trial = pointer(state.trial, lane * stride)
                for p in range(n):
                    state.neighbours[p].series = point.series if first + p < d else -1
                for perturbation in (
                    1e-8,
                    -1e-8,
                ):  # the second, where the first leaves the stable models
                    for p in range(n):
                        for a in range(d):
                            moved = trial[a] + perturbation * (a == first + p)
                            pointer(state.neighbour_z, p * stride)[a] = moved
                    evaluate(
                        plan,
                        workspace,
                        batch,
                        mapping,
                        buffers,
                        state.neighbour_z,
                        state.neighbours,
                    )
                    for p in range(n):
                        neighbour = state.neighbours[p]
                        if neighbour.series >= 0 and neighbour.value < math.inf:
                            slope = (neighbour.barrier - point.barrier) / perturbation
                            pointer(state.gradient, lane * stride)[first + p] += slope
                            neighbour.series = -1
            _accept(jobs, state, lane)


@helper
def bounded_step(
    d: int, stride: int, curvature: Any, gradient: Any, z: Any, box: Any, step: Any, factor: Any
) -> float:
    """Descend the quadratic model inside the box, and return the slope along the step.

    The step heads for the model's minimum, pins each coordinate that meets a bound and goes on.
    """
    lower, upper = box, pointer(box, d)
    free, direction = pointer(factor, d * d), pointer(factor, d * d + d)
    for a in range(d):
        step[a] = 0.0
        pinned = z[a] <= lower[a] if gradient[a] > 0.0 else z[a] >= upper[a]
        free[a] = 0.0 if pinned else 1.0
    for _ in range(d):
        for a in range(d):  # Cholesky's factor, and the forward substitution
            residual, row = -gradient[a], pointer(factor, a * d)
            for b in range(d):
                residual -= curvature[a * stride + b] * step[b]
            residual *= free[a]
            for b in range(a + 1):
                total = curvature[a * stride + b] * free[a] * free[b]
                for c in range(b):
                    total -= row[c] * factor[b * d + c]
                if b < a:
                    row[b] = total / factor[b * d + b]
                    residual -= row[b] * direction[b]
                else:
                    floor = 1e-13 * curvature[a * stride + a]
                    row[a] = math.sqrt(total if total > floor else floor)
            direction[a] = residual / row[a]
        fraction, first_bound = 1.0, -1
        for a in range(d - 1, -1, -1):
            residual = direction[a]
            for b in range(a + 1, d):
                residual -= factor[b * d + a] * direction[b]
            direction[a] = residual = residual / factor[a * d + a]
            allowed = ((upper[a] if residual > 0.0 else lower[a]) - z[a] - step[a]) / residual
            if residual != 0.0 and allowed < fraction:
                fraction, first_bound = allowed, a
        for a in range(d):
            step[a] += fraction * direction[a]
        if first_bound < 0:
            break
        free[first_bound] = 0.0
    slope = 0.0
    for a in range(d):
        slope += gradient[a] * step[a]
    return slope


@helper
def bfgs_update(
    d: int, stride: int, curvature: Any, z: Any, new_z: Any, old: Any, new: Any, predicted: Any
) -> None:
    """Apply the BFGS update for these gradients, damped as Powell's to stay positive definite."""
    expected, seen, change = 0.0, 0.0, pointer(predicted, d)
    for a in range(d):
        total = 0.0
        for b in range(d):
            total += curvature[a * stride + b] * (new_z[b] - z[b])
        predicted[a], change[a] = total, new[a] - old[a]
        expected += total * (new_z[a] - z[a])
        seen += change[a] * (new_z[a] - z[a])
    if not expected > 0.0:
        return
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        for a in range(d):
            change[a] = share * change[a] + (1.0 - share) * predicted[a]
        seen = 0.2 * expected
    for a in range(d):
        gain, loss = change[a] / seen, predicted[a] / expected
        for b in range(d):
            curvature[a * stride + b] += gain * change[b] - loss * predicted[b]
