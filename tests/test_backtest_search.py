"""The search of a grid by backtest."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, EmpiricalCoverage
from sktime.split import (
    CutoffSplitter,
    ExpandingWindowSplitter,
    SingleWindowSplitter,
    SlidingWindowSplitter,
)
from statsmodels.api import OLS

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning, compare_models
from sktime_gas.comparison.losses import diebold_mariano
from tests.helpers import count_series, panel, t_series

FOLDS = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=90, step_length=9)
MONTHS = pd.period_range("2000-01", periods=130, freq="M")
TRADING_DAYS = pd.bdate_range("2024-01-01", periods=133).delete([17, 95, 112])
pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")


def level(family="normal"):
    return GASForecaster(family, time_varying_params="first", n_paths=2000, random_state=0)


def assert_agrees_with_sktime(model, grid, y, X=None, cv=FOLDS):
    table = compare_models(model, grid, y, X, "crps", cv)
    assert table["crps"].is_monotonic_increasing
    metrics = [CRPS(), EmpiricalCoverage(coverage=0.8), EmpiricalCoverage(coverage=0.95)]
    for _, row in table.iterrows():
        candidate = model.clone().set_params(**row[list(grid)])
        for metric, name in zip(metrics, ["crps", "coverage_80", "coverage_95"], strict=True):
            scores = evaluate(candidate, cv, y, X, scoring=metric, error_score="raise")
            expected = scores.filter(like="test_").astype(float).mean().item()
            assert row[name] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "cv",
    [
        FOLDS,
        SlidingWindowSplitter(fh=[2, 5], window_length=60, step_length=20),
        SingleWindowSplitter(fh=[1, 2, 3, 4]),
        CutoffSplitter(np.array([80, 110]), fh=[3], window_length=70),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_any_splitter_gives_sktimes_scores(cv):
    X = pd.DataFrame({"x": np.sin(np.arange(130))}, MONTHS)
    y = t_series(130, index=MONTHS) + X["x"]
    assert_agrees_with_sktime(level(), {"ar_lags": [1, [1, 4]]}, y, X, cv)


@pytest.mark.parametrize(
    "model, grid, y",
    [
        (level(), {"distribution": ["poisson", "normal"]}, count_series(130)),
        (level("log_t"), {"score_lags": [1, 2]}, np.exp(t_series(130) / 4)),
        (level("t"), {"time_varying_params": ["all"]}, t_series(130, index=TRADING_DAYS)),
        (level(), {"parameter_uncertainty": [True]}, t_series(130)),
        (level(), {"ar_lags": [1, 2]}, panel((120, 120))),
        (AutoGASForecaster(random_state=0), {"sp": [None, 4]}, t_series(130, index=MONTHS)),
        (AutoGASForecaster(random_state=0), {"pool": [False, True]}, panel((120, 120, 120))),
    ],
    ids=["counts", "no mean", "trading days", "uncertainty", "panel", "automatic", "pooled"],
)
def test_other_models_and_data_give_sktimes_scores(model, grid, y):
    assert_agrees_with_sktime(model, grid, y)


def test_the_default_folds_find_the_true_lag_and_say_that_it_is_no_chance():
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0, "A4[mu]": 0.8, "B4[mu]": 0.9}
    y = GASForecaster("normal", [4], [4], 1, "mu", fixed=fixed, random_state=0).draw_series(400)
    grid = [{"score_lags": [lags], "ar_lags": [lags]} for lags in (1, [4])]
    table = compare_models(level(), grid, y, criterion="crps")
    assert table["ar_lags"].tolist() == [[4], 1]
    assert table["diebold_mariano_p_value"].tolist() == pytest.approx([1, 0], abs=0.02)
    assert table.loc[0, ["coverage_80", "coverage_95"]].tolist() == pytest.approx([0.8, 0.95], 0.1)


def test_a_candidate_that_fails_one_fold_comes_last_with_its_note():
    y = 20 + t_series(130, index=MONTHS).mask(MONTHS[120] == MONTHS, -20)
    table = compare_models(level(), {"distribution": ["lognormal", "t"]}, y, None, "crps", FOLDS)
    assert table["distribution"].tolist() == ["t", "lognormal"] and np.isnan(table["crps"][1])
    assert table["note"][1].startswith("Fails in 1 of 5 folds, first at the cutoff 2010-06")


def test_a_panel_is_cut_by_date():
    y = panel((130, 130)).drop([("s1", row) for row in range(30)])
    both = compare_models(level(), {}, y, None, "crps", FOLDS)["crps"].item()
    padded = y.reindex(panel((130, 130)).index)
    assert both == pytest.approx(
        compare_models(level(), {}, padded, None, "crps", FOLDS)["crps"][0], 0.02
    )


def test_a_series_too_young_for_every_candidate_stops_nothing():
    y = panel((130, 130)).drop([("s1", row) for row in range(88)])
    with pytest.warns(GASWarning, match="No candidate can forecast the series s1 in some folds"):
        table = compare_models(level(), {"ar_lags": [[1, 6], [1, 7]]}, y, None, "crps", FOLDS)
    assert table["crps"].notna().all()


def test_without_overlap_the_test_is_students():
    differences = np.random.default_rng(0).normal(0.3, 1, 25)
    expected = stats.ttest_1samp(differences, 0).pvalue
    assert diebold_mariano(differences, 0) == pytest.approx(expected)


def test_with_overlap_it_has_statsmodels_variance_and_about_its_size():
    shocks = np.random.default_rng(0).normal(size=(2000, 63))
    differences = sum(shocks[:, lag : lag + 60] for lag in range(4))
    kernel = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    z = OLS(differences[0], np.ones(60)).fit(cov_type="HAC", cov_kwds=kernel).tvalues.item()
    corrected = abs(z) * np.sqrt((60 + 1 - 8 + 12 / 60) / 60)
    assert diebold_mariano(differences[0], 3) == pytest.approx(2 * stats.t.sf(corrected, 59))
    assert np.mean([diebold_mariano(own, 3) < 0.05 for own in differences]) < 0.09
    assert np.isnan(diebold_mariano(differences[0, :4], 3))
