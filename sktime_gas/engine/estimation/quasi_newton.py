"""The default optimizer: bounded BFGS that starts from the scores' outer product.

That start already knows the problem's shape, so the search takes a few times fewer evaluations
than SciPy's general methods, and it can stop a start that is heading for a known optimum.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.kernels.newton import bounded_step, learn_curvature, move

_FAR = 10.0  # after a gain this large, what was learnt of the curvature is out of date
_LONGEST_STEP = 3.0
_ROUNDING_GAIN = 1e-3  # a failed line search with less than this to gain is rounding noise
_SAME_BASIN = 1.0  # log-likelihood below a known optimum, by its quadratic model


class Outcome(NamedTuple):
    """Where one search ended. `status` is "converged", or else says why it stopped."""

    z: Array
    value: float
    status: str
    iterations: int
    curvature: Array | None = None


def quasi_newton(
    objective: Objective,
    z: Array,
    tol: float,
    max_iter: int,
    known: Sequence[Outcome] = (),
    patience: float = math.inf,
    report: Callable[[int, float], None] | None = None,
) -> Outcome:
    """Minimise from `z` until a Newton step would gain less than `tol`.

    Give up after `patience` iterations at the edge of stability, where progress is slow.
    """
    lower, upper, d = objective.coordinates.lower, objective.coordinates.upper, len(z)
    step, scratch = np.empty(d), np.empty((d + 2, d))
    value = objective.value(z)
    gradient, curvature, age = objective.gradient(), objective.curvature(), 0
    for iteration in range(max_iter + 1):
        slope, largest = bounded_step(curvature, gradient, z, lower, upper, step, scratch)
        if abs(slope) / 2 < tol:
            return Outcome(z, value, "converged", iteration, curvature)
        for optimum in known:
            if _in_basin(optimum, z, value):
                return optimum._replace(status="merged", iterations=iteration)
        if iteration == max_iter:
            break
        if (patience := patience - objective.at_edge) < 0:
            return Outcome(z, value, "at the edge", iteration)
        length = _LONGEST_STEP / max(largest, _LONGEST_STEP)
        found = _line_search(objective, z, value, step, slope, length)
        if found is None:
            if age == 0:
                status = "converged" if abs(slope) / 2 < _ROUNDING_GAIN else "stalled"
                return Outcome(z, value, status, iteration, curvature)
            objective.value(z)
            curvature, age = objective.curvature(), 0
            continue
        new_z, new_value, new_gradient = found
        learn_curvature(curvature, z, new_z, gradient, new_gradient, scratch)
        age += 1
        if value - new_value > _FAR:
            curvature, age = objective.curvature(), 0
        if value - new_value < tol / 100 and -slope / 2 > _ROUNDING_GAIN:
            return Outcome(new_z, new_value, "stalled", iteration + 1, curvature)
        z, value, gradient = found
        if report:
            report(iteration + 1, value)
    return Outcome(z, value, "out of iterations", max_iter, curvature)


def _in_basin(optimum: Outcome, z: Array, value: float) -> bool:
    if not 0 <= value - optimum.value < _SAME_BASIN or optimum.curvature is None:
        return False
    offset = z - optimum.z
    return bool(offset.dot(optimum.curvature).dot(offset) / 2 < _SAME_BASIN)


def _line_search(
    objective: Objective, z: Array, value: float, step: Array, slope: float, length: float
) -> tuple[Array, float, Array] | None:
    """Shorten the step until the objective falls enough; None if it never does."""
    trial, coordinates = np.empty(len(z)), objective.coordinates
    for _ in range(20):
        if not -slope * length > 1e-15 * abs(value):
            break
        move(z, step, length, coordinates.lower, coordinates.upper, trial)
        rise = objective.value(trial) - value
        if rise <= 1e-4 * length * slope:
            gradient = objective.gradient()
            if math.isfinite(gradient.dot(step)):
                return trial, value + rise, gradient
            rise = math.inf
        # The minimum of the parabola through what is known, kept within reason.
        fraction = -slope * length / (2 * (rise - slope * length)) if rise < math.inf else 0.3
        length *= min(max(fraction, 0.1), 0.6)
    return None
