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
    em_target,
    initial_target,
)

# The search moves these coordinates, each within its bounds and by at most its maximum step.
# In order: 1 / nu, log(a / b), -log(1 - b), kappa, -log(1 - d).
_LOWER = np.array([1 / 300, -11.0, 0.0, 0.0, 0.0])
_UPPER = np.array([1 / 2, 0.0, 8.0, 1.0, 6.0])
_MAX_STEP = np.array([0.1, 1.0, 1.0, 0.1, 1.0])
_STARTS = [[np.log(a), 4.0, kappa, 2.5] for a, kappa in [(0.003, 0.03), (0.02, 0.03), (0.06, 0.0)]]
_DELTA = 1e-6  # of finite differences
_TOLERANCE = 0.005  # of log-likelihood left to gain, which is a tenth of a standard error
_MAX_ITERATIONS = 60
_KNOTS = np.linspace(0, 8.5, 137)  # of the spline from normal scores to the t's scale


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


def estimate(scores: Array, is_t: bool, dynamic: bool) -> CopulaEstimate:
    """Fit a t copula if `is_t`, and else a normal one, to normal scores (rows, series).

    The log-likelihood is the joint log-density of z = `to_t`(scores), less those of its margins.
    The long-run correlation is not searched, but follows from nu by `em_target`. Gaps are NaN.
    """
    # A series whose score never moves, such as a constant, says nothing about the others.
    varies = np.fmax.reduce(scores) - np.fmin.reduce(scores) > 1e-6
    if varies.sum() < 2:
        return CopulaEstimate(CopulaCoefficients(), np.eye(len(varies)), {}, 0.0, 0.0, True)
    scores = np.where(varies, scores, np.nan)[np.isfinite(scores[:, varies]).any(axis=1)]
    shrinkage = best_shrinkage(scores)
    start = initial_target(scores, shrinkage)
    free = np.flatnonzero([is_t, *[dynamic] * 4])

    def coefficients(point: Array) -> CopulaCoefficients:
        nu, b = 1 / point[0] if is_t else np.inf, -np.expm1(-point[2])
        gains = (b * np.exp(point[1]), b, point[3], -np.expm1(-point[4])) if dynamic else ()
        return CopulaCoefficients(*map(float, (nu, *gains)))

    @functools.lru_cache(maxsize=2)
    def given_nu(nu: float) -> tuple[Array, Array, Array]:
        z = scores
        if is_t:  # a spline is ten times as fast as the quantile function
            spline = interpolate.CubicSpline(_KNOTS, np.arcsinh(to_t(_KNOTS, nu)))
            z = np.copysign(np.sinh(spline(np.abs(scores))), scores)
        return z, em_target(z, nu, start, shrinkage, 4 * is_t), margins_log_density(z, nu)

    def log_densities(point: Array) -> Array:
        coef = coefficients(point)
        z, target, margins = given_nu(coef.nu)
        return run(z, target, coef).log_density - margins

    starts = [np.array([0.1, *others]) for others in _STARTS]
    point = max(starts, key=lambda point: log_densities(point).sum())
    point, logliks, G, converged = _bhhh(log_densities, point, free)
    coef, loglik = coefficients(point), float(logliks.sum())
    errors = _standard_errors(coefficients, point, free, G)
    return CopulaEstimate(coef, given_nu(coef.nu)[1], errors, loglik, shrinkage, converged)


def _jacobian(
    function: Callable[[Array], Array], point: Array, free: IntArray, value: Array
) -> Array:
    """Return derivatives by finite differences that stay within the bounds, per maximum step."""
    jacobian = np.empty((len(value), len(free)))
    for column, i in reversed(list(enumerate(free))):  # nu last, since moving it costs most
        delta = _DELTA if point[i] + _DELTA * _MAX_STEP[i] <= _UPPER[i] else -_DELTA
        moved = point + delta * _MAX_STEP * (np.arange(5) == i)
        jacobian[:, column] = (function(moved) - value) / delta
    return jacobian


def _bhhh(
    log_densities: Callable[[Array], Array], point: Array, free: IntArray
) -> tuple[Array, Array, Array, bool]:
    """Maximise by BHHH in a trust region; return the point, its log-densities, G and success.

    G (rows, free) has the rows' gradients. With g their sum and C their centred cross product, each
    step maximises g'p - p'Cp / 2 within the bounds and the region, as bounded least squares on a
    root of C. Without centring, gradients that all point one way would make for tiny steps. See
    Berndt, Hall, Hall and Hausman (1974, Annals of Economic and Social Measurement 3, 653-665).
    """
    logliks, radius = log_densities(point), 1.0
    G: Array = np.empty((len(logliks), 0))
    for _ in range(_MAX_ITERATIONS * bool(len(free))):
        G = _jacobian(log_densities, point, free, logliks)
        gradient, ridge = G.sum(axis=0), 1e-6 * (np.abs(G).max() or 1.0) * np.eye(len(free))
        root = np.linalg.qr(np.vstack([G - G.mean(axis=0), ridge]))[1]
        target = np.linalg.solve(root.T, gradient)
        slack = [((edge - point) / _MAX_STEP)[free] for edge in (_LOWER, _UPPER)]
        while True:
            bounds = np.maximum(slack[0], -radius), np.minimum(slack[1], radius)
            step = optimize.lsq_linear(root, target, bounds, "bvls").x
            change = root @ step
            if (predicted := gradient @ step - change @ change / 2) < _TOLERANCE:
                return point, logliks, G, True
            proposal = point.copy()
            proposal[free] += step * _MAX_STEP[free]
            proposal = proposal.clip(_LOWER, _UPPER)
            gain = (proposed := log_densities(proposal)).sum() - logliks.sum()
            radius = min(2 * radius, 1.0) if gain > predicted / 4 else np.abs(step).max() / 3
            if gain > 0:
                point, logliks = proposal, proposed
                break
    return point, logliks, G, not len(free)


def _standard_errors(
    coefficients: Callable[[Array], CopulaCoefficients], point: Array, free: IntArray, G: Array
) -> dict[str, float]:
    """Return the roots of the diagonal of J inv(G'G) J', for the coefficients' Jacobian J."""
    inside = (point > _LOWER + _DELTA) & (point < _UPPER - _DELTA)
    inside[2] &= inside[1]  # b has no effect without a,
    inside[4] &= point[3] > _DELTA  # nor d without kappa
    identified = inside[free] & G.any(axis=0)

    def values(point: Array) -> Array:
        return np.array(coefficients(point))[free]

    jacobian = _jacobian(values, point, free, values(point))[:, identified]
    cov_root = jacobian @ np.linalg.pinv(G[:, identified])
    errors = np.where(identified, np.sqrt((cov_root**2).sum(axis=1)), np.nan)
    return dict(zip((CopulaCoefficients._fields[i] for i in free), errors.tolist(), strict=True))
