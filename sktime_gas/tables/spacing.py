"""Reads from a time index how its labels follow one another."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.messages import warn
from sktime_gas.tables.times import Times


class Spacing(NamedTuple):
    """The rule that gives the next label: a fixed stride, daily sessions, or a pandas offset."""

    stride: int = 0
    offset: Any = None
    weekdays: tuple[bool, ...] = ()  # on which sessions take place
    times: tuple[int, ...] = ()  # of a session's rows, from midnight
    by_row: bool = False  # each row is a step, and future labels are only the likely ones

    def shift(self, stamp: int, steps: IntArray, dtype: Any) -> IntArray:
        """Return the stamps that lie these steps, all of one sign, from `stamp`."""
        if self.stride:
            return stamp + self.stride * steps
        start = Times(np.array([stamp]), dtype).to_index()
        if self.weekdays:
            per_day = _day(start)
            day, time = divmod(int(start.tz_localize(None).asi8[0]), per_day)
            slot = np.searchsorted(self.times, time, "right") - 1 + steps
            sessions = np.busday_offset(
                np.datetime64(day, "D"), slot // len(self.times), "backward", self.weekdays
            )
            wall = sessions.astype(np.int64) * per_day + np.take(self.times, slot, mode="wrap")
            index = pd.DatetimeIndex(wall.view(f"M8[{start.unit}]"))
        else:
            first, count = start[0].tz_localize(None), int(np.abs(steps).max())
            offset = self.offset if steps[0] > 0 else -self.offset
            first = self.offset.rollforward(first) if self.by_row else first
            index = pd.date_range(first + offset, periods=count, freq=offset)[np.abs(steps) - 1]
        if start.tz is not None:
            summer = np.ones(len(index), dtype=bool)
            index = index.tz_localize(start.tz, ambiguous=summer, nonexistent="shift_forward")
        return Times.of(index).stamps_as(dtype, "The index")


def _day(index: pd.DatetimeIndex) -> int:
    return int(np.timedelta64(1, "D") / np.timedelta64(1, index.unit))


def read_spacing(index: pd.Index) -> Spacing:
    """Return the spacing of sorted, unique labels, among which some may be absent."""
    gaps = np.diff(Times.of(index).stamps)
    if not isinstance(index, pd.DatetimeIndex):
        stride = int(np.gcd.reduce(gaps)) or 1
        if isinstance(index, pd.PeriodIndex):
            return Spacing(index.freq.n if stride % index.freq.n == 0 else stride)
        return Spacing(stride)
    if index.freq is not None:
        return _of_offset(index.freq, index)
    if len(index) == 1:
        return _of_offset(pd.offsets.Day(), index)
    wall = index.tz_localize(None)
    days, times = np.divmod(wall.asi8, _day(index))
    daily = np.all(times == times[0]) and np.all(np.diff(days) > 0)
    # pandas is slow to give up on a long index, so it sees the first rows first.
    name = pd.infer_freq(index[:50]) if len(index) > 2 else None
    name = name if name in (None, "B") else pd.infer_freq(index)
    spacing = _monthly(wall) if daily and np.diff(days).min() >= 25 else None
    if name not in (None, "B") and not (spacing and name.endswith("D")):
        return _of_offset(to_offset(name), index)
    spacing = spacing or _sessions(days, times, _day(index))
    if spacing is None and daily and _is_grid(np.diff(days)):
        spacing = _of_offset(pd.offsets.Day(int(np.gcd.reduce(np.diff(days)))), index)
    if spacing is None and _is_grid(gaps):
        spacing = Spacing(int(np.gcd.reduce(gaps)))
    if spacing is None:
        warn(
            "The dates follow no regular calendar, so each row is taken as one step and forecasts "
            "are labelled at the median spacing. To count time instead, use resample or asfreq."
        )
    return spacing or Spacing(int(np.sort(gaps)[len(gaps) // 2]), by_row=True)


def _of_offset(offset: Any, index: pd.DatetimeIndex) -> Spacing:
    # Hours are elapsed time, but in a time zone days follow the wall clock.
    is_day = isinstance(offset, pd.offsets.Day)
    if index.tz is None if is_day else isinstance(offset, pd.offsets.Tick):
        return Spacing(offset.nanos * _day(index) // (86_400 * 10**9), offset)
    return Spacing(offset=offset)


def _is_grid(gaps: IntArray) -> bool:
    """Tell whether these look like a regular grid with absences, not like random times."""
    stride = np.gcd.reduce(gaps)
    return bool(np.mean(gaps == stride) >= 0.5 or gaps.mean() <= 5 * stride)


def _monthly(wall: pd.DatetimeIndex) -> Spacing | None:
    months = np.diff(wall.year * 12 + wall.month)
    if months.min() < 1:
        return None
    n, offsets = int(np.gcd.reduce(months)), pd.offsets
    if wall.is_month_end.all():
        return Spacing(offset=offsets.MonthEnd(n))
    if np.all(wall.day == wall.day[0]) and wall.day[0] <= 28:
        return Spacing(
            offset=offsets.MonthBegin(n) if wall.day[0] == 1 else pd.DateOffset(months=n)
        )
    for offset in (offsets.BMonthEnd(n), offsets.BMonthBegin(n)):
        if all(map(offset.is_on_offset, wall)):
            return Spacing(offset=offset)
    if wall.day.min() >= 24:  # the last trading day of each month, which holidays move
        return Spacing(offset=offsets.BMonthEnd(n), by_row=True)
    return None


def _sessions(days: IntArray, times: IntArray, per_day: int) -> Spacing | None:
    """Recognise trading days or opening hours: some weekdays or hours never occur."""
    dates, slots = pd.unique(days), np.sort(pd.unique(times))
    calendar = np.arange(dates[0], dates[-1] + 1)
    weekdays = np.bincount((dates + 3) % 7, minlength=7) > 0  # day 0 was a Thursday
    if not weekdays[5:].any() and weekdays.sum() > 2:
        weekdays[:5] = True
    open_days = weekdays[(calendar + 3) % 7].sum()
    closes_weekly = 1 < weekdays.sum() < 7 and open_days < len(calendar)
    closes_nightly = len(slots) > 1 and len(slots) * np.diff(slots).min() < 0.9 * per_day
    full = len(dates) > 2 and len(days) >= 0.6 * open_days * len(slots)
    if not (full and (closes_weekly or closes_nightly)):
        return None
    if not closes_weekly and weekdays[5:].any():
        weekdays[:] = True
    return Spacing(weekdays=tuple(weekdays.tolist()), times=tuple(slots.tolist()), by_row=True)
