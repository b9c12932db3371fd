"""One series of vectors with the model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray, Mask
from sktime_gas.engine.estimation.inference import Covariance
from sktime_gas.engine.forecasting.fitted import Fitted
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.multivariate.vector_curvature import vector_covariance
from sktime_gas.engine.multivariate.vector_families import PlackettLuce
from sktime_gas.engine.multivariate.vector_fitter import VectorFit, check_vectors
from sktime_gas.engine.multivariate.vector_model import VectorRun
from sktime_gas.engine.multivariate.vector_objective import VectorObjective

_RECENT_ROWS, _ROWS_A_TEAM = 12, 3


@dataclass(frozen=True, eq=False)
class FittedVectors(Fitted):
    """A history whose y is each row's total, beside its parts. The filter always runs over all."""

    fit: VectorFit

    @property
    def model(self) -> Any:
        """A `VectorModel`, which has the `spec` and the `coef` that panels read of any model."""
        return self.fit.model

    @property
    def description(self) -> str:
        return self.fit.model.description

    @property
    def typical_change(self) -> float:
        """Infinite, so that no median replaces a mean. Parts are bounded, and means must add up."""
        return np.inf

    def run(self, future: Array | None = None) -> VectorRun:
        """Filter from the first row, and on through future rows of X."""
        y, X = self.targets(), self.arrays()[1]
        if future is not None:
            y = np.vstack([y, np.full((len(future), y.shape[1]), np.nan)])
            X = np.vstack([X, future])
        return self.fit.model.filter(y, X)

    @cached_property
    def recent_rows(self) -> Array:
        """The last rows that were observed, which future rows are taken to resemble."""
        y, family = self.targets(), self.fit.model.family
        y = y[np.isfinite(family.prepared(y)).any(axis=1)]
        # Each team plays only now and then.
        count = _RECENT_ROWS + _ROWS_A_TEAM * y.shape[1] * isinstance(family, PlackettLuce)
        return y[-count:] if len(y) else np.ones((1, y.shape[1]))

    @cached_property
    def dropouts(self) -> Array:
        """An offset to each future strength: -inf for a share or count lately absent, or else 0."""
        is_ranking = isinstance(self.fit.model.family, PlackettLuce)
        return np.where(np.isfinite(self.recent_rows).any(axis=0) | is_ranking, 0.0, -np.inf)

    def strengths(self, future: Array | None = None) -> Array:
        """Return the strengths of `run`, with -inf for a share or a count that is absent."""
        f, y = self.run(future).strengths.copy(), self.targets()
        f[self.end :] += self.dropouts
        if not isinstance(self.fit.model.family, PlackettLuce):
            f[: self.end][np.isnan(y) & np.isfinite(y).any(axis=1, keepdims=True)] = -np.inf
        return f

    def tape(self, future: Array | None = None) -> Array:
        return self.run(future).tape[self.fit.model.structure.recursion.plan.pad :]

    def regressor_memory(self) -> tuple[Mask, float]:
        model = self.fit.model
        lingers = model.spec.joint or model.design.total is not None
        return np.ones(len(self.regressors), dtype=bool), np.inf if lingers else 0

    def _with_specs(self, change: Callable[[Spec], Spec]) -> Self:
        model = self.fit.model
        if (spec := change(model.spec)) is model.spec:
            return self
        return replace(self, fit=replace(self.fit, model=replace(model, spec=spec)))

    def _filtered(self, data: ChunkedArray, y: Array, X: Array) -> Self:
        moved = replace(self, data=data, end=self.end + len(y))
        check_vectors(self.fit.model, moved.targets(self.end), X, self.end)
        return moved

    @cached_property
    def log_densities(self) -> Array:
        return self.run().log_densities

    @property
    def loglik(self) -> float:
        return float(self.log_densities.sum())

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance of the coefficients, without any fitted start."""
        model, stop = self.fit.model, self.n_estimated
        totals, X = self.arrays(0, stop)
        model = replace(model, spec=model.spec.with_restarts(totals))
        objective = VectorObjective(model, self.fit.free, self.targets(0, stop), X)
        matrix, flags = vector_covariance(objective, kind)
        n = len(model.structure.shown)
        return Covariance(matrix[:n, :n], flags[:n])
