"""Averages of the values that are known, along the last axis of an array that has gaps."""

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray


def local_mean(values: Array, width: int) -> Array:
    """Average each row's known values over a centred window, or near its ends the nearest one."""
    seen, n = np.isfinite(values), values.shape[-1]
    start = np.clip(np.arange(n) - width // 2, 0, max(n - width, 0))
    running = np.zeros((2, *values.shape[:-1], n + 1))
    np.cumsum([np.where(seen, values, 0.0), seen], axis=-1, out=running[..., 1:])
    total, count = running[..., np.minimum(start + width, n)] - running[..., start]
    return total / np.maximum(count, 1)


def known_mean(values: Array) -> Array:
    """Average each row's known values. The result is a column, and 0 where there are none."""
    seen = np.isfinite(values)
    total = np.where(seen, values, 0.0).sum(axis=-1, keepdims=True)
    return total / np.maximum(seen.sum(axis=-1, keepdims=True), 1)


def latest_known(values: Array) -> IntArray:
    """Return for each column the last one up to it that has a value, or 0 if none has."""
    return np.maximum.accumulate(np.isfinite(values) * np.arange(values.shape[1]), axis=1)
