"""Tests of whether quantile residuals are independent standard normal draws."""

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import check_whole


def default_lags(n: int) -> int:
    """Return the number of autocorrelations worth testing in n residuals."""
    return max(1, min(10, n // 5))


def residual_tests(residuals: Array, lags: int | None) -> pd.DataFrame:
    """Return the table of tests. Missing rows are dropped; too small a sample gives NaN."""
    from statsmodels.stats.diagnostic import acorr_ljungbox  # slow to import

    z = residuals[~np.isnan(residuals)]
    if lags is not None and check_whole("lags", lags, 1) >= len(z):
        raise ValueError(f"lags must be below the number of observations, {len(z)}, not {lags}.")
    lags = lags or default_lags(len(z))
    tests = {
        "uniformity": ("Kolmogorov-Smirnov", lambda: stats.kstest(special.ndtr(z), "uniform")),
        "normality": ("Jarque-Bera", lambda: stats.jarque_bera(z)),
        "autocorrelation": (f"Ljung-Box({lags})", lambda: acorr_ljungbox(z, [lags]).iloc[0]),
        "autocorrelation of squares": (
            f"Ljung-Box({lags})",
            lambda: acorr_ljungbox(z**2, [lags]).iloc[0],
        ),
    }
    testable = len(z) > 3 and np.ptp(np.abs(z)) > 1e-9
    rows = {
        question: (name, *(run() if testable else (np.nan, np.nan)))
        for question, (name, run) in tests.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["test", "statistic", "p_value"])
