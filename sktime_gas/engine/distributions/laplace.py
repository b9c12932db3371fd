"""The Laplace family."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, spread_of
from sktime_gas.engine.distributions.normal import Normal


class Laplace(Irregular):
    """Location `mu` and squared scale `sigma2`."""

    name = "laplace"
    parameters = Normal.parameters
    kinked = True

    def logpdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return -0.5 * np.log(4 * sigma2) - np.abs(y - mu) / np.sqrt(sigma2)

    def information(self, mu: Value, sigma2: Value) -> list[list[Value]]:
        return [[1 / sigma2], [0, 0.25 / sigma2**2]]

    def deviation(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        tail = 0.5 * np.exp(-np.abs(y - mu) / np.sqrt(sigma2))
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value) -> Value:
        return mu - np.sign(p - 0.5) * np.sqrt(sigma2) * np.log(2 * np.minimum(p, 1 - p))

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return mu

    def var(self, mu: Value, sigma2: Value) -> Value:
        return 2 * sigma2

    def guess(self, y: Array) -> list[float]:
        centre = float(np.median(y))
        return [centre, np.abs(y - centre).mean() ** 2 or spread_of(y)]
