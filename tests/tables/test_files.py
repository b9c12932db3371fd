"""A file gives the same table however it was saved, or an error that names the cause."""

import datetime
import sys

import openpyxl
import pandas as pd
import pytest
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


def check(path):
    for found, expected in zip(*(from_table(t, **NAMES) for t in (path, table())), strict=True):
        assert_frame_equal(found, expected)


@pytest.fixture
def save(tmp_path):
    def write(content, encoding="utf-8"):
        path = tmp_path / "sales.csv"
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


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
)
def test_any_encoding(save, encoding):
    check(str(save(CSV, encoding)))


@pytest.mark.parametrize(
    "encoding, shop",
    [
        ("cp1251", "Москва"),
        ("cp932", "東京の本店"),
        ("cp1250", "Białystok"),
        ("mac-roman", "Genève"),
    ],
)
def test_a_guessed_encoding_is_shown(save, encoding, shop):
    with pytest.warns(GASWarning, match=f"was read as .*, which gives '{shop}'"):
        y, _ = from_table(save(CSV.replace("Köln", shop), encoding), **NAMES)
    assert y.loc[shop, "units sold"].tolist() == [1250.5, 980]


def test_the_names_of_the_columns_settle_the_encoding(save):
    y, _ = from_table(save("t;Množství\n1;5\n", "cp1250"), time="t", target="množství")
    assert y.to_dict() == {1: 5}


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_packed_files(tmp_path, suffix):
    table().to_csv(path := tmp_path / f"sales.csv.{suffix}")
    check(path)


@pytest.mark.parametrize("index", [None, ["shop", "day"]])
@pytest.mark.parametrize("method", ["to_excel", "to_parquet"])
def test_what_pandas_writes_under_any_name(tmp_path, method, index):
    frame = table().set_index(index) if index else table()  # which merges cells in a workbook
    getattr(frame, method)(path := tmp_path / "sales.xlsx")
    check(path.rename(tmp_path / "sales.dat"))


def test_a_folder_of_parquet_files(tmp_path):
    table().assign(part=[1, 1, 2, 2, 2]).to_parquet(tmp_path / "sales", partition_cols=["part"])
    check(tmp_path / "sales")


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
        (CSV.replace("leaflet", '"leaflet'), "Line 3 of the file has a quote that is not closed"),
        (CSV.replace("1250.5", "1.250"), "ambiguous: the point in '1.250'"),
        (CSV.replace("2024-01-31,980", "soon,"), "Row 3 of the table has 'soon'"),
        (CSV + "Köln,,5,none\n", "Row 7 of the table has a value, but no 'day'"),
        (CSV.replace("Köln", "Total Wine") + "Total Wine,,5,none\n", "Row 7 of the table"),
        (CSV.encode() + "Köln,2024-02-02,1,none".encode("cp1252"), "mixes encodings.*line 7"),
        (b"PK\x03\x04 cut", "cut short or damaged"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\0 damaged", "cut short or damaged"),
        (b"PAR1 cut short", "no Parquet file"),
        (b"\xd0\xcf\x11\xe0 cut", "neither a workbook"),
    ],
)
def test_what_is_wrong_with_a_file_is_named(save, content, message):
    with pytest.raises(ValueError, match=message):
        from_table(save(content), **NAMES)


@pytest.mark.parametrize(
    "module, start, extra",
    [("python_calamine", b"\xd0\xcf\x11\xe0", "excel"), ("pyarrow", b"PAR1", "parquet")],
)
def test_a_missing_reader_names_its_extra(save, monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"sktime-gas\[{extra}\]"):
        from_table(save(start), **NAMES)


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
    assert_frame_equal(*(forecast_table(model, t, **names, fh=2) for t in (path, sales)))
