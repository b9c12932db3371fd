"""The natural size of each parameter and coefficient, which frees the search from the units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.samples import Sample
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Spec


class Scales(NamedTuple):
    """By series and parameter, on the link scale: a typical value, a large move and loading."""

    centre: Array
    move: Array
    loading: Array


def scales_at(spec: Spec, centre: Array, samples: Sequence[Sample]) -> Scales:
    """Measure the scales from the information at each row of `centre`."""
    family, f = spec.family, np.ascontiguousarray(centre.T)
    nudge, information = 1e-6 * np.maximum(1.0, np.abs(f)), np.full(f.shape, np.nan)
    params, above, below = spec.to_natural(np.stack([f, f + nudge, f - nudge], 1)).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        slope = (above - below) / (2 * nudge)
        for i, row in zip(range(len(f)), family.information(*params) or (), strict=False):
            information[i] = row[i] * slope[i] ** 2 if len(row) > i else np.nan
        for i, s in zip(*np.nonzero(~((information > 0) & (information < np.inf))), strict=True):
            information[i, s] = _mean_squared_score(spec, centre[s], int(i), samples[s].observed)
        # Where a parameter is weakly identified, one standard error would leave its range.
        lower, upper = np.array([[[p.lower], [p.upper]] for p in family.parameters]).swapaxes(0, 1)
        room = np.minimum(params - lower, upper - params)
        move = np.minimum(1 / np.sqrt(information), np.abs(room / slope))
    loading = move * np.sqrt(information) ** round(2 * spec.scaling - 1)
    return Scales(centre, move.T, loading.T)


def _mean_squared_score(spec: Spec, centre: Array, i: int, y: Array) -> float:
    nudge = np.zeros(len(centre))
    nudge[i] = 1e-7 * (abs(centre[i]) or y.std() or 1.0)
    above, below = (spec.family.logpdf(y, *spec.to_natural(centre + s * nudge)) for s in (1, -1))
    result = float(np.mean(((above - below) / (2 * nudge[i])) ** 2))
    return result if 0 < result < np.inf else 1.0


def coefficient_units(spec: Spec, scales: Scales, spread: Array) -> Array:
    """Return the size of a large change in each coefficient, given the regressors' spread."""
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
