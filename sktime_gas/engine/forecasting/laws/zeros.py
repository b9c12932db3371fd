"""A mass at zero beside any distribution of amounts."""

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.forecasting.laws.base import Law, along


class WithZeros(Law):
    """A draw from `amounts` with each row's probability `chance`, and else zero."""

    def __init__(self, amounts: Law, chance: Array) -> None:
        self.amounts, self.chance = amounts, chance
        self.discrete, self.closed_form = amounts.discrete, amounts.closed_form

    def __len__(self) -> int:
        return len(self.chance)

    def take(self, rows: IntArray) -> "WithZeros":
        return WithZeros(self.amounts.take(rows), self.chance[rows])

    def cdf(self, x: Array) -> Array:
        chance = along(self.chance, x)
        return chance * self.amounts.cdf(x) + (1 - chance) * (x >= 0)

    def ppf(self, p: Array) -> Array:
        chance = np.maximum(self.chance[:, None], 1e-300)
        below = chance * self.amounts.cdf(np.zeros((len(self), 1)))
        above = p > below + 1 - chance
        level = np.clip(np.where(above, p - 1 + chance, p) / chance, 0.0, 1.0)
        return np.where(above | (p < below), self.amounts.ppf(level), 0.0)

    def log_mass(self, x: Array) -> Array:
        chance = along(self.chance, x)
        with np.errstate(all="ignore"):
            own = np.where(x == 0, np.log1p(-chance), -np.inf)
            return np.logaddexp(own, np.log(chance) + self.amounts.log_mass(x))

    def log_pdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(along(self.chance, x)) + self.amounts.log_pdf(x)

    def atoms(self) -> list[float]:
        return [0.0, *self.amounts.atoms()]

    def endless(self) -> Mask:
        return self.amounts.endless()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws = self.amounts.sample(rng, count)
        return np.where(rng.random(draws.shape) < self.chance[:, None], draws, 0.0)

    def mean(self) -> Array:
        return self.chance * self.amounts.mean()

    def var(self) -> Array:
        return self.chance * (self.amounts.var() + (1 - self.chance) * self.amounts.mean() ** 2)
