"""The distributions of a forecast's steps, a few steps at a time so that memory stays flat.

Up to step 1 the parameters follow from the data, so those distributions are exact. Later ones come
from simulated paths. `ModelForecast` supplies both for one model.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import is_circular
from sktime_gas.engine.forecasting.components import Components
from sktime_gas.engine.forecasting.fitted import Fitted
from sktime_gas.engine.forecasting.history import IN_SAMPLE
from sktime_gas.engine.forecasting.marginals.empirical import Empirical, Simulated
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.limits import MAX_SIMULATED_VALUES, MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import listing, warn

EXTRAPOLATION = 0.25  # how far beyond its past range a regressor's effect is trusted, in that range
_CHUNK = 500_000  # simulated values held at once
_IN_SAMPLE_DRAWS = 4000
_EXPLOSION = 1e8  # times the largest recent observation
_REMEDY = "Try scaling=0.5, a shorter horizon, fewer time-varying parameters, or heavier tails."


class Block(Protocol):
    """A few steps of all the paths."""

    @property
    def draws(self) -> Array:
        """The values of y, of shape (steps, paths). A path that has exploded is NaN."""

    @property
    def n_exploded(self) -> int:
        """The most paths that are NaN at any of the steps."""

    def marginal(self) -> Marginal:
        """Return each step's distribution, as the average of those given each path's past."""


@dataclass(frozen=True)
class Forecast(ABC):
    """Forecasts at increasing `steps`, where 1 follows the origin and 0 is the last row before it.

    A step of 0 or less is that row's one-step forecast. `X` has a row for each future step. With
    `draw_coefficients`, each path has coefficients of its own, drawn around the estimates.
    """

    fitted: Fitted
    steps: IntArray
    X: Array
    n_paths: int
    draw_coefficients: bool
    skipped: int = 0  # the first steps, which are missing rows before the user's cutoff
    most_exploded: float = 0.1  # the share of paths above which there is no forecast

    @classmethod
    def from_cutoff(
        cls, fitted: Fitted, steps: IntArray, X: Array, n_paths: int, draw_coefficients: bool
    ) -> Self:
        """Return the forecasts at steps after the cutoff, made at the last observation."""
        if skipped := fitted.n_missing_at_end:
            past = fitted.data.between(fitted.end - skipped, fitted.end)[:, fitted.n_targets :]
            fitted, steps = fitted.at_last_observation, steps + skipped
            X = np.vstack([past, X])[: steps.max(initial=0)]
        return cls(fitted, steps, X, n_paths, draw_coefficients, skipped)

    @classmethod
    def in_sample(cls, fitted: Fitted, first: int = 0, draw_coefficients: bool = False) -> Self:
        """Return the one-step forecasts of the rows from `first` up to the origin."""
        steps = np.arange(first + 1 - fitted.end, 1)
        return cls(fitted, steps, fitted.arrays(0, 0)[1], 1, draw_coefficients)

    @abstractmethod
    def _exact(self, steps: IntArray) -> Marginal:
        """Return the distributions of some steps whose parameters follow from the data."""

    @abstractmethod
    def _run(self, chunks: list[IntArray], with_params: bool) -> Iterator[Block]:
        """Simulate each chunk of steps in turn. A block's `marginal` needs `with_params`."""

    @abstractmethod
    def _check_future(self, X: Array) -> None:
        """Warn if the fit says too little about the future rows, which have these regressors."""

    @property
    @abstractmethod
    def discrete(self) -> bool:
        """Whether it takes whole numbers only."""

    @abstractmethod
    def components(self, centre: Array) -> Components:
        """Split a point forecast into its level, each season and each regressor."""

    @cached_property
    def future(self) -> Array:
        """X without gaps, at every step from 1 to the last."""
        size, remedy = self.n_paths * int(self.steps[-1]), "Lower n_paths, or shorten fh."
        check_limit("n_paths times the horizon", size, MAX_SIMULATED_VALUES, remedy)
        X = self.fitted.filled(self.X)
        self._check_future(X)
        return X

    def marginals(self) -> Iterator[Marginal]:
        """Yield each step's distribution, in order, exact wherever that is possible."""
        yield from self._known_marginals()
        for block in self._simulate(self.steps[self.steps > self._last_known], True):
            draws = resample_exploded(block.draws)
            yield Simulated(block.marginal(), draws, self.fitted.typical_change)

    def _marginals_of_draws(self) -> Iterator[Marginal]:
        """Yield `marginals` as their draws alone, which spares keeping each path's parameters.

        The CRPS must still know whether each tail has a mean. That is read from step 1, unless a
        shape differs between steps or paths, where the whole `marginals` are needed after all.
        """
        spec = self.fitted.model.spec
        roles = [spec.parameters[i].role for i in spec.varying + spec.exog_params]
        if "shape" in roles or self.draw_coefficients or is_circular(spec.family):
            yield from self.marginals()
            return
        yield from self._known_marginals()
        step_1 = np.array([1])
        first = self if 1 in self.steps else replace(self, steps=step_1, X=self.X[:1])
        tails = first._exact(step_1).infinite_tails()
        for block in self._simulate(self.steps[self.steps > 1], False):
            draws = resample_exploded(block.draws)
            yield Empirical(draws, self.discrete, np.tile(tails, (len(draws), 1)))

    def marginals_with(
        self, outcomes: Array, densities: bool = True
    ) -> Iterator[tuple[Marginal, Array]]:
        """Yield each of `marginals` with the outcomes of its steps, sooner without `densities`."""
        for marginal in self.marginals() if densities else self._marginals_of_draws():
            yield marginal, marginal.aligned(outcomes[: len(marginal)])
            outcomes = outcomes[len(marginal) :]

    def aligned(self, outcomes: Array) -> Array:
        """Return the steps' outcomes, with each direction on the turn of its forecast."""
        if not is_circular(self.fitted.model.spec.family):
            return outcomes
        return np.concatenate([x for _, x in self.marginals_with(outcomes)])

    def quantiles(self, levels: Array) -> Iterator[Array]:
        """Yield the quantiles of `marginals`, sooner, since draws need no parameters."""
        yield from (marginal.ppf(levels) for marginal in self._known_marginals())
        yield from self._simulated_quantiles(self.steps[self.steps > self._last_known], levels)

    def _simulated_quantiles(self, steps: IntArray, levels: Array) -> Iterator[Array]:
        for block in self._simulate(steps, False):
            yield Empirical(resample_exploded(block.draws), self.discrete).ppf(levels)

    def scenarios(self) -> Iterator[Array]:
        """Yield joint draws of the steps in order, one column a path."""
        self.check_storage(1)
        rng = self.fitted.rng(IN_SAMPLE)
        yield from (marginal.sample(rng, self.n_paths) for marginal in self._exact_up_to(0))
        yield from self._future_scenarios(self.steps[self.steps > 0])

    def _future_scenarios(self, steps: IntArray) -> Iterator[Array]:
        return (block.draws for block in self._simulate(steps, False))

    def totals(self, densities: bool = True) -> Iterator[Marginal]:
        """Yield the distribution of the sum from step 1 to each step, as draws.

        Without `densities` it is quicker, but cannot tell whether the tails have a mean.
        """
        if self.steps[0] <= self.skipped:
            raise ValueError("cumulative=True sums future steps, so fh must lie after the cutoff.")
        running, row = np.zeros(self.n_paths), self.skipped
        infinite_tails = np.zeros((1, 2), dtype=bool)
        for block in self._simulate(np.arange(row + 1, self.steps[-1] + 1), densities):
            sums = running + block.draws.cumsum(axis=0)
            own = block.marginal().infinite_tails() if densities else np.zeros((len(sums), 2), bool)
            infinite_tails = infinite_tails[-1] | np.logical_or.accumulate(own)
            wanted = self.steps[(self.steps > row) & (self.steps <= row + len(sums))] - row - 1
            running, row = sums[-1], row + len(sums)
            if len(wanted):
                draws = resample_exploded(sums[wanted])
                yield Empirical(draws, self.discrete, infinite_tails[wanted])

    def check_storage(self, values_kept: float) -> None:
        """Refuse to keep this many values for each step and path, if they would not fit."""
        what = f"n_paths times the steps in fh times {values_kept:.0f} stored values"
        size = self.n_paths * len(self.steps) * values_kept
        check_limit(what, size, MAX_STORED_VALUES, "Lower n_paths, or ask for fewer steps.")

    @property
    def _last_known(self) -> int:
        """The last step whose distribution needs no simulated paths."""
        return 0 if self.draw_coefficients else 1

    @property
    def _largest_draw(self) -> float:
        """The size beyond which a path counts as exploded."""
        return _EXPLOSION * (np.fmax.reduce(np.abs(self.fitted.recent), initial=0.0) or 1e100)

    def _exact_up_to(self, last: int) -> Iterator[Marginal]:
        size = 2000 if self.draw_coefficients else 20_000
        return map(self._exact, _chunks(self.steps[self.steps <= last], size))

    def _known_marginals(self) -> Iterator[Marginal]:
        """Yield the exact distributions. An average over coefficients takes quantiles of draws."""
        rng = self.fitted.rng(IN_SAMPLE) if self.draw_coefficients else None
        for marginal in self._exact_up_to(self._last_known):
            if rng:
                draws = marginal.sample(rng, _IN_SAMPLE_DRAWS)
                marginal = Simulated(marginal, draws, self.fitted.typical_change)
            yield marginal

    def _simulate(self, steps: IntArray, with_params: bool) -> Iterator[Block]:
        """Yield the paths at these steps, and report those that explode."""
        if not len(steps):
            return
        chunks, exploded = _chunks(steps, max(_CHUNK // self.n_paths, 1)), 0
        for chunk, block in zip(chunks, self._run(chunks, with_params), strict=True):
            # Without short lags, a draw that explodes does not reach the next step.
            exploded = max(exploded, block.n_exploded)
            if exploded > self._allowed_exploded * self.n_paths:
                raise ValueError(
                    f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                    f"parameters' range by step {chunk[-1]}, too many for a forecast. {_REMEDY}"
                )
            yield block
        if exploded:
            warn(
                f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                "parameters' range. They are left out of forecasts, whose tails, mean and "
                f"variance are therefore too small. {_REMEDY}"
            )

    @property
    def _allowed_exploded(self) -> float:
        return self.most_exploded

    def _trusted_range(self) -> tuple[Array, Array]:
        """Return the least and the largest value of each regressor whose effect is known."""
        low, high = self.fitted.extent[:, self.fitted.n_targets :]
        return low - EXTRAPOLATION * (high - low), high + EXTRAPOLATION * (high - low)

    def _check_regressors(self, X: Array, low: Array, high: Array, outcome: str) -> None:
        """Warn of future values outside that range, and say what becomes of their effect."""
        if (far := ((low > X) | (high < X)).any(axis=0) & self.fitted.regressor_memory()[0]).any():
            names = listing(repr(self.fitted.regressors[j]) for j in np.flatnonzero(far))
            warn(
                f"X is far outside its past range in {names}. Nothing is known of the effect of "
                f"such values, so it {outcome}. Check those columns."
            )


def _chunks(steps: IntArray, size: int) -> list[IntArray]:
    return [steps[start : start + size] for start in range(0, len(steps), size)]


def count_exploded(draws: Array) -> int:
    """Return the most paths that are NaN at any one step."""
    lost = np.isnan(draws)
    return int(lost.sum(axis=1).max()) if lost.any() else 0


def resample_exploded(values: Array, exploded: Array | None = None) -> Array:
    """Replace each exploded path by a surviving one, which conditions on survival."""
    exploded = np.isnan(values) if exploded is None else exploded
    if values.shape != exploded.shape or not exploded.any():
        return values
    values = values.copy()
    for row in np.flatnonzero(exploded.any(axis=1) & ~exploded.all(axis=1)):
        survivors = np.flatnonzero(~exploded[row])
        chosen = np.linspace(0, len(survivors) - 1, exploded[row].sum(), dtype=int)
        values[row, exploded[row]] = values[row, survivors[chosen]]
    return values
