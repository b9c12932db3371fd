"""What rules a sample out before a fit, and what makes a fit doubtful after it."""

from typing import Any

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import is_circular, support_of
from sktime_gas.engine.estimation.coordinates import LARGEST_PERSISTENCE
from sktime_gas.engine.estimation.objective import is_on_edge
from sktime_gas.engine.estimation.options import Options
from sktime_gas.engine.estimation.samples import Sample
from sktime_gas.engine.jit.bfgs import CONVERGED, STATUSES
from sktime_gas.engine.jit.step import LOG_DENSITY
from sktime_gas.engine.limits import MAX_COEFFICIENTS, check_limit
from sktime_gas.engine.messages import listing, warn
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.specification import Coefficient, Spec, coefficients_of

_SIMPLER = "fewer lags or time-varying parameters, or another family"
_LEFT_OUT = "It is left out, with a coefficient of 0."
ON_THE_EDGE = (
    "The estimates lie on the edge of stability, so the model probably has more dynamics "
    f"than the data support, or lacks a trend. Try trend='level', {_SIMPLER}."
)


def check_sample(spec: Spec, options: Options, y: Array) -> None:
    """Refuse data on which this model cannot be estimated."""
    observed = ~np.isnan(y)
    if not observed.any():
        raise ValueError("y has no observed value: every row is missing.")
    check_support(spec.family, y)
    lag, n_free = spec.largest_lag, len(coefficients_of(spec).shown) - len(options.fixed)
    check_limit("The number of coefficients", n_free, MAX_COEFFICIENTS, "Use sparse lags.")
    if len(y) < lag or (n_free and not observed[lag:].any()):
        raise ValueError(
            f"y has {len(y)} rows, {observed.sum()} of them observed, but a largest lag of {lag} "
            f"needs at least {lag + 1} rows, with an observation after the first {lag}. "
            "Give more rows, or use shorter lags."
        )
    period = max((season.period for season in spec.seasons), default=0)
    if n_free and len(y) <= period:
        raise ValueError(
            f"y has {len(y)} rows, but sp={period:g} needs more than one full cycle. "
            "Give more rows, or leave that period out."
        )


def idle_coefficients(spec: Spec, options: Options, X: Array) -> list[Coefficient]:
    """Return the effects to hold at 0, given X where y is observed, and warn of them."""
    table = coefficients_of(spec)
    free = [c for c in table.all if c.kind == "beta" and c.label not in options.fixed]
    names, idle = [repr(name) for name in spec.regressors], []
    by_owner = {i: tuple(c.detail for c in free if c.owner == i) for i in spec.exog_params}
    for columns in dict.fromkeys(by_owner.values()) if len(X) else ():
        redundant = redundant_columns(X, list(columns))
        idle += [c for c in free if by_owner[c.owner] == columns and c.detail in redundant]
        if constant := [names[j] for j, others in redundant.items() if not others]:
            warn(f"The regressor {listing(constant)} is constant where y is observed. {_LEFT_OUT}")
        for j, others in redundant.items():
            if others:
                kept = listing((names[i] for i in others), 12)
                warn(
                    f"The regressor {names[j]} is collinear with {kept} and the intercept, so "
                    f"their effects cannot be told apart. {_LEFT_OUT}"
                )
    return idle


def redundant_columns(X: Array, columns: list[int]) -> dict[int, list[int]]:
    """Map each of these columns that an intercept and earlier ones explain to those ones.

    Once the columns are centred and of unit length, the diagonal of R in their QR decomposition is
    the length of what the earlier ones leave of each.
    """
    redundant: dict[int, list[int]] = {j: [] for j in columns if np.ptp(X[:, j]) == 0}
    kept = [j for j in columns if j not in redundant]
    while kept:
        scaled = (X[:, kept] - X[:, kept].mean(axis=0)) / X[:, kept].std(axis=0) / np.sqrt(len(X))
        own = np.abs(np.asarray(np.linalg.qr(scaled, mode="r")).diagonal())
        if (first := int(np.r_[own < 1e-6, True].argmax())) == len(kept):
            break
        shares = np.linalg.lstsq(scaled[:, :first], scaled[:, first])[0]
        redundant[kept.pop(first)] = [kept[i] for i in np.flatnonzero(np.abs(shares) > 1e-4)]
    return redundant


def fit_warnings(
    model: Model, options: Options, sample: Sample, record: Any
) -> tuple[bool, tuple[str, ...]]:
    """Return whether the search of this record converged, and the warnings about its result."""
    converged, warnings = bool(record["status"] == CONVERGED), []
    n_free = len(model.recursion.coefficients.shown) - len(options.fixed)
    if not converged:
        warnings.append(
            f"The optimizer did not converge ({STATUSES[record['status']]} after "
            f"{record['iterations']} iterations), "
            f"so the estimates may not be the best. Try a larger max_iter or n_starts, {_SIMPLER}."
        )
    if is_on_edge(record):
        warnings.append(ON_THE_EDGE)
    elif names := _at_largest_persistence(model, options):
        warnings.append(at_its_bound(names))
    if len(sample.observed) <= n_free:
        warnings.append(
            f"There are {n_free} coefficients to estimate from only {len(sample.observed)} "
            "observations. Give more rows, or use a simpler model."
        )
    if is_circular(model.spec.family) and 90 <= np.abs(sample.observed).max() <= 360:
        warnings.append("y looks like degrees, but is read as radians. If so, give np.radians(y).")
    if not support_of(model.spec.family).closed and _collapsed(model, sample):
        warnings.append(
            "The fitted spread collapses onto values that repeat or that the model fits exactly, "
            "where the likelihood has no maximum, so the intervals may be far too narrow. "
            "Set filler values to NaN, or try a family for counts or zeros, or a constant spread."
        )
    return converged, tuple(warnings)


def at_its_bound(labels: list[str]) -> str:
    """Return the warning about these B, which are as large as they may be."""
    return (
        f"The persistence {listing(labels)} is on its bound, so that parameter has no long-run "
        "mean to return to. If it is the level, add a trend, such as trend='level' or 'linear'."
    )


def _at_largest_persistence(model: Model, options: Options) -> list[str]:
    """Name each lone B that the search has taken as far as it may go."""
    if not options.enforce_stability:
        return []
    table = model.recursion.coefficients
    pairs = zip(table.all, model.coef.tolist(), strict=True)
    largest = (c for c, value in pairs if c.kind == "B" and value > LARGEST_PERSISTENCE - 1e-7)
    return [c.label for c in largest if table.is_alone(c) and c.label not in options.fixed]


def _collapsed(model: Model, sample: Sample) -> bool:
    """Tell whether several rows have a density far sharper than the data's finest spacing."""
    y = sample.y
    changes = np.abs(np.diff(y[:5000]))
    changes = changes[changes > 0]
    if not len(changes):
        return False
    log_densities = model.filter(y, sample.X)[-len(y) :, LOG_DENSITY]
    sharp = (log_densities > np.log(100 / changes.min())) & ~np.isnan(y)
    return bool(sharp.sum() > 1)
