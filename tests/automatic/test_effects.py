"""Long seasons and regressors: what they do to a forecast, and what it says of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from sktime_gas import AutoGASForecaster, GASWarning
from sktime_gas.automatic.forecasting.unknown_regressors import continued


def auto(*arguments, **options):
    return AutoGASForecaster(*arguments, random_state=0, n_paths=1000, **options)


@pytest.mark.parametrize("fh", [None, 1, 24])
def test_a_yearly_season_in_hourly_data_cannot_trade_off_against_the_level(fh):
    rng, hours = np.random.default_rng(0), np.arange(19_720)
    cycles = 0.2 * np.sin(2 * np.pi * hours / 24) + 0.15 * np.cos(2 * np.pi * hours / 8766)
    weather = pd.Series(rng.normal(0, 0.5, len(hours))).ewm(alpha=0.01).mean().to_numpy()
    y = pd.Series(1000 * np.exp(cycles + weather), pd.date_range("2020", periods=19_720, freq="h"))
    model = auto().fit(y[:-720], fh=fh)
    assert_allclose(model.predict(720), y[-720:], rtol=0.25)
    assert model.candidates_["dynamics"].str.contains("without the long season").any()


def test_an_effect_that_lasts_into_the_next_row_is_forecast_there():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"promo": np.r_[rng.random(300) < 0.15, 0, 0, 1, 0, 0]})
    mean = 100 + 50 * X["promo"] - 20 * X["promo"].shift(fill_value=0)
    y = (mean + rng.normal(0, 3, 305))[:302]
    assert_allclose(auto(None).fit(y, X).predict(3, X), [150, 80, 100], atol=4)


def test_a_gap_in_a_regressor_is_filled_as_by_an_autoregression():
    x = np.array([1.0, 3.0, 6.0, np.nan, np.nan, np.nan])
    filled, unknown = continued(x[:, None], np.array([2.0]), np.array([0.8]))
    expected = ARIMA(x[:3], order=(1, 0, 0)).filter([2.0, 0.8, 1 - 0.8**2]).get_forecast(3)
    assert_allclose(filled[:, 0], np.r_[x[:3], expected.predicted_mean])
    assert_allclose(unknown[:, 0], np.r_[0, 0, 0, expected.var_pred_mean])


def test_a_regressor_with_an_unknown_future_goes_on_from_its_last_values():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(0.05, 1, 300).cumsum()]
    X = pd.DataFrame({"x": np.r_[x, np.full(6, x[-1])]})
    model = auto(None).fit(pd.Series(200 + 3 * x + rng.normal(size=300)), X)
    known = model.predict_quantiles([6], X, alpha=[0.1, 0.5, 0.9]).iloc[0].to_numpy()
    with pytest.warns(GASWarning, match="future rows"):
        found = model.predict_quantiles([6], X[:300].reindex(X.index), alpha=[0.1, 0.5, 0.9])
    unknown = found.iloc[0].to_numpy()
    assert abs(unknown[1] - known[1]) < 0.25 * abs(3 * (x[-1] - x.mean()))
    assert np.ptp(unknown) > 2 * np.ptp(known)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
def test_a_well_known_effect_goes_on_beyond_the_past_range():
    rng = np.random.default_rng(0)
    price = rng.uniform(0.98, 1.02, 300)
    X = pd.DataFrame({"price": np.r_[price, 1.05, 1.1, 1.2]})
    y = pd.Series(100 * np.exp(-2 * (price - 1) + rng.normal(0, 0.01, 300)))
    expected = 100 * np.exp(-2 * (X["price"][300:] - 1))
    assert_allclose(auto(None).fit(y, X).predict(3, X), expected, rtol=0.1)


@pytest.mark.parametrize("level", [1.5, 30, 3000])
def test_whatever_a_regressor_changes_appears_under_its_name(level):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=307)
    X = pd.DataFrame({"promo": np.r_[rng.random(300) < 0.2, np.zeros(7)]}, days)
    y = pd.Series(rng.poisson(level * (1 + X["promo"]) * (1 + (days.dayofweek > 4))), days)
    model, promoted = auto().fit(y[:300], X), X.copy()
    promoted.iloc[300:] = 1.0
    change = model.predict_components(7, promoted) - model.predict_components(7, X)
    total = model.predict(7, promoted) - model.predict(7, X)
    assert (total > level / 2).all()
    assert_allclose(change["promo"], total, rtol=0.1)


def test_predict_means_one_thing_for_all_the_series_of_a_panel():
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"positive": rng.lognormal(0, 1, 200), "counts": rng.poisson(0.5, 200)})
    model = auto(None).fit(y)
    assert_allclose(model.predict(2), model.predict_proba(2).mean())
    assert "mean" in model.summary().facts["Point forecast"]
