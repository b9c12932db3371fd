"""The precision of one model's coefficients."""

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.forecasting.track import BOOTSTRAP, Track
from sktime_gas.engine.inference.bootstrap import refit_drawn
from sktime_gas.engine.inference.covariance import KINDS, Covariance
from sktime_gas.engine.messages import check_levels, check_name, check_whole, warn
from sktime_gas.methods.checks import diagnostics
from sktime_gas.methods.estimates import aic, bic, coef, labels_of, loglik, read_each
from sktime_gas.reports.summary import Summary, summarise
from sktime_gas.tables.progress import progress


def _covariance(self: Adapter, track: Track, kind: str) -> Covariance:
    check_name("kind", kind, KINDS)
    covariance = track.covariance(kind)
    for doubt in covariance.doubts(labels_of(self)):
        warn(doubt)
    return covariance


def standard_errors(self: Adapter, kind: str = "hessian") -> pd.Series:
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
    labels = labels_of(self)
    return read_each(self, lambda t: np.sqrt(np.diag(_covariance(self, t, kind).matrix)), labels)


def covariance(self: Adapter, kind: str = "hessian") -> pd.DataFrame:
    """Return the covariance matrix of the coefficients.

    Parameters
    ----------
    kind : {"hessian", "opg", "sandwich"}, default="hessian"
        As in `standard_errors`.

    Returns
    -------
    DataFrame
    """
    matrix = _covariance(self, self._only("covariance").track, kind).matrix
    return pd.DataFrame(matrix, labels_of(self), labels_of(self))


def confidence_intervals(
    self: Adapter, coverage: float = 0.95, kind: str = "hessian"
) -> pd.DataFrame:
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
    margin = critical * standard_errors(self, kind)
    return pd.DataFrame({"lower": coef(self) - margin, "upper": coef(self) + margin})


def bootstrap(self: Adapter, n_draws: int = 200) -> pd.DataFrame:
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
    y, X = track.arrays(0, track.n_estimated)
    with progress(count, "Bootstrap", "fits") as advance:
        estimates = refit_drawn(track.fit, y, X, count, [*track.seed, BOOTSTRAP], advance)
    return pd.DataFrame(estimates, columns=labels_of(self))


def summary(self: Adapter, kind: str = "hessian") -> Summary:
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
    track = self._only("summary").track
    check_name("kind", kind, KINDS)
    criteria = {"Log-likelihood": loglik(self), "AIC": aic(self), "BIC": bic(self)}
    return summarise(track, self._panel.layout.columns[0], criteria, kind, diagnostics(self))
