"""The families of extreme value theory: for maxima, and for excesses over a threshold.

Both are a standard variate v, Gumbel or exponential, stretched to z = (exp(shape v) - 1) / shape.
The support therefore ends where 1 + shape z is 0, and that end moves with the parameters. Their
information, and regular estimates, exist for a shape above -1/2 (Smith 1985).
"""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, LocationFamily, Parameter, spread_of

_SHAPE = Parameter("shape", -0.5, role="shape")
_SHAPE_LIMITS = (-0.49, 5.0)
_TAIL = 1e-4  # the probability beyond which a light tail's score stops growing
_NEAR_ZERO = 0.005  # a shape within which the terms of the information cancel


def _ratio(function: Value, series: tuple[float, ...], shape: Value, x: Value) -> Value:
    """Return function(shape * x) / shape, by its series where that product is near 0."""
    u = shape * x
    near = np.abs(u) < 1e-4
    expansion = x * (1 + u * (series[0] + u * (series[1] + u * series[2])))
    return np.where(near | (shape == 0), expansion, function(u) / np.where(shape == 0, 1.0, shape))


def _variate(z: Value, shape: Value) -> Value:
    """Return v, which is infinite beyond an end of the support."""
    v = _ratio(lambda u: np.log(np.maximum(1 + u, 1e-300)), (-1 / 2, 1 / 3, -1 / 4), shape, z)
    return np.where(shape * z <= -1, np.where(z > 0, np.inf, -np.inf), v)


def _stretched(v: Value, shape: Value) -> Value:
    return _ratio(np.expm1, (1 / 2, 1 / 6, 1 / 24), shape, v)


def _within_upper_tail(z: Value, shape: Value) -> Value:
    return np.where(shape < 0, np.minimum(z, _stretched(-np.log(_TAIL), shape)), z)


class GeneralizedPareto(Irregular):
    """Excesses over a threshold, with a `scale` and a `shape` that is above 0 for heavy tails."""

    name = "generalized_pareto"
    parameters = (Parameter("scale", 0), _SHAPE)
    support = "positive"

    def logpdf(self, y: Value, scale: Value, shape: Value) -> Value:
        return -np.log(scale) - (1 + shape) * _variate(y / scale, shape)

    def scored_logpdf(self, y: Value, scale: Value, shape: Value) -> Value:
        """Go on along the tangent from a far quantile, so that any y has a score."""
        z = _within_upper_tail(y / scale, shape)
        beyond = (y / scale - z) / (1 + shape * z)
        return -np.log(scale) - (1 + shape) * (_variate(z, shape) + beyond)

    def information(self, scale: Value, shape: Value) -> list[list[Value]]:
        own = 1 / (1 + 2 * shape)
        return [[own / scale**2], [own / (scale * (1 + shape)), 2 * own / (1 + shape)]]

    def cdf(self, y: Value, scale: Value, shape: Value) -> Value:
        return -np.expm1(-_variate(y / scale, shape))

    def ppf(self, p: Value, scale: Value, shape: Value) -> Value:
        return scale * _stretched(-np.log1p(-p), shape)

    def mean(self, scale: Value, shape: Value) -> Value:
        return scale / np.maximum(1 - shape, 0.0)

    def var(self, scale: Value, shape: Value) -> Value:
        return self.mean(scale, shape) ** 2 / np.maximum(1 - 2 * shape, 0.0)

    def guess(self, y: Array) -> list[float]:
        return [float(np.median(y)) / _stretched(np.log(2), 0.1), 0.1]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"shape": _SHAPE_LIMITS}


def _gev_information(shape: Value) -> list[Value]:
    """Return the lower triangle at a scale of 1, after Prescott and Walden (1980)."""
    gamma = np.exp(special.gammaln(2 + shape))
    p = (1 + shape) ** 2 * np.exp(special.gammaln(1 + 2 * shape))
    q = gamma * (special.psi(1 + shape) + (1 + shape) / shape)
    c = 1 - np.euler_gamma + 1 / shape
    return [
        p,
        (gamma - p) / shape,
        (1 - 2 * gamma + p) / shape**2,
        (p / shape - q) / shape,
        (q - c + (gamma - p) / shape) / shape**2,
        (np.pi**2 / 6 + c**2 - 2 * q / shape + p / shape**2) / shape**2,
    ]


def _through_zero(formulas: Value, shape: Value) -> list[Value]:
    """Return formulas of the shape, each as a parabola where their terms cancel."""
    near, t = np.abs(shape) < _NEAR_ZERO, shape / _NEAR_ZERO
    exact = formulas(np.where(near, _NEAR_ZERO, shape))
    nodes = np.array([-1.0, 1.0, 3.0])
    fits = np.polyfit(nodes, np.transpose(formulas(nodes * _NEAR_ZERO)), 2).T.tolist()
    pairs = zip(fits, exact, strict=True)
    return [np.where(near, (a * t + b) * t + c, own) for (a, b, c), own in pairs]


def _gev_moments(shape: Value) -> list[Value]:
    first, second = (special.gamma(np.maximum(1 - n * shape, 0.0)) for n in (1, 2))
    return [(first - 1) / shape, np.where(shape < 0.5, (second - first**2) / shape**2, np.inf)]


class GeneralizedExtremeValue(LocationFamily, Irregular):
    """Maxima, with a location `mu`, a `scale` and a `shape`, which is positive for heavy tails."""

    name = "gev"
    parameters = (Parameter("mu"), Parameter("scale", 0, role="spread"), _SHAPE)

    def logpdf(self, y: Value, mu: Value, scale: Value, shape: Value) -> Value:
        v = _variate((y - mu) / scale, shape)
        return np.where(v < -700, -np.inf, -np.log(scale) - (1 + shape) * v - np.exp(-v))

    def scored_logpdf(self, y: Value, mu: Value, scale: Value, shape: Value) -> Value:
        """Go on along the tangent from a far quantile, so that any y has a score."""
        error, lowest = (y - mu) / scale, _stretched(-np.log(-np.log(_TAIL)), shape)
        z = np.maximum(_within_upper_tail(error, shape), lowest)
        v, beyond = _variate(z, shape), (error - z) / (1 + shape * z)
        return -np.log(scale) - (1 + shape) * (v + beyond) - np.exp(-v) * (1 - beyond)

    def information(self, mu: Value, scale: Value, shape: Value) -> list[list[Value]]:
        own = _through_zero(_gev_information, shape)
        return [
            [own[0] / scale**2],
            [own[1] / scale**2, own[2] / scale**2],
            [own[3] / scale, own[4] / scale, own[5]],
        ]

    def cdf(self, y: Value, mu: Value, scale: Value, shape: Value) -> Value:
        return np.exp(-np.exp(-_variate((y - mu) / scale, shape)))

    def ppf(self, p: Value, mu: Value, scale: Value, shape: Value) -> Value:
        return mu + scale * _stretched(-np.log(-np.log(p)), shape)

    def mean(self, mu: Value, scale: Value, shape: Value) -> Value:
        return mu + scale * _through_zero(_gev_moments, shape)[0]

    def var(self, mu: Value, scale: Value, shape: Value) -> Value:
        return scale**2 * _through_zero(_gev_moments, shape)[1]

    def guess(self, y: Array) -> list[float]:
        """Take the Gumbel's quantiles, since its support has no end, and keep all y in reach."""
        low, median, high = np.quantile(y, [0.25, 0.5, 0.75])
        scale = max((high - low) / 1.573, (median - y.min()) / 4) or np.sqrt(spread_of(y))
        return [median - 0.367 * scale, scale, 0.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"shape": _SHAPE_LIMITS}
