"""Keeps a wild value or two, such as typing errors, from deciding a search."""

import numpy as np

from sktime_gas.engine.arrays import Array

# How far the most extreme one, two and three values may lie beyond the rest, in the rest's range.
_FENCES = np.array([10.0, 100.0, 100.0])
_LEAST_ROWS = 10


def tempered(values: Array) -> Array:
    """Pull such values in to the rest, for first guesses and losses. Filters see them whole."""
    ordered, count = np.sort(values[np.isfinite(values)]), len(_FENCES)
    if len(ordered) < _LEAST_ROWS:
        return values
    low, high = ordered[1 : count + 1], ordered[-2 : -count - 2 : -1]
    room = np.where(high > low, _FENCES * (high - low), np.inf)
    floor = low[low - ordered[:count] > room].max(initial=-np.inf)
    ceiling = high[ordered[: -count - 1 : -1] - high > room].min(initial=np.inf)
    return np.clip(values, floor, ceiling)
