"""Joins a time that is split over several columns, such as year, month and day, into text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.tables.numbers import is_blank, unaccented

# For each part, in the order of writing: how a bare number is written, and its column's names.
_PARTS = {
    "date": ("{}", "date datum fecha data dato"),
    "year": ("{:0>4}", "year y yr yy yyyy jahr annee ano anno jaar ar"),
    "quarter": ("-Q{}", "quarter q qtr quartal trimestre kwartaal kvartal"),
    "month": ("-{:0>2}", "month m mm mo mon mnth monat mois mes mese maand manad maned"),
    "week": ("-W{}", "week w wk kw woche semaine semana settimana vecka uge uke"),
    "day": ("-{:0>2}", "day d dd dy dayof dayofmonth tag jour dia giorno dag"),
    "hour": (" {:0>2}", "hour h hh hr time stunde uhrzeit heure hora ora uur timme"),
    "minute": (":{:0>2}", "minute min minuto minuut minut"),
}
_NAMED = {word: part for part, (_, words) in _PARTS.items() for word in words.split()}
_TRAILING_ZEROS = re.compile(r"(\.0|[ T]00:00:00(\.0+)?)$")  # of a float, or of a date's midnight
_COMPLETE = re.compile("year (quarter|month|week)|(year month day|date)( hour| hour minute)?")


def join_parts(table: pd.DataFrame, names: list[Any]) -> pd.Series:
    """Return text like 2024-01-31 09:00. It is blank if all parts are, and no date if some are."""
    columns = {_part_named(name): table[name] for name in names}
    parts = [part for part in _PARTS if part in columns]
    if len(parts) < len(names) or not _COMPLETE.fullmatch(" ".join(parts)):
        raise ValueError(
            f"The names in time={names} do not tell the parts of one date. Rename them to year and "
            "quarter, month or week; or to year, month and day, or date, with any hour and minute."
        )
    joined = pd.Series("", table.index, dtype=object)
    for part in parts:
        codes, distinct = pd.factorize(columns[part])
        template = _PARTS[part][0] + (":00" if part == parts[-1] == "hour" else "")
        joined += np.array([_written(cell, template) for cell in [*distinct, ""]], object)[codes]
    return joined.mask(joined.isin([t for t in joined.unique() if not t.strip("?-: ")]), "")


def _part_named(name: Any) -> str | None:
    words = re.findall("[a-z]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name))))
    return next((_NAMED[word] for word in words if word in _NAMED), None)


def _written(cell: Any, template: str) -> str:
    text = "?" if is_blank(cell) else _TRAILING_ZEROS.sub("", str(cell).strip())
    return template.format(text) if text.isdecimal() else re.split("[{QW]", template)[0] + text
