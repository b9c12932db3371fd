"""The likelihood of a model of vectors, in coordinates that suit a search.

A *point* has a coordinate for each labelled coefficient, and is laid out as they are.
"""

from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array, Mask, Value
from sktime_gas.engine.estimation.coordinates import DAMPING, LARGEST_PERSISTENCE
from sktime_gas.engine.estimation.safeguards import MODERATE_GAINS
from sktime_gas.engine.multivariate.vector_families import Dirichlet, PlackettLuce
from sktime_gas.engine.multivariate.vector_model import VectorModel, VectorRun

LOADINGS = ("A", "kappa_level", "kappa_slope", "kappa_season")
_LARGEST_GAIN = 1.9  # from 2 on, a step overshoots by more than the error that it corrects
_IMAGINARY = 1e-30
_DRIFT_PENALTY, _SEASON_SD = 100.0, 1.0
_FORGETTING = 12.0  # the log of how much a disturbance must shrink over the sample, at lag 1


def _is_stationary(ar: Array) -> bool:
    """Tell whether an autoregression is stationary, by the Durbin-Levinson recursion in reverse.

    It stops once the coefficients' sizes sum to less than 1, which is sufficient.
    """
    while np.abs(ar).sum() >= 1:
        if abs(ar[-1]) >= 1:
            return False
        ar = (ar[:-1] + ar[-1] * ar[-2::-1]) / (1 - ar[-1] ** 2)
    return True


class VectorObjective:
    """Minus the log-likelihood of a model's free coefficients. The others keep its values.

    As in `Coordinates`, an intercept is searched through the long-run mean or the drift that it
    implies. The first A and the first B stand for the sums of their kinds. A loading is in units
    that make it the share of an error that it corrects, whatever the scaling and the precision.
    """

    def __init__(self, model: VectorModel, free: Mask, y: Array, X: Array) -> None:
        self.model, self.free, self.structure = model, free, model.structure
        self.y, self.X = model.family.prepared(y), model.design.by_part(X)
        self.observed = np.isfinite(self.y).any(axis=1)
        self._whole = np.array([row.all() for row in free[self.structure.slots]])  # none is fixed
        self.centred = self._whole & self.structure.is_own
        self.n_free = int(free.sum() - self.centred.sum())
        # Each row's own estimate of the probabilities, on which the strengths are centred.
        values = self.y[self.observed]
        if isinstance(model.family, Dirichlet):
            values = np.exp(-np.abs(values))
        elif isinstance(model.family, PlackettLuce):
            values = 1 + 0 * values
        self.sizes, present, rows = np.nansum(values, axis=1), np.isfinite(values), len(values)
        self.shares = np.nan_to_num(values) / self.sizes[:, None]
        self.size = float(np.median(self.sizes)) if rows else 1.0
        usual = self.shares.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        usual = np.maximum(usual, 0.5 / max(self.sizes.sum(), 1) * (usual == 0))
        # A part that has not yet taken part is taken for an average one.
        is_new = ~present.any(axis=0) & bool(rows)
        self.usual = np.where(is_new, np.exp(np.log(usual[~is_new]).mean()), usual)
        logs = np.log(np.where(values == 0, 0.5, values) / self.sizes[:, None])
        log_usual = np.log(self.usual)
        logs = np.vstack([logs, log_usual])
        self._highest = np.fmax.reduce(logs) - log_usual
        self._range = self._highest + log_usual - np.fmin.reduce(logs)
        self.lower, self.upper = self._bounds()
        spec, lags = model.spec, self.structure.rows("A", "B")
        self.drifts = bool(spec.fitted_starts) or spec.initialization != "before"
        self.has_several_lags = spec.largest_lag > 1 and self._whole[lags].all()
        # Slower filters fit the first rows by their start, and forecast badly.
        self.largest_root = np.exp(-_FORGETTING / max(rows * spec.largest_lag, 1))

    def _bounds(self) -> tuple[Array, Array]:
        structure, family = self.structure, self.model.family
        ends = np.tile([-np.inf, np.inf], (len(structure.slots), 1))
        for kind, largest in MODERATE_GAINS.items():
            ends[structure.rows(kind)] = 0.0, largest
        ends[self._summed("A")[:1]] = 0.0, _LARGEST_GAIN - len(structure.rows("kappa_level"))
        ends[self._summed("B")[:1]] = 0.0, LARGEST_PERSISTENCE
        ends[structure.rows("damping")] = DAMPING
        # Counts are then within 0.1% of the multinomial's variance.
        largest = 1e10 if isinstance(family, Dirichlet) else 1e3 * self.sizes.max(initial=1)
        ends[-1] = np.log([1e-3, largest])
        bounds = np.empty((len(self.free), 2))
        bounds[structure.slots] = ends[:, None]
        return bounds[:, 0], bounds[:, 1]

    def _summed(self, kind: str) -> list[int]:
        rows = self.structure.rows(kind)
        return rows if self._whole[rows].all() else []

    def _free_rows(self, *kinds: str) -> list[int]:
        return [row for row in self.structure.rows(*kinds) if self._whole[row]]

    def _unit(self, log_precision: Array) -> Any:
        at = np.exp(log_precision), self.usual.max(), self.size
        return self.model.family.information(*at) ** (self.model.spec.scaling - 1)

    def _intercepts(self, matrix: Array) -> list[tuple[int, Any, Any]]:
        """List the rows that are ``scale * coordinate + offset``, given the other rows."""
        gap, shift = self.structure.gap_and_shift(matrix, self.model.means)
        lingers = self.model.spec.joint and self.structure.rows("B")
        scale, centre = (1.0, np.log(self.usual) * gap) if self.drifts else (gap, 0.0)
        offset = centre - shift * (1.0 if lingers else gap)
        rows = [(row, scale, offset) for row in self._free_rows("omega")]
        first_values = [] if lingers else self._free_rows("level0", "start")
        return rows + [(row, 1.0, -shift) for row in first_values]

    def _matrix(self, coordinates: Array) -> Array:
        """Return the coefficients. Each column follows from its own coordinates alone."""
        matrix = coordinates.copy()
        for rows in filter(None, map(self._summed, "AB")):
            matrix[rows[0]] -= matrix[rows[1:]].sum(axis=0)
        matrix[self._free_rows(*LOADINGS)] *= self._unit(matrix[-1])
        for row, scale, offset in self._intercepts(matrix):
            matrix[row] = scale * matrix[row] + offset
        return matrix

    def locate(self, coef: Array) -> Array:
        """Return the point of these coefficients, or the nearest one within the bounds."""
        matrix = coef[self.structure.slots]
        for row, scale, offset in self._intercepts(matrix):
            matrix[row] = (matrix[row] - offset) / scale
        matrix[self._free_rows(*LOADINGS)] /= self._unit(matrix[-1])
        for rows in filter(None, map(self._summed, "AB")):
            matrix[rows[0]] = matrix[rows].sum(axis=0)
        return self.point(matrix)

    def point(self, coordinates: Array) -> Array:
        """Return the point of a matrix of coordinates, within the bounds and with what is fixed."""
        point = np.empty(len(self.free))
        point[self.structure.slots] = coordinates
        return np.where(self.free, np.clip(point, self.lower, self.upper), self.model.coef)

    def coefficients(self, point: Array) -> Array:
        """Return the labelled coefficients. Those that all parts estimate add up to zero."""
        slots, coef = self.structure.slots, np.empty(len(point))
        matrix = self._matrix(point[slots])
        matrix[self.centred] -= matrix[self.centred].mean(axis=1, keepdims=True)
        coef[slots] = matrix
        return coef

    def extended(self, point: Array) -> tuple[Array, Array]:
        """Return the extended coefficients, and their slopes (extended, rows, parts).

        The slopes come from a complex step in each row of coordinates.
        """
        coordinates = point[self.structure.slots]
        moved = coordinates[:, None] + 1j * _IMAGINARY * np.eye(len(coordinates))[..., None]
        extended = self.structure.extended(self._matrix(moved), self.model.means)
        return extended[:, 0].real, extended.imag / _IMAGINARY

    def run(self, point: Array) -> VectorRun:
        """Filter the sample at a point."""
        matrix = self._matrix(point[self.structure.slots])
        extended = self.structure.extended(matrix, self.model.means)
        return self.structure.run(extended, self.y, self.X, self.model.initial)

    def is_stable(self, point: Array, largest_root: float) -> bool:
        """Tell whether several lags are stationary, and the filter forgets at least this fast.

        Near its path, a disturbance follows the autoregression with the coefficients B - A / unit.
        """
        if not self.has_several_lags:
            return True
        structure, matrix = self.structure, self._matrix(point[self.structure.slots])
        lags = np.zeros((2, self.model.spec.largest_lag))
        for own, kind in zip(lags, "AB", strict=True):
            rows = structure.rows(kind)
            own[[structure.table.all[row].detail - 1 for row in rows]] = matrix[rows, 0]
        feedback = lags[1] - lags[0] / self._unit(matrix[-1, 0])
        faster = feedback / largest_root ** np.arange(1, len(feedback) + 1)
        return _is_stationary(lags[1]) and _is_stationary(faster)

    def _penalty(self, point: Array) -> tuple[float, Array]:
        """Return a penalty that stops a launch from explaining too much, and its gradient.

        The seasons' first states have a weak normal prior. A drift may lead to a long-run mean as
        high as its part's highest share, and beyond that cross the range of its log shares once
        over the sample. A steeper one only offsets shocks, and would run on without them.
        """
        slots, gradient, n = self.structure.slots, np.zeros(len(point)), len(self.sizes)
        weights, seasons = self.usual / self.usual.sum(), slots[self._free_rows("season0")]
        states = (point[seasons] - point[seasons] @ weights[:, None]) / _SEASON_SD
        gradient[seasons] = (states - weights * states.sum(axis=1, keepdims=True)) / _SEASON_SD
        value = float(np.square(states).sum() / 2)
        for drifts in slots[self._free_rows("omega") * bool(self.model.spec.fitted_starts)]:
            gap = self.structure.gap_and_shift(self._matrix(point[slots]), self.model.means)[0]
            beyond_mean = point[drifts] - weights @ point[drifts] - gap * self._highest
            excess = np.maximum(n * beyond_mean - self._range, 0.0)
            slopes = 2 * _DRIFT_PENALTY * n * excess
            gradient[drifts] = slopes - weights * slopes.sum()
            gradient[slots[self._summed("B")[:1], 0]] = slopes @ self._highest
            value += _DRIFT_PENALTY * excess @ excess
        return value, gradient

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Return the objective, which is infinite where the model is invalid, and its gradient."""
        structure = self.structure
        with np.errstate(all="ignore"):
            extended, slopes = self.extended(point)
            run = structure.run(extended, self.y, self.X, self.model.initial)
            by_cell = np.einsum("ek,erk->rk", structure.gradient(extended, self.y, run), slopes)
            gradient: Value = -np.bincount(structure.slots.ravel(), by_cell.ravel()) * self.free
            penalty, by_penalty = self._penalty(point)
            value, gradient = penalty - float(run.log_densities.sum()), gradient + by_penalty
        is_valid = np.isfinite(value + gradient.sum()) and self.is_stable(point, self.largest_root)
        return value if is_valid else np.inf, gradient
