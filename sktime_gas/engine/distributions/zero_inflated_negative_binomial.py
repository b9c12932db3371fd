"""The zero-inflated negative binomial family."""

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.negative_binomial_mean import NegativeBinomialMean
from sktime_gas.engine.distributions.zero_inflated import ZERO_SHARE, ZeroInflated


class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Zero with probability `p_zero`, and else negative binomial by `mean` and `dispersion`."""

    name = "zero_inflated_negative_binomial"
    base = NegativeBinomialMean()
    parameters = (*base.parameters, ZERO_SHARE)
    support = "count"

    def information(self, mean: Value, dispersion: Value, p_zero: Value) -> list[list[Value]]:
        log_zero = -np.log1p(dispersion * mean) / dispersion
        by_mean = -1 / (1 + dispersion * mean)
        zero_score = [by_mean, (mean * by_mean - log_zero) / dispersion]
        return self.inflate(self.base.information(mean, dispersion), p_zero, log_zero, zero_score)
