"""A calendar's seasons, their everyday names, and where its wall clock jumps."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.frequency import Frequency, of_offset, whole_days
from sktime_gas.calendars.labels import TimeLabels, per_day
from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.estimation.samples import CalendarInfo

_YEAR = 365.25
_YEARS_AHEAD = 20  # for which clock changes are listed
_LEAP_DAY = 11_017  # 2000-03-01, in days since 1970
_LAST_YEAR = 2261  # that pandas can hold in nanoseconds
_LENGTHS = {"daily": (0.9, 1.1), "weekly": (6.5, 7.5), "yearly": (350, 380)}  # in days


def calendar_info_of(calendar: Calendar, horizon: int | None) -> CalendarInfo:
    """Return the seasonal periods, clock changes and first day of a series with these labels."""
    return CalendarInfo(_periods(calendar), _clock_changes(calendar), horizon, _first_day(calendar))


def _first_day(calendar: Calendar) -> float:
    """Return the first row's days since 1 March 2000, after which a leap day ends a cycle."""
    dtype = calendar.dtype
    if isinstance(dtype, pd.PeriodDtype) and dtype.name == "period[D]":
        return float(calendar.stamp(0) - _LEAP_DAY)
    return float(calendar.stamp(0) / per_day(dtype) - _LEAP_DAY) if dtype.kind == "M" else 0.0


def _periods(calendar: Calendar) -> tuple[float, ...] | None:
    """Return the rows in a day, a week and a year, as far as each holds two or more."""
    frequency, dtype = calendar.frequency, calendar.dtype
    if dtype.kind == "i" or frequency.is_irregular:
        return None
    if frequency.weekdays:
        week = len(frequency.times) * sum(frequency.weekdays)
        open_share = len(calendar) / (len(calendar) + calendar.closures())
        periods = len(frequency.times), week, open_share * week * _YEAR / 7
    else:
        periods = _regular_periods(frequency, dtype)
    return tuple(dict.fromkeys(round(float(rows), 2) for rows in periods if rows >= 2))


@functools.lru_cache(256)
def _regular_periods(frequency: Frequency, dtype: Any) -> tuple[Any, Any, float]:
    if isinstance(dtype, pd.PeriodDtype):
        dtype, offset = np.dtype("M8[ns]"), dtype.freq.base * frequency.stride
        frequency = of_offset(offset, dtype)
    if frequency.months:
        return 0, 0, 12 / frequency.months
    if days := whole_days(frequency.offset) or frequency.stride / per_day(dtype):
        return 1 / days, 7 / days, _YEAR / days
    # Any other frequency is counted out, over whole weeks.
    index = pd.date_range("2001-01-01", periods=1201, freq=frequency.offset, unit="s")
    dates = index.asi8 // 86_400
    year = _YEAR * (len(dates) - 1) / max(dates[-1] - dates[0], 1)
    if year < 50:
        return 0, 0, round(year, 1)
    day, week = (np.median(np.unique(dates // n, return_counts=True)[1]) for n in (1, 7))
    return day, week, week * _YEAR / 7


def _clock_changes(calendar: Calendar) -> tuple[tuple[int, int], ...]:
    """Return each row at which the wall clock moves on by some rows more, or fewer, than one."""
    dtype, frequency = calendar.dtype, calendar.frequency
    if not hasattr(dtype, "tz") or not frequency.stride or frequency.by_row:
        return ()  # the rows of any other calendar are on the wall clock already
    second = per_day(dtype) // 86_400
    first, last = calendar.stamp(0), calendar.stamp(len(calendar) - 1)
    years = [1970 + int(stamp / per_day(dtype) // _YEAR) for stamp in (first, last)]
    last_year = min(years[1] + _YEARS_AHEAD + 1, _LAST_YEAR)
    since, ahead = _utc_offsets(dtype.tz, years[0] - 1, last_year)
    now = np.searchsorted(since, first // second, "right") - 1
    rows = -((first - since[now + 1 :] * second) // frequency.stride)
    jumps = np.diff(np.rint((ahead[now:] - ahead[now]) * second / frequency.stride))
    return tuple((int(row), int(jump)) for row, jump in zip(rows, jumps, strict=True) if jump)


@functools.lru_cache(64)
def _utc_offsets(zone: Any, first_year: int, last_year: int) -> tuple[IntArray, IntArray]:
    """Return the UTC second from which each of a zone's offsets holds, and that offset."""
    dtype = pd.DatetimeTZDtype("s", zone)

    def ahead(seconds: IntArray) -> IntArray:
        return TimeLabels(seconds.ravel(), dtype).wall().reshape(seconds.shape) - seconds

    edges = (np.array([first_year, last_year + 1]) - 1970).astype("M8[Y]").astype("M8[s]")
    start, stop = edges.astype(np.int64)
    days = np.arange(start, stop, 86_400)
    minutes = days[np.flatnonzero(np.diff(ahead(days))), None] + np.arange(0, 86_401, 60)
    changed, minute = np.nonzero(np.diff(ahead(minutes)))
    since = np.r_[days[0], minutes[changed, minute + 1]]
    return since, ahead(since)


def cycle_name(index: pd.Index, period: float) -> str | None:
    """Return "daily", "weekly" or "yearly" if so many rows of this index last about that long."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    lag = min(round(period), len(index) - 1)
    days = (index[lag:] - index[:-lag]).median() / pd.Timedelta(days=1) * period / lag
    return next((name for name, (low, high) in _LENGTHS.items() if low < days < high), None)
