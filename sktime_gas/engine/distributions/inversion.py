"""Inverts a cdf that has no closed-form inverse."""

from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Array


def invert_cdf(
    cdf: Callable[[Array], Array], p: Array, low: Array, high: Array, discrete: bool
) -> Array:
    """Return the least x in [low, high] with cdf(x) >= p, for all entries at once."""
    with np.errstate(all="ignore"):
        return (_bisect if discrete else _secant)(cdf, p, low, high) + 0.0


def _bisect(cdf: Callable[[Array], Array], p: Array, low: Array, high: Array) -> Array:
    low, high = np.floor(low) - 1, np.ceil(high)
    for _ in range(1100):
        middle = np.floor((low + high) / 2)
        if not (active := (low < middle) & (middle < high)).any():
            break
        reached = cdf(middle) >= p
        low = np.where(active & ~reached, middle, low)
        high = np.where(active & reached, middle, high)
    return high


def _secant(cdf: Callable[[Array], Array], p: Array, low: Array, high: Array) -> Array:
    """Use the Anderson-Björck secant method, with every fourth step a bisection for safety."""
    f_low, f_high = cdf(low) - p, cdf(high) - p
    tolerance, result = 1e-13 * np.minimum(p, 1 - p) + 2e-16 * p, np.where(f_low >= 0, low, high)
    active = (f_low < 0) & (f_high > tolerance) & np.isfinite(high - low)
    for iteration in range(1, 400):
        x = (low + high) / 2
        if iteration % 4:
            secant = low - f_low * (high - low) / (f_high - f_low)
            x = np.where((low < secant) & (secant < high), secant, x)
        elif iteration % 8 == 0:  # a bracket may span many orders of magnitude
            x = np.where(low > 0, np.sqrt(low) * np.sqrt(high), x)
        if not (active := active & (low < x) & (x < high)).any():
            break
        f_x = cdf(x) - p
        above, hit = f_x >= 0, np.abs(f_x) <= tolerance
        shrink = 1 - f_x / np.where(above, f_high, f_low)
        shrink = np.where(shrink > 0, shrink, 0.5) ** bool(iteration % 4)
        result, active = np.where(active & (above | hit), x, result), active & ~hit
        low, f_low = np.where(above, low, x), np.where(above, f_low * shrink, f_x)
        high, f_high = np.where(above, x, high), np.where(above, f_x, f_high * shrink)
    return result
