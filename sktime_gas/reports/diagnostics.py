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
    "constant": "that parameter's scores predict each other, so it seems to move",
}
_SIGNIFICANCE = 0.01  # with five tests, a right model fails one less than 5% of the time


def report_tests(tests: pd.DataFrame, remedies: Mapping[str, str]) -> list[Block]:
    """Return the table of tests for a summary, then what each failure means and what to try."""
    failed = tests.index[tests["p_value"] < _SIGNIFICANCE]
    kinds = {name: name if name in _FAILURES else "constant" for name in failed}
    failures = [
        f"The test of {name} fails: {_FAILURES[kind]}. {remedies.get(kind, '')}".strip()
        for name, kind in kinds.items()
    ]
    return [tests.set_axis(["Test", "Statistic", "p-value"], axis=1), failures]


def autocorrelations(values: Array, lags: int) -> Array:
    """Return those at lags 1 to `lags`. Importing statsmodels' would change the warning filters."""
    z = values - values.mean()
    return np.array([z[lag:] @ z[:-lag] for lag in range(1, lags + 1)]) / (z @ z)


def ljung_box(residuals: Array, lags: int) -> float:
    """Return the Ljung-Box statistic, or NaN if the residuals are too few or do not vary."""
    n = len(residuals)
    if n <= max(lags, 3) or np.ptp(residuals) <= 1e-9:
        return np.nan
    terms = autocorrelations(residuals, lags) ** 2 / (n - np.arange(1, lags + 1))
    return float(n * (n + 2) * terms.sum())


def _ljung_box_test(residuals: Array, lags: int) -> tuple[float, float]:
    statistic = ljung_box(residuals, lags)
    return statistic, stats.chi2.sf(statistic, lags)


def residual_tests(residuals: Array, lags: int | None) -> pd.DataFrame:
    """Return the table of tests. Missing rows are dropped; too small a sample gives NaN."""
    z = residuals[~np.isnan(residuals)]
    if lags is not None and check_whole("lags", lags, 1) >= len(z):
        raise ValueError(f"lags must be below the number of observations, {len(z)}, not {lags}.")
    lags = lags or max(1, min(10, len(z) // 5))
    portmanteau = f"Ljung-Box({lags})"
    tests = {
        "uniformity": ("Kolmogorov-Smirnov", lambda: stats.kstest(special.ndtr(z), "uniform")),
        "normality": ("Jarque-Bera", lambda: stats.jarque_bera(z)),
        "autocorrelation": (portmanteau, lambda: _ljung_box_test(z, lags)),
        "autocorrelation of squares": (portmanteau, lambda: _ljung_box_test(z**2, lags)),
    }
    testable = len(z) > 3 and np.ptp(np.abs(z)) > 1e-9
    rows = {
        hypothesis: (name, *(run() if testable else (np.nan, np.nan)))
        for hypothesis, (name, run) in tests.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["test", "statistic", "p_value"])
