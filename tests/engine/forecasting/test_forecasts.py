import multiprocessing
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from sktime_gas import GASForecaster, GASWarning
from sktime_gas.engine.model import simulation
from tests.helpers import T_MODEL, count_series, t_series


@pytest.fixture(scope="module")
def model():
    return GASForecaster("t", fixed=T_MODEL, random_state=0).fit(t_series())


def test_step_one_and_the_sample_are_exact(model):
    steps = [-5, 0, 1]
    params = model.predict_params(steps)
    assert_allclose(params[:2], model.filtered_params_.iloc[[-6, -1]])
    exact = stats.t(params["nu"], params["mu"], params["sigma2"] ** 0.5)
    assert_allclose(model.predict(steps), exact.mean())
    assert_allclose(model.predict_var(steps)["y"], exact.var())
    assert_allclose(model.predict_interval(steps, coverage=0.8).T, exact.interval(0.8))


def test_points_quantiles_and_scenarios_agree(model):
    scenarios = model.simulate([2, 6])
    assert_allclose(
        model.predict_quantiles([2, 6], alpha=[0.1, 0.5]), scenarios.quantile([0.1, 0.5], axis=1).T
    )
    assert_allclose(model.predict([2, 6]), scenarios.mean(axis=1), atol=0.04)
    assert_allclose(model.predict_var([2, 6])["y"], scenarios.var(axis=1), rtol=0.07)
    mu = model.simulate_params([2, 6])["mu"]
    assert_allclose(model.predict([2, 6]), mu.mean(axis=1))
    assert_allclose(model.predict_params([2, 6], alpha=0.9)["mu", 0.9], mu.quantile(0.9, axis=1))
    median = model.clone().set_params(point="median").fit(t_series()).predict([2, 6])
    assert_allclose(median, scenarios.median(axis=1))


def test_the_mean_follows_the_autoregression(model):
    first, steps = model.predict(1).iloc[0], np.arange(10)
    assert_allclose(model.predict(10), 0.5 + 0.8**steps * (first - 0.5), atol=0.02)


def test_a_step_does_not_depend_on_the_others_asked_for(model):
    assert_frame_equal(model.simulate([3, 70]), model.simulate(80).iloc[[2, 69]])
    assert_series_equal(model.predict([-1, 7]), model.predict(range(-3, 9)).iloc[[2, 10]])


def test_results_repeat_under_one_seed_only(model):
    y = t_series()
    assert_frame_equal(model.clone().fit(y).simulate(3), model.simulate(3))
    assert not model.clone().set_params(random_state=1).fit(y).simulate(3).equals(model.simulate(3))
    unseeded = GASForecaster("t").fit(y)
    assert_frame_equal(unseeded.simulate(3), unseeded.simulate(3))


def test_any_number_of_threads_gives_the_same_paths(model, monkeypatch):
    results = []
    for threads in (1, 2, 3):
        monkeypatch.setattr(simulation, "_threads", lambda threads=threads: threads)
        results.append(model.simulate(12, n_paths=23_000))
    assert results[0].equals(results[1]) and results[0].equals(results[2])


def _in_child(model):
    return simulation._threads(), model.simulate(30)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_simulates_on_one_thread(model):
    expected = model.simulate(30)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        threads, scenarios = pool.apply_async(_in_child, (model,)).get(120)
    assert threads == 1
    assert_frame_equal(scenarios, expected)


def test_count_quantiles_are_whole_and_exact_at_step_one():
    model = GASForecaster("poisson", random_state=0).fit(count_series())
    quantiles = model.predict_quantiles(4, alpha=[0.05, 0.5, 0.95])
    assert (quantiles % 1 == 0).all(axis=None)
    assert (
        quantiles.iloc[0].tolist()
        == stats.poisson.ppf([0.05, 0.5, 0.95], model.predict(1).iloc[0]).tolist()
    )


def test_a_long_horizon_keeps_only_what_was_asked_for(model):
    tracemalloc.start()
    model.predict(600)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * 10_000 * 8  # less than the draws alone would take


@pytest.mark.parametrize(
    "request_",
    [
        lambda m: m.simulate(1000, n_paths=10**7),
        lambda m: m.predict([10**6]),
        lambda m: m.predict(10**10),
        lambda m: m.predict([10**12]),
        lambda m: m.predict_proba(50_000),
        lambda m: m.predict_var(50_000, cov=True),
        lambda m: m.draw_series(10**10),
        lambda m: GASForecaster(ar_lags=10**9).fit(t_series()),
        lambda m: GASForecaster(score_lags=[10**9]).fit(t_series()),
        lambda m: GASForecaster(n_paths=10**10).fit(t_series()).predict(2),
        lambda m: GASForecaster(sp=10**8, seasonal="dummy").fit(t_series()),
    ],
)
def test_too_large_a_request_is_refused_with_its_limit(model, request_):
    with pytest.raises(ValueError, match=r"above the limit of [\d,]+"):
        request_(model)


def heavy(nu):
    return GASForecaster("t", fixed=T_MODEL | {"omega[nu]": np.log(nu)}, random_state=0).fit(
        t_series()
    )


def test_moments_that_do_not_exist_are_not_numbers():
    with pytest.raises(ValueError, match=r"mean does not exist.*median"):
        heavy(0.9).predict(2)
    with pytest.raises(ValueError, match="mean does not exist"):
        GASForecaster("log_t").fit(np.exp(t_series())).predict(1)
    with pytest.warns(GASWarning, match="variance does not exist"):
        assert np.isposinf(heavy(1.8).predict_var(3)).all(axis=None)
    with pytest.warns(GASWarning, match="shortfall does not exist"):
        assert np.isneginf(heavy(0.9).expected_shortfall(2)).all(axis=None)


def test_exploding_paths_are_reported():
    def garch(a, b):
        fixed = {"omega[mu]": 0, "omega[sigma2]": 0.5, "A1[sigma2]": a, "B1[sigma2]": b}
        options = {
            "time_varying_params": "sigma2",
            "links": {"sigma2": "identity"},
            "enforce_stability": False,
            "random_state": 0,
        }
        return GASForecaster(**options, fixed=fixed, initialization=[[0, 1]]).fit(
            pd.Series([1.0, -1, 1])
        )

    with pytest.warns(GASWarning, match="simulated paths explode"):
        assert np.isfinite(garch(-0.08, 0.5).predict_quantiles(20)).all(axis=None)
    with pytest.warns(GASWarning, match="simulated paths explode"):
        assert garch(-0.08, 0.5).simulate(20).isna().any(axis=None)
    with pytest.raises(ValueError, match="too many for a forecast"):
        garch(0.1, 3.0).predict(100)


def test_a_moment_that_one_path_decides_is_flagged():
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0, "A1[sigma2]": 0.9, "B1[sigma2]": 0.5}
    model = GASForecaster(time_varying_params="sigma2", fixed=fixed, random_state=0)
    with pytest.warns(GASWarning, match="extreme paths decide"):
        model.set_params(enforce_stability=False).fit(pd.Series([1.0, -1, 1])).predict_var(5)


def test_steps_before_the_data_are_nan_with_a_warning(model):
    with pytest.warns(GASWarning, match="before the first row"):
        assert model.predict([-300, -299, 1]).isna().tolist() == [True, False, False]
