"""The zero-inflated Poisson family."""

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.poisson import Poisson
from sktime_gas.engine.distributions.zero_inflated import ZERO_SHARE, ZeroInflated


class ZeroInflatedPoisson(ZeroInflated):
    """Zero with probability `p_zero`, and else Poisson with mean `rate`."""

    name = "zero_inflated_poisson"
    base = Poisson()
    parameters = (*base.parameters, ZERO_SHARE)
    support = "count"

    def information(self, rate: Value, p_zero: Value) -> list[list[Value]]:
        return self.inflate(self.base.information(rate), p_zero, -rate, [-1.0])
