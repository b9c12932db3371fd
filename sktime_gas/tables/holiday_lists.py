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
_KINDS = "one code such as 'US', 'DE-BY' or 'NYSE', a list of dates, or a table of dates and names"


def read_holidays(given: Any) -> tuple[Holidays | None, bool]:
    """Return the holidays, if any, and whether they are the days on which an exchange is shut."""
    if given is None:
        return None, False
    if isinstance(given, str):
        return _of_code(given.strip())
    if isinstance(given, Mapping) and hasattr(given, "years"):  # the library fills it on demand
        return _of_library(given), hasattr(given, "market")
    if hasattr(given, "to_pandas"):
        given = given.to_pandas()
    if not np.iterable(given):
        raise TypeError(f"holidays must be {_KINDS}, not {given!r}.")
    given = pd.Series(given) if isinstance(given, Mapping) else given
    table = pd.DataFrame(given if isinstance(given, pd.Series | pd.DataFrame) else list(given))
    table = table if table.index.dtype.kind == "i" else table.reset_index()
    return _of_table(table) if len(table) else None, False


def _of_table(table: pd.DataFrame) -> Holidays:
    """Take the first column that holds dates, and the first other one of text as their names."""
    columns = [column for _, column in table.items()]
    read = [_dates_in(column) for column in columns]
    best = int(np.argmax([dates.notna().sum() for dates in read]))
    if read[best].hasnans:
        row = int(read[best].isna().argmax())
        problem = f"{columns[best].iloc[row]!r} at position {row}, which is not a date"
        raise ValueError(f"holidays has {problem}. Give {_KINDS}.")
    others = (c for c, dates in zip(columns, read, strict=True) if dates.isna().all())
    names = next((c for c in others if not pd.api.types.is_numeric_dtype(c)), None)
    if names is None:  # the same date in each year is taken for the same holiday
        names = read[best].strftime("%m-%d")
    return _sorted(
        read[best].to_numpy().astype("M8[D]"), [str(name).strip().casefold() for name in names]
    )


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
    entity, region = (*re.split("[-_/ .]", code, maxsplit=1), "")[:2]
    calendar = getattr(library, _spelt(entity, [n for names in entries for n in names], code, ""))
    regions = [*calendar.subdivisions, *calendar.subdivisions_aliases]
    region = _spelt(region, regions, code, f"{entity}-") if region else None
    own = calendar(subdiv=region, language="en_US")
    return _of_library(own), hasattr(own, "market")


def _spelt(name: str, choices: list[str], code: str, prefix: str) -> str:
    """Return the library's spelling of this part of a code, or suggest the nearest."""
    known = {choice.upper(): choice for choice in choices}
    if name.upper() not in known:
        near = difflib.get_close_matches(code.removeprefix(prefix).upper(), known, cutoff=0)
        hint = listing(prefix + known[other] for other in near) or prefix[:-1]
        raise ValueError(f"Unknown holidays code {code!r}. Near ones are: {hint}. Give {_KINDS}.")
    return known[name.upper()]


def _of_library(calendar: Any) -> Holidays:
    calendar = calendar.copy()
    for year in _YEARS:
        calendar.get(f"{year}-01-01")
    return _sorted(np.array(list(calendar), "M8[D]"), list(calendar.values()))
