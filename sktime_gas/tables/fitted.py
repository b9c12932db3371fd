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
from sktime_gas.engine.forecasting.track import Recipe, Track
from sktime_gas.engine.messages import listing, warn
from sktime_gas.tables.broadcast import Broadcast
from sktime_gas.tables.panel import Key, Layout, join, split_regressors, split_targets
from sktime_gas.tables.series import FittedSeries, Request, naming_rows
from sktime_gas.tables.times import Labelled


@dataclass(frozen=True, eq=False)
class FittedPanel:
    """One series or many. It never changes, so copies of a forecaster can share it."""

    layout: Layout
    series: dict[Key, FittedSeries]
    failures: dict[Key, str]

    @classmethod
    def fit(
        cls, y: pd.DataFrame, X: pd.DataFrame | None, recipe: Recipe, entropy: int, on: Broadcast
    ) -> "FittedPanel":
        """Estimate on each series of y."""
        layout = on.layout
        exog = split_regressors(X, layout)
        jobs = {
            key: (values, exog.get(key[0]), layout.seed(entropy, key))
            for key, values in split_targets(y, layout).items()
        }
        task = partial(
            FittedSeries.fit, recipe=recipe, regressors=tuple(map(str, layout.regressors))
        )
        return cls(layout, *on.run(task, jobs))._ready()

    def updated(
        self, y: pd.DataFrame, X: pd.DataFrame | None, recipe: Recipe | None, on: Broadcast
    ) -> "FittedPanel":
        """Merge rows by label. With a recipe, estimate again."""
        layout = self.layout
        targets, exog = split_targets(y, layout), split_regressors(X, layout)
        if new := [key for key in targets if key not in self.series and key not in self.failures]:
            names = listing(map(layout.describe, new))
            raise ValueError(f"y has series that fit did not see: {names}. Call fit on all series.")
        jobs = {
            key: (self.series[key], values, exog.get(key[0]), recipe)
            for key, values in targets.items()
            if key in self.series
        }
        updated, failures = on.run(FittedSeries.updated, jobs)
        failures = {k: v for k, v in self.failures.items() if k not in updated} | failures
        return FittedPanel(layout, self.series | updated, failures)._ready()

    def _ready(self) -> "FittedPanel":
        """Filter a single series now, so that the next update filters only its own rows."""
        if self.layout.is_single:
            [only] = self.series.values()
            with naming_rows(only.calendar):
                only.track.tapes()
        return self

    def narrowed_to(self, key: Key) -> "FittedPanel":
        """Return this one series, as if it had been fitted alone."""
        layout = self.layout._replace(index_names=self.layout.index_names[-1:], columns=[key[1]])
        return FittedPanel(layout, {((), key[1]): self.series[key]}, {})._ready()

    def only(self, method: str) -> FittedSeries:
        """Return the one series that a method describes, or say how to pick one."""
        if not self.layout.is_single:
            example = self.layout.label(next(iter(self.series)))
            raise ValueError(
                f"{method} describes one series, but there are {len(self.series)}. "
                f"Pick one first, as in get_series({', '.join(map(repr, example))}).{method}()."
            )
        return next(iter(self.series.values()))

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
        return on.run(partial(_forecast_one, summarise, request), jobs)[0]

    def errors(
        self, y: pd.DataFrame, X: pd.DataFrame | None, point: str, request: Request, on: Broadcast
    ) -> pd.DataFrame:
        """Return y minus its point forecasts; each series' labels replace the request's horizon."""
        exog, targets = split_regressors(X, self.layout), split_targets(y, self.layout)
        jobs = {
            k: (self.series[k], v, exog.get(k[0])) for k, v in targets.items() if k in self.series
        }
        return join(self.layout, on.run(partial(_errors, point, request), jobs)[0], None)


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
