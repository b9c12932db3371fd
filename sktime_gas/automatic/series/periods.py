"""Finds the seasonal periods of a series that has no dates, by an F test of its positions."""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from sktime_gas.automatic import defaults
from sktime_gas.engine.arrays import Array, IntArray

_MOST_ROWS, _LONGEST_PERIOD, _LEAST_CYCLES = 5000, 400, 2.5
_COMMON_PERIODS = (4, 7, 12, 24, 48, 52, 168, 336, 365)


def find_periods(y: Array) -> list[float]:
    """Return up to two periods whose positions differ by more than chance would make them."""
    y = y[-_MOST_ROWS:]
    if (seen := np.isfinite(y)).sum() < 12 or np.ptp(y[seen]) == 0:
        return []
    t, found = np.arange(len(y)), list[float]()
    known = np.clip(y[seen], *np.sort(y[seen])[[2, -3]])  # so that outliers hide no period
    x = np.interp(t, t[seen], known / (np.abs(known).max() or 1.0))
    x = x - np.polyval(np.polyfit(t, x, 1), t)
    for _ in range(2):
        if not (period := _best_period(x)):
            break
        found.append(float(period))
        x = x - (np.bincount(t % period, x) / np.bincount(t % period))[t % period]
    return sorted(set(found))


def _best_period(x: Array) -> int:
    """Return the period whose positions differ most significantly, or 0 if none does.

    First x is prewhitened by an AR(1). The share of its variance that lies between the positions of
    a period p is then about ``p / n * (1 + 2 * sum(r[k * p]))``, for its autocorrelations r. Under
    white noise that share follows a beta distribution, which gives the p-value of an analysis of
    variance.
    """
    if not x @ x > 1e-20:
        return 0
    noise = x[1:] - max(float(x[1:] @ x[:-1] / (x @ x)), 0.0) * x[:-1]
    noise = np.clip(noise, *np.quantile(noise, [0.01, 0.99]) * 1.5)
    noise, n = noise - noise.mean(), len(noise)
    if not noise @ noise > 1e-20:
        return 0
    correlation = fft.irfft(np.abs(fft.rfft(noise, size := fft.next_fast_len(2 * n))) ** 2, size)
    periods, owners, lags = _multiples(n)
    # The share of the variance between a period's positions follows from its multiples' lags.
    share = periods / n * (1 + 2 * np.bincount(owners, correlation[lags] / correlation[0]))
    p_value = special.betainc((n - periods) / 2, (periods - 1) / 2, 1 - np.clip(share, 0, 1))
    common = np.isin(periods, _COMMON_PERIODS)
    # The other periods share one allowance, by Bonferroni's correction.
    passed = p_value < defaults.SIGNIFICANCE / np.where(common, 1, len(periods))
    # By this measure a period beats its multiples, which have the same pattern and more noise.
    z = (share * n - periods) / np.sqrt(periods + 4) * (1 + 0.1 * common)
    return int(periods[np.where(passed, z, -np.inf).argmax()]) if passed.any() else 0


@lru_cache(maxsize=64)
def _multiples(n: int) -> tuple[IntArray, IntArray, IntArray]:
    periods = np.arange(2, min(int(n / _LEAST_CYCLES), _LONGEST_PERIOD) + 1)
    lags = [np.arange(period, n, period) for period in periods]
    return periods, np.repeat(np.arange(len(periods)), list(map(len, lags))), np.concatenate(lags)
