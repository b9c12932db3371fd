"""Tests of whether quantile residuals are independent standard normal draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import check_whole
from sktime_gas.reports.page import Block

_FAILURES = {
    "uniformity": "outcomes do not fall evenly among the forecast quantiles, so the forecasts are "
    "off-centre, too wide or too narrow",
    "normality": "the forecasts' tails or skew do not match the data, so extreme quantiles are off",
    "autocorrelation": "one error helps to predict the next, so a pattern is left unused",
    "autocorrelation of squares": "large errors come in runs, so intervals are too narrow in "
    "rough spells and too wide in calm ones",
}
_SIGNIFICANCE = 0.01  # with four tests, a right model fails one less than 4% of the time


def report_tests(tests: pd.DataFrame, remedies: Mapping[str, str]) -> list[Block]:
    """Return the table of tests for a summary, then what each failure means and what to try."""
    failures = [
        f"The test of {name} fails: {_FAILURES[name]}. {remedies.get(name, '')}".strip()
        for name in tests.index[tests["p_value"] < _SIGNIFICANCE]
    ]
    return [tests.set_axis(["Test", "Statistic", "p-value"], axis=1), failures]


def ljung_box(residuals: Array, lags: int) -> float:
    """Return the Ljung-Box statistic, or NaN if the residuals are too few or do not vary."""
    n, z = len(residuals), residuals - residuals.sum() / max(len(residuals), 1)
    if n <= max(lags, 3) or np.ptp(z) <= 1e-9:
        return np.nan
    terms = ((z[lag:] @ z[:-lag] / (z @ z)) ** 2 / (n - lag) for lag in range(1, lags + 1))
    return float(n * (n + 2) * sum(terms))


def residual_tests(residuals: Array, lags: int | None) -> pd.DataFrame:
    """Return the table of tests. Missing rows are dropped; too small a sample gives NaN."""
    from statsmodels.stats.diagnostic import acorr_ljungbox  # slow to import

    z = residuals[~np.isnan(residuals)]
    if lags is not None and check_whole("lags", lags, 1) >= len(z):
        raise ValueError(f"lags must be below the number of observations, {len(z)}, not {lags}.")
    lags = lags or max(1, min(10, len(z) // 5))
    ljung_box = f"Ljung-Box({lags})"
    tests = {
        "uniformity": ("Kolmogorov-Smirnov", lambda: stats.kstest(special.ndtr(z), "uniform")),
        "normality": ("Jarque-Bera", lambda: stats.jarque_bera(z)),
        "autocorrelation": (ljung_box, lambda: acorr_ljungbox(z, [lags]).iloc[0]),
        "autocorrelation of squares": (ljung_box, lambda: acorr_ljungbox(z**2, [lags]).iloc[0]),
    }
    testable = len(z) > 3 and np.ptp(np.abs(z)) > 1e-9
    rows = {
        hypothesis: (name, *(run() if testable else (np.nan, np.nan)))
        for hypothesis, (name, run) in tests.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["test", "statistic", "p_value"])
