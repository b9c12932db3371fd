import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from sktime_gas import AutoGASForecaster, GASForecaster, backtest_value_at_risk, plot_violations
from tests.helpers import count_series, t_series


def test_step_one_risk_matches_scipy():
    model = GASForecaster("t").fit(t_series())
    mu, sigma2, nu = model.predict_params(1).iloc[0]
    exact = stats.t(nu, mu, sigma2**0.5)
    low, high = exact.ppf([0.01, 0.975])
    assert_allclose(model.value_at_risk(1, alpha=[0.01, 0.975]), [[low, high]])
    tails = [exact.expect(ub=low, conditional=True), exact.expect(lb=high, conditional=True)]
    assert_allclose(model.expected_shortfall(1, alpha=[0.01, 0.975]), [tails], rtol=1e-6)


def test_shortfall_of_counts_splits_the_mass_at_the_quantile():
    model = GASForecaster("poisson").fit(count_series())
    levels = 0.9 + 0.1 * (np.arange(200_000) + 0.5) / 200_000
    expected = stats.poisson.ppf(levels, model.predict(1).iloc[0]).mean()
    assert model.expected_shortfall(1, alpha=0.9).iloc[0, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cumulative", [False, True])
def test_later_risk_comes_from_the_scenarios(cumulative):
    model = GASForecaster("t", random_state=0).fit(t_series())
    paths = model.simulate(60)
    paths = np.sort((paths.cumsum() if cumulative else paths).iloc[[4, 59]], axis=1)
    assert_allclose(
        model.value_at_risk([5, 60], cumulative=cumulative).iloc[:, 0],
        np.quantile(paths, 0.05, axis=1),
    )
    assert_allclose(
        model.expected_shortfall([5, 60], cumulative=cumulative).iloc[:, 0],
        paths[:, :500].mean(axis=1),
    )


def test_backtests_match_their_textbook_forms():
    rng = np.random.default_rng(0)
    y, quantile = rng.normal(size=1000), rng.normal(-1.5, 0.1, 1000)
    table, hit = backtest_value_at_risk(y, quantile, 0.05), y < quantile
    counts = [hit.sum(), (~hit).sum()]
    kupiec = stats.power_divergence(counts, [50, 950], lambda_="log-likelihood")
    assert_allclose(table.loc["kupiec", ["statistic", "p_value"]], kupiec)
    transitions = pd.crosstab(hit[:-1], hit[1:])
    independence = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood")
    assert_allclose(
        table.loc["christoffersen_independence", ["statistic", "p_value"]], independence[:2]
    )
    assert table.loc["christoffersen_coverage", "statistic"] == pytest.approx(
        kupiec[0] + independence[0]
    )
    excess = pd.Series(hit - 0.05)
    design = sm.add_constant(
        pd.concat([pd.Series(quantile), *map(excess.shift, range(1, 5))], axis=1).to_numpy()
    )
    fitted = sm.OLS(excess[4:], design[4:]).fit().fittedvalues
    assert_allclose(
        table.loc["dynamic_quantile", ["statistic", "df"]], [(fitted**2).sum() / 0.0475, 6]
    )
    assert_allclose(backtest_value_at_risk(-y, -quantile, 0.95), table)


@pytest.mark.parametrize("quantile, violations", [(-9.0, 0), (9.0, 250)])
def test_backtests_work_with_no_violations_and_with_nothing_else(quantile, violations):
    table = backtest_value_at_risk(np.zeros(250), np.full(250, quantile), 0.01)
    assert np.isfinite(table).all(axis=None)
    assert (table["violations"] == violations).all()
    assert table.loc["kupiec", "p_value"] < 0.05


def test_a_backtest_aligns_by_label_and_names_a_gap():
    y = t_series(1000)
    forecasts = GASForecaster("t").fit(y).value_at_risk(range(-999, 1))
    assert (backtest_value_at_risk(y[500:], forecasts, 0.05)["p_value"] > 0.01).all()
    with pytest.raises(ValueError, match="no forecast for row 7"):
        backtest_value_at_risk(y, forecasts.drop(7), 0.05)
    with pytest.raises(ValueError, match="between 0 and 1"):
        backtest_value_at_risk(y, forecasts, 5)


def _tail_of(distribution, alpha):
    levels = alpha * (np.arange(20_000) + 0.5) / 20_000
    return distribution.ppf(alpha), distribution.ppf(levels).mean()


def _shortfall_test(y, quantile, shortfall, alpha):
    quantile, shortfall = (np.broadcast_to(values, len(y)) for values in (quantile, shortfall))
    return backtest_value_at_risk(y, quantile, alpha, 4, shortfall).loc["acerbi_szekely"]


@pytest.mark.parametrize(
    "truth, forecast, least, most",
    [
        (stats.t(4), stats.t(4), 0.01, 0.09),
        (stats.poisson(9), stats.poisson(9), 0.01, 0.09),
        # The value at risk is right, so that only the shortfall can tell.
        (stats.t(4), stats.norm(0, stats.t(4).ppf(0.025) / stats.norm.ppf(0.025)), 0.65, 1),
    ],
)
def test_size_and_power_of_the_shortfall_test(truth, forecast, least, most):
    rng, (quantile, shortfall) = np.random.default_rng(0), _tail_of(forecast, 0.025)
    scale = np.exp(np.sin(np.arange(1000) / 30))
    p_values = [
        _shortfall_test(scale * y, scale * quantile, scale * shortfall, 0.025)["p_value"]
        for y in truth.rvs((150, 1000), random_state=rng)
    ]
    assert least <= np.mean(np.array(p_values) <= 0.05) <= most


def test_the_shortfall_statistic_follows_its_definition_in_either_tail():
    y = np.random.default_rng(0).standard_t(3, 500)
    lower = _shortfall_test(y, -2.0, -2.5, 0.05)
    realised = -2.0 - np.maximum(-2.0 - y, 0).mean() / 0.05
    assert lower["statistic"] == pytest.approx((-2.5 - realised) / 0.5)
    assert_allclose(_shortfall_test(-y, 2.0, 2.5, 0.95), lower)
    assert _shortfall_test(y, -99.0, -100.0, 0.05)["p_value"] == 1
    assert _shortfall_test(y, -2.0, -2.0, 0.05)["p_value"] == 0
    with pytest.raises(ValueError, match=r"must lie below value_at_risk.*row 0"):
        _shortfall_test(y, -2.0, 2.5, 0.05)


@pytest.mark.parametrize("label", [("y", 0.01), 0.01, "q0.01", "es0.01"])
def test_forecasts_labelled_with_another_level_are_refused(label):
    y = t_series()
    limits = pd.Series(-3.0, y.index, name=label)
    assert len(backtest_value_at_risk(y, limits, 1 - 0.99)) == 4
    for check in (backtest_value_at_risk, plot_violations):
        with pytest.raises(ValueError, match=r"level 0.01, but alpha is 0.99"):
            check(y, limits, 0.99)
    with pytest.raises(ValueError, match="expected_shortfall is labelled"):
        backtest_value_at_risk(y, limits.rename("limit"), 0.05, expected_shortfall=limits)


def test_the_plot_marks_the_violations():
    y = t_series(index=pd.bdate_range("2020", periods=300)).rename(r"$\bad{$")
    limit = y.quantile(0.1)
    figure = plot_violations(y, np.full(300, limit), 0.05, np.full(300, limit - 1))
    assert_allclose(figure.axes[0].lines[-1].get_ydata(), y[y < limit])
    assert figure.axes[0].lines[-1].get_label() == "Violations: 30, against 15.0 expected"
    figure.canvas.draw()
    pyplot.close(figure)


@pytest.mark.parametrize("chance, whole", [(0.02, False), (0.6, False), (0.6, True)])
def test_a_mixtures_shortfall_is_the_integral_of_its_tail(chance, whole):
    rng = np.random.default_rng(0)
    y = pd.Series(rng.gamma(5, 2, 400) * (rng.random(400) < chance))
    model = AutoGASForecaster(random_state=0).fit(y.round() if whole else y)
    levels = 0.9 + 0.1 * (np.arange(4000) + 0.5) / 4000
    expected = model.value_at_risk(1, alpha=levels).to_numpy().mean()
    assert model.expected_shortfall(1, alpha=0.9).iloc[0, 0] == pytest.approx(expected, rel=3e-3)
