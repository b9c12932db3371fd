import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_hess

from sktime_gas import GASForecaster, GASWarning
from tests.helpers import count_series, frozen, t_series


def test_a_static_poisson_regression_matches_statsmodels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(5, 1, 400), "b": rng.random(400)})
    y = pd.Series(rng.poisson(np.exp(0.3 * X["a"] - X["b"]) * rng.gamma(5, 0.2, 400)))
    ours, theirs = GASForecaster("poisson", 0, 0).fit(y, X), sm.Poisson(y, sm.add_constant(X))
    fit = theirs.fit(disp=0)
    assert_allclose(ours.coef_, fit.params, atol=1e-4)
    assert_allclose(ours.covariance(), fit.cov_params(), rtol=1e-3)
    assert_allclose(ours.confidence_intervals(0.9), fit.conf_int(0.1), atol=1e-4)
    assert_allclose(
        ours.standard_errors("sandwich"), theirs.fit(disp=0, cov_type="HC0").bse, rtol=1e-3
    )
    scores = theirs.score_obs(fit.params)
    assert_allclose(ours.covariance("opg"), np.linalg.inv(scores.T @ scores), rtol=1e-3)


@pytest.mark.parametrize("lags", [1, [1, 2]])
def test_the_hessian_is_that_of_the_reported_coefficients(lags):
    y = count_series(500)
    model = GASForecaster("poisson", ar_lags=lags).fit(y)

    def loglik(values):
        fixed = dict(zip(model.coef_.index, values, strict=True))
        return GASForecaster("poisson", ar_lags=lags, fixed=fixed).fit(y).loglik_

    expected = np.linalg.inv(-approx_hess(model.coef_.to_numpy(), loglik, epsilon=3e-5))
    assert_allclose(model.covariance(), expected, rtol=2e-3)


def test_an_unidentified_coefficient_has_no_standard_error():
    model = GASForecaster("poisson", fixed={"A1[rate]": 0.0}).fit(count_series())
    with pytest.warns(GASWarning, match="singular"):
        assert model.standard_errors().isna().all()
    assert "not identified" in str(model.summary())


def test_the_laplace_location_has_the_textbook_error():
    y = pd.Series(np.random.default_rng(0).laplace(size=4000))
    errors = GASForecaster("laplace", 0, 0).fit(y).standard_errors()
    assert errors["omega[mu]"] == pytest.approx(4000**-0.5, rel=0.2)


def test_the_bootstrap_agrees_with_the_hessian_and_reports_progress(capsys):
    model = GASForecaster("poisson", random_state=0, verbose=1).fit(count_series(2000))
    draws = model.bootstrap(100)
    assert "Bootstrap 100 of 100" in capsys.readouterr().out
    assert_allclose(draws.std(), model.standard_errors(), rtol=0.3)
    pd.testing.assert_frame_equal(model.bootstrap(100), draws)


def test_parameter_uncertainty_adds_the_variance_of_a_mean():
    y = pd.Series(np.random.default_rng(0).normal(size=10))
    known = {"omega[sigma2]": 0.0}
    model = GASForecaster(
        "normal", 0, 0, fixed=known, parameter_uncertainty=True, random_state=0
    ).fit(y)
    assert_allclose(model.predict_var([-2, 1, 3]), 1.1, atol=0.03)
    bands = model.filtered_bands()["mu"].iloc[0]
    assert_allclose(bands - y.mean(), np.array([-1.96, 1.96]) / 10**0.5, rtol=0.15)


def test_bands_hold_the_filtered_path_and_narrow_with_data():
    widths = []
    for n in (300, 4800):
        model = GASForecaster("t", random_state=0).fit(t_series(n))
        band, path = model.filtered_bands()["mu"], model.filtered_params_["mu"]
        assert path.between(band["lower"], band["upper"]).mean() > 0.99
        widths.append((band["upper"] - band["lower"]).mean())
    assert 3 < widths[0] / widths[1] < 6


def test_fixed_coefficients_have_no_uncertainty():
    y = count_series()
    model = frozen(GASForecaster("poisson", parameter_uncertainty=True).fit(y)).fit(y)
    assert_allclose(model.filtered_bands()["rate", "upper"], model.filtered_params_["rate"])
