"""The Weibull family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter


class Weibull(Distribution):
    """Survival function exp(-(y / `scale`)^`shape`)."""

    name = "weibull"
    parameters = (Parameter("scale", 0), Parameter("shape", 0, role="spread"))
    support = "positive"

    def logpdf(self, y: Value, scale: Value, shape: Value) -> Value:
        z = shape * (np.log(y) - np.log(scale))
        return np.log(shape) - np.log(y) + z - np.exp(z)

    def information(self, scale: Value, shape: Value) -> list[list[Value]]:
        shift = 1 - np.euler_gamma
        return [[(shape / scale) ** 2], [-shift / scale, (shift**2 + np.pi**2 / 6) / shape**2]]

    def cdf(self, y: Value, scale: Value, shape: Value) -> Value:
        return -np.expm1(-((y / scale) ** shape))

    def ppf(self, p: Value, scale: Value, shape: Value) -> Value:
        return scale * (-np.log1p(-p)) ** (1 / shape)

    def mean(self, scale: Value, shape: Value) -> Value:
        return scale * special.gamma(1 + 1 / shape)

    def var(self, scale: Value, shape: Value) -> Value:
        ratio = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return self.mean(scale, shape) ** 2 * np.expm1(ratio)

    def guess(self, y: Array) -> list[float]:
        logs = np.log(y)
        shape = np.pi / np.sqrt(6 * max(logs.var(), 1e-12))
        return [np.exp((special.logsumexp(shape * logs) - np.log(len(y))) / shape), shape]
