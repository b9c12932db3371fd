"""Smoothed parameters, the news impact curve, and inference about whether a parameter moves."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal

from sktime_gas import GASForecaster
from tests.helpers import t_series

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
NOISE = np.random.default_rng(0).normal(size=(2, 500))


@pytest.mark.parametrize("scaling", [0, 0.5, 1])
@pytest.mark.parametrize("persistence", [0.9, 1.0])
def test_a_normal_mean_has_the_kalman_smoother(persistence, scaling):
    y = pd.Series(signal.lfilter([0.5], [1, -persistence], NOISE[0]) + NOISE[1])
    if persistence == 1:
        kalman = sm.tsa.UnobservedComponents(y, "local level").smooth([1.0, 0.25])
    else:
        kalman = sm.tsa.UnobservedComponents(y, irregular=True, autoregressive=1).smooth(
            [1.0, 0.25, 0.9]
        )
    variance = kalman.forecasts_error_cov[0, 0, -1]
    gain = kalman.filter_results.kalman_gain[0, 0, 100] * variance ** (1 - scaling)
    model = GASForecaster("normal", 1, 1, scaling, "mu", initialization="unconditional")
    fixed = {"omega[mu]": 0, "A1[mu]": gain, "B1[mu]": 0.9}
    if persistence == 1:
        model.set_params(score_lags=0, ar_lags=0, trend="level")
        fixed = {"level0[mu]": 0, "kappa_level[mu]": gain}
    model.set_params(fixed=fixed | {"omega[sigma2]": np.log(variance)}).fit(y)
    assert_allclose(model.smoothed_params()["mu"][60:], kalman.smoothed_state[0, 60:], atol=1e-5)


@pytest.mark.parametrize(
    "arguments", [{}, {"score_lags": 2}, {"trend": "level", "scaling": 0}, {"sp": 4}]
)
def test_later_rows_bring_a_variance_nearer_to_the_truth(arguments):
    truth = 1.5 * np.sin(np.arange(500) / 20)
    y = pd.Series(np.exp(truth / 2) * NOISE[0]).mask(np.arange(500) // 10 == 20)
    model = GASForecaster(time_varying_params="sigma2", **arguments).fit(y)
    paths = model.filtered_params_, model.smoothed_params()
    filtered, smoothed = (np.std(np.log(own["sigma2"]) - truth) for own in paths)
    assert smoothed < 0.85 * filtered


def test_the_news_impact_of_garch_is_a_parabola():
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0.1, "A1[sigma2]": 0.1, "B1[sigma2]": 0.9}
    model = GASForecaster("normal", 1, 1, 1, "sigma2", links={"sigma2": "identity"}, fixed=fixed)
    [ax] = model.fit(t_series().rename("$x$")).plot_news_impact().axes
    y, variance = ax.lines[0].get_data()
    assert_allclose(variance, 0.1 + 0.1 * y**2 + 0.8 * model.predict_var(1).iloc[0, 0])
    assert not ax.xaxis.label.get_parse_math()
    pyplot.close("all")


def test_a_persistence_has_no_p_value_on_pure_noise():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 60)))
    model = GASForecaster(time_varying_params="mu").fit(noise)
    summaries = [model.get_series(column).summary() for column in noise]
    assert np.mean([own.coefficients.loc["B1[mu]", "p_value"] < 0.05 for own in summaries]) <= 0.1
    assert np.mean(["not identified when" in str(own) for own in summaries]) > 0.5
    assert GASForecaster("t").fit(t_series(800)).summary().coefficients["p_value"].notna().all()


def test_the_lagrange_multiplier_test_finds_the_parameter_that_moves():
    y = pd.Series(np.exp(0.5 * np.sin(np.arange(500) / 20)) * NOISE[0])
    model = GASForecaster("t", time_varying_params=[]).fit(y)
    p_values = model.diagnostics()["p_value"]
    assert p_values["constant sigma2"] < 0.001 and p_values["constant mu"] > 0.01
    assert "Add it to time_varying_params" in str(model.summary())
    assert "constant sigma2" not in GASForecaster("t").fit(y).diagnostics().index
