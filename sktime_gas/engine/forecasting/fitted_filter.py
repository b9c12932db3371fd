"""One series with the one model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray, Mask
from sktime_gas.engine.estimation.inference import Covariance, Curvature
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.forecasting.components import parts_of
from sktime_gas.engine.forecasting.fitted import Fitted, check_overflow
from sktime_gas.engine.forecasting.history import COEFFICIENTS
from sktime_gas.engine.jit.step import LOG_DENSITY
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.simulation import Origin
from sktime_gas.engine.model.specification import Spec

_COEFFICIENT_DRAWS = 400


@dataclass(frozen=True, eq=False)
class FittedFilter(Fitted):
    """A history and its fit, which gives the filtered parameters and the inference."""

    fit: Fit

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def description(self) -> str:
        return self.model.spec.description

    def tape_from(self, start: int, y: Array, X: Array) -> Array:
        """Return the padded tape from row `start`, and on through rows that follow the origin."""
        before = self.last_states.get(self.model) if start == self.end else None
        if before is not None:
            return self.model.filter(y, X, start, before)
        past_y, past_X = self.arrays()
        tape = self.model.filter(np.concatenate([past_y, y]), np.vstack([past_X, X]))
        self._remember(self.model, tape[self.end :])
        return tape[start:]

    def tape(self, future: Array | None = None) -> Array:
        X = self.arrays(0, 0)[1] if future is None else future
        return self.tape_from(0, np.full(len(X), np.nan), X)[self.model.recursion.plan.pad :]

    def regressor_memory(self) -> tuple[Mask, float]:
        spec, used = self.model.spec, np.zeros(len(self.regressors), dtype=bool)
        pairs = zip(self.model.recursion.coefficients.all, self.model.coef, strict=True)
        used[[c.detail for c, value in pairs if c.kind == "beta" and value]] = True
        used[list(spec.known.values())] = True
        lingers = spec.joint and any(spec.equations[i].ar_lags for i in spec.exog_params)
        # A known quantity sets the size of its row's shock.
        lingers = lingers or bool(spec.known and (spec.largest_lag or spec.with_components))
        return used, np.inf if lingers else 0

    def _with_specs(self, change: Callable[[Spec], Spec]) -> Self:
        last_states: dict[Model, Array] = {}
        fit = self._respecified(self.fit, change(self.model.spec), last_states)
        return self if fit is self.fit else replace(self, fit=fit, last_states=last_states)

    def _filtered(self, data: ChunkedArray, y: Array, X: Array) -> Self:
        family = self.model.spec.family
        try:
            check_support(family, y, self.end)
            tape = self.tape_from(self.end, y, X)
        except RowError:
            check_support(family, data.between()[:, 0])  # which suggests a family for all rows
            raise
        check_overflow(tape[len(tape) - len(y) :])
        moved = replace(self, data=data, end=self.end + len(y), last_states={})
        moved._remember(self.model, tape[len(y) :])
        return moved

    @property
    def log_densities(self) -> Array:
        return self.tape()[:, LOG_DENSITY]

    @cached_property
    def loglik(self) -> float:
        return float(self.log_densities.sum())

    def components(self) -> dict[str, Array]:
        """Split the primary parameter, and any other that has components, into parts by row.

        They are on the link scale. The parts of those others are labelled like ``level[sigma2]``.
        """
        spec, tape = self.model.spec, self.tape()
        parts = parts_of(self.model, tape, spec.primary)
        for i in spec.with_components:
            own = parts_of(self.model, tape, i) if i != spec.primary else {}
            parts |= {f"{name}[{spec.names[i]}]": values for name, values in own.items()}
        return parts

    def curvature(self) -> Curvature:
        """Return the likelihood's curvature on the rows that gave the estimates."""
        return Curvature(self.fit, *self.arrays(0, self.n_estimated))

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance of the coefficients, without any fitted start."""
        n = len(self.model.recursion.coefficients.shown)
        if len(self.fit.options.fixed) == n:
            return Covariance(np.full((n, n), np.nan), ["fixed"] * n)
        matrix, flags = self.curvature().covariance(kind)
        return Covariance(matrix[:n, :n], flags[:n])

    @cached_property
    def _coefficient_draws(self) -> Array:
        if self.fit.n_free and not np.isnan(self.arrays(0, self.n_estimated)[0]).all():
            return self.curvature().draw(_COEFFICIENT_DRAWS, self.rng(COEFFICIENTS))
        return self.model.coef[None]

    def _refilter(self, rows: IntArray | slice) -> tuple[Array, Array]:
        """Filter under each draw of the coefficients; return the draws, and these rows of tape."""
        coefs, inputs = self._coefficient_draws, self.arrays()
        logliks, tapes = self.model.filter_variants(coefs, *inputs, rows)
        if (valid := np.isfinite(logliks)).any():  # rows added since may have ruled draws out
            return coefs[valid], tapes[valid]
        return self.model.coef[None], self.model.filter(*inputs)[rows][None]

    def drawn_params(self, steps: IntArray) -> Array:
        """Return the parameters at past steps, of shape (parameters, steps, coefficient draws)."""
        rows = steps + self.end - 1 + self.model.recursion.plan.pad
        return self.model.params(self._refilter(rows)[1])

    def drawn_origin(self) -> Origin:
        """Return where paths start under each draw of the coefficients."""
        coefs, states = self._refilter(slice(-self.model.recursion.plan.pad, None))
        return Origin(self.model, coefs, states, self.end)
