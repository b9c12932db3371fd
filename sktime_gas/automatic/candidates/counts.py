"""The family of the search's count models, and a quick way to their quantiles."""

import math

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Parameter
from sktime_gas.engine.distributions.derived import ReparametrizedFamily
from sktime_gas.engine.distributions.negative_binomial import NegativeBinomialMean
from sktime_gas.engine.jit.cache import bare_kernel


class ExposedCounts(ReparametrizedFamily):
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


@bare_kernel
def sum_count_masses(mean: Array, size: Array, levels: Array, most: int, out: Array) -> None:
    """Put the quantiles of negative binomials in `out`, of shape (levels, cells), if below `most`.

    With ``q = mean / (mean + size)``, the mass at 0 is ``(1 - q)**size``, and the mass at k + 1 is
    that at k times ``q * (k + size) / (k + 1)``. The levels must rise.
    """
    for cell in range(len(mean)):
        odds = mean[cell] / (mean[cell] + size[cell])
        mass = total = math.exp(size[cell] * math.log1p(-odds))
        level = count = 0
        while level < len(levels) and count < most and mean[cell] < most:
            if total >= levels[level]:
                out[level, cell] = count
                level += 1
            else:
                mass *= odds * (count + size[cell]) / (count + 1)
                total += mass
                count += 1
