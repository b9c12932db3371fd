"""The normal family, and those of its logarithm, its logit and its two-piece form."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import LocationFamily, Parameter, spread_of
from sktime_gas.engine.distributions.derived import TransformedFamily
from sktime_gas.engine.distributions.two_piece import SKEW, TwoPiece
from sktime_gas.engine.links import Logit

# The trapezoid rule in the normal variable: the moments have no closed form.
_NODES = np.linspace(-7, 7, 57)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Normal(LocationFamily):
    """Mean `mu` and variance `sigma2`."""

    name = "normal"
    parameters = (Parameter("mu"), Parameter("sigma2", 0, role="spread"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return -0.5 * (np.log(2 * np.pi * sigma2) + (y - mu) ** 2 / sigma2)

    def information(self, mu: Value, sigma2: Value) -> list[list[Value]]:
        return [[1 / sigma2], [0, 0.5 / sigma2**2]]

    def cdf(self, y: Value, mu: Value, sigma2: Value) -> Value:
        return special.ndtr((y - mu) / np.sqrt(sigma2))

    def ppf(self, p: Value, mu: Value, sigma2: Value) -> Value:
        return mu + np.sqrt(sigma2) * special.ndtri(p)

    def sample(self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value) -> Value:
        return mu + np.sqrt(sigma2) * rng.standard_normal(size)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return sigma2

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), spread_of(y)]


class LogNormal(TransformedFamily):
    """log y is normal with mean `mu` and variance `sigma2`."""

    name = "lognormal"
    base = Normal()
    parameters = base.parameters

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return np.exp(mu + sigma2 / 2)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return np.expm1(sigma2) * np.exp(2 * mu + sigma2)


def _logitnormal_moment(mu: Value, sigma2: Value, centre: Value, power: int) -> Value:
    sd = np.sqrt(sigma2)
    terms = ((special.expit(mu + sd * node) - centre) ** power for node in _NODES)
    return sum(weight * term for weight, term in zip(_WEIGHTS, terms, strict=True))


class LogitNormal(TransformedFamily):
    """logit y is normal with mean `mu` and variance `sigma2`."""

    name = "logitnormal"
    base = Normal()
    link = Logit()
    parameters = base.parameters
    support = "unit"

    def log_slope(self, y: Value) -> Value:
        return -np.log(y * (1 - y))

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return _logitnormal_moment(mu, sigma2, 0.0, 1)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return _logitnormal_moment(mu, sigma2, self.mean(mu, sigma2), 2)


_SHIFT = np.sqrt(8 / np.pi)  # from the mode to the mean, per unit of skew and of scale


class SkewNormal(TwoPiece):
    """A normal stretched by 1 + `skew` above its mode and by 1 - `skew` below, with mean `mu`.

    Unlike that of Azzalini's skew normal, its information stays regular where the skew is 0.
    """

    name = "skew_normal"
    base = Normal()
    parameters = (*base.parameters, SKEW)
    kinked = True  # the score is, and passes that on to the likelihood when `mu` moves

    def mode(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return mu - skew * np.sqrt(sigma2) * _SHIFT

    def information(self, mu: Value, sigma2: Value, skew: Value) -> list[list[Value]]:
        location = 1 / (sigma2 * (1 - skew**2))
        d_mode = -skew / np.sqrt(sigma2) * (_SHIFT / 2)  # the mode's derivative by sigma2
        return [
            [location],
            [d_mode * location, 0.5 / sigma2**2 + d_mode**2 * location],
            [0, 0, (3 - _SHIFT**2) / (1 - skew**2)],
        ]

    def var(self, mu: Value, sigma2: Value, skew: Value) -> Value:
        return sigma2 * (1 + (3 - _SHIFT**2) * skew**2)
