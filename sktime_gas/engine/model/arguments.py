"""Checks a user's description of a model, and turns it into a `Spec`."""

import copy
import math
from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np

from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import Distribution, Parameter, scale_index
from sktime_gas.engine.distributions.exposure import has_information
from sktime_gas.engine.distributions.support import SUPPORTS
from sktime_gas.engine.limits import MAX_LAG, MAX_SEASONAL_STATES, check_limit
from sktime_gas.engine.messages import check_name, check_whole
from sktime_gas.engine.model.parameters import (
    as_list,
    by_parameter,
    model_without_dynamics,
    regressor_columns,
    varying_parameters,
)
from sktime_gas.engine.model.specification import Equation, Season, Spec

_LONGEST_DUMMY_PERIOD = 24
_DEFAULT_HARMONICS = 10


def specify(
    distribution: Any = "normal",
    score_lags: Any = 1,
    ar_lags: Any = 1,
    scaling: Any = 1.0,
    time_varying_params: Any = None,
    links: Any = None,
    fisher: Any = "auto",
    exog_params: Any = None,
    exog_mode: Any = "separate",
    known: Any = None,
    leverage: Any = False,
    trend: Any = None,
    sp: Any = None,
    seasonal: Any = "auto",
    harmonics: Any = None,
    enforce_stability: Any = False,
    regressors: tuple[str, ...] = (),
) -> Spec:
    """Return the model that these arguments of `GASForecaster` describe."""
    check_name("scaling", scaling, [0, 0.5, 1])
    check_name("fisher", fisher, ["auto", "varying", "full", "diagonal"])
    check_name("exog_mode", exog_mode, ["separate", "joint"])
    check_name("leverage", leverage, [False, True, "sign"])
    check_name("seasonal", seasonal, ["auto", "dummy", "trigonometric"])
    dynamics = {"score_lags": score_lags, "ar_lags": ar_lags, "trend": trend, "sp": sp}
    named = [name for value in dynamics.values() if isinstance(value, Mapping) for name in value]
    if time_varying_params is not None:
        named = as_list(time_varying_params, "time_varying_params")
    base = model_without_dynamics(find_family(distribution), links, known, named, regressors)
    varying = varying_parameters(base, time_varying_params, dynamics)
    columns = regressor_columns(base, varying, exog_params)
    equations = list(base.equations)
    for i in base.unknown:
        equations[i] = Equation(columns=columns.get(i, ()))
    for argument in ("score_lags", "ar_lags"):
        given = by_parameter(base, dynamics[argument], argument, varying)
        for i in varying:
            lags: dict[str, Any] = {argument: _lags(given.get(i, 1), argument)}
            equations[i] = equations[i]._replace(**lags)
    trends = by_parameter(base, trend, "trend", varying[:1] or (0,))
    for i, kind in trends.items():
        check_name("trend", kind, [None, "level", "damped", "linear"])
        equations[i] = equations[i]._replace(trend=kind)
    periods = by_parameter(base, sp, "sp", varying[:1] or (0,))
    counts = by_parameter(base, harmonics, "harmonics", periods)
    if fisher == "auto":
        # The joint scores of two levels nearly cancel, so unequal loadings send the mean astray.
        levels = [i for i in varying if base.parameters[i].role == "level"]
        fisher = "diagonal" if enforce_stability and len(levels) > 1 else "varying"
    spec = Spec(
        family=base.family,
        links=base.links,
        equations=tuple(equations),
        varying=varying,
        scaling=float(scaling),
        fisher=fisher,
        leverage=leverage if leverage == "sign" else bool(leverage),
        seasons=tuple(s for i in periods for s in _seasons(i, periods[i], seasonal, counts.get(i))),
        regressors=regressors if any(equation.columns for equation in equations) else (),
        moving_betas=base.moving_betas,
        joint=exog_mode == "joint",
        limited=bool(enforce_stability),
    )
    _check_combination(spec)
    return spec


def find_family(distribution: Any) -> Distribution:
    """Return a built-in family by name, or a user's own after checking it."""
    if isinstance(distribution, type) and issubclass(distribution, Distribution):
        raise TypeError(f"Pass an instance, {distribution.__name__}(), rather than the class.")
    if not isinstance(distribution, Distribution):
        check_name("distribution", distribution, FAMILIES)
        return FAMILIES[distribution]
    parameters = getattr(distribution, "parameters", ())
    if not parameters or not all(isinstance(p, Parameter) for p in parameters):
        raise TypeError(f"{distribution.name}.parameters must be a sequence of Parameter objects.")
    check_name("support", distribution.support, SUPPORTS)
    if len(set(distribution.names)) < len(parameters):
        raise ValueError(f"{distribution.name} has two parameters of one name. Rename one.")
    is_known = [parameter.role == "known" for parameter in parameters]
    if is_known[0] or is_known != sorted(is_known):
        raise ValueError(
            f"{distribution.name} must list its known quantities after its parameters."
        )
    return copy.deepcopy(distribution)  # later changes to the user's object must not reach a fit


def _check_combination(spec: Spec) -> None:
    family = spec.family
    if spec.with_components and not spec.varying:
        raise ValueError("trend and sp drive a time-varying parameter, so name at least one.")
    if spec.leverage and scale_index(family) is None:
        able = [name for name, other in FAMILIES.items() if scale_index(other) is not None]
        raise ValueError(
            f"leverage needs a family with a location and a scale, which {family.name} is not. "
            f"Choose from: {', '.join(able)}."
        )
    if spec.leverage and not spec.equations[scale_index(family) or 0].score_lags:
        raise ValueError("leverage needs sigma2 in time_varying_params, and a score lag.")
    if spec.scaling and spec.varying and not has_information(family):
        raise ValueError(f"{family.name} defines no information. Define it, or use scaling=0.")


def unused_arguments(spec: Spec, given: Mapping[str, Any]) -> dict[str, str]:
    """Map each of a forecaster's arguments that is set, but has no effect, to the reason."""
    unused: dict[str, str] = {}
    if not spec.seasons:
        unused |= dict.fromkeys(["seasonal", "harmonics"], "sp has no period")
    elif given["seasonal"] == "dummy":
        unused["harmonics"] = "the seasons are dummies"
    if not spec.regressors and (given["exog_params"] is None or len(given["exog_params"])):
        unused |= dict.fromkeys(["exog_params", "exog_mode"], "fit was given no X")
    elif not spec.largest_lag:
        unused["exog_mode"] = "the model has no lags"
    if not spec.varying:
        unused |= dict.fromkeys(["score_lags", "ar_lags", "scaling"], "no parameter varies")
    elif not (spec.with_components or any(own.score_lags for own in spec.equations)):
        unused["scaling"] = "no score enters the model"
    if not spec.largest_lag:
        unused["initialization"] = "the model has no lags"
    if not (spec.scaling and spec.varying):
        unused["fisher"] = "no score is scaled"
    return {name: reason for name, reason in unused.items() if _is_set(name, given[name])}


_ARGUMENTS = signature(specify).parameters


def _is_set(name: str, value: Any) -> bool:
    """Tell whether an argument is neither its default nor 0."""
    default = "auto" if name == "initialization" else _ARGUMENTS[name].default
    return (np.iterable(value) and not isinstance(value, str)) or value not in (default, None, 0)


def _lags(lags: Any, argument: str) -> tuple[int, ...]:
    remedy = "For a long cycle, use sp."
    if not np.iterable(lags) or isinstance(lags, str):
        count = 0 if lags is None else check_whole(argument, lags, 0)
        check_limit(f"The largest lag in {argument}", count, MAX_LAG, remedy)
        return tuple(range(1, count + 1))
    chosen = [check_whole(f"Each lag in {argument}", lag, 1) for lag in as_list(lags, argument)]
    check_limit(f"The largest lag in {argument}", max(chosen, default=0), MAX_LAG, remedy)
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"{argument}={chosen} has a repeated lag. List each lag once.")
    return tuple(sorted(chosen))


def periods_in(sp: Any) -> list[float]:
    """Return the seasonal periods in `sp`, in its order. A period of 1 means no season."""
    periods = [] if sp is None else as_list(sp, "sp")
    for period in periods:
        number = isinstance(period, int | float | np.number) and not isinstance(period, bool)
        if not number or not (period == 1 or 2 <= period < math.inf):
            raise ValueError(f"Each period in sp must be 1 (none) or at least 2, not {period!r}.")
    if len(set(periods)) < len(periods):
        raise ValueError(f"sp={periods} has a repeated period. List each once.")
    return [float(period) for period in periods if period != 1]


def _seasons(owner: int, sp: Any, seasonal: Any, harmonics: Any) -> tuple[Season, ...]:
    """Return a parameter's seasons, shortest first, with no frequency in two of them."""
    periods = periods_in(sp)
    several = np.iterable(harmonics)
    counts = as_list(harmonics, "harmonics") if several else [harmonics] * len(periods)
    if len(counts) != len(periods):
        raise ValueError(f"harmonics={harmonics} needs one number for each period in sp={sp}.")
    seasons: list[Season] = []
    taken: set[float] = set()
    for period, count in sorted(zip(periods, counts, strict=True)):
        short = period.is_integer() and period <= _LONGEST_DUMMY_PERIOD and not seasons
        dummy = seasonal == "dummy" or (seasonal == "auto" and short and count is None)
        if dummy and not period.is_integer():
            raise ValueError(f"Dummies need a whole period, not {period}. Use seasonal='auto'.")
        count = _DEFAULT_HARMONICS if count is None else check_whole("harmonics", count, 1)
        count = int(period // 2 if dummy else min(count, period // 2))
        remedy = "Use seasonal='trigonometric' with fewer harmonics."
        check_limit("The number of seasonal states", 2 * count, MAX_SEASONAL_STATES, remedy)
        new = tuple(j for j in range(1, count + 1) if round(j / period, 12) not in taken)
        taken.update(round(j / period, 12) for j in new)
        seasons.append(Season(period, () if dummy else new, owner=owner))
    return tuple(seasons)
