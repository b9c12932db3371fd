"""The rows of one series, and what follows from them without any model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray
from sktime_gas.engine.model.timeline import Timeline

# Independent random streams under one series' seed.
PATHS, COEFFICIENTS, IN_SAMPLE, RESIDUALS, BOOTSTRAP = range(5)
_RECENT_ROWS = 1000


@dataclass(frozen=True, eq=False)
class History:
    """A series' values, one row for each period. It never changes."""

    regressors: tuple[str, ...]
    data: ChunkedArray  # y, any parts that add up to it, then the regressors; NaN where missing
    fill_values: Array  # stands in for a missing regressor
    end: int  # forecasts use the rows before this one, which is called the origin
    n_estimated: int  # and the coefficients are estimated on the rows before this one
    seed: tuple[int, ...]
    timeline: Timeline

    def arrays(self, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """Return y and X for these rows, up to the origin by default. X has no gaps."""
        values = self.data.between(start, self.end if stop is None else stop)
        return values[:, 0], self.filled(values[:, self.n_targets :])

    @property
    def n_targets(self) -> int:
        """The columns of the data before the regressors."""
        return self.data.width - len(self.regressors)

    def targets(self, start: int = 0, stop: int | None = None) -> Array:
        """Return what the user gave as y in these rows: its one column, or else its parts."""
        values = self.data.between(start, self.end if stop is None else stop)
        return values[:, int(self.n_targets > 1) : self.n_targets]

    def filled(self, X: Array) -> Array:
        """Return rows of X with the fill values in their gaps."""
        return np.where(np.isnan(X), self.fill_values, X) if X.size else X

    def merge(self, start: int, values: Array) -> ChunkedArray:
        """Return the data with the rows from `start` replaced or added."""
        after = self.data.between(start + len(values))
        return self.data.ending_with(start, np.concatenate([values, after]))

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])

    @property
    def recent(self) -> Array:
        """The last values of y before the origin."""
        return self.data.between(max(self.end - _RECENT_ROWS, 0), self.end)[:, 0]

    @cached_property
    def n_obs(self) -> int:
        return int(np.isfinite(self.arrays()[0]).sum())

    @cached_property
    def n_missing_at_end(self) -> int:
        """The rows between the last observation and the origin, or 0 if there is no observation."""
        if not np.isnan(self.data.between(self.end - 1, self.end)[0, 0]):
            return 0
        return int(np.isfinite(self.arrays()[0])[::-1].argmax())

    @cached_property
    def extent(self) -> Array:
        """The least and the largest of y and of each regressor, in the rows of the estimation."""
        values = self.data.between(0, self.n_estimated)
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    @cached_property
    def typical_change(self) -> float:
        """The root mean square of the recent changes in y, or 0 if none is known."""
        changes = np.diff(self.recent[~np.isnan(self.recent)])
        return float(np.hypot.reduce(changes, initial=0.0) / np.sqrt(max(len(changes), 1)))


def history_up_to(
    end: int,
    data: ChunkedArray,
    regressors: tuple[str, ...],
    seed: tuple[int, ...],
    timeline: Timeline,
) -> History:
    """Return a series to estimate on its rows before `end`, whose means fill the gaps in X."""
    means = (
        _column_means(data.between(0, end)[:, -len(regressors) :]) if regressors else np.empty(0)
    )
    return History(regressors, data, means, end, end, seed, timeline)


def _column_means(X: Array) -> Array:
    """Average what is known. Measuring from the least value keeps a constant column exact."""
    least = np.nan_to_num(np.fmin.reduce(X))
    return least + np.nansum(X - least, axis=0) / np.maximum(np.isfinite(X).sum(axis=0), 1)
