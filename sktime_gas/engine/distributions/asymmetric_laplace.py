"""A two-piece Laplace."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, Parameter
from sktime_gas.engine.distributions.laplace import Laplace

_LAPLACE = Laplace()


class AsymmetricLaplace(Irregular):
    """A Laplace stretched by 1 + `skew` above its mode `mu` and by 1 - `skew` below.

    The mode is the quantile at the level (1 - `skew`) / 2.
    """

    name = "asymmetric_laplace"
    parameters = (*_LAPLACE.parameters, Parameter("skew", -1, 1, role="shape"))
    kinked = True

    def logpdf(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        return _LAPLACE.logpdf((y - mu) / (1 + skew * np.sign(y - mu)), 0.0, sigma2)

    def information(self, mu: Value, sigma2: Value, skew: Value) -> list[list[Value]]:
        gain = 1 / (1 - skew**2)
        return [[gain / sigma2], [0, 0.25 / sigma2**2], [gain / np.sqrt(sigma2), 0, 2 * gain]]

    def deviation(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        stretch = np.where(y < mu, 1 - skew, 1 + skew)
        tail = stretch / 2 * np.exp(-np.abs(y - mu) / (stretch * np.sqrt(sigma2)))
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        below = p < (1 - skew) / 2
        stretch = np.where(below, 1 - skew, 1 + skew)
        depth = stretch * np.sqrt(sigma2) * np.log(2 * np.where(below, p, 1 - p) / stretch)
        return mu + np.where(below, depth, -depth)

    def mean(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return mu + 2 * skew * np.sqrt(sigma2)

    def var(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return 2 * sigma2 * (1 + skew**2)

    def guess(self, y: Array) -> list[float]:
        """Find the best mode among the observations, since a search cannot follow the corners."""
        ordered, n = np.sort(y - np.median(y)), len(y)
        below = np.maximum(np.arange(1, n + 1) * ordered - ordered.cumsum(), 0)
        left, right = np.sqrt([below, np.maximum(below + ordered.sum() - n * ordered, 0)]) / n**0.5
        width = np.where((left > 0) & (right > 0), left + right, np.inf)
        if np.isinf(width[best := width.argmin()]):
            return [*_LAPLACE.guess(y), 0.0]
        skew = np.clip((right[best] - left[best]) / width[best], -0.95, 0.95)
        return [np.median(y) + ordered[best], width[best] ** 4 / 4, skew]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"skew": (-0.99, 0.99)}
