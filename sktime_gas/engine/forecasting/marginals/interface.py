"""What every forecast distribution offers, and the quadrature of its integrals."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value

# Tanh-sinh quadrature on (0, 1), which copes with quantiles that run to infinity at the ends.
_T = np.linspace(-3, 3, 31)
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = (_T[1] - _T[0]) * np.pi * np.cosh(_T) * _NODES * (1 - _NODES)
_MOST_ATOMS = 5_000_000


class Quadrature(NamedTuple):
    """Values that stand for each row's distribution, with the weight and the level of each."""

    values: Array
    weights: Value
    levels: Value


def along(per_row: Array, x: Array) -> Array:
    """Shape one value for each row so that it broadcasts against x."""
    return per_row.reshape(-1, *(1,) * (x.ndim - 1))


class Marginal(ABC):
    """One distribution for each of some rows, which are the first axis of arguments and results."""

    discrete = False  # whether it takes whole numbers only
    closed_form = True  # whether its moments need no quantiles

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: IntArray) -> "Marginal":
        """Return the distributions of these rows."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """Return the probability of a value up to x."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """Return quantiles at the levels `p`, of shape (rows or 1, levels)."""

    @abstractmethod
    def log_mass(self, x: Array) -> Array:
        """Return the log of the probability of exactly x."""

    @abstractmethod
    def log_pdf(self, x: Array) -> Array:
        """Return the log-density of the continuous part."""

    @abstractmethod
    def atoms(self) -> list[Value]:
        """List the values, for all rows or by row, that may have a mass unless it is discrete."""

    @abstractmethod
    def infinite_tails(self) -> Mask:
        """Tell for each row whether its lower and its upper tail have an infinite mean."""

    def distinct_atoms(self) -> Array:
        """Return `atoms` with a column for each row, or none if the distribution is discrete."""
        atoms = [] if self.discrete else [np.full(len(self), atom) for atom in self.atoms()]
        return np.array(list({atom.tobytes(): atom for atom in atoms}.values()))

    def kinks(self) -> list[float]:
        """List the levels, other than at atoms, where the quantiles have a kink."""
        return []

    def mass(self, x: Array) -> Array:
        """Return the probability of exactly x."""
        return np.exp(self.log_mass(x))

    def aligned(self, x: Array) -> Array:
        """Return outcomes as the distribution sees them, which matters only to directions."""
        return x

    def log_density(self, x: Array) -> Array:
        """Return the log of the mass where there is one, and else of the density."""
        log_mass = self.log_mass(x)
        if not self.discrete:
            log_mass = np.where(log_mass > -np.inf, log_mass, self.log_pdf(x))
        return np.where(np.isnan(x), np.nan, log_mass)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` independent values for each row."""
        return self.ppf(rng.random((len(self), count)))

    def path_means(self) -> Array | None:
        """Return the mean given each simulated path, if that is known in closed form."""
        return None

    def mean(self) -> Array:
        """Return the means."""
        values, weights, _ = self.quadrature()
        return (weights * values).sum(axis=1)

    def var(self) -> Array:
        """Return the variances."""
        values, weights, _ = self.quadrature()
        return (weights * (values - (weights * values).sum(axis=1)[:, None]) ** 2).sum(axis=1)

    def partial_moment(self, x: Array, side: int) -> Array:
        """Return ``E[max(side * (Y - x), 0)]``, where the side is 1 above x and -1 below."""
        level = np.nan_to_num(self.cdf(x))
        start, stop = (level, 1.0) if side > 0 else (0.0, level)
        values, weights, _ = self.quadrature(start=start, stop=stop)
        excess = np.maximum(side * (values - x[:, None]), 0)
        return np.where(weights > 0, weights * excess, 0).sum(axis=1)

    @cached_property
    def _masses(self) -> Quadrature | None:
        """The masses of a discrete distribution, unless they are too many."""
        low, high = self.ppf(np.array([[1e-12, 1 - 1e-12]])).T
        if not (width := (high - low).max() + 1) * max(len(self), 50) <= _MOST_ATOMS:
            return None
        values = low[:, None] + np.arange(width)
        below = self.cdf(values)
        weights = np.diff(below, prepend=0.0, axis=1)
        return Quadrature(values, weights, below - weights / 2)

    def quadrature(self, *splits: Value, start: Value = 0.0, stop: Value = 1.0) -> Quadrature:
        """Return the masses, or the nodes of a quadrature that breaks at these levels.

        Those outside the levels from `start` to `stop` may be left out.
        """
        if self.discrete and self._masses:
            return self._masses
        breaks = [0.0, 1.0, *splits, *self.kinks()]
        for at in self.distinct_atoms():
            top = self.cdf(at)
            breaks += [top, np.maximum(top - self.mass(at), 0.0)]
        breaks = [np.clip(level, start, stop) for level in breaks]
        edges = np.sort(np.column_stack(np.broadcast_arrays(*breaks)), axis=1)
        edges = edges[:, np.r_[True, np.diff(edges, axis=1).any(axis=0)]]
        widths = np.diff(edges, axis=1)[..., None]
        levels = (edges[:, :-1, None] + widths * _NODES).reshape(len(edges), -1)
        values = self.ppf(np.clip(levels, 1e-300, 1 - 1e-15))
        weights = (widths * _WEIGHTS).reshape(len(edges), -1)
        return Quadrature(np.where(weights > 0, values, 0.0), weights, levels)
