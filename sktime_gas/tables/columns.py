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

_CHECK_HEADER = "Check that it has a header, and that the separator is a tab or one of , ; |."
_NO_BREAK_SPACES = str.maketrans("\xa0\u2007\u202f", "   ")
_TOTAL = re.compile(r"\b(totals?|subtotal|sum|totale|totaal|summe|gesamt|gesamtergebnis)\b")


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
        return columns

    @property
    def names(self) -> list[Any]:
        """The keys, the time, the targets and the regressors."""
        return [*self.keys, *self.times, *self.targets, *self.regressors]

    def likeness(self, row: list[Any]) -> float:
        """Rate a row as the header: infinite if it has every name, else by names and then cells."""
        found = sum(bool(columns_like(name, row)) for name in self.names)
        return np.inf if found == len(self.names) else found + 1 - 1 / (1 + sum(map(bool, row)))

    def find(self, present: list[Any]) -> list[Any]:
        """Return the table's own spelling of each name."""
        found = []
        for name in self.names:
            if not (alike := columns_like(name, present)):
                known = listing((f"{other!r:.60}" for other in present), 20) or "none"
                near = difflib.get_close_matches(str(name), list(map(str, present)), 1)
                hint = f"Did you mean {near[0]!r}?" if near else _CHECK_HEADER
                raise ValueError(f"The table has no column {name!r}, but {known}. {hint}")
            position = find_column(name, present)
            if position is None or present.count(present[position]) > 1:
                several = f"several columns named {name!r}: {listing(map(repr, alike))}"
                raise ValueError(f"The table has {several}. Rename them.")
            found.append(present[position])
        if twice := [name for name in found if found.count(name) > 1]:
            raise ValueError(f"The column {twice[0]!r} is named twice. Give it one role.")
        return found

    def select(self, table: Any) -> pd.DataFrame:
        """Return these columns of a pandas or Polars table, without its empty rows."""
        if is_polars(table):
            table = table.lazy().select(self.find(table.collect_schema().names())).collect()
            table = pd.DataFrame({column.name: from_polars(column) for column in table})
        if not isinstance(table, pd.DataFrame):
            kinds = "a path, or a pandas or Polars DataFrame (or a Dask one, for forecast_table)"
            raise TypeError(f"table must be {kinds}, not {type(table)}.")
        levels = [n for n in table.index.names if n is not None and n not in table.columns]
        if levels := [n for n in levels if columns_like(n, self.names)]:
            table = table.reset_index(levels)
        found = zip(self.names, self.find(list(table.columns)), strict=True)
        table = pd.DataFrame({name: without_arrow(table[own]) for name, own in found}, copy=False)
        table[self.time] = self.time_of(table)
        empty = blanks(table[self.time]) & ~self.observed(table)
        return table[~empty] if empty.any() else table

    def time_of(self, table: pd.DataFrame) -> pd.Series:
        """Return the column of times, joined from its parts if it has several."""
        return table[self.time] if len(self.times) == 1 else join_parts(table, self.times)

    def observed(self, table: pd.DataFrame) -> Mask:
        """Return the rows that have a target."""
        return ~np.all([blanks(table[name]) for name in self.targets], axis=0)


def _as_list(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [] if names is None else [names]


def says_total(cell: Any) -> bool:
    """Tell whether this text labels a sum of other rows."""
    return bool(_TOTAL.search(plain(cell)))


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
