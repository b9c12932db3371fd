"""Information criteria, and what the starting values that come from the data add to them."""

import math
from dataclasses import replace

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.model.filter import Model

_MOST_POSITIONS = 24  # of a seasonal start that are differentiated; they stand for the others


def information_criteria(loglik: float, n_parameters: float, n_obs: int) -> dict[str, float]:
    """Return Akaike's criterion, Hurvich and Tsai's (1989) correction of it, and Schwarz's."""
    aic, spare = 2 * n_parameters - 2 * loglik, n_obs - n_parameters - 1
    return {
        "aic": aic,
        "aicc": aic + 2 * n_parameters * (n_parameters + 1) / spare if spare > 0 else math.inf,
        "bic": math.log(max(n_obs, 1)) * n_parameters - 2 * loglik,
    }


def fitted_starting_values(model: Model) -> list[tuple[slice, int]]:
    """List the values that a start fits to the data, by the rows behind each and its parameter."""
    spec, period = model.spec, model.spec.largest_lag
    if spec.initialization == "static":
        return [(slice(None), i) for i in spec.varying]
    positions = range(period if spec.initialization == "seasonal" else 0)
    return [(slice(row, None, period), i) for row in positions for i in spec.unknown]


def starting_degrees_of_freedom(model: Model, y: Array, X: Array, first_row: int) -> float:
    """Return the effective degrees of freedom of those values, in the rows from `first_row`.

    These are sum(d f[t] / d y[t]) through the start, for the filtered parameter f (Ye 1998). A
    value v is about the mean of its m observed rows, so it adds sum(d f[t] / dv) / m over those
    rows. That is 1 if the filter keeps it for good, and near 0 if the filter soon forgets it.
    """
    values, k = fitted_starting_values(model), len(model.spec.unknown)
    if not values or model.initial is None:
        return 0.0
    every = math.ceil(len(values) / (k * _MOST_POSITIONS))
    chosen = [value for number, value in enumerate(values) if number // k % every == 0]
    columns, observed = model.recursion.params, ~np.isnan(y)
    scored, f = observed & (np.arange(len(y)) >= first_row), model.filter(y, X)[-len(y) :, columns]
    total = 0.0
    for rows, i in chosen:
        initial, change = model.initial.copy(), 1e-7 * (np.abs(f[:, i]).max() or 1.0)
        initial[rows, i] += change
        moved = replace(model, initial=initial).filter(y, X)[-len(y) :, columns]
        effects = (moved - f)[rows, i] / change
        total += effects[scored[rows]].sum() / max(observed[rows].sum(), 1)
    return float(np.clip(total * len(values) / len(chosen), 0, len(values)))
