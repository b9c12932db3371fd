"""Maps that never decrease, through which a model's values pass on their way to a forecast."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.forecasting.laws.base import along
from sktime_gas.engine.forecasting.scales import Scale


class Source(NamedTuple):
    """The values that a map takes to some y, and the log of its slope if that is a single one."""

    lowest: Array
    highest: Array
    log_slope: Value = 0.0


class Map:
    """The identity. Arguments have the rows on their first axis."""

    def __call__(self, x: Array) -> Array:
        return x

    def source(self, y: Array) -> Source:
        return Source(y, y)

    def take(self, rows: IntArray) -> "Map":
        return self


@dataclass(frozen=True)
class Cut(Map):
    """Values beyond a limit count as the limit itself."""

    lower: float
    upper: float

    def __call__(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def source(self, y: Array) -> Source:
        lowest = np.where(y <= self.lower, -np.inf, np.where(y > self.upper, np.inf, y))
        return Source(
            lowest, np.where(y < self.lower, -np.inf, np.where(y >= self.upper, np.inf, y))
        )


class Round(Map):
    """Values count as the nearest whole number."""

    def __call__(self, x: Array) -> Array:
        return np.ceil(x - 0.5) + 0.0

    def source(self, y: Array) -> Source:
        return Source(np.ceil(y) - 0.5, np.floor(y) + 0.5, np.inf)


@dataclass(frozen=True)
class Tame(Map):
    """Beyond each row's `size`, values grow only as their logarithm, so that moments exist."""

    size: Array

    def __call__(self, x: Array) -> Array:
        size = np.broadcast_to(along(self.size, x), x.shape)
        if not (far := np.abs(x) > size).any():
            return x
        x = x.copy()
        excess = np.log(np.minimum(np.abs(x[far]), 1e308)) - np.log(size[far])
        x[far] = np.copysign(size[far] * (1 + excess), x[far])
        return x

    def source(self, y: Array) -> Source:
        size = along(self.size, y)
        excess = np.maximum(np.abs(y) / size - 1, 0.0)
        x = np.where(excess > 0, np.copysign(size * np.exp(excess), y), y)
        return Source(x, x, -excess)

    def take(self, rows: IntArray) -> "Tame":
        return Tame(self.size[rows])


@dataclass(frozen=True)
class Warp(Map):
    """Standardises, bends along a broken line, and moves to a new centre and scale for y."""

    frames: Array  # for each row: the old centre and scale, then the new
    knots: Array  # standard values before the bend, then after
    link: Scale

    def __call__(self, x: Array) -> Array:
        centre, scale, new_centre, new_scale = (along(values, x) for values in self.frames.T)
        bent = _broken_line((x - centre) * (1 / scale), *self.knots)
        with np.errstate(over="ignore"):
            return self.link.inverse(new_centre + new_scale * bent)

    def source(self, y: Array) -> Source:
        centre, scale, new_centre, new_scale = (along(values, y) for values in self.frames.T)
        (old, new), (lower, upper) = self.knots, self.link.inverse(np.array([-np.inf, np.inf]))
        f = self.link.forward(np.clip(y, lower, upper))
        bent = (f - new_centre) / new_scale
        x = centre + scale * _broken_line(bent, new, old)
        slope = (np.diff(new) / np.diff(old))[np.searchsorted(new[1:-1], bent)] * new_scale / scale
        return Source(x, x, np.log(slope) + self.link.log_slope(f))

    def take(self, rows: IntArray) -> "Warp":
        return replace(self, frames=self.frames[rows])


def _broken_line(x: Array, old: Array, new: Array) -> Array:
    """Interpolate, and carry the outer pieces on."""
    below = np.minimum(x - old[0], 0) * ((new[1] - new[0]) / (old[1] - old[0]))
    above = np.maximum(x - old[-1], 0) * ((new[-1] - new[-2]) / (old[-1] - old[-2]))
    return np.interp(x, old, new) + below + above
