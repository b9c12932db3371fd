"""Known effects of the calendar and of regressors, which an automatic fit adds to a parameter."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray

EXTRAPOLATION = 0.25  # how far an effect goes on past the known values, in their range


class SeasonalPattern(NamedTuple):
    """A seasonal pattern, by its value in each bin of `width` rows. Row -`shift` starts a cycle."""

    period: float
    values: Array
    width: float = 1.0
    shift: float = 0.0

    def bins(self, times: IntArray) -> IntArray:
        return ((times + self.shift) % self.period / self.width).astype(np.int64)

    def at(self, times: IntArray) -> Array:
        return self.values[..., self.bins(times)]


class LinearSpline(NamedTuple):
    """One regressor's effect: piecewise linear, and flat beyond its knots so that it is bounded."""

    column: int
    knots: Array
    values: Array  # one row, and perhaps two that are weighed by the cosine and sine of a cycle
    period: float = 0.0
    window: int = 1  # how many rows of the regressor are averaged, for a lagged effect
    index_weights: Array | None = None  # of all the columns, for a single-index spline

    @property
    def columns(self) -> list[int]:
        """The columns of X that it reads."""
        if self.index_weights is None:
            return [self.column]
        return np.flatnonzero(self.index_weights).tolist()

    def argument(self, X: Array) -> Array:
        """Return the values that the spline is applied to."""
        x = X[:, self.column] if self.index_weights is None else X @ self.index_weights
        if self.window == 1:
            return x
        padded = np.clip(np.r_[np.repeat(x[:1], self.window - 1), x], *self.knots[[0, -1]])
        return np.convolve(padded, np.full(self.window, 1 / self.window), "valid")

    def harmonics(self, times: IntArray) -> list[Array]:
        angle = 2 * np.pi / (self.period or 1) * times
        return [np.ones(len(times)), *((np.cos(angle), np.sin(angle)) if self.period else ())]

    def at(self, times: IntArray, X: Array) -> Array:
        """Return the effect at these times, whose rows are the last of X."""
        x = self.argument(X)[len(X) - len(times) :] if len(times) else X[:0, 0]
        pairs = zip(self.values, self.harmonics(times), strict=True)
        return np.sum([np.interp(x, self.knots, row) * harmonic for row, harmonic in pairs], axis=0)

    def by_column(self, times: IntArray, X: Array, means: Array) -> dict[int, Array]:
        """Share the effect among the columns, by how far each moves the index from its mean."""
        effect = self.at(times, X)
        if self.index_weights is None:
            return {self.column: effect}
        moves, base = (X - means) * self.index_weights, self.at(times[:1], means[None])
        total = moves.sum(axis=1)
        rate = (effect - base) / np.where(total == 0, np.inf, total)
        return {j: rate * moves[:, j] + base / len(self.columns) for j in self.columns}


class Effects(NamedTuple):
    """What seasons and regressors add to the level, and in `spread` to the log of its variance."""

    patterns: tuple[SeasonalPattern, ...] = ()
    splines: tuple[LinearSpline, ...] = ()
    spread: "Effects | None" = None

    @property
    def memory(self) -> int:
        """How many earlier rows of X an effect may need."""
        return max((spline.window - 1 for spline in self.splines), default=0)

    def each(self, times: IntArray, X: Array) -> list[Array]:
        """Return the effect of each seasonal pattern, then of each spline."""
        return [*(c.at(times) for c in self.patterns), *(c.at(times, X) for c in self.splines)]
