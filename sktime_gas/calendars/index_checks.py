"""Warnings about a time index that probably does not mean what it says."""

import numpy as np

from sktime_gas.calendars.calendar import Calendar
from sktime_gas.calendars.labels import TimeLabels
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.messages import warn

_FEWEST_ABSENT = 3
_HOLIDAY_SHARE = 0.06  # more closed days than this are not just holidays


def check_index(time: TimeLabels, y: Array, calendar: Calendar) -> None:
    """Warn if a new series' labels look misread."""
    absent, irregular = len(calendar) - len(time), calendar.frequency.is_irregular
    if not absent and not calendar.frequency.by_row:
        return
    closures = calendar.closures(len(calendar))
    lacking = absent + closures * (closures > _HOLIDAY_SHARE * len(calendar))
    if absent and _are_coded_dates(time):
        warn(
            f"The index holds numbers such as {time.stamps[0]}, which look like a year with its "
            f"month, week or day. As plain numbers they leave {absent:,} steps absent. Read them "
            "with from_table, or with pd.to_datetime(index, format='%Y%m') or the like."
        )
    elif absent >= _FEWEST_ABSENT and _are_swapped_dates(time, absent):
        warn(
            "The index is mostly absent, and no date lies after the 12th of its month. If the file "
            "has the day first, read it with from_table(..., dayfirst=True)."
        )
    elif (irregular or lacking >= _FEWEST_ABSENT) and _are_counts_without_zero(y):
        warn(
            "y holds small counts, with gaps in its index and never a zero. If the periods left "
            "out had a count of zero, the forecasts are too high: fill them in with "
            "from_table(..., absent='zero'). If they are unknown, give them as NaN."
        )
    elif absent >= max(len(time) + 1, _FEWEST_ABSENT):
        warn(
            f"The index is mostly absent: {absent:,} of its {len(calendar):,} periods have no row, "
            "and count as missing. Check how the dates were read. If those periods are zero, use "
            "from_table(..., absent='zero'); if they are unknown, give them as NaN."
        )
    if irregular:
        warn(
            "The dates follow no regular calendar, so each row is taken as one step and forecasts "
            "are labelled at the median spacing. To count time instead, use resample or asfreq."
        )


def _are_coded_dates(time: TimeLabels) -> bool:
    """Tell whether these are numbers like 202401, 202452 or 20240131 that jump between cycles."""
    if time.dtype.kind != "i":
        return False
    cycle, part = np.divmod(time.stamps, 100)
    years = cycle // 100 if cycle[0] > 9999 else cycle
    plausible = years[0] >= 1800 and years[-1] <= 2200 and part.min() >= 1 and part.max() <= 53
    return bool(plausible and cycle[0] < cycle[-1])


def _are_swapped_dates(time: TimeLabels, absent: int) -> bool:
    if time.dtype.kind != "M" or absent <= len(time):
        return False
    return bool(time.to_index().day.max() <= 12)


def _are_counts_without_zero(y: Array) -> bool:
    y = y[~np.isnan(y)]
    return bool(len(y) > 2 and 1 <= y.min() <= 2 and np.all(y == np.round(y)))
