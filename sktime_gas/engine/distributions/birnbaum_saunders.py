"""The Birnbaum-Saunders family, also called fatigue life."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter

_SMALL_SHAPE = 0.2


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
