"""Diebold and Mariano's test of whether two forecasts are equally good."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array


def diebold_mariano(differences: Array, overlap: int) -> float:
    """Return the two-sided p-value of equal expected losses, from their differences by fold.

    Each difference may be correlated with the next `overlap`. The statistic has the small-sample
    correction of Harvey, Leybourne and Newbold (1997), and is NaN if the folds are too few.
    """
    n, h = len(differences), overlap + 1
    if not differences.any():
        return 1.0
    if n <= h:
        return np.nan
    centred, lags = differences - differences.mean(), np.arange(1, h)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    total = centred @ centred + 2 * products.sum()
    if total <= 0:  # Bartlett's weights keep the variance positive
        total = centred @ centred + 2 * products @ (1 - lags / h)
    with np.errstate(divide="ignore"):
        statistic = differences.mean() * np.sqrt((n - h) * (n - h + 1) / total)
    return float(2 * special.stdtr(n - 1, -abs(statistic)))
