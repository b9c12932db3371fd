"""Fits and updates series: their labelled values are put in rows, and given to a fitter."""

import contextlib
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.unknown_regressors import continued, persistence_of
from sktime_gas.automatic.pool import Pool
from sktime_gas.automatic.search.model_search import ModelSearch
from sktime_gas.automatic.series.data_types import launch_row
from sktime_gas.automatic.series.groups import SearchData
from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.frequency import Frequency
from sktime_gas.calendars.horizon import ForecastRequest, steps_of
from sktime_gas.calendars.index_checks import check_index
from sktime_gas.calendars.labels import LabelledArray
from sktime_gas.calendars.seasons import CalendarTimeline
from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.estimation.single_model import SingleModelFitter
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.history import History, history_up_to
from sktime_gas.engine.messages import Attempt, attempt, result_of, warn
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.known import checked_known
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.vector_fitter import VectorFit, VectorFitter
from sktime_gas.panel.series import FittedSeries, check_rows, copy_by_label, naming_rows

Fitter = SingleModelFitter | ModelSearch | VectorFitter
_FITTED: dict[type, Any] = {Fit: FittedFilter, VectorFit: FittedVectors, Ensemble: FittedEnsemble}
Calendars = dict[bytes, tuple[CalendarTimeline, IntArray]]  # with each label's row, by the labels


class Unfitted(NamedTuple):
    """A series whose values lie in rows, ready for a fitter."""

    calendar: Calendar
    history: History
    horizon: int | None
    pool: Pool | None
    previous: Model | None = None  # from which a refit starts

    def training_data(self) -> TrainingData:
        """Return what one model is estimated on."""
        history, (y, X) = self.history, self.history.arrays()
        y = history.targets() if history.n_targets > 1 else y
        return TrainingData(y, X, history.timeline, self.previous)

    def search_data(self, until: int | None = None) -> SearchData:
        """Return what the automatic search works on, or its rows up to a stamp."""
        history, rows = self.history, self.history.data.between(0, self.history.end)
        fill_values = history.fill_values
        if until is not None:
            rows = rows[: np.searchsorted(self.calendar.stamps.between(), until, "right")]
            fill_values = known_mean(rows[:, 1:].T)[:, 0]
        persistence = persistence_of(rows[:, 1:])
        X = continued(rows[:, 1:], fill_values, persistence)[0]
        launch = launch_row(rows[:, 0])
        y = np.r_[np.full(launch, np.nan), rows[launch:, 0]]
        return SearchData(y, X, history.timeline, self.horizon, self.pool, persistence, launch)

    def fitted(self, found: Attempt) -> FittedSeries:
        """Return the series with what a fitter has found, or raise the fitter's error."""
        with naming_rows(self.calendar):
            estimates = result_of(found)
        kind = _FITTED[type(estimates)]
        rows = [getattr(self.history, field.name) for field in fields(History)]
        return FittedSeries(self.calendar, kind(*rows, estimates), self.horizon)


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

    @property
    def last_stamp(self) -> int:
        """Where the series ends."""
        return int(self.y.time.stamps[-1])

    def align(self, fitter: Fitter | None, calendars: Calendars) -> Unfitted:
        """Put its values in rows. Series with the same labels share one of the `calendars`."""
        y, is_automatic = self.y, isinstance(fitter, ModelSearch)
        check_rows(y, "y")
        if (labels := y.time.stamps.tobytes()) not in calendars:
            calendar, rows = Calendar.of(y.time, self.usual)
            if isinstance(fitter, ModelSearch) and fitter.closures is not None:
                calendar = calendar.closed_on(fitter.closures)
            calendars[labels] = CalendarTimeline(calendar), rows
        timeline, rows = calendars[labels]
        calendar = timeline.calendar
        targets = y.values.reshape(len(rows), -1)
        check_index(y.time, y.values if y.values.ndim == 1 else np.empty(0), calendar)
        values = np.full((len(calendar), targets.shape[1] + len(self.regressors)), np.nan)
        _fill(values, calendar, 0, rows, y, self.X, self.regressors, is_automatic)
        if isinstance(fitter, SingleModelFitter):
            _check_known(fitter.spec, values, calendar, 0)
        data = ChunkedArray(values)
        history = history_up_to(len(data), data, self.regressors, self.seed, timeline)
        return Unfitted(calendar, history, self._horizon(calendar), self.pool)

    def _horizon(self, calendar: Calendar) -> int | None:
        if self.fh is not None:
            with contextlib.suppress(ValueError):  # predict will say what is wrong with it
                return max(int(steps_of(self.fh, calendar, len(calendar))[1][-1]), 0) or None
        return None


class UpdateTask(NamedTuple):
    """Rows to merge into a fitted series. Unless it is to `refit`, they are only filtered."""

    series: FittedSeries
    y: LabelledArray
    X: LabelledArray | None
    refit: bool = False
    pool: Pool | None = None
    rewinds: bool = True  # whether the series ends at the last of these rows, even if earlier

    @property
    def last_stamp(self) -> int:
        """Where the series ends once the rows are merged."""
        last = int(self.series.calendar.stamps_of(self.y.time[-1:], "y")[0])
        return last if self.rewinds else max(last, self.series.last_stamp())

    @property
    def n_observed(self) -> int:
        """The values that the series has once the rows are merged."""
        series, new = self.series, self.series.calendar.stamps_of(self.y.time, "y")
        kept = (series.history <= self.last_stamp) & ~np.isin(series.history, new)
        return int(np.isfinite(np.r_[series.fitted.arrays()[0][kept], self.y.values]).sum())

    def align(self, fitter: Fitter | None, _: Calendars) -> FittedSeries | Unfitted:
        """Merge the rows by label."""
        series, y, fitted = self.series, self.y, self.series.fitted
        check_rows(y, "y")
        calendar, rows = series.calendar.including(series.calendar.stamps_of(y.time, "y"))
        start, end = min(int(rows[0]), len(fitted.data)), int(rows[-1]) + 1
        end = end if self.rewinds else max(end, fitted.end)
        values = np.full((end - start, fitted.data.width), np.nan)
        known = fitted.data.between(start, end)
        values[: len(known)] = known
        _fill(values, calendar, start, rows, y, self.X, fitted.regressors, series.is_automatic)
        if not series.is_automatic:
            _check_known(fitted.model.spec, values, calendar, start)
        # A series that had no values has no model of its own to keep.
        if not (self.refit or (fitter and self.pool and series.is_empty)):
            with naming_rows(calendar):
                fitted = series.on(calendar).fitted.updated(start, values)
            return replace(series, calendar=calendar, fitted=fitted)
        data, timeline = fitted.merge(start, values), CalendarTimeline(calendar)
        history = history_up_to(end, data, fitted.regressors, fitted.seed, timeline)
        return Unfitted(calendar, history, series.horizon, self.pool, fitted.model)


Task = FitTask | UpdateTask


def fit_batch(fitter: Fitter | None, tasks: list[Task]) -> list[Attempt]:
    """Run tasks, and estimate in one call all that need it. Each result is a `FittedSeries`."""
    calendars: Calendars = {}
    results = [attempt(task.align, fitter, calendars) for task in tasks]
    waiting = {i: own.result for i, own in enumerate(results) if isinstance(own.result, Unfitted)}
    if fitter is None or not waiting:
        return results
    if isinstance(fitter, ModelSearch):
        fits = fitter.fit([series.search_data() for series in waiting.values()])
    else:
        fits = fitter.fit([series.training_data() for series in waiting.values()])
    for (i, series), found in zip(waiting.items(), fits, strict=True):
        fitted = attempt(series.fitted, found)
        results[i] = fitted._replace(messages=results[i].messages + fitted.messages)
    return results


def run_task(task: Task, fitter: Fitter | None = None) -> FittedSeries:
    """Run one task, with its warnings and errors."""
    return result_of(*fit_batch(fitter, [task]))


def _check_known(spec: Spec, values: Array, calendar: Calendar, start: int) -> None:
    """Check any trials or exposure, and let a row that has none count as missing."""
    if spec.known:
        with naming_rows(calendar):
            values[:, 0] = checked_known(spec, values[:, 0], values[:, 1:], start)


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
    seen, width = ~np.isnan(values[:, 0]), values.shape[1] - len(regressors)
    values[rows - start, :width] = y.values.reshape(-1, width)
    if not regressors:
        return
    if X is not None:
        check_rows(X, "X")
    stamps = calendar.stamps.between(start, start + len(values))
    found = copy_by_label(values[:, width:], stamps, calendar, X)
    lacking = np.isnan(values[:, width:]) & ~np.isnan(values[:, :1])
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
