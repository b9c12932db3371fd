"""Candidates of any family, estimated under weak priors before cross-validation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import Distribution, has_location, scale_index, support_of
from sktime_gas.engine.estimation.maximum_likelihood import Fit, estimate
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.pilot import pseudo_observations
from sktime_gas.engine.estimation.samples import TrainingData, sample_of
from sktime_gas.engine.forecasting.transforms import OFFSETS, Transform
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.simulation import Origin, Paths
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.selection.cross_validation import CrossValidator, SearchData
from sktime_gas.engine.selection.data_types import winsorized
from sktime_gas.engine.selection.decomposition import (
    EstimatedEffect,
    find_effects,
    fold_designs,
    with_effects,
)
from sktime_gas.engine.selection.search_space import Dynamics
from sktime_gas.engine.selection.tuning import Candidate

_LONG_ENOUGH_FOR_SPREAD = 8
_TREND_VARIANCE = 5  # over the rows, the share of variance that a trend model's forecasts overlook
_TEST_PATHS = (200, 24)  # paths and steps


class NormalPrior(NamedTuple):
    """A normal prior within bounds. With an sd of 0 the coefficient is fixed."""

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = 1.2


_ZERO = NormalPrior(0.0, 0.0)
_LEVEL = {"kappa_level": NormalPrior(0.35, 0.2)}
_SLOPE = {
    "kappa_slope": NormalPrior(0.02, 0.03, upper=0.3),
    "damping": NormalPrior(0.93, 0.04, 0.8, 0.98),
}
_PRIORS = {
    "level": _LEVEL,
    "damped": _LEVEL | _SLOPE,
    "drift": _LEVEL | {"kappa_slope": _ZERO},
    "stationary": {
        "A1": NormalPrior(0.4, 0.25, upper=2.0),
        "B1": NormalPrior(0.85, 0.15, upper=0.99),
    },
}
CONSTANT, LEVERAGE = Dynamics("constant", None, {}), Dynamics("constant + leverage", None, {})
DYNAMICS = [
    CONSTANT,
    Dynamics("stationary", None, {}),
    Dynamics("level", "level", {}),
    Dynamics("damped", "damped", {}),
    Dynamics("drift", "linear", {}),
]


def effects_for(
    data: SearchData, family: Distribution, transform: Transform
) -> list[list[EstimatedEffect]]:
    """Return the sets of effects to try: all that are found, those but the last, and none."""
    target, spec = winsorized(transform.target(data.y)), _structure(family, CONSTANT, 0)
    signal = pseudo_observations(spec, target, sample_of(spec, target, data.X).guess)
    found = [] if signal is None else find_effects(data, signal, not support_of(family).closed)[0]
    return [found[:n] for n in sorted({len(found), max(len(found) - 1, 0), 0}, reverse=True)]


def candidate(
    data: SearchData,
    family: Distribution,
    transform: Transform,
    dynamics: Dynamics,
    found: list[EstimatedEffect],
) -> tuple[Candidate, Fit]:
    """Estimate a candidate and cross-validate it. Raise a ValueError if it breaks down."""
    target, designs = transform.target(data.y), fold_designs(data, transform, found, [])
    n_obs = int(np.isfinite(target).sum())
    spec = _structure(family, dynamics, n_obs)
    options = Options({}, n_starts=1, tol=1e-3, max_iter=80)
    for label, prior in _coefficient_priors(spec, dynamics, n_obs).items():
        if prior.sd:
            options.priors[label], options.bounds[label] = prior[:2], prior[2:]
        else:
            options.fixed[label] = prior.mean
    [(fit, error, _)] = estimate(spec, options, [TrainingData(target, designs[-1])])
    if error:
        raise error
    _check_paths(fit.model, target, designs[-1])
    fit = _inflate_variance(fit, n_obs)
    # These start from the first row, where their initial states belong.
    splits = data.splits
    layout = splits.layout._replace(origins=splits.layout.origins + splits.first)
    from_start = replace(data, splits=splits._replace(first=0, layout=layout))
    validator = CrossValidator(from_start, spec, target)
    f, logliks = validator.run(designs, fit.model.coef[:, None, None])
    if np.isnan(logliks).any():
        raise ValueError("It breaks down in its trial forecasts.")
    transform = with_effects(transform, found, [])
    return Candidate(family.name, dynamics, fit.model, transform, f[..., 0], 0.0, fit.n_free), fit


def _structure(family: Distribution, dynamics: Dynamics, n_obs: int) -> Spec:
    levels = [p.name for p in family.parameters if p.role == "level"]
    varying = ["scale" if "scale" in family.names else (levels or family.names)[0]]
    # Only the t's bounded score makes a moving spread safe from outliers.
    if _has_t_tails(family) and n_obs >= _LONG_ENOUGH_FOR_SPREAD:
        varying += ["sigma2"]
    lags = int(dynamics.name == "stationary" or len(varying) > 1)
    has_information = type(family).information is not Distribution.information
    # In standard units, one large count among zeros cannot move a log link far.
    scaling = has_information * (0.5 if support_of(family).closed else 1.0)
    leverage = dynamics is LEVERAGE and len(varying) > 1
    return specify(
        family,
        lags,
        lags,
        scaling,
        varying,
        fisher="diagonal",
        leverage=leverage,
        trend=dynamics.trend,
        regressors=OFFSETS,
    )


def _has_t_tails(family: Distribution) -> bool:
    return "nu" in family.names and family.name != "ged" and scale_index(family) is not None


def _coefficient_priors(spec: Spec, dynamics: Dynamics, n_obs: int) -> dict[str, NormalPrior]:
    priors, own = {}, _PRIORS.get(dynamics.name, {})
    decay = float(np.clip(4 / n_obs, 0.01, 0.05))  # the longer the past, the less its average says
    spread = {
        "A1": NormalPrior(0.05, 0.03, upper=0.3),
        "B1": NormalPrior(1 - decay, max(0.6 * decay, 0.01), upper=0.998),
    }
    for c in coefficients_of(spec).all:
        stem = c.label.partition("[")[0]
        if c.label == "omega[nu]" and _has_t_tails(spec.family):
            priors[c.label] = NormalPrior(math.log(10), 0.5, math.log(3), math.log(60))
        elif c.kind == "beta":
            priors[c.label] = NormalPrior(float(c.detail == 0), 0.0)
        elif c.kind in ("A", "B"):
            priors[c.label] = (own if c.owner == spec.primary else spread).get(stem, _ZERO)
        elif stem in own:
            priors[c.label] = own[stem]
    return priors


def _check_paths(model: Model, y: Array, X: Array) -> None:
    """Refuse a model whose paths explode, as those driven by an unbounded score can."""
    if has_location(model.spec.family):
        return
    (n_paths, steps), primary, tape = _TEST_PATHS, model.spec.primary, model.filter(y, X)
    origin = Origin(model, model.coef[None], tape[None, -model.recursion.plan.pad :], len(X))
    future = np.tile(X[-1], (steps, 1))
    paths = Paths(origin, n_paths, steps, [0], 1e300).run(future, np.arange(steps))
    largest = np.abs(model.params(tape[-len(X) :])[primary]).max()
    if np.isnan(paths.draws).any() or np.abs(paths.params[primary]).max() > 1e3 * largest:
        raise ValueError("Its simulated paths explode.")


def _inflate_variance(fit: Fit, n_obs: int) -> Fit:
    """Raise the variance by Akaike's final prediction error, since the fit has seen the data."""
    spec, table, coef = fit.model.spec, coefficients_of(fit.model.spec), fit.model.coef.copy()
    if (i := scale_index(spec.family)) is None:
        return fit
    factor = (n_obs + fit.n_free) / max(n_obs - fit.n_free, n_obs / 2)
    factor *= 1 + _TREND_VARIANCE / n_obs if spec.trend else 1.0
    coef[table.of("omega", i)] += (1 - coef[table.of("B", i)].sum()) * math.log(factor)
    return replace(fit, model=replace(fit.model, coef=coef))
