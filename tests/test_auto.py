import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datasets import load_airline

from sktime_gas import AutoGASForecaster, GASWarning
from tests.data.test_input import HARD
from tests.helpers import count_series, t_series

RNG = np.random.default_rng(0)


def auto(*args, **options):
    return AutoGASForecaster(*args, **{"random_state": 0, "n_paths": 1000} | options)


@pytest.mark.parametrize(
    "y, families, lower, upper",
    [
        (pd.Series(np.random.default_rng(1).standard_t(5, 300)), {"t", "skew_t"}, -np.inf, np.inf),
        (np.exp(t_series()), {"t", "trimmed_log_t"}, 0, np.inf),
        (count_series(), {"negative_binomial_mean", "poisson"}, 0, np.inf),
        (pd.Series(RNG.poisson(0.2, 80)), {"negative_binomial_mean", "poisson"}, 0, np.inf),
        (pd.Series(np.arange(40) % 13 == 7), {"negative_binomial_mean", "poisson"}, 0, np.inf),
        (1 / (1 + np.exp(t_series())), {"logitnormal", "beta_mean"}, 0, 1),
        (t_series().clip(0), {"zero_adjusted_gamma"}, 0, np.inf),
        (t_series() > 0.5, {"bernoulli"}, 0, 1),
    ],
)
def test_the_support_is_read_from_the_data(y, families, lower, upper):
    model = auto().fit(y)
    assert set(model.candidates_["distribution"]) == families
    paths = model.simulate([-1, 1, 12]).to_numpy()
    assert lower <= paths.min() and paths.max() <= upper
    assert (paths % 1 == 0).all() == (y % 1 == 0).all()
    assert model.predict([-1, 1, 12]).between(lower, upper).all()
    assert model.diagnostics().loc["uniformity", "p_value"] > 1e-3


def test_trend_and_season_are_followed():
    y = load_airline()
    model = auto(12).fit(y[:-12])
    assert np.abs(model.predict(12) / y[-12:] - 1).mean() < 0.05
    lower, upper = model.predict_interval(12, coverage=0.95).to_numpy().T
    assert y[-12:].between(lower, upper).mean() > 0.9
    assert model.candidates_["sp"][0] == (12,)


def test_weights_follow_the_aic_and_the_forecast_mixes_the_models():
    model = auto(n_paths=20_000).fit(t_series())
    table = model.candidates_.query("weight > 0")
    assert_allclose(
        table["weight"] / table["weight"][0], np.exp(-(table["aic"] - table["aic"][0]) / 20)
    )
    assert_allclose(model.predict(4), model.simulate(4).mean(axis=1), atol=0.03)
    in_sample = model.predict_proba([-3, 0])
    assert_allclose(in_sample.cdf(in_sample.ppf(0.3)), 0.3)
    assert auto(combine=False).fit(t_series()).candidates_["weight"].tolist()[:2] == [1, 0]


def test_returns_get_a_volatility_model(sp500):
    model = auto().fit(sp500[:"2008-10-31"])
    best = model.candidates_.iloc[0]
    assert "sigma2" in best["time_varying"] and best["trend"] == "none"
    crisis = model.predict_var(1).iloc[0, 0]
    assert (
        crisis
        > 10 * model.update(sp500[:"2017-06-30"], update_params=False).predict_var(1).iloc[0, 0]
    )


def test_the_search_can_be_narrowed_and_watched(capsys):
    model = auto(distributions=["gamma", "lognormal"], trends=["damped", None], verbose=1).fit(
        load_airline()
    )
    assert set(model.candidates_["distribution"]) == {"gamma", "lognormal"}
    assert set(model.candidates_["trend"]) == {"damped", "none"}
    assert capsys.readouterr().out.count("Candidate") == len(model.candidates_)
    assert set(auto(support="real").fit(count_series()).candidates_["distribution"]) == {"t"}


def test_masses_and_densities_are_never_compared():
    with pytest.warns(GASWarning, match="Left out normal, beta"):
        model = auto(distributions=["normal", "poisson", "beta"]).fit(count_series())
    assert set(model.candidates_["distribution"]) == {"poisson"}


def test_regressors_gaps_and_two_seasons():
    t = np.arange(1100)
    X = pd.DataFrame({"x": RNG.normal(size=1100)})
    mean = 50 + 5 * np.sin(2 * np.pi * t / 24) + 3 * np.cos(2 * np.pi * t / 168) + 2 * X["x"]
    y = (mean + RNG.normal(size=1100)).mask(RNG.random(1100) < 0.05)
    assert np.abs(auto([24, 168]).fit(y[:1000], X).predict(100, X) - mean[1000:]).mean() < 0.7


def test_a_value_that_only_some_models_allow_drops_the_others():
    model = auto().fit(10 + t_series())
    with pytest.warns(GASWarning, match="dropped"):
        model.update(pd.Series([-1.0], [300]), update_params=False)
    assert set(model.candidates_.query("weight > 0")["distribution"]) == {"t"}
    assert model.candidates_["weight"].sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("name", [*HARD, "one row", "mostly missing"])
def test_awkward_series_get_a_forecast(name):
    y = pd.Series(
        (HARD | {"one row": [2.5], "mostly missing": [1.5, *[np.nan] * 40, 2, 3, 1]})[name]
    )
    model = auto(12).fit(y)
    quantiles = model.predict_quantiles(14, alpha=[0.05, 0.5, 0.95]).to_numpy()
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()
    assert np.isfinite(model.predict(14)).all()
    assert y.min() - np.ptp(y.dropna()) - 1 <= quantiles[0, 1] <= y.max() + np.ptp(y.dropna()) + 1
