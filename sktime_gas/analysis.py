"""What both forecasters offer beyond sktime's interface: scenarios, risk, residuals and plots."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import ForecastingHorizon

from sktime_gas.base import ScoreDrivenForecaster
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.residuals import residuals
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.messages import listing
from sktime_gas.reports import plots
from sktime_gas.reports.diagnostics import residual_tests
from sktime_gas.reports.risk import check_levels
from sktime_gas.tables.panel import Layout, join, split_regressors, split_targets
from sktime_gas.tables.series import FittedSeries, Labelled, Request, naming_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnalysableForecaster(ScoreDrivenForecaster):
    """Adds the methods that need only a forecast distribution, whatever models are behind it."""

    def _inputs(self, fh: Any, X: Any) -> tuple[ForecastingHorizon, pd.DataFrame | None]:
        self.check_is_fitted()
        return self._check_fh(fh), self._check_X(X)[0]

    def _beside_history(self, read: Callable[[Track], Array], columns: Any = None) -> pd.DataFrame:
        """Return a frame of values at each series' rows up to its cutoff."""
        self.check_is_fitted()
        results = {
            key: Labelled(series.calendar.labels(series.history), read(series.track))
            for key, series in self._series.items()
        }
        return join(
            self._layout, results, pd.Index(columns) if isinstance(columns, list) else columns
        )

    def _only(self, method: str) -> FittedSeries:
        self.check_is_fitted(method)
        if not self._layout.is_single:
            example = self._layout.label(next(iter(self._series)))
            raise ValueError(
                f"{method} describes one series, but there are {len(self._series)}. "
                f"Pick one first, as in get_series({', '.join(map(repr, example))}).{method}()."
            )
        return next(iter(self._series.values()))

    def get_series(self, *label: Any) -> Self:
        """Return the fitted forecaster of one series of a panel, hierarchy or wide frame.

        Parameters
        ----------
        *label
            The series' labels on the index levels, then its column if y has several.

        Returns
        -------
        forecaster
            It forecasts as this one does for that series, and has `summary` and the plots.
        """
        self.check_is_fitted()
        layout = self._layout
        key = next((key for key in self._series if layout.label(key) in (label, *label[:1])), None)
        if key is None:
            known = listing(map(layout.label, self._series))
            raise KeyError(f"No fitted series has the labels {label}. Choose from: {known}.")
        one = copy.copy(self)
        one._layout = Layout(layout.index_names[-1:], [key[1]], layout.regressors)
        one._failures, one._converter_store_y = {}, {}
        one._y_metadata = {"mtype": "pd.DataFrame", "scitype": "Series", "feature_names": [key[1]]}
        one._keep({((), key[1]): self._series[key]})
        return one

    @property
    def failures_(self) -> dict[Any, str]:
        """The error of each series that ``on_error="skip"`` passed over in `fit` or `update`."""
        self.check_is_fitted()
        labels = map(self._layout.label, self._failures)
        pairs = zip(labels, self._failures.values(), strict=True)
        return {label if len(label) > 1 else label[0]: reason for label, reason in pairs}

    def simulate(self, fh: Any = None, X: Any = None, n_paths: int | None = None) -> pd.DataFrame:
        """Draw joint scenarios of the future.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at every step up to the last.
        n_paths : int, optional
            By default the forecaster's own, which gives the paths behind its quantiles.

        Returns
        -------
        DataFrame
            One row a step and one column a path. A path is NaN once it has exploded.
        """
        results = self._forecast_each(summaries.draws, *self._inputs(fh, X), n_paths)
        return join(self._layout, results, pd.RangeIndex(n_paths or self.n_paths, name="path"))

    def value_at_risk(
        self, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
    ) -> pd.DataFrame:
        """Return the quantile of y, or of its sum over the horizon, with y's own sign.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at every step up to the last.
        alpha : float or list of float, default=0.05
            The levels: 0.01 for the worst 1% of returns, 0.99 for the largest 1% of losses.
        cumulative : bool, default=False
            Describe the sum of y from step 1 to each step in `fh`.

        Returns
        -------
        DataFrame
            Laid out as by ``predict_quantiles``.
        """
        return self._risk(summaries.quantiles, fh, X, alpha, cumulative)

    def expected_shortfall(
        self, fh: Any = None, X: Any = None, alpha: Any = 0.05, cumulative: bool = False
    ) -> pd.DataFrame:
        """Return the mean beyond the value at risk: below it if alpha <= 0.5, else above it.

        Parameters
        ----------
        fh, X, alpha, cumulative
            As in `value_at_risk`.

        Returns
        -------
        DataFrame
            Laid out as by ``predict_quantiles``. Infinite, with a warning, if it does not exist.
        """
        return self._risk(summaries.shortfall, fh, X, alpha, cumulative)

    def _risk(self, measure: Any, fh: Any, X: Any, alpha: Any, cumulative: bool) -> pd.DataFrame:
        levels = check_levels(alpha)
        summarise = partial(measure, levels=levels, cumulative=cumulative)
        return self._tabulate(summarise, *self._inputs(fh, X), levels)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y minus its point forecast, which in the sample looks one step ahead.

        Parameters
        ----------
        y : Series or DataFrame, optional
            The outcomes, before or after the cutoff. By default, all rows up to the cutoff.
        X : DataFrame, optional
            The regressors for rows after the cutoff.

        Returns
        -------
        Series or DataFrame
            Of the same type as the training data.
        """
        self.check_is_fitted()
        checker = copy.copy(self)  # checking y records its type, which must not change here
        X, y, *_ = checker._check_X_y(X=X, y=y) if y is not None else (self._check_X(X)[0], None)
        if y is None:
            y = self._beside_history(lambda track: track.arrays()[0][:, None])
        exog, targets = split_regressors(X, self._layout), split_targets(y, self._layout)
        jobs = {
            k: (self._series[k], v, exog.get(k[0])) for k, v in targets.items() if k in self._series
        }
        task = partial(_errors, self.point, self.n_paths, bool(self.parameter_uncertainty))
        table = join(self._layout, self._broadcast().run(task, jobs)[0], None)
        mtype, store = checker._y_metadata["mtype"], checker._converter_store_y
        return convert_to(table, mtype, store=store, store_behaviour="freeze")

    def residuals(self, kind: str = "quantile") -> pd.Series | pd.DataFrame:
        """Return the one-step residuals up to the cutoff.

        Parameters
        ----------
        kind : {"quantile", "pit", "pearson", "score"}, default="quantile"
            "pit" is the forecast's cdf at the outcome, randomised for counts, and is uniform under
            a right model; "quantile" maps that to the standard normal. "pearson" is the error over
            its standard deviation. "score" is the scaled score that drives the recursion.

        Returns
        -------
        Series or DataFrame
            NaN where y is missing. "score" has one column for each time-varying parameter.
        """
        read = partial(residuals, kind=kind)
        if kind == "score":
            self.check_is_fitted()
            spec = next(iter(self._series.values())).track.fit.model.spec
            return self._beside_history(read, [spec.family.names[i] for i in spec.varying])
        return self._beside_history(read).squeeze(axis="columns")

    def diagnostics(self, lags: int | None = None) -> pd.DataFrame:
        """Test the residuals for uniformity, normality and leftover autocorrelation.

        Parameters
        ----------
        lags : int, optional
            The lags of the Ljung-Box tests: by default 10, or a fifth of a shorter sample.

        Returns
        -------
        DataFrame
            One row a test, with its statistic and p-value. A small p-value is evidence of misfit.
        """
        return residual_tests(residuals(self._only("diagnostics").track, "quantile")[:, 0], lags)

    def plot_forecast(
        self,
        fh: Any = None,
        X: Any = None,
        y_true: pd.Series | None = None,
        coverage: Sequence[float] = (0.5, 0.8, 0.95),
        n_scenarios: int = 0,
        n_history: int | None = None,
    ) -> "Figure":
        """Draw a fan chart of the forecast after the recent history.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to show.
        X : DataFrame, optional
            The regressors at every step up to the last.
        y_true : Series, optional
            Outcomes to show against the forecast.
        coverage : sequence of float, default=(0.5, 0.8, 0.95)
            The central intervals to shade.
        n_scenarios : int, default=0
            How many simulated paths to draw.
        n_history : int, optional
            How many past rows to show. By default four horizons, and at least 50.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_forecast")
        widths = sorted(check_levels(coverage, "coverage"), reverse=True)
        levels = [0.5, *(0.5 + side * width / 2 for width in widths for side in (-1, 1))]
        fan = self._tabulate(
            partial(summaries.quantiles, levels=levels), *self._inputs(fh, X), levels
        )
        history = self._beside_history(lambda track: track.arrays()[0][:, None]).iloc[:, 0]
        history = history.tail(max(4 * len(fan), 50) if n_history is None else n_history)
        scenarios = self.simulate(fh, X, n_scenarios) if n_scenarios else None
        return plots.fan_chart(history, fan, widths, y_true, scenarios)

    def plot_diagnostics(self) -> "Figure":
        """Draw the quantile residuals, their normal plot, the PIT and the autocorrelations.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self._only("plot_diagnostics")
        return plots.diagnostics_panel(self.residuals("quantile"))


def _errors(
    point: str, n_paths: int, uncertain: bool, series: FittedSeries, y: Labelled, X: Labelled | None
) -> Labelled:
    forecast: Predictive = series.forecast(Request(y.time, False, n_paths, uncertain), X)[1]
    if len(forecast.steps) < len(y.time):
        raise ValueError("y starts before the fitted series, where there is no forecast.")
    with naming_rows(series.calendar):
        return Labelled(y.time, y.values[:, np.newaxis] - summaries.point(forecast, point))
