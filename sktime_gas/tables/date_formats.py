"""Parses one date from text, under each order of day, month and year."""

import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

from babel.dates import get_day_names, get_month_names

from sktime_gas.tables.numbers import plain

# Orders of day, month and year. A date that can mean only one thing reads the same in all.
ORDERS = ("dmy", "mdy", "ymd")
# No abbreviation means different months in two of these.
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb")
_TIME = re.compile(
    r"(?:(?<=\d)t|[\s,_]+)(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_PACKED_TIME = re.compile(r"^(\d{8})[t _]?(\d\d)(\d\d)?(\d\d)?(?=z?$|[-+]\d)")
_SEPARATORS = re.compile(r"[-/.,_'\s年月日]*")
_YEARS = range(1678, 2262)  # that pandas can hold


class DateText(NamedTuple):
    """Text split into its date, its time of day and its offset from UTC."""

    date: str
    nanoseconds: int
    offset: int | None  # in seconds


class Date(NamedTuple):
    """A date, whose year may still lack its century."""

    year: int
    month: int
    day: int


def split_time(value: object) -> DateText:
    """Take a time of day off the end. Text with a malformed one stays whole, and is no date."""
    text = _PACKED_TIME.sub(lambda m: f"{m[1]} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", plain(value))
    if not (match := _TIME.search(text)):
        return DateText(text, 0, None)
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    fraction, am_pm, utc, sign, hours, minutes = match.groups()[3:]
    valid = minute < 60 and second < 60 and (1 <= hour <= 12 if am_pm else hour <= 24)
    seconds = 3600 * (hour % 12 + 12 * (am_pm == "p") if am_pm else hour) + 60 * minute + second
    offset = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)) if sign else None
    if not valid or seconds > 86_400 or abs(offset or 0) > 15 * 3600:
        return DateText(text, 0, None)
    nanoseconds = seconds * 10**9 + int((fraction or "")[:9].ljust(9, "0"))
    return DateText(text[: match.start()], nanoseconds, 0 if utc and not sign else offset)


def parse_date(date: str) -> dict[str, Date]:
    """Return the date under each order in which it exists."""
    date = _ignored_words().sub(" ", _unaccented(date))
    token = r"[0-9]+|[a-z]+"
    if not _SEPARATORS.fullmatch(re.sub(token, "", date)):
        return {}
    tokens = re.findall(token, date)
    words, numbers = [t for t in tokens if t.isalpha()], [t for t in tokens if t.isdigit()]
    if len(words) > 1 or any(len(number) > 8 for number in numbers):
        return {}
    found = _with_word(words[0], numbers, tokens) if words else _of_numbers(numbers)
    return {order: day for order, day in found.items() if _exists(day)}


def lacks_day(date: str) -> bool:
    """Tell whether this is like "Jan-24", where the number may be a year or a day."""
    return bool(re.fullmatch(r"[^\W\d]{3,}\W*\d\d|\d\d\W*[^\W\d]{3,}\.?", date))


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@functools.cache
def _ignored_words() -> re.Pattern[str]:
    """Match weekdays and fillers. Only English weekdays may be short, as "mar" is a month too."""
    days = {_unaccented(plain(d)) for code in _LANGUAGES for d in _day_names(code)}
    days |= {plain(day)[:size] for day in _day_names("en") for size in (3, 4, 5)}
    words = "|".join([*sorted(days, reverse=True), "of", "de", "at"])
    return re.compile(rf"\b(?:{words})\b|(?<=\d)(?:st|nd|rd|th|er)\b|^'")


def _day_names(language: str) -> list[str]:
    return list(get_day_names("wide", locale=language).values())


@functools.lru_cache(256)
def _months_starting(word: str) -> list[int]:
    names = [("mrz", 3)]  # as German Windows writes it, and Babel does not
    for language in _LANGUAGES:
        for width in ("wide", "abbreviated"):
            names += [(name, n) for n, name in get_month_names(width, locale=language).items()]
    return list({n for name, n in names if _unaccented(plain(name)).startswith(word)})


def _in_every_order(year: int | str, month: int | str, day: int | str) -> dict[str, Date]:
    return dict.fromkeys(ORDERS, Date(int(year), int(month), int(day)))


def _of_numbers(numbers: list[str]) -> dict[str, Date]:
    match [len(number) for number in numbers], numbers:
        case [6], [n]:
            return _in_every_order(n[:4], n[4:], 1)
        case [8], [n]:
            packed = _in_every_order(n[:4], n[4:6], n[6:])
            likely = _exists(packed["ymd"]) and 1800 <= int(n[:4]) <= 2200
            return packed if likely else _of_numbers([n[:2], n[2:4], n[4:]])
        case ([4, 1 | 2], [year, month]) | ([1 | 2, 4], [month, year]):
            return _in_every_order(year, month, 1) if int(year) > 99 else {}
        case [4, 1 | 2, 1 | 2], [year, month, day]:
            return _in_every_order(year, month, day) if int(year) > 99 else {}
        case [1 | 2 as first, 1 | 2, 1 | 2 | 4 as last], _:
            a, b, c = map(int, numbers)
            found = {"dmy": Date(c, b, a), "mdy": Date(c, a, b)} if last == 2 or c > 99 else {}
            return found | ({"ymd": Date(a, b, c)} if first == 2 and last < 4 else {})
    return {}


def _with_word(word: str, numbers: list[str], tokens: list[str]) -> dict[str, Date]:
    sizes = [len(number) for number in numbers]
    if word in ("q", "m", "w", "week", "wk", "kw"):
        if sizes not in ([4, 1], [4, 2], [1, 4], [2, 4], [4, 2, 1]):
            return {}
        return _part_of_year(word, *map(int, numbers if sizes[0] == 4 else numbers[::-1]))
    months = _months_starting(word)
    if len(word) < 3 or len(months) != 1:
        return {}
    match sizes, numbers:
        case [2 | 4], [year]:
            return _in_every_order(year, months[0], 1)
        case ([4, 1 | 2], [year, day]) | ([1 | 2, 4] | [1, 2], [day, year]):
            return _in_every_order(year, months[0], day)
        case [2, 2], [day, year]:
            year_first = {"ymd": Date(int(day), months[0], int(year))} if tokens[1] == word else {}
            return _in_every_order(year, months[0], day) | year_first
    return {}


def _part_of_year(word: str, year: int, part: int, weekday: int = 1) -> dict[str, Date]:
    """Return the first day of a quarter, a month or an ISO week."""
    if word in ("q", "m"):
        return _in_every_order(year, 3 * part - 2 if word == "q" else part, weekday)
    try:
        return _in_every_order(*datetime.date.fromisocalendar(year, part, weekday).timetuple()[:3])
    except ValueError:
        return {}


def _exists(date: Date) -> bool:
    year = date.year + 2000 * (date.year < 100)
    try:
        return datetime.date(year, date.month, date.day).year in _YEARS
    except ValueError:
        return False
