"""The search for the maximum likelihood of a model of vectors."""

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.scipy_search import minimize_scaled
from sktime_gas.engine.multivariate import vector_steps
from sktime_gas.engine.multivariate.vector_curvature import Whitening
from sktime_gas.engine.multivariate.vector_families import Dirichlet
from sktime_gas.engine.multivariate.vector_objective import VectorObjective

# Pairs of a gain and a persistence.
_GRID = ((0.01, 0.99), (0.05, 0.98), (0.2, 0.9), (0.4, 0.98), (0.9, 0.995), (0.3, 0.5))
_TOL = 1e-4
_ITERATIONS = (8, 20, *[60] * 12)  # of each round, before which the curvature is measured again


def _with_precision(objective: VectorObjective, coordinates: Array, p: Array) -> Array:
    """Set the precision by moments, from the Hellinger distances of the rows to these shares."""
    distances = 4 * ((np.sqrt(objective.shares) - np.sqrt(p)) ** 2).sum(axis=1)
    variance = distances.mean() / (len(objective.usual) - 1)
    if not isinstance(objective.model.family, Dirichlet):
        variance = max(variance - np.mean(1 / objective.sizes), 0.2 / objective.size)
    coordinates[-1] = -np.log(np.clip(variance, 1e-9, 1.0))
    return objective.point(coordinates)


def screened_start(objective: VectorObjective) -> Array:
    """Return the best of a few kinds of dynamics, around the mean shares and from the first."""
    structure, usual, spec = objective.structure, objective.usual, objective.model.spec
    rows, first = structure.rows, objective.shares[:3].mean(axis=0)
    first = np.log(first + usual / min(10 * objective.size, 100))
    first = np.log(usual) if spec.seasons else first
    found = []
    for gain, persistence in _GRID if rows("A", "kappa_level") else _GRID[-1:]:
        coordinates = np.zeros(structure.slots.shape)
        coordinates[rows("omega")] = 0.0 if objective.drifts else np.log(usual)
        coordinates[rows("level0", "start")] = first
        coordinates[rows("kappa_level")], coordinates[rows("kappa_slope")] = gain, 0.02 * gain
        coordinates[rows("kappa_season")], coordinates[rows("damping")] = 0.05, 0.95
        gain, persistence = (0.1 * gain, 0.3) if rows("kappa_level") else (gain, persistence)
        coordinates[rows("A")[:1]], coordinates[rows("B")[:1]] = gain, persistence
        with np.errstate(all="ignore"):
            run = objective.run(_with_precision(objective, coordinates, usual))
            p = run.memos[objective.observed, vector_steps.PROBABILITY]
            point = _with_precision(objective, coordinates, np.nan_to_num(p))
            value = -objective.run(point).log_densities.sum()
        found.append((value if np.isfinite(value) else np.inf, point))
    return min(found, key=lambda pair: pair[0])[1]


def searched(objective: VectorObjective, point: Array) -> tuple[float, Array, bool]:
    """Search from a start; return minus the log-likelihood, the point, and whether it converged."""
    value, converged = objective.value_and_gradient(point)[0], False
    if value == np.inf:
        return value, point, False
    for iterations in _ITERATIONS:
        before = value
        value, point, used = _round(objective, value, point, iterations)
        if converged := before - value < _TOL and used < iterations:
            break
    return -objective.run(point).log_densities.sum(), point, converged


def _round(
    objective: VectorObjective, first: float, start: Array, iterations: int
) -> tuple[float, Array, int]:
    """Search in coordinates of unit curvature; return the best seen, and the iterations."""
    whitened, least, best = Whitening(objective, start), first, start

    def function(u: Array) -> tuple[float, Array]:
        nonlocal least, best
        point = start + whitened(u)
        value, gradient = objective.value_and_gradient(point)
        if value < least:
            least, best = value, point
        return value - first, whitened(gradient, transposed=True)

    # Only shared coordinates have bounds, and their map is diagonal.
    scales = whitened(np.ones(len(start)))
    ends = np.array([objective.lower, objective.upper]) - start
    ends = np.where(np.isfinite(ends), ends / np.where(scales > 0, scales, 1.0), ends)
    ends = np.where(objective.free, ends, 0.0)
    result = minimize_scaled(function, ends, "l-bfgs-b", _TOL, iterations)
    return least, best, result.get("nit", 0)
