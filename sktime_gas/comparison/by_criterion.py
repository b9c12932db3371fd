"""Scores candidates by information criteria, on the rows that all of them model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.estimation.criteria import information_criteria, starting_degrees_of_freedom
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.model_forecast import ModelForecast
from sktime_gas.engine.forecasting.residuals import one_step_residuals
from sktime_gas.engine.messages import attempt, listing, warn, without_model
from sktime_gas.engine.model.specification import Spec
from sktime_gas.forecaster import GASForecaster
from sktime_gas.panel.layout import Key
from sktime_gas.panel.progress import progress
from sktime_gas.panel.series import Estimated
from sktime_gas.reports.diagnostics import ljung_box

CRITERIA = ["aic", "aicc", "bic"]
STATISTICS = ["loglik", "n_coefficients", *CRITERIA, "autocorrelation_p_value"]
_Fits = dict[Key, Estimated]


def score(candidates: list[Any], y: pd.DataFrame, X: pd.DataFrame | None) -> list[dict[str, Any]]:
    """Return each candidate's `STATISTICS` and note, on the series that all of them fit."""
    shared, attempts = dict[Any, Any](), []
    with progress(len(candidates), "Comparing", "models") as advance:
        for candidate in candidates:
            attempts.append(attempt(_fit, candidate, y, X, shared))
            advance(1)
    fitted = [tried.result for tried in attempts if tried.error is None]
    keys = [key for key in (fitted[0] if fitted else ()) if all(key in own for own in fitted)]
    specs = {key: [own[key].model.spec for own in fitted] for key in keys}
    rows = []
    for result, error, messages in attempts:
        statistics = None
        if error is None:
            statistics, error, _ = attempt(_statistics, result, specs)
        notes = [*map(without_model, messages), *[str(error)] * bool(error)]
        rows.append((statistics or {}) | {"note": " ".join(notes)})
    if any("loglik" in row for row in rows):
        first_row = max(map(_first_row, specs.values()))
        _check_comparable([own[key] for own in fitted for key in keys], first_row)
    return rows


def _fit(
    candidate: GASForecaster, y: pd.DataFrame, X: pd.DataFrame | None, shared: dict[Any, Any]
) -> _Fits:
    candidate._shared_fits = shared
    candidate._fit_series(y, X, None)
    return {key: series.estimated for key, series in candidate._fitted_panel.series.items()}


def _first_row(specs: list[Spec]) -> int:
    """Return the first row to score. A named start holds as many rows as the largest lag."""
    return max(spec.largest_lag * (spec.initialization not in ("auto", "before")) for spec in specs)


def _statistics(fits: _Fits, rivals: dict[Key, list[Spec]]) -> dict[str, float]:
    loglik = n_parameters = chi_square = 0.0
    n_obs = n_values = degrees = 0
    for key, specs in rivals.items():
        fitted, first_row = fits[key], _first_row(specs)
        scored = np.isfinite(fitted.arrays()[0])
        scored[:first_row] = scored[[row for spec in specs for row in spec.restarts]] = False
        loglik += fitted.log_densities[scored].sum()
        n_obs += int(scored.sum())
        parts = np.isfinite(fitted.targets()[scored]).sum(axis=1)
        n_values += int(np.maximum(parts - 1, 1).sum())  # the last part follows from the others
        n_parameters += fitted.fit.n_free
        if not isinstance(fitted, FittedFilter):  # vectors have no quantile residuals
            continue
        residuals = one_step_residuals(ModelForecast.in_sample(fitted), "quantile")[scored, 0]
        residuals = residuals[~np.isnan(residuals)]
        n_parameters += starting_degrees_of_freedom(fitted.model, *fitted.arrays(), first_row)
        periods = (season.period for spec in specs for season in spec.seasons)
        longest = int(max([*(spec.largest_lag for spec in specs), *periods]))
        lags = max(min(max(10, 2 * longest), len(residuals) // 5), 1)
        if np.isfinite(statistic := ljung_box(residuals, lags)):
            chi_square, degrees = chi_square + statistic, degrees + lags
    if not n_obs:
        raise ValueError("No observed row is left that every candidate can be scored on.")
    return {
        "loglik": loglik,
        "n_coefficients": n_parameters,
        **information_criteria(loglik, n_parameters, n_obs),
        "aicc": information_criteria(loglik, n_parameters, n_values)["aicc"],
        "autocorrelation_p_value": special.chdtrc(degrees, chi_square) if degrees else np.nan,
    }


def _check_comparable(fits: list[Estimated], first_row: int) -> None:
    """Warn if the likelihoods are not of one kind, or rest on a small part of the rows."""
    families: dict[str, list[str]] = {}
    has_zeros = any(0 in fitted.arrays()[0] for fitted in fits)
    for fitted in fits:
        if not isinstance(fitted, FittedFilter):
            families.setdefault(f"{fitted.model.family.name} rows", []).append("all parts")
            continue
        family = fitted.model.spec.family
        kind = "masses" if support_of(family).discrete else "densities"
        if family.support == "nonnegative" and has_zeros:
            kind = "a mass at zero and densities elsewhere"
        families.setdefault(kind, []).append(family.name)
    if len(families) > 1:
        kinds = (f"{kind} ({listing(dict.fromkeys(names))})" for kind, names in families.items())
        warn(
            f"The grid ranks {' against '.join(kinds)}, whose likelihoods cannot be compared. Rank "
            "each kind alone, or compare them by backtest, with criterion='crps'."
        )
    if 2 * first_row > (rows := max(fitted.end for fitted in fits)):
        warn(
            f"The largest lag leaves only {rows - first_row} of {rows} rows to score the models "
            "on. Leave the longest lags out of the grid."
        )
