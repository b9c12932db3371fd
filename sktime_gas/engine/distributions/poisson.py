"""The Poisson family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import Symbolic


def draw_poisson(rng: np.random.Generator, size: int, rate: Value) -> Value:
    """Draw Poisson counts, as floats, at rates beyond the range of NumPy's integers too."""
    if isinstance(rate, Symbolic):  # the compiled sampler takes any rate
        return rng.poisson(rate, size)  # type: ignore[call-overload]
    if np.all(rate < 1e15):
        return rng.poisson(rate, size).astype(float)
    huge = np.rint(rate + np.sqrt(rate) * rng.standard_normal(size))
    return np.where(rate < 1e15, rng.poisson(np.where(rate < 1e15, rate, 0.0), size), huge)


def positive_mean(y: Array) -> Value:
    """Return the mean, or a small one if every count is zero."""
    return y.mean() or 0.5 / len(y)


class Poisson(Distribution):
    """Mean and variance `rate`."""

    name = "poisson"
    parameters = (Parameter("rate", 0),)
    support = "count"

    def logpdf(self, y: Value, rate: Value) -> Value:
        return y * np.log(rate) - rate - special.gammaln(y + 1)

    def information(self, rate: Value) -> list[list[Value]]:
        return [[1 / rate]]

    def cdf(self, y: Value, rate: Value) -> Value:
        return special.pdtr(y, rate)

    def sample(self, rng: np.random.Generator, size: int, rate: Value) -> Value:
        return draw_poisson(rng, size, rate)

    def mean(self, rate: Value) -> Value:
        return rate

    def var(self, rate: Value) -> Value:
        return rate

    def guess(self, y: Array) -> list[float]:
        return [positive_mean(y)]
