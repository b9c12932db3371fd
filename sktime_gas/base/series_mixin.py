"""Each series' residuals, components and plots."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.calendars.labels import LabelledArray
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import is_circular
from sktime_gas.engine.distributions.von_mises import wrapped
from sktime_gas.engine.estimation.constancy import constancy_tests
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.residuals import one_step_residuals
from sktime_gas.panel.layout import join
from sktime_gas.panel.series import FittedSeries
from sktime_gas.reports import plots
from sktime_gas.reports.diagnostics import residual_tests


def tests_of(series: FittedSeries, lags: int | None) -> pd.DataFrame:
    """Return the tests of a series' residuals and, for one model, of its constant parameters."""
    tests = residual_tests(one_step_residuals(series.in_sample(), "quantile")[:, 0], lags)
    if not series.is_automatic:
        for name, result in constancy_tests(series.filter.model, series.filter.tape()).items():
            tests.loc[f"constant {name}"] = "Lagrange multiplier", *result
    return tests


class SeriesMixin(BaseGASForecaster):
    """The methods of a forecaster that models each series alone."""

    def residuals(self, kind: str = "quantile") -> pd.Series | pd.DataFrame:
        """Return the one-step residuals up to the cutoff.

        Parameters
        ----------
        kind : {"quantile", "pit", "pearson", "score"}, default="quantile"
            "pit" is the forecast's cdf at the outcome, randomised for counts, and is uniform under
            a right model; "quantile" maps that to the standard normal (Dunn and Smyth 1996).
            "pearson" is the error over its standard deviation. "score" is the scaled score that
            drives the recursion.

        Returns
        -------
        Series or DataFrame
            NaN where y is missing. "score" has one column for each time-varying parameter.
        """

        def read(series: FittedSeries) -> Array:
            return one_step_residuals(series.in_sample(), kind)

        if kind == "score":
            spec = self._panel.spec
            return self._panel.in_sample_frame(read, [spec.names[i] for i in spec.varying])
        return self._panel.in_sample_frame(read).squeeze(axis="columns")

    def diagnostics(self, lags: int | None = None) -> pd.DataFrame:
        """Test the residuals for uniformity, normality and leftover autocorrelation.

        A `GASForecaster` also tests each parameter that no score drives for being constant, by
        the Lagrange multiplier test of Calvori, Creal, Koopman and Lucas (2017).

        Parameters
        ----------
        lags : int, optional
            The lags of the Ljung-Box tests: by default 10, or a fifth of a shorter sample.

        Returns
        -------
        DataFrame
            One row a test, with its statistic and p-value. A small p-value is evidence of misfit.
            A panel has such rows for each series, under its keys.
        """
        panel = self._panel
        jobs = {key: (series, lags) for key, series in panel.series.items()}
        tables = self._executor().run(tests_of, jobs, "Testing")
        if panel.layout.is_single:
            return tables.popitem()[1]
        names = [*panel.layout.series_index(tables).names, "hypothesis"]
        return pd.concat(tables.values(), keys=[*map(panel.layout.label, tables)], names=names)

    def predict_components(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split the forecast into its level and what each season and regressor adds, in y's units.

        The parts add up to `predict`. Each is what it adds to those before it, with the regressors
        last, so whatever they change appears under their names. They describe all the models of a
        combination.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.

        Returns
        -------
        DataFrame
            A row for each step, and the columns ``level``, ``season7`` and so on, and those of X. A
            part that a series does not use is 0.
        """
        results: Any = self._forecast_each(partial(summaries.components, kind=self._point), fh, X)
        sources = self._panel.layout.regressor_sources()
        found = [
            name for _, split in results.values() for name in split.parts if name not in sources
        ]
        names = list(dict.fromkeys([*found, *sources.values()]))
        tables = {}
        for key, (time, (parts, *_)) in results.items():
            table = np.zeros((len(time), len(names)))
            early = len(time) - len(parts["level"])  # steps before the series starts
            table[:early] = np.nan
            for name, part in parts.items():
                table[early:, names.index(sources.get(name, name))] += part
            tables[key] = LabelledArray(time, table)
        return join(self._panel.layout, tables, pd.Index(names))

    def plot_forecast(
        self,
        fh: Any = None,
        X: Any = None,
        y_true: pd.Series | None = None,
        coverage: Sequence[float] = (0.5, 0.8, 0.95),
        n_scenarios: int = 0,
        n_history: int | None = None,
    ) -> "plots.Figure":
        """Draw a fan chart of the forecast after the recent history.

        Small counts are drawn count by count. They, and data with many zeros, show the mean too.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to show.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.
        y_true : Series, optional
            Outcomes to show against the forecast.
        coverage : sequence of float, default=(0.5, 0.8, 0.95)
            The central intervals to shade.
        n_scenarios : int, default=0
            How many simulated paths to draw.
        n_history : int, optional
            How many past rows to show. By default four horizons, or two for small counts.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_forecast")
        widths, levels = plots.fan_levels(coverage)
        fan = self._tabulate(partial(summaries.quantiles, levels=levels), fh, X, levels)
        history = self._panel.observations().iloc[:, 0]
        if is_circular(self._panel.spec.family):  # draw all directions on the forecast's turn
            centre = fan.iloc[0, 0]
            history = centre + wrapped(history - centre)
            y_true = None if y_true is None else centre + wrapped(y_true - centre)
        scenarios = self.simulate(fh, X, n_scenarios) if n_scenarios else None

        def mean() -> Array:
            return self._tabulate(summaries.means, fh, X).to_numpy()

        return plots.fan_chart(history, fan, widths, y_true, scenarios, mean, n_history)

    def plot_diagnostics(self) -> "plots.Figure":
        """Draw the quantile residuals, their normal plot, the PIT and the autocorrelations.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_diagnostics")
        return plots.diagnostics_chart(self.residuals("quantile"))
