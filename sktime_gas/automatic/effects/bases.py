"""The terms of the regression: harmonics of seasons, indicators of holidays, and linear splines."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.forecasting.known_effects import (
    Effect,
    LinearSpline,
    SeasonalPattern,
    harmonics,
)
from sktime_gas.automatic.forecasting.special_days import HolidayEffect, HolidayTerms
from sktime_gas.automatic.series.groups import Cycle, SeriesGroup
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.forecast import EXTRAPOLATION
from sktime_gas.engine.model.timeline import YEAR

_MOST_BINS = 2048
_DATED_HARMONICS = {"year": 26, "month": 3}  # finer detail is left to the special days
_FIRST_OF_MARCH = 11_017 - 0.875  # in 2000, from which each date keeps its bin in every year
_INNER_KNOTS = special.ndtr(np.linspace(-1.5, 1.5, 4))  # levels; effects bend most near the ends
_LAGS = 1, 2  # at which a regressor may still have an effect
_HOURLY = 12  # rows in a day, from which an effect may follow the hour and lag behind its cause


class Basis(NamedTuple):
    """The `terms` of one effect, of shape (S, T, terms), and how to turn their slopes into it."""

    terms: Array
    groups: IntArray  # where each run of terms that share a prior variance starts
    effect: Callable[[int, Array], Effect]  # of a series, from its slopes
    cycle: Cycle = Cycle(0.0, None)


def seasonal_bases(group: SeriesGroup, cycles: Sequence[Cycle]) -> list[Basis]:
    """Return each season's harmonics, in octaves. A shared frequency goes to the shorter season."""
    bases = []
    for cycle in cycles:
        shorter = tuple(other for other in group.setting.cycles if other.period < cycle.period)
        bases.append(_seasonal_basis(group, cycle, shorter))
    return [basis for basis in bases if len(basis.groups)]


def _seasonal_basis(group: SeriesGroup, cycle: Cycle, shorter: tuple[Cycle, ...]) -> Basis:
    pattern, waves, octaves = _waves(cycle, shorter)
    terms = waves[pattern.bins(group.places(cycle.timetable))]
    return Basis(terms, octaves, lambda _, slopes: pattern._replace(values=waves @ slopes), cycle)


@lru_cache(maxsize=64)
def _waves(cycle: Cycle, shorter: tuple[Cycle, ...]) -> tuple[SeasonalPattern, Array, IntArray]:
    """Return a season's bins, each harmonic's cosine and sine in them, and its octaves' starts."""
    period, timetable, span = cycle
    if span and timetable:
        width, shift = timetable.rate, -_FIRST_OF_MARCH * timetable.rate
        count = int(YEAR if span == "year" else YEAR / 12) + 1
    else:
        count = min(round(period) * (1 if period.is_integer() else 4), _MOST_BINS)
        width, shift = period / count * (1 + 1e-12), 1e-6  # so that rounding moves no row's bin
    most = min(int(period // 2), _DATED_HARMONICS.get(span, defaults.MOST_HARMONICS))
    numbers, bins = np.arange(1, most + 1), np.arange(count)
    for other in shorter:
        multiples = numbers * other.period / period
        numbers = numbers[np.abs(multiples - np.rint(multiples)) > 1e-3]
    angles = 2 * np.pi * np.outer(bins * width / period, numbers)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(count, -1)
    varies = np.abs(waves).max(axis=0, initial=0.0) > 1e-6
    octaves = np.unique(np.repeat(np.log2(numbers).astype(int), 2)[varies], return_index=True)[1]
    pattern = SeasonalPattern(period, np.empty(0), width, shift, timetable)
    return pattern, np.ascontiguousarray(waves[:, varies]), octaves


def holiday_bases(group: SeriesGroup) -> list[Basis]:
    """Return the indicators that occur. Those of a layer at one distance share a prior variance."""
    if group.holidays is None:
        return []
    terms = HolidayTerms(group.holidays, group.setting.row_days)
    walls, wall_of = group.distinct_walls
    ones = [terms.indicators(wall) for wall in walls]
    columns = np.concatenate([own for _, own in ones])
    layers = np.repeat(np.arange(len(terms.layers)), terms.layers)
    # Only the day itself and its neighbours are worth a shape by hour.
    distance = np.tile(np.minimum(np.abs(terms.offsets), 2), len(layers))
    kinds = 3 * np.repeat(layers, len(terms.offsets)) + distance
    used = np.unique(columns[kinds[columns] < 11])
    if not len(used):
        return []
    used = used[np.argsort(kinds[used], kind="stable")]
    tables, positions = np.zeros((*walls.shape, len(used) + 1)), np.full(len(kinds), -1)
    positions[used] = np.arange(len(used))
    for table, (rows, own) in zip(tables, ones, strict=True):
        np.add.at(table, (rows, positions[own]), 1.0)

    def effect(_: int, slopes: Array) -> HolidayEffect:
        return HolidayEffect(terms, np.append(slopes, 0.0)[positions])

    return [Basis(tables[wall_of, :, :-1], np.unique(kinds[used], return_index=True)[1], effect)]


def linear_bases(group: SeriesGroup, seen: Array) -> list[Basis]:
    """Return a straight line in each regressor. `seen` is 1 where a row counts, and else NaN."""
    empty = np.empty(0)
    lines = (LinearSpline(j, empty, empty) for j in group.setting.used)
    return [spline_basis(group.X[..., line.column], seen, line) for line in lines]


def _affordable_terms(rows: int, n_splines: int) -> int:
    return min(rows // defaults.ROWS_PER_KNOT, defaults.MOST_SPLINE_TERMS) // max(n_splines, 1)


def knot_levels(rows: int, n_splines: int) -> Array:
    """Return the quantile levels of as many inner knots as the rows allow each spline."""
    affordable = _affordable_terms(rows, n_splines)
    return _INNER_KNOTS if affordable > len(_INNER_KNOTS) else np.full(int(affordable > 1), 0.5)


def spline_bases(group: SeriesGroup, seen: Array, linear_effects: Array) -> list[Basis]:
    """Return splines that are as flexible as the rows allow, given each column's linear effect."""
    setting, bases, empty = group.setting, [], np.empty(0)
    continuous = np.array(setting.used, dtype=int)[list(setting.continuous)]
    affordable = _affordable_terms(setting.shortest, len(continuous))
    levels = knot_levels(setting.shortest, len(continuous))
    day, timetable, _ = setting.cycles[0] if setting.cycles else Cycle(0.0, None)
    hourly = day >= _HOURLY and affordable > 7 * len(_INNER_KNOTS)
    waves = harmonics(group.places(timetable), day) if hourly else [1.0]
    for j in setting.used:
        x, own = group.X[..., j], levels if j in continuous else empty
        clock = timetable if hourly else None
        spline = LinearSpline(j, empty, empty, day * hourly, timetable=clock)
        bases.append(spline_basis(x, seen, spline, own, waves))
        if hourly and len(own):
            lagged = LinearSpline(j, empty, empty, window=round(day))
            bases.append(spline_basis(x, seen, lagged, own))
        for lag in _LAGS if _affordable_terms(4 * setting.shortest, len(setting.used)) > 1 else ():
            bases.append(spline_basis(x, seen, LinearSpline(j, empty, empty, lag=lag)))
    if len(continuous) > 1 and len(levels):
        # A single index of the columns, such as demand less wind, lets them act together.
        weights = np.zeros((len(group), group.X.shape[2]))
        weights[:, continuous] = linear_effects[:, list(setting.continuous)]
        index = (group.X @ weights[..., None])[..., 0]
        spline = LinearSpline(int(continuous[0]), empty, empty)
        bases.append(spline_basis(index, seen, spline, levels, index_weights=weights))
    return bases


def spline_basis(
    x: Array,
    seen: Array,
    template: LinearSpline,
    levels: Array | Sequence[float] = (),
    waves: Sequence[Array | float] = (1.0,),
    index_weights: Array | None = None,
) -> Basis:
    """Return the terms of a linear spline in x, with knots at its quantile `levels`.

    x has the shape (S, T). A term is the hinge ``max(x - knot, 0) / range(x)`` less its mean, and
    the first is a plain line. Each is multiplied by each of the `waves`, so that the effect can
    follow a cycle. The end knots lie `EXTRAPOLATION` ranges beyond the data, and the spline is flat
    outside them. `seen` is 1 in the rows that count, and NaN in the others.
    """
    ordered, last = np.sort(x * seen), np.maximum(np.isfinite(seen).sum(axis=1) - 1, 0)[:, None]
    ranks = (np.r_[0.0, levels, 1.0] * last).astype(np.int64)
    knots = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=1))
    extent = knots[:, -1:] - knots[:, :1]
    knots[:, [0, -1]] += EXTRAPOLATION * extent * [-1, 1]
    unit = np.where(extent > 0, extent, np.inf)[..., None]
    x = np.clip(x, knots[:, :1], knots[:, -1:])
    if template.memory:
        window = template.window
        padded = np.hstack([np.repeat(x[:, :1], template.memory + 1, axis=1), x])
        running = np.cumsum(padded - x[:, :1], axis=1)
        x = x[:, :1] + (running[:, window:] - running[:, :-window])[:, : x.shape[1]] / window
    lines = np.maximum(x[..., None] - knots[:, None, :-1], 0) / unit
    means = np.nansum(lines * seen[..., None], axis=1, keepdims=True) / (last[..., None] + 1)
    at_knots = np.maximum(knots[..., None] - knots[:, None, :-1], 0) / unit - means
    terms = np.concatenate([(lines - means) * np.expand_dims(wave, -1) for wave in waves], axis=2)
    starts = np.unique([0, 1, lines.shape[2]])

    def effect(s: int, slopes: Array) -> LinearSpline:
        values = slopes.reshape(len(waves), -1) @ at_knots[s].T
        weights = None if index_weights is None else index_weights[s]
        return template._replace(knots=knots[s], values=values, index_weights=weights)

    return Basis(terms, starts[starts < terms.shape[2]], effect)
