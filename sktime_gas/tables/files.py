"""Opens a CSV, Excel or Parquet file, as its suffix says, and finds its header."""

import csv
import io
import lzma
import re
import zipfile
import zlib
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from sktime_gas.engine.messages import listing
from sktime_gas.extras import import_extra
from sktime_gas.tables.columns import Columns
from sktime_gas.tables.sheets import UNCOMPUTED, table_of

_PARQUET = (".parquet", ".parq", ".pq", ".parquet.gzip", ".parquet.gz", ".parquet.snappy")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SEPARATORS = ",;\t|"
_HEADER_ROWS = 200  # among which the header is sought
_FLOAT = re.compile(r"(-?\d+\.\d+(e[-+]\d+)?)?")  # between commas, its point marks no thousands
_UNDECODED = re.compile("[\0\udc80-\udcff]")  # UTF-16 can pass for UTF-8, but for its zero bytes


def read_file(path: Path, columns: Columns, encoding: str | None) -> pd.DataFrame:
    """Return the table that has these columns."""
    path.stat()  # so that an absent file is not called damaged
    if path.is_dir() or path.name.lower().endswith(_PARQUET):
        return _read_parquet(path.resolve())
    if path.suffix.lower() in _WORKBOOKS:
        return _read_workbook(path, columns)
    return _read_csv(_read_lines(path, encoding or "utf-8-sig"), columns)


def _read_parquet(path: Path) -> pd.DataFrame:
    """Read under the types of all the files. Arrow would take the first's, and read 007 as 7."""
    pa, ds = import_extra("pyarrow", "parquet"), import_extra("pyarrow.dataset", "parquet")
    try:
        files = list(ds.dataset(path).get_fragments())
        own = pa.unify_schemas([f.physical_schema for f in files], promote_options="permissive")
        keys = re.findall("([^/=]+)=[^/]*/", files[0].path.removeprefix(path.as_posix()))
        text = pa.schema({key: pa.string() for key in keys if key not in own.names})
        schema, hive = pa.unify_schemas([own, text]), ds.partitioning(text, flavor="hive")
        table = pd.read_parquet(path, schema=schema, partitioning=hive, dtype_backend="pyarrow")
    except pa.ArrowException as error:
        raise ValueError(f"{path} is no Parquet file, nor a folder of like ones: {error}") from None
    # A folder's name has no type. It is a number if that loses nothing, unless pandas wrote text.
    noted = (own.pandas_metadata or {}).get("columns", [])
    typed = {column["name"] for column in noted if column["pandas_type"] in ("unicode", "object")}
    untyped = set(text.names) - typed
    whole = [key for key in untyped if table[key].str.match(r"(0|-?[1-9]\d{0,17})$").all()]
    return table.astype(dict.fromkeys(whole, "int64[pyarrow]"))


def _read_workbook(path: Path, columns: Columns) -> pd.DataFrame:
    calamine, data = import_extra("python_calamine", "excel"), io.BytesIO(path.read_bytes())
    try:
        book = calamine.CalamineWorkbook.from_filelike(data)
        sheets = {name: _rows(book, name, path.suffix.lower()) for name in book.sheet_names}
    except calamine.CalamineError as error:
        remedy = "Save it without a password, or give it the suffix of its kind, such as .csv."
        raise ValueError(f"{path} is no workbook that can be opened ({error}). {remedy}") from None
    ranks, headers = {}, {}
    for sheet in book.sheets_metadata:
        found = [columns.likeness(row) for row in sheets[sheet.name][:_HEADER_ROWS]]
        headers[sheet.name] = found.index(max(found))
        ranks[sheet.name] = max(found), sheet.visible == calamine.SheetVisibleEnum.Visible
    best = [name for name in ranks if ranks[name] == max(ranks.values())]
    cells = pd.DataFrame(sheets[best[0]], dtype=object)
    for cell in _uncomputed(data, best[0]) if path.suffix.lower() in (".xlsx", ".xlsm") else []:
        cells.loc[cell.row - 1, cell.column - 1] = UNCOMPUTED
    table = table_of(cells.loc[headers[best[0]] :], columns)
    if len(best) > 1:
        raise ValueError(
            f"The sheets {listing(map(repr, best))} all have these columns. Hide all but one, or "
            "read one with pd.read_excel(path, sheet_name=..., dtype=object) and pass that table."
        )
    return table


def _rows(book: Any, name: str, suffix: str) -> list[list[Any]]:
    """Return a sheet's rows. A cell that is merged over several rows stands in each."""
    has_merges = suffix != ".ods"  # calamine cannot see those of OpenDocument
    sheet = book.get_sheet_by_name(name, load_merged_cells=has_merges)
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges if has_merges else []:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows or [[""]]


def _uncomputed(data: io.BytesIO, name: str) -> list[Any]:
    """Return the cells whose formulas no spreadsheet has computed. Calamine shows no formulas."""
    archive, load = zipfile.ZipFile(data), import_extra("openpyxl", "excel").load_workbook
    if not any(b"</f>" in archive.read(part) for part in archive.namelist()):
        return []  # which spares most workbooks the slower openpyxl
    written, saved = (load(data, data_only=only)[name] for only in (False, True))
    results = [saved[cell.coordinate] for row in written for cell in row if cell.data_type == "f"]
    # Some programs save no results. Others save zeros, with a request to compute them on opening.
    if b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"):
        return [c for c in results if c.value is None] if any(c.value for c in results) else results
    return [cell for cell in results if cell.value is None and cell.data_type == "n"]


def _read_lines(path: Path, encoding: str) -> list[str]:
    """Have pandas unpack and decode the file, as one field that is as wide as each line."""
    remedy = (
        "Name its encoding, as in encoding='cp1252' or encoding='utf-16', or save it as CSV in "
        "UTF-8. A workbook or a Parquet file must end in its own suffix."
    )
    # The field is stripped of the old end-of-file mark, and so not of tabs.
    field = {"colspecs": [(0, None)], "names": [0], "delimiter": "\x1a", "dtype": object}
    verbatim = {"na_filter": False, "skip_blank_lines": False, "encoding_errors": "surrogateescape"}
    try:
        lines = pd.read_fwf(path, compression="infer", encoding=encoding, **field, **verbatim)[0]
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"{path} cannot be read with {encoding=} ({error}). {remedy}") from None
    except (OSError, ValueError, EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} cannot be read ({error}). If it is packed, unpack it.") from None
    if bad := next((at for at, line in enumerate(lines, 1) if _UNDECODED.search(line)), None):
        problem = f"is not {encoding.removesuffix('-sig')}, or has a zero byte"
        raise ValueError(f"Line {bad} of {path} {problem}. {remedy}")
    return [f"{line}\n" for line in lines] or ["\n"]


def _read_csv(lines: list[str], columns: Columns) -> pd.DataFrame:
    tops = [(at, mark) for at in range(len(lines))[:_HEADER_ROWS] for mark in _SEPARATORS]
    found = [columns.likeness(_records(lines[at : at + 5], at, mark)[0]) for at, mark in tops]
    start, separator = tops[found.index(max(found))]
    # Spaces may follow a closing quote, unless an open one could swallow the rows below it.
    strict = any(line.count('"') % 2 for line in lines[start:])
    rows = _records(lines[start:], start, separator, strict)
    padded = dict(enumerate(zip_longest(*rows)))
    table = table_of(pd.DataFrame(padded, range(start, start + len(rows)), dtype=object), columns)
    _check_row_lengths(rows, start, separator)
    for name in columns.targets + columns.regressors if separator == "," else []:
        if all(map(_FLOAT.fullmatch, table[name])):
            table[name] = table[name].replace("", "nan").astype(float)
    return table


def _records(lines: list[str], start: int, separator: str, strict: bool = False) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error as error:
        problem = f"has a quote that is not closed, or is no CSV ({error}). Correct it."
        raise ValueError(f"Row {start + len(rows) + 1} of the file {problem}") from None
    return rows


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
