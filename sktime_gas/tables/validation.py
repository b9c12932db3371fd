"""Brings pandas input to sorted, uniquely labelled floats, or says why it cannot."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.calendars.labels import format_label
from sktime_gas.engine.messages import listing, warn
from sktime_gas.tables.date_formats import are_dates
from sktime_gas.tables.dates import read_labels
from sktime_gas.tables.numbers import BOOLEANS, plain


def clean(data: Any, name: str, strict: bool = True) -> Any:
    """Return a Series or DataFrame cleaned. Other containers, and text in X, stay as they are.

    Unless it is `strict`, repeated labels and infinite values pass.
    """
    if not is_plain_pandas(data):
        return data
    if not len(data):
        raise ValueError(f"{name} has no rows.")
    if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()]
        raise ValueError(f"{name} has repeated column names: {listing(repeated)}. Rename them.")
    absent = np.min(data.index.codes, axis=0) < 0 if data.index.nlevels > 1 else data.index.isna()
    if absent.any():
        raise ValueError(f"Row {absent.argmax()} of {name} has a missing label. Drop or label it.")
    data = _in_time_order(_with_time_index(data, name), name, strict)
    return _as_floats(data, name, name, strict)


def is_plain_pandas(data: Any) -> bool:
    """Tell whether this is a Series or a DataFrame, other than sktime's frames of Series."""
    if not isinstance(data, pd.DataFrame):
        return isinstance(data, pd.Series)
    return not (data.size and isinstance(data.iat[0, 0], pd.Series))


def is_text(dtype: Any) -> bool:
    """Tell whether a column of this type may hold words."""
    return dtype.kind in "OU" and not isinstance(dtype, pd.PeriodDtype)


def as_frame(data: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Return a Series as a frame of one column."""
    if data.ndim == 2:
        return data
    if data.dtype != np.float64:
        return data.to_frame()
    columns = one_column(0 if data.name is None else data.name)
    return pd.DataFrame(data.to_numpy()[:, None], data.index, columns, copy=False)


def one_column(name: Any) -> pd.Index:
    """Return an index of one label. Building it anew takes a twentieth of a fit."""
    return _one_column(name).copy()


@functools.lru_cache(32, typed=True)
def _one_column(name: Any) -> pd.Index:
    return pd.Index([name])


def _with_time_index(data: Any, name: str) -> Any:
    """Read years stored as floats as integers, and dates of any other type as pandas' own."""
    index = data.index
    time = index.levels[-1] if index.nlevels > 1 else index
    if isinstance(time, pd.DatetimeIndex | pd.PeriodIndex):
        return data
    if index.nlevels > 1:
        _check_time_is_last(index, name)
    if time.dtype.kind in "iu":
        return data
    codes, distinct = pd.factorize(index.get_level_values(-1))
    labels, readable = read_labels(distinct, f"The time index of {name}")
    if not readable.all():
        raise TypeError(
            f"The time index of {name} has {distinct[~readable][:2].tolist()}, but must hold "
            "dates, periods or whole numbers. Convert text with pd.to_datetime(index, "
            "format=...), or number the rows with reset_index(drop=True)."
        )
    time = labels[codes].rename(index.names[-1])
    keys = map(index.get_level_values, range(index.nlevels - 1))
    return data.set_axis(pd.MultiIndex.from_arrays([*keys, time]) if index.nlevels > 1 else time)


def _check_time_is_last(index: pd.MultiIndex, name: str) -> None:
    """Notice dates on an earlier level, while the last holds something like a shop's number."""
    last, numbered = index.levels[-1], index.levels[-1].dtype.kind in "iuf"
    for position, level in enumerate(index.levels[:-1]):
        if _looks_like_dates(level, numbered) and not _looks_like_dates(last, False):
            message = (
                f"{name} has dates on level {position} of its index, but time must be the last "
                f"level. Move it there, as in {name}.swaplevel({position}, -1), or use from_table."
            )
            # A series for each day, of its hours, is a panel too.
            steps = numbered and len(last) >= 12 and last.max() - last.min() == len(last) - 1
            if not steps and (not numbered or len(last) < len(level)):
                raise ValueError(message)
            warn(f"{message} As it is, each date is a series.")


def _looks_like_dates(values: pd.Index, iso_only: bool) -> bool:
    """Tell whether these are dates; if `iso_only`, in no format that a product's code may have."""
    if not is_text(values.dtype):
        return values.dtype.kind == "M" or isinstance(values, pd.PeriodIndex)
    sample = [str(value) for value in values[:5]]
    shape = r"\d{4}-\d\d-\d\d" if iso_only else r".*\D"
    return all(re.match(shape, text) for text in sample) and bool(are_dates(sample).all())


def _in_time_order(data: Any, name: str, strict: bool) -> Any:
    index = data.index
    if index.nlevels > 1:
        time = index.levels[-1]
        series = pd.factorize(np.ravel_multi_index(index.codes[:-1], index.levshape[:-1]))[0]
        rank = series * len(time) + time.argsort().argsort()[index.codes[-1]]
        if np.all(rank[1:] > rank[:-1]):
            return data
        order = rank.argsort(kind="stable")
    elif index.is_monotonic_increasing and index.is_unique:
        return data
    else:
        order = index.argsort()
    if strict and not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"{name} has repeated (duplicate) time labels: {listing(map(format_label, repeated))}. "
            "Keep one row for each, or combine them with groupby(level=...). If the rows belong to "
            "several series, read the table with from_table."
        )
    return data.iloc[order]


def _as_floats(data: Any, name: str, label: str, strict: bool) -> Any:
    if isinstance(data, pd.Series):
        return (
            data if name == "X" and is_text(data.dtype) else column_as_floats(data, label, strict)
        )
    if all(dtype == np.float64 for dtype in data.dtypes) and not np.isinf(data.to_numpy()).any():
        return data
    columns = [
        _as_floats(column, name, f"{name}[{own!r}]", strict).array for own, column in data.items()
    ]
    return pd.DataFrame(dict(enumerate(columns)), data.index).set_axis(data.columns, axis=1)


def as_numbers(column: pd.Series) -> pd.Series:
    """Return the numbers that a column of text spells plainly, and NaN for its other cells."""
    text = column.astype(object).map(lambda value: BOOLEANS.get(plain(value), value))
    return pd.to_numeric(text, errors="coerce")


def column_as_floats(column: pd.Series, name: str, strict: bool = True) -> pd.Series:
    """Return a column of numbers, or of text that spells them plainly, as floats."""
    numbers = column
    if column.dtype.kind not in "biuf":
        readable = column.dtype.kind in "OU" and column.dtype != "category"
        numbers = as_numbers(column)
        if len(unread := column[column.notna() & ~(numbers.notna() & readable)]):
            raise TypeError(
                f"{name} must be numeric, but holds text or categorical values: {unread.iloc[0]!r} "
                f"at row {format_label(unread.index[0])}. Use NaN for gaps; from_table reads "
                "'1,234.50' and the like. If a regressor holds words, give it the type 'category'."
            )
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    if strict and (infinite := np.isinf(values)).any():
        row = format_label(column.index[infinite.argmax()])
        raise ValueError(f"{name} is infinite at row {row}. Replace inf with a number or NaN.")
    return column if column.dtype == float else pd.Series(values, column.index, name=column.name)
