"""The zero-inflated Skellam family."""

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.skellam import Skellam
from sktime_gas.engine.distributions.special import bessel_ratio
from sktime_gas.engine.distributions.zero_inflated import ZERO_SHARE, ZeroInflated


class ZeroInflatedSkellam(ZeroInflated):
    """Zero with probability `p_zero`, and else Skellam with the means `rate1` and `rate2`."""

    name = "zero_inflated_skellam"
    base = Skellam()
    parameters = (*base.parameters, ZERO_SHARE)
    support = "integer"

    def information(self, rate1: Value, rate2: Value, p_zero: Value) -> list[list[Value]]:
        root = np.sqrt(rate1) * np.sqrt(rate2)
        each = root * bessel_ratio(0.0, 2 * root)  # either count's mean, given that they are equal
        log_zero, zero_score = (
            self.base.logpdf(0.0, rate1, rate2),
            [each / rate1 - 1, each / rate2 - 1],
        )
        return self.inflate(self.base.information(rate1, rate2), p_zero, log_zero, zero_score)
