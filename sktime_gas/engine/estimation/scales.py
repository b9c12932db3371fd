"""The natural size of each parameter and coefficient, which frees the search from the units."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.model.coefficients import coefficients_of
from sktime_gas.engine.model.structure import Spec


class Scales(NamedTuple):
    """For each parameter on the link scale: a typical value, a large move, and a large loading."""

    centre: Array
    move: Array
    loading: Array


def scales_at(spec: Spec, centre: Array, y: Array) -> Scales:
    """Measure the scales from the information at `centre`. `y` has no missing values."""
    family, params = spec.family, spec.to_natural(centre)
    with np.errstate(all="ignore"):
        rows = family.information(*params)
        nudge = 1e-6 * np.maximum(1.0, np.abs(centre))
        slope = (spec.to_natural(centre + nudge) - spec.to_natural(centre - nudge)) / (2 * nudge)
        own = [np.nan if rows is None else float(rows[i][i]) for i in range(len(params))]
        information = np.array(own) * slope**2
        for i in np.flatnonzero(~((information > 0) & (information < np.inf))).tolist():
            information[i] = _mean_squared_score(spec, centre, i, y)
    # Where a parameter is weakly identified, one standard error would leave its range.
    room = [min(v - p.lower, p.upper - v) for v, p in zip(params, family.parameters, strict=True)]
    move = np.minimum(information**-0.5, np.abs(room / slope))
    return Scales(centre, move, move * information ** (spec.scaling - 0.5))


def _mean_squared_score(spec: Spec, centre: Array, i: int, y: Array) -> float:
    nudge = np.zeros(len(centre))
    nudge[i] = 1e-7 * (abs(centre[i]) or y.std() or 1.0)
    above, below = (spec.family.logpdf(y, *spec.to_natural(centre + s * nudge)) for s in (1, -1))
    result = float(np.mean(((above - below) / (2 * nudge[i])) ** 2))
    return result if 0 < result < np.inf else 1.0


def coefficient_units(spec: Spec, scales: Scales, X: Array) -> Array:
    """Return the size of a large change in each coefficient."""
    spread = X.std(axis=0) if X.size else np.ones(X.shape[1])
    units = []
    for c in coefficients_of(spec).all:
        move, loading = scales.move[c.owner], scales.loading[c.owner]
        match c.kind:
            case "B" | "damping":
                units.append(0.25)
            case "A" | "leverage" | "kappa_level" | "kappa_season":
                units.append(0.25 * loading)
            case "kappa_slope":
                units.append(0.05 * loading)
            case "slope0":
                units.append(0.25 * move)
            case "beta":
                units.append(move / (spread[c.detail] or 1.0))
            case _:
                units.append(move)
    return np.array(units)
