"""The beta family by shapes, by mean and on any interval, and the Kumaraswamy."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Irregular, Parameter, spread_of
from sktime_gas.engine.distributions.derived import ReparametrizedFamily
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
        x = special.betaincinv(alpha, beta, p)
        # SciPy can fail where both shapes are huge, and there the distribution is normal.
        failed = np.isnan(x) & (np.minimum(alpha, beta) > 1e9)
        if not np.any(failed):
            return x
        normal = self.mean(alpha, beta) + np.sqrt(self.var(alpha, beta)) * special.ndtri(p)
        return np.where(failed, normal, x)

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


class BetaMean(ReparametrizedFamily):
    """Mean `mean` and variance `mean` (1 - `mean`) / (1 + `precision`)."""

    name = "beta_mean"
    base = Beta()
    parameters = (Parameter("mean", 0, 1), Parameter("precision", 0, role="spread"))
    support = "unit"

    def to_base(self, mean: Value, precision: Value) -> Value:
        return mean * precision, (1 - mean) * precision

    def information(self, mean: Value, precision: Value) -> list[list[Value]]:
        a, b = map(trigamma, self.to_base(mean, precision))
        own = mean**2 * a + (1 - mean) ** 2 * b - trigamma(precision)
        return [[precision**2 * (a + b)], [precision * (mean * a - (1 - mean) * b), own]]

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), sum(self.base.guess(y))]


_BETA = Beta()


class BetaLocationScale(Irregular):
    """A beta stretched to lie between `lower` and `upper`."""

    name = "beta_location_scale"
    parameters = (
        Parameter("lower", role="shape"),
        Parameter("upper", role="shape"),
        *_BETA.parameters,
    )
    information_note = " Its information about lower and upper exists only for shapes above 2."

    def logpdf(self, y: Value, lower: Value, upper: Value, alpha: Value, beta: Value) -> Value:
        inside = _BETA.logpdf((y - lower) / (upper - lower), alpha, beta) - np.log(upper - lower)
        return np.where(np.minimum(y - lower, upper - y) > 0, inside, -np.inf)

    def information(self, *params: Value) -> list[list[Value]]:
        lower, upper, alpha, beta = params
        [aa], [ab, bb] = _BETA.information(alpha, beta)
        width = upper - lower
        common = (alpha + beta - 1) / width**2
        return [
            [np.where(alpha > 2, beta * common / (alpha - 2), np.nan)],
            [common, np.where(beta > 2, alpha * common / (beta - 2), np.nan)],
            [beta / ((alpha - 1) * width), 1 / width, aa],
            [-1 / width, -alpha / ((beta - 1) * width), ab, bb],
        ]

    def allows(self, *params: Value) -> Value:
        return params[0] < params[1]

    def cdf(self, y: Value, lower: Value, upper: Value, alpha: Value, beta: Value) -> Value:
        return _BETA.cdf(np.clip((y - lower) / (upper - lower), 0, 1), alpha, beta)

    def ppf(self, p: Value, lower: Value, upper: Value, alpha: Value, beta: Value) -> Value:
        return lower + (upper - lower) * _BETA.ppf(p, alpha, beta)

    def sample(self, rng: np.random.Generator, size: int, *params: Value) -> Value:
        lower, upper, alpha, beta = params
        gap = 1e-15 * (np.abs(lower) + np.abs(upper))  # rounding must not reach an end
        draws = lower + (upper - lower) * rng.beta(alpha, beta, size)
        return np.minimum(np.maximum(draws, lower + gap), upper - gap)

    def mean(self, lower: Value, upper: Value, alpha: Value, beta: Value) -> Value:
        return lower + (upper - lower) * _BETA.mean(alpha, beta)

    def var(self, lower: Value, upper: Value, alpha: Value, beta: Value) -> Value:
        return (upper - lower) ** 2 * _BETA.var(alpha, beta)

    def guess(self, y: Array) -> list[float]:
        margin = np.sqrt(spread_of(y))
        lower, upper = y.min() - margin, y.max() + margin
        return [lower, upper, *_BETA.guess((y - lower) / (upper - lower))]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        # The likelihood is unbounded where an end meets an observation.
        sd, low, high = np.sqrt(spread_of(y)), y.min(), y.max()
        return {
            "lower": (low - 50 * sd, low - 1e-3 * sd),
            "upper": (high + 1e-3 * sd, high + 50 * sd),
        }


def _log1mexp(x: Value) -> Value:
    """Return log(1 - exp(x)), precise at both ends."""
    small = np.log1p(-np.exp(np.minimum(x, -1)))
    return np.where(x < -1, small, np.log(-np.expm1(x)))


def _secant(order: int, x: Value) -> Value:
    """Return the slope of the digamma function, or its derivative, between 2 and x."""
    function, near = (special.digamma, trigamma)[order], np.abs(x - 2) < 1e-3
    slopes = [special.polygamma(order + k, 2) / special.factorial(k) for k in range(1, 5)]
    taylor = sum((x - 2) ** k * float(slope) for k, slope in enumerate(slopes))
    return np.where(near, taylor, (function(x) - float(function(2.0))) / np.where(near, 1, x - 2))


class Kumaraswamy(Distribution):
    """Survival function (1 - y^`alpha`)^`beta`."""

    name = "kumaraswamy"
    parameters = (Parameter("alpha", 0), Parameter("beta", 0))
    support = "unit"

    def logpdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        logs = np.log(y)
        return np.log(alpha * beta) + (alpha - 1) * logs + (beta - 1) * _log1mexp(alpha * logs)

    def information(self, alpha: Value, beta: Value) -> list[list[Value]]:
        own = (
            1 + beta * _secant(0, beta) * ((beta - 2) * _secant(0, beta)) - beta * _secant(1, beta)
        )
        return [[own / alpha**2], [-_secant(0, beta + 1) / alpha, 1 / beta**2]]

    def cdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        return -np.expm1(beta * _log1mexp(alpha * np.log(y)))

    def ppf(self, p: Value, alpha: Value, beta: Value) -> Value:
        return np.exp(_log1mexp(np.log1p(-p) / beta) / alpha)

    def mean(self, alpha: Value, beta: Value) -> Value:
        return np.exp(np.log(beta) + special.betaln(1 + 1 / alpha, beta))

    def var(self, alpha: Value, beta: Value) -> Value:
        return np.maximum(self.mean(alpha / 2, beta) - self.mean(alpha, beta) ** 2, 0.0)

    def guess(self, y: Array) -> list[float]:
        """Try a range of alphas, each with the beta that is best for it."""
        logs = np.log(y[:: len(y) // 2000 + 1])
        alphas = np.geomspace(1e-4, 200, 120)[:, None] / -logs.mean()
        betas = -1 / _log1mexp(alphas * logs).mean(axis=1, keepdims=True)
        best = self.logpdf(np.exp(logs), alphas, betas).sum(axis=1).argmax()
        return [alphas[best, 0], betas[best, 0]]
