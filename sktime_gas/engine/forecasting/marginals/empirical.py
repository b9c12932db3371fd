"""A distribution with draws from it, which stand in wherever its own formulas would be too slow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.forecasting.marginals.interface import Marginal, Quadrature


class Empirical(Marginal):
    """Equally likely values, one column each."""

    def __init__(self, draws: Array, discrete: bool, infinite_tails: Mask | None = None) -> None:
        self.draws, self.discrete = draws, discrete
        neither = np.zeros((len(draws), 2), dtype=bool)
        self._infinite_tails = neither if infinite_tails is None else infinite_tails

    def __len__(self) -> int:
        return len(self.draws)

    def take(self, rows: IntArray) -> "Empirical":
        return Empirical(self.draws[rows], self.discrete, self._infinite_tails[rows])

    @cached_property
    def _ordered(self) -> Array:
        return np.sort(self.draws, axis=1)

    def _share(self, x: Array, side: Value) -> Array:
        counts = [row.searchsorted(own, side) for row, own in zip(self._ordered, x, strict=True)]
        return np.array(counts) / self.draws.shape[1]

    def cdf(self, x: Array) -> Array:
        return self._share(x, "right")

    def ppf(self, p: Array, through: Callable[[Array], Array] = np.asarray) -> Array:
        """Interpolate between the draws, unless the quantiles must be whole numbers.

        The draws count as if they had passed `through` a map that keeps their order.
        """
        if not np.all((p >= 0) & (p <= 1)):
            raise ValueError("The levels of a quantile must lie between 0 and 1.")
        n = self.draws.shape[1]
        position = np.maximum(np.ceil(p * n - 1e-9) - 1, 0) if self.discrete else p * (n - 1)
        below = position.astype(np.int64)
        ranks = np.hstack([below, np.minimum(below + 1, n - 1)])
        low, high = np.hsplit(through(np.take_along_axis(self._ordered, ranks, axis=1)), 2)
        return low + (position - below) * (high - low)

    def log_mass(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._share(x, "right") - self._share(x, "left"))

    def log_pdf(self, x: Array) -> Array:
        return np.full(x.shape, -np.inf)

    def atoms(self) -> list[float]:
        return []

    def infinite_tails(self) -> Mask:
        return self._infinite_tails

    def mean(self) -> Array:
        infinities = np.where(self._infinite_tails, [-np.inf, np.inf], 0.0)
        return self.draws.mean(axis=1) + infinities.sum(axis=1)

    def var(self) -> Array:
        return self.draws.var(axis=1)

    def quadrature(self, *splits: Value, start: Value = 0.0, stop: Value = 1.0) -> Quadrature:
        n = self.draws.shape[1]
        return Quadrature(self._ordered, 1 / n, (np.arange(n) + 0.5) / n)


class Simulated(Empirical):
    """Quantiles and integrals come from the draws, and the rest from the less noisy `marginal`."""

    def __init__(self, marginal: Marginal, draws: Array) -> None:
        super().__init__(draws, marginal.discrete)
        self.marginal = marginal

    def take(self, rows: IntArray) -> "Simulated":
        return Simulated(self.marginal.take(rows), self.draws[rows])

    def cdf(self, x: Array) -> Array:
        return self.marginal.cdf(x)

    def log_mass(self, x: Array) -> Array:
        return self.marginal.log_mass(x)

    def log_pdf(self, x: Array) -> Array:
        return self.marginal.log_pdf(x)

    def atoms(self) -> list[float]:
        return self.marginal.atoms()

    def infinite_tails(self) -> Mask:
        return self.marginal.infinite_tails()

    def mean(self) -> Array:
        return self.marginal.mean() if self.marginal.closed_form else super().mean()

    def var(self) -> Array:
        return self.marginal.var() if self.marginal.closed_form else super().var()
