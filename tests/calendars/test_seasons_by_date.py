"""A row's place in a season comes from its date and time, whatever rows are absent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASForecaster, JointGASForecaster

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
WEEKDAYS = np.array([1.0, 1.5, 1.0, 0.6, 1.2, 0.8, 1.0])


def without(index, count, seed, spared=0):
    chosen = np.random.default_rng(seed).choice(np.arange(1, len(index) - spared), count, False)
    return pd.DatetimeIndex(list(index.delete(chosen)))


def truth(index):
    return 100 * WEEKDAYS[index.dayofweek] * np.where(index.hour == 11, 1.8, 1)


def noisy(index, seed=0):
    return pd.Series(
        truth(index) * np.random.default_rng(seed).lognormal(0, 0.02, len(index)), index
    )


def single(sp):
    options = {"time_varying_params": "mu", "trend": "level", "seasonal": "dummy"}
    return GASForecaster("lognormal", 0, 0, sp=sp, random_state=0, **options)


def automatic(_):
    return AutoGASForecaster(random_state=0)


@pytest.mark.parametrize("make", [single, automatic])
@pytest.mark.parametrize("seed", range(3))
def test_closed_days_move_no_weekday(make, seed):
    days = without(pd.bdate_range("2023-01-02", periods=160), 6, seed, 12)
    forecast = make(5).fit(noisy(days)[:-10]).predict(10)
    assert forecast.index.equals(days[-10:])
    assert_allclose(forecast, truth(days[-10:]), rtol=0.06)


@pytest.mark.parametrize("make", [single, automatic])
def test_updates_and_rolling_forecasts_follow_the_dates(make):
    days = pd.DatetimeIndex(list(pd.bdate_range("2023-01-02", periods=150).delete([40, 125, 132])))
    y = noisy(days)
    model = make(5).fit(y[:115])
    rolled = model.clone().fit(y[:115]).update_predict(y[115:], update_params=False)
    assert_allclose(rolled, truth(rolled.index), rtol=0.08)
    assert_allclose(model.update(y[115:-5], update_params=False).predict(5), y[-5:], rtol=0.1)


@pytest.mark.parametrize("make", [single, automatic])
def test_a_closed_day_in_the_horizon_is_skipped(make):
    days = pd.DatetimeIndex(list(pd.bdate_range("2023-01-02", periods=130).delete([40, 122])))
    forecast = make(5).fit(noisy(days)[:-10]).predict(days[-10:])
    assert_allclose(forecast, truth(days[-10:]), rtol=0.06)


def test_a_joint_forecast_follows_the_dates():
    days = without(pd.bdate_range("2023-01-02", periods=160), 5, 0, 12)
    y = pd.DataFrame({"a": noisy(days, 1), "b": noisy(days, 2)})
    forecast = JointGASForecaster(single(5), random_state=0).fit(y[:-10]).predict(10)
    assert_allclose(forecast["b"], truth(days[-10:]), rtol=0.06)


def test_a_custom_business_day_keeps_its_weekdays():
    days = pd.date_range("2023-01-02", periods=140, freq=pd.offsets.CDay(holidays=["2023-05-01"]))
    forecast = automatic(5).fit(noisy(days)[:-10]).predict(10)
    assert_allclose(forecast, truth(days[-10:]), rtol=0.06)


@pytest.mark.parametrize("lost", [0, 4])
def test_opening_hours_may_differ_by_weekday(lost):
    hours = pd.date_range("2024-01-01", "2024-03-30 23:00", freq="h")
    closes = np.array([17, 17, 13, 20, 17, 14, 0])[hours.dayofweek]
    hours = without(hours[(hours.hour >= 9) & (hours.hour < closes)], lost, 0, 50)
    forecast = automatic(None).fit(noisy(hours)[:-44]).predict(44)
    assert forecast.index.equals(hours[-44:])
    assert_allclose(forecast, truth(hours[-44:]), rtol=0.1)


def test_a_period_that_is_no_week_counts_rows():
    days = without(pd.bdate_range("2023-01-02", periods=120), 4, 0, 12)
    y = noisy(days)
    by_row = single(3).fit(y.reset_index(drop=True)).predict(4)
    assert_allclose(single(3).fit(y).predict(4), by_row)


@pytest.mark.parametrize("special", [lambda d: d.day == 15, lambda d: d.is_month_end])
def test_days_of_the_month_count_from_both_ends(special):
    days = pd.date_range("2022-03-05", periods=520)
    factor = np.where(special(days), 1.7, 1)
    model = automatic(None).fit((noisy(days) * factor)[:450])
    assert_allclose(model.predict(70), (truth(days) * factor)[450:], rtol=0.08)
    assert "monthly" in model.summary().facts["Seasons kept"]


def test_a_month_without_a_pattern_is_left_out():
    kept = [
        automatic(None).fit(noisy(pd.date_range("2022-03-05", periods=450), seed)).summary()
        for seed in range(10)
    ]
    assert sum("monthly" in summary.facts["Seasons kept"] for summary in kept) <= 1
