"""A two-piece skewed t."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, Parameter
from sktime_gas.engine.distributions.student_t import NU_LIMITS, StudentT

_T = StudentT()


def _log_peak(nu: Value) -> Value:
    return _T.logpdf(0.0, 0.0, 1.0, nu)


def _shift_per_skew(sigma2: Value, nu: Value) -> Value:
    """Return the distance from the mode to the mean, over `skew`. It needs nu > 1."""
    return np.sqrt(sigma2) * np.where(nu > 1, 4 * nu * np.exp(_log_peak(nu)) / (nu - 1), np.nan)


def _mode(mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
    return mu - skew * _shift_per_skew(sigma2, nu)


class SkewT(Irregular):
    """A t stretched by 1 + `skew` above its mode and by 1 - `skew` below, with mean `mu`.

    Holding the mean rather than the mode keeps a moving scale from moving expected returns.
    """

    name = "skew_t"
    parameters = (*_T.parameters, Parameter("skew", -1, 1, role="shape"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        error = y - _mode(mu, sigma2, nu, skew)
        return _T.logpdf(error / (1 + skew * np.sign(error)), 0.0, sigma2, nu)

    def information(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> list[list[Value]]:
        [location], scale, tails = _T.information(mu, sigma2, nu)
        common = (nu + 1) / ((nu + 3) * (1 - skew**2))
        location, cross = (
            location / (1 - skew**2),
            4 * np.exp(_log_peak(nu)) * common / np.sqrt(sigma2),
        )
        by_mode = [[location], scale, tails, [cross, 0, 0, 3 * common]]
        # The chain rule, from the mode to the mean; `drift` is how each parameter moves the mode.
        shift = _shift_per_skew(sigma2, nu)
        growth = (special.digamma((nu + 1) / 2) - special.digamma(nu / 2) + 1 / nu) / 2 - 1 / (
            nu - 1
        )
        drift = [0, -skew * shift / (2 * sigma2), -skew * shift * growth, -shift]
        return [
            [
                entry + drift[i] * by_mode[j][0] + drift[j] * (row[0] + drift[i] * location)
                for j, entry in enumerate(row)
            ]
            for i, row in enumerate(by_mode)
        ]

    def deviation(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return y - mu

    def allows(self, *params: Value) -> Value:
        return params[2] > 1

    def cdf(self, y: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        error = y - _mode(mu, sigma2, nu, skew)
        stretch = np.where(error < 0, 1 - skew, 1 + skew)
        tail = stretch * _T.cdf(-np.abs(error) / stretch, 0.0, sigma2, nu)
        return np.where(error < 0, tail, 1 - tail)

    def ppf(self, p: Value, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        below = p < (1 - skew) / 2
        stretch = np.where(below, 1 - skew, 1 + skew)
        depth = stretch * _T.ppf(np.where(below, p, 1 - p) / stretch, 0.0, sigma2, nu)
        return _mode(mu, sigma2, nu, skew) + np.where(below, depth, -depth)

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, nu: Value, skew: Value
    ) -> Value:
        stretch = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        return _mode(mu, sigma2, nu, skew) + stretch * np.abs(_T.sample(rng, size, 0.0, sigma2, nu))

    def mean(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return mu

    def var(self, mu: Value, sigma2: Value, nu: Value, skew: Value) -> Value:
        return (1 + 3 * skew**2) * _T.var(mu, sigma2, nu) - (
            skew * _shift_per_skew(sigma2, nu)
        ) ** 2

    def guess(self, y: Array) -> list[float]:
        return [*_T.guess(y), 0.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": (1.1, NU_LIMITS[1]), "skew": (-0.99, 0.99)}
