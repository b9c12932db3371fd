"""Integrals of a forecast's quantile function: the CRPS and expected shortfall."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.forecasting.marginals.empirical import Empirical
from sktime_gas.engine.forecasting.marginals.interface import Marginal, Quadrature

# Without a mean the energy diverges, so the distribution is censored at these levels.
_CENSORING_LEVELS = (0.001, 0.999)


def _finite_quadrature(marginal: Marginal, split: Value) -> Quadrature:
    if not (infinite_tails := marginal.infinite_tails()).any():
        return marginal.quadrature(split)
    quadrature = marginal.quadrature(split, *_CENSORING_LEVELS)
    ends = np.where(infinite_tails, marginal.ppf(np.array([_CENSORING_LEVELS])), [-np.inf, np.inf])
    return quadrature._replace(values=np.clip(quadrature.values, ends[:, :1], ends[:, 1:]))


def crps(marginal: Marginal, x: Array) -> Array:
    """Return the continuous ranked probability score of one outcome x for each row.

    It is twice the integral, over the levels p, of the pinball loss
    ``(q(p) - x) * ((q(p) > x) - p)``.
    """
    split = 0.5 if isinstance(marginal, Empirical) else np.nan_to_num(marginal.cdf(x))
    values, weights, levels = _finite_quadrature(marginal, split)
    error = values - x[:, None]
    slopes = np.where(error > 0, weights * (1 - levels), weights * -levels)
    return 2 * np.einsum("ij,ij->i", slopes, error)


def mean_distance(marginal: Marginal) -> Array:
    """Return ``E|Y - Y'|`` for two independent draws: twice the integral of ``(2p - 1) * q(p)``."""
    values, weights, levels = _finite_quadrature(marginal, 0.5)
    centred = values - marginal.ppf(np.array([[0.5]]))
    return np.maximum(2 * (weights * (2 * levels - 1) * centred).sum(axis=1), 0.0)


def tail_mean(marginal: Marginal, alpha: float) -> Array:
    """Return the mean of the tail beyond the quantile q: the lower tail if alpha <= 0.5.

    That one is ``q - E[max(q - Y, 0)] / alpha``, which holds where q has a mass too.
    """
    side, tail = (1, 1 - alpha) if alpha > 0.5 else (-1, alpha)
    with np.errstate(all="ignore"):
        if isinstance(marginal, Empirical):
            values, weights, levels = marginal.quadrature()
            shares = np.clip(side * (levels - alpha) + weights / 2, 0, weights)
            count = np.count_nonzero(shares)
            tail_ranks = slice(len(shares) - count, None) if side > 0 else slice(count)
            result = values[:, tail_ranks] @ shares[tail_ranks] / shares.sum()
        else:
            quantile = marginal.ppf(np.array([[alpha]]))[:, 0]
            result = quantile + side * marginal.partial_moment(quantile, side) / tail
    return np.where(marginal.infinite_tails()[:, int(side > 0)], side * np.inf, result)
