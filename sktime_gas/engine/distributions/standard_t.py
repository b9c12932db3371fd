"""Student's t with location 0 and scale 1."""

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.student_t import StudentT

_T = StudentT()


class StandardT(Distribution):
    """`nu` degrees of freedom."""

    name = "standard_t"
    parameters = (Parameter("nu", 0, role="shape"),)

    def logpdf(self, y: Value, nu: Value) -> Value:
        return _T.logpdf(y, 0.0, 1.0, nu)

    def information(self, nu: Value) -> list[list[Value]]:
        return [[_T.information(0.0, 1.0, nu)[2][2]]]

    def cdf(self, y: Value, nu: Value) -> Value:
        return _T.cdf(y, 0.0, 1.0, nu)

    def ppf(self, p: Value, nu: Value) -> Value:
        return _T.ppf(p, 0.0, 1.0, nu)

    def sample(self, rng: np.random.Generator, size: int, nu: Value) -> Value:
        return rng.standard_t(nu, size)

    def mean(self, nu: Value) -> Value:
        return _T.mean(0.0, 1.0, nu)

    def var(self, nu: Value) -> Value:
        return _T.var(0.0, 1.0, nu)

    def guess(self, y: Array) -> list[float]:
        return [5.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return _T.search_limits(y)
