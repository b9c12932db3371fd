"""A two-piece skewed normal."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, Parameter
from sktime_gas.engine.distributions.normal import Normal

_NORMAL = Normal()
_SHIFT = np.sqrt(8 / np.pi)  # from the mode to the mean, per unit of skew and of scale


def _mode(mu: Value, sigma2: Value, skew: Value) -> Value:
    return mu - skew * np.sqrt(sigma2) * _SHIFT


class SkewNormal(Irregular):
    """A normal stretched by 1 + `skew` above its mode and by 1 - `skew` below, with mean `mu`.

    Unlike that of Azzalini's skew normal, its information stays regular where the skew is 0.
    """

    name = "skew_normal"
    parameters = (*_NORMAL.parameters, Parameter("skew", -1, 1, role="shape"))
    kinked = True  # the score is, and passes that on to the likelihood when `mu` moves

    def logpdf(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        error = y - _mode(mu, sigma2, skew)
        return _NORMAL.logpdf(error / (1 + skew * np.sign(error)), 0.0, sigma2)

    def information(self, mu: Value, sigma2: Value, skew: Value) -> list[list[Value]]:
        location = 1 / (sigma2 * (1 - skew**2))
        drift = -skew / np.sqrt(sigma2) * (_SHIFT / 2)  # of the mode with sigma2
        return [
            [location],
            [drift * location, 0.5 / sigma2**2 + drift**2 * location],
            [0, 0, (3 - _SHIFT**2) / (1 - skew**2)],
        ]

    def deviation(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        error = y - _mode(mu, sigma2, skew)
        stretch = np.where(error < 0, 1 - skew, 1 + skew)
        tail = stretch * special.ndtr(-np.abs(error) / (stretch * np.sqrt(sigma2)))
        return np.where(error < 0, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, skew: Value) -> Value:
        below = p < (1 - skew) / 2
        stretch = np.where(below, 1 - skew, 1 + skew)
        depth = stretch * np.sqrt(sigma2) * special.ndtri(np.where(below, p, 1 - p) / stretch)
        return _mode(mu, sigma2, skew) + np.where(below, depth, -depth)

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, skew: Value
    ) -> Value:
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        depth = np.sqrt(sigma2) * np.abs(rng.standard_normal(size))
        return _mode(mu, sigma2, skew) + stretch * depth

    def mean(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return mu

    def var(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return sigma2 * (1 + (3 - _SHIFT**2) * skew**2)

    def guess(self, y: Array) -> list[float]:
        return [*_NORMAL.guess(y), 0.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"skew": (-0.99, 0.99)}
