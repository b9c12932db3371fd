"""What type of data a series holds, and what limits it keeps."""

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
_ENOUGH_TO_JUDGE = 10  # values, for a limit; three times as many may ignore one exception
_HIGHER_BOUND, _LEAST_GAIN = 1.2, 0.06  # the latter in log-likelihood a row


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


def launch_row(y: Array) -> int:
    """Return the first row that is not zero, if the zeros before it are a time of no sales yet.

    They must last twice as long as any later zeros, so that a season is not taken for a launch. It
    must also be unlikely that so many other values would all come after them by chance.
    """
    rows = np.flatnonzero(~np.isnan(y))
    sales = np.flatnonzero(y[rows])
    is_flag = len(np.unique(y[rows[sales]])) < 2
    if is_flag or len(sales) < _FEW or sales[0] <= 2 * np.diff(sales, append=len(rows)).max():
        return 0
    p_value = np.prod(1 - sales[0] / (len(rows) - np.arange(len(sales))))
    return int(rows[sales[0]]) if p_value < defaults.SIGNIFICANCE else 0


def infer_data_type(y: Array, given: str) -> DataType:
    """Infer the type from nearly all the observations, unless given, and the limits from all."""
    ordered, zeros, free = np.sort(y), int((y == 0).sum()), given == "auto"
    low, median, high = ordered[[0, len(y) // 2, -1]].tolist()
    name = _type_of_most(y, zeros, median) if free else given
    lower = 0.0 if low >= 0 and name != "real" else -np.inf
    upper = 1.0 if high <= 1 and name in ("unit", "binary") else np.inf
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
    may_be_shares = y.max() <= 1 and holds("unit") and len(y) >= _ENOUGH_TO_JUDGE
    return "unit" if may_be_shares and _levels_off_below_one(y) else "positive"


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


def _levels_off_below_one(y: Array) -> bool:
    """Test whether values between 0 and 1 change less as they come near 1, as shares must.

    Normal changes of their logits must fit better than those of the values, of their logs, and of
    the logits under a higher bound. Being below 1 is no evidence, since other units would undo it.
    """
    y = y[(y > 0) & (y < 1)]
    scales = [(special.logit(y / bound), y * (1 - y / bound)) for bound in (1.0, _HIGHER_BOUND)]
    scales += [(np.log(y), y), (y, np.ones(len(y)))]  # each with the derivative of y by it
    own, *others = (-np.log(np.diff(f).std() * slopes[1:]).mean() for f, slopes in scales)
    return bool(own - max(others) > max(_LEAST_GAIN, -np.log(defaults.SIGNIFICANCE) / len(y)))
