"""Parses numbers from text. What a point or a comma means is inferred from the whole column."""

import contextlib
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from babel.numbers import NumberFormatError, list_currencies, parse_decimal

from sktime_gas.engine.arrays import Array

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "missing"}
_BLANKS |= {"-", "--", ".", "..", "?", "\\n"}
BOOLEANS = {"true": "1", "false": "0"}
_LOOKALIKES = str.maketrans("\u2212\u2013\u2014\u2019", "---'", "\ufeff\u200b\u200e\u200f")
_UNIT = r"[^-+\d\s.,']+(?:(?<=[a-z])\.)?"
_NUMBER = re.compile(
    rf"(?P<before>[-+]?) ?(?P<prefix>{_UNIT})? ?(?P<between>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<power>e[-+]?[0-9]+)?"
    rf" ?(?P<suffix>{_UNIT})?(?P<after>-?)"
)
_SPACED_GROUP = re.compile(r"(?<![.,]\d{3})(?<=\d)[ '](?=\d{3}\b)")
_LOCALES = {"en": ".", "en_IN": ".", "de": ","}  # with the decimal mark of each way of grouping
_MARKS = {".": "point", ",": "comma"}


class _Number(NamedTuple):
    by_mark: dict[str, float]  # for each decimal mark under which it is a number
    unit: str


def plain(value: Any) -> str:
    """Return text in lower case, with ordinary signs, digits and spaces, and none around it."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return " ".join(text.strip("\0").split()).casefold()


def unaccented(value: Any) -> str:
    """Return `plain` text without its accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain(value)))


def is_blank(value: Any) -> bool:
    """Tell whether this text stands for a missing value."""
    return plain(value) in _BLANKS


def is_number(value: Any) -> bool:
    """Tell whether this is a number in any spelling."""
    return _parse(value) is not None


def _parse(value: Any) -> _Number | None:
    if isinstance(value, float | np.floating | Decimal):  # among text, as a spreadsheet gives it
        return _Number(dict.fromkeys(_MARKS, float(value)), "")
    text = plain(value)
    text = BOOLEANS.get(text, text)
    if (opening := text.find("(")) >= 0 and text.endswith(")"):  # an accountant's minus
        text = f"-{text[:opening]}{text[opening + 1 : -1]}"
    if not (match := _NUMBER.fullmatch(text)) or (match["prefix"] and match["suffix"]):
        return None
    sign = match["before"] + match["between"] + match["after"]
    unit, power = match["prefix"] or match["suffix"] or "", (match["power"] or "")[:9]
    digits = _SPACED_GROUP.sub("", match["digits"])
    marks = _possible_marks(re.sub(r"(?!^0)\d", "1", digits))
    if len(marks) == 2 and (power or unit == "%"):  # which never come with thousands
        marks = marks & {*digits} or marks
    if len(sign) > 1 or not marks or not _is_unit(unit):
        return None
    bare = {mark: re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".") for mark in marks}
    return _Number({mark: float(sign + bare[mark] + power) for mark in marks}, unit)


@functools.lru_cache(1024)
def _possible_marks(shape: str) -> set[str]:
    """Return the decimal marks under which digits are well grouped. Babel is slow, so by shape."""
    marks = set()
    for locale, mark in _LOCALES.items():
        with contextlib.suppress(NumberFormatError):
            parse_decimal(shape, locale, strict=True)
            marks.add(mark)
    return marks


@functools.lru_cache(256)
def _is_unit(unit: str) -> bool:
    """Tell whether this is nothing, a percent sign, or a currency's code, sign or short name."""
    if unit.rstrip(".").upper() in {"", "%", "KR", "ZŁ", "KČ", "FR", *list_currencies()}:
        return True
    return len(unit) <= 3 and unicodedata.category(unit[-1]) == "Sc"


def format_examples(values: Iterable[Any]) -> dict[str, Any]:
    """Return a value of each kind that bears on the format. Partitions' results can be merged."""
    found: dict[str, Any] = {}
    for value in values:
        if number := _parse(value):
            by_mark = number.by_mark
            if len(by_mark) == 1:
                kind = next(iter(by_mark))
            elif by_mark["."] == by_mark[","]:
                kind = "whole"
            else:
                kind = "either," if "," in plain(value) else "either."
            found.setdefault(kind, value)
            if any(by_mark.values()):
                found.setdefault(f"unit {number.unit}", value)
    return found


def decimal_mark(found: Mapping[str, Any], name: Any, usual: str | None = None) -> str:
    """Return the decimal mark that a column's `format_examples` imply, or else the `usual` one."""
    units = {kind[5:]: value for kind, value in found.items() if kind.startswith("unit ")}
    if "%" not in units:
        units.pop("", None)  # a currency is often written in some rows only
    if len(units) > 1:
        first, second, *_ = units.values()
        raise ValueError(
            f"The column {name!r} mixes units, as in {first!r} and {second!r}. Convert it to one."
        )
    if "." in found and "," in found:
        raise ValueError(
            f"The column {name!r} has a decimal point in {found['.']!r}, but a decimal comma in "
            f"{found[',']!r}. Write all its numbers the same way."
        )
    if implied := [mark for mark in _MARKS if mark in found]:
        return implied[0]
    if usual:
        return usual
    # Decimal commas with always three places would not leave 987 bare, nor go with these signs.
    grouped = "whole" in found or units.keys() & {"$", "£", "¥", "₹"}
    if "either." in found or ("either," in found and not grouped):
        value = found.get("either.") or found["either,"]
        mark = "." if "either." in found else ","
        raise ValueError(
            f"The column {name!r} is ambiguous: the {_MARKS[mark]} in {value!r} may mark decimals "
            "or thousands, and no other value settles which. Make it a column of numbers, with "
            f"pd.read_csv(..., decimal={mark!r}) or pd.read_csv(..., thousands={mark!r}, "
            f"decimal={'.' if mark == ',' else ','!r}), and without dtype=str for it."
        )
    return "."


def read_numbers(values: Iterable[Any], mark: str) -> tuple[Array, list[int]]:
    """Return the numbers, with NaN for blanks, and the positions of values that are neither."""
    numbers, unread = [], []
    for position, value in enumerate(values):
        number = _parse(value)
        numbers.append(number.by_mark[mark] if number else np.nan)
        if not number and not is_blank(value):
            unread.append(position)
    return np.array(numbers, dtype=float), unread


def check_not_thousands(values: Array, name: Any) -> None:
    """Refuse floats such as 987 and 1.012, which a CSV reader made of 987 and 1,012."""
    values = np.abs(values[np.isfinite(values) & (values != 0)])
    whole = values == np.round(values)
    hundreds, rest = values[whole & (values >= 100)], values[~whole]
    if len(rest) == 0 or len(np.unique(hundreds)) < 3 or hundreds.max() > 999:
        return
    in_thousandths = np.allclose(rest, np.round(rest, 3), rtol=0, atol=1e-9)
    apart = rest.min() > 1 and rest.max() < 20 and not np.any(whole & (values > 20) & (values < 50))
    if in_thousandths and apart and not np.allclose(rest, np.round(rest, 2), rtol=0, atol=1e-9):
        raise ValueError(
            f"The column {name!r} is ambiguous: it has {rest[0]:g} beside {hundreds[0]:g} and "
            "nothing between, as if a point marked thousands. If so, read the file with "
            "pd.read_csv(..., thousands='.', decimal=','). If not, pass y to fit directly."
        )
