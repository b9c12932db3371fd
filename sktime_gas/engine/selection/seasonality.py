"""Seasonal patterns, and the periods of a series that has no dates."""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.effects import SeasonalPattern

_YEAR = 365.25
_MOST_BINS = 700
_MOST_CYCLES = 120
_HALF_LIFE = 4.0  # cycles, at the least
_HALF_LIFE_SHARE = 0.08
_EDGE_WEIGHT = 0.4  # of rows whose trend is only an extrapolation
_LEAST_STRENGTH = 0.15  # the share of a pattern that must repeat
_CRITICAL_Z = 2.6  # standard errors of repetition at which a pattern counts for half
_IF_SPARSE = 1.0  # more of them where outliers stay in, since a few spikes can pass for a season
_BAND = (1.0, 0.3)  # in harmonics, and as a share of the frequency
_MOST_ROWS_SEARCHED = 5000
_LONGEST_PERIOD = 400
_COMMON_PERIODS = (4, 7, 12, 24, 48, 52, 168, 336, 365)
_COMMON_ALPHA, _OTHER_ALPHA = 2e-3, 1e-5  # significance levels of a period's F test


def local_mean(values: Array, width: float) -> Array:
    """Average over a centred window, along the first axis; near the ends, over the nearest one."""
    n, width = len(values), min(width, len(values))
    seen = np.isfinite(values if values.ndim == 1 else values[:, :1])
    start = np.minimum(np.maximum(np.arange(n) + 0.5 - width / 2, 0), n - width)

    def window_sums(terms: Array) -> Array:
        running = np.cumsum(terms, axis=0, dtype=float)
        ends = []
        for edge in (start, start + width):  # a row at an edge counts in part
            row = np.minimum(edge.astype(np.int64), n - 1)
            outside = (row + 1 - edge).reshape(seen.shape)
            ends.append(running[row] - outside * terms[row])
        return ends[1] - ends[0]

    counts = width if seen.all() else np.maximum(window_sums(seen), 1e-9)
    return window_sums(np.where(seen, values, 0.0)) / counts


def detrended(signal: Array, period: float) -> Array:
    """Take out a straight line, then the mean over a period, which outliers cannot carry far."""
    t = np.flatnonzero(np.isfinite(signal))
    centred = t - t.sum() / len(t)
    ordered = np.sort(signal[t])
    low, high = ordered[len(t) // 50], ordered[-1 - len(t) // 50]
    clipped = np.clip(signal, 2 * low - high, 2 * high - low) if high > low else signal
    line = centred @ clipped[t] / (centred @ centred or 1.0) * np.arange(len(signal))
    return signal - line - local_mean(clipped - line, period)


def seasonal_pattern(
    values: Array, times: IntArray, period: float, day: float, cuts: IntArray, robust: bool
) -> tuple[SeasonalPattern | None, float]:
    """Return any pattern in detrended values, a row for each cut, and the share that repeats."""
    age = ((times[-1] - times) // period).astype(np.int64)
    cycles = min(int(age[0]) + 1, _MOST_CYCLES)
    cycle = _empty_pattern(period, cycles, day)
    n, count = len(values), len(cycle.values)
    rows = np.flatnonzero(np.isfinite(values) & (age < cycles))
    bins, age, values = cycle.bins(times[rows]), age[rows], values[rows]
    if len(rows) < 4:
        return None, 0.0
    if robust and cycles > 2:
        values = _without_outliers(values, age, bins, cycles, count)
    weights = 0.5 ** (age / max(_HALF_LIFE, _HALF_LIFE_SHARE * cycles))
    weights[(rows < period / 2 - 1) | (rows > n - period / 2)] *= _EDGE_WEIGHT
    cells, weighted = age * count + bins, weights * values
    sums = np.bincount(cells, weighted, cycles * count).reshape(cycles, -1)
    totals = np.bincount(cells, weights, cycles * count).reshape(cycles, -1)
    total = np.maximum(totals.sum(axis=0), 1e-300)
    # Products between different cycles measure what repeats, since their noise averages out.
    each, shares = fft.rfft(sums / total), totals / total
    power = np.abs(each.sum(axis=0)) ** 2
    overlap = 1 - (shares**2).sum() / max(shares.sum(), 1)
    repeated = (power - (np.abs(each) ** 2).sum(axis=0)) / max(overlap, 0.25)
    bands = _bands(len(power))
    kept = np.minimum(np.maximum(bands @ repeated / np.maximum(bands @ power, 1e-300), 0), 1)
    kept[0] = 0.0
    # Noise alone repeats by chance, most of all in the few low harmonics of a persistent series.
    noise = bands @ (power - repeated) / bands.sum(axis=1).clip(1e-9)
    taper = np.arange(len(power)) ** -0.5
    ratios = repeated[1:] / np.maximum(noise[1:], 1e-9 * power.mean() + 1e-300)
    z = taper[1:] @ ratios / np.sqrt(taper[1:] @ taper[1:]) * np.sqrt(min(overlap / 0.7, 1))
    kept *= special.expit(1.5 * (z - _CRITICAL_Z - _IF_SPARSE * (not robust)))
    if not (strength := float(kept @ power / (power[1:].sum() + 1e-300))) > _LEAST_STRENGTH:
        return None, 0.0
    raw = [
        np.bincount(bins[:stop], weighted[:stop], count)
        / np.maximum(np.bincount(bins[:stop], weights[:stop], count), 1e-300)
        for stop in np.searchsorted(rows, cuts)
    ]
    return cycle._replace(values=fft.irfft(fft.rfft(raw) * kept, count)), strength


def _empty_pattern(period: float, cycles: int, day: float) -> SeasonalPattern:
    """Choose the bins. Those of a year are its dates, and many cycles can fill in between rows."""
    per_day = period / _YEAR
    if per_day.is_integer():
        return SeasonalPattern(period, np.zeros(366), per_day, (day + 0.75) * per_day)
    count = min(round(period) * (1 if period.is_integer() else min(1 + cycles // 8, 3)), _MOST_BINS)
    width = period / count * (1 + 1e-12 * (count != period))
    return SeasonalPattern(period, np.zeros(count), width)


def _without_outliers(
    values: Array, age: IntArray, bins: IntArray, cycles: int, count: int
) -> Array:
    """Clip what lies far from the other cycles' values in its bin."""

    def medians(terms: Array) -> Array:
        table = np.full((count, cycles), np.nan)
        table[bins, age] = terms
        table.sort(axis=1)
        known, each = np.isfinite(table).sum(axis=1), np.arange(count)
        return ((table[each, (known - 1) // 2] + table[each, known // 2]) / 2)[bins]

    centre = medians(values)
    distance = np.abs(values - centre)
    limit = np.maximum(2 * np.sort(distance)[int(0.9 * len(values))], 5 * medians(distance))
    return centre + np.minimum(np.maximum(values - centre, -limit), limit)


@lru_cache(maxsize=32)
def _bands(count: int) -> Array:
    """Weigh each harmonic's neighbours, over a band that widens with the frequency."""
    k = np.arange(count)
    weights = np.exp(-0.5 * ((k - k[:, None]) / (_BAND[0] + _BAND[1] * k[:, None])) ** 2)
    return weights * (k > 0) * np.minimum(k / np.maximum(k[:, None], 1), 1) ** 2


def find_periods(y: Array) -> list[float]:
    """Return up to two periods whose positions differ by more than chance would make them."""
    y = y[-_MOST_ROWS_SEARCHED:]
    if (seen := np.isfinite(y)).sum() < 12 or np.ptp(y[seen]) == 0:
        return []
    t, found = np.arange(len(y)), list[float]()
    x = np.interp(t, t[seen], y[seen] / np.abs(y[seen]).max())
    x = x - np.polyval(np.polyfit(t, x, 1), t)
    for _ in range(2):
        if not (period := _best_period(x)):
            break
        found.append(float(period))
        x = x - (np.bincount(t % period, x) / np.bincount(t % period))[t % period]
    return sorted(set(found))


def _best_period(x: Array) -> int:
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
    passed = p_value < np.where(common, _COMMON_ALPHA, _OTHER_ALPHA)
    # By this measure a period beats its multiples, which have the same pattern and more noise.
    z = (share * n - periods) / np.sqrt(periods + 4) * (1 + 0.1 * common)
    return int(periods[np.where(passed, z, -np.inf).argmax()]) if passed.any() else 0


@lru_cache(maxsize=64)
def _multiples(n: int) -> tuple[IntArray, IntArray, IntArray]:
    periods = np.arange(2, min(int(n / 2.5), _LONGEST_PERIOD) + 1)
    lags = [np.arange(period, n, period) for period in periods]
    return periods, np.repeat(np.arange(len(periods)), list(map(len, lags))), np.concatenate(lags)
