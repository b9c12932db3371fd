"""Inverts a cdf that has no closed-form inverse."""

from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Array


def invert_cdf(
    cdf: Callable[[Array], Array], p: Array, low: Array, high: Array, discrete: bool
) -> Array:
    """Return the least x in [low, high] with cdf(x) >= p, for all entries at once."""
    with np.errstate(all="ignore"):
        return (_bisect if discrete else _interpolate)(cdf, p, low, high) + 0.0


def _bisect(cdf: Callable[[Array], Array], p: Array, low: Array, high: Array) -> Array:
    low, high = np.floor(low) - 1, np.ceil(high)
    for _ in range(1100):
        middle = np.floor((low + high) / 2)
        if not (open_ := (low < middle) & (middle < high)).any():
            break
        reached = cdf(middle) >= p
        low, high = np.where(open_ & ~reached, middle, low), np.where(open_ & reached, middle, high)
    return high


def _interpolate(cdf: Callable[[Array], Array], p: Array, low: Array, high: Array) -> Array:
    """Use the Anderson-Björck secant method, with every fourth step a bisection for safety."""
    short, over = cdf(low) - p, cdf(high) - p
    close, result = 1e-13 * np.minimum(p, 1 - p) + 2e-16 * p, np.where(short >= 0, low, high)
    open_ = (short < 0) & (over > close) & np.isfinite(high - low)
    for turn in range(1, 400):
        x = (low + high) / 2
        if turn % 4:
            secant = low - short * (high - low) / (over - short)
            x = np.where((low < secant) & (secant < high), secant, x)
        elif turn % 8 == 0:  # a bracket may span many orders of magnitude
            x = np.where(low > 0, np.sqrt(low) * np.sqrt(high), x)
        if not (open_ := open_ & (low < x) & (x < high)).any():
            break
        miss = cdf(x) - p
        above, hit = miss >= 0, np.abs(miss) <= close
        shrink = 1 - miss / np.where(above, over, short)
        shrink = np.where(shrink > 0, shrink, 0.5) ** bool(turn % 4)
        result, open_ = np.where(open_ & (above | hit), x, result), open_ & ~hit
        low, short = np.where(above, low, x), np.where(above, short * shrink, miss)
        high, over = np.where(above, x, high), np.where(above, miss, over * shrink)
    return result
