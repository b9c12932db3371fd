"""Brings pandas input to sorted, uniquely labelled floats, or says why it cannot."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.messages import listing


def show(label: Any) -> str:
    """Return a row's label as a person would write it."""
    if isinstance(label, tuple):
        return f"({', '.join(map(show, label))})"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def clean(data: Any, name: str) -> Any:
    """Return a Series or DataFrame cleaned; leave other containers to sktime."""
    if not is_plain_pandas(data):
        return data
    if not len(data):
        raise ValueError(f"{name} has no rows.")
    if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()]
        raise ValueError(f"{name} has repeated column names: {listing(repeated)}. Rename them.")
    return _as_floats(_in_time_order(_with_time_index(data, name), name), name)


def is_plain_pandas(data: Any) -> bool:
    """Tell whether this is a Series or a DataFrame, other than sktime's frames of Series."""
    if not isinstance(data, pd.DataFrame):
        return isinstance(data, pd.Series)
    return not (data.size and isinstance(data.iat[0, 0], pd.Series))


def as_frame(data: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Return a Series as a frame of one column."""
    return data.to_frame() if data.ndim == 1 else data


def _is_time(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) or labels.dtype.kind in "iu"


def _with_time_index(data: Any, name: str) -> Any:
    """Read years stored as floats as integers, and Python's dates as pandas' own."""
    index = data.index
    time = index.levels[-1] if index.nlevels > 1 else index
    if _is_time(time):
        return data
    time = pd.Index(time.to_numpy()).infer_objects()
    if time.inferred_type == "date":
        time = pd.to_datetime(time)
    elif time.dtype.kind == "f" and np.all(np.isfinite(time) & (time.to_numpy().round() == time)):
        time = time.astype(np.int64)
    if not _is_time(time):
        raise TypeError(
            f"The time index of {name} has type {time.dtype}, as in {time[:2].tolist()}, but must "
            "hold dates, periods or whole numbers. Convert text with pd.to_datetime(index, "
            "format=...), or number the rows with reset_index(drop=True)."
        )
    time = time.rename(index.names[-1])
    return data.set_axis(index.set_levels(time, level=-1) if index.nlevels > 1 else time)


def _in_time_order(data: Any, name: str) -> Any:
    index = data.index
    time = index.levels[-1] if index.nlevels > 1 else index
    absent = np.min(index.codes, axis=0) < 0 if index.nlevels > 1 else index.isna()
    if absent.any():
        raise ValueError(f"Row {absent.argmax()} of {name} has a missing label. Drop or label it.")
    if index.nlevels > 1:
        series = pd.factorize(np.ravel_multi_index(index.codes[:-1], index.levshape[:-1]))[0]
        rank = series * len(time) + time.argsort().argsort()[index.codes[-1]]
        if np.all(rank[1:] > rank[:-1]):
            return data
        order = rank.argsort(kind="stable")
    elif index.is_monotonic_increasing and index.is_unique:
        return data
    else:
        order = index.argsort()
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"{name} has repeated (duplicate) time labels: {listing(map(show, repeated))}. Keep "
            "one row for each, or combine them with groupby(level=...)."
        )
    return data.iloc[order]


def _as_floats(data: Any, name: str) -> Any:
    if isinstance(data, pd.Series):
        return _column_as_floats(data, name)
    if all(dtype == np.float64 for dtype in data.dtypes) and not np.isinf(data.to_numpy()).any():
        return data
    values = [_column_as_floats(column, f"{name}[{label!r}]") for label, column in data.items()]
    return pd.DataFrame(np.column_stack(values), data.index, data.columns)


def _column_as_floats(column: pd.Series, name: str) -> pd.Series:
    if column.dtype != np.float64:
        numbers = column
        if column.dtype.kind not in "biuf":
            readable = column.dtype.kind in "OU" and column.dtype != "category"
            numbers = pd.to_numeric(
                column if readable else column.astype(str) + "?", errors="coerce"
            )
            if (unread := (numbers.isna() & column.notna()).to_numpy()).any():
                row = int(unread.argmax())
                raise TypeError(
                    f"{name} must be numeric, but holds text or categorical values: "
                    f"{column.iloc[row]!r} at row {show(column.index[row])}. Convert it to numbers "
                    "(pd.to_numeric, or pd.get_dummies for a regressor), with NaN for gaps."
                )
        values = numbers.to_numpy(dtype=float, na_value=np.nan)
        column = pd.Series(values, column.index, name=column.name)
    if (endless := np.isinf(column.to_numpy())).any():
        raise ValueError(
            f"{name} is infinite at row {show(column.index[endless.argmax()])}. Replace inf with a "
            "finite value, or with NaN if it is missing."
        )
    return column
