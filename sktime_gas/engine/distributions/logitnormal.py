"""The logit-normal family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.transformed import Transformed
from sktime_gas.engine.links import Logit

# The trapezoid rule in the normal variable: the moments have no closed form.
_NODES = np.linspace(-7, 7, 57)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


def _moment(mu: Value, sigma2: Value, centre: Value, power: int) -> Value:
    sd = np.sqrt(sigma2)
    terms = ((special.expit(mu + sd * node) - centre) ** power for node in _NODES)
    return sum(weight * term for weight, term in zip(_WEIGHTS, terms, strict=True))


class LogitNormal(Transformed):
    """logit y is normal with mean `mu` and variance `sigma2`."""

    name = "logitnormal"
    base = Normal()
    link = Logit()
    parameters = base.parameters
    support = "unit"

    def log_slope(self, y: Value) -> Value:
        return -np.log(y * (1 - y))

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return _moment(mu, sigma2, 0.0, 1)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return _moment(mu, sigma2, self.mean(mu, sigma2), 2)
