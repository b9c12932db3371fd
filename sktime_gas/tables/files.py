"""Opens a CSV, Excel or Parquet file, as its suffix says, and finds its header."""

import csv
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sktime_gas.engine.messages import listing
from sktime_gas.extras import import_extra
from sktime_gas.tables.columns import Columns
from sktime_gas.tables.regressors import columns_like
from sktime_gas.tables.sheets import UNCOMPUTED, FileTable, table_of

_PARQUET = (".parquet", ".parq", ".pq", ".parquet.gzip", ".parquet.gz", ".parquet.snappy")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SEPARATORS = ",;\t|"
_HEADER_ROWS = 200  # among which the header is sought
_UNDECODED = re.compile("[\0\udc80-\udcff]")  # UTF-16 can pass for UTF-8, but for its zero bytes


def read_file(name: str | os.PathLike[str], columns: Columns, encoding: str | None) -> FileTable:
    """Return the table that has these columns."""
    path = Path(name).expanduser()
    if path.is_dir() or path.name.lower().endswith(_PARQUET):
        return FileTable(_read_parquet(path.resolve(strict=True)), None)
    if path.suffix.lower() in _WORKBOOKS:
        return _read_workbook(path, columns)
    return _read_csv(_read_lines(path, encoding), columns)


def _read_parquet(path: Path) -> pd.DataFrame:
    """Read under the types of all the files. Arrow would take the first's, and read 007 as 7."""
    pa, ds = import_extra("pyarrow", "parquet"), import_extra("pyarrow.dataset", "parquet")
    try:
        files = list(ds.dataset(path).get_fragments())
        own = pa.unify_schemas([f.physical_schema for f in files], promote_options="permissive")
        folders = [part for f in files for part in Path(f.path).relative_to(path).parent.parts]
        keys = [folder.partition("=")[0] for folder in folders if "=" in folder]
        text = pa.schema({key: pa.string() for key in keys if key not in own.names})
        schema, hive = pa.unify_schemas([own, text]), ds.partitioning(text, flavor="hive")
        table = pd.read_parquet(path, schema=schema, partitioning=hive, dtype_backend="pyarrow")
    except pa.ArrowException as error:
        raise ValueError(
            f"{path} is no Parquet file, nor a folder of only such files whose columns have like "
            f"types ({error}). Write it again."
        ) from error
    written = {c["name"]: c["pandas_type"] for c in (own.pandas_metadata or {}).get("columns", [])}
    for key in table.columns.intersection(text.names):
        if written.get(key) != "unicode" and table[key].str.match(r"(0|-?[1-9]\d{0,17})$").all():
            table[key] = table[key].astype("int64[pyarrow]")
    return table


def _read_workbook(path: Path, columns: Columns) -> FileTable:
    calamine, data = import_extra("python_calamine", "excel"), io.BytesIO(path.read_bytes())
    try:
        book = calamine.CalamineWorkbook.from_filelike(data)
        sheets = {name: _cells(book, name, path.suffix.lower()) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise ValueError(
            f"{path} is no workbook that can be opened ({error}). Save it again without a "
            "password, or give it the suffix of its kind, such as .csv."
        ) from error
    tops = [(name, at) for name in sheets for at in range(len(sheets[name]))[:_HEADER_ROWS]]
    headers: dict[str, int] = {}
    for position in _find_headers((sheets[name][at] for name, at in tops), columns):
        headers.setdefault(*tops[position])
    shown = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
    name, *others = [name for name in headers if name in shown] or headers
    if others:
        raise ValueError(
            f"The sheets {listing(map(repr, [name, *others]))} all have these columns. Hide all "
            "but one, or read one with pd.read_excel(path, sheet_name=..., dtype=object)."
        )
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        _mark_uncomputed(sheets[name], data, name)
    return table_of(sheets[name][headers[name] :], headers[name], columns)


def _cells(book: Any, name: str, suffix: str) -> list[list[Any]]:
    """Return a sheet's rows. A cell that is merged over several rows stands in each."""
    has_merges = suffix != ".ods"  # calamine cannot see those of OpenDocument
    sheet = book.get_sheet_by_name(name, load_merged_cells=has_merges)
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges if has_merges else []:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _mark_uncomputed(rows: list[list[Any]], data: io.BytesIO, name: str) -> None:
    """Mark the formulas that a program wrote and no spreadsheet computed. Calamine shows none."""
    with zipfile.ZipFile(data) as archive:
        if not any(b"</f>" in archive.read(part) for part in archive.namelist()):
            return  # which spares most workbooks the slower openpyxl
        is_stale = re.search(b'fullCalcOnLoad="[1t]', archive.read("xl/workbook.xml"))
    load = import_extra("openpyxl", "excel").load_workbook
    written, saved = (load(data, read_only=True, data_only=only)[name] for only in (False, True))
    pairs = (pair for both in zip(written, saved, strict=True) for pair in zip(*both, strict=True))
    results = [result for cell, result in pairs if cell.data_type == "f"]
    # Some programs save no result, and others a 0 for each, with a request to compute them all.
    all_zero = is_stale and not any(result.value for result in results)
    for result in results:
        if all_zero or (result.value is None and result.data_type == "n"):
            rows += [[] for _ in range(result.row - len(rows))]
            row = rows[result.row - 1]
            row += [""] * (result.column - len(row))
            row[result.column - 1] = UNCOMPUTED


def _read_lines(path: Path, encoding: str | None) -> list[str]:
    """Have pandas unpack and decode the file, as one field that is as wide as each line."""
    remedy = (
        "Name its encoding, as in encoding='cp1252' or encoding='utf-16', or save it as CSV in "
        "UTF-8. A workbook or a Parquet file must end in its own suffix."
    )
    try:
        lines = pd.read_fwf(
            path,
            colspecs=[(0, None)],
            names=["line"],
            delimiter="\x1a",  # the old mark of a file's end, to be stripped instead of tabs
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            encoding=encoding or "utf-8-sig",
            encoding_errors="surrogateescape",
        )["line"]
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"{path} cannot be read with {encoding=} ({error}). {remedy}") from error
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, ValueError, EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path} is damaged, or is not one file packed as its suffix says ({error}). Unpack it."
        ) from error
    if bad := next((at for at, line in enumerate(lines, 1) if _UNDECODED.search(line)), None):
        raise ValueError(f"Line {bad} of {path} is no text in {encoding or 'UTF-8'}. {remedy}")
    return [f"{line}\n" for line in lines]


def _read_csv(lines: list[str], columns: Columns) -> FileTable:
    tops = [(at, mark) for at in range(len(lines))[:_HEADER_ROWS] for mark in _SEPARATORS]
    candidates = (_records(lines[at : at + 5], at, mark)[0] for at, mark in tops)
    start, separator = tops[next(_find_headers(candidates, columns))]
    # Spaces may follow a closing quote, unless an open one could swallow the rows below it.
    strict = any(line.count('"') % 2 for line in lines[start:])
    rows = _records(lines[start:], start, separator, strict)
    _check_row_lengths(rows, start, separator)
    return table_of(rows, start, columns, decimal_point=separator == ",")


def _records(lines: list[str], start: int, separator: str, strict: bool = False) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error as error:
        raise ValueError(
            f"Row {start + len(rows) + 1} of the file has a quote that is not closed, or is no CSV "
            f"({error}). Correct it."
        ) from error
    return rows


def _find_headers(rows: Iterable[list[Any]], columns: Columns) -> Iterator[int]:
    """Yield the positions of the rows that have every name, or say what the nearest lacks."""
    seen = []
    for position, row in enumerate(rows):
        found = sum(bool(columns_like(name, row)) for name in columns.names)
        seen.append((found, [cell for cell in row if cell != ""]))
        if found == len(columns.names):
            yield position
    found, nearest = max(seen, key=lambda row: (row[0], len(row[1])), default=(0, []))
    if found < len(columns.names):
        raise columns.not_among(nearest) if nearest else ValueError("The file is empty.")


def _check_row_lengths(rows: list[list[str]], start: int, separator: str) -> None:
    """Refuse rows that a separator inside a value has shifted. All may end in empty cells."""
    width, named = len(rows[0]), max(at for at, name in enumerate(rows[0], 1) if name.strip())
    usual = min((len(row) for row in rows[1:] if len(row) >= width), default=width)
    for number, row in enumerate(rows, start + 1):
        shifted = len(row) > width and (len(row) > usual or "".join(row[named:]).strip())
        if shifted and any(cell[:1].isdigit() for cell in row):  # a note may have any commas
            raise ValueError(
                f"Row {number} of the file has {len(row)} cells, but the header has {width}. Put "
                f"quotes around values that contain {separator!r}, and give every column a name."
            )
