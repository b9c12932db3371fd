"""How sure the estimates are: covariances, draws of coefficients and the bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.distributions.base import is_kinked
from sktime_gas.engine.estimation.maximum_likelihood import Fit, estimate
from sktime_gas.engine.estimation.objective import ACTIVE
from sktime_gas.engine.estimation.problem import Problem
from sktime_gas.engine.estimation.samples import TrainingData, sample_of
from sktime_gas.engine.jit.bfgs import CONVERGED, FEASIBLE, GRADIENT, PRODUCTS
from sktime_gas.engine.jit.quadratic import LEVELS, NORMALS
from sktime_gas.engine.messages import check_name, listing, warn
from sktime_gas.engine.model.simulation import draw_series

COVARIANCE_KINDS = ("hessian", "opg", "sandwich")


class Covariance(NamedTuple):
    """The coefficients' covariance. It is NaN where `flags` gives a reason."""

    matrix: Array
    flags: list[str]  # "", "fixed", "on a bound" or "not identified"

    def warnings(self, labels: list[str]) -> list[str]:
        """Explain the missing standard errors."""
        reasons = {
            "on a bound": "the estimate is on a bound",
            "not identified": "the information matrix is singular or not positive definite there",
        }
        return [
            f"No standard error for {listing(named, 8)}: {reason}. A simpler model may fit as well."
            for flag, reason in reasons.items()
            if (named := [c for c, given in zip(labels, self.flags, strict=True) if given == flag])
        ]


class Curvature:
    """The curvature of the likelihood at a fit's estimates."""

    def __init__(self, fit: Fit, y: Array, X: Array) -> None:
        model = self._model = fit.model
        sample = sample_of(model.spec, y, X, model.initial)
        self._objective = objective = Problem(model.spec, fit.options, [sample]).objective
        self.coordinates, only = objective.coordinates, np.zeros(1, dtype=np.int64)
        [self._z] = z = self.coordinates.locate(only, model.coef[None])
        jobs, d = objective.run(only, z, PRODUCTS, stability="ignored"), len(self._z)
        self._products = jobs.products[0, :d, :d]
        self._jacobian = jobs.jacobian[0, : len(model.coef), :d]
        self._inside = np.flatnonzero(np.abs(self.coordinates.boxes[0] - z).min(axis=0) >= 1e-6)
        self._errors = 1 / np.sqrt(1.0 + np.abs(self._products.diagonal()))  # roughly

    def _gradients(self, z: Array, constrained: bool) -> tuple[Array, Array, Array]:
        """Return the objective's gradients at z, then the constraints' levels and their gradients.

        z is (points, d), and the results are (points, d), (points, 2) and (points, 2, d).
        """
        stability = "constrained" if constrained else "ignored"
        jobs = self._objective.run(np.zeros(len(z), np.int64), z, GRADIENT, stability=stability)
        # Rounding alone can break a chaotic filter, which then has no curvature to read.
        failed = jobs.records["status"] != CONVERGED
        jobs.gradient[failed] = jobs.edges[failed] = np.nan
        stride = (jobs.edges.shape[1] - NORMALS) // 2
        normals = jobs.edges[:, NORMALS:].reshape(len(z), 2, stride)[..., : z.shape[1]]
        return jobs.gradient, jobs.edges[:, LEVELS : LEVELS + 2], normals

    def _along_edge(self) -> tuple[Array, Array]:
        """Return the constraints' two multipliers, and a basis D of the directions along the edge.

        With N the gradients of the active constraints, the multipliers m solve gradient = N'm by
        least squares. D is (d, directions), has N D = 0, and moves no coordinate that is on a
        bound. It comes from Gaussian elimination, pivoting on the coordinate that each constraint
        depends on most.
        """
        directions, multipliers = np.eye(len(self._z))[:, self._inside], np.zeros(2)
        if not self._objective.can_follow_edge:
            return multipliers, directions
        [gradient], [levels], [normals] = self._gradients(self._z[None], True)
        if len(active := np.flatnonzero(np.abs(levels) < ACTIVE)):
            scaled = directions * self._errors[:, None]
            solution = np.linalg.lstsq((normals[active] @ scaled).T, gradient @ scaled)
            multipliers[active] = solution[0]
        for normal in normals[active]:
            if (slopes := normal @ directions).any():
                pivot = np.abs(slopes * (self._errors @ (directions == 1))).argmax()
                directions = directions - np.outer(directions[:, pivot], slopes / slopes[pivot])
                directions = np.delete(directions, pivot, axis=1)
        return multipliers, directions

    def _hessian(self, directions: Array, multipliers: Array) -> Array:
        """Return D'HD, for the directions D and the Hessian H of objective - multipliers * levels.

        It comes from central differences of the gradient. Where the density has a corner, only a
        difference as wide as a standard error sees the average curvature.
        """
        on_edge = bool(multipliers.any())
        width = 1e-4 if on_edge else 1.0 if is_kinked(self._model.spec.family) else 1e-3
        sizes = width / np.abs(directions / self._errors[:, None]).max(axis=0)
        steps = (directions * sizes).T
        gradients, _, normals = self._gradients(self._z + np.vstack([steps, -steps]), on_edge)
        above, below = np.split((gradients - multipliers @ normals) @ directions, 2)
        hessian = (above - below) / (2 * sizes[:, None])
        return np.asarray(np.nan_to_num((hessian + hessian.T) / 2, nan=0.0, posinf=0.0, neginf=0.0))

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance J V J' of the coefficients, by the delta method.

        With H the Hessian and G the scores' outer product, V is inv(H), inv(G), or White's (1982)
        sandwich inv(H) G inv(H). J is the Jacobian of the coefficients. All three are taken in the
        directions of `_along_edge`, so an estimate on the edge of stability counts as held there.
        """
        check_name("kind", kind, COVARIANCE_KINDS)
        multipliers, directions = self._along_edge()
        products = directions.T @ self._products @ directions
        information = products if kind == "opg" else self._hessian(directions, multipliers)
        free, flags = self.coordinates.free, np.full(len(self._jacobian), "fixed", dtype=object)
        flags[free] = "on a bound"
        flags[free[directions.any(axis=1)]] = ""
        return delta_method(kind, information, products, self._jacobian @ directions, flags)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw (count, coefficients) from the estimates' normal approximation, among stable models.

        The coordinates are drawn in antithetic pairs, with the covariance inv(|H| + I), where |H|
        is the Hessian with its eigenvalues made positive. The I is a weak prior of one large change
        for each coordinate, which keeps flat directions finite. An unstable draw is shrunk towards
        the estimates.
        """
        directions = np.eye(len(self._z))[:, self._inside]
        values, vectors = np.linalg.eigh(self._hessian(directions, np.zeros(2)))
        root = (vectors / np.sqrt(np.abs(values) + 1.0)) @ vectors.T
        noise = rng.standard_normal((count // 2, len(values))) @ root
        offsets = np.zeros((2 * len(noise), len(self._z)))
        offsets[::2, self._inside], offsets[1::2, self._inside] = noise, -noise
        draws, waiting = np.tile(self._model.coef, (len(offsets), 1)), np.arange(len(offsets))
        # Estimates that were made under other limits may lie beyond the edge, so it moves to them.
        [own] = self._objective.run(np.zeros(1, int), self._z[None], stability="measured").records
        least = {name: min(own[name], 0) - FEASIBLE for name in ("stationarity", "invertibility")}
        for shrink in 0.7 ** np.arange(12):
            series = np.zeros(len(waiting), dtype=np.int64)
            z = self.coordinates.inside(series, self._z + shrink * offsets[waiting])
            found = self._objective.solutions(self._objective.run(series, z, stability="measured"))
            stable = (found.value < np.inf) & (found.records["stationarity"] > -1)
            for name, level in least.items():
                stable &= found.records[name] > level
            draws[waiting[stable]], waiting = found.coef[stable], waiting[~stable]
        return draws


def delta_method(
    kind: str, information: Array, products: Array, jacobian: Array, flags: Any
) -> Covariance:
    """Return the covariance of the coefficients that have no flag, and flag those it lacks."""
    inverse, lost = _partial_inverse(information)
    if kind == "sandwich":
        inverse = inverse @ products @ inverse
    matrix, flags = jacobian @ inverse @ jacobian.T, np.array(flags, dtype=object)
    flags[(flags == "") & (np.abs(jacobian[:, lost]) > 0).any(axis=1)] = "not identified"
    matrix[flags != ""] = matrix[:, flags != ""] = np.nan
    return Covariance(matrix, list(flags))


def _partial_inverse(matrix: Array) -> tuple[Array, Mask]:
    """Return a pseudo-inverse, and flag the coordinates that the directions left out touch.

    The matrix is scaled to a unit diagonal, and inverted over its eigenvalues above 1e-8.
    """
    diagonal = np.diag(matrix)
    flat = ~(diagonal > 1e-6)
    scale = np.where(flat, 0.0, 1 / np.sqrt(np.where(flat, 1.0, diagonal)))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    good = values > 1e-8
    inverse = (vectors[:, good] / values[good]) @ vectors[:, good].T
    return inverse * np.outer(scale, scale), flat | ((vectors[:, ~good] ** 2).sum(axis=1) > 1e-4)


def refit_drawn(
    fit: Fit, y: Array, X: Array, count: int, seed: Sequence[int], advance: Callable[[int], object]
) -> Array:
    """Estimate again with the same regressors and missing rows; `advance` hears of each batch."""
    model, options = fit.model, replace(fit.options, verbose=0, start={})
    given = model.initial if model.spec.initialization == "given" else None
    drawn, fits = draw_series(model, X, count, seed).T, []
    for start in range(0, count, size := max(count // 10, 1 if fit.options.verbose else 32)):
        batch = drawn[start : start + size]
        finite = batch[np.isfinite(batch).all(axis=1)]
        tasks = [
            TrainingData(np.where(np.isnan(y), np.nan, series), X, previous=model, initial=given)
            for series in finite
        ]
        fits += [one.result for one in estimate(model.spec, options, tasks) if one.error is None]
        advance(len(batch))
        if fit.options.verbose:
            print(f"Bootstrap {start + len(batch)} of {count}", flush=True)
    unsure = sum(not again.converged for again in fits)
    if unsure or len(fits) < count:
        warn(
            f"Of {count} bootstrap series, {count - len(fits)} exploded or could not be fitted and "
            f"are left out, and {unsure} fits did not converge. If that is many, "
            "simplify the model."
        )
    return np.reshape([again.model.coef for again in fits], (-1, len(model.coef)))
