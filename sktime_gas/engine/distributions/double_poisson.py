"""Efron's double Poisson, with its masses scaled to sum to one."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.poisson import positive_mean
from sktime_gas.engine.distributions.special import series

_NODES, _EDGE = 96, 26  # of a sum, and those at each of its ends that lie one count apart
_GROWTH = 1.2  # the nodes over which their spacing grows by a factor of e
_LOG_CUTOFF = 30.0  # masses whose log is this far below the largest are left out


def _deviance(y: Value, rate: Value) -> Value:
    return y * np.log(np.maximum(y, 1e-300)) - y * np.log(rate) - (y - rate)


def _log_weight(y: Value, rate: Value, dispersion: Value) -> Value:
    """Return the log mass before scaling, raised so that the largest cannot underflow."""
    least = np.minimum(_deviance(np.floor(rate), rate), _deviance(np.floor(rate) + 1, rate))
    at_own_rate = y * np.log(np.maximum(y, 1e-300)) - y - special.gammaln(y + 1)
    return at_own_rate + (least - _deviance(y, rate)) / dispersion


def _window(rate: Value, dispersion: Value) -> tuple[Value, Value]:
    """Return the counts outside which Bernstein's bound on the deviance leaves no mass."""
    third = _LOG_CUTOFF * dispersion / 3
    below, above = np.sqrt(6 * rate * third), third + np.sqrt(third * (third + 6 * rate))
    return np.maximum(np.floor(rate - below) - 1, 0), np.floor(rate + above) + 2


def _total(of: Callable[..., Value], rate: Value, dispersion: Value, stop: Value = None) -> Value:
    """Sum ``of(y, rate)`` times the weights, over the counts up to `stop`.

    The middle of a wide window is smooth, so there the nodes spread out and each stands for many.
    """

    def term(index: Value, rate: Value, dispersion: Value, low: Value, high: Value) -> Value:
        extra = np.maximum(high - low - (_NODES - 1), 0) / (_NODES - 1 - 2 * _EDGE)
        rise, fall = (
            np.exp((index - _EDGE) / _GROWTH),
            np.exp((index + 1 + _EDGE - _NODES) / _GROWTH),
        )
        y = low + index + extra * _GROWTH * np.log((1 + rise) / (1 + fall))
        stride = (y < high + 0.5) * (1 + extra * (1 / (1 + fall) - 1 / (1 + rise)))
        return stride * np.exp(_log_weight(y, rate, dispersion)) * of(y, rate)

    low, high = _window(rate, dispersion)
    high = high if stop is None else np.minimum(stop, high)
    return series(term, _NODES, rate, dispersion, low, high)


def _moment(errors: int, deviances: int, rate: Value, dispersion: Value) -> Value:
    """Return the mean of a product of powers of y - rate and of the deviance."""

    def product(y: Value, rate: Value) -> Value:
        return (y - rate) ** errors * _deviance(y, rate) ** deviances

    return _total(product, rate, dispersion) / _total(lambda *_: 1, rate, dispersion)


class DoublePoisson(Distribution):
    """Counts with a mean near `rate` and a variance near `rate` times `dispersion`.

    A dispersion of 1 gives the Poisson, and a smaller one counts that are steadier.
    """

    name = "double_poisson"
    parameters = (Parameter("rate", 0), Parameter("dispersion", 0, role="shape"))
    support = "count"

    def logpdf(self, y: Value, rate: Value, dispersion: Value) -> Value:
        return _log_weight(y, rate, dispersion) - np.log(_total(lambda *_: 1, rate, dispersion))

    def information(self, rate: Value, dispersion: Value) -> list[list[Value]]:
        error, deviance = _moment(1, 0, rate, dispersion), _moment(0, 1, rate, dispersion)
        cross = (_moment(1, 1, rate, dispersion) - error * deviance) / (rate * dispersion**3)
        own = (_moment(0, 2, rate, dispersion) - deviance**2) / dispersion**4
        return [[self.var(rate, dispersion) / (rate * dispersion) ** 2], [cross, own]]

    def cdf(self, y: Value, rate: Value, dispersion: Value) -> Value:
        part, whole = (_total(lambda *_: 1, rate, dispersion, stop) for stop in (y, None))
        return np.minimum(part / whole, 1.0)

    def sample(self, rng: np.random.Generator, size: int, rate: Value, dispersion: Value) -> Value:
        """Sample by rejection from the floor of a squared uniform, which bounds the weights."""
        rate, dispersion = np.broadcast_to(rate, size), np.broadcast_to(dispersion, size)
        low, high = _window(rate, dispersion)
        draws, pending = np.rint(rate), np.flatnonzero((low < high) & (high < np.inf))
        while len(pending):
            at = np.repeat(pending, -(-100 // len(pending)))
            y = np.floor(rng.uniform(np.sqrt(low[at]), np.sqrt(high[at] + 1)) ** 2)
            acceptance = np.exp(_log_weight(y, rate[at], dispersion[at])) * (
                y**0.5 + (y + 1) ** 0.5
            )
            accepted = ~(rng.random(len(at)) > acceptance) | (
                y > 1e12
            )  # beyond it, rounding error dominates
            draws[at[accepted]], pending = y[accepted], np.setdiff1d(pending, at[accepted])
        return draws

    def mean(self, rate: Value, dispersion: Value) -> Value:
        return rate + _moment(1, 0, rate, dispersion)

    def var(self, rate: Value, dispersion: Value) -> Value:
        return np.maximum(_moment(2, 0, rate, dispersion) - _moment(1, 0, rate, dispersion) ** 2, 0)

    def guess(self, y: Array) -> list[float]:
        return [positive_mean(y), np.clip(y.var() / positive_mean(y), 0.05, 1e3)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"dispersion": (0.01, 1e4)}
