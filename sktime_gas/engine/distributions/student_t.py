"""Student's t: with a location and a scale, standard, and of the logarithm."""

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import (
    Distribution,
    LocationFamily,
    Parameter,
    robust_centre_and_spread,
)
from sktime_gas.engine.distributions.derived import ReparametrizedFamily, TransformedFamily
from sktime_gas.engine.distributions.normal import Normal
from sktime_gas.engine.distributions.special import trigamma

NU_LIMITS = (0.3, 500.0)
_T_FAMILIES = ("t", "standard_t", "skew_t", "log_t", "asymmetric_t")


def degrees_of_freedom(family: Distribution) -> list[int]:
    """List the parameters of the t or a relative that set its tails."""
    names = family.names if family.name in _T_FAMILIES else []
    return [i for i, name in enumerate(names) if name.startswith("nu")]


class StudentT(LocationFamily):
    """Location `mu`, squared scale `sigma2` and `nu` degrees of freedom."""

    name = "t"
    parameters = (*Normal.parameters, Parameter("nu", 0, role="shape"))

    def logpdf(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        log_gamma_ratio = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)
        constant = log_gamma_ratio - 0.5 * np.log(np.pi * nu) - 0.5 * np.log(sigma2)
        return constant - (nu + 1) / 2 * np.log(1 + (y - mu) ** 2 / nu / sigma2)

    def information(self, mu: Value, sigma2: Value, nu: Value) -> list[list[Value]]:
        tails = (trigamma(nu / 2) - trigamma((nu + 1) / 2)) / 4
        tails = tails - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
        # Those terms cancel as nu grows, so their expansion in 1 / nu takes over.
        tails = np.where(nu > 1e3, (3.5 - 13 / nu + 39.5 / nu**2) / nu**4, tails)
        return [
            [(nu + 1) / ((nu + 3) * sigma2)],
            [0, nu / (2 * (nu + 3) * sigma2**2)],
            [0, -1 / ((nu + 1) * (nu + 3) * sigma2), tails],
        ]

    def cdf(self, y: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        return special.stdtr(nu, (y - mu) / np.sqrt(sigma2))

    def ppf(self, p: Value, mu: Value, sigma2: Value, nu: Value) -> Value:
        # The lower tail alone is used, where SciPy keeps its precision.
        tail = np.minimum(p, 1 - p)
        distance = np.where(tail > 0, np.abs(special.stdtrit(nu, tail)), np.inf)
        return mu + np.sqrt(sigma2) * np.sign(p - 0.5) * distance

    def sample(
        self, rng: np.random.Generator, size: int, mu: Value, sigma2: Value, nu: Value
    ) -> Value:
        return mu + np.sqrt(sigma2) * rng.standard_t(nu, size)

    def mean(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return np.where(nu > 1, mu, np.nan)

    def var(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return sigma2 * nu / np.maximum(nu - 2, 0.0)

    def guess(self, y: Array) -> list[float]:
        centre, spread = robust_centre_and_spread(y)
        return [centre, 0.85 * spread, 6.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": NU_LIMITS}


class StandardT(ReparametrizedFamily):
    """`nu` degrees of freedom."""

    name = "standard_t"
    base = StudentT()
    parameters = (Parameter("nu", 0, role="shape"),)

    def to_base(self, nu: Value) -> Value:
        return 0.0, 1.0, nu

    def information(self, nu: Value) -> list[list[Value]]:
        return [[self.base.information(0.0, 1.0, nu)[2][2]]]

    def guess(self, y: Array) -> list[float]:
        return [5.0]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        return {"nu": NU_LIMITS}


class LogT(TransformedFamily):
    """log y is Student's t. No moment of y exists, so forecast its median."""

    name = "log_t"
    base = StudentT()
    parameters = base.parameters

    def mean(self, mu: Value, sigma2: Value, nu: Value) -> Value:
        return np.full(np.shape(mu), np.inf)

    var = mean
