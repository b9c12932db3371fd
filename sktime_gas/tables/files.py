"""Opens a CSV, Excel or Parquet file. Its content tells its kind, whatever its name."""

import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktime_gas.engine.messages import listing, warn
from sktime_gas.extras import import_extra
from sktime_gas.tables.columns import Columns
from sktime_gas.tables.decoding import decode
from sktime_gas.tables.regressors import columns_like
from sktime_gas.tables.sheets import FileTable, table_of

_SEPARATORS = ",;\t|"
_HEADER_ROWS = 200  # among which the header is sought
_DECOMPRESS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def read_file(name: str | os.PathLike[str], columns: Columns) -> FileTable:
    """Return the table that has these columns."""
    path = Path(name).expanduser()
    if path.is_dir():
        return _read_parquet(path)
    try:
        data = _unpacked(path.read_bytes())
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"The file {path} is cut short or damaged: {error}") from error
    if data.startswith(_PARQUET):
        return _read_parquet(io.BytesIO(data))
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _read_workbook(data, columns)
    return _read_csv(data, columns)


def _unpacked(data: bytes) -> bytes:
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX/" not in n]
            return archive.read(names[0]) if len(names) == 1 else data  # a workbook has several
    return next((read(data) for start, read in _DECOMPRESS.items() if data.startswith(start)), data)


def _read_parquet(source: Any) -> FileTable:
    import_extra("pyarrow", "parquet")
    try:
        return FileTable(pd.read_parquet(source, dtype_backend="pyarrow"), None)
    except ValueError as error:
        raise ValueError(f"The path is no Parquet file, nor a folder of them: {error}") from error


def _read_workbook(data: bytes, columns: Columns) -> FileTable:
    calamine = import_extra("python_calamine", "excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: _cells(book.get_sheet_by_name(name)) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise ValueError(
            f"The file is neither a workbook that can be opened nor a zip of one file ({error}). "
            "Unpack it, or save it again without a password."
        ) from error
    matching = [
        name
        for name, rows in sheets.items()
        if any(_names_in(row, columns) == len(columns.names) for row in rows[:_HEADER_ROWS])
    ]
    if len(matching) > 1:
        raise ValueError(
            f"The sheets {listing(map(repr, matching))} all have these columns. Choose one with "
            "pd.read_excel(path, sheet_name=..., dtype=object), and pass that table."
        )
    starts = [(rows, at) for rows in sheets.values() for at in range(len(rows))[:_HEADER_ROWS]]
    rows, header = starts[_find_header((rows[at] for rows, at in starts), columns)]
    return table_of(_numbered(rows[header + 1 :], header), rows[header], columns)


def _cells(sheet: Any) -> list[list[Any]]:
    """Return a sheet's rows. A cell that is merged over several rows stands in each."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _read_csv(data: bytes, columns: Columns) -> FileTable:
    text, doubtful = decode(data, columns.names)
    lines = io.StringIO(text.replace("\0", "").removesuffix("\x1a"), newline=None).readlines()
    starts = [(at, mark) for at in range(len(lines))[:_HEADER_ROWS] for mark in _SEPARATORS]
    # Each line is tried apart, so that a stray quote in a title does not swallow the header.
    candidates = (next(_records(lines[at : at + 20], at, mark)) for at, mark in starts)
    start, separator = starts[_find_header(candidates, columns)]
    lines = lines[start:]
    header, *rows = _records(lines, start, separator)
    if len(rows) + 1 < len(lines):  # a cell spans lines, perhaps for want of a closing quote
        header, *rows = _records(lines, start, separator, strict=True)
    cells = _numbered(rows, start)
    _check_row_lengths(cells, header, separator)
    table = table_of(cells, header, columns, decimal_point=separator == ",")
    words = (word for name in columns.keys + columns.regressors for word in table.rows[name])
    if doubtful and (unsure := [w for w in dict.fromkeys(words) if not str(w).isascii()]):
        warn(
            f"The file is not in UTF-8, and was read as {doubtful}, which gives "
            f"{listing(map(repr, unsure), 3)}. If that is wrong, save it as CSV in UTF-8."
        )
    return table


def _records(
    lines: list[str], start: int, separator: str, strict: bool = False
) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for record in reader:
            yield record
            done = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"Line {start + done + 1} of the file has a quote that is not closed, or is no CSV "
            f"({error}). Correct it."
        ) from error


def _numbered(rows: list[list[Any]], header: int) -> pd.DataFrame:
    """Label the rows below the header as a spreadsheet does, so that errors point to them."""
    return pd.DataFrame(rows, pd.RangeIndex(len(rows)) + header + 2, dtype=object)


def _names_in(row: list[Any], columns: Columns) -> int:
    return sum(bool(columns_like(name, row)) for name in columns.names)


def _find_header(rows: Iterable[list[Any]], columns: Columns) -> int:
    """Return the position of the first row that has every name, or say what the nearest lacks."""
    seen = []
    for position, row in enumerate(rows):
        if _names_in(row, columns) == len(columns.names):
            return position
        seen.append([cell for cell in row if cell != ""])
    if not any(seen):
        raise ValueError("The file is empty.")
    raise columns.not_among(max(seen, key=lambda row: (_names_in(row, columns), len(row))))


def _check_row_lengths(cells: pd.DataFrame, header: list[str], separator: str) -> None:
    """Refuse rows that a separator inside a value has shifted. All may end in empty cells."""
    if cells.shape[1] <= len(header):
        return
    lengths = cells.notna().sum(axis=1).to_numpy()
    named = max(at for at, name in enumerate(header, 1) if name.strip())
    spilt = cells.iloc[:, named:].map(lambda cell: bool(cell and cell.strip())).any(axis=1)
    uneven = lengths > lengths[lengths >= len(header)].min()
    long = np.flatnonzero((lengths > len(header)) & (spilt | uneven))
    # A note below the table may have any number of commas.
    bad = (row for row in long if any(cell[:1].isdigit() for cell in cells.iloc[row].dropna()))
    if (row := next(bad, None)) is not None:
        raise ValueError(
            f"Row {cells.index[row]} of the file has {lengths[row]} cells, but the header "
            f"has {len(header)}. Put quotes around values that contain {separator!r}, and give "
            "every column a name."
        )
