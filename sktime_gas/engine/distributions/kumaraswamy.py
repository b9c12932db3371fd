"""The Kumaraswamy family."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Parameter
from sktime_gas.engine.distributions.special import trigamma


def _log_rest(log_share: Value) -> Value:
    """Return log(1 - share), precise at both ends."""
    small = np.log1p(-np.exp(np.minimum(log_share, -1)))
    return np.where(log_share < -1, small, np.log(-np.expm1(log_share)))


def _chord(order: int, x: Value) -> Value:
    """Return the slope of the digamma function, or its derivative, between 2 and x."""
    function, near = (special.digamma, trigamma)[order], np.abs(x - 2) < 1e-3
    slopes = [special.polygamma(order + k, 2) / special.factorial(k) for k in range(1, 5)]
    taylor = sum((x - 2) ** k * float(slope) for k, slope in enumerate(slopes))
    return np.where(near, taylor, (function(x) - float(function(2.0))) / np.where(near, 1, x - 2))


class Kumaraswamy(Distribution):
    """Survival function (1 - y^`alpha`)^`beta`."""

    name = "kumaraswamy"
    parameters = (Parameter("alpha", 0), Parameter("beta", 0))
    support = "unit"

    def logpdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        logs = np.log(y)
        return np.log(alpha * beta) + (alpha - 1) * logs + (beta - 1) * _log_rest(alpha * logs)

    def information(self, alpha: Value, beta: Value) -> list[list[Value]]:
        own = 1 + beta * _chord(0, beta) * ((beta - 2) * _chord(0, beta)) - beta * _chord(1, beta)
        return [[own / alpha**2], [-_chord(0, beta + 1) / alpha, 1 / beta**2]]

    def cdf(self, y: Value, alpha: Value, beta: Value) -> Value:
        return -np.expm1(beta * _log_rest(alpha * np.log(y)))

    def ppf(self, p: Value, alpha: Value, beta: Value) -> Value:
        return np.exp(_log_rest(np.log1p(-p) / beta) / alpha)

    def mean(self, alpha: Value, beta: Value) -> Value:
        return np.exp(np.log(beta) + special.betaln(1 + 1 / alpha, beta))

    def var(self, alpha: Value, beta: Value) -> Value:
        return np.maximum(self.mean(alpha / 2, beta) - self.mean(alpha, beta) ** 2, 0.0)

    def guess(self, y: Array) -> list[float]:
        """Try a range of alphas, each with the beta that is best for it."""
        logs = np.log(y[:: len(y) // 2000 + 1])
        alphas = np.geomspace(1e-4, 200, 120)[:, None] / -logs.mean()
        betas = -1 / _log_rest(alphas * logs).mean(axis=1, keepdims=True)
        best = self.logpdf(np.exp(logs), alphas, betas).sum(axis=1).argmax()
        return [alphas[best, 0], betas[best, 0]]
