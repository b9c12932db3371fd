"""Two-piece families: a symmetric family whose halves are stretched apart."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Irregular, LocationFamily, Parameter

SKEW = Parameter("skew", -1, 1, role="shape")
SKEW_LIMITS = (-0.99, 0.99)


class TwoPiece(LocationFamily, Irregular):
    """`base`, stretched by 1 + skew above its mode and by 1 - skew below. The skew comes last."""

    base: Distribution

    def mode(self, mu: Value, *others: Value) -> Value:
        """Return where the halves meet."""
        return mu

    def logpdf(self, y: Value, *params: Value) -> Value:
        _, *shape, skew = params
        error = y - self.mode(*params)
        return self.base.logpdf(error / (1 + skew * np.sign(error)), 0.0, *shape)

    def cdf(self, y: Value, *params: Value) -> Value:
        _, *shape, skew = params
        error = y - self.mode(*params)
        stretch = np.where(error < 0, 1 - skew, 1 + skew)
        tail = stretch * self.base.cdf(-np.abs(error) / stretch, 0.0, *shape)
        return np.where(error < 0, tail, 1 - tail)

    def ppf(self, p: Value, *params: Value) -> Value:
        _, *shape, skew = params
        below = p < (1 - skew) / 2
        stretch = np.where(below, 1 - skew, 1 + skew)
        offset = stretch * self.base.ppf(np.where(below, p, 1 - p) / stretch, 0.0, *shape)
        return self.mode(*params) + np.where(below, offset, -offset)

    def sample(self, rng: np.random.Generator, size: int, *params: Value) -> Value:
        _, *shape, skew = params
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        return self.mode(*params) + stretch * np.abs(self.base.sample(rng, size, 0.0, *shape))

    def guess(self, y: Array) -> list[float]:
        return [*self.base.guess(y), 0.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"skew": SKEW_LIMITS}
