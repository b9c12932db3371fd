"""The Laplace family, its asymmetric form, and the generalized error family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, LocationFamily, Parameter, spread_of
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.special import trigamma
from sktime_gas.engine.distributions.two_piece import SKEW, TwoPiece


class Laplace(LocationFamily, Irregular):
    """Location `mu` and squared scale `sigma2`."""

    name = "laplace"
    parameters = Normal.parameters
    kinked = True

    def logpdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return -0.5 * np.log(4 * sigma2) - np.abs(y - mu) / np.sqrt(sigma2)

    def information(self, mu: Value, sigma2: Value) -> list[list[Value]]:
        return [[1 / sigma2], [0, 0.25 / sigma2**2]]

    def cdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        tail = 0.5 * np.exp(-np.abs(y - mu) / np.sqrt(sigma2))
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value) -> Value:
        return mu - np.sign(p - 0.5) * np.sqrt(sigma2) * np.log(2 * np.minimum(p, 1 - p))

    def var(self, mu: Value, sigma2: Value) -> Value:
        return 2 * sigma2

    def guess(self, y: Array) -> list[float]:
        centre = float(np.median(y))
        return [centre, np.abs(y - centre).mean() ** 2 or spread_of(y)]


class AsymmetricLaplace(TwoPiece):
    """A Laplace stretched by 1 + `skew` above its mode `mu` and by 1 - `skew` below.

    The mode is the quantile at the level (1 - `skew`) / 2.
    """

    name = "asymmetric_laplace"
    base = Laplace()
    parameters = (*base.parameters, SKEW)
    kinked = True

    def information(self, mu: Value, sigma2: Value, skew: Value) -> list[list[Value]]:
        ratio = 1 / (1 - skew**2)
        return [[ratio / sigma2], [0, 0.25 / sigma2**2], [ratio / np.sqrt(sigma2), 0, 2 * ratio]]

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
            return [*self.base.guess(y), 0.0]
        skew = np.clip((right[best] - left[best]) / width[best], -0.95, 0.95)
        return [np.median(y) + ordered[best], width[best] ** 4 / 4, skew]


class GeneralizedError(LocationFamily):
    """Density proportional to exp(-|z|^`nu`), with z = (y - `mu`) / sqrt(`sigma2`)."""

    name = "ged"
    parameters = (*Normal.parameters, Parameter("nu", 0, role="shape"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        square = (y - mu) ** 2 / sigma2 + 1e-40  # keeps the derivatives finite at y = mu
        return -0.5 * np.log(4 * sigma2) - special.gammaln(1 + 1 / nu) - square ** (nu / 2)

    def information(self, mu: Value, sigma2: Value, nu: Value) -> list[list[Value]]:
        location = nu**2 * np.exp(special.gammaln(2 - 1 / nu) - special.gammaln(1 / nu)) / sigma2
        a = 1 + 1 / nu
        shift = 1 + special.digamma(a)
        return [
            [np.where(nu > 0.5, location, np.nan)],
            [0, nu / (4 * sigma2**2)],
            [0, -shift / (2 * nu * sigma2), (a * trigamma(a) + shift**2 - 1) / nu**3],
        ]

    def cdf(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        tail = 0.5 * special.gammaincc(1 / nu, ((y - mu) ** 2 / sigma2) ** (nu / 2))
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        distance = special.gammainccinv(1 / nu, 2 * np.minimum(p, 1 - p)) ** (1 / nu)
        return mu + np.sign(p - 0.5) * np.sqrt(sigma2) * distance

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, nu: Value
    ) -> Value:
        radius = rng.standard_gamma(1 + 1 / nu, size) ** (1 / nu)
        return mu + np.sqrt(sigma2) * radius * rng.uniform(-1, 1, size)

    def var(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return sigma2 * special.poch(1 / nu, 2 / nu)

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), 1.35 * spread_of(y), 1.5]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": (0.55, 20.0)}
