import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss, PinballLoss
from sktime.split import ExpandingWindowSplitter

from sktime_gas import GASForecaster, GASWarning
from tests.helpers import T_MODEL, t_series


def dates(freq, start="2021-01-01", **options):
    return pd.date_range(start, periods=64, freq=freq, **options)


REGULAR = {
    "integers": pd.Index(np.arange(64) + 7),
    "every fifth year": pd.RangeIndex(1700, 2020, 5),
    "months": pd.period_range("2000-01", periods=64, freq="M"),
    "fortnights": pd.period_range("2000-01-03", periods=64, freq="2W"),
    "month ends": dates("ME"),
    "month starts": dates("MS"),
    "mid-months": dates(pd.DateOffset(months=1), "2021-01-15"),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2019-03-30") + pd.DateOffset(months=i) for i in range(64)]
    ),
    "the 29th, quarterly": pd.DatetimeIndex(
        [
            pd.Timestamp("2001-05-29 09:00", tz="CET") + pd.DateOffset(months=3 * i)
            for i in range(64)
        ]
    ),
    "four weeks": dates("4W-WED"),
    "six hours on the wall": dates("6h", "2021-03-20").tz_localize("Europe/Paris"),
    "business month ends": dates("BME"),
    "quarter starts": dates("QS-NOV"),
    "year ends": dates("YE"),
    "weeks": dates("W-WED"),
    "days in seconds": dates("D", unit="s"),
    "days over a clock change": dates("D", "2021-01-27", tz="Europe/Paris"),
    "hours into spring": dates("h", "2021-03-25 13:00", tz="Europe/Paris"),
    "hours into autumn": dates("h", "2021-10-28 14:00", tz="Europe/Paris"),
    "quarter hours": dates("15min"),
}


def model():
    return GASForecaster("t", fixed=T_MODEL, random_state=0, n_paths=100)


@pytest.mark.parametrize("absent", [[], [3, 20, 21, 22, 57]])
@pytest.mark.parametrize("name", REGULAR)
def test_regular_calendars_get_the_right_labels_and_absent_rows_are_missing(name, absent):
    index = REGULAR[name]
    plain = t_series(64).mask(np.isin(range(64), absent))
    y = plain.set_axis(index).iloc[np.delete(np.arange(64), absent)]  # this drops any frequency
    expected, known = model().fit(plain[:60]).predict([-1, 1, 2, 4]), 60 - len(absent)
    fitted = model().fit(y.iloc[:known])
    labels = index[[58, 60, 61, 63]]
    for fh in ([-1, 1, 2, 4], ForecastingHorizon(labels, is_relative=False)):
        forecast = fitted.predict(fh)
        assert list(forecast.index) == list(labels)
        assert_allclose(forecast, expected)
    for position in (60, 62):
        fitted.update(y.loc[[index[position]]], update_params=False)
        assert fitted.predict(1).index[0] == index[position + 1]
    assert_allclose(
        fitted.predict(1), model().fit(plain[:63].mask(plain.index[:63] == 61)).predict(1)
    )


def test_a_custom_business_calendar_keeps_its_holidays():
    index = dates(pd.offsets.CustomBusinessDay(holidays=["2021-03-29"]))
    assert list(model().fit(t_series(60, index=index[:60])).predict(4).index) == list(index[60:])


def test_trading_days_are_steps_labelled_with_the_next_business_days(sp500):
    y = sp500[:"2018-12-20"]
    fitted, plain = (model().fit(data) for data in (y, y.reset_index(drop=True)))
    assert fitted.loglik_ == plain.loglik_
    assert fitted.predict([0, 1, 2, 3]).index.strftime("%d").tolist() == ["20", "21", "24", "25"]
    over_christmas = ForecastingHorizon(sp500["2018-12-21":].index, is_relative=False)
    assert_allclose(fitted.predict(over_christmas), plain.predict(6))
    assert_allclose(fitted.predict_residuals(), plain.predict_residuals())
    rolled = fitted.update_predict(sp500["2018-12-21":], update_params=False)
    assert_allclose(rolled, model().fit(sp500).filtered_params_["mu"][-5:])


@pytest.mark.filterwarnings("ignore:y_pred and y_true")
@pytest.mark.parametrize("fh", [[1], [1, 2, 3], [2, 5]])
@pytest.mark.parametrize("strategy", ["refit", "no-update_params"])
def test_a_backtest_over_holidays_scores_as_on_a_range_index(sp500, fh, strategy):
    y, folds = sp500[-90:], ExpandingWindowSplitter(fh=fh, initial_window=75)
    scoring = [CRPS(), LogLoss(), PinballLoss(), MeanAbsoluteError()]
    dated, plain = (
        evaluate(model(), folds, data, strategy=strategy, scoring=scoring, error_score="raise")
        for data in (y, y.reset_index(drop=True))
    )
    assert_allclose(dated.filter(like="test_"), plain.filter(like="test_"))


def test_future_regressors_give_the_coming_trading_days(sp500):
    X = sp500.shift().fillna(0).to_frame("last")
    forecast = GASForecaster().fit(sp500[:"2018-12-20"], X).predict(4, X)
    assert forecast.index.day.tolist() == [21, 24, 26, 27]


def test_opening_hours_continue_in_the_next_session():
    hours = pd.date_range("2021-03-01", "2021-03-22 23:00", freq="h", tz="America/New_York")
    index = hours[(hours.dayofweek < 5) & (hours.hour >= 10) & (hours.hour < 16)]
    fitted = model().fit(t_series(len(index) - 8, index=index[:-8]))
    assert list(fitted.predict(8).index) == list(index[-8:])
    assert len(fitted.filtered_params_) == len(index) - 8


def test_event_times_are_steps_with_a_warning():
    seconds = np.cumsum(np.random.default_rng(0).exponential(500, 60))
    y = t_series(60, index=pd.to_datetime(seconds, unit="s"))
    with pytest.warns(GASWarning, match="no regular calendar"):
        assert_allclose(model().fit(y).predict(2), model().fit(t_series(60)).predict(2))


def test_labels_off_the_calendar_are_refused():
    fitted = model().fit(t_series(64, index=dates("MS")))
    stray = pd.to_datetime(["2026-05-17"])
    with pytest.raises(ValueError, match="off the series' calendar: 2026-05-17"):
        fitted.predict(stray)
    with pytest.raises(ValueError, match="off its calendar: 2026-05-17"):
        fitted.update(pd.Series([1.0], stray))
    with pytest.raises(ValueError, match="reset_index"):
        model().fit(pd.Series([1.0, 2, 3], [0, 1, 10**12]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("days", [1, 4])
def test_a_weekend_is_no_trading_day(sp500, days):
    model = GASForecaster("t", time_varying_params="sigma2").fit(sp500[:"2018-12-14"])
    with pytest.raises(ValueError, match="off the series' calendar: 2018-12-15"):
        model.predict(pd.date_range("2018-12-15", periods=days))


@pytest.mark.parametrize("freq", ["D", "3D", "W-WED", "MS", "ME", "QS-NOV", "QE", "YE-JUN", "2h"])
def test_the_cutoff_has_the_frequency_that_pandas_infers(freq):
    index = pd.DatetimeIndex(list(dates(freq)))
    assert model().fit(t_series(64, index=index)).cutoff.freq == pd.infer_freq(index)


@pytest.mark.filterwarnings("error")
def test_monthly_rows_on_varying_days_are_months():
    index = dates("MS") + pd.to_timedelta(np.arange(64) * 2 % 5 + 3, "D")
    fitted = model().fit(t_series(64, index=index))
    assert list(fitted.predict(2).index.strftime("%F")) == ["2026-05-06", "2026-06-06"]


@pytest.mark.filterwarnings("ignore:Series")
@pytest.mark.parametrize("freq", ["MS", "W", "B", "h"])
@pytest.mark.parametrize("rows", [[59], [57, 59], [57, 58, 59], [0, 7, 20, 38, 59]])
def test_a_short_series_follows_the_calendar_of_its_panel(freq, rows):
    y = t_series(64, index=dates(freq))
    both = pd.concat({"long": y[:60], "short": y.iloc[rows]}).to_frame()
    for fitted in model().fit(both), model().fit(both[:60]).update(both[60:]):
        assert list(fitted.predict(4).loc["short"].index) == list(y.index[60:])


def fitted_series(index, fh=None):
    fitted = model().fit(t_series(len(index), index=index), fh=fh)
    [series] = fitted.update(t_series(len(index), index=index))._panel.series.values()
    return series


def periods_of(index):
    return fitted_series(index).fitted.timeline.periods(len(index))


@pytest.mark.parametrize(
    "index, periods",
    [
        (pd.RangeIndex(64), None),
        (dates("30min"), (48, 336, 17532)),
        (dates("h", tz="Europe/Paris"), (24, 168, 8766)),
        (dates("D"), (7, 365.25)),
        (dates("D", tz="Europe/Paris"), (7, 365.25)),
        (dates("B"), (5, 260.89)),
        (pd.DatetimeIndex(list(dates("B"))), (5, 260.89)),
        (dates("bh"), (8, 40, 2087.14)),
        (dates("W"), (52.18,)),
        (dates("SMS"), (24,)),
        (dates("BME"), (12,)),
        (dates("MS"), (12,)),
        (dates("YS"), ()),
        *(
            (dates(f).to_period(), p)
            for f, p in [("QE", (4,)), ("W", (52.18,)), ("D", (7, 365.25))]
        ),
        (pd.period_range("2000", periods=64, freq="2h"), (12, 84, 4383)),
    ],
)
def test_the_calendar_gives_the_seasons(index, periods):
    assert periods_of(index) == periods


def test_a_year_of_trading_days_lacks_its_holidays(sp500):
    assert periods_of(sp500.index) == pytest.approx((5, 252), abs=0.5)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Tokyo"])
def test_the_clock_jumps_give_the_wall_clock_for_years_ahead(zone):
    future = pd.date_range("2021-03-20", "2036-01-01", freq="30min", tz=zone)
    timeline = fitted_series(future[:900]).fitted.timeline
    timetable = timeline.timetable(48)
    slots = timetable.times(timeline.wall(np.arange(len(future))))
    assert np.array_equal(slots % 48, 2 * future.hour + future.minute // 30)


def test_a_refit_remembers_the_horizon_that_fit_was_given():
    index = dates("MS")
    assert (
        fitted_series(index[:50], [1, 6]).horizon
        == fitted_series(index[:50], index[54:56]).horizon
        == 6
    )
    assert fitted_series(index[:50], [-1, 0]).horizon is None


SPARSE = pd.Series(np.random.default_rng(0).poisson(0.9, 64), dates("D"))
MONTHS = dates("MS")


@pytest.mark.parametrize(
    "y, message",
    [
        (SPARSE[SPARSE > 0], "never a zero"),
        (t_series(64, index=MONTHS.year * 100 + MONTHS.month), "look like a year with its month"),
        (t_series(64, index=dates("D").strftime("%Y%m%d").astype(int)), "look like a year"),
        (t_series(64, index=pd.to_datetime(MONTHS.strftime("%Y-01-%m"))), "dayfirst=True"),
        (t_series(200).drop(range(30, 170)), "mostly absent: 140 of its 200"),
        (pd.concat({"a": SPARSE, "b": SPARSE[:-11]}).to_frame(), "Series b: y stopped"),
    ],
)
def test_an_index_that_looks_misread_gets_a_warning(y, message):
    with pytest.warns(GASWarning, match=message):
        model().fit(y)


@pytest.mark.filterwarnings("error::sktime_gas.GASWarning")
@pytest.mark.parametrize(
    "y",
    [
        SPARSE.where(SPARSE > 0),
        SPARSE.drop(SPARSE.index[5:15]),
        (SPARSE + 30).drop(SPARSE.index[5:15]),
        (SPARSE + 1).set_axis(dates("B")[:64].to_list()),
        pd.concat({"a": SPARSE, "b": SPARSE.resample("MS").sum()}).to_frame(),
    ],
)
def test_an_ordinary_index_gets_none(y):
    model().fit(y)


@pytest.mark.parametrize("is_panel", [False, True])
@pytest.mark.parametrize("freq", ["B", "D"])
def test_the_future_rows_of_X_tell_the_calendar_of_one_working_week(freq, is_panel):
    days = pd.DatetimeIndex(list(pd.date_range("2024-01-01", periods=15, freq=freq)))
    X = pd.DataFrame({"x": np.sin(np.arange(15))}, days)
    y = pd.DataFrame({"y": [2.5, 1.0, 3.5, 2.0, 3.0]}, days[:5])
    if is_panel:
        y, X = (pd.concat({"a": frame, "b": frame + 1}) for frame in (y, X))
    forecast = GASForecaster("normal", 0, 0).fit(y, X).predict([1, 2], X)
    assert list(forecast.index.get_level_values(-1).unique()) == list(days[5:7])
