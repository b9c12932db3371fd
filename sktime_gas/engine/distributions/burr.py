"""The Burr type XII family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma


class Burr(Distribution):
    """Survival function (1 + (y / `scale`)^`power`)^-`tail`."""

    name = "burr"
    parameters = (
        Parameter("scale", 0),
        Parameter("power", 0, role="shape"),
        Parameter("tail", 0, role="shape"),
    )
    support = "positive"

    def logpdf(self, y: Value, scale: Value, power: Value, tail: Value) -> Value:
        z = power * (np.log(y) - np.log(scale))
        return np.log(power) + np.log(tail) - np.log(y) + z - (tail + 1) * np.logaddexp(0.0, z)

    def information(self, scale: Value, power: Value, tail: Value) -> list[list[Value]]:
        gap = 1 - np.euler_gamma - special.digamma(tail + 1)
        share = tail / (tail + 2)
        own = 1 + share * (gap**2 + np.pi**2 / 6 - 1 + trigamma(tail + 1))
        return [
            [share * (power / scale) ** 2],
            [-share * gap / scale, own / power**2],
            [-power / (scale * (tail + 1)), (gap + 1 / tail) / (power * (tail + 1)), 1 / tail**2],
        ]

    def cdf(self, y: Value, scale: Value, power: Value, tail: Value) -> Value:
        return -np.expm1(-tail * np.log1p((y / scale) ** power))

    def ppf(self, p: Value, scale: Value, power: Value, tail: Value) -> Value:
        return scale * np.expm1(-np.log1p(-p) / tail) ** (1 / power)

    def _moment(self, order: int, power: Value, tail: Value) -> Value:
        finite = tail * special.beta(tail - order / power, 1 + order / power)
        return np.where(power * tail > order, finite, np.inf)

    def mean(self, scale: Value, power: Value, tail: Value) -> Value:
        return scale * self._moment(1, power, tail)

    def var(self, scale: Value, power: Value, tail: Value) -> Value:
        spread = self._moment(2, power, tail) - self._moment(1, power, tail) ** 2
        return scale**2 * np.where(power * tail > 2, spread, np.inf)

    def guess(self, y: Array) -> list[float]:
        logs = np.log(y)
        return [np.exp(logs.mean()), np.pi / np.sqrt(3 * max(logs.var(), 1e-12)), 1.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"tail": (0.02, 200.0)}  # the Weibull is the limit of a growing tail
