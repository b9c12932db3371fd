"""Rolling-origin forecasts of one series: each new row is forecast from the rows before it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.pool import Pool
from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.dependence import sums
from sktime_gas.engine.distributions.base import is_circular
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.marginals.empirical import Empirical, Simulated
from sktime_gas.engine.forecasting.marginals.integrals import crps, tail_mean
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.naive import seasonal_naive_crps
from sktime_gas.engine.forecasting.summaries import cumulative_means, warn_if_not_finite
from sktime_gas.engine.messages import about, attempt, warn, without_repeated_warnings
from sktime_gas.panel.forecast_tables import level_names, mean_and_quantiles
from sktime_gas.panel.pooling import Pools
from sktime_gas.panel.progress import progress
from sktime_gas.panel.series import FittedSeries, check_rows, naming_rows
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
    every: int = 1  # rows from one cutoff to the next
    cumulative: bool = False

    @property
    def columns(self) -> list[str]:
        """The names of the values that `forecast_series` returns."""
        by_level = [*level_names("q", self.levels), *level_names("es", self.levels)]
        return ["step", "outcome", "mean", *by_level, "log_score", "crps", "pit", "naive_crps"]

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
        check_rows(y, "y")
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
            pool = None
            # In a file of format 3, the series may have borrowed from those later rows.
            if series.ensemble.search_summary.get("borrowed"):
                warn(_POOL_LOOKS_AHEAD)
                cutoff = series.calendar.times(series.history[-1:])
                last = LabelledArray(cutoff, series.fitted.arrays()[0][-1:])
                series = self._refitted(series, last, None, None)
        calendar, rows = series.calendar.including(stamps[new])
        series = series.on(calendar)  # so that each forecast knows its row's date
        values = np.full(rows[-1] + 1 - start, np.nan)  # with the periods that y leaves out
        given = np.zeros(len(values), dtype=bool)
        values[rows - start], given[rows - start] = y.values[new], True
        times = calendar.times(calendar.stamps.between(start - 1, start + len(values)))
        scored, targets, steps, outcomes = [], [], [], []
        with (
            without_repeated_warnings(),
            naming_rows(calendar),
            about(series.fitted.description),
            progress(len(values), "Rolling forecasts", "rows") as advance,
        ):
            y = LabelledArray(times[1:], values)
            for forecast, target, step in self._forecasts(series, y, X, given, pool, advance):
                outcomes.append(forecast.aligned(self.outcomes(values, target, step)))
                scored.append(self._score(forecast, outcomes[-1]))
                targets.append(target)
                steps.append(step)
        if not scored:
            return None
        target, step, table = np.hstack(targets), np.hstack(steps), np.vstack(scored)
        history = np.r_[series.fitted.arrays()[0], values]
        if is_circular(series.fitted.model.spec.family):  # for the naive forecast's errors
            history[~np.isnan(history)] = np.unwrap(history[~np.isnan(history)])
        table = self.completed(table, np.hstack(outcomes), history, start + target, step, series)
        order = np.lexsort((step, target - step))
        target, step, table = target[order], step[order], table[order]
        return RollingForecasts(LabelledArray(times[target + 1], table), times[target + 1 - step])

    def outcomes(self, values: Array, rows: IntArray, steps: IntArray) -> Array:
        """Return what is forecast at these rows: each value, or the sum over its steps."""
        if not self.cumulative:
            return values[rows]
        return np.array(
            [values[row + 1 - step : row + 1].sum() for row, step in zip(rows, steps, strict=True)]
        )

    def completed(
        self,
        scores: Array,
        outcomes: Array,
        y: Array,
        rows: IntArray,
        steps: IntArray,
        series: FittedSeries,
    ) -> Array:
        """Return all the `columns`, from the scores at these rows of a series or a sum like it."""
        warn_if_not_finite(scores[:, : 1 + 2 * len(self.levels)], "mean or an expected shortfall")
        naive = seasonal_naive_crps(y, rows, steps, _naive_period(series), self.cumulative)
        return np.column_stack([steps, outcomes, scores, naive])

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
        done, total, between_refits = 0, len(given), self.refit_every or len(given)
        unseen = run_task(UpdateTask(series, LabelledArray(y.time, np.full(total, np.nan)), X))
        regressors = unseen.fitted.arrays(series.fitted.end)[1]
        # Draws of coefficients are checked on all rows so far, which one pass would look ahead to.
        by_filter = self.steps[0] == 1 and not (self.draw_coefficients or self.cumulative)
        kind, paths = series.forecast_class, (self.n_paths, self.draw_coefficients)
        while done < total:
            stop = min((done // between_refits + 1) * between_refits, total)
            most = 0
            if by_filter and not series.fitted.n_missing_at_end:
                # A row that follows a missing one is more than one step from the last observation.
                missing = np.isnan(y.values[done : min(stop, done + _MOST_ROWS)])
                most = int(missing.argmax()) + 1 if missing.any() else len(missing)
            filtered = _filter_forward(series, _rows(y, done, done + most), X)
            to_next_cutoff = min(self.every - done % self.every, stop - done)
            end = done + (filtered.fitted.end - series.fitted.end if filtered else to_next_cutoff)
            cutoffs = np.arange(done + -done % self.every, end, self.every)
            if filtered and len(rows := cutoffs[given[cutoffs]]):
                # A causal filter's rows are the one-step forecasts.
                forecast = kind(filtered.fitted, rows + 1 - end, regressors[:0], *paths)
                yield forecast, rows, np.ones_like(rows)
            simulated = self.steps[1:] if filtered else self.steps
            for cutoff in cutoffs.tolist() if len(simulated) else ():
                steps = simulated[simulated <= total - cutoff]
                if len(steps := steps[given[cutoff + steps - 1]]):
                    fitted = series.fitted
                    if filtered and cutoff > done:
                        fitted = filtered.fitted.rewound(end - cutoff)
                    future = regressors[cutoff : cutoff + steps[-1]]
                    forecast = kind.from_cutoff(fitted, steps, future, *paths)
                    yield forecast, cutoff + steps - 1, steps
            # The last rows need no refit, but are still filtered, which checks them.
            if end == stop and end + -end % self.every < total:
                series = self._refitted(series, _rows(y, done, end), X, pool)
            else:
                series = filtered or run_task(UpdateTask(series, _rows(y, done, end), X))
            advance(end - done)
            done = end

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
        if not self.cumulative:
            return np.vstack([self.scores(*pair) for pair in forecast.marginals_with(outcomes)])
        totals = list(forecast.totals())
        parts = np.split(outcomes, np.cumsum([len(total) for total in totals]))
        table = np.vstack([self.scores(*pair) for pair in zip(totals, parts, strict=False)])
        table[:, 0] = cumulative_means(forecast)
        return table

    def scores(self, marginal: Marginal, outcomes: Array) -> Array:
        """Return the mean, the quantiles, the expected shortfalls, and the outcomes' scores.

        The PIT counts half of any mass at the outcome, so that a usual count is no anomaly.
        """
        x, shortfalls = np.nan_to_num(outcomes), [tail_mean(marginal, p) for p in self.levels]
        if isinstance(marginal, Empirical) and not isinstance(marginal, Simulated):
            log_score = sums.log_density(marginal, x)
        else:
            log_score = marginal.log_density(x)
        if isinstance(marginal, Empirical):  # its draws give the quantiles, and so the PIT too
            pit = np.mean(np.sign(x[:, None] - marginal.draws), axis=1) / 2 + 0.5
        else:
            pit = np.maximum(marginal.cdf(x) - marginal.mass(x) / 2, 0.0)
        scores = np.column_stack([log_score, crps(marginal, x), pit])
        scores[np.isnan(outcomes)] = np.nan
        return np.column_stack([mean_and_quantiles(marginal, self.levels), *shortfalls, scores])


def _naive_period(series: FittedSeries) -> int:
    """Return the calendar's shortest season, or without dates the model's, if it was seen twice."""
    fitted, spec = series.fitted, series.fitted.model.spec
    if (periods := fitted.timeline.periods(fitted.end)) is None:
        tried = series.ensemble.search_summary.get("seasons_tried") if series.is_automatic else None
        periods = tried or tuple(s.period for s in spec.seasons_of(spec.primary))
    period = round(min(periods, default=1))
    return period if fitted.end >= 2 * period else 1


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
