"""One series as the search sees it, and the effects that each way of reading it finds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.step import ONES, Y
from sktime_gas.engine.forecasting.effects import Curve, Cycle, Effects
from sktime_gas.engine.forecasting.recipes import Timing
from sktime_gas.engine.forecasting.views import OFFSETS, View
from sktime_gas.engine.kernels.lanes import WIDTH
from sktime_gas.engine.kernels.trials import run_trials
from sktime_gas.engine.model.sheets import new_sheet
from sktime_gas.engine.model.structure import Spec, wall_time
from sktime_gas.engine.model.terms import recursion_of
from sktime_gas.engine.selection.outliers import tempered
from sktime_gas.engine.selection.regressors import fit_curves
from sktime_gas.engine.selection.schedule import Schedule
from sktime_gas.engine.selection.seasons import detrended, local_mean, pattern

_CYCLES_FOR_SPREAD = 13
_ROWS_FOR_SPREAD, _SPREAD_WINDOW = 300, 100
_LEAST_SPREAD = 0.15


@dataclass(frozen=True)
class History:
    """The data, the periods worth trying and the schedule of trials."""

    y: Array
    X: Array
    timing: Timing
    periods: list[float]
    schedule: Schedule

    @cached_property
    def times(self) -> IntArray:
        return wall_time(self.timing.clock, np.arange(len(self.y)))

    @cached_property
    def outcomes(self) -> Array:
        """What the trials forecast, by origin and step."""
        return tempered(self.y)[self.schedule.rows]


class Found(NamedTuple):
    """A season, or all the regressors, with its effect in each row as each fold knows it."""

    cycle: Cycle | None
    curves: tuple[Curve, ...]
    effect: Array
    strength: float = 0.0  # the share of a season's pattern that repeats from cycle to cycle
    size: float = 1.0  # how much of it is kept


def find_effects(history: History, signal: Array, robust: bool) -> tuple[list[Found], Array]:
    """Return the regressors' effect and each season's, shortest first, and what they leave."""
    schedule, times, found = history.schedule, history.times, []
    if not np.isfinite(signal).any():
        return [], signal
    if history.X.size:
        horizon = int(schedule.course.steps[-1])
        curves, effect = fit_curves(
            signal, history.X, times, history.periods, horizon, schedule.cuts
        )
        if curves:
            found.append(Found(None, curves, effect))
            signal = signal - effect[-1]
    for period in history.periods:
        values = detrended(signal, period)
        cycle, strength = pattern(values, times, period, history.timing.day, schedule.cuts, robust)
        if cycle:
            found.append(Found(cycle, (), effect := cycle.at(times), strength))
            signal = signal - effect[-1]
    return found, signal


def find_spread(history: History, rest: Array) -> list[Found]:
    """Return the effects on the size of what is left, as effects on the log of its square."""
    found, seen, schedule = [], np.isfinite(rest).sum(), history.schedule
    periods = [period for period in history.periods if seen >= _CYCLES_FOR_SPREAD * period]
    regressors = history.X.size and seen >= _ROWS_FOR_SPREAD
    if not (periods or regressors):
        return []
    size = np.abs(detrended(rest, periods[0] if periods else 12))
    if regressors and (mean := np.nanmean(size)) > 0:
        logs = 2.5 * np.log(size + 0.3 * mean)  # more than twice, to make up for the floor
        curves, effect = fit_curves(
            logs, history.X, history.times, periods, _SPREAD_WINDOW, schedule.cuts, rich=False
        )
        found.append(Found(None, curves, effect))
        size = size / np.exp(effect[-1] / 2)
    for period in periods:
        usual = local_mean(size, 3 * period)
        relative = np.minimum(size / np.where(usual > 0, usual, np.nan), 8.0) - 1
        if cycle := pattern(
            relative, history.times, period, history.timing.day, schedule.cuts, False
        )[0]:
            logs = np.log(np.maximum(1 + cycle.values, _LEAST_SPREAD))
            cycle = cycle._replace(values=2 * (logs - logs.mean(axis=1, keepdims=True)))
            found.append(Found(cycle, (), effect := cycle.at(history.times)))
            size = size / np.exp(effect[-1] / 2)
    return found


def designs_of(history: History, view: View, found: list[Found], spread: list[Found]) -> Array:
    """Return a model's regressors by fold and row. The last fold knows all the rows."""
    designs = np.zeros((len(history.schedule.cuts), len(history.y), len(OFFSETS)))
    designs[..., 0] = view.offset([f.size * f.effect for f in found if f.size], designs.shape[:2])
    designs[..., 1] = sum(f.effect for f in spread)
    return designs


def with_effects(view: View, found: list[Found], spread: list[Found]) -> View:
    """Return the view whose design is the last fold's."""

    def effects(kept: list[Found]) -> Effects:
        cycles = (f.cycle._replace(values=f.size * f.cycle.values[-1]) for f in kept if f.cycle)
        curves = (curve._replace(values=f.size * curve.values) for f in kept for curve in f.curves)
        return Effects(tuple(cycles), tuple(curves))

    own = effects([f for f in found if f.size])
    return replace(view, effects=own._replace(spread=effects(spread) if spread else None))


class Trials:
    """Runs the schedule for one structure on one target, under any coefficients and effects."""

    def __init__(self, history: History, spec: Spec, target: Array) -> None:
        self._schedule, first = history.schedule, history.schedule.first
        if spec.clock:
            jumps = ((row - first, by) for row, by in spec.clock if first < row < len(target))
            spec = replace(spec, clock=tuple(jumps))
        self._recursion = recursion = recursion_of(spec)
        self._sheet = new_sheet(recursion, len(target) - first, WIDTH)
        rows = self._sheet.tape[recursion.plan.pad :]
        rows[:, ONES], rows[:, Y] = 1.0, target[first:, None]

    def run(self, designs: Array, coefs: Array) -> tuple[Array, Array]:
        """Take coefficients by label, fold and candidate; return `run_trials`' two results."""
        schedule, plan, count = self._schedule, self._recursion.plan, coefs.shape[2]
        extended = self._recursion.extend(coefs[:, : len(designs) - 1]).swapaxes(0, 1)
        lanes = np.empty((len(designs) - 1, extended.shape[1], -(-count // WIDTH) * WIDTH))
        lanes[..., :count], lanes[..., count:] = extended, extended[..., :1]
        out = np.empty((plan.k, *schedule.rows.shape, lanes.shape[2]))
        logs = np.empty((len(schedule.rows) + 1, lanes.shape[2]))
        designs = np.ascontiguousarray(designs[:-1, schedule.first :])
        run_trials(plan, self._sheet, schedule.course, designs, lanes, out, logs)
        return out[..., :count], logs[:, :count]
