"""Monotone maps from a model's values to y, and the distributions that they give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.forecasting.marginals.interface import Marginal, along


class Preimage(NamedTuple):
    """The values that a map takes to some y, and the log of its slope if that is a single one."""

    lowest: Array
    highest: Array
    log_slope: Value = 0.0


class MonotoneMap(ABC):
    """A non-decreasing function. Arguments have the rows on their first axis."""

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    @abstractmethod
    def preimage(self, y: Array) -> Preimage: ...

    def take(self, rows: IntArray) -> "MonotoneMap":
        return self


@dataclass(frozen=True)
class Censoring(MonotoneMap):
    """Values beyond a limit count as the limit itself."""

    lower: Array  # for each row
    upper: float

    def __call__(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, along(self.lower, x)), self.upper)

    def preimage(self, y: Array) -> Preimage:
        lower = along(self.lower, y)
        lowest = np.where(y <= lower, -np.inf, np.where(y > self.upper, np.inf, y))
        highest = np.where(y < lower, -np.inf, np.where(y >= self.upper, np.inf, y))
        return Preimage(lowest, highest)

    def take(self, rows: IntArray) -> "Censoring":
        return Censoring(self.lower[rows], self.upper)


@dataclass(frozen=True)
class Shift(MonotoneMap):
    """Puts each row's shift in level back, on the scale of `transform`."""

    by: Array
    transform: Transform

    def __call__(self, x: Array) -> Array:
        return self.transform.shifted(x, along(self.by, x))

    def preimage(self, y: Array) -> Preimage:
        by, f = along(self.by, y), self.transform.forward(y)
        log_slope = self.transform.log_jacobian(f) - self.transform.log_jacobian(f - by)
        x = self.transform.shifted(y, -by)
        return Preimage(x, x, np.nan_to_num(log_slope))

    def take(self, rows: IntArray) -> "Shift":
        return Shift(self.by[rows], self.transform)


class Rounding(MonotoneMap):
    """Values count as the nearest whole number."""

    def __call__(self, x: Array) -> Array:
        return np.ceil(x - 0.5) + 0.0

    def preimage(self, y: Array) -> Preimage:
        return Preimage(np.ceil(y) - 0.5, np.floor(y) + 0.5, np.inf)


@dataclass(frozen=True)
class TailCompression(MonotoneMap):
    """Beyond each row's threshold, values grow only as their logarithm, so that moments exist."""

    threshold: Array

    def __call__(self, x: Array) -> Array:
        threshold = np.broadcast_to(along(self.threshold, x), x.shape)
        if not (far := np.abs(x) > threshold).any():
            return x
        x = x.copy()
        excess = np.log(np.minimum(np.abs(x[far]), 1e308)) - np.log(threshold[far])
        x[far] = np.copysign(threshold[far] * (1 + excess), x[far])
        return x

    def preimage(self, y: Array) -> Preimage:
        threshold = along(self.threshold, y)
        excess = np.maximum(np.abs(y) / threshold - 1, 0.0)
        x = np.where(excess > 0, np.copysign(threshold * np.exp(excess), y), y)
        return Preimage(x, x, -excess)

    def take(self, rows: IntArray) -> "TailCompression":
        return TailCompression(self.threshold[rows])


@dataclass(frozen=True)
class Recalibration(MonotoneMap):
    """Standardises, maps quantiles piecewise linearly, and moves to y's centre and scale."""

    centres_and_scales: Array  # for each row: the old centre and scale, then the new
    transform: Transform
    skew: float = 0.0
    knots: Array | None = None  # standardised quantiles: the old, then the new

    def __call__(self, x: Array) -> Array:
        centre, scale, new_centre, new_scale = (along(own, x) for own in self.centres_and_scales.T)
        z: Array = (x - centre) * (1 / scale)
        z = z if self.knots is None else _piecewise_linear(z, *self.knots)
        with np.errstate(over="ignore"):
            return self.transform.inverse(new_centre + skewed(new_scale * z, self.skew))

    def preimage(self, y: Array) -> Preimage:
        centre, scale, new_centre, new_scale = (along(own, y) for own in self.centres_and_scales.T)
        old, new = np.array([[-1.0, 1.0]] * 2) if self.knots is None else self.knots
        lower, upper = self.transform.inverse(np.array([-np.inf, np.inf]))
        f = self.transform.forward(np.clip(y, lower, upper))
        error = f - new_centre
        stretch = self.skew * np.maximum(error, 0) if self.skew else 0.0
        z = error * special.exprel(stretch) / new_scale
        x = centre + scale * _piecewise_linear(z, new, old)
        slope = (np.diff(new) / np.diff(old))[np.searchsorted(new[1:-1], z)] * new_scale / scale
        return Preimage(x, x, np.log(slope) - stretch + self.transform.log_jacobian(f))

    def take(self, rows: IntArray) -> "Recalibration":
        return replace(self, centres_and_scales=self.centres_and_scales[rows])


def skewed(errors: Array, skew: float) -> Array:
    """Draw the positive errors in, to ``log(1 + skew * error) / skew``.

    For errors in logs, the upper tail is then that of a Box-Cox transform with the power `skew`.
    """
    if not skew:
        return errors
    return np.minimum(errors, 0) + np.log1p(skew * np.maximum(errors, 0)) / skew


def _piecewise_linear(x: Array, old: Array, new: Array) -> Array:
    """Interpolate, and extrapolate the outer segments."""
    below = np.minimum(x - old[0], 0) * ((new[1] - new[0]) / (old[1] - old[0]))
    above = np.maximum(x - old[-1], 0) * ((new[-1] - new[-2]) / (old[-1] - old[-2]))
    return np.interp(x, old, new) + below + above


class Transformed(Marginal):
    """`base` through `map`. Whatever the map flattens becomes a mass."""

    closed_form = False

    def __init__(self, base: Marginal, map: MonotoneMap) -> None:
        self.base, self.map = base, map
        self.discrete = isinstance(map, Rounding) or (base.discrete and isinstance(map, Censoring))

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: IntArray) -> "Transformed":
        return Transformed(self.base.take(rows), self.map.take(rows))

    def _preimage(self, y: Array) -> Preimage:
        with np.errstate(all="ignore"):
            return self.map.preimage(y)

    def cdf(self, x: Array) -> Array:
        return self.base.cdf(self._preimage(x).highest)

    def ppf(self, p: Array) -> Array:
        return self.map(self.base.ppf(p))

    def log_mass(self, x: Array) -> Array:
        low, high, _ = self._preimage(x)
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
        low, high, log_slope = self._preimage(x)
        with np.errstate(all="ignore"):
            single = (low == high) & np.isfinite(high)
            return np.where(single, self.base.log_pdf(high) - log_slope, -np.inf)

    def atoms(self) -> list[Value]:
        ends: list[Value] = []
        if isinstance(self.map, Censoring):
            ends = [self.map.lower, self.map.upper]
        finite = (np.where(np.isfinite(end), end, 0.0) for end in ends if np.isfinite(end).any())
        return [*self.base.atoms(), *finite]

    def kinks(self) -> list[float]:
        return self.base.kinks()

    def infinite_tails(self) -> Mask:
        return np.zeros((len(self), 2), dtype=bool)  # heavy tails have been compressed

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.map(self.base.sample(rng, count))
