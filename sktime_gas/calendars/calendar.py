"""Translates between a series' time labels and its row numbers, past and future."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.frequency import Frequency, infer_frequency
from sktime_gas.calendars.labels import TimeLabels, format_label, per_day
from sktime_gas.engine.arrays import ChunkedArray, IntArray
from sktime_gas.engine.limits import MAX_HORIZON, check_limit
from sktime_gas.engine.messages import listing

NOWHERE = np.iinfo(np.int64).min  # the row of a label that is off the calendar
FEW_ROWS = 10  # too few to show their frequency


@dataclass(frozen=True, eq=False)
class Calendar:
    """The labels of the known rows, absent periods included, and the rule for the others."""

    dtype: Any
    frequency: Frequency
    stamps: ChunkedArray

    @classmethod
    def of(cls, time: TimeLabels, usual: Frequency | None = None) -> tuple["Calendar", IntArray]:
        """Return the calendar of sorted, unique labels, and their rows in it.

        A series too short or sparse to show its own frequency takes the `usual` one of its panel.
        """
        frequency = infer_frequency(time)
        unsure = len(time) < FEW_ROWS or frequency.is_irregular
        if unsure and usual and usual.can_start_at(int(time.stamps[0]), time.dtype):
            with contextlib.suppress(ValueError):  # it lies off that calendar
                strict, rows = cls.with_frequency(time, usual._replace(by_row=False))
                if len(strict) <= 2 * len(time):
                    return cls.with_frequency(time, usual)
                unknown = len(time) < 3 or frequency.by_row
                if unknown or len(cls.with_frequency(time, frequency)[0]) > len(time):
                    return strict, rows
        return cls.with_frequency(time, frequency)

    @classmethod
    def with_frequency(cls, time: TimeLabels, frequency: Frequency) -> tuple["Calendar", IntArray]:
        """Do as `of`, with a given frequency."""
        stamps, rows = time.stamps.copy(), np.arange(len(time))
        first = cls(time.dtype, frequency, ChunkedArray(stamps[:1]))
        if frequency.by_row or np.array_equal(first.stamps_at(rows), stamps):
            return cls(time.dtype, frequency, ChunkedArray(stamps)), rows
        return first.including(stamps)

    def __len__(self) -> int:
        return len(self.stamps)

    def stamp(self, row: int) -> int:
        """Return the stamp of a known row."""
        return int(self.stamps.between(row, row + 1)[0])

    def closures(self, rows: int) -> int:
        """Return how many of its first rows a calendar of sessions has lost to holidays."""
        frequency = self.frequency
        if not (frequency.weekdays and frequency.by_row):
            return 0
        length = per_day(self.dtype)
        days = self.times(self.stamps.between(0, rows)).wall() // length
        absent = days.min() + np.flatnonzero(np.bincount(days - days.min()) == 0)
        return int(np.bincount(frequency.slots(length) // length, minlength=7)[absent % 7].sum())

    def closed_on(self, holidays: IntArray) -> "Calendar":
        """Return the calendar whose sessions skip these days, unless it has rows on them."""
        frequency = self.frequency
        if not (frequency.weekdays and frequency.by_row):
            return self
        days = np.unique(self.times(self.stamps.between()).wall() // per_day(self.dtype))
        past = holidays[(days[0] <= holidays) & (holidays <= days[-1])]
        if 2 * np.isin(past, days).sum() > len(past):
            return self
        later = tuple(holidays[holidays > days[-1]].tolist())
        return replace(self, frequency=frequency._replace(holidays=later))

    def stamps_of(self, time: TimeLabels, name: str) -> IntArray:
        """Return the stamps of labels; `name` is what an error calls them."""
        return time.stamps_as(self.dtype, name)

    def times(self, stamps: IntArray) -> TimeLabels:
        """Return stamps with their type, as results carry them."""
        return TimeLabels(stamps, self.dtype)

    def labels(self, stamps: IntArray) -> pd.Index:
        """Return the labels of stamps."""
        return self.times(stamps).to_index()

    def names(self, stamps: IntArray) -> str:
        """List the first few labels for a message."""
        rest = f" and {len(stamps) - 5} more" if len(stamps) > 5 else ""
        return listing(map(format_label, self.labels(stamps[:5]))) + rest

    def stamps_at(self, rows: IntArray) -> IntArray:
        """Return the stamps of any rows, before, among or after the known ones."""
        last, stamps = len(self) - 1, np.empty(len(rows), dtype=np.int64)
        if len(rows) and rows.min() >= last and (self.frequency.stride or rows.min() > last):
            return self.frequency.shift(self.stamp(last), rows - last, self.dtype)
        known = (rows >= 0) & (rows <= last)
        stamps[known] = self.stamps.take(rows[known])
        for outside, edge in ((rows < 0, 0), (rows > last, last)):
            if outside.any():
                steps = rows[outside] - edge
                stamps[outside] = self.frequency.shift(self.stamp(edge), steps, self.dtype)
        return stamps

    def rows_of(self, stamps: IntArray) -> IntArray:
        """Return the rows of sorted stamps, or NOWHERE for one that is off the calendar."""
        last = len(self) - 1
        rows = np.minimum(self.stamps.search(stamps), last)
        found = self.stamps.take(rows)
        later, earlier = stamps > found, (stamps < found) & (rows == 0)
        result = np.where(stamps == found, rows, NOWHERE)
        for outside, edge, direction in ((earlier, 0, -1), (later, last, 1)):
            if outside.any():
                result[outside] = self._rows_beyond(stamps[outside], edge, direction)
        return result

    def _rows_beyond(self, stamps: IntArray, edge: int, direction: int) -> IntArray:
        start = self.stamp(edge)
        if self.frequency.stride:
            steps, rest = np.divmod(stamps - start, self.frequency.stride)
            return np.where(rest == 0, edge + steps, NOWHERE)
        distance, count = direction * (stamps - start), len(stamps)
        while True:
            rows = edge + direction * np.arange(1, count + 1)
            grid = direction * (self.stamps_at(rows) - start)
            if grid[-1] >= distance.max():
                break
            count = int(count * 1.05 * distance.max() / grid[-1]) + 1
            check_limit("The distance in steps", count, MAX_HORIZON, "Check the dates.")
        nearest = np.searchsorted(grid, distance)
        return np.where(grid[nearest] == distance, rows[nearest], NOWHERE)

    def expecting(self, stamps: IntArray) -> "Calendar":
        """Take any later stamps as the next rows, if this calendar counts rows rather than time."""
        if not self.frequency.by_row:
            return self
        later = stamps[stamps > self.stamp(len(self) - 1)]
        return replace(self, stamps=self.stamps.ending_with(len(self), later))

    def including(self, stamps: IntArray) -> tuple["Calendar", IntArray]:
        """Return the calendar extended to the last of these sorted stamps, and their rows."""
        calendar = self.expecting(stamps)
        rows = calendar.rows_of(stamps)
        if rows.min() < 0:
            raise ValueError(
                f"y has labels that lie before the fitted series or off its calendar: "
                f"{self.names(stamps[rows < 0])}. Call fit on the whole series instead."
            )
        absent = rows[-1] + 1 - len(calendar) - np.sum(rows >= len(calendar))
        remedy = "Check how the dates were read, or number the rows with reset_index(drop=True)."
        limit = min(MAX_HORIZON, 10_000 + 20 * (len(self) + len(stamps)))
        check_limit("The number of periods absent from the index", absent, limit, remedy)
        new = np.arange(len(calendar), rows[-1] + 1)
        if len(new):
            added = calendar.stamps_at(new) if absent else stamps[-len(new) :].copy()
            calendar = replace(calendar, stamps=calendar.stamps.ending_with(len(calendar), added))
        return calendar, rows
