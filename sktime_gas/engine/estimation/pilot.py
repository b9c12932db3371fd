"""A least-squares pilot estimate of the primary parameter's path, for starting values."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.signal import lfilter

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import has_location, is_circular, support_of
from sktime_gas.engine.model.known import at_usual_size
from sktime_gas.engine.model.specification import Spec

_MOST_ROWS = 20_000
_SMOOTHING_GAINS = (1.0, 0.5, 0.2)
_WANDERING = 0.4  # the share of the variance that smoothing leaves, below which a level wanders


class PilotEstimates(NamedTuple):
    """Least-squares estimates for the primary parameter, on the link scale."""

    mean: float
    first: float  # near the first row, without regressors and seasons
    slope: float
    beta: Array
    seasonal: Array
    ar: Array  # one for each AR lag
    predictions: Array  # one-step predictions, NaN where there is none
    explained: float  # their share of the variance


def pseudo_observations(spec: Spec, y: Array, centre: Array) -> Array | None:
    """Return each row's own estimate of the primary parameter f, or None if it is not a level.

    For a location family it is the link of mu + deviation(y). Elsewhere T(mean) is taken to be
    linear in f, where T is the identity, the log or the logit, as suits the support::

        estimate = centre + (T(y) - T(mean of y)) / (d T(mean) / df)

    Where y can lie on an end of its support, it is first shrunk a little towards its mean.
    """
    family, primary, link = spec.family, spec.primary, spec.links[spec.primary]
    if spec.parameters[primary].role != "level" or family.support == "integer":
        return None
    params = spec.family_params(centre)
    with np.errstate(all="ignore"):
        if has_location(family):
            signal = link.forward(params[primary] + family.deviation(y, *params))
            return signal if np.isfinite(signal).sum() == np.isfinite(y).sum() else None
        mean, bounded = float(np.nanmean(y)), np.isfinite(support_of(family).upper)
        transform = np.asarray if family.support == "real" else special.logit if bounded else np.log
        shrinkage = 0.3 / max(mean, 1.0) if support_of(family).closed else 0.0
        shrinkage = {"binary": 0.5, "nonnegative": 0.1}.get(family.support, shrinkage)
        values = transform(y + shrinkage * (mean - y))
        moved = centre.copy()
        moved[primary] += 1e-4 * (abs(centre[primary]) or 1.0)
        centres = [transform(family.mean(*spec.family_params(f))) for f in (centre, moved)]
        slope = (centres[1] - centres[0]) / (moved[primary] - centre[primary])
        slope = slope if np.isfinite(slope) else 1.0
        signal = centre[primary] + (values - transform(mean)) / slope
    return signal if np.isfinite(signal).sum() == np.isfinite(y).sum() else None


def least_squares(design: Array, target: Array) -> Array:
    """Regress over the complete rows, with a slight ridge against collinear columns."""
    complete = np.isfinite(target + design.sum(axis=1))
    design, target = design[complete], target[complete]
    with np.errstate(over="ignore", invalid="ignore"):  # a start that overflows is passed over
        gram = design.T @ design
        gram.flat[:: len(gram) + 1] = np.diag(gram) * (1 + 1e-9) + 1e-300
        return np.linalg.solve(gram, design.T @ target)


def moving_average(values: Array, period: float) -> Array:
    """Return a centred average over one period: NaN at the ends and where data are too sparse."""
    half = int(period // 2)
    if len(values) <= 2 * half:
        return np.full(len(values), np.nan)
    window = np.ones(2 * half + 1)
    window[[0, -1]] = (period - 2 * half + 1) / 2
    seen = np.isfinite(values)
    weight = np.convolve(seen, window, "valid")
    total = np.convolve(np.where(seen, values, 0.0), window, "valid")
    average = np.full(len(values), np.nan)
    average[half:-half] = total / np.where(weight > period / 2, weight, np.nan)
    return average


def seasonal_basis(spec: Spec, n: int) -> Array:
    """Return the effect of the primary parameter's initial seasonal states on the first n rows."""
    seasons = spec.seasons_of(spec.primary)
    return np.hstack([np.empty((n, 0)), *(season.basis(np.arange(n)) for season in seasons)])


def wanders(spec: Spec, y: Array, X: Array) -> bool:
    """Tell whether the primary parameter is a level that strays far from any long-run mean.

    It does if it has a trend, or if exponential smoothing predicts most of the variance that
    regressors and seasons leave. The outer 1% on either side is winsorised first. For a gain g, the
    smoothing errors are e[t] = y[t] - y[t - 1] + (1 - g) e[t - 1].
    """
    if not spec.varying or spec.parameters[spec.primary].role != "level":
        return False
    y, X, support = y[:_MOST_ROWS], X[:_MOST_ROWS], support_of(spec.family)
    observed, equation = support.contains(y), spec.equations[spec.primary]
    if equation.trend or observed.sum() < 4:
        return bool(equation.trend)
    values = at_usual_size(spec, y, X)[observed]
    if is_circular(spec.family):
        values = spec.family.deviation(values, *spec.family.guess(values))
    if support.lower == 0:
        values = np.sqrt(values) if support.closed else np.log(values)
    ordered, outer = np.sort(values), 1 + len(values) // 100
    low, high = ordered[outer], ordered[-1 - outer]
    if low == high:
        return False
    values = (np.clip(values, low, high) - low) / (high - low)
    moving = (spec.known[beta.regressor] for beta in spec.moving_betas)
    design = np.hstack([X[:, [*equation.columns, *moving]], seasonal_basis(spec, len(y))])
    return residuals_wander(values, design[observed])


def residuals_wander(values: Array, design: Array) -> bool:
    """Tell whether exponential smoothing predicts most of a regression's residual variance."""
    if design.size:
        design = np.column_stack([np.ones(len(design)), design - design.mean(axis=0)])
        effects = [least_squares(design, own) for own in np.atleast_2d(values.T)]
        values = values - (design @ np.transpose(effects)).reshape(values.shape)
    changes = np.diff(values, axis=0)
    errors = (lfilter([1.0], [1.0, gain - 1], changes, axis=0).ravel() for gain in _SMOOTHING_GAINS)
    variance = values.var(axis=0).sum()
    return bool(min(own @ own for own in errors) < _WANDERING * len(changes) * variance)


def pilot_estimates(spec: Spec, signal: Array, X: Array) -> PilotEstimates:
    """Fit signal[t] = mean + X[t] beta + season[t] + r[t], and an autoregression of r.

    `signal` is (rows,) and X is (rows, regressors). Under a trend, the effects are fitted to
    deviations from a moving average. A line through the first few r gives the first value and
    slope.
    """
    signal, X = signal[:_MOST_ROWS], X[:_MOST_ROWS]
    n, mean = len(signal), float(np.nanmean(signal))
    score_lags, ar_lags, trend, columns = spec.equations[spec.primary]
    X = (X - X.mean(axis=0)).take(np.array(columns, dtype=int), axis=1)
    design, rest = np.hstack([X, seasonal_basis(spec, n)]), signal - mean
    effects: Array = np.empty(0)
    if design.size:
        period = max([season.period for season in spec.seasons_of(spec.primary)], default=12.0)
        if trend and n >= 2 * period:
            smooth = [moving_average(column, period) for column in (rest, *X.T)]
            trends = np.array(smooth[1:]).reshape(-1, n).T
            detrended = np.hstack([X - trends, design[:, X.shape[1] :]])
            effects = least_squares(detrended, rest - smooth[0])
        else:
            effects = least_squares(np.column_stack([np.ones(n), design]), rest)[1:]
        rest = rest - design @ effects

    early = np.flatnonzero(np.isfinite(rest))[: 12 if trend in ("damped", "linear") else 4]
    line = np.array([rest[early].mean(), 0.0])
    if trend in ("damped", "linear") and len(early) > 2:
        line = least_squares(np.column_stack([np.ones(len(early)), early + 1.0]), rest[early])
    lags = (1, 2, 3) if trend else ar_lags[:50] or (1,)
    lagged = np.full((n, len(lags)), np.nan)
    for column, lag in enumerate(lags):
        lagged[lag:, column] = rest[:-lag]
    ar = least_squares(lagged, rest) if n > 2 * len(lags) + lags[-1] else np.zeros(len(lags))
    error = rest - lagged @ ar if trend or score_lags else rest
    known, variance = error[np.isfinite(error)], float(np.nanvar(signal))
    return PilotEstimates(
        mean=mean,
        first=mean + line[0],
        slope=line[1],
        beta=effects[: X.shape[1]],
        seasonal=effects[X.shape[1] :],
        ar=ar,
        predictions=signal - error,
        explained=1 - known.var() / variance if len(known) > 5 and variance else 0.0,
    )
