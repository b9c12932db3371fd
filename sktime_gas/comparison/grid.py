"""The table that ranks the models of a grid."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid

from sktime_gas.auto import AutoGASForecaster
from sktime_gas.comparison import by_backtest, by_criterion
from sktime_gas.engine.messages import check_name, warn
from sktime_gas.forecaster import GASForecaster
from sktime_gas.multivariate import MultivariateGASForecaster

_Comparable = GASForecaster | AutoGASForecaster | MultivariateGASForecaster


def compare_models(
    forecaster: _Comparable,
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Sequence[Any]]],
    y: Any,
    X: Any = None,
    criterion: str = "bic",
    cv: Any = None,
) -> pd.DataFrame:
    """Fit every model of a grid, and rank them by an information criterion or by backtest.

    Each candidate is fitted as by its own ``fit``: to all of y, or to each fold's training rows.

    Parameters
    ----------
    forecaster : GASForecaster, AutoGASForecaster or MultivariateGASForecaster
        It supplies the arguments that the grid leaves out, and is left as it is. An
        `AutoGASForecaster` has no likelihood, so it needs ``criterion="crps"``.
    grid : dict of lists, or a list of them
        The values to try for each argument, as in scikit-learn's ``ParameterGrid``.
    y : Series or DataFrame
        One series or several. Their criteria are totals, and their backtest scores averages.
    X : DataFrame, optional
        The regressors. In a backtest they count as known in advance.
    criterion : {"bic", "aic", "aicc", "crps"}, default="bic"
        What to sort by. "crps" is the continuous ranked probability score of a backtest.
    cv : sktime splitter, optional
        The folds of that backtest. All the series of a panel are cut at the same dates. By default,
        up to 20 expanding windows spread over the second half of y, each forecast for a fortieth
        of y's rows, but for at least 1 and at most 12.

    Returns
    -------
    DataFrame
        A row for each candidate, best first, and those that failed last. The searched arguments
        come first, and ``note``, with any warnings or the error, comes last.

        A criterion gives ``loglik``, ``n_coefficients``, ``aic``, ``aicc``, ``bic`` and
        ``autocorrelation_p_value``, which is Ljung and Box's for the quantile residuals. Starting
        values that are fitted to the data count among the coefficients.

        A backtest gives ``crps``, then ``coverage_80`` and ``coverage_95``, the shares of outcomes
        in those central intervals, and ``diebold_mariano_p_value``. That is small where the gap to
        the best candidate is more than chance. A candidate that fails any fold has no scores.

    References
    ----------
    Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business & Economic
    Statistics 13(3), 253-263.

    Harvey, Leybourne and Newbold (1997). Testing the equality of prediction mean squared errors.
    International Journal of Forecasting 13(2), 281-291.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from sktime_gas import GASForecaster
    >>> model = GASForecaster("lognormal", time_varying_params="first")
    >>> grid = {"score_lags": [1, 2], "ar_lags": [1, 2]}
    >>> table = compare_models(model, grid, load_lynx())
    >>> table.loc[0, list(grid)].to_dict()
    {'score_lags': 2, 'ar_lags': 2}
    >>> compare_models(model, grid, load_lynx(), criterion="crps").loc[0, "ar_lags"]
    2
    """
    _check_request(forecaster, criterion, cv)
    given = forecaster.get_params(deep=False)
    grids = [grid] if isinstance(grid, Mapping) else grid
    arguments = [given | own for own in ParameterGrid(grid)]
    searched = list(dict.fromkeys(name for own in grids for name in own))
    for name in searched:
        check_name(f"argument of {type(forecaster).__name__} in grid:", name, given)
    y, X = copy.copy(forecaster)._read(y, X)
    if y is None:
        raise ValueError("compare_models needs y, the series to fit.")
    candidates = [_candidate(forecaster, own) for own in arguments]
    if criterion == "crps":
        statistics = by_backtest.STATISTICS
        rows = by_backtest.score(forecaster, candidates, y, X, cv)
    else:
        statistics, rows = by_criterion.STATISTICS, by_criterion.score(candidates, y, X)
    if rows and not any(criterion in row for row in rows):
        warn(f"No candidate could be scored. The first says: {rows[0]['note']}")
    tie_breaker = [-row.get("loglik", np.nan) for row in rows]
    order = np.lexsort([tie_breaker, [row.get(criterion, np.nan) for row in rows]])
    columns = {n: pd.Series([arguments[i][n] for i in order], dtype=object) for n in searched}
    columns |= {n: [rows[i].get(n, np.nan) for i in order] for n in [*statistics, "note"]}
    return pd.DataFrame(columns)


def _check_request(forecaster: Any, criterion: str, cv: Any) -> None:
    check_name("criterion", criterion, [*by_criterion.CRITERIA, "crps"])
    if not isinstance(forecaster, _Comparable):
        raise TypeError(
            "compare_models takes a GASForecaster, an AutoGASForecaster or a "
            f"MultivariateGASForecaster, not {forecaster!r}. "
            "Compare pipelines and other forecasters with sktime's ForecastingGridSearchCV."
        )
    if criterion != "crps" and isinstance(forecaster, AutoGASForecaster):
        raise TypeError(
            f"An AutoGASForecaster combines models, so it has no {criterion.upper()}. "
            "Compare its settings by backtest, with criterion='crps'."
        )
    if criterion != "crps" and cv is not None:
        raise ValueError(
            f"cv gives the folds of a backtest, which criterion={criterion!r} does not run. "
            "Pass criterion='crps', or leave cv out."
        )


def _candidate(template: Any, arguments: dict[str, Any]) -> Any:
    """Give every candidate the same random numbers, so that they do not decide the order."""
    seed = 0 if arguments["random_state"] is None else arguments["random_state"]
    return type(template)(**arguments | {"random_state": seed}).set_config(**template.get_config())
