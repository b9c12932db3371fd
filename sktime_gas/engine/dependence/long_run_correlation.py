"""Estimates the long-run correlation, from rows that may have gaps and may be few.

It is shrunk linearly towards equicorrelation, the target of Ledoit and Wolf (2004, Journal of
Portfolio Management 30, 110-119), but with an intensity chosen by cross-validation.
"""

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients, run

_SHRINKAGES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)
_FOLDS = 5
_SMALLEST_EIGENVALUE = 1e-7
_TARGET_TOLERANCE = 1e-4


def unit_diagonal(moment: Array) -> Array:
    """Return M_ij / sqrt(M_ii M_jj), once M's eigenvalues are raised to 1e-7 of their mean."""
    values, vectors = np.linalg.eigh(moment)
    floor = _SMALLEST_EIGENVALUE * (values.mean() or 1.0)
    moment = (vectors * np.maximum(values, floor)) @ vectors.T
    sd = np.sqrt(np.diag(moment))
    correlation = (moment + moment.T) / (2 * np.outer(sd, sd))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _ridge(scores: Array) -> Array:
    """Return the number of series times the square of each one's share of missing rows.

    That is added to its sum of squares, so that a few rows cannot tie it to the rest.
    """
    return scores.shape[1] * np.isnan(scores).mean(axis=0) ** 2


def pairwise(scores: Array) -> Array:
    """Return each pair's correlation about zero on the rows that have both, or 0 without any."""
    x, observed = np.nan_to_num(scores), np.isfinite(scores).astype(float)
    squares = (x**2).T @ observed + _ridge(scores)[:, None]
    norms = np.sqrt(squares * squares.T)
    correlation = np.divide(x.T @ x, norms, out=np.zeros_like(norms), where=norms > 0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def shrunk(correlation: Array, intensity: float) -> Array:
    """Return R + intensity * (E - R), where E has the mean of R's pairs in every pair.

    That keeps the variance of the total.
    """
    n = len(correlation)
    equicorrelation = np.full((n, n), (correlation.sum() - n) / max(n * (n - 1), 1))
    np.fill_diagonal(equicorrelation, 1.0)
    return correlation + intensity * (equicorrelation - correlation)


def best_shrinkage(scores: Array) -> float:
    """Return the intensity with the highest cross-validated likelihood."""
    if scores.shape[1] < 3 or len(scores) < 2:
        return 0.0
    fold, logliks = np.arange(len(scores)) % _FOLDS, np.zeros(len(_SHRINKAGES))
    for k in range(_FOLDS):
        correlation = unit_diagonal(pairwise(scores[fold != k]))
        held_out = _sorted_by_gaps(scores[fold == k])
        for i, intensity in enumerate(_SHRINKAGES):
            target = shrunk(correlation, intensity)
            logliks[i] += run(held_out, target, CopulaCoefficients()).log_density.sum()
    return _SHRINKAGES[int(logliks.argmax())]


def em_target(z: Array, nu: float, start: Array, shrinkage: float, iterations: int) -> Array:
    """Iterate by EM towards the S that is the shrunk correlation of sum(w zz')."""
    z, target, ridge = _sorted_by_gaps(z), start, np.diag(_ridge(z))
    for _ in range(iterations):
        moment = run(z, target, CopulaCoefficients(nu)).moment
        target = shrunk(unit_diagonal(moment + ridge), shrinkage)
    return target


def initial_target(scores: Array, shrinkage: float) -> Array:
    """Return the normal copula's S. Gaps slow the search, so it is done once, as a start."""
    target = shrunk(unit_diagonal(pairwise(scores)), shrinkage)
    for _ in range(25):
        before, target = target, em_target(scores, np.inf, target, shrinkage, 2)
        if np.abs(target - before).max() < _TARGET_TOLERANCE:
            break
    return target


def _sorted_by_gaps(z: Array) -> Array:
    """Put rows with the same gaps together, so that they share one factorisation."""
    gaps = np.isnan(z)
    return z[np.lexsort(np.packbits(gaps, axis=1).T)] if gaps.any() else z
