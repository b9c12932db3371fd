"""Successes among a known number of trials. Draws round down a mean that stands in for a gap."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Irregular, Parameter
from sktime_gas.engine.distributions.special import count_node, series

_P, _TRIALS = Parameter("p", 0, 1), Parameter("trials", 0, role="known")
_NODES = 96


def _log_choices(y: Value, trials: Value) -> Value:
    rest = special.gammaln(y + 1) + special.gammaln(np.maximum(trials - y, 0) + 1)
    return np.where(y > trials, -np.inf, special.gammaln(trials + 1) - rest)


def _share(y: Array, trials: Array) -> float:
    return float((y.sum() + 0.5) / (trials.sum() + 1))


class Binomial(Distribution):
    """Each of the `trials` succeeds with probability `p`."""

    name = "binomial"
    parameters = (_P, _TRIALS)
    support = "count"

    def logpdf(self, y: Value, p: Value, trials: Value) -> Value:
        return _log_choices(y, trials) + y * np.log(p) + (trials - y) * np.log1p(-p)

    def information(self, p: Value, trials: Value) -> list[list[Value]]:
        return [[trials / (p * (1 - p))]]

    def cdf(self, y: Value, p: Value, trials: Value) -> Value:
        failures = np.floor(trials) - y
        return np.where(failures > 0, special.betainc(np.maximum(failures, 1), y + 1, 1 - p), 1.0)

    def sample(self, rng: np.random.Generator, size: int, p: Value, trials: Value) -> Value:
        return rng.binomial(np.asarray(trials, dtype=np.int64), p, size).astype(float)

    def mean(self, p: Value, trials: Value) -> Value:
        return trials * p

    def var(self, p: Value, trials: Value) -> Value:
        return trials * p * (1 - p)

    def guess(self, y: Array, trials: Array) -> list[float]:
        return [_share(y, trials)]


def _log_mass(y: Value, p: Value, precision: Value, trials: Value) -> Value:
    a, b = p * precision, (1 - p) * precision
    posterior = special.betaln(a + y, b + np.maximum(trials - y, 0))
    return _log_choices(y, trials) + posterior - special.betaln(a, b)


def _scores(y: Value, p: Value, precision: Value, trials: Value) -> tuple[Value, Value]:
    a, b = p * precision, (1 - p) * precision
    by_a = special.psi(a + y) - special.psi(a)
    by_b = special.psi(b + trials - y) - special.psi(b)
    total = special.psi(precision + trials) - special.psi(precision)
    return precision * (by_a - by_b), p * by_a + (1 - p) * by_b - total


def _total(
    of: Callable[..., Value], p: Value, precision: Value, trials: Value, stop: Value
) -> Value:
    """Sum ``of(y, p, precision, trials)`` times the masses, over the counts up to `stop`."""

    def term(index: Value, low: Value, high: Value, *params: Value) -> Value:
        y, stride = count_node(index, _NODES, low, high)
        y = np.minimum(y, np.maximum(high, low))
        return stride * np.exp(_log_mass(y, *params)) * of(y, *params)

    # No mass is left beyond a normal's reach, plus that of a gamma with the same variance.
    inflation = (precision + trials) / (precision + 1)
    reach = 7 * np.sqrt(trials * p * (1 - p) * inflation) + 22 * inflation
    low = np.maximum(np.floor(trials * p - reach), 0)
    high = np.minimum(np.floor(np.minimum(trials * p + reach, trials)), stop)
    return series(term, _NODES, low, high, p, precision, trials)


class BetaBinomial(Irregular):
    """A binomial whose chance is drawn in each row, from a beta by mean `p` and `precision`."""

    name = "beta_binomial"
    parameters = (_P, Parameter("precision", 0, role="shape"), _TRIALS)
    support = "count"
    summed = ("cdf",)

    def logpdf(self, y: Value, p: Value, precision: Value, trials: Value) -> Value:
        return _log_mass(y, p, precision, trials)

    def information(self, p: Value, precision: Value, trials: Value) -> list[list[Value]]:
        def entry(i: int, j: int) -> Value:
            return _total(
                lambda *at: _scores(*at)[i] * _scores(*at)[j], p, precision, trials, trials
            )

        return [[entry(0, 0)], [entry(1, 0), entry(1, 1)]]

    def cdf(self, y: Value, p: Value, precision: Value, trials: Value) -> Value:
        trials = np.floor(trials)
        part, whole = (_total(lambda *_: 1, p, precision, trials, stop) for stop in (y, trials))
        return np.minimum(part / whole, 1.0)

    def sample(
        self, rng: np.random.Generator, size: int, p: Value, precision: Value, trials: Value
    ) -> Value:
        return Binomial().sample(
            rng, size, rng.beta(p * precision, (1 - p) * precision, size), trials
        )

    def mean(self, p: Value, precision: Value, trials: Value) -> Value:
        return trials * p

    def var(self, p: Value, precision: Value, trials: Value) -> Value:
        return trials * p * (1 - p) * (precision + trials) / (precision + 1)

    def guess(self, y: Array, trials: Array) -> list[float]:
        p = _share(y, trials)
        excess = ((y - trials * p) ** 2).sum() / (p * (1 - p)) - trials.sum()
        correlation = excess / max((trials * (trials - 1)).sum(), 1.0)
        return [p, 1 / np.clip(correlation, 0.1 / (trials.mean() + 1), 0.5) - 1]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"precision": (1e-3, max(1e6, 1e3 * y.max()))}
