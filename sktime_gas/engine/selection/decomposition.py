"""Estimates the effects of seasons and regressors, fold by fold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting.effects import Effects, LinearSpline, SeasonalPattern
from sktime_gas.engine.forecasting.transforms import OFFSETS, Transform
from sktime_gas.engine.selection.cross_validation import SearchData
from sktime_gas.engine.selection.regression import fit_splines
from sktime_gas.engine.selection.seasonality import detrended, local_mean, seasonal_pattern

_CYCLES_FOR_SPREAD = 13
_ROWS_FOR_SPREAD, _SPREAD_WINDOW = 300, 100
_LEAST_SPREAD = 0.15


class EstimatedEffect(NamedTuple):
    """A season, or all the regressors, with its effect in each row as each fold knows it."""

    cycle: SeasonalPattern | None
    splines: tuple[LinearSpline, ...]
    effect: Array
    strength: float = 0.0  # the share of a season's pattern that repeats from cycle to cycle
    weight: float = 1.0  # how much of it is kept


def find_effects(
    data: SearchData, signal: Array, robust: bool
) -> tuple[list[EstimatedEffect], Array]:
    """Return the regressors' effect and each season's, shortest first, and what they leave."""
    cuts, times, day, found = data.splits.cuts, data.times, data.calendar_info.day, []
    if not np.isfinite(signal).any():
        return [], signal
    if data.X.size:
        horizon = int(data.splits.steps[-1])
        splines, effect = fit_splines(signal, data.X, times, data.periods, horizon, cuts)
        if splines:
            found.append(EstimatedEffect(None, splines, effect))
            signal = signal - effect[-1]
    for period in data.periods:
        values = detrended(signal, period)
        cycle, strength = seasonal_pattern(values, times, period, day, cuts, robust)
        if cycle:
            found.append(EstimatedEffect(cycle, (), effect := cycle.at(times), strength))
            signal = signal - effect[-1]
    return found, signal


def find_spread(data: SearchData, residuals: Array) -> list[EstimatedEffect]:
    """Return the effects on the size of what is left, as effects on the log of its square."""
    cuts, times, day, found = data.splits.cuts, data.times, data.calendar_info.day, []
    seen = np.isfinite(residuals).sum()
    periods = [period for period in data.periods if seen >= _CYCLES_FOR_SPREAD * period]
    regressors = data.X.size and seen >= _ROWS_FOR_SPREAD
    if not (periods or regressors):
        return []
    size = np.abs(detrended(residuals, periods[0] if periods else 12))
    if regressors and (mean := np.nanmean(size)) > 0:
        logs = 2.5 * np.log(size + 0.3 * mean)  # more than twice, to make up for the floor
        splines, effect = fit_splines(
            logs, data.X, times, periods, _SPREAD_WINDOW, cuts, rich=False
        )
        found.append(EstimatedEffect(None, splines, effect))
        size = size / np.exp(effect[-1] / 2)
    for period in periods:
        local = local_mean(size, 3 * period)
        relative = np.minimum(size / np.where(local > 0, local, np.nan), 8.0) - 1
        if cycle := seasonal_pattern(relative, times, period, day, cuts, False)[0]:
            logs = np.log(np.maximum(1 + cycle.values, _LEAST_SPREAD))
            cycle = cycle._replace(values=2 * (logs - logs.mean(axis=1, keepdims=True)))
            found.append(EstimatedEffect(cycle, (), effect := cycle.at(times)))
            size = size / np.exp(effect[-1] / 2)
    return found


def fold_designs(
    data: SearchData,
    transform: Transform,
    found: list[EstimatedEffect],
    spread: list[EstimatedEffect],
) -> Array:
    """Return a model's regressors by fold and row. The last fold knows all the rows."""
    designs = np.zeros((len(data.splits.cuts), len(data.y), len(OFFSETS)))
    kept = [e.weight * e.effect for e in found if e.weight]
    designs[..., 0] = transform.offset(kept, designs.shape[:2])
    designs[..., 1] = sum(e.effect for e in spread)
    return designs


def with_effects(
    transform: Transform, found: list[EstimatedEffect], spread: list[EstimatedEffect]
) -> Transform:
    """Return the transform whose design is the last fold's."""

    def effects(kept: list[EstimatedEffect]) -> Effects:
        cycles = (e.cycle._replace(values=e.weight * e.cycle.values[-1]) for e in kept if e.cycle)
        splines = (s._replace(values=e.weight * s.values) for e in kept for s in e.splines)
        return Effects(tuple(cycles), tuple(splines))

    own = effects([e for e in found if e.weight])
    return replace(transform, effects=own._replace(spread=effects(spread) if spread else None))
