"""Reads the argument `holidays`: a code or calendar of the holidays library, dates, or a table."""

import copy
import difflib
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.engine.arrays import Mask
from sktime_gas.engine.messages import listing
from sktime_gas.extras import import_extra
from sktime_gas.tables.dates import read_labels
from sktime_gas.tables.holiday_names import identified
from sktime_gas.tables.numbers import is_blank, plain

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_UNDECLARED_YEARS = {"IN": (2001, 2035)}  # outside these, the library warns and leaves holidays out
_KINDS = "one code such as 'US', 'DE-BY' or 'NYSE', a list of dates, or a table of dates and names"
_YES, _NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
_LABELS = "observed_estimated_label", "observed_label_before", "observed_label", "estimated_label"
_MOST_FLAGGED = 0.25  # of all days, for a flag of another name to mean holidays


@dataclass(frozen=True, repr=False)
class HolidayCalendar:
    """What a calendar of the holidays library holds, in plain values. It is saved by pickle."""

    days: tuple[int, ...]  # since 1970
    names: tuple[str, ...]
    is_exchange: bool

    def __repr__(self) -> str:
        return f"<calendar of {len(self.days):,} holidays>"

    def __deepcopy__(self, memo: Any) -> "HolidayCalendar":
        return self


def kept_through_cloning(given: Any) -> Any:
    """Write out a calendar of the library, which is a dict that sktime's `clone` would empty."""
    is_calendar = isinstance(given, Mapping) and hasattr(given, "years")
    return _of_library(given) if is_calendar else given


def read_holidays(given: Any) -> tuple[Holidays | None, bool]:
    """Return the holidays, if any, and whether they are the days on which an exchange is shut."""
    if given is None:
        return None, False
    given = _of_code(given.strip()) if isinstance(given, str) else kept_through_cloning(given)
    if isinstance(given, HolidayCalendar):
        return (_of_calendar(given), given.is_exchange) if given.days else (None, False)
    if hasattr(given, "to_pandas"):
        given = given.to_pandas()
    if not np.iterable(given):
        raise TypeError(f"holidays must be {_KINDS}, not {given!r}.")
    if isinstance(given, Mapping) and not given:
        raise ValueError(
            "holidays is an empty dict. That is what cloning leaves of a calendar in a grid of "
            "parameters, so give its code there, such as 'US'. For no holidays, give None."
        )
    given = pd.Series(given) if isinstance(given, Mapping) else given
    table = pd.DataFrame(given if isinstance(given, pd.Series | pd.DataFrame) else list(given))
    table = table if table.index.dtype.kind == "i" else table.reset_index()
    return _of_table(table) if len(table) else None, False


@functools.lru_cache(16)
def _of_calendar(calendar: HolidayCalendar) -> Holidays:
    return identified(np.array(calendar.days), calendar.names)


def _of_table(table: pd.DataFrame) -> Holidays | None:
    """Read a column of dates, any flag that picks the holidays among them, and any names."""
    columns = [column for _, column in table.items()]
    read = [_dates_in(column) for column in columns]
    best = int(np.argmax([dates.notna().sum() for dates in read]))
    if read[best].hasnans:
        row = int(read[best].isna().argmax())
        problem = f"{columns[best].iloc[row]!r} at position {row}, which is not a date"
        raise ValueError(f"holidays has {problem}. Give {_KINDS}.")
    days, others, texts, flags = read[best].to_numpy().astype("M8[D]"), [], [], {}
    for column, dates in zip(columns, read, strict=True):
        words = np.array(["" if pd.isna(v) or is_blank(v) else plain(v) for v in column])
        if set(words) <= {*_YES, *_NO, ""}:
            flags[column.name] = np.isin(words, [*_YES])
        elif not pd.api.types.is_numeric_dtype(column) and dates.isna().all():
            texts.append((column.name, words))
        elif not pd.api.types.is_numeric_dtype(column) and not dates.hasnans:
            others += [column.name] * bool((dates.normalize() != read[best].normalize()).any())
    if others:
        raise ValueError(
            f"holidays has dates in {columns[best].name!r} and other dates in {others[0]!r}, so it "
            "could mean either, or the days between. Give one row for each day that is a holiday."
        )
    # The names are in a column that says so, or else in the first that varies.
    texts.sort(
        key=lambda text: (not re.search("name|holiday", plain(text[0])), len({*text[1]}) < 2)
    )
    names = texts[0][1] if texts else read[best].strftime("%m-%d").to_numpy(str)
    rows = _holiday_rows(days.astype(np.int64), flags, ~np.isin(names, ["", *_NO]))
    return identified(days[rows].astype(np.int64), names[rows].tolist()) if rows.any() else None


def _holiday_rows(days: Any, flags: dict[Any, Mask], has_name: Mask) -> Mask:
    """Tell which rows are holidays. In a table of all days, a flag or a name must pick them."""
    distinct = np.unique(days)
    spacing = np.median(np.diff(distinct)) if len(distinct) > 1 else np.inf
    is_unbroken = spacing <= 7 and len(distinct) * spacing > 0.6 * np.ptp(distinct)
    picks = {
        n: flag for n, flag in flags.items() if re.fullmatch("(?!.*no[nt]).*holiday.*", plain(n))
    }
    if not picks and is_unbroken:
        picks = {name: flag for name, flag in flags.items() if flag.any() and not flag.all()}
        picks = picks or ({} if has_name.all() else {"names": has_name})
        if len(picks) == 1 and next(iter(picks.values())).mean() > _MOST_FLAGGED:
            raise ValueError(
                f"holidays has a row for every day, and {next(iter(picks))!r} marks too many to be "
                "holidays. Keep only the rows of the holidays, or name their flag 'is_holiday'."
            )
    if len({flag.tobytes() for flag in picks.values()}) > 1:
        raise ValueError(
            f"holidays has the flags {listing(map(repr, picks))}, and any could mark the holidays. "
            "Keep one of them, or only the rows of the holidays."
        )
    if not picks and is_unbroken and np.ptp(distinct) > 180:
        raise ValueError(
            "holidays has a row for every day or week, and no column that marks some of them. Keep "
            "only the rows of the holidays, or add a flag of 0 and 1."
        )
    rows = next(iter(picks.values()), np.ones(len(days), dtype=bool))
    if len(both := np.intersect1d(days[rows], days[~rows])):
        raise ValueError(
            f"holidays marks {both[0].astype('M8[D]')} in one row and not in another. All "
            "series share their holidays, so give those of one region, or put the flag in X."
        )
    return rows


def _dates_in(column: pd.Series) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(column)
    labels, readable = read_labels(pd.Index(distinct), "holidays")
    dates = np.full(len(distinct) + 1, np.datetime64("NaT", "s"))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        dates[:-1][readable] = labels.tz_localize(None).to_numpy()
    return pd.DatetimeIndex(dates[codes])


@functools.lru_cache(16)
def _of_code(code: str) -> HolidayCalendar:
    library = import_extra("holidays", "holidays")
    registry = import_extra("holidays.registry", "holidays")
    entries = [*registry.COUNTRIES.values(), *registry.FINANCIAL.values()]
    entity, region = (*re.split("[-_/ .]", code, maxsplit=1), "")[:2]
    calendar = getattr(library, _spelt(entity, [n for names in entries for n in names], code, ""))
    regions = [*calendar.subdivisions, *calendar.subdivisions_aliases]
    region = _spelt(region, regions, code, f"{entity}-") if region else None
    return _of_library(calendar(subdiv=region, language="en_US"))


def _spelt(name: str, choices: list[str], code: str, prefix: str) -> str:
    """Return the library's spelling of this part of a code, or suggest the nearest."""
    known = {choice.upper(): choice for choice in choices}
    if name.upper() not in known:
        near = difflib.get_close_matches(code.removeprefix(prefix).upper(), known, cutoff=0)
        hint = listing(prefix + known[other] for other in near) or prefix[:-1]
        raise ValueError(f"Unknown holidays code {code!r}. Near ones are: {hint}. Give {_KINDS}.")
    return known[name.upper()]


def _of_library(given: Any) -> HolidayCalendar:
    """Fill a copy of a calendar with the years that it covers."""
    calendar, parts = copy.deepcopy(given), getattr(given, "holidays", [given])  # of a sum
    spans = [(_FIRST_YEAR, _LAST_YEAR), *((part.start_year, part.end_year) for part in parts)]
    spans += [_UNDECLARED_YEARS.get(getattr(part, "country", ""), spans[0]) for part in parts]
    for year in range(max(first for first, _ in spans), min(last for _, last in spans) + 1):
        calendar.get(f"{year}-01-01")
    # The library's own words for an observed or estimated date, such as "%s (observed)".
    labels = (given.tr(getattr(given, label, "%s")) for label in _LABELS)
    patterns = [
        re.escape(label).replace("%s", "(.+)") for label in labels if label.count("%s") == 1
    ]
    days, names = [], []
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            for pattern in patterns:
                name = found[1] if (found := re.fullmatch(pattern, name)) else name
            days.append(day)
            names.append(name)
    is_exchange = all(getattr(part, "market", None) for part in parts)
    numbers = np.array(days, "M8[D]").astype(np.int64).tolist()
    return HolidayCalendar(tuple(numbers), tuple(names), is_exchange)
