"""Fits of a family with constant parameters."""

import math

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.traits import is_valid
from sktime_gas.engine.estimation.objective import Objective
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.quasi_newton import quasi_newton
from sktime_gas.engine.estimation.scales import scales_at
from sktime_gas.engine.estimation.scipy_search import polish
from sktime_gas.engine.model.structure import Spec

_EXACT = 1e-9
_REACH = 40.0  # how many large moves an estimate may stray from the family's guess


def rough_fit(spec: Spec, y: Array, held: dict[str, float] | None = None) -> Array:
    """Return the family's guess on the link scale. `y` has no missing values."""
    with np.errstate(all="ignore"):
        guess = np.array(spec.family.guess(y), dtype=float)
    if guess.shape != (len(spec.links),) or not is_valid(spec.family, *guess):
        raise ValueError(
            f"{spec.family.name} found no valid parameters for these data (its guess was {guess}). "
            "Check y for extreme values, rescale it, or try another family."
        )
    centre = spec.to_link(guess)
    centre[~np.isfinite(centre)] = 0.0  # the guess is outside the range of a user's link
    for i, name in enumerate(spec.family.names):
        centre[i] = (held or {}).get(f"omega[{name}]", centre[i])
    return centre


def static_fit(
    spec: Spec,
    y: Array,
    held: dict[str, float] | None = None,
    offset: Array | None = None,
    start: Array | None = None,
    tol: float = _EXACT,
) -> Array:
    """Return the maximum-likelihood parameters on the link scale. `y` has no missing values.

    `held` fixes some, by the label of their omega. `offset` is added to the leading parameter.
    """
    constant = spec.constant(None if offset is None else spec.lead)
    centre = rough_fit(constant, y, held) if start is None else start
    fixed = dict(held or {})
    if offset is not None:
        fixed[f"beta[{spec.family.names[spec.lead]},offset]"] = 1.0
    if len(fixed) == len(centre) + (offset is not None) or y.min() == y.max():
        return centre  # a constant sample has no maximum
    X = np.empty((len(y), 0)) if offset is None else offset[:, None]
    scales, limits = scales_at(constant, centre, y), spec.family.search_limits(y)
    objective = Objective(constant, Options(fixed), scales, y, X, None, limits)
    box = objective.coordinates
    box.lower, box.upper = (
        np.clip(box.lower, -_REACH, box.upper),
        np.clip(box.upper, box.lower, _REACH),
    )
    z = np.clip(0.0, box.lower, box.upper)
    if objective.value(z) == math.inf:
        return centre
    outcome = quasi_newton(objective, z, tol, 100)
    if outcome.status != "converged" and tol <= _EXACT:
        outcome = polish(objective, outcome.z)
    return box.coefficients(outcome.z)[: len(centre)]
