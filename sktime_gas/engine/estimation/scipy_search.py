"""SciPy's optimizers, on the same objective."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.estimation.quasi_newton import Outcome


def scipy_search(
    objective: Objective,
    z: Array,
    method: str,
    tol: float,
    max_iter: int | None,
    report: Callable[[int, float], None] | None = None,
) -> Outcome:
    """Minimise from `z`, in coordinates scaled so that each has about unit curvature."""
    first, d = objective.value(z), len(z)
    scale = np.sqrt(np.diag(objective.curvature()))
    lower, upper = objective.coordinates.lower, objective.coordinates.upper
    best = Outcome(z, first, "", 0)

    def value(u: Array) -> float:
        nonlocal best
        point = z + u / scale
        result = objective.value(point)
        if result < best.value and np.all((lower - 1e-12 <= point) & (point <= upper + 1e-12)):
            best = best._replace(z=np.clip(point, lower, upper), value=result)
        return result - first

    def with_gradient(u: Array) -> tuple[float, Array]:
        result = value(u)
        if result < 1e3 + d:
            gradient = objective.gradient() / scale
            if math.isfinite(gradient.sum()):
                return result, gradient
        return 1e3 + d, np.zeros(d)  # these line searches cannot back away from infinity

    counter = itertools.count(1)
    settings: dict[str, dict[str, Any]] = {
        "nelder-mead": {"fatol": tol, "xatol": 1e-2, "adaptive": d > 4},
        "l-bfgs-b": {"ftol": 0.0, "gtol": math.sqrt(tol) / 30, "maxcor": 30},
        "slsqp": {"ftol": tol / 100},
        "trust-constr": {"gtol": tol, "xtol": 1e-8},
    }
    simplex = method == "nelder-mead"
    if simplex:
        inward = np.where(z + 1 / scale > upper, -1.0, 1.0)
        settings[method]["initial_simplex"] = np.vstack([np.zeros(d), np.diag(inward)])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports a failure, in its own words
        result = optimize.minimize(
            value if simplex else with_gradient,
            np.zeros(d),
            method=method,
            jac=not simplex or None,
            bounds=optimize.Bounds((lower - z) * scale, (upper - z) * scale),
            options=settings[method] | {"maxiter": max_iter or (1000 * d if simplex else 2000)},
            callback=(lambda *_: report(next(counter), best.value)) if report else None,
        )
    exhausted = max_iter is not None and result.nit >= max_iter
    status = "converged" if result.success else "out of iterations" if exhausted else "stalled"
    return best._replace(status=status, iterations=result.nit)


def polish(objective: Objective, z: Array, max_iter: int | None = None) -> Outcome:
    """Go on with a short simplex search where gradients stall, as at the Laplace density's kink."""
    return scipy_search(objective, z, "nelder-mead", 1e-4, max_iter or min(150 * len(z), 1200))
