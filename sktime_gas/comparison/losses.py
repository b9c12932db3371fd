"""What a search by backtest and a backtest's report share: coverage, and tests of equal loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array

P_VALUE = "diebold_mariano_p_value"


def holds(lower: Any, outcome: Any, upper: Any) -> Any:
    """Tell whether an interval holds its outcome. Its ends count, as they must for counts."""
    return (lower <= outcome) & (outcome <= upper)


def overlap(cutoffs: Any, ends: Any) -> int:
    """Count the most later cutoffs that lie within one's horizon, and share its shocks."""
    ordered = cutoffs[cutoffs.argsort()]
    return max(int((ordered.searchsorted(ends) - ordered.searchsorted(cutoffs)).max()) - 1, 0)


def against_the_best(losses: Sequence[Array], overlapping: int) -> list[float]:
    """Return each model's p-value against that with the least loss, from their losses by cutoff."""
    best = min(losses, key=np.mean, default=np.empty(0))
    return [diebold_mariano(own - best, overlapping) for own in losses]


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
