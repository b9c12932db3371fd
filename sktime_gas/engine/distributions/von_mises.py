"""The von Mises family, for directions."""

import numpy as np
from scipy import special, stats

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Irregular, LocationFamily, Parameter
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.distributions.special import bessel_ratio, log_bessel

_TURN = 2 * np.pi
_NODES, _WEIGHTS = special.roots_sh_legendre(40)


def wrapped(angle: Value) -> Value:
    """Return the same direction between -pi and pi."""
    return angle - _TURN * np.floor(angle / _TURN + 0.5)


def unwrapped_cdf(y: Value, mu: Value, kappa: Value) -> Value:
    """Return the probability from mu - pi up to y, which grows by 1 with every turn."""
    return stats.vonmises.cdf(y - mu, kappa)


class VonMises(LocationFamily, Irregular):
    """A direction in radians, around `mu` with the concentration `kappa`.

    Its quantiles, draws and variance are those of the turn from mu - pi to mu + pi.
    """

    name = "von_mises"
    parameters = (Parameter("mu"), Parameter("kappa", 0, role="shape"))
    circular = True

    def deviation(self, y: Value, mu: Value, *others: Value) -> Value:
        return wrapped(y - mu)

    def logpdf(self, y: Value, mu: Value, kappa: Value) -> Value:
        return -2 * kappa * np.sin((y - mu) / 2) ** 2 - log_bessel(0.0, kappa) - np.log(_TURN)

    def information(self, mu: Value, kappa: Value) -> list[list[Value]]:
        length = bessel_ratio(0.0, kappa)  # of the mean vector
        # Those terms cancel as kappa grows, so their expansion in 1 / kappa takes over.
        large = (0.5 + 0.25 / kappa + 0.375 / kappa**2) / kappa**2
        return [[kappa * length], [0, np.where(kappa > 300, large, 1 - length / kappa - length**2)]]

    def cdf(self, y: Value, mu: Value, kappa: Value) -> Value:
        return np.clip(unwrapped_cdf(y, mu, kappa), 0.0, 1.0)

    def ppf(self, p: Value, mu: Value, kappa: Value) -> Value:
        ends = np.full(np.broadcast(p, kappa).shape, np.pi)
        return mu + invert_cdf(lambda x: unwrapped_cdf(x, 0.0, kappa), p, -ends, ends, False)

    def sample(self, rng: np.random.Generator, size: int, mu: Value, kappa: Value) -> Value:
        return mu + rng.vonmises(0.0, kappa, size)

    def var(self, mu: Value, kappa: Value) -> Value:
        kappa = np.asarray(kappa)[..., None]
        angles = np.minimum(np.pi, 12 / np.sqrt(kappa)) * _NODES
        weights = _WEIGHTS * np.exp(-2 * kappa * np.sin(angles / 2) ** 2)
        return (weights * angles**2).sum(axis=-1) / weights.sum(axis=-1)

    def guess(self, y: Array) -> list[float]:
        """Take the mean's turn from the data's range, and kappa from Banerjee et al. (2005)."""
        middle = np.sort(y)[len(y) // 2]
        vector = np.exp(1j * (y - middle)).mean()
        length = np.clip(np.abs(vector), 0.01, 1 - 1e-12)
        return [middle + np.angle(vector), length * (2 - length**2) / (1 - length**2)]
