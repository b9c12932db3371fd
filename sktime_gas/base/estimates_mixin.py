"""One model's coefficients, their precision, and the fit's statistics."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.base.series_mixin import tests_of
from sktime_gas.engine.estimation.criteria import information_criteria
from sktime_gas.engine.estimation.inference import COVARIANCE_KINDS, Covariance, refit_drawn
from sktime_gas.engine.forecasting.history import BOOTSTRAP
from sktime_gas.engine.messages import about, check_levels, check_name, check_whole, warn
from sktime_gas.engine.model.specification import coefficients_of
from sktime_gas.panel.progress import progress
from sktime_gas.panel.series import Estimated
from sktime_gas.reports.summary import Summary, summarise


class EstimatesMixin(BaseGASForecaster):
    """For several series, a number becomes a Series, and a Series a DataFrame."""

    initialization: Any

    @property
    def _labels(self) -> list[str]:
        return coefficients_of(self._panel.spec).shown

    def _read_each(self, read: Callable[[Estimated], Any], labels: list[str] | None = None) -> Any:
        """Return a value, or one under each label, for the only series or for each."""
        values = [read(series.estimated) for series in self._panel.series.values()]
        if self._panel.layout.is_single:
            return values[0] if labels is None else pd.Series(values[0], labels, copy=True)
        index = self._panel.layout.series_index(self._panel.series)
        return pd.Series(values, index) if labels is None else pd.DataFrame(values, index, labels)

    @property
    def coef_(self) -> pd.Series:
        """The coefficients, labelled like ``A1[mu]``, in the data's own units."""
        labels = self._labels
        return self._read_each(lambda fitted: fitted.model.coef[: len(labels)], labels)

    @property
    def loglik_(self) -> float:
        """The log-likelihood of all observed rows up to the cutoff."""
        return self._read_each(lambda fitted: fitted.loglik)

    def _criteria(self, fitted: Estimated) -> dict[str, float]:
        return information_criteria(fitted.loglik, fitted.fit.n_free, fitted.n_obs)

    @property
    def aic_(self) -> float:
        """Akaike's criterion. Fixed coefficients do not count.

        A start that ``initialization="auto"`` estimates counts as a coefficient. The values of a
        static or seasonal start count only in `compare_models`.
        """
        return self._read_each(lambda fitted: self._criteria(fitted)["aic"])

    @property
    def bic_(self) -> float:
        """Schwarz's criterion, which counts as `aic_` does."""
        return self._read_each(lambda fitted: self._criteria(fitted)["bic"])

    @property
    def n_obs_(self) -> int:
        """The number of observed rows up to the cutoff."""
        return self._read_each(lambda fitted: fitted.n_obs)

    @property
    def converged_(self) -> bool:
        """Whether the optimizer reached an optimum, which may lie on the edge of stability."""
        return self._read_each(lambda fitted: fitted.fit.converged)

    def _covariance(self, fitted: Estimated, kind: str) -> Covariance:
        check_name("kind", kind, COVARIANCE_KINDS)
        covariance = fitted.covariance(kind)
        with about(fitted.description):
            for warning in covariance.warnings(self._labels):
                warn(warning)
        return covariance

    def standard_errors(self, kind: str = "hessian") -> pd.Series:
        """Return the coefficients' standard errors.

        Parameters
        ----------
        kind : {"hessian", "opg", "sandwich"}, default="hessian"
            ``inv(H)`` for the Hessian H, ``inv(J)`` for the outer product J of the scores, or
            White's (1982) ``inv(H) J inv(H)``, which stays valid when the family is wrong.

        Returns
        -------
        Series
            NaN for a fixed coefficient and, with a warning, for one on a bound or not identified.
        """
        labels = self._labels
        return self._read_each(lambda t: np.sqrt(np.diag(self._covariance(t, kind).matrix)), labels)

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
        matrix = self._covariance(self._only("covariance").estimated, kind).matrix
        return pd.DataFrame(matrix, self._labels, self._labels)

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


class InferenceMixin(EstimatesMixin):
    """The bootstrap and the summary, for a model whose series are each one column."""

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
        fitted, count = self._only("bootstrap").filter, check_whole("n_draws", n_draws, 1)
        y, X = fitted.arrays(0, fitted.n_estimated)
        with progress(count, "Bootstrap", "fits") as advance, about(fitted.description):
            estimates = refit_drawn(fitted.fit, y, X, count, [*fitted.seed, BOOTSTRAP], advance)
        return pd.DataFrame(estimates[:, : len(self._labels)], columns=self._labels)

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
            ``coefficients``, ``constants`` and ``diagnostics``.
        """
        series = self._only("summary")
        check_name("kind", kind, COVARIANCE_KINDS)
        return summarise(series.filter, self._panel.series_name, kind, tests_of(series, None))
