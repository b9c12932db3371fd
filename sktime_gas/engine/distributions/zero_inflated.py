"""Families that are another family with extra zeros."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.traits import probability

ZERO_SHARE = Parameter("p_zero", 0, 1)


class ZeroInflated(Distribution):
    """Zero with probability `p_zero`, the last parameter, and else a draw from `base`."""

    base: Distribution

    def logpdf(self, y: Value, *params: Value) -> Value:
        *inner, p = params
        drawn = np.log1p(-p) + self.base.logpdf(y, *inner)
        return np.where(y == 0, np.logaddexp(np.log(p), drawn), drawn)

    def inflate(self, information: Value, p: Value, log_zero: Value, zero_score: Value) -> Value:
        """Return the information from the base's, its log mass at zero and its score there."""
        base_zero = np.exp(log_zero)
        zero = p + (1 - p) * base_zero
        lost = p * (1 - p) * base_zero / zero
        rows = [
            [(1 - p) * entry - lost * zero_score[i] * zero_score[j] for j, entry in enumerate(row)]
            for i, row in enumerate(information)
        ]
        own = -np.expm1(log_zero) / ((1 - p) * zero)
        return [*rows, [*(base_zero * score / zero for score in zero_score), own]]

    def cdf(self, y: Value, *params: Value) -> Value:
        *inner, p = params
        return p * (y >= 0) + (1 - p) * probability(self.base, y, *inner)

    def sample(self, rng: np.random.Generator, size: int, *params: Value) -> Value:
        *inner, p = params
        return np.where(rng.random(size) < p, 0.0, self.base.sample(rng, size, *inner))

    def mean(self, *params: Value) -> Value:
        *inner, p = params
        return (1 - p) * self.base.mean(*inner)

    def var(self, *params: Value) -> Value:
        *inner, p = params
        return (1 - p) * (self.base.var(*inner) + p * self.base.mean(*inner) ** 2)

    def guess(self, y: Array) -> list[float]:
        others = y[y != 0] if y.any() else np.ones(1)
        return [*self.base.guess(others), np.clip(np.mean(y == 0), 0.02, 0.98)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return self.base.search_limits(y) | {"p_zero": (1e-5, 1 - 1e-5)}
