"""Integrals of a forecast's quantile function: the CRPS and expected shortfall."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.traits import is_kinked
from sktime_gas.engine.forecasting.mixture import Mixture

# Tanh-sinh quadrature on (0, 1), which copes with quantiles that run to infinity at the ends.
_T = np.linspace(-3, 3, 31)
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = (_T[1] - _T[0]) * np.pi * np.cosh(_T) * _NODES * (1 - _NODES)
_MOST_ATOMS = 5_000_000
_RAREST = 1e-15
_RAREST_WITHOUT_MEAN = 1e-4


class _Atoms(NamedTuple):
    """Points that stand for each row's distribution, with the probability level of each."""

    values: Array
    weights: Value
    levels: Value
    exact: bool  # whether each point is a true mass, rather than a node of a quadrature


def _atoms(mixture: Mixture, split: Value = None, at: Array | None = None) -> _Atoms:
    """Return the points. A quadrature breaks at the level `split`, or at that of the value `at`."""
    if mixture.draws is not None:
        n = mixture.draws.shape[1]
        return _Atoms(mixture.sorted_draws, 1 / n, (np.arange(n) + 0.5) / n, True)
    rows, domain = len(mixture), mixture.domain
    if domain.discrete:
        low, high = mixture.ppf(np.tile([1e-12, 1 - 1e-12], (rows, 1))).T
        if (width := (high - low).max() + 1) * max(rows, 50) <= _MOST_ATOMS:
            values = low[:, None] + np.arange(width)
            below = mixture.cdf(values)
            weights = np.diff(below, prepend=0.0, axis=1)
            return _Atoms(values, weights, below - weights / 2, True)
    breaks = [np.zeros(rows), np.ones(rows)]
    breaks.append(np.full(rows, split) if at is None else np.nan_to_num(mixture.cdf(at)))
    if is_kinked(mixture.parts[0].family):
        breaks.append(np.full(rows, 0.5))
    if domain.closed:
        breaks.append(mixture.cdf(np.full(rows, domain.lower)))
    edges = np.sort(np.column_stack(breaks), axis=1)
    widths = np.diff(edges, axis=1)[..., None]
    levels = (edges[:, :-1, None] + widths * _NODES).reshape(rows, -1)
    # Without a mean the integrals diverge, so the tails stop where 10,000 draws would.
    rarest = np.where(np.isfinite(mixture.mean()), _RAREST, _RAREST_WITHOUT_MEAN)[:, None]
    values = mixture.ppf(np.clip(levels, rarest, 1 - rarest))
    return _Atoms(values, (widths * _WEIGHTS).reshape(rows, -1), levels, False)


def crps(mixture: Mixture, x: Array) -> Array:
    """Return the continuous ranked probability score: twice the integrated pinball loss."""
    values, weights, levels, _ = _atoms(mixture, at=x)
    error = values - x[:, None]
    return 2 * (weights * ((error > 0) - levels) * error).sum(axis=1)


def mean_distance(mixture: Mixture) -> Array:
    """Return the expected distance between two independent draws."""
    values, weights, levels, _ = _atoms(mixture, split=0.5)
    centred = values - values[:, [values.shape[1] // 2]]
    return np.maximum(2 * (weights * (2 * levels - 1) * centred).sum(axis=1), 0.0)


def tail_mean(mixture: Mixture, alpha: float) -> Array:
    """Return the mean of the tail beyond the quantile: the lower tail if alpha <= 0.5."""
    values, weights, levels, exact = _atoms(mixture, split=alpha)
    lower = (
        np.clip(alpha - levels + weights / 2, 0, weights) if exact else weights * (levels < alpha)
    )
    shares = np.broadcast_to(lower if alpha <= 0.5 else weights - lower, values.shape)
    result = (shares * values).sum(axis=1) / shares.sum(axis=1)
    mean, endless = mixture.mean(check=False), -np.inf if alpha <= 0.5 else np.inf
    return np.where(np.isnan(mean) | (mean == endless), endless, result)
