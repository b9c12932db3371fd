"""The exponential family."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter


class Exponential(Distribution):
    """Mean 1 / `rate`."""

    name = "exponential"
    parameters = (Parameter("rate", 0),)
    support = "positive"

    def logpdf(self, y: Value, rate: Value) -> Value:
        return np.log(rate) - rate * y

    def information(self, rate: Value) -> list[list[Value]]:
        return [[1 / rate**2]]

    def cdf(self, y: Value, rate: Value) -> Value:
        return -np.expm1(-rate * y)

    def ppf(self, p: Value, rate: Value) -> Value:
        return -np.log1p(-p) / rate

    def sample(self, rng: np.random.Generator, size: int, rate: Value) -> Value:
        return rng.standard_exponential(size) / rate

    def mean(self, rate: Value) -> Value:
        return 1 / rate

    def var(self, rate: Value) -> Value:
        return 1 / rate**2

    def guess(self, y: Array) -> list[float]:
        return [1 / y.mean()]
