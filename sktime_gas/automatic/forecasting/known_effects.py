"""Known effects of the calendar and of regressors, which an automatic fit adds to a parameter."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.special_days import HolidayEffect, SpecialDays
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.model.timeline import Timetable


class SeasonalPattern(NamedTuple):
    """A seasonal pattern, by its value in each bin of `width` rows. Row -`shift` starts a cycle."""

    period: float
    values: Array
    width: float = 1.0
    shift: float = 0.0
    timetable: Timetable | None = None  # which gives the rows' places, if their dates do

    def bins(self, places: Array) -> IntArray:
        return ((places + self.shift) % self.period / self.width).astype(np.int64)

    def at(self, times: RowTimes) -> Array:
        return self.values[self.bins(times.by(self.timetable))]


def harmonics(places: Array, period: float) -> list[Array]:
    """Return a constant and, if there is a period, its cosine and sine."""
    angle = 2 * np.pi / (period or 1) * places
    return [np.ones(places.shape), *((np.cos(angle), np.sin(angle)) if period else ())]


class LinearSpline(NamedTuple):
    """One regressor's effect: piecewise linear, and flat beyond its knots so that it is bounded."""

    column: int
    knots: Array
    values: Array  # one row, and perhaps two that are weighed by the cosine and sine of a cycle
    period: float = 0.0
    window: int = 1  # how many rows of the regressor are averaged, for a lagged effect
    index_weights: Array | None = None  # of all the columns, for a single-index spline
    timetable: Timetable | None = None  # of the period
    lag: int = 0  # by how many rows that window lies in the past

    @property
    def columns(self) -> list[int]:
        """The columns of X that it reads."""
        if self.index_weights is None:
            return [self.column]
        return np.flatnonzero(self.index_weights).tolist()

    @property
    def memory(self) -> int:
        """How many earlier rows of X it needs."""
        return self.window - 1 + self.lag

    def argument(self, X: Array) -> Array:
        """Return the values that the spline is applied to."""
        x = X[:, self.column] if self.index_weights is None else X @ self.index_weights
        if not self.memory:
            return x
        padded = np.clip(np.r_[np.repeat(x[:1], self.memory), x], *self.knots[[0, -1]])
        return np.convolve(padded, np.full(self.window, 1 / self.window), "valid")[: len(x)]

    def extended(self, ranges: float, most: float) -> "LinearSpline":
        """Carry the outer segments on, for this many times the distance between the outer knots.

        They stop sooner where they would add more than `most` to the effect.
        """
        knots, first = np.unique(self.knots, return_index=True)
        values = self.values[:, first]
        slopes = (np.diff(values) / np.diff(knots))[:, [0, -1]]
        reach = np.minimum(ranges * np.ptp(knots), most / (np.abs(slopes).sum(axis=0) + 1e-300))
        ends = values[:, [0, -1]] + slopes * reach * [-1, 1]
        knots = np.r_[knots[0] - reach[0], knots, knots[-1] + reach[1]]
        return self._replace(knots=knots, values=np.c_[ends[:, 0], values, ends[:, 1]])

    def at(self, times: RowTimes, X: Array) -> Array:
        """Return the effect in these rows, which are the last of X."""
        x = self.argument(X)[len(X) - len(times.rows) :] if len(times.rows) else X[:0, 0]
        pairs = zip(self.values, harmonics(times.by(self.timetable), self.period), strict=True)
        return np.sum([np.interp(x, self.knots, row) * harmonic for row, harmonic in pairs], axis=0)

    def by_column(self, times: RowTimes, X: Array, means: Array) -> dict[int, Array]:
        """Share the effect among the columns, by how far each moves the index from its mean."""
        effect = self.at(times, X)
        if self.index_weights is None:
            return {self.column: effect}
        moves = (X - means) * self.index_weights
        base = np.interp(means @ self.index_weights, self.knots, self.values[0])
        total = moves.sum(axis=1)
        rate = (effect - base) / np.where(total == 0, np.inf, total)
        return {j: rate * moves[:, j] + base / len(self.columns) for j in self.columns}


Effect = SeasonalPattern | LinearSpline | SpecialDays | HolidayEffect


class Effects(NamedTuple):
    """What the calendar and regressors add to the level."""

    patterns: tuple[SeasonalPattern, ...] = ()
    splines: tuple[LinearSpline, ...] = ()
    special_days: tuple[SpecialDays, ...] = ()
    holidays: HolidayEffect | None = None

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(sorted({season.period for season in self.patterns + self.special_days}))

    @property
    def all(self) -> list[Effect]:
        """Those of the calendar, then the splines."""
        holidays = [self.holidays] if self.holidays else []
        return [*self.patterns, *self.special_days, *holidays, *self.splines]

    @property
    def memory(self) -> int:
        """How many earlier rows of X an effect may need."""
        return max((spline.memory for spline in self.splines), default=0)

    def plus(self, others: Iterable[Effect]) -> "Effects":
        """Return these effects and some more."""
        patterns, splines, special_days = self.patterns, self.splines, self.special_days
        holidays = self.holidays
        for one in others:
            if isinstance(one, SeasonalPattern):
                patterns += (one,)
            elif isinstance(one, LinearSpline):
                splines += (one,)
            elif isinstance(one, SpecialDays):
                special_days += (one,)
            else:
                holidays = holidays or one._replace(values=0 * one.values)
                added = one.for_holidays(holidays.terms.holidays).values
                holidays = holidays._replace(values=holidays.values + added)
        return Effects(patterns, splines, special_days, holidays)

    def each(self, times: RowTimes, X: Array) -> list[Array]:
        """Return the effects of the calendar, then of each spline."""
        return [e.at(times, X) if isinstance(e, LinearSpline) else e.at(times) for e in self.all]
