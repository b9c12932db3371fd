"""What a whole table settles about how to read it, gathered from any number of its pieces."""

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
from sktime_gas.tables.regressors import holds_words, tally
from sktime_gas.tables.validation import is_text

_WORKING_DAYS = (True,) * 5 + (False,) * 2


class TableProfile(NamedTuple):
    """A summary of some rows, whose size does not grow with the number of series."""

    times: pd.Series  # for each time as it is typed, whether any row there has a target
    numbers: dict[Any, dict[str, Any]]  # the witnesses of each column of text
    words: dict[Any, Counter[str]]  # of each regressor of text, in the rows with a target
    categories: set[Any]  # the regressors that are declared to hold words

    @classmethod
    def of(cls, piece: pd.DataFrame, columns: Columns) -> "TableProfile":
        """Summarise rows that `Columns.select` returned."""
        observed, dated = columns.observed(piece), ~blanks(piece[columns.time])
        codes, typed = pd.factorize(piece[columns.time][dated])
        times = pd.Series(np.bincount(codes, observed[dated], len(typed)) > 0, _plain_index(typed))
        text = [n for n in columns.targets + columns.regressors if is_text(piece[n].dtype)]
        numbers = {name: format_examples(piece[name].dropna().unique()) for name in text}
        words = {
            name: Counter(dict(tally(piece[name][observed]).most_common(10 * MAX_WORDS)))
            for name in text
            if name in columns.regressors
        }
        return cls(times, numbers, words, {n for n in words if piece[n].dtype == "category"})

    @classmethod
    def merged(cls, pieces: Sequence["TableProfile"]) -> "TableProfile":
        """Return the survey of all these pieces' rows."""
        times = [piece.times for piece in pieces if len(piece.times)] or [pieces[0].times]
        whole = cls(pd.concat(times).groupby(level=0, sort=False).any(), {}, {}, set())
        for piece in pieces:
            whole.categories.update(piece.categories)
            for name, found in piece.numbers.items():
                whole.numbers[name] = found | whole.numbers.get(name, {})
            for name, counts in piece.words.items():
                whole.words.setdefault(name, Counter()).update(counts)
        return whole

    def infer_format(self, columns: Columns, absent: str, dayfirst: bool | None) -> "TableFormat":
        """Decide how to read every piece, or say what is ambiguous."""
        if not self.times.any():
            raise ValueError(f"The table has no row with both a time and {columns.targets[0]!r}.")
        typed = self.times.index
        labels, readable = read_labels(typed, f"The column {columns.time!r}", dayfirst)
        read = TimeLabels.of(labels)
        times = TimeLabels(np.unique(read.stamps), read.dtype)
        if absent == "zero" and len(times):
            times = _every_period(times)
        positions = np.full(len(typed), -1)
        positions[readable] = np.searchsorted(times.stamps, read.stamps)
        words = {
            name: counts
            for name, counts in self.words.items()
            if counts and (name in self.categories or holds_words(counts))
        }
        marks = {n: decimal_mark(found, n) for n, found in self.numbers.items() if n not in words}
        end = int(positions[self.times.to_numpy()].max()) + 1
        return TableFormat(columns, absent, typed, positions, times.to_index(), end, marks, words)


class TableFormat(NamedTuple):
    """How to read any rows of one table."""

    columns: Columns
    absent: str
    typed: pd.Index  # the distinct times as they are typed
    positions: IntArray  # of those among `times`, or -1 if they cannot be read
    times: pd.Index
    end: int  # of the times up to the last observed one
    marks: dict[Any, str]  # the decimal mark of each column of numbers as text
    words: dict[Any, Counter[str]]  # of each regressor of words

    def positions_of(self, column: pd.Series) -> IntArray:
        """Return each row's position among `times`, or -1."""
        codes, typed = pd.factorize(column)
        found = np.append(self.positions, -1)[self.typed.get_indexer(_plain_index(typed))]
        return np.append(found, -1)[codes]


def _plain_index(values: pd.Index) -> pd.Index:
    return values.astype(object) if is_text(values.dtype) else values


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
        frequency = frequency._replace(by_row=False, weekdays=weekdays)
    if whole_days(frequency.offset) % 7 and len(times) < FEW_ROWS:  # which share a gap by chance
        frequency = Frequency(offset=pd.offsets.Day())
    calendar = Calendar.spaced(times, frequency)[0]
    return calendar.times(calendar.stamps.between())
