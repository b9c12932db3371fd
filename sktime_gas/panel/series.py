"""One fitted series with its labels: fitting, updating and reading a horizon."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.pool import Pool
from sktime_gas.calendars.calendar import NOWHERE, Calendar
from sktime_gas.calendars.frequency import Frequency
from sktime_gas.calendars.horizon import ForecastRequest, steps_of
from sktime_gas.calendars.index_checks import check_index
from sktime_gas.calendars.labels import LabelledArray
from sktime_gas.calendars.seasons import CalendarTimeline
from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray, Mask
from sktime_gas.engine.estimation.samples import Fitter, TrainingData
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.messages import Attempt, RowError, attempt, warn
from sktime_gas.panel.executor import result_of


@contextlib.contextmanager
def naming_rows(calendar: Calendar) -> Iterator[None]:
    """Put the row's label into any error that the engine raises about a row."""
    try:
        yield
    except RowError as error:
        raise _with_row_label(error, calendar) from None


def _with_row_label(error: RowError, calendar: Calendar) -> ValueError:
    return ValueError(error.at(calendar.names(calendar.stamps_at(np.array([error.row])))))


class FitTask(NamedTuple):
    """A series that has no model yet."""

    y: LabelledArray
    X: LabelledArray | None
    seed: tuple[int, ...]
    regressors: tuple[str, ...]
    usual: Frequency | None  # in its panel
    fh: ForecastRequest | None
    pool: Pool | None = None

    @property
    def n_observed(self) -> int:
        """The values that the series has."""
        return int(np.isfinite(self.y.values).sum())

    def align(
        self, fitter: Fitter, calendars: dict[bytes, tuple[CalendarTimeline, IntArray]]
    ) -> tuple["FittedSeries", TrainingData]:
        """Put its values in rows. Series with the same labels share one of the `calendars`."""
        y, allows_missing_X = self.y, fitter.allows_missing_X
        if (labels := y.time.stamps.tobytes()) not in calendars:
            calendar, rows = Calendar.of(y.time, self.usual)
            if fitter.closures is not None:
                calendar = calendar.closed_on(fitter.closures)
            calendars[labels] = CalendarTimeline(calendar), rows
        timeline, rows = calendars[labels]
        calendar = timeline.calendar
        check_index(y.time, y.values, calendar)
        values = np.full((len(calendar), 1 + len(self.regressors)), np.nan)
        _fill(values, calendar, 0, rows, y, self.X, self.regressors, allows_missing_X)
        data = ChunkedArray(values)
        fitted = FittedFilter.before_estimation(
            self.regressors, data, len(data), self.seed, timeline
        )
        series = FittedSeries(calendar, fitted, self._horizon(calendar), allows_missing_X)
        return series, series.training_data()._replace(pool=self.pool)

    def _horizon(self, calendar: Calendar) -> int | None:
        if self.fh is not None:
            with contextlib.suppress(ValueError):  # predict will say what is wrong with it
                return max(int(steps_of(self.fh, calendar, len(calendar))[1][-1]), 0) or None
        return None


class UpdateTask(NamedTuple):
    """Rows to merge into a fitted series. Unless it is to `refit`, they are only filtered."""

    series: "FittedSeries"
    y: LabelledArray
    X: LabelledArray | None
    refit: bool
    pool: Pool | None = None

    @property
    def n_observed(self) -> int:
        """The values that the series has once the rows are merged."""
        series, new = self.series, self.series.calendar.stamps_of(self.y.time, "y")
        kept = (series.history < new[-1]) & ~np.isin(series.history, new)
        return int(np.isfinite(np.r_[series.fitted.arrays()[0][kept], self.y.values]).sum())

    def align(
        self, fitter: Fitter | None, _: object = None
    ) -> tuple["FittedSeries", TrainingData | None]:
        """Merge the rows by label, and end at the last of them."""
        series, y, fitted = self.series, self.y, self.series.fitted
        calendar, rows = series.calendar.including(series.calendar.stamps_of(y.time, "y"))
        start, end = min(int(rows[0]), len(fitted.data)), int(rows[-1]) + 1
        values = np.full((end - start, 1 + len(fitted.regressors)), np.nan)
        known = fitted.data.between(start, end)
        values[: len(known)] = known
        allows_missing_X = (fitter if fitter and self.refit else series).allows_missing_X
        _fill(values, calendar, start, rows, y, self.X, fitted.regressors, allows_missing_X)
        # A series that had no values has no model of its own to keep.
        if not (self.refit or (fitter and self.pool and series.is_empty)):
            with naming_rows(calendar):
                fitted = series.on(calendar).fitted.updated(start, values)
            return replace(series, calendar=calendar, fitted=fitted), None
        data = fitted.merge(start, values)
        timeline = CalendarTimeline(calendar)
        merged = FittedFilter.before_estimation(fitted.regressors, data, end, fitted.seed, timeline)
        series = FittedSeries(calendar, merged, series.horizon, allows_missing_X)
        return series, series.training_data()._replace(previous=fitted.fit.model, pool=self.pool)


Task = FitTask | UpdateTask


def fit_batch(fitter: Fitter | None, tasks: list[Task]) -> list[Attempt]:
    """Estimate many series in one call of the engine. Each result is a `FittedSeries`."""
    calendars: dict[bytes, tuple[CalendarTimeline, IntArray]] = {}
    results, waiting = list[Attempt](), dict[int, TrainingData]()
    for i, task in enumerate(tasks):
        aligned = attempt(task.align, fitter, calendars)
        series, data = aligned.result or (None, None)
        results.append(aligned._replace(result=series))
        if data is not None:
            waiting[i] = data
    fits = fitter.fit(list(waiting.values())) if fitter and waiting else []
    for i, (models, error, messages) in zip(waiting, fits, strict=True):
        series = results[i].result
        if isinstance(error, RowError):
            error = _with_row_label(error, series.calendar)
        series = None if error else replace(series, fitted=series.fitted.with_models(models))
        results[i] = Attempt(series, error, results[i].messages + messages)
    return results


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """A fitted filter and its calendar. Neither changes, so copies can share them."""

    calendar: Calendar
    fitted: FittedFilter
    horizon: int | None = None  # the furthest step that fit was told of
    allows_missing_X: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether it was fitted with no values, to its pool's distribution."""
        borrowed = self.fitted.ensemble.search_summary.get("borrowed")
        return bool(borrowed and borrowed.get("empty"))

    def training_data(self) -> TrainingData:
        """Return the rows up to the cutoff, as a fitter takes them."""
        return TrainingData(*self.fitted.arrays(), self.fitted.timeline, self.horizon)

    def on(self, calendar: Calendar, stop: int = 0) -> "FittedSeries":
        """Return the series on a longer calendar, ready to forecast its rows or up to `stop`."""
        same = len(calendar) == len(self.calendar)
        timeline = self.fitted.timeline if same else CalendarTimeline(calendar)
        return replace(self, calendar=calendar, fitted=self.fitted.following(timeline, stop))

    def updated(
        self,
        y: LabelledArray,
        X: LabelledArray | None,
        fitter: Fitter | None,
        pool: Pool | None = None,
    ) -> "FittedSeries":
        """Merge rows by label and forecast from the last. With a fitter, estimate again."""
        return result_of(*fit_batch(fitter, [UpdateTask(self, y, X, fitter is not None, pool)]))

    @property
    def history(self) -> IntArray:
        """The stamps of the rows up to the cutoff."""
        return self.calendar.stamps.between(0, self.fitted.end)

    def last_stamp(self) -> int:
        """Return the stamp of the cutoff."""
        return self.calendar.stamp(self.fitted.end - 1)

    def cutoff(self) -> pd.Index:
        """Return the last label before the forecasts, with the calendar's frequency if any."""
        label = self.calendar.labels(np.array([self.last_stamp()]))
        frequency = self.calendar.frequency
        if isinstance(label, pd.DatetimeIndex) and frequency.offset and not frequency.by_row:
            with contextlib.suppress(ValueError):  # it may have its weekday from another series
                label.freq = frequency.offset
        return label

    def forecast(
        self, request: ForecastRequest, X: LabelledArray | None
    ) -> tuple[IntArray, Forecast]:
        """Return the stamps of the horizon, and the forecast of those not before the first row."""
        calendar, fitted = self.calendar, self.fitted
        if X is not None:
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        calendar, steps = steps_of(request, calendar, fitted.end)
        stamps = calendar.stamps_at(steps + fitted.end - 1)
        wanted = np.arange(1, steps[-1] + 1) if request.cumulative and steps[0] > 0 else steps
        future = self._future_regressors(calendar, wanted, X)
        fitted = self.on(calendar, fitted.end + int(steps[-1])).fitted
        steps = steps[steps > -fitted.end]
        simulation = request.n_paths, request.draw_coefficients
        return stamps, Forecast.from_cutoff(fitted, steps, future, *simulation)

    def _future_regressors(
        self, calendar: Calendar, steps: IntArray, X: LabelledArray | None
    ) -> Array:
        """Return X at every step up to the last. It is NaN where it is absent and not needed."""
        fitted, count = self.fitted, max(int(steps[-1]), 0)
        values = np.full((count, len(fitted.regressors)), np.nan)
        if values.size:
            stamps = calendar.stamps_at(np.arange(fitted.end, fitted.end + count))
            _copy_by_label(values, stamps, calendar, X)
            gaps = (np.isnan(values) & fitted.needed_regressors(steps)).any(axis=1)
            if X is not None and self.is_empty:  # it may be launched later than the first step
                return np.where(np.isnan(values), known_mean(X.values.T).T, values)
            # With no future row at all, X was forgotten or is misaligned.
            if gaps.any() and not (self.allows_missing_X and self._has_future_rows(calendar, X)):
                raise ValueError(
                    f"X is missing or NaN at the future rows {calendar.names(stamps[gaps])}. "
                    f"Pass X with the columns {list(fitted.regressors)} for every step in fh, and "
                    "for the steps before them if exog_mode is 'joint' or the forecast is of a "
                    "sum. An array is numbered from 0, so it needs the training rows too."
                )
            if gaps.any():
                warn(
                    f"X is NaN at the future rows {calendar.names(stamps[gaps])}, or lacks them, "
                    "so their forecasts do without those values."
                )
        return values

    def _has_future_rows(self, calendar: Calendar, X: LabelledArray | None) -> bool:
        if X is None:
            return False
        stamps = calendar.stamps_of(X.time, "X")
        return bool(np.any(calendar.rows_of(stamps[stamps > self.last_stamp()]) != NOWHERE))


def _copy_by_label(
    values: Array, stamps: IntArray, calendar: Calendar, X: LabelledArray | None
) -> Mask:
    """Copy X's rows into those of `values` that have the same label, and return which do."""
    if X is None:
        return np.zeros(len(stamps), dtype=bool)
    offered = calendar.stamps_of(X.time, "X")
    nearest = np.minimum(np.searchsorted(offered, stamps), len(offered) - 1)
    found = offered[nearest] == stamps
    values[found] = X.values[nearest[found]]
    return found


def _fill(
    values: Array,
    calendar: Calendar,
    start: int,
    rows: IntArray,
    y: LabelledArray,
    X: LabelledArray | None,
    regressors: tuple[str, ...],
    allows_missing_X: bool,
) -> None:
    """Write y and X into the rows from `start`, and ask for X wherever y is observed."""
    seen = ~np.isnan(values[:, 0])
    values[rows - start, 0] = y.values
    if not regressors:
        return
    stamps = calendar.stamps.between(start, start + len(values))
    found = _copy_by_label(values[:, 1:], stamps, calendar, X)
    lacking = np.isnan(values[:, 1:]) & ~np.isnan(values[:, :1])
    if allows_missing_X:
        lacking &= (lacking.all(axis=1) & ~found & ~seen)[:, None]
        if lacking.any() and (found & ~seen).any():  # else X was forgotten, or is misaligned
            absent = calendar.names(stamps[lacking.any(axis=1)])
            return warn(f"X lacks the rows {absent}, which count as NaN.")
    if lacking.any():
        columns = [regressors[j] for j in np.flatnonzero(lacking.any(axis=0))]
        raise ValueError(
            f"X is missing or NaN in the columns {columns} at the rows "
            f"{calendar.names(stamps[lacking.any(axis=1)])}, where y is observed. "
            "Give those values, or set y to NaN there."
        )
