"""Results on published data: Bodin et al.'s three examples, and R gasmodel's two.

The figures are the published ones, except where a test calls them recomputed. Those come from a
separate implementation of docs/model.md. These tests skip without SKTIME_GAS_DATA, and
test_other_software.py checks each kind of model without it.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_gas import GASForecaster

LAGS = [1, 2, 11, 12]
seeds = pytest.mark.parametrize("seed", range(10))
pytestmark = pytest.mark.filterwarnings("error::sktime_gas.GASWarning")


@seeds
def test_inflation(reference_data, seed):
    model = GASForecaster("t", scaling=0, n_paths=50_000, random_state=seed)
    model.fit(reference_data("cpichg")["cpichg"])
    assert_allclose(
        [model.loglik_, model.aic_, model.bic_], [-178.2065, 370.4130, 395.7558], atol=1e-4
    )
    assert_allclose(
        model.coef_, [0.0374, -0.2599, 1.8758, 0.0717, 0.4538, 0.9432, 0.8556], atol=1.5e-4
    )
    errors = [0.0311, 0.1409, 0.2914, 0.0184, 0.2139, 0.0272, 0.0743]
    assert_allclose(model.standard_errors(), errors, atol=1e-4)
    params = model.predict_params([1, 12]).to_numpy()
    assert_allclose(params[0], [0.10128, 0.15236, 6.5262], rtol=3e-4)
    assert_allclose(params[1, :2], [0.364, 0.187], atol=0.012)


@seeds
def test_hydropower(reference_data, seed):
    """The paper's search stopped early, at -779.7883. The optimum here is recomputed."""
    model = GASForecaster("lognormal", LAGS, LAGS, 0, ["mu"], initialization="seasonal")
    model.set_params(random_state=seed).fit(reference_data("ane_northeastern")["ane"][:400])
    assert model.loglik_ == pytest.approx(-779.7753, abs=1e-4)
    optimum = [0.0140, -2.8405, 0.0576, -0.0377, 0.0048, -0.0177, 1.3056, -0.4773, 0.4667, -0.3021]
    assert_allclose(model.coef_, optimum, atol=1.5e-4)
    # These standard errors are the paper's, so they are for a slightly different point.
    errors = [0.0282, 0.0720, 0.0052, 0.0051, 0.0034, 0.0045, 0.0962, 0.0444, 0.0449, 0.0928]
    assert_allclose(model.standard_errors(), errors, rtol=0.06)


def garch(y, **options):
    start = [[y.mean(), y.var()]]
    links = {"sigma2": "identity"}
    return GASForecaster(
        "normal", 1, 1, 1, ["sigma2"], links=links, initialization=start, **options
    ).fit(y)


@seeds
def test_garch(reference_data, seed):
    model = garch(reference_data("bg96")["ret"], random_state=seed)
    assert model.loglik_ == pytest.approx(-1106.5984, abs=1e-4)
    assert_allclose(model.coef_, [-0.0062, 0.0108, 0.1534, 0.9593], atol=1e-4)
    assert_allclose(model.standard_errors(), [0.0085, 0.0029, 0.0266, 0.0144], atol=1e-4)


@pytest.mark.parametrize(
    "kind, errors",
    [
        ("hessian", [0.008462, 0.002853, 0.026523]),
        ("opg", [0.008434, 0.001323, 0.013974]),
        ("sandwich", [0.009189, 0.006493, 0.053532]),
    ],
)
def test_fiorentini_calzolari_panattoni_benchmark(reference_data, kind, errors):
    assert_allclose(
        garch(reference_data("bg96")["ret"]).standard_errors(kind)[:3], errors, rtol=0.02
    )


@pytest.mark.parametrize("optimizer", ["nelder-mead", "l-bfgs-b", "slsqp", "trust-constr"])
def test_the_papers_bounded_garch_with_each_optimizer(reference_data, optimizer):
    labels = ["omega[mu]", "omega[sigma2]", "A1[sigma2]", "B1[sigma2]"]
    bounds = dict(zip(labels, [(-1, 1), (0, 1), (0, 0.5), (0.5, 1)], strict=True))
    start = dict(zip(labels, [0, 0.5, 0.25, 0.75], strict=True))
    model = garch(
        reference_data("bg96")["ret"], optimizer=optimizer, bounds=bounds, start=start, n_starts=1
    )
    assert model.loglik_ == pytest.approx(-1106.5984, abs=1e-3)


@seeds
@pytest.mark.parametrize(
    "family, varying, published",
    [
        ("exponential", "rate", [-5571.078, 0.0499, 0.9628]),
        ("weibull", "scale", [-5555.903, 0.0570, 0.9617]),
        ("gamma", "scale", [-5565.939, 0.0526, 0.9628]),
        ("generalized_gamma", "scale", [-5521.126, 0.0719, 0.9504]),
    ],
)
def test_order_durations(reference_data, family, varying, published, seed):
    model = GASForecaster(family, scaling=0, time_varying_params=[varying], random_state=seed)
    model.fit(reference_data("bookshop_orders")["duration_adj"])
    assert model.loglik_ == pytest.approx(published[0], abs=1e-3)
    assert_allclose(model.coef_[-2:], published[1:], atol=1e-4)


def test_sales_with_regressors_and_gaps(reference_data):
    """These figures are recomputed. gasmodel resets its state at gaps, and publishes -2059.834."""
    sales = reference_data("toilet_paper_sales")
    model = GASForecaster("negative_binomial_mean", scaling=0, time_varying_params=["mean"])
    coef = model.fit(sales["quantity"], sales.loc[:, "tuesday":"promo"]).coef_
    assert model.loglik_ == pytest.approx(-2052.456, abs=1e-3)
    assert model.n_obs_ == len(sales) - 24
    found = [
        *coef[["A1[mean]", "B1[mean]", "beta[mean,promo]", "beta[mean,sunday]"]],
        np.exp(coef["omega[dispersion]"]),
    ]
    assert_allclose(found, [0.0226, 0.9596, 0.7517, -1.7723, 0.0326], atol=1e-4)
