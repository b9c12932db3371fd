"""Time labels as plain integers, which can be sliced and joined without pandas.

A label's *stamp* is the integer itself, a period's ordinal, or a UTC time in the index's unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Array, IntArray


@dataclass(frozen=True, eq=False, slots=True)
class TimeLabels:
    """Stamps, and the type of index that they stand for."""

    stamps: IntArray
    dtype: Any
    freq: Any = None  # of the index that they came from

    @classmethod
    def of(cls, index: pd.Index) -> "TimeLabels":
        """Return the stamps of dates, periods or integers."""
        if index.dtype.kind in "iu":
            return cls(index.to_numpy(dtype=np.int64), np.dtype(np.int64))
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            raise ValueError(f"Labels must be dates, periods or integers, not {index.dtype}.")
        return cls(index.asi8, index.dtype, index.freq)

    @classmethod
    def from_wall(cls, wall: IntArray, dtype: Any) -> "TimeLabels":
        """Return the dates at which a clock shows these stamps: the first, if it does so twice."""
        if not hasattr(dtype, "tz"):
            return cls(wall, dtype)
        index = pd.DatetimeIndex(wall.view(f"M8[{dtype.unit}]"))
        summer = np.ones(len(wall), dtype=bool)
        return cls(index.tz_localize(dtype.tz, summer, "shift_forward").asi8, dtype)

    @classmethod
    def concatenate(cls, times: Sequence["TimeLabels"]) -> "TimeLabels":
        """Join several series' labels, in the type of the first."""
        dtype = times[0].dtype
        return cls(np.concatenate([time.stamps_as(dtype, "A series") for time in times]), dtype)

    def wall(self) -> IntArray:
        """Return dates as the clocks of their time zone show them."""
        return self.to_index().tz_localize(None).asi8 if hasattr(self.dtype, "tz") else self.stamps

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: Any) -> "TimeLabels":
        return TimeLabels(self.stamps[rows], self.dtype)

    def __eq__(self, other: Any) -> bool:
        return bool(self.dtype == other.dtype) and np.array_equal(self.stamps, other.stamps)

    def to_index(self) -> pd.Index:
        """Return the labels, in memory of their own."""
        stamps, dtype = self.stamps.copy(), self.dtype
        if isinstance(dtype, pd.PeriodDtype):
            return pd.PeriodIndex(pd.arrays.PeriodArray(stamps, dtype=dtype))
        if isinstance(dtype, pd.DatetimeTZDtype):
            return pd.DatetimeIndex(stamps.view(f"M8[{dtype.unit}]"), tz="UTC").tz_convert(dtype.tz)
        if dtype.kind == "M":
            return pd.DatetimeIndex(stamps.view(dtype))
        return pd.Index(stamps, copy=False)

    def stamps_as(self, dtype: Any, name: str) -> IntArray:
        """Return the stamps on the scale of `dtype`; `name` is what an error calls these labels."""
        if self.dtype is dtype or self.dtype == dtype:
            return self.stamps
        zoned = [isinstance(kind, pd.DatetimeTZDtype) for kind in (self.dtype, dtype)]
        if self.dtype.kind == dtype.kind == "M" and zoned[0] == zoned[1]:
            ours, theirs = per_day(self.dtype), per_day(dtype)
            if ours >= theirs:
                return self.stamps // (ours // theirs)
            return self.to_index().as_unit(unit_of(dtype)).asi8  # which refuses an overflow
        raise ValueError(
            f"{name} has labels of type {self.dtype}, but the fitted series has {dtype}. "
            "Convert it to the same kind of index, frequency and time zone."
        )


class LabelledArray(NamedTuple):
    """Values with their time labels."""

    time: TimeLabels
    values: Array


def unit_of(dtype: Any) -> str:
    """Return the unit in which dates of this type count, such as "ns"."""
    return getattr(dtype, "unit", None) or np.datetime_data(dtype)[0]


def per_day(dtype: Any) -> int:
    """Return the stamps in 24 hours, for a type of dates."""
    return 86_400 * {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit_of(dtype)]


def format_label(label: Any) -> str:
    """Return a row's label as a person would write it."""
    if isinstance(label, tuple):
        return f"({', '.join(map(format_label, label))})"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def format_key(label: tuple[Any, ...]) -> str:
    """Name a series in a message."""
    return format_label(label if len(label) > 1 else label[0])
