"""The Bernoulli family."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter


class Bernoulli(Distribution):
    """1 with probability `p`, else 0."""

    name = "bernoulli"
    parameters = (Parameter("p", 0, 1),)
    support = "binary"

    def logpdf(self, y: Value, p: Value) -> Value:
        return np.log(np.where(y > 0, p, 1 - p))

    def information(self, p: Value) -> list[list[Value]]:
        return [[1 / (p * (1 - p))]]

    def cdf(self, y: Value, p: Value) -> Value:
        return np.where(y > 0, 1.0, 1 - p)

    def sample(self, rng: np.random.Generator, size: int, p: Value) -> Value:
        return np.where(rng.random(size) < p, 1.0, 0.0)

    def mean(self, p: Value) -> Value:
        return p

    def var(self, p: Value) -> Value:
        return p * (1 - p)

    def guess(self, y: Array) -> list[float]:
        return [np.clip(y.mean(), 0.5 / (len(y) + 1), 1 - 0.5 / (len(y) + 1))]
