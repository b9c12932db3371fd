"""Parses dates from text, under each order of day, month and year."""

import contextlib
import datetime
import functools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from babel.dates import get_day_names, get_month_names

from sktime_gas.engine.arrays import Mask
from sktime_gas.tables.numbers import plain, unaccented

# No abbreviation means different months in two of these.
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb")
# Formats of what `_respelt` returns, where "m 1" stands for January in any language.
_ORDERED_FORMATS = {
    "dmy": ["%d %m %Y", "%d %m %y", "%d m %m %y"],
    "mdy": ["%m %d %Y", "%m %d %y", "%d m %m %y"],
    "ymd": ["%y %m %d", "%y m %m %d"],
}
_DAY_FORMATS = ["%Y %m %d", "%d m %m %Y", "m %m %d %Y", "m %m %d %y", "%Y m %m %d"]
_MONTH_FORMATS = ["%Y %m", "%m %Y", "%Y m %m", "m %m %Y", "m %m %y", "%y m %m"]
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[\s,_]+)(?P<clock>\d\d?(?:(?::\d\d)+(?:[.,]\d+)?(?: ?[ap]\.?m)?| ?[ap]\.?m))\.?"
    r" ?(?P<utc>z|utc|gmt)? ?(?P<offset>[-+][\d:]+)?$"
)
_PACKED_CLOCK = re.compile(r"^(\d{8})[t _]?(\d\d)(\d\d)?(\d\d)?(?=z?$|[-+]\d)")
_WEEK = re.compile(r"(\d{4}) (?:w|wk|week|kw) (\d\d?)(?: (\d))?")
_timestamp = functools.lru_cache(2048)(pd.Timestamp)  # as the same times of day come each day


def split_time(value: object) -> tuple[str, int, float]:
    """Return the date, the nanoseconds since midnight, and the seconds ahead of UTC or NaN.

    Text with a malformed time of day stays whole, and is no date.
    """
    text = _PACKED_CLOCK.sub(lambda m: f"{m[1]} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", plain(value))
    if match := _CLOCK.search(text):
        offset = match["offset"] or ("+00:00" if match["utc"] else "")
        day, clock = (2, "00:00") if re.fullmatch("24[:.,0]+", match[1]) else (1, match[1])
        with contextlib.suppress(ValueError):
            clock = clock.replace(",", ".").replace(".m", "m")  # which pandas would misread
            time = _timestamp(f"1970-01-0{day} {clock} {offset}")
            ahead = time.utcoffset().total_seconds() if offset else np.nan
            return text[: match.start()], time.tz_localize(None).value, ahead
    return text, 0, np.nan


def parse_dates(dates: Iterable[str]) -> pd.DataFrame:
    """Return a row for each date and a column for each order, with NaT where it does not exist.

    A date that can mean only one thing reads the same in all. A short year's century is arbitrary.
    """
    text, found = np.array([_respelt(date) for date in dates], dtype=object), {}
    for order, formats in _ORDERED_FORMATS.items():
        days = found[order] = np.full(len(text), np.datetime64("NaT", "s"))
        for spelling in [*formats, *_DAY_FORMATS, *_MONTH_FORMATS]:
            if (unread := np.isnat(days)).any():
                days[unread] = pd.to_datetime(text[unread], format=spelling, errors="coerce")
    table = pd.DataFrame(found)
    return table.where((table >= "1678") & (table < "2262"))  # as nanoseconds can hold


def are_dates(values: Iterable[object]) -> Mask:
    """Tell which of these are dates in some order, with or without a time of day."""
    return parse_dates(split_time(value)[0] for value in values).notna().any(axis=1).to_numpy()


def _respelt(date: str) -> str:
    """Put single spaces between the parts, and turn months, quarters and weeks into numbers."""
    date = _ignored_words().sub(" ", unaccented(date))
    date = re.sub(r"^((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])(\d\d)?$", r"\1 \2 \3", date)
    date = re.sub(r"^(\d\d)(\d\d)(\d{4})$", r"\1 \2 \3", date)
    date = " ".join(map(_numbered_month, re.findall(r"\d+|[a-z]+|[^-/.,_'\s年月日]", date)))
    date = re.sub(r"\bq 0?([1-4])\b|^([1-4]) q\b", lambda q: f"m {3 * int(q[1] or q[2]) - 2}", date)
    if week := _WEEK.fullmatch(re.sub(r"^(\D+ \d+) (\d{4})$", r"\2 \1", date)):
        # pandas would take a 53rd week that the year lacks for the first of the next.
        with contextlib.suppress(ValueError):
            return f"{datetime.date.fromisocalendar(*map(int, week.groups('1'))):%Y %m %d}"
    return date if " " in date else ""  # pandas reads "today" under any format


@functools.cache
def _ignored_words() -> re.Pattern[str]:
    """Match weekdays and fillers. Only English weekdays may be short, as "mar" is a month too."""
    names = {code: get_day_names("wide", locale=code).values() for code in _LANGUAGES}
    days = {unaccented(day) for code in _LANGUAGES for day in names[code]}
    days |= {plain(day)[:size] for day in names["en"] for size in (3, 4, 5)}
    words = "|".join([*sorted(days, reverse=True), "of", "de", "at"])
    return re.compile(rf"\b(?:{words})\b|(?<=\d)(?:st|nd|rd|th|er)\b")


@functools.lru_cache(256)
def _numbered_month(word: str) -> str:
    if len(word) < 3 or not word.isalpha():
        return word
    names = [(3, "mrz")]  # as German Windows writes it, and Babel does not
    for language in _LANGUAGES:
        for width in ("wide", "abbreviated"):
            names += get_month_names(width, locale=language).items()
    months = {month for month, name in names if unaccented(name).startswith(word)}
    return f"m {months.pop()}" if len(months) == 1 else word
