"""What a calendar tells the engine: its seasons, and where its wall clock jumps."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.forecasting.recipes import Timing
from sktime_gas.tables.calendar import Calendar
from sktime_gas.tables.spacing import Spacing, of_offset, whole_days
from sktime_gas.tables.times import Times, per_day

_YEAR = 365.25
_YEARS_AHEAD = 20
_LEAP_DAY = 11_017  # 2000-03-01, in days since 1970
_SECONDS = np.dtype("M8[s]")
_LAST_YEAR = 2261  # that pandas can hold in nanoseconds


def timing_of(calendar: Calendar, horizon: int | None) -> Timing:
    """Return the timing of a series with these labels."""
    return Timing(_periods(calendar), _clock(calendar), horizon, _day(calendar))


def _day(calendar: Calendar) -> float:
    """Return the first row's days since 1 March 2000, after which a leap day ends a cycle."""
    dtype = calendar.dtype
    if isinstance(dtype, pd.PeriodDtype) and dtype.name == "period[D]":
        return float(calendar.stamp(0) - _LEAP_DAY)
    return float(calendar.stamp(0) / per_day(dtype) - _LEAP_DAY) if dtype.kind == "M" else 0.0


def _periods(calendar: Calendar) -> tuple[float, ...] | None:
    """Return the rows in a day, a week and a year, as far as each holds two or more."""
    spacing, dtype = calendar.spacing, calendar.dtype
    if dtype.kind == "i" or spacing.is_irregular:
        return None
    if spacing.weekdays:
        week = len(spacing.times) * sum(spacing.weekdays)
        open_share = len(calendar) / (len(calendar) + calendar.closures())
        cycles = len(spacing.times), week, open_share * week * _YEAR / 7
    else:
        cycles = _cycles(spacing, dtype)
    return tuple(dict.fromkeys(round(float(rows), 2) for rows in cycles if rows >= 2))


@functools.lru_cache(256)
def _cycles(spacing: Spacing, dtype: Any) -> tuple[Any, Any, float]:
    if isinstance(dtype, pd.PeriodDtype):
        dtype, offset = np.dtype("M8[ns]"), dtype.freq.base * spacing.stride
        spacing = of_offset(offset, dtype)
    if spacing.months:
        return 0, 0, 12 / spacing.months
    if days := whole_days(spacing.offset) or spacing.stride / per_day(dtype):
        return 1 / days, 7 / days, _YEAR / days
    # Any other frequency is counted out, over whole weeks.
    dates = pd.date_range("2001-01-01", periods=1201, freq=spacing.offset, unit="s").asi8 // 86_400
    year = _YEAR * (len(dates) - 1) / max(dates[-1] - dates[0], 1)
    if year < 50:
        return 0, 0, round(year, 1)
    day, week = (np.median(np.unique(dates // n, return_counts=True)[1]) for n in (1, 7))
    return day, week, week * _YEAR / 7


def _clock(calendar: Calendar) -> tuple[tuple[int, int], ...]:
    """Return each row at which the wall clock moves on by some rows more, or fewer, than one."""
    dtype, spacing = calendar.dtype, calendar.spacing
    if not hasattr(dtype, "tz") or not spacing.stride or spacing.by_row:
        return ()  # the rows of any other calendar are on the wall clock already
    second = per_day(dtype) // 86_400
    first, last = calendar.stamp(0), calendar.stamp(len(calendar) - 1)
    years = [1970 + int(stamp / per_day(dtype) // _YEAR) for stamp in (first, last)]
    since, ahead = _utc_offsets(
        dtype.tz, years[0] - 1, min(years[1] + _YEARS_AHEAD + 1, _LAST_YEAR)
    )
    now = np.searchsorted(since, first // second, "right") - 1
    rows = -((first - since[now + 1 :] * second) // spacing.stride)
    jumps = np.diff(np.rint((ahead[now:] - ahead[now]) * second / spacing.stride))
    return tuple((int(row), int(jump)) for row, jump in zip(rows, jumps, strict=True) if jump)


@functools.lru_cache(64)
def _utc_offsets(zone: Any, first_year: int, last_year: int) -> tuple[IntArray, IntArray]:
    """Return the UTC second from which each of a zone's offsets holds, and that offset."""
    dtype = pd.DatetimeTZDtype("s", zone)

    def ahead(seconds: IntArray) -> IntArray:
        return Times(seconds.ravel(), dtype).wall().reshape(seconds.shape) - seconds

    edges = (np.array([first_year, last_year + 1]) - 1970).astype("M8[Y]").astype(_SECONDS)
    start, stop = edges.astype(np.int64)
    days = np.arange(start, stop, 86_400)
    minutes = days[np.flatnonzero(np.diff(ahead(days))), None] + np.arange(0, 86_401, 60)
    changed, minute = np.nonzero(np.diff(ahead(minutes)))
    since = np.r_[days[0], minutes[changed, minute + 1]]
    return since, ahead(since)
