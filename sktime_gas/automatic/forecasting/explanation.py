"""Splits an ensemble's forecast into its level, each season, the holidays and each regressor."""

from collections.abc import Sequence

import numpy as np

from sktime_gas.automatic.forecasting.fitted_ensemble import FittedEnsemble
from sktime_gas.automatic.forecasting.row_times import RowTimes
from sktime_gas.automatic.forecasting.shock_free import ShockFreeForecast
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting import components


def explain(
    fitted: FittedEnsemble, run: ShockFreeForecast, steps: IntArray, future: Array, centre: Array
) -> components.Components:
    """Add the effects one by one to the weighted mean of all the members' centres."""
    members, rows = fitted.ensemble.members, steps + fitted.end - 1
    weighted = [i for i, member in enumerate(members) if member.weight]
    X = np.vstack([fitted.arrays()[1], future])
    inputs = RowTimes(np.arange(len(X)), fitted.timeline), X, fitted.regressors, fitted.fill_values
    known = {m.transform: m for m in members}
    named = {transform: member.named_effects(*inputs) for transform, member in known.items()}
    effects: dict[int, dict[str, Array]] = {}
    needed = {*weighted, *(members[i].hurdle for i in weighted)} - {-1}
    for i, tape in fitted.tapes(needed, 0, future):
        model, own = members[i].fit.model, named[members[i].transform]
        effects[i] = components.with_own_seasons(
            model, tape[-len(X) :], own, rows, model.spec.primary
        )

    def centre_of(i: int, left_out: Sequence[str]) -> Array:
        spec, transform, f = members[i].fit.model.spec, members[i].transform, run.linked(i, steps)
        driven = (*spec.known, *spec.exog_params)[0] if transform.scale == "rate" else spec.primary
        return transform.inverse(components.centre_without(spec, f, {driven: effects[i]}, left_out))

    def combined(left_out: Sequence[str]) -> Array:
        total = np.zeros(len(steps))
        for i in weighted:
            amounts, hurdle = centre_of(i, left_out), members[i].hurdle
            amounts = shift(amounts) if (shift := run.shift(i, steps)) else amounts
            chance = centre_of(hurdle, left_out) if hurdle >= 0 else 1.0
            total += run.weights(i, steps) * amounts * chance
        return total

    names = {name: None for i in sorted(effects) for name in effects[i]}
    order = sorted(names, key=lambda name: name.removesuffix(" (X)") in fitted.regressors)
    multiplies = sum(member.weight for member in members if member.multiplies) > 0.5
    return components.split(centre, order, combined, multiplies, fitted.ensemble.limits[0] >= 0)
