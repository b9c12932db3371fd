"""The forecast distribution of a few rows: a family's own, or a mixture over paths and models."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray, Value
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.distributions.traits import domain_of, log_density, probability
from sktime_gas.engine.messages import warn

_DOMINANT_SHARE = 0.25


class Part(NamedTuple):
    """Equally likely members of one family. Each parameter has shape (rows, members or 1)."""

    family: Distribution
    params: Sequence[Array]
    weight: float = 1.0


class Mixture:
    """One distribution for each row. Arguments and results have the rows on their first axis.

    Densities, probabilities and moments average the members, which is less noisy than counting
    draws. Quantiles come from `draws` if there are any, and else from the members exactly. Values
    beyond `limits` count as the limit itself, as they must already in `draws`.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        draws: Array | None = None,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self.parts, self.draws, self.limits = parts, draws, limits
        self.domain = domain_of(parts[0].family)

    def __len__(self) -> int:
        return len(self.parts[0].params[0])

    def take(self, rows: IntArray) -> "Mixture":
        """Return the distributions of these rows."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        parts = [part._replace(params=[p[rows] for p in part.params]) for part in self.parts]
        return Mixture(parts, None if self.draws is None else self.draws[rows], self.limits)

    @cached_property
    def sorted_draws(self) -> Array:
        assert self.draws is not None
        return np.sort(self.draws, axis=1)

    def _members(self, function: Callable[..., Value], *args: Array) -> list[Array]:
        """Evaluate ``function(family, *args, *params)``, with the members on a new last axis."""
        extra = (1,) * (args[0].ndim - 1) if args else ()
        results = []
        with np.errstate(all="ignore"):
            for part in self.parts:
                params = [p.reshape(len(p), *extra, -1) for p in part.params]
                values = function(part.family, *(arg[..., None] for arg in args), *params)
                results.append(np.asarray(values, dtype=float))
        return results

    def _average(self, members: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            pairs = zip(self.parts, members, strict=True)
            return np.sum([part.weight * values.mean(axis=-1) for part, values in pairs], axis=0)

    def mean(self, check: bool = True) -> Array:
        """Return the means. With `check`, warn if a single path decides one."""
        means = self._members(lambda family, *params: family.mean(*params))
        mean = self._average(means)
        if check and self.draws is not None:
            spread = np.abs(self.draws - self.draws[:, :1]).mean(axis=1)
            typical = np.abs(self.draws[:, :101]).max(axis=1)
            scale = np.minimum(spread, typical)  # zero in a row that is nearly always zero
            self._check_dominance("mean", [np.abs(m) for m in means], scale.clip(scale.mean()))
        return np.clip(self._or_censored(mean, np.mean), *self.limits)

    def _or_censored(self, moments: Array, of_draws: Callable[..., Array]) -> Array:
        """Use the draws' moment in rows that reach a limit, which the members know nothing of."""
        if self.draws is None or np.isinf(self.limits).all():
            return moments
        reached = np.isin(self.draws, self.limits).any(axis=1) & np.isfinite(moments)
        return np.where(reached, of_draws(self.draws, axis=1), moments)

    def var(self) -> Array:
        """Return the variances, which are infinite where they do not exist."""
        means = self._members(lambda family, *params: family.mean(*params))
        within = self._members(lambda family, *params: family.var(*params))
        mean = self._average(means)[:, None]
        with np.errstate(all="ignore"):
            squares = [v + (m - mean) ** 2 for v, m in zip(within, means, strict=True)]
        self._check_dominance("variance", squares, 0.0)
        variance = np.where(np.isfinite(mean[:, 0]), self._average(squares), np.inf)
        return self._or_censored(variance, np.var)

    def _check_dominance(self, moment: str, sizes: list[Array], negligible: Value) -> None:
        total = self._average(sizes)
        for part, size in zip(self.parts, sizes, strict=True):
            largest = part.weight * size.max(axis=1) / size.shape[1]
            if size.shape[1] >= 100 and np.any(largest > _DOMINANT_SHARE * (total + negligible)):
                warn(
                    f"A few extreme paths decide the forecast {moment}, so it is unreliable and "
                    "may not exist. Use quantiles or point='median', or try scaling=0.5 or fewer "
                    "time-varying parameters."
                )
                return

    def log_density(self, x: Array) -> Array:
        """Return the log-density, or the log of the mass for whole numbers and atoms."""
        logs = self._members(lambda family, *args: log_density(family, *args), x)
        with np.errstate(all="ignore"):
            totals = [
                special.logsumexp(values, axis=-1) + np.log(part.weight / values.shape[-1])
                for part, values in zip(self.parts, logs, strict=True)
            ]
            return np.logaddexp.reduce(totals, axis=0)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value up to x."""
        average = self._average(self._members(lambda family, *a: probability(family, *a), x))
        return np.where(x >= self.limits[1], 1.0, np.minimum(average, 1.0) * (x >= self.limits[0]))

    def ppf(self, p: Array) -> Array:
        """Return quantiles at the levels `p`, of shape (rows, levels)."""
        if self.draws is not None:
            return sample_quantiles(self.sorted_draws, p, self.domain.discrete)
        each = np.concatenate(self._members(lambda family, *a: family.ppf(*a), p), axis=-1)
        each = np.clip(each, *self.limits)
        if each.shape[-1] == 1:
            return each[..., 0]
        with np.errstate(all="ignore"):
            return invert_cdf(
                self.cdf, p, each.min(axis=-1), each.max(axis=-1), self.domain.discrete
            )

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` independent values for each row from the members."""
        draws = np.empty((len(self), count))
        chosen = rng.choice(len(self.parts), draws.shape, p=[part.weight for part in self.parts])
        for index, part in enumerate(self.parts):
            rows = np.nonzero(chosen == index)[0]
            members = rng.integers(max(p.shape[1] for p in part.params), size=len(rows))
            params = [p[rows, members % p.shape[1]] for p in part.params]
            draws[chosen == index] = part.family.sample(rng, len(rows), *params)
        return np.clip(draws, *self.limits)


def sample_quantiles(ordered: Array, p: Array, discrete: bool) -> Array:
    """Return each sorted row's quantiles, interpolated unless they must be whole numbers."""
    n = ordered.shape[1]
    position = np.maximum(np.ceil(p * n - 1e-9) - 1, 0) if discrete else p * (n - 1)
    below = position.astype(np.int64)
    low = np.take_along_axis(ordered, below, axis=1)
    high = np.take_along_axis(ordered, np.minimum(below + 1, n - 1), axis=1)
    return low + (position - below) * (high - low)
