import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_gas import GASForecaster
from sktime_gas.engine.model.filter import Model
from tests.helpers import T_MODEL, count_series, frozen, t_series

SEASONAL = {
    "distribution": "t",
    "ar_lags": [1, 3],
    "trend": "level",
    "sp": 4,
    "random_state": 0,
    "n_paths": 50,
}


@given(
    windows=st.lists(
        st.tuples(st.integers(0, 70), st.integers(1, 30), st.booleans()), min_size=1, max_size=4
    )
)
@pytest.mark.filterwarnings("ignore")
def test_any_updates_equal_filtering_the_merged_series(windows):
    source, X = t_series(100), pd.DataFrame({"x": np.sin(np.arange(110.0))})
    model = GASForecaster(**SEASONAL).fit(source[:60], X)
    merged = source.where(source.index < 60)
    for start, length, revised in windows:
        window = source[start : start + length] + 0.3 * revised
        merged[window.index] = window
        model.update(window, X, update_params=False)
    end = max(window.index[-1] + 1, 3)
    model.update(merged[:end], X, update_params=False)
    whole = frozen(model).fit(merged[:end], X)
    assert model.cutoff[0] == end - 1
    assert (model.loglik_, model.n_obs_) == (pytest.approx(whole.loglik_), whole.n_obs_)
    assert_frame_equal(model.simulate(5, X), whole.simulate(5, X))


def test_updates_filter_only_their_new_rows(monkeypatch):
    y, filtered, original = t_series(), [], Model.filter
    model = GASForecaster("t").fit(y[:289]).update(y[289:290], update_params=False)
    monkeypatch.setattr(
        Model, "filter", lambda m, y, *rest: filtered.append(len(y)) or original(m, y, *rest)
    )
    model.update(y[:291], update_params=False).update(y[:291], update_params=False)
    model.update(y, update_params=False)
    assert filtered == [1, 9]


def test_refitting_starts_from_the_estimates_and_reaches_the_same_optimum(capsys):
    y = t_series(600)
    model = GASForecaster("t", verbose=1).fit(y[:550])
    capsys.readouterr()
    model.update(y[500:])
    assert "Round 1 of 1" in capsys.readouterr().out
    assert_allclose(model.coef_, GASForecaster("t").fit(y).coef_, atol=1e-3)
    assert model.n_obs_ == 600


@pytest.mark.parametrize("update_params", [False, True])
@pytest.mark.parametrize(
    "bad, cause",
    [
        (pd.Series([1.0, -2.0], [300, 301]), "-2 at row 301"),
        (pd.DataFrame({"y": [1.0, np.inf]}, [300, 301]), "infinite at row 301"),
        (pd.Series([1.0], pd.to_datetime(["2020-01-01"])), "labels of type"),
        (pd.Series([1.0], [-4]), "before the fitted series"),
        (pd.DataFrame({"a": [1.0], "b": [1.0]}, [300]), "columns of y have changed"),
    ],
)
def test_a_failed_update_changes_nothing(bad, cause, update_params):
    model = GASForecaster("poisson").fit(count_series())
    forecast, saved = model.predict(3), pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.update(bad, update_params=update_params)
    assert pickle.dumps(model) == saved
    assert_series_equal(model.predict(3), forecast)


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
@pytest.mark.parametrize("sliding", [False, True])
def test_evaluate_equals_a_loop_by_hand(strategy, sliding):
    y, model = (
        t_series(440),
        GASForecaster("t", time_varying_params="mu", random_state=0, n_paths=500),
    )
    splitter, size = (
        (SlidingWindowSplitter, "window_length")
        if sliding
        else (ExpandingWindowSplitter, "initial_window")
    )
    folds = splitter(fh=[1, 3], step_length=15, **{size: 400})
    results = evaluate(model, folds, y, strategy=strategy, return_data=True, error_score="raise")
    first = frozen(model.clone().fit(y[:400]))
    for train, forecast in zip(results["y_train"], results["y_pred"], strict=True):
        data = train if strategy == "refit" else y[: train.index[-1] + 1]
        expected = (
            (first if strategy == "no-update_params" else model).clone().fit(data).predict([1, 3])
        )
        assert_series_equal(forecast, expected, atol=1e-3)


@pytest.mark.parametrize("folds", [None, SlidingWindowSplitter(fh=1, window_length=5)])
@pytest.mark.parametrize("start", [100, 80])
def test_update_predict_gives_the_filters_forecasts_without_looking_ahead(folds, start):
    y = t_series(130)
    model = GASForecaster("t", fixed=T_MODEL)
    expected = model.clone().fit(y).filtered_params_["mu"]
    rolled = model.fit(y[:100]).update_predict(y[start:], folds, update_params=False)
    assert rolled.index[-1] == 129
    assert_allclose(rolled, expected[rolled.index])
    assert model.cutoff[0] == 99


def test_residuals_are_one_step_errors_in_the_sample():
    y = t_series(130)
    model = GASForecaster("t", random_state=0).fit(y[:120], fh=[1])
    expected = (y[:120] - model.filtered_params_["mu"]).rename("y")
    assert_series_equal(model.predict_residuals(), expected)
    assert_series_equal(model.predict_residuals(y[10:50]), expected[10:50])
    assert_allclose(model.predict_residuals(y[120:]), y[120:] - model.predict(10))


UPDATES = {
    "update": lambda model, y: model.update(y, update_params=False).predict(1),
    "single": lambda model, y: model.update_predict_single(y, 1, update_params=False),
    "rolling": lambda model, y: model.update_predict(y, None, None, False, reset_forecaster=False),
}


@pytest.mark.parametrize("method", UPDATES)
@pytest.mark.parametrize("bare", [np.asarray, list, pl.Series])
def test_an_array_cannot_rewind_the_series(method, bare):
    y = t_series().to_numpy()
    with pytest.raises(TypeError, match="an array has none"):
        UPDATES[method](GASForecaster().fit(y[:290]), bare(y[290:]))


@pytest.mark.parametrize("method", UPDATES)
@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
def test_every_update_keeps_the_type_of_y(method, kind):
    y = kind(t_series(60))
    model = GASForecaster().fit(y[:55])
    for forecast in UPDATES[method](model, y[55:]), model.predict(1):
        assert type(forecast) is kind and list(pd.DataFrame(forecast)) == ["y"]


@pytest.mark.parametrize("method", UPDATES)
def test_no_way_of_updating_changes_anything_if_it_fails(method):
    model = GASForecaster("poisson").fit(count_series(), fh=1)
    saved = pickle.dumps(model)
    with pytest.raises(ValueError, match="-2 at row 301"):
        UPDATES[method](model, pd.DataFrame({"y": [1, -2, 1]}, [300, 301, 302]))
    assert pickle.dumps(model) == saved


@pytest.mark.parametrize("start", [40, 50, 53])
@pytest.mark.parametrize(
    "folds",
    [
        None,
        SlidingWindowSplitter(fh=1, window_length=3),
        SlidingWindowSplitter(fh=1, window_length=3, start_with_window=False),
        ExpandingWindowSplitter(fh=[1, 2], initial_window=0, step_length=2),
    ],
)
def test_update_predict_starts_where_sktime_does(folds, start):
    y = t_series(60, index=pd.period_range("2000-01", periods=60, freq="M"))
    model = GASForecaster("t", fixed=T_MODEL, n_paths=50, random_state=0)
    rolled = model.fit(y[:50]).update_predict(y[start:], folds, update_params=False)
    theirs = PolynomialTrendForecaster().fit(y[:50])
    theirs = theirs.update_predict(y[start:], folds, update_params=False)
    assert (
        pd.DataFrame(rolled).notna().to_numpy().tolist()
        == pd.DataFrame(theirs).notna().to_numpy().tolist()
    )
    assert list(rolled.index) == list(theirs.index)
    known = y.mask((y.index >= y.index[50]) & (y.index < y.index[start]))
    expected = model.fit(known[known.index < rolled.index[0]]).predict([1]).iloc[0]
    assert np.ravel(rolled)[0] == pytest.approx(expected)


@pytest.mark.parametrize("with_regressor", [False, True])
def test_update_predict_skips_the_holidays_that_y_shows(with_regressor):
    days = pd.bdate_range("2022-01-03", periods=120)
    y = t_series(120, index=days).drop(days[[30, 105, 111]])
    X = pd.DataFrame({"x": np.sin(np.arange(120))}, days) if with_regressor else None
    model = GASForecaster("t").fit(y[:100], X)
    rolled = model.update_predict(y[100:], X=X, update_params=False)
    expected = model.update(y, X, update_params=False).filtered_params_["mu"][101:]
    assert_series_equal(rolled, expected, check_names=False)


def test_a_refused_update_suggests_a_family_for_the_whole_series():
    y = np.exp(t_series())
    with pytest.raises(ValueError, match=r"row 299.*zero_adjusted_gamma"):
        GASForecaster("lognormal").fit(y[:-1]).update(y[-1:] * 0, update_params=False)
