"""One series as the estimation sees it, and the natural size of its parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, Value
from sktime_gas.engine.model.filter import Model
from sktime_gas.engine.model.known import at_usual_size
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
    family, seen = spec.family, ~np.isnan(y)
    observed, unknown = y[seen], [p for p in family.parameters if p.role != "known"]
    centre, columns = np.zeros(len(spec.links)), {i: X[seen, j] for i, j in spec.known.items()}
    with np.errstate(all="ignore"):
        known = (spec.links[i].inverse(columns[i]) for i in spec.known_to_family)
        guess = np.array(family.guess(observed, *known), dtype=float)
        pairs = zip(unknown, guess.ravel().tolist(), strict=False)
        if guess.shape != (len(unknown),) or not all(p.lower < v < p.upper for p, v in pairs):
            raise ValueError(
                f"{family.name} found no valid parameters for these data (its guess was {guess}). "
                "Check y for extreme values, rescale it, or try another family."
            )
        centre[: len(guess)] = [link.forward(p) for link, p in zip(spec.links, guess, strict=False)]
        limits = family.search_limits(observed)
    centre[~np.isfinite(centre)] = 0.0  # the guess is outside the range of a user's link
    centre[list(columns)] = [x.mean() for x in columns.values()]
    return Sample(y, X, observed, centre, limits, initial)


def is_flat(spec: Spec, sample: Sample) -> bool:
    """Tell whether y is constant, so that the likelihood has no maximum.

    A constant count other than 0 still tells of its rate, if its trials or exposure vary.
    """
    least, most = sample.observed.min(), sample.observed.max()
    if least == most != 0 and spec.known:
        return bool(np.nanvar(at_usual_size(spec, sample.y, sample.X)) == 0)
    return bool(least == most)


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
    A moving coefficient makes its owner's move at the root mean square of its regressor.
    """
    f = np.ascontiguousarray(centre.T)
    params, slope, information = link_information(spec, f)
    move, loading, n = np.ones(f.shape), np.ones(f.shape), len(params)
    with np.errstate(all="ignore"):
        for i, s in zip(*np.nonzero(~((information > 0) & (information < np.inf))), strict=True):
            information[i, s] = _mean_squared_score(spec, centre[s], int(i), samples[s])
        ends = np.array([[[p.lower], [p.upper]] for p in spec.parameters[:n]])
        lower, upper = ends.swapaxes(0, 1)
        to_boundary = np.minimum(params - lower, upper - params)
        move[:n] = np.minimum(1 / np.sqrt(information), np.abs(to_boundary / slope))
    loading[:n] = move[:n] * np.sqrt(information) ** round(2 * spec.scaling - 1)
    for owner, i, regressor in spec.moving_betas:
        columns = (s.X[~np.isnan(s.y), spec.known[regressor]] for s in samples)
        square = np.array([np.mean(x * x) or 1.0 for x in columns])
        move[i], loading[i] = move[owner] / np.sqrt(square), loading[owner] / square
    return ParameterScales(centre, move.T, loading.T)


def link_information(spec: Spec, f: Array) -> tuple[Array, Array, Array]:
    """Return the family's unknown parameters, their slopes by f, and the information about f.

    f is (parameters, points), on the link scale. The information is NaN if the family gives none.
    """
    n = sum(p.role != "known" for p in spec.family.parameters)
    perturbation, information = 1e-6 * np.maximum(1.0, np.abs(f)), np.full(f[:n].shape, np.nan)
    perturbation[n:] = 0.0
    points = np.stack([f, f + perturbation, f - perturbation], 1)
    params, above, below = spec.family_params(points).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        slope = (above - below)[:n] / (2 * perturbation[:n])
        for i, row in zip(range(n), spec.family.information(*params) or (), strict=False):
            information[i] = row[i] * slope[i] ** 2 if len(row) > i else np.nan
    return params[:n], slope, information


def numerical_score(spec: Spec, f: Array, y: Array, i: int, step: Value) -> Array:
    """Return each row's score for one parameter, at the linked f of shape (parameters, rows)."""
    perturbation = np.zeros(f.shape)
    perturbation[i] = step
    with np.errstate(all="ignore"):
        above = spec.family.logpdf(y, *spec.family_params(f + perturbation))
        below = spec.family.logpdf(y, *spec.family_params(f - perturbation))
        return np.asarray((above - below) / (2 * step))


def _mean_squared_score(spec: Spec, centre: Array, i: int, sample: Sample) -> float:
    y = sample.observed
    f = spec.with_known(centre, sample.X[~np.isnan(sample.y)]) if spec.known else centre[:, None]
    score = numerical_score(spec, f, y, i, 1e-7 * (abs(centre[i]) or y.std() or 1.0))
    result = float(np.mean(score**2))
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
