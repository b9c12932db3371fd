"""Lags, regressors and components that differ by parameter, and the leverage of Beta-t-EGARCH."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter
from statsmodels.datasets import macrodata

from sktime_gas import GASForecaster, compare_models
from tests.helpers import t_series

pytestmark = pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
MACRO = macrodata.load_pandas().data
X = MACRO[["tbilrate", "unemp"]]


def test_each_parameter_follows_its_own_equation():
    fixed = {
        "omega[mu]": 0.4,
        "A1[mu]": 0.3,
        "A3[mu]": 0.1,
        "B1[mu]": 0.7,
        "beta[mu,tbilrate]": 0.3,
        "A1[sigma2]": 0.05,
        "B2[sigma2]": 0.5,
        "leverage1[sigma2]": -0.04,
        "beta[sigma2,unemp]": 0.1,
        "kappa_level[sigma2]": 0.02,
        "level0[sigma2]": 1.0,
    }
    model = GASForecaster(
        "normal",
        {"mu": [1, 3]},
        {"sigma2": [2]},
        exog_params={"mu": "tbilrate", "sigma2": ["unemp"]},
        trend={"sigma2": "level"},
        leverage="sign",
        fixed=fixed,
        initialization="unconditional",
        enforce_stability=False,
    ).fit(MACRO.infl, X)
    g, h, errors, level, rows = [], [], [], 1.0, []
    for t, (y, rate, unemployment) in enumerate(MACRO[["infl", *X]].to_numpy()):
        if t < 3:
            g, h = [*g, 0.4 / 0.3], [*h, 0.0]
        else:
            g.append(0.4 + 0.7 * g[-1] + 0.3 * errors[-1] + 0.1 * errors[-3])
            square = errors[-1] ** 2 / rows[-1][1]
            h.append(0.5 * h[-2] + 0.05 * (square - 1) + 0.04 * np.sign(errors[-1]) * square)
        rows.append([g[-1] + 0.3 * rate, np.exp(h[-1] + level + 0.1 * unemployment)])
        errors.append(y - rows[-1][0])
        level += 0.02 * (errors[-1] ** 2 / rows[-1][1] - 1)
    assert_allclose(model.filtered_params_, rows)
    mu, sigma2 = np.transpose(rows)
    assert model.loglik_ == pytest.approx(stats.norm.logpdf(MACRO.infl, mu, sigma2**0.5).sum())
    parts = model.components_
    assert_allclose(parts.filter(like="[sigma2]").sum(axis=1), np.log(sigma2))
    assert_allclose(parts[["regressors", "dynamic"]].sum(axis=1), mu)


@pytest.mark.parametrize(
    "arguments, present, absent",
    [
        ({"score_lags": {"mu": 2}}, ["A2[mu]", "A1[sigma2]"], ["A2[sigma2]"]),
        ({"score_lags": {"nu": 1}}, ["A1[nu]", "B1[nu]", "A1[mu]"], []),
        ({"ar_lags": {"nu": 0}}, ["B1[mu]"], ["A1[nu]"]),
        ({"sp": {"sigma2": 4}}, ["kappa_season4[sigma2]"], ["kappa_season4[mu]"]),
        (
            {"sp": {"mu": 8.5}, "harmonics": {"mu": 1}},
            ["season8.5_cos1[mu]"],
            ["season8.5_cos2[mu]"],
        ),
        ({"trend": {"sigma2": "level"}}, ["level0[sigma2]", "omega[mu]"], ["omega[sigma2]"]),
        ({"exog_params": {"sigma2": "unemp"}}, ["beta[mu,tbilrate]"], ["beta[mu,unemp]"]),
        ({"exog_params": {"mu": [], "nu": "all"}}, ["beta[nu,unemp]"], ["beta[mu,unemp]"]),
    ],
)
def test_a_parameter_that_is_not_named_keeps_the_default(arguments, present, absent):
    labels = set(GASForecaster("t", **arguments, n_starts=1).fit(MACRO.infl, X).coef_.index)
    assert labels >= set(present) and not labels & set(absent)


def test_a_column_of_words_stands_for_its_indicators():
    words = X.assign(quarter="Q" + MACRO.quarter.astype(int).astype(str))
    model = GASForecaster(exog_params={"mu": "unemp", "sigma2": "quarter"}).fit(MACRO.infl, words)
    assert len(model.coef_.filter(like="beta[sigma2,quarter=")) == 3


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"score_lags": {"sigma": 1}}, "Did you mean 'sigma2'"),
        ({"exog_params": {"mu": ["unemployed"]}}, "Did you mean 'unemp'"),
        ({"trend": {"mu": "flat"}}, "Unknown trend"),
        ({"sp": {"sigma2": 4}, "time_varying_params": "mu"}, "not in time_varying_params"),
    ],
)
def test_a_wrong_dict_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        GASForecaster(**arguments).fit(MACRO.infl, X)


@pytest.mark.parametrize("column", ["infl", "realint", "unemp"])
def test_a_model_fits_no_worse_than_any_with_fewer_lags_of_one_parameter(column):
    pairs = [(a, b) for a in (1, 2, 3) for b in (1, 2)]
    grid = {"score_lags": [{"mu": a, "sigma2": b} for a, b in pairs]}
    table = compare_models(GASForecaster("t"), grid, MACRO[column])
    loglik = {(*row.score_lags.values(),): row.loglik for row in table.itertuples()}
    for a, b in pairs:
        assert all(loglik[a, b] > loglik[c, d] - 1e-3 for c, d in pairs if c <= a and d <= b)


def test_dicts_work_in_searches_by_backtest():
    y, grid = t_series(120), {"trend": [None, {"sigma2": "level"}], "ar_lags": [{"mu": 2}]}
    model, cv = GASForecaster(n_paths=100), ExpandingWindowSplitter(1, 110, 5)
    assert compare_models(model, grid, y, criterion="crps", cv=cv)["crps"].notna().all()
    search = ForecastingGridSearchCV(model, cv, grid, error_score="raise").fit(y)
    assert search.best_params_["ar_lags"] == {"mu": 2}


def test_a_season_in_the_variance_widens_the_forecast_at_its_places():
    sd = np.tile([1.0, 1.0, 5.0, 1.0], 100)
    y = pd.Series(sd * np.random.default_rng(0).normal(size=400))
    model = GASForecaster(sp={"sigma2": 4}, random_state=0).fit(y[:300])
    model = pickle.loads(pickle.dumps(model)).update(y[300:], update_params=False)
    assert_allclose(np.sqrt(model.predict_var(4)).to_numpy().ravel(), sd[:4], rtol=0.3)
    assert "sp={'sigma2': [4.0]}" in model._panel.spec.description
    assert model.summary().facts["Components"] == "sigma2: season4"


@pytest.mark.parametrize(
    "trend, loglik, coefficients",
    [
        (None, -5586.6669, {"A1": 0.02351, "leverage1": 0.03203}),
        (
            {"sigma2": "level"},
            -5573.4716,
            {"A1": 0.00644, "leverage1": 0.0492, "kappa_level": 0.02207},
        ),
    ],
)
def test_betategarch(reference_data, trend, loglik, coefficients):
    model = GASForecaster("skew_t", 1, 1, 0, "sigma2", leverage="sign", trend=trend)
    model.set_params(fixed={"omega[mu]": 0}, initialization="unconditional")
    assert model.fit(reference_data("nasdaq100")["ret"]).loglik_ == pytest.approx(loglik, abs=0.002)
    for stem, published in coefficients.items():  # theirs move the log scale, by its score
        assert model.coef_[f"{stem}[sigma2]"] / 4 == pytest.approx(published, abs=2e-4)
