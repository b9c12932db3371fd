"""Recognises the seasons that have everyday names."""

import pandas as pd

_LENGTHS = {"daily": (0.9, 1.1), "weekly": (6.5, 7.5), "yearly": (350, 380)}  # in days


def cycle_name(index: pd.Index, period: float) -> str | None:
    """Return "daily", "weekly" or "yearly" if so many rows of this index last about that long."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    lag = min(round(period), len(index) - 1)
    days = (index[lag:] - index[:-lag]).median() / pd.Timedelta(days=1) * period / lag
    return next((name for name, (low, high) in _LENGTHS.items() if low < days < high), None)
