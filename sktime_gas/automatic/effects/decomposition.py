"""Estimates the effects of seasons, holidays and regressors together, fold by fold.

A pilot fit gives residuals, which set the rows' weights and the gain of the level. The final fit
then chooses its penalties. Special days are fitted to the residuals of each, as in backfitting.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean, local_mean
from sktime_gas.automatic.effects.bases import (
    Basis,
    holiday_bases,
    linear_bases,
    seasonal_bases,
    spline_bases,
)
from sktime_gas.automatic.effects.day_screening import day_rules, screen_days
from sktime_gas.automatic.effects.regression import (
    TermGroups,
    evidence_regression,
    pilot_regression,
    whitened,
)
from sktime_gas.automatic.forecasting.known_effects import Effect, Effects
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array, Value

# Values to which the effects add, and their precisions, given an estimate of the effects.
Response = Callable[[Array | None], tuple[Array, Array | float]]
_GAINS = 3.0 ** np.arange(-3, 1)  # of the level, over the largest
_LOCAL_ROWS = 50  # that give the usual size of a value


class Decomposition(NamedTuple):
    """Each series' effects, and their `total` of shape (S, F, T). The last fold has all rows."""

    effects: list[Effects]
    total: Array
    innovations: Array  # what the pilot fit and the level leave


def no_effects(group: SeriesGroup) -> Decomposition:
    """Return the decomposition of a model that does without effects."""
    total = np.zeros((len(group), len(group.splits.cuts), group.setting.columns))
    return Decomposition([Effects()] * len(group), total, total[:, 0] * np.nan)


def log_link_response(y: Array, width: int, dispersion: Array | float) -> Response:
    """Return the working response of iteratively reweighted least squares, for a log mean.

    Given the effects so far, the mean is ``m = level * exp(effect)``, where the level is local,
    over `width` columns. The response is ``log(m) + y / m - 1``. Its precision is a negative
    binomial's, ``1 / (1 / m + dispersion)``. All arrays have the shape (S, T).
    """

    def response(effect: Array | None) -> tuple[Array, Array]:
        factor = np.exp(0 * y if effect is None else np.clip(effect, -3, 3)) + 0 * y
        level = local_mean(y, width) / np.maximum(local_mean(factor, width), 1e-9)
        mean = factor * (0.9 * level + 0.1 * known_mean(y) / known_mean(factor) + 1e-300)
        # From afar Newton's step overshoots, so the first is bounded.
        step = 2 * np.log((1 + y / mean) / 2) if effect is None else y / mean - 1
        precision = 1 / (1 / mean + dispersion)
        return np.log(mean) + step, precision / known_mean(precision)

    return response


def decompose(
    group: SeriesGroup,
    response: Response,
    robust: bool,
    spread: bool = False,
    least_noise: Value = 0.0,
) -> Decomposition:
    """Estimate the effects in ``response[t] = level[t] + drift * t + sum(effects[t]) + noise[t]``.

    The level wanders, and `whitened` removes it. With `robust`, rows with large errors get less
    weight. Effects on a `spread` take more rows and fewer terms. `least_noise` is the noise's
    variance if there is no effect, for families whose mean sets it.
    """
    setting, cuts, (signal, precision) = group.setting, group.splits.cuts, response(None)
    seen = np.where(np.isfinite(signal), 1.0, np.nan)
    least_cycles = defaults.SPREAD_CYCLES if spread else 0
    cycles = [cycle for cycle in setting.cycles if setting.shortest >= least_cycles * cycle.period]
    most = defaults.SPREAD_HARMONICS if spread else defaults.MOST_HARMONICS
    calendar = seasonal_bases(group, [c for c in cycles if not (spread and c.span)], most)
    calendar += [] if spread else holiday_bases(group)
    lines = [] if spread and setting.shortest < defaults.LONG_SERIES else linear_bases(group, seen)
    if not calendar + lines:
        return no_effects(group)
    rules, recency = [] if spread else day_rules(group), group.recency * np.isfinite(signal)
    count = np.maximum(recency.sum(axis=1), 1.0)

    terms = regression_table(signal, calendar + lines)
    gains = np.full(len(group), defaults.LARGEST_WHITENING_GAIN / 2)
    table = whitened(terms.copy(), recency * precision, gains)
    slopes = pilot_regression(table, count, least_noise)
    effect = (terms[..., 2:] @ slopes[:, 1:, None])[..., 0]
    trend = terms[..., 1] * slopes[:, :1]
    days = screen_days(rules, signal - effect, 0.0, cuts[-1:])[1][:, 0]

    signal, precision = response(effect + days)
    gains, innovations = best_gains(signal - effect - days - trend, robust)
    # A far horizon needs the effects that build up slowly, which a quick level would take away.
    reach = max(group.splits.steps[-1] / defaults.STEPS, 1) ** defaults.WHITENING_POWER
    gains = np.minimum(gains, defaults.LARGEST_WHITENING_GAIN / reach)
    if robust:
        precision = robust_precision(innovations)
    if lines and not spread:
        extents = np.ptp(group.X[..., setting.used], axis=1)
        per_unit = slopes[:, -len(lines) :] / np.where(extents > 0, extents, np.inf)
        lines = spline_bases(group, seen, per_unit)
        terms = regression_table(signal, calendar + lines)
    bases, terms[..., 0] = calendar + lines, signal - days
    table, runs = whitened(terms.copy(), recency * precision, gains), term_groups(bases)
    slopes = evidence_regression(table, count, runs, cuts, least_noise)
    total = slopes[..., 1:] @ terms[..., 2:].swapaxes(1, 2)
    if np.any(least_noise):
        damping = _damping(total, effect)
        slopes, total = slopes * damping, total * damping
    special, days = screen_days(rules, signal - total[:, -1], days, cuts)

    effects = _effects(bases, np.split(slopes[:, -1], runs.effects[1:], axis=1)[1:])
    for rule in special:
        for s in np.flatnonzero(rule.values.any(axis=1)):
            own = (*effects[s].special_days, rule._replace(values=rule.values[s].copy()))
            effects[s] = effects[s]._replace(special_days=own)
    return Decomposition(effects, total + days, innovations)


def decompose_spread(group: SeriesGroup, innovations: Array) -> Decomposition:
    """Estimate bounded effects on the log variance of `innovations`, of shape (S, T).

    They are twice the effects on the log of the innovations' mean size, from a gamma regression.
    """
    sizes = np.abs(innovations)
    sizes = np.minimum(sizes / known_mean(sizes), 2 * defaults.OUTLIER_SCALE)
    response = log_link_response(sizes, _LOCAL_ROWS, 1e9)  # a gamma's precision is constant
    found = decompose(group, response, robust=False, spread=True)
    bound = 2 * np.log(defaults.LARGEST_SPREAD_FACTOR)
    doubled = ([e._replace(values=2 * e.values) for e in own.all] for own in found.effects)
    effects = [Effects(bound=bound).plus(own) for own in doubled]
    return found._replace(effects=effects, total=np.clip(2 * found.total, -bound, bound))


def regression_table(signal: Array, bases: list[Basis]) -> Array:
    """Return the signal, a drift and the terms, side by side."""
    drift = np.broadcast_to(np.linspace(-1, 1, signal.shape[1]), signal.shape)
    return np.concatenate([signal[..., None], drift[..., None], *(b.terms for b in bases)], axis=2)


def _damping(total: Array, pilot: Array) -> Array:
    """Return factors by series and fold for a Newton step on a log link, which may overshoot.

    Where it rises by more than 1, it has estimated a ratio rather than its log.
    """
    peak = total.max(axis=2, keepdims=True)
    excess = np.maximum(peak - np.maximum(pilot.max(axis=1), 0.0)[:, None, None] - 1, 0.0)
    return 1 - (excess - np.log1p(excess / 2)) / np.maximum(peak, 1.0)


def term_groups(bases: list[Basis], stacked: int = 1) -> TermGroups:
    """Return the runs of the terms of `regression_table`, with so many rows at each time."""
    starts = np.cumsum([1, *(basis.terms.shape[2] for basis in bases)])
    groups = np.concatenate([[0], *(a + b.groups for a, b in zip(starts, bases, strict=False))])
    periods = np.r_[0.0, *([basis.cycle.period] * len(basis.groups) for basis in bases)]
    least = np.array([defaults.LEAST_EVIDENCE, *(basis.cycle.least_evidence for basis in bases)])
    return TermGroups(groups, np.r_[0, starts[:-1]], least, stacked * periods)


def best_gains(residuals: Array, robust: bool) -> tuple[Array, Array]:
    """Return the gain of the level that forecasts each series' residuals best, and its errors."""
    gains, seen = defaults.LARGEST_WHITENING_GAIN * _GAINS, np.isfinite(residuals)
    repeated = np.repeat(residuals, len(gains), axis=0)
    errors = whitened(repeated[..., None], 1.0 * np.isfinite(repeated), np.tile(gains, len(seen)))
    errors = errors.reshape(len(seen), len(gains), -1)
    best = (np.abs(errors) if robust else errors**2).sum(axis=2).argmin(axis=1)
    return gains[best], np.where(seen, errors[np.arange(len(seen)), best], np.nan)


def robust_precision(innovations: Array) -> Array:
    """Return the rows' weights ``1 / (scale**2 + (size / OUTLIER_SCALE)**2)``, with a mean of 1.

    These are the weights of a regression with Student's t errors. The size is the absolute
    innovation over its mean, and the scale lies half way between the sizes' local and overall
    means.
    """
    sizes = np.abs(innovations)
    sizes = sizes / (known_mean(sizes) + 1e-300)
    clipped = np.minimum(sizes, defaults.OUTLIER_SCALE)
    scale = (local_mean(clipped, _LOCAL_ROWS) + known_mean(clipped)) / 2 + 1e-9
    precision = 1 / (scale**2 + (sizes / defaults.OUTLIER_SCALE) ** 2)
    return precision / known_mean(precision)


def _effects(bases: list[Basis], slopes: list[Array]) -> list[Effects]:
    """Gather the effects that each series keeps."""
    found: list[list[Effect]] = [[] for _ in slopes[0]]
    for basis, own in zip(bases, slopes, strict=True):
        for s in np.flatnonzero(own.any(axis=1)).tolist():
            found[s].append(basis.effect(s, own[s]))
    return [Effects().plus(own) for own in found]
