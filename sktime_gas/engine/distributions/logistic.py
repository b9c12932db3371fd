"""The logistic family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import LocationFamily
from sktime_gas.engine.distributions.laplace import Laplace
from sktime_gas.engine.distributions.normal import Normal


class Logistic(LocationFamily):
    """Location `mu` and squared scale `sigma2`."""

    name = "logistic"
    parameters = Normal.parameters

    def logpdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        z = (y - mu) / np.sqrt(sigma2)
        return z - 2 * np.logaddexp(0.0, z) - 0.5 * np.log(sigma2)

    def information(self, mu: Value, sigma2: Value) -> list[list[Value]]:
        return [[1 / (3 * sigma2)], [0, (3 + np.pi**2) / (36 * sigma2**2)]]

    def cdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return special.expit((y - mu) / np.sqrt(sigma2))

    def ppf(self, p: Value, mu: Value, sigma2: Value) -> Value:
        return mu + np.sqrt(sigma2) * special.logit(p)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return sigma2 * np.pi**2 / 3

    def guess(self, y: Array) -> list[float]:
        centre, laplace_spread = Laplace().guess(y)
        return [centre, laplace_spread / np.log(4) ** 2]
