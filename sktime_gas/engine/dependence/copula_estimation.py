"""Maximum likelihood for the coefficients of a t or normal copula, given each series' scores."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients, run
from sktime_gas.engine.dependence.long_run_correlation import (
    best_shrinkage,
    first_target,
    fixed_point,
)

# The search moves these coordinates, each within its bounds and by at most its stride at a time.
# In order: 1 / nu, log(a / b), -log(1 - b), kappa, -log(1 - d).
_LOWER = np.array([1 / 300, -11.0, 0.0, 0.0, 0.0])
_UPPER = np.array([1 / 2, 0.0, 8.0, 1.0, 6.0])
_STRIDE = np.array([0.1, 1.0, 1.0, 0.1, 1.0])
_STARTS = [[np.log(a), 4.0, kappa, 2.5] for a, kappa in [(0.003, 0.03), (0.02, 0.03), (0.06, 0.0)]]
_NUDGE = 1e-6
_TOLERANCE = 0.005  # of log-likelihood left to gain, which is a tenth of a standard error
_MOST_ITERATIONS = 60
_KNOTS = np.linspace(0, 8.5, 137)


class CopulaEstimate(NamedTuple):
    """A fitted copula. A coefficient that was not estimated has no entry in `errors`."""

    coef: CopulaCoefficients
    target: Array
    errors: dict[str, float]  # NaN at a bound, or if the likelihood does not depend on it
    loglik: float
    shrinkage: float
    converged: bool


def to_t(scores: Array, nu: float) -> Array:
    """Return the t's quantiles at the levels of normal scores, precise in both tails."""
    if np.isinf(nu):
        return scores
    return np.copysign(special.stdtrit(nu, special.ndtr(-np.abs(scores))), scores)


def margins_log_density(z: Array, nu: float) -> Array:
    """Return each row's log density if its observed entries were independent."""
    if np.isinf(nu):
        return -np.nansum(z**2 + np.log(2 * np.pi), axis=1) / 2
    constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
    return np.nansum(constant - (nu + 1) / 2 * np.log1p(z**2 / nu), axis=1)


def estimate(scores: Array, heavy: bool, dynamic: bool) -> CopulaEstimate:
    """Fit a t copula if `heavy`, and else a normal one, to normal scores with NaN at gaps."""
    # A series whose score never moves, such as a constant, says nothing about the others.
    moves = np.fmax.reduce(scores) - np.fmin.reduce(scores) > 1e-6
    if moves.sum() < 2:
        return CopulaEstimate(CopulaCoefficients(), np.eye(len(moves)), {}, 0.0, 0.0, True)
    scores = np.where(moves, scores, np.nan)[np.isfinite(scores[:, moves]).any(axis=1)]
    shrinkage = best_shrinkage(scores)
    start = first_target(scores, shrinkage)
    free = np.flatnonzero([heavy, *[dynamic] * 4])

    def coefficients(point: Array) -> CopulaCoefficients:
        nu, b = 1 / point[0] if heavy else np.inf, -np.expm1(-point[2])
        gains = (b * np.exp(point[1]), b, point[3], -np.expm1(-point[4])) if dynamic else ()
        return CopulaCoefficients(*map(float, (nu, *gains)))

    @functools.lru_cache(maxsize=2)
    def given(nu: float) -> tuple[Array, Array, Array]:
        z = scores
        if heavy:  # a spline is ten times as fast as the quantile function
            spline = interpolate.CubicSpline(_KNOTS, np.arcsinh(to_t(_KNOTS, nu)))
            z = np.copysign(np.sinh(spline(np.abs(scores))), scores)
        return z, fixed_point(z, nu, start, shrinkage, 4 * heavy), margins_log_density(z, nu)

    def log_densities(point: Array) -> Array:
        coef = coefficients(point)
        z, target, margins = given(coef.nu)
        return run(z, target, coef).log_density - margins

    starts = [np.array([0.1, *others]) for others in _STARTS]
    point = max(starts, key=lambda point: log_densities(point).sum())
    point, rows, slopes, converged = _climb(log_densities, point, free)
    coef = coefficients(point)
    errors = _standard_errors(coefficients, point, free, slopes)
    return CopulaEstimate(coef, given(coef.nu)[1], errors, float(rows.sum()), shrinkage, converged)


def _slopes(
    function: Callable[[Array], Array], point: Array, free: IntArray, value: Array
) -> Array:
    """Return derivatives by finite differences that stay within the bounds, per stride."""
    slopes = np.empty((len(value), len(free)))
    for column, i in reversed(list(enumerate(free))):  # nu last, since moving it costs most
        nudge = _NUDGE if point[i] + _NUDGE * _STRIDE[i] <= _UPPER[i] else -_NUDGE
        slopes[:, column] = (
            function(point + nudge * _STRIDE * (np.arange(5) == i)) - value
        ) / nudge
    return slopes


def _climb(
    log_densities: Callable[[Array], Array], point: Array, free: IntArray
) -> tuple[Array, Array, Array, bool]:
    """Search as Berndt, Hall, Hall and Hausman do: each step regresses ones on the rows' slopes."""
    rows, reach = log_densities(point), 1.0
    slopes = np.empty((len(rows), 0))
    for _ in range(_MOST_ITERATIONS * bool(len(free))):
        slopes = _slopes(log_densities, point, free, rows)
        room = [((edge - point) / _STRIDE)[free] for edge in (_LOWER, _UPPER)]
        while True:
            bounds = np.maximum(room[0], -reach), np.minimum(room[1], reach)
            step = optimize.lsq_linear(slopes, np.ones(len(rows)), bounds, "bvls").x
            change = slopes @ step
            if (promised := change.sum() - change @ change / 2) < _TOLERANCE:
                return point, rows, slopes, True
            trial = point.copy()
            trial[free] += step * _STRIDE[free]
            trial = trial.clip(_LOWER, _UPPER)
            gain = (tried := log_densities(trial)).sum() - rows.sum()
            reach = min(2 * reach, 1.0) if gain > promised / 4 else np.abs(step).max() / 3
            if gain > 0:
                point, rows = trial, tried
                break
    return point, rows, slopes, not len(free)


def _standard_errors(
    coefficients: Callable[[Array], CopulaCoefficients], point: Array, free: IntArray, slopes: Array
) -> dict[str, float]:
    """Invert the outer product of the slopes, and carry that to the coefficients' own scale."""
    inside = (point > _LOWER + _NUDGE) & (point < _UPPER - _NUDGE)
    inside[2] &= inside[1]  # b has no effect without a,
    inside[4] &= point[3] > _NUDGE  # nor d without kappa
    known = inside[free] & slopes.any(axis=0)

    def values(point: Array) -> Array:
        return np.array(coefficients(point))[free]

    change = _slopes(values, point, free, values(point))[:, known]
    spread = change @ np.linalg.pinv(slopes[:, known])
    errors = np.where(known, np.sqrt((spread**2).sum(axis=1)), np.nan)
    return {
        CopulaCoefficients._fields[i]: float(error) for i, error in zip(free, errors, strict=True)
    }
