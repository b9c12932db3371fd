"""Families that are another family with other parameters, or on another scale."""

from abc import abstractmethod

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.links import Link, Log


class ReparametrizedFamily(Distribution):
    """The family `base` at the parameters that `to_base` gives."""

    base: Distribution

    @abstractmethod
    def to_base(self, *params: Value) -> Value:
        """Return the base family's parameters."""

    def logpdf(self, y: Value, *params: Value) -> Value:
        return self.base.logpdf(y, *self.to_base(*params))

    def cdf(self, y: Value, *params: Value) -> Value:
        return self.base.cdf(y, *self.to_base(*params))

    def ppf(self, p: Value, *params: Value) -> Value:
        return self.base.ppf(p, *self.to_base(*params))

    def sample(self, rng: np.random.Generator, size: int, *params: Value) -> Value:
        return self.base.sample(rng, size, *self.to_base(*params))

    def mean(self, *params: Value) -> Value:
        return self.base.mean(*self.to_base(*params))

    def var(self, *params: Value) -> Value:
        return self.base.var(*self.to_base(*params))


class TransformedFamily(Distribution):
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
