"""The forecast of one score-driven model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import Distribution, is_circular, support_of
from sktime_gas.engine.forecasting import components
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.forecast import Forecast, count_exploded, resample_exploded
from sktime_gas.engine.forecasting.history import PATHS
from sktime_gas.engine.forecasting.marginals.circular import Circular
from sktime_gas.engine.forecasting.marginals.parametric import Parametric
from sktime_gas.engine.model.simulation import Origin, Paths


def parametric(family: Distribution, params: list[Array]) -> Parametric:
    """Return the distributions at these parameters, each of shape (rows, variants or 1)."""
    return (Circular if is_circular(family) else Parametric)(family, params)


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
        return parametric(self.family, [resample_exploded(p, exploded) for p in self.params])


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
            return parametric(spec.family, list(self.fitted.drawn_params(steps)))
        linked = self._filtered[1][steps - self.steps[0]]
        return parametric(spec.family, list(spec.to_natural(linked.T)[..., None]))

    def _run(self, chunks: list[IntArray], with_params: bool) -> Iterator[ModelBlock]:
        fitted, model = self.fitted, self.fitted.model
        origin = Origin(model, model.coef[None], self._filtered[0][None], fitted.end)
        origin = fitted.drawn_origin() if self.draw_coefficients else origin
        seed = [*fitted.seed, PATHS, 0, 0]  # saved forecasters draw the same paths by it
        paths = Paths(origin, self.n_paths, int(self.steps[-1]), seed, self._largest_draw)
        circular = is_circular(model.spec.family)
        for steps in paths.run_in_chunks(self.future, chunks, with_params or circular):
            block = ModelBlock(model.spec.family, *steps)
            yield block._replace(draws=block.marginal().aligned(block.draws)) if circular else block

    def _check_future(self, X: Array) -> None:
        if X.size:
            spec, (low, high) = self.fitted.model.spec, self._trusted_range()
            estimated = {j for i in spec.exog_params for j in spec.equations[i].columns}
            estimated |= {spec.known[beta.regressor] for beta in spec.moving_betas}
            X = np.where(np.isin(np.arange(len(low)), [*estimated]), X, low)
            self._check_regressors(X, low, high, "is extrapolated, and may be absurd")

    def parameters(self, keep_exploded: bool = False) -> Iterator[list[Array]]:
        """Yield the steps' unknown parameters in order, each of shape (steps, paths or 1).

        A path that has exploded takes another's place, unless it is to be kept as `scenarios` does.
        """
        last, shown = 0 if keep_exploded else self._last_known, self.fitted.model.spec.unknown
        for marginal in self._exact_up_to(last):
            assert isinstance(marginal, Parametric)
            yield [marginal.params[i] for i in shown]
        for block in self._simulate(self.steps[self.steps > last], True):
            assert isinstance(block, ModelBlock)
            params = block.params if keep_exploded else block.marginal().params
            yield [params[i] for i in shown]

    def components(self, centre: Array) -> components.Components:
        fitted, model, rows = self.fitted, self.fitted.model, self.steps + self.fitted.end - 1
        tape, X = fitted.tape(self.future), np.vstack([fitted.arrays()[1], self.future])
        labels = components.regressor_labels(fitted.regressors, ["level"])
        spec, f, effects = model.spec, model.recursion.linked(tape).T, {}
        for i in (i for i in spec.unknown if i < len(spec.family.parameters)):
            own = components.regressor_effects(model, X, i)
            for beta in (beta for beta in spec.moving_betas if beta.owner == i):
                own[spec.known[beta.regressor]] = f[beta.coefficient] * f[beta.regressor]
            known = ((labels[j], effect) for j, effect in own.items())
            effects[i] = components.with_own_seasons(model, tape, known, rows, i)
        found = dict.fromkeys(name for own in effects.values() for name in own)
        names = [name for name in found if name not in labels] + [x for x in labels if x in found]
        without = partial(components.centre_without, spec, f[:, rows], effects)
        multiplies = components.is_logarithmic(spec)
        return components.split(centre, names, without, multiplies, multiplies)
