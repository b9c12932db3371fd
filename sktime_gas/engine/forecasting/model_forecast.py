"""The forecast of one score-driven model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import Distribution, support_of
from sktime_gas.engine.forecasting import components
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.forecast import Forecast, count_exploded, resample_exploded
from sktime_gas.engine.forecasting.history import PATHS
from sktime_gas.engine.forecasting.marginals.parametric import Parametric
from sktime_gas.engine.model.simulation import Origin, Paths


class ModelBlock(NamedTuple):
    """A few steps of one model's paths. Each array has the shape (steps, paths or 1)."""

    family: Distribution
    params: list[Array]
    draws: Array

    @property
    def n_exploded(self) -> int:
        return count_exploded(self.draws)

    def marginal(self) -> Parametric:
        exploded = np.isnan(self.draws)
        return Parametric(self.family, [resample_exploded(p, exploded) for p in self.params])


@dataclass(frozen=True)
class ModelForecast(Forecast):
    """The filter gives the parameters up to step 1, and paths go on from its last states."""

    fitted: FittedFilter

    @property
    def discrete(self) -> bool:
        return support_of(self.fitted.model.spec.family).discrete

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        """The states at the origin, and the linked parameters from the first step up to step 1."""
        fitted, X, first = self.fitted, self.future[:1], min(int(self.steps[0]), 1)
        tape = fitted.tape_from(fitted.end + first - 1, np.full(len(X), np.nan), X)
        recursion = fitted.model.recursion
        states = tape[1 - first :][: recursion.plan.pad]
        return states.copy(), recursion.linked(tape[recursion.plan.pad :]).copy()

    def _exact(self, steps: IntArray) -> Parametric:
        spec = self.fitted.model.spec
        if self.draw_coefficients:
            return Parametric(spec.family, list(self.fitted.drawn_params(steps)))
        linked = self._filtered[1][steps - self.steps[0]]
        return Parametric(spec.family, list(spec.to_natural(linked.T)[..., None]))

    def _run(self, chunks: list[IntArray], with_params: bool) -> Iterator[ModelBlock]:
        fitted, model = self.fitted, self.fitted.model
        origin = Origin(model, model.coef[None], self._filtered[0][None], fitted.end)
        origin = fitted.drawn_origin() if self.draw_coefficients else origin
        seed = [*fitted.seed, PATHS, 0, 0]  # saved forecasters draw the same paths by it
        paths = Paths(origin, self.n_paths, int(self.steps[-1]), seed, self._largest_draw)
        for steps in paths.run_in_chunks(self.future, chunks, with_params):
            yield ModelBlock(model.spec.family, *steps)

    def _check_future(self, X: Array) -> None:
        if X.size:
            self._check_regressors(X, *self._trusted_range(), "is extrapolated, and may be absurd")

    def parameters(self, keep_exploded: bool = False) -> Iterator[list[Array]]:
        """Yield the steps' parameters in order, each of shape (steps, paths or 1).

        A path that has exploded takes another's place, unless it is to be kept as `scenarios` does.
        """
        last = 0 if keep_exploded else self._last_known
        for marginal in self._exact_up_to(last):
            assert isinstance(marginal, Parametric)
            yield list(marginal.params)
        for block in self._simulate(self.steps[self.steps > last], True):
            assert isinstance(block, ModelBlock)
            yield block.params if keep_exploded else list(block.marginal().params)

    def components(self, centre: Array) -> components.Components:
        fitted, model, rows = self.fitted, self.fitted.model, self.steps + self.fitted.end - 1
        tape, X = fitted.tape(self.future), np.vstack([fitted.arrays()[1], self.future])
        labels = components.regressor_labels(fitted.regressors, ["level"])
        known = zip(labels, components.regressor_effects(model, X), strict=False)
        effects, spec = components.with_own_seasons(model, tape, known, rows), model.spec
        f, multiplies = model.recursion.linked(tape[rows]).T, components.is_logarithmic(spec)
        without = partial(components.centre_without, spec, f, spec.primary, effects)
        return components.split(centre, list(effects), without, multiplies, multiplies)
