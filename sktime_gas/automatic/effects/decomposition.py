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
from sktime_gas.automatic.forecasting.known_effects import Effect, Effects, LinearSpline
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.series.groups import Cycle, SeriesGroup
from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.forecasting.forecast import EXTRAPOLATION

# Values to which the effects add, and their precisions, given an estimate of the effects.
Response = Callable[[Array | None], tuple[Array, Array | float]]
_GAINS = 3.0 ** np.arange(-3, 1)  # of the level, over the largest
_PILOT_ROWS, _NEAR_STEPS = 2000, 8
_CHANCE, _MOST_RANGES = 4.0, 10.0
_LARGEST_STEP = 10.0  # of a working response, in logs
_LOCAL_ROWS = 50  # that give the usual size of a value


class Decomposition(NamedTuple):
    """Each series' effects, and their `total` of shape (S, F, T). The last fold has all rows."""

    effects: list[Effects]
    total: Array
    loadings: list[dict[str, float]]  # of a pool's effects, by name

    def plus(self, other: "Decomposition") -> "Decomposition":
        effects = [a.plus(b.all) for a, b in zip(self.effects, other.effects, strict=True)]
        loadings = [a | b for a, b in zip(self.loadings, other.loadings, strict=True)]
        return Decomposition(effects, self.total + other.total, loadings)


class Wanted(NamedTuple):
    """The effects that one regression estimates."""

    cycles: tuple[Cycle, ...]
    holidays: bool = False
    regressors: bool = False


def less(response: Response, known: Array) -> Response:
    """Return what a response leaves for other effects, once these are known."""

    def rest(effect: Array | None) -> tuple[Array, Array | float]:
        signal, precision = response(None if effect is None else effect + known)
        return signal - known, precision

    return rest


def log_link_response(y: Array, width: int, dispersion: Array | float) -> Response:
    """Return the working response of iteratively reweighted least squares, for a log mean.

    Given the effects so far, the mean is ``m = level * exp(effect)``, where the level is local,
    over `width` columns. The response is ``log(m) + y / m - 1``. Its precision is a negative
    binomial's, ``1 / (1 / m + dispersion)``. All arrays have the shape (S, T).

    One event where m is tiny would give an effect of y / m in logs. So that step is bounded, and
    its precision raised in proportion, which leaves the likelihood's score as it is.
    """

    def response(effect: Array | None) -> tuple[Array, Array]:
        factor = np.exp(0 * y if effect is None else np.clip(effect, -3, 3)) + 0 * y
        level = local_mean(y, width) / np.maximum(local_mean(factor, width), 1e-9)
        mean = factor * (0.9 * level + 0.1 * known_mean(y) / known_mean(factor) + 1e-300)
        # From afar Newton's step overshoots, so the first is bounded.
        step = 2 * np.log((1 + y / mean) / 2) if effect is None else y / mean - 1
        precision = np.maximum(step / _LARGEST_STEP, 1.0) / (1 / mean + dispersion)
        return np.log(mean) + np.minimum(step, _LARGEST_STEP), precision / known_mean(precision)

    return response


def decompose(
    group: SeriesGroup, wanted: Wanted, response: Response, robust: bool, least_noise: Value = 0.0
) -> Decomposition:
    """Estimate the effects in ``response[t] = level[t] + drift * t + sum(effects[t]) + noise[t]``.

    The level wanders, and `whitened` removes it. With `robust`, rows with large errors get less
    weight. `least_noise` is the noise's variance if there is no effect, for families whose mean
    sets it. Short seasons and regressors are estimated on the latest rows alone, to save time.
    """
    longest = max((cycle.period for cycle in wanted.cycles), default=1)
    start = max(group.splits.cuts[0] - max(defaults.REGRESSION_ROWS, int(6 * longest)), 0)
    if not start or (wanted.holidays and group.holidays):
        return _regress(group, 0, wanted, response, robust, least_noise)

    def latest(effect: Array | None) -> tuple[Array, Array]:
        signal, precision = response(
            effect if effect is None else np.pad(effect, [(0, 0), (start, 0)])
        )
        return signal[:, start:], np.broadcast_to(precision, signal.shape)[:, start:]

    found = _regress(group, start, wanted, latest, robust, least_noise)
    total = np.pad(found.total, [(0, 0), (0, 0), (start, 0)])
    for s, (data, effects) in enumerate(zip(group.series, found.effects, strict=True)):
        rows = np.maximum(group.rows[s, :start], 0)
        total[s, :, :start] = sum(effects.each(RowTimes(rows, data.timeline), data.X[rows]))
    return found._replace(total=total)


def _regress(
    whole: SeriesGroup,
    start: int,
    wanted: Wanted,
    response: Response,
    robust: bool,
    least_noise: Value,
) -> Decomposition:
    """Do as `decompose`, on the columns from `start`, which are those that the response has."""
    group, cuts, (signal, precision) = whole.since(start), whole.splits.cuts - start, response(None)
    seen = np.where(np.isfinite(signal), 1.0, np.nan)
    calendar = seasonal_bases(group, wanted.cycles)
    calendar += holiday_bases(group) if wanted.holidays else []
    lines = linear_bases(group, seen) if wanted.regressors else []
    if not calendar + lines:
        total = np.zeros((len(group), len(cuts), signal.shape[1]))
        return Decomposition([Effects()] * len(group), total, [{}] * len(group))
    recency = whole.recency(wanted.cycles)[start:] * np.isfinite(signal)
    rules, count = day_rules(group, wanted.cycles), np.maximum(recency.sum(axis=1), 1.0)
    # A quick level would take away a long season, and what was left could not pin it down.
    longest = max((cycle.period for cycle in wanted.cycles), default=1)
    largest_gain = min(defaults.LARGEST_WHITENING_GAIN, defaults.LEVEL_MEMORY / longest)

    terms = regression_table(signal, calendar + lines)
    rows = slice(0 if lines or group.holidays else -max(_PILOT_ROWS, int(3 * longest)), None)
    table = whitened(
        terms[:, rows], (recency * precision)[:, rows], np.full(len(group), largest_gain / 2)
    )
    slopes = pilot_regression(table, recency[:, rows].sum(axis=1).clip(1), least_noise)
    effect = (terms[..., 2:] @ slopes[:, 1:, None])[..., 0]
    trend = terms[..., 1] * slopes[:, :1]
    days = screen_days(rules, signal - effect, 0.0, cuts[-1:])[1][:, 0]

    signal, precision = response(effect + days)
    residuals = signal - effect - days - trend
    gains, innovations = best_gains(residuals, robust, defaults.LARGEST_WHITENING_GAIN)
    # A far horizon, too, needs the effects that build up slowly.
    for_horizon = defaults.LARGEST_WHITENING_GAIN * _NEAR_STEPS / whole.splits.steps[-1]
    gains = np.minimum(gains, min(largest_gain, for_horizon))
    if robust:
        precision = robust_precision(innovations)
    if lines:
        extents = np.ptp(group.X[..., group.setting.used], axis=1)
        per_unit = slopes[:, -len(lines) :] / np.where(extents > 0, extents, np.inf)
        lines = spline_bases(group, seen, per_unit)
        terms = regression_table(signal, calendar + lines)
    bases, terms[..., 0] = calendar + lines, signal - days
    table, runs = whitened(terms, recency * precision, gains), term_groups(bases)
    slopes, evidence = evidence_regression(table, count, runs, cuts, least_noise)
    total = slopes[..., 1:] @ terms[..., 2:].swapaxes(1, 2)
    special, days = screen_days(rules, signal - total[:, -1], days, cuts)

    found: list[list[Effect]] = [[] for _ in signal]
    by_effect = np.split(slopes[:, -1], runs.effects[1:], axis=1)[1:]
    for basis, own, chi_squares in zip(bases, by_effect, evidence.T[1:], strict=True):
        for s in np.flatnonzero(own.any(axis=1)).tolist():
            found[s].append(as_far_as_supported(basis.effect(s, own[s]), chi_squares[s]))
    for rule in special:
        for s in np.flatnonzero(rule.values.any(axis=1)).tolist():
            found[s].append(rule._replace(values=rule.values[s].copy()))
    return Decomposition([Effects().plus(own) for own in found], total + days, [{}] * len(group))


def as_far_as_supported(effect: Effect, chi_square: float) -> Effect:
    """Extend a regressor's effect beyond its past range, by more the more precise its estimate is.

    With the t-ratio ``t = sqrt(chi_square)``, its standard error at t / 2 ranges from the data is
    half its whole past effect. The t-ratio of an effect that was selected is flattered, so the
    first `_CHANCE` of it do not count. A line is itself a guess far from the data, so the extension
    adds at most 1: the series' usual size, or in logs a factor of e.
    """
    ranges = np.clip((np.sqrt(max(chi_square, 0.0)) - _CHANCE) / 2, 0.0, _MOST_RANGES)
    if not (ranges and isinstance(effect, LinearSpline)):
        return effect
    return effect.extended(ranges / (1 + 2 * EXTRAPOLATION), 1.0)


def regression_table(signal: Array, bases: list[Basis]) -> Array:
    """Return the signal, a drift and the terms, side by side."""
    drift = np.broadcast_to(np.linspace(-1, 1, signal.shape[1]), signal.shape)
    return np.concatenate([signal[..., None], drift[..., None], *(b.terms for b in bases)], axis=2)


def term_groups(bases: list[Basis], stacked: int = 1) -> TermGroups:
    """Return the runs of the terms of `regression_table`, with so many rows at each time."""
    starts = np.cumsum([1, *(basis.terms.shape[2] for basis in bases)])
    groups = np.concatenate([[0], *(a + b.groups for a, b in zip(starts, bases, strict=False))])
    periods = np.r_[0.0, *([basis.cycle.period] * len(basis.groups) for basis in bases)]
    least = np.array([defaults.LEAST_EVIDENCE, *(basis.cycle.least_evidence for basis in bases)])
    return TermGroups(groups, np.r_[0, starts[:-1]], least, stacked * periods)


def best_gains(residuals: Array, robust: bool, largest: float) -> tuple[Array, Array]:
    """Return the gain of the level that forecasts each series' residuals best, and its errors."""
    gains, seen = largest * _GAINS, np.isfinite(residuals)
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
