"""Every type of Polars or Arrow column is read exactly, or refused by name."""

import datetime as dt
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sktime_gas import GASForecaster, forecast_table, from_table

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")  # of constant series
NAMES = {"time": "t", "target": "y", "keys": "k"}
MODEL = GASForecaster("poisson", 0, 0, random_state=0)
ROWS = 12
DAYS = [dt.datetime(2024, 1, day) for day in range(1, ROWS + 2)]
KEYS = [
    (pl.Int8, [-128, 127]),
    (pl.Int64, [2**53, 2**53 + 1]),
    (pl.UInt64, [1, 2**64 - 1]),
    (pl.Float32, [0.5, 2.0]),
    (pl.Float64, [0.1, 1e300]),
    (pl.Boolean, [False, True]),
    (pl.String, ["007", "7"]),
    (pl.Categorical, ["a", "b"]),
    (pl.Enum(["z", "b", "a"]), ["a", "b"]),
    (pl.Binary, [b"a", b"\xff"]),
    (pl.Decimal(30, 2), [Decimal("1.10"), Decimal("12345678901234567890.01")]),
    (pl.Datetime("ms"), DAYS[:2]),
    (pl.Datetime("ns", "UTC"), [day.replace(tzinfo=dt.UTC) for day in DAYS[:2]]),
    (pl.Duration("us"), [dt.timedelta(1), dt.timedelta(2)]),
    (pl.Time, [dt.time(9), dt.time(10)]),
]
WIDE_KEYS = [(pl.Int128, [-(2**100), 2**100 + 1])] if hasattr(pl, "Int128") else []
TIMES = [
    (pl.UInt8, range(ROWS + 1)),
    (pl.Int64, range(2**53, 2**53 + ROWS + 1)),
    (pl.Float32, [float(step) for step in range(ROWS + 1)]),
    (pl.Decimal(10, 0), [Decimal(step) for step in range(ROWS + 1)]),
    (pl.Date, [day.date() for day in DAYS]),
    (pl.Datetime("ms"), DAYS),
    (pl.Datetime("ns", "Asia/Tokyo"), [day.replace(tzinfo=dt.UTC) for day in DAYS]),
]


def table(**columns):
    """Return two series, with means of 2 and 5, and an empty row."""
    usual = {"k": pl.Series(["a", "b"]), "t": pl.Series(range(ROWS)), "y": pl.Series([2, 5])}
    k, t, y = (usual | columns).values()
    series = [0] * ROWS + [1] * ROWS
    frame = pl.DataFrame({"k": k.gather(series), "t": pl.concat([t[:ROWS]] * 2), "y": y[series]})
    return pl.concat([frame, frame.clear(1)])


@pytest.fixture(params=["polars", "pandas", "dask", "parquet"])
def forecast(request, tmp_path):
    def run(frame):
        if request.param == "polars":
            return forecast_table(MODEL, frame, **NAMES, fh=1).sort("mean").to_dict(as_series=False)
        source = frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
        if request.param == "parquet":
            frame.write_parquet(source := tmp_path / "table.parquet")
        elif request.param == "dask":
            source = dd.from_pandas(source, 2)
        result = forecast_table(MODEL, source, **NAMES, fh=1)
        result = result.compute(scheduler="synchronous") if request.param == "dask" else result
        return {name: column.tolist() for name, column in result.sort_values("mean").items()}

    return run


@pytest.mark.parametrize("dtype, keys", KEYS, ids=[str(case[0]) for case in KEYS])
def test_keys_come_back_as_they_were(forecast, dtype, keys):
    result = forecast(table(k=pl.Series(keys, dtype=dtype)))
    assert result["k"] == keys and result["mean"] == pytest.approx([2, 5], rel=1e-3)


@pytest.mark.parametrize(
    "dtype, keys",
    [
        *KEYS,
        (pl.Date, [day.date() for day in DAYS[:2]]),
        (pl.Enum(["a ", " b"]), ["a ", " b"]),
        *WIDE_KEYS,
    ],
    ids=str,
)
def test_polars_keys_keep_their_type(dtype, keys):
    given = pl.Series("k", keys, dtype)
    result = forecast_table(MODEL, table(k=given).lazy(), **NAMES, fh=1).collect().sort("mean")
    assert result["k"].equals(given, check_dtypes=True)


@pytest.mark.parametrize("dtype, times", TIMES, ids=[str(case[0]) for case in TIMES])
def test_times_go_on_from_where_they_end(forecast, dtype, times):
    found = forecast(table(t=pl.Series(times, dtype=dtype)))["t"]
    same = pd.Timestamp if dtype.is_temporal() else int
    assert list(map(same, found)) == [same(times[-1])] * 2


@pytest.mark.parametrize("dtype", [pl.UInt8, pl.Float32, pl.Decimal(9, 3), pl.String], ids=str)
def test_values_of_any_type_are_numbers(forecast, dtype):
    values = pl.Series([2, 5]).cast(dtype)
    assert forecast(table(y=values))["mean"] == pytest.approx([2, 5], rel=1e-3)


@pytest.mark.parametrize("dtype", ["int32[pyarrow]", "uint64[pyarrow]", "double[pyarrow]", "Int64"])
def test_dask_gives_dates_typed_as_numbers_back_as_numbers(dtype):
    frame = pd.DataFrame({"k": "a", "t": pd.array(range(20240120, 20240132), dtype), "y": 2})
    lazy = forecast_table(MODEL, dd.from_pandas(frame, 2), **NAMES, fh=1)
    assert lazy.compute(scheduler="synchronous")["t"].tolist() == [20240201]


@pytest.mark.parametrize("name", ["k", "t", "y"])
@pytest.mark.parametrize("values", [[[1], [2]], [{"a": 1}, {"a": 2}]], ids=str)
def test_nested_columns_are_refused(name, values):
    with pytest.raises(TypeError, match=f"'{name}' has the type .* one value in each row"):
        from_table(table(**{name: pl.Series(values * ROWS)}), **NAMES)


@pytest.mark.parametrize("name", ["t", "y"])
@pytest.mark.parametrize("dtype", [pl.Duration("ns"), pl.Duration("ms"), pl.Time], ids=str)
def test_durations_and_clock_times_are_neither_times_nor_values(name, dtype):
    with pytest.raises((TypeError, ValueError), match=f"'{name}'.*(no date|number)"):
        from_table(table(**{name: (pl.Series(range(ROWS)) * 10**9).cast(dtype)}), **NAMES)


@pytest.mark.parametrize("dtype", [pa.string(), pa.large_string(), pa.string_view()], ids=str)
def test_arrow_text_serves_in_every_role(dtype):
    frame = pa.table({"k": ["a"] * 2, "t": ["1", "2"], "y": ["1,5", None], "x": ["on", "off"]})
    frame = frame.cast(pa.schema(dict.fromkeys(frame.column_names, dtype)))
    y, X = from_table(frame.to_pandas(types_mapper=pd.ArrowDtype), **NAMES, regressors="x")
    assert y["y"].to_dict() == {("a", 1): 1.5} and list(X["x"]) == ["on", "off"]


def test_a_skipped_series_keeps_its_key():
    keys = pl.Series("k", [2**63 + 1, 2**63 + 2], pl.UInt64)
    frame = table(k=keys, y=pl.Series([2, np.nan], dtype=float))
    result = forecast_table(MODEL.clone().set_params(on_error="skip"), frame, **NAMES, fh=1)
    assert result["k"].equals(keys) and result["error"].is_null().to_list() == [True, False]
