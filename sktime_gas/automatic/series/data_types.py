"""What type of data a series holds, what limits it keeps, and which values are outliers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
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
_FEW = 3  # events that may well be chance: twos among ones, or zeros among real values
_ENOUGH_TO_JUDGE = 10  # values, for an outlier; three times as many may ignore one exception


class DataType(NamedTuple):
    """The type's name, whether zeros may have a model of their own, and what all values obey."""

    name: str
    zeros: bool
    limits: tuple[float, float]
    integer_valued: bool
    ceiling: bool  # whether the upper limit is a value that is often reached
    never_falls: bool


def is_negligible(exceptions: int, n: int) -> bool:
    """Tell whether there are too few exceptions to rule a model class out."""
    return exceptions <= max(defaults.NEGLIGIBLE_SHARE * n, n >= _FEW * _ENOUGH_TO_JUDGE)


def infer_data_type(y: Array, given: str) -> DataType:
    """Infer the type from nearly all the observations, unless given, and the limits from all."""
    ordered, zeros, free = np.sort(y), int((y == 0).sum()), given == "auto"
    low, median, high = ordered[[0, len(y) // 2, -1]].tolist()
    name = _type_of_most(y, zeros, median) if free else given
    lower = 0.0 if low >= 0 and name != "real" else -np.inf
    reaches_one = high == 1 and name != "count" and lower == 0
    upper = 1.0 if reaches_one or (high <= 1 and name in ("unit", "binary")) else np.inf
    small = free and abs(median) <= defaults.LARGEST_COUNT
    integer_valued = (name in ("count", "binary") or small) and not np.any(y % 1)
    many_zeros = zeros >= (max(defaults.MANY_ZEROS * len(y), _FEW) if name == "real" else 1)
    has_hurdle = many_zeros and zeros < len(y) and name != "binary"
    never_falls = free and low < high == float(y[-1]) and _is_running_total(np.diff(y))
    ceiling = free and name != "binary" and low < high and _piles_up(y, ordered)
    limits = lower, high if ceiling else upper
    return DataType(name, has_hurdle, limits, integer_valued, ceiling, never_falls)


def _type_of_most(y: Array, zeros: int, median: float) -> str:
    def holds(support: str) -> bool:
        return is_negligible(len(y) - int(SUPPORTS[support].contains(y).sum()), len(y))

    if not holds("nonnegative"):
        return "real"
    many_zeros = zeros >= defaults.MANY_ZEROS * len(y)
    if (median <= defaults.LARGEST_COUNT or many_zeros) and holds("count"):
        expected_twos = len(y) * y.mean() ** 2 / 2  # of a Poisson with as many ones
        return "binary" if y.max() == 1 and y.min() == 0 and expected_twos >= _FEW else "count"
    if many_zeros:
        return "nonnegative"
    return "unit" if defaults.SMALLEST_SHARE <= y.max() <= 1 and holds("unit") else "positive"


def _piles_up(y: Array, ordered: Array) -> bool:
    """Test whether y comes back to its largest value more often than to any of the next three.

    The tail of a distribution without a ceiling thins out. Counting returns, and not rows, keeps
    one long stay from passing for a ceiling.
    """
    if len(y) < _ENOUGH_TO_JUDGE or ordered[-_FEW] < ordered[-1]:
        return False
    arrivals = y[1:][y[1:] != y[:-1]]
    *below, top = (int((arrivals == value).sum()) for value in np.unique(ordered)[-_FEW - 1 :])
    p_value = special.bdtr(max(below), top + max(below), 0.5) if len(below) == _FEW else 1.0
    return bool(p_value < defaults.SIGNIFICANCE)


def _is_running_total(changes: Array) -> bool:
    """Test whether changes as varied as these would have gone below zero, if they could.

    The p-value is ``Phi(mean / sd)**n``: the chance that none of n normal changes is negative.
    """
    if changes.min() < 0 or np.count_nonzero(changes) < _ENOUGH_TO_JUDGE:
        return False
    changes = changes / changes.max()
    p_value = special.ndtr(changes.mean() / changes.std()) ** len(changes)
    return bool(p_value < defaults.SIGNIFICANCE)


def ends_in_outlier(y: Array) -> bool:
    """Tell whether the last value lies far above all the others, unless those are all the same."""
    if len(y) < _ENOUGH_TO_JUDGE:
        return False
    earlier = winsorized(y)[:-1]
    return bool(0 < defaults.LAST_ROW_FENCE * np.ptp(earlier) < y[-1] - earlier.max())


def winsorized(values: Array) -> Array:
    """Clip the extreme outliers of each row, for effects and losses but not for filters.

    The k-th largest value is an outlier if it exceeds the next by `OUTLIER_FENCES[k]` times the
    range of the values that are less extreme. All values above that next one then take its place.
    The least values are treated likewise.
    """
    count = len(defaults.OUTLIER_FENCES)
    if values.shape[-1] < _ENOUGH_TO_JUDGE:
        return values
    ordered, known = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    least = ordered[..., : count + 1]
    largest = np.take_along_axis(ordered, np.maximum(known - 1 - np.arange(count + 1), 0), -1)
    low, high = least[..., 1:], largest[..., 1:]
    judged = (high > low) & (known >= _ENOUGH_TO_JUDGE)
    fences = np.where(judged, defaults.OUTLIER_FENCES * (high - low), np.inf)
    floor = np.where(low - least[..., :-1] > fences, low, -np.inf).max(axis=-1, keepdims=True)
    ceiling = np.where(largest[..., :-1] - high > fences, high, np.inf).min(axis=-1, keepdims=True)
    return np.minimum(np.maximum(values, floor), ceiling)
