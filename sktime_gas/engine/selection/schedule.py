"""Which past forecasts decide the choice, and how much each counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.kernels.trials import Course

LEVELS = np.array([0.03, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.97])  # of the one pinball loss
_MOST_ORIGINS = 60
_MOST_STEPS = 10
_LONGEST_HORIZON = 800
_FOLDS = 3
_SPAN = 30  # horizons
_LEAST_SPAN = 300
_OLDEST_WEIGHT = 0.25
_UNTESTED_SHARE = 0.3
_WARM_UP = 400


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
    n, start = len(y), int(np.isfinite(y).argmax())
    usual = int(np.clip(1.5 * periods[0], 8, 48)) if periods else 8
    horizon = max(min(max(asked or usual, 4), _LONGEST_HORIZON, (n - start) // 3), 1)
    earliest = start + max(
        int(_UNTESTED_SHARE * (n - start)), 3, int(periods[0]) + 1 if periods else 0
    )
    longest = max((period for period in periods if n - start >= 2 * period), default=0)
    span = max(min(n - earliest, max(_SPAN * horizon, _LEAST_SPAN, int(longest))), 1)
    count = min(span, _MOST_ORIGINS)
    place = np.linspace(1, 0, count) if count > 1 else np.zeros(1)
    ages = np.rint(1 + place * (count - 1) + (span - count) * place**1.3).astype(np.int64)
    steps = np.unique(np.rint(np.linspace(1, horizon, min(horizon, _MOST_STEPS)))).astype(np.int64)
    origins, short = n - ages, [period for period in periods if period <= _LONGEST_HORIZON]
    first = max(int(origins[0] - max(_WARM_UP, 6 * max(short, default=0))), min(start, n - 1))
    folds = np.unique(np.arange(_FOLDS + 1) * count // _FOLDS)
    rows = origins[:, None] + steps - 1
    weights = _OLDEST_WEIGHT ** (ages / span)[:, None] * (rows < n)
    worth = min(span / (0.5 + horizon / 2), count * np.sqrt(len(steps))) * (n - start > 3)
    course = Course(np.append(origins, n) - first, folds, steps)
    cuts = np.append(origins[folds[:-1]], n)
    return Schedule(first, course, cuts, np.minimum(rows, n - 1), weights / weights.sum(), worth)


def pinball(quantiles: Array, outcomes: Array, weights: Array) -> Array:
    """Return twice the mean pinball loss of quantiles by origin, step, any candidate and level."""
    error = (
        np.nan_to_num(outcomes).reshape(outcomes.shape + (1,) * (quantiles.ndim - 2)) - quantiles
    )
    losses = (error * (LEVELS - (error < 0))).sum(axis=-1) * (2 / len(LEVELS))
    used = weights > 0
    return weights[used] @ losses[used]
