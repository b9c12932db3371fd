"""A result of each kind in test_published.py, on data that the test dependencies ship.

The figures come from arch and statsmodels. For models that neither has, the likelihood is written
out below on SciPy's densities, and SciPy maximizes it.
"""

from functools import partial
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500 as sp500_prices
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

from sktime_gas import GASForecaster

pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")


def maximize(loglik, start):
    """Return the optimum and the log-likelihood there."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(lambda coef: -loglik(coef), start, method="BFGS")
    return found.x, -found.fun


def t_filter(y, coef):
    """Return the log-likelihood, and the next location and squared scale (Creal et al. 2013)."""
    omega, nu, A, B = coef[:2], np.exp(coef[2]), coef[3:5], coef[5:]
    f = [omega / (1 - B)]
    for value in y:
        error, sigma2 = value - f[-1][0], np.exp(f[-1][1])
        weight = (nu + 1) / (nu * sigma2 + error**2)
        score = np.array([weight * error, (weight * error**2 - 1) / 2])
        f.append(omega + A * score + B * f[-1])
    mu, sigma2 = np.array(f)[:, 0], np.exp(np.array(f)[:, 1])
    return stats.t.logpdf(y, nu, mu[:-1], np.sqrt(sigma2[:-1])).sum(), [mu[-1], sigma2[-1]]


def test_a_t_with_a_moving_location_and_scale_on_us_inflation():
    y = sm.datasets.macrodata.load_pandas().data["infl"].to_numpy()[1:] / 4

    def loglik(coef):
        return t_filter(y, coef)[0]

    coef, best = maximize(loglik, [0.1, -0.2, 1.5, 0.05, 0.2, 0.9, 0.9])
    model = GASForecaster("t", scaling=0, initialization="unconditional").fit(pd.Series(y))
    assert model.loglik_ == pytest.approx(best, abs=1e-4)
    assert model.aic_ == pytest.approx(14 - 2 * best, abs=1e-3)
    assert_allclose(model.coef_, coef, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(coef, loglik))))
    assert_allclose(model.standard_errors(), errors, rtol=5e-3)
    assert_allclose(model.predict_params(1).iloc[0, :2], t_filter(y, coef)[1], rtol=2e-3)


def test_a_lognormal_with_sparse_lags_is_statsmodels_arma_on_sea_temperatures():
    monthly = sm.datasets.elnino.load_pandas().data.iloc[:25, 1:].to_numpy().ravel()
    y, lags = monthly[1:] / monthly[:-1], [1, 2, 12]  # the level itself would get a fitted start

    def loglik(coef):
        mean, sigma2, A, B = coef[0], np.exp(coef[1]), coef[2:5], coef[5:]
        arma = sm.tsa.SARIMAX(np.log(y) - mean, order=(lags, 0, lags))
        arma.update(params := np.r_[B, A - B, sigma2])
        loadings = arma.ssm["selection"]  # all shocks before the sample are 0
        arma.ssm.initialize_known(np.zeros(len(loadings)), sigma2 * loadings @ loadings.T)
        return arma.loglike(params) - np.log(y).sum()

    model = GASForecaster("lognormal", lags, lags, 1, ["mu"], enforce_stability=False)
    coef = model.fit(pd.Series(y)).coef_.to_numpy().copy()
    coef[0] /= 1 - coef[5:].sum()
    assert model.loglik_ == pytest.approx(loglik(coef), abs=1e-6)
    assert maximize(loglik, coef)[1] - model.loglik_ < 1e-3


def garch_like(theirs, family, varying, first_row, **options):
    """Return the model whose parameter `varying` follows arch's variance, from arch's start."""
    first_row[varying] = theirs.conditional_volatility.iloc[0] ** 2
    start = [list(first_row.values())]
    links = {varying: "identity"}
    return GASForecaster(family, 1, 1, 1, [varying], links=links, initialization=start, **options)


@pytest.mark.parametrize("optimizer", ["auto", "nelder-mead", "l-bfgs-b", "slsqp", "trust-constr"])
def test_garch_and_its_standard_errors_are_archs_on_the_sp500(sp500, optimizer):
    y = sp500[:2000]
    theirs, robust = (
        arch_model(y).fit(disp="off", cov_type=kind) for kind in ("classic", "robust")
    )
    mu, omega, alpha, beta = theirs.params
    model = garch_like(theirs, "normal", "sigma2", {"mu": mu}, optimizer=optimizer).fit(y)
    assert model.loglik_ == pytest.approx(theirs.loglikelihood, abs=0.01)
    assert_allclose(model.coef_, [mu, omega, alpha, alpha + beta], atol=5e-4)
    hessian, sandwich = theirs.param_cov.to_numpy(), robust.param_cov.to_numpy()
    opg = hessian @ np.linalg.inv(sandwich) @ hessian
    for kind, covariance in {"hessian": hessian, "opg": opg, "sandwich": sandwich}.items():
        assert_allclose(model.standard_errors(kind)[:3], np.sqrt(covariance.diagonal()[:3]), 0.02)


def test_a_moving_gamma_mean_is_archs_garch_on_the_roots_of_daily_ranges():
    """Engle and Russell (1998) estimate their model of durations in this way."""
    prices = sp500_prices.load()[:2000]
    y = 100 * np.log(prices["High"] / prices["Low"]).reset_index(drop=True)
    theirs = arch_model(np.sqrt(y), mean="Zero").fit(disp="off", tol=1e-12)
    omega, alpha, beta = theirs.params
    model = garch_like(theirs, "gamma_mean", "mean", {"mean": None, "shape": 6.0}).fit(y)
    found = model.coef_[["omega[mean]", "A1[mean]", "B1[mean]"]]
    assert_allclose(found, [omega, alpha, alpha + beta], atol=5e-4)


def test_a_weibull_regression_of_the_durations_of_strikes():
    data = sm.datasets.strikes.load_pandas().data
    y, x = data["duration"], data["iprod"]

    def loglik(coef):
        scale = np.exp(coef[0] + coef[2] * x)
        return stats.weibull_min.logpdf(y, np.exp(coef[1]), scale=scale).sum()

    coef, best = maximize(loglik, [3.0, 0.0, 0.0])
    model = GASForecaster("weibull", 0, 0).fit(y, x.to_frame())
    assert model.loglik_ == pytest.approx(best, abs=1e-5)
    assert_allclose(model.coef_, coef, atol=2e-3)


def count_filter(y, X, coef):
    """Return the log-likelihood of a negative binomial whose log mean is X beta + g."""
    omega, dispersion, A, B, beta = coef[0], np.exp(coef[1]), coef[2], coef[3], coef[4:]
    g, means = omega / (1 - B), []
    for value, effect in zip(y, X @ beta, strict=True):
        means.append(mean := np.exp(g + effect))
        score = 0.0 if np.isnan(value) else value / mean - 1
        g = omega + A * score + B * g
    return np.nansum(stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * np.array(means))))


def test_counts_with_regressors_and_gaps_on_road_casualties():
    data = pd.read_csv(files("sktime.datasets") / "data" / "seatbelts" / "seatbelts.csv")
    y = data["KSI"].mask(data.index % 17 == 5)
    X = pd.DataFrame({"law": data.index >= 169, "december": data.index % 12 == 11}, dtype=float)
    theirs = sm.NegativeBinomial(y, sm.add_constant(X), missing="drop").fit(disp=0)
    model = GASForecaster("negative_binomial_mean", 0, 0).fit(y, X)
    assert model.loglik_ == pytest.approx(theirs.llf, abs=1e-3)
    loglik = partial(count_filter, y.to_numpy(), X.to_numpy())
    coef, best = maximize(loglik, [3.7, -4.5, 0.5, 0.5, 0.0, 0.0])
    model = GASForecaster("negative_binomial_mean", 1, 1, 1, ["mean"]).fit(y, X)
    assert model.loglik_ == pytest.approx(best, abs=1e-4)
    assert_allclose(model.coef_, coef, atol=5e-3)
