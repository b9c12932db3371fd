"""sktime's three ways to update, under one set of rules."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.base._base import _format_moving_cutoff_predictions
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from sktime_gas.adapters.inputs import prepare, refuse_unlabelled
from sktime_gas.tables.cleaning import is_plain_pandas


def update(self: Any, y: Any, X: Any = None, update_params: bool = True) -> Any:
    """Merge new or revised rows by label, and move the cutoff to the last of them.

    If this fails, the forecaster stays as it was.

    Parameters
    ----------
    y : Series or DataFrame
        New rows, rows seen before, or both. In a panel, it may hold only some series, and new
        ones, which are fitted.
    X : DataFrame, optional
        The regressors for the new rows.
    update_params : bool, default=True
        Estimate again on all rows, starting from the current estimates. If False, keep the
        coefficients and filter from the first row that changed.

    Returns
    -------
    self
    """
    refuse_unlabelled(y)
    with self._all_or_nothing():
        return BaseForecaster.update(self, y, X, update_params)


def update_predict_single(
    self: Any, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
) -> Any:
    """Call `update`, then `predict`. If either fails, the forecaster stays as it was.

    Parameters
    ----------
    y, update_params
        As in `update`.
    fh : int, list or ForecastingHorizon, optional
        The steps to return, counted from the new cutoff.
    X : DataFrame, optional
        The regressors for the new rows, and at every step up to the last.

    Returns
    -------
    Series or DataFrame
        Of the same type as `y`.
    """
    with self._all_or_nothing():
        return self.update(y, X, update_params).predict(fh, X)


def update_predict(
    self: Any,
    y: Any,
    cv: Any = None,
    X: Any = None,
    update_params: bool = True,
    reset_forecaster: bool = True,
) -> Any:
    """Update with each window of y in turn, and forecast from its end.

    Parameters
    ----------
    y, update_params
        As in `update`.
    cv : sktime splitter, optional
        The windows and the horizon. By default each row is added in turn, with ``fh=1``. An empty
        window forecasts from the row before y's first.
    X : DataFrame, optional
        The regressors for the rows of y.
    reset_forecaster : bool, default=True
        Leave the forecaster as it was. If False, it keeps the updates, unless one fails.

    Returns
    -------
    Series or DataFrame
        Of the same type as `y` for a horizon of one step, and else with columns for each cutoff.
    """
    refuse_unlabelled(y)
    cv = check_cv(ExpandingWindowSplitter(initial_window=1) if cv is None else cv)
    panel, model, y = self._panel, copy.copy(self), prepare(y, "y")
    frame, X = model._read(y, X)
    y = y if is_plain_pandas(y) else frame
    if panel.counts_rows:
        X = _on_the_dates_of(frame, X)
    forecasts, cutoffs = [], []
    for window, _ in cv.split(y):
        if len(window):
            model.update(y.iloc[window], X, update_params)
        else:
            model._update(model._panel.rows_before(frame), None, update_params=False)
        forecasts.append(model.predict(cv.get_fh(), X))
        cutoffs.append(model.cutoff)
    table = _format_moving_cutoff_predictions(forecasts, cutoffs)
    if not reset_forecaster:
        self.__dict__ = vars(model)
    return table


def _on_the_dates_of(y: pd.DataFrame, X: pd.DataFrame | None) -> pd.DataFrame:
    """Return X with the rows of y, from which forecasts learn the coming trading days."""
    if X is None:
        return y.iloc[:, :0]
    time, times = X.index.get_level_values(-1), y.index.get_level_values(-1)
    return X[X.index.isin(y.index) | np.asarray((time < times.min()) | (time > times.max()))]
