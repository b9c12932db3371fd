"""Families whose support moves with their parameters, or goes round."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sktime_gas import GASForecaster, GASWarning, score_forecasts
from sktime_gas.engine.distributions import FAMILIES

pytestmark = [
    pytest.mark.filterwarnings("ignore::sktime_gas.GASWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
BOUNDED = {"gev": stats.genextreme(0.3, 20, 2), "generalized_pareto": stats.genpareto(-0.3, 0, 2)}


@given(
    shape=st.sampled_from([0.0, 1e-9, -1e-5, 0.004, -0.006])
    | st.floats(-0.45, 0.45).map(lambda x: round(x, 2))
)
def test_extremes_match_scipy_at_any_shape(shape):
    levels, y = np.array([1e-6, 0.3, 0.999]), np.array([-40.0, -3.0, 0.1, 2.0, 9.0, 50.0])
    for family, params, reference, x in (
        (FAMILIES["gev"], (1.0, 2.0, shape), stats.genextreme(-shape, 1, 2), y),
        (FAMILIES["generalized_pareto"], (2.0, shape), stats.genpareto(shape, 0, 2), y[2:]),
    ):
        with np.errstate(all="ignore"):
            assert_allclose(np.exp(family.logpdf(x, *params)), reference.pdf(x), atol=1e-12)
            assert_allclose(family.cdf(x, *params), reference.cdf(x), atol=1e-12)
            assert_allclose(family.ppf(levels, *params), reference.ppf(levels), rtol=1e-9)
            assert family.mean(*params) == pytest.approx(reference.mean(), rel=1e-5)


def test_the_information_of_the_gev_is_the_gumbels_at_a_shape_of_zero():
    (location,), (cross, scale), _ = FAMILIES["gev"].information(0.0, 1.0, 0.0)
    gamma = np.euler_gamma
    assert_allclose([location, cross, scale], [1, gamma - 1, np.pi**2 / 6 + (1 - gamma) ** 2], 1e-4)


@pytest.mark.parametrize("stable", [True, False])
@pytest.mark.parametrize("name", BOUNDED)
def test_the_filter_follows_values_beyond_the_end_of_the_support(name, stable):
    y = pd.Series(BOUNDED[name].rvs(560, random_state=0)) * (1 + 0.5 * np.sin(np.arange(560) / 30))
    model = GASForecaster(name, 0, 0, 1, "first", trend="level", enforce_stability=stable)
    later = 4 * y[500:].mask(y.index[500:] == 500, y.max())
    with pytest.warns(GASWarning, match="beyond the end"):
        model.fit(y[:500]).update(later, update_params=False)
    # The textbook's step overshoots such a value, and takes longer to come back.
    assert 0.5 < model.predict([1]).item() / later[-20:].mean() < (1.5 if stable else 3)
    assert np.isfinite(model.update(later).loglik_)


def winds(centre, rows=400):
    rng = np.random.default_rng(0)
    return pd.Series(centre + np.sin(np.arange(rows) / 15) + rng.vonmises(0, 5, rows))


def test_directions_may_lie_on_any_turn():
    y = winds(0.0)
    turns = 2 * np.pi * np.random.default_rng(1).integers(-3, 4, len(y))
    models = [
        GASForecaster("von_mises", random_state=0).fit(own)
        for own in (y, y % (2 * np.pi), y + turns)
    ]
    assert_allclose([model.loglik_ for model in models], models[0].loglik_, atol=1e-3)
    assert_allclose(
        [np.sin(model.predict([1, 4]) - models[0].predict([1, 4])) for model in models],
        0,
        atol=0.01,
    )


def test_degrees_are_noticed():
    with pytest.warns(GASWarning, match="looks like degrees"):
        GASForecaster("von_mises").fit(np.degrees(winds(3.0)))


def test_a_direction_has_a_circular_mean_and_quantiles_around_it():
    model = GASForecaster("von_mises", 0, 0, 1, "mu", trend="level", random_state=0)
    draws = model.fit(winds(3.0) % (2 * np.pi)).simulate([60]).to_numpy().ravel()
    mean, forecast = model.predict([60]).item(), model.predict_proba([60])
    assert np.sin(mean - stats.circmean(draws)) == pytest.approx(0, abs=0.1)
    assert np.abs(draws - mean).max() <= np.pi
    assert np.ravel(forecast.cdf(mean + 1)) == pytest.approx(np.mean(draws <= mean + 1), abs=0.02)


def test_backtests_of_directions_know_that_two_pi_is_zero():
    y = winds(0.0) % (2 * np.pi)
    model = GASForecaster("von_mises", time_varying_params="mu", random_state=0).fit(y[:250])
    assert model.diagnostics().loc["uniformity", "p_value"] > 0.01
    assert model.predict_residuals().abs().max() <= np.pi
    report = score_forecasts(model.rolling_forecast(y[250:], fh=[1, 2], alpha=[0.1, 0.9]))
    assert report["crps"].max() < 0.4 and report["coverage_80"].between(0.7, 0.9).all()
