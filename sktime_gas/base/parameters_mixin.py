"""The paths of one model's parameters, past and future."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.model_forecast import ModelForecast
from sktime_gas.engine.forecasting.news_impact import news_impact
from sktime_gas.engine.forecasting.smoothing import smoothed
from sktime_gas.engine.messages import check_levels
from sktime_gas.panel.layout import join
from sktime_gas.panel.series import FittedSeries
from sktime_gas.reports import plots


class ParametersMixin(BaseGASForecaster):
    """Filtered and forecast parameters, and their plots."""

    @property
    def _names(self) -> list[str]:
        spec = self._panel.spec
        return [spec.names[i] for i in spec.unknown]

    @property
    def filtered_params_(self) -> pd.DataFrame:
        """The parameters at each row, given the rows before it, on the natural scale."""
        shown = self._panel.spec.unknown
        return self._panel.in_sample_frame(
            lambda series: series.filter.model.params(series.filter.tape())[shown].T, self._names
        )

    def smoothed_params(self) -> pd.DataFrame:
        """Return the parameters at each row given all the rows, later ones too.

        They suit a look back, and no backtest. For a normal mean with one lag of each kind, or with
        a level, they are the Kalman smoother's.

        Returns
        -------
        DataFrame
            Laid out as `filtered_params_`.

        References
        ----------
        Buccheri, Bormetti, Corsi and Lillo (2021). Filtering and smoothing with score-driven
        models.
        """
        shown = self._panel.spec.unknown
        return self._panel.in_sample_frame(
            lambda series: smoothed(series.filter.model, series.filter.tape())[shown].T, self._names
        )

    @property
    def components_(self) -> pd.DataFrame:
        """The parts of the first time-varying parameter at each row, on the link scale.

        All columns but ``slope``, the level's next change, add up to the parameter. ``dynamic`` is
        the intercept and the lags. Any other parameter that has a trend or a season follows, in
        columns such as ``level[sigma2]``.
        """
        names = list(next(iter(self._panel.series.values())).filter.components())
        return self._panel.in_sample_frame(
            lambda series: np.column_stack([*series.filter.components().values()]), names
        )

    def predict_params(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Forecast the distribution's parameters, on the natural scale.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at the steps that the forecasts depend on.
        alpha : float or list of float, optional
            Return these quantiles instead of the expected values.

        Returns
        -------
        DataFrame
            One column a parameter or, with `alpha`, a parameter and a level.
        """
        names = self._names
        levels = None if alpha is None else check_levels(alpha)
        summarise = partial(summaries.parameters, levels=levels)
        columns = pd.Index(names) if levels is None else pd.MultiIndex.from_product([names, levels])
        return join(self._panel.layout, self._forecast_each(summarise, fh, X), columns)

    def simulate_params(
        self, fh: Any = None, X: Any = None, n_paths: int | None = None
    ) -> pd.DataFrame:
        """Return the parameter paths behind `simulate`.

        Parameters
        ----------
        fh, X, n_paths
            As in `simulate`.

        Returns
        -------
        DataFrame
            Its columns are a parameter and a path, so ``paths["mu"]`` is laid out as `simulate`.
        """
        results = self._forecast_each(summaries.parameter_paths, fh, X, n_paths)
        levels = [self._names, range(n_paths or self._margins.n_paths)]
        columns = pd.MultiIndex.from_product(levels, names=[None, "path"])
        return join(self._panel.layout, results, columns)

    def filtered_bands(self, coverage: float = 0.95) -> pd.DataFrame:
        """Return bands around `filtered_params_` that reflect the error in the coefficients.

        The filter runs again for coefficients drawn from the estimates' normal approximation, as
        in Blasques, Koopman, Łasak and Lucas (2016).

        Parameters
        ----------
        coverage : float, default=0.95
            The pointwise confidence level.

        Returns
        -------
        DataFrame
            Its columns are a parameter and ``lower`` or ``upper``.
        """
        tail = (1 - check_levels(coverage, "coverage")[0]) / 2

        def bands(series: FittedSeries) -> Array:
            drawn = ModelForecast.in_sample(series.filter, draw_coefficients=True)
            return summaries.parameters(drawn, [tail, 1 - tail])

        columns = pd.MultiIndex.from_product([self._names, ["lower", "upper"]])
        return self._panel.in_sample_frame(bands, columns)

    def plot_params(self, coverage: float | None = 0.95) -> "plots.Figure":
        """Draw the observations, and below them each filtered parameter that moves, with its band.

        Parameters
        ----------
        coverage : float or None, default=0.95
            The level of `filtered_bands`, or None for no bands.

        Returns
        -------
        matplotlib.figure.Figure
        """
        spec = self._only("plot_params").fitted.model.spec
        moving = [spec.names[i] for i in sorted({*spec.varying, *spec.moving})]
        bands = None if coverage is None else self.filtered_bands(coverage)
        title = "Filtered parameters" + (f" with {100 * coverage:g}% bands" if coverage else "")
        paths = self.filtered_params_[moving or self._names]
        labels = [self._panel.layout.columns[0], "One-step median"]
        observed = self._panel.in_sample_frame(_with_median, labels)
        return plots.stacked_paths(paths, title, bands, observed)

    def plot_components(self) -> "plots.Figure":
        """Draw each column of `components_`, and each season over its latest cycle.

        Returns
        -------
        matplotlib.figure.Figure
        """
        spec = self._only("plot_components").fitted.model.spec
        scale = type(spec.links[spec.primary]).__name__.lower()
        title = f"Components of {spec.names[spec.primary]} ({scale} link)"
        periods = {season.name: season.period for season in spec.seasons_of(spec.primary)}
        periods |= {f"{s.name}[{spec.names[s.owner]}]": s.period for s in spec.seasons}
        return plots.stacked_paths(self.components_, title, periods=periods)

    def plot_news_impact(self) -> "plots.Figure":
        """Draw how each time-varying parameter would answer the next value of y.

        This is the news impact curve of Engle and Ng (1993), from the state at the cutoff and with
        the last row's regressors.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fitted = self._only("plot_news_impact").filter
        outcomes, responses = news_impact(fitted)
        index = pd.Index(outcomes, name=self._panel.layout.columns[0])
        return plots.news_impact(pd.DataFrame(responses, index))


def _with_median(series: FittedSeries) -> Array:
    """Return y beside its one-step medians."""
    in_sample = series.in_sample()
    medians = summaries.quantiles(in_sample, [0.5])
    return np.column_stack([in_sample.aligned(series.fitted.arrays()[0]), medians])
