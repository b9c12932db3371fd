"""The seasonal naive forecast, against which a backtest sets a model's loss."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray


def seasonal_naive_crps(
    y: Array, rows: IntArray, steps: IntArray, period: int, cumulative: bool
) -> Array:
    """Return the CRPS of forecasting these rows of y from so many steps before each.

    The forecast is that of a seasonal random walk: normal around the last known value at the same
    place in the cycle, with the variance ``k * s2`` after k cycles. Here s2 is the mean squared
    seasonal change up to the cutoff. If it is `cumulative`, it is of the sum over those steps.
    """
    cycles = np.r_[y, np.full(-len(y) % period, np.nan)].reshape(-1, period)
    known = np.maximum.accumulate(np.isfinite(cycles) * np.arange(len(cycles))[:, None])
    latest = np.r_[np.full(period, np.nan), np.take_along_axis(cycles, known, axis=0).ravel()]
    changes, origins = y - latest[: len(y)], rows + 1 - steps
    variances = np.nancumsum(changes**2) / np.maximum(np.isfinite(changes).cumsum(), 1)
    errors, counts = np.zeros(len(rows)), np.zeros(len(rows))
    for back in range(int(steps.max()) if cumulative else 1):
        # Each step that counts adds its error, and passes its shock on to the later cycles.
        step, is_summed = steps - back, steps > back
        error = y[rows - back * is_summed] - latest[origins + (step - 1) % period]
        errors += np.where(is_summed, error, 0.0)
        counts += is_summed * (back // period + 1) ** 2 if cumulative else -(-steps // period)
    sd = np.maximum(np.sqrt(counts * variances[origins - 1]), 1e-300)
    z = np.clip(errors / sd, -40, 40)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return errors * (2 * special.ndtr(z) - 1) + sd * (2 * density - 1 / np.sqrt(np.pi))
