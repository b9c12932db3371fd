"""Estimates the effects that a sample of series shares, by one regression on all their rows.

Each series keeps its own level. The sample is split in two, and an effect is kept only as far as
each half's estimate forecasts the other half, by a random-effects meta-analysis of the loadings.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.effects.bases import (
    Basis,
    holiday_bases,
    knot_levels,
    seasonal_bases,
    spline_basis,
)
from sktime_gas.automatic.effects.borrowing import calendar_values, estimate_loadings, pooled_values
from sktime_gas.automatic.effects.day_screening import day_rules, screen_days
from sktime_gas.automatic.effects.decomposition import (
    Response,
    as_far_as_supported,
    best_gains,
    log_link_response,
    regression_table,
    robust_precision,
    term_groups,
)
from sktime_gas.automatic.effects.regression import evidence_regression, whitened
from sktime_gas.automatic.forecasting.known_effects import Effect, LinearSpline
from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.pool import Pool, PooledEffect, is_same_frequency
from sktime_gas.automatic.series.data_types import infer_data_type
from sktime_gas.automatic.series.groups import (
    DISCRETE_VALUES,
    SearchData,
    SeriesGroup,
    Setting,
    setting_of,
)
from sktime_gas.engine.arrays import Array, IntArray

_SCALES = {"real": "identity", "binary": "identity", "unit": "logit"}  # or else the log
_ADJUSTED_ROWS, _LEAST_ADJUSTED = 80, 8
_LOCAL_ROWS = 24  # that give the usual level of a series with zeros
_LOG_KNOTS = 33  # that trace a curve in the log of a regressor
_LOADING_RANGE = -1.0, 3.0  # that bounds one series' part in the mean


def learn_effects(
    series: Sequence[SearchData],
    periods: Sequence[float] | None,
    support: str,
    holidays: Holidays | None,
    parent: Pool | None,
) -> Pool:
    """Return a pool with the effects of a parent, and those that these series show beyond them."""
    group = _sample(series, periods, holidays)
    kinds = [infer_data_type(y[~np.isnan(y)], support).name for y in (s.y for s in group.series)]
    scale = Counter(_SCALES.get(kind, "log") for kind in kinds).most_common(1)[0][0]
    row_days = group.setting.row_days
    suits = parent and parent.scale == scale and is_same_frequency(parent.row_days, row_days)
    inherited = parent.effects if parent and suits else ()
    offset = _total(group, inherited)
    own = _validated_effects(group, _response(group, scale), offset) if len(group) > 1 else ()
    effects = (*inherited, *own)
    adjusted = _adjusted(group, Transform(scale), _total(group, effects))
    if parent and suits:
        adjusted = np.vstack([adjusted, parent.adjusted[: max(_LEAST_ADJUSTED - len(group), 0)]])
    longest = max(int(np.isfinite(data.y).sum()) for data in group.series)
    return Pool(len(group), longest, row_days, scale, effects, adjusted)


def _total(group: SeriesGroup, effects: Sequence[PooledEffect]) -> Array:
    return sum((pooled_values(group, one) for one in effects), np.zeros(group.y.shape))


def _adjusted(group: SeriesGroup, transform: Transform, effect: Array) -> Array:
    """Return the latest values without an effect. Counts stay whole numbers."""
    y = transform.inverse(transform.forward(group.y) - effect)
    y = np.where(np.isfinite(y), y, group.y)
    y = np.where(np.any(group.y % 1 > 0, axis=1, keepdims=True), y, np.rint(y))
    return np.hstack([np.full((len(y), _ADJUSTED_ROWS), np.nan), y])[:, -_ADJUSTED_ROWS:].copy()


def _sample(
    series: Sequence[SearchData], periods: Sequence[float] | None, holidays: Holidays | None
) -> SeriesGroup:
    """Return the latest rows of the first series that have the usual frequency."""
    settings = [setting_of(data, periods, False) for data in series[: defaults.SEARCHED_SERIES]]
    usual = sorted(settings, key=lambda setting: setting.row_days)[len(settings) // 2]
    series = [data for data in series if is_same_frequency(data.row_days, usual.row_days)]
    settings = [s for s in settings if is_same_frequency(s.row_days, usual.row_days)]
    counts = Counter(cycle for setting in settings for cycle in setting.cycles)
    # Without a timetable, a season's places differ from series to series.
    timetable = series[0].timeline.row_timetable if series[0].timeline else None
    common = (cycle for cycle, n in counts.items() if 3 * n >= len(settings))
    cycles = [cycle._replace(timetable=cycle.timetable or timetable) for cycle in common]
    cycles = sorted(cycle for cycle in {c.period: c for c in cycles}.values() if cycle.timetable)
    rows = sorted(setting.columns for setting in settings)[3 * len(settings) // 4]
    most_series = defaults.SEARCHED_SERIES  # a few days of finer data already show their seasons
    sharing = most_series if 0 < usual.row_days < 0.9 else min(len(series), most_series)
    rows = min(rows, defaults.POOLED_ROWS // sharing)
    cycles = [cycle for cycle in cycles if rows >= defaults.LEAST_CYCLES * cycle.period]
    used = usual.used[: defaults.MOST_POOLED_COLUMNS]
    setting = Setting(rows, rows, tuple(cycles), None, usual.row_days, used, (), None)
    suited = holidays if usual.takes_holidays else None
    return SeriesGroup(setting, series[: defaults.POOLED_ROWS // rows], suited)


def _response(group: SeriesGroup, scale: str) -> Response:
    """Return y on a scale. Series with zeros have no log, so theirs is that of a log link."""
    values = Transform(scale).forward(group.y)
    has_zeros = (scale == "log") & (group.y == 0).any(axis=1, keepdims=True)
    values[~np.isfinite(values)] = np.nan
    if not has_zeros.any():
        return lambda _: (values, 1.0)
    linked = log_link_response(np.where(group.y < 0, np.nan, group.y), _LOCAL_ROWS, 1e9)
    return lambda effect: (np.where(has_zeros, linked(effect)[0], values), 1.0)


def _validated_effects(
    group: SeriesGroup, response: Response, offset: Array
) -> Iterator[PooledEffect]:
    """Fit each half of the series, and yield the effects that carry over to the other half."""
    signal, half = response(None)[0] - offset, np.arange(len(group)) % 2
    bases = seasonal_bases(group, group.setting.cycles)
    relative = [j for j in group.setting.used if _has_own_level(group.X[..., j] + 0 * signal)]
    splines = [_stacked_spline(group, signal, j, j in relative) for j in group.setting.used]
    bases += holiday_bases(group) + splines
    if not bases:
        return
    terms, fitted = regression_table(signal, bases), np.zeros(signal.shape)
    runs = term_groups(bases, (len(group) + 1) // 2)
    largest_gain = min(defaults.POOLED_GAIN, defaults.LEVEL_MEMORY / max(group.periods, default=1))
    for _ in range(2):  # the first fit only sets the gains and weights of the second
        gains, innovations = best_gains(signal - fitted, True, defaults.LARGEST_WHITENING_GAIN)
        weights = (
            group.recency(group.setting.cycles)
            * np.isfinite(signal)
            * np.nan_to_num(robust_precision(innovations))
        )
        terms[..., 0] = signal
        table = whitened(terms, weights, np.minimum(gains, largest_gain))
        table /= _sizes(table[..., 0])[..., None]
        count = np.bincount(half, weights.sum(axis=1)).clip(1)
        stacked = _stacked(table)
        by_cut, evidence = evidence_regression(stacked, count, runs, np.array([stacked.shape[1]]))
        slopes = by_cut[:, 0]
        fitted = (terms[..., 2:] @ slopes[half, 1:, None])[..., 0]
        signal = response(fitted + offset)[0] - offset
    effects, held_out = list[Effect](), list[Array]()
    by_effect = np.split(slopes, runs.effects[1:], axis=1)[1:]
    for basis, own, chi_square in zip(bases, by_effect, evidence.sum(axis=0)[1:], strict=True):
        if own.all(axis=0).any():
            effects.append(as_far_as_supported(basis.effect(0, own.mean(axis=0)), chi_square))
            held_out.append((basis.terms @ own[1 - half, :, None])[..., 0])
    for days, values in _special_days(group, signal - fitted, half):
        effects.append(days)
        held_out.append(values)
    if effects:
        table = whitened(np.stack([signal, *held_out], axis=2), weights, gains)
        vague = np.full(len(effects), 1e3)
        loadings, variances = estimate_loadings(table, weights.sum(axis=1), vague)
        for effect, own, variance in zip(effects, loadings.T, variances.T, strict=True):
            mean, error, sd = random_effects(np.clip(own, *_LOADING_RANGE), variance)
            if mean > 2 * error:
                is_relative = isinstance(effect, LinearSpline) and effect.column in relative
                effect = effect._replace(values=effect.values * mean)
                yield PooledEffect(effect, sd / mean, is_relative)


def _sizes(innovations: Array) -> Array:
    """Return each series' size, but at least the median, so that none outweighs the usual one."""
    sizes = np.sqrt(known_mean(np.where(innovations == 0, np.nan, innovations) ** 2))
    return np.maximum(sizes, np.sort(sizes, axis=0)[(len(sizes) - 1) // 2] + 1e-300)


def _stacked(table: Array) -> Array:
    """Make one table of each half, in order of time, so that a common shock counts only once."""
    if len(table) % 2:
        table = np.concatenate([table, 0 * table[:1]])
    pairs = table.reshape(-1, 2, *table.shape[1:])
    return pairs.transpose(1, 2, 0, 3).reshape(2, -1, table.shape[2])


def _has_own_level(x: Array) -> bool:
    """Tell whether a regressor is positive, and more like a price than like the weather.

    That is, less than half of its variance in logs is shared by all the series at each time.
    """
    if not np.nanmin(x, initial=np.inf) > 0:
        return False
    logs = np.log(x) - known_mean(np.log(x).ravel())
    shared = known_mean(logs.T)[:, 0] + 0 * logs
    return bool(np.nansum(shared**2) <= np.nansum(logs**2) / 2 + np.nansum(logs**2) / len(x) / 2)


def _stacked_spline(group: SeriesGroup, signal: Array, column: int, is_relative: bool) -> Basis:
    """Return one curve for all the series: in logs if the regressor is positive, as a price is."""
    x, seen = group.X[..., column], np.where(np.isfinite(signal), 1.0, np.nan)
    x = x / group.usual_X[:, [column]] if is_relative else x
    lows, highs = np.sort([np.fmin.reduce(x * seen, axis=1), np.fmax.reduce(x * seen, axis=1)])
    known = int(np.isfinite(lows).sum())
    spare = int(known > 2)  # no one series sets the range
    x = np.clip(x, lows[spare], highs[known - 1 - spare])
    values = x[np.isfinite(signal)]
    is_continuous = len(np.unique(values)) > DISCRETE_VALUES
    levels = knot_levels(len(values) // 2 * is_continuous, len(group.setting.used))
    in_logs = bool(len(levels) and lows[spare] > 0)
    template = LinearSpline(column, np.empty(0), np.empty(0))
    flat = (np.log(x) if in_logs else x).reshape(1, -1)
    basis = spline_basis(flat, seen.reshape(1, -1), template, levels)

    def effect(_: int, slopes: Array) -> Effect:
        spline = basis.effect(0, slopes)
        assert isinstance(spline, LinearSpline)
        if not in_logs:
            return spline
        knots = np.union1d(spline.knots, np.linspace(spline.knots[0], spline.knots[-1], _LOG_KNOTS))
        values = np.interp(knots, spline.knots, spline.values[0])
        return spline._replace(knots=np.exp(knots), values=values[None])

    return Basis(basis.terms.reshape(*x.shape, -1), basis.groups, effect)


def _special_days(
    group: SeriesGroup, residuals: Array, half: IntArray
) -> Iterator[tuple[Effect, Array]]:
    """Yield the days that stand out in the mean residual, and each series' held-out values."""
    if not day_rules(group, group.setting.cycles):
        return
    ends = group.wall[:, -1]
    aligned = np.flatnonzero(ends == Counter(ends.tolist()).most_common(1)[0][0])
    longest = group.series[aligned[group.rows[aligned, 0].argmax()]]
    residuals = residuals - known_mean(residuals)
    weights = np.isfinite(residuals) / _sizes(residuals) ** 2
    weighted, parts = (
        np.nan_to_num(residuals) * weights,
        (aligned[half[aligned] == h] for h in (0, 1)),
    )
    totals = [weighted[part].sum(axis=0) / weights[part].sum(axis=0) for part in parts]
    halves, cuts = SeriesGroup(group.setting, [longest] * 2, None), np.array([residuals.shape[1]])
    rules = day_rules(halves, group.setting.cycles)
    known = screen_days(rules, np.array(totals), 0.0, cuts)[1][:, 0]
    for days in screen_days(rules, np.array(totals), known, cuts)[0]:
        each = [calendar_values(group, days._replace(values=values)) for values in days.values]
        yield days._replace(values=days.values.mean(axis=0)), np.where(half[:, None], *each)


def random_effects(values: Array, variances: Array) -> tuple[float, float, float]:
    """Return the mean, its standard error and the sd between series, by DerSimonian and Laird.

    With the weights ``w = 1 / variances`` and Cochran's ``Q = sum(w * (values - mean)**2)``, the
    variance between the n series is ``(Q - n + 1) / (sum(w) - sum(w**2) / sum(w))``.
    """
    weights = 1 / np.maximum(variances, defaults.LEAST_LOADING_SD**2)
    total = weights.sum()
    squares = weights @ (values - weights @ values / total) ** 2
    between = (squares - len(values) + 1) / (total - weights @ weights / total)
    between = max(between, 0.0) + defaults.LEAST_LOADING_SD**2
    weights = 1 / (variances + between)
    mean, error = weights @ values / weights.sum(), weights.sum() ** -0.5
    return float(mean), float(error), float(between**0.5)
