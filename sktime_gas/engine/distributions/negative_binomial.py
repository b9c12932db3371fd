"""The negative binomial family."""

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.negative_binomial_mean import (
    NegativeBinomialMean,
    size_information,
)
from sktime_gas.engine.distributions.reparametrized import Reparametrized


class NegativeBinomial(Reparametrized):
    """Failures before success number `r`, each try succeeding with probability `p`."""

    name = "negative_binomial"
    base = NegativeBinomialMean()
    parameters = (Parameter("r", 0), Parameter("p", 0, 1))
    support = "count"

    def to_base(self, r: Value, p: Value) -> Value:
        return r * (1 - p) / p, 1 / r

    def information(self, r: Value, p: Value) -> list[list[Value]]:
        own = size_information(r * (1 - p) / p, r) + (1 - p) / r
        return [[own], [-1 / p, r / (p**2 * (1 - p))]]

    def guess(self, y: Array) -> list[float]:
        mean, dispersion = self.base.guess(y)
        return [1 / dispersion, 1 / (1 + dispersion * mean)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        least, most = self.base.search_limits(y)["dispersion"]
        return {"r": (1 / most, 1 / least)}
