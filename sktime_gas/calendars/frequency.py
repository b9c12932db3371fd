"""Infers the frequency of a series from its time labels."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_gas.calendars.labels import TimeLabels, per_day
from sktime_gas.engine.arrays import IntArray

_MONTH_END = 31
_MONTHS_AND_DAY = {
    offsets.MonthBegin: (1, 1),
    offsets.MonthEnd: (1, _MONTH_END),
    offsets.QuarterBegin: (3, 1),
    offsets.QuarterEnd: (3, _MONTH_END),
    offsets.YearBegin: (12, 1),
    offsets.YearEnd: (12, _MONTH_END),
}
EVERY_DAY = (True,) * 7


class Frequency(NamedTuple):
    """The rule that gives the next label: a stride, months, daily sessions, or a pandas offset."""

    stride: int = 0
    offset: Any = None
    weekdays: tuple[bool, ...] = ()  # on which sessions take place
    times: tuple[int, ...] = ()  # of a session's rows, from midnight
    by_row: bool = False  # each row is a step, and future labels are only the likely ones
    months: int = 0
    day: int = 0  # of the month, or its last if it is shorter

    @property
    def is_irregular(self) -> bool:
        """Whether the labels follow no calendar at all."""
        return self.by_row and self.stride > 0

    def can_start_at(self, stamp: int, dtype: Any) -> bool:
        """Tell whether a regular series with this frequency could start here."""
        following = int(self.shift(stamp, np.array([1]), dtype)[0])
        return not self.is_irregular and self.shift(following, np.array([-1]), dtype)[0] == stamp

    def shift(self, stamp: int, steps: IntArray, dtype: Any) -> IntArray:
        """Return the stamps that lie these steps, all of one sign, from `stamp`."""
        if self.stride:
            return stamp + self.stride * steps
        start, length = TimeLabels(np.array([stamp]), dtype), per_day(dtype)
        day, time = divmod(int(start.wall()[0]), length)
        if self.months:
            months = np.datetime64(day, "D").astype("M8[M]") + self.months * steps
            wall = _day_in(months, self.day) * length + time
        elif self.weekdays:
            slot = np.searchsorted(self.times, time, "right") - 1 + steps
            date, later = np.datetime64(day, "D"), slot // len(self.times)
            sessions = np.busday_offset(date, later, "backward", self.weekdays)
            wall = sessions.astype(np.int64) * length + np.take(self.times, slot, mode="wrap")
        elif days := whole_days(self.offset):
            wall = (day + days * steps) * length + time
        else:
            first, count = start.to_index()[0].tz_localize(None), int(np.abs(steps).max())
            offset = self.offset if steps[0] > 0 else -self.offset
            first = self.offset.rollforward(first) if self.by_row else first
            index = pd.date_range(first + offset, periods=count, freq=offset, unit=first.unit)
            wall = index.asi8[np.abs(steps) - 1]
        return TimeLabels.from_wall(wall, dtype).stamps


def whole_days(offset: Any) -> int:
    """Return the days in an offset of days or weeks, and 0 for any other."""
    return {offsets.Day: 1, offsets.Week: 7}.get(type(offset), 0) * getattr(offset, "n", 0)


def _day_in(months: Any, day: int) -> IntArray:
    """Return this day of each month, or the month's last, counted from 1970."""
    first, following = (edge.astype("M8[D]").astype(np.int64) for edge in (months, months + 1))
    return np.minimum(first + day, following) - 1


def infer_frequency(time: TimeLabels) -> Frequency:
    """Return the frequency of sorted, unique labels, among which some may be absent."""
    gaps, dtype = np.diff(time.stamps), time.dtype
    if dtype.kind != "M":
        stride = int(np.gcd.reduce(gaps)) or 1
        if isinstance(dtype, pd.PeriodDtype) and (len(time) == 1 or stride % dtype.freq.n == 0):
            return Frequency(dtype.freq.n)
        return Frequency(stride)
    if time.freq is not None or len(time) == 1:
        return of_offset(offsets.Day() if time.freq is None else time.freq, dtype)
    days, times = np.divmod(time.wall(), per_day(dtype))
    if np.all(times == times[0]) and np.all(days[1:] > days[:-1]):
        frequency = _daily_or_longer(time, days, times)
    else:
        frequency = _intraday(time, days, times)
    return frequency or Frequency(int(np.sort(gaps)[len(gaps) // 2]), by_row=True)


def of_offset(offset: Any, dtype: Any) -> Frequency:
    """Return the frequency of dates that have this pandas offset."""
    if type(offset) in _MONTHS_AND_DAY:
        months, day = _MONTHS_AND_DAY[type(offset)]
        return Frequency(offset=offset, months=months * offset.n, day=day)
    # Hours are elapsed time, but in a time zone days follow the wall clock.
    if days := whole_days(offset):
        return Frequency(0 if hasattr(dtype, "tz") else days * per_day(dtype), offset)
    if isinstance(offset, offsets.Tick):
        return Frequency(offset.nanos * per_day(dtype) // (86_400 * 10**9), offset)
    return Frequency(offset=offset)


def _daily_or_longer(time: TimeLabels, days: IntArray, times: IntArray) -> Frequency | None:
    """Read dates with at most one row a day."""
    gaps = np.diff(days)
    shortest, stride = gaps.min(), int(np.gcd.reduce(gaps))
    months = days.astype("M8[D]").astype("M8[M]") if shortest > 12 else None
    if months is not None and shortest > 27 and (frequency := _monthly(days, months)):
        return frequency
    if stride < gaps.max() or len(gaps) == 1:
        if months is not None and (frequency := _by_pandas(time) or _business_month(days, months)):
            return frequency
        if frequency := _sessions(days, times, per_day(time.dtype)):
            return frequency
    if _is_grid(gaps):
        weeks = offsets.Week(stride // 7, weekday=int(days[0] + 3) % 7) if stride % 7 == 0 else None
        return of_offset(weeks or offsets.Day(stride), time.dtype)
    return None if months is None else _roughly_monthly(days, months)


def _intraday(time: TimeLabels, days: IntArray, times: IntArray) -> Frequency | None:
    gaps, length = np.diff(time.stamps), per_day(time.dtype)
    stride = int(np.gcd.reduce(gaps))
    if stride == gaps.max():
        return Frequency(stride, to_offset(pd.Timedelta(stride * (86_400 * 10**9 // length))))
    if frequency := _by_pandas(time) or _sessions(days, times, length):
        return frequency
    on_wall = int(np.gcd.reduce(np.diff(days * length + times)))
    if on_wall > stride and length % on_wall == 0:  # such as 0, 6, 12 and 18 o'clock all year
        slots = range(int(times[0]) % on_wall, length, on_wall)
        return Frequency(weekdays=EVERY_DAY, times=tuple(slots))
    return Frequency(stride) if _is_grid(gaps) else None


def _by_pandas(time: TimeLabels) -> Frequency | None:
    """Ask pandas about the rarer frequencies, such as business hours or first Mondays."""
    # It is slow to give up on a long index, so it sees the first rows first.
    if len(time) < 3 or pd.infer_freq(time[:50].to_index()) is None:
        return None
    name = pd.infer_freq(time.to_index())
    return None if name in (None, "B") else of_offset(to_offset(name), time.dtype)


def _is_grid(gaps: IntArray) -> bool:
    """Tell whether these look like a regular grid with absences, not like random times."""
    stride = np.gcd.reduce(gaps)
    return bool(np.mean(gaps == stride) >= 0.5 or gaps.mean() <= 5 * stride)


def _day_numbers(days: IntArray, months: Any) -> IntArray:
    return days + 1 - _day_in(months, 1)


def _monthly(days: IntArray, months: Any) -> Frequency | None:
    """Recognise one day of the month, which short months may bring forward."""
    for day in (_MONTH_END, int(_day_numbers(days, months).max())):
        if np.array_equal(_day_in(months, day), days):
            numbers = months.astype(np.int64)
            count = int(np.gcd.reduce(np.diff(numbers)))
            offset = _month_offset(count, day, int(numbers[0]) % 12 + 1)
            return Frequency(offset=offset, months=count, day=day)
    return None


def _month_offset(count: int, day: int, month: int) -> Any:
    """Return the offset that pandas gives such dates, for sktime to find on the cutoff."""
    if day not in (1, _MONTH_END):
        return pd.DateOffset(months=count)
    if count % 12 == 0:
        return (offsets.YearBegin if day == 1 else offsets.YearEnd)(count // 12, month=month)
    if count % 3 == 0:
        quarter = offsets.QuarterBegin if day == 1 else offsets.QuarterEnd
        return quarter(count // 3, startingMonth=12 - -month % 3)
    return (offsets.MonthBegin if day == 1 else offsets.MonthEnd)(count)


def _business_month(days: IntArray, months: Any) -> Frequency | None:
    apart = np.diff(months.astype(np.int64))
    if apart.min() < 1:
        return None
    count = int(np.gcd.reduce(apart))
    for offset, day, roll in (
        (offsets.BMonthEnd, _MONTH_END, "backward"),
        (offsets.BMonthBegin, 1, "forward"),
    ):
        edges = np.busday_offset(_day_in(months, day).astype("M8[D]"), 0, roll)  # type: ignore[call-overload]
        if np.array_equal(edges.astype(np.int64), days):
            return Frequency(offset=offset(count))
    if _day_numbers(days, months).min() >= 24:  # the last trading day, which holidays move
        return Frequency(offset=offsets.BMonthEnd(count), by_row=True)
    return None


def _roughly_monthly(days: IntArray, months: Any) -> Frequency | None:
    """Recognise a row in every month or quarter on a day that varies, as with utility bills."""
    apart = np.diff(months.astype(np.int64))
    if len(apart) < 3 or not apart.min() == apart.max() > 0:
        return None
    day = int(np.median(_day_numbers(days, months)))
    return Frequency(months=int(apart[0]), day=day, by_row=True)


def _sessions(days: IntArray, times: IntArray, length: int) -> Frequency | None:
    """Recognise trading days or opening hours: some weekdays or hours never occur."""
    dates, slots = np.unique(days), np.unique(times)
    calendar = np.arange(dates[0], dates[-1] + 1)
    weekdays = np.bincount((dates + 3) % 7, minlength=7) > 0  # day 0 was a Thursday
    if not weekdays[5:].any() and weekdays.sum() > 2:
        weekdays[:5] = True
    open_days = weekdays[(calendar + 3) % 7].sum()
    closes_weekly = 1 < weekdays.sum() < 7 and open_days < len(calendar)
    closes_nightly = len(slots) > 1 and len(slots) * np.diff(slots).min() < 0.9 * length
    full = len(dates) > 2 and len(days) >= 0.6 * open_days * len(slots)
    if not (full and (closes_weekly or closes_nightly)):
        return None
    if not closes_weekly and weekdays[5:].any():
        weekdays[:] = True
    return Frequency(weekdays=tuple(weekdays.tolist()), times=tuple(slots.tolist()), by_row=True)
