"""Point forecasts and their errors, in the type of y."""

import copy
from typing import Any

import pandas as pd
from sktime.datatypes import convert_to

from sktime_gas.adapters.inputs import FRAMES


def predict(self: Any, fh: Any = None, X: Any = None) -> Any:
    """Return the point forecast that `point` names.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon, optional
        The steps to return. By default, those last asked for.
    X : DataFrame, optional
        The regressors at every step up to the last.

    Returns
    -------
    Series or DataFrame
        Of the same type as the y last seen.
    """
    return _like_y(self, self._predict(fh, X))


def _like_y(forecaster: Any, table: pd.DataFrame) -> Any:
    """Give a frame the type of y. sktime's conversion takes as long as a forecast."""
    mtype, store = forecaster._y_metadata["mtype"], forecaster._converter_store_y
    if mtype == "pd.Series":
        return pd.Series(table.to_numpy()[:, 0], table.index, name=store.get("name"))
    if mtype in FRAMES:
        return table
    return convert_to(table, mtype, store=dict(store), store_behaviour="freeze")


def predict_residuals(self: Any, y: Any = None, X: Any = None) -> Any:
    """Return y minus its point forecast, which in the sample looks one step ahead.

    Parameters
    ----------
    y : Series or DataFrame, optional
        The outcomes, before or after the cutoff. By default, all rows up to the cutoff.
    X : DataFrame, optional
        The regressors for rows after the cutoff.

    Returns
    -------
    Series or DataFrame
        Of the same type as the training data.
    """
    panel, reader = self._panel, copy.copy(self)  # reading y records its type
    y, X = reader._read(y, X)
    y = panel.observations() if y is None else y
    request = self._request(pd.Index([]), False)
    errors = panel.errors(y, X, self._margins.point, request, self._broadcast())
    return _like_y(reader, errors)
