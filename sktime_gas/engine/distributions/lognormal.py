"""The lognormal family."""

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.transformed import Transformed


class LogNormal(Transformed):
    """log y is normal with mean `mu` and variance `sigma2`."""

    name = "lognormal"
    base = Normal()
    parameters = base.parameters

    def mean(self, mu: Value, sigma2: Value) -> Value:
        return np.exp(mu + sigma2 / 2)

    def var(self, mu: Value, sigma2: Value) -> Value:
        return np.expm1(sigma2) * np.exp(2 * mu + sigma2)
