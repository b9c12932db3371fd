"""A distribution with draws from it, which stand in wherever its own formulas would be too slow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.forecasting.laws.base import Law, Points
from sktime_gas.engine.kernels.ranks import BUCKETS, order_statistics

_FEW_LEVELS = 30


class Draws(Law):
    """Equally likely values, one column each."""

    def __init__(self, draws: Array, discrete: bool, endless: Mask | None = None) -> None:
        self.draws, self.discrete = draws, discrete
        self._endless = np.zeros((len(draws), 2), dtype=bool) if endless is None else endless

    def __len__(self) -> int:
        return len(self.draws)

    def take(self, rows: IntArray) -> "Draws":
        return Draws(self.draws[rows], self.discrete, self._endless[rows])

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
        n, count = self.draws.shape[1], p.shape[1]
        position = np.maximum(np.ceil(p * n - 1e-9) - 1, 0) if self.discrete else p * (n - 1)
        below, ranks = position.astype(np.int64), np.empty((len(self), 2 * count), dtype=np.int64)
        ranks[:, :count], ranks[:, count:] = below, np.minimum(below + 1, n - 1)
        if count > _FEW_LEVELS:
            found = np.take_along_axis(self._ordered, ranks, axis=1)
        else:
            found, ends = np.empty(ranks.shape), np.empty(BUCKETS + 1, dtype=np.int64)
            order_statistics(
                np.require(self.draws, float, ["C", "W"]), ranks, found, np.empty(n), ends
            )
        found = through(found)
        low, high = found[:, :count], found[:, count:]
        return low + (position - below) * (high - low)

    def log_mass(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._share(x, "right") - self._share(x, "left"))

    def log_pdf(self, x: Array) -> Array:
        return np.full(x.shape, -np.inf)

    def atoms(self) -> list[float]:
        return []

    def endless(self) -> Mask:
        return self._endless

    def mean(self) -> Array:
        return self.draws.mean(axis=1) + np.where(self._endless, [-np.inf, np.inf], 0.0).sum(axis=1)

    def var(self) -> Array:
        return self.draws.var(axis=1)

    def points(self, *splits: Value, start: Value = 0.0, stop: Value = 1.0) -> Points:
        n = self.draws.shape[1]
        return Points(self._ordered, 1 / n, (np.arange(n) + 0.5) / n)


class Sampled(Draws):
    """Quantiles and integrals come from the draws. The rest comes from `law`, with less noise."""

    def __init__(self, law: Law, draws: Array) -> None:
        super().__init__(draws, law.discrete)
        self.law = law

    def take(self, rows: IntArray) -> "Sampled":
        return Sampled(self.law.take(rows), self.draws[rows])

    def cdf(self, x: Array) -> Array:
        return self.law.cdf(x)

    def log_mass(self, x: Array) -> Array:
        return self.law.log_mass(x)

    def log_pdf(self, x: Array) -> Array:
        return self.law.log_pdf(x)

    def atoms(self) -> list[float]:
        return self.law.atoms()

    def endless(self) -> Mask:
        return self.law.endless()

    def mean(self) -> Array:
        return self.law.mean() if self.law.closed_form else super().mean()

    def var(self) -> Array:
        return self.law.var() if self.law.closed_form else super().var()
