"""Cross-validates a young series' model on its pool, whose series are cut as short as it is."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.pool import Pool
from sktime_gas.engine.arrays import Array

_GAINS = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 1.0])
_FEWEST_ERRORS = 20


class ShortHistories(NamedTuple):
    """The gain of the level that forecasts best, and the size of its errors."""

    gain: float
    usual_change: float  # the mean size of a change from row to row
    power: float  # of a history's own roughness, to which the errors are proportional
    sizes: Array  # the mean absolute error at each step from 1, where that roughness is 1

    def first_size(self, z: Array) -> Array:
        """Return the mean absolute error to expect at step 1, after each of these histories."""
        return self.sizes[0] * _roughness(z, self.usual_change) ** self.power


def _roughness(z: Array, usual_change: float) -> Array:
    """Return the mean size of the changes over the usual one, which counts as one more of them."""
    changes = np.abs(np.diff(z)) / usual_change
    return (1 + np.nansum(changes, axis=-1)) / (1 + np.isfinite(changes).sum(axis=-1))


def validate_short_histories(pool: Pool, rows: int, horizon: int) -> ShortHistories | None:
    """Forecast from every stretch of so many rows, or return None if there are too few.

    The level starts at the stretch's mean. The power is the slope of the log errors on the log
    roughness. So the pool's scale must be free of units, as logs are.
    """
    z = Transform(pool.scale).forward(pool.adjusted)
    z[~np.isfinite(z)] = np.nan
    horizon = min(horizon, int(np.isfinite(z).any(axis=0).sum() - rows) // 2)
    if horizon < 1 or pool.scale == "identity":
        return None
    usual_change = float(np.median(known_mean(np.abs(np.diff(z))))) + 1e-9
    stretches = sliding_window_view(z, rows + horizon, axis=1).reshape(-1, rows + horizon)
    if len(stretches := stretches[np.isfinite(stretches).all(axis=1)]) < _FEWEST_ERRORS:
        return None
    roughness = _roughness(stretches[:, :rows], usual_change)
    drift = np.median(known_mean(np.diff(z))) * np.arange(rows + horizon)
    past, future = np.split(stretches - drift, [rows], axis=1)
    levels = past.mean(axis=1) + 0 * _GAINS[:, None]
    for values in past.T:
        levels += _GAINS[:, None] * (values - levels)
    errors = np.abs(future - levels[..., None]) + 1e-9
    best = errors.mean(axis=(1, 2)).argmin()
    x = np.log(roughness) - np.log(roughness).mean()
    power = np.clip(x @ np.log(errors[best].mean(axis=1)) / (x @ x + 1e-9), 0.0, 1.0)
    sizes = (errors[best] / roughness[:, None] ** power).mean(axis=0)
    return ShortHistories(float(_GAINS[best]), usual_change, float(power), sizes)
