"""Backtests of value-at-risk forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import check_whole
from sktime_gas.tables.cleaning import clean, show


def check_levels(levels: Any, name: str = "alpha") -> list[float]:
    """Return one probability or several as a list, each strictly between 0 and 1."""
    try:
        values = [float(level) for level in np.atleast_1d(levels)]
    except (TypeError, ValueError):
        values = []
    if not values or not all(0 < level < 1 for level in values):
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {levels!r}.")
    return values


def backtest_value_at_risk(y: Any, value_at_risk: Any, alpha: float, lags: int = 4) -> pd.DataFrame:
    """Test whether one-step value-at-risk forecasts are violated as often and as randomly as due.

    Parameters
    ----------
    y : Series or array
        The outcomes. Rows where it is missing are left out.
    value_at_risk : Series, one-column DataFrame or array
        The forecast `alpha` quantile of each outcome, with y's own sign. A Series is matched to y
        by label.
    alpha : float
        The level. A violation is an outcome below the quantile if ``alpha <= 0.5``, else above it.
    lags : int, default=4
        How many past violations the dynamic-quantile test regresses on.

    Returns
    -------
    DataFrame
        The rows are Kupiec's test of the rate, Christoffersen's tests of independence and of both,
        and Engle and Manganelli's dynamic-quantile test. The columns are ``statistic``, ``df``,
        ``p_value``, ``violations`` and ``expected``.

    Examples
    --------
    >>> table = backtest_value_at_risk([0.0] * 250, [-2.0] * 250, alpha=0.01)
    >>> round(float(table.loc["kupiec", "statistic"]), 3)
    5.025
    """
    alpha, lags = check_levels(alpha)[0], check_whole("lags", lags, 0)
    outcome, quantile = _paired(y, value_at_risk)
    if len(outcome) < lags + 3:
        raise ValueError(f"The backtest needs at least {lags + 3} outcomes, not {len(outcome)}.")
    hit, rate = (outcome < quantile, alpha) if alpha <= 0.5 else (outcome > quantile, 1 - alpha)
    kupiec = 2 * (_loglik(hit) - _loglik(hit, rate))
    independence = 2 * (_loglik(hit[1:][hit[:-1]]) + _loglik(hit[1:][~hit[:-1]]) - _loglik(hit[1:]))
    tests = {
        "kupiec": (kupiec, 1),
        "christoffersen_independence": (independence, 1),
        "christoffersen_coverage": (kupiec + independence, 2),
        "dynamic_quantile": _dynamic_quantile(hit.astype(float) - rate, quantile, rate, lags),
    }
    table = pd.DataFrame.from_dict(tests, "index", columns=["statistic", "df"]).clip(lower=0)
    p_value = stats.chi2.sf(table["statistic"], table["df"])
    return table.assign(p_value=p_value, violations=hit.sum(), expected=rate * len(hit))


def _paired(y: Any, forecasts: Any) -> tuple[Array, Array]:
    labelled = all(isinstance(data, pd.Series | pd.DataFrame) for data in (y, forecasts))
    y, forecasts = (pd.DataFrame(data) for data in (y, forecasts))
    if y.shape[1] != 1 or forecasts.shape[1] != 1:
        raise ValueError("y and value_at_risk must each have one column. Test one level at a time.")
    if not labelled and len(y) != len(forecasts):
        raise ValueError(f"y has {len(y)} rows but value_at_risk has {len(forecasts)}.")
    if not labelled:
        y, forecasts = y.reset_index(drop=True), forecasts.reset_index(drop=True)
    outcome = clean(y, "y").iloc[:, 0].dropna()
    quantile = clean(forecasts, "value_at_risk").iloc[:, 0].reindex(outcome.index)
    if quantile.isna().any():
        raise ValueError(
            f"value_at_risk has no forecast for row {show(quantile.isna().idxmax())} of y. "
            "Pass only the outcomes that were forecast, or pass arrays to match by position."
        )
    return outcome.to_numpy(), quantile.to_numpy()


def _loglik(hits: Any, rate: float | None = None) -> float:
    """Return the Bernoulli log-likelihood at `rate`, or at its maximum. 0 log 0 counts as 0."""
    n, count = len(hits), hits.sum()
    rate = count / max(n, 1) if rate is None else rate
    return float(special.xlogy(count, rate) + special.xlogy(n - count, 1 - rate))


def _dynamic_quantile(excess: Array, quantile: Array, rate: float, lags: int) -> tuple[float, int]:
    n = len(excess)
    past = [excess[lags - lag : n - lag] for lag in range(1, lags + 1)]
    scaled = (quantile - quantile.mean()) / (np.ptp(quantile) or 1.0)
    design = np.column_stack([np.ones(n - lags), scaled[lags:], *past])
    # With no violations the lags are constant; the rank then gives the degrees of freedom.
    beta, _, rank, _ = np.linalg.lstsq(design, excess[lags:], rcond=1e-9)
    return float(np.sum((design @ beta) ** 2) / (rate * (1 - rate))), int(rank)
