"""The Skellam family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.poisson import draw_poisson
from sktime_gas.engine.distributions.special import bessel_ratio, log_bessel, series

_REACH = 16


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
                y = np.floor(rate1 - rate2 + 0.5) + stride * (index - _REACH)
                x = 2 * np.sqrt(rate1) * np.sqrt(rate2)
                shared = x / 2 * bessel_ratio(np.abs(y), x)
                score = [
                    (np.maximum(y, 0) + shared) / rate1 - 1,
                    (np.maximum(-y, 0) + shared) / rate2 - 1,
                ]
                return stride * np.exp(self.logpdf(y, rate1, rate2)) * score[i] * score[j]

            return series(term, 2 * _REACH + 1, rate1, rate2)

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
