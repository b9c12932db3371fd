"""Stacy's generalized gamma family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma
from sktime_gas.engine.distributions.weibull import Weibull


class GeneralizedGamma(Distribution):
    """(y / `scale`)^`power` is gamma with shape `shape`."""

    name = "generalized_gamma"
    parameters = (
        Parameter("scale", 0),
        Parameter("shape", 0, role="shape"),
        Parameter("power", 0, role="shape"),
    )
    support = "positive"

    def logpdf(self, y: Value, scale: Value, shape: Value, power: Value) -> Value:
        z = power * (np.log(y) - np.log(scale))
        return np.log(power) - np.log(y) + shape * z - np.exp(z) - special.gammaln(shape)

    def information(self, scale: Value, shape: Value, power: Value) -> list[list[Value]]:
        psi, psi1 = special.digamma(shape), trigamma(shape)
        own = (1 + 2 * psi + shape * (psi**2 + psi1)) / power**2
        return [
            [shape * (power / scale) ** 2],
            [power / scale, psi1],
            [-(1 + shape * psi) / scale, -psi / power, own],
        ]

    def cdf(self, y: Value, scale: Value, shape: Value, power: Value) -> Value:
        return special.gammainc(shape, (y / scale) ** power)

    def ppf(self, p: Value, scale: Value, shape: Value, power: Value) -> Value:
        return scale * special.gammaincinv(shape, p) ** (1 / power)

    def sample(
        self, rng: np.random.Generator, size: int, scale: Value, shape: Value, power: Value
    ) -> Value:
        return scale * rng.standard_gamma(shape, size) ** (1 / power)

    def mean(self, scale: Value, shape: Value, power: Value) -> Value:
        return scale * special.poch(shape, 1 / power)

    def var(self, scale: Value, shape: Value, power: Value) -> Value:
        ratio = special.poch(shape + 1 / power, 1 / power) / special.poch(shape, 1 / power)
        return self.mean(scale, shape, power) ** 2 * (ratio - 1)

    def guess(self, y: Array) -> list[float]:
        scale, power = Weibull().guess(y)
        return [scale, 1.0, power]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"shape": (0.02, 200.0)}  # the lognormal is the limit of a growing shape
