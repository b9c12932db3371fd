"""Brings Polars and Arrow columns to pandas' own types, without altering a value."""

from typing import Any

import pandas as pd

from sktime_gas.extras import import_extra


def is_polars(table: Any) -> bool:
    """Tell whether this is a Polars frame, eager or lazy, without importing Polars."""
    return type(table).__module__.startswith("polars") and hasattr(table, "lazy")


def from_polars(column: Any) -> pd.Series:
    """Return a Polars column, backed by Arrow where it has that type."""
    import_extra("pyarrow", "polars")
    polars = import_extra("polars", "polars")
    if str(column.dtype) in ("Int128", "UInt128", "Object"):
        return pd.Series(column.to_list(), dtype=object)
    days = column.cast(polars.Datetime("ms")) if column.dtype == polars.Date else column
    return pd.Series(pd.arrays.ArrowExtensionArray(days.to_arrow()))


def without_arrow(column: pd.Series) -> pd.Series:
    """Return the column with no Arrow type. Integers with gaps stay integers."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    pa = import_extra("pyarrow", "parquet")
    values = pa.array(column)
    if pa.types.is_nested(values.type):
        raise TypeError(
            f"The column {column.name!r} has the type {values.type}, but must hold one value in "
            "each row. Unnest it, or convert it to text."
        )
    if pa.types.is_dictionary(values.type):  # pandas takes no unsigned codes from older Arrow
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type))
    nullable = {"i": pd.Int64Dtype(), "u": pd.UInt64Dtype()}.get(column.dtype.kind)
    return values.to_pandas(types_mapper=lambda _: nullable).set_axis(column.index)
