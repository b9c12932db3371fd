"""Fits of a family with constant parameters."""

from collections.abc import Sequence

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import Sample, is_flat, scales_at
from sktime_gas.engine.estimation.scipy_search import polish
from sktime_gas.engine.jit.bfgs import CONVERGED, INVALID, SEARCH
from sktime_gas.engine.model.specification import Spec, beta_label

_EXACT = 1e-9
_FURTHEST = 40.0  # how many large moves an estimate may stray from the family's guess


def guesses(spec: Spec, samples: Sequence[Sample], held: dict[str, float]) -> Array:
    """Return the family's guesses, but for the parameters held by the label of their omega."""
    centre = np.array([sample.guess for sample in samples])
    for i, name in enumerate(spec.names if held else ()):
        centre[:, i] = held.get(f"omega[{name}]", centre[:, i])
    return centre


def static_fits(
    spec: Spec,
    samples: Sequence[Sample],
    held: dict[str, float] | None = None,
    offsets: Sequence[Array] | None = None,
    tol: float = _EXACT,
) -> Array:
    """Return each sample's maximum-likelihood parameters on the link scale, from its guess.

    Each of the `offsets` is added to the primary parameter, and its NaN rows are left out.
    """
    constant, fixed = spec.constant, dict(held or {})
    centre = guesses(spec, samples, fixed)
    if len(fixed) == len(spec.unknown):
        return centre
    fixed[beta_label(spec.names[spec.primary], "offset")] = 1.0
    known = list(spec.known.values())
    samples = [
        s._replace(
            y=s.y[rows], observed=s.y[rows], X=_design(s.X, known, offset)[rows], initial=None
        )
        for s, offset in zip(samples, offsets or [0 * s.y for s in samples], strict=True)
        for rows in [np.flatnonzero(np.isfinite(offset))]
    ]
    objective = Objective(constant, Options(fixed), scales_at(constant, centre, samples), samples)
    box = objective.coordinates.boxes
    furthest = np.inf if spec.moving_betas else _FURTHEST  # no family guesses a coefficient
    box[:, 0] = np.minimum(np.maximum(box[:, 0], -furthest), box[:, 1])
    box[:, 1] = np.maximum(np.minimum(box[:, 1], furthest), box[:, 0])
    series = np.flatnonzero([not is_flat(constant, sample) for sample in samples])
    z = objective.coordinates.inside(series, np.zeros((len(series), box.shape[2])))
    found = objective.solutions(objective.run(series, z, SEARCH, tol=tol, max_iter=100))
    status = found.records["status"].copy()
    for j in np.flatnonzero((status != CONVERGED) & (status != INVALID) & (tol <= _EXACT)):
        found.put([j], polish(objective, found.take([j])))
    valid = status != INVALID
    centre[np.ix_(series[valid], spec.unknown)] = found.coef[valid, : len(spec.unknown)]
    return centre


def _design(X: Array, known: list[int], offset: Array) -> Array:
    return np.column_stack([X[:, known], offset]) if known else offset[:, None]
