"""All the series of a fitted forecaster, and the work that runs over them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.recipes import Recipe
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.messages import warn
from sktime_gas.tables.broadcast import Broadcast
from sktime_gas.tables.horizon import Request
from sktime_gas.tables.misreading import ENDED_EARLY, ended_early
from sktime_gas.tables.outcomes import reporting
from sktime_gas.tables.panel import (
    Instance,
    Key,
    Layout,
    join,
    split_regressors,
    split_targets,
    widened,
)
from sktime_gas.tables.series import FittedSeries, Newcomer, Revision, fit_batch, naming_rows
from sktime_gas.tables.spacing import Spacing, read_spacing
from sktime_gas.tables.times import Labelled, Times


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """One series or many. It never changes, so copies of a forecaster can share it."""

    layout: Layout
    series: dict[Key, FittedSeries]
    failures: dict[Key, str]

    def __deepcopy__(self, memo: Any) -> "FittedPanel":
        return self

    @classmethod
    def fit(
        cls,
        y: pd.DataFrame,
        X: pd.DataFrame | None,
        fh: Request | None,
        recipe: Recipe,
        entropy: int,
        on: Broadcast,
    ) -> "FittedPanel":
        """Estimate on each series of y."""
        layout, usual = on.layout, _usual_spacing(y.index)
        exog, names = split_regressors(X, layout, True), tuple(map(str, layout.regressors))
        jobs = {
            key: Newcomer(rows, exog.get(key[0]), layout.seed(entropy, key), names, usual, fh)
            for key, rows in split_targets(y, layout).items()
        }
        with reporting(layout) as report:
            series, failures = on.run_batched(partial(fit_batch, recipe), jobs, y.size, "Fitting")
            for key in ended_early({key: one.calendar for key, one in series.items()}):
                report.add(key, [ENDED_EARLY])
        return cls(layout, series, failures)

    def updated(
        self, y: pd.DataFrame, X: pd.DataFrame | None, recipe: Recipe, refit: bool, on: Broadcast
    ) -> "FittedPanel":
        """Merge rows by label, estimating again if asked to `refit`, and fit any new series."""
        layout = widened(self.layout, y)
        targets, exog = split_targets(y, layout), split_regressors(X, layout)
        jobs: dict[Key, Newcomer | Revision] = {
            key: Revision(self.series[key], rows, exog.get(key[0]), refit)
            for key, rows in targets.items()
            if key in self.series
        }
        size = y.size + refit * sum(len(self.series[key].calendar) for key in jobs)
        if new := [key for key in targets if key not in jobs]:
            jobs |= self._newcomers({key: targets[key] for key in new}, exog, layout)
        with reporting(layout) as report:
            task, on = partial(fit_batch, recipe), on._replace(layout=layout)
            updated, failures = on.run_batched(task, jobs, size, "Updating")
            for key in self.failures.keys() & updated.keys() - self.series.keys():
                report.add(key, ["It was skipped before, so its model knows only these rows."])
        failures = {k: v for k, v in self.failures.items() if k not in updated} | failures
        return FittedPanel(layout, self.series | updated, failures)

    def _newcomers(
        self, targets: dict[Key, Labelled], exog: dict[Instance, Labelled], layout: Layout
    ) -> dict[Key, Newcomer]:
        """Set new series up as fit would have, after the example of the longest."""
        model = max(self.series.values(), key=lambda series: len(series.calendar))
        calendar, track = model.calendar, model.track
        fh = Request(pd.Index([model.horizon]), True, 1, False) if model.horizon else None
        return {
            key: Newcomer(
                Labelled(calendar.times(calendar.stamps_of(rows.time, "y")), rows.values),
                exog.get(key[0]),
                layout.seed(track.seed[0], key),
                track.regressors,
                calendar.spacing,
                fh,
            )
            for key, rows in targets.items()
        }

    def narrowed_to(self, key: Key) -> "FittedPanel":
        """Return this one series, as if it had been fitted alone."""
        layout = self.layout._replace(index_names=self.layout.index_names[-1:], columns=[key[1]])
        return FittedPanel(layout, {((), key[1]): self.series[key]}, {})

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
    def counts_rows(self) -> bool:
        """Whether some series has holidays or no calendar, so its future labels are a guess."""
        return any(series.calendar.spacing.by_row for series in self.series.values())

    def rows_before(self, y: pd.DataFrame) -> pd.DataFrame:
        """Return the row before the first that y has of each series, as far as it is known."""
        before = {}
        for key, rows in split_targets(y, self.layout).items():
            if series := self.series.get(key):
                first = series.calendar.stamps_of(rows.time[:1], "y")
                calendar, row = series.calendar.including(first)
                value = np.append(series.track.data.between(row[0] - 1, row[0])[:, 0], np.nan)
                before[key] = Labelled(calendar.times(calendar.stamps_at(row - 1)), value[:1, None])
        return join(self.layout, before, None)

    def cutoff(self) -> pd.Index:
        """Return the cutoff of the series that ends last, which is the one that sktime sees."""
        last = max(self.series.values(), key=FittedSeries.last_stamp)
        return last.cutoff().rename(self.layout.index_names[-1])

    def beside_history(self, read: Callable[[Track], Array], columns: Any = None) -> pd.DataFrame:
        """Return a frame of values at each series' rows up to its cutoff."""
        results = {
            key: Labelled(series.calendar.times(series.history), np.array(read(series.track)))
            for key, series in self.series.items()
        }
        return join(
            self.layout, results, pd.Index(columns) if isinstance(columns, list) else columns
        )

    def observations(self) -> pd.DataFrame:
        """Return y up to each series' cutoff."""
        return self.beside_history(lambda track: track.arrays()[0][:, None])

    def forecast_each(
        self,
        summarise: Callable[[Predictive], Any],
        request: Request,
        X: pd.DataFrame | None,
        on: Broadcast,
    ) -> dict[Key, Labelled]:
        """Apply a function to each series' forecast."""
        exog = split_regressors(X, self.layout)
        jobs = {key: (series, exog.get(key[0])) for key, series in self.series.items()}
        return on.run(partial(_forecast_one, summarise, request), jobs, "Forecasting")[0]

    def errors(
        self, y: pd.DataFrame, X: pd.DataFrame | None, point: str, request: Request, on: Broadcast
    ) -> pd.DataFrame:
        """Return y minus its point forecasts; each series' labels replace the request's horizon."""
        exog, targets = split_regressors(X, self.layout), split_targets(y, self.layout)
        jobs = {
            k: (self.series[k], v, exog.get(k[0])) for k, v in targets.items() if k in self.series
        }
        return join(
            self.layout, on.run(partial(_errors, point, request), jobs, "Forecasting")[0], None
        )


def _usual_spacing(index: pd.Index) -> Spacing | None:
    """Return the spacing of all the times that a panel's index knows, even if it has lost rows."""
    if index.nlevels == 1:
        return None
    return read_spacing(Times.of(index.levels[-1].dropna().sort_values()))


def _forecast_one(
    summarise: Callable[[Predictive], Any],
    request: Request,
    series: FittedSeries,
    X: Labelled | None,
) -> Labelled:
    stamps, forecast = series.forecast(request, X)
    early = stamps[: len(stamps) - len(forecast.steps)]
    if len(early):
        message = f"fh reaches before the first row of y, at {series.calendar.names(early)}"
        if not len(forecast.steps):
            raise ValueError(f"{message}, and no forecast exists there. Ask for later steps.")
        warn(f"{message}. The forecasts there are NaN.")
    with naming_rows(series.calendar):
        values = summarise(forecast)
    if len(early) and isinstance(values, np.ndarray):
        values = np.vstack([np.full((len(early), values.shape[1]), np.nan), values])
    return Labelled(series.calendar.times(stamps), values)


def _errors(
    point: str, request: Request, series: FittedSeries, y: Labelled, X: Labelled | None
) -> Labelled:
    forecast = series.forecast(request._replace(horizon=y.time.to_index()), X)[1]
    if len(forecast.steps) < len(y.time):
        raise ValueError("y starts before the fitted series, where there is no forecast.")
    with naming_rows(series.calendar):
        return Labelled(y.time, y.values[:, np.newaxis] - summaries.point(forecast, point))
