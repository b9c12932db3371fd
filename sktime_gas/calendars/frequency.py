"""Infers the frequency of a series from its time labels."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_gas.calendars.labels import TimeLabels, per_day
from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.model.timeline import ONE_MONTH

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
_RARE = 0.25  # of the weeks; a slot that is open in fewer is not expected again
_MOST_UNEXPECTED = 0.05  # of the rows, that may lie in such slots


class Frequency(NamedTuple):
    """The rule that gives the next label: a stride, months, daily sessions, or a pandas offset."""

    stride: int = 0
    offset: Any = None
    weekdays: tuple[bool, ...] = ()  # on which sessions take place
    times: tuple[int, ...] = ()  # of a session's rows, from midnight
    by_row: bool = False  # each row is a step, and future labels are only the likely ones
    months: int = 0
    day: int = 0  # of the month, or its last if it is shorter
    closed: tuple[int, ...] = ()  # the slots of a week, from Thursday's first, that are shut
    holidays: tuple[int, ...] = ()  # days since 1970 that are known to have no session

    @property
    def is_irregular(self) -> bool:
        """Whether the labels follow no calendar at all."""
        return self.by_row and self.stride > 0

    def slots(self, day: int) -> IntArray:
        """Return the stamps of the open slots in 1970's first week, given the stamps in a day."""
        days = [d for d in range(7) if self.weekdays[(d + 3) % 7]]  # 1970 began on a Thursday
        slots = np.add.outer(np.array(days) * day, self.times).ravel()
        return np.delete(slots, self.closed) if self.closed else slots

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
            months = np.datetime64(day, "D").astype("M8[M]") + self.months * steps * ONE_MONTH
            wall = _day_in(months, self.day) * length + time
        elif self.weekdays:
            wall = _shift_sessions(self, day * length + time, steps, length)
        elif days := whole_days(self.offset):
            wall = (day + days * steps) * length + time
        else:
            first, count = start.to_index()[0].tz_localize(None), int(np.abs(steps).max())
            offset = self.offset if steps[0] > 0 else -self.offset
            first = self.offset.rollforward(first) if self.by_row else first
            index = pd.date_range(first + offset, periods=count, freq=offset, unit=first.unit)
            wall = index.asi8[np.abs(steps) - 1]
        return TimeLabels.from_wall(wall, dtype).stamps


def _shift_sessions(frequency: Frequency, wall: int, steps: IntArray, day: int) -> IntArray:
    slots, shut = _open_and_shut(frequency, day)
    number = _slot_numbers(slots, np.array(wall), day)
    ranks = number - np.searchsorted(shut, number, "right") + steps  # among the open slots
    numbers = ranks + np.searchsorted(shut - np.arange(len(shut)), ranks, "right")
    return numbers // len(slots) * 7 * day + slots[numbers % len(slots)]


def _slot_numbers(slots: IntArray, wall: IntArray, day: int) -> IntArray:
    """Return the number since 1970 of the last slot that starts by each time."""
    weeks, within = np.divmod(wall, 7 * day)
    return weeks * len(slots) + np.searchsorted(slots, within, "right") - 1


@lru_cache(16)
def _open_and_shut(frequency: Frequency, day: int) -> tuple[IntArray, IntArray]:
    """Return a week's open slots, and the numbers of those that fall on holidays."""
    slots, midnights = frequency.slots(day), np.array(frequency.holidays, np.int64) * day
    before, last = (_slot_numbers(slots, midnights + end - 1, day) for end in (0, day))
    return slots, np.concatenate([before[:0], *map(np.arange, before + 1, last + 1)])


def whole_days(offset: Any) -> int:
    """Return the days in an offset of days or weeks, and 0 for any other."""
    return {offsets.Day: 1, offsets.Week: 7}.get(type(offset), 0) * getattr(offset, "n", 0)


def _day_in(months: Any, day: int) -> IntArray:
    """Return this day of each month, or the month's last, counted from 1970."""
    edges = months, months + ONE_MONTH
    first, following = (edge.astype("M8[D]").astype(np.int64) for edge in edges)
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
    calendar, slots = np.arange(days.min(), days.max() + 1), np.sort(pd.unique(times))
    dates = calendar[np.bincount(days - calendar[0]) > 0]
    weekdays = np.bincount((dates + 3) % 7, minlength=7) > 0  # day 0 was a Thursday
    if not weekdays[5:].any() and weekdays.sum() > 2:
        weekdays[:5] = True
    open_days = weekdays[(calendar + 3) % 7].sum()
    closes_weekly = 1 < weekdays.sum() < 7 and open_days < len(calendar)
    closes_nightly = len(slots) > 1 and len(slots) * np.diff(slots).min() < 0.9 * length
    if len(dates) < 3 or not (closes_weekly or closes_nightly):
        return None
    if len(days) < 0.3 * open_days * len(slots):  # too sparse to be worth a table of its slots
        return None
    if not closes_weekly and weekdays[5:].any():
        weekdays[:] = True
    frequency = Frequency(weekdays=(*weekdays.tolist(),), times=(*slots.tolist(),), by_row=True)
    week = frequency.slots(length)
    numbers = _slot_numbers(week, days * length + times, length)
    first, last = _slot_numbers(week, dates[[0, -1]] * length + slots[[0, -1]], length)
    possible = np.bincount(np.arange(first, last + 1) % len(week), minlength=len(week))
    seen = np.bincount(numbers % len(week), minlength=len(week))
    lately = np.bincount(numbers[numbers > last - 2 * len(week)] % len(week), minlength=len(week))
    closed = (seen < _RARE * possible) & (possible > 1) & (lately < 2)
    if seen[closed].sum() > _MOST_UNEXPECTED * len(days):
        closed[:] = False
    if seen[~closed].sum() < 0.6 * possible[~closed].sum():
        return None
    return frequency._replace(closed=tuple(np.flatnonzero(closed).tolist()))
