"""Families that are another family with other parameters."""

from abc import abstractmethod

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.base import Distribution


class Reparametrized(Distribution):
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
