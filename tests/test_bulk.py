import os
import signal
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster

from sktime_gas import (
    AutoGASForecaster,
    GASForecaster,
    GASWarning,
    bulk,
    forecast_table,
    from_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
NAMES = {"time": "day", "target": "units", "keys": ["region", "shop"]}
ALL = NAMES | {"regressors": ["price", "deal"]}


def model(**options):
    return GASForecaster("poisson", **{"n_paths": 200, "n_starts": 1, "random_state": 0} | options)


def sales(shops=6, days=60):
    """Return shuffled rows, the last three days of which give only the regressors."""
    rng = np.random.default_rng(0)
    levels = [["north", "south"], range(shops // 2), pd.date_range("2024-01-01", periods=days)]
    table = pd.MultiIndex.from_product(levels, names=["region", "shop", "day"]).to_frame(False)
    table["price"] = rng.uniform(1, 2, len(table)).round(2)
    table["deal"] = rng.choice(["none", "leaflet", "display"], len(table))
    table["units"] = rng.poisson(3 / table["price"] + 2 * (table["deal"] == "display"))
    table["units"] = table["units"].where(table["day"] < levels[2][-3])
    return table.sample(frac=1, random_state=0)


def in_order(table):
    table = table.astype({"region": str})
    return table.sort_values(["region", "shop", "step"], ignore_index=True)


def on_dask(forecaster, table, **options):
    lazy = forecast_table(forecaster, dd.from_pandas(table, 5, sort=False), **options)
    result = lazy.compute(scheduler="sync")
    assert result.dtypes.to_dict() == lazy.dtypes.to_dict()
    return in_order(result)


@pytest.mark.parametrize("forecaster", [model(), AutoGASForecaster(n_paths=200, random_state=0)])
def test_every_kind_of_table_gives_the_numbers_of_predict_table(forecaster, monkeypatch):
    monkeypatch.setattr(bulk, "_SERIES_AT_ONCE", 4)
    table = sales()
    y, X = from_table(table, **ALL)
    expected = forecaster.clone().fit(y, X, fh=3).predict_table(3, X)
    assert_frame_equal(forecast_table(forecaster, table, **ALL, fh=3), expected, check_exact=True)
    assert_frame_equal(on_dask(forecaster, table, **ALL, fh=3), expected, check_exact=True)
    polars = pl.from_pandas(table).cast({"day": pl.Date, "shop": pl.UInt8})
    result = forecast_table(forecaster, polars, **ALL, fh=3)
    assert (result.schema["day"], result.schema["shop"]) == (pl.Date, pl.UInt8)
    assert_frame_equal(result.to_pandas(), expected, check_dtype=False)
    assert not forecaster.is_fitted


def test_partitions_are_read_as_the_whole_table_is():
    """Some series do not show the dates' order, last date, frequency or decimal mark."""
    table = sales(days=40).query("units > 0 and not (shop == 0 and day > '2024-01-11')")
    table = pd.concat([table, table[:1].assign(shop=9, day=pd.Timestamp("2024-02-01"), units=1e3)])
    typed = table.assign(day=table["day"].dt.strftime("%d/%m/%Y"))
    typed["units"] = typed["units"].map("{:.0f},0".format).replace("1000,0", "1.000")
    typed["region"] += np.where(np.arange(len(typed)) % 2, " ", "")
    for absent in ("zero", "missing"):
        options = NAMES | {"fh": 2, "absent": absent}
        expected = forecast_table(model(score_lags=0, ar_lags=0), table, **options)
        found = on_dask(model(score_lags=0, ar_lags=0), typed, **options)
        assert_frame_equal(
            found.astype({"day": expected["day"].dtype}), expected
        )  # text has no unit


@pytest.mark.parametrize(
    "spell", [lambda day: day, lambda day: day.dt.strftime("%Y%m%d").astype(int)]
)
def test_a_dask_result_is_lazy_and_keeps_the_type_of_its_times(spell):
    table = sales().assign(day=lambda rows: spell(rows["day"]))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = forecast_table(model(), dd.from_pandas(table, 3), **NAMES, fh=1)
    assert set(lazy.compute()["day"]) == set(spell(pd.Series([pd.Timestamp("2024-02-27")])))


def test_bad_series_show_with_their_reasons_and_the_rest_go_on():
    table = sales(10).sort_index()
    good = forecast_table(model(on_error="skip"), table, **ALL, fh=3)
    assert good["error"].isna().all()
    table.loc[5, "units"], table.loc[119, "price"], table.loc[120:179, "units"] = -1, None, None
    table = pd.concat([table, table.loc[[200]]])
    with pytest.warns(GASWarning, match="Skipped 4 of 10 series"):
        result = forecast_table(model(on_error="skip"), table, **ALL, fh=3)
    result = in_order(result)
    reasons = ["-1 at row 2024-01-06", "future rows 2024-02-29", "No row has", "repeated"]
    assert all(words in error for words, error in zip(reasons, result["error"], strict=False))
    assert result.loc[:3, ["day", "step", "mean"]].isna().all(axis=None)
    assert_frame_equal(
        result[4:].reset_index(drop=True), good[12:].reset_index(drop=True), check_dtype=False
    )
    assert_frame_equal(
        on_dask(model(on_error="skip"), table, **ALL, fh=3), result, check_dtype=False
    )
    with pytest.raises(ValueError, match="Row 200 of the table has a repeated"):
        forecast_table(model(), table, **ALL, fh=3)


def test_a_table_of_one_series_and_one_of_several_targets():
    table = sales().query("region == 'north' and shop == 0").eval("twice = 2 * units")
    options = {"time": "day", "keys": None, "fh": 2}
    assert list(forecast_table(model(), table, target="units", **options))[:2] == ["day", "step"]
    both = forecast_table(model(), dd.from_pandas(table, 2), target=["units", "twice"], **options)
    assert list(both.compute()["variable"]) == ["units", "units", "twice", "twice"]


def test_other_forecasters_are_refused():
    with pytest.raises(TypeError, match="not with NaiveForecaster"):
        forecast_table(NaiveForecaster(), sales(), **NAMES, fh=1)


def test_parquet_to_parquet_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    table = sales(100)
    expected = forecast_table(model(), table, **ALL, fh=3)
    dd.from_pandas(table, 4, sort=False).to_parquet(tmp_path / "in")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as client,
    ):
        lazy = forecast_table(model(), dd.read_parquet(tmp_path / "in"), **ALL, fh=3)
        pids = client.run(os.getpid)
        writing = client.compute(lazy.to_parquet(tmp_path / "out", compute=False))
        while not writing.done() and not list(tmp_path.glob("out/*")):
            time.sleep(0.005)
        os.kill(next(iter(pids.values())), signal.SIGTERM)
        writing.result(timeout=300)
    assert_frame_equal(in_order(pd.read_parquet(tmp_path / "out")), expected, check_exact=True)
