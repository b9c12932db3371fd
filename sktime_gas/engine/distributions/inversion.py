"""Inverts a cdf that has no closed-form inverse."""

from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Array


def invert_cdf(
    cdf: Callable[[Array], Array], p: Array, low: Array, high: Array, discrete: bool
) -> Array:
    """Return the least x in [low, high] with cdf(x) >= p, by bisection of all entries at once."""
    if discrete:
        low, high = np.floor(low) - 1, np.ceil(high)
    else:
        high = np.where(cdf(low) >= p, low, high)  # an atom at the lower end
    for _ in range(80 if discrete else 50):
        middle = np.floor((low + high) / 2) if discrete else (low + high) / 2
        open_ = (low < middle) & (middle < high)
        if not open_.any():
            break
        reached = cdf(middle) >= p
        low, high = np.where(open_ & ~reached, middle, low), np.where(open_ & reached, middle, high)
    return high + 0.0
