"""A track's forecast distributions, a few rows at a time so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.traits import domain_of
from sktime_gas.engine.forecasting.alarms import check_tails
from sktime_gas.engine.forecasting.laws.base import Law
from sktime_gas.engine.forecasting.laws.mapped import Mapped
from sktime_gas.engine.forecasting.laws.maps import Map
from sktime_gas.engine.forecasting.laws.members import Members
from sktime_gas.engine.forecasting.laws.mixture import Mixture
from sktime_gas.engine.forecasting.laws.sampled import Draws, Sampled
from sktime_gas.engine.forecasting.laws.zeros import WithZeros
from sktime_gas.engine.forecasting.outlook import Outlook
from sktime_gas.engine.forecasting.track import IN_SAMPLE, PATHS, Track
from sktime_gas.engine.limits import MAX_SIMULATED_VALUES, MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.paths import Origin, Paths, Steps

_CHUNK = 500_000  # simulated values held at once
_IN_SAMPLE_DRAWS = 4000
_RUNAWAY = 1e8  # times the largest recent observation
_MOST_EXPLODED = 0.1
_REMEDY = "Try scaling=0.5, a shorter horizon, fewer time-varying parameters, or heavier tails."


class _Part(NamedTuple):
    """One member's part in the forecast of some steps. Parameters have shape (steps, variants)."""

    member: int
    params: list[Array]
    maps: list[Map]
    gate: list[Array]  # the parameters of its gate, if it has one
    values: Array  # the model's own draws, with no columns unless the steps were simulated
    present: Array | None = None  # the gate's draws

    def mapped(self, values: Array) -> Array:
        """Return the model's values at these steps as amounts of y."""
        return reduce(lambda x, map: map(x), self.maps, values)

    def draws(self) -> Array:
        """Return the draws as y."""
        draws = self.mapped(self.values)
        return draws if self.present is None else draws * self.present + 0.0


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

    @classmethod
    def in_sample(cls, track: Track, first: int = 0, uncertain: bool = False) -> "Predictive":
        """Return the one-step forecasts of the rows from `first` up to the origin."""
        return cls(track, np.arange(first + 1 - track.end, 1), np.empty((0, 0)), 1, uncertain)

    @cached_property
    def outlook(self) -> Outlook:
        size, remedy = self.n_paths * int(self.steps[-1]), "Lower n_paths, or shorten fh."
        check_limit("n_paths times the horizon", size, MAX_SIMULATED_VALUES, remedy)
        return Outlook(self.track, self.steps, self.X)

    def marginals(self) -> Iterator[Law]:
        """Yield each step's distribution, in order, exact wherever that is possible."""
        yield from self._known_laws()
        for parts in self._simulate(self.steps[self.steps > self._last_known], True):
            yield Sampled(self._law(parts), _revived(_joined(parts)))

    def quantiles(self, levels: Array) -> Iterator[Array]:
        """Yield the quantiles of `marginals`, sooner, since draws need no parameters."""
        yield from (law.ppf(levels) for law in self._known_laws())
        for parts in self._simulate(self.steps[self.steps > self._last_known], False):
            if len(parts) > 1 or parts[0].present is not None:
                yield Draws(_revived(_joined(parts)), self._discrete).ppf(levels)
            else:
                yield Draws(_revived(parts[0].values), self._discrete).ppf(levels, parts[0].mapped)

    def parameters(self) -> Iterator[list[Array]]:
        """Yield the main model's parameters, one column for each surviving path or variant."""
        for parts in self._exact(self._last_known):
            yield parts[0].params
        for parts in self._simulate(self.steps[self.steps > self._last_known], True):
            yield [_revived(p, np.isnan(parts[0].values)) for p in parts[0].params]

    def scenarios(self, with_params: bool) -> Iterator[Steps]:
        """Yield the steps in order. The parameters, if wanted, are those of the main model."""
        self.check_storage(len(self.track.fit.model.spec.links) if with_params else 1)
        rng = self.track.rng(IN_SAMPLE)
        for parts in self._exact(0):
            yield Steps(parts[0].params, self._law(parts).sample(rng, self.n_paths))
        for parts in self._simulate(self.steps[self.steps > 0], with_params):
            draws = _joined(parts)
            yield Steps(
                parts[0].params, _revived(draws) if self.track.ensemble.candidates else draws
            )

    def totals(self, densities: bool = True) -> Iterator[Law]:
        """Yield the distribution of the sum from step 1 to each step, as draws.

        Without `densities` it is quicker, but cannot tell whether the tails have a mean.
        """
        if self.steps[0] < 1:
            raise ValueError("cumulative=True sums future steps, so fh must lie after the cutoff.")
        running, endless, row = np.zeros(self.n_paths), np.zeros((1, 2), dtype=bool), 0
        for parts in self._simulate(np.arange(1, self.steps[-1] + 1), densities):
            sums = running + _joined(parts).cumsum(axis=0)
            own = self._law(parts).endless() if densities else np.zeros((len(sums), 2), dtype=bool)
            endless = endless[-1] | np.logical_or.accumulate(own)
            wanted = self.steps[(self.steps > row) & (self.steps <= row + len(sums))] - row - 1
            running, row = sums[-1], row + len(sums)
            if len(wanted):
                yield Draws(_revived(sums[wanted]), self._discrete, endless[wanted])

    def check_storage(self, values_kept: int) -> None:
        """Refuse to keep this many values for each step and path, if they would not fit."""
        what = f"n_paths times the steps in fh times {values_kept} stored values"
        size = self.n_paths * len(self.steps) * values_kept
        check_limit(what, size, MAX_STORED_VALUES, "Lower n_paths, or ask for fewer steps.")

    @property
    def _discrete(self) -> bool:
        ensemble = self.track.ensemble
        families = (ensemble.members[i].fit.model.spec.family for i in self.outlook.drawing)
        return ensemble.whole or all(domain_of(family).discrete for family in families)

    @property
    def _last_known(self) -> int:
        """The last step whose distribution needs no simulated paths."""
        return 0 if self.uncertain else 1

    def _known_laws(self) -> Iterator[Law]:
        rng = self.track.rng(IN_SAMPLE) if self.uncertain else None
        for law in map(self._law, self._exact(self._last_known)):
            yield Sampled(law, law.sample(rng, _IN_SAMPLE_DRAWS)) if rng else law

    def _law(self, parts: list[_Part]) -> Law:
        """Build the one distribution from which every summary of these steps is read."""
        members, laws, weights = self.track.ensemble.members, [], []
        for part in parts:
            dead = np.isnan(part.values)
            params = [_revived(p, dead) for p in part.params]
            law: Law = Members(members[part.member].fit.model.spec.family, params)
            law = reduce(Mapped, part.maps, law)
            laws.append(WithZeros(law, part.gate[0].mean(axis=1)) if part.gate else law)
            share = np.full(len(law), members[part.member].share)
            weights.append((~dead).sum(axis=1) if dead.size else share)
        return laws[0] if len(laws) == 1 else Mixture(laws, np.array(weights) / sum(weights))

    def _exact(self, last: int) -> Iterator[list[_Part]]:
        """Yield the parts of the steps up to `last`, whose parameters are known."""
        track, steps = self.track, self.steps[self.steps <= last]

        def params(i: int, chosen: IntArray) -> list[Array]:
            if not self.uncertain:
                return list(self.outlook.params(i, chosen)[..., None])
            model = track.ensemble.members[i].fit.model
            tapes = track.refilter(i, chosen + track.end - 1 + model.recursion.plan.pad)[1]
            return list(model.spec.to_natural(tapes[..., model.recursion.params].T))

        for start in range(0, len(steps), size := 2000 if self.uncertain else 20_000):
            chosen, parts = steps[start : start + size], []
            for i in self.outlook.drawing:
                gate, maps = track.ensemble.members[i].gate, self.outlook.maps(i, chosen)
                chance = params(gate, chosen) if gate >= 0 else []
                parts.append(_Part(i, params(i, chosen), maps, chance, np.empty((len(chosen), 0))))
            yield parts

    def _start(self, i: int, n_paths: int, stream: int) -> tuple[Paths, Array]:
        """Return a member's paths, and its regressors at every step."""
        track, member, horizon = self.track, self.track.ensemble.members[i], int(self.steps[-1])
        model, reach = member.fit.model, 1e300
        coefs, tails = model.coef[None], self.outlook.tail(i)[None]
        if self.uncertain:
            coefs, tails = track.refilter(i, slice(-model.recursion.plan.pad, None))
        if member.calibration is None:  # the others have a bounded score, and y's scale may differ
            recent = np.abs(track.data.between(max(track.end - 1000, 0), track.end)[:, 0])
            reach = _RUNAWAY * (np.fmax.reduce(recent, initial=0.0) or 1e100)
            reach = max(reach, 1.0) if member.view.scale == "gate" else reach
        origin, seed = Origin(model, coefs, tails, track.end), [*track.seed, PATHS, i, stream]
        design = track.design(member.view, track.end, self.outlook.X)
        return Paths(origin, n_paths, horizon, seed, reach), design

    def _simulate(self, ahead: IntArray, with_params: bool) -> Iterator[list[_Part]]:
        """Yield each member's paths at these steps, and report those that explode."""
        if not len(ahead):
            return
        members, outlook = self.track.ensemble.members, self.outlook
        edges = np.rint(np.cumsum([0, *(members[i].share for i in outlook.drawing)]) * self.n_paths)
        sources = {
            i: [self._start(j, int(n), i) for j in (i, members[i].gate) if j >= 0]
            for i, n in zip(outlook.drawing, np.diff(edges), strict=True)
            if n
        }
        done, exploded, rows = 0, 0, max(_CHUNK // self.n_paths, 1)
        for start in range(0, len(ahead), rows):
            wanted, parts = ahead[start : start + rows], []
            for i, pair in sources.items():
                own, *gate = (
                    p.run(X[done : wanted[-1]], wanted - done - 1, with_params) for p, X in pair
                )
                chance, present = gate[0] if gate else ([], None)
                maps = outlook.maps(i, wanted)
                parts.append(_Part(i, own.params, maps, chance, own.draws, present))
            done = int(wanted[-1])
            exploded = max(exploded, sum(int(np.isnan(part.values[-1]).sum()) for part in parts))
            # Among several models, those that survive stand in for the others.
            if exploded > (1 - _MOST_EXPLODED if len(parts) > 1 else _MOST_EXPLODED) * self.n_paths:
                raise ValueError(
                    f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                    f"parameters' range by step {done}, too many for a forecast. {_REMEDY}"
                )
            if done == ahead[-1] and self.track.ensemble.findings:
                check_tails(self.track, _furthest(parts))
            yield parts
        if exploded:
            fate = "" if self.track.ensemble.candidates else "NaN in scenarios and "
            warn(
                f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                f"parameters' range. They are {fate}left out of forecasts, whose "
                f"tails, mean and variance are therefore too small. {_REMEDY}"
            )


def _joined(parts: list[_Part]) -> Array:
    return np.hstack([part.draws() for part in parts]) if parts[1:] else parts[0].draws()


def _furthest(parts: list[_Part]) -> Array:
    """Return the amounts drawn for the last of these steps."""
    last = np.array([-1])
    return np.hstack(
        [p._replace(maps=[m.take(last) for m in p.maps]).mapped(p.values[last]) for p in parts]
    )


def _revived(values: Array, dead: Array | None = None) -> Array:
    """Replace each exploded path by a surviving one, which conditions on survival."""
    dead = np.isnan(values) if dead is None else dead
    if values.shape != dead.shape or not dead.any():
        return values
    values = values.copy()
    for row in np.flatnonzero(dead.any(axis=1) & ~dead.all(axis=1)):
        donors = np.flatnonzero(~dead[row])
        values[row, dead[row]] = values[
            row, donors[np.linspace(0, len(donors) - 1, dead[row].sum(), dtype=int)]
        ]
    return values
