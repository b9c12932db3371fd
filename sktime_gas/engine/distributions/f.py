"""Snedecor's F with a scale, as for realized variances."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter, spread_of
from sktime_gas.engine.distributions.special import trigamma


class ScaledF(Distribution):
    """`scale` times an F with `nu1` and `nu2` degrees of freedom. `nu2` sets the upper tail."""

    name = "f"
    parameters = (
        Parameter("scale", 0),
        Parameter("nu1", 0, role="shape"),
        Parameter("nu2", 0, role="shape"),
    )
    support = "positive"

    def logpdf(self, y: Value, scale: Value, nu1: Value, nu2: Value) -> Value:
        odds, a, b = y / scale * nu1 / nu2, nu1 / 2, nu2 / 2
        return a * np.log(odds) - (a + b) * np.log1p(odds) - np.log(y) - special.betaln(a, b)

    def information(self, scale: Value, nu1: Value, nu2: Value) -> list[list[Value]]:
        a, b = nu1 / 2, nu2 / 2
        own, both = a * b / (a + b + 1), trigamma(a + b)
        by_a, by_b = b / (a + b) - own / a, own / b - a / (a + b)
        return [
            [own / scale**2],
            [by_a / (2 * scale), (trigamma(a) - both - (by_a + b / (a + b)) / a) / 4],
            [
                by_b / (2 * scale),
                (2 / (a + b) - 1 / (a + b + 1) - both) / 4,
                (trigamma(b) - both + (by_b - a / (a + b)) / b) / 4,
            ],
        ]

    def cdf(self, y: Value, scale: Value, nu1: Value, nu2: Value) -> Value:
        return special.fdtr(nu1, nu2, y / scale)

    def ppf(self, p: Value, scale: Value, nu1: Value, nu2: Value) -> Value:
        # Each tail is inverted from its own end, where the beta's quantile keeps its precision.
        low, high = (
            special.betaincinv(nu1 / 2, nu2 / 2, p),
            special.betaincinv(nu2 / 2, nu1 / 2, 1 - p),
        )
        return scale * nu2 / nu1 * np.where(low < 0.5, low / (1 - low), (1 - high) / high)

    def sample(
        self, rng: np.random.Generator, size: int, scale: Value, nu1: Value, nu2: Value
    ) -> Value:
        ratio = rng.standard_gamma(nu1 / 2, size) / rng.standard_gamma(nu2 / 2, size)
        return scale * nu2 / nu1 * ratio

    def mean(self, scale: Value, nu1: Value, nu2: Value) -> Value:
        return scale * nu2 / np.maximum(nu2 - 2, 0.0)

    def var(self, scale: Value, nu1: Value, nu2: Value) -> Value:
        relative = 2 * (nu1 + nu2 - 2) / (nu1 * np.maximum(nu2 - 4, 0.0))
        return np.where(nu2 > 4, self.mean(scale, nu1, nu2) ** 2 * relative, np.inf)

    def guess(self, y: Array) -> list[float]:
        nu = float(np.clip(1 + 4 / spread_of(np.log(y)), 1, 1e5))  # from the variance of log y
        return [np.exp(np.log(y).mean()), nu, nu]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(["nu1", "nu2"], (0.1, max(1e3, 100 * self.guess(y)[1])))
