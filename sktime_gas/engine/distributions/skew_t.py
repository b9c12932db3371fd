"""A two-piece skewed t."""

import numpy as np

from sktime_gas.engine.common import Array, Value
from sktime_gas.engine.distributions.base import (
    Distribution,
    Parameter,
)
from sktime_gas.engine.distributions.student_t import StudentT

_T = StudentT()


def _mean_size(nu: Value) -> Value:
    """Return E|T| for a standard t, which needs nu > 1."""
    return 2 * nu * np.exp(_log_peak(nu)) / (nu - 1)


def _log_peak(nu: Value) -> Value:
    return _T.logpdf(0.0, 0.0, 1.0, nu)


class SkewT(Distribution):
    """A t with mode `mu`, stretched by 1 + `skew` above the mode and by 1 - `skew` below it."""

    name = "skew_t"
    parameters = (*_T.parameters, Parameter("skew", -1, 1, role="shape"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return _T.logpdf((y - mu) / (1 + skew * np.sign(y - mu)), 0.0, sigma2, nu)

    def information(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> list[list[Value]]:
        [location], scale, tails = _T.information(mu, sigma2, nu)
        common = (nu + 1) / ((nu + 3) * (1 - skew**2))
        cross = 4 * np.exp(_log_peak(nu)) * common / np.sqrt(sigma2)
        return [[location / (1 - skew**2)], scale, tails, [cross, 0, 0, 3 * common]]

    def deviation(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return y - mu

    def cdf(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        stretch = np.where(y < mu, 1 - skew, 1 + skew)
        tail = stretch * _T.cdf(-np.abs(y - mu) / stretch, 0.0, sigma2, nu)
        return np.where(y < mu, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        below = p < (1 - skew) / 2
        stretch = np.where(below, 1 - skew, 1 + skew)
        depth = stretch * _T.ppf(np.where(below, p, 1 - p) / stretch, 0.0, sigma2, nu)
        return np.where(below, mu + depth, mu - depth)

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, nu: Value, skew: Value
    ) -> Value:
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        return mu + stretch * np.abs(_T.sample(rng, size, 0.0, sigma2, nu))

    def mean(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return _T.mean(mu + 2 * skew * np.sqrt(sigma2) * _mean_size(nu), sigma2, nu)

    def var(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        shift = np.where(nu > 2, 2 * skew * _mean_size(nu), 0.0)
        return (1 + 3 * skew**2) * _T.var(mu, sigma2, nu) - sigma2 * shift**2

    def guess(self, y: Array) -> list[float]:
        return [*_T.guess(y), 0.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return _T.search_limits(y) | {"skew": (-0.99, 0.99)}
