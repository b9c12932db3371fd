"""Efron's double Poisson, with its masses scaled to sum to one."""

from collections.abc import Callable

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, Parameter
from sktime_gas.engine.distributions.poisson import positive_mean
from sktime_gas.engine.distributions.special import count_node, rejection_sample, series

_NODES = 48
_LOG_CUTOFF = 24.0  # masses whose log is this far below the largest are left out


def _deviance(y: Value, rate: Value) -> Value:
    return y * np.log(np.maximum(y, 1e-300)) - y * np.log(rate) - (y - rate)


def _unnormalised_mass(y: Value, rate: Value, dispersion: Value) -> tuple[Value, Value]:
    """Return the mass as a pair for ``factor * exp(exponent)``, which spares a sum one log.

    The factorial is Stirling's series six counts on, exact to 1e-10 and cheaper than gammaln. All
    masses are raised so that the largest cannot underflow.
    """
    z, r = y + 6, 1 / (y + 6)
    tail = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r / 1680)))
    skipped = (1 - r) * (1 - 2 * r) * (1 - 3 * r) * (1 - 4 * r) * (1 - 5 * r)
    at_own_rate = y * np.log(np.maximum(y, 1e-300)) - (y + 0.5) * np.log(z) + 6 - tail
    least = np.minimum(_deviance(np.floor(rate), rate), _deviance(np.floor(rate) + 1, rate))
    return skipped / np.sqrt(2 * np.pi), at_own_rate + (least - _deviance(y, rate)) / dispersion


def _window(rate: Value, dispersion: Value) -> tuple[Value, Value]:
    """Return the counts outside which Bernstein's bound on the deviance leaves no mass."""
    third = _LOG_CUTOFF * dispersion / 3
    below, above = np.sqrt(6 * rate * third), third + np.sqrt(third * (third + 6 * rate))
    # That bound is loose for a small rate. There, a count this large has a large enough deviance.
    small_rate_bound = 3 * third / np.maximum(-np.log(rate) - 1, 1e-100) + 1
    high = np.minimum(rate + above, small_rate_bound)
    return np.maximum(np.floor(rate - below) - 1, 0), np.floor(high) + 2


def _total(of: Callable[..., Value], rate: Value, dispersion: Value, stop: Value = None) -> Value:
    """Sum ``of(y, rate)`` times the weights, over the counts up to `stop`."""

    def term(index: Value, rate: Value, dispersion: Value, low: Value, high: Value) -> Value:
        y, stride = count_node(index, _NODES, low, high)
        factor, exponent = _unnormalised_mass(y, rate, dispersion)
        return stride * factor * np.exp(exponent) * of(y, rate)

    low, high = _window(rate, dispersion)
    high = high if stop is None else np.minimum(stop, high)
    return series(term, _NODES, rate, dispersion, low, high)


def _moment(errors: int, deviances: int, rate: Value, dispersion: Value) -> Value:
    """Return the mean of a product of powers of y - rate and of the deviance."""

    def product(y: Value, rate: Value) -> Value:
        return (y - rate) ** errors * _deviance(y, rate) ** deviances

    return _total(product, rate, dispersion) / _total(lambda *_: 1, rate, dispersion)


def _propose(rng: np.random.Generator, size: int, rate: Value, dispersion: Value) -> Value:
    """Draw a count as the floor of a square, and tell whether to reject it.

    The root's envelope is flat over the two counts around the rate. Its tails are normal, because
    the deviance is at least the squared distance between the roots, and more for a rate below 1.
    """
    low, high = np.sqrt(np.floor(rate)), np.sqrt(np.floor(rate) + 2)
    sd = np.sqrt(dispersion / (2 - 2 * np.minimum(np.log(rate), 0)))
    flat = rng.random(size) * (high - low + np.sqrt(2 * np.pi) * sd)
    z = np.where(flat < high - low, 0.0, rng.standard_normal(size))
    root = np.where(z < 0, low, np.minimum(low + flat, high)) + z * sd
    y = np.floor(root**2)
    factor, exponent = _unnormalised_mass(y, rate, dispersion)
    ratio = factor * np.exp(exponent + z * z / 2) * (np.sqrt(y) + np.sqrt(y + 1))
    rejected = (root < 0) | (rng.random(size) > ratio)
    # Among larger counts, rounding error would dominate the weights.
    return np.where(rate < 1e12, y, np.floor(rate)), rejected & (rate < 1e12) & (y < 1e13)


class DoublePoisson(Irregular):
    """Counts with a mean near `rate` and a variance near `rate` times `dispersion`.

    A dispersion of 1 gives the Poisson, and a smaller one counts that are steadier.
    """

    name = "double_poisson"
    parameters = (Parameter("rate", 0), Parameter("dispersion", 0, role="shape"))
    support = "count"
    summed = ("logpdf", "cdf", "mean", "var")

    def logpdf(self, y: Value, rate: Value, dispersion: Value) -> Value:
        factor, exponent = _unnormalised_mass(y, rate, dispersion)
        return exponent + np.log(factor) - np.log(_total(lambda *_: 1, rate, dispersion))

    def information(self, rate: Value, dispersion: Value) -> list[list[Value]]:
        error, deviance = _moment(1, 0, rate, dispersion), _moment(0, 1, rate, dispersion)
        cross = (_moment(1, 1, rate, dispersion) - error * deviance) / (rate * dispersion**3)
        own = (_moment(0, 2, rate, dispersion) - deviance**2) / dispersion**4
        return [[self.var(rate, dispersion) / (rate * dispersion) ** 2], [cross, own]]

    def cdf(self, y: Value, rate: Value, dispersion: Value) -> Value:
        part, whole = (_total(lambda *_: 1, rate, dispersion, stop) for stop in (y, None))
        return np.minimum(part / whole, 1.0)

    def sample(self, rng: np.random.Generator, size: int, rate: Value, dispersion: Value) -> Value:
        return rejection_sample(_propose, rng, size, rate, dispersion)

    def mean(self, rate: Value, dispersion: Value) -> Value:
        return rate + _moment(1, 0, rate, dispersion)

    def var(self, rate: Value, dispersion: Value) -> Value:
        return np.maximum(_moment(2, 0, rate, dispersion) - _moment(1, 0, rate, dispersion) ** 2, 0)

    def guess(self, y: Array) -> list[float]:
        return [positive_mean(y), np.clip(y.var() / positive_mean(y), 0.05, 1e3)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"dispersion": (0.01, 1e4)}
