"""Candidates of any family, estimated under weak priors before their trials."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.distributions.traits import domain_of, has_location, scale_index
from sktime_gas.engine.estimation.fit import Fit, Task, estimate
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.signal import noisy_signal
from sktime_gas.engine.forecasting.views import OFFSETS, View
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.paths import Origin, Paths
from sktime_gas.engine.model.structure import Spec
from sktime_gas.engine.selection.contest import Entry
from sktime_gas.engine.selection.evidence import (
    Found,
    History,
    Trials,
    designs_of,
    find_effects,
    with_effects,
)
from sktime_gas.engine.selection.menu import Shape
from sktime_gas.engine.selection.outliers import tempered

_LONG_ENOUGH_FOR_SPREAD = 8
_TREND_DOUBT = 5  # over the rows, the share of variance that a trend model's forecasts overlook
_REHEARSAL = (200, 24)  # paths and steps


class Belief(NamedTuple):
    """A normal prior within bounds. With an sd of 0 the coefficient is fixed."""

    mean: float
    sd: float
    lower: float = 0.0
    upper: float = 1.2


_LEVEL = {"kappa_level": Belief(0.35, 0.2)}
_SLOPE = {"kappa_slope": Belief(0.02, 0.03, upper=0.3), "damping": Belief(0.93, 0.04, 0.8, 0.98)}
_BELIEFS = {
    "level": _LEVEL,
    "damped": _LEVEL | _SLOPE,
    "drift": _LEVEL | {"kappa_slope": Belief(0.0, 0.0)},
    "stationary": {"A1": Belief(0.4, 0.25, upper=2.0), "B1": Belief(0.85, 0.15, upper=0.99)},
}
CONSTANT, LEVERAGE = Shape("constant", None, {}), Shape("constant + leverage", None, {})
SHAPES = [
    CONSTANT,
    Shape("stationary", None, {}),
    Shape("level", "level", {}),
    Shape("damped", "damped", {}),
    Shape("drift", "linear", {}),
]


def effects_for(history: History, family: Distribution, view: View) -> list[list[Found]]:
    """Return the sets of effects to try: all that are found, those but the last, and none."""
    target, spec = tempered(view.target(history.y)), _structure(family, CONSTANT, 0)
    signal = noisy_signal(spec, target, sample_of(spec, target, history.X).guess)
    found = [] if signal is None else find_effects(history, signal, not domain_of(family).closed)[0]
    return [
        found[:count] for count in sorted({len(found), max(len(found) - 1, 0), 0}, reverse=True)
    ]


def estimated_entry(
    history: History, family: Distribution, view: View, shape: Shape, found: list[Found]
) -> tuple[Entry, Fit]:
    """Estimate a candidate and run its trials. Raise a ValueError if it breaks down."""
    target, designs = view.target(history.y), designs_of(history, view, found, [])
    n_obs = int(np.isfinite(target).sum())
    spec = _structure(family, shape, n_obs)
    options = Options({}, n_starts=1, tol=1e-3, max_iter=80)
    for label, belief in _beliefs(spec, shape, n_obs).items():
        if belief.sd:
            options.priors[label], options.bounds[label] = belief[:2], belief[2:]
        else:
            options.fixed[label] = belief.mean
    [(fit, error, _)] = estimate(spec, options, [Task(target, designs[-1])])
    if error:
        raise error
    _rehearse(fit.model, target, designs[-1])
    fit = _widened(fit, n_obs)
    # These start from the first row, where their opening states belong.
    schedule = history.schedule
    course = schedule.course._replace(origins=schedule.course.origins + schedule.first)
    whole = replace(history, schedule=schedule._replace(first=0, course=course))
    f, logs = Trials(whole, spec, target).run(designs, fit.model.coef[:, None, None])
    if np.isnan(logs).any():
        raise ValueError("It breaks down in its trial forecasts.")
    view = with_effects(view, found, [])
    return Entry(family.name, shape, fit.model, view, f[..., 0], 0.0, fit.n_free), fit


def _structure(family: Distribution, shape: Shape, n_obs: int) -> Spec:
    levels = [p.name for p in family.parameters if p.role == "level"]
    varying = ["scale" if "scale" in family.names else (levels or family.names)[0]]
    # Only the t's bounded score makes a moving spread safe from outliers.
    if _has_t_tails(family) and n_obs >= _LONG_ENOUGH_FOR_SPREAD:
        varying += ["sigma2"]
    lags = int(shape.name == "stationary" or len(varying) > 1)
    informed = type(family).information is not Distribution.information
    # In standard units, one large count among zeros cannot throw a log link far.
    scaling = informed * (0.5 if domain_of(family).closed else 1.0)
    leverage = shape is LEVERAGE and len(varying) > 1
    return specify(
        family,
        lags,
        lags,
        scaling,
        varying,
        fisher="diagonal",
        leverage=leverage,
        trend=shape.trend,
        regressors=OFFSETS,
    )


def _has_t_tails(family: Distribution) -> bool:
    return "nu" in family.names and family.name != "ged" and scale_index(family) is not None


def _beliefs(spec: Spec, shape: Shape, n_obs: int) -> dict[str, Belief]:
    beliefs, own = {}, _BELIEFS.get(shape.name, {})
    decay = float(np.clip(4 / n_obs, 0.01, 0.05))  # the longer the past, the less its average says
    spread = {
        "A1": Belief(0.05, 0.03, upper=0.3),
        "B1": Belief(1 - decay, max(0.6 * decay, 0.01), upper=0.998),
    }
    for c in coefficients_of(spec).all:
        stem = c.label.partition("[")[0]
        if c.label == "omega[nu]" and _has_t_tails(spec.family):
            beliefs[c.label] = Belief(math.log(10), 0.5, math.log(3), math.log(60))
        elif c.kind == "beta":
            beliefs[c.label] = Belief(float(c.detail == 0), 0.0)
        elif c.kind in ("A", "B"):
            beliefs[c.label] = (own if c.owner == spec.lead else spread).get(stem, Belief(0.0, 0.0))
        elif stem in own:
            beliefs[c.label] = own[stem]
    return beliefs


def _rehearse(model: Model, y: Array, X: Array) -> None:
    """Refuse a model whose paths explode, as those driven by an unbounded score can."""
    if has_location(model.spec.family):
        return
    (n_paths, steps), lead, tape = _REHEARSAL, model.spec.lead, model.filter(y, X)
    origin = Origin(model, model.coef[None], tape[None, -model.recursion.plan.pad :], len(X))
    paths = Paths(origin, n_paths, steps, [0], 1e300).run(
        np.tile(X[-1], (steps, 1)), np.arange(steps)
    )
    usual = np.abs(model.params(tape[-len(X) :])[lead]).max()
    if np.isnan(paths.draws).any() or np.abs(paths.params[lead]).max() > 1e3 * usual:
        raise ValueError("Its simulated paths explode.")


def _widened(fit: Fit, n_obs: int) -> Fit:
    """Raise the variance by Akaike's final prediction error, since the fit has seen the data."""
    spec, table, coef = fit.model.spec, coefficients_of(fit.model.spec), fit.model.coef.copy()
    if (i := scale_index(spec.family)) is None:
        return fit
    factor = (n_obs + fit.n_free) / max(n_obs - fit.n_free, n_obs / 2)
    factor *= 1 + _TREND_DOUBT / n_obs if spec.trend else 1.0
    coef[table.of("omega", i)] += (1 - coef[table.of("B", i)].sum()) * math.log(factor)
    return replace(fit, model=replace(fit.model, coef=coef))
