"""Reads a horizon as steps on a series' own calendar."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.limits import MAX_HORIZON, check_limit
from sktime_gas.tables.calendar import NOWHERE, Calendar
from sktime_gas.tables.times import Times

_HOLIDAY_SHARE = 0.15


class Request(NamedTuple):
    """What to forecast and how."""

    horizon: pd.Index
    relative: bool
    n_paths: int
    uncertain: bool


def steps_of(request: Request, calendar: Calendar, end: int) -> tuple[Calendar, IntArray]:
    """Return the calendar with any holidays that the horizon shows, and the steps after `end`."""
    horizon = request.horizon
    if request.relative and horizon.dtype.kind in "iu":
        steps = np.asarray(horizon.values, dtype=np.int64)
    else:
        if request.relative:
            cutoff = calendar.labels(np.array([calendar.stamp(end - 1)]))[0]
            horizon = pd.Index([cutoff + delay for delay in horizon])
        stamps = calendar.stamps_of(Times.of(horizon), "fh")
        calendar = _allowing_holidays(calendar, stamps)
        rows = calendar.rows_of(stamps)
        if np.any(rows == NOWHERE):
            raise ValueError(
                f"fh has labels that are off the series' calendar: "
                f"{calendar.names(stamps[rows == NOWHERE])}. Give steps such as fh=[1, 2, 3]."
            )
        steps = rows - (end - 1)
    check_limit("The furthest step in fh", np.abs(steps).max(), MAX_HORIZON, "Shorten fh.")
    return calendar, steps


def _allowing_holidays(calendar: Calendar, stamps: IntArray) -> Calendar:
    """Take dates that nearly fill the coming trading days as the next rows, holidays aside."""
    later = stamps[stamps > calendar.stamp(len(calendar) - 1)]
    if not calendar.spacing.by_row or not len(later):
        return calendar
    rows = calendar.rows_of(later)
    if calendar.spacing.weekdays and np.any(rows == NOWHERE):
        return calendar
    skipped = int(rows[-1]) + 1 - len(calendar) - len(later)
    sessions = max(len(calendar.spacing.times), 1)
    nearly_full = len(later) > 1 and skipped <= sessions + _HOLIDAY_SHARE * len(later)
    return calendar.expecting(later) if nearly_full or not calendar.spacing.weekdays else calendar
