"""One fitted series with its labels: its cutoff, and the forecast that a horizon asks of it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.forecasting.ensemble import Ensemble
from sktime_gas.automatic.forecasting.ensemble_forecast import EnsembleForecast
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.calendars.calendar import NOWHERE, Calendar
from sktime_gas.calendars.horizon import ForecastRequest, steps_of
from sktime_gas.calendars.labels import LabelledArray, format_label
from sktime_gas.calendars.seasons import CalendarTimeline
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.estimation.maximum_likelihood import Fit
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.model_forecast import ModelForecast
from sktime_gas.engine.messages import RowError, warn
from sktime_gas.engine.model.known import checked_known
from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.part_forecast import PartForecast

Estimated = FittedFilter | FittedVectors


@contextlib.contextmanager
def naming_rows(calendar: Calendar) -> Iterator[None]:
    """Put the row's label into any error that the engine raises about a row."""
    try:
        yield
    except RowError as error:
        label = calendar.names(calendar.stamps_at(np.array([error.row])))
        raise ValueError(error.at(label)) from None


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """What was fitted to a series, and its calendar. Neither changes, so copies can share them."""

    calendar: Calendar
    fitted: FittedFilter | FittedEnsemble | FittedVectors
    horizon: int | None = None  # the furthest step that fit was told of

    @property
    def filter(self) -> FittedFilter:
        """The fit of a forecaster that has one model."""
        assert isinstance(self.fitted, FittedFilter)
        return self.fitted

    @property
    def vectors(self) -> FittedVectors:
        """The fit of a multivariate forecaster."""
        assert isinstance(self.fitted, FittedVectors)
        return self.fitted

    @property
    def estimated(self) -> Estimated:
        """The fit of a forecaster that has coefficients and a likelihood."""
        assert not isinstance(self.fitted, FittedEnsemble)
        return self.fitted

    @property
    def ensemble(self) -> Ensemble:
        """The models of an automatic forecaster."""
        assert isinstance(self.fitted, FittedEnsemble)
        return self.fitted.ensemble

    @property
    def is_automatic(self) -> bool:
        """Whether a search chose its models."""
        return isinstance(self.fitted, FittedEnsemble)

    @property
    def estimates(self) -> Fit | Ensemble:
        """What was estimated. It stays the same object for as long as updates leave it alone."""
        return self.ensemble if self.is_automatic else self.filter.fit

    @property
    def is_empty(self) -> bool:
        """Whether it was fitted with no values, to its pool's distribution."""
        borrowed = self.is_automatic and self.ensemble.search_summary.get("borrowed")
        return bool(borrowed and borrowed.get("empty"))

    @property
    def forecast_class(self) -> type[Forecast]:
        """The kind of forecast that it makes."""
        if isinstance(self.fitted, FittedVectors):
            return PartForecast
        return EnsembleForecast if self.is_automatic else ModelForecast

    def in_sample(self, first: int = 0) -> Forecast:
        """Return the one-step forecasts of the rows from `first` up to the cutoff."""
        return self.forecast_class.in_sample(self.fitted, first)

    def on(self, calendar: Calendar, stop: int = 0) -> "FittedSeries":
        """Return the series on a longer calendar, ready to forecast its rows or up to `stop`."""
        same = len(calendar) == len(self.calendar)
        timeline = self.fitted.timeline if same else CalendarTimeline(calendar)
        return replace(self, calendar=calendar, fitted=self.fitted.following(timeline, stop))

    def carried_forward(self, stamps: IntArray, X: LabelledArray | None) -> "FittedSeries":
        """Return the series with missing values at its next rows, which have these stamps."""
        calendar = self.calendar.including(stamps)[0]
        values = np.full((len(stamps), self.fitted.data.width), np.nan)
        if self.fitted.regressors:
            copy_by_label(values[:, self.fitted.n_targets :], stamps, calendar, X)
        series = self.on(calendar)
        return replace(series, fitted=series.fitted.updated(self.fitted.end, values))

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
            check_rows(X, "X")
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        calendar, steps = steps_of(request, calendar, fitted.end)
        stamps = calendar.stamps_at(steps + fitted.end - 1)
        wanted = np.arange(1, steps[-1] + 1) if request.cumulative and steps[0] > 0 else steps
        future = self._future_regressors(calendar, wanted, X)
        if not self.is_automatic and fitted.model.spec.known:
            with naming_rows(calendar):
                checked_known(fitted.model.spec, np.full(len(future), np.nan), future, fitted.end)
        fitted = self.on(calendar, fitted.end + int(steps[-1])).fitted
        steps = steps[steps > -fitted.end]
        simulation = request.n_paths, request.draw_coefficients
        return stamps, self.forecast_class.from_cutoff(fitted, steps, future, *simulation)

    def _future_regressors(
        self, calendar: Calendar, steps: IntArray, X: LabelledArray | None
    ) -> Array:
        """Return X at every step up to the last. It is NaN where it is absent and not needed."""
        fitted, count = self.fitted, max(int(steps[-1]), 0)
        values = np.full((count, len(fitted.regressors)), np.nan)
        if values.size:
            stamps = calendar.stamps_at(np.arange(fitted.end, fitted.end + count))
            copy_by_label(values, stamps, calendar, X)
            gaps = (np.isnan(values) & fitted.needed_regressors(steps)).any(axis=1)
            if X is not None and self.is_empty:  # it may be launched later than the first step
                usual = known_mean(X.values.T)[:, 0]
                values = np.where(np.isnan(values), usual, values)
                relative = self.ensemble.search_summary["borrowed"].get("relative", [])
                values[:, relative] /= np.where(usual > 0, usual, np.nan)[relative]
                return values
            # With no future row at all, X was forgotten or is misaligned.
            if gaps.any() and not (self.is_automatic and self.has_future_rows(calendar, X)):
                raise ValueError(
                    f"X is missing or NaN at the future rows {calendar.names(stamps[gaps])}. "
                    f"Pass X with the columns {list(fitted.regressors)} for every step in fh, and "
                    "for the steps before them if exog_mode is 'joint', a quantity is known, a "
                    "coefficient moves or the forecast is of a sum. An array is numbered from 0, "
                    "so it needs the training rows too."
                )
            if gaps.any():
                warn(
                    f"X is NaN at the future rows {calendar.names(stamps[gaps])}, or lacks them, "
                    "so those columns go on from their last values, with wider intervals."
                )
        return values

    def has_future_rows(self, calendar: Calendar, X: LabelledArray | None) -> bool:
        """Tell whether X has a row after the cutoff."""
        if X is None:
            return False
        stamps = calendar.stamps_of(X.time, "X")
        return bool(np.any(calendar.rows_of(stamps[stamps > self.last_stamp()]) != NOWHERE))


def check_rows(rows: LabelledArray, name: str) -> None:
    """Refuse the bad rows that `on_error="skip"` lets pass when a whole panel is read."""
    stamps, is_infinite = rows.time.stamps, np.isinf(rows.values)
    if is_infinite.any():
        label = format_label(rows.time[np.nonzero(is_infinite)[0]].to_index()[0])
        raise ValueError(
            f"{name} is infinite or no number at row {label}. Correct it, or give NaN."
        )
    if (repeated := stamps[1:] == stamps[:-1]).any():
        label = format_label(rows.time[1:][repeated].to_index()[0])
        raise ValueError(f"{name} has the repeated (duplicate) time label {label}. Keep one row.")


def copy_by_label(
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
