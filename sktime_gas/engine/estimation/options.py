"""What a user may ask of the estimation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sktime_gas.engine.messages import check_name, check_whole
from sktime_gas.engine.model.specification import Spec, coefficients_of

OPTIMIZERS = ("auto", "nelder-mead", "l-bfgs-b", "slsqp", "trust-constr")


@dataclass(frozen=True)
class Options:
    """The settings of one estimation. The dictionaries are keyed by coefficient label."""

    fixed: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    enforce_stability: bool = True
    optimizer: str = "auto"
    n_starts: int = 3
    tol: float | None = None
    max_iter: int | None = None
    verbose: int = 0


def check_options(spec: Spec, fixed: Any, bounds: Any, start: Any, **settings: Any) -> Options:
    """Return the options that these arguments of `GASForecaster` describe."""
    labels = coefficients_of(spec).labels
    options = Options(
        checked_values("fixed", fixed, labels),
        {k: _interval(k, v) for k, v in _by_label("bounds", bounds, labels).items()},
        checked_values("start", start, labels),
        **settings,
    )
    check_name("optimizer", options.optimizer, OPTIMIZERS)
    check_name("enforce_stability", options.enforce_stability, [True, False])
    check_name("verbose", options.verbose, range(4))
    check_whole("n_starts", options.n_starts, 1)
    if options.max_iter is not None:
        check_whole("max_iter", options.max_iter, 1)
    if options.tol is not None and not (isinstance(options.tol, int | float) and options.tol > 0):
        raise ValueError(f"tol must be a positive number or None, not {options.tol!r}.")
    for label, (low, high) in options.bounds.items():
        for name, values in (("fixed", options.fixed), ("start", options.start)):
            if not low <= values.get(label, low) <= high:
                raise ValueError(
                    f"{name}[{label!r}] is {values[label]}, outside its bounds ({low}, {high})."
                )
        if low == high:
            options.fixed[label] = low
    return options


def checked_values(argument: str, values: Any, labels: list[str]) -> dict[str, float]:
    """Return an argument that gives a number for some of these coefficients."""
    return {k: _number(argument, k, v) for k, v in _by_label(argument, values, labels).items()}


def _by_label(argument: str, values: Any, labels: list[str]) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise TypeError(f"{argument} must be a dict keyed by coefficient label, such as 'A1[mu]'.")
    values = dict(values.items())
    for label in values:
        check_name(f"coefficient in {argument}:", label, labels)
    return values


def _number(argument: str, label: str, value: Any) -> float:
    if not isinstance(value, int | float | np.number) or not np.isfinite(value):
        raise ValueError(f"{argument}[{label!r}] must be a finite number, not {value!r}.")
    return float(value)


def _interval(label: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = pair
        low, high = float(-np.inf if low is None else low), float(np.inf if high is None else high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise ValueError(f"bounds[{label!r}] must be (lower, upper) in that order, not {pair!r}.")
    return low, high
