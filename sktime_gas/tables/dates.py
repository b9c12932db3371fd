"""Parses a column of time labels. The order of day, month and year is inferred from all of it."""

import contextlib
import datetime
import re
import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import IntArray, Mask
from sktime_gas.tables.date_formats import parse_dates, split_time
from sktime_gas.tables.numbers import plain

Labels = tuple[pd.Index, Mask]  # the labels of the values that can be read, and which those are
_ISO = r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?"
_INTEGER = re.compile(r"-?[0-9]{1,18}(\.0*)?")
_DAYLESS = re.compile(r"[^\W\d]{3,}\W*\d\d|\d\d\W*[^\W\d]{3,}\.?")  # such as "Jan-24"
_UNIT = pd.to_datetime(["2000-01-01"]).unit
_DAYS_A_YEAR = 365
_YEARS_AHEAD = 15  # that a year of two digits may lie
# Of the many zones that share their clock changes, these have the names that people know.
_COMMON_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens", "Pacific/Auckland"]
_COMMON_ZONES += ["America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"]
_COMMON_ZONES += ["Australia/Sydney", "Australia/Adelaide"]


def read_labels(values: pd.Index, name: str, dayfirst: bool | None = None) -> Labels:
    """Read distinct values as dates, periods or whole numbers; `name` is for errors."""
    if isinstance(values, pd.CategoricalIndex) or isinstance(values.dtype, pd.ArrowDtype):
        values = values.astype(object)
    values, everything = values.infer_objects(), np.ones(len(values), dtype=bool)
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values, everything
    text = pd.Index(list(map(str, values)), dtype=object)
    if text.str.fullmatch(_ISO).all():
        with contextlib.suppress(ValueError):  # the slower way below tells which is no date
            return pd.to_datetime(text, format="ISO8601"), everything
    text = np.array(text.map(plain), dtype=object)
    is_integer = np.array([bool(_INTEGER.fullmatch(value)) for value in text])
    if is_integer.sum() * 2 >= len(text):
        digits = [value.partition(".")[0] for value in text[is_integer]]
        if not (coded := _as_coded_dates(digits)):
            return pd.Index(list(map(int, digits)), dtype=np.int64), is_integer
        text[is_integer] = coded
    elif values.dtype.kind == "f":  # 2024.1 may be January or October
        return pd.Index([], dtype=np.int64), ~everything
    return _read_text(list(text), values.astype(object), name, dayfirst)


def _as_coded_dates(digits: list[str]) -> list[str]:
    """Spell out numbers such as 202401 or 20240131, or return none if they only count steps."""
    sizes = set(map(len, digits))
    if sizes == {6} and all("1800" <= n[:4] <= "2200" and "01" <= n[4:] <= "53" for n in digits):
        later = sum(n[4:] > "12" for n in digits)
        if later * 10 <= len(digits):  # months, of which a few may be mistyped
            return digits
        one_year = len({n[:4] for n in digits}) == 1
        return [] if one_year else [f"{n[:4]}w{n[4:]}" for n in digits]
    if sizes <= {7, 8} or sizes in ({10}, {12}, {14}):
        padded = [n.zfill(8) for n in digits]  # as a number, 01022024 loses its zero
        days = parse_dates(split_time(n)[0] for n in padded[:: len(padded) // 2000 + 1])
        if ((days >= "1900") & (days < "2101")).any(axis=1).mean() >= 0.8:
            return padded
    return []


def _read_text(text: list[str], raw: pd.Index, name: str, dayfirst: bool | None) -> Labels:
    dates, clocks, offsets = map(np.array, zip(*map(split_time, text), strict=True))
    codes, distinct = pd.factorize(dates)
    found = parse_dates(distinct).set_axis(raw[np.unique(codes, return_index=True)[1]])
    exists = found.notna().any(axis=1).to_numpy()
    if not (readable := exists[codes]).any():
        return pd.DatetimeIndex([]), readable
    days = np.zeros(len(distinct), dtype=np.int64)
    days[exists] = _resolve_order(found[exists], distinct[exists], name, dayfirst)
    wall = pd.DatetimeIndex((days[codes] * 86_400 * 10**9 + clocks)[readable].view("M8[ns]"))
    wall = wall if wall.nanosecond.any() else wall.as_unit(_UNIT)
    raw, offsets = raw[readable], offsets[readable]
    if (naive := np.isnan(offsets)).all():
        return wall, readable
    if naive.any():
        mixed = f"an offset from UTC in {raw[~naive][0]!r}, but none in {raw[naive][0]!r}"
        raise ValueError(f"{name} has {mixed}. Give every time its offset, or none.")
    return _with_zone(wall, pd.TimedeltaIndex(offsets.astype("m8[s]"))), readable


def _resolve_order(found: pd.DataFrame, text: Any, name: str, dayfirst: bool | None) -> IntArray:
    """Return the days from 1970 under the one order that suits every date.

    `found` is the result of `parse_dates` for `text`, labelled with the values to quote in errors.
    """
    invalid = {order: found.index[found[order].isna()].tolist() for order in found}
    orders = [order for order in found if not invalid[order]]
    if not orders:
        raise ValueError(
            f"{name} mixes orders of day and month: {invalid['dmy'][0]!r} cannot have the day "
            f"first, and {invalid['mdy'][0]!r} cannot have the month first. Write all dates alike."
        )
    asked = "dmy" if dayfirst else "mdy"
    if dayfirst is not None and orders != ["ymd"]:
        if invalid[asked]:
            problem = f"has {invalid[asked][0]!r}, which is no date with {dayfirst=}"
            raise ValueError(f"{name} {problem}. Correct it, or change dayfirst.")
        orders = [asked]
    short = np.array([not re.search(r"\d{4}", date) for date in text])
    days = {order: _epoch_days(pd.DatetimeIndex(found[order]), short) for order in orders}
    if "ymd" in days and len(days) > 1:
        orders = _plausible_orders(days)
    first = days[orders[0]]
    for order in orders[1:]:
        if (differ := first != days[order]).any():
            example = found.index[at := differ.argmax()]
            one, other = (np.datetime64(int(d[at]), "D") for d in (first, days[order]))
            raise ValueError(
                f"{name} is ambiguous: {example!r} may be {one} or {other}, and no other date "
                "settles which. Read it with from_table and dayfirst=True (day first) or "
                "dayfirst=False (month first), or with pd.to_datetime(..., format=...)."
            )
    dayless = found["dmy"][[bool(_DAYLESS.fullmatch(date)) for date in text]]
    if len(dayless) and (_regularity(first) < 0.8 or dayless.dt.month.nunique() < 2):
        doubt = f"the number in {dayless.index[0]!r} may be a day or a year"
        raise ValueError(f"{name} is ambiguous: {doubt}. Write the year in full.")
    return first


def _epoch_days(dates: pd.DatetimeIndex, short: Mask) -> IntArray:
    """Count days from 1970. Short years get the centuries that keep them closest together."""
    distinct = np.unique(dates.year % 100)
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    latest = datetime.date.today().year + _YEARS_AHEAD
    last = latest - (latest - last) % 100
    years = np.where(short, last - (last - dates.year) % 100, dates.year)
    months = (12 * (years - 1970) + dates.month - 1).to_numpy().astype("M8[M]")
    return months.astype("M8[D]").astype(np.int64) + dates.day.to_numpy() - 1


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
    dates = {order: pd.to_datetime(days[order], unit="D") for order in days}
    edges = [o for o in days if dates[o].is_month_start.all() or dates[o].is_month_end.all()]
    return [order for order in days if order in kept or order in edges]


def _regularity(days: IntArray, longest: float = np.inf) -> float:
    """Return the share of the commonest gap below `longest`, taking all months as equally long."""
    gaps: Any = np.diff(np.unique(days))
    months = np.rint(gaps / 30.44)
    sizes = np.where((months > 0) & (np.abs(gaps - 30.44 * months) < 3), -months, gaps)
    counts = np.unique(sizes[gaps < longest], return_counts=True)[1]
    return float(counts.max(initial=0) / max(len(gaps), 1))


def _with_zone(wall: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Return the times in a zone that has all their offsets, or else in UTC.

    pandas gives only UTC, in which a daily pattern would move by an hour at each clock change.
    """
    if offsets.min() == offsets.max():
        return wall.tz_localize(datetime.timezone(offsets[0].to_pytimedelta()))
    utc = (wall - offsets).tz_localize("UTC")
    pairs = list(zip(utc.to_pydatetime(), offsets.to_pytimedelta(), strict=True))
    for name in [*_COMMON_ZONES, *sorted(zoneinfo.available_timezones())]:
        zone = zoneinfo.ZoneInfo(name)
        if "/" in name and all(time.astimezone(zone).utcoffset() == ahead for time, ahead in pairs):
            return utc.tz_convert(name)
    return utc
