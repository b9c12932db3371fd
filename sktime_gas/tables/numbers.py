"""Parses numbers from text. What a point or a comma means is inferred from the whole column."""

import contextlib
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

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
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")  # the commonest, read quickly
_SPACED_GROUP = re.compile(r"(?<![.,]\d{3})(?<=\d)[ '](?=\d{3}\b)")
_LOCALES = {"en": ".", "en_IN": ".", "de": ","}  # with the decimal mark of each way of grouping
_MARKS = {".": "point", ",": "comma"}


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
    return bool(parse_number(value)[0])


def parse_number(value: Any) -> tuple[dict[str, float], str]:
    """Return the value for each decimal mark under which it is a number, and its unit."""
    if isinstance(value, float | np.floating | Decimal):  # among text, as a spreadsheet gives it
        return dict.fromkeys(_MARKS, float(value)), ""
    text = BOOLEANS.get(text := plain(value), text)
    if simple := _PLAIN_NUMBER.fullmatch(text):
        return dict.fromkeys("." if simple[1] else _MARKS, float(text)), ""
    if (opening := text.find("(")) >= 0 and text.endswith(")"):  # an accountant's minus
        text = f"-{text[:opening]}{text[opening + 1 : -1]}"
    if not (match := _NUMBER.fullmatch(text)) or (match["prefix"] and match["suffix"]):
        return {}, ""
    sign = match["before"] + match["between"] + match["after"]
    unit, power = match["prefix"] or match["suffix"] or "", (match["power"] or "")[:9]
    digits = _SPACED_GROUP.sub("", match["digits"])
    marks = _possible_marks(re.sub(r"(?!^0)\d", "1", digits))
    if len(marks) == 2 and (power or unit == "%"):  # which never come with thousands
        marks = marks & {*digits} or marks
    if len(sign) > 1 or not _is_unit(unit):
        return {}, ""
    bare = {mark: re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".") for mark in marks}
    return {mark: float(sign + bare[mark] + power) for mark in marks}, unit


@functools.lru_cache(1024)
def _possible_marks(shape: str) -> set[str]:
    """Return the decimal marks under which digits are well grouped. Babel is slow, so by shape."""
    marks = set()
    for locale, mark in _LOCALES.items():
        with contextlib.suppress(NumberFormatError, ArithmeticError):  # the latter past 28 digits
            parse_decimal(shape, locale, strict=True)
            marks.add(mark)
    return marks


@functools.lru_cache(256)
def _is_unit(unit: str) -> bool:
    """Tell whether this is nothing, a percent sign, or a currency's code, sign or short name."""
    codes = {"", "%", "KR", "ZŁ", "KČ", "FR", *list_currencies()}
    is_sign = 0 < len(unit) <= 3 and unicodedata.category(unit[-1]) == "Sc"
    return is_sign or unit.rstrip(".").upper() in codes


def format_examples(values: Iterable[Any]) -> dict[str, Any]:
    """Return a value of each kind that bears on the format. Partitions' results can be merged."""
    found: dict[str, Any] = {}
    for value in values:
        by_mark, unit = parse_number(value)
        if len(set(by_mark.values())) == 2:
            found.setdefault("either," if "," in plain(value) else "either.", value)
        elif by_mark:
            found.setdefault("whole" if len(by_mark) == 2 else next(iter(by_mark)), value)
        if any(by_mark.values()):
            found.setdefault(f"unit {unit}", value)
    return found


def decimal_mark(found: Mapping[str, Any], name: Any, usual: set[str]) -> str:
    """Return the mark that a column's `format_examples` imply, or else the one `usual` mark."""
    units = {kind[5:]: value for kind, value in found.items() if kind.startswith("unit ")}
    if "%" not in units:
        units.pop("", None)  # a currency is often written in some rows only
    if len(units) > 1:
        examples = " and ".join(map(repr, list(units.values())[:2]))
        raise ValueError(f"The column {name!r} mixes units, as in {examples}. Convert it to one.")
    if "." in found and "," in found:
        both = f"a decimal point in {found['.']!r}, but a decimal comma in {found[',']!r}"
        raise ValueError(f"The column {name!r} has {both}. Write all its numbers the same way.")
    if len(implied := found.keys() & _MARKS or usual) == 1:
        return next(iter(implied))
    # Decimal commas with always three places would not leave 987 bare, nor go with these signs.
    grouped = "whole" in found or units.keys() & {"$", "£", "¥", "₹"}
    for mark in "." if grouped else ".,":
        if value := found.get(f"either{mark}"):
            raise ValueError(
                f"The column {name!r} is ambiguous: the {_MARKS[mark]} in {value!r} may mark "
                "decimals or thousands, and no other value settles which. Read it as numbers, with "
                "pd.read_csv(..., thousands='.', decimal=',') or the reverse, and pass that table."
            )
    return "."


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
