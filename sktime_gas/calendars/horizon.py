"""Reads a horizon as steps on a series' own calendar."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import NOWHERE, Calendar
from sktime_gas.calendars.labels import TimeLabels
from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.limits import MAX_HORIZON, check_limit

_HOLIDAY_SHARE = 0.15  # of a horizon's trading days, that may be absent as holidays


class ForecastRequest(NamedTuple):
    """What to forecast and how."""

    horizon: pd.Index
    relative: bool
    n_paths: int
    draw_coefficients: bool
    cumulative: bool = False  # whether each step stands for the sum of all those up to it


def steps_of(request: ForecastRequest, calendar: Calendar, end: int) -> tuple[Calendar, IntArray]:
    """Return the calendar with any holidays that the horizon shows, and the steps after `end`."""
    horizon = request.horizon
    if request.relative and horizon.dtype.kind in "iu":
        steps = np.asarray(horizon.values, dtype=np.int64)
    else:
        if request.relative:
            cutoff = calendar.labels(np.array([calendar.stamp(end - 1)]))[0]
            horizon = pd.Index([cutoff + delay for delay in horizon])
        stamps = calendar.stamps_of(TimeLabels.of(horizon), "fh")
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
    if not calendar.frequency.by_row or not len(later):
        return calendar
    rows = calendar.rows_of(later)
    if calendar.frequency.weekdays and np.any(rows == NOWHERE):
        return calendar
    skipped = int(rows[-1]) + 1 - len(calendar) - len(later)
    sessions = max(len(calendar.frequency.times), 1)
    nearly_full = len(later) > 1 and skipped <= sessions + _HOLIDAY_SHARE * len(later)
    return calendar.expecting(later) if nearly_full or not calendar.frequency.weekdays else calendar
