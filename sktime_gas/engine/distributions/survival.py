"""Families of durations: the Weibull, Burr type XII and Birnbaum-Saunders (fatigue life)."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma

_SMALL_SHAPE = 0.2  # below it, the Birnbaum-Saunders information comes from a series


class Weibull(Distribution):
    """Survival function exp(-(y / `scale`)^`shape`)."""

    name = "weibull"
    parameters = (Parameter("scale", 0), Parameter("shape", 0, role="spread"))
    support = "positive"

    def logpdf(self, y: Value, scale: Value, shape: Value) -> Value:
        z = shape * (np.log(y) - np.log(scale))
        return np.log(shape) - np.log(y) + z - np.exp(z)

    def information(self, scale: Value, shape: Value) -> list[list[Value]]:
        shift = 1 - np.euler_gamma
        return [[(shape / scale) ** 2], [-shift / scale, (shift**2 + np.pi**2 / 6) / shape**2]]

    def cdf(self, y: Value, scale: Value, shape: Value) -> Value:
        return -np.expm1(-((y / scale) ** shape))

    def ppf(self, p: Value, scale: Value, shape: Value) -> Value:
        return scale * (-np.log1p(-p)) ** (1 / shape)

    def mean(self, scale: Value, shape: Value) -> Value:
        return scale * special.gamma(1 + 1 / shape)

    def var(self, scale: Value, shape: Value) -> Value:
        ratio = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return self.mean(scale, shape) ** 2 * np.expm1(ratio)

    def guess(self, y: Array) -> list[float]:
        logs = np.log(y)
        shape = np.pi / np.sqrt(6 * max(logs.var(), 1e-12))
        return [np.exp((special.logsumexp(shape * logs) - np.log(len(y))) / shape), shape]


class Burr(Distribution):
    """Survival function (1 + (y / `scale`)^`power`)^-`tail`."""

    name = "burr"
    parameters = (
        Parameter("scale", 0),
        Parameter("power", 0, role="shape"),
        Parameter("tail", 0, role="shape"),
    )
    support = "positive"

    def logpdf(self, y: Value, scale: Value, power: Value, tail: Value) -> Value:
        z = power * (np.log(y) - np.log(scale))
        return np.log(power) + np.log(tail) - np.log(y) + z - (tail + 1) * np.logaddexp(0.0, z)

    def information(self, scale: Value, power: Value, tail: Value) -> list[list[Value]]:
        gap = 1 - np.euler_gamma - special.digamma(tail + 1)
        ratio = tail / (tail + 2)
        own = 1 + ratio * (gap**2 + np.pi**2 / 6 - 1 + trigamma(tail + 1))
        return [
            [ratio * (power / scale) ** 2],
            [-ratio * gap / scale, own / power**2],
            [-power / (scale * (tail + 1)), (gap + 1 / tail) / (power * (tail + 1)), 1 / tail**2],
        ]

    def cdf(self, y: Value, scale: Value, power: Value, tail: Value) -> Value:
        return -np.expm1(-tail * np.log1p((y / scale) ** power))

    def ppf(self, p: Value, scale: Value, power: Value, tail: Value) -> Value:
        return scale * np.expm1(-np.log1p(-p) / tail) ** (1 / power)

    def _moment(self, order: int, power: Value, tail: Value) -> Value:
        finite = tail * special.beta(tail - order / power, 1 + order / power)
        return np.where(power * tail > order, finite, np.inf)

    def mean(self, scale: Value, power: Value, tail: Value) -> Value:
        return scale * self._moment(1, power, tail)

    def var(self, scale: Value, power: Value, tail: Value) -> Value:
        spread = self._moment(2, power, tail) - self._moment(1, power, tail) ** 2
        return scale**2 * np.where(power * tail > 2, spread, np.inf)

    def guess(self, y: Array) -> list[float]:
        logs = np.log(y)
        return [np.exp(logs.mean()), np.pi / np.sqrt(3 * max(logs.var(), 1e-12)), 1.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"tail": (0.02, 200.0)}  # the Weibull is the limit of a growing tail


def _from_normal(z: Value, scale: Value, shape: Value) -> Value:
    half = np.abs(shape * z) / 2
    factor = (half + np.sqrt(1 + half**2)) ** 2
    return scale * np.where(z < 0, 1 / factor, factor)


class BirnbaumSaunders(Distribution):
    """(sqrt(y / `scale`) - sqrt(`scale` / y)) / `shape` is standard normal."""

    name = "birnbaum_saunders"
    parameters = (Parameter("scale", 0), Parameter("shape", 0, role="spread"))
    support = "positive"

    def logpdf(self, y: Value, scale: Value, shape: Value) -> Value:
        ratio = y / scale
        slope = np.log1p(ratio) - 0.5 * np.log(8 * np.pi * ratio) - np.log(shape) - np.log(y)
        return slope - (ratio - 1) ** 2 / (2 * ratio * shape**2)

    def information(self, scale: Value, shape: Value) -> list[list[Value]]:
        # The mean of 1 / (1 + (shape z / 2)^2); its closed form overflows for a small shape.
        x, t = 2 / np.maximum(shape, _SMALL_SHAPE), shape**2 / 4
        closed = x * np.exp(x**2 / 2) * special.ndtr(-x) * np.sqrt(2 * np.pi)
        damped = np.where(shape < _SMALL_SHAPE, 1 - t + 3 * t**2 - 15 * t**3 + 105 * t**4, closed)
        return [[(1 / shape**2 + 0.5 - damped / 4) / scale**2], [0, 2 / shape**2]]

    def cdf(self, y: Value, scale: Value, shape: Value) -> Value:
        return special.ndtr((np.sqrt(y / scale) - np.sqrt(scale / y)) / shape)

    def ppf(self, p: Value, scale: Value, shape: Value) -> Value:
        return _from_normal(special.ndtri(p), scale, shape)

    def sample(self, rng: np.random.Generator, size: int, scale: Value, shape: Value) -> Value:
        return _from_normal(rng.standard_normal(size), scale, shape)

    def mean(self, scale: Value, shape: Value) -> Value:
        return scale * (1 + shape**2 / 2)

    def var(self, scale: Value, shape: Value) -> Value:
        return (scale * shape) ** 2 * (1 + 1.25 * shape**2)

    def guess(self, y: Array) -> list[float]:
        root = np.sqrt(y.mean() * np.mean(1 / y))  # of the mean over the harmonic mean
        return [y.mean() / root, np.sqrt(max(2 * (root - 1), 1e-12))]
