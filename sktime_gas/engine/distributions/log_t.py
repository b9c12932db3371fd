"""The log-t family."""

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.student_t import StudentT
from sktime_gas.engine.distributions.transformed import Transformed


class LogT(Transformed):
    """log y is Student's t. No moment of y exists, so forecast its median."""

    name = "log_t"
    base = StudentT()
    parameters = base.parameters

    def mean(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return np.full(np.shape(mu), np.inf)

    def var(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return np.full(np.shape(mu), np.inf)
