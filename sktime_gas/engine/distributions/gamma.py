"""The gamma family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma


class Gamma(Distribution):
    """Mean `shape` * `scale`."""

    name = "gamma"
    parameters = (Parameter("shape", 0), Parameter("scale", 0))
    support = "positive"

    def logpdf(self, y: Value, shape: Value, scale: Value) -> Value:
        return (shape - 1) * np.log(y) - y / scale - shape * np.log(scale) - special.gammaln(shape)

    def information(self, shape: Value, scale: Value) -> list[list[Value]]:
        return [[trigamma(shape)], [1 / scale, shape / scale**2]]

    def cdf(self, y: Value, shape: Value, scale: Value) -> Value:
        return special.gammainc(shape, y / scale)

    def ppf(self, p: Value, shape: Value, scale: Value) -> Value:
        return scale * special.gammaincinv(shape, p)

    def sample(self, rng: np.random.Generator, size: int, shape: Value, scale: Value) -> Value:
        return scale * rng.standard_gamma(shape, size)

    def mean(self, shape: Value, scale: Value) -> Value:
        return shape * scale

    def var(self, shape: Value, scale: Value) -> Value:
        return shape * scale**2

    def guess(self, y: Array) -> list[float]:
        gap = max(np.log(y.mean()) - np.log(y).mean(), 1e-9)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # close to the MLE
        return [shape, y.mean() / shape]
