"""The Poisson family, and the Skellam, which is a difference of two."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import (
    SplineTable,
    Symbolic,
    bessel_ratio,
    log_bessel,
    series,
)

_HALF_WIDTH = 48  # nodes on each side of the mean, in the Skellam's information


def draw_poisson(rng: np.random.Generator, size: int, rate: Value) -> Value:
    """Draw Poisson counts, as floats, at rates beyond the range of NumPy's integers too."""
    if isinstance(rate, Symbolic):  # the compiled sampler takes any rate
        return rng.poisson(rate, size)  # type: ignore[call-overload]
    if np.all(rate < 1e15):
        return rng.poisson(rate, size).astype(float)
    huge = np.rint(rate + np.sqrt(rate) * rng.standard_normal(size))
    return np.where(rate < 1e15, rng.poisson(np.where(rate < 1e15, rate, 0.0), size), huge)


def positive_mean(y: Array) -> Value:
    """Return the mean, or a small one if every count is zero."""
    return y.mean() or 0.5 / len(y)


class Poisson(Distribution):
    """Mean and variance `rate`."""

    name = "poisson"
    parameters = (Parameter("rate", 0),)
    support = "count"

    def logpdf(self, y: Value, rate: Value) -> Value:
        return y * np.log(rate) - rate - special.gammaln(y + 1)

    def information(self, rate: Value) -> list[list[Value]]:
        return [[1 / rate]]

    def cdf(self, y: Value, rate: Value) -> Value:
        return special.pdtr(y, rate)

    def sample(self, rng: np.random.Generator, size: int, rate: Value) -> Value:
        return draw_poisson(rng, size, rate)

    def mean(self, rate: Value) -> Value:
        return rate

    def var(self, rate: Value) -> Value:
        return rate

    def guess(self, y: Array) -> list[float]:
        return [positive_mean(y)]


def _leading_terms(rate1: Value, rate2: Value) -> Value:
    """Return what the variance of the two scores' sum tends to, for a small rate or large ones."""
    total = rate1 + rate2
    return np.exp(-total) * (1 / rate1 + 1 / rate2) + 2 * total / (1 + total) ** 3


def _squared_score(index: Array, rate1: Array, rate2: Array) -> Array:
    """Return one term of that variance. For large rates, every few counts are enough."""
    stride = np.floor(np.sqrt(rate1 + rate2) / 6) + 1
    y = np.floor(rate1 - rate2 + 0.5) + stride * (index - _HALF_WIDTH)
    x = 2 * np.sqrt(rate1 * rate2)
    shared = x / 2 * bessel_ratio(np.abs(y), x)
    first, second = np.maximum(y, 0) + shared, np.maximum(-y, 0) + shared  # the means given y
    mass = np.exp(Skellam().logpdf(y, rate1, rate2))
    return stride * mass * (first / rate1 + second / rate2 - 2) ** 2


def _skellam_correction(log_total: Array, root_share: Array) -> Array:
    total = np.exp(log_total)
    rate1, rate2 = total * (1 - root_share**2), total * root_share**2
    variance = series(_squared_score, 2 * _HALF_WIDTH + 1, rate1, rate2)
    return (variance - _leading_terms(rate1, rate2)) * (1 + total) ** 4 / total


# The grid passes the ends of the share's range, where a spline is least exact.
_CORRECTION = SplineTable(_skellam_correction, np.arange(-7, 9, 0.1), np.arange(-5.5, 36) / 40)


class Skellam(Distribution):
    """The difference of two Poisson counts with means `rate1` and `rate2`."""

    name = "skellam"
    parameters = (Parameter("rate1", 0), Parameter("rate2", 0))
    support = "integer"

    def logpdf(self, y: Value, rate1: Value, rate2: Value) -> Value:
        root1, root2 = np.sqrt(rate1), np.sqrt(rate2)
        tilt = y / 2 * (np.log(rate1) - np.log(rate2))
        return tilt - (root1 - root2) ** 2 + log_bessel(np.abs(y), 2 * root1 * root2)

    def information(self, rate1: Value, rate2: Value) -> list[list[Value]]:
        # Each score is a multiple of y's error, plus one of a part that is uncorrelated with it.
        total = rate1 + rate2
        root_share = np.sqrt(np.minimum(rate1, rate2) / total)
        correction = _CORRECTION(np.log(total), root_share)
        variance = _leading_terms(rate1, rate2) + correction * total / (1 + total) ** 4
        common = variance / total**2
        return [
            [1 / total + rate2**2 * common],
            [-1 / total + rate1 * rate2 * common, 1 / total + rate1**2 * common],
        ]

    def cdf(self, y: Value, rate1: Value, rate2: Value) -> Value:
        below = special.chndtr(2 * rate2, 2 * np.maximum(-y, 1), 2 * rate1)
        above = special.chndtr(2 * rate1, 2 * np.maximum(y + 1, 1), 2 * rate2)
        return np.where(y < 0, below, 1 - above)

    def sample(self, rng: np.random.Generator, size: int, rate1: Value, rate2: Value) -> Value:
        return draw_poisson(rng, size, rate1) - draw_poisson(rng, size, rate2)

    def mean(self, rate1: Value, rate2: Value) -> Value:
        return rate1 - rate2

    def var(self, rate1: Value, rate2: Value) -> Value:
        return rate1 + rate2

    def guess(self, y: Array) -> list[float]:
        mean = y.mean()
        total = max(y.var(), 1.1 * abs(mean), 0.5 / len(y))
        return [(total + mean) / 2, (total - mean) / 2]
