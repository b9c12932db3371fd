"""A calendar's seasons, the timetables that they follow, and their everyday names."""

import functools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.frequency import Frequency, of_offset, whole_days
from sktime_gas.calendars.labels import per_day
from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.model.timeline import DAY, WEEK, YEAR, Timetable

# A year of sessions has no exact number of rows: 245 to 262 trading days all mean it.
_YEAR_SHARES = (0.92, 1.02)
_LENGTHS = {"daily": (0.9, 1.1), "weekly": (6.5, 7.5), "monthly": (28, 32), "yearly": (350, 380)}


class CalendarTimeline:
    """A calendar as the engine's `Timeline`."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar

    def __len__(self) -> int:
        return len(self.calendar)

    @property
    def is_dated(self) -> bool:
        """Whether the labels are dates or periods, and not plain numbers."""
        return bool(self.calendar.dtype.kind != "i")

    def wall(self, rows: IntArray) -> IntArray:
        """Return the rows' seconds since 1970 on the wall clock, or their labels if undated."""
        calendar = self.calendar
        if not self.is_dated:
            return calendar.stamps_at(rows)
        time = calendar.times(calendar.stamps_at(rows))
        if isinstance(calendar.dtype, pd.PeriodDtype):
            return time.to_index().asfreq("s", "start").asi8
        return time.wall() // (per_day(calendar.dtype) // DAY)

    def periods(self, rows: int) -> tuple[float, ...] | None:
        """Return the rows in a day, a week and a year, as far as each holds two or more."""
        frequency = self.calendar.frequency
        if not self.is_dated or frequency.is_irregular:
            return None
        if self._weeks:
            week = self._weeks[0]
            open_share = rows / (rows + self.calendar.closures(rows))
            periods = len(_day_of(week)), len(week), open_share * len(week) * YEAR / 7
        else:
            periods = _regular_periods(frequency, self.calendar.dtype)
        return tuple(dict.fromkeys(round(float(rows), 2) for rows in periods if rows >= 2))

    def timetable(self, period: float) -> Timetable | None:
        """Return the timetable of a season, or None if counting rows gives its places."""
        frequency, dtype = self.calendar.frequency, self.calendar.dtype
        for week in self._weeks:
            if period == len(week):
                return Timetable(WEEK, week)
            if period == len(day := _day_of(week)):
                return Timetable(DAY, day)
            if _YEAR_SHARES[0] < (rate := period / (len(week) * YEAR / 7)) < _YEAR_SHARES[1]:
                return Timetable(WEEK, week, rate)
        if frequency.by_row:
            months = frequency.months or getattr(frequency.offset, "n", 0)
            return Timetable(0, rate=1 / months) if period * months == 12 else None
        # Hours count elapsed time, which a clock change puts out of step with the seasons.
        return self.row_timetable if hasattr(dtype, "tz") and frequency.stride else None

    @cached_property
    def row_timetable(self) -> Timetable | None:
        """What counts evenly spaced rows from 1970, so that any series' seasons line up."""
        if self.calendar.frequency.by_row:
            return None
        if not self.is_dated:
            return Timetable(self.calendar.frequency.stride)
        frequency, dtype = _of_dates(self.calendar.frequency, self.calendar.dtype)
        if frequency.months:
            return Timetable(0, rate=1 / frequency.months)
        seconds, rest = divmod(frequency.stride, per_day(dtype) // DAY)
        seconds = whole_days(frequency.offset) * DAY or seconds
        return Timetable(seconds) if seconds and not rest else None

    @cached_property
    def _weeks(self) -> list[tuple[int, ...]]:
        """The slots of a week of sessions, in seconds: the usual ones, then with any rare ones."""
        frequency, dtype = self.calendar.frequency, self.calendar.dtype
        if frequency.weekdays:
            length = per_day(dtype)
            both = frequency.slots(length), frequency._replace(closed=()).slots(length)
            return [tuple((slots // (length // DAY)).tolist()) for slots in both]
        if isinstance(frequency.offset, pd.offsets.BusinessDay | pd.offsets.BusinessHour):
            return _business_week(frequency.offset) if dtype.kind == "M" else []
        return []


def _day_of(week: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({second % DAY for second in week}))


@functools.lru_cache(64)
def _business_week(offset: Any) -> list[tuple[int, ...]]:
    """Return the slots of pandas' business days or hours, with any custom holidays left open."""
    if offset.n != 1:
        return []
    index = pd.date_range("2001-01-01", periods=1201, freq=offset, unit="s")
    return [tuple(np.unique(index.asi8 % WEEK).tolist())]


def _of_dates(frequency: Frequency, dtype: Any) -> tuple[Frequency, Any]:
    """Return the frequency and type that periods would have as dates."""
    if not isinstance(dtype, pd.PeriodDtype):
        return frequency, dtype
    dates = np.dtype("M8[ns]")
    return of_offset(dtype.freq.base * frequency.stride, dates), dates


@functools.lru_cache(256)
def _regular_periods(frequency: Frequency, dtype: Any) -> tuple[Any, Any, float]:
    frequency, dtype = _of_dates(frequency, dtype)
    if frequency.months:
        return 0, 0, 12 / frequency.months
    if days := whole_days(frequency.offset) or frequency.stride / per_day(dtype):
        return 1 / days, 7 / days, YEAR / days
    # Any other frequency is counted out, over whole weeks.
    index = pd.date_range("2001-01-01", periods=1201, freq=frequency.offset, unit="s")
    dates = index.asi8 // DAY
    year = YEAR * (len(dates) - 1) / max(dates[-1] - dates[0], 1)
    if year < 50:
        return 0, 0, round(year, 1)
    day, week = (np.median(np.unique(dates // n, return_counts=True)[1]) for n in (1, 7))
    return day, week, week * YEAR / 7


def cycle_name(index: pd.Index, period: float) -> str | None:
    """Return a word such as "weekly" if so many rows of this index last about that long."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    lag = min(round(period), len(index) - 1)
    days = (index[lag:] - index[:-lag]).median() / pd.Timedelta(days=1) * period / lag
    return next((name for name, (low, high) in _LENGTHS.items() if low < days < high), None)
