"""What type of data a series holds, and which of its values are outliers."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.support import SUPPORTS

DATA_TYPES = {
    "real": "real values",
    "positive": "positive values",
    "nonnegative": "positive values and zeros",
    "unit": "shares between 0 and 1",
    "count": "counts",
    "binary": "zeros and ones",
}
_EXPECTED_TWOS = 3  # rare ones may be counts, unless a Poisson would have given this many twos
_LARGEST_COUNT = 200  # the median above which whole numbers are modelled as continuous
_SMALLEST_SHARE = 0.05  # a series that stays below this is more likely just in small units
_MANY_ZEROS = 0.05
_NEGLIGIBLE_SHARE = 0.01
_ROWS_TO_IGNORE_ONE = 30
# How far the most extreme one, two and three values may lie beyond the rest, in the rest's range.
_FENCES = np.array([10.0, 100.0, 100.0])
_LEAST_ROWS = 10


class DataType(NamedTuple):
    """The type's name, whether zeros may have a model of their own, and what all values obey."""

    name: str
    zeros: bool
    limits: tuple[float, float]
    integer_valued: bool


def is_negligible(exceptions: int, n: int) -> bool:
    """Tell whether there are too few exceptions to rule a model class out."""
    return exceptions <= max(_NEGLIGIBLE_SHARE * n, n >= _ROWS_TO_IGNORE_ONE)


def infer_data_type(y: Array, given: str) -> DataType:
    """Infer the type from nearly all the observations, unless given, and the limits from all."""
    low, high, zeros = y.min(), y.max(), int((y == 0).sum())
    name = _type_of_most(y, zeros) if given == "auto" else given
    lower = 0.0 if low >= 0 and name != "real" else -np.inf
    reaches_one = high == 1 and name != "count" and lower == 0
    upper = 1.0 if reaches_one or (high <= 1 and name in ("unit", "binary")) else np.inf
    small = given == "auto" and np.median(np.abs(y)) <= _LARGEST_COUNT
    integer_valued = bool(not np.any(y % 1) and (name in ("count", "binary") or small))
    many_zeros = zeros >= (max(_MANY_ZEROS * len(y), 3) if name == "real" else 1)
    has_hurdle = many_zeros and zeros < len(y) and name != "binary"
    return DataType(name, has_hurdle, (lower, upper), integer_valued)


def _type_of_most(y: Array, zeros: int) -> str:
    def holds(support: str) -> bool:
        return is_negligible(len(y) - int(SUPPORTS[support].contains(y).sum()), len(y))

    if not holds("nonnegative"):
        return "real"
    if holds("count"):
        if y.max() == 1 and y.min() == 0 and len(y) * y.mean() ** 2 / 2 >= _EXPECTED_TWOS:
            return "binary"
        if np.median(y) <= _LARGEST_COUNT or zeros >= _MANY_ZEROS * len(y):
            return "count"
    if zeros >= _MANY_ZEROS * len(y):
        return "nonnegative"
    return "unit" if _SMALLEST_SHARE <= y.max() <= 1 and holds("unit") else "positive"


def winsorized(values: Array) -> Array:
    """Clip extreme outliers to the rest, for starting values and losses, but not for filters."""
    ordered, count = np.sort(values[np.isfinite(values)]), len(_FENCES)
    if len(ordered) < _LEAST_ROWS:
        return values
    low, high = ordered[1 : count + 1], ordered[-2 : -count - 2 : -1]
    fences = np.where(high > low, _FENCES * (high - low), np.inf)
    floor = low[low - ordered[:count] > fences].max(initial=-np.inf)
    ceiling = high[ordered[: -count - 1 : -1] - high > fences].min(initial=np.inf)
    return np.clip(values, floor, ceiling)
