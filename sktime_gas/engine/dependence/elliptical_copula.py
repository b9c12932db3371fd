"""A fitted t or normal copula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sktime_gas.engine.arrays import Array, ChunkedArray, IntArray
from sktime_gas.engine.dependence.copula_estimation import (
    CopulaEstimate,
    estimate,
    margins_log_density,
    to_t,
)
from sktime_gas.engine.dependence.correlation_filter import Filtered, State, run
from sktime_gas.engine.dependence.discrete_margins import ScoreBounds, impute, mean_log_density
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit

IMPUTING, DRAWING, TIE_BREAKING = range(10, 13)  # random streams under the copula's seed
_BLOCK = 2_000_000  # entries of correlations held at once


@dataclass(frozen=True, eq=False)
class EllipticalCopula:
    """The estimates, and the normal scores that have been filtered. Neither ever changes."""

    estimate: CopulaEstimate
    scores: ChunkedArray
    seed: int
    cached_state: list[State] = field(default_factory=list)

    @classmethod
    def fit(cls, bounds: ScoreBounds, is_t: bool, dynamic: bool, seed: int) -> "EllipticalCopula":
        """Estimate a t copula if `is_t`, and else a normal one."""
        scores = impute(bounds, None, (seed, IMPUTING), 0)
        return cls(estimate(scores, is_t, dynamic), ChunkedArray(scores), seed)

    def _run(self, scores: Array, state: State | None, keep: bool = False) -> Filtered:
        coef = self.estimate.coef
        return run(to_t(scores, coef.nu), self.estimate.target, coef, state, keep)

    def _imputed(self, bounds: ScoreBounds, row: int) -> Array:
        return impute(bounds, self.estimate.target, (self.seed, IMPUTING), row)

    def state(self) -> State:
        """Return the state after the last row, filtering at the first call."""
        if not self.cached_state:
            self.cached_state[:] = [self._run(self.scores.between(), None).state]
        return self.cached_state[0]

    def ending_with(self, row: int, bounds: ScoreBounds) -> "EllipticalCopula":
        """Return the copula with these rows in place of those from `row` on."""
        scores = self._imputed(bounds, row)
        known = [self._run(scores, self.state()).state] if row == len(self.scores) else []
        return replace(self, scores=self.scores.ending_with(row, scores), cached_state=known)

    def _blocks(self, scores: Array, state: State | None) -> Iterator[tuple[slice, Filtered]]:
        size = max(_BLOCK // self.estimate.target.size, 1)
        for start in range(0, len(scores), size):
            filtered = self._run(scores[start : start + size], state, True)
            state = filtered.state
            yield slice(start, start + size), filtered

    def filtered(self) -> Iterator[Array]:
        """Yield each row's correlation given the rows before it, in blocks of rows."""
        return (block.correlations for _, block in self._blocks(self.scores.between(), None))

    def forecast(self, steps: IntArray) -> Array:
        """Return R (steps, series, series) at increasing steps, with each w zz' at its mean."""
        state, done, result = self.state(), 0, []
        for step in steps:
            gap = np.full((step - done, len(state.Q)), np.nan)
            state = self._run(gap[1:], state).state if len(gap) > 1 else state
            *_, [correlation], state = self._run(gap[:1], state, True)
            result.append(correlation)
            done = step
        return np.array(result)

    def log_density(self, bounds: ScoreBounds) -> Array:
        """Return the copula's log density for each of the rows that come next."""
        nu, scores = self.estimate.coef.nu, self._imputed(bounds, len(self.scores))
        result = -margins_log_density(to_t(scores, nu), nu)
        for rows, block in self._blocks(scores, self.state()):
            lower, upper, logs = bounds.lower[rows], bounds.upper[rows], result[rows]
            logs += block.log_density
            for t in np.flatnonzero((lower < upper).any(axis=1)):
                logs[t] = mean_log_density(lower[t], upper[t], block.correlations[t], nu)
        return result

    def one_step_draws(self, bounds: ScoreBounds, n_paths: int) -> Iterator[Array]:
        """Yield draws, series by paths, for each of the next rows given those before it."""
        scores = self._imputed(bounds, len(self.scores))
        spherical = _spherical(self.seed, 1, scores.shape[1], n_paths, self.estimate.coef.nu)
        for _, block in self._blocks(scores, self.state()):
            for root in np.linalg.cholesky(block.correlations):
                yield root @ spherical

    def sampler(self, steps: IntArray, n_paths: int) -> Callable[[int, IntArray], Array]:
        """Return a function that gives a series' draws at some of these steps, steps by paths.

        Steps up to 0, at which only series that end early are forecast, take step 1's correlation.
        """
        nu, n = self.estimate.coef.nu, len(self.estimate.target)
        remedy = "Lower n_paths, shorten fh, or use copula='empirical'."
        size = len(steps) * n * max(n_paths, n)
        check_limit("Series times steps times paths", size, MAX_STORED_VALUES, remedy)
        ahead, which = np.unique(np.maximum(steps, 1), return_inverse=True)
        roots = np.linalg.cholesky(self.forecast(ahead))
        draws = np.empty((n, len(steps), n_paths), dtype=np.float32)
        for i, step in enumerate(steps.tolist()):
            draws[:, i] = roots[which[i]] @ _spherical(self.seed, step, n, n_paths, nu)
        return lambda series, wanted: draws[series, np.searchsorted(steps, wanted)]


def step_generator(seed: int, step: int) -> np.random.Generator:
    """Return a step's own generator, so that its draws do not depend on the other steps."""
    return np.random.default_rng([seed, DRAWING, abs(step), step > 0])


def _spherical(seed: int, step: int, n: int, n_paths: int, nu: float) -> Array:
    """Draw (n, n_paths) uncorrelated t values: normals over each path's sqrt(chi2(nu) / nu)."""
    rng = step_generator(seed, step)
    draws = rng.standard_normal((n, n_paths))
    return draws if np.isinf(nu) else draws / np.sqrt(rng.chisquare(nu, n_paths) / nu)
