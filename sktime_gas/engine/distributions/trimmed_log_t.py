"""The log-t family with usable moments, for the automatic search."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.distributions.log_t import LogT

_NODES, _WEIGHTS = special.roots_hermitenorm(7)


class TrimmedLogT(LogT):
    """A log-t whose mean and variance leave out about the outer 0.01% of each tail."""

    name = "trimmed_log_t"

    def _moment(self, centre: Value, power: int, *params: Value) -> Value:
        terms = ((self.ppf(special.ndtr(node), *params) - centre) ** power for node in _NODES)
        return sum(w * term for w, term in zip(_WEIGHTS, terms, strict=True)) / np.sum(_WEIGHTS)

    def mean(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return self._moment(0.0, 1, mu, sigma2, nu)

    def var(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return self._moment(self.mean(mu, sigma2, nu), 2, mu, sigma2, nu)
