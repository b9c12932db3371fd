"""sktime's and skpro's own checks, and their composites."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datasets import load_airline, load_lynx
from sktime.forecasting.compose import EnsembleForecaster, TransformedTargetForecaster
from sktime.forecasting.model_selection import (
    ForecastingGridSearchCV,
    ForecastingRandomizedSearchCV,
)
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_gas import AutoGASForecaster, GASForecaster
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.distributions.base import support_of
from tests.helpers import SCIPY

pytestmark = pytest.mark.filterwarnings("ignore")


@parametrize_with_checks([GASForecaster, AutoGASForecaster])
def test_sktime_checks(obj, test_name):
    np.random.seed(0)  # noqa: NPY002 - sktime draws its test data from the global generator
    results = check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)
    assert set(results.values()) <= {"PASSED"}


def test_no_check_is_switched_off():
    assert len(GASForecaster.get_test_params()) >= 3
    for cls in (GASForecaster, AutoGASForecaster):
        assert not cls.get_class_tag("tests:skip_by_name")
        assert not cls.get_class_tag("tests:skip_all")


@pytest.mark.parametrize("name", SCIPY)
def test_every_family_keeps_the_contract_on_its_own_data(name):
    """sktime's data suit only real and positive families."""
    import pickle

    values = FAMILIES[name].sample(np.random.default_rng(0), 70, *SCIPY[name][0])
    values[-10:] = values[20:30]  # within the fitted ends of the four-parameter beta
    y = pd.Series(values, pd.period_range("2000-01", periods=70, freq="M"), name="y")
    model = GASForecaster(name, point="median", n_paths=300).fit(y[:60], fh=[-2, 1, 4])
    model.update(y[55:65], update_params=False).update(y[65:])
    before = dict(vars(model))
    quantiles = model.predict_quantiles(alpha=[0.1, 0.5, 0.9])
    assert list(quantiles.index) == [y.index[-1] + step for step in (-2, 1, 4)]
    assert support_of(FAMILIES[name]).contains(quantiles.to_numpy()).all()
    assert (np.diff(quantiles) >= 0).all()
    assert_allclose(model.predict(), quantiles["y", 0.5])
    assert_allclose(model.predict_proba().quantile([0.1, 0.5, 0.9]), quantiles)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict_interval(coverage=0.8), quantiles.iloc[:, ::2]
    )
    assert (model.predict_var() > 0).all(axis=None)
    assert vars(model) == before


def test_a_log_pipeline_is_the_lognormal_model():
    y, options = (
        load_lynx(),
        {"score_lags": 2, "ar_lags": 2, "time_varying_params": "mu", "random_state": 0},
    )
    pipeline = TransformedTargetForecaster([LogTransformer(), GASForecaster(**options)])
    expected = GASForecaster("lognormal", **options).fit(y).predict_quantiles([1, 2, 3])
    assert_allclose(pipeline.fit(y).predict_quantiles([1, 2, 3]), expected, rtol=2e-3)


def test_an_ensemble_averages_and_updates():
    y = load_airline()
    members = [
        ("gas", GASForecaster("lognormal", trend="level", sp=12, random_state=0)),
        ("naive", NaiveForecaster()),
    ]
    ensemble = (
        EnsembleForecaster(members).fit(y[:-3], fh=[1, 2]).update(y[-3:], update_params=False)
    )
    alone = members[0][1].clone().fit(y[:-3]).update(y[-3:], update_params=False).predict([1, 2])
    assert_allclose(ensemble.predict(), (alone + y.iloc[-1]) / 2)


FOLDS = ExpandingWindowSplitter(fh=[1, 2], initial_window=95, step_length=6)


def test_in_a_search_an_impossible_family_fails_alone():
    grid = {"distribution": ["beta", "lognormal"], "ar_lags": [1, [1, 2, 9]], "scaling": [0, 1]}
    base = GASForecaster(n_paths=500, random_state=0)
    search = ForecastingGridSearchCV(base, FOLDS, grid, scoring=CRPS()).fit(load_lynx())
    failed = search.cv_results_["mean_test_CRPS"].isna()
    assert failed.tolist() == [p["distribution"] == "beta" for p in search.cv_results_["params"]]
    assert search.best_params_["distribution"] == "lognormal"


def test_randomized_search_reaches_inside_a_pipeline():
    pipeline = TransformedTargetForecaster(
        [("log", LogTransformer()), ("gas", GASForecaster(n_paths=500))]
    )
    space = {"gas__score_lags": [1, 2, [1, 3]], "gas__distribution": ["normal", "t"]}
    search = ForecastingRandomizedSearchCV(
        pipeline, FOLDS, space, n_iter=3, scoring=PinballLoss(), random_state=0
    )
    assert np.isfinite(search.fit(load_lynx()).cv_results_["mean_test_PinballLoss"]).all()
