"""Families that are another family with extra zeros."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter, probability
from sktime_gas.engine.distributions.gamma import GammaMean
from sktime_gas.engine.distributions.negative_binomial import NegativeBinomialMean
from sktime_gas.engine.distributions.poisson import Poisson, Skellam
from sktime_gas.engine.distributions.special import bessel_ratio

_P_ZERO = Parameter("p_zero", 0, 1)


class ZeroInflated(Distribution):
    """Zero with probability `p_zero`, the last parameter, and else a draw from `base`."""

    base: Distribution

    def logpdf(self, y: Value, *params: Value) -> Value:
        *inner, p = params
        from_base = np.log1p(-p) + self.base.logpdf(y, *inner)
        return np.where(y == 0, np.logaddexp(np.log(p), from_base), from_base)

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


class ZeroAdjustedGamma(ZeroInflated):
    """Zero with probability `p_zero`, and else gamma by `mean` and `shape`."""

    name = "zero_adjusted_gamma"
    base = GammaMean()
    parameters = (*base.parameters, _P_ZERO)
    support = "nonnegative"

    def logpdf(self, y: Value, mean: Value, shape: Value, p_zero: Value) -> Value:
        return np.where(y > 0, np.log1p(-p_zero) + self.base.logpdf(y, mean, shape), np.log(p_zero))

    def information(self, mean: Value, shape: Value, p_zero: Value) -> list[list[Value]]:
        return self.inflate(self.base.information(mean, shape), p_zero, -np.inf, [0.0, 0.0])

    def ppf(self, p: Value, mean: Value, shape: Value, p_zero: Value) -> Value:
        return self.base.ppf(np.maximum(p - p_zero, 0.0) / (1 - p_zero), mean, shape)


class ZeroInflatedPoisson(ZeroInflated):
    """Zero with probability `p_zero`, and else Poisson with mean `rate`."""

    name = "zero_inflated_poisson"
    base = Poisson()
    parameters = (*base.parameters, _P_ZERO)
    support = "count"

    def information(self, rate: Value, p_zero: Value) -> list[list[Value]]:
        return self.inflate(self.base.information(rate), p_zero, -rate, [-1.0])


class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Zero with probability `p_zero`, and else negative binomial by `mean` and `dispersion`."""

    name = "zero_inflated_negative_binomial"
    base = NegativeBinomialMean()
    parameters = (*base.parameters, _P_ZERO)
    support = "count"

    def information(self, mean: Value, dispersion: Value, p_zero: Value) -> list[list[Value]]:
        log_zero = -np.log1p(dispersion * mean) / dispersion
        by_mean = -1 / (1 + dispersion * mean)
        zero_score = [by_mean, (mean * by_mean - log_zero) / dispersion]
        return self.inflate(self.base.information(mean, dispersion), p_zero, log_zero, zero_score)


class ZeroInflatedSkellam(ZeroInflated):
    """Zero with probability `p_zero`, and else Skellam with the means `rate1` and `rate2`."""

    name = "zero_inflated_skellam"
    base = Skellam()
    parameters = (*base.parameters, _P_ZERO)
    support = "integer"

    def information(self, rate1: Value, rate2: Value, p_zero: Value) -> list[list[Value]]:
        root = np.sqrt(rate1) * np.sqrt(rate2)
        each = root * bessel_ratio(0.0, 2 * root)  # either count's mean, given that they are equal
        log_zero = self.base.logpdf(0.0, rate1, rate2)
        zero_score = [each / rate1 - 1, each / rate2 - 1]
        return self.inflate(self.base.information(rate1, rate2), p_zero, log_zero, zero_score)
