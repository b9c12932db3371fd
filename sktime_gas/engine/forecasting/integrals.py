"""Integrals of a forecast's quantile function: the CRPS and expected shortfall."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.forecasting.laws.base import Law, Points
from sktime_gas.engine.forecasting.laws.mixture import Mixture
from sktime_gas.engine.forecasting.laws.sampled import Draws

# Without a mean the energy diverges, so it is that of the distribution cut at these levels.
_CUT_WITHOUT_MEAN = (0.001, 0.999)


def _finite_points(law: Law, split: Value) -> Points:
    if not (endless := law.endless()).any():
        return law.points(split)
    points = law.points(split, *_CUT_WITHOUT_MEAN)
    ends = np.where(endless, law.ppf(np.array([_CUT_WITHOUT_MEAN])), [-np.inf, np.inf])
    return points._replace(values=np.clip(points.values, ends[:, :1], ends[:, 1:]))


def crps(law: Law, x: Array) -> Array:
    """Return the continuous ranked probability score: twice the integrated pinball loss."""
    values, weights, levels = _finite_points(law, np.nan_to_num(law.cdf(x)))
    error = values - x[:, None]
    return 2 * (weights * ((error > 0) - levels) * error).sum(axis=1)


def mean_distance(law: Law) -> Array:
    """Return the expected distance between two independent draws."""
    values, weights, levels = _finite_points(law, 0.5)
    centred = values - law.ppf(np.array([[0.5]]))
    return np.maximum(2 * (weights * (2 * levels - 1) * centred).sum(axis=1), 0.0)


def tail_mean(law: Law, alpha: float) -> Array:
    """Return the mean of the tail beyond the quantile: the lower tail if alpha <= 0.5."""
    side, tail = (1, 1 - alpha) if alpha > 0.5 else (-1, alpha)
    with np.errstate(all="ignore"):
        if isinstance(law, Draws):
            values, weights, levels = law.points()
            shares = np.clip(side * (levels - alpha) + weights / 2, 0, weights)
            result = values[:, shares > 0] @ shares[shares > 0] / shares.sum()
        else:
            quantile = law.ppf(np.array([[alpha]]))[:, 0]
            result = quantile + side * _overshoot(law, quantile, side) / tail
    return np.where(law.endless()[:, int(side > 0)], side * np.inf, result)


def _overshoot(law: Law, x: Array, side: int) -> Array:
    """Return the mean distance beyond x on one side, which for a mixture needs no inversion."""
    if isinstance(law, Mixture):
        return law.average(_overshoot(part, x, side) for part in law.parts)
    level = np.nan_to_num(law.cdf(x))
    values, weights, *_ = law.points(start=level) if side > 0 else law.points(stop=level)
    return np.where(weights > 0, weights * np.maximum(side * (values - x[:, None]), 0), 0).sum(
        axis=1
    )
