"""A fitted filter's forecast distributions, a few rows at a time so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sktime_gas.automatic.forecasting.forecast_warnings import check_tails
from sktime_gas.automatic.forecasting.maps import MonotoneMap, Transformed
from sktime_gas.automatic.forecasting.mixture import Hurdle, Mixture
from sktime_gas.automatic.forecasting.shock_free import ShockFreeForecast
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.forecasting.fitted_filter import IN_SAMPLE, PATHS, FittedFilter
from sktime_gas.engine.forecasting.marginals.empirical import Empirical, Simulated
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.marginals.parametric import Parametric
from sktime_gas.engine.limits import MAX_SIMULATED_VALUES, MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import warn
from sktime_gas.engine.model.simulation import Origin, Paths, Steps

_CHUNK = 500_000  # simulated values held at once
_IN_SAMPLE_DRAWS = 4000
_LEAST_RANKS = 500  # paths to order, however few are kept
_EXPLOSION = 1e8  # times the largest recent observation
_MOST_EXPLODED = 0.1
_MOST_FALLING = 0.02  # of a running total's paths, at one step
_REMEDY = "Try scaling=0.5, a shorter horizon, fewer time-varying parameters, or heavier tails."


class _Part(NamedTuple):
    """One member's part in the forecast of some steps. Parameters have shape (steps, variants)."""

    member: int
    params: list[Array]
    maps: list[MonotoneMap]
    hurdle: list[Array]  # the parameters of its hurdle, if it has one
    values: Array  # the model's own draws, with no columns unless the steps were simulated
    nonzero: Array | None = None  # the hurdle's draws

    def mapped(self, values: Array) -> Array:
        """Return the model's values at these steps as amounts of y."""
        return reduce(lambda x, map: map(x), self.maps, values)

    def draws(self) -> Array:
        """Return the draws as y."""
        draws = self.mapped(self.values)
        return draws if self.nonzero is None else draws * self.nonzero + 0.0


@dataclass(frozen=True)
class Forecast:
    """Forecasts at increasing `steps`, where 1 follows the origin and 0 is the last row before it.

    A step of 0 or less is that row's one-step forecast. `X` has a row for each future step.
    """

    fitted: FittedFilter
    steps: IntArray
    X: Array
    n_paths: int
    draw_coefficients: bool
    skipped: int = 0  # the first steps, which are missing rows before the user's cutoff
    most_exploded: float = _MOST_EXPLODED  # the share of paths above which there is no forecast

    @classmethod
    def from_cutoff(
        cls, fitted: FittedFilter, steps: IntArray, X: Array, n_paths: int, draw_coefficients: bool
    ) -> "Forecast":
        """Return the forecasts at steps after the cutoff, made at the last observation."""
        if skipped := fitted.n_missing_at_end:
            past = fitted.data.between(fitted.end - skipped, fitted.end)[:, 1:]
            fitted, steps = fitted.at_last_observation, steps + skipped
            X = np.vstack([past, X])[: steps.max(initial=0)]
        return cls(fitted, steps, X, n_paths, draw_coefficients, skipped)

    @classmethod
    def in_sample(
        cls, fitted: FittedFilter, first: int = 0, draw_coefficients: bool = False
    ) -> "Forecast":
        """Return the one-step forecasts of the rows from `first` up to the origin."""
        steps = np.arange(first + 1 - fitted.end, 1)
        return cls(fitted, steps, np.empty((0, 0)), 1, draw_coefficients)

    @cached_property
    def shock_free(self) -> ShockFreeForecast:
        size, remedy = self.n_paths * int(self.steps[-1]), "Lower n_paths, or shorten fh."
        check_limit("n_paths times the horizon", size, MAX_SIMULATED_VALUES, remedy)
        return ShockFreeForecast(self.fitted, self.steps, self.X, not self.draw_coefficients)

    def marginals(self) -> Iterator[Marginal]:
        """Yield each step's distribution, in order, exact wherever that is possible."""
        yield from self._known_marginals()
        for parts in self._simulate(self.steps[self.steps > self._last_known], True):
            draws = _resample_exploded(_joined(parts))
            yield Simulated(self._marginal(parts), draws, self.fitted.typical_change)

    def _marginals_of_draws(self) -> Iterator[Marginal]:
        """Yield `marginals` as their draws alone, which spares keeping each path's parameters.

        The CRPS must still know whether each tail has a mean. That is read from step 1, unless a
        shape differs between steps or paths, where the whole `marginals` are needed after all.
        """
        spec = self.fitted.fit.model.spec
        roles = [spec.family.parameters[i].role for i in spec.varying + spec.exog_params]
        if "shape" in roles or self.draw_coefficients:
            yield from self.marginals()
            return
        yield from self._known_marginals()
        first = self if 1 in self.steps else replace(self, steps=np.array([1]), X=self.X[:1])
        tails = first._marginal([*first._exact(1)][-1]).infinite_tails()[-1]
        for parts in self._simulate(self.steps[self.steps > 1], False):
            draws = _resample_exploded(_joined(parts))
            yield Empirical(draws, self._discrete, np.tile(tails, (len(draws), 1)))

    def marginals_with(
        self, outcomes: Array, densities: bool = True
    ) -> Iterator[tuple[Marginal, Array]]:
        """Yield each of `marginals` with the outcomes of its steps, sooner without `densities`."""
        for marginal in self.marginals() if densities else self._marginals_of_draws():
            yield marginal, outcomes[: len(marginal)]
            outcomes = outcomes[len(marginal) :]

    def quantiles(self, levels: Array) -> Iterator[Array]:
        """Yield the quantiles of `marginals`, sooner, since draws need no parameters."""
        yield from (marginal.ppf(levels) for marginal in self._known_marginals())
        ahead, [first, *others] = self.steps[self.steps > self._last_known], self.shock_free.drawing
        alone = not others and self.fitted.ensemble.members[first].hurdle < 0
        if (
            len(ahead)
            and alone
            and self.n_paths >= _LEAST_RANKS
            and self.shock_free.is_by_rank(first)
        ):
            yield self._quantiles_without_paths(first, ahead, levels)
            return
        for parts in self._simulate(ahead, False):
            if len(parts) > 1 or parts[0].nonzero is not None:
                yield Empirical(_resample_exploded(_joined(parts)), self._discrete).ppf(levels)
            else:
                unmapped = Empirical(_resample_exploded(parts[0].values), self._discrete)
                yield unmapped.ppf(levels, parts[0].mapped)

    def _quantiles_without_paths(self, i: int, ahead: IntArray, levels: Array) -> Array:
        """Every step takes the same standard draws, so their order does not matter here."""
        standard = self._standard_draws(i, self.n_paths)[None]
        tails = self._placed(i, ahead[-1:], standard[:, :: 1 + self.n_paths // _LEAST_RANKS])
        check_tails(self.fitted, tails.draws())
        draws = Empirical(standard, self._discrete)
        return draws.ppf(levels, lambda values: self._placed(i, ahead, values).draws())

    def _standard_draws(self, i: int, count: int) -> Array:
        """Return a member's sorted sample of its t, in mirrored pairs, and enough to be ranked."""
        nu = self.shock_free.params(i, self.steps[-1:])[2, 0]
        count = max(count, _LEAST_RANKS)
        half = np.random.default_rng([*self.fitted.seed, PATHS, i]).standard_t(nu, count // 2)
        return np.sort(np.r_[half, -half, np.zeros(count % 2)])

    def _placed(self, i: int, steps: IntArray, standard: Array) -> _Part:
        """Give standard values a member's centre and scale at these steps."""
        params = list(self.shock_free.params(i, steps)[..., None])
        values = params[0] + np.sqrt(params[1]) * standard
        return _Part(i, params, self.shock_free.maps(i, steps), [], values)

    def parameters(self) -> Iterator[list[Array]]:
        """Yield the main model's parameters, one column for each surviving path or variant."""
        for parts in self._exact(self._last_known):
            yield parts[0].params
        for parts in self._simulate(self.steps[self.steps > self._last_known], True):
            yield [_resample_exploded(p, np.isnan(parts[0].values)) for p in parts[0].params]

    def scenarios(self, with_params: bool) -> Iterator[Steps]:
        """Yield the steps in order. The parameters, if wanted, are those of the main model."""
        self.check_storage(len(self.fitted.fit.model.spec.links) if with_params else 1)
        rng = self.fitted.rng(IN_SAMPLE)
        for parts in self._exact(0):
            yield Steps(parts[0].params, self._marginal(parts).sample(rng, self.n_paths))
        ensemble, highest = self.fitted.ensemble, np.full((1, self.n_paths), -np.inf)
        for parts in self._simulate(self.steps[self.steps > 0], with_params):
            draws = _resample_exploded(_joined(parts)) if ensemble.is_automatic else _joined(parts)
            if ensemble.never_falls:
                draws = highest = _nondecreasing_paths(draws, highest[-1])
            yield Steps(parts[0].params, draws)

    def totals(self, densities: bool = True) -> Iterator[Marginal]:
        """Yield the distribution of the sum from step 1 to each step, as draws.

        Without `densities` it is quicker, but cannot tell whether the tails have a mean.
        """
        if self.steps[0] <= self.skipped:
            raise ValueError("cumulative=True sums future steps, so fh must lie after the cutoff.")
        running, infinite_tails, row = (
            np.zeros(self.n_paths),
            np.zeros((1, 2), dtype=bool),
            self.skipped,
        )
        for parts in self._simulate(np.arange(row + 1, self.steps[-1] + 1), densities):
            sums = running + _joined(parts).cumsum(axis=0)
            own = np.zeros((len(sums), 2), dtype=bool)
            if densities:
                own = self._marginal(parts).infinite_tails()
            infinite_tails = infinite_tails[-1] | np.logical_or.accumulate(own)
            wanted = self.steps[(self.steps > row) & (self.steps <= row + len(sums))] - row - 1
            running, row = sums[-1], row + len(sums)
            if len(wanted):
                draws = _resample_exploded(sums[wanted])
                yield Empirical(draws, self._discrete, infinite_tails[wanted])

    def check_storage(self, values_kept: int) -> None:
        """Refuse to keep this many values for each step and path, if they would not fit."""
        what = f"n_paths times the steps in fh times {values_kept} stored values"
        size = self.n_paths * len(self.steps) * values_kept
        check_limit(what, size, MAX_STORED_VALUES, "Lower n_paths, or ask for fewer steps.")

    @property
    def _discrete(self) -> bool:
        ensemble = self.fitted.ensemble
        families = (ensemble.members[i].fit.model.spec.family for i in self.shock_free.drawing)
        return ensemble.integer_valued or all(support_of(family).discrete for family in families)

    @property
    def _last_known(self) -> int:
        """The last step whose distribution needs no simulated paths."""
        return 0 if self.draw_coefficients else 1

    def _known_marginals(self) -> Iterator[Marginal]:
        rng = self.fitted.rng(IN_SAMPLE) if self.draw_coefficients else None
        for marginal in map(self._marginal, self._exact(self._last_known)):
            if rng:
                draws = marginal.sample(rng, _IN_SAMPLE_DRAWS)
                marginal = Simulated(marginal, draws, self.fitted.typical_change)
            yield marginal
        if self.steps[-1] == self._last_known == 1 and self.fitted.ensemble.is_automatic:
            last = marginal.take(np.array([len(marginal) - 1]))
            check_tails(self.fitted, last.sample(self.fitted.rng(PATHS), _LEAST_RANKS))

    def _marginal(self, parts: list[_Part]) -> Marginal:
        """Build the one distribution from which every summary of these steps is read."""
        members, marginals, weights = self.fitted.ensemble.members, [], []
        for part in parts:
            exploded = np.isnan(part.values)
            params = [_resample_exploded(p, exploded) for p in part.params]
            marginal: Marginal = Parametric(members[part.member].fit.model.spec.family, params)
            marginal = reduce(Transformed, part.maps, marginal)
            if part.hurdle:
                marginal = Hurdle(marginal, part.hurdle[0].mean(axis=1))
            marginals.append(marginal)
            share = np.full(len(marginal), members[part.member].share)
            weights.append((~exploded).sum(axis=1) if exploded.size else share)
        if len(marginals) == 1:
            return marginals[0]
        return Mixture(marginals, np.array(weights) / sum(weights))

    def _exact(self, last: int) -> Iterator[list[_Part]]:
        """Yield the parts of the steps up to `last`, whose parameters are known."""
        fitted, steps = self.fitted, self.steps[self.steps <= last]

        def params(i: int, chosen: IntArray) -> list[Array]:
            if not self.draw_coefficients:
                return list(self.shock_free.params(i, chosen)[..., None])
            model = fitted.ensemble.members[i].fit.model
            tapes = fitted.refilter(i, chosen + fitted.end - 1 + model.recursion.plan.pad)[1]
            return list(model.params(tapes))

        for start in range(0, len(steps), size := 2000 if self.draw_coefficients else 20_000):
            chosen, parts = steps[start : start + size], []
            for i in self.shock_free.drawing:
                hurdle, maps = fitted.ensemble.members[i].hurdle, self.shock_free.maps(i, chosen)
                p_nonzero = params(hurdle, chosen) if hurdle >= 0 else []
                parts.append(
                    _Part(i, params(i, chosen), maps, p_nonzero, np.empty((len(chosen), 0)))
                )
            yield parts

    def _start(self, i: int, n_paths: int, stream: int) -> tuple[Paths, Array]:
        """Return a member's paths, and its regressors at every step."""
        fitted, member, horizon = self.fitted, self.fitted.ensemble.members[i], int(self.steps[-1])
        model, bound = member.fit.model, 1e300
        n_paths = max(n_paths, _LEAST_RANKS * self.shock_free.is_by_rank(i))
        coefs, states = model.coef[None], self.shock_free.last_states(i)[None]
        if self.draw_coefficients:
            coefs, states = fitted.refilter(i, slice(-model.recursion.plan.pad, None))
        if member.calibration is None:  # the others have a bounded score, and y's scale may differ
            recent = np.abs(fitted.data.between(max(fitted.end - 1000, 0), fitted.end)[:, 0])
            bound = _EXPLOSION * (np.fmax.reduce(recent, initial=0.0) or 1e100)
            bound = max(bound, 1.0) if member.transform.scale == "hurdle" else bound
        origin, seed = Origin(model, coefs, states, fitted.end), [*fitted.seed, PATHS, i, stream]
        design = fitted.design(member.transform, fitted.end, self.shock_free.X)
        return Paths(origin, n_paths, horizon, seed, bound), design

    def _simulate(self, ahead: IntArray, with_params: bool) -> Iterator[list[_Part]]:
        """Yield each member's paths at these steps, and report those that explode."""
        if not len(ahead):
            return
        members, shock_free = self.fitted.ensemble.members, self.shock_free
        shares = [members[i].share for i in shock_free.drawing]
        edges = np.rint(np.cumsum([0, *shares]) * self.n_paths)
        counts = {i: int(n) for i, n in zip(shock_free.drawing, np.diff(edges), strict=True) if n}
        sources = {
            i: [self._start(j, n, i) for j in (i, members[i].hurdle) if j >= 0]
            for i, n in counts.items()
        }
        standard = {
            i: self._standard_draws(i, n) for i, n in counts.items() if shock_free.is_by_rank(i)
        }
        done, exploded, rows = 0, 0, max(_CHUNK // self.n_paths, 1)
        for start in range(0, len(ahead), rows):
            wanted, parts = ahead[start : start + rows], []
            for i, pair in sources.items():
                own, *hurdle = (
                    p.run(X[done : wanted[-1]], wanted - done - 1, with_params) for p, X in pair
                )
                p_nonzero, nonzero = hurdle[0] if hurdle else ([], None)
                part = _Part(i, own.params, shock_free.maps(i, wanted), [], own.draws)
                if i in standard:  # after Iman and Conover (1982)
                    ranked = np.empty(own.draws.shape)
                    np.put_along_axis(ranked, own.draws.argsort(axis=1), standard[i], axis=1)
                    part = self._placed(i, wanted, ranked[:, : counts[i]])
                parts.append(part._replace(hurdle=p_nonzero, nonzero=nonzero))
            done = int(wanted[-1])
            # Without short lags, a draw that explodes does not reach the next step.
            lost = np.hstack([np.isnan(part.values) for part in parts])
            exploded = max(exploded, int(lost.sum(axis=1).max()) if lost.any() else 0)
            # Among several models, those that survive stand in for the others.
            allowed = 1 - _MOST_EXPLODED if len(parts) > 1 else self.most_exploded
            if exploded > allowed * self.n_paths:
                raise ValueError(
                    f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                    f"parameters' range by step {done}, too many for a forecast. {_REMEDY}"
                )
            if done == ahead[-1] and self.fitted.ensemble.is_automatic:
                check_tails(self.fitted, _last_amounts(parts))
            yield parts
        if exploded:
            fate = "" if self.fitted.ensemble.is_automatic else "NaN in scenarios and "
            warn(
                f"{exploded:,} of {self.n_paths:,} simulated paths explode or leave the "
                f"parameters' range. They are {fate}left out of forecasts, whose "
                f"tails, mean and variance are therefore too small. {_REMEDY}"
            )


def _joined(parts: list[_Part]) -> Array:
    return np.hstack([part.draws() for part in parts]) if parts[1:] else parts[0].draws()


def _nondecreasing_paths(draws: Array, highest: Array) -> Array:
    """Make paths that never fall below `highest`, and keep each step's values where they can.

    A running maximum alone would lift each step's distribution. So the values first change paths,
    toward the order of the step before, until hardly any path would fall.
    """
    rising = np.empty_like(draws)
    for step, values in zip(rising, draws, strict=True):
        ordered, previous = np.sort(values), np.maximum(highest, values.min())
        for shrinkage in (1.0, 1 / 4, 1 / 16, 1e-9):
            step[np.argsort(previous + shrinkage * (values - previous))] = ordered
            if np.mean(step < highest) < _MOST_FALLING:
                break
        highest = np.maximum(step, highest, out=step)
    return rising


def _last_amounts(parts: list[_Part]) -> Array:
    last = np.array([-1])
    parts = [p._replace(maps=[m.take(last) for m in p.maps]) for p in parts]
    return np.hstack([p.mapped(p.values[last]) for p in parts])


def _resample_exploded(values: Array, exploded: Array | None = None) -> Array:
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
