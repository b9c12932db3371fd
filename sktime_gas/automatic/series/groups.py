"""Series that are alike enough to be searched together, as rows of the same arrays.

A series' result must not depend on its companions. So all that shapes an array is a part of the
group's `Setting`, and follows from each series alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean, latest_known
from sktime_gas.automatic.forecasting.monitor import Monitor, Monitored, widening
from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.automatic.pool import Pool
from sktime_gas.automatic.series.cross_validation import Splits, rolling_origin_splits
from sktime_gas.automatic.series.periods import find_periods
from sktime_gas.automatic.series.short_histories import ShortHistories, validate_short_histories
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.estimation.initialization import long_gap_of
from sktime_gas.engine.model.specification import Season
from sktime_gas.engine.model.timeline import DAY, YEAR, Timeline, Timetable, clock_of

_WEEKS_A_YEAR = 50  # at least, in rows, for the year to be followed by date
_YEAR_SHARES = (0.92, 1.05)  # of the calendar's year, that a given period may be and still mean it
DISCRETE_VALUES = 10  # that a column of X may have and still get only a straight line


class SearchData(NamedTuple):
    """One series to choose models for. X has no gaps."""

    y: Array
    X: Array
    timeline: Timeline | None = None
    horizon: int | None = None  # the furthest step that fit was told of
    pool: Pool | None = None  # the priors that it takes from its panel
    persistence: Array | None = None  # of each column of X, by which its gaps were filled
    launch: int = 0  # the row before which y was all zeros, and is NaN here

    @property
    def row_days(self) -> float:
        """The days from row to row, or 0 without dates."""
        periods = self.timeline.periods(len(self.y)) if self.timeline else None
        return YEAR / periods[-1] if periods else 0.0


class Cycle(NamedTuple):
    """A season to try. `span` is "year" or "month" if its places are days of one."""

    period: float
    timetable: Timetable | None
    span: str = ""

    @property
    def least_evidence(self) -> float:
        """The chi-square beyond its degrees of freedom that it takes to keep its effect."""
        return defaults.LEAST_EVIDENCE + defaults.MONTH_EVIDENCE * (self.span == "month")


class Setting(NamedTuple):
    """What the series of a group share."""

    columns: int
    shortest: int  # rows that each series has at least; those that it lacks are NaN, on the left
    cycles: tuple[Cycle, ...]
    horizon: int | None
    row_days: float  # the days from row to row, or 0 without dates
    used: tuple[int, ...]  # the columns of X
    continuous: tuple[bool, ...]
    dates: tuple[Timeline, int] | None  # and the last row, if the dates themselves shape arrays

    @property
    def long_cycles(self) -> tuple[Cycle, ...]:
        """The longest season, if the level could pass for it: it is slow, or seen hardly twice."""
        last = self.cycles[-1:]
        is_slow = any(c.period * (1 + (c.span == "year")) > defaults.LONG_PERIOD for c in last)
        return last if is_slow or self.has_unrepeated_cycle else ()

    @property
    def has_unrepeated_cycle(self) -> bool:
        """Whether a part of the longest season has been seen only once."""
        return any(self.shortest < 2 * cycle.period for cycle in self.cycles)

    @property
    def takes_holidays(self) -> bool:
        """Whether the rows are dated, and a week apart or closer."""
        return 0 < self.row_days <= 7.01


def setting_of(data: SearchData, periods: Sequence[float] | None, holidays: bool) -> Setting:
    """Return a series' setting, for the given periods or else its own."""
    y, timeline = data.y, data.timeline
    rows = min(len(y) - int(np.isfinite(y).argmax()), defaults.MOST_ROWS)
    width = 1 << max((rows - 1).bit_length() - 3, 0)  # so that padding adds a quarter at most
    columns = -(-rows // width) * width
    own = timeline.periods(len(y)) if timeline else None
    year = own[-1] if own else 0.0
    row_days = YEAR / year if year else 0.0
    if periods is None:
        periods = find_periods(y) if own is None else own
        periods = [*periods, *[round(year / 12, 2)] * (0.9 < row_days < 2)]
    offered = (p for p in sorted(periods) if rows >= defaults.LEAST_CYCLES * p)
    cycles = tuple(_cycle(period, year, timeline) for period in offered)
    skips = timeline and any(timeline.timetable(cycle.period) for cycle in cycles)
    dates = (timeline, len(y)) if timeline and (skips or holidays) else None
    X = data.X[-rows:]
    distinct = 1 + (np.diff(np.sort(X, axis=0), axis=0) > 0).sum(axis=0) if X.size else np.empty(0)
    used = np.flatnonzero((distinct > 1) | (len(distinct) <= defaults.MOST_COLUMNS))
    used = used[: defaults.MOST_COLUMNS]
    continuous = tuple((distinct[used] > DISCRETE_VALUES).tolist())
    shortest = columns - width + 1
    regressors = tuple(used.tolist()), continuous
    return Setting(columns, shortest, cycles, data.horizon, row_days, *regressors, dates)


def _cycle(period: float, year: float, timeline: Timeline | None) -> Cycle:
    if timeline is None or not timeline.is_dated:
        return Cycle(period, None)
    for span, parts in (("year", 1), ("month", 12)) if year >= _WEEKS_A_YEAR else ():
        is_near = _YEAR_SHARES[0] < period * parts / year < _YEAR_SHARES[1]
        if is_near and (parts == 1 or not period.is_integer()):
            return Cycle(period, Timetable(DAY, rate=period * parts / YEAR), span)
    return Cycle(period, timeline.timetable(period) or timeline.row_timetable)


@dataclass(frozen=True)
class SeriesGroup:
    """The latest rows of some series, aligned at their ends."""

    setting: Setting
    series: Sequence[SearchData]
    holidays: Holidays | None
    pool: Pool | None = None
    monitors: Sequence[Monitor | None] = ()
    monitored: Monitored | None = None  # whose arrays are by series and column
    decompositions: dict[Any, Any] = field(default_factory=dict)  # which several classes share

    def __len__(self) -> int:
        return len(self.series)

    def since(self, start: int) -> "SeriesGroup":
        """Return the same series, without their first columns and unmonitored."""
        setting = self.setting._replace(columns=self.setting.columns - start)
        return SeriesGroup(setting, self.series, self.holidays) if start else self

    def padded(self, each: Sequence[Array]) -> Array:
        """Stack the last rows of one array for each series, with NaN before the short ones."""
        n = self.setting.columns
        table = np.full((len(each), n), np.nan)
        for row, values in zip(table, each, strict=True):
            row[max(n - len(values), 0) :] = values[-n:]
        return table

    @cached_property
    def y(self) -> Array:
        """The values by series and column. Once monitored, they have no outliers and no shifts."""
        return (
            self.monitored.adjusted if self.monitored else self.padded([s.y for s in self.series])
        )

    @property
    def whole_numbers(self) -> Array:
        """`y` for a model of counts: rounded wherever a shift was taken out."""
        return (
            np.where(self.monitored.shifts, np.rint(self.y), self.y) if self.monitored else self.y
        )

    @cached_property
    def rows(self) -> IntArray:
        """Each column's row in each series, which is negative in the padding."""
        ends = np.array([len(data.y) for data in self.series])
        return ends[:, None] + np.arange(-self.setting.columns, 0)

    @cached_property
    def X(self) -> Array:
        """The regressors by series, column of the group and column of X."""
        pairs = zip(self.series, np.maximum(self.rows, 0), strict=True)
        return np.array([data.X[rows] for data, rows in pairs])

    @cached_property
    def usual_X(self) -> Array:
        """Each series' mean of each regressor, or 1 where that is not positive."""
        means = known_mean(np.where(self.rows[:, None] < 0, np.nan, self.X.swapaxes(1, 2)))[..., 0]
        return np.where(means > 0, means, 1.0)

    @cached_property
    def wall(self) -> IntArray:
        """The seconds on the wall clock. Series that share their dates work them out once."""
        known: dict[tuple[Timeline, int], IntArray] = {}
        keys = [(data.timeline, len(data.y)) for data in self.series if data.timeline]
        for key, rows in zip(keys, np.maximum(self.rows, 0), strict=True):
            if key not in known:
                known[key] = key[0].wall(rows)
        return np.array([known[key] for key in keys])

    @cached_property
    def distinct_walls(self) -> tuple[IntArray, IntArray]:
        """The distinct rows of `wall`, and each series' position among them."""
        first: dict[bytes, int] = {}
        owners = [first.setdefault(wall.tobytes(), s) for s, wall in enumerate(self.wall)]
        distinct, positions = np.unique(owners, return_inverse=True)
        return self.wall[distinct], positions

    @cached_property
    def usual_level(self) -> Array:
        """Each series' mean, in which recent rows count more."""
        weights = self.recency(self.setting.cycles) * np.isfinite(self.y)
        return np.nansum(weights * self.y, axis=1) / weights.sum(axis=1)

    def places(self, timetable: Timetable | None) -> Array:
        """Return the places on a timetable, or without one the rows' numbers."""
        return self.rows * 1.0 if timetable is None else timetable.times(self.wall)

    @property
    def periods(self) -> list[float]:
        return [cycle.period for cycle in self.setting.cycles]

    def recency(self, cycles: Sequence[Cycle]) -> Array:
        """Return each column's weight in a regression on these seasons, which halves as it ages."""
        longest = defaults.HALF_LIFE_CYCLES * max((cycle.period for cycle in cycles), default=0)
        half_life = max(defaults.HALF_LIFE * self.setting.columns, longest)
        return 0.5 ** (np.arange(self.setting.columns)[::-1] / half_life)

    @cached_property
    def splits(self) -> Splits:
        columns, shortest, cycles, horizon, row_days, *_ = self.setting
        periods = [cycle.period for cycle in cycles if cycle.span != "month"]
        year = YEAR / row_days if columns * row_days >= YEAR else 0.0
        return rolling_origin_splits(columns, shortest, periods, horizon, year)

    @cached_property
    def short_histories(self) -> ShortHistories | None:
        """What the pool says of forecasts from so few rows, if these series are young."""
        if not (self.pool and self.pool.is_for_young):
            return None
        rows = min(self.setting.columns, defaults.YOUNG_ROWS)
        horizon = self.setting.horizon or defaults.LONG_HORIZON
        return validate_short_histories(self.pool, rows, horizon)

    @cached_property
    def outcomes(self) -> Array:
        """The values to forecast, by series, origin and step.

        They are NaN from an origin in a long gap, whose errors are those of far later steps.
        """
        outcomes, before = self.splits.held_out(self.y), self.splits.origins - 1
        last = latest_known(self.y).take(before, axis=1)
        started = np.isfinite(np.take_along_axis(self.y, last, axis=1))
        outcomes[started & (before - last >= self.long_gaps[:, None])] = np.nan
        return outcomes

    @property
    def widening(self) -> Array:
        """How much rougher each series was at each origin than usual, as (S, O, H)."""
        roughness = self.monitored.roughness if self.monitored else np.zeros(self.y.shape)
        past = roughness.take(self.splits.origins, axis=1)
        return widening(past[..., None], self.splits.steps * 1.0, int(self.splits.steps[-1]))

    def with_shifts(self, values: Array) -> Array:
        """Put the shifts back into values whose last four axes are (S, M, O, H)."""
        if not (self.monitored and self.monitored.shifts.any()):
            return values
        values, shifts = values.copy(), self.splits.held_out(self.monitored.shifts)
        for s, monitor in enumerate(self.monitors):
            if monitor:
                values[..., s, :, :, :] = monitor.transform.shifted(
                    values[..., s, :, :, :], shifts[s]
                )
        return values

    @cached_property
    def long_gaps(self) -> IntArray:
        return np.array([long_gap_of(data.y) for data in self.series])

    @cached_property
    def short_seasons(self) -> tuple[Season, ...]:
        """The seasons that get an autoregression."""
        periods = [c.period for c in self.setting.cycles if c.period.is_integer() and not c.span]
        short = (period for period in periods[:2] if 2 * period < defaults.ESTIMATION_ROWS)
        return tuple(Season(period, autoregressive=True) for period in short)

    def clocked(self, season: Season, first: int) -> Season:
        """Return a season with the clock of the columns from `first`, if their dates are shared."""
        timeline, start = self.series[0].timeline, int(self.rows[0, first])
        if not (timeline and (timetable := timeline.timetable(season.period))):
            return season
        stop = len(self.series[0].y)
        clock = clock_of(timetable, season.period, timeline, max(start, 0) + 1, stop)
        return season._replace(clock=tuple((row - start, by) for row, by in clock))
