"""The parameters of the opening rows, which the recursion cannot reach."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import is_valid
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.static import static_fits
from sktime_gas.engine.messages import check_name
from sktime_gas.engine.model.specification import Spec, coefficients_of

_SEASONAL_LAG = 4
_SEASONAL_CYCLES = 5


def checked_initialization(spec: Spec, choice: Any) -> str | list[list[float]]:
    """Return the name of a way to start, or the given values on the link scale."""
    if not isinstance(choice, str):
        return _given(spec, choice).tolist()
    check_name("initialization", choice, ["auto", "unconditional", "static", "seasonal"])
    return choice


def choose_initialization(
    spec: Spec, options: Options, choice: Any, y: Array
) -> tuple[Spec, Array | None]:
    """Return the model with its way of starting, and any values of `checked_initialization`."""
    if not isinstance(choice, str):
        return replace(spec, initialization="given"), np.reshape(choice, (-1, len(spec.links)))
    no_mean = _has_fixed_unit_root(spec, options)
    if choice == "auto":
        choice = "static" if no_mean or (spec.joint and spec.regressors) else "unconditional"
        if _suits_seasonal(spec, y):
            choice = "seasonal"
    if choice == "unconditional" and no_mean:
        raise ValueError(
            "The fixed B coefficients sum to 1, so there is no unconditional mean to start from. "
            "Use initialization='static', or give the initial parameters as an array."
        )
    choice = choice if spec.largest_lag else "unconditional"
    return spec if choice == spec.initialization else replace(spec, initialization=choice), None


def _has_fixed_unit_root(spec: Spec, options: Options) -> bool:
    table = coefficients_of(spec)
    sums = (
        sum(options.fixed.get(table.labels[c], np.nan) for c in table.of("B", i))
        for i in spec.varying
        if table.of("omega", i)
    )
    return any(abs(total - 1) < 1e-12 for total in sums)


def _positions(spec: Spec, y: Array) -> list[Array]:
    groups = (y[row :: spec.largest_lag] for row in range(spec.largest_lag))
    return [group[~np.isnan(group)] for group in groups]


def _suits_seasonal(spec: Spec, y: Array) -> bool:
    if spec.largest_lag < _SEASONAL_LAG or spec.has_components or spec.regressors:
        return False
    # With few rows, or few distinct values, a position's fit would be degenerate.
    return len(y) >= _SEASONAL_CYCLES * spec.largest_lag and all(
        len(np.unique(group)) >= _SEASONAL_CYCLES for group in _positions(spec, y)
    )


def _given(spec: Spec, values: Any) -> Array:
    family, shape = spec.family, (spec.largest_lag, len(spec.links))
    try:
        params = np.atleast_2d(np.array(values, dtype=float))
        found = f"has shape {params.shape}"
    except (TypeError, ValueError):
        params, found = np.empty(0), "is not an array of numbers"
    if params.shape != shape:
        raise ValueError(
            f"initialization {found}, but needs shape {shape}: one row for each lag up to the "
            f"largest, and one column for each of {', '.join(family.names)}."
        )
    f = spec.to_link(params.T).T
    valid = is_valid(family, *params.T) & np.isfinite(f).all(axis=1)
    if not np.all(valid):
        row = int(np.argmin(valid))
        raise ValueError(
            f"Row {row} of initialization, {params[row].tolist()}, is outside the range of "
            f"{', '.join(family.names)} or of their links. Give values on the natural scale."
        )
    return f


def initial_from_data(spec: Spec, y: Array) -> Array | None:
    """Return the opening rows' parameters for the static and seasonal starts, on the link scale."""
    if spec.initialization == "static":
        return np.tile(static_fits(spec, [sample_of(spec, y, y[:0])]), (spec.largest_lag, 1))
    if spec.initialization != "seasonal":
        return None
    groups = _positions(spec, y)
    if min(map(len, groups)) < 2:
        raise ValueError(
            f"initialization='seasonal' needs two observations at each of the {len(groups)} "
            "positions in the cycle. Give more rows, or use initialization='static'."
        )
    return static_fits(spec, [sample_of(spec, group, y[:0]) for group in groups])
