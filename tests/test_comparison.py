"""Information criteria, and the table that ranks a grid by them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from statsmodels.stats.diagnostic import acorr_ljungbox

from sktime_gas import AutoGASForecaster, GASForecaster, GASWarning, compare_models
from sktime_gas.engine.estimation import single_model
from sktime_gas.engine.model.arguments import specify
from tests.helpers import SCIPY, count_series, panel, t_series

LAGS = [{"score_lags": [lags], "ar_lags": [lags]} for lags in (1, 2, 3, [1, 12])]
TRUTHS = [
    (1, {"A1[mu]": 0.4, "B1[mu]": 0.8}),
    (2, {"A1[mu]": 0.7, "A2[mu]": -0.45, "B1[mu]": 1.3, "B2[mu]": -0.75}),
    ([1, 12], {"A1[mu]": 0.3, "A12[mu]": 0.25, "B1[mu]": 0.45, "B12[mu]": 0.4}),
]
quiet = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")


def level(lags=1, **arguments):
    return GASForecaster("normal", lags, lags, time_varying_params="first", **arguments)


def noise(seed, size=120):
    return pd.Series(np.random.default_rng(seed).normal(size=size))


@pytest.mark.parametrize("lags, truth", TRUTHS)
def test_the_true_lags_are_found(lags, truth):
    fixed = {"omega[mu]": 0.1, "omega[sigma2]": 0} | truth
    series = [level(lags, fixed=fixed, random_state=seed).draw_series(500) for seed in range(5)]
    assert [compare_models(level(), LAGS, y).loc[0, "ar_lags"] for y in series] == [lags] * 5


@quiet
@pytest.mark.parametrize("start, first", [("auto", 0), ("unconditional", 3)])
def test_each_row_describes_its_own_fit_on_the_common_rows(start, first):
    y = t_series(150).mask(np.arange(150) == 40)
    grid = {"ar_lags": [1, [1, 3]], "score_lags": [1, 2]}
    table = compare_models(level(initialization=start), grid, y, criterion="aicc")
    statistics = ["loglik", "n_coefficients", "aic", "aicc", "bic", "autocorrelation_p_value"]
    assert list(table) == [*grid, *statistics, "note"] and table["aicc"].is_monotonic_increasing
    for _, row in table.iterrows():
        model = level(initialization=start).set_params(**row[list(grid)]).fit(y)
        mu, variance = model.filtered_params_.to_numpy().T
        loglik = np.nansum(stats.norm.logpdf(y, mu, variance**0.5)[first:])
        k, n = len(model.coef_), 149 - first
        p_value = acorr_ljungbox(model.residuals()[first:].dropna(), [10])["lb_pvalue"].item()
        aic = 2 * k - 2 * loglik
        aicc, bic = aic + 2 * k * (k + 1) / (n - k - 1), k * np.log(n) - 2 * loglik
        assert row[statistics].tolist() == pytest.approx([loglik, k, aic, aicc, bic, p_value])


def test_no_model_is_fitted_twice(monkeypatch):
    fitted, estimate = [], single_model.estimate
    monkeypatch.setattr(single_model, "estimate", lambda *a: fitted.append(a[0]) or estimate(*a))
    compare_models(level(), {"score_lags": [1, 2, 3], "ar_lags": [1, 2, 3]}, t_series())
    assert len(fitted) == len(set(fitted)) == 9


def test_failures_and_warnings_go_to_the_note_and_stop_nothing():
    grid = [{"distribution": ["gamma", "normal"]}, {"ar_lags": [[1, 500]]}, {"max_iter": [1]}]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = compare_models(level(), grid, t_series())
    assert table["loglik"].isna().tolist() == [False, False, True, True]
    assert table.loc[0, ["distribution", "ar_lags", "max_iter", "note"]].tolist() == [
        "normal",
        1,
        None,
        "",
    ]
    for note, words in zip(table["note"][1:], ["converge", "support", "501 rows"], strict=True):
        assert words in note
    with pytest.warns(GASWarning, match="No candidate could be scored.*support"):
        compare_models(GASForecaster("gamma"), {"ar_lags": [1, 2]}, t_series())


def test_masses_are_not_ranked_against_densities_in_silence():
    with pytest.warns(GASWarning, match=r"masses \(poisson\) against densities \(normal\)"):
        compare_models(level(), {"distribution": ["poisson", "normal"]}, count_series())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compare_models(level(), {"distribution": ["poisson", "negative_binomial"]}, count_series())


def test_a_panel_has_the_totals_of_its_series_and_regressors_count():
    y, grid = panel(), {"ar_lags": [1, 2]}
    X = pd.DataFrame({"x": np.sin(np.arange(len(y)))}, y.index)
    total, *parts = (
        compare_models(level(), grid, own, X_own).set_index("ar_lags").loc[[1, 2]]
        for own, X_own in [(y, X), *((y.loc[key], X.loc[key]) for key in y.index.levels[0])]
    )
    assert total["n_coefficients"].tolist() == [15, 18]
    assert total["loglik"].tolist() == pytest.approx(sum(part["loglik"] for part in parts).tolist())


def test_wrong_arguments_are_refused_before_any_fit():
    with pytest.raises(ValueError, match="Did you mean 'ar_lags'"):
        compare_models(level(), {"ar_lag": [1]}, t_series())
    with pytest.raises(ValueError, match="Unknown criterion"):
        compare_models(level(), {}, t_series(), criterion="hqic")
    with pytest.raises(TypeError, match=r"no BIC.*criterion='crps'"):
        compare_models(AutoGASForecaster(), {}, t_series())
    with pytest.raises(TypeError, match="ForecastingGridSearchCV"):
        compare_models(NaiveForecaster(), {}, t_series(), criterion="crps")
    with pytest.raises(ValueError, match="Pass criterion='crps', or leave cv out"):
        compare_models(level(), {}, t_series(), cv=ExpandingWindowSplitter())


@quiet
def test_a_long_lag_is_not_rewarded_on_noise():
    pairs = [[level(lags).fit(noise(seed)) for lags in (1, [1, 12])] for seed in range(100, 130)]
    assert sum(long.bic_ < short.bic_ for short, long in pairs) <= 1


@quiet
def test_a_seasonal_start_is_not_rewarded_on_noise():
    model, grid = level(initialization="seasonal"), [LAGS[0], LAGS[-1]]
    tables = [compare_models(model, grid, noise(seed)) for seed in range(100, 130)]
    for criterion, most in ("bic", 1), ("aic", 8):
        winners = [table["ar_lags"][table[criterion].idxmin()] for table in tables]
        assert winners.count([1, 12]) <= most


@given(st.floats(0, 1), st.integers(4, 30))
def test_starting_values_count_as_far_as_the_filter_keeps_them(persistence, period):
    """Each of ten cycles keeps `persistence` of the last one's means."""
    fixed = {"omega[mu]": 0, "omega[sigma2]": 0, f"B{period}[mu]": persistence}
    model = GASForecaster("normal", 0, [period], 1, "mu", fixed=fixed, initialization="seasonal")
    table = compare_models(model, {}, noise(0, 10 * period))
    expected = (
        period * np.sum(persistence ** np.arange(1, 10)) / 10
    )  # the first cycle is not scored
    assert table.loc[0, "n_coefficients"] == pytest.approx(expected, rel=1e-4, abs=1e-6)


@quiet
def test_an_explicit_seasonal_start_keeps_the_papers_count_and_says_so():
    model = level([1, 12], initialization="seasonal").fit(noise(0))
    facts = model.summary().facts
    assert model.aic_ == 2 * 6 - 2 * model.loglik_ and facts["BIC"] == f"{model.bic_:.4f}"
    assert "24 fitted to the data, which AIC and BIC leave out" in facts["Starting values"]


@pytest.mark.parametrize("name", SCIPY)
def test_first_is_the_first_parameter_that_varies_by_default(name):
    assert specify(name, time_varying_params="first").varying == specify(name).varying[:1]


def test_a_warning_names_its_model():
    model = GASForecaster("t", 2, [1, 3], 0.5, "first", trend="level", max_iter=1)
    name = (
        "GASForecaster('t', score_lags=2, ar_lags=[1, 3], scaling=0.5, time_varying_params=['mu']"
    )
    with pytest.warns(GASWarning) as caught:
        model.fit(t_series()).standard_errors()
    assert all(str(w.message).endswith(f" Model: {name}, trend='level').") for w in caught)
