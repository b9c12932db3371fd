"""Turns a file's bytes into text, in an encoding that chardet helps to find."""

import codecs
import re
from collections.abc import Sequence
from typing import Any

from sktime_gas.tables.numbers import plain

_WESTERN = "cp1252"
# What spreadsheets save as, by region. Rarer encodings would win by chance on a few names.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1257), 850, 874, 932, 949)]
_CODE_PAGES += ["gb18030", "big5", "mac-roman"]
_CELL_END = re.compile(rb'[,;\t\r\n"]')
_SAMPLE_CELLS = 2000
# A sign or a capital inside a word, where another code page has a letter.
_GARBLED = re.compile(r"[a-z][À-ÞŒŠŽŸ]|[^\W\d][^\w\s\0-\x7f\u2019\xb4\u2013\u2014·・][a-z]")
_SELDOM_WESTERN = re.compile("[ðÐþÞýÝšŠžŽŸƒ\u02c6\u02dc†‡‰\u201a\u2039\u203a¤¢¡¥]|[„…”•—](?=[a-z])")


def decode(data: bytes, names: Sequence[Any]) -> tuple[str, str | None]:
    """Return the text, and its encoding if that is in doubt. `names` should occur in it."""
    import chardet

    encoding = "utf-8-sig"
    # Zero bytes mean UTF-16 or UTF-32, unless they pad the cells.
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:1000]:
        found = chardet.detect(data, compat_names=False)["encoding"] or ""
        encoding = found if found.startswith(("utf-16", "utf-32")) else encoding
    try:
        return data.decode(encoding), None
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
    # Digits and repeated keys would drown the few bytes that tell the encodings apart.
    cells = [cell for cell in dict.fromkeys(_CELL_END.split(data)) if not cell.isascii()]
    sample = b" ".join(cells[:_SAMPLE_CELLS]) + b"\n"
    guesses = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False
    )
    confidence = {_WESTERN: 0.0} | {g["encoding"]: g["confidence"] for g in guesses}
    texts = {page: sample.decode(page, "replace") for page in confidence if page}
    usual = not _SELDOM_WESTERN.search(texts[_WESTERN])

    def rank(page: str) -> tuple[int, bool, float]:
        named = sum(plain(name) in plain(texts[page]) for name in names if not str(name).isascii())
        # Most such files are Western, so another page needs clear evidence.
        weight = 3 * confidence[page] + 0.005 if usual and page == _WESTERN else confidence[page]
        return named, not _GARBLED.search(texts[page]), weight

    partly_utf8 = 3 * sum(_decodes(cell, "utf-8") for cell in cells) >= len(cells)
    best = next((p for p in sorted(texts, key=rank, reverse=True) if _decodes(data, p)), None)
    if best is None or partly_utf8 or encoding != "utf-8-sig":
        raise ValueError(
            f"The file mixes encodings, is damaged, or is no text: line {line} is not in the "
            "encoding of the rest. Save it as CSV in UTF-8."
        )
    likeliest = max(texts, key=confidence.__getitem__)
    agreed = usual and texts[best] == texts[_WESTERN] == texts[likeliest]
    return data.decode(best), None if agreed else best


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
