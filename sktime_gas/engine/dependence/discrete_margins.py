"""Counts and zeros, whose outcome gives an interval of normal scores rather than one.

A score drawn independently from its interval would hide most of the correlation of sparse counts.
So it is drawn given the rest of its row, and a row's density is averaged over its intervals.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.dependence.copula_estimation import margins_log_density, to_t
from sktime_gas.engine.dependence.correlation_filter import CopulaCoefficients, run
from sktime_gas.engine.dependence.long_run_correlation import shrunk, unit_diagonal

LARGEST_SCORE = 8.2  # beyond it, a level cannot be told from 1
_EM_SWEEPS, _GIBBS_SWEEPS = 80, 20
_NODES = 1024


class ScoreBounds(NamedTuple):
    """Each outcome's lowest and highest normal score: equal for a density, and NaN at a gap."""

    lower: Array
    upper: Array

    def at(self, levels: Array | float) -> Array:
        """Return the quantiles of standard normals that are truncated to the bounds."""
        scores, censored = self.lower.copy(), self.lower < self.upper
        levels = np.broadcast_to(levels, censored.shape)[censored]
        scores[censored] = _truncated(self.lower[censored], self.upper[censored], levels)[0]
        return scores


def row_uniforms(seed: tuple[int, ...], first_row: int, shape: tuple[int, ...]) -> Array:
    """Return uniform draws that depend on their row, and not on how rows are batched."""
    bit_generator = np.random.PCG64(seed).advance(int(first_row) * shape[1])
    return np.random.Generator(bit_generator).random(shape)


def _truncated(lower: Array, upper: Array, level: Array) -> tuple[Array, Array]:
    """Return a truncated standard normal's quantile, and the log probability of its interval.

    The quantile x solves Phi(x) = Phi(upper) - (1 - level) (Phi(upper) - Phi(lower)). It is found
    in logs, and an interval that lies mostly above 0 is mirrored, since the lower tail is the
    precise one.
    """
    side = np.where(lower > -upper, -1.0, 1.0)
    near, far = np.maximum(side * lower, side * upper), np.minimum(side * lower, side * upper)
    top = special.log_ndtr(near)
    inside = np.maximum(-np.expm1(special.log_ndtr(far) - top), 1e-300)
    beyond = np.clip(np.where(side > 0, 1 - level, level), 1e-16, 1 - 1e-16)
    return side * special.ndtri_exp(top + np.log1p(-beyond * inside)), top + np.log(inside)


def impute(
    bounds: ScoreBounds, target: Array | None, seed: tuple[int, ...], first_row: int
) -> Array:
    """Return scores (rows, series), drawn by Gibbs sampling under a normal copula.

    With P the inverse of the correlation `target`, score j given the others is normal with the
    variance 1 / P_jj and the mean x_j - (P x)_j / P_jj, truncated to its bounds. Without a target,
    the correlation is estimated between the sweeps, which is stochastic EM.
    """
    rows, n = shape = bounds.lower.shape
    scores, gaps = bounds.at(row_uniforms(seed, first_row, shape)), np.isnan(bounds.lower)
    if not (bounds.lower < bounds.upper).any():
        return scores
    lower, upper = np.where(gaps, -np.inf, bounds.lower), np.where(gaps, np.inf, bounds.upper)
    scores[gaps] = special.ndtri(row_uniforms(seed, first_row, shape)[gaps])
    unknown = [np.flatnonzero(censored) for censored in (lower < upper).T]
    for sweep in range(1, 1 + (_EM_SWEEPS if target is None else _GIBBS_SWEEPS)):
        # Shrinking keeps series that say little from drifting to a singular correlation.
        R = shrunk(unit_diagonal(scores.T @ scores), n / (rows + n)) if target is None else target
        precision, levels = np.linalg.inv(R), row_uniforms((*seed, sweep), first_row, shape)
        for j, at in enumerate(unknown):
            sd = precision[j, j] ** -0.5
            mean = scores[at, j] - (scores @ precision[j])[at] * sd**2
            ends = (lower[at, j] - mean) / sd, (upper[at, j] - mean) / sd
            scores[at, j] = mean + sd * _truncated(*ends, levels[at, j])[0]
    return np.where(gaps, np.nan, scores.clip(-LARGEST_SCORE, LARGEST_SCORE))


@functools.lru_cache(maxsize=4)
def _sobol_points(dimensions: int) -> Array:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dimensions, seed=0).random(_NODES).T


def mean_log_density(lower: Array, upper: Array, correlation: Array, nu: float) -> float:
    """Return the log of the copula's density, averaged over one row's intervals (series,).

    That is c(exact scores) * P(all intervals | exact scores) / the product of each P(interval).
    Given k exact scores the rest are a t with nu + k degrees of freedom, whose probability the GHK
    simulator integrates, at Sobol points (Hajivassiliou, McFadden and Ruud 1996, Journal of
    Econometrics 72, 85-134).
    """
    exact, censored = np.flatnonzero(lower == upper), np.flatnonzero(lower < upper)
    log_masses = _truncated(lower[censored], upper[censored], np.full(len(censored), 0.5))[1]
    censored = censored[np.argsort(log_masses)]  # the narrowest first, which lowers the error
    order, k = np.concatenate([exact, censored]), len(exact)
    low, high = to_t(lower, nu), to_t(upper, nu)
    root = np.linalg.cholesky(correlation[np.ix_(order, order)])
    white = linalg.solve_triangular(root[:k, :k], low[exact]) if k else np.empty(0)
    point = np.where(lower == upper, low, np.nan)[None]
    joint = run(point, correlation, CopulaCoefficients(nu)).log_density
    density = joint - margins_log_density(point, nu)

    nodes, t_scale = _sobol_points(len(lower) + 1), np.ones(_NODES)
    if np.isfinite(nu):
        t_scale = np.sqrt((nu + white @ white) / special.chdtri(nu + k, nodes[0]))
    draws, log_weights = np.zeros((len(censored), _NODES)), np.zeros(_NODES)
    for j, (series, row) in enumerate(zip(censored, root[k:], strict=True)):
        mean, sd = row[:k] @ white + t_scale * (row[k:] @ draws), t_scale * row[k + j]
        ends = (low[series] - mean) / sd, (high[series] - mean) / sd
        draws[j], log_mass = _truncated(*ends, nodes[j + 1])
        log_weights += log_mass
    return float(density[0] + special.logsumexp(log_weights) - np.log(_NODES) - log_masses.sum())
