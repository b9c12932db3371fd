"""Splits a forecast's centre into its level, each season and each regressor."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_gas.automatic.forecasting.ensemble import Member
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import has_location
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.links import Log
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Season
from sktime_gas.engine.model.timeline import RowTimes


class Components(NamedTuple):
    """Parts, by name, that add or multiply to the centre at each step."""

    parts: dict[str, Array]
    centre: Array
    multiplicative: bool


def split(forecast: Forecast, centre: Array) -> Components:
    """Take the main model's effects out one by one. What they leave of `centre` is the level."""
    fitted, steps = forecast.fitted, forecast.steps
    member, future = fitted.ensemble.members[0], forecast.shock_free.X
    model, rows = member.fit.model, steps + fitted.end - 1
    spec, X = model.spec, np.concatenate([fitted.arrays()[1], future])
    tape = fitted.tape(future)[rows]
    # The parameter that the effects are added to, which for counts is not the primary one.
    driven = spec.exog_params[0] if member.transform.effects is not None else spec.primary
    effects = {
        name: tape[:, cells].sum(axis=1)
        for name, cells in model.recursion.components.items()
        if name.startswith("season")
    }
    for name, effect in _known_effects(member, fitted, X):
        effects[name] = effects.get(name, 0.0) + effect[rows]
    f = model.recursion.linked(tape).T.copy()
    scale = member.transform.scale
    multiplicative = scale in ("log", "rate", "count")
    multiplicative |= scale == "identity" and _is_logarithmic(model)
    parts, before = {}, member.centre(f)
    with np.errstate(all="ignore"):
        for name, effect in effects.items():
            f[driven] -= effect
            after = member.centre(f)
            # A mean that underflows to 0 has no factors to show.
            factor = np.clip(np.nan_to_num(before / after, nan=1.0), 1e-30, 1e30)
            parts[name], before = factor if multiplicative else before - after, after
    # The parts of the amounts count only as far as there is an amount.
    if member.hurdle >= 0 and not multiplicative:
        probability = forecast.shock_free.params(member.hurdle, steps)[0]
        parts = {name: part * probability * (centre != 0) for name, part in parts.items()}
    rest = list(parts.values())
    level = centre / np.prod(rest, axis=0) if multiplicative else centre - np.sum(rest, axis=0)
    return Components({"level": level} | parts, centre, multiplicative)


def _known_effects(member: Member, fitted: FittedFilter, X: Array) -> list[tuple[str, Array]]:
    """Return the effects of fixed seasons and of regressors in all rows, on the link scale."""
    model, transform, means = member.fit.model, member.transform, fitted.fill_values
    names = fitted.regressors
    taken = ["level", *["holidays"] * bool(transform.effects and transform.effects.holidays)]
    labels = [f"{n} (X)" if n in taken or n.startswith("season") else n for n in names]
    if transform.effects is not None:
        effects, times = transform.effects, RowTimes(np.arange(len(X)), fitted.timeline)
        seasons, times = effects.patterns + effects.special_days, transform.times(times)
        each = [(Season(season.period).name, season.at(times)) for season in seasons]
        if effects.holidays:
            each.append(("holidays", effects.holidays.at(times)))
        for spline in effects.splines:
            each += [(labels[j], part) for j, part in spline.by_column(times, X, means).items()]
        return [(name, transform.offset([effect], len(X))) for name, effect in each]
    spec, table = model.spec, model.recursion.coefficients
    lags = np.zeros(spec.largest_lag + 1)
    for c in table.of("B", spec.primary) if spec.joint else ():  # the lags then carry the effect on
        lags[table.all[c].detail] = -model.coef[c]
    lags[0] = 1.0
    return [
        (labels[j], signal.lfilter([model.coef[c]], lags, X[:, j]))
        for j, c in enumerate(table.of("beta", spec.primary))
    ]


def _is_logarithmic(model: Model) -> bool:
    family, link = model.spec.family, model.spec.links[model.spec.primary]
    if family.parameters[model.spec.primary].role != "level":
        return False
    if has_location(family):
        return family.support == "positive"
    return isinstance(link, Log) and family.support in ("positive", "nonnegative", "count")
