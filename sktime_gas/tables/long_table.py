"""From a long table, with a row for each series and time, to sktime's y and X."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from sktime_gas.calendars.calendar import FEW_ROWS
from sktime_gas.calendars.labels import format_key, format_label
from sktime_gas.engine.arrays import IntArray, Mask
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.messages import check_name, listing, warn
from sktime_gas.tables.columns import Columns, factorize_keys, fold_key, says_total
from sktime_gas.tables.files import read_file
from sktime_gas.tables.numbers import check_not_thousands, is_blank, parse_number, plain
from sktime_gas.tables.profile import TableFormat, TableProfile


def from_table(
    table: Any,
    *,
    time: Hashable | Sequence[Hashable],
    target: Hashable | Sequence[Hashable],
    keys: Hashable | Sequence[Hashable] | None = None,
    regressors: Hashable | Sequence[Hashable] | None = None,
    absent: str = "missing",
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Turn a long table into the ``y`` and ``X`` that forecasters take.

    Dates and numbers may be text, in any format that their whole column makes clear. What is
    ambiguous is an error, as are repeated dates. Empty rows are dropped, and the order of rows does
    not matter.

    Parameters
    ----------
    table : path, or pandas or Polars DataFrame
        One row for each series and time. A path leads to a CSV, TSV, Excel or Parquet file, as its
        suffix says. The separator, the header row and the sheet are found. Case and spacing in the
        names of columns do not matter.
    time : str or list of str
        The column of dates, periods or whole numbers. Or the columns that a date is split over,
        whose names tell their parts, such as ``["year", "month"]`` or ``["date", "hour"]``.
    target : str or list of str
        The column to forecast. Rows after a series' last value of it go to `X` only.
    keys : str or list of str, optional
        The columns that tell the series apart. Text stays text, and the keys of a CSV or Excel
        file are always text.
    regressors : str or list of str, optional
        The columns of `X`, which hold numbers or words.
    absent : {"missing", "zero"}, default="missing"
        What a period with no row means. "zero" fills it with 0, from a series' first row to the
        table's last observed date. The regressors there are NaN.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, if no other date settles that.
    encoding : str, optional
        That of a CSV file, such as "cp1252" or "utf-16". By default it is UTF-8, with or without a
        byte-order mark.

    Returns
    -------
    y : Series or DataFrame
        A Series for one target with no keys, else a frame with the keys and the time as its index.
    X : DataFrame or None

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"day": ["30/01/2024", "01/02/2024"], "sales": ["1.250,50", "980"]})
    >>> y, X = from_table(table, time="day", target="sales", absent="zero")
    >>> y.rename(lambda day: f"{day:%d %b}").to_dict()
    {'30 Jan': 1250.5, '31 Jan': 0.0, '01 Feb': 980.0}
    """
    check_name("absent", absent, ["missing", "zero"])
    check_name("dayfirst", dayfirst, [None, True, False])
    columns = Columns.named(time, target, keys, regressors)
    y, X, errors, *_ = parse_table(*read_table(table, columns, absent, dayfirst, encoding))
    if errors:
        warn(f"Series {listing(map(format_key, errors))}: no row has a value, so y leaves it out.")
    return (y if columns.keys else y.squeeze(axis="columns")), X


def read_table(
    table: Any, columns: Columns, absent: str, dayfirst: bool | None, encoding: str | None
) -> tuple[pd.DataFrame, TableFormat]:
    """Return the named columns of a table or a file, and how to read them."""
    if isinstance(table, str | os.PathLike):
        table = read_file(Path(table).expanduser(), columns, encoding)
    rows = columns.select(table)
    return rows, TableProfile.of(rows, columns).infer_format(columns, absent, dayfirst)


class ParsedTable(NamedTuple):
    """Whole series of a table, and why any others are left out."""

    y: pd.DataFrame
    X: pd.DataFrame | None
    errors: dict[tuple[Any, ...], str]
    numbers: tuple[IntArray, IntArray]  # of the series in each row of y and of X, in order
    owners: IntArray  # likewise for each row of the table

    def chunks(self, size: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame | None, int]]:
        """Yield y and X for a few series at a time, and how many those are."""
        series = np.unique(self.numbers[0])
        for start in range(0, len(series), size):
            chunk = series[start : start + size]
            edges = [chunk[0], chunk[-1] + 1]
            in_y, in_X = (slice(*np.searchsorted(numbers, edges)) for numbers in self.numbers)
            yield self.y.iloc[in_y], None if self.X is None else self.X.iloc[in_X], len(chunk)


class _Rows:
    """A table's rows with the number of each one's series, and the first error of each series."""

    def __init__(self, table: pd.DataFrame, columns: Columns, skip: bool) -> None:
        self.table, self.skip, self.levels = table, skip, [*columns.keys, columns.time]
        self.keys = [factorize_keys(table[name]) for name in columns.keys]
        self.series = np.zeros(len(table), dtype=np.int64)
        for codes, labels in self.keys:
            self.series = pd.factorize(self.series * (len(labels) + 1) + codes + 1, sort=True)[0]
        self.first = np.unique(self.series, return_index=True)[1]
        self.errors: dict[int, str] = {}

    def refuse(self, bad: Mask, describe: Callable[[int], str], always: bool = False) -> None:
        """Raise at the first bad row or, if skipping, note the first of each series."""
        rows = np.flatnonzero(bad)
        if len(rows) and (always or not self.skip):
            more = f" {len(rows) - 1:,} more rows are like it." if len(rows) > 1 else ""
            raise ValueError(f"Row {self.name(rows[0])} of the table {describe(rows[0])}{more}")
        for series, at in zip(*np.unique(self.series[rows], return_index=True), strict=True):
            row = rows[at]
            self.errors.setdefault(series, f"Row {self.name(row)} of the table {describe(row)}")

    def name(self, row: int) -> str:
        return format_label(self.table.index[row])

    def key(self, series: int) -> tuple[Any, ...]:
        return tuple(labels[codes[self.first[series]]] for codes, labels in self.keys)

    def index(self, series: IntArray, when: IntArray, times: pd.Index) -> pd.Index:
        if not self.keys:
            return times[when].rename(self.levels[0])
        levels, codes = [], []
        for key_codes, labels in self.keys:
            level_codes, used = pd.factorize(key_codes[self.first[series]], sort=True)
            levels.append(labels[used])
            codes.append(level_codes)
        return pd.MultiIndex([*levels, times], [*codes, when], names=self.levels)


def parse_table(
    table: pd.DataFrame, table_format: TableFormat, skip: bool = False, keep_new: bool = False
) -> ParsedTable:
    """Read whole series. With `skip`, one with a bad row is left out instead of raising.

    With `keep_new`, a series with only future rows gets a missing value at the last observed time.
    """
    columns = table_format.columns
    rows, when = _Rows(table, columns, skip), table_format.positions_of(table[columns.time])
    order = _check_labels(rows, when, table_format)
    targets = np.column_stack([_values(rows, name, table_format) for name in columns.targets])
    regressors = {name: _values(rows, name, table_format) for name in columns.regressors}
    order = order[~np.isin(rows.series[order], list(rows.errors))]
    series, when, targets = rows.series[order], when[order], targets[order]
    ends, observed = np.zeros(len(rows.first), dtype=np.int64), ~np.isnan(targets).all(axis=1)
    np.maximum.at(ends, series[observed], when[observed] + 1)
    if keep_new and regressors and table_format.end:
        first = np.unique(series, return_index=True)[1]
        first = first[when[first] >= table_format.end]
        ends[series[first]] = table_format.end
        series = np.insert(series, first, series[first])
        when = np.insert(when, first, table_format.end - 1)
        order, targets = np.insert(order, first, -1), np.insert(targets, first, np.nan, axis=0)
    for empty in np.flatnonzero(ends == 0):
        rows.errors.setdefault(int(empty), "No row has a value of the target.")
    if table_format.absent == "zero":
        ends[ends > 0] = table_format.end
        series, when, source = _with_absent_rows(rows, series, when, ends)
        order, targets = np.append(order, -1)[source], np.pad(targets, ((0, 1), (0, 0)))[source]
    past = when < ends[series]
    index = rows.index(series[past], when[past], table_format.times[: table_format.end])
    y, X = pd.DataFrame(targets[past], index, columns.targets), None
    if regressors:
        values = {name: take(column, order, allow_fill=True) for name, column in regressors.items()}
        X = pd.DataFrame(values, rows.index(series, when, table_format.times))
    errors = {rows.key(number): reason for number, reason in sorted(rows.errors.items())}
    return ParsedTable(y, X, errors, (series[past], series), rows.series)


def _check_labels(rows: _Rows, when: IntArray, table_format: TableFormat) -> IntArray:
    """Refuse rows whose keys or time are missing, unreadable or repeated; return their order."""
    time, keys = table_format.columns.time, table_format.columns.keys

    def undated(row: int) -> str:
        if any(map(says_total, rows.table.iloc[row][[*keys, time]])):
            return 'is a "Total" row, not one of a date. Drop it.'
        if is_blank(cell := rows.table[time].iloc[[row]].item()):
            return f"has a value, but no {time!r}. Give it its time, or drop it if it is a total."
        remedy = "Correct or drop it, or convert the column with pd.to_datetime(..., format=...)."
        return f"has {cell!r} in {time!r}, which is no date or whole number. {remedy}"

    keyless = np.any([codes < 0 for codes, _ in rows.keys], axis=0)
    rows.refuse((when < 0) & keyless, undated, always=True)
    rows.refuse(when < 0, undated)
    for name, (codes, labels) in zip(keys, rows.keys, strict=True):
        remedy = "Fill it in. If it was 'NA' or 'None', use read_csv's keep_default_na=False."
        rows.refuse(codes < 0, lambda _, n=name, r=remedy: f"has no {n!r}. {r}", always=True)  # type: ignore[misc]
        if pd.api.types.is_string_dtype(labels.dtype):
            _check_spellings(name, labels, "keys", "series")
            for total in labels[labels.map(plain).isin(["total", "grand total"])]:
                warn(f"The column {name!r} has {total!r}, which counts as one more series.")
    order = np.lexsort((when, rows.series))
    again = (np.diff(when[order]) == 0) & (np.diff(rows.series[order]) == 0)
    earlier = np.full(len(when), -1)
    earlier[order[1:][again]] = order[:-1][again]

    def repeated(row: int) -> str:
        return (
            f"has a repeated (duplicate) time: {format_label(table_format.times[when[row]])} is "
            f"also in row {rows.name(earlier[row])}. Name the columns that tell the series apart "
            "in keys, or add such rows up with groupby. At a clock change, give UTC offsets."
        )

    rows.refuse((earlier >= 0) & (when >= 0), repeated)
    return order


def _check_spellings(name: Any, labels: pd.Index, what: str, count_as: str) -> None:
    if len(alike := labels[labels.map(fold_key).duplicated(keep=False)]):
        warn(
            f"The column {name!r} has {what} that differ only in case, punctuation, accents, "
            f"spaces or type, and count as separate {count_as}: "
            f"{listing(map(repr, sorted(alike, key=fold_key)))}. If they are one, spell them alike."
        )


def _values(rows: _Rows, name: Any, table_format: TableFormat) -> Any:
    """Return a target or a regressor as floats, unless it holds words."""
    column = rows.table[name]
    if name in table_format.words:
        _check_spellings(name, pd.Index(list(table_format.words[name])), "words", "categories")
        return column.values
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        check_not_thousands(values, name)
    else:
        codes, distinct = pd.factorize(column)
        mark = table_format.marks.get(name, ".")
        numbers = [parse_number(value)[0].get(mark, np.nan) for value in distinct]
        values, unread = np.append(numbers, np.nan)[codes], distinct[np.isnan(numbers)]
        remedy = "which is no number. Correct it, or leave it blank if it is missing."
        bad = column.isin([value for value in unread if not is_blank(value)]).to_numpy()
        rows.refuse(bad, lambda row: f"has {column.iloc[row]!r} in {name!r}, {remedy}")
        if "-" in map(plain, unread):
            warn(f"The dashes in {name!r} count as missing. If they mean zero, replace them by 0.")
    rows.refuse(np.isinf(values), lambda _: f"is infinite in {name!r}. Correct or blank it.")
    return values


def _with_absent_rows(
    rows: _Rows, series: IntArray, when: IntArray, ends: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """Add each series' absent periods before its end. Also return each row's old index, or -1."""
    present, first, counts = np.unique(series, return_index=True, return_counts=True)
    strides = np.gcd.reduceat(when - np.repeat(when[first], counts), first)
    if len(coarse := present[(strides > 1) & (counts > 2 * FEW_ROWS)]):  # weekly among daily
        warn(
            f"Series {listing(format_key(rows.key(number)) for number in coarse)}: the rows are "
            "evenly spaced, but further apart than the table's, so zeros fill the gaps. If "
            "that is wrong, read each frequency apart."
        )
    width = max(when.max(initial=0), ends.max(initial=0)) + 1
    lengths = np.maximum(ends[present] - when[first], 0)
    remedy = "Check the dates, or read fewer series at a time."
    check_limit("The number of rows with zeros", lengths.sum(), MAX_STORED_VALUES, remedy)
    starts = present * width + when[first] - (np.cumsum(lengths) - lengths)
    given = series * width + when
    cells = np.union1d(np.repeat(starts, lengths) + np.arange(lengths.sum()), given)
    source = np.full(len(cells), -1)
    source[np.searchsorted(cells, given)] = np.arange(len(given))
    return cells // width, cells % width, source
