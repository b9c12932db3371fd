"""Counts and zeros, whose outcome gives a range of normal scores rather than one.

A score drawn at random from its range would hide most of the correlation of sparse counts. So it is
drawn given the other series in its row, and a row's probability is integrated over its ranges.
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
_SWEEPS_TO_LEARN, _SWEEPS_TO_SETTLE = 80, 20
_NODES = 1024


class ScoreBounds(NamedTuple):
    """Each outcome's lowest and highest normal score: equal for a density, and NaN at a gap."""

    lower: Array
    upper: Array

    def at(self, levels: Array | float) -> Array:
        """Return the scores that lie this share of each range's probability into it."""
        scores, wide = self.lower.copy(), self.lower < self.upper
        shares = np.broadcast_to(levels, wide.shape)[wide]
        scores[wide] = _truncated(self.lower[wide], self.upper[wide], shares)[0]
        return scores


def noise(seed: tuple[int, ...], first_row: int, shape: tuple[int, ...]) -> Array:
    """Return uniform draws that depend on their row, and not on how rows are batched."""
    stream = np.random.PCG64(seed).advance(int(first_row) * shape[1])
    return np.random.Generator(stream).random(shape)


def _truncated(lower: Array, upper: Array, share: Array) -> tuple[Array, Array]:
    """Return a standard normal's quantile within a range, and the range's log probability."""
    side = np.where(lower > -upper, -1.0, 1.0)  # the lower tail is the precise one
    near, far = np.maximum(side * lower, side * upper), np.minimum(side * lower, side * upper)
    top = special.log_ndtr(near)
    inside = np.maximum(-np.expm1(special.log_ndtr(far) - top), 1e-300)
    beyond = np.clip(np.where(side > 0, 1 - share, share), 1e-16, 1 - 1e-16)
    return side * special.ndtri_exp(top + np.log1p(-beyond * inside)), top + np.log(inside)


def impute(
    ranges: ScoreBounds, target: Array | None, seed: tuple[int, ...], first_row: int
) -> Array:
    """Return scores drawn by Gibbs sampling under a normal copula with the correlation `target`.

    Without a target it is learnt between the sweeps, which is a stochastic EM search.
    """
    rows, n = shape = ranges.lower.shape
    scores, gaps = ranges.at(noise(seed, first_row, shape)), np.isnan(ranges.lower)
    if not (ranges.lower < ranges.upper).any():
        return scores
    lower, upper = np.where(gaps, -np.inf, ranges.lower), np.where(gaps, np.inf, ranges.upper)
    scores[gaps] = special.ndtri(noise(seed, first_row, shape)[gaps])
    unknown = [np.flatnonzero(wide) for wide in (lower < upper).T]
    for sweep in range(1, 1 + (_SWEEPS_TO_LEARN if target is None else _SWEEPS_TO_SETTLE)):
        # Shrinking keeps series that say little from drifting to a singular correlation.
        learnt = (
            shrunk(unit_diagonal(scores.T @ scores), n / (rows + n)) if target is None else target
        )
        precision, shares = np.linalg.inv(learnt), noise((*seed, sweep), first_row, shape)
        for j, at in enumerate(unknown):
            sd = precision[j, j] ** -0.5
            mean = scores[at, j] - (scores @ precision[j])[at] * sd**2
            ends = (lower[at, j] - mean) / sd, (upper[at, j] - mean) / sd
            scores[at, j] = mean + sd * _truncated(*ends, shares[at, j])[0]
    return np.where(gaps, np.nan, scores.clip(-LARGEST_SCORE, LARGEST_SCORE))


@functools.lru_cache(maxsize=4)
def _nodes(dimensions: int) -> Array:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dimensions, seed=0).random(_NODES).T


def mean_log_density(lower: Array, upper: Array, correlation: Array, nu: float) -> float:
    """Return the log of the copula's density, averaged over one row's ranges.

    Given the exact scores the rest are again a t, whose probability is integrated one series after
    another, as by Geweke, Hajivassiliou and Keane.
    """
    exact, wide = np.flatnonzero(lower == upper), np.flatnonzero(lower < upper)
    widths = _truncated(lower[wide], upper[wide], np.full(len(wide), 0.5))[1]
    wide = wide[np.argsort(widths)]  # the narrowest first, which lowers the error
    order, k = np.concatenate([exact, wide]), len(exact)
    low, high = to_t(lower, nu), to_t(upper, nu)
    root = np.linalg.cholesky(correlation[np.ix_(order, order)])
    white = linalg.solve_triangular(root[:k, :k], low[exact]) if k else np.empty(0)
    point = np.where(lower == upper, low, np.nan)[None]
    density = run(point, correlation, CopulaCoefficients(nu)).log_density - margins_log_density(
        point, nu
    )

    nodes, spread = _nodes(len(lower) + 1), np.ones(_NODES)
    if np.isfinite(nu):
        spread = np.sqrt((nu + white @ white) / special.chdtri(nu + k, nodes[0]))
    draws, logs = np.zeros((len(wide), _NODES)), np.zeros(_NODES)
    for j, (series, row) in enumerate(zip(wide, root[k:], strict=True)):
        mean, sd = row[:k] @ white + spread * (row[k:] @ draws), spread * row[k + j]
        ends = (low[series] - mean) / sd, (high[series] - mean) / sd
        draws[j], share = _truncated(*ends, nodes[j + 1])
        logs += share
    return float(density[0] + special.logsumexp(logs) - np.log(_NODES) - widths.sum())
