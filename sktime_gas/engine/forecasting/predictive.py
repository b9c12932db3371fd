"""A track's forecast distributions, a few rows at a time so that memory stays flat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.mixture import Mixture, Part
from sktime_gas.engine.forecasting.paths import Origin, Paths, Steps
from sktime_gas.engine.forecasting.track import IN_SAMPLE, PATHS, Track
from sktime_gas.engine.limits import MAX_SIMULATED_VALUES, MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import warn

_CHUNK = 500_000  # simulated values held at once
_IN_SAMPLE_DRAWS = 4000
_RUNAWAY = 1e8  # times the largest recent observation
_MOST_EXPLODED = 0.1
_REMEDY = "Try scaling=0.5, a shorter horizon, fewer time-varying parameters, or heavier tails."


@dataclass(frozen=True)
class Predictive:
    """Forecasts at increasing `steps`, where 1 follows the origin and 0 is the last row before it.

    A step of 0 or less is that row's one-step forecast. `X` has a row for each future step.
    """

    track: Track
    steps: IntArray
    X: Array
    n_paths: int
    uncertain: bool

    def marginals(self) -> Iterator[Mixture]:
        """Yield each step's distribution, in order, exact wherever that is possible."""
        yield from self._in_sample()
        ahead = self.steps[self.steps > 0]
        if len(ahead) and ahead[0] == 1 and not self.uncertain:
            yield self._next_row()
            ahead = ahead[1:]
        for chunk in self._simulate(ahead):
            yield self._mixture([_survivors(steps) for steps in chunk])

    def scenarios(self, with_params: bool) -> Iterator[Steps]:
        """Yield the steps in order. The parameters, if wanted, are those of the main model."""
        self.check_storage(len(self.track.fit.model.spec.links) if with_params else 1)
        rng = self.track.rng(IN_SAMPLE)
        for mixture in self._in_sample():
            yield Steps(list(mixture.parts[0].params), mixture.sample(rng, self.n_paths))
        for chunk in self._simulate(self.steps[self.steps > 0], with_params):
            yield Steps(chunk[0].params, self._draws(chunk))

    def totals(self) -> Iterator[Mixture]:
        """Yield the distribution of the sum from step 1 to each step, as draws."""
        if self.steps[0] < 1:
            raise ValueError("cumulative=True sums future steps, so fh must lie after the cutoff.")
        running, row = np.zeros(self.n_paths), 0
        for chunk in self._simulate(np.arange(1, self.steps[-1] + 1)):
            sums = running + self._draws(chunk).cumsum(axis=0)
            wanted = self.steps[(self.steps > row) & (self.steps <= row + len(sums))] - row - 1
            running, row = sums[-1], row + len(sums)
            if len(wanted):
                parts = self._mixture([_survivors(steps) for steps in chunk]).take(wanted).parts
                yield Mixture(parts, _survivors(Steps([], sums[wanted])).draws)

    def _of(self, parts: Sequence[Part], draws: Array | None = None) -> Mixture:
        return Mixture(parts, draws, self.track.ensemble.limits)

    def check_storage(self, values_kept: int) -> None:
        """Refuse to keep this many values for each step and path, if they would not fit."""
        what = f"n_paths times the steps in fh times {values_kept} stored values"
        size = self.n_paths * len(self.steps) * values_kept
        check_limit(what, size, MAX_STORED_VALUES, "Lower n_paths, or ask for fewer steps.")

    def _in_sample(self) -> Iterator[Mixture]:
        track = self.track
        rows = self.steps[self.steps <= 0] + track.end - 1
        rng, size = track.rng(IN_SAMPLE), 2000 if self.uncertain else 20_000
        for start in range(0, len(rows), size):
            chosen, parts = rows[start : start + size], []
            for member, (fit, weight) in enumerate(zip(*track.ensemble[:2], strict=True)):
                padded = chosen + fit.model.recursion.plan.pad
                tapes = track.tapes()[member].take(padded)[None]
                if self.uncertain:
                    tapes = track.refilter(member, padded)[1]
                params = fit.model.spec.to_natural(tapes[..., fit.model.recursion.params].T)
                parts.append(Part(fit.model.spec.family, list(params), weight))
            mixture = self._of(parts)
            yield (
                self._of(parts, mixture.sample(rng, _IN_SAMPLE_DRAWS))
                if self.uncertain
                else mixture
            )

    def _next_row(self) -> Mixture:
        track, parts = self.track, []
        for member, (fit, weight) in enumerate(zip(*track.ensemble[:2], strict=True)):
            model = fit.model
            before = track.tape(member, track.end - model.recursion.plan.pad)
            tape = model.filter(np.array([np.nan]), self.X[:1], track.end, before)
            parts.append(Part(model.spec.family, list(model.params(tape[-1:])[..., None]), weight))
        return self._of(parts)

    def _start(self, member: int, n_paths: int, reach: float) -> Paths:
        track, model = self.track, self.track.ensemble.fits[member].model
        pad = model.recursion.plan.pad
        coefs, tails = model.coef[None], track.tape(member, track.end - pad)[None]
        if self.uncertain:
            coefs, tails = track.refilter(member, slice(-pad, None))
        origin = Origin(model, coefs, tails, track.end)
        return Paths(origin, n_paths, [*track.seed, PATHS, member], reach)

    def _shares(self) -> IntArray:
        edges = np.rint(np.cumsum([0, *self.track.ensemble.weights]) * self.n_paths)
        return np.diff(edges).astype(np.int64)

    def _mixture(self, chunk: list[Steps]) -> Mixture:
        fits = [f for f, n in zip(self.track.ensemble.fits, self._shares(), strict=True) if n]
        parts = [
            Part(fit.model.spec.family, steps.params, steps.draws.shape[1] / self.n_paths)
            for fit, steps in zip(fits, chunk, strict=True)
        ]
        return self._of(parts, self._draws(chunk))

    def _draws(self, chunk: list[Steps]) -> Array:
        draws = np.hstack([steps.draws for steps in chunk]) if chunk[1:] else chunk[0].draws
        limits = self.track.ensemble.limits
        return np.clip(draws, *limits) if np.isfinite(limits).any() else draws

    def _simulate(self, ahead: IntArray, with_params: bool = True) -> Iterator[list[Steps]]:
        """Yield each model's paths at these steps, and report those that explode."""
        if not len(ahead):
            return
        size, remedy = self.n_paths * int(ahead[-1]), "Lower n_paths, or shorten fh."
        check_limit("n_paths times the horizon", size, MAX_SIMULATED_VALUES, remedy)
        recent = np.abs(self.track.arrays(max(self.track.end - 1000, 0))[0])
        reach = _RUNAWAY * (np.nan_to_num(recent).max() or 1e100)
        members = [self._start(i, n, reach) for i, n in enumerate(self._shares().tolist()) if n]
        done, exploded, rows = 0, 0, max(_CHUNK // self.n_paths, 1)
        for start in range(0, len(ahead), rows):
            wanted = ahead[start : start + rows]
            X, keep = self.X[done : wanted[-1]], wanted - done - 1
            chunk = [paths.run(X, keep, with_params) for paths in members]
            done = int(wanted[-1])
            exploded = max(exploded, sum(int(np.isnan(steps.draws[-1]).sum()) for steps in chunk))
            if exploded > _MOST_EXPLODED * self.n_paths:
                raise ValueError(
                    f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                    f"parameters' range by step {done}, too many for a forecast. {_REMEDY}"
                )
            yield chunk
        if exploded:
            warn(
                f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                "parameters' range. They are NaN in scenarios and left out of forecasts, whose "
                f"tails, mean and variance are therefore too small. {_REMEDY}"
            )


def _survivors(steps: Steps) -> Steps:
    """Overwrite each exploded path with a surviving one, which conditions on survival."""
    dead = np.isnan(steps.draws)
    for row in np.flatnonzero(dead.any(axis=1)):
        if dead[row].all():
            raise ValueError(f"Every simulated path of one of the models explodes. {_REMEDY}")
        donors = np.resize(np.flatnonzero(~dead[row]), int(dead[row].sum()))
        for values in (steps.draws, *steps.params):
            if values.shape[1] > 1:
                values[row, dead[row]] = values[row, donors]
    return steps
