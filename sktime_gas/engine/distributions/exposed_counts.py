"""Counts whose rate is multiplied by a known exposure, for the automatic search."""

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.negative_binomial_mean import NegativeBinomialMean
from sktime_gas.engine.distributions.reparametrized import Reparametrized


class ExposedCounts(Reparametrized):
    """A negative binomial with mean `rate` times `exposure`, which seasons and regressors set."""

    name = "exposed_counts"
    base = NegativeBinomialMean()
    parameters = (Parameter("rate", 0), base.parameters[1], Parameter("exposure", 0, role="shape"))
    support = "count"

    def to_base(self, rate: Value, dispersion: Value, exposure: Value) -> Value:
        return rate * exposure, dispersion

    def information(self, rate: Value, dispersion: Value, exposure: Value) -> list[list[Value]]:
        # Half way to a usual row's exposure, so that a quiet row says little about the rate.
        own = exposure * (1 + exposure) / 2 / self.var(rate, dispersion, exposure)
        return [[own], [0, 1], [0, 0, 1]]

    def guess(self, y: Array) -> list[float]:
        return [*self.base.guess(y), 1.0]
