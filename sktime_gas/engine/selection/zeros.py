"""The season of the zeros, as of a shop that closes on Sundays or a solar farm at night."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array

_LONGEST_PERIOD = 500
_PRIOR_ROWS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # how far each position is pulled to the average
_CLEAR_EVIDENCE = 3.0  # log-likelihood over that of one probability for all positions


def zero_pattern(y: Array, periods: list[float]) -> tuple[float, ...]:
    """Return what each position of the best period adds to the log odds of a zero, if any does.

    The positions' probabilities are shrunk under the beta prior that makes the data likeliest.
    """
    rows = np.flatnonzero(~np.isnan(y))
    zero, share = y[rows] == 0, float(np.mean(y[rows] == 0))
    if not 0 < share < 1:
        return ()
    best = _CLEAR_EVIDENCE - len(rows) * (special.entr(share) + special.entr(1 - share))
    pattern: tuple[float, ...] = ()
    for period in (int(p) for p in periods if p.is_integer() and p <= _LONGEST_PERIOD):
        zeros, others = (np.bincount(rows % period, kind, period) for kind in (zero, ~zero))
        for weight in _PRIOR_ROWS:
            a, b = weight * share, weight * (1 - share)
            evidence = np.sum(special.betaln(zeros + a, others + b) - special.betaln(a, b))
            if evidence > best:
                odds = np.log((zeros + a) / (others + b)) - special.logit(share)
                best, pattern = evidence, tuple(odds.tolist())
    return pattern


def amounts(y: Array, period: int) -> Array:
    """Return y with its zeros missing, but small at the positions that have only zeros."""
    position, positive = np.arange(len(y)) % period, y > 0
    closed = np.bincount(position, positive, period)[position] == 0
    return np.where(positive, y, np.where(closed, np.quantile(y[positive], 0.05), np.nan))
