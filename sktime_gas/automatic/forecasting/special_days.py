"""Days that differ from their neighbours: those that a rule of the calendar names, and holidays."""

from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.model.timeline import DAY, ONE_DAY, ONE_MONTH

# Ways to name a day, with the number of names that each has.
DAY_RULES = {
    "date": 12 * 31,
    "nth weekday": 12 * 7 * 5,
    "nth last weekday": 12 * 7 * 5,
    "nth day": 31,
    "nth last day": 31,
    "nth working day": 24,
    "nth last working day": 24,
}
_DAYS_AROUND, _WEEKS_AROUND, _HOURS = 3, 2, 24


def day_names(rule: str, wall: IntArray) -> IntArray:
    """Give these times' days a number, by one of the `DAY_RULES`."""
    days = (wall // DAY).astype("M8[D]")
    months = days.astype("M8[M]")
    first, following = months.astype("M8[D]"), (months + ONE_MONTH).astype("M8[D]")
    start, stop = (days + ONE_DAY, following) if "last" in rule else (first, days)
    if "working" in rule:
        return np.busday_count(start, stop)
    between, month = (stop - start).astype(np.int64), months.astype(np.int64) % 12
    if "weekday" in rule:
        return (month * 7 + days.astype(np.int64) % 7) * 5 + between // 7
    return month * 31 + between if rule == "date" else between


class SpecialDays(NamedTuple):
    """The effects of the days that a rule names. They belong to the season of this period."""

    period: float
    rule: str
    values: Array

    def at(self, times: RowTimes) -> Array:
        return self.values[day_names(self.rule, times.wall)]


class Holidays(NamedTuple):
    """Sorted days since 1970, and each one's position among `names`. Two may share a day."""

    days: IntArray
    kinds: IntArray
    names: tuple[str, ...]


class HolidayTerms(NamedTuple):
    """The indicators of holidays for rows that are `row_days` apart, in layers.

    The first layer has the effect that all holidays share at each distance from the day. The others
    have what differs by holiday, by weekday, and by hour of a working day or of a weekend.
    """

    holidays: Holidays
    row_days: float

    @property
    def offsets(self) -> IntArray:
        reach = _DAYS_AROUND if self.row_days < 2 else _WEEKS_AROUND
        return np.arange(-reach, reach + 1)

    @property
    def layers(self) -> list[int]:
        """The number of indicators at each offset, in each layer."""
        layers = [1, len(self.holidays.names), 7, 2 * _HOURS]
        return layers[: 2 + (self.row_days < 2) + (self.row_days < 0.5)]

    def indicators(self, wall: IntArray) -> tuple[IntArray, IntArray]:
        """Return the rows and columns of the ones, for these rising times."""
        days, offsets, span = wall // DAY, self.offsets, max(round(self.row_days), 1)
        if span == 7:  # a week that is labelled by its Monday starts there, and others end
            days = days + 6 * (days % 7 == 4)
        starts = (self.holidays.days[:, None] + span * offsets).ravel()
        first, stop = np.searchsorted(days, [starts, starts + span])
        counts = stop - first
        holiday, offset = np.divmod(np.repeat(np.arange(len(starts)), counts), len(offsets))
        rows = np.arange(len(offset)) + np.repeat(stop - counts.cumsum(), counts)
        weekday = (days[rows] + 3) % 7
        hour = wall[rows] % DAY * _HOURS // DAY + _HOURS * (weekday > 4)
        within = [0, self.holidays.kinds[holiday], weekday, hour]
        edges = np.cumsum([0, *self.layers])[:-1]
        layers = zip(edges, within, strict=False)
        columns = [(edge + own) * len(offsets) + offset for edge, own in layers]
        # Of two holidays on one day, the second adds only its own effect.
        is_first = np.diff(self.holidays.days, prepend=self.holidays.days[0] - 1)[holiday] > 0
        kept = np.concatenate([is_first | (layer == 1) for layer in range(len(columns))])
        return np.tile(rows, len(columns))[kept], np.concatenate(columns)[kept]


class HolidayEffect(NamedTuple):
    """A coefficient for each indicator of the terms."""

    terms: HolidayTerms
    values: Array

    def at(self, times: RowTimes) -> Array:
        return self.on(times.wall)

    def for_holidays(self, holidays: Holidays) -> "HolidayEffect":
        """Return the effect under another list. Holidays are matched by their dates."""
        old, terms = self.terms.holidays, self.terms._replace(holidays=holidays)
        if old is holidays:
            return self
        shared_days = np.zeros((len(holidays.names), len(old.names)))
        new_at, old_at = np.nonzero(holidays.days[:, None] == old.days)
        np.add.at(shared_days, (holidays.kinds[new_at], old.kinds[old_at]), 1)
        shared_days += 0.5 * np.equal.outer(holidays.names, old.names)  # to settle a tie
        by_offset = self.values.reshape(-1, len(terms.offsets))
        common, own, rest = np.split(by_offset, [1, 1 + len(old.names)])
        own = own[shared_days.argmax(axis=1)] * shared_days.any(axis=1, keepdims=True)
        return HolidayEffect(terms, np.vstack([common, own, rest]).ravel())

    def on(self, wall: IntArray) -> Array:
        """Return the effect at these rising times."""
        rows, columns = self.terms.indicators(wall)
        return np.bincount(rows, self.values[columns], len(wall)).astype(float)
