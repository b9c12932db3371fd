"""Why this forecast: its components, and the automatic forecaster's summary and plot."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sktime_gas import AutoGASForecaster, GASForecaster
from tests.helpers import ROOT

DAYS = pd.date_range("2024-01-01", periods=364)
WEEKEND = DAYS.dayofweek > 4
HOSTILE = r"<script>$\bad{$"


def deals(seed=0):
    """Return a regressor of words, one of noise, and how much each day's deal adds."""
    rng = np.random.default_rng(seed)
    deal = rng.choice(["none", "none", "leaflet", "display"], len(DAYS))
    X = pd.DataFrame({HOSTILE: deal, "noise": rng.normal(size=len(DAYS))}, DAYS)
    return X, X[HOSTILE].map({"none": 0, "leaflet": 0.5, "display": 1.0})


@pytest.fixture(scope="module")
def shop():
    X, lift = deals()
    y = pd.Series(np.random.default_rng(1).poisson(40 * (1 + 0.5 * WEEKEND) * (1 + lift)), DAYS)
    return AutoGASForecaster(random_state=0).fit(y[:-14].rename("units"), X), X, lift


def test_additive_parts_are_the_models_own_terms():
    X, lift = deals()
    y = 100 + 20 * WEEKEND + 30 * lift + np.random.default_rng(1).normal(0, 2, len(DAYS))
    model = GASForecaster("normal", 0, 0, 1, "mu", trend="level", sp=7).fit(y[:-14], X)
    parts = model.predict_components(14, X)
    assert list(parts) == ["level", "season7", HOSTILE, "noise"]
    assert parts.index.equals(DAYS[-14:])
    assert_allclose(parts.sum(axis=1), model.predict(14, X))
    assert_allclose(parts["noise"].diff()[1:], model.coef_["beta[mu,noise]"] * X.noise.diff()[-13:])
    assert np.ptp(parts[HOSTILE] - 30 * lift[-14:]) < 1
    assert np.ptp(parts["season7"] - 20 * WEEKEND[-14:]) < 1.5
    past = model.predict_components([-3, 0], X)
    assert_allclose(past.sum(axis=1), model.filtered_params_["mu"].iloc[[-4, -1]])


def test_factors_become_shares_of_their_joint_effect():
    X, lift = deals()
    X = lift.to_frame("lift")
    y = pd.Series(np.random.default_rng(1).poisson(40 * np.exp(0.4 * WEEKEND + lift)), DAYS)
    model = GASForecaster("poisson", 0, 0, sp=7).fit(y, X)
    parts, logs = model.predict_components(range(-20, 1)), model.components_[-21:]
    assert_allclose(parts.sum(axis=1), model.filtered_params_["rate"][-21:])
    assert (np.sign(parts["season7"]) == np.sign(logs["season7"])).all()


def test_automatic_parts_find_the_truth_and_give_back_the_forecast(shop):
    model, X, lift = shop
    parts = model.predict_components(14, X)
    assert_allclose(parts.sum(axis=1), model.predict(14, X))
    assert_allclose(parts.sum(axis=1), 40 * (1 + 0.5 * WEEKEND[-14:]) * (1 + lift[-14:]), rtol=0.1)
    assert ((parts["season7"] > 0) == WEEKEND[-14:]).all()
    assert parts[HOSTILE].corr(lift[-14:]) > 0.9
    assert parts["noise"].abs().max() < 2


def test_a_bend_in_a_joint_effect_is_shared_among_its_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1202, 2)), columns=["load", "wind"])
    X.iloc[-2:] = [[2.0, 0.0], [0.0, -2.0]]
    y = 3 * (X["load"] - X["wind"]).clip(lower=0)[:-2] + rng.normal(0, 0.2, 1200)
    model = AutoGASForecaster(None, random_state=0).fit(y, X)
    parts = model.predict_components(2, X)
    assert_allclose(parts.sum(axis=1), 6, atol=0.5)
    assert_allclose(parts["load"], parts["wind"][::-1], atol=0.7)


def test_series_with_different_parts_share_one_table():
    rng = np.random.default_rng(0)
    series = {"flat": rng.normal(-5, 1, len(DAYS)), "weekly": rng.poisson(20 + 20 * WEEKEND)}
    y = pd.DataFrame(series, DAYS).unstack().to_frame("y")
    model = AutoGASForecaster(random_state=0).fit(y)
    parts = model.predict_components(7)
    assert parts.index.equals(model.predict(7).index)
    assert_allclose(parts.sum(axis=1), model.predict(7)["y"])
    assert parts.loc["flat", "season7"].abs().max() < 0.2 < parts.loc["weekly", "season7"].max()
    assert list(model.summary().series["kind"].sort_index()) == ["real", "count"]


def test_the_summary_says_what_was_read_and_kept_and_how_the_trials_did(shop):
    summary = shop[0].summary()
    facts = summary.facts
    assert "count" in facts["Read as"]
    assert facts["Seasons kept"] == "weekly (7 steps)"
    assert HOSTILE in facts["Regressors kept"] and "=" not in facts["Regressors kept"]
    assert "better than seasonal naive" in facts["Trial forecasts"]
    assert summary.models["weight"].sum() == pytest.approx(1)
    assert summary.models["weight"].is_monotonic_decreasing and summary.models["loss"].notna().all()
    assert "Ljung-Box" in str(summary) and "<script>" not in summary._repr_html_()


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("values", [[3.0], [0.0] * 40, [1.0, np.nan, 2.5], [1, 2, 3, 4] * 20])
def test_odd_series_get_a_summary_parts_and_a_plot(values):
    model = AutoGASForecaster(random_state=0).fit(pd.Series(values))
    assert "nan" not in str(model.summary()).lower()
    assert np.isfinite(model.predict_components(3)).all(axis=None)
    model.plot_components().canvas.draw()
    pyplot.close("all")


def test_a_forecaster_saved_before_there_were_trials_explains_itself():
    model = pickle.loads((ROOT / "tests" / "saved" / "automatic_v1.pickle").read_bytes())
    assert "earlier version" in model.summary().facts["Trial forecasts"]
    assert model.candidates_["aic"].dropna().is_monotonic_increasing
    assert_allclose(model.predict_components(3).sum(axis=1), np.ravel(model.predict(3)))


def test_the_plot_has_a_panel_for_each_part_and_one_cycle_of_the_season(shop):
    figure = shop[0].plot_components()
    panels = {ax.get_ylabel(): ax.lines[0].get_ydata() for ax in figure.axes}
    assert {"units", "level", HOSTILE} <= set(panels)
    week = panels["weekly\n(7 steps)"]
    assert len(week) == 7 and len(panels["level"]) == len(DAYS) - 14
    assert week[-2:].min() > week[:-2].max()
    figure.canvas.draw()
    pyplot.close(figure)
