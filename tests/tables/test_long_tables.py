import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from sktime_gas import GASForecaster, GASWarning, from_table

pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")
NAMES = {"time": "day", "target": "units", "keys": "shop"}
CSV = """shop,day,units,price,deal
007,2024-01-03,5,1.5,none
8,2024-01-02,7,2.5,leaflet
007,2024-01-01,3,1.0,none
,,,,
8,2024-01-05,2,2.0,none
8,2024-01-03,,2.2,none
007,2024-01-06,,1.1,leaflet
8,2024-01-06,,2.1,none
"""


def shops(**options):
    return pd.read_csv(io.StringIO(CSV), **{"dtype": str} | options)


def cells(column):
    return {(shop, day.day): value for (shop, day), value in column.fillna(-1).items()}


def series(times, values=None, **options):
    table = pd.DataFrame({"t": times, "y": range(len(times)) if values is None else values})
    return from_table(table, time="t", target="y", **options)[0]


def test_rows_are_sorted_and_the_future_goes_to_the_regressors_only():
    y, X = from_table(shops(), **NAMES, regressors=["price", "deal"])
    assert y.index.names == X.index.names == ["shop", "day"]
    expected = {("007", 1): 3, ("007", 3): 5, ("8", 2): 7, ("8", 3): -1, ("8", 5): 2}
    assert list(cells(y["units"]).items()) == list(expected.items())
    assert list(X["price"]) == [1.0, 1.5, 1.1, 2.5, 2.2, 2.0, 2.1]
    assert cells(X["deal"])["007", 6] == "leaflet"


def test_zeros_run_from_a_series_first_row_to_the_tables_last_observation():
    y, X = from_table(shops(), **NAMES, regressors="price", absent="zero")
    assert list(y["units"].fillna(-1)) == [3, 0, 5, 0, 0, 7, -1, 0, 2]
    assert list(X["price"].fillna(-1)) == [1.0, -1, 1.5, -1, -1, 1.1, 2.5, 2.2, -1, 2.0, 2.1]


@pytest.mark.parametrize(
    "grid",
    [
        pd.date_range("2024-01-01", periods=90),
        pd.date_range("2024-03-01", periods=90, tz="Europe/Paris"),
        pd.date_range("2024-03-29", periods=90, freq="h", tz="Europe/Paris"),
        pd.date_range("2024-01-01", periods=90, freq="W"),
        pd.date_range("2010-01-01", periods=90, freq="ME"),
        pd.period_range("2010-01", periods=90, freq="M"),
        pd.Index(range(0, 450, 5)),
    ],
    ids=lambda grid: str(grid[1]),
)
@pytest.mark.parametrize("share", [0.15, 0.7])
def test_zeros_fill_the_tables_own_calendar(grid, share):
    kept = np.random.default_rng(1).random(90) < share
    kept[[0, -1]] = True
    y = series(grid[kept], 1, absent="zero")
    assert list(y.index) == list(grid) and list(y) == list(kept)


def test_zeros_leave_out_weekends_that_no_row_has():
    days = pd.bdate_range("2024-01-01", periods=40)
    assert list(series(days.delete([7, 22]), 1, absent="zero").index) == list(days)


@pytest.mark.parametrize("absent", ["missing", "zero"])
@pytest.mark.parametrize(
    "retype",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype("category"),
        lambda table: table.fillna(" ").map(" {} ".format).rename(columns=" {}".format),
        lambda table: table.rename(columns=str.upper),
        lambda table: table.set_index(["day", "shop"]),
        lambda table: pl.from_pandas(table.convert_dtypes()),
        lambda table: pl.from_pandas(table.convert_dtypes()).lazy(),
    ],
)
def test_any_kind_of_table_gives_the_same(retype, absent):
    found, expected = (from_table(t, **NAMES, absent=absent) for t in (retype(shops()), shops()))
    # Arrow keeps its own unit of time, which need not be pandas' default.
    assert_frame_equal(*(y.reset_index().astype({"day": "M8[s]"}) for y, _ in (found, expected)))
    assert found[1] is None


@pytest.mark.parametrize("space", "\u00a0\u2007\u202f")
def test_a_no_break_space_in_a_key_is_a_space(space):
    table = pd.DataFrame({"shop": [f"St{space}Ives", "St Ives"], "day": [1, 2], "units": 5})
    assert list(from_table(table, **NAMES)[0].index) == [("St Ives", 1), ("St Ives", 2)]


def test_polars_dates_and_keys_that_an_empty_row_made_floats():
    table = pl.read_csv(io.StringIO(CSV), try_parse_dates=True)
    assert cells(from_table(table, **NAMES)[0]["units"])[7, 3] == 5
    assert from_table(shops(dtype=None), **NAMES)[0].index.levels[0].dtype == np.int64


@pytest.mark.parametrize(
    "typed, expected",
    [
        (["31/01/2024", "01/02/2024"], ["2024-01-31", "2024-02-01"]),
        (["1/31/24", "2/1/24"], ["2024-01-31", "2024-02-01"]),
        (["2024-01-31", "13.02.2024"], ["2024-01-31", "2024-02-13"]),
        ([20240131, 20240201], ["2024-01-31", "2024-02-01"]),
        ([31012024.0, 1022024.0], ["2024-01-31", "2024-02-01"]),
        ([202312, 202401], ["2023-12-01", "2024-01-01"]),
        ([202352, 202401], ["2023-12-25", "2024-01-01"]),
        (["Dec-99", "Jan-00"], ["1999-12-01", "2000-01-01"]),
        (["Q4 2023", "2024-Q1"], ["2023-10-01", "2024-01-01"]),
        (["Wednesday, January 31st, 2024", "1. März 2024"], ["2024-01-31", "2024-03-01"]),
        (["1/31/2024 12:30 AM", "1/31/2024 1 pm"], ["2024-01-31 00:30", "2024-01-31 13:00"]),
        (["2024-01-31 23:00", "2024-01-31 24:00"], ["2024-01-31 23:00", "2024-02-01 00:00"]),
        (["1/31/2024 9:05 a.m.", "1/31/2024 12 P.M."], ["2024-01-31 09:05", "2024-01-31 12:00"]),
        (["2024-01-31 10:00:00,5"], ["2024-01-31 10:00:00.5"]),
        (["KW 52 2023", "2024-W01"], ["2023-12-25", "2024-01-01"]),
        (
            ["2024-01-31 09:00 UTC+2", "20240131T10+0200"],
            ["2024-01-31 07:00Z", "2024-01-31 08:00Z"],
        ),
        ([datetime.date(2024, 1, 31), "2024-02-01"], ["2024-01-31", "2024-02-01"]),
    ],
)
def test_dates_as_people_type_them(typed, expected):
    assert list(series(typed).index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize("typed", [["1999", "2000"], [5.0, 6.0], [100_000, 100_001]])
def test_whole_numbers_that_are_no_dates_stay_numbers(typed):
    assert list(series(typed).index) == list(map(int, typed))


def test_dayfirst_decides_what_the_column_does_not():
    typed = ["01/02/2024", "01/03/2024"]
    assert [day.month for day in series(typed, dayfirst=True).index] == [2, 3]
    assert [day.day for day in series(typed, dayfirst=False).index] == [2, 3]


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/New_York", "America/Santiago"])
def test_mixed_offsets_keep_both_the_instant_and_the_wall_clock(zone):
    hours = pd.date_range("2023-03-01", "2023-12-01", freq="5h", tz=zone)
    index = series(hours.map(pd.Timestamp.isoformat)).index
    assert list(index) == list(hours)
    assert list(index.tz_localize(None)) == list(hours.tz_localize(None))


@pytest.mark.parametrize(
    "typed, expected",
    [
        (["1,234.5", "987"], [1234.5, 987]),
        (["1,234", "987"], [1234, 987]),
        (["1.234,5", "1.012"], [1234.5, 1012]),
        (["1.234.567", "1.012"], [1234567, 1012]),
        (["0,125", "1,012"], [0.125, 1.012]),
        (["1\u00a0234,5 €", "\u22127 €"], [1234.5, -7]),
        (["$1,234", "($2,000)"], [1234, -2000]),
        (["CHF 1'234.50", "12.00-"], [1234.5, -12]),
        (["1,23,456", "1e3"], [123456, 1000]),
        (["12.5%", "3 %"], [12.5, 3]),
        (["n/a", 1.012], [np.nan, 1.012]),
    ],
)
def test_numbers_as_people_type_them(typed, expected):
    assert_series_equal(series([0, 1], typed), series([0, 1], np.array(expected, dtype=float)))


@pytest.mark.parametrize(
    "times, values, message",
    [
        (["01/02/2024", "01/03/2024"], None, "ambiguous: '01/02/2024'.*dayfirst=True"),
        (["13/01/2024", "01/14/2024"], None, "mixes orders.*'01/14/2024'.*'13/01/2024'"),
        (["01/07/13", "01/08/13", "01/10/13", "01/11/13"], None, "ambiguous"),
        (["Jan-01", "Jan-02"], None, "may be a day or a year"),
        (["2024-01-01", "2024-02-30"], None, "Row 1 of the table has '2024-02-30'"),
        (["2024-01-01", "today"], None, "Row 1 of the table has 'today'"),
        (["2022-W52", "2022-W53"], None, "Row 1 of the table has '2022-W53'"),
        (["2024-01-01 09:00", "2024-01-01 25:00"], None, "Row 1 of the table has .*25:00"),
        (["2024-01-01", "Total"], None, 'Row 1 of the table is a "Total" row'),
        (["1", "2", "Grand total:"], None, 'Row 2 of the table is a "Total" row'),
        (["2024-01-01", None], None, "Row 1 of the table has a value, but no 't'"),
        (["2024-01-01", "2024-01-02", "1 Jan 2024"], None, "Row 2.*repeated.*also in row 0"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00"], None, "offset from UTC"),
        ([2024.01, 2024.1], None, "Row 0 of the table has 2024.01"),
        ([0, 1], ["1.012", "987"], "ambiguous: the point in '1.012'.*thousands='.'"),
        ([0, 1], ["1,012", "2,500"], "ambiguous: the comma in '1,012'"),
        ([0, 1, 2, 3], [1.012, 987, 950, 910], "ambiguous: it has 1.012 beside 987"),
        ([0, 1], ["1.5", "2,5"], "decimal point in '1.5', but a decimal comma in '2,5'"),
        ([0, 1], ["$5", "€5"], "mixes units"),
        ([0, 1], ["12%", "0.12"], "mixes units"),
        ([0, 1], ["5", "5k"], "Row 1 of the table has '5k' in 'y'"),
        ([0, 1], [5, np.inf], "Row 1 of the table is infinite"),
        ([0, 1], [None, None], "no row with both"),
        ([], [], "no row with both"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(times, values, message):
    with pytest.raises(ValueError, match=message):
        series(times, values)


@pytest.mark.parametrize(
    "edit, options, message",
    [
        (None, {"target": "unit"}, "Did you mean 'units'"),
        (None, {"keys": None}, "repeated.*in keys"),
        (None, {"regressors": "units"}, "named twice"),
        (None, {"absent": "zeros"}, "Did you mean 'zero'"),
        (["Total", None, "17", None, None], {}, 'Row 8 of the table is a "Total" row'),
        ([None, "2024-01-04", "1", None, None], {}, "Row 8 of the table has no 'shop'"),
        (["8", "2024-01-04", "1", "dear", None], {"regressors": "price"}, "'dear' in 'price'"),
    ],
)
def test_a_bad_table_or_argument_is_named(edit, options, message):
    table = shops()
    if edit:
        table.loc[8] = edit
    with pytest.raises(ValueError, match=message):
        from_table(table, **NAMES | options)


@pytest.mark.parametrize(
    "row, message",
    [
        (["Total", "2024-01-03", "5"], "counts as one more series"),
        (["\uff18", "2024-01-04", "5"], "count as separate series"),
        (["new", "2024-01-06", None], "Series new: no row has a value"),
        (["8", "2024-01-04", "-"], "dashes in 'units' count as missing"),
    ],
)
def test_a_suspect_row_gets_a_warning(row, message):
    table = shops().iloc[:, :3].copy()
    table.loc[8] = row
    with pytest.warns(GASWarning, match=message):
        from_table(table, **NAMES)


def test_leaving_out_the_days_with_no_sale_changes_no_forecast():
    days = pd.date_range("2024-01-01", periods=200)
    units = np.random.default_rng(0).poisson(0.6, (2, 200))
    units[:, 0] = units[0, -1] = 1
    table = pd.DataFrame({"shop": np.repeat(["a", "b"], 200), "day": [*days] * 2})
    table["units"] = units.ravel()
    filled = from_table(table[table["units"] > 0], **NAMES, absent="zero")[0]
    assert_frame_equal(filled, from_table(table, **NAMES)[0])
    forecast = GASForecaster("poisson", 0, 0).fit(filled).predict(1)
    assert list(forecast["units"]) == pytest.approx(units.mean(axis=1), rel=1e-3)
