"""One series as the estimation sees it, and the natural size of its parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.specification import Spec, coefficients_of
from sktime_gas.engine.model.timeline import Timeline


class TrainingData(NamedTuple):
    """One series to estimate on. X has no gaps."""

    y: Array
    X: Array
    timeline: Timeline | None = None
    previous: Model | None = None  # an earlier fit, from which a refit starts
    nested: tuple[Model, ...] = ()  # fits with fewer lags, which this one must not fall below
    initial: Array | None = None  # the opening rows' parameters, if they are given


class Sample(NamedTuple):
    """The data, with what follows from them before any search."""

    y: Array
    X: Array
    observed: Array
    guess: Array  # the family's rough parameters, on the link scale
    limits: dict[str, tuple[float, float]]
    initial: Array | None = None  # the opening rows' parameters


def sample_of(spec: Spec, y: Array, X: Array, initial: Array | None = None) -> Sample:
    """Ask the family for its guess and its limits, and check them."""
    family, observed = spec.family, y[~np.isnan(y)]
    with np.errstate(all="ignore"):
        guess = np.array(family.guess(observed), dtype=float)
        pairs = zip(family.parameters, guess.ravel().tolist(), strict=False)
        if guess.shape != (len(spec.links),) or not all(p.lower < v < p.upper for p, v in pairs):
            raise ValueError(
                f"{family.name} found no valid parameters for these data (its guess was {guess}). "
                "Check y for extreme values, rescale it, or try another family."
            )
        centre, limits = spec.to_link(guess), family.search_limits(observed)
    centre[~np.isfinite(centre)] = 0.0  # the guess is outside the range of a user's link
    return Sample(y, X, observed, centre, limits, initial)


class ParameterScales(NamedTuple):
    """By series and parameter, on the link scale: a typical value, a large move and loading."""

    centre: Array
    move: Array
    loading: Array


def scales_at(spec: Spec, centre: Array, samples: Sequence[Sample]) -> ParameterScales:
    """Measure the scales at `centre`, which is (series, parameters) and on the link scale.

    With I the information of one row about a parameter, on that scale::

        move    = min(1 / sqrt(I), the distance to an end of its range, linearized)
        loading = move * I^(scaling - 1/2)

    So a score of one standard deviation, once scaled and loaded, makes one move. The range matters
    where a parameter is weakly identified. If the family gives no I, the mean squared score does.
    """
    family, f = spec.family, np.ascontiguousarray(centre.T)
    perturbation, information = 1e-6 * np.maximum(1.0, np.abs(f)), np.full(f.shape, np.nan)
    points = np.stack([f, f + perturbation, f - perturbation], 1)
    params, above, below = spec.to_natural(points).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        slope = (above - below) / (2 * perturbation)
        for i, row in zip(range(len(f)), family.information(*params) or (), strict=False):
            information[i] = row[i] * slope[i] ** 2 if len(row) > i else np.nan
        for i, s in zip(*np.nonzero(~((information > 0) & (information < np.inf))), strict=True):
            information[i, s] = _mean_squared_score(spec, centre[s], int(i), samples[s].observed)
        lower, upper = np.array([[[p.lower], [p.upper]] for p in family.parameters]).swapaxes(0, 1)
        to_boundary = np.minimum(params - lower, upper - params)
        move = np.minimum(1 / np.sqrt(information), np.abs(to_boundary / slope))
    loading = move * np.sqrt(information) ** round(2 * spec.scaling - 1)
    return ParameterScales(centre, move.T, loading.T)


def _mean_squared_score(spec: Spec, centre: Array, i: int, y: Array) -> float:
    perturbation = np.zeros(len(centre))
    perturbation[i] = 1e-7 * (abs(centre[i]) or y.std() or 1.0)
    above = spec.family.logpdf(y, *spec.to_natural(centre + perturbation))
    below = spec.family.logpdf(y, *spec.to_natural(centre - perturbation))
    result = float(np.mean(((above - below) / (2 * perturbation[i])) ** 2))
    return result if 0 < result < np.inf else 1.0


def coefficient_units(spec: Spec, scales: ParameterScales, spread: Array) -> Array:
    """Return the size of a large change in each coefficient, as (series, coefficients).

    `spread` has the regressors' standard deviations, as (series, regressors).
    """
    table = coefficients_of(spec)
    units = np.empty((len(spread), len(table)))
    for n, c in enumerate(table.all):
        move, loading = scales.move[:, c.owner], scales.loading[:, c.owner]
        match c.kind:
            case "B" | "damping":
                units[:, n] = 0.25
            case "A" | "leverage" | "kappa_level" | "kappa_season":
                units[:, n] = 0.25 * loading
            case "kappa_slope":
                units[:, n] = 0.05 * loading
            case "slope0":
                units[:, n] = 0.25 * move
            case "beta":
                units[:, n] = move / np.where(spread[:, c.detail] > 0, spread[:, c.detail], 1.0)
            case _:
                units[:, n] = move
    return units
