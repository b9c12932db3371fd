"""Ranks the models of a grid by an information criterion."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.model_selection import ParameterGrid

from sktime_gas.engine.distributions.base import support_of
from sktime_gas.engine.estimation.criteria import information_criteria, starting_degrees_of_freedom
from sktime_gas.engine.forecasting.fitted_filter import FittedFilter
from sktime_gas.engine.forecasting.residuals import one_step_residuals
from sktime_gas.engine.jit.step import LOG_DENSITY
from sktime_gas.engine.messages import Attempt, attempt, check_name, listing, warn
from sktime_gas.forecaster import GASForecaster
from sktime_gas.panel.layout import Key
from sktime_gas.panel.progress import progress
from sktime_gas.reports.diagnostics import ljung_box

_CRITERIA = ["aic", "aicc", "bic"]
_STATISTICS = ["loglik", "n_coefficients", *_CRITERIA, "autocorrelation_p_value"]
_Fits = dict[Key, FittedFilter]


def compare_models(
    forecaster: GASForecaster,
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Sequence[Any]]],
    y: Any,
    X: Any = None,
    criterion: str = "bic",
) -> pd.DataFrame:
    """Fit every model of a grid, and rank them by an information criterion.

    Each candidate is fitted as by its own ``fit(y, X)``. All are then scored on the same rows:
    those after the largest lag of any, since a model holds as many rows at its starting values.

    Parameters
    ----------
    forecaster : GASForecaster
        It supplies the arguments that the grid leaves out, and is left as it is.
    grid : dict of lists, or a list of them
        The values to try for each argument, as in scikit-learn's ``ParameterGrid``.
    y : Series or DataFrame
        The series. For several, each has its own coefficients, and the statistics are totals.
    X : DataFrame, optional
        The regressors.
    criterion : {"bic", "aic", "aicc"}, default="bic"
        What to sort by.

    Returns
    -------
    DataFrame
        A row for each candidate, best first, and those that failed last. The searched arguments are
        followed by ``loglik``, ``n_coefficients``, ``aic``, ``aicc``, ``bic``,
        ``autocorrelation_p_value`` and ``note``. The number of coefficients includes the effective
        degrees of freedom of any starting values that are fitted to the data. The p-value is
        Ljung and Box's, for the quantile residuals. The note has any warnings, or the error.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from sktime_gas import GASForecaster
    >>> model = GASForecaster("lognormal", time_varying_params="first")
    >>> grid = {"score_lags": [1, 2], "ar_lags": [1, 2]}
    >>> table = compare_models(model, grid, load_lynx())
    >>> table.loc[0, list(grid)].to_dict()
    {'score_lags': 2, 'ar_lags': 2}
    """
    if not isinstance(forecaster, GASForecaster):
        raise TypeError(
            f"compare_models needs the likelihood of a GASForecaster, not {forecaster!r}. Compare "
            "pipelines and other forecasters by backtest, with sktime's ForecastingGridSearchCV."
        )
    check_name("criterion", criterion, _CRITERIA)
    given, candidates = forecaster.get_params(deep=False), list(ParameterGrid(grid))
    searched = list(
        dict.fromkeys(n for own in ([grid] if isinstance(grid, Mapping) else grid) for n in own)
    )
    for name in searched:
        check_name("argument of GASForecaster in grid:", name, given)
    y, X = copy.copy(forecaster)._read(y, X)
    if y is None:
        raise ValueError("compare_models needs y, the series to fit.")
    shared, attempts = dict[Any, Any](), []
    with progress(len(candidates), "Comparing", "models") as advance:
        for arguments in candidates:
            attempts.append(attempt(_fit, forecaster, given | arguments, y, X, shared))
            advance(1)
    scores = _score(attempts)
    order = np.lexsort(
        [
            [-row.get("loglik", np.nan) for row in scores],
            [row.get(criterion, np.nan) for row in scores],
        ]
    )
    columns = {
        n: pd.Series([(given | candidates[i])[n] for i in order], dtype=object) for n in searched
    }
    columns |= {n: [scores[i].get(n, np.nan) for i in order] for n in [*_STATISTICS, "note"]}
    return pd.DataFrame(columns)


def _fit(
    template: GASForecaster,
    arguments: dict[str, Any],
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    shared: dict[Any, Any],
) -> _Fits:
    """Fit one candidate. The seed is that of the residuals of counts."""
    if arguments["random_state"] is None:
        arguments["random_state"] = 0
    candidate = type(template)(**arguments)
    candidate.set_config(**template.get_config())._shared_fits = shared
    candidate._fit_series(y, X, None)
    return {key: series.fitted for key, series in candidate._fitted_panel.series.items()}


def _score(attempts: list[Attempt]) -> list[dict[str, Any]]:
    """Return each candidate's statistics and note, on the series and rows that all of them fit."""
    fitted = [tried.result for tried in attempts if tried.error is None]
    keys = [key for key in (fitted[0] if fitted else ()) if all(key in own for own in fitted)]
    specs = [own[key].fit.model.spec for own in fitted for key in keys]
    first_row = max((s.largest_lag for s in specs if s.initialization != 'auto'), default=0)
    periods = (season.period for spec in specs for season in spec.seasons)
    lags = max(10, 2 * int(max([0, *(s.largest_lag for s in specs), *periods])))
    rows = []
    for result, error, messages in attempts:
        statistics = None
        if error is None:
            statistics, error, _ = attempt(_statistics, [result[k] for k in keys], first_row, lags)
        notes = [message.partition(" Model: ")[0] for message in messages]
        rows.append((statistics or {}) | {"note": " ".join([*notes, *[str(error)] * bool(error)])})
    if any("loglik" in row for row in rows):
        _check_comparable([own[key] for own in fitted for key in keys], first_row)
    elif rows:
        warn(f"No candidate could be scored. The first says: {rows[0]['note']}")
    return rows


def _statistics(fits: list[FittedFilter], first_row: int, lags: int) -> dict[str, float]:
    loglik = n_parameters = chi_square = 0.0
    n_obs = degrees = 0
    for fitted in fits:
        residuals = one_step_residuals(fitted, "quantile")[first_row:, 0]
        residuals = residuals[~np.isnan(residuals)]
        loglik += fitted.tape()[first_row:, LOG_DENSITY].sum()
        n_obs += int(np.isfinite(fitted.arrays(first_row)[0]).sum())
        n_parameters += fitted.fit.n_free
        n_parameters += starting_degrees_of_freedom(fitted.fit.model, *fitted.arrays(), first_row)
        own_lags = max(min(lags, len(residuals) // 5), 1)
        if np.isfinite(statistic := ljung_box(residuals, own_lags)):
            chi_square, degrees = chi_square + statistic, degrees + own_lags
    if not n_obs:
        raise ValueError("No observed row is left that every candidate can be scored on.")
    return {
        "loglik": loglik,
        "n_coefficients": n_parameters,
        **information_criteria(loglik, n_parameters, n_obs),
        "autocorrelation_p_value": special.chdtrc(degrees, chi_square) if degrees else np.nan,
    }


def _check_comparable(fits: list[FittedFilter], first_row: int) -> None:
    """Warn if the likelihoods are not of one kind, or rest on a small part of the rows."""
    families: dict[str, list[str]] = {}
    has_zeros = any(0 in fitted.arrays()[0] for fitted in fits)
    for fitted in fits:
        family = fitted.fit.model.spec.family
        kind = "masses" if support_of(family).discrete else "densities"
        if family.support == "nonnegative" and has_zeros:
            kind = "a mass at zero and densities elsewhere"
        families.setdefault(kind, []).append(family.name)
    if len(families) > 1:
        kinds = (f"{kind} ({listing(dict.fromkeys(names))})" for kind, names in families.items())
        warn(
            f"The grid ranks {' against '.join(kinds)}, whose likelihoods cannot be compared. Rank "
            "each kind alone, or compare them by the CRPS of a backtest."
        )
    if 2 * first_row > (rows := max(fitted.end for fitted in fits)):
        warn(
            f"The largest lag leaves only {rows - first_row} of {rows} rows to score the models "
            "on. Leave the longest lags out of the grid."
        )
