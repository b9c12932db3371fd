"""The normal family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter, spread_of


class Normal(Distribution):
    """Mean `mu` and variance `sigma2`."""

    name = "normal"
    parameters = (Parameter("mu"), Parameter("sigma2", 0, role="spread"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return -0.5 * (np.log(2 * np.pi * sigma2) + (y - mu) ** 2 / sigma2)

    def information(self, mu: Value, sigma2: Value) -> list[list[Value]]:
        return [[1 / sigma2], [0, 0.5 / sigma2**2]]

    def deviation(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return special.ndtr((y - mu) / np.sqrt(sigma2))

    def ppf(self, p: Value, mu: Value, sigma2: Value) -> Value:
        return mu + np.sqrt(sigma2) * special.ndtri(p)

    def sample(self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value) -> Value:
        return mu + np.sqrt(sigma2) * rng.standard_normal(size)

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return mu

    def var(self, mu: Value, sigma2: Value) -> Value:
        return sigma2

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), spread_of(y)]
