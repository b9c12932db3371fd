"""Splits a forecast's centre into its level, each season and each regressor."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import has_location
from sktime_gas.engine.links import Log
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec


class Components(NamedTuple):
    """Parts, by name, that add or multiply to the centre at each step."""

    parts: dict[str, Array]
    centre: Array
    multiplicative: bool


def parts_of(
    model: Model,
    tape: Array,
    known: list[tuple[str, Array]],
    driven: int,
    multiplicative: bool,
    to_y: Callable[[Array], Array] = np.asarray,
) -> dict[str, Array]:
    """Return what the model's own seasons, and some `known` effects, do to its centre.

    The effects add to the parameter `driven` on its link scale, with a value for each row of the
    tape. They are taken out one by one, and a part is the ratio or the difference of the centres
    before and after. `to_y` maps a centre to y's units.
    """
    states = model.recursion.components.items()
    effects = {name: tape[:, cells].sum(axis=1) for name, cells in states if "season" in name}
    for name, effect in known:
        effects[name] = effects.get(name, 0.0) + effect
    f, parts = model.recursion.linked(tape).T.copy(), dict[str, Array]()
    with np.errstate(all="ignore"):
        before = to_y(centre_of(model.spec, f))
        for name, effect in effects.items():
            f[driven] -= effect
            after = to_y(centre_of(model.spec, f))
            # A mean that underflows to 0 has no factors to show.
            factor = np.clip(np.nan_to_num(before / after, nan=1.0), 1e-30, 1e30)
            parts[name], before = factor if multiplicative else before - after, after
    return parts


def with_level(parts: dict[str, Array], centre: Array, multiplicative: bool) -> Components:
    """Complete the parts with the level, which is what they leave of the centre."""
    rest = list(parts.values())
    level = centre / np.prod(rest, axis=0) if multiplicative else centre - np.sum(rest, axis=0)
    return Components({"level": level} | parts, centre, multiplicative)


def centre_of(spec: Spec, f: Array) -> Array:
    """Return the mean, or else the median, under linked parameters of shape (parameters, rows)."""
    params = spec.to_natural(f)
    with np.errstate(all="ignore"):
        means = spec.family.mean(*params) + np.zeros(f.shape[1])
        if np.isfinite(means).all():
            return means
        return spec.family.ppf(np.full(f.shape[1], 0.5), *params)


def regressor_labels(names: Sequence[str], taken: list[str]) -> list[str]:
    """Mark the regressors whose names are those of other parts."""
    return [f"{name} (X)" if name in taken or name.startswith("season") else name for name in names]


def regressor_effects(model: Model, X: Array) -> list[Array]:
    """Return what each column of X adds to the primary parameter, on its link scale, in each row.

    That is ``beta * x[t]``. Inside the recursion the lags carry it on, as
    ``e[t] = beta * x[t] + sum(B_j * e[t - j])``.
    """
    spec, table = model.spec, model.recursion.coefficients
    lags = np.zeros(spec.largest_lag + 1)
    for c in table.of("B", spec.primary) if spec.joint else ():
        lags[table.all[c].detail] = -model.coef[c]
    lags[0] = 1.0
    betas = model.coef[table.of("beta", spec.primary)]
    return [signal.lfilter([beta], lags, x) for beta, x in zip(betas, X.T, strict=False)]


def is_logarithmic(spec: Spec) -> bool:
    """Tell whether an effect on the primary parameter multiplies y."""
    family, link = spec.family, spec.links[spec.primary]
    if family.parameters[spec.primary].role != "level":
        return False
    if has_location(family):
        return family.support == "positive"
    return isinstance(link, Log) and family.support in ("positive", "nonnegative", "count")
