"""Mixtures: of several distributions, and of one with a mass at zero."""

from collections.abc import Iterable, Sequence

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask, Value
from sktime_gas.engine.distributions.inversion import invert_cdf
from sktime_gas.engine.forecasting.marginals.interface import Marginal, along


class Mixture(Marginal):
    """`weights` has one row for each part. A part may be NaN in rows where it has no weight."""

    def __init__(self, parts: Sequence[Marginal], weights: Array) -> None:
        self.parts, self.weights = parts, weights
        self.discrete = all(part.discrete for part in parts)
        self.closed_form = all(part.closed_form for part in parts)

    def __len__(self) -> int:
        return len(self.parts[0])

    def take(self, rows: IntArray) -> "Mixture":
        return Mixture([part.take(rows) for part in self.parts], self.weights[:, rows])

    def average(self, values: Iterable[Array]) -> Array:
        with np.errstate(all="ignore"):
            pairs = ((along(w, v), v) for w, v in zip(self.weights, values, strict=True))
            return np.sum([np.where(w > 0, w * v, 0.0) for w, v in pairs], axis=0)

    def _log_average(self, logs: Iterable[Array]) -> Array:
        with np.errstate(all="ignore"):
            pairs = ((along(w, v), v) for w, v in zip(self.weights, logs, strict=True))
            return np.logaddexp.reduce([np.where(w > 0, np.log(w) + v, -np.inf) for w, v in pairs])

    def cdf(self, x: Array) -> Array:
        return np.minimum(self.average(part.cdf(x) for part in self.parts), 1.0)

    def ppf(self, p: Array) -> Array:
        each = np.array([part.ppf(p) for part in self.parts])
        low, high = each.min(axis=0), each.max(axis=0)
        for atom in self.distinct_atoms():
            top = self.cdf(at := atom[:, None])
            hit = (p <= top) & (p > top - self.mass(at))
            low, high = np.where(hit, at, low), np.where(hit, at, high)
        return invert_cdf(self.cdf, p, low, high, self.discrete)

    def log_mass(self, x: Array) -> Array:
        return self._log_average(part.log_mass(x) for part in self.parts)

    def log_pdf(self, x: Array) -> Array:
        return self._log_average(part.log_pdf(x) for part in self.parts)

    def atoms(self) -> list[Value]:
        return [atom for part in self.parts for atom in part.atoms()]

    def infinite_tails(self) -> Mask:
        return self.average(part.infinite_tails().astype(float) for part in self.parts) > 0

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        uniform = rng.random((len(self), count))
        chosen = (uniform > self.weights.cumsum(axis=0)[:-1, :, None]).sum(axis=0)
        draws = np.array([part.sample(rng, count) for part in self.parts])
        return np.take_along_axis(draws, chosen[None], axis=0)[0]

    def partial_moment(self, x: Array, side: int) -> Array:
        return self.average(part.partial_moment(x, side) for part in self.parts)

    def mean(self) -> Array:
        return self.average(part.mean() for part in self.parts)

    def var(self) -> Array:
        mean = self.average(means := [part.mean() for part in self.parts])
        with np.errstate(all="ignore"):
            squares = [p.var() + (m - mean) ** 2 for p, m in zip(self.parts, means, strict=True)]
        return np.where(np.isfinite(mean), self.average(squares), np.inf)


class Hurdle(Marginal):
    """A draw from `amounts` with each row's `probability`, and else zero."""

    def __init__(self, amounts: Marginal, probability: Array) -> None:
        self.amounts, self.probability = amounts, probability
        self.discrete, self.closed_form = amounts.discrete, amounts.closed_form

    def __len__(self) -> int:
        return len(self.probability)

    def take(self, rows: IntArray) -> "Hurdle":
        return Hurdle(self.amounts.take(rows), self.probability[rows])

    def cdf(self, x: Array) -> Array:
        probability = along(self.probability, x)
        return probability * self.amounts.cdf(x) + (1 - probability) * (x >= 0)

    def ppf(self, p: Array) -> Array:
        probability = np.maximum(self.probability[:, None], 1e-300)
        below = probability * self.amounts.cdf(np.zeros((len(self), 1)))
        above = p > below + 1 - probability
        level = np.clip(np.where(above, p - 1 + probability, p) / probability, 0.0, 1.0)
        return np.where(above | (p < below), self.amounts.ppf(level), 0.0)

    def log_mass(self, x: Array) -> Array:
        probability = along(self.probability, x)
        with np.errstate(all="ignore"):
            own = np.where(x == 0, np.log1p(-probability), -np.inf)
            return np.logaddexp(own, np.log(probability) + self.amounts.log_mass(x))

    def log_pdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(along(self.probability, x)) + self.amounts.log_pdf(x)

    def atoms(self) -> list[Value]:
        return [0.0, *self.amounts.atoms()]

    def infinite_tails(self) -> Mask:
        return self.amounts.infinite_tails()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws = self.amounts.sample(rng, count)
        return np.where(rng.random(draws.shape) < self.probability[:, None], draws, 0.0)

    def mean(self) -> Array:
        return self.probability * self.amounts.mean()

    def var(self) -> Array:
        between = (1 - self.probability) * self.amounts.mean() ** 2
        return self.probability * (self.amounts.var() + between)
