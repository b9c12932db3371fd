"""Which series of a panel lag behind its cutoff, and which have stopped."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.seasons import CalendarTimeline
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.history import History
from sktime_gas.engine.model.timeline import YEAR
from sktime_gas.panel.layout import Key

FEW_ROWS_LATE, _FEW_DAYS_LATE = 10, 2
STOPPED = (
    "y stopped long before the other series did. It is left out of totals, and of forecasts that "
    "lack its future X; any others are for the periods after its own end. If it is still running, "
    "add the later rows as NaN, or as zeros with from_table(..., absent='zero')."
)


class Endings(NamedTuple):
    """How a panel's series end, beside its cutoff."""

    late: dict[Key, IntArray]  # the stamps up to the cutoff that each lagging series lacks
    stopped: list[Key]
    shared: int | None  # the last stamp that all running series have reached, if on one clock


def endings_of(series: Mapping[Key, tuple[Calendar, History]], cutoff: int | None) -> Endings:
    """Compare each series' end with the cutoff, which is by default the last of those ends.

    Two kinds of panel have no common cutoff. sktime's splitters cut each series by position, so
    that all are equally long. And in a collection such as M4, series of any length are numbered
    from the same start, so that their labels are no times at all.
    """
    ends = {key: calendar.stamp(rows.end - 1) for key, (calendar, rows) in series.items()}
    if cutoff is None:
        cutoff = max(ends.values(), default=0)
        if len({rows.end for _, rows in series.values()}) == 1:
            return Endings({}, [], min(ends.values()))
        is_numbered = all(calendar.dtype.kind == "i" for calendar, _ in series.values())
        starts = {calendar.stamp(0) for calendar, _ in series.values()} if is_numbered else ()
        if len(starts) == 1 and 2 * [*ends.values()].count(cutoff) < len(ends):
            return Endings({}, [], None)
    late, stopped, shared = dict[Key, IntArray](), list[Key](), cutoff
    for key in (key for key, end in ends.items() if end < cutoff):
        calendar, rows = series[key]
        most = _longest_lag(calendar, rows.data.between(0, rows.end)[:, 0])
        coming = calendar.stamps_at(rows.end + np.arange(most + 1))
        if coming[-1] <= cutoff:
            stopped.append(key)
            continue
        shared = min(shared, ends[key])
        if coming[0] <= cutoff:
            late[key] = coming[coming <= cutoff]
    return Endings(late, stopped, shared)


def _longest_lag(calendar: Calendar, y: Array) -> int:
    """Return the most rows that a running series may lack: a few, or as many as it has before."""
    rows_a_year = max(CalendarTimeline(calendar).periods(len(y)) or [0])
    longest_gap = np.diff(np.flatnonzero(~np.isnan(y))).max(initial=1) - 1
    return int(max(FEW_ROWS_LATE, _FEW_DAYS_LATE * rows_a_year / YEAR + 0.5, longest_gap))
