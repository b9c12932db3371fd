"""One fitted series with its labels: fitting, updating and reading a horizon."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.track import Recipe, Track
from sktime_gas.engine.limits import MAX_HORIZON, check_limit
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.rows import Rows
from sktime_gas.tables.calendar import NOWHERE, Calendar
from sktime_gas.tables.times import Labelled, Times

_HOLIDAY_SHARE = 0.15


class Request(NamedTuple):
    """What to forecast and how."""

    horizon: pd.Index
    relative: bool
    n_paths: int
    uncertain: bool


@contextmanager
def naming_rows(calendar: Calendar) -> Iterator[None]:
    """Put the row's label into any error that the engine raises about a row."""
    try:
        yield
    except RowError as error:
        label = calendar.names(calendar.stamps_at(np.array([error.row])))
        raise ValueError(error.at(label)) from None


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """A track and its calendar. Neither changes, so copies can share them."""

    calendar: Calendar
    track: Track

    def __deepcopy__(self, memo: Any) -> "FittedSeries":
        return self

    @classmethod
    def fit(
        cls,
        y: Labelled,
        X: Labelled | None,
        seed: tuple[int, ...],
        recipe: Recipe,
        regressors: tuple[str, ...],
    ) -> "FittedSeries":
        """Estimate on a series."""
        calendar, rows = Calendar.of(y.time)
        values = np.full((len(calendar), 1 + len(regressors)), np.nan)
        _fill(values, calendar, 0, rows, y, X, regressors)
        with naming_rows(calendar):
            return cls(calendar, Track.fitted(recipe, regressors, Rows(values), len(values), seed))

    def updated(self, y: Labelled, X: Labelled | None, recipe: Recipe | None) -> "FittedSeries":
        """Merge rows by label and forecast from the last. With a recipe, estimate again."""
        track = self.track
        calendar, rows = self.calendar.including(self.calendar.stamps_of(y.time, "y"))
        start, end = min(int(rows[0]), len(track.data)), int(rows[-1]) + 1
        values = np.full((end - start, 1 + len(track.regressors)), np.nan)
        known = track.data.between(start, end)
        values[: len(known)] = known
        _fill(values, calendar, start, rows, y, X, track.regressors)
        with naming_rows(calendar):
            if recipe is None:
                return FittedSeries(calendar, track.revised(start, values))
            data = track.merge(start, values)
            track = Track.fitted(recipe, track.regressors, data, end, track.seed, track.ensemble)
            return FittedSeries(calendar, track)

    @property
    def history(self) -> IntArray:
        """The stamps of the rows up to the cutoff."""
        return self.calendar.stamps.between(0, self.track.end)

    def last_stamp(self) -> int:
        """Return the stamp of the cutoff."""
        return int(self.calendar.stamps.between(self.track.end - 1, self.track.end)[0])

    def cutoff(self) -> pd.Index:
        """Return the last label before the forecasts, with the calendar's frequency if any."""
        label = self.calendar.labels(np.array([self.last_stamp()]))
        spacing = self.calendar.spacing
        if isinstance(label, pd.DatetimeIndex) and spacing.offset and not spacing.by_row:
            return pd.DatetimeIndex(label, freq=spacing.offset)
        return label

    def forecast(self, request: Request, X: Labelled | None) -> tuple[IntArray, Predictive]:
        """Return the stamps of the horizon, and the forecast of those not before the first row."""
        calendar, track, horizon = self.calendar, self.track, request.horizon
        if X is not None:
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        if request.relative and horizon.dtype.kind in "iu":
            steps, stamps = horizon.to_numpy(dtype=np.int64), None
        else:
            if request.relative:
                cutoff = self.cutoff()[0]
                horizon = pd.Index([cutoff + delay for delay in horizon])
            stamps = calendar.stamps_of(Times.of(horizon), "fh")
            calendar = _allowing_holidays(calendar, stamps)
            rows = calendar.rows_of(stamps)
            if np.any(rows == NOWHERE):
                raise ValueError(
                    f"fh has labels that are off the series' calendar: "
                    f"{calendar.names(stamps[rows == NOWHERE])}. Give steps such as fh=[1, 2, 3]."
                )
            steps = rows - (track.end - 1)
        check_limit("The furthest step in fh", np.abs(steps).max(), MAX_HORIZON, "Shorten fh.")
        if stamps is None:
            stamps = calendar.stamps_at(steps + track.end - 1)
        future = self._future_regressors(calendar, max(int(steps[-1]), 0), X)
        steps = steps[steps > -track.end]
        return stamps, Predictive(track, steps, future, request.n_paths, request.uncertain)

    def _future_regressors(self, calendar: Calendar, count: int, X: Labelled | None) -> Array:
        track = self.track
        values = np.full((count, len(track.regressors)), np.nan)
        if values.size:
            stamps = calendar.stamps_at(np.arange(track.end, track.end + count))
            _align(values, stamps, calendar, X)
            if (lacking := np.isnan(values).any(axis=1)).any():
                raise ValueError(
                    f"X is missing or NaN at the future rows {calendar.names(stamps[lacking])}. "
                    f"Pass X with the columns {list(track.regressors)} for every step up to the "
                    "last in fh; in a backtest, use an fh without gaps. An array is numbered "
                    "from 0, so it needs the training rows too."
                )
        return values


def _allowing_holidays(calendar: Calendar, stamps: IntArray) -> Calendar:
    """Take dates that nearly fill the coming trading days as the next rows, holidays aside."""
    later = stamps[stamps > calendar.stamps.between(len(calendar) - 1)[0]]
    if not calendar.spacing.by_row or not len(later):
        return calendar
    rows = calendar.rows_of(later)
    if calendar.spacing.weekdays and np.any(rows == NOWHERE):
        return calendar
    skipped = int(rows[-1]) + 1 - len(calendar) - len(later)
    sessions = max(len(calendar.spacing.times), 1)
    nearly_full = len(later) > 1 and skipped <= sessions + _HOLIDAY_SHARE * len(later)
    return calendar.expecting(later) if nearly_full or not calendar.spacing.weekdays else calendar


def _align(values: Array, stamps: IntArray, calendar: Calendar, X: Labelled | None) -> None:
    """Copy X's rows into those of `values` that have the same label."""
    if X is not None:
        offered = calendar.stamps_of(X.time, "X")
        nearest = np.minimum(np.searchsorted(offered, stamps), len(offered) - 1)
        found = offered[nearest] == stamps
        values[found] = X.values[nearest[found]]


def _fill(
    values: Array,
    calendar: Calendar,
    start: int,
    rows: IntArray,
    y: Labelled,
    X: Labelled | None,
    regressors: tuple[str, ...],
) -> None:
    """Write y and X into the rows from `start`, and insist on X wherever y is observed."""
    values[rows - start, 0] = y.values
    if not regressors:
        return
    stamps = calendar.stamps.between(start, start + len(values))
    _align(values[:, 1:], stamps, calendar, X)
    lacking = np.isnan(values[:, 1:]) & ~np.isnan(values[:, :1])
    if lacking.any():
        columns = [regressors[j] for j in np.flatnonzero(lacking.any(axis=0))]
        raise ValueError(
            f"X is missing or NaN in the columns {columns} at the rows "
            f"{calendar.names(stamps[lacking.any(axis=1)])}, where y is observed. "
            "Give those values, or set y to NaN there."
        )
