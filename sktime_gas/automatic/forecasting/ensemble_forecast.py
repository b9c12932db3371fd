"""The forecast of an ensemble: a mixture in which each member draws its share of the paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_gas.automatic.forecasting.explanation import explain
from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.forecast_warnings import check_holidays, check_tails
from sktime_gas.automatic.forecasting.parts import MixedBlock, Part
from sktime_gas.automatic.forecasting.shock_free import ShockFreeForecast
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.forecasting.components import Components
from sktime_gas.engine.forecasting.forecast import Forecast, resample_exploded
from sktime_gas.engine.forecasting.history import PATHS
from sktime_gas.engine.forecasting.marginals.empirical import Empirical
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.model_forecast import ModelBlock
from sktime_gas.engine.model.simulation import Origin, Paths

_LEAST_RANKS = 500  # paths to order, however few are kept
_LEVEL = 10_000  # a random stream that no member has
_MOST_EXPLODED = 0.9  # of the paths of several models, whose survivors stand in for the others
_MOST_FALLING = 0.02  # of a running total's paths, at one step


@dataclass(frozen=True)
class EnsembleForecast(Forecast):
    """A member's values pass through its maps, and a hurdle may then turn them into zeros.

    A calibrated member's distribution at each step is known without paths. Its paths only say which
    scenario gets which value, so that the steps depend on each other as its model says.
    """

    fitted: FittedEnsemble

    @cached_property
    def _shock_free(self) -> ShockFreeForecast:
        unknown = (
            self.fitted.continued(self.X)[1][self.fitted.end :] if np.isnan(self.X).any() else None
        )
        by_rank = not self.draw_coefficients
        return ShockFreeForecast(self.fitted, self.steps, self.future, unknown, by_rank)

    @cached_property
    def _path_counts(self) -> dict[int, int]:
        """The number of paths of each member that draws any."""
        ensemble = self.fitted.ensemble
        shares = [ensemble.members[i].share for i in ensemble.drawing]
        counts = np.diff(np.rint(np.cumsum([0, *shares]) * self.n_paths))
        return {i: int(n) for i, n in zip(ensemble.drawing, counts, strict=True) if n}

    @property
    def discrete(self) -> bool:
        ensemble = self.fitted.ensemble
        families = (ensemble.members[i].fit.model.spec.family for i in ensemble.drawing)
        return ensemble.integer_valued or all(support_of(family).discrete for family in families)

    @property
    def _allowed_exploded(self) -> float:
        return _MOST_EXPLODED if len(self._path_counts) > 1 else self.most_exploded

    def _check_future(self, X: Array) -> None:
        members = self.fitted.ensemble.members
        if X.size:
            low, high = self._trusted_range()
            for spline in (one for m in members for one in m.transform.effects.splines):
                if spline.index_weights is None:  # a pooled one is known over the panel's range
                    j, knots = spline.column, spline.knots
                    low[j], high[j] = np.fmin(low[j], knots[0]), np.fmax(high[j], knots[-1])
            self._check_regressors(X, low, high, members[0].transform.beyond_range)
        check_holidays(self.fitted, len(X))

    def _exact(self, steps: IntArray) -> Marginal:
        members, no_paths = self.fitted.ensemble.members, np.empty((len(steps), 0))

        def block(i: int) -> ModelBlock:
            if self.draw_coefficients:
                params = self.fitted.filter_of(i).drawn_params(steps)
            else:
                params = self._shock_free.params(i, steps)[..., None]
            return ModelBlock(members[i].fit.model.spec.family, list(params), no_paths)

        parts = []
        for i in self.fitted.ensemble.drawing:
            hurdle = block(members[i].hurdle) if members[i].hurdle >= 0 else None
            parts.append(Part(members[i].share, block(i), self._shock_free.maps(i, steps), hurdle))
        return MixedBlock(parts).marginal()

    def _known_marginals(self) -> Iterator[Marginal]:
        for marginal in super()._known_marginals():
            yield marginal
        if self.steps[-1] == self._last_known == 1:
            last = marginal.take(np.array([len(marginal) - 1]))
            check_tails(self.fitted, last.sample(self.fitted.rng(PATHS), _LEAST_RANKS))

    def _run(self, chunks: list[IntArray], with_params: bool) -> Iterator[MixedBlock]:
        runs = [self._run_part(i, chunks, with_params) for i in self._path_counts]
        for steps, *parts in zip(chunks, *runs, strict=True):
            block = MixedBlock(parts, self._order(steps))
            if steps is chunks[-1]:
                check_tails(self.fitted, block.last_amounts())
            yield block

    def _order(self, steps: IntArray) -> Array | None:
        """Return a level for each path plus noise for each step, if the level is not known yet."""
        if not (share := self.fitted.ensemble.lasting_share):
            return None
        seeds = ([*self.fitted.seed, PATHS, _LEVEL, step] for step in [0, *steps.tolist()])
        level, *noise = (np.random.default_rng(seed).normal(size=self.n_paths) for seed in seeds)
        return np.sqrt(share) * level + np.sqrt(1 - share) * np.array(noise)

    def _run_part(self, i: int, chunks: list[IntArray], with_params: bool) -> Iterator[Part]:
        """Simulate one member's share of the paths, with its hurdle if it has one."""
        member, count = self.fitted.ensemble.members[i], self._path_counts[i]
        standard = self._standard_draws(i, count) if self._shock_free.is_by_rank(i) else None
        blocks, hurdles = self._run_model(i, i, chunks, with_params), None
        if member.hurdle >= 0:
            hurdles = self._run_model(member.hurdle, i, chunks, with_params)
        for steps, own in zip(chunks, blocks, strict=True):
            part = Part(member.share, own, self._shock_free.maps(i, steps))
            if standard is not None:  # the rank reordering of Iman and Conover (1982)
                ranked = np.empty(own.draws.shape)
                np.put_along_axis(ranked, own.draws.argsort(axis=1), standard, axis=1)
                part = self._placed(i, steps, ranked[:, :count])
            yield part._replace(hurdle=next(hurdles) if hurdles else None)

    def _run_model(
        self, i: int, owner: int, chunks: list[IntArray], with_params: bool
    ) -> Iterator[ModelBlock]:
        """Simulate member i for the paths of `owner`, which is itself unless it is a hurdle."""
        fitted, member = self.fitted, self.fitted.ensemble.members[i]
        model, largest = member.fit.model, 1e300
        if member.calibration is None:  # the others have a bounded score, and y's scale may differ
            largest = max(self._largest_draw, float(member.transform.scale == "hurdle"))
        origin = Origin(model, model.coef[None], self._shock_free.last_states(i)[None], fitted.end)
        origin = fitted.filter_of(i).drawn_origin() if self.draw_coefficients else origin
        count = max(self._path_counts[owner], _LEAST_RANKS * self._shock_free.is_by_rank(i))
        paths = Paths(origin, count, int(self.steps[-1]), [*fitted.seed, PATHS, i, owner], largest)
        design = fitted.inputs(member, fitted.end, self.future)[1]
        for steps in paths.run_in_chunks(design, chunks, with_params):
            yield ModelBlock(model.spec.family, *steps)

    def _standard_draws(self, i: int, count: int) -> Array:
        """Return a member's sorted sample of its t, in mirrored pairs, and enough to be ranked."""
        nu, count = self._shock_free.params(i, self.steps[-1:])[2, 0], max(count, _LEAST_RANKS)
        half = np.random.default_rng([*self.fitted.seed, PATHS, i]).standard_t(nu, count // 2)
        return np.sort(np.r_[half, -half, np.zeros(count % 2)])

    def _placed(self, i: int, steps: IntArray, standard: Array) -> Part:
        """Give standard values a member's centre and scale at these steps."""
        member = self.fitted.ensemble.members[i]
        params = list(self._shock_free.params(i, steps)[..., None])
        values = params[0] + np.sqrt(params[1]) * standard
        own = ModelBlock(member.fit.model.spec.family, params, values)
        return Part(member.share, own, self._shock_free.maps(i, steps))

    def _simulated_quantiles(self, steps: IntArray, levels: Array) -> Iterator[Array]:
        """Where one member draws alone, only the values at the wanted ranks need its maps."""
        i, *others = self.fitted.ensemble.drawing
        if others or self.fitted.ensemble.members[i].hurdle >= 0 or not len(steps):
            yield from super()._simulated_quantiles(steps, levels)
        elif self.n_paths >= _LEAST_RANKS and self._shock_free.is_by_rank(i):
            # Every step takes the same standard draws, so no paths are needed to order them.
            standard = self._standard_draws(i, self.n_paths)[None]
            sample = standard[:, :: 1 + self.n_paths // _LEAST_RANKS]
            check_tails(self.fitted, self._placed(i, steps[-1:], sample).draws())
            draws = Empirical(standard, self.discrete)
            yield draws.ppf(levels, lambda values: self._placed(i, steps, values).draws())
        else:
            for block in self._simulate(steps, False):
                assert isinstance(block, MixedBlock)
                [part] = block.parts
                draws = Empirical(resample_exploded(part.own.draws), self.discrete)
                yield draws.ppf(levels, part.mapped)

    def scenarios(self) -> Iterator[Array]:
        """Shuffle the members' paths, so that any first few of them mix the models."""
        if len(self.fitted.ensemble.drawing) == 1:
            return super().scenarios()
        order = np.random.default_rng(0).permutation(self.n_paths)
        return (draws[:, order] for draws in super().scenarios())

    def _future_scenarios(self, steps: IntArray) -> Iterator[Array]:
        highest = np.full((1, self.n_paths), -np.inf)
        for draws in map(resample_exploded, super()._future_scenarios(steps)):
            if self.fitted.ensemble.never_falls:
                draws = highest = _nondecreasing_paths(draws, highest[-1])
            yield draws

    def components(self, centre: Array) -> Components:
        return explain(self.fitted, self._shock_free, self.steps, self.future, centre)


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
