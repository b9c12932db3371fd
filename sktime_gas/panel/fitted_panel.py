"""All the series of a fitted forecaster, and the work that runs over them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import FEW_ROWS
from sktime_gas.calendars.frequency import Frequency, infer_frequency
from sktime_gas.calendars.horizon import ForecastRequest
from sktime_gas.calendars.labels import LabelledArray, TimeLabels
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.messages import about, warn
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.multivariate.part_forecast import PartForecast
from sktime_gas.panel.endings import STOPPED, Endings, endings_of
from sktime_gas.panel.executor import EverySeriesFailed, Executor, reporting
from sktime_gas.panel.layout import (
    Key,
    Layout,
    join,
    split,
    split_parts,
    split_regressors,
    split_targets,
)
from sktime_gas.panel.pooling import Pools, learn_pools
from sktime_gas.panel.series import FittedSeries, naming_rows
from sktime_gas.panel.tasks import FitTask, Fitter, Task, UpdateTask, fit_batch, run_task


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """One series or many. It never changes, so copies of a forecaster can share it."""

    layout: Layout
    series: dict[Key, FittedSeries]
    failures: dict[Key, str]
    pools: Pools | None = None
    name: str = ""  # of one series that was taken out of a panel
    table_end: int | None = None  # the cutoff, if these series are only a part of a table

    @property
    def series_name(self) -> Any:
        """What a summary calls the only series: its keys in a panel, or else its column."""
        return self.name or self.layout.columns[0]

    def __deepcopy__(self, memo: Any) -> "FittedPanel":
        return self

    @classmethod
    def fit(
        cls,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        fh: ForecastRequest | None,
        fitter: Fitter,
        entropy: int,
        executor: Executor,
        pools: Pools | None,
        table_end: int | None = None,
    ) -> "FittedPanel":
        """Estimate on each series of y. Any `pools` are learned first, if they are empty."""
        layout, jobs = executor.layout, fit_tasks(y, X, fh, entropy, executor.layout)
        empty, learn = cls(layout, {}, {}, pools, "", table_end), bool(pools and not pools.by_group)
        return empty._run(jobs, fitter, executor, learn, y.size, "Fitting")

    def updated(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        fitter: Fitter,
        refit: bool,
        executor: Executor,
    ) -> "FittedPanel":
        """Merge rows by label, estimating again if asked to `refit`, and fit any new series."""
        layout = self.layout.widened(y)
        targets, exog = split_targets(y, layout), split_regressors(X, layout)
        rewinds = self._is_rewound_by(targets)
        jobs: dict[Key, Task] = {
            key: UpdateTask(self.series[key], rows, exog.get(key[0]), refit, rewinds=rewinds)
            for key, rows in targets.items()
            if key in self.series
        }
        size = y.size + refit * sum(len(self.series[key].calendar) for key in jobs)
        if new := [key for key in targets if key not in jobs]:
            jobs |= self._fit_tasks({key: targets[key] for key in new}, exog, layout)
        # A few series must not replace what the whole panel has shown.
        learn = refit and not layout.is_single and 2 * (len(jobs) - len(new)) > len(self.series)
        widened, executor = replace(self, layout=layout), executor._replace(layout=layout)
        return widened._run(jobs, fitter, executor, learn, size, "Updating")

    def _is_rewound_by(self, targets: Mapping[Key, LabelledArray]) -> bool:
        """Tell whether these rows take the whole panel back, and are not just corrections.

        They do if they all lie before the cutoff, and hold every series that goes on beyond them.
        """
        if self.layout.is_single:
            return True
        latest = self.last_to_end
        ends = TimeLabels.concatenate([rows.time[-1:] for rows in targets.values()])
        last = int(latest.calendar.stamps_of(ends, "y").max())
        others = (series for key, series in self.series.items() if key not in targets)
        is_whole = not any(last < series.last_stamp() for series in others)
        return is_whole and last < latest.last_stamp()

    def _run(
        self,
        jobs: Mapping[Key, Task],
        fitter: Any,
        executor: Executor,
        learn: bool,
        rows: int,
        description: str,
    ) -> "FittedPanel":
        """Return the panel after these tasks, for which it may first `learn` its pools."""
        pools, layout = self.pools, self.layout
        if pools and learn:
            pools = learn_pools(pools, jobs, fitter, layout, self.table_end)
        if pools:
            jobs = {
                key: job._replace(pool=pools.of(key, job.last_stamp)) for key, job in jobs.items()
            }
        if layout.is_single:
            return replace(self, series={k: run_task(job, fitter) for k, job in jobs.items()})
        with reporting(layout) as report:
            done, failed = executor.run_batched(partial(fit_batch, fitter), jobs, rows, description)
            failures = {k: v for k, v in self.failures.items() if k not in done} | failed
            panel = replace(self, series=self.series | done, failures=failures, pools=pools)
            for key in [k for k in self.failures if k in done and k not in self.series]:
                report.add(key, ["It was skipped before, so its model knows only these rows."])
            for key in panel.endings.stopped:
                report.add(key, [STOPPED])
        return panel

    def _fit_tasks(
        self, targets: dict[Key, LabelledArray], exog: dict[Any, LabelledArray], layout: Layout
    ) -> dict[Key, FitTask]:
        """Set new series up as fit would have, after the example of the longest."""
        longest = max(self.series.values(), key=lambda series: len(series.calendar))
        calendar, fitted = longest.calendar, longest.fitted
        horizon = longest.horizon
        fh = ForecastRequest(pd.Index([horizon]), True, 1, False) if horizon else None
        tasks = {}
        for key, (time, values) in targets.items():
            y = LabelledArray(calendar.times(calendar.stamps_of(time, "y")), values)
            X, seed = exog.get(key[0]), layout.seed(fitted.seed[0], key)
            tasks[key] = FitTask(y, X, seed, fitted.regressors, calendar.frequency, fh)
        return tasks

    @cached_property
    def endings(self) -> Endings:
        """The series that lag behind the cutoff, and those that have stopped."""
        rows = {key: (series.calendar, series.fitted) for key, series in self.series.items()}
        return endings_of(rows, self.table_end)

    def running(self, request: ForecastRequest, exog: Mapping[Any, LabelledArray]) -> "FittedPanel":
        """Return the panel to forecast from, with the lagging series carried on to the cutoff.

        A series that has stopped is left out if it needs future regressors, and has none.
        """
        (late, stopped, _), series = self.endings, dict(self.series)
        for key, stamps in late.items():
            series[key] = series[key].carried_forward(stamps, exog.get(key[0]))
        is_future = not request.relative or request.horizon.astype(np.int64).max() > 0
        for key in stopped if self.layout.regressors and is_future else ():
            if not series[key].has_future_rows(series[key].calendar, exog.get(key[0])):
                del series[key]
        return replace(self, series=series) if late or stopped else self

    def narrowed_to(self, key: Key) -> "FittedPanel":
        """Return this one series as a panel of its own, which keeps its pool."""
        layout = self.layout._replace(index_names=self.layout.index_names[-1:], columns=[key[1]])
        name = self.layout.describe(key) if key[0] else self.name
        pools = self.pools and self.pools.narrowed_to(key)
        series = self.series[key]
        if key in self.endings.late:
            series = series.carried_forward(self.endings.late[key], None)
        return FittedPanel(layout, {((), key[1]): series}, {}, pools, name)

    def with_new_series(
        self, X: pd.DataFrame | None, fitter: Callable[[], Fitter], executor: Executor
    ) -> "FittedPanel":
        """Add the series of X that have only future rows, if there is a pool to forecast them."""
        if X is None or not self.pools or X.index.nlevels == 1 or not self.layout.regressors:
            return self
        last, targets = self.last_to_end, dict[Key, LabelledArray]()
        no_value = LabelledArray(last.calendar.times(last.history[-1:]), np.array([np.nan]))
        for instance, rows in split(X.index, np.empty((len(X), 0))).items():
            keys = [(instance, column) for column in self.layout.columns]
            if any(key in self.series or key in self.failures for key in keys):
                continue
            if last.calendar.stamps_of(rows.time[:1], "X")[0] > last.last_stamp():
                targets |= dict.fromkeys(filter(self.pools.of, keys), no_value)
        if not targets:
            return self
        jobs = self._fit_tasks(targets, {}, self.layout)
        new = self._run(jobs, fitter(), executor, False, len(jobs), "Fitting").series
        return replace(self, series=new)

    def only(self, method: str) -> FittedSeries:
        """Return the one series that a method describes, or say how to pick one."""
        if not self.layout.is_single:
            example = self.layout.label(next(iter(self.series)))
            raise ValueError(
                f"{method} describes one series, but there are {len(self.series)}. "
                f"Pick one first, as in get_series({', '.join(map(repr, example))}).{method}()."
            )
        return next(iter(self.series.values()))

    @property
    def spec(self) -> Spec:
        """The structure of the first series' main model."""
        return next(iter(self.series.values())).fitted.model.spec

    def point(self, wanted: str) -> str:
        """Return "mean" or "median". "auto" is the median only if every series is positive."""
        if wanted != "auto":
            return wanted
        return "median" if all(s.ensemble.is_positive for s in self.series.values()) else "mean"

    @property
    def counts_rows(self) -> bool:
        """Whether some series has holidays or no calendar, so its future labels are a guess."""
        return any(series.calendar.frequency.by_row for series in self.series.values())

    def rows_before(self, y: pd.DataFrame) -> pd.DataFrame:
        """Return the row before the first that y has of each series, as far as it is known."""
        before = {}
        for key, rows in split_targets(y, self.layout).items():
            if series := self.series.get(key):
                first = series.calendar.stamps_of(rows.time[:1], "y")
                calendar, row = series.calendar.including(first)
                known = series.fitted.targets(row[0] - 1, row[0])
                value = np.vstack([known, np.full((1, known.shape[1]), np.nan)])
                time = calendar.times(calendar.stamps_at(row - 1))
                before[key] = LabelledArray(time, value[:1])
        return join(self.layout, split_parts(self.layout, before), None)

    @property
    def last_to_end(self) -> FittedSeries:
        """The series that ends last, whose calendar labels the panel's cutoff."""
        return max(self.series.values(), key=FittedSeries.last_stamp)

    @cached_property
    def cutoff(self) -> pd.Index:
        """The cutoff of the series that ends last, which is the one that sktime sees."""
        return self.last_to_end.cutoff().rename(self.layout.index_names[-1])

    def in_sample_frame(
        self, read: Callable[[FittedSeries], Array], columns: Any = None
    ) -> pd.DataFrame:
        """Return a frame of values at each series' rows up to its cutoff."""
        results = {
            key: LabelledArray(series.calendar.times(series.history), np.array(read(series)))
            for key, series in self.series.items()
        }
        columns = pd.Index(columns) if isinstance(columns, list) else columns
        return join(self.layout, split_parts(self.layout, results), columns)

    def observations(self) -> pd.DataFrame:
        """Return y up to each series' cutoff."""
        return self.in_sample_frame(lambda series: series.fitted.targets())

    def forecast_each(
        self,
        summarise: Callable[[Forecast], Any],
        request: ForecastRequest,
        X: pd.DataFrame | None,
        executor: Executor,
    ) -> dict[Key, LabelledArray]:
        """Apply a function to each series' forecast."""
        exog = split_regressors(X, self.layout)
        if not (running := self.running(request, exog).series):
            raise EverySeriesFailed("Every series has stopped, and X has no future row for any.")
        jobs = {key: (series, exog.get(key[0])) for key, series in running.items()}
        results = executor.run(partial(_forecast_one, summarise, request), jobs, "Forecasting")
        return split_parts(self.layout, results)

    def errors(
        self,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        point: str,
        request: ForecastRequest,
        executor: Executor,
    ) -> pd.DataFrame:
        """Return y minus its point forecasts; each series' labels replace the request's horizon."""
        exog, targets = split_regressors(X, self.layout), split_targets(y, self.layout)
        fitted = filter(self.series.__contains__, targets)
        jobs = {key: (self.series[key], targets[key], exog.get(key[0])) for key in fitted}
        errors = executor.run(partial(_errors, point, request), jobs, "Forecasting")
        return join(self.layout, split_parts(self.layout, errors), None)


def fit_tasks(
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    fh: ForecastRequest | None,
    entropy: int,
    layout: Layout,
) -> dict[Key, FitTask]:
    """Return the task of each series of y."""
    exog, names = split_regressors(X, layout, True), tuple(map(str, layout.regressors))
    usual = _usual_frequency(y, X)
    return {
        key: FitTask(rows, exog.get(key[0]), layout.seed(entropy, key), names, usual, fh)
        for key, rows in split_targets(y, layout).items()
    }


def _usual_frequency(y: pd.DataFrame, X: pd.DataFrame | None) -> Frequency | None:
    """Return the frequency of all a panel's times. If those are few, X's future ones count too."""
    times = _distinct_times(y.index)
    is_unsure = len(times) < FEW_ROWS and getattr(times, "freq", None) is None
    if is_unsure and X is not None and (offered := _distinct_times(X.index)).dtype == times.dtype:
        times = times.append(offered[offered > times[-1]])
    elif y.index.nlevels == 1:
        return None
    return infer_frequency(TimeLabels.of(times))


def _distinct_times(index: pd.Index) -> pd.Index:
    """Return a cleaned index's times, with any in its levels that are not used."""
    return index if index.nlevels == 1 else index.levels[-1].dropna().sort_values()


def _summarised(summarise: Callable[[Forecast], Any], forecast: Forecast) -> Any:
    """Apply a function to a forecast, or to that of each part, as `split_parts` takes them."""
    if not isinstance(forecast, PartForecast):
        return summarise(forecast)
    results = [summarise(part) for part in forecast.each_part()]
    return np.hstack(results) if isinstance(results[0], np.ndarray) else results


def _forecast_one(
    summarise: Callable[[Forecast], Any],
    request: ForecastRequest,
    series: FittedSeries,
    X: LabelledArray | None,
) -> LabelledArray:
    stamps, forecast = series.forecast(request, X)
    early = stamps[: len(stamps) - len(forecast.steps)]
    if len(early):
        message = f"fh reaches before the first row of y, at {series.calendar.names(early)}"
        if not len(forecast.steps):
            raise ValueError(f"{message}, and no forecast exists there. Ask for later steps.")
        warn(f"{message}. The forecasts there are NaN.")
    with naming_rows(series.calendar), about(series.fitted.description):
        values = _summarised(summarise, forecast)
    if len(early) and isinstance(values, np.ndarray):
        values = np.vstack([np.full((len(early), values.shape[1]), np.nan), values])
    return LabelledArray(series.calendar.times(stamps), values)


def _errors(
    point: str,
    request: ForecastRequest,
    series: FittedSeries,
    y: LabelledArray,
    X: LabelledArray | None,
) -> LabelledArray:
    forecast = series.forecast(request._replace(horizon=y.time.to_index()), X)[1]
    if len(forecast.steps) < len(y.time):
        raise ValueError("y starts before the fitted series, where there is no forecast.")
    with naming_rows(series.calendar), about(series.fitted.description):
        outcomes = forecast.aligned(y.values).reshape(len(y.time), -1)
        return LabelledArray(
            y.time, outcomes - _summarised(partial(summaries.point, kind=point), forecast)
        )
