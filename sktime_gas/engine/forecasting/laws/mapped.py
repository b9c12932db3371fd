"""The distribution of a value that has passed through a map."""

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.forecasting.laws.base import Law
from sktime_gas.engine.forecasting.laws.maps import Cut, Map, Round, Source


class Mapped(Law):
    """`base` through `map`. Whatever the map flattens becomes a mass."""

    closed_form = False

    def __init__(self, base: Law, map: Map) -> None:
        self.base, self.map = base, map
        self.discrete = isinstance(map, Round) or (base.discrete and isinstance(map, Cut))

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: IntArray) -> "Mapped":
        return Mapped(self.base.take(rows), self.map.take(rows))

    def _source(self, y: Array) -> Source:
        with np.errstate(all="ignore"):
            return self.map.source(y)

    def cdf(self, x: Array) -> Array:
        return self.base.cdf(self._source(x).highest)

    def ppf(self, p: Array) -> Array:
        return self.map(self.base.ppf(p))

    def log_mass(self, x: Array) -> Array:
        low, high, _ = self._source(x)
        if not (flat := low < high).any():
            return self.base.log_mass(high)
        with np.errstate(all="ignore"):
            mass = self.base.cdf(high) - self.base.cdf(low) + self.base.mass(low)
            log_mass = np.log(np.maximum(mass, 0.0))
            # Far in the upper tail the difference of probabilities is all rounding.
            if (lost := flat & (mass < 1e-12) & (high - low < np.inf)).any():
                middle = self.base.log_pdf((low + high) / 2) + np.log(high - low)
                log_mass = np.where(lost, middle, log_mass)
        return np.where(flat, log_mass, self.base.log_mass(high))

    def log_pdf(self, x: Array) -> Array:
        low, high, log_slope = self._source(x)
        with np.errstate(all="ignore"):
            single = (low == high) & np.isfinite(high)
            return np.where(single, self.base.log_pdf(high) - log_slope, -np.inf)

    def atoms(self) -> list[float]:
        ends = [self.map.lower, self.map.upper] if isinstance(self.map, Cut) else []
        return [*self.base.atoms(), *filter(np.isfinite, ends)]

    def corners(self) -> list[float]:
        return self.base.corners()

    def endless(self) -> Mask:
        return np.zeros((len(self), 2), dtype=bool)  # maps serve forecasts whose tails are tamed

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.map(self.base.sample(rng, count))
