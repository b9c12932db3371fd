"""The curvature of the likelihood of vectors: roughly for the search, and exactly for inference."""

from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.inference import Covariance, delta_method
from sktime_gas.engine.limits import MAX_COEFFICIENTS, check_limit
from sktime_gas.engine.multivariate.vector_families import Dirichlet
from sktime_gas.engine.multivariate.vector_model import LOADING_ROW
from sktime_gas.engine.multivariate.vector_objective import LOADINGS, VectorObjective
from sktime_gas.engine.multivariate.vector_steps import INFORMATION, LINEAR, PROBABILITY

_STEP = 1e-3  # of a central difference, in rough standard errors


class Whitening:
    """A linear map to those changes of a point that have about unit curvature.

    The curvature is Gauss and Newton's: the information times the squared changes of the strengths.
    Each part's own coordinates form a block, and each shared one stands alone. Weak priors keep the
    steps in scale for a rare part, or for a start that is soon forgotten.
    """

    def __init__(self, objective: VectorObjective, point: Array) -> None:
        self._objective, self._point, self._run = objective, point, objective.run(point)
        self._information, slots = self._run.memos[:, INFORMATION], objective.structure.slots
        self._own, self._scales = slots[objective.structure.is_own], np.zeros(len(point))
        self._roots = np.linalg.inv(np.linalg.cholesky(self._blocks()))
        for slot in np.setdiff1d(np.flatnonzero(objective.free), self._own):
            self._scales[slot] = 1 / np.sqrt(self._shared_curvature(slot) or 1.0)

    def _blocks(self) -> Array:
        """Return (parts, own, own), from a linear filter of a change in each own coordinate."""
        objective, structure = self._objective, self._objective.structure
        extended, slopes = objective.extended(self._point)
        dynamics = np.zeros(extended.shape)
        rows = [*structure.rows(*LOADINGS, "B", "damping"), len(structure.table)]  # and the 1
        dynamics[rows] = extended[rows]
        responses = self._information ** (1 - structure.spec.scaling) * (self._information > 0)
        responses = np.minimum(responses, 1 / max(extended[LOADING_ROW, 0], 1e-9))
        runs = (
            structure.run(dynamics + slopes[:, row], responses, objective.X, None, LINEAR)
            for row in np.flatnonzero(structure.is_own)
        )
        changes = np.array([run.strengths for run in runs]) * objective.free[self._own][:, None]
        changes = changes.transpose(2, 0, 1)
        blocks = (changes * self._information.T[:, None]) @ changes.swapaxes(1, 2)
        prior = 0.3 * np.square(changes).max(axis=2) + 1e-9 * np.einsum("kii->ki", blocks)
        return blocks + np.where(prior > 0, prior, 1.0)[..., None] * np.eye(len(self._own))

    def _shared_curvature(self, slot: int) -> float:
        objective, structure, point = self._objective, self._objective.structure, self._point
        if slot == structure.slots[-1, 0]:  # the precision, of which small counts say little
            shown = objective.sizes / (objective.sizes + np.exp(point[slot]))
            rows = len(shown) if isinstance(structure.family, Dirichlet) else shown @ shown
            return float(rows * (len(objective.usual) - 1) / 2 + 0.01)
        moved = objective.run(point + 1e-7 * (np.arange(len(point)) == slot))
        change = (moved.strengths - self._run.strengths) / 1e-7
        change -= (self._run.memos[:, PROBABILITY] * change).sum(axis=1, keepdims=True)
        is_effect = slot in structure.slots[structure.rows("beta")]
        prior = np.square(change).max() if is_effect else 4.0
        return float((self._information * change**2).sum() + prior)

    def __call__(self, values: Array, transposed: bool = False) -> Array:
        """Return a change of the point or, if `transposed`, a gradient in the new coordinates."""
        result, subscripts = values * self._scales, "kij,jk->ik" if transposed else "kji,jk->ik"
        result[self._own] = np.einsum(subscripts, self._roots, values[self._own])
        return result * self._objective.free


def vector_covariance(objective: VectorObjective, kind: str) -> Covariance:
    """Return the covariance of the coefficients of an objective's model."""
    remedy = "Read the estimates from coef_, or use fewer parts, seasons or regressors."
    check_limit("The number of standard errors", objective.n_free, MAX_COEFFICIENTS, remedy)
    point, free = objective.locate(objective.model.coef), objective.free
    inside = free & (point > objective.lower + 1e-6) & (point < objective.upper - 1e-6)
    moving = inside.copy()  # only the differences between parts count, so the largest stays put
    moving[objective.structure.slots[objective.centred, objective.usual.argmax()]] = False
    whitening = Whitening(objective, point)
    steps = np.reshape([*map(whitening, np.eye(len(point))[moving])], (-1, len(point)))

    def slopes(function: Callable[[Array], Array], length: int) -> Array:
        changes = [function(point + step) - function(point - step) for step in _STEP * steps]
        return np.reshape(changes, (-1, length)) / (2 * _STEP)

    scores: Array = np.zeros((len(steps), 0))
    if kind != "hessian":
        scores = slopes(lambda at: objective.run(at).log_densities, len(objective.y))
    information = products = scores @ scores.T
    if kind != "opg":
        hessian = slopes(lambda at: objective.value_and_gradient(at)[1], len(point)) @ steps.T
        information = np.nan_to_num(hessian + hessian.T) / 2
    starts = steps[:, len(objective.structure.shown) :]
    information = information + 0.01 * starts @ starts.T  # one that is forgotten must not count
    flags = np.where(inside, "", np.where(free, "on a bound", "fixed"))
    jacobian = slopes(objective.coefficients, len(point)).T
    return delta_method(kind, information, products, jacobian, flags)
