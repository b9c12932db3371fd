"""The negative binomial family: by mean, and by trials."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.derived import ReparametrizedFamily
from sktime_gas.engine.distributions.poisson import draw_poisson, positive_mean
from sktime_gas.engine.distributions.special import SplineTable, series

_NODES = 160


def _information_term(index: Value, mean: Value, r: Value) -> Value:
    """Return one node of an integral over the generating function, in log t.

    The usual sum over the counts would take as many terms as the mean is large.
    """
    first = np.log(3e-4 / (mean / r + mean + r + 1))
    width = (np.log(40 / r) - first) / (_NODES - 1)
    t = np.exp(first + width * index)
    w = -np.expm1(-t)
    gap = np.expm1(-mean * t) - t / w * np.expm1(-r * np.log1p(mean * w / r))
    return width * t * np.exp(-r * t) * gap


def _nearly_poisson(mean: Value, r: Value) -> tuple[Value, Value]:
    """Return the information's limit as r or r / mean grows, and its relative error's order."""
    share = mean / (mean + r)
    return share * share / (2 * r * (r + 1)), share / (r + 1)


def _correction(log_ratio: Array, log_r: Array) -> Array:
    mean, r = np.exp(log_ratio + log_r), np.exp(log_r)
    limit, order = _nearly_poisson(mean, r)
    return np.log(series(_information_term, _NODES, mean, r) / limit) / order


_CORRECTION = SplineTable(_correction, np.arange(-6, 36, 0.25), np.arange(-14, 6.1, 0.25))


def size_information(mean: Value, r: Value) -> Value:
    """Return the information about r = 1 / dispersion when the mean is held."""
    limit, order = _nearly_poisson(mean, r)
    return limit * np.exp(order * _CORRECTION(np.log(mean / r), np.log(r)))


class NegativeBinomialMean(Distribution):
    """Mean `mean` and variance `mean` + `dispersion` * `mean`^2."""

    name = "negative_binomial_mean"
    parameters = (Parameter("mean", 0), Parameter("dispersion", 0, role="spread"))
    support = "count"

    def logpdf(self, y: Value, mean: Value, dispersion: Value) -> Value:
        r = 1 / dispersion
        log_binomial = special.gammaln(y + r) - special.gammaln(r) - special.gammaln(y + 1)
        return log_binomial - y * np.log1p(r / mean) - r * np.log1p(dispersion * mean)

    def information(self, mean: Value, dispersion: Value) -> list[list[Value]]:
        own = size_information(mean, 1 / dispersion) / dispersion**4
        return [[1 / self.var(mean, dispersion)], [0, own]]

    def cdf(self, y: Value, mean: Value, dispersion: Value) -> Value:
        return special.betainc(1 / dispersion, y + 1, 1 / (1 + dispersion * mean))

    def sample(self, rng: np.random.Generator, size: int, mean: Value, dispersion: Value) -> Value:
        return draw_poisson(rng, size, mean * dispersion * rng.standard_gamma(1 / dispersion, size))

    def mean(self, mean: Value, dispersion: Value) -> Value:
        return mean

    def var(self, mean: Value, dispersion: Value) -> Value:
        return mean * (1 + dispersion * mean)

    def guess(self, y: Array) -> list[float]:
        mean = positive_mean(y)
        return [mean, max(y.var() / mean - 1, 0.1) / mean]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"dispersion": (1e-3 / max(y.mean(), 1.0), 1e4)}  # 0.1% above Poisson's variance


class NegativeBinomial(ReparametrizedFamily):
    """Failures before success number `r`, each try succeeding with probability `p`."""

    name = "negative_binomial"
    base = NegativeBinomialMean()
    parameters = (Parameter("r", 0), Parameter("p", 0, 1))
    support = "count"

    def to_base(self, r: Value, p: Value) -> Value:
        return r * (1 - p) / p, 1 / r

    def information(self, r: Value, p: Value) -> list[list[Value]]:
        own = size_information(r * (1 - p) / p, r) + (1 - p) / r
        return [[own], [-1 / p, r / (p**2 * (1 - p))]]

    def guess(self, y: Array) -> list[float]:
        mean, dispersion = self.base.guess(y)
        return [1 / dispersion, 1 / (1 + dispersion * mean)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        least, most = self.base.search_limits(y)["dispersion"]
        return {"r": (1 / most, 1 / least)}
