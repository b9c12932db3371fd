"""The Poisson family, and the Skellam, which is a difference of two."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import Symbolic, bessel_ratio, log_bessel, series

_HALF_WIDTH = 16  # nodes on each side of the mean, in the Skellam's information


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
        def entry(i: int, j: int) -> Value:
            def term(index: Value, rate1: Value, rate2: Value) -> Value:
                # For large rates the terms are smooth, so every few counts are enough.
                stride = np.floor(np.sqrt(rate1 + rate2) / 2) + 1
                y = np.floor(rate1 - rate2 + 0.5) + stride * (index - _HALF_WIDTH)
                x = 2 * np.sqrt(rate1) * np.sqrt(rate2)
                shared = x / 2 * bessel_ratio(np.abs(y), x)
                score = [
                    (np.maximum(y, 0) + shared) / rate1 - 1,
                    (np.maximum(-y, 0) + shared) / rate2 - 1,
                ]
                return stride * np.exp(self.logpdf(y, rate1, rate2)) * score[i] * score[j]

            return series(term, 2 * _HALF_WIDTH + 1, rate1, rate2)

        return [[entry(0, 0)], [entry(1, 0), entry(1, 1)]]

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
