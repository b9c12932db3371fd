"""Tells which holidays are the same one, however their names vary from year to year."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sktime_gas.automatic.forecasting.special_days import Holidays
from sktime_gas.engine.arrays import IntArray

_REMARKS = re.compile(r"\(.*?\)|\*|\b(estimated|observed|(19|20)\d\d)\b")
_A_YEAR = range(350, 379)  # in days, between two dates of a fixed, lunar or weekday holiday


def identified(days: IntArray, names: Sequence[str]) -> Holidays:
    """Return the holidays of these days since 1970, each under one of its names.

    Names that are joined by ";" are several holidays. Remarks in brackets and years do not count.
    """
    dates = defaultdict[str, set[int]](set)
    for day, joined in zip(days.tolist(), names, strict=True):
        for name in joined.casefold().split(";"):
            dates[" ".join(_REMARKS.sub(" ", name).split())].add(day)
    kinds = _without_renamings(dates)
    pairs = sorted((day, kind) for kind, own in enumerate(kinds.values()) for day in own)
    days, positions = np.array(pairs, dtype=np.int64).T.copy()
    return Holidays(days, positions, tuple(kinds))


def _without_renamings(dates: dict[str, set[int]]) -> dict[str, set[int]]:
    """Join each name that starts a year after a yearly one ends to that one, in order of name."""
    starts, ends = [], {}
    for name, own in dates.items():
        days = np.array(sorted(own))
        for spell in np.split(days, np.flatnonzero(np.diff(days) > 2 * _A_YEAR[-1]) + 1):
            starts.append((int(spell[0]), name))
            if spell[-1] - spell[0] >= _A_YEAR[0]:
                ends[int(spell[-1])] = name
    kind_of = {name: name for name in dates}
    for start, name in sorted(starts):
        if earlier := [start - gap for gap in _A_YEAR if start - gap in ends]:
            nearest = min(earlier, key=lambda end: abs(start - end - 365))
            old, new = kind_of[ends.pop(nearest)], kind_of[name]
            kind_of = {own: old if kind == new else kind for own, kind in kind_of.items()}
    kinds = defaultdict[str, set[int]](set)
    for name, kind in kind_of.items():
        kinds[kind] |= dates[name]
    return dict(sorted(kinds.items()))
