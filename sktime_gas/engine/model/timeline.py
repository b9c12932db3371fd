"""How a row's date and time give its place in a season, whatever rows are absent."""

from typing import NamedTuple, Protocol

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray

DAY, WEEK = 86_400, 7 * 86_400  # in seconds
YEAR = 365.25  # in days
ONE_DAY, ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
Clock = tuple[tuple[int, int], ...]  # each row that skips places in a season, and how many


def clock_time(clock: Clock, rows: IntArray) -> IntArray:
    """Return the rows' numbers, moved on by the places skipped so far."""
    if not clock:
        return rows
    at, by = np.array(clock).T
    return rows + np.cumsum([0, *by])[np.searchsorted(at, rows, "right")]


class Timetable(NamedTuple):
    """The slots of a cycle, such as a week's opening hours. A `length` of 0 counts months."""

    length: int  # in seconds
    starts: tuple[int, ...] = (0,)  # of the slots, in seconds; weeks start on Thursday, as 1970 did
    rate: float = 1.0  # places in the season for each slot

    def times(self, wall: IntArray) -> Array:
        """Count the places since 1970, up to these seconds on the wall clock."""
        if not self.length:
            return self.rate * wall.astype("M8[s]").astype("M8[M]").astype(np.int64)
        cycles, within = np.divmod(wall, self.length)
        slots = cycles * len(self.starts) + np.searchsorted(self.starts, within, "right") - 1
        return self.rate * slots


class Timeline(Protocol):
    """The dates of a series' rows, past and future."""

    def __len__(self) -> int:
        """Count the rows whose dates are known."""

    @property
    def is_dated(self) -> bool:
        """Whether the labels are dates or periods, and not plain numbers."""

    def wall(self, rows: IntArray) -> IntArray:
        """Return the rows' seconds since 1970 on the wall clock, or their labels if undated."""

    def periods(self, rows: int) -> tuple[float, ...] | None:
        """Return the rows in the day, week and year of the first rows, if there is a calendar."""

    @property
    def row_timetable(self) -> Timetable | None:
        """What counts evenly spaced rows from 1970, so that any series' seasons line up."""

    def timetable(self, period: float) -> Timetable | None:
        """Return the timetable of a season, or None if counting rows gives its places."""


def clock_of(
    timetable: Timetable, period: float, timeline: Timeline, start: int, stop: int
) -> Clock:
    """Return a season's clock for the rows from `start`, which is at least 1, up to `stop`."""
    places = np.floor(timetable.times(timeline.wall(np.arange(start - 1, stop))) + 1e-6)
    skipped = np.diff(places).astype(np.int64) - 1
    rows = np.flatnonzero(skipped % period)
    return tuple(zip((rows + start).tolist(), skipped[rows].tolist(), strict=True))
