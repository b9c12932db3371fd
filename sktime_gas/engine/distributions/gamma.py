"""The gamma family by shape or by mean, and the exponential and generalized gamma."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.derived import ReparametrizedFamily
from sktime_gas.engine.distributions.special import trigamma
from sktime_gas.engine.distributions.survival import Weibull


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


class GammaMean(ReparametrizedFamily):
    """Mean `mean` and variance `mean`^2 / `shape`."""

    name = "gamma_mean"
    base = Gamma()
    parameters = (Parameter("mean", 0), Parameter("shape", 0, role="spread"))
    support = "positive"

    def to_base(self, mean: Value, shape: Value) -> Value:
        return shape, mean / shape

    def information(self, mean: Value, shape: Value) -> list[list[Value]]:
        return [[shape / mean**2], [0, trigamma(shape) - 1 / shape]]

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), self.base.guess(y)[0]]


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
