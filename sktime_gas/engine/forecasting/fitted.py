"""How a series that has been fitted takes new rows, and what it remembers to do so quickly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray, Mask
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.forecasting.history import History
from sktime_gas.engine.jit.step import LOG_DENSITY
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.timeline import Timeline

_ROWS_TO_KEEP_STATES = 10  # for each row of padding; with fewer, the states would rival the data


@dataclass(frozen=True, eq=False)
class Fitted(History, ABC):
    """A history with estimates. An update returns a new one, so a failed update harms nothing.

    `last_states` is a cache: the last rows of a model's tape before the origin, from which its
    filter goes on without reading the earlier rows again.
    """

    last_states: dict[Model, Array] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def model(self) -> Model:
        """The model whose parameters and scores are shown to the user."""

    @property
    @abstractmethod
    def description(self) -> str:
        """What a warning calls the model, if anything."""

    @abstractmethod
    def tape(self, future: Array | None = None) -> Array:
        """Return the model's tape from the first row, and on through future rows of X."""

    @abstractmethod
    def regressor_memory(self) -> tuple[Mask, float]:
        """Tell which columns of X have an effect, and for how many later rows it lasts."""

    @abstractmethod
    def _with_specs(self, change: Callable[[Spec], Spec]) -> Self:
        """Apply `change` to the structure of what was fitted. Return self if nothing changes."""

    @abstractmethod
    def _filtered(self, data: ChunkedArray, y: Array, X: Array) -> Self:
        """Filter the rows y and X of `data` that follow the origin, and move it past them."""

    def needed_regressors(self, steps: IntArray) -> Mask:
        """Tell, by future step and column, which values of X the forecasts at `steps` depend on."""
        steps, (used, memory) = steps[steps > 0], self.regressor_memory()
        rows = np.arange(1, steps.max(initial=0) + 1)
        return (steps[np.searchsorted(steps, rows)] - rows <= memory)[:, None] & used

    def following(self, timeline: Timeline, stop: int) -> Self:
        """Return the series on a longer timeline, with its seasons' places known up to `stop`."""
        start, stop = len(self.timeline), max(stop, len(timeline))
        moved = self
        if stop > start:
            moved = self._with_specs(lambda spec: spec.extended(timeline, start, stop))
        return moved if timeline is self.timeline else replace(moved, timeline=timeline)

    @cached_property
    def at_last_observation(self) -> Self:
        """The series with its origin before any missing last rows."""
        return self.rewound(self.n_missing_at_end)

    def rewound(self, rows: int) -> Self:
        """Return the series with its origin so many rows earlier."""
        return replace(self, end=self.end - rows, last_states={})

    def updated(self, start: int, values: Array) -> Self:
        """Merge rows from `start`, move the origin past them, and filter from the first change."""
        old, end = self.data.between(start, start + len(values)), start + len(values)
        shared = values[: len(old)]
        same = ((old == shared) | (np.isnan(old) & np.isnan(shared))).all(axis=1)
        row = start + (len(old) if same.all() else int(same.argmin()))
        if row == end == self.end:
            return self
        data = self.data if row == end else self.merge(row, values[row - start :])
        base = self if row >= self.end else replace(self, end=row, last_states={})
        new = data.between(base.end, end)
        has_gap = np.isnan(new[:, 0]).any() or (base.end and base.n_missing_at_end)

        def restarted(spec: Spec) -> Spec:
            if spec.long_gap and (has_gap or spec.restarts):
                return spec.with_restarts(data.between(0, end)[:, 0])
            return spec

        return base._with_specs(restarted)._filtered(
            data, new[:, 0], base.filled(new[:, self.n_targets :])
        )

    def _remember(self, model: Model, tape: Array) -> None:
        """Keep a model's last states, which are the padding of this tape from the origin."""
        if self.end > _ROWS_TO_KEEP_STATES * (pad := model.recursion.plan.pad):
            self.last_states[model] = tape[:pad].copy()

    def _respecified(self, fit: Fit, spec: Spec, last_states: dict[Model, Array]) -> Fit:
        """Return a fit with another spec, and put its states in `last_states` if they hold."""
        old = fit.model
        model = old if spec is old.spec else replace(old, spec=spec)
        states = self.last_states.get(old, np.empty(0))
        if len(states) == model.recursion.plan.pad and spec.restarts == old.spec.restarts:
            last_states[model] = states
        return fit if model is old else replace(fit, model=model)


def check_overflow(new_rows: Array) -> None:
    """Warn if these rows of a tape hold a value that has no likelihood."""
    if np.isinf(new_rows[:, LOG_DENSITY]).any():
        warn(
            "A new value of y is beyond the end of the fitted distribution, or so far out that its "
            "density cannot be computed. The filter goes on, but the log-likelihood is -inf. Check "
            "the new rows, or estimate the coefficients again."
        )
