"""The generalized error family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter, spread_of
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.special import trigamma


class GeneralizedError(Distribution):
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

    def deviation(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        tail = 0.5 * special.gammaincc(1 / nu, ((y - mu) ** 2 / sigma2) ** (nu / 2))
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        size = special.gammainccinv(1 / nu, 2 * np.minimum(p, 1 - p)) ** (1 / nu)
        return mu + np.sign(p - 0.5) * np.sqrt(sigma2) * size

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, nu: Value
    ) -> Value:
        reach = rng.standard_gamma(1 + 1 / nu, size) ** (1 / nu)
        return mu + np.sqrt(sigma2) * reach * rng.uniform(-1, 1, size)

    def mean(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return mu

    def var(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return sigma2 * special.poch(1 / nu, 2 / nu)

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), 1.35 * spread_of(y), 1.5]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": (0.55, 20.0)}
