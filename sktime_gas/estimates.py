"""What one estimated model tells: its coefficients, their precision and its filtered paths."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.analysis import AnalysableForecaster
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import resampling, summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.inference.covariance import KINDS, Covariance
from sktime_gas.engine.messages import check_name, check_whole, warn
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Spec
from sktime_gas.reports import plots
from sktime_gas.reports.risk import check_levels
from sktime_gas.reports.summary import Summary, summarise
from sktime_gas.tables.panel import join

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EstimatedForecaster(AnalysableForecaster):
    """Adds the results of a single model. For several series, each gains a row or a level."""

    def _spec(self) -> Spec:
        self.check_is_fitted()
        return next(iter(self._series.values())).track.fit.model.spec

    def _labels(self) -> list[str]:
        return coefficients_of(self._spec()).labels

    def _each(self, read: Callable[[Track], Any], labels: list[str] | None = None) -> Any:
        self.check_is_fitted()
        values = [read(series.track) for series in self._series.values()]
        if self._layout.is_single:
            return values[0] if labels is None else pd.Series(values[0], labels, copy=True)
        index = self._layout.series_index(self._series)
        return pd.Series(values, index) if labels is None else pd.DataFrame(values, index, labels)

    @property
    def coef_(self) -> pd.Series:
        """The coefficients, labelled like ``A1[mu]``, in the data's own units."""
        return self._each(lambda track: track.fit.model.coef, self._labels())

    @property
    def loglik_(self) -> float:
        """The log-likelihood of all observed rows up to the cutoff."""
        return self._each(lambda track: track.loglik)

    @property
    def aic_(self) -> float:
        """Akaike's criterion. Fixed coefficients do not count."""
        return self._each(lambda track: 2 * track.fit.n_free - 2 * track.loglik)

    @property
    def bic_(self) -> float:
        """Schwarz's criterion. Fixed coefficients do not count."""
        return self._each(lambda t: math.log(max(t.n_obs, 1)) * t.fit.n_free - 2 * t.loglik)

    @property
    def n_obs_(self) -> int:
        """The number of observed rows up to the cutoff."""
        return self._each(lambda track: track.n_obs)

    @property
    def converged_(self) -> bool:
        """Whether the optimizer reached an optimum."""
        return self._each(lambda track: track.fit.converged)

    @property
    def filtered_params_(self) -> pd.DataFrame:
        """The parameters at each row, given the rows before it, on the natural scale."""
        names = self._spec().family.names
        return self._beside_history(lambda track: track.fit.model.params(track.tape()).T, names)

    @property
    def components_(self) -> pd.DataFrame:
        """The parts of the first time-varying parameter at each row, on the link scale.

        All columns but ``slope``, the level's next change, add up to the parameter. ``dynamic`` is
        the intercept and the lags.
        """
        self.check_is_fitted()
        names = list(next(iter(self._series.values())).track.components())
        return self._beside_history(lambda t: np.column_stack([*t.components().values()]), names)

    def _covariance(self, track: Track, kind: str) -> Covariance:
        check_name("kind", kind, KINDS)
        covariance = track.covariance(kind)
        for doubt in covariance.doubts(self._labels()):
            warn(doubt)
        return covariance

    def standard_errors(self, kind: str = "hessian") -> pd.Series:
        """Return the coefficients' standard errors.

        Parameters
        ----------
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            From the Hessian, the outer product of the scores, or both, which stays valid when the
            family is wrong.

        Returns
        -------
        Series
            NaN for a fixed coefficient and, with a warning, for one on a bound or not identified.
        """
        labels = self._labels()
        return self._each(lambda t: np.sqrt(np.diag(self._covariance(t, kind).matrix)), labels)

    def covariance(self, kind: str = "hessian") -> pd.DataFrame:
        """Return the covariance matrix of the coefficients.

        Parameters
        ----------
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            As in `standard_errors`.

        Returns
        -------
        DataFrame
        """
        matrix = self._covariance(self._only("covariance").track, kind).matrix
        return pd.DataFrame(matrix, self._labels(), self._labels())

    def confidence_intervals(self, coverage: float = 0.95, kind: str = "hessian") -> pd.DataFrame:
        """Return normal confidence intervals for the coefficients.

        Parameters
        ----------
        coverage : float, default=0.95
            The confidence level.
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            As in `standard_errors`.

        Returns
        -------
        DataFrame
            With the columns ``lower`` and ``upper``.
        """
        self._only("confidence_intervals")
        critical = special.ndtri(0.5 + check_levels(coverage, "coverage")[0] / 2)
        margin = critical * self.standard_errors(kind)
        return pd.DataFrame({"lower": self.coef_ - margin, "upper": self.coef_ + margin})

    def bootstrap(self, n_draws: int = 200) -> pd.DataFrame:
        """Estimate the coefficients again on series drawn from the fitted model.

        Parameters
        ----------
        n_draws : int, default=200
            How many series to draw. They share the data's regressors and missing rows.

        Returns
        -------
        DataFrame
            One row a series; ``.std()`` and ``.quantile([0.025, 0.975])`` summarise it.
        """
        track, count = self._only("bootstrap").track, check_whole("n_draws", n_draws, 1)
        return pd.DataFrame(
            resampling.bootstrap(track, count, self.verbose), columns=self._labels()
        )

    def summary(self, kind: str = "hessian") -> Summary:
        """Return the table of estimates, with the fit's statistics and residual tests.

        Parameters
        ----------
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            The kind of standard errors.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and holds the DataFrames
            ``coefficients`` and ``diagnostics``.
        """
        track = self._only("summary").track
        check_name("kind", kind, KINDS)
        criteria = {"Log-likelihood": self.loglik_, "AIC": self.aic_, "BIC": self.bic_}
        return summarise(track, self._layout.columns[0], criteria, kind, self.diagnostics())

    def predict_params(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Forecast the distribution's parameters, on the natural scale.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The steps to return.
        X : DataFrame, optional
            The regressors at every step up to the last.
        alpha : float or list of float, optional
            Return these quantiles instead of the expected values.

        Returns
        -------
        DataFrame
            One column a parameter or, with `alpha`, a parameter and a level.
        """
        names, levels = self._spec().family.names, None if alpha is None else check_levels(alpha)
        summarise = partial(summaries.parameters, levels=levels)
        columns = pd.Index(names) if levels is None else pd.MultiIndex.from_product([names, levels])
        return join(self._layout, self._forecast_each(summarise, *self._inputs(fh, X)), columns)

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
        results = self._forecast_each(summaries.parameter_paths, *self._inputs(fh, X), n_paths)
        levels = [self._spec().family.names, range(n_paths or self.n_paths)]
        return join(self._layout, results, pd.MultiIndex.from_product(levels, names=[None, "path"]))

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

        def bands(track: Track) -> Array:
            rows = Predictive(track, np.arange(1 - track.end, 1), np.empty((0, 0)), 1, True)
            return summaries.parameters(rows, [tail, 1 - tail])

        columns = pd.MultiIndex.from_product([self._spec().family.names, ["lower", "upper"]])
        return self._beside_history(bands, columns)

    def plot_params(self, coverage: float | None = 0.95) -> "Figure":
        """Draw each filtered parameter that moves, with its band.

        Parameters
        ----------
        coverage : float or None, default=0.95
            The level of `filtered_bands`, or None for no bands.

        Returns
        -------
        matplotlib.figure.Figure
        """
        spec = self._only("plot_params").track.fit.model.spec
        moving = [spec.family.names[i] for i in sorted({*spec.varying, *spec.exog_params})]
        bands = None if coverage is None else self.filtered_bands(coverage)
        title = "Filtered parameters" + (f" with {100 * coverage:g}% bands" if coverage else "")
        return plots.stacked_paths(self.filtered_params_[moving or spec.family.names], title, bands)

    def plot_components(self) -> "Figure":
        """Draw each column of `components_`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        spec = self._only("plot_components").track.fit.model.spec
        scale = type(spec.links[spec.lead]).__name__.lower()
        title = f"Components of {spec.family.names[spec.lead]} ({scale} link)"
        return plots.stacked_paths(self.components_, title)
