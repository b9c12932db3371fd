"""Parses a column of time labels. The order of day, month and year is inferred from all of it."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import IntArray, Mask
from sktime_gas.tables.date_formats import ORDERS, Date, lacks_day, parse_date, split_time
from sktime_gas.tables.numbers import plain

Labels = tuple[pd.Index, Mask]  # the labels of the values that can be read, and which those are
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?"
_INTEGER = re.compile(r"-?[0-9]{1,18}(\.0*)?")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_UNIT = pd.to_datetime(["2000-01-01"]).unit
_DAYS_A_YEAR = 365
_YEARS_AHEAD = 15  # that a year of two digits may lie
# Of the many zones that share their clock changes, these have the names that people know.
_COMMON_ZONES = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *(f"Australia/{city}" for city in ("Sydney", "Adelaide")),
    "Pacific/Auckland",
]


def read_labels(values: pd.Index, name: str, dayfirst: bool | None = None) -> Labels:
    """Read distinct values as dates, periods or whole numbers; `name` is for errors."""
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories[values.codes]
    values, everything = values.infer_objects(), np.ones(len(values), dtype=bool)
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values, everything
    if values.dtype.kind == "M":  # Arrow's dates
        return pd.DatetimeIndex(values.to_list()), everything
    text = pd.Index(list(map(str, values)), dtype=object)
    if text.str.fullmatch(_ISO).all():
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return dates, everything
    text = text.map(plain)
    is_integer = np.array([bool(_INTEGER.fullmatch(value)) for value in text])
    if is_integer.sum() * 2 >= len(text):
        digits = [value.partition(".")[0] for value in text[is_integer]]
        coded = _as_coded_dates(digits)
        if coded is None:
            return pd.Index(list(map(int, digits)), dtype=np.int64), is_integer
        text = np.array(text, dtype=object)
        text[is_integer] = coded
    elif values.dtype.kind == "f":  # 2024.1 may be January or October
        return pd.Index([], dtype=np.int64), ~everything
    return _read_text(list(text), list(values), name, dayfirst)


def _as_coded_dates(digits: list[str]) -> list[str] | None:
    """Spell out numbers such as 202401 or 20240131, or return None if they only count steps."""
    sizes = set(map(len, digits))
    if sizes == {6} and all("1800" <= n[:4] <= "2200" and "01" <= n[4:] <= "53" for n in digits):
        later = sum(n[4:] > "12" for n in digits)
        if later * 10 <= len(digits):  # months, of which a few may be mistyped
            return digits
        one_year = len({n[:4] for n in digits}) == 1
        return None if one_year else [f"{n[:4]}w{n[4:]}" for n in digits]
    if sizes <= {7, 8} or sizes in ({10}, {12}, {14}):
        padded = [n.zfill(8) for n in digits]  # as a number, 01022024 loses its zero
        days = [parse_date(split_time(n).date) for n in padded[:: len(padded) // 2000 + 1]]
        dated = sum(any(1900 <= day.year <= 2100 for day in found.values()) for found in days)
        if dated >= 0.8 * len(days):
            return padded
    return None


def _read_text(text: list[str], raw: list[Any], name: str, dayfirst: bool | None) -> Labels:
    parts = list(map(split_time, text))
    found = {date: parse_date(date) for date in {part.date for part in parts}}
    readable = np.array([bool(found[part.date]) for part in parts])
    parts = [part for part in parts if found[part.date]]
    raw = [value for value, kept in zip(raw, readable, strict=True) if kept]
    if not parts:
        return pd.DatetimeIndex([]), readable
    examples: dict[str, Any] = {}
    for part, value in zip(parts, raw, strict=True):
        examples.setdefault(part.date, value)
    dates = {date: found[date] for date in examples}
    days = dict(zip(dates, _resolve_order(dates, examples, name, dayfirst).tolist(), strict=True))
    wall = np.array([days[s.date] * 86_400 * 10**9 + s.nanoseconds for s in parts])
    zoned = np.array([part.offset is not None for part in parts])
    if not zoned.any():
        return _dates_of(wall), readable
    if not zoned.all():
        raise ValueError(
            f"{name} has an offset from UTC in {raw[zoned.argmax()]!r}, but none in "
            f"{raw[zoned.argmin()]!r}. Give every time its offset, or none."
        )
    offsets = np.array([part.offset for part in parts])
    utc = wall - offsets * 10**9
    index = _dates_of(utc).tz_localize("UTC")
    return index.tz_convert(_infer_zone(utc // 10**9, offsets)), readable


def _dates_of(nanoseconds: IntArray) -> pd.DatetimeIndex:
    """Return dates in the unit that pandas gives to ISO text, if that loses nothing."""
    dates = pd.DatetimeIndex(nanoseconds.view("M8[ns]"))
    return dates if (nanoseconds % 1000).any() else dates.as_unit(_UNIT)


def _resolve_order(
    dates: Mapping[str, Mapping[str, Date]],
    examples: Mapping[str, Any],
    name: str,
    dayfirst: bool | None,
) -> IntArray:
    """Return the days from 1970 under the one order that suits every date."""
    invalid = {  # the first value that is no date in each order
        order: next((examples[date] for date, found in dates.items() if order not in found), None)
        for order in ORDERS
    }
    orders = [order for order in ORDERS if invalid[order] is None]
    if not orders:
        raise ValueError(
            f"{name} mixes orders of day and month: {invalid['dmy']!r} cannot have the day first, "
            f"and {invalid['mdy']!r} cannot have the month first. Write all dates the same way."
        )
    if dayfirst is not None:
        asked = "dmy" if dayfirst else "mdy"
        if asked not in orders and orders != ["ymd"]:
            raise ValueError(
                f"{name} has {invalid[asked]!r}, which is no date with dayfirst={dayfirst}. "
                "Correct it, or change dayfirst."
            )
        orders = [asked] if asked in orders else orders
    days = {order: _epoch_days([found[order] for found in dates.values()]) for order in orders}
    if "ymd" in days and len(days) > 1:
        orders = _plausible_orders(days)
    first = days[orders[0]]
    for order in orders[1:]:
        if (differ := first != days[order]).any():
            example = examples[list(dates)[at := differ.argmax()]]
            one, other = (np.datetime64(int(d[at]), "D") for d in (first, days[order]))
            raise ValueError(
                f"{name} is ambiguous: {example!r} may be {one} or {other}, and no other date "
                "settles which. Read it with from_table and dayfirst=True (day first) or "
                "dayfirst=False (month first), or with pd.to_datetime(..., format=...)."
            )
    dayless = [date for date in dates if lacks_day(date)]
    months = {dates[date]["dmy"].month for date in dayless}
    if dayless and (_regularity(first) < 0.8 or len(months) < 2):
        raise ValueError(
            f"{name} is ambiguous: the number in {examples[dayless[0]]!r} may be a day or a year. "
            "Write the year in full."
        )
    return first


def _epoch_days(days: Sequence[Date]) -> IntArray:
    """Count days from 1970. Short years get the centuries that keep them closest together."""
    years, months, numbers = np.array(days).T
    if (short := years < 100).any():
        distinct = np.unique(years % 100)
        last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
        latest = datetime.date.today().year + _YEARS_AHEAD
        last = latest - (latest - last) % 100
        years = np.where(short, last - (last - years) % 100, years)
    starts = (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[D]")
    return starts.astype(np.int64) + numbers - 1


def _plausible_orders(days: Mapping[str, IntArray]) -> list[str]:
    """Return the orders that remain once the gaps show which end holds a two-digit year.

    Days or months that are read as years lie years apart, so the more regular order is right.
    One that puts every date at the start or end of a month stays possible, however irregular.
    """
    usual, rare = [order for order in days if order != "ymd"], days["ymd"]
    margin, kept = 0.1 + 1 / len(rare), list(days)
    within_years = max(_regularity(days[order], _DAYS_A_YEAR) for order in usual)
    overall = max(_regularity(days[order]) for order in usual)
    year_first = _regularity(rare, _DAYS_A_YEAR)
    if within_years >= max(0.5, year_first + margin):
        kept = usual
    elif year_first >= max(0.7, overall + margin):  # the rarer order needs more evidence
        kept = ["ymd"]
    return [order for order in days if order in kept or _at_month_edges(days[order])]


def _at_month_edges(days: IntArray) -> bool:
    """Tell whether all are the first day of their month, or all the last."""
    before, month, after = ((days + n).astype("M8[D]").astype("M8[M]") for n in (-1, 0, 1))
    return bool(np.all(before < month) or np.all(month < after))


def _regularity(days: IntArray, longest: float = np.inf) -> float:
    """Return the share of the commonest gap below `longest`, taking all months as equally long."""
    gaps: Any = np.diff(np.unique(days))
    months = np.rint(gaps / 30.44)
    sizes = np.where((months > 0) & (np.abs(gaps - 30.44 * months) < 3), -months, gaps)
    counts = np.unique(sizes[gaps < longest], return_counts=True)[1]
    return float(counts.max(initial=0) / max(len(gaps), 1))


def _infer_zone(seconds: IntArray, offsets: IntArray) -> str | datetime.tzinfo:
    """Return a zone that has each offset at its UTC second, so that the wall clock is kept.

    It is UTC if there is none, as when the rows come from several places.
    """
    if offsets.min() == offsets.max():
        return datetime.timezone(datetime.timedelta(seconds=int(offsets[0])))
    order = np.argsort(seconds)
    changes = np.flatnonzero(np.diff(offsets[order]))
    spread = np.linspace(0, len(order) - 1, 100).astype(int)
    checked = order[np.r_[changes, changes + 1, spread]]
    for name in _zone_names():
        zone = zoneinfo.ZoneInfo(name)
        if all(_offset_at(int(seconds[row]), zone) == offsets[row] for row in checked):
            return name
    return datetime.UTC


def _zone_names() -> Iterator[str]:
    yield from _COMMON_ZONES
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def _offset_at(second: int, zone: datetime.tzinfo) -> float:
    instant = _EPOCH + datetime.timedelta(seconds=second)
    return (instant.astimezone(zone).utcoffset() or datetime.timedelta()).total_seconds()
