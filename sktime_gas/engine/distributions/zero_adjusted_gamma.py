"""The gamma family with a mass at zero."""

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.gamma_mean import GammaMean
from sktime_gas.engine.distributions.zero_inflated import ZERO_SHARE, ZeroInflated


class ZeroAdjustedGamma(ZeroInflated):
    """Zero with probability `p_zero`, and else gamma by `mean` and `shape`."""

    name = "zero_adjusted_gamma"
    base = GammaMean()
    parameters = (*base.parameters, ZERO_SHARE)
    support = "nonnegative"

    def logpdf(self, y: Value, mean: Value, shape: Value, p_zero: Value) -> Value:
        return np.where(y > 0, np.log1p(-p_zero) + self.base.logpdf(y, mean, shape), np.log(p_zero))

    def information(self, mean: Value, shape: Value, p_zero: Value) -> list[list[Value]]:
        return self.inflate(self.base.information(mean, shape), p_zero, -np.inf, [0.0, 0.0])

    def ppf(self, p: Value, mean: Value, shape: Value, p_zero: Value) -> Value:
        return self.base.ppf(np.maximum(p - p_zero, 0.0) / (1 - p_zero), mean, shape)
