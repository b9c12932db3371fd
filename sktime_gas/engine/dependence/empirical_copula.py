"""The empirical copula: a scenario takes the ranks of one whole past row at each step."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds, row_uniforms
from sktime_gas.engine.dependence.elliptical_copula import IMPUTING, TIE_BREAKING, step_generator
from sktime_gas.engine.dependence.long_run_correlation import unit_diagonal

_FACTORS, _EM_ITERATIONS = 5, 30
_MIN_UNIQUENESS = 1e-3  # the variance that the factors leave to a series


@dataclass(frozen=True, eq=False)
class EmpiricalCopula:
    """Past rows of normal scores. Nothing here grows with the square of the number of series."""

    scores: ChunkedArray
    seed: int

    @classmethod
    def fit(cls, bounds: ScoreBounds, seed: int) -> "EmpiricalCopula":
        return cls(ChunkedArray(bounds.lower[:0]), seed).ending_with(0, bounds)

    def ending_with(self, row: int, bounds: ScoreBounds) -> "EmpiricalCopula":
        """Return the copula with these rows in place of those from `row` on."""
        # A score anywhere in a count's bounds leads back to that count, so no dependence is lost.
        scores = bounds.at(row_uniforms((self.seed, IMPUTING), row, bounds.lower.shape))
        return replace(self, scores=self.scores.ending_with(row, scores))

    def _imputed(self) -> Array:
        scores = self.scores.between()
        rng = np.random.default_rng([self.seed, IMPUTING, 1])
        return fill_gaps(scores[np.isfinite(scores).any(axis=1)], rng)

    @cached_property
    def _ranks(self) -> IntArray:
        """One row for each series."""
        return np.argsort(np.argsort(self._imputed().T.copy()))

    def filtered(self) -> Iterator[Array]:
        """Yield the scores' correlation once for each row, since it is constant."""
        return itertools.repeat(self.forecast(np.ones(1, dtype=np.int64)), len(self.scores))

    def forecast(self, steps: IntArray) -> Array:
        """Return the scores' correlation once for each step."""
        scores = self._imputed()
        scores = scores - scores.mean(axis=0)
        return np.tile(unit_diagonal(scores.T @ scores), (len(steps), 1, 1))

    def sampler(self, steps: IntArray, n_paths: int) -> Callable[[int, IntArray], Array]:
        """Return a function that gives a series' draws at some of these steps, steps by paths."""
        ranks = self._ranks
        balanced = np.arange(n_paths) * ranks.shape[1] // n_paths  # each row about equally often

        def rows_at(step: int) -> IntArray:
            rng = step_generator(self.seed, step)
            return rng.permutation(ranks.shape[1])[rng.permutation(balanced)]

        rows = np.array([rows_at(step) for step in steps.tolist()])

        def draws(series: int, wanted: IntArray) -> Array:
            rng = np.random.default_rng([self.seed, TIE_BREAKING, series])
            tie_break = rng.random((len(wanted), n_paths))  # orders the paths that share a row
            return ranks[series][rows[np.searchsorted(steps, wanted)]] + tie_break

        return draws


def fill_gaps(scores: Array, rng: np.random.Generator) -> Array:
    """Draw each missing entry of `scores` (rows, series) from a factor analysis.

    The model is x = L h + e, with a few standard normal factors h, and independent errors e whose
    variances are the uniquenesses D. EM fits it (Rubin and Thayer 1982). Given a row's observed
    part, h has the covariance V = inv(I + L' inv(D) L) and the mean V L' inv(D) x. An independent
    draw would thin out the dependence of a series that starts late.
    """
    observed = np.isfinite(scores)
    if observed.all():
        return scores
    counts = observed.sum(axis=0)
    centre = np.nansum(scores, axis=0) / (counts + 1)
    x, weight = np.where(observed, scores - centre, 0.0), observed.astype(float)
    k = min(_FACTORS, x.shape[1] // 2, len(x))
    loadings, uniqueness = rng.normal(0, 0.1, (x.shape[1], k)), np.ones(x.shape[1])

    def outer(rows: Array) -> Array:
        return rows[:, :, None] * rows[:, None, :]

    for _ in range(_EM_ITERATIONS):
        scaled = loadings / np.sqrt(uniqueness)[:, None]
        cov = np.linalg.inv(np.eye(k) + np.tensordot(weight, outer(scaled), 1))
        factors = np.einsum("tij,tj->ti", cov, x @ (loadings / uniqueness[:, None]))
        # A ridge penalty of a few rows keeps a short series from fitting the factors exactly.
        gram = np.tensordot(weight.T, cov + outer(factors), 1) + k * np.eye(k)
        loadings = np.linalg.solve(gram, (products := x.T @ factors)[..., None])[..., 0]
        residual_ss = (x**2).sum(axis=0) - (loadings * products).sum(axis=1)
        uniqueness = np.maximum((residual_ss + 1) / (counts + 1), _MIN_UNIQUENESS)
    factors += np.einsum("tij,tj->ti", np.linalg.cholesky(cov), rng.normal(size=factors.shape))
    drawn = centre + factors @ loadings.T + np.sqrt(uniqueness) * rng.normal(size=x.shape)
    return np.where(observed, scores, drawn)
