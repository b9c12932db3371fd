"""How sure the estimates are."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.distributions.traits import is_kinked
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.estimation.problem import pose
from sktime_gas.engine.messages import check_name, listing

KINDS = ("hessian", "opg", "sandwich")


class Covariance(NamedTuple):
    """The coefficients' covariance. It is NaN where `flags` gives a reason."""

    matrix: Array
    flags: list[str]  # "", "fixed", "on a bound" or "not identified"

    def doubts(self, labels: list[str]) -> list[str]:
        """Explain the missing standard errors."""
        reasons = {
            "on a bound": "the estimate is on a bound",
            "not identified": "the information matrix is singular or not positive definite there",
        }
        return [
            f"No standard error for {listing(named, 8)}: {reason}. "
            "A simpler model may fit as well, and bootstrap() does not need the Hessian."
            for flag, reason in reasons.items()
            if (named := [c for c, given in zip(labels, self.flags, strict=True) if given == flag])
        ]


class Inference:
    """The curvature of the likelihood at a fit's estimates."""

    def __init__(self, fit: Fit, y: Array, X: Array) -> None:
        model = self._model = fit.model
        self._objective = objective = pose(model.spec, fit.options, y, X, model.initial).objective
        self._box, self._guarded = objective.coordinates, objective.guarded
        self._z = self._box.locate(model.coef)
        objective.value(self._z)
        self._at_edge = objective.at_edge
        objective.guarded = False  # the barrier is no part of the likelihood
        # Rounding alone can break a chaotic filter, which then has no curvature to read.
        self._products = np.zeros((len(self._z), len(self._z)))
        if objective.value(self._z) < math.inf:
            self._products = objective.score_products()
        self._jacobian = self._box.jacobian[: len(model.coef)].copy()
        self._inside = np.flatnonzero(~self._box.on_bound(self._z))

    @cached_property
    def _hessian(self) -> Array:
        """Central differences of the exact gradient, over the coordinates that are off a bound."""
        # Across a corner only a step as wide as the standard error sees the average curvature.
        width = 1.0 if is_kinked(self._model.spec.family) else 1e-3
        rows = []
        for a in self._inside:
            nudge = np.zeros(len(self._z))
            nudge[a] = width / math.sqrt(1.0 + abs(self._products[a, a]))
            rows.append((self._gradient(nudge) - self._gradient(-nudge)) / (2 * nudge[a]))
        hessian = np.reshape(rows, (len(self._inside), len(self._inside)))
        hessian = np.nan_to_num((hessian + hessian.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)
        return np.asarray(hessian)

    def _gradient(self, nudge: Array) -> Array:
        if self._objective.value(self._z + nudge) == math.inf:
            return np.full(len(self._inside), np.nan)
        return self._objective.gradient()[self._inside]

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance from the Hessian, the scores' outer product, or both."""
        check_name("kind", kind, KINDS)
        inside, free = self._inside, self._box.free
        products = self._products[np.ix_(inside, inside)]
        inverse, lost = _partial_inverse(products if kind == "opg" else self._hessian)
        if kind == "sandwich":
            inverse = inverse @ products @ inverse
        jacobian = self._jacobian[:, inside]
        matrix = jacobian @ inverse @ jacobian.T
        flags = np.full(len(matrix), "fixed", dtype=object)
        flags[free] = "on a bound"
        flags[free[inside]] = ""
        flags[(flags == "") & (np.abs(jacobian[:, lost]) > 0).any(axis=1)] = "not identified"
        if self._at_edge:
            dynamic = [c.kind in ("A", "B") or "kappa" in c.kind for c in self._box.table.all]
            flags[(flags == "") & np.array(dynamic)] = "on a bound"
        matrix[flags != ""] = matrix[:, flags != ""] = np.nan
        return Covariance(matrix, list(flags))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw coefficients from the estimates' normal approximation, among stable models.

        A weak prior of one large change for each coordinate keeps flat directions finite.
        """
        values, vectors = np.linalg.eigh(self._hessian)
        root = (vectors / np.sqrt(np.abs(values) + 1.0)) @ vectors.T
        noise = rng.standard_normal((count // 2, len(values))) @ root
        box, objective, draws = self._box, self._objective, []
        objective.guarded = self._guarded
        for offset in np.stack([noise, -noise], axis=1).reshape(2 * len(noise), -1):
            for shrink in [*0.7 ** np.arange(12), 0.0]:
                z = self._z.copy()
                z[self._inside] += shrink * offset
                z = np.clip(z, box.lower, box.upper)
                if objective.value(z) < math.inf:
                    break
            draws.append(box.coefficients(z))
        objective.guarded = False
        return np.array(draws)


def _partial_inverse(matrix: Array) -> tuple[Array, Mask]:
    """Invert over the well-determined directions; also flag the coordinates that others touch."""
    diagonal = np.diag(matrix)
    flat = ~(diagonal > 1e-6)
    scale = np.where(flat, 0.0, 1 / np.sqrt(np.where(flat, 1.0, diagonal)))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    good = values > 1e-8
    inverse = (vectors[:, good] / values[good]) @ vectors[:, good].T
    return inverse * np.outer(scale, scale), flat | ((vectors[:, ~good] ** 2).sum(axis=1) > 1e-4)
