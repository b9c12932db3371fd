"""Holiday effects against a known truth, and the ways to name holidays."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASWarning

holidays = pytest.importorskip("holidays")
US = holidays.US(years=range(2015, 2026))
DATES = pd.to_datetime(sorted(US))


def truth(index):
    days = index.normalize()
    factor = np.where(days.isin(DATES), 0.5, 1) * np.where(
        days.isin(DATES - pd.Timedelta("1D")), 1.2, 1
    )
    return 1000 * factor * np.where(index.dayofweek > 4, 0.8, 1)


def sales(index):
    return pd.Series(truth(index) * np.random.default_rng(0).lognormal(0, 0.03, len(index)), index)


def fitted(given, y):
    return AutoGASForecaster(holidays=given, random_state=0).fit(y)


@pytest.mark.parametrize(
    "given",
    [
        "US",
        "us",
        holidays.US(),
        list(DATES),
        list(DATES.strftime("%Y-%m-%d")),
        pd.DataFrame({"name": list(US.values()), "date": list(US)}),
    ],
    ids=["code", "lower case", "object", "dates", "text", "table"],
)
def test_holidays_and_their_eves_are_forecast(given):
    days = pd.date_range("2020-06-01", "2024-01-20")
    forecast = fitted(given, sales(days)[:-80]).predict(80)
    assert_allclose(forecast, truth(days[-80:]), rtol=0.1)


def test_a_holiday_that_was_never_seen_gets_the_common_effect():
    days = pd.date_range("2023-01-10", "2023-12-31")
    forecast = fitted("US", sales(days)[:"2023-12-15"]).predict(16)
    assert forecast["2023-12-25"] == pytest.approx(500, rel=0.15)


def test_hourly_holidays():
    hours = pd.date_range("2023-05-01", "2023-11-25", freq="h", tz="America/New_York")
    wall = hours.tz_localize(None)
    y = sales(wall).set_axis(hours) * (2 + np.sin(wall.hour.to_numpy() / 24 * 2 * np.pi))
    forecast = fitted("US", y[:"2023-11-21"]).predict(72)
    assert forecast["2023-11-23"].mean() == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize("label", ["W-SUN", "W-SAT", "W-MON"])
def test_weekly_holidays(label):
    side = "left" if label == "W-MON" else "right"
    daily = sales(pd.date_range("2019-01-01", "2024-03-01"))
    y = daily.resample(label, label=side, closed=side).sum()[1:-1]
    errors = [(fitted(given, y[:-20]).predict(20) - y[-20:]).abs().mean() for given in ("US", None)]
    assert errors[0] < 0.9 * errors[1]


def test_holidays_are_explained_and_saved():
    model = fitted("US", sales(pd.date_range("2021-01-01", "2023-12-20")))
    assert model.summary().facts["Holidays"] == "kept"
    factors = model.predict_components(8)["holidays"]
    assert factors.idxmin() == pd.Timestamp("2023-12-25")
    assert pickle.loads(pickle.dumps(model)).predict_components(8)["holidays"].equals(factors)


def test_holidays_without_an_effect_are_left_out():
    days = pd.date_range("2021-01-01", periods=700)
    y = pd.Series(np.random.default_rng(0).normal(100, 5, 700), days)
    assert fitted("US", y).summary().facts["Holidays"].startswith("left out")


def test_an_exchange_labels_its_coming_trading_days(sp500):
    forecast = fitted("NYSE", sp500["2016":"2018-12-20"]).predict(4)
    assert forecast.index.day.tolist() == [21, 24, 26, 27]


def test_a_list_that_has_run_out_warns():
    model = fitted(list(DATES[DATES < "2023-12-31"]), sales(pd.date_range("2021", "2023-12-20")))
    with pytest.warns(GASWarning, match="holidays ends on 2023-12-25"):
        model.predict(200)


@pytest.mark.parametrize(
    "given, message",
    [("Germny", "Germany"), ("DE-BYY", "DE-BY"), (["2020-01-01", "soon"], "'soon' at position 1")],
)
def test_what_is_unknown_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        fitted(given, sales(pd.date_range("2021-01-01", periods=50)))


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(50), pd.period_range("2020", periods=50, freq="M")]
)
def test_holidays_need_close_dates(index):
    with pytest.raises(ValueError, match="holidays needs an index of dates"):
        fitted("US", pd.Series(np.arange(50.0), index))
