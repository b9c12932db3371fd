"""The quantities that X supplies to a family, such as trials or an exposure."""

import numpy as np

from sktime_gas.engine.arrays import Array, Mask
from sktime_gas.engine.distributions.base import in_range, may_be_zero, support_of
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.model.specification import Spec


def checked_known(spec: Spec, y: Array, X: Array, first_row: int = 0) -> Array:
    """Refuse impossible rows, and return y with NaN where a size of 0 leaves nothing to observe."""
    family = spec.family
    for i, parameter in enumerate(family.parameters):
        if i not in spec.known:
            continue
        name, values = parameter.name, X[:, spec.known[i]]
        problems: list[tuple[Mask, str]] = [
            (~in_range(family, parameter, values), f"is outside the range of {name}")
        ]
        if name == "trials":
            problems.append((values != np.floor(values), "is no whole number of trials"))
            problems.append((y > values, "is fewer trials than the count there, {y:.15g}"))
        if may_be_zero(family, parameter):
            problems.append(
                ((values == 0) & (np.abs(y) > 0), "allows no y but 0, and y is {y:.15g}")
            )
        for wrong, problem in problems:
            if (wrong := wrong & ~np.isnan(values)).any():
                row = int(wrong.argmax())
                raise RowError(
                    f"X[{spec.regressors[spec.known[i]]!r}] is {values[row]:.15g} at row {{row}}, "
                    f"which {problem.format(y=y[row])}. Correct that row, or set it to NaN.",
                    first_row + row,
                )
        if may_be_zero(family, parameter):
            y = np.where(values == 0, np.nan, y)
    return y


def at_usual_size(spec: Spec, y: Array, X: Array) -> Array:
    """Return y as it would roughly be if every row had the same trials or exposure."""
    for i, column in spec.known.items():
        if may_be_zero(spec.family, spec.parameters[i]) and (observed := ~np.isnan(y)).any():
            size = np.where(observed, spec.links[i].inverse(X[:, column]), np.nan)
            y = y * np.nanmean(size) / size
            y = y.round() if support_of(spec.family).discrete else y
    return y
