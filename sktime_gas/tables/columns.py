"""Selects the time, target, key and regressor columns of a long table, and drops empty rows."""

import difflib
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Mask
from sktime_gas.engine.messages import listing
from sktime_gas.tables.arrow import from_polars, is_polars, without_arrow
from sktime_gas.tables.date_parts import join_parts
from sktime_gas.tables.numbers import is_blank, plain, unaccented
from sktime_gas.tables.regressors import columns_like, find_column
from sktime_gas.tables.validation import is_text

_NO_BREAK_SPACES = str.maketrans("\xa0\u2007\u202f", "   ")
_TOTAL_WORDS = {"total", "totals", "subtotal", "sum", "totale", "totaal"}
_TOTAL_WORDS |= {"summe", "gesamt", "gesamtergebnis"}


class Columns(NamedTuple):
    """The column names that the caller gave for each role."""

    time: Any  # the name of the one column that `select` returns
    times: list[Any]  # that column, or those that it is split over
    targets: list[Any]
    keys: list[Any]
    regressors: list[Any]

    @classmethod
    def named(cls, time: Any, target: Any, keys: Any, regressors: Any) -> "Columns":
        """Take one name or several for each role."""
        times, *others = map(_as_list, (time, target, keys, regressors))
        columns = cls(times[0] if len(times) == 1 else "-".join(map(str, times)), times, *others)
        if not columns.times or not columns.targets:
            raise ValueError("time and target must each name a column.")
        if twice := [name for name in columns.names if columns.names.count(name) > 1]:
            raise ValueError(
                f"The column {twice[0]!r} is named twice among time, target, keys and regressors."
            )
        return columns

    @property
    def names(self) -> list[Any]:
        """The keys, the time, the targets and the regressors."""
        return [*self.keys, *self.times, *self.targets, *self.regressors]

    def find(self, present: list[Any]) -> list[Any]:
        """Return the table's own spelling of each name."""
        found = []
        for name in self.names:
            if not (alike := columns_like(name, present)):
                raise self.not_among(present)
            position = find_column(name, present)
            if position is None or present.count(present[position]) > 1:
                raise ValueError(
                    f"The table has several columns named {name!r}: {listing(map(repr, alike))}. "
                    "Rename them."
                )
            if present[position] in found:
                raise ValueError(f"The column {present[position]!r} is named twice.")
            found.append(present[position])
        return found

    def not_among(self, present: list[Any]) -> ValueError:
        """Return the error for the first name that the table lacks."""
        missing = [name for name in self.names if not columns_like(name, present)]
        near = difflib.get_close_matches(str(missing[0]), list(map(str, present)), 1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        if not near and missing == self.names:
            hint = " Check that it has a header, and its separator (sep) and first line (skiprows)."
        known = listing((f"{name!r:.60}" for name in present), 20)
        return ValueError(f"The table has no column {missing[0]!r}, but {known}.{hint}")

    def select(self, table: Any) -> pd.DataFrame:
        """Return these columns of a pandas or Polars table, without its empty rows."""
        if is_polars(table):
            table = from_polars(table, self.find(table.collect_schema().names()))
        if not isinstance(table, pd.DataFrame):
            raise TypeError(
                f"table must be a path, or a pandas or Polars DataFrame, not {type(table)}. A Dask "
                "table goes to forecast_table."
            )
        levels = [n for n in table.index.names if n is not None and n not in table.columns]
        if levels := [n for n in levels if columns_like(n, self.names)]:
            table = table.reset_index(levels)
        table = table[self.find(list(table.columns))].set_axis(self.names, axis=1)
        table = without_arrow(table)
        if len(self.times) > 1:
            table[self.time] = join_parts(table, self.times)
        empty = blanks(table[self.time]) & ~self.observed(table)
        return table[~empty] if empty.any() else table

    def observed(self, table: pd.DataFrame) -> Mask:
        """Return the rows that have a target."""
        return ~np.all([blanks(table[name]) for name in self.targets], axis=0)


def _as_list(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [] if names is None else [names]


def says_total(cell: Any) -> bool:
    """Tell whether this text labels a sum of other rows."""
    return bool(_TOTAL_WORDS & set(re.findall(r"\w+", plain(cell))))


def blanks(column: pd.Series) -> Mask:
    """Return the cells that are missing, or say that they are."""
    if not is_text(column.dtype):
        return column.isna().to_numpy()
    codes, distinct = pd.factorize(column)
    return np.array([*map(is_blank, distinct), True])[codes]


def factorize_keys(column: pd.Series) -> tuple[Any, pd.Index]:
    """Return a column of keys as codes, with -1 for none, and its sorted labels.

    Text loses its outer spaces, and its no-break spaces become plain. Whole numbers that an empty
    row made floats are whole again.
    """
    codes, distinct = pd.factorize(column)
    labels = pd.Index(list(map(_normalize_key, distinct)), tupleize_cols=False)
    merged, labels = pd.factorize(labels, sort=True)
    return np.append(merged, -1)[codes], labels


def fold_key(key: Any) -> str:
    """Return a key without case, accents, spaces or punctuation, but keep 1-11 from 11-1."""
    text = re.sub(r"(?<=\d)[\W_]+(?=\d)|^-(?=\d)", "~", unaccented(_normalize_key(key)))
    return "".join(c for c in text if unicodedata.category(c)[0] not in "PZC")


def _normalize_key(key: Any) -> Any:
    if isinstance(key, str):
        return key.translate(_NO_BREAK_SPACES).strip() if plain(key) else None
    whole = isinstance(key, float | np.floating) and key.is_integer() and -(2**63) < key < 2**63
    return int(key) if whole else key
