"""Makes a table of the cells below a file's header, without the notes and totals among them."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.arrays import Mask
from sktime_gas.engine.messages import warn
from sktime_gas.tables.columns import Columns, blanks, says_total
from sktime_gas.tables.date_formats import are_dates
from sktime_gas.tables.numbers import is_number

UNCOMPUTED = "=0?"  # stands for a formula with no result; its digit tells it from a note
_SERIAL = re.compile(r"[2-5][0-9]{4}(?:[.,][0-9]*)?")  # the years 1954 to 2064
_PROSE = re.compile(r"^\D*$|[^\W\d]{4}")
_LARGEST_DRIFT = 0.1  # in seconds


def table_of(cells: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return the named columns of the cells, whose first row is the header.

    The rows' labels count from 0 here, and in the result from 1, as in a spreadsheet.
    """
    cells = cells.where(cells.notna(), "").set_axis(cells.index + 1)
    header, cells = cells.iloc[:1].to_numpy().ravel().tolist(), cells.iloc[1:]
    if not any(header):
        raise ValueError("The file is empty.")
    found = columns.find([name for name in header if name != ""])
    table = cells.iloc[:, list(map(header.index, found))].set_axis(columns.names, axis=1)
    table = pd.DataFrame({name: _tidied(table[name], columns) for name in table}, table.index)
    table = table[~_is_remark(table, cells, columns)].copy()
    for row, column in np.argwhere(table.isin([UNCOMPUTED])):
        raise ValueError(
            f"Row {table.index[row]} of the file has a formula in {table.columns[column]!r} that "
            "was never computed. Open the workbook in a spreadsheet, recalculate it and save it."
        )
    table[columns.times[0]] = _serials_as_dates(table[columns.times[0]])
    return table


def _tidied(column: pd.Series, columns: Columns) -> Any:
    """Return the cells as text, but for a workbook's numbers among targets and regressors."""
    codes, distinct = pd.factorize(column.to_numpy(object))
    if column.name not in columns.keys + columns.times:
        return np.array([c if isinstance(c, float) else _as_text(c) for c in distinct], "O")[codes]
    if long := [cell for cell in distinct if isinstance(cell, float) and abs(cell) >= 2**53]:
        raise ValueError(
            f"Row {(column == long[0]).idxmax()} of the file has {long[0]:.15g} in {column.name!r}"
            ", whose last digits a workbook's numbers do not keep. Store that column as text."
        )
    is_time = np.array([isinstance(cell, datetime.date) for cell in distinct], dtype=bool)
    times = pd.DatetimeIndex(distinct[is_time].astype("M8[us]"))
    drift = np.abs((times - times.round("s")).total_seconds())  # from adding 1/24 row after row
    if drift.min() == 0 < drift.max() < _LARGEST_DRIFT:
        distinct[is_time] = times.round("s").astype(object)
    if all(re.fullmatch(r"\d+\.0|", str(cell)) for cell in distinct):  # as pandas writes gappy keys
        distinct = [str(cell).removesuffix(".0") for cell in distinct]
    return np.array(list(map(_as_text, distinct)), dtype=object)[codes]


def _as_text(cell: Any) -> str:
    """Return a cell as a CSV file has it, with accents composed and ="007" as 007."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = unicodedata.normalize("NFC", str(cell)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _is_remark(table: pd.DataFrame, cells: pd.DataFrame, columns: Columns) -> Mask:
    """Mark totals, repeated headers, and rows with no number before or after the dated rows."""
    times = columns.time_of(table)
    wordy = pd.Index([text for text in times.unique() if _PROSE.search(text)], dtype=object)
    dated = ~times.isin(wordy[~are_dates(wordy)]).to_numpy()
    inside = np.maximum.accumulate(dated) & np.maximum.accumulate(dated[::-1])[::-1]
    remark = blanks(times) & ~columns.observed(table)
    rows = np.flatnonzero(~dated & ~remark)
    data = set(cells[dated].to_numpy().ravel() if len(rows) else ())  # a shop may be "Total Wine"
    for row in rows:
        is_total = any(says_total(cell) and cell not in data for cell in cells.iloc[row])
        is_header = columns.likeness(table.iloc[row].tolist()) == np.inf
        has_number = any(map(is_number, table.iloc[row][columns.targets]))
        remark[row] = is_total or is_header or not (inside[row] or has_number)
    return remark


def _serials_as_dates(times: pd.Series) -> pd.Series:
    """Read the numbers that a spreadsheet shows once its dates have lost their format."""
    distinct = [text for text in times.unique() if text]
    if not distinct or not all(map(_SERIAL.fullmatch, distinct)):
        return times
    seconds = (pd.to_numeric(times.str.replace(",", ".")) * 86_400).round()
    dates = pd.to_datetime(seconds, unit="s", origin="1899-12-30").astype(str)
    warn(
        f"The column {times.name!r} was read as a spreadsheet's serial dates, so {distinct[0]} is "
        f"{dates[times != ''].iloc[0]}. If it counts steps, pass a DataFrame instead of the path."
    )
    return dates
