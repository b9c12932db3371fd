"""One fitted series with its labels: fitting, updating and reading a horizon."""

import contextlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.recipes import FitJob, Recipe, fit_tracks
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.messages import Attempt, RowError, attempt, warn
from sktime_gas.engine.rows import Rows
from sktime_gas.tables.broadcast import result_of
from sktime_gas.tables.calendar import Calendar
from sktime_gas.tables.horizon import Request, steps_of
from sktime_gas.tables.misreading import check_index
from sktime_gas.tables.spacing import Spacing
from sktime_gas.tables.times import Labelled
from sktime_gas.tables.timing import timing_of


@contextmanager
def naming_rows(calendar: Calendar) -> Iterator[None]:
    """Put the row's label into any error that the engine raises about a row."""
    try:
        yield
    except RowError as error:
        raise _named(error, calendar) from None


def _named(error: RowError, calendar: Calendar) -> ValueError:
    return ValueError(error.at(calendar.names(calendar.stamps_at(np.array([error.row])))))


class Draft(NamedTuple):
    """A series laid out in rows, ready to be estimated."""

    calendar: Calendar
    job: FitJob


class Newcomer(NamedTuple):
    """A series that has no model yet."""

    y: Labelled
    X: Labelled | None
    seed: tuple[int, ...]
    regressors: tuple[str, ...]
    usual: Spacing | None  # in its panel
    fh: Request | None

    def draft(self, takes_gaps: bool, calendars: dict[bytes, tuple[Calendar, IntArray]]) -> Draft:
        """Put its values in rows. Series with the same labels share one of the `calendars`."""
        y = self.y
        if (labels := y.time.stamps.tobytes()) not in calendars:
            calendars[labels] = Calendar.of(y.time, self.usual)
        calendar, rows = calendars[labels]
        check_index(y.time, y.values, calendar)
        values = np.full((len(calendar), 1 + len(self.regressors)), np.nan)
        _fill(values, calendar, 0, rows, y, self.X, self.regressors, takes_gaps)
        timing = timing_of(calendar, self._horizon(calendar))
        return Draft(
            calendar, FitJob(self.regressors, Rows(values), len(values), self.seed, timing)
        )

    def _horizon(self, calendar: Calendar) -> int | None:
        if self.fh is not None:
            with contextlib.suppress(ValueError):  # predict will say what is wrong with it
                return max(int(steps_of(self.fh, calendar, len(calendar))[1][-1]), 0) or None
        return None


class Revision(NamedTuple):
    """Rows to merge into a fitted series. Unless it is to `refit`, they are only filtered."""

    series: "FittedSeries"
    y: Labelled
    X: Labelled | None
    refit: bool

    def draft(self, takes_gaps: bool) -> "Draft | FittedSeries":
        """Merge the rows by label, and end at the last of them."""
        series, y, track = self.series, self.y, self.series.track
        calendar, rows = series.calendar.including(series.calendar.stamps_of(y.time, "y"))
        start, end = min(int(rows[0]), len(track.data)), int(rows[-1]) + 1
        values = np.full((end - start, 1 + len(track.regressors)), np.nan)
        known = track.data.between(start, end)
        values[: len(known)] = known
        takes_gaps = takes_gaps if self.refit else series.takes_gaps
        _fill(values, calendar, start, rows, y, self.X, track.regressors, takes_gaps)
        if not self.refit:
            with naming_rows(calendar):
                return replace(series, calendar=calendar, track=track.revised(start, values))
        data, timing = track.merge(start, values), timing_of(calendar, series.horizon)
        return Draft(
            calendar, FitJob(track.regressors, data, end, track.seed, timing, track.ensemble)
        )


def fit_batch(recipe: Any, jobs: list[Newcomer | Revision]) -> list[Attempt]:
    """Estimate many series in one call of the engine. Each result is a `FittedSeries`."""
    takes_gaps = recipe is not None and recipe.takes_gaps
    calendars: dict[bytes, tuple[Calendar, IntArray]] = {}
    outcomes = [
        attempt(job.draft, takes_gaps, calendars)
        if isinstance(job, Newcomer)
        else attempt(job.draft, takes_gaps)
        for job in jobs
    ]
    drafts = {at: o.result for at, o in enumerate(outcomes) if isinstance(o.result, Draft)}
    fits = fit_tracks(recipe, [draft.job for draft in drafts.values()]) if drafts else []
    for (at, (calendar, job)), (track, error, messages) in zip(drafts.items(), fits, strict=True):
        series = None if error else FittedSeries(calendar, track, job.timing.horizon, takes_gaps)
        error = _named(error, calendar) if isinstance(error, RowError) else error
        outcomes[at] = Attempt(series, error, outcomes[at].messages + messages)
    return outcomes


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """A track and its calendar. Neither changes, so copies can share them."""

    calendar: Calendar
    track: Track
    horizon: int | None = None  # the furthest step that fit was told of
    takes_gaps: bool = False  # in X

    def __deepcopy__(self, memo: Any) -> "FittedSeries":
        return self

    def updated(self, y: Labelled, X: Labelled | None, recipe: Recipe | None) -> "FittedSeries":
        """Merge rows by label and forecast from the last. With a recipe, estimate again."""
        return result_of(*fit_batch(recipe, [Revision(self, y, X, recipe is not None)]))

    @property
    def history(self) -> IntArray:
        """The stamps of the rows up to the cutoff."""
        return self.calendar.stamps.between(0, self.track.end)

    def last_stamp(self) -> int:
        """Return the stamp of the cutoff."""
        return self.calendar.stamp(self.track.end - 1)

    def cutoff(self) -> pd.Index:
        """Return the last label before the forecasts, with the calendar's frequency if any."""
        label = self.calendar.labels(np.array([self.last_stamp()]))
        spacing = self.calendar.spacing
        if isinstance(label, pd.DatetimeIndex) and spacing.offset and not spacing.by_row:
            with contextlib.suppress(ValueError):  # it may have its weekday from another series
                label.freq = spacing.offset
        return label

    def forecast(self, request: Request, X: Labelled | None) -> tuple[IntArray, Predictive]:
        """Return the stamps of the horizon, and the forecast of those not before the first row."""
        calendar, track = self.calendar, self.track
        if X is not None:
            calendar = calendar.expecting(calendar.stamps_of(X.time, "X"))
        calendar, steps = steps_of(request, calendar, track.end)
        stamps = calendar.stamps_at(steps + track.end - 1)
        future = self._future_regressors(calendar, max(int(steps[-1]), 0), X)
        steps = steps[steps > -track.end]
        return stamps, Predictive(track, steps, future, request.n_paths, request.uncertain)

    def _future_regressors(self, calendar: Calendar, count: int, X: Labelled | None) -> Array:
        track = self.track
        values = np.full((count, len(track.regressors)), np.nan)
        if values.size:
            stamps = calendar.stamps_at(np.arange(track.end, track.end + count))
            found, gaps = _align(values, stamps, calendar, X), np.isnan(values).any(axis=1)
            if (lacking := ~found if self.takes_gaps else gaps).any():
                raise ValueError(
                    f"X is missing or NaN at the future rows {calendar.names(stamps[lacking])}. "
                    f"Pass X with the columns {list(track.regressors)} for every step up to the "
                    "last in fh; in a backtest, use an fh without gaps. An array is numbered "
                    "from 0, so it needs the training rows too."
                )
            if gaps.any():
                warn(
                    f"X is NaN at the future rows {calendar.names(stamps[gaps])}, so their "
                    "forecasts do without those values."
                )
        return values


def _align(values: Array, stamps: IntArray, calendar: Calendar, X: Labelled | None) -> Mask:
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
    y: Labelled,
    X: Labelled | None,
    regressors: tuple[str, ...],
    takes_gaps: bool,
) -> None:
    """Write y and X into the rows from `start`, and ask for X wherever y is observed."""
    seen = ~np.isnan(values[:, 0])
    values[rows - start, 0] = y.values
    if not regressors:
        return
    stamps = calendar.stamps.between(start, start + len(values))
    found = _align(values[:, 1:], stamps, calendar, X)
    lacking = np.isnan(values[:, 1:]) & ~np.isnan(values[:, :1])
    if takes_gaps:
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
