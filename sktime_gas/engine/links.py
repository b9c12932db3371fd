"""Links between a parameter and the real line on which its recursion runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.values import ValueObject


class Link(ValueObject, ABC):
    """Base class of links. Subclass it to add your own.

    Write `inverse` with NumPy ufuncs and ``np.where``. It is differentiated and compiled for you.
    """

    @abstractmethod
    def forward(self, value: Value) -> Value:
        """Map a parameter to the link scale."""

    @abstractmethod
    def inverse(self, f: Value) -> Value:
        """Map a value on the link scale to the parameter. It must be increasing."""


class Identity(Link):
    """The link ``f = value``."""

    def forward(self, value: Value) -> Value:
        return value

    def inverse(self, f: Value) -> Value:
        return f


class Log(Link):
    """The link ``f = log(value - lower)``.

    Parameters
    ----------
    lower : float, default=0
        The parameter stays above this.
    """

    def __init__(self, lower: float = 0.0) -> None:
        if not math.isfinite(lower):
            raise ValueError(f"Log needs a finite lower bound, not {lower}.")
        self.lower = float(lower)

    def forward(self, value: Value) -> Value:
        return np.log(value - self.lower)

    def inverse(self, f: Value) -> Value:
        return self.lower + np.exp(f) if self.lower else np.exp(f)


class Logit(Link):
    """The link ``f = log((value - lower) / (upper - value))``.

    Parameters
    ----------
    lower, upper : float, default=0 and 1
        The parameter stays between these.
    """

    def __init__(self, lower: float = 0.0, upper: float = 1.0) -> None:
        if not -math.inf < lower < upper < math.inf:
            raise ValueError(f"Logit needs finite bounds with lower < upper, not {lower}, {upper}.")
        self.lower, self.upper = float(lower), float(upper)

    def forward(self, value: Value) -> Value:
        return np.log(value - self.lower) - np.log(self.upper - value)

    def inverse(self, f: Value) -> Value:
        return self.lower + (self.upper - self.lower) * special.expit(f)


NAMED_LINKS: dict[str, type[Link]] = {"identity": Identity, "log": Log, "logit": Logit}


@cache
def default_link(lower: float, upper: float) -> Link:
    """Return the link that keeps a parameter between these bounds."""
    if math.isinf(lower):
        return Identity()
    return Log(lower) if math.isinf(upper) else Logit(lower, upper)


class MovingBeta(NamedTuple):
    """Three parameters by position: ``coefficient * regressor`` adds to the linked `owner`."""

    owner: int
    coefficient: int
    regressor: int


def natural_parameters(
    links: Sequence[Link], moving_betas: Sequence[MovingBeta], f: Sequence[Value]
) -> list[Value]:
    """Map parameters, which are arrays or symbols, from the link scale."""
    f = list(f)
    for owner, coefficient, regressor in moving_betas:
        f[owner] = f[owner] + f[coefficient] * f[regressor]
    return [link.inverse(value) for link, value in zip(links, f, strict=True)]
