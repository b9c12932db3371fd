"""The beta family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter, spread_of
from sktime_gas.engine.distributions.special import trigamma


class Beta(Distribution):
    """Mean `alpha` / (`alpha` + `beta`)."""

    name = "beta"
    parameters = (Parameter("alpha", 0), Parameter("beta", 0))
    support = "unit"

    def logpdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        return (alpha - 1) * np.log(y) + (beta - 1) * np.log1p(-y) - special.betaln(alpha, beta)

    def information(self, alpha: Value, beta: Value) -> list[list[Value]]:
        both = trigamma(alpha + beta)
        return [[trigamma(alpha) - both], [-both, trigamma(beta) - both]]

    def cdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        return special.betainc(alpha, beta, y)

    def ppf(self, p: Value, alpha: Value, beta: Value) -> Value:
        return special.betaincinv(alpha, beta, p)

    def sample(self, rng: np.random.Generator, size: int, alpha: Value, beta: Value) -> Value:
        return rng.beta(alpha, beta, size)

    def mean(self, alpha: Value, beta: Value) -> Value:
        return alpha / (alpha + beta)

    def var(self, alpha: Value, beta: Value) -> Value:
        return alpha * beta / ((alpha + beta) ** 2 * (alpha + beta + 1))

    def guess(self, y: Array) -> list[float]:
        mean = y.mean()
        precision = np.clip(mean * (1 - mean) / spread_of(y) - 1, 0.1, 1e9)
        return [mean * precision, (1 - mean) * precision]
