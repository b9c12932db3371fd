"""A distribution with draws from it, which stand in wherever its own formulas would be too slow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.forecasting.marginals.interface import Marginal, Quadrature
from sktime_gas.engine.jit.order_statistics import order_statistics
from sktime_gas.engine.messages import warn

_LARGEST_ERROR = 0.25  # of a simulated mean, in interquartile ranges
_DRAWS_A_RANK = 60  # with fewer, a full sort is as quick as picking each rank


class Empirical(Marginal):
    """Equally likely values, one column each."""

    _unit = 0.0  # the least spread to judge the mean's error by, as where most draws are zero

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
        quick_sort = self.discrete or "_ordered" in vars(self)  # it meets ties, or is done already
        if quick_sort or len(ranks) > 1 or ranks.size * _DRAWS_A_RANK > n:
            values = np.take_along_axis(self._ordered, ranks, axis=1)
        else:
            values = order_statistics(self.draws, ranks[0])
        low, high = np.hsplit(through(values), 2)
        return low + (position - below) * (high - low)

    def log_mass(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._share(x, "right") - self._share(x, "left"))

    def log_pdf(self, x: Array) -> Array:
        return np.full(x.shape, -np.inf)

    def atoms(self) -> list[Value]:
        return []

    def infinite_tails(self) -> Mask:
        return self._infinite_tails

    def path_means(self) -> Array:
        return self.draws

    def _average(self) -> Array:
        infinities = np.where(self._infinite_tails, [-np.inf, np.inf], 0.0)
        return self.draws.mean(axis=1) + infinities.sum(axis=1)

    def few_paths_decide(self) -> Mask:
        """Tell where the mean overflows, or its Monte Carlo error is large beside the spread."""
        means, n = self.path_means(), self.draws.shape[1]
        with np.errstate(all="ignore"):
            error = np.nan_to_num(means.std(axis=1) / np.sqrt(n), nan=np.inf, posinf=np.inf)
            error /= max(_LARGEST_ERROR, 3 / np.sqrt(n))  # few paths have a large error anyway
            # Where no path has a mean, it does not exist.
            doubtful = (error > self._unit) & np.isfinite(means).any(axis=1)
            if doubtful.any():
                spread = np.maximum(np.ptp(self.ppf(np.array([[0.25, 0.75]])), axis=1), self._unit)
                doubtful &= (error > spread) & (spread > 0)
        return doubtful & ~self._infinite_tails.any(axis=1)

    def mean(self) -> Array:
        """Return the means, with the median in place of any that a few paths decide."""
        with np.errstate(all="ignore"):
            means, doubtful = self._average(), self.few_paths_decide()
        if not doubtful.any():
            return means
        warn(
            "A few extreme paths decide the forecast mean at some steps, where it may not exist, "
            "so the median is given there. Use point='median' or quantiles, or try scaling=0.5 or "
            "fewer time-varying parameters."
        )
        return np.where(doubtful, self.ppf(np.array([[0.5]]))[:, 0], means)

    def var(self) -> Array:
        return self.draws.var(axis=1)

    def quadrature(self, *splits: Value, start: Value = 0.0, stop: Value = 1.0) -> Quadrature:
        n = self.draws.shape[1]
        return Quadrature(self._ordered, 1 / n, (np.arange(n) + 0.5) / n)


class Simulated(Empirical):
    """Quantiles and integrals come from the draws, and the rest from the less noisy `marginal`."""

    def __init__(self, marginal: Marginal, draws: Array, unit: float = 0.0) -> None:
        super().__init__(draws, marginal.discrete)
        self.marginal, self._unit = marginal, unit

    def take(self, rows: IntArray) -> "Simulated":
        return Simulated(self.marginal.take(rows), self.draws[rows], self._unit)

    def aligned(self, x: Array) -> Array:
        return self.marginal.aligned(x)

    def cdf(self, x: Array) -> Array:
        return self.marginal.cdf(x)

    def log_mass(self, x: Array) -> Array:
        return self.marginal.log_mass(x)

    def log_pdf(self, x: Array) -> Array:
        return self.marginal.log_pdf(x)

    def atoms(self) -> list[Value]:
        return self.marginal.atoms()

    def infinite_tails(self) -> Mask:
        return self._own_infinite_tails

    @cached_property
    def _own_infinite_tails(self) -> Mask:
        return self.marginal.infinite_tails()

    def path_means(self) -> Array:
        return self._path_means

    @cached_property
    def _path_means(self) -> Array:
        means = self.marginal.path_means()
        return self.draws if means is None else means

    def _average(self) -> Array:
        if self._path_means is self.draws and self.marginal.closed_form:
            return self.marginal.mean()
        return self._path_means.mean(axis=1)

    def var(self) -> Array:
        return self.marginal.var() if self.marginal.closed_form else super().var()
