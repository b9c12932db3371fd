import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datasets import load_airline, load_lynx

from sktime_gas import AutoGASForecaster, GASWarning
from tests.helpers import count_series, t_series
from tests.tables.test_input import HARD

RNG = np.random.default_rng(0)


def auto(*args, **options):
    return AutoGASForecaster(*args, **{"random_state": 0, "n_paths": 1000} | options)


COUNTS = "negative_binomial_mean"


@pytest.mark.parametrize(
    "y, families, lower, upper",
    [
        (pd.Series(np.random.default_rng(1).standard_t(5, 300)), {"t", "skew_t"}, -np.inf, np.inf),
        (np.exp(t_series()), {"t", "log_t"}, 0, np.inf),
        (count_series(), {"t", "log_t", COUNTS}, 0, np.inf),
        (pd.Series(RNG.poisson(0.2, 80)), {"t", "log_t", COUNTS}, 0, np.inf),
        (pd.Series(np.arange(40) % 17 == 7), {"t", "log_t", COUNTS}, 0, np.inf),
        (1 / (1 + np.exp(3 * t_series())), {"t", "logit_t"}, 0, 1),
        (t_series().clip(0), {"t", "log_t"}, 0, np.inf),
        (t_series() > 0.5, {"t", "bernoulli"}, 0, 1),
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


def test_zeros_that_keep_to_a_season_are_forecast_there():
    day = np.arange(7 * 30 + 3) % 7
    means = np.array([5, 6, 7, 9, 14, 20, 0])
    y = pd.Series(np.random.default_rng(0).gamma(20, 1 / 20, len(day)) * means[day])
    model, ahead = auto(7).fit(y), (day[-1] + 1 + np.arange(14)) % 7
    assert_allclose(model.predict(14), means[ahead], rtol=0.15, atol=0.1)
    assert_allclose(model.predict_proba(14).cdf(0).iloc[:, 0], ahead == 6, atol=0.02)


def test_zeros_at_random_get_no_season():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.gamma(9, 1, (200, 20)) * (rng.random((200, 20)) < 0.6))
    chances = auto(7).fit(y).predict_proba(range(8, 15)).cdf(0)
    assert (chances.max() - chances.min()).mean() < 0.1


def test_the_default_point_stays_in_scale_when_a_far_tail_decides_the_mean():
    y = load_lynx()
    model = auto().fit(y)
    assert model.predict(20).max() < y.max()
    assert_allclose(model.predict(20), model.predict_quantiles(20, alpha=0.5).iloc[:, 0])
    counts = auto().fit(count_series())
    assert_allclose(counts.predict(3), counts.predict_proba(3).mean().iloc[:, 0])


def test_step_one_is_exact():
    first, second = (auto(12, random_state=seed).fit(load_airline()) for seed in (0, 1))
    quantile = first.predict_quantiles(1, alpha=0.95)
    assert quantile.equals(second.predict_quantiles(1, alpha=0.95))
    assert first.predict_proba(1).cdf(quantile.to_numpy()).iloc[0, 0] == pytest.approx(0.95)


def test_a_value_that_no_model_allows_asks_for_a_new_choice():
    y = load_airline()
    model = auto(12, distributions=["lognormal"]).fit(y[:-1])
    with pytest.raises(ValueError, match=r"row 1960-12.*update_params=True"):
        model.update(y[-1:] * 0, update_params=False)


def test_trend_and_season_are_followed():
    y = load_airline()
    model = auto(12).fit(y[:-12])
    assert np.abs(model.predict(12) / y[-12:] - 1).mean() < 0.05
    lower, upper = model.predict_interval(12, coverage=0.95).to_numpy().T
    assert y[-12:].between(lower, upper).mean() > 0.9
    assert model.candidates_["sp"][0] == (12,)


def test_weights_follow_the_trials_and_the_forecast_mixes_the_models():
    model = auto(n_paths=20_000).fit(t_series())
    table = model.candidates_
    assert table["weight"] @ table["loss"] < table["loss"].mean()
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


def test_masses_and_densities_compete_under_one_loss():
    with pytest.warns(GASWarning, match="Left out beta"):
        model = auto(distributions=["normal", "poisson", "beta"]).fit(count_series())
    losses = model.candidates_.groupby("distribution")["loss"].min()
    assert losses["normal"] == pytest.approx(losses["poisson"], rel=0.1)
    assert (model.simulate(3) % 1 == 0).all(axis=None)


@pytest.mark.parametrize("n_paths", [20, 1000])
def test_quantiles_between_draws_are_the_same_from_every_method(n_paths):
    model, levels = auto(n_paths=n_paths).fit(np.exp(t_series())), [0.013, 0.5, 0.987]
    quantiles = model.predict_quantiles(4, alpha=levels)
    assert_allclose(model.predict_table(4, alpha=levels).iloc[:, -3:], quantiles, rtol=1e-12)
    assert_allclose(model.predict_proba(4).quantile(levels), quantiles, rtol=1e-12)


def test_a_gate_takes_the_zeros_of_any_family():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.weibull(2, 300) * (rng.random(300) < 0.7))
    forecast = auto(distributions=["weibull"]).fit(y).predict_proba([1, 5])
    assert_allclose(forecast.pmf(0.0), 0.3, atol=0.12)


@pytest.mark.parametrize(
    "index, period",
    [
        (pd.RangeIndex(200), 7),
        (pd.RangeIndex(600), 30),
        (pd.bdate_range("2024-01-01", periods=200), 5),
        (pd.date_range("2024-01-01", periods=400, freq="h"), 24),
        (pd.period_range("2010-01", periods=96, freq="M"), 12),
    ],
)
def test_seasons_come_from_the_calendar_or_the_data_and_stay_if_they_help(index, period):
    rng = np.random.default_rng(0)
    noise = pd.Series(rng.normal(size=len(index)), index)
    y = noise + np.resize(rng.normal(0, 2, period), len(index))
    assert auto().fit(y).candidates_["sp"][0] == (period,)
    assert auto().fit(noise).candidates_["sp"][0] == auto(None).fit(y).candidates_["sp"][0] == ()


def test_a_regressor_far_outside_its_range_is_held_with_a_warning():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": np.r_[rng.uniform(1, 2, 200), 2.0, 1e6], "idle": 3.0})
    y = np.exp(2 * X["price"][:200] + rng.normal(0, 0.1, 200))
    model = auto().fit(y, X)
    assert model.predict(1, X).iloc[0] == pytest.approx(np.exp(4), rel=0.1)
    with pytest.warns(GASWarning, match="far outside its past range in 'price'"):
        # The effect goes on for a quarter of the range, and then for a factor of e at most.
        assert model.predict([2], X).iloc[0] == pytest.approx(np.exp(2 * 2.25 + 1), rel=0.15)


@pytest.mark.parametrize("unit", [1e-200, 1e-6, 1e9, 1e200])
def test_units_do_not_matter(unit):
    y = load_airline() + 0.5
    expected = auto().fit(y).predict_quantiles(3)
    assert_allclose(auto().fit(y * unit).predict_quantiles(3) / unit, expected, rtol=1e-3)


def test_regressors_gaps_and_two_seasons():
    t = np.arange(1100)
    X = pd.DataFrame({"x": RNG.normal(size=1100)})
    mean = 50 + 5 * np.sin(2 * np.pi * t / 24) + 3 * np.cos(2 * np.pi * t / 168) + 2 * X["x"]
    y = (mean + RNG.normal(size=1100)).mask(RNG.random(1100) < 0.05)
    assert np.abs(auto([24, 168]).fit(y[:1000], X).predict(100, X) - mean[1000:]).mean() < 0.7


def test_a_value_that_only_some_models_allow_drops_the_others():
    model = auto().fit(10 + t_series())
    with pytest.warns(GASWarning, match="dropped"):
        model.update(pd.Series([-1.0, -2.0], [300, 301]), update_params=False)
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


def test_an_absent_future_row_of_X_counts_as_missing():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=103)})
    model = AutoGASForecaster(random_state=0).fit((X["x"] + rng.normal(0, 0.3, 103))[:100], X)
    with pytest.warns(GASWarning, match="future rows 101"):
        absent = model.predict([1, 2, 3], X.drop(101))
    with pytest.warns(GASWarning, match="future rows 101"):
        assert absent.equals(model.predict([1, 2, 3], X.drop(101).reindex(X.index)))
    with pytest.warns(GASWarning, match="future rows 100"):
        assert model.predict(1, X.drop(100)).equals(model.predict(1, X[:100].reindex(X.index)))
    with pytest.raises(ValueError, match="Pass X"):
        model.predict([1, 2, 3], X[:100])
