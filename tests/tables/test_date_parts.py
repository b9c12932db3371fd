"""A date that is split over columns reads like one column of dates."""

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pytest

from sktime_gas import GASForecaster, forecast_table, from_table

HOURS = pd.date_range("2023-12-31 20:00", periods=30, freq="h")
DAYS = pd.date_range("2023-12-28", periods=9)
WEEKS = pd.date_range("2020-12-14", periods=9, freq="7D")
MONTHS = pd.date_range("2023-09-01", periods=9, freq="MS")
QUARTERS = pd.date_range("2022-04-01", periods=9, freq="QS")
SPLITS = [
    (QUARTERS, {"year": QUARTERS.year, "quarter": QUARTERS.quarter}),
    (QUARTERS, {"Yr": QUARTERS.year, "Qtr": "Q" + QUARTERS.quarter.astype(str)}),
    (MONTHS, {"month": MONTHS.month * 1.0, "year": MONTHS.year * 1.0}),
    (MONTHS, {"Jahr": MONTHS.year, "Monat": MONTHS.strftime("%B").str.upper()}),
    (WEEKS, {"iso_year": WEEKS.strftime("%G"), "week_of_year": WEEKS.strftime("%V")}),
    (DAYS, {"DayofMonth": DAYS.day, "MONTH": DAYS.month, "OrderYear": DAYS.year}),
    (DAYS, {"year": DAYS.year, "month": DAYS.strftime("%b"), "day": DAYS.strftime("%d")}),
    (HOURS, {part: getattr(HOURS, part) for part in ("year", "month", "day", "hour")}),
    (HOURS, {"date": HOURS.normalize(), "hour": HOURS.hour, "minute": HOURS.minute}),
    (HOURS, {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%I:%M %p")}),
    (HOURS, {"date": HOURS.date, "time": HOURS.time}),
    (HOURS, {"date": HOURS.shift(-1).date, "hour": HOURS.shift(-1).hour + 1}),
]


@pytest.mark.parametrize("kind", ["pandas", "polars", "csv", "xlsx", "parquet"])
@pytest.mark.parametrize("dates, parts", SPLITS)
def test_the_names_tell_the_parts(tmp_path, dates, parts, kind):
    frame = pd.DataFrame(parts).assign(units=range(len(dates)))[::-1]
    source = {"pandas": frame, "polars": pl.from_pandas(frame)}.get(kind, tmp_path / f"a.{kind}")
    if kind == "parquet":
        frame.to_parquet(source, partition_cols=list(parts)[:1])
    elif kind in ("csv", "xlsx"):
        (frame.to_csv if kind == "csv" else frame.to_excel)(source)
    y, _ = from_table(source, time=list(parts), target="units")
    assert list(y.index) == list(dates) and list(y) == list(range(len(dates)))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda t: dd.from_pandas(t, 3)])
def test_forecasts_have_one_column_of_dates(convert):
    table = pd.DataFrame({"k": "a", "year": MONTHS.year, "month": MONTHS.month, "y": range(9)})
    names = {"time": ["year", "month"], "target": "y", "keys": "k"}
    result = forecast_table(GASForecaster("poisson", 0, 0), convert(table), **names, fh=1)
    assert list(result["year-month"]) == [pd.Timestamp("2024-06-01")]


@pytest.mark.parametrize(
    "row, shown",
    [
        ([2023, 2, 29], "'2023-02-29'"),
        ([2023, 13, 1], "'2023-13-01'"),
        ([2023, None, 3], r"'2023-\?-03'"),
        ([23, 2, 3], "'0023-02-03'"),
        ([None, None, None], "a value, but no"),
    ],
)
def test_parts_that_make_no_date_are_refused(row, shown):
    table = pd.DataFrame([[2023, 1, 1], row], columns=["year", "month", "day"]).assign(y=1)
    with pytest.raises(ValueError, match=f"Row 1 of the table has {shown}"):
        from_table(table, time=["year", "month", "day"], target="y")


@pytest.mark.parametrize("names", [["year", "period"], ["month", "day"], ["year", "day_of_year"]])
def test_names_that_tell_no_date_are_refused(names):
    with pytest.raises(ValueError, match=r"do not tell the parts of one date. Rename"):
        from_table(pd.DataFrame([[2023, 1, 5]], columns=[*names, "y"]), time=names, target="y")
