"""How the filter starts in the opening rows, which the recursion cannot reach, and after gaps."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import is_valid
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.pilot import wanders
from sktime_gas.engine.estimation.samples import sample_of
from sktime_gas.engine.estimation.static import static_fits
from sktime_gas.engine.links import default_link
from sktime_gas.engine.messages import check_name
from sktime_gas.engine.model.specification import Spec, coefficients_of

INITIALIZATIONS = ("auto", "unconditional", "static", "seasonal")
_LONG_GAP = 5  # missing rows, in usual distances from one observation to the next


def long_gap_of(y: Array) -> int:
    """Return the least number of missing rows that is a long gap in this series."""
    rows = np.flatnonzero(~np.isnan(y))
    return _LONG_GAP * int(np.median(np.diff(rows)) if 1 < len(rows) < len(y) else 1)


def checked_initialization(spec: Spec, choice: Any) -> str | list[list[float]]:
    """Return the name of a way to start, or the given values on the link scale."""
    if not isinstance(choice, str):
        return _given(spec, choice).tolist()
    check_name("initialization", choice, INITIALIZATIONS)
    return choice


def choose_initialization(
    spec: Spec, options: Options, choice: Any, y: Array, X: Array
) -> tuple[Spec, Array | None]:
    """Return the model with its start and restarts, and any values of `checked_initialization`.

    These depend on the data and never on the lags, so that models with fewer lags are nested.
    """
    rows, wandering = np.flatnonzero(~np.isnan(y)), wanders(spec, y, X)
    if spec.limited and wandering:
        spec = replace(spec, long_gap=long_gap_of(y)).with_restarts(y)
    if not isinstance(choice, str):
        return replace(spec, initialization="given"), np.reshape(choice, (-1, len(spec.links)))
    unit_roots = _fixed_unit_roots(spec, options)
    if choice == "unconditional" and unit_roots:
        raise ValueError(
            "The fixed B coefficients sum to 1, so there is no unconditional mean to start from. "
            "Use initialization='auto', or give the initial parameters as an array."
        )
    if not spec.largest_lag:
        return spec, None
    fitted: set[int] = set()
    if choice == "auto":
        fitted = {*unit_roots, *spec.exog_params * spec.joint, *[spec.primary] * wandering}
        # A trend has a start of its own.
        fitted &= {i for i, own in enumerate(spec.equations) if own.largest_lag and not own.trend}
    first = int(rows[0]) if fitted and len(rows) else 0
    starts = tuple(sorted(fitted))
    return replace(spec, initialization=choice, fitted_starts=starts, first_observed=first), None


def _fixed_unit_roots(spec: Spec, options: Options) -> list[int]:
    """List the parameters that have an intercept, but no long-run mean."""
    table = coefficients_of(spec)
    sums = {
        i: sum(options.fixed.get(table.labels[c], np.nan) for c in table.of("B", i))
        for i in spec.varying
        if table.of("omega", i)
    }
    return [i for i, total in sums.items() if abs(total - 1) < 1e-12]


def _given(spec: Spec, values: Any) -> Array:
    family, shape = spec.family, (spec.largest_lag, len(spec.unknown))
    names = ", ".join(spec.names[i] for i in spec.unknown)
    try:
        params = np.atleast_2d(np.array(values, dtype=float))
        found = f"has shape {params.shape}"
    except (TypeError, ValueError):
        params, found = np.empty(0), "is not an array of numbers"
    if params.shape != shape:
        raise ValueError(
            f"initialization {found}, but needs shape {shape}: one row for each lag up to the "
            f"largest, and one column for each of {names}."
        )
    # The filter reads known quantities from X, so any value in their range will do here.
    within = [default_link(p.lower, p.upper).inverse(0.0) for p in spec.parameters]
    complete = np.tile(within, (len(params), 1))
    complete[:, spec.unknown] = params
    f = spec.to_link(complete.T).T
    valid = is_valid(family, *complete.T[: len(family.parameters)]) & np.isfinite(f).all(axis=1)
    if not np.all(valid):
        row = int(np.argmin(valid))
        raise ValueError(
            f"Row {row} of initialization, {params[row].tolist()}, is outside the range of "
            f"{names} or of their links. Give values on the natural scale."
        )
    return f


def initial_from_data(spec: Spec, y: Array, X: Array) -> Array | None:
    """Return the opening rows' parameters for the static and seasonal starts, on the link scale."""
    if spec.initialization == "static":
        return np.tile(static_fits(spec, [sample_of(spec, y, X)]), (spec.largest_lag, 1))
    if spec.initialization != "seasonal":
        return None
    groups = seasonal_groups(y, spec.largest_lag)
    return static_fits(spec, [sample_of(spec, y[group], X[group]) for group in groups])


def seasonal_groups(y: Array, period: int) -> list[IntArray]:
    """Return the observed rows at each position in a cycle."""
    rows = np.flatnonzero(~np.isnan(y))
    groups = [rows[rows % period == place] for place in range(period)]
    if min(map(len, groups)) < 2:
        raise ValueError(
            f"initialization='seasonal' needs two observations at each of the {period} "
            "positions in the cycle. Give more rows, or use initialization='static'."
        )
    return groups
