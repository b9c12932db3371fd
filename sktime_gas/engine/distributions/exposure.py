"""Counts whose mean is in proportion to a known exposure."""

from collections.abc import Sequence

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.distributions.base import Distribution, Irregular, Parameter, support_of
from sktime_gas.engine.distributions.derived import ReparametrizedFamily

_RATES = ("mean", "rate", "rate1", "rate2")
_LEAST = 1e-200  # stands in for a mean of 0, at which no formula holds


class Exposed(ReparametrizedFamily, Irregular):
    """The family `base`, whose mean or rate is now one for each unit of `exposure`."""

    def __init__(self, base: Distribution) -> None:
        if not (support_of(base).discrete and set(base.names) & set(_RATES)):
            raise ValueError(
                f"An exposure multiplies a count's mean or rate, which {base.name} does not have. "
                "Use a family such as 'poisson' or 'negative_binomial_mean'."
            )
        self.base, self.name, self.support = base, base.name, base.support
        self.parameters = (*base.parameters, Parameter("exposure", 0, role="known"))
        self.summed = base.summed if isinstance(base, Irregular) else ()

    def _factors(self, exposure: Value) -> list[Value]:
        return [exposure if name in _RATES else 1 for name in self.base.names]

    def to_base(self, *params: Value) -> Value:
        pairs = zip(self.base.names, params, strict=False)
        return [np.maximum(p * params[-1], _LEAST) if name in _RATES else p for name, p in pairs]

    def information(self, *params: Value) -> list[list[Value]] | None:
        if (rows := self.base.information(*self.to_base(*params))) is None:
            return None
        by = self._factors(params[-1])
        return [[own * by[i] * by[j] for j, own in enumerate(row)] for i, row in enumerate(rows)]

    def mean(self, *params: Value) -> Value:
        return np.where(params[-1] > 0, super().mean(*params), 0.0)

    def guess(self, y: Array, *known: Array) -> Sequence[float]:
        *others, exposure = known
        usual, guess = exposure.mean(), self.base.guess(y, *others)
        return [p / factor for p, factor in zip(guess, self._factors(usual), strict=False)]

    def search_limits(self, y: Array) -> dict[str, tuple[float, float]]:
        limits = self.base.search_limits(y)
        return {name: ends for name, ends in limits.items() if name not in _RATES}


def without_exposure(family: Distribution) -> Distribution:
    """Return the family that the user named."""
    return family.base if isinstance(family, Exposed) else family


def has_information(family: Distribution) -> bool:
    """Tell whether a family defines its Fisher information."""
    return type(without_exposure(family)).information is not Distribution.information
