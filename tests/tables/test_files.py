"""A file gives the same table however it was saved, or an error that names the cause."""

import datetime
import sys
import zipfile

import dask.dataframe as dd
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from pandas.testing import assert_frame_equal

from sktime_gas import GASForecaster, GASWarning, forecast_table, from_table

pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")
NAMES = {"time": "day", "target": "units sold", "keys": "shop", "regressors": "deal"}
HEADER = "shop,day,units sold,deal\n"
ROWS = """Köln,2024-01-30,1250.5,none
Köln,2024-01-31,980,leaflet
Köln,2024-02-01,,none
007,2024-01-30,3,none
NA,2024-01-31,4,none
"""
CSV = HEADER + ROWS


def table():
    return pd.DataFrame(
        {
            "shop": ["Köln"] * 3 + ["007", "NA"],
            "day": pd.to_datetime([f"2024-{day}" for day in ("01-30", "01-31", "02-01")] * 2)[:5],
            "units sold": [1250.5, 980, None, 3, 4],
            "deal": ["none", "leaflet", "none", "none", "none"],
        }
    )


def check(path, **options):
    tables = (from_table(t, **NAMES, **options) for t in (path, table()))
    for found, expected in zip(*tables, strict=True):
        assert_frame_equal(found, expected)


@pytest.fixture
def save(tmp_path):
    def write(content, encoding="utf-8", name="sales.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def cells():
    return [list(table()), *table().astype(object).where(table().notna(), None).values.tolist()]


WAYS = {
    "plain": CSV,
    "windows": CSV.replace("\n", "\r\n") + "\x1a",
    "old mac": CSV.replace("\n", "\r"),
    "doubled line ends": CSV.replace("\n", "\r\r\n"),
    "padded": CSV.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CSV.splitlines()),
    "titles": 'sep=,\n"Units sold, by shop and day\nPrinted:,2024-03-01,,,,,\n\n' + CSV,
    "header spelling": "SHOP, Day ,Units_Sold,Deal\n" + ROWS,
    "wrapped header": 'shop,day,"units\nsold",deal\n' + ROWS,
    "units": HEADER + ",yyyy-mm-dd,kg,\n" + ROWS,
    "totals": CSV.replace("007", "Köln total,,2230.5,\n007") + "All,Grand Total:,2237.5,\n",
    "notes": CSV
    + ',,,\n\nSource: tills, web, post, fairs, stalls\n,"Printed on 1 March 2024, page 1"\n',
    "joined files": CSV.replace("007", "\ufeff" + HEADER + "007"),
    "trailing separators": HEADER + ROWS.replace("\n", ",\n"),
    "unnamed columns": "".join(f",{line},\n" for line in CSV.splitlines()) + ",,,,,a note\n",
    "formula for zeros": CSV.replace("007", '="007"'),
    "no-break spaces": CSV.replace("units sold", "units\xa0sold").replace("7,", "7\xa0,"),
    "split accents": CSV.replace("ö", "o\u0308"),
    "day first": CSV.replace("2024-01-30", "30/01/2024").replace("2024-02-01", "01/02/2024"),
    "long dates": CSV.replace("2024-01-30", '"Dienstag, 30. Januar 2024"'),
    "decimal comma": CSV.replace("1250.5", '"1 250,50"'),
}


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("way", WAYS)
def test_any_layout(save, way, separator):
    text = WAYS[way].replace(",", separator).replace(f"250{separator}50", "250,50")
    check(save(text.replace(f"Dienstag{separator}", "Dienstag,")))


@pytest.mark.parametrize("way", ["plain", "quoted"])
@pytest.mark.parametrize("encoding", [None, "utf-8"])
def test_utf_8_may_have_a_byte_order_mark(save, way, encoding):
    check(str(save(WAYS[way], "utf-8-sig")), encoding=encoding)


@pytest.mark.parametrize(
    "encoding, shop",
    [
        *((encoding, "Köln") for encoding in ("utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("utf-16-le", "Bath"),  # whose bytes are valid UTF-8
        ("cp1251", "Москва"),
        ("cp932", "東京の本店"),
        ("cp1250", "Białystok"),
        ("mac-roman", "Genève"),
    ],
)
def test_any_other_encoding_must_be_named(save, encoding, shop):
    path = save(CSV.replace("Köln", shop), encoding)
    with pytest.raises(ValueError, match=r"Line [12] .* not utf-8.*encoding='cp1252'"):
        from_table(path, **NAMES)
    y, _ = from_table(path, **NAMES, encoding=encoding)
    assert y.loc[shop, "units sold"].tolist() == [1250.5, 980]


@pytest.mark.parametrize("encoding", ["western", "ascii", "utf-16", "hex"])
def test_a_wrong_or_unknown_encoding_is_refused(save, encoding):
    with pytest.raises(ValueError, match=f"{encoding}.*Name its encoding"):
        from_table(save(CSV), **NAMES, encoding=encoding)


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "zip", "txt", "xlsx.csv"])
def test_text_is_unpacked_as_its_suffix_says(tmp_path, suffix, case):
    table().to_csv(path := tmp_path / f"sales.{suffix}")
    check(path.rename(tmp_path / case(path.name)))


def test_a_zip_of_several_files_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "sales.zip", "w") as archive:
        archive.writestr("north.csv", CSV)
        archive.writestr("south.csv", CSV)
    with pytest.raises(ValueError, match=r"north.csv.*unpack it"):
        from_table(path, **NAMES)


@pytest.mark.parametrize("index", [None, ["shop", "day"]])
@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "parquet.gzip"])
def test_what_pandas_writes_has_the_kind_of_its_suffix(tmp_path, suffix, index):
    frame = table().set_index(index) if index else table()  # which merges cells in a workbook
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path := tmp_path / f"sales.{suffix}")
    check(path := path.rename(tmp_path / path.name.upper()))
    with pytest.raises(ValueError, match="must end in its own suffix"):
        from_table(path.rename(tmp_path / "sales.dat"), **NAMES)


def test_opendocument_is_read_but_its_merged_keys_are_refused(tmp_path):
    table().to_excel(path := tmp_path / "sales.ods")
    check(path)
    table().set_index(["shop", "day"]).to_excel(path)
    with pytest.raises(ValueError, match=r"Row 3 of the table has no 'shop'. Fill it in"):
        from_table(path, **NAMES)


@pytest.mark.parametrize("name", ["sales.csv", "sales.xlsx", "sales.parquet"])
def test_an_absent_file_is_called_so(tmp_path, name):
    with pytest.raises(FileNotFoundError):
        from_table(tmp_path / name, **NAMES)


@pytest.mark.parametrize("by", [["part"], ["shop"], ["deal", "day"]])
def test_a_folder_of_parquet_files(tmp_path, by):
    table().assign(part=[1, 1, 2, 2, 2]).to_parquet(tmp_path / "run=1" / "sales", partition_cols=by)
    check(tmp_path / "run=1" / "sales")


@pytest.mark.parametrize("writer", ["pandas", "polars"])
@pytest.mark.parametrize("keys", [["01", "1"], ["10", "20"], [2, 10], ["a/b", "c d"]], ids=str)
def test_the_names_of_folders_give_the_keys_back(tmp_path, keys, writer):
    frame = pd.DataFrame({"k": keys, "t": 1, "y": [5, 6]})
    if writer == "pandas":
        frame.to_parquet(tmp_path, partition_cols=["k"])
    else:
        pl.from_pandas(frame).write_parquet(tmp_path, partition_by="k")
    y, _ = from_table(tmp_path, time="t", target="y", keys="k")
    assert y["y"].to_dict() == {(keys[0], 1): 5, (keys[1], 1): 6}


@pytest.mark.parametrize("first", ["int8", "int64", "Int64", "float32"])
def test_the_files_of_a_folder_may_mix_types_of_numbers(tmp_path, first):
    for key, values in {"01": pd.array([1, 3] * 4, first), "1": [2.25, 2.75] * 4}.items():
        (tmp_path / f"k={key}").mkdir()
        pd.DataFrame({"t": range(8), "y": values}).to_parquet(tmp_path / f"k={key}" / "0.parquet")
    (tmp_path / "_SUCCESS").touch()
    schema = pa.schema({"k": pa.string(), "t": pa.int64(), "y": pa.float64()})
    folders = {"flavor": "hive", "schema": pa.schema({"k": pa.string()})}
    dataset = {"schema": schema, "partitioning": folders}
    model, names = GASForecaster("normal", 0, 0), {"time": "t", "target": "y", "keys": "k", "fh": 1}
    lazy = forecast_table(model, dd.read_parquet(tmp_path, dataset=dataset), **names)
    for result in (forecast_table(model, tmp_path, **names), lazy.compute(scheduler="sync")):
        assert dict(result[["k", "mean"]].values) == pytest.approx({"01": 2, "1": 2.5}, rel=1e-3)


def test_a_folder_that_mixes_numbers_with_text_is_refused(tmp_path):
    for at, value in enumerate([1, "one"]):
        pd.DataFrame({"t": [at], "y": value}).to_parquet(tmp_path / f"{at}.parquet")
    with pytest.raises(ValueError, match=r"nor a folder of like ones.* y "):
        from_table(tmp_path, time="t", target="y")


def test_the_sheet_and_the_tables_place_are_found(tmp_path):
    rows = [["Sales"], [], *([None, *row] for row in cells()), ["Total", None, None, 2237.5]]
    rows[3][2:4] = "30/01/2024", "1.250,5"
    check(workbook(tmp_path / "a.xlsx", notes=[["shop", "town"]], sales=rows))


def test_a_workbooks_numbers_and_times_as_keys_and_labels(tmp_path):
    times = [datetime.datetime(2024, 1, 1, 23), datetime.date(2024, 1, 2)]
    rows = [["k", "t", "y"], [12, times[0], 1.012], ["12", times[1], True]]
    y, _ = from_table(workbook(tmp_path / "a.xlsx", s=rows), time="t", target="y", keys="k")
    assert y.loc["12", "y"].to_dict() == dict(
        zip(map(pd.Timestamp, times), [1.012, 1], strict=True)
    )


def test_a_workbooks_number_as_a_name(tmp_path):
    path = workbook(tmp_path / "a.xlsx", s=[["t", 2024], [1, 5]])
    assert from_table(path, time="t", target="2024")[0].to_dict() == {1: 5}


def test_a_key_too_long_for_a_workbooks_numbers_is_refused(tmp_path):
    rows = cells()
    rows[2][0] = 2**53 + 1
    with pytest.raises(ValueError, match=r"Row 3 .* in 'shop', whose last digits"):
        from_table(workbook(tmp_path / "a.xlsx", s=rows), **NAMES)


def test_two_sheets_with_the_columns_are_refused(tmp_path):
    with pytest.raises(ValueError, match="sheets 'north', 'south' all have"):
        from_table(workbook(tmp_path / "a.xlsx", north=cells(), south=cells()), **NAMES)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_counts_only_if_no_other_has_the_columns(tmp_path, state):
    for hidden, shown in [(cells()[:2], cells()), (cells(), [["shop", "day"]])]:
        book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", a=hidden, b=shown))
        book["a"].sheet_state = state
        book.save(path)
        check(path)


@pytest.mark.parametrize("step, drift", [("1h", -0.001), ("15min", 0.002), ("1s", 0.001)])
def test_times_lose_the_drift_of_a_spreadsheets_sums(tmp_path, step, drift):
    times = pd.date_range("2024-01-01 22:00", periods=9, freq=step)
    drifted = times + pd.to_timedelta([drift * row for row in range(9)], unit="s")
    path = workbook(tmp_path / "a.xlsx", s=[["t", "y"], *([time, 1] for time in drifted)])
    assert list(from_table(path, time="t", target="y")[0].index) == list(times)


def test_real_fractions_of_a_second_stay(tmp_path):
    times = pd.date_range("2024-01-01", periods=9, freq="250ms")
    path = workbook(tmp_path / "a.xlsx", s=[["t", "y"], *([time, 1] for time in times)])
    assert list(from_table(path, time="t", target="y")[0].index) == list(times)


def with_formulas(path, rows, results=None):
    """Save as XlsxWriter does, with 0 for a formula's result unless it is given by row."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("s")
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
        for at, result in (results or {}).items():
            sheet.write_formula(at, 1, rows[at][1], None, result)
    return path


@pytest.mark.parametrize("write", [with_formulas, lambda path, rows: workbook(path, s=rows)])
@pytest.mark.parametrize(
    "last, name", [([3, "=B3*2"], "y"), (["=A3+1", 7], "t"), (["=A3+1", "=B3*2"], "t")]
)
def test_a_formula_that_was_never_computed_is_refused(tmp_path, write, last, name):
    rows = [["t", "y"], [1, 5], [2, 6]]
    with pytest.raises(ValueError, match=f"Row 4 .* formula in '{name}' that was never computed"):
        from_table(write(tmp_path / "a.xlsx", [*rows, last]), time="t", target="y")
    unused = [*rows, [3, 7, "=B4*2"], ["Total", "=SUM(B2:B4)"]]
    assert list(from_table(write(tmp_path / "b.xlsx", unused), time="t", target="y")[0]) == [
        5,
        6,
        7,
    ]


def test_a_computed_formula_may_be_zero_or_an_error(tmp_path):
    rows = [["t", "y"], [1, "=1/0"], [2, "=1-1"], [3, "=1+1"]]
    path = with_formulas(tmp_path / "a.xlsx", rows, {1: "#DIV/0!", 2: 0, 3: 2})
    assert list(from_table(path, time="t", target="y")[0].fillna(-1)) == [-1, 0, 2]


def test_a_date_in_parts_among_titles_and_totals(save, tmp_path):
    text = (
        "Sales\nYear;Month;y\n2023;Nov;1\n2023;Dec;2\n2023;Total;3\n;;\n2024;Jan;4\nSource: tills\n"
    )
    rows = [[int(c) if c.isdigit() else c for c in line.split(";")] for line in text.splitlines()]
    for path in (save(text), workbook(tmp_path / "a.xlsx", s=rows)):
        y, _ = from_table(path, time=["year", "month"], target="y")
        assert y.rename("{:%F}".format).to_dict() == {
            "2023-11-01": 1,
            "2023-12-01": 2,
            "2024-01-01": 4,
        }


def test_serial_dates(save):
    with pytest.warns(GASWarning, match="serial dates, so 45321 is 2024-01-30"):
        y, _ = from_table(save("t;y\n45321;1\n45321,04166667;2\n"), time="t", target="y")
    assert list(y.index) == list(pd.date_range("2024-01-30", periods=2, freq="h"))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("t,y,x\n1,1.012,0\n2,2.500,0", [1.012, 2.5]),
        ("t;y;x\n1;1.012;0,5\n2;987;1", [1012, 987]),
        ("t;y;x\n1;1,012;0,5\n2;987;1", [1.012, 987]),
        ("t;y;x\n1;1,012;0.5\n2;2,500;1", [1012, 2500]),
    ],
)
def test_the_rest_of_the_file_settles_a_decimal_mark(save, text, expected):
    assert list(from_table(save(text), time="t", target="y", regressors="x")[0]) == expected


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "file is empty"),
        (HEADER, "no row with both"),
        (ROWS, "no column 'shop'.*Check that it has a header"),
        ("Sales\n" + CSV.replace("units sold", "unit sold"), "Did you mean 'unit sold'"),
        ("Shop,SHOP,day,units sold,deal\n", "several columns named 'shop': 'Shop', 'SHOP'"),
        ("Sales\n\n" + CSV.replace("980", "many"), "Row 5 of the table has 'many'"),
        (CSV.replace("1250.5", "1250,5"), "Row 2 of the file has 5 cells"),
        (CSV.replace("1250.5,none", "1,250,"), "Row 2 of the file has 5 cells"),
        (CSV.replace("leaflet", '"leaflet'), "Row 3 of the file has a quote that is not closed"),
        (CSV.replace("1250.5", "1.250"), "ambiguous: the point in '1.250'"),
        (CSV.replace("2024-01-31,980", "soon,"), "Row 3 of the table has 'soon'"),
        (CSV + "Köln,,5,none\n", "Row 7 of the table has a value, but no 'day'"),
        (CSV.replace("Köln", "Total Wine") + "Total Wine,,5,none\n", "Row 7 of the table"),
        (CSV.encode() + "Köln,2024-02-02,1,none".encode("cp1252"), "Line 7 .* not utf-8"),
    ],
)
def test_what_is_wrong_with_a_file_is_named(save, content, message):
    with pytest.raises(ValueError, match=message):
        from_table(save(content), **NAMES)


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.zip", b"PK\x03\x04 cut", "cannot be read .*not a zip file"),
        ("a.csv.gz", b"\x1f\x8b\x08\0\0\0\0\0\0\0 damaged", "cannot be read"),
        ("a.csv.xz", CSV, "cannot be read"),
        ("a.parquet", b"PAR1 cut short", "no Parquet file"),
        ("a.xls", b"\xd0\xcf\x11\xe0 cut", "no workbook"),
        ("a.xls", CSV, "no workbook.*suffix of its kind"),
    ],
)
def test_a_damaged_or_misnamed_file_is_refused(save, name, content, message):
    with pytest.raises(ValueError, match=message):
        from_table(save(content, name=name), **NAMES)


@pytest.mark.parametrize(
    "module, name, extra",
    [("python_calamine", "a.xls", "excel"), ("pyarrow", "a.parquet", "parquet")],
)
def test_a_missing_reader_names_its_extra(save, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"sktime-gas\[{extra}\]"):
        from_table(save("", name=name), **NAMES)


@pytest.mark.parametrize(
    "one, other", [("Köln", "KÖLN"), ("Köln", "Koln"), ("St. Ives", "St Ives"), ("A-1", "a_1")]
)
def test_keys_that_are_nearly_the_same_get_a_warning(save, one, other):
    with pytest.warns(GASWarning, match="keys that differ only in case, punctuation"):
        y, _ = from_table(save(f"k,t,y\n{one},1,5\n{other},1,6"), time="t", target="y", keys="k")
    assert len(y) == 2


@pytest.mark.parametrize("one, other", [("1-11", "11-1"), ("-1", "1"), ("1.5", "15"), ("C", "C+")])
def test_signs_that_carry_meaning_get_none(save, one, other):
    y, _ = from_table(save(f"k,t,y\n{one},1,5\n{other},1,6"), time="t", target="y", keys="k")
    assert y["y"].to_dict() == {(one, 1): 5, (other, 1): 6}


def test_words_that_are_nearly_the_same_get_a_warning(save):
    with pytest.warns(GASWarning, match="'deal' has words that differ only.*'none.'"):
        from_table(save(CSV.replace("3,none", "3,None.")), **NAMES)


def test_forecast_table_takes_a_path(tmp_path):
    sales = pd.DataFrame({"k": "007", "t": range(8), "y": [3, 0, 2, 5, 1, 2, 4, 3]})
    sales.to_csv(path := tmp_path / "sales.tsv", sep="\t", encoding="utf-16")
    model, names = GASForecaster("poisson", 0, 0), {"time": "t", "target": "y", "keys": "k"}
    found = forecast_table(model, path, **names, fh=2, encoding="utf-16")
    assert_frame_equal(found, forecast_table(model, sales, **names, fh=2))
