import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_gas import GASForecaster, GASWarning, Log, Logit
from tests.helpers import T_MODEL, count_series, frozen, t_series


@pytest.mark.parametrize("optimizer", ["nelder-mead", "l-bfgs-b", "slsqp", "trust-constr"])
def test_every_optimizer_finds_the_same_optimum(optimizer):
    y = t_series(500)
    model = GASForecaster("t", optimizer=optimizer).fit(y)
    assert model.converged_
    assert model.loglik_ == pytest.approx(GASForecaster("t").fit(y).loglik_, abs=1e-3)


def test_fixed_coefficients_are_held_and_not_counted():
    y = t_series(1000)
    model = GASForecaster("t", fixed={"B1[mu]": 0.5, "omega[sigma2]": -0.05}).fit(y)
    assert model.coef_[["B1[mu]", "omega[sigma2]"]].tolist() == [0.5, -0.05]
    assert model.aic_ == pytest.approx(2 * 5 - 2 * model.loglik_)
    assert model.standard_errors().isna().sum() == 2
    assert GASForecaster("t", fixed=T_MODEL).fit(y).coef_.to_dict() == T_MODEL


@pytest.mark.parametrize(
    "label, bounds", [("A1[mu]", (None, 0.1)), ("omega[mu]", (0.5, 1)), ("B1[mu]", (0, 0.4))]
)
def test_an_active_bound_gives_the_fit_with_that_value_fixed(label, bounds):
    y = t_series(500)
    model = GASForecaster("t", bounds={label: bounds}).fit(y)
    assert min(abs(model.coef_[label] - end) for end in bounds if end is not None) < 1e-9
    held = GASForecaster("t", fixed={label: model.coef_[label]}).fit(y)
    assert model.loglik_ == pytest.approx(held.loglik_, abs=1e-4)
    with pytest.warns(GASWarning, match="on a bound"):
        assert np.isnan(model.standard_errors()[label])


def test_a_start_at_the_optimum_needs_no_iterations():
    y = t_series()
    best = GASForecaster("t").fit(y)
    again = GASForecaster("t", start=dict(best.coef_), n_starts=1, max_iter=2, tol=1e-5).fit(y)
    assert again.converged_
    assert_allclose(again.coef_, best.coef_, atol=1e-3)


@pytest.mark.parametrize("optimizer", ["auto", "slsqp", "nelder-mead"])
def test_a_search_cut_short_warns(optimizer):
    with pytest.warns(GASWarning, match="did not converge"):
        model = GASForecaster("t", max_iter=1, optimizer=optimizer).fit(t_series())
    assert model.converged_ is False
    assert np.isfinite(model.predict(3)).all()


def test_verbose_levels_add_detail(capsys):
    printed = []
    for level in range(4):
        GASForecaster("poisson", verbose=level).fit(count_series())
        printed.append(capsys.readouterr().out)
    assert printed[0] == ""
    assert printed[1].count("Log-likelihood") == 3
    assert "Round 3 of 3" in printed[1]
    assert ["Status" in text for text in printed] == [False, False, True, True]
    assert ["Iteration 1 " in text for text in printed] == [False, False, False, True]


def test_the_data_based_starts_are_static_fits():
    y = np.exp(t_series(120) / 3)
    options = {"distribution": "lognormal", "ar_lags": [1, 4], "time_varying_params": "mu"}
    static = GASForecaster(**options, initialization="static").fit(y)
    assert_allclose(static.filtered_params_["mu"][:4], np.log(y).mean())
    assert static.filtered_params_["sigma2"].nunique() == 1
    seasonal = GASForecaster(**options, initialization="seasonal").fit(y).filtered_params_[:4]
    logs = np.log(y).to_numpy().reshape(-1, 4)
    assert_allclose(seasonal, np.column_stack([logs.mean(axis=0), logs.var(axis=0)]))


def test_bounded_links_hold_their_parameters():
    links = {"nu": Logit(10, 30), "sigma2": Log(0.55)}
    params = GASForecaster("t", links=links).fit(t_series(400)).filtered_params_
    assert params["nu"].between(10, 30).all()
    assert (params["sigma2"] >= 0.55).all()


@pytest.mark.filterwarnings("ignore")
def test_stability_is_enforced_unless_switched_off():
    rng = np.random.default_rng(0)
    y = pd.Series(1.03 ** np.arange(150) + rng.normal(0, 0.3, 150))
    options = {"time_varying_params": "mu", "initialization": [[1.0, 0.1]]}
    assert GASForecaster(**options).fit(y).coef_["B1[mu]"] < 1
    assert GASForecaster(**options, enforce_stability=False).fit(y).coef_["B1[mu]"] > 1.02
    b = GASForecaster(ar_lags=3, time_varying_params="mu").fit(y).coef_.filter(like="B")
    assert np.abs(np.roots([1, *-b])).max() < 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(15))
def test_noise_gets_an_invertible_filter_that_survives_new_data(seed):
    y = pd.Series(np.random.default_rng(seed).normal(size=200))
    model = GASForecaster().fit(y[:60])
    assert abs(model.coef_["B1[mu]"] - model.coef_["A1[mu]"]) < 1
    assert model.loglik_ >= stats.norm.logpdf(y[:60], *stats.norm.fit(y[:60])).sum() - 1e-6
    before = model.loglik_
    assert (model.update(y[60:], update_params=False).loglik_ - before) / 140 < -1


def test_a_real_unit_moving_average_root_is_kept_with_a_warning():
    y = pd.Series(np.diff(np.r_[0, np.random.default_rng(1).normal(size=300)]))
    with pytest.warns(GASWarning, match="edge of stability"):
        coef = GASForecaster(time_varying_params="mu").fit(y).coef_
    assert 0.98 < coef["B1[mu]"] - coef["A1[mu]"] < 1


def test_a_moving_laplace_location_is_estimated():
    truth = {"omega[mu]": 0.1, "omega[sigma2]": 0.0, "A1[mu]": 0.4, "B1[mu]": 0.9}
    known = GASForecaster("laplace", time_varying_params="mu", fixed=truth, random_state=0)
    model = GASForecaster("laplace", time_varying_params="mu").fit(known.draw_series(3000))
    assert_allclose(model.coef_, list(truth.values()), atol=0.06)


def test_the_ends_of_a_flat_beta_have_no_information():
    y = pd.Series(np.random.default_rng(0).beta(1.3, 1.4, 500))
    with pytest.raises(ValueError, match="only for shapes above 2"):
        GASForecaster("beta_location_scale", time_varying_params="all").fit(y)
    assert np.isfinite(GASForecaster("beta_location_scale").fit(y).loglik_)


@pytest.mark.parametrize("scaling", [0, 0.5, 1])
@pytest.mark.parametrize(
    "family, factor, shift",
    [
        ("t", 1e-6, 0),
        ("t", 1e9, 0),
        ("normal", 1, 1e6),
        ("skew_t", 0.01, 5),
        ("gamma_mean", 1e9, 0),
        ("lognormal", 1e-6, 0),
        ("weibull", 1e-6, 0),
    ],
)
def test_units_do_not_matter(family, factor, shift, scaling):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=405)})
    y = t_series(400) + 0.5 * X["x"][:400]
    y = y if family in ("t", "normal", "skew_t") else np.exp(y / 4)
    model = GASForecaster(family, scaling=scaling, random_state=0, n_paths=1000)
    expected = model.fit(y, X).predict_quantiles(5, X)
    moved = model.fit(y * factor + shift, X * 1e5 - 3e5).predict_quantiles(5, X * 1e5 - 3e5)
    assert_allclose((moved - shift) / factor, expected, atol=1e-3)


@pytest.mark.parametrize(
    "link, scaling", [("log", 0), ("log", 0.5), ("log", 1), ("identity", 0.5), ("identity", 1)]
)
def test_returns_as_fractions_fit_as_well_as_percentages(sp500, link, scaling):
    garch = GASForecaster(scaling=scaling, time_varying_params="sigma2", links={"sigma2": link})
    percent = garch.fit(sp500).loglik_
    assert garch.fit(sp500 / 100).loglik_ - len(sp500) * np.log(100) == pytest.approx(
        percent, abs=1e-3
    )


def test_the_reported_coefficients_reproduce_the_fit():
    y = t_series() * 1e4 + 1e6
    model = GASForecaster("t", scaling=0, trend="level", sp=4).fit(y)
    assert frozen(model).fit(y).loglik_ == pytest.approx(model.loglik_)


@pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning")
@pytest.mark.parametrize("seed", [38, 39, 40])
def test_an_outlier_does_not_leave_a_fit_below_the_constant_model(seed):
    y = pd.Series(np.random.default_rng(seed).normal(size=150).cumsum() / 4)
    y[30] = 1000
    moving = GASForecaster("skew_normal", scaling=1, trend="level").fit(y)
    assert moving.loglik_ > GASForecaster("skew_normal", 0, 0).fit(y).loglik_ - 0.01


def test_too_many_lags_are_refused_before_any_smaller_model_is_fitted(monkeypatch):
    monkeypatch.setattr("sktime_gas.engine.estimation.maximum_likelihood.Problem", pytest.fail)
    y = pd.Series(np.random.default_rng(0).normal(size=3000))
    with pytest.raises(ValueError, match="The number of coefficients"):
        GASForecaster(score_lags=500, ar_lags=500).fit(y)
