"""Joins a time that is split over several columns, such as year, month and day, into text."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd
from babel.units import format_unit

from sktime_gas.calendars.labels import format_label
from sktime_gas.tables.date_formats import LANGUAGES
from sktime_gas.tables.numbers import is_blank, unaccented

# For each part, in the order of writing: its other names, and how a bare number is written.
_PARTS = {
    "date": ("datum fecha data dato", "{}"),
    "year": ("y yr yy yyyy annee", "{:0>4}"),
    "quarter": ("q qtr", "-Q{}"),
    "month": ("m mm mo mon mnth mth", "-{:0>2}"),
    "week": ("w wk kw", "-W{}"),
    "day": ("d dd dy dayof dayofmonth", "-{:0>2}"),
    "hour": ("h hh hr time uhrzeit zeit", " {:0>2}"),
    "minute": ("min", ":{:0>2}"),
    "second": ("sec", ":{:0>2}"),
}
_COMPLETE = re.compile(
    r"year (quarter|month|week)|(year month day|date)( hour( minute( second)?)?)?"
)


def _name_parts(names: list[Any]) -> dict[str, Any]:
    """Return the column of each part, which its name tells."""
    found = {_part_named(name): name for name in names}
    parts = {part: found[part] for part in _PARTS if part in found}
    if len(parts) < len(names) or not _COMPLETE.fullmatch(" ".join(parts)):
        raise ValueError(
            f"The names in time={names} do not tell the parts of one date. Give one column, or "
            "name them year and quarter, week or month; year, month and day; or date. The last "
            "two may go on with hour, minute and second."
        )
    return parts


def _part_named(name: Any) -> str | None:
    words = re.findall("[a-z]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name))))
    return next((part for word in words for part in _PARTS if word in _names_of(part)), None)


@functools.cache
def _names_of(part: str) -> list[str]:
    languages = () if part == "date" else LANGUAGES
    units = [format_unit(1, f"duration-{part}", locale=code) for code in languages]
    return [part, *_PARTS[part][0].split(), *(unaccented(unit).split()[-1] for unit in units)]


def join_parts(table: pd.DataFrame, names: list[Any]) -> pd.Series:
    """Return text like 2024-01-31 09:00. It is blank if all parts are, and no date if some are."""
    parts, joined = _name_parts(names), pd.Series("", table.index, dtype=object)
    for part, name in parts.items():
        codes, distinct = pd.factorize(table[name])
        text = [_written(cell, part, "minute" in parts) for cell in [*distinct, ""]]
        joined += np.array(text, dtype=object)[codes]
    return joined.mask(joined == "".join(_written("", part, True) for part in parts), "")


def _written(cell: Any, part: str, has_minutes: bool) -> str:
    text, template = format_label(cell).strip().removesuffix(".0"), _PARTS[part][1]
    if text.isdecimal():
        return template.format(text) + (":00" if part == "hour" and not has_minutes else "")
    return re.split("[{QW]", template)[0] + ("?" if is_blank(text) else text)
