"""Infers a table's format from summaries of any number of its partitions."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.calendars.calendar import FEW_ROWS, Calendar
from sktime_gas.calendars.frequency import EVERY_DAY, Frequency, infer_frequency, whole_days
from sktime_gas.calendars.labels import TimeLabels, per_day
from sktime_gas.engine.arrays import IntArray
from sktime_gas.engine.limits import MAX_WORDS
from sktime_gas.tables.columns import Columns, blanks
from sktime_gas.tables.dates import read_labels
from sktime_gas.tables.numbers import decimal_mark, format_examples
from sktime_gas.tables.regressors import count_words, holds_words
from sktime_gas.tables.validation import is_text

_WORKING_DAYS = (True,) * 5 + (False,) * 2


class TableProfile(NamedTuple):
    """A summary of some rows, whose size does not grow with the number of series."""

    times: pd.Series  # for each time as the table has it, whether any row there has a target
    numbers: dict[Any, dict[str, Any]]  # the `format_examples` of each column of text
    words: dict[Any, Counter[str]]  # of each regressor of text, in the rows with a target
    categories: set[Any]  # the regressors that are declared to hold words

    @classmethod
    def of(cls, table: pd.DataFrame, columns: Columns) -> "TableProfile":
        """Summarise rows that `Columns.select` returned."""
        observed, dated = columns.observed(table), ~blanks(table[columns.time])
        codes, raw = pd.factorize(table[columns.time][dated])
        times = pd.Series(np.bincount(codes, observed[dated], len(raw)) > 0, raw)
        text = [n for n in columns.targets + columns.regressors if is_text(table[n].dtype)]
        numbers = {name: format_examples(table[name].dropna().unique()) for name in text}
        counts = {n: count_words(table[n][observed]) for n in text if n in columns.regressors}
        words = {name: Counter(dict(counts[name].most_common(10 * MAX_WORDS))) for name in counts}
        return cls(times, numbers, words, {n for n in words if table[n].dtype == "category"})

    @classmethod
    def merged(cls, profiles: Sequence["TableProfile"]) -> "TableProfile":
        """Return the profile of all these partitions' rows."""
        times = [profile.times for profile in profiles if len(profile.times)] or [profiles[0].times]
        observed = pd.concat(times).groupby(level=0, sort=False, observed=True).any()
        merged = cls(observed, {}, {}, set().union(*(profile.categories for profile in profiles)))
        for profile in profiles:
            for name, found in profile.numbers.items():
                merged.numbers[name] = found | merged.numbers.get(name, {})
            for name, counts in profile.words.items():
                merged.words.setdefault(name, Counter()).update(counts)
        return merged

    def infer_format(self, columns: Columns, absent: str, dayfirst: bool | None) -> "TableFormat":
        """Decide how to read every partition, or say what is ambiguous."""
        if not self.times.any():
            raise ValueError(f"The table has no row with both a time and {columns.targets[0]!r}.")
        raw = self.times.index
        labels, readable = read_labels(raw, f"The column {columns.time!r}", dayfirst)
        parsed = TimeLabels.of(labels)
        times = TimeLabels(np.unique(parsed.stamps), parsed.dtype)
        if absent == "zero" and len(times):
            times = _every_period(times)
        positions = np.full(len(raw), -1)
        positions[readable] = np.searchsorted(times.stamps, parsed.stamps)
        words = {n: c for n, c in self.words.items() if holds_words(c, n in self.categories)}
        numbers = {name: found for name, found in self.numbers.items() if name not in words}
        usual = {mark for found in numbers.values() for mark in ".," if mark in found}
        marks = {name: decimal_mark(found, name, usual) for name, found in numbers.items()}
        end = int(positions[self.times.to_numpy()].max()) + 1
        return TableFormat(columns, absent, raw, positions, times.to_index(), end, marks, words)


class TableFormat(NamedTuple):
    """How to read any rows of one table."""

    columns: Columns
    absent: str
    raw: pd.Index  # the distinct times as the table has them
    positions: IntArray  # of those among `times`, or -1 if they cannot be read
    times: pd.Index
    end: int  # of the times up to the last observed one
    marks: dict[Any, str]  # the decimal mark of each column of numbers as text
    words: dict[Any, Counter[str]]  # of each regressor of words

    def positions_of(self, column: pd.Series) -> IntArray:
        """Return each row's position among `times`, or -1."""
        codes, raw = pd.factorize(column)
        found = np.append(self.positions, -1)[self.raw.get_indexer(raw)]
        return np.append(found, -1)[codes]


def _every_period(times: TimeLabels) -> TimeLabels:
    """Return a table's times with those between them that no series has."""
    frequency = infer_frequency(times)
    if frequency.is_irregular:  # as sparse sales are
        frequency = Frequency(int(np.gcd.reduce(np.diff(times.stamps))))
        days, rest = np.divmod(np.diff(times.wall()), per_day(times.dtype))
        if not rest.any():
            frequency = Frequency(offset=pd.offsets.Day(int(np.gcd.reduce(days))))
    elif frequency.weekdays:
        # A day with no sale looks like a closed one, so only a week of working days stays short.
        weekdays = frequency.weekdays if frequency.weekdays == _WORKING_DAYS else EVERY_DAY
        frequency = frequency._replace(by_row=False, weekdays=weekdays, closed=())
    if whole_days(frequency.offset) % 7 and len(times) < FEW_ROWS:  # which share a gap by chance
        frequency = Frequency(offset=pd.offsets.Day())
    calendar = Calendar.with_frequency(times, frequency)[0]
    return calendar.times(calendar.stamps.between())
