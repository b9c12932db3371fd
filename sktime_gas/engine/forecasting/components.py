"""Splits a forecast's centre into its level, each season and each regressor."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import has_location
from sktime_gas.engine.links import Log
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec


class Components(NamedTuple):
    """Parts, by name, that add up to the centre at each step. The first is the level."""

    parts: dict[str, Array]
    centre: Array
    multiplicative: bool  # whether they are better shown as factors


def parts_of(model: Model, tape: Array, i: int) -> dict[str, Array]:
    """Split one parameter, on the link scale, into parts with a value for each row of the tape."""
    spec, recursion, equation = model.spec, model.recursion, model.spec.equations[i]
    parts = {name: tape[:, cells].sum(axis=1) for name, cells in recursion.components[i].items()}
    X, beta = tape[:, recursion.regressors], model.coef[recursion.coefficients.of("beta", i)]
    effects = [X[:, equation.columns] @ beta] if equation.columns and not spec.joint else []
    f = recursion.linked(tape).T
    moving = [f[b.coefficient] * f[b.regressor] for b in spec.moving_betas if b.owner == i]
    explained = sum(values for name, values in parts.items() if name != "slope") + sum(effects)
    if effects or moving:
        parts["regressors"] = np.sum(effects + moving, axis=0)
    if equation.largest_lag or not equation.trend or (equation.columns and spec.joint):
        parts["dynamic"] = f[i] - explained
    return parts


def with_own_seasons(
    model: Model, tape: Array, known: Iterable[tuple[str, Array]], rows: IntArray, i: int
) -> dict[str, Array]:
    """Return a parameter's seasons and some `known` effects by name, in these rows of the tape."""
    states = model.recursion.components[i].items()
    effects = {name: tape[rows][:, cells].sum(axis=1) for name, cells in states if "season" in name}
    for name, effect in known:
        effects[name] = effects.get(name, 0.0) + effect[rows]
    return effects


def centre_without(
    spec: Spec, f: Array, effects: dict[int, dict[str, Array]], left_out: Sequence[str]
) -> Array:
    """Return the centre once some effects, given by parameter, are taken from the linked f."""
    f = f.copy()
    for i, own in effects.items():
        f[i] -= sum(own.get(name, 0.0) for name in left_out)
    return centre_of(spec, f)


def split(
    centre: Array,
    names: Sequence[str],
    without: Callable[[Sequence[str]], Array],
    multiplicative: bool,
    is_positive: bool,
) -> Components:
    """Return what each effect adds to those before it, and as the level what they leave.

    `without` gives a model's centre when the named effects are left out. The forecast's own
    `centre` may be a larger mean or a smaller median, so for positive data the parts are scaled.
    """
    with np.errstate(all="ignore"):
        stages = np.array([without(names[count:]) for count in range(len(names) + 1)])
        factor = np.where(is_positive & (centre > 0) & (stages[-1] > 0), centre / stages[-1], 1.0)
        parts = np.nan_to_num(np.diff(stages, axis=0) * factor)
    level = {"level": centre - parts.sum(axis=0)}
    return Components(level | dict(zip(names, parts, strict=True)), centre, multiplicative)


def centre_of(spec: Spec, f: Array) -> Array:
    """Return the mean, or else the median, under linked parameters of shape (parameters, rows)."""
    params = spec.family_params(f)
    with np.errstate(all="ignore"):
        means = spec.family.mean(*params) + np.zeros(f.shape[1])
        if np.isfinite(means).all():
            return means
        return spec.family.ppf(np.full(f.shape[1], 0.5), *params)


def regressor_labels(names: Sequence[str], taken: list[str]) -> list[str]:
    """Mark the regressors whose names are those of other parts."""
    return [f"{name} (X)" if name in taken or name.startswith("season") else name for name in names]


def regressor_effects(model: Model, X: Array, i: int) -> dict[int, Array]:
    """Return what each column of X adds to a parameter, on its link scale, in each row.

    That is ``beta * x[t]``. Inside the recursion the lags carry it on, as
    ``e[t] = beta * x[t] + sum(B_j * e[t - j])``.
    """
    spec, table = model.spec, model.recursion.coefficients
    lags = np.zeros(spec.largest_lag + 1)
    for c in table.of("B", i) if spec.joint else ():
        lags[table.all[c].detail] = -model.coef[c]
    lags[0] = 1.0
    betas = zip(spec.equations[i].columns, model.coef[table.of("beta", i)], strict=True)
    return {j: signal.lfilter([beta], lags, X[:, j]) for j, beta in betas}


def is_logarithmic(spec: Spec) -> bool:
    """Tell whether an effect on the primary parameter multiplies y."""
    family, link = spec.family, spec.links[spec.primary]
    if spec.parameters[spec.primary].role != "level":
        return False
    if has_location(family):
        return family.support == "positive"
    return isinstance(link, Log) and family.support in ("positive", "nonnegative", "count")
