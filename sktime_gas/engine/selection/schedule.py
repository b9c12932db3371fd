"""Which past forecasts decide the choice, and how much each counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.kernels.trials import Course

LEVELS = np.array([0.03, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.97])  # of the one pinball loss
_ONES = np.ones(len(LEVELS))
_MOST_ORIGINS, _MOST_STEPS, _FOLDS = 60, 10, 3
_SHORTEST_HORIZON, _USUAL_HORIZONS, _LONGEST_HORIZON = 4, (5, 48), 800
_SPAN, _LEAST_SPAN = 30, 300  # of the origins: in horizons, and in rows
_OLDEST_WEIGHT = 0.18
_UNTESTED_SHARE = 0.3
_WARM_UP = 400
_CYCLES_TO_ALIGN = 20


class Schedule(NamedTuple):
    """Trials run on the rows from `first`, from which the course counts its origins."""

    first: int
    course: Course
    cuts: IntArray  # each fold's effects come from the rows before its cut; the last is all rows
    rows: IntArray  # by origin and step: the row forecast
    weights: Array  # likewise, and 0 beyond the last row
    worth: float  # roughly how many independent errors the trials amount to

    def among(self, outcomes: Array) -> tuple[Array, float]:
        """Return weights that sum to 1 over the known outcomes, and what those are worth."""
        weights = self.weights * np.isfinite(outcomes)
        total = float(weights.sum())
        return weights / (total or 1.0), self.worth * total


def schedule_for(y: Array, periods: Sequence[float], asked: int | None) -> Schedule:
    """Spread origins over the recent past, more densely toward the present."""
    n, start, period = len(y), int(np.isfinite(y).argmax()), periods[0] if periods else 1.0
    usual = min(max(int(period), _USUAL_HORIZONS[0]), _USUAL_HORIZONS[1])
    horizon = max(
        min(max(asked or usual, _SHORTEST_HORIZON), _LONGEST_HORIZON, (n - start) // 3), 1
    )
    earliest = start + max(int(_UNTESTED_SHARE * (n - start)), 3, int(period) + 1)
    longest = max((p for p in periods if n - start >= 2 * p), default=0)
    span = max(min(n - earliest, max(_SPAN * horizon, _LEAST_SPAN, int(longest))), 1)
    count = min(span, _MOST_ORIGINS)
    place = np.arange(count - 1, -1, -1) / max(count - 1, 1)
    ages = np.rint(1 + place * (count - 1) + (span - count) * place**1.3).astype(np.int64)
    if period.is_integer() and span >= _CYCLES_TO_ALIGN * period and horizon >= period > 12:
        # Forecasts made at midnight are best judged by others made at midnight.
        ages = np.unique(np.maximum(ages // int(period), 1))[::-1] * int(period)
    many = min(horizon, _MOST_STEPS)
    steps = 1 + np.arange(many) * (horizon - 1) // max(many - 1, 1)
    origins, short = n - ages, max((p for p in periods if p <= _LONGEST_HORIZON), default=0)
    first = max(int(origins[0] - max(_WARM_UP, 6 * short)), min(start, int(origins[0])))
    folds = np.array(sorted({fold * len(ages) // _FOLDS for fold in range(_FOLDS + 1)}))
    rows = origins[:, None] + steps - 1
    weights = _OLDEST_WEIGHT ** (ages / span)[:, None] * (rows < n)
    worth = min(span / (0.5 + horizon / 2), len(ages) * many**0.5) * (n - start > 3)
    course = Course(np.append(origins, n) - first, folds, steps)
    cuts = np.append(origins[folds[:-1]], n)
    return Schedule(first, course, cuts, np.minimum(rows, n - 1), weights / weights.sum(), worth)


def pinball(quantiles: Array, outcomes: Array, weights: Array) -> Array:
    """Return twice the mean pinball loss of quantiles by origin, step, any candidate and level."""
    used = weights > 0
    error = outcomes[used].reshape(-1, *(1,) * (quantiles.ndim - 2)) - quantiles[used]
    return weights[used] @ (error @ LEVELS - np.minimum(error, 0) @ _ONES) * (2 / len(LEVELS))
