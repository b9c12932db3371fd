"""Backtests of forecasts of value at risk and expected shortfall."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.calendars.labels import format_label
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import check_levels, check_whole
from sktime_gas.reports import plots
from sktime_gas.tables.validation import clean

_LEVEL = re.compile(r"(?:q|es)?(0\.\d+|[1-9](?:\.\d+)?e-\d+)")
_RESAMPLES, _BLOCK = 2000, 200  # of the bootstrap, in all and at a time


def backtest_value_at_risk(
    y: Any, value_at_risk: Any, alpha: float, lags: int = 4, expected_shortfall: Any = None
) -> pd.DataFrame:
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
    expected_shortfall : Series, one-column DataFrame or array, optional
        The forecast mean beyond each quantile, to test whether violations are larger than due.

    Returns
    -------
    DataFrame
        The rows are Kupiec's test of the rate, Christoffersen's tests of independence and of both,
        Engle and Manganelli's dynamic-quantile test and, with `expected_shortfall`, Acerbi and
        Szekely's minimally biased test. The last one's statistic is 0.3 if outcomes went 30%
        further beyond the quantiles, in all, than forecast. The columns are ``statistic``, ``df``,
        ``p_value``, ``violations`` and ``expected``.

    References
    ----------
    .. [1] Kupiec, P. H. (1995). Techniques for verifying the accuracy of risk measurement models.
       The Journal of Derivatives, 3(2), 73-84.
    .. [2] Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic
       Review, 39(4), 841-862.
    .. [3] Engle, R. F. and Manganelli, S. (2004). CAViaR: Conditional autoregressive value at risk
       by regression quantiles. Journal of Business & Economic Statistics, 22(4), 367-381.
    .. [4] Acerbi, C. and Szekely, B. (2019). The minimally biased backtest for ES. Risk.

    Examples
    --------
    >>> table = backtest_value_at_risk([0.0] * 250, [-2.0] * 250, alpha=0.01)
    >>> round(float(table.loc["kupiec", "statistic"]), 3)
    5.025
    """
    tail = _TailForecasts.read(y, value_at_risk, expected_shortfall, alpha)
    lags = check_whole("lags", lags, 0)
    hit, rate = tail.excess > 0, tail.rate
    if len(hit) < lags + 3:
        raise ValueError(f"The backtest needs at least {lags + 3} outcomes, not {len(hit)}.")
    kupiec = 2 * (_loglik(hit) - _loglik(hit, rate))
    independence = 2 * (_loglik(hit[1:][hit[:-1]]) + _loglik(hit[1:][~hit[:-1]]) - _loglik(hit[1:]))
    tests = {
        "kupiec": (kupiec, 1),
        "christoffersen_independence": (independence, 1),
        "christoffersen_coverage": (kupiec + independence, 2),
        "dynamic_quantile": _dynamic_quantile(hit.astype(float) - rate, tail.quantile, rate, lags),
    }
    table = pd.DataFrame.from_dict(tests, "index", columns=["statistic", "df"]).clip(lower=0)
    table["p_value"] = stats.chi2.sf(table["statistic"], table["df"])
    if tail.shortfall is not None:
        statistic, p_value = _acerbi_szekely(tail.excess, tail.beyond(tail.shortfall), rate)
        table.loc["acerbi_szekely"] = statistic, np.nan, p_value
    return table.assign(violations=hit.sum(), expected=rate * len(hit))


def plot_violations(
    y: Any, value_at_risk: Any, alpha: float, expected_shortfall: Any = None
) -> "plots.Figure":
    """Draw the outcomes against their value at risk, and count the violations over time.

    Parameters
    ----------
    y, value_at_risk, alpha, expected_shortfall
        As in `backtest_value_at_risk`, for one series.

    Returns
    -------
    matplotlib.figure.Figure
    """
    tail = _TailForecasts.read(y, value_at_risk, expected_shortfall, alpha)
    if tail.outcome.index.nlevels > 1:
        raise ValueError("plot_violations draws one series. Pick one first, as in y.loc[key].")
    limits = {f"{100 * tail.alpha:g}% value at risk": tail.quantile}
    if tail.shortfall is not None:
        limits["Expected shortfall"] = tail.shortfall
    return plots.violations(tail.outcome, limits, tail.excess > 0, tail.rate)


class _TailForecasts(NamedTuple):
    """Observed outcomes, each with the forecasts of its tail at the level `alpha`."""

    outcome: pd.Series
    quantile: Array
    shortfall: Array | None
    alpha: float

    @classmethod
    def read(
        cls, y: Any, value_at_risk: Any, expected_shortfall: Any, alpha: float
    ) -> "_TailForecasts":
        """Match the forecasts to the outcomes, and refuse those that cannot be of this tail."""
        alpha = check_levels(alpha)[0]
        given = {"y": y, "value_at_risk": value_at_risk}
        if expected_shortfall is not None:
            given["expected_shortfall"] = expected_shortfall
        outcome, quantile, *shortfall = _matched(given, alpha)
        tail = cls(outcome, quantile.to_numpy(), None, alpha)
        if not shortfall:
            return tail
        inside = tail.beyond(shortfall[0].to_numpy()) < -1e-9 * np.abs(tail.quantile)
        if inside.any():
            row = format_label(outcome.index[inside.argmax()])
            raise ValueError(
                f"expected_shortfall must lie {'below' if alpha <= 0.5 else 'above'} value_at_risk "
                f"at alpha={alpha:g}, but does not at row {row}. "
                "Give both at that level, with y's own sign."
            )
        return tail._replace(shortfall=shortfall[0].to_numpy())

    @property
    def rate(self) -> float:
        """The share of outcomes that should be violations."""
        return min(self.alpha, 1 - self.alpha)

    @property
    def excess(self) -> Array:
        """How far each outcome lies beyond its quantile; positive for a violation."""
        return self.beyond(self.outcome.to_numpy())

    def beyond(self, values: Array) -> Array:
        """Return how far into the tail these values lie from the quantiles."""
        return self.quantile - values if self.alpha <= 0.5 else values - self.quantile


def _matched(given: dict[str, Any], alpha: float) -> list[pd.Series]:
    """Return y and its forecasts where y is observed, by label if all have labels."""
    labelled = all(isinstance(data, pd.Series | pd.DataFrame) for data in given.values())
    frames = {name: pd.DataFrame(data) for name, data in given.items()}
    columns: list[pd.Series] = []
    for name, frame in frames.items():
        if frame.shape[1] != 1:
            raise ValueError(f"{name} must have one column. Test one level at a time.")
        if not labelled and len(frame) != len(frames["y"]):
            raise ValueError(f"y has {len(frames['y'])} rows but {name} has {len(frame)}.")
        column = clean(frame if labelled else frame.reset_index(drop=True), name).iloc[:, 0]
        if name == "y":
            columns.append(column.dropna())
            continue
        _check_label(frame.columns[0], name, alpha)
        columns.append(column := column.reindex(columns[0].index))
        if column.isna().any():
            raise ValueError(
                f"{name} has no forecast for row {format_label(column.isna().idxmax())} of y. "
                "Pass only the outcomes that were forecast, or pass arrays to match by position."
            )
    return columns


def _check_label(label: Any, name: str, alpha: float) -> None:
    """Refuse forecasts whose label, such as ("y", 0.01) or "q0.01", states another level."""
    stated = _LEVEL.fullmatch(str(label[-1] if isinstance(label, tuple) else label))
    if stated and not np.isclose(float(stated[1]), alpha, rtol=1e-6, atol=0):
        raise ValueError(
            f"{name} is labelled with the level {stated[1]}, but alpha is {alpha:g}. Pass "
            f"alpha={stated[1]}; or, if you changed its sign, rename it or pass an array."
        )


def _loglik(hits: Any, rate: float | None = None) -> float:
    """Return the Bernoulli log-likelihood at `rate`, or at its maximum. 0 log 0 counts as 0."""
    n, count = len(hits), hits.sum()
    rate = count / max(n, 1) if rate is None else rate
    return float(special.xlogy(count, rate) + special.xlogy(n - count, 1 - rate))


def _dynamic_quantile(hits: Array, quantile: Array, rate: float, lags: int) -> tuple[float, int]:
    """Regress the centred hits on their lags and the quantile; return the statistic and its df."""
    n = len(hits)
    past = [hits[lags - lag : n - lag] for lag in range(1, lags + 1)]
    scaled = (quantile - quantile.mean()) / (np.ptp(quantile) or 1.0)
    design = np.column_stack([np.ones(n - lags), scaled[lags:], *past])
    # With no violations the lags are constant; the rank then gives the degrees of freedom.
    beta, _, rank, _ = np.linalg.lstsq(design, hits[lags:], rcond=1e-9)
    return float(np.sum((design @ beta) ** 2) / (rate * (1 - rate))), int(rank)


def _acerbi_szekely(excess: Array, depth: Array, rate: float) -> tuple[float, float]:
    """Test that the mean of ``max(excess, 0) / depth`` is `rate`, and not more.

    `depth` is the distance from the quantile to the expected shortfall. The identity holds for
    counts too. The terms are so skewed that the p-value comes from a studentised bootstrap.
    """
    n, hit = len(excess), excess > 0
    if not hit.any():
        return -1.0, 1.0
    if np.any(depth[hit] <= 0):  # the forecast said that this could not happen
        return np.inf, 0.0
    sizes = excess[hit] / depth[hit]
    mean = sizes.sum() / n

    def t_ratio(counts: Any, centre: float) -> Array:
        first, second = counts @ sizes / n, counts @ sizes**2 / n
        with np.errstate(divide="ignore", invalid="ignore"):
            return (first - centre) / np.sqrt(np.maximum(second - first**2, 0))

    observed, rng = t_ratio(np.ones(len(sizes)), rate), np.random.default_rng(0)
    probs = np.append(np.full(len(sizes), 1 / n), 1 - len(sizes) / n)  # the last: no violation
    resamples = (rng.multinomial(n, probs, _BLOCK)[:, :-1] for _ in range(_RESAMPLES // _BLOCK))
    larger = sum(int(np.sum(t_ratio(counts, mean) >= observed)) for counts in resamples)
    return float(mean / rate - 1), float((1 + larger) / (1 + _RESAMPLES))
