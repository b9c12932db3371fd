"""Brings Polars and Arrow columns to pandas' own types, without altering a value."""

from typing import Any

import pandas as pd

from sktime_gas.extras import import_extra


def is_polars(table: Any) -> bool:
    """Tell whether this is a Polars frame, eager or lazy, without importing Polars."""
    return type(table).__module__.startswith("polars") and hasattr(table, "lazy")


def from_polars(table: Any, names: list[str]) -> pd.DataFrame:
    """Return these columns of a Polars table, backed by Arrow where it has their type."""
    import_extra("pyarrow", "polars")
    import polars

    columns = {}
    for column in table.lazy().select(names).collect().cast({polars.Date: polars.Datetime("ms")}):
        if str(column.dtype) in ("Int128", "UInt128", "Object"):
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
        else:
            columns[column.name] = pd.arrays.ArrowExtensionArray(column.to_arrow())
    return pd.DataFrame(columns)


def without_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with no column of an Arrow type. Integers with gaps stay integers."""
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype):
            table = table.copy(deep=False)
            table[name] = _converted(table[name]).set_axis(table.index)
    return table


def _converted(column: pd.Series) -> pd.Series:
    import pyarrow as pa

    values = pa.array(column)
    if pa.types.is_nested(values.type):
        raise TypeError(
            f"The column {column.name!r} has the type {values.type}, but must hold one value in "
            "each row. Unnest it, or convert it to text."
        )
    if pa.types.is_dictionary(values.type):  # pandas takes no unsigned codes from older Arrow
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type))
    if pa.types.is_integer(values.type):
        nullable = pd.UInt64Dtype() if values.type == pa.uint64() else pd.Int64Dtype()
        return values.to_pandas(types_mapper=lambda _: nullable)
    return values.to_pandas()
