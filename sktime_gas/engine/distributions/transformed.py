"""Families that are another family on a transformed scale."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.links import Link, Log


class Transformed(Distribution):
    """The family `base` for the logarithm of y, or for another increasing `link` of it."""

    base: Distribution
    link: Link = Log()
    support = "positive"

    def log_slope(self, y: Value) -> Value:
        """Return the logarithm of the link's derivative."""
        return -np.log(y)

    def logpdf(self, y: Value, *params: Value) -> Value:
        return self.base.logpdf(self.link.forward(y), *params) + self.log_slope(y)

    def information(self, *params: Value) -> Value:
        return self.base.information(*params)

    def deviation(self, y: Value, *params: Value) -> Value:
        return self.base.deviation(self.link.forward(y), *params)

    def cdf(self, y: Value, *params: Value) -> Value:
        return self.base.cdf(self.link.forward(y), *params)

    def ppf(self, p: Value, *params: Value) -> Value:
        return self.link.inverse(self.base.ppf(p, *params))

    def sample(self, rng: np.random.Generator, size: int, *params: Value) -> Value:
        return self.link.inverse(self.base.sample(rng, size, *params))

    def guess(self, y: Array) -> list[float]:
        return list(self.base.guess(self.link.forward(y)))

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return self.base.search_limits(self.link.forward(y))
