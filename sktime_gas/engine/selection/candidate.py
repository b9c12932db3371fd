"""Fits and scores one candidate of the automatic search."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.compiler.step import LOG_DENSITY
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.traits import has_location, scale_index
from sktime_gas.engine.estimation.fit import Fit, Task, estimate
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.paths import Origin, Paths
from sktime_gas.engine.model.structure import Season, Spec
from sktime_gas.engine.selection.menu import SEASONAL_GAIN, Belief, Shape, spread_beliefs
from sktime_gas.engine.selection.seasons import Pattern

_TYPICAL_NU = 12.0
_LONG_ENOUGH_FOR_NU = 500
_LONG_ENOUGH_FOR_SPREAD = 8
_TREND_DOUBT = 5  # over the rows, the share of variance that a trend model's forecasts overlook
_TRIAL = (200, 24)  # paths and steps


class Scored(NamedTuple):
    """A fit, its log-likelihood, and its number of coefficients with the seasonal ones shrunk."""

    fit: Fit
    loglik: float
    size: float

    @property
    def aic(self) -> float:
        return 2 * self.size - 2 * self.loglik


def structure(
    family: Distribution,
    shape: Shape,
    n_obs: int,
    regressors: tuple[str, ...],
    zeros: tuple[float, ...] = (),
) -> Spec:
    """Return the candidate's model without seasons, but for any pattern in its zeros."""
    lead = (
        "scale"
        if "scale" in family.names
        else next((p.name for p in family.parameters if p.role == "level"), family.names[0])
    )
    varying = [lead]
    # Only the t's bounded score makes a moving spread safe from outliers.
    if "nu" in family.names and family.name != "ged" and has_location(family):
        varying += ["sigma2"] * (n_obs >= _LONG_ENOUGH_FOR_SPREAD)
    elif "p_zero" in family.names and shape.lags:
        varying += ["p_zero"]
    lags = max(shape.lags, len(varying) - 1)
    spec = specify(
        family,
        lags,
        lags,
        shape.scaling,
        varying,
        links={lead: "identity"} if shape.additive else None,
        fisher="diagonal",
        leverage=shape.leverage,
        trend=shape.trend,
        regressors=regressors,
    )
    if zeros and "p_zero" in family.names:
        return replace(spec, offsets=((family.names.index("p_zero"), zeros),))
    return spec


def fit_candidate(
    spec: Spec, shape: Shape, patterns: dict[Season, Pattern], y: Array, X: Array
) -> Scored:
    """Estimate the candidate with its seasonal states held at their patterns."""
    spec, n_obs = replace(spec, seasons=tuple(patterns)), int(np.isfinite(y).sum())
    table = coefficients_of(spec)
    states = np.concatenate([[], *(pattern.states for pattern in patterns.values())]).tolist()
    fixed = dict(
        zip((table.labels[c] for c in table.of("season0", spec.lead)), states, strict=True)
    )
    options = Options(fixed, n_starts=1, tol=1e-3, max_iter=80)
    for label, belief in _beliefs(spec, shape, n_obs).items():
        if belief.sd:
            options.priors[label], options.bounds[label] = belief[:2], belief[2:]
        else:
            fixed[label] = belief.mean
    [(fit, error, _)] = estimate(spec, options, [Task(y, X)])
    if error:
        raise error
    tape = fit.model.filter(y, X)
    if not has_location(spec.family):
        _try_out(fit.model, tape, X)
    size = fit.n_free + sum(p.strength * len(p.states) for p in patterns.values())
    return Scored(fit, float(tape[:, LOG_DENSITY].sum()), size)


def _beliefs(spec: Spec, shape: Shape, n_obs: int) -> dict[str, Belief]:
    beliefs, held = {}, Belief(0.0, 0.0)
    for c in coefficients_of(spec).all:
        stem = c.label.partition("[")[0]
        if c.label == "omega[nu]" and has_location(spec.family) and spec.family.name != "ged":
            free = n_obs >= _LONG_ENOUGH_FOR_NU or shape.name.startswith("constant")
            beliefs[c.label] = Belief(math.log(_TYPICAL_NU), 0.5 * free, math.log(3), math.log(60))
        elif c.kind == "kappa_season":
            # A score in standard units, or from sparse data, says little about one season.
            beliefs[c.label] = SEASONAL_GAIN if shape.scaling == 1 and shape.beliefs else held
        elif c.owner != spec.lead and c.kind in ("A", "B"):
            beliefs[c.label] = spread_beliefs(n_obs).get(stem, held)
        elif c.kind in ("A", "B") and not shape.lags:
            beliefs[c.label] = held
        elif stem in shape.beliefs:
            beliefs[c.label] = shape.beliefs[stem]
    return beliefs


def _try_out(model: Model, tape: Array, X: Array) -> None:
    """Refuse a model whose paths explode, as those driven by an unbounded score can."""
    n_paths, steps = _TRIAL
    origin = Origin(model, model.coef[None], tape[None, -model.recursion.plan.pad :], len(X))
    paths = Paths(origin, n_paths, steps, [0], 1e300).run(
        np.tile(X[-1], (steps, 1)), np.arange(steps)
    )
    usual = np.abs(model.params(tape[-len(X) :])[model.spec.lead]).max()
    if np.isnan(paths.draws).any() or np.abs(paths.params[model.spec.lead]).max() > 1e3 * usual:
        raise ValueError("Its simulated paths explode.")


def widened(scored: Scored, n_obs: int) -> Fit:
    """Raise the variance by Akaike's final prediction error, since the fit has seen the data."""
    fit, spec = scored.fit, scored.fit.model.spec
    table, coef = coefficients_of(spec), fit.model.coef.copy()
    if (i := scale_index(spec.family)) is None:
        return fit
    factor = (n_obs + scored.size) / max(n_obs - scored.size, n_obs / 2)
    factor *= 1 + _TREND_DOUBT / n_obs if spec.trend else 1.0
    coef[table.of("omega", i)] += (1 - coef[table.of("B", i)].sum()) * math.log(factor)
    return replace(fit, model=replace(fit.model, coef=coef))
