"""The four-parameter beta family."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, Parameter, spread_of
from sktime_gas.engine.distributions.beta import Beta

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

    def information(
        self, lower: Value, upper: Value, alpha: Value, beta: Value
    ) -> list[list[Value]]:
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

    def sample(
        self,
        rng: np.random.Generator,
        size: int,
        lower: Value,
        upper: Value,
        alpha: Value,
        beta: Value,
    ) -> Value:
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
