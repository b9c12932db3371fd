"""A family's own distribution, or the average of equally likely variants, one for each path."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.distributions.base import (
    Distribution,
    checked_sample,
    is_kinked,
    log_density,
    probability,
    support_of,
)
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.jit.elementwise import with_compiled_sums
from sktime_gas.engine.messages import warn

_DOMINANT_SHARE = 0.25


class Parametric(Marginal):
    """Each parameter has shape (rows, variants or 1). Any beyond the family's own are carried."""

    def __init__(self, family: Distribution, params: Sequence[Array]) -> None:
        self.family, self.params, self._support = family, params, support_of(family)
        self.discrete = self._support.discrete

    def __len__(self) -> int:
        return len(self.params[0])

    def take(self, rows: IntArray) -> "Parametric":
        return type(self)(self.family, [p[rows] for p in self.params])

    @property
    def _own(self) -> Sequence[Array]:
        return self.params[: len(self.family.parameters)]

    @property
    def _fast_family(self) -> Distribution:
        many = max(p.shape[1] for p in self.params) > 1
        return with_compiled_sums(self.family) if many else self.family

    def _each(self, function: Callable[..., Value], *args: Array) -> Array:
        """Evaluate ``function(*args, *params)``, with the variants on a new last axis."""
        extra = (1,) * (args[0].ndim - 1) if args else ()
        # Passing a constant shape once spares SciPy from solving for a quantile in every row.
        params = [p[:1] if p.shape[1] == 1 and (p == p[0]).all() else p for p in self._own]
        params = [p.reshape(len(p), *extra, -1) for p in params]
        with np.errstate(all="ignore"):
            values = np.asarray(function(*(arg[..., None] for arg in args), *params), dtype=float)
        inner = args[0].shape[1:] if args else ()
        return np.broadcast_to(values, (len(self), *inner, values.shape[-1] if values.ndim else 1))

    def cdf(self, x: Array) -> Array:
        return np.minimum(self._each(partial(probability, self._fast_family), x).mean(axis=-1), 1.0)

    def ppf(self, p: Array) -> Array:
        each = self._each(self.family.ppf, p)
        # Like draws, quantiles must not round onto an open end of the support.
        each = np.where(((p > 0) & (p < 1))[..., None], self._support.pull_inside(each), each)
        if each.shape[-1] == 1:
            return each[..., 0]
        return invert_cdf(self.cdf, p, each.min(axis=-1), each.max(axis=-1), self.discrete)

    def _log_density_where(self, wanted: Mask, x: Array) -> Array:
        if not wanted.any():
            return np.full(x.shape, -np.inf)
        logs = self._each(partial(log_density, self._fast_family), x)
        if logs.shape[-1] > 1:
            # SciPy's logsumexp takes longer than the densities themselves.
            top = np.nan_to_num(logs.max(axis=-1, keepdims=True), neginf=0.0)
            with np.errstate(divide="ignore"):
                logs = top + np.log(np.exp(logs - top).mean(axis=-1, keepdims=True))
        return np.where(wanted, logs[..., 0], -np.inf)

    def _is_atom(self, x: Array) -> Mask:
        return self.discrete | (self._support.closed & (x == self._support.lower))

    def log_mass(self, x: Array) -> Array:
        return self._log_density_where(self._is_atom(x), x)

    def log_pdf(self, x: Array) -> Array:
        return self._log_density_where(~self._is_atom(x), x)

    def atoms(self) -> list[Value]:
        return [self._support.lower] if self._support.closed else []

    def kinks(self) -> list[float]:
        return [0.5] if is_kinked(self.family) else []

    def infinite_tails(self) -> Mask:
        means = self._each(self._fast_family.mean)
        return np.column_stack([~(means > -np.inf).all(axis=1), ~(means < np.inf).all(axis=1)])

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        variants = rng.integers(max(p.shape[1] for p in self.params), size=(len(self), count))
        params = [np.take_along_axis(p, variants % p.shape[1], axis=1).ravel() for p in self._own]
        return checked_sample(self.family, rng, variants.size, *params).reshape(variants.shape)

    def path_means(self) -> Array:
        return self._each(self._fast_family.mean)

    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            return self.path_means().mean(axis=1)

    def var(self) -> Array:
        means, within = self.path_means(), self._each(self._fast_family.var)
        with np.errstate(all="ignore"):
            mean = means.mean(axis=1)
            squares = within + (means - mean[:, None]) ** 2
            dominated = squares.max(axis=1) > _DOMINANT_SHARE * squares.sum(axis=1)
            if squares.shape[1] >= 100 and dominated.any():
                warn(
                    "A few extreme paths decide the forecast variance, so it is unreliable and may "
                    "not exist. Use quantiles, or try scaling=0.5 or fewer time-varying parameters."
                )
            return np.where(np.isfinite(mean), squares.mean(axis=1), np.inf)
