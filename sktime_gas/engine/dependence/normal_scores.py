"""A copula's data: the normal scores of each series' one-step forecasts, and repeated series."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.dependence.discrete_margins import LARGEST_SCORE
from sktime_gas.engine.forecasting.forecast import Forecast

_MIN_CHANGES = 8  # a series that moved less often may equal another by chance


def score_bounds(forecast: Forecast, y: Array, levels: Array | None = None) -> Array:
    """Return the normal quantiles of P(Y < y) and P(Y <= y), as (rows, 2).

    With `levels`, columns of the forecast's quantiles follow, and last the outcome's log density.
    """
    blocks = []
    for marginal, x in forecast.marginals_with(np.nan_to_num(y)):
        upper = marginal.cdf(x)
        scores = special.ndtri(np.column_stack([upper - marginal.mass(x), upper]).clip(0, 1))
        columns = [scores.clip(-LARGEST_SCORE, LARGEST_SCORE)]
        if levels is not None:
            columns += [marginal.ppf(levels[None])] if len(levels) else []
            columns.append(marginal.log_density(x))
        blocks.append(np.column_stack(columns))
    return np.where(np.isnan(y)[:, None], np.nan, np.concatenate(blocks))


def find_repeats(y: Array) -> tuple[IntArray, Array]:
    """Return for each column the first that it repeats, in any units, and the sign between them.

    Columns are compared by (y - first) / max |y - first|, with the sign of its first large change.
    """
    first: dict[bytes, tuple[int, float]] = {}
    originals, signs = np.arange(y.shape[1]), np.ones(y.shape[1])
    for j, column in enumerate(y.T):
        observed = column[~np.isnan(column)]
        if len(observed) and np.sum(observed != np.median(observed)) >= _MIN_CHANGES:
            changes = observed - observed[0]
            size = np.abs(changes).max()
            sign = np.sign(changes[np.argmax(np.abs(changes) > size / np.pi)])
            standardised = np.round((column - observed[0]) / (sign * size), 7)
            pattern = np.nan_to_num(standardised, nan=9) + 0.0
            originals[j], first_sign = first.setdefault(pattern.tobytes(), (j, sign))
            signs[j] = sign * first_sign
    return originals, signs


def still_repeats(a: Array, b: Array) -> bool:
    """Return whether two columns lie on one line wherever both are observed."""
    both = np.column_stack([a, b])[~np.isnan(a + b)]
    if len(both) < 3 or not np.ptp(both, axis=0).all():
        return True
    both = (both - both[0]) / np.ptp(both, axis=0)
    return bool(min(np.abs(both @ [1, side]).max() for side in (-1, 1)) < 1e-6)
