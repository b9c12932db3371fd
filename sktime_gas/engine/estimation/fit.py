"""Maximum likelihood from several starts."""

import math
from dataclasses import dataclass

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.caution import clear_gain, plain_options
from sktime_gas.engine.estimation.checks import check_sample, doubts_about
from sktime_gas.engine.estimation.initialization import initial_from_data
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.problem import pose
from sktime_gas.engine.estimation.search import Search
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.structure import Spec


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimated model, how it was estimated, and any reasons to doubt it."""

    model: Model
    options: Options
    converged: bool = True
    doubts: tuple[str, ...] = ()

    @property
    def n_free(self) -> int:
        return len(self.model.coef) - len(self.options.fixed)


def estimate(
    spec: Spec,
    options: Options,
    y: Array,
    X: Array,
    given: Array | None = None,
    previous: Array | None = None,
) -> Fit:
    """Estimate the free coefficients, from `previous` ones if they are a usable start."""
    labels = coefficients_of(spec).labels
    check_sample(spec, options, y, X)
    initial = initial_from_data(spec, y) if given is None else given
    if len(options.fixed) == len(labels):
        return Fit(Model(spec, np.array([options.fixed[c] for c in labels]), initial), options)
    problem = pose(spec, options, y, X, initial)
    search, n_obs = Search(problem), int(np.isfinite(y).sum())
    constant = search.starts.constant
    if np.nanmin(y) == np.nanmax(y) and search.objective.value(constant()) < math.inf:
        doubt = "y is constant, so neither its dynamics nor its spread can be estimated."
        return Fit(
            Model(spec, search.box.coefficients(constant()), initial), options, False, (doubt,)
        )

    search.run(previous)
    if search.best is None:
        Model(spec, search.box.coefficients(constant()), initial).filter(y, X)  # may name a row
        raise ValueError(
            "No stable model fits within the given fixed values and bounds. "
            "Loosen them, give start, or set enforce_stability=False."
        )
    if plain := plain_options(search, problem.scales, n_obs):
        rival = Search(problem.restricted(plain))
        rival.run(None)
        if rival.best and rival.best.value < search.best.value + clear_gain(
            len(search.best.z), n_obs
        ):
            search = rival
            if options.verbose:
                print("That optimum is fragile, so the best plain filter is kept instead.")
    best = search.finish()
    model = Model(spec, search.coef, initial)
    return Fit(model, search.options, *doubts_about(search.objective, best, model, y))
