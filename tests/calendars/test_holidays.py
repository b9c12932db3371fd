"""Holiday effects against a known truth, and the ways to name holidays."""

import copy
import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.transformations.series.boxcox import LogTransformer

from sktime_gas import AutoGASForecaster, GASWarning
from sktime_gas.tables import holiday_lists
from sktime_gas.tables.holiday_lists import read_holidays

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


def kinds_by_day(given):
    found = read_holidays(given)[0]
    return pd.Series(found.kinds, found.days.astype("M8[D]")).groupby(level=0).agg(set)


def test_a_calendar_survives_a_pipelines_clone_and_is_left_as_it_was():
    calendar, y = holidays.US(), sales(pd.date_range("2021-01-01", "2023-12-20"))
    calendar.append({"2023-12-22": "Stocktaking"})
    before = copy.deepcopy(calendar)
    pipeline = (LogTransformer() * AutoGASForecaster().set_params(holidays=calendar)).clone()
    assert pipeline.fit(y).predict([5]).item() == pytest.approx(500, rel=0.15)
    assert (calendar.years, dict(calendar)) == (before.years, dict(before))
    assert pd.Timestamp("2023-12-22") in kinds_by_day(pipeline.forecaster_.holidays).index


@pytest.mark.parametrize(
    ("code", "days"),
    [
        ("US", ["2021-12-24", "2023-12-25"]),  # observed
        ("KR", ["2024-05-06", "2026-05-05"]),  # an alternative day
        ("AE", ["2022-05-02", "2035-12-01"]),  # estimated, and joined with another
        ("AU-NSW", ["2022-06-13", "2023-06-12"]),  # the Queen's birthday, then the King's
    ],
)
def test_a_holiday_keeps_its_identity(code, days):
    first, second = kinds_by_day(code)[days]
    assert len(first) == 1
    assert first <= second


def test_two_holidays_on_one_day_each_add_their_own_effect():
    days, starts = pd.date_range("2022-01-01", periods=900), np.arange(10, 880, 40)
    fairs, matches = days[[*starts, 890]], days[[*(starts + 17), 890]]
    factors = np.where(days.isin(fairs), 2, 1) * np.where(days.isin(matches), 0.5, 1)
    names = (
        dict.fromkeys(fairs, "Fair") | dict.fromkeys(matches, "Match") | {days[890]: "Fair; Match"}
    )
    y = pd.Series(100 * factors * np.random.default_rng(0).lognormal(0, 0.02, 900), days)
    assert fitted(names, y[:890]).predict([1]).item() == pytest.approx(100, rel=0.15)


def test_a_saved_pool_works_when_the_library_has_other_names_and_days(monkeypatch):
    days = pd.date_range("2021-01-01", "2023-12-20")
    extra = np.where((days.month == 12) & (days.day == 25), 0.4, 1)
    y = pd.concat({i: sales(days) * extra * (1 + i) for i in range(6)}).to_frame("y")
    saved = pickle.dumps(fitted("US", y))
    old = holiday_lists._of_code("US")
    names = tuple(name[::-1] for name in old.names)
    new = holiday_lists.HolidayCalendar((*old.days, 30_000), (*names, "A new day"), False)
    monkeypatch.setattr(holiday_lists, "_of_code", lambda _: new)
    model = pickle.loads(saved).update(pd.concat({9: sales(days)[-8:]}).to_frame("y"))
    model.update(y.loc[[0]])
    assert_allclose(model.predict([5]).loc[[0, 9], "y"], 200, rtol=0.2)


ALL_DAYS = pd.date_range("2023-01-01", periods=400)
FLAG = ALL_DAYS.isin(DATES)


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(FLAG, ALL_DAYS),
        pd.DataFrame({"Feiertag": np.where(FLAG, "Yes", "no"), "Datum": ALL_DAYS}),
        pd.DataFrame(
            {"date": ALL_DAYS, "weekend": ALL_DAYS.dayofweek > 4, "Is Holiday": FLAG * 1.0}
        ),
        pd.DataFrame({"date": ALL_DAYS, "event": np.where(FLAG, "closed", None)}),
        pd.DataFrame(
            {"ds": ALL_DAYS[FLAG], "holiday": "x", "upper_window": np.arange(FLAG.sum()) % 2}
        ),
    ],
    ids=["series", "words", "named flag", "blank names", "a list with windows"],
)
def test_a_table_is_read_by_what_marks_its_holidays(table):
    assert list(kinds_by_day(table).index) == list(ALL_DAYS[FLAG])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"sale": FLAG, "closed": FLAG[::-1]}, "the flags 'sale', 'closed'"),
        ({"is_open": ~FLAG}, "marks too many"),
        ({"weekday": ALL_DAYS.day_name()}, "no column that marks"),
        ({"end": ALL_DAYS + pd.Timedelta("1D")}, "other dates in 'end'"),
    ],
)
def test_a_table_that_could_mean_several_things_is_refused(columns, cause):
    with pytest.raises(ValueError, match=cause):
        read_holidays(pd.DataFrame({"date": ALL_DAYS, **columns}))


@pytest.mark.parametrize("code", ["JP", "KR", "CN", "IN"])
def test_a_calendar_of_fewer_years_is_read_in_silence(code):
    with warnings.catch_warnings(action="error"):
        days = kinds_by_day(getattr(holidays, code)()).index
    assert days[0].date() > datetime.date(1940, 1, 1)
    assert 2030 in days.year
