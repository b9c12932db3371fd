"""Estimates the long-run correlation, from rows that may have gaps and may be few."""

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients, run

_SHRINKAGES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)
_FOLDS = 5
_SMALLEST_EIGENVALUE = 1e-7
_TARGET_TOLERANCE = 1e-4


def unit_diagonal(moment: Array) -> Array:
    """Return the correlation of a matrix of second moments, kept clear of singular."""
    values, vectors = np.linalg.eigh(moment)
    floor = _SMALLEST_EIGENVALUE * (values.mean() or 1.0)
    moment = (vectors * np.maximum(values, floor)) @ vectors.T
    sd = np.sqrt(np.diag(moment))
    correlation = (moment + moment.T) / (2 * np.outer(sd, sd))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _doubt(scores: Array) -> Array:
    """Return rows' worth of noise for each series, so that a few rows cannot tie it to the rest."""
    return scores.shape[1] * np.isnan(scores).mean(axis=0) ** 2


def pairwise(scores: Array) -> Array:
    """Return each pair's correlation about zero on the rows that have both, or 0 without any."""
    x, seen = np.nan_to_num(scores), np.isfinite(scores).astype(float)
    squares = (x**2).T @ seen + _doubt(scores)[:, None]
    size = np.sqrt(squares * squares.T)
    correlation = np.divide(x.T @ x, size, out=np.zeros_like(size), where=size > 0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def shrunk(correlation: Array, share: float) -> Array:
    """Move every pair towards the mean of all pairs, which keeps the variance of their total."""
    n = len(correlation)
    even = np.full((n, n), (correlation.sum() - n) / max(n * (n - 1), 1))
    np.fill_diagonal(even, 1.0)
    return correlation + share * (even - correlation)


def best_shrinkage(scores: Array) -> float:
    """Return the share under which rows that were held out are likeliest."""
    if scores.shape[1] < 3 or len(scores) < 2:
        return 0.0
    fold, fits = np.arange(len(scores)) % _FOLDS, np.zeros(len(_SHRINKAGES))
    for k in range(_FOLDS):
        correlation = unit_diagonal(pairwise(scores[fold != k]))
        held_out = _by_gaps(scores[fold == k])
        for i, share in enumerate(_SHRINKAGES):
            fits[i] += run(
                held_out, shrunk(correlation, share), CopulaCoefficients()
            ).log_density.sum()
    return _SHRINKAGES[int(fits.argmax())]


def fixed_point(z: Array, nu: float, start: Array, shrinkage: float, steps: int) -> Array:
    """Take steps towards the S that is the correlation of mean(w zz'), which is an EM search."""
    z, target, noise = _by_gaps(z), start, np.diag(_doubt(z))
    for _ in range(steps):
        target = shrunk(
            unit_diagonal(run(z, target, CopulaCoefficients(nu)).moment + noise), shrinkage
        )
    return target


def first_target(scores: Array, shrinkage: float) -> Array:
    """Return the normal copula's S. Gaps slow the search, so it is done once, as a start."""
    target = shrunk(unit_diagonal(pairwise(scores)), shrinkage)
    for _ in range(25):
        before, target = target, fixed_point(scores, np.inf, target, shrinkage, 2)
        if np.abs(target - before).max() < _TARGET_TOLERANCE:
            break
    return target


def _by_gaps(z: Array) -> Array:
    """Put rows with the same gaps together, so that they share one factorisation."""
    gaps = np.isnan(z)
    return z[np.lexsort(np.packbits(gaps, axis=1).T)] if gaps.any() else z
