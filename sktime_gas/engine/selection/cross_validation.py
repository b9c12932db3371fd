"""Rolling-origin cross-validation: its splits, its forecasts and its loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.estimation.samples import CalendarInfo
from sktime_gas.engine.jit.lanes import WIDTH
from sktime_gas.engine.jit.recursion import Origins, run_cross_validation
from sktime_gas.engine.jit.step import ONES, Y
from sktime_gas.engine.model.specification import Spec, wall_time
from sktime_gas.engine.model.terms import recursion_of
from sktime_gas.engine.model.workspace import new_workspace
from sktime_gas.engine.selection.data_types import winsorized

LEVELS = np.array([0.03, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.97])  # of the one pinball loss
_ONES = np.ones(len(LEVELS))
_MOST_ORIGINS, _MOST_STEPS, _FOLDS = 60, 10, 3
_SHORTEST_HORIZON, _DEFAULT_HORIZONS, _LONGEST_HORIZON = 4, (5, 48), 800
_SPAN, _LEAST_SPAN = 30, 300  # of the origins: in horizons, and in rows
_OLDEST_WEIGHT = 0.18
_UNTESTED_SHARE = 0.3
_WARM_UP = 400
_CYCLES_TO_ALIGN = 20


class Splits(NamedTuple):
    """Filters run on the rows from `first`, from which `layout` counts its origins."""

    first: int
    layout: Origins
    cuts: IntArray  # each fold's effects come from the rows before its cut; the last is all rows
    rows: IntArray  # by origin and step: the row forecast
    weights: Array  # likewise, and 0 beyond the last row
    effective_size: float  # roughly how many independent errors the forecasts amount to

    @property
    def steps(self) -> IntArray:
        return self.layout.steps

    def weights_for(self, outcomes: Array) -> tuple[Array, float]:
        """Return weights that sum to 1 over the known outcomes, and their effective size."""
        weights = self.weights * np.isfinite(outcomes)
        total = float(weights.sum())
        return weights / (total or 1.0), self.effective_size * total


def rolling_origin_splits(y: Array, periods: Sequence[float], requested: int | None) -> Splits:
    """Spread origins over the recent past, more densely toward the present."""
    n, start, period = len(y), int(np.isfinite(y).argmax()), periods[0] if periods else 1.0
    default = min(max(int(period), _DEFAULT_HORIZONS[0]), _DEFAULT_HORIZONS[1])
    horizon = min(max(requested or default, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    horizon = max(min(horizon, (n - start) // 3), 1)
    earliest = start + max(int(_UNTESTED_SHARE * (n - start)), 3, int(period) + 1)
    longest = max((p for p in periods if n - start >= 2 * p), default=0)
    span = max(min(n - earliest, max(_SPAN * horizon, _LEAST_SPAN, int(longest))), 1)
    count = min(span, _MOST_ORIGINS)
    position = np.arange(count - 1, -1, -1) / max(count - 1, 1)
    ages = np.rint(1 + position * (count - 1) + (span - count) * position**1.3).astype(np.int64)
    if period.is_integer() and span >= _CYCLES_TO_ALIGN * period and horizon >= period > 12:
        # Forecasts made at midnight are best judged by others made at midnight.
        ages = np.unique(np.maximum(ages // int(period), 1))[::-1] * int(period)
    n_steps = min(horizon, _MOST_STEPS)
    steps = 1 + np.arange(n_steps) * (horizon - 1) // max(n_steps - 1, 1)
    origins, short = n - ages, max((p for p in periods if p <= _LONGEST_HORIZON), default=0)
    first = max(int(origins[0] - max(_WARM_UP, 6 * short)), min(start, int(origins[0])))
    folds = np.array(sorted({fold * len(ages) // _FOLDS for fold in range(_FOLDS + 1)}))
    rows = origins[:, None] + steps - 1
    weights = _OLDEST_WEIGHT ** (ages / span)[:, None] * (rows < n)
    n_effective = min(span / (0.5 + horizon / 2), len(ages) * n_steps**0.5) * (n - start > 3)
    layout = Origins(np.append(origins, n) - first, folds, steps)
    cuts = np.append(origins[folds[:-1]], n)
    return Splits(first, layout, cuts, rows.clip(max=n - 1), weights / weights.sum(), n_effective)


def pinball(quantiles: Array, outcomes: Array, weights: Array) -> Array:
    """Return twice the mean pinball loss of quantiles by origin, step, any candidate and level."""
    used = weights > 0
    error = outcomes[used].reshape(-1, *(1,) * (quantiles.ndim - 2)) - quantiles[used]
    return weights[used] @ (error @ LEVELS - np.minimum(error, 0) @ _ONES) * (2 / len(LEVELS))


@dataclass(frozen=True)
class SearchData:
    """The data, the periods worth trying and the splits."""

    y: Array
    X: Array
    calendar_info: CalendarInfo
    periods: list[float]
    splits: Splits

    @cached_property
    def times(self) -> IntArray:
        return wall_time(self.calendar_info.clock, np.arange(len(self.y)))

    @cached_property
    def outcomes(self) -> Array:
        """The values to forecast, by origin and step."""
        return winsorized(self.y)[self.splits.rows]


class CrossValidator:
    """Runs the splits for one structure on one target, under any coefficients and effects."""

    def __init__(self, data: SearchData, spec: Spec, target: Array) -> None:
        self._splits, first = data.splits, data.splits.first
        if spec.clock:
            jumps = ((row - first, by) for row, by in spec.clock if first < row < len(target))
            spec = replace(spec, clock=tuple(jumps))
        self._recursion = recursion = recursion_of(spec)
        self._workspace = new_workspace(recursion, len(target) - first, WIDTH)
        rows = self._workspace.tape[recursion.plan.pad :]
        rows[:, ONES], rows[:, Y] = 1.0, target[first:, None]

    def run(self, designs: Array, coefs: Array) -> tuple[Array, Array]:
        """Take coefficients by label, fold and candidate; return forecasts and log-likelihoods."""
        splits, plan, count = self._splits, self._recursion.plan, coefs.shape[2]
        extended = self._recursion.extend(coefs[:, : len(designs) - 1]).swapaxes(0, 1)
        lanes = np.empty((len(designs) - 1, extended.shape[1], -(-count // WIDTH) * WIDTH))
        lanes[..., :count], lanes[..., count:] = extended, extended[..., :1]
        out = np.empty((plan.k, *splits.rows.shape, lanes.shape[2]))
        logliks = np.empty((len(splits.rows) + 1, lanes.shape[2]))
        designs = np.ascontiguousarray(designs[:-1, splits.first :])
        run_cross_validation(plan, self._workspace, splits.layout, designs, lanes, out, logliks)
        return out[..., :count], logliks[:, :count]
