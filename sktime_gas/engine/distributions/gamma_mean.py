"""The gamma family by its mean."""

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.gamma import Gamma
from sktime_gas.engine.distributions.reparametrized import Reparametrized
from sktime_gas.engine.distributions.special import trigamma


class GammaMean(Reparametrized):
    """Mean `mean` and variance `mean`^2 / `shape`."""

    name = "gamma_mean"
    base = Gamma()
    parameters = (Parameter("mean", 0), Parameter("shape", 0, role="spread"))
    support = "positive"

    def to_base(self, mean: Value, shape: Value) -> Value:
        return shape, mean / shape

    def information(self, mean: Value, shape: Value) -> list[list[Value]]:
        return [[shape / mean**2], [0, trigamma(shape) - 1 / shape]]

    def guess(self, y: Array) -> list[float]:
        return [y.mean(), self.base.guess(y)[0]]
