import sys
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning
from tests.helpers import count_series, panel, run_python, t_series

pytestmark = pytest.mark.filterwarnings("ignore:Series")


def model(**options):
    return GASForecaster(**{"n_paths": 200, "random_state": 0} | options)


def hierarchy():
    y = pd.concat({"north": panel(), "south": panel((60, 70)) + 1}, names=["region"])
    return y.assign(z=y["y"] * 2)


@pytest.mark.parametrize(
    "y", [panel(), hierarchy(), hierarchy().loc["north", "s0"]], ids=["panel", "hierarchy", "wide"]
)
def test_every_method_gives_each_series_its_own_forecast(y):
    fitted = model().fit(y)
    label = (*y.index[-1][:-1],) if y.index.nlevels > 1 else ()
    column = y.columns[-1]
    alone = model().fit((y.loc[label] if label else y)[[column]])
    picked = fitted.get_series(*label, *[column] * (y.shape[1] > 1))
    assert_allclose(picked.coef_, alone.coef_)
    assert_allclose(picked.predict(1), alone.predict(1))
    for method in (
        "predict",
        "predict_quantiles",
        "predict_interval",
        "predict_var",
        "simulate",
        "predict_params",
        "expected_shortfall",
    ):
        whole = getattr(fitted, method)([0, 1, 3])
        own = whole.loc[label] if label else whole
        own = own[[column]] if y.shape[1] > 1 else own
        assert_allclose(own, getattr(picked, method)([0, 1, 3]))
        assert list(whole.index.names) == list(y.index.names)
    assert_frame_equal(fitted.predict_proba(3).mean(), fitted.predict(3))
    assert fitted.predict_var(3, cov=True).shape == (len(fitted.predict(3)), 3 * y.shape[1])
    assert fitted.predict_residuals().shape == y.shape
    assert len(fitted.coef_) == len(fitted.loglik_) == len(fitted.predict(1)) * y.shape[1]


def test_a_panel_backtest_by_crps_is_the_mean_of_the_single_ones():
    y, folds = panel((90, 90)), ExpandingWindowSplitter(fh=1, initial_window=86)

    def scores(data):
        return evaluate(
            model(), folds, data, strategy="update", scoring=CRPS(), error_score="raise"
        )["test_CRPS"]

    assert_allclose(scores(y), (scores(y.loc["s0"]) + scores(y.loc["s1"])) / 2)


def test_regressors_and_partial_updates_go_to_their_own_series():
    y = panel((100, 100))
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=200)}, y.index)
    fitted = model().fit(y.groupby("id").head(90).sample(frac=1, random_state=0), X)
    fitted.update(y.loc[["s1"]].iloc[90:95], X, update_params=False)
    alone = (
        model().fit(y.loc["s1"][:90], X.loc["s1"]).update(y.loc["s1"][90:95], X.loc["s1"], False)
    )
    forecast = fitted.predict(1, X).sort_index()
    assert list(forecast.index) == [("s0", 90), ("s1", 95)]
    assert_allclose(forecast.loc["s1"], alone.predict(1, X.loc["s1"]))


def test_each_series_has_its_own_stream_wherever_it_stands():
    twins = pd.concat({name: t_series(80) for name in "abc"}).to_frame()
    paths = model().fit(twins).simulate(2)
    assert not np.allclose(paths.loc["a"], paths.loc["b"])
    assert_frame_equal(model().fit(twins.loc[["c"]]).simulate(2), paths.loc[["c"]])


def test_a_bad_series_is_named_and_may_be_skipped():
    y = pd.concat({"good": count_series(60), "bad": count_series(60) - 0.5}).to_frame()
    with pytest.raises(ValueError, match=r"Series bad: y is .* at row 0"):
        model(distribution="poisson").fit(y)
    with pytest.warns(GASWarning, match="Skipped 1 of 2 series: bad"):
        fitted = model(distribution="poisson", on_error="skip").fit(y)
    assert list(fitted.failures_) == ["bad"]
    assert list(fitted.update(y).predict(1).index) == [("good", 60)]
    with pytest.raises(ValueError, match="get_series"):
        fitted.summary()


def test_one_failing_series_leaves_the_whole_panel_as_it_was():
    y = pd.concat({name: count_series(60) for name in "ab"}).to_frame()
    fitted = model(distribution="poisson").fit(y)
    before = fitted.predict(1)
    with pytest.raises(ValueError, match="Series b"):
        fitted.update(
            pd.DataFrame({"y": [1.0, -1.0]}, pd.MultiIndex.from_tuples([("a", 60), ("b", 60)]))
        )
    assert_frame_equal(fitted.predict(1), before)


@pytest.mark.parametrize("forecaster", [model(), AutoGASForecaster(n_paths=200, random_state=0)])
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_parallel_back_ends_equal_the_serial_run(forecaster, backend):
    y, config = panel(), {"backend:parallel": backend, "backend:parallel:params": {"n_jobs": 2}}
    serial, parallel = forecaster.clone().fit(y), forecaster.clone().set_config(**config).fit(y)
    assert_frame_equal(parallel.predict_quantiles(3), serial.predict_quantiles(3), check_exact=True)
    assert_frame_equal(parallel.predict_proba(3).var(), serial.predict_var(3), check_exact=True)


def test_without_dask_the_message_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(ImportError, match=r'pip install "sktime-gas\[dask\]"'):
        GASForecaster().set_config(**{"backend:parallel": "dask"}).fit(panel())


def test_a_family_defined_in_a_script_travels_to_workers():
    script = """
exec(open("examples/custom_family.py").read().split("if __name__")[0])
from tests.helpers import panel
model = GASForecaster(Gumbel(), 1, 1, 1, "loc", links={"scale": Softplus()}, random_state=0)
serial = model.clone().fit(panel()).predict(3)
model.set_config(**{"backend:parallel": "loky", "backend:parallel:params": {"n_jobs": 2}})
print(model.fit(panel()).predict(3).equals(serial))
"""
    assert run_python("-c", script).stdout.strip() == "True"


def test_dask_gives_the_serial_result_even_if_a_worker_is_killed():
    import os
    import signal
    from concurrent.futures import ThreadPoolExecutor

    distributed = pytest.importorskip("distributed")
    from examples.custom_family import Gumbel

    y = pd.concat({i: t_series(100, seed=i) for i in range(200)}).to_frame()
    serial = model(distribution=Gumbel(), time_varying_params="loc")
    expected = serial.clone().fit(y).predict_quantiles(3)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        parallel = serial.set_config(**{"backend:parallel": "dask"})
        pids = client.run(os.getpid)
        with ThreadPoolExecutor(1) as pool:
            fitting = pool.submit(parallel.fit, y)
            busy = []
            while not busy and not fitting.done():
                time.sleep(0.01)
                busy = [worker for worker, tasks in client.processing().items() if tasks]
            os.kill(pids[busy[0]], signal.SIGTERM)
            assert not fitting.done()
            fitting.result(timeout=300)
        assert busy[0] not in client.run(os.getpid)
        assert_frame_equal(parallel.predict_quantiles(3), expected, check_exact=True)
