"""Makes a table of the cells below a file's header, without the notes and totals among them."""

import datetime
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Mask
from sktime_gas.engine.messages import warn
from sktime_gas.tables.columns import Columns, blanks, says_total
from sktime_gas.tables.date_formats import are_dates
from sktime_gas.tables.date_parts import join_parts
from sktime_gas.tables.numbers import format_examples, is_number
from sktime_gas.tables.regressors import columns_like

UNCOMPUTED = "=0?"  # stands for a formula with no result; its digit tells it from a note
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_LIKE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_SERIAL = re.compile(r"[2-5][0-9]{4}(?:[.,][0-9]*)?")  # the years 1954 to 2064
_WHOLE_FLOAT = re.compile(r"[0-9]+\.0")
_SAMPLE_VALUES = 1000
_LARGEST_DRIFT = 0.1  # in seconds
_PROSE = re.compile(r"^\D*$|[^\W\d]{4}")


class FileTable(NamedTuple):
    """A file's rows, and the decimal mark on which its columns of numbers agree, if any."""

    rows: pd.DataFrame
    mark: str | None


def table_of(
    rows: list[list[Any]], start: int, columns: Columns, decimal_point: bool = False
) -> FileTable:
    """Return the named columns of the rows, of which the first is the header.

    Rows are labelled as in a spreadsheet that has `start` rows above the header. With
    `decimal_point`, the file's kind makes 1.012 a fraction.
    """
    cells = pd.DataFrame(rows, pd.RangeIndex(len(rows)) + start + 1, dtype=object).iloc[1:]
    cells = cells.iloc[:, : len(rows[0])].where(cells.notna(), "")
    table = cells[list(map(rows[0].index, columns.find(rows[0])))].set_axis(columns.names, axis=1)
    for name in columns.keys + columns.times:
        table[name] = _labels(table[name])
    table = table[~_is_remark(table, cells, columns)].copy()
    for row, column in np.argwhere(table.isin([UNCOMPUTED]))[:1]:
        raise ValueError(
            f"Row {table.index[row]} of the file has a formula in {table.columns[column]!r} that "
            "was never computed. Open the workbook in a spreadsheet, recalculate it and save it."
        )
    table[columns.times[0]] = _serials_as_dates(table[columns.times[0]])
    for name in columns.keys:
        if all(map(_WHOLE_FLOAT.fullmatch, table[name].unique())):  # as pandas writes a gappy one
            table[name] = table[name].str.removesuffix(".0")
    kinds: set[str] = set()
    for name in columns.targets + columns.regressors:
        sample = table[name].unique()[:_SAMPLE_VALUES]
        kinds.update(format_examples(cell for cell in sample if isinstance(cell, str)))
        table[name] = _values(table[name], decimal_point)
    marks = kinds & {".", ","}
    return FileTable(table, marks.pop() if len(marks) == 1 else None)


def _labels(column: pd.Series) -> Any:
    """Return keys or times as text. Times that were added up row by row lose their drift."""
    codes, distinct = pd.factorize(column.to_numpy())
    if long := [cell for cell in distinct if isinstance(cell, float) and abs(cell) >= 2**53]:
        raise ValueError(
            f"Row {(column == long[0]).idxmax()} of the file has {long[0]:.15g} in {column.name!r}"
            ", whose last digits a workbook's numbers do not keep. Store that column as text."
        )
    is_time = [isinstance(cell, datetime.date) for cell in distinct]
    times = pd.DatetimeIndex(distinct[is_time])
    drift = np.abs((times - times.round("s")).total_seconds())
    if drift.min() == 0 < drift.max() < _LARGEST_DRIFT:
        distinct[is_time] = times.round("s").astype(object)
    return np.array(list(map(_as_text, distinct)), dtype=object)[codes]


def _as_text(cell: Any) -> str:
    """Return a cell as a CSV file has it, with accents composed and ="007" as 007."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = unicodedata.normalize("NFC", str(cell)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _is_remark(table: pd.DataFrame, cells: pd.DataFrame, columns: Columns) -> Mask:
    """Mark totals, repeated headers, and rows with no number before or after the dated rows."""
    times = table[columns.time] if len(columns.times) == 1 else join_parts(table, columns.times)
    wordy = pd.Index([text for text in times.unique() if _PROSE.search(text)], dtype=object)
    dated = ~times.isin(wordy[~are_dates(wordy)]).to_numpy()
    inside = np.maximum.accumulate(dated) & np.maximum.accumulate(dated[::-1])[::-1]
    remark = ~dated & blanks(times) & ~columns.observed(table)
    if not len(rows := np.flatnonzero(~dated & ~remark)):
        return remark
    data = set(cells[dated].to_numpy().ravel())  # a shop may be called "Total Wine"
    for row in rows:
        named = table.iloc[row]
        is_total = any(says_total(cell) and cell not in data for cell in cells.iloc[row])
        is_header = all(columns_like(name, [cell]) for name, cell in named.items())
        has_number = any(is_number(named[name]) for name in columns.targets)
        remark[row] = is_total or is_header or not (inside[row] or has_number)
    return remark


def _serials_as_dates(times: pd.Series) -> pd.Series:
    """Read the numbers that a spreadsheet shows once its dates have lost their format."""
    distinct = [text for text in times.unique() if text]
    if not distinct or not all(map(_SERIAL.fullmatch, distinct)):
        return times
    days = pd.to_numeric(times.str.replace(",", "."))
    seconds = (days * 86_400).round()
    dates = pd.to_datetime(seconds, unit="s", origin="1899-12-30").dt.strftime("%Y-%m-%d %H:%M:%S")
    warn(
        f"The column {times.name!r} was read as a spreadsheet's serial dates, so {distinct[0]} is "
        f"{dates.dropna().iloc[0]}. If it counts steps, pass a DataFrame instead of the path."
    )
    return dates.fillna("")


def _values(column: pd.Series, decimal_point: bool) -> Any:
    """Return floats if the cells can mean nothing else, and otherwise leave them to be inferred."""
    codes, distinct = pd.factorize(column)
    cells = [cell if isinstance(cell, float) else _as_text(cell) for cell in distinct]
    text = [cell for cell in cells if isinstance(cell, str) and cell]
    grouped = [bool(_LIKE_THOUSANDS.fullmatch(cell)) for cell in text if "." in cell]
    unsure = grouped and all(grouped) and not (decimal_point and len(grouped) == len(text))
    if not unsure and all(map(_PLAIN_NUMBER.fullmatch, text)):
        return np.array([np.nan if cell == "" else float(cell) for cell in cells])[codes]
    return np.array(cells, dtype=object)[codes]
