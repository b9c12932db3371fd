"""Reads the argument `holidays`: a code of the holidays library, dates, or dates with names."""

import difflib
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.engine.messages import listing
from sktime_gas.extras import import_extra
from sktime_gas.tables.dates import read_labels

_YEARS = range(1900, 2101)


def read_holidays(given: Any) -> tuple[Holidays | None, bool]:
    """Return the holidays, if any, and whether they are the days on which an exchange is shut."""
    if given is None:
        return None, False
    if isinstance(given, str):
        return _of_code(given.strip())
    if isinstance(given, Mapping) and hasattr(given, "years"):  # the library fills it on demand
        return _of_library(given), hasattr(given, "market")
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and given.index.dtype.kind == "i":
        given = given.to_frame()
    if isinstance(given, pd.Series | pd.DataFrame):
        table = pd.DataFrame(given)
        return _of_table(table if table.index.dtype.kind == "i" else table.reset_index()), False
    if hasattr(given, "to_pandas"):
        return read_holidays(given.to_pandas())
    if not np.iterable(given):
        raise TypeError(
            f"holidays must be a code such as 'US', a list of dates, or a table of dates and "
            f"names, not {given!r}."
        )
    return _of_table(pd.DataFrame(list(given))), False


def _of_table(table: pd.DataFrame) -> Holidays | None:
    """Take the first column that holds dates, and the first other one of text as their names."""
    if not len(table):
        return None
    columns = [table.iloc[:, j] for j in range(table.shape[1])]
    read = [_dates_in(column) for column in columns]
    best = int(np.argmax([dates.notna().sum() for dates in read]))
    if read[best].hasnans:
        row = int(read[best].isna().argmax())
        raise ValueError(
            f"holidays has {columns[best].iloc[row]!r} at position {row}, which is not a date. "
            "Give dates such as '2024-12-25', or one code of the holidays library as a string."
        )
    others = (c for c, dates in zip(columns, read, strict=True) if dates.isna().all())
    names = next((c for c in others if not pd.api.types.is_numeric_dtype(c)), None)
    # Without names, the same date in each year is taken for the same holiday.
    labels = (
        read[best].strftime("%m-%d")
        if names is None
        else names.astype(str).str.strip().str.casefold()
    )
    return _sorted(read[best].to_numpy().astype("M8[D]"), list(labels))


def _dates_in(column: pd.Series) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(column)
    labels, readable = read_labels(pd.Index(distinct), "holidays")
    dates = np.full(len(distinct) + 1, np.datetime64("NaT", "s"))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        dates[:-1][readable] = labels.tz_localize(None).to_numpy()
    return pd.DatetimeIndex(dates[codes])


def _sorted(dates: Any, names: list[str]) -> Holidays:
    days, first = np.unique(dates.astype(np.int64), return_index=True)
    distinct, kinds = np.unique(np.array(names, dtype=str)[first], return_inverse=True)
    return Holidays(days, kinds, tuple(distinct.tolist()))


@functools.lru_cache(16)
def _of_code(code: str) -> tuple[Holidays, bool]:
    library = import_extra("holidays", "holidays")
    registry = import_extra("holidays.registry", "holidays")
    entries = [*registry.COUNTRIES.values(), *registry.FINANCIAL.values()]
    known = {name.upper(): name for names in entries for name in names}
    entity, _, region = code.partition("-")
    if entity.upper() not in known:
        entity, region = (*re.split(r"[_/ .]", code, maxsplit=1), "")[:2]
    if entity.upper() not in known:
        near = difflib.get_close_matches(code.upper().replace(" ", ""), known, n=5, cutoff=0.5)
        choices = listing(known[name] for name in near or ["US"])
        raise ValueError(
            f"Unknown holidays code {code!r}. Near ones are: {choices}. "
            "Give a country ('US'), a region ('DE-BY'), an exchange ('NYSE') or a list of dates."
        )
    calendar = getattr(library, known[entity.upper()])
    regions = {
        name.upper(): name for name in (*calendar.subdivisions, *calendar.subdivisions_aliases)
    }
    if region and region.upper() not in regions:
        near = difflib.get_close_matches(region.upper(), regions, n=5, cutoff=0.0)
        choices = listing(f"{entity}-{regions[name]}" for name in near) or entity
        raise ValueError(f"Unknown holidays code {code!r}. Near ones are: {choices}.")
    own = calendar(subdiv=regions.get(region.upper()), language="en_US")
    return _of_library(own), hasattr(own, "market")


def _of_library(calendar: Any) -> Holidays:
    calendar = calendar.copy()
    for year in _YEARS:
        calendar.get(f"{year}-01-01")
    return _sorted(np.array(list(calendar), "M8[D]"), list(calendar.values()))
