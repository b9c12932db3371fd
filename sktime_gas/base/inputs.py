"""The containers that sktime's forecasters take, and those that people pass by mistake."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from sktime_gas.engine.limits import MAX_HORIZON, check_limit
from sktime_gas.engine.messages import warn
from sktime_gas.tables.dates import read_labels
from sktime_gas.tables.numbers import is_number
from sktime_gas.tables.regressors import count_words, holds_words
from sktime_gas.tables.validation import as_numbers, clean, is_plain_pandas, is_text

FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_USE_FROM_TABLE = "y, X = sktime_gas.from_table(table, time=..., target=..., keys=...)"


def prepare(data: Any, name: str, skips: bool = False) -> Any:
    """Return y or X as cleaned pandas data, or in a container that sktime converts.

    If a series that fails `skips`, a bad row of a panel is left for its own series to refuse.
    """
    if _is_list_of_numbers(data):
        data = pd.Series(data, dtype=float)
    elif isinstance(data, dict | list | tuple) and data and not _is_list_of_frames(data):
        raise TypeError(
            f"{name} has the type {type(data).__name__}, but is no list of numbers. Give a "
            f"pd.Series, or make a table and read it: {_USE_FROM_TABLE}."
        )
    if _is_bare_polars(data):
        if not hasattr(data, "columns"):
            data = pd.Series(data.to_numpy(), name=data.name or None)
        elif all(dtype.is_numeric() for dtype in data.dtypes) and hasattr(data, "to_numpy"):
            data = pd.DataFrame(data.to_numpy(), columns=data.columns)
        else:
            raise TypeError(f"{name} is a Polars table. Read it first: {_USE_FROM_TABLE}.")
    if name == "y" and isinstance(data, pd.DataFrame) and is_plain_pandas(data):
        _check_not_long(data)
    is_panel = is_plain_pandas(data) and (data.index.nlevels > 1 or data.shape[1:] > (1,))
    if skips and is_panel:
        return clean(_with_misprints_as_inf(data), name, strict=False)
    return clean(data, name)


def _with_misprints_as_inf(data: pd.Series | pd.DataFrame) -> Any:
    """Return columns of numbers with inf for any text among them."""

    def read(column: pd.Series) -> pd.Series:
        if not is_text(column.dtype) or holds_words(
            count_words(column), column.dtype == "category"
        ):
            return column
        numbers = as_numbers(column)
        return numbers.mask(numbers.isna() & column.notna(), np.inf)

    if data.ndim == 1:
        return read(data)
    return data.apply(read) if any(map(is_text, data.dtypes)) else data


def _is_bare_polars(data: Any) -> bool:
    """Tell whether this is from Polars, without the marks by which sktime finds its index."""
    return type(data).__module__.startswith("polars") and not any(
        column.startswith("__index__") for column in getattr(data, "columns", ())
    )


def _is_list_of_numbers(data: Any) -> bool:
    filled = isinstance(data, list | tuple) and len(data) > 0
    return filled and all(isinstance(value, Real | None) for value in data)


def _is_list_of_frames(data: Any) -> bool:
    return isinstance(data, list) and isinstance(data[0], pd.DataFrame)


def read_horizon(fh: Any) -> ForecastingHorizon:
    """Return fh as sktime's class. Dates may be text, and a huge count is refused unbuilt."""
    if isinstance(fh, ForecastingHorizon) and len(fh):
        return fh
    if isinstance(fh, int | np.integer | range):
        size = len(fh) if isinstance(fh, range) else int(fh)
        check_limit("The number of steps in fh", size, MAX_HORIZON, "Shorten fh.")
    listed = [fh] if isinstance(fh, str) else fh
    if isinstance(listed, list | pd.Index) and len(listed) and isinstance(listed[0], str):
        labels, readable = read_labels(pd.Index(listed), "fh")
        fh = labels if readable.all() and labels.dtype.kind == "M" else fh
    return check_fh(fh)


def _check_not_long(y: pd.DataFrame) -> None:
    """Notice keys or times among the columns, each of which would count as a series."""
    if y.shape[1] < 2 or y.index.nlevels > 1 or y.index.dtype.kind not in "iu":
        return
    for label, column in y.items():
        message = (
            f"y looks like a long table, with times or keys in the column {label!r}, but each "
            f"column of y is a series to forecast. Read it first: {_USE_FROM_TABLE}."
        )
        if _holds_labels(column):
            raise TypeError(message)
        if column.dtype.kind in "iu" and len(y) > 20 and _counts_up(column):
            return warn(message)


def _holds_labels(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return False
    sample = column.dropna().head(20)
    return 2 * sum(map(is_number, sample)) < len(sample)


def _counts_up(column: pd.Series) -> bool:
    """Tell whether a column numbers the periods, within each series or across them."""
    steps = np.diff(column.to_numpy(dtype=float, na_value=np.nan))
    rises = np.flatnonzero(steps)
    evenly = len(rises) > 5 and np.all(steps[rises] == 1) and np.ptp(np.diff(rises)) == 0
    return bool(evenly or np.mean(steps == 1) > 0.9)


def refuse_unlabelled(y: Any) -> None:
    """Refuse rows for an update that do not say where they belong."""
    if (isinstance(y, np.ndarray) or _is_list_of_numbers(y) or _is_bare_polars(y)) and len(y):
        raise TypeError(
            "update merges rows by label, and an array has none. Pass a Series, such as "
            "pd.Series(values, index=range(n, n + len(values))) after fitting n rows."
        )


def on_the_dates_of(y: pd.DataFrame, X: pd.DataFrame | None) -> pd.DataFrame:
    """Return X with the rows of y, from which forecasts learn the coming trading days."""
    if X is None:
        return y.iloc[:, :0]
    time, times = X.index.get_level_values(-1), y.index.get_level_values(-1)
    return X[X.index.isin(y.index) | np.asarray((time < times.min()) | (time > times.max()))]
