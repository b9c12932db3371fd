"""Residuals, the summary and the plots."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from sktime_gas import GASForecaster
from sktime_gas.reports.diagnostics import autocorrelations, residual_tests
from tests.helpers import count_series, t_series

HOSTILE = r"<script>$\bad{$ & _x"


def test_residuals_follow_their_definitions():
    y = t_series().mask(lambda y: y.index == 5)
    model = GASForecaster("t", scaling=0).fit(y)
    mu, sigma2, nu = model.filtered_params_.to_numpy().T
    exact = stats.t(nu, mu, sigma2**0.5)
    assert_allclose(model.residuals("pit"), exact.cdf(y))
    assert_allclose(model.residuals(), stats.norm.ppf(exact.cdf(y)))
    assert_allclose(model.residuals("pearson"), (y - mu) / exact.std())
    assert_allclose(
        model.residuals("score")["mu"], (nu + 1) * (y - mu) / (nu * sigma2 + (y - mu) ** 2)
    )


def test_the_pit_of_counts_is_randomised_within_each_mass():
    y = count_series(5000)
    model = GASForecaster("poisson", random_state=0).fit(y)
    exact, pit = stats.poisson(model.filtered_params_["rate"]), model.residuals("pit")
    assert pit.between(exact.cdf(y - 1), exact.cdf(y)).all()
    assert pit.equals(model.residuals("pit"))
    assert (model.diagnostics()["p_value"] > 0.01).all()


def test_diagnostics_catch_a_wrong_model(sp500):
    assert (GASForecaster("normal", 0, 0).fit(sp500).diagnostics()["p_value"] < 1e-4).all()


def test_the_summary_holds_the_numbers_and_escapes_names():
    X = pd.DataFrame({HOSTILE: np.random.default_rng(0).normal(size=300)})
    model = GASForecaster("t").fit(t_series().rename(HOSTILE), X)
    summary = model.summary()
    z = model.coef_ / model.standard_errors()
    assert_allclose(summary.coefficients["p_value"], 2 * stats.norm.sf(z.abs()))
    for text in (str(summary), summary._repr_html_()):
        assert all(part in text for part in (f"{model.aic_:.4f}", "B1[sigma2]", "Ljung-Box"))
    assert "<script>" not in summary._repr_html_()
    assert summary._repr_html_().count("&lt;script&gt;") == 2


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(130),
        pd.period_range("2000", periods=130, freq="Q"),
        pd.date_range("2020", periods=130, freq="h", tz="UTC"),
    ],
)
def test_plots_draw_the_models_numbers(index):
    y = t_series(130, index=index).rename(HOSTILE)
    model = GASForecaster("t", trend="level", sp=4, random_state=0, n_paths=500).fit(y.iloc[:120])
    fan = model.plot_forecast(10, y_true=y.iloc[120:], n_scenarios=3)
    lines = {line.get_label(): line.get_ydata() for line in fan.axes[0].lines}
    assert_allclose(lines["Median"], model.predict_quantiles(10, alpha=0.5).iloc[:, 0])
    assert_allclose(lines["Outcomes"], y.iloc[120:])
    assert fan.axes[0].get_ylabel() == HOSTILE
    params, parts = model.plot_params(), model.plot_components()
    assert_allclose(params.axes[1].lines[0].get_ydata(), model.filtered_params_["sigma2"])
    assert [ax.get_ylabel() for ax in parts.axes] == ["level", "season4", "dynamic"]
    for figure in (fan, params, parts, model.plot_diagnostics(), model.plot_forecast(1)):
        figure.canvas.draw()
        pyplot.close(figure)


def test_without_matplotlib_the_message_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
        GASForecaster().fit(t_series()).plot_diagnostics()


@pytest.mark.filterwarnings("ignore:No standard error")
def test_the_summary_gives_constants_their_own_scale_and_folds_the_seasons():
    model = GASForecaster("t", time_varying_params="mu", sp=4).fit(t_series())
    summary, params = model.summary(), model.filtered_params_.iloc[0]
    assert_allclose(summary.constants["estimate"], params[["sigma2", "nu"]])
    interval = np.exp(model.confidence_intervals().loc["omega[nu]"])
    assert_allclose(summary.constants.loc["nu", ["lower", "upper"]].astype(float), interval)
    assert "season4_1[mu]" in summary.coefficients.index
    for text in (str(summary), summary._repr_html_()):
        assert f"{params['nu']:.3g} degrees of freedom" in text
        assert "season4_1" not in text and "3 starting values" in text


def test_the_summary_explains_the_tests_that_fail_and_no_others():
    noise = pd.Series(np.random.default_rng(0).normal(size=500))
    model = GASForecaster("normal", 0, 0)
    assert "fails" not in str(model.fit(noise).summary())
    assert_allclose(model.summary().constants["estimate"], [noise.mean(), noise.var(ddof=0)], 1e-4)
    text = " ".join(str(model.fit(noise + 0.5 * noise.shift()).summary()).split())
    assert "autocorrelation fails: one error helps to predict the next" in text
    assert "normality fails" not in text


def test_plots_of_sparse_counts_show_the_mean_the_data_and_one_cycle():
    days = pd.date_range("2024-01-01", periods=210)
    y = pd.Series(np.random.default_rng(0).poisson(0.2 + (days.dayofweek > 4)), days)
    model = GASForecaster("poisson", sp=7, random_state=0).fit(y)
    fan, params, parts = model.plot_forecast(14), model.plot_params(), model.plot_components()
    lines = {line.get_label(): line.get_ydata() for line in fan.axes[0].lines}
    assert_allclose(lines["Mean"], model.predict(14))
    low, high = model.predict_interval(14, coverage=0.8).to_numpy().T
    assert len(lines["80%"]) == (high - low + 1).sum() and not fan.axes[0].collections
    assert_allclose(params.axes[-1].lines[0].get_ydata(), y)
    assert_allclose(parts.axes[0].lines[0].get_ydata(), model.components_["season7"][-7:])
    parts.canvas.draw()
    assert {"Mon", "Sun"} <= {label.get_text() for label in parts.axes[0].get_xticklabels()}
    pyplot.close("all")


@pytest.mark.parametrize(("size", "lags"), [(5, 1), (30, 29), (400, 10)])
def test_autocorrelations_and_their_tests_match_statsmodels(size, lags):
    z = np.random.default_rng(size).normal(0.3, size=size)
    assert autocorrelations(z, lags) == pytest.approx(acf(z, nlags=lags)[1:])
    found = residual_tests(z, lags)[["statistic", "p_value"]].to_numpy()[2:]
    assert found == pytest.approx(np.vstack([acorr_ljungbox(v, [lags]) for v in (z, z**2)]))
