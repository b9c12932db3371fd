"""SciPy's optimizers, on the same objective."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.objective import Objective, Solutions
from sktime_gas.engine.jit.bfgs import (
    CONVERGED,
    GRADIENT,
    OUT_OF_ITERATIONS,
    PRODUCTS,
    STALLED,
    VALUE,
)


class _QuietBFGS(optimize.BFGS):
    """Skips the update that SciPy would warn about, where a step has changed no gradient."""

    def update(self, delta_x: Array, delta_grad: Array) -> None:
        if delta_grad.any():
            super().update(delta_x, delta_grad)


def scipy_search(
    objective: Objective,
    start: Solutions,
    method: str,
    tol: float,
    max_iter: int | None,
    report: Callable[[int, float], None] | None = None,
) -> Solutions:
    """Minimise from one point z0, and return the best point that was seen.

    SciPy sees u = (z - z0) * sqrt(1 + diag(G)), with G the scores' outer product at z0, so that
    each coordinate has about unit curvature.
    """
    series, z, first, best = start.records["series"], start.z[0], start.value[0], start
    d, (lower, upper) = len(z), objective.coordinates.boxes[series[0]]
    products = objective.run(series, start.z, PRODUCTS).products[0].diagonal()[:d]
    scale = np.sqrt(1 + np.where(products < np.inf, products, objective.lengths[series[0]]))
    simplex = method == "nelder-mead"
    goal = VALUE if simplex else GRADIENT

    def function(u: Array) -> Any:
        nonlocal best
        point = z + u / scale
        inside = np.clip(point, lower, upper)
        allowed = np.abs(point - inside).max() <= 1e-12
        jobs = objective.run(series, (inside if allowed else point)[None], goal)
        value = jobs.records["value"][0]
        if allowed and value < best.value[0]:
            best = objective.solutions(jobs)
        is_valid = simplex or jobs.records["status"][0] == CONVERGED
        return value - first if is_valid else np.inf, jobs.gradient[0] / scale

    counter, ends = itertools.count(1), (np.array([lower, upper]) - z) * scale
    callback = (lambda *_: report(next(counter), best.value[0])) if report else None
    result = minimize_scaled(function, ends, method, tol, max_iter, callback)
    exhausted = max_iter is not None and result.nit >= max_iter
    failure = OUT_OF_ITERATIONS if exhausted else STALLED
    best.records["status"] = CONVERGED if result.success else failure
    best.records["iterations"] = result.nit
    return best


def minimize_scaled(
    function: Callable[[Array], tuple[float, Array]],
    ends: Array,
    method: str,
    tol: float,
    max_iter: int | None,
    callback: Any = None,
) -> Any:
    """Minimise from 0 within (2, d) `ends`, where the value is 0 and the curvature about 1.

    The function returns its value, which is infinite where it is invalid, and its gradient.
    """
    (lower, upper), d, simplex = ends, ends.shape[1], method == "nelder-mead"

    def bounded(u: Array) -> Any:
        value, gradient = function(u)
        if simplex:
            return value
        # These line searches cannot back away from infinity.
        return (value, gradient) if value < 1e3 + d else (1e3 + d, np.zeros(d))

    settings: dict[str, dict[str, Any]] = {
        "nelder-mead": {"fatol": tol, "xatol": 1e-2, "adaptive": d > 4},
        "l-bfgs-b": {"ftol": 0.0, "gtol": math.sqrt(tol) / 30, "maxcor": 30},
        "slsqp": {"ftol": tol / 100},
        "trust-constr": {"gtol": tol, "xtol": 1e-8},
    }
    if simplex:
        above, below = np.minimum(upper, 1), np.minimum(-lower, 1)
        inward = np.where(above >= below, above, -below)
        settings[method]["initial_simplex"] = np.vstack([np.zeros(d), np.diag(inward)])
    with np.errstate(all="ignore"):
        return optimize.minimize(
            bounded,
            np.zeros(d),
            method=method,
            jac=not simplex or None,
            hess=_QuietBFGS() if method == "trust-constr" else None,
            bounds=optimize.Bounds(lower, upper),
            options=settings[method] | {"maxiter": max_iter or (1000 * d if simplex else 2000)},
            callback=callback,
        )


def polish(objective: Objective, start: Solutions, max_iter: int | None = None) -> Solutions:
    """Go on with a short simplex search where gradients stall, as at the Laplace density's kink."""
    max_iter = max_iter or min(150 * start.z.size, 1200)
    return scipy_search(objective, start, "nelder-mead", 1e-4, max_iter)
