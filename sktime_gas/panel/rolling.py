"""Rolling-origin forecasts of one series: each new row is forecast from the rows before it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.pool import Pool
from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.marginals.integrals import tail_mean
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.summaries import warn_if_not_finite
from sktime_gas.engine.messages import about, attempt, warn, without_repeated_warnings
from sktime_gas.panel.forecast_tables import level_names, mean_and_quantiles
from sktime_gas.panel.pooling import Pools
from sktime_gas.panel.progress import progress
from sktime_gas.panel.series import FittedSeries, naming_rows
from sktime_gas.panel.tasks import Fitter, UpdateTask, run_task

_MOST_ROWS = 2000  # rows forecast from one pass of the filter
_POOL_LOOKS_AHEAD = (
    "Its pool has learned from other series' rows after its cutoff, so it is fitted alone for "
    "these forecasts. To keep the pool's help, fit on rows that end together."
)


class RollingForecasts(NamedTuple):
    """A series' forecasts, one row for each cutoff and step."""

    forecasts: LabelledArray
    cutoffs: TimeLabels


class RollingOrigin(NamedTuple):
    """What to forecast at each cutoff, and how often to estimate again."""

    steps: IntArray
    levels: list[float]
    n_paths: int
    draw_coefficients: bool
    refit_every: int | None
    fitter: Fitter

    @property
    def columns(self) -> list[str]:
        """The names of the values that `forecast_series` returns."""
        by_level = [*level_names("q", self.levels), *level_names("es", self.levels)]
        return ["step", "outcome", "mean", *by_level, "log_score"]

    def forecast_series(
        self,
        series: FittedSeries,
        y: LabelledArray,
        X: LabelledArray | None,
        pools: Pools | None = None,
    ) -> RollingForecasts | None:
        """Return the forecasts of y's rows after the cutoff, or None if fh reaches none.

        `pools` holds this series' pool alone, which refits go on using as it was at the cutoff.
        """
        start = series.fitted.end
        if series.fitted.n_estimated > start:
            raise ValueError(
                "The coefficients were estimated on rows after the cutoff, so rolling forecasts "
                "would look ahead. Call fit on the rows up to the cutoff first."
            )
        stamps = series.calendar.stamps_of(y.time, "y")
        new = stamps > series.last_stamp()
        check_known_rows(series, stamps[~new], y.values[~new])
        if not new.any():
            return None
        pool = pools.by_group[()] if pools else None
        if pools and pools.last_stamp is not None and pools.last_stamp > series.last_stamp():
            warn(_POOL_LOOKS_AHEAD)
            cutoff = series.calendar.times(series.history[-1:])
            last = LabelledArray(cutoff, series.fitted.arrays()[0][-1:])
            series, pool = self._refitted(series, last, None, None), None
        calendar, rows = series.calendar.including(stamps[new])
        series = series.on(calendar)  # so that each forecast knows its row's date
        values = np.full(rows[-1] + 1 - start, np.nan)  # with the periods that y leaves out
        given = np.zeros(len(values), dtype=bool)
        values[rows - start], given[rows - start] = y.values[new], True
        times = calendar.times(calendar.stamps.between(start - 1, start + len(values)))
        scored, targets, steps = [], [], []
        with (
            without_repeated_warnings(),
            naming_rows(calendar),
            about(series.fitted.description),
            progress(len(values), "Rolling forecasts", "rows") as advance,
        ):
            y = LabelledArray(times[1:], values)
            for forecast, target, step in self._forecasts(series, y, X, given, pool, advance):
                scored.append(self._score(forecast, values[target]))
                targets.append(target)
                steps.append(step)
        if not scored:
            return None
        target, step, table = np.hstack(targets), np.hstack(steps), np.vstack(scored)
        warn_if_not_finite(table[:, :-1], "mean or an expected shortfall")
        table = np.column_stack([step, values[target], table])
        return RollingForecasts(LabelledArray(times[target + 1], table), times[target + 1 - step])

    def _forecasts(
        self,
        series: FittedSeries,
        y: LabelledArray,
        X: LabelledArray | None,
        given: Mask,
        pool: Pool | None,
        advance: Callable[[int], None],
    ) -> Iterator[tuple[Forecast, IntArray, IntArray]]:
        """Yield the forecasts of the given rows, with their positions in y and their steps."""
        done, total, every = 0, len(given), self.refit_every or len(given)
        unseen = run_task(UpdateTask(series, LabelledArray(y.time, np.full(total, np.nan)), X))
        regressors = unseen.fitted.arrays(series.fitted.end)[1]
        # Draws of coefficients are checked on all rows so far, which one pass would look ahead to.
        by_filter = self.steps[-1] == 1 and not self.draw_coefficients
        kind, paths = series.forecast_class, (self.n_paths, self.draw_coefficients)
        while done < total:
            stop = min((done // every + 1) * every, total)
            most = 0
            if by_filter and not series.fitted.n_missing_at_end:
                # A row that follows a missing one is more than one step from the last observation.
                missing = np.isnan(y.values[done : min(stop, done + _MOST_ROWS)])
                most = int(missing.argmax()) + 1 if missing.any() else len(missing)
            filtered = _filter_forward(series, _rows(y, done, done + most), X)
            size = filtered.fitted.end - series.fitted.end if filtered else 1
            if filtered:  # a causal filter's rows are the one-step forecasts
                offsets = np.flatnonzero(given[done : done + size])
                targets, steps = done + offsets, np.ones_like(offsets)
                forecast = kind(filtered.fitted, offsets - (size - 1), regressors[:0], *paths)
            else:
                steps = self.steps[self.steps <= total - done]
                steps = steps[given[done + steps - 1]]
                targets = done + steps - 1
                future = regressors[done : done + steps.max(initial=0)]
                forecast = kind.from_cutoff(series.fitted, steps, future, *paths)
            if len(steps):
                yield forecast, targets, steps
            seen, done = _rows(y, done, done + size), done + size
            if done == stop < total:
                series = self._refitted(series, seen, X, pool)
            else:
                series = filtered or run_task(UpdateTask(series, seen, X))
            advance(size)

    def _refitted(
        self, series: FittedSeries, y: LabelledArray, X: LabelledArray | None, pool: Pool | None
    ) -> FittedSeries:
        refit = attempt(run_task, UpdateTask(series, y, X, True, pool), self.fitter)
        if refit.error:
            cutoff = series.calendar.names(y.time.stamps[-1:])
            raise ValueError(f"The refit at {cutoff} failed. {refit.error}") from refit.error
        for message in refit.messages:
            warn(f"In a refit: {message}")
        return refit.result

    def _score(self, forecast: Forecast, outcomes: Array) -> Array:
        """Return `summarise`, and the log score."""
        blocks = []
        for marginal, x in forecast.marginals_with(outcomes):
            score = np.where(np.isnan(x), np.nan, marginal.log_density(np.nan_to_num(x)))
            blocks.append(np.column_stack([self.summarise(marginal), score]))
        return np.concatenate(blocks)

    def summarise(self, marginal: Marginal) -> Array:
        """Return the mean, the quantiles and the expected shortfalls."""
        shortfalls = [tail_mean(marginal, level) for level in self.levels]
        return np.column_stack([mean_and_quantiles(marginal, self.levels), *shortfalls])


def check_known_rows(series: FittedSeries, stamps: IntArray, values: Array) -> None:
    """Refuse rows up to the cutoff that contradict the fitted ones, as renumbered rows do."""
    rows = np.searchsorted(series.history, stamps)
    known = np.where(series.history[rows] == stamps, series.fitted.arrays()[0][rows], np.nan)
    if (differ := np.abs(values - known) > 1e-6 * np.abs(known)).any():
        raise ValueError(
            f"y differs from the fitted series at {series.calendar.names(stamps[differ])}, "
            "which are not after the cutoff. Give new rows labels that follow it (an array is "
            "numbered from 0, so it needs the training rows too), and pass revisions to update."
        )


def _rows(y: LabelledArray, start: int, stop: int) -> LabelledArray:
    return LabelledArray(y.time[start:stop], y.values[start:stop])


def _filter_forward(
    series: FittedSeries, y: LabelledArray, X: LabelledArray | None
) -> FittedSeries | None:
    """Filter as many of these rows as leave the models alone, or return None if none do.

    A row that drops a model or lifts a limit must not change the forecasts before it.
    """
    size = len(y.values)
    while size:
        filtered = attempt(run_task, UpdateTask(series, _rows(y, 0, size), X))
        if not filtered.error and filtered.result.estimates is series.estimates:
            for message in filtered.messages:
                warn(message)
            return filtered.result
        size //= 2
    return None
