import contextlib
import copy
import pickle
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
from sktime_gas.panel import executor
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
    assert list(forecast.index) == [("s0", 95), ("s1", 95)]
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
    with pytest.warns(GASWarning, match="Skipped 1 of 2 series: bad"):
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


@pytest.mark.parametrize(("backend", "meant"), [("treading", "threading"), ("Dask", "dask")])
def test_a_mistyped_back_end_is_refused_with_the_nearest(backend, meant):
    mistyped = model(on_error="skip").set_config(**{"backend:parallel": backend})
    with pytest.raises(ValueError, match=f"backend:parallel.*Did you mean '{meant}'.*loky"):
        mistyped.fit(panel())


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


@pytest.mark.parametrize("forecaster", [model(), AutoGASForecaster(n_paths=200, random_state=0)])
def test_a_series_result_does_not_depend_on_its_batch(forecaster, monkeypatch):
    y = panel(range(30, 50, 2))
    together = forecaster.clone().fit(y).predict_quantiles(3)
    monkeypatch.setattr(executor, "_MOST_SERIES", 3)
    backwards = forecaster.clone().fit(y[::-1]).predict_quantiles(3)
    assert_frame_equal(backwards.sort_index(), together, check_exact=True)


@pytest.mark.parametrize("update_params", [False, True])
@pytest.mark.parametrize("wide", [False, True])
def test_a_new_series_in_an_update_is_fitted_as_fit_would(update_params, wide):
    y = panel((60, 60, 60))["y"].unstack("id") if wide else panel()
    fitted = model().fit(y[["s0", "s1"]] if wide else y.loc[["s0", "s1"]])
    fitted.update(y, update_params=update_params)
    found, expected = (m.get_series("s2").simulate(2) for m in (fitted, model().fit(y)))
    assert_frame_equal(found, expected, check_exact=True)
    assert fitted.predict(1).size == 3


def test_a_skipped_series_returns_when_its_rows_are_mended():
    y = pd.concat({"good": count_series(60), "bad": count_series(60) - 0.5}).to_frame()
    with pytest.warns(GASWarning, match="Skipped"):
        fitted = model(distribution="poisson", on_error="skip").fit(y)
    with pytest.warns(GASWarning, match="bad: It was skipped before"):
        fitted.update(y.loc[["bad"]] + 0.5)
    assert (fitted.failures_, len(fitted.predict(1))) == ({}, 2)


def test_warnings_that_differ_in_their_numbers_are_given_once():
    y = pd.concat({i: t_series(100).drop(range(10, 70 + i)) for i in range(12)}).to_frame()
    with pytest.warns(GASWarning) as caught:
        model(score_lags=0, ar_lags=0).fit(y)
    [message] = [str(warning.message) for warning in caught]
    assert caught[0].filename == __file__
    assert (
        "0, 1, 2, 3, 4 and 7 more" in message
        and "Series 0: The index is mostly absent: 60" in message
    )


@pytest.mark.parametrize("backend", [None, "threading", "dask"])
def test_the_bar_advances_by_every_series(backend, monkeypatch):
    counts = []
    monkeypatch.setattr(executor, "progress", lambda *_: contextlib.nullcontext(counts.append))
    model().set_config(**{"backend:parallel": backend}).fit(panel()).predict(1)
    assert sum(counts) == 6


@pytest.mark.parametrize("dated", [False, True])
def test_more_series_cost_hardly_more_pandas_calls(dated, monkeypatch):
    def pandas_calls(count):
        months = pd.date_range("2000-01-31", periods=60, freq="ME") if dated else pd.RangeIndex(60)
        y = pd.concat({i: t_series(60, index=months)[i % 7 : 50 + i % 5] for i in range(count)})
        y, X = y.to_frame(), np.sin(y).to_frame("x")
        calls = []
        sys.setprofile(lambda frame, *_: "pandas" in frame.f_code.co_filename and calls.append(1))
        try:
            model().fit(y.groupby(level=0).head(40), X).update(y, X, False).predict_quantiles([0])
        finally:
            sys.setprofile(None)
        return len(calls)

    pandas_calls(10)
    assert pandas_calls(60) - pandas_calls(10) < 50 * 20


def test_nothing_handed_out_shares_state_with_its_parent():
    def read(value):
        return value() if callable(value) else value

    y, fixed = panel((60, 60)), {"B1[mu]": 0.5}
    parent = model(fixed=fixed).fit(y, fh=[0, 1])
    saved = pickle.dumps(parent)
    child = parent.get_series("s0").set_config(**{"backend:parallel": "threading"})
    child.set_tags(authors="someone").fixed["B1[mu]"] = 0.0
    child.update(y.loc["s0"] + 1, update_params=False)
    copy.copy(parent).set_config(**{"backend:parallel": "threading"})
    y.iloc[:] = 0.0
    assert pickle.dumps(parent) == saved
    for fitted in parent, parent.get_series("s1"):
        for name in (
            "coef_",
            "filtered_params_",
            "components_",
            "predict",
            "predict_quantiles",
            "predict_params",
            "predict_residuals",
            "simulate",
            "residuals",
        ):
            first = read(getattr(fitted, name))
            kept = first.copy()
            first.iloc[:] = -7.0
            for axis in first.axes:
                axis.names = ["changed"] * axis.nlevels
            assert read(getattr(fitted, name)).equals(kept), name
            assert "changed" not in [n for a in read(getattr(fitted, name)).axes for n in a.names]


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("rows", [100, 800])  # the second is enough for a long autoregression
def test_series_with_gaps_get_the_same_weights_alone_to_the_last_bit(rows):
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=rows)
    y = pd.DataFrame(np.exp(rng.normal(0, 0.1, (rows, 8)).cumsum(axis=0)), days)
    y.iloc[1:-1] = y.iloc[1:-1].mask(rng.random((rows - 2, 8)) < 0.1)
    together = AutoGASForecaster(pool=False).fit(y, fh=12)
    for name in y:
        alone = AutoGASForecaster().fit(y[name], fh=12).candidates_
        assert_frame_equal(together.get_series(name).candidates_, alone, check_exact=True)
