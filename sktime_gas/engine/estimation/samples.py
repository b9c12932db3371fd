"""One series as the estimation sees it."""

from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.model.structure import Spec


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
