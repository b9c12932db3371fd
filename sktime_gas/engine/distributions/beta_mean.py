"""The beta family by its mean."""

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.beta import Beta
from sktime_gas.engine.distributions.reparametrized import Reparametrized
from sktime_gas.engine.distributions.special import trigamma


class BetaMean(Reparametrized):
    """Mean `mean` and variance `mean` (1 - `mean`) / (1 + `precision`)."""

    name = "beta_mean"
    base = Beta()
    parameters = (Parameter("mean", 0, 1), Parameter("precision", 0, role="spread"))
    support = "unit"

    def to_base(self, mean: Value, precision: Value) -> Value:
        return mean * precision, (1 - mean) * precision

    def information(self, mean: Value, precision: Value) -> list[list[Value]]:
        a, b = map(trigamma, self.to_base(mean, precision))
        own = mean**2 * a + (1 - mean) ** 2 * b - trigamma(precision)
        return [[precision**2 * (a + b)], [precision * (mean * a - (1 - mean) * b), own]]

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), sum(self.base.guess(y))]
