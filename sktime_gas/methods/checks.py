"""Residuals and their tests."""

from functools import partial

import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.forecasting.residuals import residuals as residuals_of
from sktime_gas.methods.estimates import spec_of
from sktime_gas.reports.diagnostics import residual_tests


def residuals(self: Adapter, kind: str = "quantile") -> pd.Series | pd.DataFrame:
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
    read = partial(residuals_of, kind=kind)
    if kind == "score":
        spec = spec_of(self)
        return self._panel.beside_history(read, [spec.family.names[i] for i in spec.varying])
    return self._panel.beside_history(read).squeeze(axis="columns")


def diagnostics(self: Adapter, lags: int | None = None) -> pd.DataFrame:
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
    return residual_tests(residuals_of(self._only("diagnostics").track, "quantile")[:, 0], lags)
